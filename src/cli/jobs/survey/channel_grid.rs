//! The channels of a survey: those that were asked for, or else as many as lie side by side over
//! the log.

use std::ops::Range;

use idlehop_core::{
    Result,
    error::require,
    units::{Band, Hertz},
};

use crate::cli::jobs::sweep_log::SweepRow;

/// The most channels, and the most tunings in a sweep.
pub(super) const MOST_CHANNELS: usize = 1 << 15;
pub(super) const USUAL_WIDTH: Hertz = Hertz(200e3);

pub(super) struct ChannelGrid {
    /// By frequency.
    asked: Vec<Band>,
    /// The narrowest and the widest.
    width: Option<Hertz>,
    widest: Hertz,
    /// The lower edge of channel 0, where none were asked for.
    origin: Option<Hertz>,
}

impl ChannelGrid {
    pub fn new(mut asked: Vec<Band>, width: Option<Hertz>) -> Self {
        asked.sort_by(|a, b| a.center.0.total_cmp(&b.center.0));
        let widths = asked.iter().map(|channel| channel.width.0);
        Self {
            width: widths.clone().reduce(f64::min).map(Hertz).or(width),
            widest: Hertz(widths.fold(0.0, f64::max)),
            asked,
            origin: None,
        }
    }

    /// The numbers of the channels that `row` may touch, when so many are `known` already.
    pub fn touched_by(&mut self, row: &SweepRow, known: usize) -> Result<Range<i64>> {
        let span = row.span();
        if !self.asked.is_empty() {
            let first = self
                .asked
                .partition_point(|channel| channel.center + self.widest * 0.5 <= span.low());
            let end = self
                .asked
                .partition_point(|channel| channel.center - self.widest * 0.5 < span.high());
            return Ok(first as i64..end as i64);
        }
        let width = *self
            .width
            .get_or_insert(Hertz(USUAL_WIDTH.0.min(span.width.0).max(row.bin_width.0)));
        let origin = *self.origin.get_or_insert(span.low());
        let first = ((span.low() - origin) / width).floor();
        let end = ((span.high() - origin) / width).ceil();
        require!(
            known <= MOST_CHANNELS && end - first <= MOST_CHANNELS as f64,
            "a width of {width} makes more channels than the limit of {MOST_CHANNELS}: pass a \
             larger --width, or --channels"
        );
        Ok(first as i64..end as i64)
    }

    /// How many were asked for.
    pub fn asked(&self) -> usize {
        self.asked.len()
    }

    pub fn width(&self) -> Hertz {
        self.width.unwrap_or(USUAL_WIDTH)
    }

    pub fn band(&self, number: i64) -> Band {
        match self.origin {
            Some(origin) => Band::new(origin + self.width() * (number as f64 + 0.5), self.width()),
            None => self.asked[number as usize],
        }
    }
}
