//! A radio and a detector for each of its tunings.

use tracing::warn;

use crate::{
    Complex32, Result,
    detect::{Detector, DetectorSettings, FrontEnd, Iq, Reading},
    radio::{Fault, Radio, TuningPlan},
    units::{Span, Time},
};

/// Samples are detected as they come, this many at a time. The last piece is small, so that little is left to do after it.
const CHUNK: usize = 16_384;
const LAST_CHUNK: usize = 4096;
/// A front-end fault is reported once it has shown in this many windows.
const WARN_AFTER: u32 = 3;

/// An agent's receiving half.
pub(crate) struct Sensor {
    pub radio: Box<dyn Radio>,
    pub detectors: Vec<Detector>,
    /// The last window, and the readings of its tuning. Both are stale after a fault.
    pub(super) window: Vec<Complex32>,
    pub(super) readings: Vec<Reading>,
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
        let detectors = plan
            .tunings
            .iter()
            .map(|tuning| Detector::new(tuning.capture, &plan.bands(tuning), samples, settings));
        Ok(Self {
            radio,
            detectors: detectors.collect::<Result<_>>()?,
            window: vec![Complex32::ZERO; samples],
            readings: Vec::with_capacity(plan.channels.len()),
            clipped: 0,
            starved: 0,
        })
    }

    /// Judges the window from `from`. The radio must be on `tuning`.
    pub(crate) fn sense(&mut self, tuning: usize, from: Time) -> Result<&[Reading], Fault> {
        let detector = &mut self.detectors[tuning];
        let (mut read, early) = (0, self.window.len().saturating_sub(LAST_CHUNK));
        let (early, last) = self.window.split_at_mut(early);
        for chunk in early.chunks_mut(CHUNK).chain([last]) {
            self.radio
                .read(from, read, chunk)
                .inspect_err(|_| detector.discard())?;
            read += chunk.len();
            detector.push(Iq::Cf32(chunk));
        }
        detector.decide().clone_into(&mut self.readings);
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
                        first + slot * index as f64
                    };
                    self.sense(tuning, from)
                });
            if !each(sensed) {
                return;
            }
        }
    }
}
