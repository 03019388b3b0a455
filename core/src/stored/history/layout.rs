//! Where a history has its columns. It is read by its headings, and added to as it stands.

use std::io::BufRead;

use super::{HistoryRow, VERSION};
use crate::{
    Result,
    calendar::{self, LATEST_S},
    error::{invalid, require},
    files::{
        Cells,
        table::{cell_text, is_whole_row, number, text_cell},
    },
    text::Lines,
    units::{Band, Dbfs, Decibels, Hertz},
};

const COLUMNS: usize = 20;
const STATION: usize = 16;
/// Without these, a row is of this version, was not advised, is of real air, and has no names. It does not
/// tell how it was measured.
const OPTIONAL: [&str; 8] = [
    "v",
    "advised",
    "simulated",
    "name",
    "station",
    "samples",
    "threshold_dbfs",
    "dbm_offset",
];
/// A line with two of these is a history's heading.
const TELLING: [&str; 4] = ["interval_s", "heard_s", "clear_chance", "packet_rate"];

fn names() -> impl Iterator<Item = &'static str> {
    HistoryRow::HEADING.trim_end().split(',')
}

#[derive(Debug, Clone)]
pub struct HistoryLayout {
    /// With its line end. None for rows that have no heading.
    heading: Option<String>,
    separator: u8,
    has_decimal_commas: bool,
    /// Where each of the usual heading's columns is, and how many there are in all.
    places: [Option<usize>; COLUMNS],
    count: usize,
}

impl Default for HistoryLayout {
    fn default() -> Self {
        Self {
            heading: None,
            separator: b',',
            has_decimal_commas: false,
            places: std::array::from_fn(Some),
            count: COLUMNS,
        }
    }
}

impl HistoryLayout {
    pub(super) fn is_heading(cells: &Cells) -> bool {
        TELLING
            .iter()
            .filter_map(|name| cells.place_of(name))
            .count()
            >= 2
    }

    /// That of the rows under a `heading`, which has these `cells`.
    pub(super) fn under(heading: &[u8], cells: &Cells) -> Result<Self> {
        let mut places = [None; COLUMNS];
        for (place, name) in places.iter_mut().zip(names()) {
            *place = cells.place_of(name);
            require!(
                place.is_some() || OPTIONAL.contains(&name),
                "the history has no column `{name}`: give one that has all of its columns"
            );
        }
        Ok(Self {
            heading: Some(format!("{}\n", String::from_utf8_lossy(heading))),
            separator: cells.separator(),
            has_decimal_commas: false,
            places,
            count: cells.count(),
        })
    }

    /// That of the history called `name` that starts with `text`.
    pub(crate) fn of_start(text: &str, name: &str) -> Result<Self> {
        let mut cells = Cells::default();
        let whole_lines = text.rsplit_once(['\n', '\r']).unwrap_or_default().0;
        let mut lines = whole_lines
            .split(['\n', '\r'])
            .filter(|line| !line.is_empty());
        while let Some(line) = lines.next() {
            cells.split(line.as_bytes());
            if Self::is_heading(&cells) {
                let mut layout = Self::under(line.as_bytes(), &cells)
                    .map_err(|error| invalid!("{name}: {error}"))?;
                cells.split_at(lines.next().unwrap_or("").as_bytes(), layout.separator);
                layout.has_decimal_commas = cells
                    .iter()
                    .any(|it| it.contains(',') && number(it).is_some());
                return Ok(layout);
            }
        }
        Ok(Self::default())
    }

    /// What each part of the history starts with.
    pub(crate) fn heading(&self) -> &str {
        self.heading.as_deref().unwrap_or(HistoryRow::HEADING)
    }

    pub(crate) fn has_station(&self) -> bool {
        self.places[STATION].is_some()
    }

    /// The row at hand of `lines`, which has been split into `cells`.
    pub(super) fn read(
        &self,
        lines: &Lines<impl BufRead>,
        cells: &mut Cells,
    ) -> Result<HistoryRow, String> {
        if let Some(heading) = &self.heading {
            if cells.separator() != self.separator {
                cells.split_at(lines.untrimmed(), self.separator);
            }
            if !lines.is_whole && !is_whole_row(lines.untrimmed(), heading.trim_end().as_bytes()) {
                return Err(CUT.into());
            }
        }
        self.parse(cells)
    }

    pub(super) fn refuse_newer(&self, cells: &Cells) -> Result<()> {
        match self.places[0].and_then(|place| cells.get(place).parse().ok()) {
            Some(newer @ 2..100) if cells.count() >= COLUMNS - OPTIONAL.len() => Err(invalid!(
                "history format {newer} is newer than {VERSION}, which this idlehop reads; use a newer idlehop"
            )),
            _ => Ok(()),
        }
    }

    pub(super) fn parse(&self, cells: &Cells) -> Result<HistoryRow, String> {
        let [
            version,
            time,
            figures @ ..,
            advised,
            simulated,
            name,
            station,
            dbm_offset,
            threshold,
            samples,
        ] = self.places.map(|place| place.map(|place| cells.get(place)));
        let time = time.unwrap_or_default();
        let time = figure(time)
            .or_else(|fault| calendar::parse(time).ok_or_else(|| format!("{fault} at `time`")))?;
        let mut numbers = [0.0; 11];
        for ((number, cell), name) in numbers.iter_mut().zip(figures).zip(names().skip(2)) {
            *number =
                figure(cell.unwrap_or_default()).map_err(|fault| format!("{fault} at `{name}`"))?;
        }
        let [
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
        ] = numbers;
        let optional =
            |cell: Option<&str>| cell.filter(|it| !it.is_empty()).map(figure).transpose();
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
            is_advised: advised.map_or(Ok(false), flag)?,
            is_simulated: simulated.map_or(Ok(false), flag)?,
            name: cell_text(name.unwrap_or_default()).into(),
            station: cell_text(station.unwrap_or_default()).into(),
            samples: optional(samples)?.filter(|&count| count >= 1.0),
            threshold: optional(threshold)?.map(Dbfs),
            dbm_offset: optional(dbm_offset)?.map(Decibels),
        };
        let is_sound = version.map_or(Ok(VERSION.into()), figure)? == f64::from(VERSION)
            && (0.0..LATEST_S).contains(&row.end())
            && [time, heard_s, packet_rate, packet_s]
                .iter()
                .all(|&number| number >= 0.0)
            && [interval_s, width_hz].iter().all(|&number| number > 0.0)
            && [occupancy, clear_chance]
                .iter()
                .all(|share| (0.0..=1.0).contains(share))
            && [noise, mean, peak].iter().all(|level| level.abs() <= 300.0);
        is_sound.then_some(row).ok_or(OUT_OF_RANGE.into())
    }

    /// Appends `row` and its line end to `out`. Columns that the user has added stay empty.
    pub fn write(&self, row: &HistoryRow, out: &mut Vec<u8>) {
        let figures = [
            VERSION.to_string(),
            row.time.to_string(),
            row.interval_s.to_string(),
            row.band.center.0.to_string(),
            row.band.width.0.to_string(),
            format!("{:.3}", row.heard_s),
            format!("{:.4}", row.occupancy),
            format!("{:.3}", row.packet_rate),
            format!("{:.1}", row.noise.0),
            format!("{:.1}", row.mean.0),
            format!("{:.1}", row.peak.0),
            row.packet_s.to_string(),
            format!("{:.4}", row.clear_chance),
            u8::from(row.is_advised).to_string(),
            u8::from(row.is_simulated).to_string(),
        ];
        let has_commas = self.has_decimal_commas && self.separator != b',';
        let localised = |it: String| if has_commas { it.replace('.', ",") } else { it };
        let method = [
            row.dbm_offset.map(|offset| offset.0.to_string()),
            row.threshold.map(|level| format!("{:.1}", level.0)),
            row.samples.map(|count| count.to_string()),
        ];
        let (figures, method) = (
            figures.map(localised),
            method.map(|it| localised(it.unwrap_or_default())),
        );
        let texts = [&row.name, &row.station].map(|it| {
            if it.is_empty() {
                String::new()
            } else {
                text_cell(it)
            }
        });
        let mut cells = vec![String::new(); self.count];
        for (place, cell) in self
            .places
            .iter()
            .zip(figures.into_iter().chain(texts).chain(method))
        {
            if let Some(place) = *place {
                cells[place] = cell;
            }
        }
        out.extend(
            cells
                .join(&char::from(self.separator).to_string())
                .bytes()
                .chain(*b"\n"),
        );
    }
}

const CUT: &str = "is cut short";
const OUT_OF_RANGE: &str = "has a value out of range";

/// A spreadsheet may have turned a share into a percentage.
fn figure(cell: &str) -> Result<f64, &'static str> {
    let value = match cell.strip_suffix('%') {
        _ if cell.is_empty() => return Err(CUT),
        Some(percent) => number(percent.trim_end()).map(|percent| percent / 100.0),
        None => number(cell),
    };
    (value.filter(|value| value.abs() <= 1e12)).ok_or("holds something other than a number")
}

fn flag(cell: &str) -> Result<bool, &'static str> {
    match figure(cell) {
        Ok(value @ (0.0 | 1.0)) => Ok(value == 1.0),
        Ok(_) => Err(OUT_OF_RANGE),
        Err(fault) => cell.to_ascii_lowercase().parse().or(Err(fault)),
    }
}
