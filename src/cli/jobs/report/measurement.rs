//! How a history was measured, as ITU-R SM.2256 has a report state it.

use std::ops::Range;

use idlehop_core::{
    chart::html::{count, escape, percent, table},
    stored::HistoryRow,
    units::{Decibels, Hertz, Span},
};
use serde::Serialize;

use super::{
    ReportRequest,
    busy_hour::{BusyHour, BusyHourSearch},
    page::period_in_words,
};

/// Sums over a history's rows.
#[derive(Default)]
pub(super) struct MeasurementSums {
    station: String,
    period: Option<Range<f64>>,
    /// The lowest and the highest edge of a channel.
    edges: Option<[f64; 2]>,
    interval_s: f64,
    heard_s: f64,
    busy_s: f64,
    /// Of the rows that count their samples: those, their intervals, and their thresholds and noise by sample.
    samples: f64,
    sampled_s: f64,
    threshold_sum: f64,
    noise_sum: f64,
    /// The one that all rows have, or None if they differ.
    dbm_offset: Option<Option<Decibels>>,
    busy_hour: BusyHourSearch,
}

#[derive(Serialize)]
pub(super) struct Measurement {
    station: String,
    site: Option<String>,
    antenna: Option<String>,
    from: f64,
    to: f64,
    low_hz: Hertz,
    high_hz: Hertz,
    interval_s: f64,
    /// On the average channel. These are None where a history is too old to have them.
    samples: Option<u64>,
    revisit_s: Option<f64>,
    threshold_dbfs: Option<f64>,
    threshold_over_noise_db: Option<f64>,
    threshold_dbm: Option<f64>,
    pub dbm_offset: Option<Decibels>,
    /// Over all channels.
    occupancy: Option<f64>,
    busy_hour: Option<BusyHour>,
}

impl MeasurementSums {
    pub fn add(&mut self, row: &HistoryRow) {
        if self.period.is_none() {
            (self.station, self.dbm_offset) = (row.station.to_string(), Some(row.dbm_offset));
        }
        self.dbm_offset.take_if(|offset| *offset != row.dbm_offset);
        let period = self.period.get_or_insert(row.time..row.end());
        *period = period.start.min(row.time)..period.end.max(row.end());
        let own = [row.band.low().0, row.band.high().0];
        self.edges = Some(
            self.edges
                .map_or(own, |[low, high]| [low.min(own[0]), high.max(own[1])]),
        );
        self.interval_s = self.interval_s.max(row.interval_s);
        self.heard_s += row.heard_s;
        self.busy_s += row.heard_s * row.occupancy;
        self.busy_hour.add(row.time, row.heard_s, row.occupancy);
        if let Some((samples, threshold)) = row.samples.zip(row.threshold) {
            self.samples += samples;
            self.sampled_s += row.interval_s;
            self.threshold_sum += samples * threshold.0;
            self.noise_sum += samples * row.noise.0;
        }
    }

    /// For a history of so many `channels`.
    pub fn finish(&self, channels: usize, request: &ReportRequest) -> Measurement {
        let a_sample = |sum: f64| (self.samples > 0.0).then(|| sum / self.samples);
        let (period, [low, high]) = (
            self.period.clone().unwrap_or_default(),
            self.edges.unwrap_or_default(),
        );
        let dbm_offset = request.dbm_offset.or(self.dbm_offset.flatten());
        let threshold_dbfs = a_sample(self.threshold_sum);
        Measurement {
            station: self.station.clone(),
            site: request.site.clone(),
            antenna: request.antenna.clone(),
            from: period.start,
            to: period.end,
            low_hz: Hertz(low),
            high_hz: Hertz(high),
            interval_s: self.interval_s,
            samples: (self.samples > 0.0).then(|| self.samples as u64 / channels as u64),
            revisit_s: a_sample(self.sampled_s),
            threshold_dbfs,
            threshold_over_noise_db: a_sample(self.threshold_sum - self.noise_sum),
            threshold_dbm: threshold_dbfs
                .zip(dbm_offset)
                .map(|(level, offset)| level + offset.0),
            dbm_offset,
            occupancy: (self.heard_s > 0.0).then(|| self.busy_s / self.heard_s),
            busy_hour: self.busy_hour.found(),
        }
    }
}

impl Measurement {
    pub fn html(&self, request: &ReportRequest) -> String {
        const OLD: &str = "not in this history";
        let zone = &request.zone;
        let in_words = |period: Range<f64>| period_in_words(&period, zone, &zone.name(period.end));
        let given = |text: &Option<String>| text.as_deref().map_or("not given".into(), escape);
        let threshold =
            (self.threshold_dbfs.zip(self.threshold_over_noise_db)).map(|(dbfs, over)| {
                let level = self
                    .threshold_dbm
                    .map_or(format!("{dbfs:.1} dBFS"), |dbm| format!("{dbm:.1} dBm"));
                format!("{level} in a channel on average, {over:.1} dB over the noise")
            });
        let revisit = (self.revisit_s.zip(self.samples)).map(|(revisit_s, samples)| {
            let revisit = Span::from_secs((revisit_s * 1e4).round() / 1e4);
            format!(
                "{revisit} on average, for {} samples of a channel",
                count(samples)
            )
        });
        let busy_hour = self.busy_hour.map(|BusyHour { start, occupancy }| {
            format!(
                "{} in {}",
                percent(Some(occupancy)),
                in_words(start..start + 3600.0)
            )
        });
        let levels = match self.dbm_offset {
            Some(offset) => format!("in dBm, by the user's offset of {offset} from full scale"),
            None => "in dBFS, since no one offset to dBm was given".into(),
        };
        let rows = [
            ("Site", given(&self.site)),
            ("Antenna", given(&self.antenna)),
            ("Period", in_words(self.from..self.to)),
            ("Range", format!("{} to {}", self.low_hz, self.high_hz)),
            ("Levels", levels),
            ("Threshold", threshold.unwrap_or(OLD.into())),
            ("Revisit time", revisit.unwrap_or(OLD.into())),
            (
                "Integration time",
                Span::from_secs(self.interval_s).to_string(),
            ),
            ("Occupancy of the band", percent(self.occupancy)),
            (
                "Busy hour",
                busy_hour.unwrap_or("no whole hour was heard".into()),
            ),
        ];
        let rows = rows
            .into_iter()
            .map(|(name, value)| vec![name.into(), format!(r#"<div class="words">{value}</div>"#)]);
        table("Measurement", "after ITU-R SM.2256", &["", ""], rows)
    }
}
