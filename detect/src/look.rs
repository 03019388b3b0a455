//! Short looks at every channel of a tuning.
//!
//! A look is too short to learn a floor from: one packet may outlast thousands of them. So it is
//! judged against the floor that a [`Detector`] has learned from its windows.

use std::ops::Range;

use idlehop_units::{Band, Hertz, Span, Time, error::Result};
use statrs::distribution::{ContinuousCDF, Normal};

use super::{
    Detector, DetectorSettings, Iq,
    energy::Energy,
    kernel::Kernel,
    layout::BinLayout,
    periodogram::{Periodogram, WindowSpectrum},
    quiet::gaussian_spread,
};
use crate::reason::Reason;

/// The share of looks at noise that are loud. At a thousand looks a second, a false packet comes
/// every three hours.
const FALSE_PACKET: f64 = 1e-7;

/// A look among real traffic lasts this long, or this many periods of the channel's width if that
/// is more.
const LOOK: Span = Span::from_millis(1);
const LOOK_PERIODS: usize = 64;

/// What a look found on one channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[doc(hidden)]
pub enum LookLevel {
    /// Only noise. A burst may follow.
    Quiet,
    /// Too much to send on, and too little to count as a new packet.
    Faint,
    Loud,
}

#[derive(Debug, Clone, Copy, PartialEq)]
#[doc(hidden)]
pub struct LookReading {
    pub level: LookLevel,
    /// The channel's linear power.
    pub power: f32,
    /// The part of that which is the channel's own, as a multiple of its noise.
    pub over_noise: f32,
}

/// The looks of one slot at the channels of one tuning.
#[derive(Debug, Default)]
#[doc(hidden)]
pub struct LookLog {
    times: Vec<Range<Time>>,
    /// Look after look, one for each channel.
    look_readings: Vec<LookReading>,
}

impl LookLog {
    /// With room for so many `looks` at so many `channels`.
    pub fn reserved(looks: usize, channels: usize) -> Self {
        Self {
            times: Vec::with_capacity(looks),
            look_readings: Vec::with_capacity(looks * channels),
        }
    }

    pub fn clear(&mut self) {
        self.times.clear();
        self.look_readings.clear();
    }

    pub fn push(&mut self, during: Range<Time>, look_readings: &[LookReading]) {
        self.times.push(during);
        self.look_readings.extend_from_slice(look_readings);
    }

    /// The looks at the channel that has this `place` in its tuning.
    pub fn at(&self, place: usize) -> impl Iterator<Item = (Range<Time>, LookReading)> + Clone {
        let channels = self.look_readings.len() / self.times.len().max(1);
        let look_readings = self
            .look_readings
            .iter()
            .skip(place)
            .step_by(channels.max(1));
        self.times.iter().cloned().zip(look_readings.copied())
    }
}

/// Judges one look at a time.
#[doc(hidden)]
pub struct LookDetector {
    periodogram: Periodogram,
    window: WindowSpectrum,
    /// Each channel's bins, and the relative deviation of the cube root of Gaussian noise in them.
    channels: Vec<(Range<usize>, f32)>,
    /// The standard deviations above the floor from which a look is faint, and loud.
    faint: f32,
    loud: f32,
    margin: f32,
    energies: Vec<Energy>,
    look_readings: Vec<LookReading>,
}

impl LookDetector {
    /// A spectrum needs this many samples.
    pub const FEWEST_SAMPLES: usize = 64;

    /// How long a look at channels of `width` lasts among real traffic.
    pub fn length_for(width: Hertz) -> Span {
        LOOK.max(Span::of_samples(LOOK_PERIODS, width))
    }

    /// For looks of `samples` at `channels` within `capture`.
    pub fn new(
        capture: Band,
        channels: &[Band],
        samples: usize,
        settings: &DetectorSettings,
    ) -> Result<Self> {
        let layout = BinLayout::new(capture, channels, samples)?;
        let deviations = |chance: f64| -Normal::standard().inverse_cdf(chance) as f32;
        let spread = |bins: &Range<usize>| gaussian_spread(layout.samples_in(bins.len()));
        Ok(Self {
            periodogram: Periodogram::new(layout.bins, samples, Kernel::fastest()),
            window: WindowSpectrum::new(layout.bins),
            channels: layout
                .channels
                .iter()
                .map(|bins| (bins.clone(), spread(bins)))
                .collect(),
            faint: deviations(settings.look_false_alarm()),
            loud: deviations(settings.look_false_alarm().min(FALSE_PACKET)),
            margin: settings.margin.power() as f32,
            energies: Vec::with_capacity(channels.len()),
            look_readings: Vec::with_capacity(channels.len()),
        })
    }

    /// One reading for each channel, against the floor of `detector`, which has the same capture
    /// and channels.
    pub fn judge(&mut self, samples: Iq, detector: &Detector) -> Result<&[LookReading], Reason> {
        self.push(samples);
        self.measure()?;
        self.grade(detector)
    }

    pub fn push(&mut self, samples: Iq) {
        self.periodogram.push(samples);
    }

    pub fn discard(&mut self) {
        self.periodogram.clear();
    }

    /// Ends the look, and gives each channel's energy.
    pub fn measure(&mut self) -> Result<&[Energy], Reason> {
        self.periodogram.finish(&mut self.window);
        if let Some(fault) = self.window.fault {
            return Err(fault);
        }
        let energies = self
            .channels
            .iter()
            .map(|(bins, _)| Energy::of(&self.window, bins));
        self.energies.clear();
        self.energies.extend(energies);
        Ok(&self.energies)
    }

    /// Judges a look that was measured earlier.
    pub(crate) fn judge_measured(
        &mut self,
        energies: &[Energy],
        detector: &Detector,
    ) -> Result<&[LookReading], Reason> {
        energies.clone_into(&mut self.energies);
        self.grade(detector)
    }

    fn grade(&mut self, detector: &Detector) -> Result<&[LookReading], Reason> {
        let finer = self.window.spectrum.len() as f32 / detector.spectrum().len() as f32;
        let gain = detector.floor.gain();
        self.look_readings.clear();
        let channels = self.channels.iter().zip(&self.energies);
        for (((bins, ideal), energy), track) in channels.zip(&detector.floor.tracks) {
            let noise = track.noise.ok_or(Reason::FloorNotLearned)?;
            // The two spectra round a channel's width differently.
            let scale = bins.len() as f32 / (track.bins.len() as f32 * finer) * gain.powi(3);
            let level = (track.power(noise.level) / (1.0 + 3.0 * ideal.powi(2))).cbrt();
            let spread = ideal.hypot(noise.doubt);
            let [faint, loud] = [self.faint, self.loud].map(|deviations| {
                let limit = level * (1.0 + deviations * spread);
                limit.powi(3) * scale * self.margin + energy.leaked
            });
            let power = energy.inner + energy.at_ends;
            let level = if power <= faint {
                LookLevel::Quiet
            } else if power <= loud {
                LookLevel::Faint
            } else {
                LookLevel::Loud
            };
            let over_noise = (power - energy.leaked) / (track.power(noise.level) * scale);
            self.look_readings.push(LookReading {
                level,
                power,
                over_noise,
            });
        }
        Ok(&self.look_readings)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;
    use idlehop_units::Hertz;
    use num_complex::Complex32;
    use rand::rngs::Xoshiro256PlusPlus as Random;

    /// The share of looks of `samples` that are not quiet, once the noise has risen by `rise` over
    /// a learned floor.
    fn alarms(samples: usize, false_alarm: f64, rise: f32) -> f64 {
        let capture = Band::new(Hertz(868e6), Hertz(1e6));
        let channels =
            [-3.0, -1.5, 1.5, 3.0].map(|place| Band::new(Hertz(868e6 + place * 1e5), Hertz(1e5)));
        let settings = DetectorSettings {
            false_alarm,
            ..DetectorSettings::default()
        };
        let mut rng = Random::seed_from_u64(1);
        let mut noise = |count: usize, power: f32| -> Vec<Complex32> {
            let mut part = || 0.01 * power.sqrt() * rng.sample::<f32, _>(StandardNormal);
            (0..count).map(|_| Complex32::new(part(), part())).collect()
        };
        let mut detector = Detector::new(capture, &channels, 5000, &settings).unwrap();
        for _ in 0..600 {
            detector.push(Iq::Cf32(&noise(5000, 1.0)));
            detector.decide();
        }
        let mut looks = LookDetector::new(capture, &channels, samples, &settings).unwrap();
        let mut raised = 0;
        for _ in 0..20_000 {
            let look_readings = looks
                .judge(Iq::Cf32(&noise(samples, rise)), &detector)
                .unwrap();
            raised += look_readings
                .iter()
                .filter(|reading| reading.level != LookLevel::Quiet)
                .count();
        }
        raised as f64 / 80_000.0
    }

    #[test]
    fn a_look_at_noise_is_a_false_alarm_at_a_tenth_of_the_detectors_rate() {
        for samples in [300, 1000] {
            for false_alarm in [0.1, 0.01] {
                let ratio = alarms(samples, false_alarm, 1.0) / (false_alarm / 10.0);
                assert!(
                    (0.5..1.5).contains(&ratio),
                    "{ratio} times the rate in {samples} samples"
                );
            }
        }
    }

    #[test]
    fn a_millisecond_finds_a_signal_as_strong_as_the_noise() {
        assert!(alarms(1000, 1e-3, 2.0) > 0.98);
    }
}
