//! Writing spectra as rtl_power's CSV.

use std::{
    io::{self, Write},
    time::SystemTime,
};

use crate::units::{Band, Dbfs, Span, Time};

/// Averages spectra over an interval, and writes a row for each capture that was seen in it.
pub(crate) struct PowerRows {
    interval: Span,
    /// When the first interval began, and the number of the one at hand.
    origin: Option<Time>,
    number: u64,
    rows: Vec<Row>,
}

struct Row {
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

    /// Takes the power per bin of `samples` that began at the Unix time `at`.
    pub(crate) fn add(
        &mut self,
        out: &mut impl Write,
        at: Time,
        capture: Band,
        power: &[f32],
        samples: u64,
    ) -> io::Result<()> {
        let number = (Time::ZERO + (at - *self.origin.get_or_insert(at))).slot(self.interval);
        if number != self.number {
            self.flush(out)?;
            self.number = number;
        }
        let index = self
            .rows
            .iter()
            .position(|row| row.capture == capture)
            .unwrap_or_else(|| {
                self.rows.push(Row {
                    capture,
                    sums: vec![0.0; power.len()],
                    spectra: 0,
                    samples: 0,
                });
                self.rows.len() - 1
            });
        let row = &mut self.rows[index];
        row.sums
            .iter_mut()
            .zip(power)
            .for_each(|(sum, &power)| *sum += f64::from(power));
        row.spectra += 1;
        row.samples += samples;
        Ok(())
    }

    /// Writes the interval at hand.
    pub(crate) fn flush(&mut self, out: &mut impl Write) -> io::Result<()> {
        let since_epoch =
            (self.origin.unwrap_or_default() - Time::ZERO) + self.interval * self.number as f64;
        let start = SystemTime::UNIX_EPOCH + since_epoch.duration();
        // Whole seconds as rtl_power has them, unless rows would then share a stamp.
        let stamp = match self.interval < Span::from_millis(1000) {
            true => humantime::format_rfc3339_micros(start),
            false => humantime::format_rfc3339_seconds(start),
        };
        let stamp = stamp.to_string().replace('T', ", ").replace('Z', "");
        self.rows
            .sort_by(|a, b| a.capture.center.0.total_cmp(&b.capture.center.0));
        for Row {
            capture,
            sums,
            spectra,
            samples,
        } in self.rows.drain(..)
        {
            let (low, high, step) = (
                capture.low().0,
                capture.high().0,
                capture.width.0 / sums.len() as f64,
            );
            write!(out, "{stamp}, {low:.0}, {high:.0}, {step:.2}, {samples}")?;
            sums.iter().try_for_each(|sum| {
                write!(out, ", {:.2}", Dbfs::from_power(sum / spectra as f64).0)
            })?;
            writeln!(out)?;
        }
        Ok(())
    }
}
