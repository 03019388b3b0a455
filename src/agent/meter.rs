//! A close look at one channel: for signatures, carrier sense and pilots.

use std::ops::RangeInclusive;

use crate::{
    Complex32,
    detect::Spectrum,
    radio::{Fault, Radio},
    units::{Band, Hertz, Span, Time},
};

/// Takes one Hann-windowed spectrum at a time.
pub(super) struct Meter {
    spectrum: Spectrum,
    frame: Vec<Complex32>,
    rate: Hertz,
}

impl Meter {
    /// A meter whose frame is a quick FFT size that lasts at most `listen`.
    pub(super) fn new(listen: Span, rate: Hertz) -> Self {
        let samples = listen.samples(rate).max(16);
        let size = samples - samples % (1 << (samples.ilog2() - 2));
        Self {
            spectrum: Spectrum::hann(size),
            frame: vec![Complex32::ZERO; size],
            rate,
        }
    }

    pub(super) fn length(&self) -> Span {
        Span::of_samples(self.frame.len(), self.rate)
    }

    /// The spectrum of what the radio hears from `from`.
    pub(super) fn listen(&mut self, radio: &mut dyn Radio, from: Time) -> Result<&[f32], Fault> {
        radio.read(from, 0, &mut self.frame)?;
        Ok(self.spectrum.measure(&self.frame))
    }

    /// The mean spectrum of the last few frames of `samples`.
    pub(super) fn measure(&mut self, samples: &[Complex32]) -> &[f32] {
        self.spectrum
            .measure(&samples[samples.len().saturating_sub(4 * self.frame.len())..])
    }

    /// How this meter's bins lie in a capture centred on `center`.
    pub(super) fn bins(&self, center: Hertz) -> Bins {
        Bins {
            center,
            spacing: self.rate * (self.frame.len() as f64).recip(),
            count: self.frame.len(),
        }
    }
}

/// Between frequencies and the bins of a spectrum.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bins {
    center: Hertz,
    spacing: Hertz,
    count: usize,
}

impl Bins {
    pub(super) fn nearest(self, frequency: Hertz) -> usize {
        (((frequency - self.center) / self.spacing + (self.count / 2) as f64).round() as usize)
            .min(self.count - 1)
    }

    pub(super) fn frequency(self, bin: usize) -> Hertz {
        self.center + self.spacing * (bin as f64 - (self.count / 2) as f64)
    }

    /// The bins of the middle `share` of `channel`.
    pub(super) fn within(self, channel: Band, share: f64) -> RangeInclusive<usize> {
        let middle = Band::new(channel.center, channel.width * share - self.spacing);
        self.nearest(middle.low())..=self.nearest(middle.high())
    }

    /// The power of `channel` in `spectrum`.
    pub(super) fn power(self, spectrum: &[f32], channel: Band) -> f64 {
        let bins = &spectrum[self.within(channel, 1.0)];
        f64::from(bins.iter().sum::<f32>()) / bins.len() as f64 * (channel.width / self.spacing)
    }
}
