//! What one radio offers, and how quickly it moves.

use std::fmt;

use serde::Serialize;

use super::rig::{Access, open_device};
use crate::{
    Result,
    agent::{Demands, Primaries, SlotSettings, Timeline},
    config::settings::Settings,
    radio::{self, Description, Duplex, listed, listed_rates, measure_retune},
    text::sample_rate,
    units::{Band, Hertz, Span},
};

#[derive(Serialize)]
pub(crate) struct Probe {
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

/// Opens `device`. The shortest slots are for channels of `width`.
pub(crate) fn probe(
    settings: &Settings,
    device: &str,
    width: Hertz,
    access: &Access,
) -> Result<Probe> {
    let mut radio = open_device(settings, device, width, None, access)?;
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
                hops: true,
                width,
                pilot: false,
                primaries: Primaries::Unslotted,
            },
        )
        .map(Span::as_secs)
    };
    Ok(Probe {
        duplex: profile.duplex,
        rate_hz: profile.rate(),
        retune_s: retune.as_secs(),
        stale_s: profile.latency.settle.as_secs(),
        shortest_slot_s: shortest(Duplex::ReceiveOnly),
        shortest_transmit_slot_s: shortest(profile.duplex)
            .filter(|_| profile.duplex != Duplex::ReceiveOnly),
        offers: profile.offers,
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
            ("rates", listed_rates(rates)),
            ("gains", stages(gains)),
            ("transmit gains", stages(transmit_gains)),
            ("antennas", antennas.join(", ")),
            ("clock sources", clock_sources.join(", ")),
            ("time sources", time_sources.join(", ")),
            ("probed at", sample_rate(self.rate_hz)),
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
