//! Looking for the preamble of a spread frame, which may lie far under the noise.
//!
//! It repeats every 16 chips and outlasts two blocks, so a block's spectrum shows it as a comb of lines.
//! First their powers are added up, at every carrier. Where that is high, their phases are matched to the
//! code's. Carriers are tried at every *step* of half a bin.

use std::{f64::consts::TAU, ops::RangeInclusive, sync::Arc};

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::{
    activity::{Activity, CELL_BINS},
    channelizer::{CHANNEL_BLOCK, Channelizer, conjugate_spectrum},
    search::{Candidate, OCCUPIED_REACH_BINS},
    symbols::best,
};
use crate::{format::HEAD_SPREAD, pulse, scrambler::rotations};

/// The lines to each side of the carrier that are used.
const SIDE_LINES: i64 = 7;
const LINES: usize = 2 * SIDE_LINES as usize + 1;
/// No line counts for more than so many times the power about it, so that a tone is no comb.
const LOUDEST_LINE: f32 = 16.0;
/// Noise gives lines of this mean power once in a hundred tries. The weakest frame that decodes gives 2.6.
const LEAST_LINE_POWER: f32 = 1.5;
/// The code is tried at so many times in its period.
const TIMES: usize = 2 * HEAD_SPREAD;
/// The squared correlation, over that of noise. The weakest frame that decodes has 27.
const LEAST_MATCH: f32 = 16.0;

pub(super) struct CombSearch {
    /// Each line's steps from the carrier, and what it is multiplied by.
    lines: [(i64, Complex32); LINES],
    /// The bins where a carrier may be.
    ranges: Vec<RangeInclusive<i64>>,
    to_times: Arc<dyn Fft<f32>>,
    /// Each step's power, about the range at hand.
    powers: Vec<f32>,
    sums: Vec<f32>,
}

impl CombSearch {
    /// Searches the carriers in `ranges` of bins, which do not overlap.
    pub(super) fn new(channelizer: &Channelizer, ranges: Vec<RangeInclusive<i64>>) -> Self {
        let chips_per_block = CHANNEL_BLOCK as f64 / channelizer.samples_per_symbol();
        let lines = std::array::from_fn(|index| {
            let frequency = (index as i64 - SIDE_LINES) as f64 / HEAD_SPREAD as f64;
            let code = &rotations(HEAD_SPREAD)[..HEAD_SPREAD];
            let weight = pulse::response(frequency) / ((HEAD_SPREAD * LINES) as f64).sqrt();
            (
                (2.0 * frequency * chips_per_block).round() as i64,
                conjugate_spectrum(code, 0.0, TAU * frequency) * weight as f32,
            )
        });
        Self {
            lines,
            ranges,
            to_times: FftPlanner::new().plan_fft_inverse(TIMES),
            powers: Vec::new(),
            sums: Vec::new(),
        }
    }

    /// The candidates in the present block. Each has the start of a period near the block's middle.
    pub(super) fn run(&mut self, channelizer: &Channelizer, activity: &Activity) -> Vec<Candidate> {
        let mut found = Vec::new();
        for index in 0..self.ranges.len() {
            let range = self.ranges[index].clone();
            self.sum_lines(&range, channelizer, activity);
            let steps = (2 * range.start()..).zip(&self.sums);
            let likely = steps.filter(|&(_, &sum)| sum > LEAST_LINE_POWER * LINES as f32);
            found.extend(likely.filter_map(|(step, _)| self.match_at(step, channelizer, activity)));
        }
        // A loud comb also matches a little at each of its lines.
        found.sort_by(|a, b| b.strength.total_cmp(&a.strength));
        let mut kept: Vec<Candidate> = Vec::new();
        for new in found {
            if (kept.iter()).all(|known| (known.bin - new.bin).abs() > OCCUPIED_REACH_BINS) {
                kept.push(new);
            }
        }
        kept
    }

    /// Puts in `sums` the power of the lines, for each step in a `range` of bins.
    fn sum_lines(
        &mut self,
        range: &RangeInclusive<i64>,
        channelizer: &Channelizer,
        activity: &Activity,
    ) {
        let reach = self.lines[LINES - 1].0 / 2 + 1;
        let first = (range.start() - reach).div_euclid(CELL_BINS) * CELL_BINS;
        self.powers.clear();
        for cell in (first..=range.end() + reach).step_by(CELL_BINS as usize) {
            let about = activity.power_at(cell) + f32::MIN_POSITIVE;
            push_powers(channelizer.bins_from(cell), about, &mut self.powers);
        }
        self.sums.clear();
        self.sums.resize(2 * range.clone().count(), 0.0);
        for (offset, _) in self.lines {
            add(
                &self.powers[(2 * (range.start() - first) + offset) as usize..],
                &mut self.sums,
            );
        }
    }

    fn match_at(
        &self,
        step: i64,
        channelizer: &Channelizer,
        activity: &Activity,
    ) -> Option<Candidate> {
        let mut matches = [Complex32::ZERO; TIMES];
        for (index, (offset, weight)) in self.lines.iter().enumerate() {
            let bin = (step + offset).div_euclid(2);
            let bins = channelizer.bins_from(bin);
            let value = if (step + offset) % 2 == 0 {
                bins[0]
            } else {
                between(bins[0], bins[1])
            };
            // This takes its phase at the block's middle.
            let sign = if bin % 2 == 0 { 1.0 } else { -1.0 };
            let scale = activity.power_at(bin) + value.norm_sqr() / LOUDEST_LINE;
            matches[index] = value * weight * sign / (scale + f32::MIN_POSITIVE).sqrt();
        }
        self.to_times
            .process_with_scratch(&mut matches, &mut [Complex32::ZERO; TIMES]);
        let (time, strength) = best(matches.iter().map(Complex32::norm_sqr).enumerate())?;
        let chips = (time * HEAD_SPREAD) as f64 / TIMES as f64;
        (strength > LEAST_MATCH).then(|| Candidate {
            block: channelizer.block(),
            bin: step.div_euclid(2),
            sample: (CHANNEL_BLOCK / 2) as f64 + chips * channelizer.samples_per_symbol(),
            spread: HEAD_SPREAD,
            strength,
        })
    }
}

/// What lies half way between two neighbouring bins, with as much noise as each.
#[inline]
fn between(lower: Complex32, upper: Complex32) -> Complex32 {
    (lower - upper) * std::f32::consts::FRAC_1_SQRT_2
}

/// Adds to `powers` that of each step in the cell that opens `bins`, over the power `about` it.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn push_powers(bins: &[Complex32], about: f32, powers: &mut Vec<f32>) {
    let bins = &bins[..=CELL_BINS as usize];
    let mut own = [0.0; 2 * CELL_BINS as usize];
    for index in 0..CELL_BINS as usize {
        own[2 * index] = bins[index].norm_sqr();
        own[2 * index + 1] = between(bins[index], bins[index + 1]).norm_sqr();
    }
    powers.extend(own.map(|power| power / (about + power * LOUDEST_LINE.recip())));
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn add(values: &[f32], sums: &mut [f32]) {
    sums.iter_mut()
        .zip(values)
        .for_each(|(sum, value)| *sum += value);
}
