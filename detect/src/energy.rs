//! A channel's power in one window, and the part of it that only leaked in from other channels.

use std::ops::Range;

use super::periodogram::WindowSpectrum;

/// The most that a bin can put into the one 1, 2, 3… away: the Hann envelope, with room for chance.
const SPILL: [f32; 12] = [
    2.5, 0.5, 1e-2, 8e-4, 2e-4, 5e-5, 2e-5, 8e-6, 4e-6, 2e-6, 1e-6, 6e-7,
];
/// The same for a frame that is cut short, whose leakage falls only with the square of the
/// distance.
const CUT_SPILL: f32 = 2.0;

/// A bin leaks only with what it has beyond this many times the level of the channel's interior.
const STANDS_OUT: f32 = 3.0;
/// The chance that noise in a bin is taken for a strong neighbour.
const FALSE_NEIGHBOUR: f32 = 1e-5;
/// The tail of a bin's noise narrows with its independent samples to this power.
const TAIL_NARROWING: f32 = 0.7;
/// Noise in the ends of `n` bins stays under its mean × (1 + deviations ÷ √n + skew ÷ n).
const ENDS_DEVIATIONS: f32 = 6.0;
const ENDS_SKEW: f32 = 12.0;

/// Linear power over a channel.
#[derive(Clone, Copy, Default)]
#[doc(hidden)]
pub struct Energy {
    /// In the frames that lie wholly inside the window.
    pub inner: f32,
    /// The part of `inner` that stronger neighbours explain.
    pub leaked: f32,
    /// What the floor is learned from: `inner`, less the leakage if chance could not have feigned
    /// it.
    pub own: f32,
    /// From a burst at the window's very start or end, which the taper hides from `inner`.
    pub at_ends: f32,
}

impl Energy {
    pub fn of(window: &WindowSpectrum, bins: &Range<usize>) -> Self {
        let inner = sum(&window.spectrum[bins.clone()]);
        let leaked = leaked(&window.spectrum, bins);
        let is_sure = leaked > 0.0 && has_strong_neighbour(window, bins);
        Self {
            inner,
            leaked,
            own: if is_sure {
                (inner - leaked).max(0.0)
            } else {
                inner
            },
            at_ends: burst_at_ends(window, bins, inner),
        }
    }
}

/// In several lanes, which is both faster and more exact than in one.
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

/// The middle third of a channel, which no neighbour reaches.
fn interior(bins: &Range<usize>) -> Range<usize> {
    bins.start + bins.len() / 3..bins.end - bins.len() / 3
}

/// Whether a bin beside the channel outweighs its interior by more than noise would. In a short
/// window that is a lot.
fn has_strong_neighbour(window: &WindowSpectrum, bins: &Range<usize>) -> bool {
    let spectrum = &window.spectrum;
    let samples = interior(bins).len() as f32 * window.bin_samples;
    // The tail of Fisher's F for one sample against those, narrowed for the samples that a bin
    // really has.
    let by_chance = samples * (FALSE_NEIGHBOUR.powf(-samples.recip()) - 1.0)
        / window.bin_samples.powf(TAIL_NARROWING);
    let limit = mean(&spectrum[interior(bins)]) * by_chance;
    let beside = (1..=SPILL.len())
        .flat_map(|distance| [bins.start.wrapping_sub(distance), bins.end - 1 + distance]);
    beside
        .map(|bin| spectrum[bin & (spectrum.len() - 1)])
        .any(|power| power > limit)
}

/// Only the bins near a strong neighbour are discounted, so the rest of the channel keeps its
/// sensitivity.
fn leaked(spectrum: &[f32], bins: &Range<usize>) -> f32 {
    let channel = &spectrum[bins.clone()];
    let interior = mean(&spectrum[interior(bins)]);
    // As a rule nothing nearby stands out, and one look at a slice shows it.
    let nearby = spectrum.get(bins.start.wrapping_sub(SPILL.len())..bins.end + SPILL.len());
    if nearby.is_some_and(|nearby| {
        nearby
            .iter()
            .fold(true, |calm, &power| calm & (power <= STANDS_OUT * interior))
    }) {
        return 0.0;
    }
    leaked_over_edge(spectrum, channel.len(), interior, bins.start, -1)
        + leaked_over_edge(spectrum, channel.len(), interior, bins.end - 1, 1)
}

/// What leaks over one `edge` of a channel of `width` bins, whose interior has this mean level.
/// `outward` is -1 at its lower edge and 1 at its upper one.
fn leaked_over_edge(
    spectrum: &[f32],
    width: usize,
    interior: f32,
    edge: usize,
    outward: isize,
) -> f32 {
    // The spectrum is a circle, and its length a power of two.
    let at =
        |steps: isize| spectrum[edge.wrapping_add_signed(outward * steps) & (spectrum.len() - 1)];
    let outside = |distance: usize| at(distance as isize + 1) - STANDS_OUT * interior;
    let reach = SPILL.len().min(spectrum.len() - width);
    if (0..reach).all(|distance| outside(distance) <= 0.0) {
        return 0.0;
    }
    let mut leaked = 0.0;
    for inward in 0..(width / 2).min(SPILL.len()) {
        let shares = SPILL[inward..].iter().take(reach).enumerate();
        let most_spilt = shares
            .map(|(distance, share)| share * outside(distance))
            .fold(0.0, f32::max);
        leaked += (at(-(inward as isize)) - interior).clamp(0.0, most_spilt);
    }
    leaked
}

/// What the ends hold beyond anything that the rest of the window, or leakage, would put there.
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
