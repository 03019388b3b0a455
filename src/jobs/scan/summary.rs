//! What `sense` found, channel by channel.

use std::fmt;

use serde::Serialize;
use tracing::warn;

use super::{Plan, Source, scanner::Sensed};
use crate::{
    Error, Result,
    detect::{FrontEnd, Verdict},
    reason::Reason,
    recording::Taken,
    telemetry::Drops,
    text::sample_rate,
    units::{Dbfs, Hertz, Span},
    watch::Advice,
};

#[derive(Serialize)]
pub(crate) struct Summary {
    source: String,
    /// What a recording was read as.
    #[serde(skip_serializing_if = "Option::is_none")]
    recording: Option<Taken>,
    centers_hz: Vec<Hertz>,
    pub rate_hz: Hertz,
    slot_s: f64,
    pub slots: u64,
    pub clipped_slots: u64,
    low_gain_slots: u64,
    #[serde(skip)]
    spoiled: bool,
    pub channels: Vec<Channel>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub best: Option<Advice>,
    dropped: Dropped,
    /// What ended the scan early.
    #[serde(skip)]
    pub(super) failure: Option<Error>,
}

#[derive(Serialize, Default)]
struct Dropped {
    #[serde(flatten)]
    telemetry: Drops,
    /// Intervals of `--csv`.
    csv: u64,
}

#[derive(Serialize, Default)]
pub(crate) struct Channel {
    channel: usize,
    pub freq_hz: Hertz,
    pub width_hz: Hertz,
    idle: u64,
    busy: u64,
    unknown: u64,
    /// The busy share of the slots that were judged.
    occupancy: Option<f64>,
    /// The mean over those slots, in dB.
    pub noise_dbfs: Option<Dbfs>,
    peak_dbfs: Option<Dbfs>,
    #[serde(skip)]
    noise_sum: f64,
}

impl Summary {
    pub(super) fn new(plan: &Plan) -> Self {
        let channels = plan.channels.iter().enumerate();
        Self {
            source: plan.name.clone(),
            recording: match plan.source {
                Source::Recording(taken) => Some(taken),
                Source::Radio | Source::Sim => None,
            },
            centers_hz: plan
                .tunings
                .iter()
                .map(|tuning| tuning.capture.center)
                .collect(),
            best: None,
            dropped: Dropped::default(),
            failure: None,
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
        let FrontEnd { clipping, low_gain } = sensed.front_end;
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

    pub(crate) fn into_result(mut self) -> Result<Self> {
        self.failure.take().map_or(Ok(self), Err)
    }

    pub(super) fn finish(mut self, best: Option<Advice>, telemetry: Drops, csv: u64) -> Self {
        self.best = best;
        self.dropped = Dropped { telemetry, csv };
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
        let slot = Span::from_secs(self.slot_s);
        let width = self.channels[0].width_hz;
        writeln!(
            f,
            "{}: {} slots of {slot}, channels {width} wide",
            self.source, self.slots
        )?;
        let rate = sample_rate(self.rate_hz);
        match (&self.recording, &self.centers_hz[..]) {
            (Some(taken), _) => writeln!(f, "{taken}\n")?,
            (None, [center]) => writeln!(f, "centre {center}, rate {rate}\n")?,
            (None, centers) => writeln!(f, "{} centres in turn, rate {rate}\n", centers.len())?,
        }
        writeln!(
            f,
            "{:>7}  {:>16}  {:>10}  {:>7}  {:>11}  {:>11}",
            "channel", "frequency", "busy slots", "unknown", "noise", "peak"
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
                "{channel:>7}  {freq_hz:>16}  {busy:>10}  {unknown:>7}  {noise:>11}  {peak:>11}  {bar}"
            );
            writeln!(f, "{}", row.trim_end())?;
        }
        if let Some(advice) = &self.best {
            writeln!(f, "\n{advice}")?;
        }
        match self.dropped.telemetry.total() + self.dropped.csv {
            0 => Ok(()),
            dropped => writeln!(f, "\n{dropped} records never reached their output."),
        }
    }
}
