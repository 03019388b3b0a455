//! Side scans: tuning beside the channels, to learn what the receiver hears where their signals are
//! not.

use crate::{
    Result,
    detect::{Detector, Surroundings},
    radio::{CHUNK_SAMPLES, Fault, Radio, Reader, Tuning},
    units::{Band, Hertz, Span, Time},
};

/// A view lasts this many periods of the narrowest channel's width, within these times.
const VIEW_PERIODS: usize = 1000;
const SHORTEST_VIEW: Span = Span::from_millis(2);
const LONGEST_VIEW: Span = Span::from_millis(10);
/// Views lie at halving distances from a tuning, down to this share of the sample rate.
const NEAREST: f64 = 0.6;
/// A view serves every tuning that wants one within this share of its distance.
const SHARED_WITHIN: f64 = 0.15;
/// The views at the start take no longer than this. Those that are left are taken first later.
const FIRST_ROUND: Span = Span::from_millis(3000);
/// After that, one view is taken again this often.
const INTERVAL: Span = Span::from_millis(60_000);
/// The fewest periods of a channel's width that a view lasts, if a window has as many.
const FEWEST_VIEW_PERIODS: usize = 64;

pub struct SideScanner {
    surroundings: Surroundings,
    reader: Reader,
    samples: usize,
    next_view: usize,
    last_scanned: Time,
}

impl SideScanner {
    /// For `tunings` of `channels`. None for a recording, which cannot be tuned.
    pub fn new(
        radio: &dyn Radio,
        tunings: &[Tuning],
        channels: &[Band],
        window: usize,
    ) -> Result<Option<Self>> {
        let profile = radio.profile();
        if profile.is_recording() {
            return Ok(None);
        }

        let mut centers = view_centers(tunings);
        centers.retain(|&center| center > profile.rate() && profile.can_tune(center));
        let first = &tunings[0];
        let in_view: Vec<Band> = first
            .channels
            .iter()
            .map(|&channel| channels[channel])
            .collect();
        let length =
            Span::of_samples(VIEW_PERIODS, in_view[0].width).clamp(SHORTEST_VIEW, LONGEST_VIEW);
        // A window is known to be long enough for these channels, and a longer view gains nothing.
        let fewest =
            Span::of_samples(FEWEST_VIEW_PERIODS, in_view[0].width).samples(profile.rate());
        let samples = length.samples(profile.rate()).max(window.min(fewest));
        Ok(Some(Self {
            surroundings: Surroundings::new(first.capture, &in_view, samples, &centers)?,
            reader: Reader::new(CHUNK_SAMPLES.min(samples)),
            samples,
            next_view: 0,
            last_scanned: radio.now(),
        }))
    }

    /// Takes the first round of views, and tells `detectors`. The radio is left at another tuning.
    pub fn scan_sides(&mut self, radio: &mut dyn Radio, detectors: &mut [Detector]) {
        let began = radio.now();
        let views = self.surroundings.centers().len();
        for _ in 0..views {
            self.take_view(radio);
            if radio.now() - began > FIRST_ROUND {
                break;
            }
        }
        self.inform(detectors);
    }

    /// Whether it is time to take a view again.
    pub fn is_due(&self, now: Time) -> bool {
        (now - self.last_scanned).abs() >= INTERVAL && self.surroundings.centers().len() > 0
    }

    /// Takes the next view, and tells `detectors`. The radio is left at another tuning.
    pub fn rescan_side(&mut self, radio: &mut dyn Radio, detectors: &mut [Detector]) {
        self.take_view(radio);
        self.inform(detectors);
    }

    fn inform(&self, detectors: &mut [Detector]) {
        detectors
            .iter_mut()
            .for_each(|detector| self.surroundings.inform(detector));
    }

    fn take_view(&mut self, radio: &mut dyn Radio) {
        let number = self.next_view;
        self.next_view = (number + 1) % self.surroundings.centers().len();
        // A view that fails is only evidence that is missing. The next slot meets the same fault,
        // and reports it.
        let _ = self.read_view(radio, number);
        self.surroundings.finish(number);
        self.last_scanned = radio.now();
    }

    fn read_view(&mut self, radio: &mut dyn Radio, number: usize) -> Result<(), Fault> {
        let center = self.surroundings.centers().nth(number).ok_or(Fault::Tune)?;
        let fresh = radio.tune(center, None)?;
        self.reader.seek(fresh.max(radio.now()));
        self.reader
            .for_each_chunk(radio, self.samples, |iq| self.surroundings.push(iq))
    }
}

/// Where to look, the farthest views first, since those tell of the widest signals.
fn view_centers(tunings: &[Tuning]) -> Vec<Hertz> {
    let nearest = tunings[0].capture.width * NEAREST;
    let halving =
        std::iter::successors(Some(Surroundings::REACH), |distance| Some(*distance * 0.5));
    let mut centers: Vec<Hertz> = Vec::new();
    for distance in halving.take_while(|distance| *distance >= nearest) {
        for tuning in tunings {
            let tuned = tuning.capture.center;
            for center in [tuned - distance, tuned + distance] {
                let is_served = centers
                    .iter()
                    .any(|known| (*known - center).0.abs() <= distance.0 * SHARED_WITHIN);
                if !is_served {
                    centers.push(center);
                }
            }
        }
    }
    centers
}
