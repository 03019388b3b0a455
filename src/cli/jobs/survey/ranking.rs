//! How often each channel of a survey stood above its noise, and what the log cannot tell.

use std::{cmp::Reverse, fmt};

use idlehop_core::{
    chart::BusyShare,
    units::{Band, Decibels, Hertz, Span},
};
use serde::Serialize;

use super::{
    histogram::{Histogram, LOWER_QUARTILE, MEDIAN, quantile},
    levels::{ChannelLevels, SurveyLevels},
    roll_off::PARTS,
    scatter::NoiseScatter,
};

/// A channel's noise is judged by the tunings within this distance: far enough to see past a
/// broadcast band.
const NEIGHBOURHOOD: Hertz = Hertz(25e6);
const MOST_NEIGHBOURS: usize = 128;
/// Where the receiver is deafer than this, a channel is ranked after others that are as often idle.
const NOTABLE_LOSS: Decibels = Decibels(2.0);
/// A row that covers more time than this is likely to hold several packets and gaps.
const LONGEST_SNAPSHOT: Span = Span::from_millis(50);

const WIDEST_RTL_SDR_ROW: Hertz = Hertz(3.2e6);

/// A channel's record. Levels are per bin, on the log's own scale.
#[derive(Serialize)]
pub(crate) struct RankedChannel {
    pub freq_hz: Hertz,
    pub width_hz: Hertz,
    /// The share of its sweeps in which it was idle.
    pub idle: f64,
    pub sweeps: u64,
    pub mean_db: Decibels,
    pub peak_db: Decibels,
    pub noise_db: Decibels,
    /// How much deafer the receiver is here, at the edge of a tuning.
    pub edge_loss_db: Decibels,
    /// For each hour of the day, if they were counted.
    #[serde(skip)]
    pub by_hour: Vec<BusyShare>,
}

#[derive(Serialize)]
pub(crate) struct Ranking {
    pub sweeps: u64,
    pub low_hz: Hertz,
    pub high_hz: Hertz,
    /// The time that a row may average over, where it is known.
    row_s: Option<f64>,
    /// Whether that is so long that `idle` is only the share of rows with no traffic at all.
    pub averaged: bool,
    pub threshold_db: Decibels,
    /// What the log cannot tell, and what was made of that.
    pub notes: Vec<String>,
    /// Most often idle first.
    pub channels: Vec<RankedChannel>,
    #[serde(skip)]
    pub period_s: Option<f64>,
    #[serde(skip)]
    pub is_from_hackrf: bool,
    /// How many channels the text lists.
    #[serde(skip)]
    pub top: usize,
}

/// What the whole log says of the noise.
struct SurveyFloor {
    /// Each tuning with its noise, lowest first.
    tunings: Vec<(Band, f64)>,
    losses_db: Option<[f64; PARTS]>,
    /// In one channel.
    noise: NoiseScatter,
}

impl SurveyLevels {
    /// A channel is busy in a sweep when it is `threshold` above its noise, or more if noise alone
    /// would reach that.
    pub fn ranking(mut self, threshold: Decibels) -> Ranking {
        self.finish();
        let floor = self.floor();
        let by_chance = floor.noise.level_at(NoiseScatter::RARE);
        let threshold_db = Decibels(threshold.0.max((by_chance.0 * 10.0).ceil() / 10.0));
        let rank = |(&number, channel)| floor.rank(self.grid.band(number), channel, threshold_db);
        let mut channels: Vec<RankedChannel> = self.channels.iter().filter_map(rank).collect();
        channels.sort_by_key(RankedChannel::order);
        let row = self.row_time();
        let mut ranking = Ranking {
            sweeps: self.sweeps,
            low_hz: self.span().low(),
            high_hz: self.span().high(),
            row_s: row.map(Span::as_secs),
            averaged: row.is_some_and(|row| row > LONGEST_SNAPSHOT),
            threshold_db,
            notes: Vec::new(),
            top: channels.len(),
            channels,
            period_s: self.period_s(),
            is_from_hackrf: self
                .first_row
                .is_some_and(|row| row.span.width > WIDEST_RTL_SDR_ROW),
        };
        ranking.notes = self.notes(&ranking, threshold, floor.losses_db);
        ranking
    }

    /// hackrf_sweep takes one FFT. The other tools average, over up to the whole time from sweep to
    /// sweep.
    fn row_time(&self) -> Option<Span> {
        let row = self.first_row?;
        let listened_s = row.samples.map(|samples| samples / row.span.width.0);
        let longest_s = [listened_s, self.period_s()]
            .into_iter()
            .flatten()
            .reduce(f64::max);
        let seconds = if row.is_from_hackrf {
            Some(row.bin_width.0.recip())
        } else {
            longest_s
        };
        // Most tools stamp whole seconds.
        seconds.map(|seconds| {
            Span::from_secs(if seconds < 1.0 {
                seconds
            } else {
                seconds.round()
            })
        })
    }

    fn floor(&self) -> SurveyFloor {
        let losses_db = self.roll_off.losses_db();
        let mut tunings = Vec::new();
        for (&low, tuning) in &self.tunings {
            let flat = if losses_db.is_some() {
                &tuning.middle
            } else {
                &tuning.parts
            };
            let part = self.scatter.over(tuning.bins as f64 / PARTS as f64);
            let noise = flat
                .quantile(LOWER_QUARTILE)
                .map(|quiet| quiet - part.level_at(NoiseScatter::QUARTILE).0);
            tunings
                .extend(noise.map(|noise| (Band::between(Hertz(low as f64), tuning.high), noise)));
        }
        let bins = self
            .first_row
            .map_or(1.0, |row| self.grid.width() / row.bin_width);
        SurveyFloor {
            tunings,
            losses_db,
            noise: self.scatter.over(bins),
        }
    }

    fn notes(
        &self,
        ranking: &Ranking,
        asked: Decibels,
        losses_db: Option<[f64; PARTS]>,
    ) -> Vec<String> {
        let mut notes = Vec::new();
        if let Some(row) = self.row_time().filter(|_| ranking.averaged) {
            notes.push(format!(
                "each row is a mean over up to {row}, so one packet can make a whole row busy, \
                 and a brief one can hide in it. The idle share counts rows, not time; `idlehop \
                 sense` measures the time"
            ));
        }
        let is_untimed = self.sweeps > 1 && self.times.is_empty();
        if is_untimed && !ranking.averaged && !ranking.is_from_hackrf {
            notes.push(
                "the log's dates are not written as 2026-03-01, so it is not known how long a row \
                 averages. The idle share counts rows, not time"
                    .into(),
            );
        }
        if ranking.threshold_db > asked {
            notes.push(format!(
                "a channel holds so few FFT bins that noise alone would pass the threshold of \
                 {asked}, so that is raised to {}. To hear weaker signals, log narrower bins or \
                 pass a larger --width",
                ranking.threshold_db
            ));
        }
        if self.drift.moved_sweeps > 0 {
            notes.push(format!(
                "the whole floor stood up to {:+.1} dB from where it began in {} of {} sweeps. \
                 That is taken for a change of gain or of noise, and left out. If it was a \
                 signal, log a wider span",
                self.drift.largest_db, self.drift.moved_sweeps, self.sweeps
            ));
        }
        if let Some(deepest) = losses_db
            .and_then(|losses| losses.into_iter().reduce(f64::max))
            .filter(|&loss| loss > NOTABLE_LOSS.0)
        {
            notes.push(format!(
                "the receiver is up to {deepest:.0} dB deafer at the edges of each tuning. \
                 Channels there are judged by their own noise, and ranked after their equals. \
                 `rtl_power -c 30%` leaves the edges out"
            ));
        }
        notes
    }
}

impl SurveyFloor {
    fn rank(
        &self,
        band: Band,
        channel: &ChannelLevels,
        threshold: Decibels,
    ) -> Option<RankedChannel> {
        let own = channel.sweeps.quantile(MEDIAN)? - self.noise.level_at(NoiseScatter::MEDIAN).0;
        let loss = self.loss_at(band);
        let noise = self
            .around(band)
            .map_or(own, |around| own.min(around - loss.0));
        let sweeps = channel.sweeps.count();
        let share = |levels: &Histogram| BusyShare {
            heard: levels.count() as f64,
            busy: levels.count_above(noise + threshold.0) as f64,
        };
        Some(RankedChannel {
            freq_hz: band.center,
            width_hz: band.width,
            idle: 1.0 - share(&channel.sweeps).busy / sweeps as f64,
            sweeps,
            mean_db: rounded(Decibels::from_power(channel.total_power / sweeps as f64)),
            peak_db: rounded(Decibels::from_power(channel.peak_power)),
            noise_db: rounded(Decibels(noise)),
            edge_loss_db: rounded(loss),
            by_hour: channel.by_hour.iter().map(share).collect(),
        })
    }

    /// The lower quartile of the noise of nearby tunings, so that a channel that is always busy is
    /// not its own floor.
    fn around(&self, band: Band) -> Option<f64> {
        let first = self
            .tunings
            .partition_point(|(span, _)| span.high() < band.low() - NEIGHBOURHOOD);
        let end = self
            .tunings
            .partition_point(|(span, _)| span.low() <= band.high() + NEIGHBOURHOOD);
        let near = self.tunings.get(first..end)?;
        let sampled = near.iter().step_by(near.len() / MOST_NEIGHBOURS + 1);
        quantile(
            &mut Vec::from_iter(sampled.map(|&(_, noise)| noise)),
            LOWER_QUARTILE,
        )
    }

    /// The mean over `band` of how far the floor lies below that of a tuning's middle.
    fn loss_at(&self, band: Band) -> Decibels {
        const POINTS: usize = 16;
        let frequency =
            |point: usize| band.low() + band.width * ((point as f64 + 0.5) / POINTS as f64);
        let gain = (0..POINTS)
            .map(|point| self.gain_at(frequency(point)).unwrap_or(1.0))
            .sum::<f64>()
            / POINTS as f64;
        Decibels(Decibels::from_power(gain).0.abs())
    }

    /// The floor at `frequency`, as a share of the power in the middle of its tuning.
    fn gain_at(&self, frequency: Hertz) -> Option<f64> {
        let below = self
            .tunings
            .partition_point(|(span, _)| span.low() <= frequency);
        let (span, _) = self.tunings.get(below.checked_sub(1)?)?;
        let part = ((frequency - span.low()) / span.width * PARTS as f64) as usize;
        let loss = *self.losses_db?.get(part)?;
        Some(Decibels(-loss).power())
    }
}

fn rounded(level: Decibels) -> Decibels {
    Decibels((level.0 * 100.0).round() / 100.0)
}

impl RankedChannel {
    fn is_at_edge(&self) -> bool {
        self.edge_loss_db > NOTABLE_LOSS
    }

    /// Among channels that are as often idle, the one that stands least above its own noise is
    /// first.
    fn order(&self) -> impl Ord + use<> {
        let in_steps = |value: f64, step: f64| (value / step).round() as i64;
        (
            Reverse(in_steps(self.idle, 1e-9)),
            self.is_at_edge(),
            in_steps((self.mean_db.0 - self.noise_db.0).max(0.0), 1.0),
            in_steps(self.mean_db.0 + self.edge_loss_db.0, 1e-6),
        )
    }
}

impl fmt::Display for Ranking {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let span = Band::between(self.low_hz, self.high_hz);
        let Self { sweeps, top, .. } = self;
        let count = self.channels.len();
        let width = self.channels[0].width_hz;
        writeln!(
            f,
            "{span}, swept {sweeps} time(s): the best {top} of {count} channels, each {width} wide"
        )?;
        writeln!(f, "Levels are per bin, on the log's own scale.")?;
        if let Some(row) = self.row_s.filter(|_| self.averaged).map(Span::from_secs) {
            writeln!(
                f,
                "Each row is a mean over up to {row}, so a channel is idle for more of the time \
                 than of the rows."
            )?;
        }
        let idle = if self.averaged { "idle rows" } else { "idle" };
        writeln!(
            f,
            "\n{:>4}  {:>16}  {idle:>9}  {:>9}  {:>9}  {:>9}",
            "rank", "frequency", "mean", "peak", "noise"
        )?;
        for (rank, channel) in (1..).zip(&self.channels[..*top]) {
            let RankedChannel {
                freq_hz,
                mean_db,
                peak_db,
                noise_db,
                ..
            } = channel;
            let idle = 100.0 * channel.idle;
            let note = if channel.is_at_edge() {
                "  at a tuning's edge"
            } else {
                ""
            };
            writeln!(
                f,
                "{rank:>4}  {freq_hz:>16}  {idle:>8.1}%  {mean_db:>9}  {peak_db:>9}  \
                 {noise_db:>9}{note}"
            )?;
        }
        Ok(())
    }
}
