//! Survey logs as a waterfall, with their channels' occupancy as `survey` finds it.

use std::ops::{AddAssign, Range};

use idlehop_core::{
    Result,
    calendar::{Clock, HOUR_S, Zone},
    chart::{
        BusyShare, ChannelRows, HeatImage, HtmlFigure, TimeGrid, frequency_labels,
        html::{bar, count, fixed, percent, section, table},
        time_labels,
    },
    units::{Band, Decibels, Hertz},
};

use super::page::period_in_words;
use crate::cli::jobs::{
    survey::{RankedChannel, Ranking, Survey, SurveyLevels},
    sweep_log::SweepRow,
};

/// The waterfall has at most so many pixels across and down, which a desktop shows one for one.
const MOST_ACROSS: usize = 1200;
const MOST_DOWN: i64 = 720;
const LEAST_HEIGHT_PX: usize = 240;
/// A sweep is drawn on until the next, for at most so many of the usual times between two.
const HELD_PERIODS: f64 = 2.5;
/// The colours span these quantiles of the levels, and at least this range.
const COLOURED_QUANTILES: [f64; 2] = [0.05, 0.999];
const LEAST_RANGE_DB: f64 = 15.0;
const MOST_LISTED: usize = 32;
const CLOCK: &str = "by the log's own clock";

pub(super) struct Sweeps {
    /// Until the last row has been read, and after that.
    occupancy: Option<SurveyLevels>,
    ranking: Option<Ranking>,
    /// The lower edge of the waterfall's first pixel, and each one's width.
    low: Hertz,
    pixel_width: Hertz,
    across: usize,
    waterfall: TimeGrid<Power>,
    period: Option<Range<f64>>,
    /// Whether the rows' stamps could be read. Sweeps are otherwise drawn by their number.
    is_timed: bool,
}

/// A sum of linear powers.
#[derive(Clone, Copy, Default)]
struct Power {
    sum: f32,
    count: f32,
}

impl AddAssign for Power {
    fn add_assign(&mut self, other: Self) {
        self.sum += other.sum;
        self.count += other.count;
    }
}

impl Power {
    fn level_db(self) -> Option<f64> {
        (self.count > 0.0).then(|| Decibels::from_power(f64::from(self.sum / self.count)).0)
    }
}

impl Sweeps {
    pub fn new(occupancy: SurveyLevels) -> Self {
        Self {
            occupancy: Some(occupancy),
            ranking: None,
            low: Hertz(0.0),
            pixel_width: Hertz(0.0),
            across: 0,
            waterfall: TimeGrid::default(),
            period: None,
            is_timed: false,
        }
    }

    pub fn add(&mut self, row: &SweepRow) -> Result<()> {
        let Some(occupancy) = &mut self.occupancy else {
            return Ok(());
        };
        occupancy.add(row)?;
        if self.period.is_none() {
            self.low = row.low;
            self.pixel_width = row.bin_width;
            self.is_timed = row.time.is_some();
        }
        let time = if self.is_timed {
            row.time
        } else {
            Some(occupancy.sweeps() as f64)
        };
        let Some(time) = time else { return Ok(()) };
        let period = self.period.get_or_insert(time..time);
        *period = period.start.min(time)..period.end.max(time);
        self.make_room(row.span());
        let first = (row.low - self.low) / self.pixel_width;
        let step = row.bin_width / self.pixel_width;
        let pixels = self.waterfall.cells_at(time, self.across);
        for (bin, &power) in row
            .powers
            .iter()
            .enumerate()
            .filter(|(_, power)| power.is_finite())
        {
            // A bin that is wider than a pixel fills each that it covers.
            let middle = first + (bin as f64 + 0.5) * step;
            let reach = (step / 2.0 - 0.5).max(0.0);
            let last = ((middle + reach) as usize).min(pixels.len() - 1);
            for pixel in &mut pixels[((middle - reach) as usize).min(last)..=last] {
                *pixel += Power {
                    sum: power,
                    count: 1.0,
                };
            }
        }
        self.waterfall.fit(MOST_DOWN, 0.0);
        Ok(())
    }

    /// Extends the waterfall over `span`, with wider pixels if need be.
    fn make_room(&mut self, span: Band) {
        let old_low = self.low;
        let old_width = self.pixel_width;
        let high = span
            .high()
            .0
            .max((old_low + old_width * self.across as f64).0);
        // A bin's width is printed rounded, so a row may seem to reach a little too far.
        let pixels = |width: Hertz, pixel: Hertz| (width / pixel - 0.25).ceil().max(0.0);
        loop {
            self.low = old_low - self.pixel_width * pixels(old_low - span.low(), self.pixel_width);
            self.across = (pixels(Hertz(high) - self.low, self.pixel_width) as usize).max(1);
            if self.across <= MOST_ACROSS {
                break;
            }
            self.pixel_width = self.pixel_width * 2.0;
        }
        if self.low != old_low || self.pixel_width != old_width {
            let moved = |pixel: usize| {
                ((old_low + old_width * (pixel as f64 + 0.5) - self.low) / self.pixel_width)
                    as usize
            };
            let last = self.across - 1;
            self.waterfall = self.waterfall.regrouped(
                self.waterfall.column_s(),
                |time| time,
                |pixel| moved(pixel).min(last),
            );
        }
    }

    /// Call after the last row of the log called `name`. Gives what the user should know.
    pub fn finish(&mut self, name: &str) -> Result<Vec<String>> {
        let Some(occupancy) = self.occupancy.take() else {
            return Ok(Vec::new());
        };
        let ranking = self
            .ranking
            .insert(occupancy.ranking(Survey::USUAL_THRESHOLD, name)?);
        let untimed = "the survey log's dates are not written as 2026-03-01, so each sweep is drawn as one second";
        let notes = ranking.notes.iter().cloned();
        Ok(notes
            .chain((!self.is_timed).then(|| untimed.into()))
            .collect())
    }

    pub fn count(&self) -> u64 {
        self.ranking.as_ref().map_or(0, |ranking| ranking.sweeps)
    }

    pub fn channels(&self) -> usize {
        self.ranking
            .as_ref()
            .map_or(0, |ranking| ranking.channels.len())
    }

    /// Nothing, if there are no sweeps.
    pub fn html(&self) -> String {
        let (Some(ranking), Some(period)) = (&self.ranking, &self.period) else {
            return String::new();
        };
        let mut html = section(
            "Spectrum",
            &period_in_words(period, &Zone::UTC, CLOCK),
            &self.figure(ranking.period_s).html(),
        );
        if Clock::of(period.start) == Clock::Calendar {
            let detail = format!(
                "the share of sweeps that were {} above the noise, {CLOCK}",
                ranking.threshold_db
            );
            html += &section(
                "Occupancy by hour of the day",
                &detail,
                &by_hour(&ranking.channels).html(),
            );
        }
        html + &channel_tables(&ranking.channels)
    }

    fn figure(&self, period_s: Option<f64>) -> HtmlFigure {
        let mut waterfall = self.waterfall.clone();
        // rtl_power's stamps are whole seconds, so a shorter column tells nothing more.
        waterfall.fit(MOST_DOWN, period_s.unwrap_or(1.0).min(1.0));
        let numbers = waterfall.numbers();
        let held = (HELD_PERIODS * period_s.unwrap_or(0.0) / waterfall.column_s()) as i64;
        let levels = colour_range(&waterfall);
        let mut image = HeatImage::new(self.across, numbers.clone().count());
        // The latest level at each frequency, and the number of the column that had it.
        let mut latest: Vec<Option<(i64, f64)>> = vec![None; self.across];
        for (y, number) in numbers.clone().enumerate() {
            for (latest, power) in latest
                .iter_mut()
                .zip(waterfall.column(number).unwrap_or_default())
            {
                *latest = power.level_db().map(|level| (number, level)).or(*latest);
            }
            for (x, latest) in latest.iter().enumerate() {
                if let Some((_, level)) = latest.filter(|(since, _)| number - since <= held) {
                    image.set(x, y, (level - levels.start) / (levels.end - levels.start));
                }
            }
        }
        let level_at = |heat: f64| levels.start + heat * (levels.end - levels.start);
        let marks = [0.0, 0.5, 1.0].map(|heat| (heat, format!("{:.0} dB", level_at(heat))));
        let period = waterfall.period();
        HtmlFigure {
            plot: image.html(
                "The spectrum over time, the earliest on top",
                self.across <= MOST_ACROSS / 3,
            ),
            height_px: numbers.count().max(LEAST_HEIGHT_PX),
            rows: time_labels(period, &Zone::UTC),
            columns: frequency_labels(Band::between(
                self.low,
                self.low + self.pixel_width * self.across as f64,
            )),
            legend: format!(
                "<span>mean level {}</span><span>on the log's own scale; a pixel is {} \
                 wide</span><span>hatched: not measured</span>",
                HeatImage::legend(&marks),
                self.pixel_width
            ),
        }
    }
}

/// From just under the noise to the strongest signals, in dB.
fn colour_range(waterfall: &TimeGrid<Power>) -> Range<f64> {
    let powers = waterfall
        .numbers()
        .filter_map(|number| waterfall.column(number))
        .flatten();
    let mut levels: Vec<f64> = powers.filter_map(|power| power.level_db()).collect();
    levels.sort_unstable_by(f64::total_cmp);
    let [low, high] = COLOURED_QUANTILES.map(|share| {
        let place = (share * levels.len() as f64) as usize;
        levels.get(place).copied().unwrap_or(0.0)
    });
    low.floor()..high.ceil().max(low.floor() + LEAST_RANGE_DB)
}

fn by_hour(channels: &[RankedChannel]) -> HtmlFigure {
    let centers = Vec::from_iter(channels.iter().map(|channel| channel.freq_hz));
    let rows = ChannelRows::new(&centers, |_| None);
    let mut grid = TimeGrid::<BusyShare>::new(HOUR_S);
    for (index, channel) in channels.iter().enumerate() {
        for (hour, &share) in channel.by_hour.iter().enumerate() {
            grid.add(hour as f64 * HOUR_S, rows.row_of(index), share);
        }
    }
    rows.by_hour(&grid, &Zone::UTC)
}

/// All channels, or else the best and the busiest.
fn channel_tables(channels: &[RankedChannel]) -> String {
    let all = channels.len();
    if all <= 2 * MOST_LISTED {
        return channel_table("Channels", "the best first", channels.iter());
    }
    let detail =
        format!("{MOST_LISTED} of {all}, and <code>idlehop survey --json</code> lists all");
    channel_table(
        "The best channels",
        &detail,
        channels.iter().take(MOST_LISTED),
    ) + &channel_table(
        "The busiest channels",
        &detail,
        channels.iter().rev().take(MOST_LISTED),
    )
}

fn channel_table<'a>(
    title: &str,
    detail: &str,
    channels: impl Iterator<Item = &'a RankedChannel>,
) -> String {
    let rows = channels.map(|channel| {
        let busy = Some(1.0 - channel.idle);
        let levels = [channel.noise_db, channel.mean_db, channel.peak_db];
        let remark = channel
            .remark()
            .map_or(String::new(), |it| format!(" <small>{it}</small>"));
        [
            channel.freq_hz.to_string() + &remark,
            bar(busy, "--busy") + &percent(busy),
        ]
        .into_iter()
        .chain(levels.map(|level| fixed(Some(level.0), 1)))
        .chain([channel.width_hz.to_string(), count(channel.sweeps)])
        .collect()
    });
    let heads = [
        "Channel",
        "Busy sweeps",
        "Noise",
        "Mean",
        "Peak",
        "Width",
        "Sweeps",
    ];
    table(title, &format!("{detail}; levels are in dB"), &heads, rows)
}
