//! One radio's view of the air.

use idlehop_units::{Band, Decibels, Hertz, Time};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::{
    Air, FrontEnd, Primaries,
    waveform::{Oscillator, noise_loop, overlap, sample_at},
};

/// Noise is summed from two random places of a loop, block by block. That is fast enough
/// to feed a virtual radio at 20 MS/s.
const NOISE_LOOP: usize = 1 << 16;
const NOISE_BLOCK: usize = 512;

/// Part of another radio's transmission, at the receiver's sample rate.
#[derive(Debug, Clone, Copy)]
pub struct Signal<'a> {
    /// When the transmission began.
    pub start: Time,
    /// How many of its samples came before `samples`.
    pub elapsed: usize,
    /// The transmitter's true frequency.
    pub center: Hertz,
    /// What was sent.
    pub samples: &'a [Complex32],
}

/// Makes IQ in three steps: [`hear`](Self::hear), [`add`](Self::add) each signal, [`digitise`](Self::digitise).
#[derive(Debug)]
pub struct Receiver {
    front_end: FrontEnd,
    rate: Hertz,
    center: Hertz,
    /// True frequency over asked frequency.
    crystal: f64,
    primaries: Primaries,
    noise: Vec<Complex32>,
    noise_seed: u64,
}

impl Receiver {
    /// A receiver whose noise and frequency error follow from `seed`.
    pub fn new(front_end: &FrontEnd, rate: Hertz, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let crystal = 1.0 + front_end.ppm * 1e-6 * rng.random_range(-1.0..1.0);
        let noise = noise_loop(NOISE_LOOP, &mut rng, |frequency| {
            Decibels(front_end.slope.0 * frequency).power()
        });
        let primaries = Primaries::new(rate);
        Self {
            front_end: front_end.clone(),
            rate,
            center: Hertz(0.0),
            crystal,
            primaries,
            noise,
            noise_seed: rng.random(),
        }
    }

    /// Where this radio's synthesiser really goes when asked for `frequency`.
    pub fn true_frequency(&self, frequency: Hertz) -> Hertz {
        frequency * self.crystal
    }

    /// Moves the capture's centre.
    pub fn tune(&mut self, center: Hertz) {
        self.center = self.true_frequency(center);
    }

    /// The RMS amplitude of a signal that has `snr` in a channel of `width`.
    pub fn amplitude(&self, snr: Decibels, width: Hertz) -> f64 {
        (snr.power() * self.front_end.noise.power() * (width / self.rate)).sqrt()
    }

    /// Fills `out` with noise, spurs and the primary users from `start` on. The same time gives the same samples.
    pub fn hear(&mut self, air: &Air, start: Time, out: &mut [Complex32]) {
        let first = sample_at(start, self.rate) as u64;
        self.fill_with_noise(first, out);
        for spur in &self.front_end.spurs {
            Oscillator::after(first, spur.level.power().sqrt(), spur.offset / self.rate).add(out);
        }
        self.primaries
            .add(air, self.center, self.front_end.noise.power(), start, out);
    }

    fn fill_with_noise(&self, mut index: u64, mut out: &mut [Complex32]) {
        let scale = (self.front_end.noise.power() / 2.0).sqrt() as f32;
        while !out.is_empty() {
            let passed = (index % NOISE_BLOCK as u64) as usize;
            let (block, rest) = out.split_at_mut(out.len().min(NOISE_BLOCK - passed));
            let mut rng =
                Xoshiro256PlusPlus::seed_from_u64(self.noise_seed ^ (index / NOISE_BLOCK as u64));
            let [a, b] = [(); 2]
                .map(|()| &self.noise[rng.random_range(0..NOISE_LOOP - NOISE_BLOCK) + passed..]);
            for ((sample, a), b) in block.iter_mut().zip(a).zip(b) {
                *sample = (a + b) * scale;
            }
            index = index.wrapping_add(block.len() as u64);
            out = rest;
        }
    }

    /// Adds `signal` times `gain` to `out`, which begins at `start`, if it is within the capture.
    pub fn add(&self, signal: Signal, gain: f64, start: Time, out: &mut [Complex32]) {
        if !Band::new(self.center, self.rate).contains(Band::new(signal.center, Hertz(0.0))) {
            return;
        }
        let lead = sample_at(signal.start, self.rate) - sample_at(start, self.rate)
            + signal.elapsed as i64;
        let (passed, out) = overlap(lead, signal.samples.len(), out);
        if !out.is_empty() {
            let step = (signal.center - self.center) / self.rate;
            Oscillator::after((signal.elapsed + passed) as u64, gain, step)
                .mix(&signal.samples[passed..], out);
        }
    }

    /// Adds DC, then clips and rounds as the converter does.
    pub fn digitise(&self, out: &mut [Complex32]) {
        // Adding and taking away 1.5 × 2^23 rounds, and vectorises on every processor.
        const ROUNDER: f32 = 12_582_912.0;
        let steps = 2f32.powi(i32::from(self.front_end.bits) - 1);
        let dc = (self.front_end.dc.power() / 2.0).sqrt() as f32;
        let convert = |part: f32| {
            ((((part + dc) * steps).clamp(-steps, steps - 1.0) + ROUNDER) - ROUNDER) * steps.recip()
        };
        for sample in out {
            *sample = Complex32::new(convert(sample.re), convert(sample.im));
        }
    }
}
