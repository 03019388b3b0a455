//! What the live page shows of one agent, beyond its counts.

use std::collections::VecDeque;

use serde::Serialize;

use super::frequency_axis::{COLUMNS, FrequencyAxis};
use crate::{Event, State, chart::TallySeries, detect::internal::View, score::Tally};

const RECENT_SLOTS: usize = 120;
const WATERFALL_ROWS: usize = 150;
/// A column of the waterfall that was outside the capture.
const UNSEEN: i16 = i16::MIN;

/// A slot on the map of choices: its number, channel, state, collision and reward.
pub(super) type Choice = (u64, usize, State, bool, f32);

/// All of its memory is reserved at the start.
pub(super) struct AgentCharts {
    pub marks: VecDeque<Choice>,
    /// Its ticks are slots.
    pub series: TallySeries,
    /// The latest level of each column in dBFS, whichever tuning it came from. NaN until it has
    /// been seen.
    spectrum: Vec<f32>,
    waterfall: VecDeque<[i16; COLUMNS]>,
    rows_made: u64,
}

/// The spectrum, and the rows of the waterfall that a page does not have yet.
#[derive(Serialize)]
pub(super) struct SpectrumUpdate {
    spectrum: Vec<f32>,
    /// In whole dBFS, oldest first.
    rows: Vec<Vec<Option<i16>>>,
    rows_made: u64,
}

impl AgentCharts {
    pub fn new() -> Self {
        Self {
            marks: VecDeque::with_capacity(RECENT_SLOTS),
            series: TallySeries::reserved(),
            spectrum: vec![f32::NAN; COLUMNS],
            waterfall: VecDeque::with_capacity(WATERFALL_ROWS),
            rows_made: 0,
        }
    }

    pub fn count(&mut self, event: &Event, tally: Tally) {
        if self.marks.len() == RECENT_SLOTS {
            self.marks.pop_front();
        }
        self.marks.push_back((
            event.slot,
            event.channel,
            event.state,
            event.collided,
            event.reward as f32,
        ));
        self.series.add(event.slot, tally);
    }

    pub fn show(&mut self, axis: &FrequencyAxis, views: &[View]) {
        let mut row = [UNSEEN; COLUMNS];
        for view in views {
            for column in axis.paint(view.capture, view.spectrum, &mut self.spectrum) {
                row[column] = self.spectrum[column].round() as i16;
            }
        }
        if self.waterfall.len() == WATERFALL_ROWS {
            self.waterfall.pop_front();
        }
        self.waterfall.push_back(row);
        self.rows_made += 1;
    }

    /// For a page that last saw `rows_seen` as [`SpectrumUpdate::rows_made`].
    #[cfg_attr(not(feature = "servers"), expect(dead_code))]
    pub fn picture(&self, rows_seen: u64) -> SpectrumUpdate {
        let fresh = self
            .rows_made
            .saturating_sub(rows_seen)
            .min(self.waterfall.len() as u64) as usize;
        let rows = self.waterfall.range(self.waterfall.len() - fresh..);
        SpectrumUpdate {
            spectrum: self
                .spectrum
                .iter()
                .map(|level| (level * 10.0).round() / 10.0)
                .collect(),
            rows: rows
                .map(|row| {
                    row.iter()
                        .map(|&level| (level != UNSEEN).then_some(level))
                        .collect()
                })
                .collect(),
            rows_made: self.rows_made,
        }
    }
}
