//! Where in the capture a frame could be, so that the search for preambles can leave out the rest.
//!
//! **The model.** The spectrum is cut into *cells*, each with a usual power that is learned as it
//! goes. A frame that is not spread decodes only if it about doubles the power all across
//! its band. In doubt the usual power is put low, which costs work and loses nothing.

use std::ops::RangeInclusive;

use num_complex::Complex32;

use super::channelizer::Channelizer;

/// A sixteenth of the symbol rate. The power of noise in a cell varies by 18%.
pub(super) const CELL_BINS: i64 = 32;
/// A frame covers so many cells to each side of its carrier, and is flat over so many.
const COVERED_CELLS: i64 = 10;
const FLAT_CELLS: i64 = 6;
/// The shortest frame, at its weakest and shared between two blocks, lifts one of them to 1.44 times the
/// usual power. Noise is four deviations from this.
const LEAST_LIFT: f32 = 1.2;
/// Each quarter of its band has this share of that lift, or else this lift, which noise seldom gives.
const EVENNESS: f32 = 0.72;
const AMPLE_LIFT: f32 = 1.3;
/// A cell with up to so many times its usual power is taken for noise, and moves it by this share.
const MOST_NOISE: f32 = 1.6;
const LEARNING_RATE: f32 = 1.0 / 32.0;
/// One with more, or where a frame could be, raises it by this factor, which is 3 dB in 350 blocks.
const CREEP: f32 = 1.002;
/// One with less than this share disproves it. It then starts again from this share of what was found,
/// or of the quiet third of the capture if that is less.
const LEAST_NOISE: f32 = 1.0 / 3.0;
const FIRST_GUESS: f32 = 0.85;
/// No usual power counts for more than so many times that which a third of the capture is under. So a
/// frame is still seen beside an interferer that never pauses.
const MOST_USUAL: f32 = 4.0;
/// That is found anew after so many blocks.
const QUIET_PERIOD: i64 = 16;

pub(super) struct Activity {
    /// The mean power of each cell's bins in the present block, lowest first, and its usual one.
    powers: Vec<f32>,
    usual: Vec<f32>,
    /// Whether a frame could be on it in the present block.
    is_suspect: Vec<bool>,
    /// The power that a third of the capture is under.
    quiet: f32,
}

impl Activity {
    pub(super) fn new(channelizer: &Channelizer) -> Self {
        let cells = channelizer.size() / CELL_BINS as usize;
        Self {
            powers: vec![0.0; cells],
            usual: vec![0.0; cells],
            is_suspect: vec![false; cells],
            quiet: 0.0,
        }
    }

    /// Measures the present block.
    pub(super) fn measure(&mut self, channelizer: &Channelizer) {
        self.is_suspect.fill(false);
        let below = self.powers.len() / 2;
        let (low, high) = self.powers.split_at_mut(below);
        mean_powers(channelizer.bins_from(-CELL_BINS * below as i64), low);
        mean_powers(channelizer.bins_from(0), high);
    }

    /// The mean power of the bins in the cell that has `bin`.
    pub(super) fn power_at(&self, bin: i64) -> f32 {
        self.powers[self.cell(bin)]
    }

    /// Whether a frame could have its carrier at the edge of a cell that lies at `bin`. If so, its cells are
    /// not taken for noise, or one weak frame that was missed would hide the next.
    pub(super) fn suspects(&mut self, bin: i64) -> bool {
        const QUARTER: i64 = FLAT_CELLS / 2;
        let lift = |offset: i64| {
            let cell = self.cell(bin + offset * CELL_BINS);
            let (power, usual) = (
                self.powers[cell],
                self.usual[cell].min(MOST_USUAL * self.quiet),
            );
            // What has just been disproved may hide a frame.
            let usual = if power < usual * LEAST_NOISE {
                0.0
            } else {
                usual
            };
            power / (usual + f32::MIN_POSITIVE)
        };
        let quarters = [-2, -1, 0, 1].map(|quarter| {
            let cells = quarter * QUARTER..(quarter + 1) * QUARTER;
            cells.map(lift).sum::<f32>() / QUARTER as f32
        });
        let whole = quarters.iter().sum::<f32>() / 4.0;
        let least = AMPLE_LIFT.min(EVENNESS * whole);
        let is_lifted = whole > LEAST_LIFT && quarters.iter().all(|&quarter| quarter > least);
        if is_lifted {
            let covered = self.covered_by(bin);
            self.is_suspect[covered].fill(true);
        }
        is_lifted
    }

    /// Learns from the present `block`, in which frames are on these `carriers`. At most half of their
    /// power is usual.
    pub(super) fn learn(&mut self, block: i64, carriers: &[i64]) {
        if block % QUIET_PERIOD == 1 {
            let (mut sorted, third) = (self.powers.clone(), self.powers.len() / 3);
            self.quiet = *sorted.select_nth_unstable_by(third, f32::total_cmp).1;
        }
        for covered in Vec::from_iter(carriers.iter().map(|&bin| self.covered_by(bin))) {
            for cell in covered {
                self.powers[cell] = self.usual[cell].min(self.powers[cell] / 2.0);
                self.is_suspect[cell] = false;
            }
        }
        for ((usual, &power), &is_suspect) in self
            .usual
            .iter_mut()
            .zip(&self.powers)
            .zip(&self.is_suspect)
        {
            *usual = match *usual {
                usual if usual == 0.0 || power < usual * LEAST_NOISE => {
                    power.min(self.quiet) * FIRST_GUESS
                }
                usual if is_suspect || power > usual * MOST_NOISE => usual * CREEP,
                usual => usual + (power - usual) * LEARNING_RATE,
            };
        }
    }

    fn covered_by(&self, carrier: i64) -> RangeInclusive<usize> {
        let reach = COVERED_CELLS * CELL_BINS;
        self.cell(carrier - reach)..=self.cell(carrier + reach)
    }

    fn cell(&self, bin: i64) -> usize {
        let count = self.powers.len() as i64;
        (bin.div_euclid(CELL_BINS) + count / 2).clamp(0, count - 1) as usize
    }
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn mean_powers(bins: &[Complex32], powers: &mut [f32]) {
    for (power, cell) in (powers.iter_mut()).zip(bins.as_chunks::<{ CELL_BINS as usize }>().0) {
        let mut lanes = [Complex32::ZERO; 4];
        for (index, bin) in cell.iter().enumerate() {
            lanes[index % 4] += Complex32::new(bin.re * bin.re, bin.im * bin.im);
        }
        let sum = (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
        *power = (sum.re + sum.im) / CELL_BINS as f32;
    }
}
