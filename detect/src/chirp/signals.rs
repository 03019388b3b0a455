//! Test signals, made from their definitions. The noise has a power of one in 125 kHz.

use std::f64::consts::TAU;

use idlehop_units::{Band, Decibels, Hertz, Span, Time};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::StandardNormal;

use super::ChirpFinder;
use crate::{Complex32, Iq};

pub const BANDWIDTH: Hertz = Hertz(125e3);
const CENTER: Hertz = Hertz(868e6);
/// 20 ppm at 900 MHz.
const WORST_OFFSET: f64 = 18e3;

/// A LoRa packet without end.
#[derive(Clone, Copy)]
pub struct Lora {
    pub spreading_factor: u32,
    pub snr: Decibels,
    pub bandwidth: Hertz,
    pub offset: Hertz,
    pub inverted: bool,
}

impl Lora {
    pub fn at_limit(spreading_factor: u32) -> Self {
        Self::at(spreading_factor, 10.0 - 2.5 * f64::from(spreading_factor))
    }

    pub fn at(spreading_factor: u32, snr: f64) -> Self {
        Self {
            spreading_factor,
            snr: Decibels(snr),
            bandwidth: BANDWIDTH,
            offset: Hertz(0.0),
            inverted: false,
        }
    }

    pub fn symbol(self) -> Span {
        Span::of_samples(1 << self.spreading_factor, self.bandwidth)
    }
}

/// What must not pass for LoRa.
#[derive(Debug, Clone, Copy)]
pub enum Impostor {
    Tone,
    Dc,
    ColouredNoise,
    Clicks,
    /// Clicks at a period that makes them a sum of chirps.
    PulseTrain,
    /// A converter that gives one value, without noise.
    Stuck,
    // These last for a random part of the time.
    Ook,
    Fsk,
    NarrowNoise,
    Rise,
    Dip,
    Silence,
}

impl Impostor {
    pub const ALL: [Self; 12] = [
        Self::Tone,
        Self::Dc,
        Self::ColouredNoise,
        Self::Clicks,
        Self::PulseTrain,
        Self::Stuck,
        Self::Ook,
        Self::Fsk,
        Self::NarrowNoise,
        Self::Rise,
        Self::Dip,
        Self::Silence,
    ];
}

/// A finder on one channel, and the air that it hears.
pub struct Bench {
    pub finder: ChirpFinder,
    pub rate: Hertz,
    pub now: Time,
    pub rng: Xoshiro256PlusPlus,
}

impl Bench {
    /// At the lowest rate that has room for a packet off its frequency.
    pub fn new(false_alarm: f64, seed: u64) -> Self {
        Self::tuned(Hertz(250e3), Hertz(0.0), BANDWIDTH, false_alarm, seed)
    }

    pub fn tuned(rate: Hertz, offset: Hertz, width: Hertz, false_alarm: f64, seed: u64) -> Self {
        let channel = Band::new(CENTER + offset, width);
        Self {
            finder: ChirpFinder::new(Band::new(CENTER, rate), &[channel], false_alarm),
            rate,
            now: Time::from_nanos(1_800_000_000_000_000_000),
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    pub fn noise(&mut self, length: Span) -> Vec<Complex32> {
        let deviation = (self.rate / BANDWIDTH / 2.0).sqrt() as f32;
        let mut part = || deviation * self.rng.sample::<f32, _>(StandardNormal);
        (0..length.samples(self.rate))
            .map(|_| Complex32::new(part(), part()))
            .collect()
    }

    /// `lora` in noise, with random symbols, timing and error of frequency.
    pub fn packet(&mut self, lora: Lora, length: Span) -> Vec<Complex32> {
        let mut samples = self.noise(length);
        let chips = f64::from(1 << lora.spreading_factor);
        let error = self.rng.random_range(-WORST_OFFSET..WORST_OFFSET);
        let carrier = (lora.offset + Hertz(error)) / self.rate;
        let first = self.rng.random_range(0.0..chips);
        let sign = if lora.inverted { -1.0 } else { 1.0 };
        let amplitude = (lora.snr.power() * (lora.bandwidth / BANDWIDTH)).sqrt() as f32;
        let (mut symbol, mut value) = (f64::NAN, 0.0);
        for (index, sample) in samples.iter_mut().enumerate() {
            let time = first + index as f64 * (lora.bandwidth / self.rate);
            if (time / chips).floor() != symbol {
                symbol = (time / chips).floor();
                value = self.rng.random_range(0.0..chips).floor();
            }
            // The frequency rises from the value's, and folds from the top edge to the bottom.
            let time = time - symbol * chips;
            let folded = (time + value - chips).max(0.0);
            let cycles = time * ((value + time / 2.0) / chips - 0.5) - folded;
            *sample += amplitude * phasor(sign * cycles + carrier * index as f64);
        }
        samples
    }

    /// Puts an `impostor` into `samples`, about `level` decibels above the noise.
    pub fn disturb(&mut self, samples: &mut [Complex32], impostor: Impostor, level: f64) {
        let amplitude = Decibels(level).power().sqrt() as f32;
        let noise = self.noise(Span::of_samples(samples.len(), self.rate));
        let rng = &mut self.rng;
        let frequency = rng.random_range(-0.4..0.4) * (BANDWIDTH / self.rate);
        let deviation = rng.random_range(0.02..0.2) * (BANDWIDTH / self.rate);
        let smoothing: f32 = rng.random_range(0.05..0.5);
        let bit_length = rng.random_range(5..300);
        let period = (16 << rng.random_range(0..4)) * (self.rate / BANDWIDTH) as usize;
        let start = rng.random_range(0..samples.len() / 2);
        let burst = start..start + rng.random_range(0..samples.len() / 2);
        let (mut bit, mut keyed_cycles, mut stages) = (false, 0.0, [Complex32::ZERO; 3]);
        for (index, (sample, white)) in samples.iter_mut().zip(noise).enumerate() {
            if index % bit_length == 0 {
                bit = rng.random();
            }
            keyed_cycles += if bit { deviation } else { -deviation };
            let narrow = stages.iter_mut().fold(white, |input, stage| {
                *stage += (input - *stage) * smoothing;
                *stage
            }) / smoothing.sqrt();
            let carrier = amplitude * phasor(frequency * index as f64);
            match impostor {
                Impostor::Tone => *sample += carrier,
                Impostor::Dc => *sample += amplitude,
                Impostor::ColouredNoise => *sample += carrier * narrow,
                Impostor::Clicks if rng.random_bool(0.002) => *sample += 3.0 * amplitude * white,
                Impostor::PulseTrain if index % period == 0 => *sample += 3.0 * amplitude,
                Impostor::Stuck => *sample = amplitude.into(),
                _ if !burst.contains(&index) => {}
                Impostor::Ook if bit => *sample += carrier,
                Impostor::Fsk => *sample += carrier * phasor(keyed_cycles),
                Impostor::NarrowNoise => *sample += carrier * narrow,
                Impostor::Rise => *sample *= amplitude,
                Impostor::Dip => *sample /= amplitude,
                Impostor::Silence => *sample = Complex32::ZERO,
                Impostor::Clicks | Impostor::PulseTrain | Impostor::Ook => {}
            }
        }
    }

    /// Pushes `samples`, and tells whether a packet is then heard.
    pub fn hear(&mut self, samples: &[Complex32]) -> bool {
        self.finder.push(self.now, Iq::Cf32(samples));
        self.wait(Span::of_samples(samples.len(), self.rate));
        self.finder.hears(0)
    }

    pub fn hear_noise(&mut self, length: Span) -> bool {
        let samples = self.noise(length);
        self.hear(&samples)
    }

    pub fn hear_packet(&mut self, lora: Lora, length: Span) -> bool {
        let samples = self.packet(lora, length);
        self.hear(&samples)
    }

    /// Whether a packet is heard after each millisecond of `samples`.
    pub fn looks(&mut self, samples: &[Complex32]) -> Vec<bool> {
        let look = Span::from_millis(1).samples(self.rate);
        samples.chunks(look).map(|look| self.hear(look)).collect()
    }

    pub fn wait(&mut self, gap: Span) {
        self.now = self.now + gap;
    }

    /// Waits until all is forgotten.
    pub fn restart(&mut self) {
        self.wait(Span::from_millis(60_000));
    }
}

pub fn phasor(cycles: f64) -> Complex32 {
    Complex32::cis((TAU * cycles.fract()) as f32)
}
