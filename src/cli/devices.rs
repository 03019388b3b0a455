//! `idlehop devices`: lists radios, or probes one.

use std::fmt;

use idlehop_core::{
    Result,
    config::{channels::MIN_WIDTH, settings::Settings},
    error::require,
    radio,
    units::Hertz,
};
use serde::Serialize;

use super::{flags::RadioFlags, output, this_program, worker_access};
use crate::cli::jobs::probe::probe;

#[derive(clap::Args)]
pub(super) struct DevicesCommand {
    /// Probe the radio that these SoapySDR arguments select. This is the same as --device
    #[arg(value_name = "DEVICE", conflicts_with = "device")]
    args: Option<String>,
    /// List only this driver's radios. Without it every SoapySDR module searches, and the uhd and
    /// remote modules send broadcasts on the network
    #[arg(long, value_name = "NAME", conflicts_with_all = ["device", "args"])]
    driver: Option<String>,
    /// Print the list or the probe as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    radio: RadioFlags,
    /// The sample rate to probe at
    #[arg(long)]
    rate: Option<Hertz>,
    /// The channel width for which the probe works out the shortest slot
    #[arg(long, default_value = "200k")]
    width: Hertz,
}

impl DevicesCommand {
    pub(super) fn execute(self) -> Result<()> {
        let mut settings = Settings::default();
        settings.radio.device.extend(self.args);
        settings.radio.rate = self.rate;
        self.radio.apply(&mut settings.radio);
        let Some(device) = settings.radio.device.first() else {
            return output::print(&RadioList::search(self.driver)?, self.json);
        };
        require!(
            device.contains('='),
            "only a real radio can be probed: give SoapySDR arguments, such as driver=hackrf"
        );
        require!(
            self.width >= MIN_WIDTH,
            "a channel width of {} is too narrow: pass --width 200k, say",
            self.width
        );
        let probed = probe(&settings, device, self.width, &worker_access()?)?;
        output::print(&probed, self.json)
    }
}

#[derive(Serialize)]
struct RadioList {
    devices: Vec<radio::Listing>,
}

impl RadioList {
    /// Finds the radios of one `driver`, or of all.
    fn search(driver: Option<String>) -> Result<Self> {
        let filter = driver.map_or(String::new(), |driver| format!("driver={driver}"));
        let devices = radio::list(&this_program()?, &filter)?;
        Ok(Self { devices })
    }
}

impl fmt::Display for RadioList {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for device in &self.devices {
            writeln!(
                f,
                "{}\n    {}",
                radio::arguments_of(device),
                device.get("label").map_or("", String::as_str)
            )?;
        }
        f.write_str(if self.devices.is_empty() {
            "No radios found. One that is busy, or that this user may not open, can be missing \
             here: `idlehop devices driver=hackrf` says why."
        } else {
            "\nProbe one with `idlehop devices driver=…,serial=…`."
        })
    }
}
