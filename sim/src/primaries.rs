//! The primary users' and pilots' IQ.

use std::{collections::HashMap, ops::Range};

use idlehop_units::{Band, Hertz, Span, Time};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::{
    Air,
    air::Draw,
    waveform::{Carrier, noise_loop, overlap},
};

/// The share of its channel that a primary user fills.
const OCCUPIED: f64 = 0.85;
/// Edges are ramped over this many periods of the channel's width, so keying does not splatter.
const RAMP_PERIODS: f64 = 8.0;
/// The pilot's place, in channel widths from the centre.
const PILOT_OFFSET: f64 = 0.1;

/// Renders an [`Air`] at one sample rate, without noise.
#[derive(Debug)]
pub struct Primaries {
    rate: Hertz,
    /// One OFDM-like loop for each channel width.
    loops: HashMap<u64, Vec<Complex32>>,
    scratch: Vec<Complex32>,
}

impl Primaries {
    /// A renderer for `rate`.
    pub fn new(rate: Hertz) -> Self {
        Self {
            rate,
            loops: HashMap::new(),
            scratch: Vec::new(),
        }
    }

    /// Adds to `out` what is on the air from `start`, as seen from `center`. SNRs are relative to
    /// a power of `noise` over the whole capture. A channel that is not wholly inside is left out.
    pub fn add(
        &mut self,
        air: &Air,
        center: Hertz,
        noise: f64,
        start: Time,
        out: &mut [Complex32],
    ) {
        let slot_of = |time: Time| time.as_nanos().div_euclid(air.slot.as_nanos());
        let slots = slot_of(start)..=slot_of(start + Span::of_samples(out.len(), self.rate));
        let capture = Band::new(center, self.rate * 1.001);
        for (channel, &band) in air
            .channels
            .iter()
            .enumerate()
            .filter(|(_, band)| capture.contains(**band))
        {
            let share = band.width / self.rate;
            let step = (band.center - center) / self.rate;
            for slot in slots.clone() {
                let lead = Time::from_nanos(slot * air.slot.as_nanos()) - start;
                let keyed = |during: Range<Span>, snr: f64, step: f64| Keyed {
                    lead: ((lead + during.start).as_secs() * self.rate.0).round() as i64,
                    length: (during.end - during.start).samples(self.rate),
                    ramp: (RAMP_PERIODS / share) as usize,
                    amplitude: (snr * noise * share).sqrt(),
                    step,
                };
                if air.is_busy(channel, slot) {
                    let waveform = self
                        .loops
                        .entry(band.width.0.to_bits())
                        .or_insert_with(|| primary_loop(share));
                    let first = air
                        .rng(Draw::Waveform, channel, slot)
                        .random_range(0..waveform.len());
                    let burst = keyed(air.burst(channel, slot), air.snr[channel].power(), step);
                    burst.add(waveform, first, &mut self.scratch, out);
                }
                if let Some(during) = air.pilot.clone() {
                    let pilot = keyed(
                        during,
                        air.quality(channel, slot),
                        step + PILOT_OFFSET * share,
                    );
                    pilot.add(&[Complex32::ONE; 256], 0, &mut self.scratch, out);
                }
            }
        }
    }
}

fn primary_loop(share: f64) -> Vec<Complex32> {
    let length = ((1024.0 / share) as usize)
        .clamp(1 << 14, 1 << 20)
        .next_power_of_two();
    let edge = share * OCCUPIED / 2.0;
    noise_loop(
        length,
        &mut Xoshiro256PlusPlus::seed_from_u64(0),
        |frequency| f64::from(frequency.abs() <= edge),
    )
}

/// A waveform switched on and off. Lengths are in samples, and `lead` counts from the output's start.
struct Keyed {
    lead: i64,
    length: usize,
    ramp: usize,
    amplitude: f64,
    step: f64,
}

impl Keyed {
    fn add(
        &self,
        waveform: &[Complex32],
        first: usize,
        scratch: &mut Vec<Complex32>,
        out: &mut [Complex32],
    ) {
        let (elapsed, out) = overlap(self.lead, self.length, out);
        scratch.clear();
        while scratch.len() < out.len() {
            let rest = &waveform[(first + elapsed + scratch.len()) % waveform.len()..];
            scratch.extend_from_slice(&rest[..rest.len().min(out.len() - scratch.len())]);
        }
        let ramp = self.ramp.min(self.length / 4);
        let (rising, falling) = (0..ramp, self.length - ramp..self.length);
        for edge in [rising, falling] {
            for index in edge.start.max(elapsed)..edge.end.min(elapsed + out.len()) {
                let risen = index.min(self.length - 1 - index) as f32 / ramp as f32;
                scratch[index - elapsed] *= risen * risen * (3.0 - 2.0 * risen);
            }
        }
        Carrier::after(elapsed, self.amplitude, self.step).mix(scratch, out);
    }
}
