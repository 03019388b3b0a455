//! A channel's power, and the part of it that only leaked in from its neighbours.
//!
//! The taper spills each signal into the bins beside it. A bin of the channel is forgiven what a
//! neighbour could spill there that ends at the channel's edge, and no more. The spill falls so
//! steeply that one which reaches a bin further in shows at once.

use std::ops::Range;

use super::WindowSpectrum;
use crate::units::Band;

/// The most that a signal spills into a bin 0, 1, 2… bins from its edge, as a share of its own
/// bins: the Hann envelope, with room for chance.
const SPILL: [f32; 12] = [
    2.5, 0.25, 5e-3, 5e-4, 2e-4, 5e-5, 2e-5, 8e-6, 4e-6, 2e-6, 1e-6, 6e-7,
];
/// The same for a frame that is cut short, whose leakage falls only with the square of the
/// distance.
const CUT_SPILL: f32 = 2.0;
/// In a channel of fewer bins than this, a neighbour that covers a tenth of it would look much like
/// one that ends at its edge. So the edge is taken to lie further out: by this share of the bins
/// that it lacks, but no more than that share of its width.
pub(super) const SHARP_BINS: f64 = 12.0;
const BERTH: f64 = 0.25;
/// With fewer bins or frames than these the two cannot be told apart at all, and nothing is forgiven.
const FEWEST_BINS: usize = 3;
const FEWEST_FRAMES: usize = 5;
/// A channel's width is rounded up to a whole bin only if it fills this share of it.
const LEAST_BIN_SHARE: f64 = 0.75;

/// A bin leaks only with what it has beyond this many times the level of the channel's interior.
const STANDS_OUT: f32 = 3.0;
/// A bin that is forgiven keeps this share of that level. With all of it, the interior's own scatter
/// would count twice.
const KEPT_SHARE: f32 = 0.8;
/// Noise in the ends of `n` bins stays under its mean × (1 + deviations ÷ √n + skew ÷ n).
const ENDS_DEVIATIONS: f32 = 6.0;
const ENDS_SKEW: f32 = 12.0;

/// Where a channel lies in a spectrum.
#[derive(Clone)]
pub(crate) struct ChannelBins {
    range: Range<usize>,
    /// Its share of the spectrum.
    pub share: f32,
    /// How far its lowest and its highest bin lie inside its edges.
    depths: [f32; 2],
    forgives: bool,
}

impl ChannelBins {
    /// Those of `channel`, where `capture` has so many `bins`, and a window so many `frames`.
    pub fn new(channel: Band, capture: Band, bins: usize, frames: usize) -> Self {
        let width = channel.width / capture.width * bins as f64;
        let count = ((width + (1.0 - LEAST_BIN_SHARE)) as usize).clamp(1, bins);
        let middle = ((channel.center - capture.center) / capture.width + 0.5) * bins as f64;
        let start = ((middle - (count - 1) as f64 / 2.0).round() as usize).min(bins - count);
        let reach = width / 2.0 + BERTH * (SHARP_BINS - width).clamp(0.0, width);
        let depths = [middle - start as f64, (start + count - 1) as f64 - middle];
        Self {
            range: start..start + count,
            forgives: count >= FEWEST_BINS && frames >= FEWEST_FRAMES,
            share: count as f32 / bins as f32,
            depths: depths.map(|from_middle| (reach - from_middle).max(0.0) as f32),
        }
    }

    pub fn range(&self) -> Range<usize> {
        self.range.clone()
    }

    pub fn power(&self, spectrum: &[f32]) -> f32 {
        sum(&spectrum[self.range()])
    }

    /// The part of its power that stronger neighbours explain. Only the bins near one are
    /// discounted, so the rest of the channel keeps its sensitivity.
    pub fn leaked(&self, spectrum: &[f32]) -> f32 {
        if !self.forgives {
            return 0.0;
        }
        let Range { start, end } = self.range;
        let interior = mean(&spectrum[self.interior()]);
        // As a rule nothing nearby stands out, and one look at a slice shows it.
        let is_calm = |calm: bool, &power: &f32| calm & (power <= STANDS_OUT * interior);
        let nearby = spectrum.get(start.wrapping_sub(SPILL.len())..end + SPILL.len());
        if nearby.is_some_and(|nearby| nearby.iter().fold(true, is_calm)) {
            return 0.0;
        }
        let edges = [(start, -1), (end - 1, 1)].into_iter().zip(self.depths);
        let leaked_over = |((edge, outward), depth): ((usize, isize), f32)| {
            // The spectrum is a circle, and its length a power of two.
            let at = |steps: isize| {
                spectrum[edge.wrapping_add_signed(outward * steps) & (spectrum.len() - 1)]
            };
            self.leaked_over_edge(at, spectrum.len(), interior, depth)
        };
        edges.map(leaked_over).sum()
    }

    /// `at` gives the power so many steps outward from the bin at this `depth` inside one edge.
    fn leaked_over_edge(
        &self,
        at: impl Fn(isize) -> f32,
        bins: usize,
        interior: f32,
        depth: f32,
    ) -> f32 {
        let width = self.range.len();
        let outside = |distance: usize| at(distance as isize + 1) - STANDS_OUT * interior;
        let reach = SPILL.len().min(bins - width);
        if (0..reach).all(|distance| outside(distance) <= 0.0) {
            return 0.0;
        }
        let mut leaked = 0.0;
        for inward in 0..(width / 2).min(SPILL.len()) {
            let from_edge = spill_at(depth + inward as f32);
            let shares = SPILL[inward..].iter().take(reach).enumerate();
            let most_spilt = shares
                .map(|(distance, share)| share.min(from_edge) * outside(distance))
                .fold(0.0, f32::max);
            leaked += (at(-(inward as isize)) - KEPT_SHARE * interior).clamp(0.0, most_spilt);
        }
        leaked
    }

    /// The middle third, which no neighbour reaches.
    fn interior(&self) -> Range<usize> {
        let third = self.range.len() / 3;
        self.range.start + third..self.range.end - third
    }
}

/// [`SPILL`] between its whole bins.
fn spill_at(distance: f32) -> f32 {
    let nearer = (distance as usize).min(SPILL.len() - 2);
    SPILL[nearer] * (SPILL[nearer + 1] / SPILL[nearer]).powf(distance - nearer as f32)
}

/// Linear power over a channel in one window.
#[derive(Clone, Copy, Default)]
pub(crate) struct Energy {
    pub power: f32,
    /// The part of that which stronger neighbours explain.
    pub leaked: f32,
    /// What the floor is learned from. It lacks the leakage and the window's ends.
    pub own: f32,
}

impl Energy {
    pub fn of(window: &WindowSpectrum, channel: &ChannelBins) -> Self {
        let inner = channel.power(&window.spectrum);
        let leaked = channel.leaked(&window.spectrum);
        Self {
            power: inner + burst_at_ends(window, &channel.range, inner),
            leaked,
            own: (inner - leaked).max(0.0),
        }
    }
}

/// In several lanes, which is both faster and more exact than in one.
#[inline]
pub(crate) fn sum(values: &[f32]) -> f32 {
    let (chunks, rest) = values.as_chunks::<4>();
    let lanes = chunks.iter().fold([0.0; 4], |lanes, chunk| {
        std::array::from_fn(|lane| lanes[lane] + chunk[lane])
    });
    lanes.iter().chain(rest).sum()
}

pub(crate) fn mean(values: &[f32]) -> f32 {
    sum(values) / values.len() as f32
}

/// A burst at the window's very start or end, which the taper hides from the `inner` frames: what the
/// ends hold beyond anything that the rest of the window, or leakage, would put there.
fn burst_at_ends(window: &WindowSpectrum, bins: &Range<usize>, inner: f32) -> f32 {
    let ends = &window.ends;
    let width = bins.len();
    let power = sum(&ends[bins.clone()]) / 2.0;
    let chance = 1.0 + ENDS_DEVIATIONS / (width as f32).sqrt() + ENDS_SKEW / width as f32;
    let mut excess = power - chance * inner * window.ends_share;
    // Other bins are taken an octave of distance at a time, on both sides of the circle.
    let farthest = (ends.len() - width) / 2;
    let mut near = 1;
    while excess > 0.0 && near <= farthest {
        let count = near.min(farthest + 1 - near);
        let share = CUT_SPILL * (1.0 / near as f32 - 1.0 / (near + width) as f32);
        for start in [
            bins.end - 1 + near,
            bins.start + ends.len() + 1 - near - count,
        ] {
            let (before, after) = ends.split_at(start % ends.len());
            let unwrapped = count.min(after.len());
            let outside = (sum(&after[..unwrapped]) + sum(&before[..count - unwrapped])) / 2.0;
            excess -= share * (outside - power * count as f32 / width as f32).max(0.0);
        }
        near *= 2;
    }
    excess.max(0.0)
}
