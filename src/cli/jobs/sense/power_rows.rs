//! Writing spectra as rtl_power's CSV.

use std::{fmt::Write, time::SystemTime};

use idlehop_core::{
    calendar,
    units::{Band, Dbfs, Span, Time},
};

/// Averages spectra over an interval, and gives a row for each capture that was seen in it.
pub(crate) struct PowerRows {
    interval: Span,
    /// When the first interval began, and the number of the one at hand.
    origin: Option<Time>,
    number: u64,
    rows: Vec<PowerRow>,
}

struct PowerRow {
    capture: Band,
    sums: Vec<f64>,
    spectra: u64,
    samples: u64,
}

impl PowerRows {
    pub(crate) fn new(interval: Span) -> Self {
        Self {
            interval,
            origin: None,
            number: 0,
            rows: Vec::new(),
        }
    }

    /// Whether `text` starts as these rows do.
    pub(crate) fn starts(text: &str) -> bool {
        let fields: Vec<&str> = text.splitn(7, ", ").take(6).collect();
        let are_numbers = |fields: &[&str]| fields.iter().all(|field| field.parse::<f64>().is_ok());
        fields.len() == 6
            && calendar::parse(&fields[..2].join(" ")).is_some()
            && are_numbers(&fields[2..])
    }

    /// Moves to the interval that holds the Unix time `at`. If that ends another, this gives its
    /// rows.
    pub(crate) fn move_to(&mut self, at: Time) -> Option<String> {
        let number = (Time::ZERO + (at - *self.origin.get_or_insert(at))).slot(self.interval);
        let ended = (number != self.number).then(|| self.end()).flatten();
        self.number = number;
        ended
    }

    /// Takes the power per bin of so many `samples`.
    pub(crate) fn add(&mut self, capture: Band, power: &[f32], samples: u64) {
        let index = self
            .rows
            .partition_point(|row| row.capture.center < capture.center);
        if self
            .rows
            .get(index)
            .is_none_or(|row| row.capture != capture)
        {
            let row = PowerRow {
                capture,
                sums: vec![0.0; power.len()],
                spectra: 0,
                samples: 0,
            };
            self.rows.insert(index, row);
        }
        let row = &mut self.rows[index];
        for (sum, &power) in row.sums.iter_mut().zip(power) {
            *sum += f64::from(power);
        }
        row.spectra += 1;
        row.samples += samples;
    }

    /// Ends the interval at hand, and gives its rows if it has any.
    pub(crate) fn end(&mut self) -> Option<String> {
        let stamp = self.stamp();
        let mut text = String::new();
        for row in self.rows.drain(..) {
            let [low, high] = [row.capture.low().0, row.capture.high().0];
            let step = row.capture.width.0 / row.sums.len() as f64;
            text += &format!("{stamp}, {low:.0}, {high:.0}, {step:.2}, {}", row.samples);
            for sum in row.sums {
                // Writing to memory cannot fail.
                let _ = write!(
                    text,
                    ", {:.2}",
                    Dbfs::from_power(sum / row.spectra as f64).0
                );
            }
            text.push('\n');
        }
        (!text.is_empty()).then_some(text)
    }

    /// Whole seconds as rtl_power has them, unless rows would then share a stamp.
    fn stamp(&self) -> String {
        let since_epoch =
            (self.origin.unwrap_or_default() - Time::ZERO) + self.interval * self.number as f64;
        let start = SystemTime::UNIX_EPOCH + since_epoch.duration();
        let stamp = if self.interval < Span::from_millis(1000) {
            humantime::format_rfc3339_micros(start)
        } else {
            humantime::format_rfc3339_seconds(start)
        };
        stamp.to_string().replace('T', ", ").replace('Z', "")
    }
}
