//! `idlehop devices`: lists radios, or probes one.

use std::{collections::BTreeMap, fmt};

use serde::Serialize;

use super::output;
use crate::{
    Result,
    agent::{Demands, SlotSettings, Timeline},
    config::{flags::DeviceFlags, settings::Settings},
    error::require,
    radio::{self, Description, Duplex, listed, measure_retune},
    run::rig::open_device,
    units::{Band, Hertz, Span},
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
                    &Listing {
                        devices: radio::list(&filter)?,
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
                output::print(&probe(&settings, device, self.width)?, self.json)
            }
        }
    }
}

#[derive(Serialize)]
struct Listing {
    devices: Vec<BTreeMap<String, String>>,
}

impl fmt::Display for Listing {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for device in &self.devices {
            let keys = ["driver", "type", "serial"]
                .iter()
                .filter_map(|&key| Some(format!("{key}={}", device.get(key)?)));
            writeln!(
                f,
                "{}\n    {}",
                keys.collect::<Vec<_>>().join(","),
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

#[derive(Serialize)]
struct Probe {
    driver: String,
    serial: String,
    duplex: Duplex,
    frequencies: Vec<Band>,
    #[serde(flatten)]
    offers: Description,
    rate_hz: Hertz,
    retune_s: f64,
    stale_s: f64,
    shortest_slot_s: Option<f64>,
    shortest_transmit_slot_s: Option<f64>,
}

fn probe(settings: &Settings, device: &str, width: Hertz) -> Result<Probe> {
    let offers = radio::describe(device)?;
    let mut radio = open_device(settings, device, width, None, &super::worker_access()?)?;
    let profile = radio.profile().clone();
    // A near hop and a far one, since a USRP recalibrates after moving 100 MHz.
    let within = |hertz: f64| {
        profile
            .ranges
            .first()
            .map_or(hertz, |range| hertz.max(range.low().0).min(range.high().0))
    };
    let retune = measure_retune(
        radio.as_mut(),
        &[433e6, 436e6, 868e6].map(|hertz| (Hertz(within(hertz)), None)),
    )?;
    let shortest = |duplex: Duplex| {
        // A USRP that sends retunes both ways.
        let retune = Some(retune * if duplex == Duplex::Full { 2.0 } else { 1.0 });
        Timeline::shortest(
            &SlotSettings::default(),
            Demands {
                radio: &profile,
                duplex,
                retune,
                width,
                pilot: false,
            },
        )
        .map(Span::as_secs)
    };
    Ok(Probe {
        duplex: profile.duplex,
        offers,
        rate_hz: profile.rate(),
        retune_s: retune.as_secs(),
        stale_s: profile.latency.settle.as_secs(),
        shortest_slot_s: shortest(Duplex::ReceiveOnly),
        shortest_transmit_slot_s: shortest(profile.duplex)
            .filter(|_| profile.duplex != Duplex::ReceiveOnly),
        frequencies: profile.ranges,
        driver: profile.identity.driver,
        serial: profile.identity.serial,
    })
}

impl fmt::Display for Probe {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Description {
            hardware,
            rates,
            gains,
            transmit_gains,
            antennas,
            clock_sources,
            time_sources,
        } = &self.offers;
        let stages = |stages: &[radio::Stage]| {
            stages
                .iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
                .join(", ")
        };
        let slot = |seconds: Option<f64>| {
            seconds.map_or(String::new(), |seconds| {
                Span::from_secs(seconds).to_string()
            })
        };
        let duplex = match self.duplex {
            Duplex::Full => "full duplex",
            Duplex::Half => "half duplex",
            Duplex::ReceiveOnly => "receive only",
        };
        let rows = [
            ("radio", format!("{hardware}, {duplex}")),
            ("driver", self.driver.clone()),
            ("serial", self.serial.clone()),
            ("frequencies", listed(&self.frequencies)),
            ("rates", listed(rates)),
            ("gains", stages(gains)),
            ("transmit gains", stages(transmit_gains)),
            ("antennas", antennas.join(", ")),
            ("clock sources", clock_sources.join(", ")),
            ("time sources", time_sources.join(", ")),
            ("probed at", self.rate_hz.to_string()),
            (
                "retune",
                format!(
                    "{} measured, then {} discarded",
                    Span::from_secs(self.retune_s),
                    Span::from_secs(self.stale_s)
                ),
            ),
            ("shortest slot", slot(self.shortest_slot_s)),
            ("  transmitting", slot(self.shortest_transmit_slot_s)),
        ];
        rows.iter()
            .filter(|(_, value)| !value.is_empty())
            .try_for_each(|(name, value)| writeln!(f, "{name:15} {value}"))
    }
}
