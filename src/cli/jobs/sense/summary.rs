//! What `sense` found, channel by channel.

use std::{fmt, sync::Arc};

use idlehop_core::{
    Error, Result,
    detect::{
        Reading, Verdict,
        internal::{Heard, JudgedSlot, Listing},
    },
    recording::Taken,
    telemetry::{Alerts, Drops},
    text::sample_rate,
    units::{Dbfs, Decibels, Hertz, Span, words::counted},
    watch::Advice,
    watch::ChannelNames,
};
use serde::Serialize;

use super::{InputKind, SensePlan};

/// The length of the bar of a channel that is always busy, in characters.
const FULL_BAR: f64 = 20.0;

#[derive(Serialize)]
pub struct SenseSummary {
    pub source: String,
    /// What a recording was read as.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recording: Option<Taken>,
    pub centers_hz: Vec<Hertz>,
    pub rate_hz: Hertz,
    pub slot_s: f64,
    pub slots: u64,
    /// What makes dBm of its levels.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) dbm_offset: Option<Decibels>,
    pub clipped_slots: u64,
    low_gain_slots: u64,
    pub channels: Vec<ChannelOccupancy>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub best: Option<Advice>,
    dropped: DroppedRecords,
    #[serde(skip_serializing_if = "Alerts::is_empty")]
    pub alerts: Alerts,
    /// Of a scan.
    #[serde(skip)]
    pub listing: Option<Listing>,
    #[serde(skip)]
    pub sweep_time: Option<Span>,
    /// What ended the job early.
    #[serde(skip)]
    pub failure: Option<Error>,
}

#[derive(Serialize, Default)]
struct DroppedRecords {
    #[serde(flatten)]
    telemetry: Drops,
    /// Intervals of `--csv`.
    csv: u64,
}

#[derive(Serialize, Default)]
pub struct ChannelOccupancy {
    channel: usize,
    pub freq_hz: Hertz,
    pub width_hz: Hertz,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<Arc<str>>,
    idle: u64,
    busy: u64,
    unknown: u64,
    /// The busy share of the time that was heard.
    occupancy: Option<f64>,
    /// The share of the judged slots that a signal touched.
    busy_slot_share: Option<f64>,
    /// The mean over those slots, in dB.
    pub noise_dbfs: Option<Dbfs>,
    peak_dbfs: Option<Dbfs>,
    #[serde(skip)]
    noise_sum_db: f64,
    #[serde(skip)]
    heard: Heard,
}

impl ChannelOccupancy {
    fn add(&mut self, reading: &Reading) {
        match reading.verdict {
            Verdict::Idle => self.idle += 1,
            Verdict::Busy => self.busy += 1,
            Verdict::Unknown(_) => {
                self.unknown += 1;
                return;
            }
        }
        self.noise_sum_db += reading.noise.0;
        let higher_peak = self.peak_dbfs.filter(|&peak| peak > reading.power);
        self.peak_dbfs = higher_peak.or(Some(reading.power));
    }
}

impl SenseSummary {
    pub(super) fn new(plan: &SensePlan, names: &ChannelNames) -> Self {
        let channels = plan.channels.iter().enumerate();
        Self {
            source: plan.name.clone(),
            recording: match plan.kind {
                InputKind::Recording(taken) => Some(taken),
                InputKind::Radio | InputKind::Sim => None,
            },
            centers_hz: plan
                .tunings
                .iter()
                .map(|tuning| tuning.capture.center)
                .collect(),
            best: None,
            dropped: DroppedRecords::default(),
            alerts: Alerts::default(),
            listing: None,
            sweep_time: None,
            failure: None,
            rate_hz: plan.rate,
            slot_s: plan.slot.as_secs(),
            slots: 0,
            dbm_offset: None,
            clipped_slots: 0,
            low_gain_slots: 0,
            channels: channels
                .map(|(channel, band)| ChannelOccupancy {
                    channel,
                    freq_hz: band.center,
                    width_hz: band.width,
                    name: names.get(channel).cloned(),
                    ..ChannelOccupancy::default()
                })
                .collect(),
        }
    }

    pub(super) fn add(&mut self, judged: &JudgedSlot) {
        self.slots += 1;
        self.clipped_slots += u64::from(judged.front_end().clipping);
        self.low_gain_slots += u64::from(judged.front_end().low_gain);
        for (channel, reading) in self.channels.iter_mut().zip(judged.readings) {
            channel.add(reading);
        }
        for (channel, heard, _) in judged.views.iter().flat_map(|view| view.heard()) {
            self.channels[channel].heard += heard;
        }
    }

    pub fn into_result(mut self) -> Result<Self> {
        self.failure.take().map_or(Ok(self), Err)
    }

    pub(super) fn finish(mut self, best: Option<Advice>, telemetry: Drops, csv: u64) -> Self {
        self.best = best;
        self.dropped = DroppedRecords { telemetry, csv };
        for channel in &mut self.channels {
            let judged = (channel.idle + channel.busy) as f64;
            if judged > 0.0 {
                channel.occupancy = channel.heard.occupancy();
                channel.busy_slot_share = Some(channel.busy as f64 / judged);
                channel.noise_dbfs = Some(Dbfs(channel.noise_sum_db / judged));
            }
        }
        self
    }
}

impl fmt::Display for SenseSummary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let slot = Span::from_secs(self.slot_s);
        let width = self.channels[0].width_hz;
        let are_alike = self.channels.iter().all(|it| it.width_hz == width);
        let each = if are_alike {
            format!(", channels {width} wide")
        } else {
            String::new()
        };
        writeln!(
            f,
            "{}: {} of {slot}{each}",
            self.source,
            counted(self.slots, "slot")
        )?;
        let names = self.channels.iter().filter_map(|it| it.name.as_ref());
        let room = names
            .map(|name| name.chars().count())
            .fold("channel".len(), usize::max);
        let shown = |width: &dyn fmt::Display| {
            if are_alike {
                String::new()
            } else {
                format!("  {width:>9}")
            }
        };
        let rate = sample_rate(self.rate_hz);
        match (&self.recording, &self.centers_hz[..]) {
            (Some(taken), _) => writeln!(f, "{taken}\n")?,
            (None, [center]) => writeln!(f, "centre {center}, rate {rate}\n")?,
            (None, centers) => writeln!(f, "{} centres in turn, rate {rate}\n", centers.len())?,
        }
        writeln!(
            f,
            "{:>room$}  {:>16}{}  {:>9}  {:>10}  {:>7}  {:>11}  {:>11}",
            "channel",
            "frequency",
            shown(&"width"),
            "occupancy",
            "busy slots",
            "unknown",
            "noise",
            "peak"
        )?;
        for ChannelOccupancy {
            channel,
            freq_hz,
            width_hz,
            name,
            unknown,
            occupancy,
            busy_slot_share,
            noise_dbfs,
            peak_dbfs,
            ..
        } in &self.channels
        {
            let [noise, peak] =
                [noise_dbfs, peak_dbfs].map(|level| match (*level, self.dbm_offset) {
                    (Some(level), Some(offset)) => format!("{:.1} dBm", (level + offset).0),
                    (Some(level), None) => level.to_string(),
                    (None, _) => "-".into(),
                });
            let [time, busy] = [occupancy, busy_slot_share]
                .map(|share| share.map_or("-".into(), |share| format!("{:.1}%", 100.0 * share)));
            let bar = "#".repeat((FULL_BAR * occupancy.unwrap_or(0.0)).round() as usize);
            let channel = name
                .as_deref()
                .map_or_else(|| channel.to_string(), String::from);
            let width = shown(width_hz);
            let row = format!(
                "{channel:>room$}  {freq_hz:>16}{width}  {time:>9}  {busy:>10}  {unknown:>7}  {noise:>11}  \
                 {peak:>11}  {bar}"
            );
            writeln!(f, "{}", row.trim_end())?;
        }
        write!(f, "{}", self.alerts)?;
        if let Some(advice) = &self.best {
            writeln!(f, "\n{advice}")?;
        }
        match self.dropped.telemetry.total() + self.dropped.csv {
            0 => Ok(()),
            dropped => writeln!(f, "\n{dropped} records never reached their output."),
        }
    }
}
