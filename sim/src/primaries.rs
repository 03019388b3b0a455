//! The primary users' and pilots' IQ.

use std::{collections::HashMap, ops::Range};

use idlehop_units::{Band, Hertz, Span, Time};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::{
    Air,
    air::Draw,
    traffic::periods_in,
    waveform::{Oscillator, noise_loop, overlap, sample_at},
};

/// The share of its channel that a primary user fills.
const OCCUPIED: f64 = 0.85;
/// Edges are ramped over this many periods of the channel's width, so keying does not splatter.
const RAMP_PERIODS: f64 = 8.0;
/// The pilot's place, in channel widths from the centre.
const PILOT_OFFSET: f64 = 0.1;
/// The part of a packet that lies inside a capture is rounded down to this many steps, which bounds the loops kept.
const VISIBLE_STEPS: f64 = 256.0;
const TONE: [Complex32; 256] = [Complex32::ONE; 256];

/// Renders an [`Air`] at one sample rate, without noise.
#[derive(Debug)]
pub struct Primaries {
    rate: Hertz,
    /// One OFDM-like loop for each bandwidth.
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
    /// a power of `noise` over the whole capture. What lies outside the capture is cut off.
    pub fn add(
        &mut self,
        air: &Air,
        center: Hertz,
        noise: f64,
        start: Time,
        out: &mut [Complex32],
    ) {
        let rate = self.rate;
        let capture = Band::new(center, rate);
        let during = start..start + Span::of_samples(out.len(), rate);
        let first = sample_at(start, rate);
        let in_view = air
            .channels
            .iter()
            .enumerate()
            .filter(|(_, band)| capture.overlaps(**band));
        for (channel, &band) in in_view {
            let keyed = |on: &Range<Time>, snr: f64, frequency: Hertz| Keyed {
                lead: sample_at(on.start, rate) - first,
                length: (sample_at(on.end, rate) - sample_at(on.start, rate)) as usize,
                ramp: (RAMP_PERIODS * (rate / band.width)) as usize,
                amplitude: (snr * noise * (band.width / rate)).sqrt(),
                step: (frequency - center) / rate,
            };
            let tone = |scratch: &mut _, on: &Range<Time>, snr: f64, offset: Hertz, out: &mut _| {
                if capture.contains(Band::new(band.center + offset, Hertz(0.0))) {
                    keyed(on, snr, band.center + offset).add(&TONE, 0, scratch, out);
                }
            };
            for packet in air.packets(channel, during.clone()) {
                let snr = packet.snr.power();
                if let Some(offset) = packet.tone {
                    tone(&mut self.scratch, &packet.during, snr, offset, out);
                } else if let Some((seen, share)) = visible(band, capture) {
                    let waveform = self.loops.entry(seen.width.0.to_bits());
                    let waveform = waveform.or_insert_with(|| primary_loop(seen.width / rate));
                    let mut rng = air.rng(Draw::Waveform, channel, packet.during.start.as_nanos());
                    let place = rng.random_range(0..waveform.len());
                    keyed(&packet.during, snr * share, seen.center).add(
                        waveform,
                        place,
                        &mut self.scratch,
                        out,
                    );
                }
            }
            let Some(pilot) = &air.pilot else { continue };
            for slot in periods_in(during.clone(), air.slot) {
                let on = air.start_of(slot) + pilot.start..air.start_of(slot) + pilot.end;
                tone(
                    &mut self.scratch,
                    &on,
                    air.quality(channel, slot),
                    band.width * PILOT_OFFSET,
                    out,
                );
            }
        }
    }
}

/// The part of a packet on `channel` that lies inside `capture`, and its share of the whole.
fn visible(channel: Band, capture: Band) -> Option<(Band, f64)> {
    let whole = Band::new(channel.center, channel.width * OCCUPIED);
    if capture.contains(whole) {
        return Some((whole, 1.0));
    }
    let low = Hertz(whole.low().0.max(capture.low().0));
    let high = Hertz(whole.high().0.min(capture.high().0));
    let step = Hertz(whole.width.0.min(capture.width.0) / VISIBLE_STEPS);
    let width = step * ((high - low) / step).floor();
    (width.0 > 0.0).then(|| {
        (
            Band::new(Band::between(low, high).center, width),
            width / whole.width,
        )
    })
}

/// A loop that fills `share` of the sample rate.
fn primary_loop(share: f64) -> Vec<Complex32> {
    let length = ((1024.0 / share) as usize)
        .clamp(1 << 14, 1 << 20)
        .next_power_of_two();
    let density = |frequency: f64| f64::from(frequency.abs() <= share / 2.0);
    noise_loop(length, &mut Xoshiro256PlusPlus::seed_from_u64(0), density)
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
        Oscillator::after(elapsed as u64, self.amplitude, self.step).mix(scratch, out);
    }
}
