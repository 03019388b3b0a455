//! `idlehop devices`: lists radios, or probes one.

use std::fmt;

use serde::Serialize;

use super::{output, this_program, worker_access};
use crate::{
    Result,
    config::{flags::DeviceFlags, settings::Settings},
    error::require,
    jobs::probe::probe,
    radio,
    units::Hertz,
};

#[derive(clap::Args)]
pub(super) struct Devices {
    /// Probe the radio with these SoapySDR arguments, as --device does
    #[arg(value_name = "DEVICE", conflicts_with = "device")]
    args: Option<String>,
    /// List only this driver's radios. Without it every module searches, and uhd and remote broadcast
    #[arg(long, value_name = "NAME", conflicts_with_all = ["device", "args"])]
    driver: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    radio: DeviceFlags,
    /// The sample rate to probe at
    #[arg(long)]
    rate: Option<Hertz>,
    /// The channel width that the shortest slots are for
    #[arg(long, default_value = "200k")]
    width: Hertz,
}

impl Devices {
    pub(super) fn execute(self) -> Result<()> {
        let mut settings = Settings::default();
        settings.radio.device.extend(self.args);
        settings.radio.rate = self.rate;
        self.radio.apply(&mut settings.radio);
        match settings.radio.device.first() {
            None => {
                let filter = self
                    .driver
                    .map_or(String::new(), |driver| format!("driver={driver}"));
                output::print(
                    &Search {
                        devices: radio::list(&this_program()?, &filter)?,
                    },
                    self.json,
                )
            }
            Some(device) => {
                require!(
                    device.contains('='),
                    "only a real radio can be probed: give SoapySDR arguments, such as driver=hackrf"
                );
                require!(
                    self.width >= Hertz(1.0),
                    "a channel width of {} is too narrow: pass --width 200k, say",
                    self.width
                );
                output::print(
                    &probe(&settings, device, self.width, &worker_access()?)?,
                    self.json,
                )
            }
        }
    }
}

#[derive(Serialize)]
struct Search {
    devices: Vec<radio::Listing>,
}

impl fmt::Display for Search {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for device in &self.devices {
            writeln!(
                f,
                "{}\n    {}",
                radio::arguments_of(device),
                device.get("label").map_or("", String::as_str)
            )?;
        }
        f.write_str(match self.devices.is_empty() {
            true => {
                "No radios found. One that is busy, or that this user may not open, can be missing here: \
                     `idlehop devices driver=hackrf` says why."
            }
            false => "\nProbe one with `idlehop devices driver=…,serial=…`.",
        })
    }
}
