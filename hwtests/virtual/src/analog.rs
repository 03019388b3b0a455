//! What a radio's analogue parts do to a signal: an image, phase noise, and a filter's roll-off.

use std::f64::consts::{PI, TAU};

use idlehop_units::{Dbfs, Decibels, Hertz};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::VirtualModel;

/// Phase noise repeats after this many samples.
const PHASE_LOOP: usize = 1 << 15;
/// Phase noise is flat up to this far from the carrier, as within a synthesiser's loop. Beyond it,
/// it falls by 20 dB a decade.
const LOOP_BANDWIDTH: Hertz = Hertz(60e3);
/// The length of the FIR filter that stands for the analogue one. It is odd, to have a middle tap.
const TAPS: usize = 15;
/// The order of the Butterworth response that the filter follows.
const ORDER: i32 = 5;

/// A model of radio's imperfections. They are plausible values, not measurements.
pub(crate) struct Impairments {
    pub bits: u8,
    /// The noise at `usual_gain`.
    pub noise: Dbfs,
    pub usual_gain: Decibels,
    pub dc: Dbfs,
    /// A signal's mirror image, relative to the signal.
    image: Decibels,
    /// The total power of the phase noise, relative to the signal.
    phase_noise: Decibels,
    /// The filter's 3 dB width as a share of the sample rate, unless the driver sets a width.
    pub passband: f64,
}

impl VirtualModel {
    pub(crate) fn impairments(self) -> Impairments {
        let twelve_bits = Impairments {
            bits: 12,
            noise: Dbfs(-45.0),
            usual_gain: Decibels(38.0),
            dc: Dbfs(-60.0),
            image: Decibels(-45.0),
            phase_noise: Decibels(-45.0),
            passband: 0.9,
        };
        match self {
            Self::HackRf => Impairments {
                bits: 8,
                noise: Dbfs(-30.0),
                usual_gain: Decibels(44.0),
                dc: Dbfs(-22.0),
                image: Decibels(-28.0),
                phase_noise: Decibels(-32.0),
                passband: 0.75,
            },
            Self::RtlSdr => Impairments {
                bits: 8,
                noise: Dbfs(-30.0),
                usual_gain: Decibels(30.0),
                dc: Dbfs(-40.0),
                image: Decibels(-45.0),
                phase_noise: Decibels(-35.0),
                passband: 0.85,
            },
            Self::Airspy | Self::SdrPlay => Impairments {
                usual_gain: Decibels(21.0),
                ..twelve_bits
            },
            Self::B200 => twelve_bits,
        }
    }
}

/// A mixer with IQ imbalance, which makes an image, and with phase noise.
pub(crate) struct Mixer {
    image: Complex32,
    /// One period of the phase noise, and the index of the next phasor to use.
    phasors: Vec<Complex32>,
    place: usize,
}

impl Mixer {
    pub(crate) fn new(impairments: &Impairments, rate: Hertz, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let phases = phase_noise_period(rate, &mut rng);
        let power = phases.iter().map(|phase| phase * phase).sum::<f64>() / PHASE_LOOP as f64;
        let scale = (impairments.phase_noise.power() / power).sqrt();
        Self {
            image: Complex32::from_polar(
                impairments.image.power().sqrt() as f32,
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

/// White noise through a one-pole low-pass filter, at an arbitrary level.
fn phase_noise_period(rate: Hertz, rng: &mut Xoshiro256PlusPlus) -> Vec<f64> {
    let white: Vec<f64> = (0..PHASE_LOOP)
        .map(|_| rng.random_range(-1.0..1.0))
        .collect();
    let pole = (-TAU * (LOOP_BANDWIDTH / rate)).exp();
    // The same noise goes through twice, and only the second pass is kept. That pass starts in the
    // state in which it ends, so the period repeats without a jump.
    let filtered = white.iter().chain(&white).scan(0.0, |phase, step| {
        *phase = *phase * pole + step;
        Some(*phase)
    });
    filtered.skip(PHASE_LOOP).collect()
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
        Self {
            taps: std::array::from_fn(|index| butterworth_tap(index, passband)),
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

/// A tap of the FIR filter: the inverse Fourier transform of a Butterworth magnitude response,
/// integrated by the midpoint rule. Frequencies are shares of half the sample rate.
fn butterworth_tap(index: usize, passband: f64) -> f32 {
    const STEPS: u32 = 256;
    let delay = index as f64 - (TAPS / 2) as f64;
    let terms = (0..STEPS).map(|step| {
        let frequency = (f64::from(step) + 0.5) / f64::from(STEPS);
        let response = (1.0 + (frequency / passband).powi(2 * ORDER)).powf(-0.5);
        response * (PI * frequency * delay).cos()
    });
    (terms.sum::<f64>() / f64::from(STEPS)) as f32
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
