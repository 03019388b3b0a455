//! Looking for the preamble at every time, and at every frequency that a sender may be on.
//!
//! The *match* at a time and frequency is the normalised correlation there: the share of the power
//! that the preamble explains. So it needs no noise floor, and a strong signal of another kind
//! matches no better than noise does.

use std::{collections::BTreeSet, ops::RangeInclusive};

use num_complex::Complex32;

use super::channelizer::{Channelizer, HOP, MARGIN};
use crate::format::{PREAMBLE_SYMBOLS, SCRAMBLER};

/// Noise reaches this match once in a million tries. The weakest frame that decodes has 0.3 to
/// 0.45.
const LEAST_MATCH: f32 = 0.2;
/// Carriers are tried this far apart. Half way between two, the preamble loses 1.4 dB.
const CARRIER_STEP_BINS: i64 = 5;
/// Power changes slowly with the carrier, so it is measured only this far apart.
const POWER_STEP_BINS: i64 = 64;
/// A frame this near to another, half a symbol rate, would share most of its band.
const OCCUPIED_REACH_BINS: i64 = 256;
/// A block has room for only two frames on one carrier, each of which matches at about three
/// samples.
const MOST_CANDIDATES_ON_A_CARRIER: usize = 8;
/// A stretch with less than this share of its block's energy holds only what the filter has
/// smeared there. It counts as having this much, so that the smear cannot match.
const LEAST_ENERGY_SHARE: f32 = 1e-6;

/// Where a preamble seems to begin, in the present block.
#[derive(Debug, Clone, Copy)]
pub(super) struct Candidate {
    pub bin: i64,
    pub sample: usize,
    /// Its match.
    strength: f32,
}

pub(super) struct PreambleSearch {
    /// The preamble's matched filter, on time and half a sample late. Neighbouring carriers use
    /// them in turn, so that no frame is far from a try in both time and frequency.
    preambles: [Vec<Complex32>; 2],
    /// The bins that are tried, in rising order.
    carriers: Vec<i64>,
}

/// For each sample at which a preamble may begin, the squared correlation that a perfect match
/// would give with the energy there.
type PerfectMatch = [f32; HOP];

impl PreambleSearch {
    /// Searches the carriers in all of `ranges` of bins, once where they overlap.
    pub(super) fn new(
        channelizer: &Channelizer,
        ranges: impl Iterator<Item = RangeInclusive<i64>>,
    ) -> Self {
        let carriers: BTreeSet<i64> = ranges.flatten().map(nearest_tried_bin).collect();
        let preamble = &SCRAMBLER[..PREAMBLE_SYMBOLS];
        Self {
            preambles: [0.0, 0.5].map(|delay| channelizer.matched_to(preamble, delay)),
            carriers: carriers.into_iter().collect(),
        }
    }

    /// The candidates in the present block, the best first. Carriers near the `occupied` bins are
    /// left out.
    pub(super) fn run(&self, channelizer: &mut Channelizer, occupied: &[i64]) -> Vec<Candidate> {
        let carriers = self.carriers_away_from(occupied);
        let mut candidates = Vec::new();
        // One group's upper edge is usually the next one's lower edge, and is measured only once.
        let mut last_edge: Option<(i64, PerfectMatch)> = None;
        for group in carriers.chunk_by(|&a, &b| lower_power_bin(a) == lower_power_bin(b)) {
            let low = lower_power_bin(group[0]);
            let high = low + POWER_STEP_BINS;
            let below = match last_edge {
                Some((bin, measured)) if bin == low => measured,
                _ => perfect_match_at(channelizer, low),
            };
            let above = perfect_match_at(channelizer, high);
            last_edge = Some((high, above));
            // Beside a strong neighbour, the lower of the two would let the neighbour match.
            let perfect: PerfectMatch = std::array::from_fn(|index| below[index].max(above[index]));
            for &bin in group {
                let preamble = &self.preambles[(bin / CARRIER_STEP_BINS).rem_euclid(2) as usize];
                let correlation = &channelizer.correlate(bin, preamble)[MARGIN..][..HOP];
                if has_match(correlation, &perfect) {
                    candidates.extend(candidates_in(correlation, &perfect, bin));
                }
            }
        }
        candidates.sort_by(|a, b| b.strength.total_cmp(&a.strength));
        candidates
    }

    fn carriers_away_from(&self, occupied: &[i64]) -> Vec<i64> {
        let carriers = self.carriers.iter().copied();
        carriers
            .filter(|bin| {
                occupied
                    .iter()
                    .all(|other| (bin - other).abs() > OCCUPIED_REACH_BINS)
            })
            .collect()
    }
}

fn nearest_tried_bin(bin: i64) -> i64 {
    (bin + CARRIER_STEP_BINS / 2).div_euclid(CARRIER_STEP_BINS) * CARRIER_STEP_BINS
}

/// The nearest bin at or below `bin` at which power is measured.
fn lower_power_bin(bin: i64) -> i64 {
    bin.div_euclid(POWER_STEP_BINS) * POWER_STEP_BINS
}

fn perfect_match_at(channelizer: &mut Channelizer, bin: i64) -> PerfectMatch {
    let preamble_samples =
        (PREAMBLE_SYMBOLS as f64 * channelizer.samples_per_symbol()).round() as usize;
    let mut block_energy = 0.0;
    let samples = channelizer.extract_without_phase(bin).iter();
    let energy_up_to: Vec<f64> = samples
        .map(|sample| {
            block_energy += f64::from(sample.norm_sqr());
            block_energy
        })
        .collect();
    let least = block_energy as f32 * LEAST_ENERGY_SHARE + f32::MIN_POSITIVE;
    // N symbols of mean power P give a squared correlation of N² P.
    let scale = (PREAMBLE_SYMBOLS * PREAMBLE_SYMBOLS) as f32 / preamble_samples as f32;
    std::array::from_fn(|index| {
        let before = MARGIN + index - 1;
        let energy = (energy_up_to[before + preamble_samples] - energy_up_to[before]) as f32;
        energy.max(least) * scale
    })
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn has_match(correlation: &[Complex32], perfect: &PerfectMatch) -> bool {
    let pairs = correlation.iter().zip(perfect);
    // Unlike `any`, this does not stop at the first match, so the compiler can vectorise it.
    pairs.fold(false, |any, (sum, perfect)| {
        any | (sum.norm_sqr() > LEAST_MATCH * perfect)
    })
}

fn candidates_in(
    correlation: &[Complex32],
    perfect: &PerfectMatch,
    bin: i64,
) -> impl Iterator<Item = Candidate> {
    (0..HOP)
        .map(move |index| Candidate {
            bin,
            sample: MARGIN + index,
            strength: correlation[index].norm_sqr() / perfect[index],
        })
        .filter(|candidate| candidate.strength > LEAST_MATCH)
        .take(MOST_CANDIDATES_ON_A_CARRIER)
}
