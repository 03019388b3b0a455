//! What one radio offers, and how quickly it moves.

use std::fmt;

use idlehop_core::{
    Result,
    agent::{PrimaryTiming, SlotDemands, SlotSettings, Timeline},
    config::settings::Settings,
    jobs::radios::{DeviceAccess, open_device},
    radio::{self, Capabilities, Duplex, Profile, listed, listed_rates, measure_retune},
    text::sample_rate,
    units::{Band, Hertz, Span},
};
use serde::Serialize;

/// A retune is timed over a near hop and a far one, since a USRP recalibrates after moving 100 MHz.
const RETUNE_STOPS: [Hertz; 3] = [Hertz(433e6), Hertz(436e6), Hertz(868e6)];

#[derive(Serialize)]
pub(crate) struct Probe {
    driver: String,
    serial: String,
    duplex: Duplex,
    frequencies: Vec<Band>,
    #[serde(flatten)]
    offers: Capabilities,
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
    access: &DeviceAccess,
) -> Result<Probe> {
    let mut radio = open_device(settings, device, width, None, access)?;
    let profile = radio.profile().clone();
    let stops = RETUNE_STOPS.map(|stop| (nearest_tunable(&profile, stop), None));
    let retune = measure_retune(radio.as_mut(), &stops)?;
    Ok(Probe {
        duplex: profile.duplex,
        rate_hz: profile.rate(),
        retune_s: retune.as_secs(),
        stale_s: profile.latency.settle.as_secs(),
        shortest_slot_s: shortest_slot_s(&profile, Duplex::ReceiveOnly, retune, width),
        shortest_transmit_slot_s: shortest_slot_s(&profile, profile.duplex, retune, width)
            .filter(|_| profile.duplex != Duplex::ReceiveOnly),
        offers: profile.offers,
        frequencies: profile.ranges,
        driver: profile.identity.driver,
        serial: profile.identity.serial,
    })
}

/// The frequency in the radio's first range that is nearest to `wanted`.
fn nearest_tunable(profile: &Profile, wanted: Hertz) -> Hertz {
    match profile.ranges.first() {
        Some(range) => Hertz(wanted.0.max(range.low().0).min(range.high().0)),
        None => wanted,
    }
}

/// The shortest slot of an agent that hops among channels of `width` on this `radio`.
fn shortest_slot_s(radio: &Profile, duplex: Duplex, retune: Span, width: Hertz) -> Option<f64> {
    // A full-duplex radio retunes its transmitter as well as its receiver.
    let retunes = if duplex == Duplex::Full { 2.0 } else { 1.0 };
    let demands = SlotDemands {
        radio,
        duplex,
        retune: Some(retune * retunes),
        hops: true,
        width,
        pilot: false,
        primaries: PrimaryTiming::Unslotted,
    };
    Timeline::shortest(&SlotSettings::default(), demands).map(Span::as_secs)
}

fn listed_gains(stages: &[radio::GainStage]) -> String {
    let texts: Vec<String> = stages.iter().map(ToString::to_string).collect();
    texts.join(", ")
}

fn time_or_blank(seconds: Option<f64>) -> String {
    seconds.map_or(String::new(), |seconds| {
        Span::from_secs(seconds).to_string()
    })
}

impl fmt::Display for Probe {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Capabilities {
            hardware,
            rates,
            gains,
            transmit_gains,
            antennas,
            clock_sources,
            time_sources,
        } = &self.offers;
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
            ("gains", listed_gains(gains)),
            ("transmit gains", listed_gains(transmit_gains)),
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
            ("shortest slot", time_or_blank(self.shortest_slot_s)),
            (
                "  transmitting",
                time_or_blank(self.shortest_transmit_slot_s),
            ),
        ];
        rows.iter()
            .filter(|(_, value)| !value.is_empty())
            .try_for_each(|(name, value)| writeln!(f, "{name:15} {value}"))
    }
}
