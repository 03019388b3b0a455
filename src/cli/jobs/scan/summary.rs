//! What `scan` found.

use std::fmt;

use idlehop_core::{
    Error,
    calendar::{Clock, Zone, wall_clock},
    detect::internal::{Hole, Listing, Signal},
    recording::Taken,
    telemetry::Alerts,
    units::{Band, Decibels, Hertz, Span, words::counted},
    watch::Advice,
};
use serde::Serialize;

#[derive(Serialize, Default)]
pub struct ScanSummary {
    source: String,
    /// What a recording was read as.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) recording: Option<Taken>,
    /// What was heard.
    low_hz: Option<Hertz>,
    high_hz: Option<Hertz>,
    bin_width_hz: Hertz,
    #[serde(flatten)]
    pub(super) slots: Option<SlotCounts>,
    /// Of a log.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) sweeps: Option<u64>,
    signals: Vec<Levelled>,
    spurs: Vec<Levelled>,
    pub(super) holes: Vec<Hole>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) picks: Vec<Pick>,
    alerts: Alerts,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) best: Option<Advice>,
    #[serde(skip)]
    pub(super) is_from_hackrf: bool,
    /// What ended the job early, or what it could not do.
    #[serde(skip)]
    pub failure: Option<Error>,
}

#[derive(Serialize)]
pub(super) struct SlotCounts {
    pub rate_hz: Hertz,
    pub slot_s: f64,
    pub slots: u64,
    pub clipped_slots: u64,
    pub tunings: usize,
    /// The usual time from one sweep of a radio to the next.
    pub sweep_s: Option<f64>,
}

#[derive(Serialize)]
struct Levelled {
    #[serde(flatten)]
    signal: Signal,
    #[serde(skip_serializing_if = "Option::is_none")]
    level_dbm: Option<f64>,
}

#[derive(Serialize)]
pub(super) struct Pick {
    pub freq_hz: Hertz,
    pub width_hz: Hertz,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<std::sync::Arc<str>>,
}

impl ScanSummary {
    pub(super) fn new(source: &str, listing: Listing, alerts: Alerts) -> Self {
        let range = listing.panorama.range();
        let levelled = |signals: Vec<Signal>| {
            let without_dbm = |signal| Levelled {
                signal,
                level_dbm: None,
            };
            signals.into_iter().map(without_dbm).collect()
        };
        Self {
            source: source.into(),
            low_hz: range.map(|range| Hertz(range.low().0.round())),
            high_hz: range.map(|range| Hertz(range.high().0.round())),
            bin_width_hz: listing.bin_width_hz,
            signals: levelled(listing.signals),
            spurs: levelled(listing.spurs),
            holes: listing.holes,
            alerts,
            ..Self::default()
        }
    }

    pub(super) fn range(&self) -> Option<Band> {
        Some(Band::between(self.low_hz?, self.high_hz?))
    }

    pub(super) fn give_dbm(&mut self, offset: Decibels) {
        for it in self.signals.iter_mut().chain(&mut self.spurs) {
            it.level_dbm = Some(((it.signal.level_dbfs + offset).0 * 10.0).round() / 10.0);
        }
    }

    fn write_signals(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let zone = Zone::system();
        let time = |seconds: f64| match Clock::of(seconds) {
            Clock::Calendar => wall_clock(zone.local(seconds))
                .strftime("%F %T")
                .to_string(),
            Clock::FromStart => format!("{seconds:.3} s"),
        };
        writeln!(f, "\n{}", counted(self.signals.len() as u64, "signal"))?;
        if !self.signals.is_empty() {
            writeln!(
                f,
                "{:>16}  {:>10}  {:>11}  {:>8}  {:>7}  heard",
                "centre", "width", "level", "SNR", "duty"
            )?;
        }
        for it in &self.signals {
            let Signal { snr_db, duty, .. } = it.signal;
            writeln!(
                f,
                "{:>16}  {:>10}  {:>11}  {snr_db:>8}  {:>6.decimals$}%  {} to {}",
                self.rounded(it.signal.freq_hz),
                significant(it.signal.width_hz),
                self.level(it),
                100.0 * duty,
                time(it.signal.first_heard),
                time(it.signal.last_heard),
                decimals = if duty < 0.001 { 3 } else { 1 },
            )?;
        }
        if !self.spurs.is_empty() {
            let count = counted(self.spurs.len() as u64, "steady tone");
            writeln!(f, "\n{count}: the receiver's spurs, or bare carriers")?;
        }
        for it in &self.spurs {
            writeln!(
                f,
                "{:>16}  {:>23}  {:>8}",
                self.rounded(it.signal.freq_hz),
                self.level(it),
                it.signal.snr_db
            )?;
        }
        Ok(())
    }

    fn level(&self, it: &Levelled) -> String {
        match (it.level_dbm, self.sweeps) {
            (Some(level), _) => format!("{level:.1} dBm"),
            // A log has a scale of its own.
            (None, Some(_)) => Decibels(it.signal.level_dbfs.0).to_string(),
            (None, None) => it.signal.level_dbfs.to_string(),
        }
    }

    /// To the digits that the bins allow.
    fn rounded(&self, frequency: Hertz) -> Hertz {
        let step = 10f64.powf(self.bin_width_hz.0.max(10.0).log10().floor() - 1.0);
        Hertz((frequency.0 / step).round() * step)
    }
}

/// To three digits.
fn significant(width: Hertz) -> Hertz {
    let step = 10f64.powf(width.0.max(1.0).log10().floor() - 2.0);
    Hertz((width.0 / step).round() * step)
}

impl fmt::Display for ScanSummary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let range = self.range().unwrap_or(Band::new(Hertz(0.0), Hertz(0.0)));
        let [low, high] = [range.low(), range.high()].map(|edge| self.rounded(edge));
        write!(
            f,
            "{}: {low} to {high} in bins of {}",
            self.source,
            significant(self.bin_width_hz)
        )?;
        if let Some(counts) = &self.slots {
            write!(
                f,
                ", {} of {}",
                counted(counts.slots, "slot"),
                Span::from_secs(counts.slot_s)
            )?;
            if let Some(sweep_s) = counts.sweep_s {
                write!(
                    f,
                    "\na sweep of {} tunings takes {sweep_s:.2} s, at {:.0} MHz/s",
                    counts.tunings,
                    range.width.0 / 1e6 / sweep_s
                )?;
            }
        }
        (self.sweeps.iter()).try_for_each(|&sweeps| write!(f, ", {}", counted(sweeps, "sweep")))?;
        (self.recording.iter()).try_for_each(|taken| write!(f, "\n{taken}"))?;
        writeln!(f)?;
        self.write_signals(f)?;
        writeln!(f, "\n{}", counted(self.holes.len() as u64, "hole"))?;
        for hole in &self.holes {
            let [low, high] = [hole.low_hz, hole.high_hz].map(|edge| self.rounded(edge));
            writeln!(
                f,
                "{low:>16} to {high:<16}  {:>9}",
                significant(hole.band().width)
            )?;
        }
        if let Some(first) = self.picks.first() {
            let count = counted(self.picks.len() as u64, "channel");
            writeln!(
                f,
                "\n{count} of {}, clear of each other's third-order products",
                first.width_hz
            )?;
        }
        for Pick { freq_hz, name, .. } in &self.picks {
            writeln!(
                f,
                "{}",
                format!("{freq_hz:>16}  {}", name.as_deref().unwrap_or("")).trim_end()
            )?;
        }
        write!(f, "{}", self.alerts)?;
        (self.best.iter()).try_for_each(|advice| writeln!(f, "\n{advice}"))
    }
}
