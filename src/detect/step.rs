//! Telling a change of gain from traffic: it moves the whole spectrum and keeps its shape.

use std::ops::Range;

use super::{
    energy::sum,
    layout::Layout,
    quiet::{ideal_spread, root_ratio},
};

const SLICES: usize = 32;
/// A rise is taken for gain once it has held for so many windows. Until then it is a signal, which is the safe guess.
const PATIENCE: usize = 32;
/// The same for a level that has come and gone before, as traffic wider than the capture does.
const PATIENCE_WITH_TRAFFIC: usize = 1024;
/// A fall that lasts so many windows is no dropout.
const PATIENCE_WITH_FALLS: usize = 4;

/// Watches the whole capture. Ratios are of cube roots of power.
pub(super) struct StepWatch {
    slice_bins: usize,
    /// The relative deviation of a slice of noise.
    spread: f32,
    /// The change that is being watched, and for how many windows it has held.
    change: f32,
    held: usize,
    /// The last step that was taken, and the last rise that proved to be traffic.
    last_step: f32,
    traffic: Option<f32>,
    /// The windows so far, and those that reading ahead has shown to lie between two sightings of the same floor.
    windows: usize,
    steady: Range<usize>,
}

impl StepWatch {
    pub fn new(layout: &Layout) -> Self {
        let slice_bins = (layout.bins / SLICES).max(2);
        let spread = ideal_spread(layout.samples_in(slice_bins));
        Self {
            slice_bins,
            spread,
            change: 1.0,
            held: 0,
            last_step: 1.0,
            traffic: None,
            windows: 0,
            steady: 0..0,
        }
    }

    /// The ratio of `spectrum` to `noise` that its lowest slices agree on, if they are many.
    pub fn common_ratio(&self, spectrum: &[f32], noise: &[f32], gain: f32) -> Option<f32> {
        let mut ratios = [0.0; SLICES];
        let ratios = &mut ratios[..spectrum.len() / self.slice_bins];
        let slices = spectrum
            .chunks(self.slice_bins)
            .zip(noise.chunks(self.slice_bins));
        for (ratio, (now, before)) in ratios.iter_mut().zip(slices) {
            *ratio = (sum(now) / sum(before)).cbrt() / gain;
        }
        ratios.sort_unstable_by(f32::total_cmp);
        // Converter noise does not follow the gain, so a large step is never quite even.
        let lowest = ratios[1];
        let tolerance = 5.0 * self.spread + 0.15 * lowest.ln().abs();
        let agreeing =
            &ratios[..ratios.partition_point(|&ratio| ratio <= lowest * (1.0 + tolerance))];
        (4 * agreeing.len() >= ratios.len())
            .then(|| agreeing[agreeing.len() / 2])
            .filter(|ratio| ratio.is_normal())
    }

    /// Rules out a rise of gain in `windows`.
    pub fn foresee(&mut self, windows: Range<usize>) {
        self.steady = windows;
    }

    /// Takes each window: the ratio by which all of the capture has moved, if it has, and whether the old floor was
    /// seen. Returns a step once it is believed.
    pub fn watch(&mut self, moved: Option<f32>, floor_seen: bool) -> Option<f32> {
        self.windows = self.windows.saturating_add(1);
        if moved.is_none() && floor_seen {
            self.stayed();
        }
        self.moved(moved?)
    }

    fn moved(&mut self, ratio: f32) -> Option<f32> {
        if !self.alike(ratio, self.change) {
            self.held = 0;
        }
        self.held += 1;
        self.change += (ratio - self.change) / self.held as f32;
        let step =
            if ratio < 1.0 && self.last_step > 1.0 && self.alike(ratio, self.last_step.recip()) {
                self.traffic = Some(self.last_step);
                self.last_step.recip()
            } else {
                let patience = match self.traffic {
                    _ if ratio < 1.0 => PATIENCE_WITH_FALLS,
                    _ if self.steady.contains(&self.windows) => PATIENCE_WITH_TRAFFIC,
                    Some(traffic) if self.alike(self.change, traffic) => PATIENCE_WITH_TRAFFIC,
                    _ => PATIENCE,
                };
                (self.held >= patience).then_some(self.change)?
            };
        (self.held, self.last_step) = (0, step);
        Some(step)
    }

    fn stayed(&mut self) {
        // The windows around a small step of gain waver, so only a clear rise is remembered.
        if self.held > 1 && self.change > root_ratio(3.0) {
            self.traffic = Some(self.change);
        }
        self.held = 0;
    }

    fn alike(&self, a: f32, b: f32) -> bool {
        (a / b - 1.0).abs() <= 0.06 + 1.5 * self.spread
    }
}
