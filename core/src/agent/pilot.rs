//! Measuring the far end's pilots, when the reward is a channel's quality.

use super::spectrum::Spectrum;
use crate::{
    Complex32,
    radio::{Fault, Radio, Reader},
    units::{Band, Hertz, Span, Time},
};

const FEWEST_BINS: usize = 16;

/// Takes one Hann-windowed spectrum at a time.
pub(super) struct PilotMeter {
    reader: Reader,
    spectrum: Spectrum,
    frame: Vec<Complex32>,
}

/// A spectrum of a capture, lowest frequency first.
#[derive(Clone, Copy)]
pub(super) struct Pilots<'a> {
    bins: &'a [f32],
    capture: Band,
}

impl PilotMeter {
    /// A meter whose frame is a quick FFT size that lasts at most `listen`.
    pub(super) fn new(listen: Span, rate: Hertz) -> Self {
        let samples = listen.samples(rate).max(FEWEST_BINS);
        // Only the top three binary digits are kept, which leaves small prime factors.
        let size = samples - samples % (1 << (samples.ilog2() - 2));
        Self {
            reader: Reader::new(size),
            spectrum: Spectrum::hann(size),
            frame: vec![Complex32::ZERO; size],
        }
    }

    /// What the radio hears of `capture`, `from` that time.
    pub(super) fn listen(
        &mut self,
        radio: &mut dyn Radio,
        capture: Band,
        from: Time,
    ) -> Result<Pilots<'_>, Fault> {
        self.reader.seek(from);
        self.reader.fill(radio, &mut self.frame)?;
        Ok(Pilots {
            bins: self.spectrum.measure(&self.frame),
            capture,
        })
    }
}

impl Pilots<'_> {
    pub(super) fn power(self, channel: Band) -> f64 {
        let count = self.bins.len();
        let spacing = self.capture.width * (count as f64).recip();
        let centers = Band::new(channel.center, channel.width - spacing);
        let bins = &self.bins
            [self.nearest_bin(centers.low(), spacing)..=self.nearest_bin(centers.high(), spacing)];
        f64::from(bins.iter().sum::<f32>()) / bins.len() as f64 * (channel.width / spacing)
    }

    fn nearest_bin(self, frequency: Hertz, spacing: Hertz) -> usize {
        let count = self.bins.len();
        let place = (frequency - self.capture.center) / spacing + (count / 2) as f64;
        (place.round() as usize).min(count - 1)
    }
}
