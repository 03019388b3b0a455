//! The levels of each channel of a survey, sweep by sweep, in memory that does not grow with the
//! log's length.

use std::collections::BTreeMap;

use idlehop_core::{
    Result,
    calendar::{DAY_S, HOUR_S},
    error::require,
    units::{Band, Decibels, Hertz},
};

use super::{
    channel_grid::{ChannelGrid, MOST_CHANNELS},
    drift::{Drift, SweepLevels},
    histogram::{Histogram, MEDIAN, quantile},
    roll_off::{MIDDLE, PARTS, RollOff},
    scatter::{Contrasts, NoiseScatter, Scatter},
};
use crate::cli::jobs::sweep_log::SweepRow;

/// A channel counts in a sweep that measured this share of it.
const LEAST_MEASURED_SHARE: f64 = 0.75;
/// A smaller move of the floor is left in.
const LEAST_DRIFT_DB: f64 = 2.0;
/// In a log of fewer channels than this, the floor's moves cannot be told from traffic.
const FEWEST_WIDTHS_FOR_DRIFT: f64 = 3.0;
/// The time from sweep to sweep is judged by the first so many.
const TIMED_SWEEPS: usize = 64;

#[derive(Default)]
pub(super) struct ChannelLevels {
    /// Power times width, and width, of the bins that this sweep has shown so far.
    energy: f64,
    measured: Hertz,
    pub sweeps: Histogram,
    /// The same for each hour of the day, if that is wanted.
    pub by_hour: Vec<Histogram>,
    pub total_power: f64,
    pub peak_power: f64,
}

#[derive(Default)]
pub(super) struct TuningLevels {
    pub high: Hertz,
    pub bins: usize,
    /// The last sweep that it was seen in.
    sweep: Option<u64>,
    contrasts: Contrasts,
    /// The levels of all its parts, and of the middle ones.
    pub parts: Histogram,
    pub middle: Histogram,
}

pub(crate) struct SurveyLevels {
    pub(super) grid: ChannelGrid,
    pub(super) channels: BTreeMap<i64, ChannelLevels>,
    /// By lower edge, in Hz.
    pub(super) tunings: BTreeMap<i64, TuningLevels>,
    pub(super) scatter: Scatter,
    pub(super) roll_off: RollOff,
    pub(super) drift: Drift,
    pub(super) sweeps: u64,
    /// The first row of the log, without its levels.
    pub(super) first_row: Option<RowShape>,
    /// When the first sweeps began.
    pub(super) times: Vec<f64>,
    keeps_hours: bool,
    /// The sweep at hand, and the channels that it has touched.
    sweep: SweepLevels,
    touched: Vec<i64>,
}

#[derive(Clone, Copy)]
pub(super) struct RowShape {
    pub bin_width: Hertz,
    pub span: Band,
    pub samples: Option<f64>,
    pub is_from_hackrf: bool,
}

impl SurveyLevels {
    /// For the channels that were `asked` for, or else for channels of `width` side by side.
    pub fn new(asked: Vec<Band>, width: Option<Hertz>) -> Self {
        Self {
            grid: ChannelGrid::new(asked, width),
            channels: BTreeMap::new(),
            tunings: BTreeMap::new(),
            scatter: Scatter::default(),
            roll_off: RollOff::default(),
            drift: Drift::default(),
            sweeps: 0,
            first_row: None,
            times: Vec::new(),
            keeps_hours: false,
            sweep: SweepLevels::default(),
            touched: Vec::new(),
        }
    }

    /// Counts each hour of the day apart too.
    pub fn by_hour(self) -> Self {
        Self {
            keeps_hours: true,
            ..self
        }
    }

    pub fn add(&mut self, row: &SweepRow) -> Result<()> {
        self.first_row.get_or_insert_with(|| RowShape {
            bin_width: row.bin_width,
            span: row.span(),
            samples: row.samples,
            is_from_hackrf: row.is_from_hackrf(),
        });
        // Time stamps do not mark sweeps in every tool's log, but a tuning that comes round again
        // does.
        let key = row.low.0.round() as i64;
        if self
            .tunings
            .get(&key)
            .is_some_and(|tuning| tuning.sweep == Some(self.sweeps))
        {
            self.end_sweep();
        }
        let tuning = self.tunings.entry(key).or_default();
        tuning.high = row.span().high();
        tuning.bins = row.powers.len();
        tuning.sweep = Some(self.sweeps);
        self.scatter.add(row, &mut tuning.contrasts);
        require!(
            self.tunings.len() <= MOST_CHANNELS,
            "the log has more tunings than the limit of {MOST_CHANNELS}: split it by frequency"
        );
        let parts = parts_db(&row.powers);
        self.roll_off.add(&parts);
        self.sweep.rows.push((key, parts));
        self.sweep.time = self.sweep.time.or(row.time);
        for number in self.grid.touched_by(row, self.channels.len())? {
            self.measure(number, row);
        }
        Ok(())
    }

    /// How many sweeps have ended.
    pub fn sweeps(&self) -> u64 {
        self.sweeps
    }

    /// Adds the bins of `row` that lie in the channel with this `number`.
    fn measure(&mut self, number: i64, row: &SweepRow) {
        let band = self.grid.band(number);
        let [from, to] =
            [band.low(), band.high()].map(|edge| ((edge - row.low) / row.bin_width).max(0.0));
        let channel = self.channels.entry(number).or_default();
        let was_untouched = channel.measured.0 == 0.0;
        let bins = row
            .powers
            .iter()
            .enumerate()
            .take(to.ceil() as usize)
            .skip(from as usize);
        for (bin, &power) in bins.filter(|(_, power)| power.is_finite()) {
            let width = row.bin_width * (to.min(bin as f64 + 1.0) - from.max(bin as f64));
            channel.energy += f64::from(power) * width.0;
            channel.measured = channel.measured + width;
        }
        if was_untouched && channel.measured.0 > 0.0 {
            self.touched.push(number);
        }
    }

    fn end_sweep(&mut self) {
        let mut sweep = std::mem::take(&mut self.sweep);
        for number in self.touched.drain(..) {
            let channel = self.channels.entry(number).or_default();
            let energy = std::mem::take(&mut channel.energy);
            let measured = std::mem::take(&mut channel.measured);
            if measured >= self.grid.band(number).width * LEAST_MEASURED_SHARE {
                sweep
                    .channels
                    .push((number, Decibels::from_power(energy / measured.0).0));
            }
        }
        if self.times.len() < TIMED_SWEEPS {
            self.times.extend(sweep.time);
        }
        self.sweeps += 1;
        let least_db = self.least_drift_db(&sweep);
        for settled in self.drift.push(sweep, least_db) {
            self.count(settled);
        }
    }

    /// Counts the last sweep, and those that still wait.
    pub(super) fn finish(&mut self) {
        self.end_sweep();
        for settled in self.drift.release() {
            self.count(settled);
        }
    }

    /// The least move of the floor that chance and traffic could not feign in `sweep`.
    fn least_drift_db(&self, sweep: &SweepLevels) -> f64 {
        let Some(row) = self.first_row else {
            return f64::INFINITY;
        };
        let rows = sweep.rows.len() as f64;
        let parts = sweep
            .rows
            .iter()
            .map(|(_, parts)| parts.len())
            .sum::<usize>() as f64;
        let widths = (row.span.width * rows / self.grid.width()).min(parts);
        let part_noise = self
            .scatter
            .over(row.span.width * rows / row.bin_width / parts);
        if widths >= FEWEST_WIDTHS_FOR_DRIFT {
            LEAST_DRIFT_DB.max(2.0 * part_noise.level_at(NoiseScatter::RARE).0 / parts.sqrt())
        } else {
            f64::INFINITY
        }
    }

    fn count(&mut self, sweep: SweepLevels) {
        for (key, parts) in sweep.rows {
            let tuning = self.tunings.entry(key).or_default();
            for (part, &level) in parts
                .iter()
                .enumerate()
                .filter(|(_, level)| level.is_finite())
            {
                tuning.parts.add(level);
                if parts.len() < PARTS || MIDDLE.contains(&part) {
                    tuning.middle.add(level);
                }
            }
        }
        let hour = sweep
            .time
            .filter(|_| self.keeps_hours)
            .map(|time| (time.rem_euclid(DAY_S) / HOUR_S) as usize);
        for (number, level) in sweep.channels {
            let channel = self.channels.entry(number).or_default();
            let power = Decibels(level).power();
            channel.sweeps.add(level);
            channel.total_power += power;
            channel.peak_power = channel.peak_power.max(power);
            if let Some(hour) = hour {
                channel.by_hour.resize_with(24, || Histogram::new(1.0));
                channel.by_hour[hour].add(level);
            }
        }
    }

    /// The usual time from one sweep to the next, where the log's stamps tell it.
    pub(super) fn period_s(&self) -> Option<f64> {
        let mut gaps: Vec<f64> = self
            .times
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .collect();
        quantile(&mut gaps, MEDIAN).filter(|&gap| gap > 0.0)
    }

    /// From the lowest frequency in the log to the highest.
    pub(super) fn span(&self) -> Band {
        let low = self.tunings.keys().next().map_or(0.0, |&low| low as f64);
        let high = self
            .tunings
            .values()
            .map(|tuning| tuning.high.0)
            .fold(low, f64::max);
        Band::between(Hertz(low), Hertz(high))
    }
}

/// The mean level of each of a row's parts, or of each bin if there are too few. NaN where nothing
/// was measured.
fn parts_db(powers: &[f32]) -> Vec<f64> {
    let count = powers.len().min(PARTS);
    let edge = |part: usize| part * powers.len() / count;
    (0..count)
        .map(|part| mean_db(&powers[edge(part)..edge(part + 1)]))
        .collect()
}

fn mean_db(powers: &[f32]) -> f64 {
    let measured = powers.iter().filter(|power| power.is_finite());
    let sum: f64 = measured.clone().map(|&power| f64::from(power)).sum();
    10.0 * (sum / measured.count() as f64).log10()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{cli::jobs::sweep_log::SweepLog, damage};
    use idlehop_core::files::Input;

    const LOG: &str = "date,time\n2024-01-02, 10:00:00, 868000000, 869000000, 500000.00, 12, -40.25, nan, \
         nan\n2024-01-02, 10:00:00.5, 869000000.0, 870000000.0, 500000.0, 12, -inf, \
         -20.50\r\n2024-01-02;10:00:01;868000000;869000000;500000,00;12;-31,00;-42,75\n";

    const PAIRS: &str = "# Acquisition start: 2024-01-02 10:00:00 UTC\n8.682e8 -40.5\n8.683e8 \
                         -20\n8.684e8 nan\n8.685e8 -41\n\n";

    proptest! {
        #![proptest_config(damage::config())]

        #[test]
        fn a_damaged_log_is_refused_or_ranked_soundly(text in prop_oneof![damage::damaged(LOG.into()), damage::damaged(PAIRS.into())], asked: bool) {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, text).unwrap();
            let Ok(mut log) = SweepLog::open(Input::open(file.path()).unwrap(), None) else { return Ok(()) };
            let channels = [868.3e6, 869.5e6].map(|center| Band::new(Hertz(center), Hertz(200e3)));
            let mut levels = SurveyLevels::new(if asked { channels.into() } else { Vec::new() }, None);
            while log.next_row().is_ok_and(|row| row.is_some_and(|row| levels.add(&row).is_ok())) {}
            for channel in levels.ranking(Decibels(6.0), "log").map_or(Vec::new(), |it| it.channels) {
                prop_assert!((0.0..=1.0).contains(&channel.idle) && channel.mean_db.0 <= channel.peak_db.0 + 1e-6);
            }
        }
    }
}
