//! The live page's frequency axis: every channel, with the empty spectrum between distant ones cut
//! out.

use std::ops::Range;

use serde::Serialize;

use crate::units::{Band, Dbfs, Hertz};

pub(super) const COLUMNS: usize = 512;
/// Channels with more than this many widths between them go into separate stretches.
const WIDEST_GAP: f64 = 8.0;

#[derive(Serialize)]
pub(super) struct FrequencyAxis {
    /// Laid side by side, lowest first, they fill the axis.
    stretches: Vec<Band>,
    /// Levels are powers within this width, so that they compare with a channel's threshold.
    channel_width: Hertz,
    #[serde(skip)]
    columns: Vec<Hertz>,
    #[serde(skip)]
    column_width: Hertz,
}

impl FrequencyAxis {
    pub fn new(channels: &[Band]) -> Self {
        let mut sorted = channels.to_vec();
        sorted.sort_by(|a, b| a.center.0.total_cmp(&b.center.0));
        let stretches: Vec<Band> = sorted
            .chunk_by(|a, b| b.low() - a.high() <= a.width * WIDEST_GAP)
            .map(|near| (near[0], near[near.len() - 1]))
            .map(|(first, last)| {
                Band::between(
                    first.low() - first.width * 0.5,
                    last.high() + last.width * 0.5,
                )
            })
            .collect();
        let column_width =
            Hertz(stretches.iter().map(|stretch| stretch.width.0).sum::<f64>() / COLUMNS as f64);
        let mut columns = Vec::new();
        let mut start = Hertz(0.0);
        for stretch in &stretches {
            let offsets =
                (columns.len()..COLUMNS).map(|column| column_width * (column as f64 + 0.5) - start);
            columns.extend(
                offsets
                    .take_while(|&offset| offset < stretch.width)
                    .map(|offset| stretch.low() + offset),
            );
            start = start + stretch.width;
        }
        Self {
            stretches,
            channel_width: sorted.first().map_or(Hertz(1.0), |first| first.width),
            columns,
            column_width,
        }
    }

    /// Writes the levels of the columns that `capture` covers, in dBFS, and returns which they are.
    pub fn paint(&self, capture: Band, spectrum: &[f32], levels: &mut [f32]) -> Range<usize> {
        let below = |edge: Hertz| self.columns.partition_point(|&center| center < edge);
        let covered = below(capture.low())..below(capture.high());
        let bin_width = capture.width * (1.0 / spectrum.len() as f64);
        // The first bin is centred on the capture's lower edge.
        let bin = |frequency: Hertz| {
            (((frequency - capture.low()) / bin_width).round() as usize).min(spectrum.len() - 1)
        };
        for column in covered.clone() {
            let span = Band::new(self.columns[column], self.column_width);
            let first = bin(span.low());
            let bins = &spectrum[first..bin(span.high()).max(first + 1)];
            let mean = f64::from(bins.iter().sum::<f32>()) / bins.len() as f64;
            levels[column] = Dbfs::from_power(mean * (self.channel_width / bin_width)).0 as f32;
        }
        covered
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flat_noise_stands_at_its_power_in_a_channel_and_only_in_its_own_stretch() {
        let axis = FrequencyAxis::new(
            &[868e6, 433e6].map(|center| Band::new(Hertz(center), Hertz(200e3))),
        );
        for bins in [16, 1024, 65_536] {
            let mut levels = [f32::NAN; COLUMNS];
            let capture = Band::new(Hertz(868.5e6), Hertz(2e6));
            let covered = axis.paint(capture, &vec![1e-3 / bins as f32; bins], &mut levels);
            assert_eq!(covered, COLUMNS / 2..COLUMNS);
            assert!(
                levels[covered]
                    .iter()
                    .all(|level| (level + 40.0).abs() < 0.01)
            );
        }
    }
}
