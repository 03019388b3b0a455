//! Looking for the preamble at every time, and at every frequency that a sender may be on.
//!
//! A place's *match* is the share of the power there that the preamble explains. So it needs no noise floor, and a
//! strong signal of another kind matches no better than noise does.

use std::{collections::BTreeSet, ops::RangeInclusive};

use num_complex::Complex32;

use super::spectrum::{HOP, MARGIN, Spectrum};
use crate::format::{PREAMBLE, SCRAMBLER};

/// Noise reaches this match once in a million tries. The weakest frame that decodes has 0.3 to 0.45.
const LEAST_MATCH: f32 = 0.2;
/// Carriers are tried this many bins apart. Half way between two, the preamble loses 1.4 dB.
const STEP: i64 = 5;
/// Power changes slowly with the carrier, so it is measured only this many bins apart.
const POWER_STEP: i64 = 64;
/// A frame this near to another, half a symbol rate, would share most of its band.
const TAKEN_REACH: i64 = 256;
/// A block has room for only two frames on one carrier, each of which matches at about three samples.
const MOST_FINDS_ON_A_CARRIER: usize = 8;
/// Below this share of its block's power, a stretch holds only what the filter has smeared.
const SMEAR: f32 = 1e-6;

/// Where a preamble seems to begin, in the present block.
#[derive(Debug, Clone, Copy)]
pub(super) struct Find {
    pub bin: i64,
    pub sample: usize,
    strength: f32,
}

pub(super) struct Search {
    /// Every other carrier is tried half a sample later, so that no frame is far from a try in both time and frequency.
    preambles: [Vec<Complex32>; 2],
    /// In order.
    carriers: Vec<i64>,
}

/// For each sample at which a preamble may begin, the squared correlation of a perfect match.
type Ceiling = [f32; HOP];

impl Search {
    /// Searches the carriers in all of `ranges`, once where they overlap.
    pub(super) fn new(
        spectrum: &Spectrum,
        ranges: impl Iterator<Item = RangeInclusive<i64>>,
    ) -> Self {
        let nearest_tried = |bin: i64| (bin + STEP / 2).div_euclid(STEP) * STEP;
        let carriers: BTreeSet<i64> = ranges.flatten().map(nearest_tried).collect();
        Self {
            preambles: [0.0, 0.5].map(|later| spectrum.matched_to(&SCRAMBLER[..PREAMBLE], later)),
            carriers: carriers.into_iter().collect(),
        }
    }

    /// The finds in the present block, the best first. Carriers near those that are `taken` are left out.
    pub(super) fn run(&self, spectrum: &mut Spectrum, taken: &[i64]) -> Vec<Find> {
        let is_open = |bin: &i64| taken.iter().all(|taken| (bin - taken).abs() > TAKEN_REACH);
        let open: Vec<i64> = self.carriers.iter().copied().filter(is_open).collect();
        let mut finds = Vec::new();
        let group_of = |bin: &i64| bin.div_euclid(POWER_STEP);
        let mut last: Option<(i64, Ceiling)> = None;
        for group in open.chunk_by(|a, b| group_of(a) == group_of(b)) {
            let low = group_of(&group[0]) * POWER_STEP;
            let below = match last {
                Some((bin, known)) if bin == low => known,
                _ => ceiling_at(spectrum, low),
            };
            let above = ceiling_at(spectrum, low + POWER_STEP);
            last = Some((low + POWER_STEP, above));
            // Beside a strong neighbour the lower of the two would let it match.
            let ceiling: Ceiling = std::array::from_fn(|index| below[index].max(above[index]));
            for &bin in group {
                let preamble = &self.preambles[(bin / STEP).rem_euclid(2) as usize];
                let correlation = &spectrum.correlate(bin, preamble)[MARGIN..][..HOP];
                if has_match(correlation, &ceiling) {
                    finds.extend(finds_in(correlation, &ceiling, bin));
                }
            }
        }
        finds.sort_by(|a, b| b.strength.total_cmp(&a.strength));
        finds
    }
}

fn ceiling_at(spectrum: &mut Spectrum, bin: i64) -> Ceiling {
    let window = (PREAMBLE as f64 * spectrum.samples_per_symbol()).round() as usize;
    let mut energy = 0.0;
    let mut add = |sample: &Complex32| {
        energy += f64::from(sample.norm_sqr());
        energy
    };
    let before: Vec<f64> = spectrum.filtered(bin).iter().map(&mut add).collect();
    let least = energy as f32 * SMEAR + f32::MIN_POSITIVE;
    let scale = (PREAMBLE * PREAMBLE) as f32 / window as f32;
    std::array::from_fn(|index| {
        let last_before = MARGIN + index - 1;
        ((before[last_before + window] - before[last_before]) as f32).max(least) * scale
    })
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn has_match(correlation: &[Complex32], ceiling: &Ceiling) -> bool {
    let pairs = correlation.iter().zip(ceiling);
    // It does not stop at the first, so that it vectorises.
    pairs.fold(false, |any, (sum, ceiling)| {
        any | (sum.norm_sqr() > LEAST_MATCH * ceiling)
    })
}

fn finds_in(correlation: &[Complex32], ceiling: &Ceiling, bin: i64) -> impl Iterator<Item = Find> {
    let find = move |index: usize| Find {
        bin,
        sample: MARGIN + index,
        strength: correlation[index].norm_sqr() / ceiling[index],
    };
    (0..HOP)
        .map(find)
        .filter(|find| find.strength > LEAST_MATCH)
        .take(MOST_FINDS_ON_A_CARRIER)
}
