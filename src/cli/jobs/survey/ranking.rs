//! How often each channel of a survey stood above its noise.

use std::{cmp::Reverse, sync::Arc};

use idlehop_core::{
    Result,
    chart::BusyShare,
    error::require,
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
pub(super) const NOTABLE_LOSS: Decibels = Decibels(2.0);
/// A row that covers more time than this is likely to hold several packets and gaps.
const LONGEST_SNAPSHOT: Span = Span::from_millis(50);

/// A signal that never pauses is told from noise at this share of the threshold, after so many sweeps. It
/// may fade to half of that.
const STEADY_SHARE: f64 = 1.0 / 3.0;
const STEADY_SWEEPS: u64 = 3;
/// How uneven a floor is shows in how far its lowest tenth lies under its lowest quarter. It then reaches
/// about this many times as far above that.
const LOWER_DECILE: f64 = 0.1;
const RIPPLE_FACTOR: f64 = 4.0;

const WIDEST_RTL_SDR_ROW: Hertz = Hertz(3.2e6);

/// A channel's record. Levels are per bin, on the log's own scale.
#[derive(Serialize)]
pub(crate) struct RankedChannel {
    pub freq_hz: Hertz,
    pub width_hz: Hertz,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<Arc<str>>,
    /// The share of its sweeps in which it was idle.
    pub idle: f64,
    pub sweeps: u64,
    pub mean_db: Decibels,
    pub peak_db: Decibels,
    pub noise_db: Decibels,
    /// How much deafer the receiver is here, at the edge of a tuning.
    pub edge_loss_db: Decibels,
    /// Whether it is busy by standing a little above the noise all the time.
    #[serde(rename = "steady")]
    pub is_steady: bool,
    #[serde(rename = "in_trough")]
    pub is_in_trough: bool,
    #[serde(skip)]
    pub is_seldom_measured: bool,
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
    pub(super) row_s: Option<f64>,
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
    /// would reach that. Messages call the log `name`.
    pub fn ranking(mut self, threshold: Decibels, name: &str) -> Result<Ranking> {
        self.finish();
        let floor = self.floor();
        let by_chance = floor.noise.level_at(NoiseScatter::RARE);
        let threshold_db = Decibels(threshold.0.max((by_chance.0 * 10.0).ceil() / 10.0));
        let rank = |(&number, channel)| floor.rank(self.grid.band(number), channel, threshold_db);
        let mut channels: Vec<RankedChannel> = self.channels.iter().filter_map(rank).collect();
        require!(
            !channels.is_empty(),
            "{name} covers {} and measures none of the channels: change --channels or --width",
            self.span()
        );
        let most_sweeps = channels.iter().map(|it| it.sweeps).max().unwrap_or(0);
        for channel in &mut channels {
            channel.is_seldom_measured = 2 * channel.sweeps < most_sweeps;
        }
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
        if let lacking @ 1.. = self.grid.asked().saturating_sub(ranking.channels.len()) {
            (ranking.notes).push(format!(
                "{name} does not cover {lacking} of the channels, so that many are left out"
            ));
        }
        Ok(ranking)
    }

    /// hackrf_sweep takes one FFT. The other tools average, over up to the whole time from sweep to
    /// sweep.
    pub(super) fn row_time(&self) -> Option<Span> {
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
        let around = self
            .around(band, LOWER_QUARTILE)
            .map_or(own, |around| around - loss.0);
        let ripple = self
            .around(band, LOWER_DECILE)
            .map_or(0.0, |low| around + loss.0 - low);
        let noise = own.min(around);
        let sweeps = channel.sweeps.count();
        let by_chance = self.noise.level_at(NoiseScatter::RARE).0 / (sweeps as f64).sqrt();
        let margin = (STEADY_SHARE * threshold.0).max(by_chance) + RIPPLE_FACTOR * ripple;
        let quiet = channel.sweeps.quantile(LOWER_QUARTILE)? - noise;
        let is_steady = sweeps >= STEADY_SWEEPS
            && own - noise > margin
            && (margin / 2.0..threshold.0).contains(&quiet);
        let limit = noise + if is_steady { margin / 2.0 } else { threshold.0 };
        let share = |levels: &Histogram| BusyShare {
            heard: levels.count() as f64,
            busy: levels.count_above(limit) as f64,
        };
        Some(RankedChannel {
            freq_hz: band.center,
            width_hz: band.width,
            name: None,
            is_steady,
            is_in_trough: around - own > NOTABLE_LOSS.0 + by_chance,
            is_seldom_measured: false,
            idle: 1.0 - share(&channel.sweeps).busy / sweeps as f64,
            sweeps,
            mean_db: rounded(Decibels::from_power(channel.total_power / sweeps as f64)),
            peak_db: rounded(Decibels::from_power(channel.peak_power)),
            noise_db: rounded(Decibels(noise)),
            edge_loss_db: rounded(loss),
            by_hour: channel.by_hour.iter().map(share).collect(),
        })
    }

    /// A low quantile of the noise of nearby tunings, so that a channel that is always busy is
    /// not its own floor.
    fn around(&self, band: Band, share: f64) -> Option<f64> {
        let first = self
            .tunings
            .partition_point(|(span, _)| span.high() < band.low() - NEIGHBOURHOOD);
        let end = self
            .tunings
            .partition_point(|(span, _)| span.low() <= band.high() + NEIGHBOURHOOD);
        let near = self.tunings.get(first..end)?;
        let sampled = near.iter().step_by(near.len() / MOST_NEIGHBOURS + 1);
        quantile(&mut Vec::from_iter(sampled.map(|&(_, noise)| noise)), share)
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
    pub(super) fn is_at_edge(&self) -> bool {
        self.edge_loss_db > NOTABLE_LOSS
    }

    /// Among channels that are as often idle, the one that stands least above its own noise is
    /// first.
    fn order(&self) -> impl Ord + use<> {
        let in_steps = |value: f64, step: f64| (value / step).round() as i64;
        (
            self.is_seldom_measured,
            Reverse(in_steps(self.idle, 1e-9)),
            self.is_at_edge(),
            in_steps((self.mean_db.0 - self.noise_db.0).max(0.0), 1.0),
            in_steps(self.mean_db.0 + self.edge_loss_db.0, 1e-6),
        )
    }
}
