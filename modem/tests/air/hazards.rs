//! Interferers and fading.

use std::f64::consts::TAU;

use idlehop_units::{Band, Decibels, Hertz, Span};
use num_complex::Complex32;
use rand::RngExt;

use super::{Random, add, white_noise};

const IMPULSES_A_SECOND: f64 = 1000.0;
/// The paths that make up a fade.
const RAYS: usize = 32;

/// Each is so far over the noise in the channel.
#[derive(Debug, Clone, Copy)]
pub enum Interferer {
    /// Anywhere in the channel.
    Tone(Decibels),
    /// LoRa with this spreading factor, which fills the channel and never pauses.
    Lora(Decibels, u32),
    /// Of this length, at random times, and as wide as the capture.
    Impulses(Decibels, Span),
}

impl Interferer {
    /// Adds it to `samples` of `capture`, which have this power of `noise`.
    pub fn add_to(
        self,
        samples: &mut [Complex32],
        channel: Band,
        capture: Band,
        noise: f64,
        random: &mut Random,
    ) {
        let (offset, width) = (
            (channel.center - capture.center) / capture.width,
            channel.width / capture.width,
        );
        let mut phase = random.random::<f64>();
        let mut sweep = |level: Decibels, place: &mut dyn FnMut(usize) -> f64| {
            let amplitude = (level.power() * noise * width).sqrt() as f32;
            for (index, sample) in samples.iter_mut().enumerate() {
                phase = (phase + offset + width * (place(index) - 0.5)).fract();
                *sample += Complex32::from_polar(amplitude, (TAU * phase) as f32);
            }
        };
        match self {
            Self::Tone(level) => {
                let place = random.random();
                sweep(level, &mut |_| place);
            }
            Self::Lora(level, factor) => {
                let length = (f64::from(1 << factor) / width) as usize;
                let (lead, mut shift) = (random.random_range(0..length), 0.0);
                sweep(level, &mut |index| {
                    let within = (index + lead) % length;
                    if within == 0 {
                        shift = random.random();
                    }
                    (shift + within as f64 / length as f64).fract()
                });
            }
            Self::Impulses(level, length) => {
                for start in 0..samples.len() {
                    if random.random_bool(IMPULSES_A_SECOND / capture.width.0) {
                        let impulse = white_noise(
                            length.samples(capture.width),
                            level.power() * noise,
                            random,
                        );
                        add(&mut samples[start..], &impulse, 1.0);
                    }
                }
            }
        }
    }
}

/// Gives `samples` at this `rate` Rayleigh fading of unit mean power, as Clarke's model has it.
pub fn fade(samples: &mut [Complex32], doppler: Hertz, rate: Hertz, random: &mut Random) {
    let rays: [_; RAYS] = std::array::from_fn(|_| {
        let [angle, phase] = [(); 2].map(|()| TAU * random.random::<f64>());
        (TAU * (doppler / rate) * angle.cos(), phase)
    });
    // The gain changes by well under a hundredth in so many samples.
    const STEP: usize = 16;
    for (start, part) in (0..).step_by(STEP).zip(samples.chunks_mut(STEP)) {
        let at =
            |&(turn, phase): &(f64, f64)| Complex32::cis((phase + turn * f64::from(start)) as f32);
        let gain = rays.iter().map(at).sum::<Complex32>() / (RAYS as f32).sqrt();
        part.iter_mut().for_each(|sample| *sample *= gain);
    }
}
