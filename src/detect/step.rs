//! Telling a change of gain from traffic: it moves the whole spectrum and keeps its shape.

use super::{energy::sum, layout::Layout, quiet::ideal_spread};

const SLICES: usize = 32;
/// A rise is taken for gain once it has held for so many windows. Until then it is a signal, which is the safe guess.
const PATIENCE: usize = 32;

/// Watches the whole capture. Ratios are of cube roots of power.
pub(super) struct StepWatch {
    slice_bins: usize,
    /// The relative deviation of a slice of noise.
    spread: f32,
    /// The rise that is being watched, and for how many windows it has held.
    rise: f32,
    held: usize,
}

impl StepWatch {
    pub fn new(layout: &Layout) -> Self {
        let slice_bins = (layout.bins / SLICES).max(2);
        Self { slice_bins, spread: ideal_spread(layout.samples_in(slice_bins)), rise: 1.0, held: 0 }
    }

    /// The ratio of `spectrum` to `quiet` that its lowest slices agree on, if they are many.
    pub fn common_ratio(&self, spectrum: &[f32], quiet: &[f32], gain: f32) -> Option<f32> {
        let mut ratios = [0.0; SLICES];
        let ratios = &mut ratios[..spectrum.len() / self.slice_bins];
        let slices = spectrum.chunks(self.slice_bins).zip(quiet.chunks(self.slice_bins));
        for (ratio, (now, before)) in ratios.iter_mut().zip(slices) {
            *ratio = (sum(now) / sum(before)).cbrt() / gain;
        }
        ratios.sort_unstable_by(f32::total_cmp);
        // Converter noise does not follow the gain, so a large step is never quite even.
        let lowest = ratios[1];
        let tolerance = 5.0 * self.spread + 0.3 * lowest.ln().abs();
        let agreeing = &ratios[..ratios.partition_point(|&ratio| ratio <= lowest * (1.0 + tolerance))];
        (4 * agreeing.len() >= ratios.len()).then(|| agreeing[agreeing.len() / 2]).filter(|ratio| ratio.is_normal())
    }

    /// Notes a window in which all of the capture was up by `ratio`. Returns the step once it has held.
    pub fn rose(&mut self, ratio: f32) -> Option<f32> {
        if (ratio / self.rise - 1.0).abs() > 0.06 + 1.5 * self.spread {
            self.held = 0;
        }
        self.held += 1;
        self.rise += (ratio - self.rise) / self.held as f32;
        (self.held == PATIENCE).then(|| {
            self.held = 0;
            self.rise
        })
    }

    /// Notes a window in which the old floor was seen.
    pub fn stayed(&mut self) {
        self.held = 0;
    }
}
