//! One radio's view of the air.

use idlehop_units::{Band, Decibels, Hertz, Span, Time};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::{
    Air, Clicks, FrontEnd, Path, Primaries,
    waveform::{Oscillator, noise_loop, overlap, sample_at},
};

/// Each block of noise is the sum of two random stretches of one loop. That is fast enough to feed
/// a virtual radio at 20 MS/s.
const NOISE_LOOP_SAMPLES: usize = 1 << 16;
const NOISE_BLOCK_SAMPLES: usize = 512;
/// Fading is held for this share of its fastest echo's cycle, and for no fewer samples than this.
const FADING_STEP: f64 = 1.0 / 256.0;
const FEWEST_FADING_SAMPLES: usize = 64;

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

/// Makes IQ in three steps: [`hear`](Self::hear), [`add`](Self::add) each signal,
/// [`digitise`](Self::digitise).
#[derive(Debug)]
pub struct Receiver {
    front_end: FrontEnd,
    rate: Hertz,
    center: Hertz,
    /// The true frequency over the one that is asked for.
    frequency_ratio: f64,
    primaries: Primaries,
    noise: Vec<Complex32>,
    noise_seed: u64,
}

impl Receiver {
    /// A receiver whose noise and frequency error follow from `seed`.
    pub fn new(front_end: &FrontEnd, rate: Hertz, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let frequency_ratio = 1.0 + front_end.ppm * 1e-6 * rng.random_range(-1.0..1.0);
        let noise = noise_loop(NOISE_LOOP_SAMPLES, &mut rng, |frequency| {
            Decibels(front_end.slope.0 * frequency).power()
        });
        let primaries = Primaries::new(rate);
        Self {
            front_end: front_end.clone(),
            rate,
            center: Hertz(0.0),
            frequency_ratio,
            primaries,
            noise,
            noise_seed: rng.random(),
        }
    }

    /// Gives it this frequency error, in place of the one that was drawn.
    #[doc(hidden)]
    pub fn set_ppm(&mut self, ppm: f64) {
        self.frequency_ratio = 1.0 + ppm * 1e-6;
    }

    /// Where this radio's synthesiser really goes when asked for `frequency`.
    pub fn true_frequency(&self, frequency: Hertz) -> Hertz {
        frequency * self.frequency_ratio
    }

    /// Moves the capture's centre.
    pub fn tune(&mut self, center: Hertz) {
        self.center = self.true_frequency(center);
    }

    /// The RMS amplitude of a signal that has `snr` in a channel of `width`.
    pub fn amplitude(&self, snr: Decibels, width: Hertz) -> f64 {
        (snr.power() * self.front_end.noise.power() * (width / self.rate)).sqrt()
    }

    /// Fills `out` with noise, spurs and the primary users from `start` on. The same time gives the
    /// same samples.
    pub fn hear(&mut self, air: &Air, start: Time, out: &mut [Complex32]) {
        let first = sample_at(start, self.rate) as u64;
        self.fill_with_noise(first, out);
        self.vary_noise(start, out);
        for spur in &self.front_end.spurs {
            Oscillator::after(first, spur.level.power().sqrt(), spur.offset / self.rate).add(out);
        }
        self.primaries
            .add(air, self.center, self.front_end.noise.power(), start, out);
    }

    /// Applies the steps and the clicks to the noise in `out`, which begins at `start`.
    fn vary_noise(&self, start: Time, out: &mut [Complex32]) {
        let end = start + Span::of_samples(out.len() + 1, self.rate);
        let mut scale = |from: Time, until: Time, by: Decibels| {
            let [first, from, until] = [start, from, until].map(|time| sample_at(time, self.rate));
            let (_, part) = overlap(from - first, (until - from).max(0) as usize, out);
            let gain = by.power().sqrt() as f32;
            part.iter_mut().for_each(|sample| *sample *= gain);
        };
        for step in &self.front_end.noise_steps {
            let until = step.until.map_or(end, |until| Time::ZERO + until);
            scale(Time::ZERO + step.from, until, step.by);
        }
        if let Some(Clicks { every, length, by }) = self.front_end.clicks {
            let number = |time: Time| time.as_nanos().div_euclid(every.as_nanos().max(1));
            for number in number(start)..=number(end) {
                let mut rng = Xoshiro256PlusPlus::seed_from_u64(!self.noise_seed ^ number as u64);
                let from =
                    Time::from_nanos(number * every.as_nanos()) + (every - length) * rng.random();
                scale(from, from + length, by);
            }
        }
    }

    /// Writes the noise from the sample number `index` on. Each block has a seed of its own, so the
    /// samples do not depend on how reads are cut.
    fn fill_with_noise(&self, mut index: u64, mut out: &mut [Complex32]) {
        let scale = (self.front_end.noise.power() / 2.0).sqrt() as f32;
        while !out.is_empty() {
            let block_number = index / NOISE_BLOCK_SAMPLES as u64;
            let passed = (index % NOISE_BLOCK_SAMPLES as u64) as usize;
            let (block, rest) = out.split_at_mut(out.len().min(NOISE_BLOCK_SAMPLES - passed));
            let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.noise_seed ^ block_number);
            let a = &self.random_stretch_of_noise(&mut rng)[passed..];
            let b = &self.random_stretch_of_noise(&mut rng)[passed..];
            for ((sample, a), b) in block.iter_mut().zip(a).zip(b) {
                *sample = (a + b) * scale;
            }
            index = index.wrapping_add(block.len() as u64);
            out = rest;
        }
    }

    /// The noise loop from a random sample on, which leaves at least a block.
    fn random_stretch_of_noise(&self, rng: &mut Xoshiro256PlusPlus) -> &[Complex32] {
        &self.noise[rng.random_range(0..NOISE_LOOP_SAMPLES - NOISE_BLOCK_SAMPLES)..]
    }

    /// Adds `signal` times `gain` to `out`, which begins at `start`, if it is within the capture.
    pub fn add(&self, signal: Signal, gain: f64, start: Time, out: &mut [Complex32]) {
        self.add_through(&Path::LEVEL, signal, gain, start, out);
    }

    /// The same for a signal that has come along `path`.
    #[doc(hidden)]
    pub fn add_through(
        &self,
        path: &Path,
        signal: Signal,
        gain: f64,
        start: Time,
        out: &mut [Complex32],
    ) {
        if !Band::new(self.center, self.rate).contains(Band::new(signal.center, Hertz(0.0))) {
            return;
        }
        let lead = sample_at(signal.start, self.rate) - sample_at(start, self.rate)
            + signal.elapsed as i64;
        let (mut passed, mut out) = overlap(lead, signal.samples.len(), out);
        let frequency = (signal.center - self.center) / self.rate;
        let gain = gain * path.gain.power().sqrt();
        let step = path.fading.map_or(usize::MAX, |fading| {
            ((FADING_STEP * (self.rate / fading.doppler)) as usize).max(FEWEST_FADING_SAMPLES)
        });
        while !out.is_empty() {
            let elapsed = signal.elapsed + passed;
            let (piece, rest) = out.split_at_mut(out.len().min(step - elapsed % step));
            let time = signal.start + Span::of_samples(elapsed - elapsed % step, self.rate);
            let carrier = Oscillator::after(elapsed as u64, gain, frequency);
            (path
                .fading
                .map_or(carrier, |fading| carrier.times(fading.at(time))))
            .mix(&signal.samples[passed..], piece);
            passed += piece.len();
            out = rest;
        }
    }

    /// Adds images and DC, then clips and rounds as the converter does.
    pub fn digitise(&self, out: &mut [Complex32]) {
        if let Some(image) = self.front_end.image {
            let multiple = Complex32::from_polar(image.power().sqrt() as f32, 1.0);
            out.iter_mut()
                .for_each(|sample| *sample += multiple * sample.conj());
        }
        let steps = 2f32.powi(i32::from(self.front_end.bits) - 1);
        let dc = (self.front_end.dc.power() / 2.0).sqrt() as f32;
        for sample in out {
            *sample = Complex32::new(
                quantise(sample.re + dc, steps),
                quantise(sample.im + dc, steps),
            );
        }
    }
}

/// Clips and rounds `value` as a converter does that has so many `steps` from zero to full scale.
#[inline]
fn quantise(value: f32, steps: f32) -> f32 {
    // Adding and taking away 1.5 × 2^23 rounds, and vectorises on every processor.
    const ROUNDER: f32 = 12_582_912.0;
    let clipped = (value * steps).clamp(-steps, steps - 1.0);
    let rounded = (clipped + ROUNDER) - ROUNDER;
    rounded * steps.recip()
}
