//! What a radio's analogue parts do to a signal: an image, phase noise, and a filter's roll-off.

use std::f64::consts::{PI, TAU};

use idlehop_units::{Dbfs, Decibels, Hertz};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::Kind;

/// Phase noise repeats after this many samples.
const PHASE_LOOP: usize = 1 << 15;
/// It is flat up to this far from the carrier, as within a synthesiser's loop, and then falls by 20 dB a decade.
const LOOP_BANDWIDTH: Hertz = Hertz(60e3);
const TAPS: usize = 15;
/// The order of the Butterworth response that the filter follows.
const ORDER: i32 = 5;

/// A kind of radio's imperfections. They are plausible values, not measurements.
pub(crate) struct Traits {
    pub bits: u8,
    /// The noise at `usual_gain`.
    pub noise: Dbfs,
    pub usual_gain: Decibels,
    pub dc: Dbfs,
    /// A signal's mirror image, and all of its phase noise, against the signal.
    image: Decibels,
    phase_noise: Decibels,
    /// The share of the sample rate at whose edges the filter is 3 dB down, unless the driver sets one.
    pub passband: f64,
}

impl Kind {
    pub(crate) fn traits(self) -> Traits {
        let twelve_bits = Traits {
            bits: 12,
            noise: Dbfs(-45.0),
            usual_gain: Decibels(38.0),
            dc: Dbfs(-60.0),
            image: Decibels(-45.0),
            phase_noise: Decibels(-45.0),
            passband: 0.9,
        };
        match self {
            Self::HackRf => Traits {
                bits: 8,
                noise: Dbfs(-30.0),
                usual_gain: Decibels(44.0),
                dc: Dbfs(-22.0),
                image: Decibels(-28.0),
                phase_noise: Decibels(-32.0),
                passband: 0.75,
            },
            Self::RtlSdr => Traits {
                bits: 8,
                noise: Dbfs(-30.0),
                usual_gain: Decibels(30.0),
                dc: Dbfs(-40.0),
                image: Decibels(-45.0),
                phase_noise: Decibels(-35.0),
                passband: 0.85,
            },
            Self::Airspy | Self::SdrPlay => Traits {
                usual_gain: Decibels(21.0),
                ..twelve_bits
            },
            Self::B200 => twelve_bits,
        }
    }
}

/// A mixer whose two arms differ a little, and whose oscillator wanders.
pub(crate) struct Mixer {
    image: Complex32,
    phasors: Vec<Complex32>,
    place: usize,
}

impl Mixer {
    pub(crate) fn new(traits: &Traits, rate: Hertz, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let kicks: Vec<f64> = (0..PHASE_LOOP)
            .map(|_| rng.random_range(-1.0..1.0))
            .collect();
        // The second lap of the same kicks ends where it began, so the loop has no seam.
        let kept = (-TAU * (LOOP_BANDWIDTH / rate)).exp();
        let laps = kicks.iter().chain(&kicks).scan(0.0, |phase, kick| {
            *phase = *phase * kept + kick;
            Some(*phase)
        });
        let phases: Vec<f64> = laps.skip(PHASE_LOOP).collect();
        let power = phases.iter().map(|phase| phase * phase).sum::<f64>() / PHASE_LOOP as f64;
        let scale = (traits.phase_noise.power() / power).sqrt();
        Self {
            image: Complex32::from_polar(
                traits.image.power().sqrt() as f32,
                rng.random_range(0.0..TAU as f32),
            ),
            phasors: phases
                .iter()
                .map(|phase| Complex32::cis((phase * scale) as f32))
                .collect(),
            place: 0,
        }
    }

    pub(crate) fn apply(&mut self, mut samples: &mut [Complex32]) {
        while !samples.is_empty() {
            let phasors = &self.phasors[self.place..];
            let (now, later) = samples.split_at_mut(samples.len().min(phasors.len()));
            mix(now, phasors, self.image);
            self.place = (self.place + now.len()) % PHASE_LOOP;
            samples = later;
        }
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn mix(samples: &mut [Complex32], phasors: &[Complex32], image: Complex32) {
    for (sample, phasor) in samples.iter_mut().zip(phasors) {
        let turned = *sample * phasor;
        *sample = turned + turned.conj() * image;
    }
}

/// The filter before the converter. Nothing folds in from beyond the capture.
pub(crate) struct Filter {
    taps: [f32; TAPS],
    /// The last samples of the block before, and then the block at hand.
    input: Vec<Complex32>,
}

impl Filter {
    /// One that is 3 dB down at the edges of `passband`, a share of the sample rate.
    pub(crate) fn new(passband: f64) -> Self {
        const STEPS: u32 = 256;
        let response = |frequency: f64| (1.0 + (frequency / passband).powi(2 * ORDER)).powf(-0.5);
        let tap = |index: usize| {
            let delay = index as f64 - (TAPS / 2) as f64;
            let frequencies = (0..STEPS).map(|step| (f64::from(step) + 0.5) / f64::from(STEPS));
            let sum: f64 = frequencies
                .map(|frequency| response(frequency) * (PI * frequency * delay).cos())
                .sum();
            (sum / f64::from(STEPS)) as f32
        };
        Self {
            taps: std::array::from_fn(tap),
            input: vec![Complex32::ZERO; TAPS - 1],
        }
    }

    /// Filters `samples`, and multiplies them by `gain`.
    pub(crate) fn apply(&mut self, samples: &mut [Complex32], gain: f32) {
        self.input.extend_from_slice(samples);
        convolve(
            bytemuck::cast_slice(&self.input),
            self.taps.map(|tap| tap * gain),
            bytemuck::cast_slice_mut(samples),
        );
        self.input.drain(..samples.len());
    }
}

/// `input` and `out` hold I and Q in turn. The taps are symmetric.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn convolve(input: &[f32], taps: [f32; TAPS], out: &mut [f32]) {
    let delayed: [&[f32]; TAPS] = std::array::from_fn(|tap| &input[2 * tap..][..out.len()]);
    for (index, out) in out.iter_mut().enumerate() {
        let mut sum = taps[TAPS / 2] * delayed[TAPS / 2][index];
        for tap in 0..TAPS / 2 {
            sum += taps[tap] * (delayed[tap][index] + delayed[TAPS - 1 - tap][index]);
        }
        *out = sum;
    }
}
