//! The spectrum beside a radio's tunings.
//!
//! What shows at the same place in the capture wherever the radio is tuned is the receiver's own, or
//! its antenna's. And a capture that stands above the spectrum on both sides is filled by a signal,
//! however much that looks like noise.

use std::ops::Range;

use crate::{
    Detector, Iq, Result,
    floor::gaussian_spread,
    spectrum::{BinLayout, Periodogram, WindowSpectrum, sum},
    units::{Band, Hertz, Span, Time},
};

/// How far to either side of a tuning its views may lie. It is twice the widest LTE carrier.
const REACH: Hertz = Hertz(40e6);
/// Views lie at halving distances from a tuning, down to this share of the sample rate.
const NEAREST: f64 = 0.6;
/// A view is not taken where another lies within this share of its distance.
const SHARED_WITHIN: f64 = 0.15;
/// A view that was taken for another tuning serves up to this many times the usual reach.
const SHARED_REACH: f64 = 1.5;
/// A view lasts this many periods of a channel's width, within these times.
const VIEW_PERIODS: usize = 1000;
const SHORTEST_VIEW: Span = Span::from_millis(2);
const LONGEST_VIEW: Span = Span::from_millis(10);
/// The fewest periods that a view lasts, if a window has as many.
const FEWEST_VIEW_PERIODS: usize = 64;
/// The lowest of several views lies about this many deviations under their mean.
const CHANCE_DEVIATIONS: f32 = 1.5;

/// A round of all views takes no longer than this. Those that are left are taken first later.
const LONGEST_ROUND: Span = Span::from_millis(3000);
/// Between rounds, one view is taken again this often.
const VIEW_INTERVAL: Span = Span::from_millis(60_000);
/// A capture that has risen for so many windows, and so long, gets a round at most this often.
const RISEN_WINDOWS: usize = 4;
const RISEN_FOR: Span = Span::from_millis(1000);
const ROUND_INTERVAL: Span = Span::from_millis(30_000);

/// Which views to take, and what they have shown.
pub struct Surroundings {
    layout: BinLayout,
    periodogram: Periodogram,
    window: WindowSpectrum,
    /// Each view's centre, and its spectrum, which is empty until it has been seen.
    views: Vec<(Hertz, Vec<f32>)>,
    next: usize,
    /// The views that are left of this round, and the time that is.
    owed: usize,
    time_left: Span,
    /// Whether one is taken now and then without cause.
    keeps_watch: bool,
    last_view: Option<Time>,
    last_round: Option<Time>,
}

impl Surroundings {
    /// For a radio with these `detectors`, at the frequencies that it `can_tune`.
    pub(crate) fn new<'a>(
        detectors: impl Iterator<Item = &'a Detector> + Clone,
        can_tune: impl Fn(Hertz) -> bool,
        keeps_watch: bool,
    ) -> Result<Option<Self>> {
        let Some(Detector {
            layout, channels, ..
        }) = detectors.clone().next()
        else {
            return Ok(None);
        };
        let rate = layout.capture.width;
        let periods = |count| Span::of_samples(count, channels[0].width);
        let length = periods(VIEW_PERIODS).clamp(SHORTEST_VIEW, LONGEST_VIEW);
        // A window is known to be long enough for these channels, and a longer view gains nothing.
        let fewest = periods(FEWEST_VIEW_PERIODS)
            .samples(rate)
            .min(layout.window);
        let layout = BinLayout::new(layout.capture, channels, length.samples(rate).max(fewest))?;
        let views: Vec<_> = view_centers(detectors.map(|detector| detector.layout.capture), rate)
            .into_iter()
            .filter(|&center| center > rate && can_tune(center))
            .map(|center| (center, Vec::with_capacity(layout.bins)))
            .collect();
        Ok((!views.is_empty()).then(|| Self {
            periodogram: Periodogram::new(&layout),
            window: WindowSpectrum::new(layout.bins),
            next: 0,
            owed: views.len(),
            time_left: LONGEST_ROUND,
            keeps_watch,
            last_view: None,
            last_round: None,
            layout,
            views,
        }))
    }

    /// A calibration tells what the receiver's noise is, so only a rise is cause to look.
    pub(crate) fn wait_for_cause(&mut self) {
        self.owed = 0;
        self.stop_watching();
    }

    /// Takes no more views without cause.
    pub fn stop_watching(&mut self) {
        self.keeps_watch = false;
    }

    /// Notes that `detector` has judged a window at the time `now`.
    pub(crate) fn watch(&mut self, detector: &Detector, now: Time) {
        let is_older = |last: Time, age: Span| now - last >= age;
        let (windows, time) = detector.floor.risen_for();
        let has_risen = windows >= RISEN_WINDOWS && time >= RISEN_FOR;
        if has_risen
            && self.owed == 0
            && (self.last_round).is_none_or(|last| is_older(last, ROUND_INTERVAL))
        {
            self.views.iter_mut().for_each(|(_, seen)| seen.clear());
            (self.next, self.owed) = (0, self.views.len());
            self.last_round = Some(now);
        } else if self.keeps_watch && is_older(*self.last_view.get_or_insert(now), VIEW_INTERVAL) {
            self.owed = 1;
        } else {
            return;
        }
        self.time_left = LONGEST_ROUND;
        self.last_view = Some(now);
    }

    /// The centre and the samples of the next view, if one is due.
    pub fn wanted(&self) -> Option<(Hertz, usize)> {
        (self.owed > 0).then(|| (self.views[self.next].0, self.layout.window))
    }

    /// Takes the next samples of that view.
    pub fn push(&mut self, samples: Iq) {
        self.periodogram.push(samples, |_| ());
    }

    /// Ends the view, which `took` so long, and tells whether it was the last that is due. If
    /// samples are missing, it is only evidence that is missing.
    pub(crate) fn end_view(&mut self, took: Span) -> bool {
        self.periodogram.finish(&mut self.window, |_| ());
        if self.window.fault.is_none() {
            self.views[self.next].1.clone_from(&self.window.spectrum);
        }
        self.next = (self.next + 1) % self.views.len();
        self.time_left = self.time_left - took;
        self.owed = match self.time_left > Span::ZERO {
            true => self.owed.saturating_sub(1),
            false => 0,
        };
        self.owed == 0
    }

    /// Tells `detector` what its bins hold at other tunings.
    pub(crate) fn inform(&self, detector: &mut Detector) {
        let capture = detector.layout.capture;
        let finer = self.layout.bins as f32 / detector.layout.bins as f32;
        detector.floor.compare(|own_bins| {
            let edge = |bin: usize| ((bin as f32 - 0.5) * finer + 0.5).round() as usize;
            let first = edge(own_bins.start).min(self.layout.bins - 1);
            let bins = first..edge(own_bins.end).clamp(first + 1, self.layout.bins);
            let spread = gaussian_spread(self.layout.samples_in(&bins, self.layout.frames));
            let scale = own_bins.len() as f32 * finer / bins.len() as f32
                * (1.0 + CHANCE_DEVIATIONS * spread).powi(3);
            let [below, above] = [-1.0, 1.0].map(|side| self.lowest_power(capture, side, &bins));
            Some([below? * scale, above? * scale])
        });
    }

    /// The least that `bins` hold in any view on one `side` of `capture`: -1 is below it, and 1
    /// above.
    fn lowest_power(&self, capture: Band, side: f64, bins: &Range<usize>) -> Option<f32> {
        let distances = capture.width * 0.5..=REACH * SHARED_REACH;
        (self.views.iter())
            .filter(|(center, seen)| {
                !seen.is_empty() && distances.contains(&((*center - capture.center) * side))
            })
            .map(|(_, seen)| sum(&seen[bins.clone()]))
            .reduce(f32::min)
    }
}

/// Where to look, the farthest views first, since those tell of the widest signals.
fn view_centers(captures: impl Iterator<Item = Band> + Clone, rate: Hertz) -> Vec<Hertz> {
    let halving = std::iter::successors(Some(REACH), |distance| Some(*distance * 0.5));
    let mut centers: Vec<Hertz> = Vec::new();
    for distance in halving.take_while(|distance| *distance >= rate * NEAREST) {
        for Band { center: tuned, .. } in captures.clone() {
            for center in [tuned - distance, tuned + distance] {
                let is_near =
                    |known: &Hertz| (*known - center).0.abs() <= distance.0 * SHARED_WITHIN;
                if !centers.iter().any(is_near) {
                    centers.push(center);
                }
            }
        }
    }
    centers
}
