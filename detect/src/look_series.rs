//! A window cut into looks as its samples come. They are judged after the window, which may first
//! have to wait for a floor.

use std::ops::Range;

use idlehop_units::{Band, Time, error::Result};

use super::{Detector, DetectorSettings, Iq, LookDetector, LookLog, energy::Energy};

/// Looks are longer than usual if a window would otherwise hold more.
const MOST_LOOKS: usize = 2000;

#[doc(hidden)]
pub struct LookSeries {
    looks: LookDetector,
    /// The looks in a window, and the samples in each.
    count: usize,
    samples: usize,
    /// Of this window so far.
    pushed: usize,
    measured: MeasuredLooks,
}

/// The looks of one window, each by its number, with one energy for each channel.
#[derive(Default)]
#[doc(hidden)]
pub struct MeasuredLooks {
    numbers: Vec<usize>,
    energies: Vec<Energy>,
}

impl LookSeries {
    /// None if a window of so many samples is no longer than a look.
    pub fn new(
        capture: Band,
        channels: &[Band],
        window: usize,
        settings: &DetectorSettings,
    ) -> Result<Option<Self>> {
        let usual = LookDetector::length_for(channels[0].width).samples(capture.width);
        let count = (window / usual.max(LookDetector::FEWEST_SAMPLES)).min(MOST_LOOKS);
        if count < 2 {
            return Ok(None);
        }
        // Slots of a fractional number of samples are now and then one short.
        let samples = (window - 1) / count;
        Ok(Some(Self {
            looks: LookDetector::new(capture, channels, samples, settings)?,
            count,
            samples,
            pushed: 0,
            measured: MeasuredLooks::default(),
        }))
    }

    /// Takes the next samples of the window.
    pub fn push(&mut self, mut iq: Iq) {
        while iq.len() > 0 && self.pushed < self.count * self.samples {
            let number = self.pushed / self.samples;
            let wanted = (number + 1) * self.samples - self.pushed;
            let taken = wanted.min(iq.len());
            self.looks.push(iq.slice(0..taken));
            self.pushed += taken;
            iq = iq.slice(taken..iq.len());
            if taken == wanted
                && let Ok(energies) = self.looks.measure()
            {
                self.measured.numbers.push(number);
                self.measured.energies.extend_from_slice(energies);
            }
        }
    }

    pub fn end_window(&mut self) -> MeasuredLooks {
        self.looks.discard();
        self.pushed = 0;
        std::mem::take(&mut self.measured)
    }

    /// Puts the looks of the window that lasted `during` in `log`. `detector` has just judged that
    /// window.
    pub fn judge(
        &mut self,
        measured: &MeasuredLooks,
        during: &Range<Time>,
        detector: &Detector,
        log: &mut LookLog,
    ) {
        let edge = |number: usize| {
            during.start + (during.end - during.start) * (number as f64 / self.count as f64)
        };
        let each_look = measured.energies.chunks(detector.channels.len());
        for (&number, energies) in measured.numbers.iter().zip(each_look) {
            if let Ok(look_readings) = self.looks.judge_measured(energies, detector) {
                log.push(edge(number)..edge(number + 1), look_readings);
            }
        }
    }
}
