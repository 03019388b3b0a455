//! The history: a CSV file with one row for each channel and interval.

mod coverage;
mod layout;
#[cfg(test)]
mod tests;

use std::{io::BufRead, path::Path, sync::Arc};

pub use self::{coverage::Coverage, layout::HistoryLayout};
use crate::{
    Result,
    detect::internal::{Arrivals, Heard},
    error::{invalid, require},
    files::{Cells, FileKind, Input, LogRotation, Table, table::number},
    text::{LeftOut, Lines},
    units::{Band, Dbfs, Decibels, Span},
};

/// Columns may be added within a version.
const VERSION: u32 = 1;
/// More than a row ever takes, but for its station's name.
const MOST_ROW_BYTES: u64 = 270;

#[derive(Debug, Clone, PartialEq)]
pub struct HistoryRow {
    /// When the interval began: Unix time, or from 0 where no date is known.
    pub time: f64,
    pub interval_s: f64,
    pub band: Band,
    /// The part of the interval in which the channel was listened to, and the share of that in
    /// which it was busy.
    pub heard_s: f64,
    pub occupancy: f64,
    pub packet_rate: f64,
    pub noise: Dbfs,
    pub mean: Dbfs,
    pub peak: Dbfs,
    /// The length of the user's packets, and the chance that one would have been clear.
    pub packet_s: f64,
    pub clear_chance: f64,
    pub is_advised: bool,
    pub is_simulated: bool,
    /// The channel's and the station's. Each is empty if it is not known.
    pub name: Arc<str>,
    pub station: Arc<str>,
    /// The windows that were judged, and their mean threshold. Older rows have neither.
    pub samples: Option<f64>,
    pub threshold: Option<Dbfs>,
    /// What makes dBm of its levels, if the user gave that.
    pub dbm_offset: Option<Decibels>,
}

impl HistoryRow {
    /// The last column is never empty, or a row without its line end would seem cut short.
    pub const HEADING: &str = "v,time,interval_s,freq_hz,width_hz,heard_s,occupancy,packet_rate,\
                               noise_dbfs,mean_dbfs,peak_dbfs,packet_s,clear_chance,advised,\
                               simulated,name,station,dbm_offset,threshold_dbfs,samples\n";
    pub const KIND: FileKind = FileKind {
        name: "a history",
        starts_like: |text| Self::starts(text) || Self::HEADING.starts_with(text),
    };
    pub const LONGEST_LINE: usize = 1 << 20;

    /// Whether `text` is the start of a history, however it has been saved since.
    pub fn starts(text: &str) -> bool {
        let (mut cells, usual) = (Cells::default(), HistoryLayout::default());
        text.split(['\n', '\r']).any(|line| {
            cells.split(line.as_bytes());
            HistoryLayout::is_heading(&cells) || usual.parse(&cells).is_ok()
        })
    }

    pub fn end(&self) -> f64 {
        self.time + self.interval_s
    }

    /// Its centre and its width in whole hertz, by which rows are known to be of one channel.
    pub fn channel(&self) -> [i64; 2] {
        Self::key_of(self.band)
    }

    pub(crate) fn key_of(band: Band) -> [i64; 2] {
        [band.center, band.width].map(|hertz| hertz.0.round() as i64)
    }

    /// The row as evidence on packets of the length `packet`.
    pub fn heard(&self, packet: Span) -> Heard {
        let packets = self.packet_rate * self.heard_s;
        let idle_s = (1.0 - self.occupancy) * self.heard_s;
        let is_for_packet = Span::from_secs(self.packet_s) == packet;
        let tried_s = if is_for_packet { self.heard_s } else { 0.0 };
        Heard {
            heard_s: self.heard_s,
            idle_s,
            arrivals: Arrivals::of(packets, idle_s),
            tried_s,
            clear_s: self.clear_chance * tried_s,
        }
    }

    /// Passes each row of `lines` to `take`. Returns a note on what was left out, if anything was.
    pub fn read_all(
        lines: Lines<impl BufRead>,
        take: impl FnMut(&Self) -> Result<()>,
    ) -> Result<Option<String>> {
        Self::read_under(HistoryLayout::default(), lines, take)
    }

    /// The same for rows that have this `layout` until a heading gives another.
    fn read_under(
        mut layout: HistoryLayout,
        lines: Lines<impl BufRead>,
        mut take: impl FnMut(&Self) -> Result<()>,
    ) -> Result<Option<String>> {
        let mut table = Table::new(lines);
        let mut left_out = LeftOut::default();
        while table.advance()? {
            let Table { lines, cells } = &mut table;
            let at_line = |error| invalid!("{}, line {}: {error}", lines.name, lines.number);
            if HistoryLayout::is_heading(cells) && (lines.is_whole || lines.number > 1) {
                layout = HistoryLayout::under(lines.untrimmed(), cells).map_err(at_line)?;
                continue;
            }
            match layout.read(lines, cells) {
                Ok(row) => take(&row)?,
                Err(_) if cells.iter().all(|cell| number(cell).is_none()) => {}
                Err(fault) => {
                    layout.refuse_newer(cells).map_err(at_line)?;
                    left_out.add(lines.number, &fault);
                }
            }
        }
        Ok(left_out.note(&table.lines.name))
    }

    /// Passes at least the last `rows` rows of the history at `path` and its rotated parts to `take`, if
    /// they are of a `station` with a name as long as this.
    pub fn read_last(
        path: &Path,
        rows: u64,
        station: &str,
        mut take: impl FnMut(&Self),
    ) -> Result<()> {
        let mut wanted = rows.saturating_mul(MOST_ROW_BYTES + station.len() as u64);
        let mut tails = Vec::new();
        for age in 0..=LogRotation::MOST_KEPT {
            let part = LogRotation::part(path, age);
            let found = match part.metadata() {
                Ok(found) if wanted > 0 => found,
                Err(_) if age == 0 => continue,
                _ => break,
            };
            require!(
                found.is_file(),
                "{} is not a file, so it cannot hold a history",
                part.display()
            );
            tails.push((part, found.len().saturating_sub(wanted)));
            wanted = wanted.saturating_sub(found.len());
        }
        for (part, start) in tails.into_iter().rev() {
            let mut input = Input::open(&part)?;
            let layout = HistoryLayout::of_start(&input.peek_text()?, &input.name)?;
            (input.skip(start)).map_err(|error| invalid!("cannot read {}: {error}", input.name))?;
            let mut lines = input.lines(Self::LONGEST_LINE)?;
            if start > 0 {
                lines.advance()?;
            }
            Self::read_under(layout, lines, |row| {
                take(row);
                Ok(())
            })?;
        }
        Ok(())
    }
}
