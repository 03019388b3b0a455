//! A radio and a detector for each of its tunings.

use tracing::warn;

use super::SideScanner;
use crate::{
    Complex32, Result,
    detect::{ConcernLog, Detector, DetectorSettings, FrontEnd, Iq, Reading},
    radio::{CHUNK_SAMPLES, Fault, Radio, Reader, Tuning, TuningPlan},
    units::{Span, Time},
};

/// A front-end fault is reported once it has shown in this many windows.
const WARN_AFTER: u32 = 3;

/// An agent's receiving half.
pub struct Sensor {
    pub radio: Box<dyn Radio>,
    pub detectors: Vec<Detector>,
    /// The last window, and the readings of its tuning. Both are stale after a fault.
    pub(super) window: Vec<Complex32>,
    pub(super) readings: Vec<Reading>,
    /// None for a recording, and where a calibration says what the receiver's own noise is.
    pub side_scanner: Option<SideScanner>,
    /// None where the caller speaks of them itself.
    pub concerns: Option<ConcernLog>,
    reader: Reader,
    /// The start of the window at hand, and how many of its samples have been read.
    from: Time,
    filled: usize,
    clipped_windows: u32,
    low_gain_windows: u32,
}

impl Sensor {
    pub fn new(
        radio: Box<dyn Radio>,
        plan: &TuningPlan,
        window: Span,
        settings: &DetectorSettings,
    ) -> Result<Self> {
        let samples = window.samples(radio.profile().rate());
        let detector =
            |tuning: &Tuning| Detector::new(tuning.capture, &plan.bands(tuning), samples, settings);
        let mut detectors: Vec<_> = plan.tunings.iter().map(detector).collect::<Result<_>>()?;
        let side_scanner =
            SideScanner::new(radio.as_ref(), &plan.tunings, &plan.channels, samples)?;
        if side_scanner.is_some() {
            detectors.iter_mut().for_each(Detector::fix_gain);
        }
        Ok(Self {
            radio,
            detectors,
            side_scanner,
            concerns: Some(ConcernLog::new()),
            window: vec![Complex32::ZERO; samples],
            readings: Vec::with_capacity(plan.channels.len()),
            reader: Reader::new(CHUNK_SAMPLES.min(samples)),
            from: Time::ZERO,
            filled: 0,
            clipped_windows: 0,
            low_gain_windows: 0,
        })
    }

    /// Takes a radio's first views beside its tunings.
    pub fn scan_sides(&mut self) {
        if let Some(side_scanner) = &mut self.side_scanner {
            side_scanner.scan_sides(self.radio.as_mut(), &mut self.detectors);
        }
    }

    /// Takes one view again if it is time, and tells whether it did.
    pub(super) fn rescan_side(&mut self) -> bool {
        match &mut self.side_scanner {
            Some(scanner) if scanner.is_due(self.radio.now()) => {
                scanner.rescan_side(self.radio.as_mut(), &mut self.detectors);
                true
            }
            _ => false,
        }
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
        for chunk in self.window[self.filled..due].chunks_mut(CHUNK_SAMPLES) {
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
        let front_end = detector.front_end();
        self.warn_of(front_end);
        Ok(&self.readings)
    }

    fn warn_of(&mut self, front_end: FrontEnd) {
        if front_end.clipping && is_time_to_warn(&mut self.clipped_windows) {
            warn!("the radio is clipping, so idle channels may look busy: lower --gain");
        }
        if front_end.low_gain && is_time_to_warn(&mut self.low_gain_windows) {
            warn!(
                "noise is lost in the converter's last bit, so weak signals are missed: raise \
                 --gain"
            );
        }
    }

    /// Tunes and judges `count` windows, showing each to `each` until it returns false. A live
    /// radio's follow one another. In virtual time they are a slot apart from `first`, so that the
    /// traffic changes.
    pub fn judge_windows(
        &mut self,
        plan: &TuningPlan,
        tuning: usize,
        first: Time,
        slot: Span,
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

/// Counts one more of the `windows` that showed a fault. It is true only once.
fn is_time_to_warn(windows: &mut u32) -> bool {
    *windows = windows.saturating_add(1);
    *windows == WARN_AFTER
}
