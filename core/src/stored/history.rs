//! The history: a CSV file with one row for each channel and interval.

use std::{
    fs::File,
    io::{BufRead, BufReader, Seek, SeekFrom, Write},
    path::Path,
    str::FromStr,
};

use crate::{
    Result,
    calendar::LATEST_S,
    detect::internal::{Arrivals, Heard},
    error::{invalid, require},
    files::{FileKind, LogRotation},
    text::{LeftOut, Lines},
    units::{Band, Dbfs, Hertz, Span},
};

const VERSION: u32 = 1;
const COLUMNS: usize = 15;
/// More than a row ever takes.
const MOST_ROW_BYTES: u64 = 160;

#[derive(Debug, Clone, Copy, PartialEq)]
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
}

impl HistoryRow {
    pub const HEADING: &str = "v,time,interval_s,freq_hz,width_hz,heard_s,occupancy,packet_rate,\
                               noise_dbfs,mean_dbfs,peak_dbfs,packet_s,clear_chance,advised,\
                               simulated\n";
    pub const KIND: FileKind = FileKind {
        name: "a history",
        starts_like: |text| {
            text.starts_with(Self::HEADING.trim_end()) || Self::HEADING.starts_with(text)
        },
    };
    pub const LONGEST_LINE: usize = 1 << 20;

    /// Whether `text` is the start of a history, however it has been saved since.
    pub fn starts(text: &str) -> bool {
        text.split(['\n', '\r'])
            .any(|line| is_heading(line) || parse(line).is_ok())
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        // Writing to memory cannot fail.
        let _ = writeln!(
            out,
            "{VERSION},{},{},{},{},{:.3},{:.4},{:.3},{:.1},{:.1},{:.1},{},{:.4},{},{}",
            self.time,
            self.interval_s,
            self.band.center.0,
            self.band.width.0,
            self.heard_s,
            self.occupancy,
            self.packet_rate,
            self.noise.0,
            self.mean.0,
            self.peak.0,
            self.packet_s,
            self.clear_chance,
            u8::from(self.is_advised),
            u8::from(self.is_simulated),
        );
    }

    pub fn end(&self) -> f64 {
        self.time + self.interval_s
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
        mut lines: Lines<impl BufRead>,
        mut take: impl FnMut(&Self) -> Result<()>,
    ) -> Result<Option<String>> {
        let mut left_out = LeftOut::default();
        while lines.advance()? {
            let line = String::from_utf8_lossy(lines.line());
            let version = fields(&line)
                .next()
                .and_then(|version| version.parse::<u32>().ok());
            match (parse(&line), version) {
                (Ok(row), _) => take(&row)?,
                (Err(_), Some(newer @ 2..100)) if fields(&line).count() >= COLUMNS => {
                    return Err(invalid!(
                        "{}, line {}: history format {newer} is newer than {VERSION}, which this \
                         idlehop reads; use a newer idlehop",
                        lines.name,
                        lines.number
                    ));
                }
                (Err(_), None) if fields(&line).all(|field| number(field).is_none()) => {}
                (Err(fault), _) => left_out.add(lines.number, fault),
            }
        }
        Ok(left_out.note(&lines.name))
    }

    /// Passes at least the last `rows` rows of the history at `path` to `take`, from its newest two
    /// parts.
    pub fn read_last(path: &Path, rows: u64, mut take: impl FnMut(&Self)) -> Result<()> {
        let mut wanted = rows.saturating_mul(MOST_ROW_BYTES);
        let mut tails = Vec::new();
        for part in [0, 1].map(|age| LogRotation::part(path, age)) {
            let Ok(found) = part.metadata() else { continue };
            require!(
                found.is_file(),
                "{} is not a file, so it cannot hold a history",
                part.display()
            );
            tails.push((part, found.len().saturating_sub(wanted)));
            wanted = wanted.saturating_sub(found.len());
        }
        for (part, start) in tails.into_iter().rev() {
            let name = part.display().to_string();
            let mut text = File::open(&part).map(BufReader::new);
            if let (Ok(text), 1..) = (&mut text, start) {
                // A failure here shows again in the first line that is read.
                let _ = text
                    .seek(SeekFrom::Start(start))
                    .and_then(|_| text.skip_until(b'\n'));
            }
            let text = text.map_err(|error| invalid!("cannot read {name}: {error}"))?;
            Self::read_all(Lines::new(text, name, Self::LONGEST_LINE), |row| {
                take(row);
                Ok(())
            })?;
        }
        Ok(())
    }
}

/// A spreadsheet may have saved the file again, with another separator and with quotes.
fn fields(line: &str) -> impl Iterator<Item = &str> {
    let separator = [';', '\t', '|']
        .into_iter()
        .find(|&mark| line.contains(mark));
    line.split(separator.unwrap_or(','))
        .map(|field| field.trim_matches([' ', '"']))
}

fn is_heading(line: &str) -> bool {
    fields(line)
        .take(3)
        .map(str::to_lowercase)
        .eq(["v", "time", "interval_s"])
}

fn number(field: &str) -> Option<f64> {
    let number = f64::from_str(field).or_else(|_| field.replace(',', ".").parse());
    number.ok().filter(|number| number.abs() <= 1e12)
}

fn parse(line: &str) -> Result<HistoryRow, &'static str> {
    let mut numbers = [0.0; COLUMNS];
    let mut fields = fields(line);
    for place in &mut numbers {
        let field = fields.next().filter(|field| !field.is_empty());
        *place =
            number(field.ok_or("is cut short")?).ok_or("holds something other than a number")?;
    }
    let [
        version,
        time,
        interval_s,
        freq_hz,
        width_hz,
        heard_s,
        occupancy,
        packet_rate,
        noise,
        mean,
        peak,
        packet_s,
        clear_chance,
        advised,
        simulated,
    ] = numbers;
    let is_sound = version == f64::from(VERSION)
        && (0.0..LATEST_S).contains(&(time + interval_s))
        && [time, heard_s, packet_rate, packet_s]
            .iter()
            .all(|&number| number >= 0.0)
        && [interval_s, width_hz].iter().all(|&number| number > 0.0)
        && [occupancy, clear_chance, advised, simulated]
            .iter()
            .all(|share| (0.0..=1.0).contains(share))
        && [noise, mean, peak].iter().all(|level| level.abs() <= 300.0);
    let row = HistoryRow {
        time,
        interval_s,
        band: Band::new(Hertz(freq_hz), Hertz(width_hz)),
        heard_s,
        occupancy,
        packet_rate,
        noise: Dbfs(noise),
        mean: Dbfs(mean),
        peak: Dbfs(peak),
        packet_s,
        clear_chance,
        is_advised: advised == 1.0,
        is_simulated: simulated == 1.0,
    };
    is_sound.then_some(row).ok_or("has a value out of range")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::damage::damaged;

    const VERSION_1: &str = include_str!("../../../tests/fixtures/history-v1.csv");

    fn read(text: &[u8]) -> Result<(Vec<HistoryRow>, Option<String>)> {
        let mut rows = Vec::new();
        let lines = Lines::new(text, "history".into(), HistoryRow::LONGEST_LINE);
        let note = HistoryRow::read_all(lines, |row| {
            rows.push(*row);
            Ok(())
        })?;
        Ok((rows, note))
    }

    #[test]
    fn version_1_opens_whole_and_is_written_the_same() {
        let (rows, note) = read(VERSION_1.as_bytes()).unwrap();
        assert_eq!((rows.len(), note), (4, None));
        assert_eq!(
            (rows[3].time, rows[3].occupancy, rows[3].peak),
            (1_797_854_430.0, 0.25, Dbfs(-31.5))
        );
        let mut written = Vec::from(HistoryRow::HEADING);
        rows.iter().for_each(|row| row.write(&mut written));
        assert_eq!(String::from_utf8(written).unwrap(), VERSION_1);
    }

    #[test]
    fn a_spreadsheets_copy_gives_the_same_rows() {
        for copy in [
            VERSION_1
                .replace(',', ";")
                .replace('.', ",")
                .replace('\n', "\r\n"),
            VERSION_1.replace(',', "\t").to_uppercase(),
            VERSION_1.replace(',', "\",\"").replace('\n', "\"\r\""),
        ] {
            assert!(HistoryRow::starts(&copy));
            assert_eq!(read(copy.as_bytes()), read(VERSION_1.as_bytes()), "{copy}");
        }
    }

    #[test]
    fn a_newer_version_is_refused() {
        let error = read(VERSION_1.replace("\n1,", "\n2,").as_bytes()).unwrap_err();
        assert!(
            error
                .to_string()
                .contains("line 2: history format 2 is newer")
        );
    }

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn damage_leaves_only_sound_rows(bytes in damaged(VERSION_1.into())) {
            for row in read(&bytes).map_or(Vec::new(), |(rows, _)| rows) {
                let chance = row.heard(Span::from_millis(70)).clear_chance(Span::from_millis(70));
                prop_assert!(chance.is_none_or(|chance| (0.0..=1.0).contains(&chance)));
            }
        }
    }
}
