//! The time that one station's rows have covered, so that none is counted twice.

use std::collections::BTreeMap;

use super::HistoryRow;

/// Rows give their times and their listening to about this.
const SLACK_S: f64 = 0.002;

/// Its memory grows only with the gaps between rows.
#[derive(Default)]
pub struct Coverage {
    channels: BTreeMap<[i64; 2], ChannelCoverage>,
}

#[derive(Default)]
struct ChannelCoverage {
    /// From each start in milliseconds to its end. None touches another.
    stretches: BTreeMap<i64, i64>,
    /// The rows that end with the latest. A restart within an interval gives it several.
    latest: Vec<HistoryRow>,
}

fn milliseconds(row: &HistoryRow) -> [i64; 2] {
    [row.time, row.end()].map(|seconds| (seconds * 1e3).round() as i64)
}

impl Coverage {
    /// Takes a `row`, unless earlier ones have had all of its time. Tells which.
    pub fn admit(&mut self, row: &HistoryRow) -> bool {
        let channel = self.channels.entry(row.channel()).or_default();
        let [start, end] = milliseconds(row);
        let before = channel.stretches.range(..=start).next_back();
        if before.is_some_and(|(_, &covered)| covered >= end) && !channel.goes_on_with(row) {
            return false;
        }
        channel
            .latest
            .retain(|earlier| milliseconds(earlier)[1] == end);
        channel.latest.push(row.clone());
        channel.cover(start, end);
        true
    }
}

impl ChannelCoverage {
    /// Whether `row` can be more listening within the latest interval.
    fn goes_on_with(&self, row: &HistoryRow) -> bool {
        let heard_s: f64 = self.latest.iter().map(|it| it.heard_s).sum();
        let has_room = |first: &HistoryRow| {
            milliseconds(first)[1] == milliseconds(row)[1]
                && heard_s + row.heard_s <= first.interval_s + SLACK_S
        };
        let is_same =
            |it: &HistoryRow| (it.time, it.heard_s.to_bits()) == (row.time, row.heard_s.to_bits());
        self.latest.first().is_some_and(has_room) && !self.latest.iter().any(is_same)
    }

    fn cover(&mut self, mut start: i64, mut end: i64) {
        while let Some((&from, &until)) = self.stretches.range(..=end).next_back()
            && until >= start
        {
            self.stretches.remove(&from);
            (start, end) = (start.min(from), end.max(until));
        }
        self.stretches.insert(start, end);
    }
}
