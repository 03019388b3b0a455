//! A radio and a detector for each of its tunings.

use tracing::warn;

use super::Lookout;
use crate::{
    Complex32, Result,
    detect::{ConcernLog, Detector, DetectorSettings, FrontEnd, Iq, Reading},
    radio::{Fault, Radio, Reader, Tuning, TuningPlan},
    units::{Span, Time},
};

/// Samples are detected as they come, at most this many at a time.
const CHUNK: usize = 16_384;
/// A front-end fault is reported once it has shown in this many windows.
const WARN_AFTER: u32 = 3;

/// An agent's receiving half.
pub(crate) struct Sensor {
    pub radio: Box<dyn Radio>,
    pub detectors: Vec<Detector>,
    /// The last window, and the readings of its tuning. Both are stale after a fault.
    pub(super) window: Vec<Complex32>,
    pub(super) readings: Vec<Reading>,
    /// None for a recording, and where a calibration says what the receiver's own noise is.
    pub lookout: Option<Lookout>,
    /// None where the caller speaks of them itself.
    pub concerns: Option<ConcernLog>,
    reader: Reader,
    /// The start of the window at hand, and how many of its samples have been read.
    from: Time,
    filled: usize,
    clipped: u32,
    starved: u32,
}

impl Sensor {
    pub(crate) fn new(
        radio: Box<dyn Radio>,
        plan: &TuningPlan,
        window: Span,
        settings: &DetectorSettings,
    ) -> Result<Self> {
        let samples = window.samples(radio.profile().rate());
        let detector =
            |tuning: &Tuning| Detector::new(tuning.capture, &plan.bands(tuning), samples, settings);
        let mut detectors: Vec<_> = plan.tunings.iter().map(detector).collect::<Result<_>>()?;
        let lookout = Lookout::new(radio.as_ref(), &plan.tunings, &plan.channels, samples)?;
        if lookout.is_some() {
            detectors.iter_mut().for_each(Detector::fix_gain);
        }
        Ok(Self {
            radio,
            detectors,
            lookout,
            concerns: Some(ConcernLog::new()),
            window: vec![Complex32::ZERO; samples],
            readings: Vec::with_capacity(plan.channels.len()),
            reader: Reader::new(CHUNK.min(samples)),
            from: Time::ZERO,
            filled: 0,
            clipped: 0,
            starved: 0,
        })
    }

    /// Takes a radio's first views beside its tunings.
    pub(crate) fn look_around(&mut self) {
        if let Some(lookout) = &mut self.lookout {
            lookout.look_around(self.radio.as_mut(), &mut self.detectors);
        }
    }

    /// Takes one view again if it is time, and tells whether it did.
    pub(super) fn look_again(&mut self) -> bool {
        let due = self
            .lookout
            .as_mut()
            .filter(|lookout| lookout.is_due(self.radio.now()));
        due.map(|lookout| lookout.look_again(self.radio.as_mut(), &mut self.detectors))
            .is_some()
    }

    /// Starts a window at `from`.
    pub(super) fn begin(&mut self, from: Time) {
        self.reader.seek(from);
        self.from = from;
        self.filled = 0;
    }

    /// Takes the window's samples up to `now`. The radio must be on `tuning`.
    pub(super) fn advance(&mut self, tuning: usize, now: Time) -> Result<(), Fault> {
        let detector = &mut self.detectors[tuning];
        let due = (now - self.from)
            .samples(self.radio.profile().rate())
            .clamp(self.filled, self.window.len());
        for chunk in self.window[self.filled..due].chunks_mut(CHUNK) {
            self.reader
                .fill(self.radio.as_mut(), chunk)
                .inspect_err(|_| detector.discard())?;
            detector.push(Iq::Cf32(chunk));
        }
        self.filled = due;
        Ok(())
    }

    /// Takes the rest of the window, and judges it.
    pub(super) fn judge(&mut self, tuning: usize) -> Result<&[Reading], Fault> {
        self.advance(
            tuning,
            self.from + Span::of_samples(self.window.len(), self.radio.profile().rate()),
        )?;
        let detector = &mut self.detectors[tuning];
        detector.decide().clone_into(&mut self.readings);
        self.concerns.iter_mut().for_each(|log| log.note(detector));
        let FrontEnd {
            clipping, low_gain, ..
        } = detector.front_end();
        for (shown, count, message) in [
            (
                clipping,
                &mut self.clipped,
                "the radio is clipping, so idle channels may look busy: lower --gain",
            ),
            (
                low_gain,
                &mut self.starved,
                "noise is lost in the converter's last bit, so weak signals are missed: raise --gain",
            ),
        ] {
            *count = count.saturating_add(shown.into());
            if shown && *count == WARN_AFTER {
                warn!("{message}");
            }
        }
        Ok(&self.readings)
    }

    /// Tunes and judges `count` windows, showing each to `each` until it returns false. A live radio's follow
    /// one another. In virtual time they are a slot apart from `first`, so that the traffic changes.
    pub(crate) fn survey(
        &mut self,
        plan: &TuningPlan,
        tuning: usize,
        (first, slot): (Time, Span),
        count: usize,
        mut each: impl FnMut(Result<&[Reading], Fault>) -> bool,
    ) {
        let live = self.radio.profile().live;
        for index in 0..count {
            let sensed = self
                .radio
                .tune(plan.tunings[tuning].capture.center, None)
                .and_then(|fresh| {
                    let from = if live {
                        fresh.max(self.radio.now() - self.radio.profile().latency.delivery)
                    } else {
                        fresh.max(first + slot * index as f64)
                    };
                    self.begin(from);
                    self.judge(tuning)
                });
            if !each(sensed) {
                return;
            }
        }
    }
}
