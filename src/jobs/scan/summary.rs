//! What `sense` found, channel by channel.

use std::fmt;

use serde::Serialize;
use tracing::warn;

use super::{Plan, scanner::Sensed};
use crate::{
    detect::Verdict,
    reason::Reason,
    units::{Dbfs, Hertz, Span},
};

#[derive(Serialize)]
pub(crate) struct Summary {
    source: String,
    rate_hz: Hertz,
    slot_s: f64,
    slots: u64,
    clipped_slots: u64,
    low_gain_slots: u64,
    #[serde(skip)]
    spoiled: bool,
    channels: Vec<Channel>,
}

#[derive(Serialize, Default)]
struct Channel {
    channel: usize,
    freq_hz: Hertz,
    width_hz: Hertz,
    idle: u64,
    busy: u64,
    unknown: u64,
    /// The busy share of the slots that were judged.
    occupancy: Option<f64>,
    /// The mean over those slots, in dB.
    noise_dbfs: Option<Dbfs>,
    peak_dbfs: Option<Dbfs>,
    #[serde(skip)]
    noise_sum: f64,
}

impl Summary {
    pub(super) fn new(plan: &Plan) -> Self {
        let channels = plan.channels.iter().enumerate();
        Self {
            source: plan.name.clone(),
            rate_hz: plan.rate,
            slot_s: plan.slot.as_secs(),
            slots: 0,
            clipped_slots: 0,
            low_gain_slots: 0,
            spoiled: false,
            channels: channels
                .map(|(channel, band)| Channel {
                    channel,
                    freq_hz: band.center,
                    width_hz: band.width,
                    ..Channel::default()
                })
                .collect(),
        }
    }

    pub(super) fn add(&mut self, sensed: &Sensed) {
        let clipping = sensed.front_ends().any(|front_end| front_end.clipping);
        let low_gain = sensed.front_ends().any(|front_end| front_end.low_gain);
        self.slots += 1;
        self.clipped_slots += u64::from(clipping);
        self.low_gain_slots += u64::from(low_gain);
        if clipping && self.clipped_slots == 1 {
            warn!(
                "the receiver is clipping (first in slot {}), which makes other channels look busy: lower the gain",
                sensed.slot.number
            );
        }
        if low_gain && self.low_gain_slots == 1 {
            warn!(
                "the gain is too low: the noise is lost in the converter's last bit, and weak signals with it; raise the gain"
            );
        }
        let spoiled = sensed
            .readings
            .iter()
            .any(|reading| reading.reason == Some(Reason::BadSamples));
        if spoiled && !std::mem::replace(&mut self.spoiled, true) {
            warn!(
                "slot {} holds samples that are not numbers, or absurdly large: if many do, check --format",
                sensed.slot.number
            );
        }
        for (channel, reading) in self.channels.iter_mut().zip(sensed.readings) {
            match reading.verdict {
                Verdict::Idle => channel.idle += 1,
                Verdict::Busy => channel.busy += 1,
                Verdict::Unknown(_) => {
                    channel.unknown += 1;
                    continue;
                }
            }
            channel.noise_sum += reading.noise.0;
            channel.peak_dbfs = channel
                .peak_dbfs
                .filter(|&peak| peak > reading.power)
                .or(Some(reading.power));
        }
    }

    pub(super) fn finish(mut self) -> Self {
        for channel in &mut self.channels {
            let judged = Some((channel.idle + channel.busy) as f64).filter(|&judged| judged > 0.0);
            channel.occupancy = judged.map(|judged| channel.busy as f64 / judged);
            channel.noise_dbfs = judged.map(|judged| Dbfs(channel.noise_sum / judged));
        }
        self
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (slot, width) = (Span::from_secs(self.slot_s), self.channels[0].width_hz);
        writeln!(
            f,
            "{}: {} slots of {slot}, channels {width} wide\n",
            self.source, self.slots
        )?;
        writeln!(
            f,
            "{:>7}  {:>16}  {:>6}  {:>7}  {:>11}  {:>11}",
            "channel", "frequency", "busy", "unknown", "noise", "peak"
        )?;
        for Channel {
            channel,
            freq_hz,
            unknown,
            occupancy,
            noise_dbfs,
            peak_dbfs,
            ..
        } in &self.channels
        {
            let [noise, peak] = [noise_dbfs, peak_dbfs]
                .map(|level| level.map_or("-".into(), |level| level.to_string()));
            let busy = occupancy.map_or("-".into(), |share| format!("{:.1}%", 100.0 * share));
            let bar = "#".repeat((20.0 * occupancy.unwrap_or(0.0)).round() as usize);
            let row = format!(
                "{channel:>7}  {freq_hz:>16}  {busy:>6}  {unknown:>7}  {noise:>11}  {peak:>11}  {bar}"
            );
            writeln!(f, "{}", row.trim_end())?;
        }
        Ok(())
    }
}
