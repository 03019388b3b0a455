//! The spectrum beside a radio's tunings.
//!
//! What shows at the same place in the capture wherever the radio is tuned is the receiver's own.
//! And a capture that stands above the spectrum on both sides is filled by a signal, however much
//! that looks like noise.

use idlehop_units::{Band, Hertz, error::Result};

use super::{
    Detector, Iq,
    energy::sum,
    kernel::Kernel,
    layout::BinLayout,
    periodogram::{Periodogram, WindowSpectrum},
    quiet::gaussian_spread,
    track::LevelsBeside,
};

/// The lowest of several views lies about this many deviations under their mean.
const CHANCE_DEVIATIONS: f32 = 1.5;

/// A view that was taken for another tuning serves up to this many times the usual reach.
const SHARED_REACH: f64 = 1.5;

#[doc(hidden)]
pub struct Surroundings {
    periodogram: Periodogram,
    window: WindowSpectrum,
    layout: BinLayout,
    views: Vec<SideView>,
}

/// One capture, at a frequency that has no channels of its own.
struct SideView {
    center: Hertz,
    /// Empty until it has been seen.
    spectrum: Vec<f32>,
}

impl Surroundings {
    /// How far to either side of a tuning its views may lie. It is twice the widest LTE carrier.
    pub const REACH: Hertz = Hertz(40e6);

    /// For views of `samples` at `centers`. Their resolution suits `channels` within `capture`.
    pub fn new(
        capture: Band,
        channels: &[Band],
        samples: usize,
        centers: &[Hertz],
    ) -> Result<Self> {
        let layout = BinLayout::new(capture, channels, samples)?;
        let unseen = |&center: &Hertz| SideView {
            center,
            spectrum: Vec::with_capacity(layout.bins),
        };
        Ok(Self {
            periodogram: Periodogram::new(layout.bins, samples, Kernel::fastest()),
            window: WindowSpectrum::new(layout.bins),
            views: centers.iter().map(unseen).collect(),
            layout,
        })
    }

    pub fn centers(&self) -> impl ExactSizeIterator<Item = Hertz> {
        self.views.iter().map(|view| view.center)
    }

    /// Takes the next samples of a view.
    pub fn push(&mut self, samples: Iq) {
        self.periodogram.push(samples);
    }

    /// Ends the samples of the view with this `number`. If some are missing, the one before it
    /// stays.
    pub fn finish(&mut self, number: usize) {
        self.periodogram.finish(&mut self.window);
        if self.window.fault.is_none() {
            self.views[number]
                .spectrum
                .clone_from(&self.window.spectrum);
        }
    }

    /// Tells `detector` what its bins hold at other tunings.
    pub fn inform(&self, detector: &mut Detector) {
        let capture = detector.capture;
        let finer = self.layout.bins as f32 / detector.spectrum().len() as f32;
        let gain = detector.floor.gain();
        for track in &mut detector.floor.tracks {
            let edge = |bin: usize| ((bin as f32 - 0.5) * finer + 0.5).round() as usize;
            let first = edge(track.bins.start).min(self.layout.bins - 1);
            let bins = first..edge(track.bins.end).clamp(first + 1, self.layout.bins);
            let scale = track.bins.len() as f32 * finer / bins.len() as f32;
            let allowance =
                1.0 + CHANCE_DEVIATIONS * gaussian_spread(self.layout.samples_in(bins.len()));
            let [below, above] = [-1.0, 1.0].map(|side| {
                let power = self.lowest_power(capture, side, &bins)?;
                Some(track.level(power * scale) * allowance / gain)
            });
            track.beside = below.zip(above).map(|(below, above)| LevelsBeside {
                own: below.min(above),
                both_sides: below.max(above),
            });
        }
        if detector.floor.is_fitted() {
            detector.floor.review_all();
        }
    }

    /// The least that `bins` hold in any view on one `side` of `capture`: -1 is below it, and 1
    /// above.
    fn lowest_power(&self, capture: Band, side: f64, bins: &std::ops::Range<usize>) -> Option<f32> {
        let distances = capture.width * 0.5..=Self::REACH * SHARED_REACH;
        self.views
            .iter()
            .filter(|view| !view.spectrum.is_empty())
            .filter(|view| distances.contains(&((view.center - capture.center) * side)))
            .map(|view| sum(&view.spectrum[bins.clone()]))
            .reduce(f32::min)
    }
}
