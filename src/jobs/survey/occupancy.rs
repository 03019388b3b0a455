//! How often each channel of a survey stood above the noise, in memory that does not grow with the log's length.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::{
    Result,
    error::require,
    recording::SweepRow,
    units::{Band, Decibels, Hertz},
};

/// The most channels, and the most tunings in a sweep.
const MOST: usize = 1 << 15;
/// A channel's noise is judged by the tunings within this distance: far enough to see past a broadcast band.
const NEIGHBOURHOOD: Hertz = Hertz(25e6);
const DEFAULT_WIDTH: Hertz = Hertz(200e3);

/// Counts of levels, in steps of a quarter of a dB.
#[derive(Default)]
struct Histogram(BTreeMap<i16, u32>);

impl Histogram {
    fn add(&mut self, power: f64) {
        *self
            .0
            .entry((Decibels::from_power(power).0 * 4.0).round() as i16)
            .or_default() += 1;
    }

    fn levels(&self) -> impl Iterator<Item = (f64, u64)> {
        self.0
            .iter()
            .map(|(&step, &count)| (f64::from(step) / 4.0, count.into()))
    }

    fn count_above(&self, limit: f64) -> u64 {
        self.levels()
            .filter(|&(level, _)| level > limit)
            .map(|(_, count)| count)
            .sum()
    }

    fn quantile(&self, share: f64) -> Option<f64> {
        let mut left = share * self.count_above(f64::MIN) as f64;
        let reached = |&(_, count): &(f64, u64)| {
            left -= count as f64;
            left <= 0.0
        };
        self.levels().find(reached).map(|(level, _)| level)
    }
}

#[derive(Default)]
struct Channel {
    /// Power times width, and width, of the bins that this sweep has shown so far.
    sweep: (f64, f64),
    sweeps: Histogram,
    total_power: f64,
    peak_power: f64,
}

#[derive(Default)]
struct Tuning {
    high: Hertz,
    /// The last sweep that it was seen in.
    sweep: Option<u64>,
    levels: Histogram,
}

/// A channel's record. Levels are per bin, on the log's own scale.
#[derive(Serialize)]
pub(super) struct Ranked {
    pub freq_hz: Hertz,
    pub width_hz: Hertz,
    /// The share of its sweeps in which it was idle.
    pub idle: f64,
    pub sweeps: u64,
    pub mean_db: Decibels,
    pub peak_db: Decibels,
    pub noise_db: Decibels,
}

pub(super) struct Occupancy {
    /// The channels that were asked for, by frequency. If there are none, a grid covers the log.
    asked: Vec<Band>,
    width: Option<Hertz>,
    origin: Option<Hertz>,
    channels: BTreeMap<i64, Channel>,
    /// By lower edge, in Hz.
    tunings: BTreeMap<i64, Tuning>,
    /// The channels that this sweep has touched.
    open: Vec<i64>,
    pub sweeps: u64,
}

impl Occupancy {
    pub fn new(mut asked: Vec<Band>, width: Option<Hertz>) -> Self {
        asked.sort_by(|a, b| a.center.0.total_cmp(&b.center.0));
        Self {
            asked,
            width,
            origin: None,
            channels: BTreeMap::new(),
            tunings: BTreeMap::new(),
            open: Vec::new(),
            sweeps: 0,
        }
    }

    pub fn add(&mut self, row: &SweepRow) -> Result<()> {
        let span = Band::between(row.low, row.low + row.bin_width * row.levels.len() as f64);
        let powers: Vec<_> = row
            .levels
            .iter()
            .map(|&level| Decibels(level.into()).power())
            .collect();
        // Time stamps do not mark sweeps in every tool's log, but a tuning that comes round again does.
        let key = row.low.0.round() as i64;
        if self
            .tunings
            .get(&key)
            .is_some_and(|tuning| tuning.sweep == Some(self.sweeps))
        {
            self.end_sweep();
        }
        let tuning = self.tunings.entry(key).or_default();
        (tuning.high, tuning.sweep) = (span.high(), Some(self.sweeps));
        // Single bins of a single FFT scatter too widely to show a floor.
        for group in powers.chunks(8) {
            let measured = || group.iter().filter(|power| power.is_finite());
            if measured().count() > 0 {
                tuning
                    .levels
                    .add(measured().sum::<f64>() / measured().count() as f64);
            }
        }
        require!(
            self.tunings.len() <= MOST,
            "the log has more tunings than the limit of {MOST}: split it by frequency"
        );

        for index in self.channels_in(span, row.bin_width)? {
            let band = self.band(index);
            let [from, to] =
                [band.low(), band.high()].map(|edge| ((edge - row.low) / row.bin_width).max(0.0));
            let sweep = &mut self.channels.entry(index).or_default().sweep;
            let untouched = sweep.1 == 0.0;
            for (bin, power) in powers
                .iter()
                .enumerate()
                .take(to.ceil() as usize)
                .skip(from as usize)
            {
                let width = (to.min(bin as f64 + 1.0) - from.max(bin as f64)) * row.bin_width.0;
                if power.is_finite() {
                    *sweep = (sweep.0 + power * width, sweep.1 + width);
                }
            }
            if untouched && sweep.1 > 0.0 {
                self.open.push(index);
            }
        }
        Ok(())
    }

    fn channels_in(&mut self, span: Band, bin_width: Hertz) -> Result<std::ops::Range<i64>> {
        if !self.asked.is_empty() {
            let first = self
                .asked
                .partition_point(|channel| channel.high() <= span.low());
            return Ok(first as i64
                ..self
                    .asked
                    .partition_point(|channel| channel.low() < span.high())
                    as i64);
        }
        let width = *self
            .width
            .get_or_insert(Hertz(DEFAULT_WIDTH.0.min(span.width.0).max(bin_width.0)));
        let origin = *self.origin.get_or_insert(span.low());
        let (first, last) = (
            ((span.low() - origin) / width).floor(),
            ((span.high() - origin) / width).ceil(),
        );
        require!(
            self.channels.len() <= MOST && last - first <= MOST as f64,
            "a width of {width} makes more channels than the limit of {MOST}: pass a larger --width, or --channels"
        );
        Ok(first as i64..last as i64)
    }

    fn band(&self, index: i64) -> Band {
        match self.origin.zip(self.width) {
            Some((origin, width)) => Band::new(origin + width * (index as f64 + 0.5), width),
            None => self.asked[index as usize],
        }
    }

    fn end_sweep(&mut self) {
        for index in std::mem::take(&mut self.open) {
            let needed = 0.75 * self.band(index).width.0;
            let channel = self.channels.entry(index).or_default();
            let (energy, width) = std::mem::take(&mut channel.sweep);
            if width >= needed {
                channel.sweeps.add(energy / width);
                channel.total_power += energy / width;
                channel.peak_power = channel.peak_power.max(energy / width);
            }
        }
        self.sweeps += 1;
    }

    /// From the lowest frequency in the log to the highest.
    pub fn span(&self) -> Band {
        let low = self.tunings.keys().next().map_or(0.0, |&low| low as f64);
        Band::between(
            Hertz(low),
            Hertz(
                self.tunings
                    .values()
                    .map(|tuning| tuning.high.0)
                    .fold(low, f64::max),
            ),
        )
    }

    /// The channels that were measured, most often idle first, and the quieter first among equals.
    pub fn ranked(&mut self, threshold: Decibels) -> Vec<Ranked> {
        self.end_sweep();
        let quiet = |(&low, tuning): (&i64, &Tuning)| {
            Some((
                Hertz(low as f64),
                tuning.high,
                tuning.levels.quantile(0.25)?,
            ))
        };
        let tunings: Vec<_> = self.tunings.iter().filter_map(quiet).collect();
        let rank = |(&index, channel): (&i64, &Channel)| {
            let band = self.band(index);
            let noise = channel
                .sweeps
                .quantile(0.5)?
                .min(noise_around(band, &tunings).unwrap_or(f64::MAX));
            let sweeps = channel.sweeps.count_above(f64::MIN);
            Some(Ranked {
                freq_hz: band.center,
                width_hz: band.width,
                idle: 1.0 - channel.sweeps.count_above(noise + threshold.0) as f64 / sweeps as f64,
                sweeps,
                mean_db: Decibels::from_power(channel.total_power / sweeps as f64),
                peak_db: Decibels::from_power(channel.peak_power),
                noise_db: Decibels(noise),
            })
        };
        let mut ranked: Vec<_> = self.channels.iter().filter_map(rank).collect();
        ranked.sort_by(|a, b| {
            b.idle
                .total_cmp(&a.idle)
                .then(a.mean_db.0.total_cmp(&b.mean_db.0))
        });
        ranked
    }
}

/// The lower quartile of the quiet levels of nearby tunings, so that a channel that is always busy is not its own floor.
fn noise_around(band: Band, tunings: &[(Hertz, Hertz, f64)]) -> Option<f64> {
    let first = tunings.partition_point(|&(_, high, _)| high < band.low() - NEIGHBOURHOOD);
    let near = tunings
        .get(first..tunings.partition_point(|&(low, ..)| low <= band.high() + NEIGHBOURHOOD))?;
    let mut levels: Vec<_> = near
        .iter()
        .step_by(near.len() / 128 + 1)
        .map(|&(.., level)| level)
        .collect();
    levels.sort_by(f64::total_cmp);
    levels.get(levels.len() / 4).copied()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::recording::{SweepLog, damage};

    const LOG: &str = "date,time\n\
        2024-01-02, 10:00:00, 868000000, 869000000, 500000.00, 12, -40.25, nan, nan\n\
        2024-01-02, 10:00:00.5, 869000000.0, 870000000.0, 500000.0, 12, -inf, -20.50\r\n\
        2024-01-02;10:00:01;868000000;869000000;500000,00;12;-31,00;-42,75\n";

    proptest! {
        #![proptest_config(damage::config())]

        #[test]
        fn a_damaged_log_is_refused_or_ranked_soundly(text in damage::damaged(LOG.into()), asked: bool) {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, text).unwrap();
            let mut log = SweepLog::open(file.path()).unwrap();
            let channels = [868.3e6, 869.5e6].map(|center| Band::new(Hertz(center), Hertz(200e3)));
            let mut occupancy = Occupancy::new(if asked { channels.into() } else { Vec::new() }, None);
            while log.next_row().is_ok_and(|row| row.is_some_and(|row| occupancy.add(row).is_ok())) {}
            for channel in occupancy.ranked(Decibels(6.0)) {
                prop_assert!((0.0..=1.0).contains(&channel.idle) && channel.mean_db.0 <= channel.peak_db.0 + 1e-6);
            }
        }
    }
}
