//! How the floor sinks towards the edges of each tuning, where the receiver's filter sets in.

use std::ops::Range;

use super::histogram::{Histogram, LOWER_QUARTILE, quantile};

/// A row of at least so many bins is cut into this many parts. The middle ones are taken to be
/// flat.
pub(super) const PARTS: usize = 16;
pub(super) const MIDDLE: Range<usize> = 4..12;
/// Their level is taken a little under their median, since some hold signals.
const MIDDLE_QUANTILE: f64 = 0.4;
/// A side sinks by between these. Less is chance, and more is the end of a signal that fills the
/// middle.
const DEPTHS_DB: Range<f64> = 1.0..20.0;
/// A filter goes on falling where a signal's shoulder levels out: this share of the depth lies in
/// the last three parts.
const LEAST_LATE_SHARE: f64 = 0.25;

#[derive(Default)]
pub(super) struct RollOff {
    /// Of each part's level against the middle of its row, over all tunings.
    parts: [Histogram; PARTS],
}

impl RollOff {
    /// Takes the levels of a row's parts.
    pub fn add(&mut self, parts_db: &[f64]) {
        if parts_db.len() != PARTS {
            return;
        }
        let mut middle: Vec<f64> = parts_db[MIDDLE]
            .iter()
            .copied()
            .filter(|level| level.is_finite())
            .collect();
        let Some(middle) = quantile(&mut middle, MIDDLE_QUANTILE) else {
            return;
        };
        for (part, level) in self
            .parts
            .iter_mut()
            .zip(parts_db)
            .filter(|(_, level)| level.is_finite())
        {
            part.add(level - middle);
        }
    }

    /// How far the floor of each part lies below the middle's, in dB. None if it is flat.
    pub fn losses_db(&self) -> Option<[f64; PARTS]> {
        let quiet: Vec<f64> = self
            .parts
            .iter()
            .map(|part| part.quantile(LOWER_QUARTILE))
            .collect::<Option<_>>()?;
        let middle = quantile(&mut quiet[MIDDLE].to_vec(), MIDDLE_QUANTILE)?;
        let loss = |part: usize| (middle - quiet[part]).max(0.0);
        let mut losses = [0.0; PARTS];
        for from_the_edge in [[0, 1, 2, 3], [15, 14, 13, 12]] {
            let depth = loss(from_the_edge[0]);
            if DEPTHS_DB.contains(&depth)
                && depth - loss(from_the_edge[2]) >= LEAST_LATE_SHARE * depth
            {
                from_the_edge
                    .iter()
                    .for_each(|&part| losses[part] = loss(part));
            }
        }
        losses.iter().any(|&loss| loss > 0.0).then_some(losses)
    }
}
