//! The spectrum beside a radio's tunings.
//!
//! What shows at the same place in the capture wherever the radio is tuned is the receiver's own. And a capture that
//! stands above the spectrum on both sides is filled by a signal, however much that looks like noise.

use super::{
    Detector, Iq,
    energy::sum,
    kernel::Kernel,
    layout::Layout,
    periodogram::{Periodogram, Window},
    quiet::ideal_spread,
    track::Beside,
};
use crate::{
    Result,
    units::{Band, Hertz},
};

/// The lowest of several views lies about this many deviations under their mean.
const CHANCE: f32 = 1.5;

pub(crate) struct Surroundings {
    periodogram: Periodogram,
    window: Window,
    layout: Layout,
    views: Vec<View>,
}

/// One capture, at a frequency that has no channels of its own.
struct View {
    center: Hertz,
    /// Empty until it has been seen.
    spectrum: Vec<f32>,
}

impl Surroundings {
    /// How far to either side of a tuning its views may lie. It is twice the widest LTE carrier.
    pub(crate) const REACH: Hertz = Hertz(40e6);

    /// For views of `samples` at `centers`. Their resolution suits `channels` within `capture`.
    pub(crate) fn new(
        capture: Band,
        channels: &[Band],
        samples: usize,
        centers: &[Hertz],
    ) -> Result<Self> {
        let layout = Layout::new(capture, channels, samples)?;
        let unseen = |&center: &Hertz| View {
            center,
            spectrum: Vec::with_capacity(layout.bins),
        };
        Ok(Self {
            periodogram: Periodogram::new(layout.bins, samples, Kernel::fastest()),
            window: Window::new(layout.bins),
            views: centers.iter().map(unseen).collect(),
            layout,
        })
    }

    pub(crate) fn centers(&self) -> impl ExactSizeIterator<Item = Hertz> {
        self.views.iter().map(|view| view.center)
    }

    /// Takes the next samples of a view.
    pub(crate) fn push(&mut self, samples: Iq) {
        self.periodogram.push(samples);
    }

    /// Ends the samples of the view with this `number`. If some are missing, the one before it stays.
    pub(crate) fn finish(&mut self, number: usize) {
        self.periodogram.finish(&mut self.window);
        if self.window.fault.is_none() {
            self.views[number]
                .spectrum
                .clone_from(&self.window.spectrum);
        }
    }

    /// Tells `detector` what its bins hold at other tunings.
    pub(crate) fn inform(&self, detector: &mut Detector) {
        let capture = detector.capture;
        let finer = self.layout.bins as f32 / detector.spectrum().len() as f32;
        let gain = detector.floor.gain();
        for track in &mut detector.floor.tracks {
            let edge = |bin: usize| ((bin as f32 - 0.5) * finer + 0.5).round() as usize;
            let first = edge(track.bins.start).min(self.layout.bins - 1);
            let bins = first..edge(track.bins.end).clamp(first + 1, self.layout.bins);
            let scale = track.bins.len() as f32 * finer / bins.len() as f32;
            let luck = 1.0 + CHANCE * ideal_spread(self.layout.samples_in(bins.len()));
            let lowest_on = |side: f64| {
                let is_there = |view: &&View| {
                    let distance = (view.center - capture.center) * side;
                    !view.spectrum.is_empty()
                        && distance >= capture.width * 0.5
                        && distance <= Self::REACH * 1.5
                };
                let powers = self
                    .views
                    .iter()
                    .filter(is_there)
                    .map(|view| sum(&view.spectrum[bins.clone()]));
                Some(track.level(powers.reduce(f32::min)? * scale) * luck / gain)
            };
            track.beside = lowest_on(-1.0)
                .zip(lowest_on(1.0))
                .map(|(below, above)| Beside {
                    own: below.min(above),
                    both_sides: below.max(above),
                });
        }
        if detector.floor.is_fitted() {
            detector.floor.review_all();
        }
    }
}
