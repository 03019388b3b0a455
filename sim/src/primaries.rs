//! The primary users' and pilots' IQ.

use std::{collections::HashMap, ops::Range};

use idlehop_units::{Band, Decibels, Hertz, Span, Time};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::{
    Air, Packet,
    air::DrawPurpose,
    lora::Chirps,
    traffic::periods_in,
    waveform::{Oscillator, noise_loop, overlap, sample_at},
};

/// Anything fainter than this makes no difference to a receiver, and is not rendered.
const FAINTEST_USER: Decibels = Decibels(-40.0);
/// The share of its channel that a primary user like noise fills.
const OCCUPIED_SHARE: f64 = 0.85;
/// Edges are ramped over this many periods of the channel's width, so keying does not splatter.
const RAMP_PERIODS: f64 = 8.0;
/// The pilot tone's frequency, in channel widths from the centre.
const PILOT_OFFSET: f64 = 0.1;
/// The part of a packet that lies inside a capture is rounded down to this many steps of width.
/// That bounds the number of loops that are kept.
const VISIBLE_STEPS: f64 = 256.0;
/// A loop is long enough to have this many FFT bins within its bandwidth, as far as the limits on
/// its samples allow. A longer one is more like noise, and takes more memory.
const LOOP_BINS: f64 = 1024.0;
const FEWEST_LOOP_SAMPLES: usize = 1 << 14;
const MOST_LOOP_SAMPLES: usize = 1 << 20;
/// The loop of an unmodulated carrier.
const TONE: [Complex32; 256] = [Complex32::ONE; 256];

/// Renders an [`Air`] at one sample rate, without noise.
#[derive(Debug)]
pub struct Primaries {
    rate: Hertz,
    /// One OFDM-like loop for each bandwidth, by the bits of that number.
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
        let capture = Band::new(center, self.rate);
        let during = start..start + Span::of_samples(out.len(), self.rate);
        let first_sample = sample_at(start, self.rate);
        for (channel, &band) in air.channels.iter().enumerate() {
            if !capture.overlaps(band) {
                continue;
            }
            let scene = ChannelScene {
                air,
                channel,
                band,
                capture,
                noise,
                first_sample,
            };
            let packets = air.packets(channel, during.clone());
            for packet in packets.filter(|packet| packet.snr >= FAINTEST_USER) {
                match (packet.tone, air.symbol_chips[channel]) {
                    (Some(offset), _) => {
                        self.add_tone(&scene, &packet.during, packet.snr.power(), offset, out);
                    }
                    (None, Some(chips)) => self.add_chirps(&scene, &packet, chips, out),
                    (None, None) => self.add_packet(&scene, &packet, out),
                }
            }
            self.add_pilots(&scene, during.clone(), out);
        }
    }

    /// Adds a tone at `offset` from the channel's centre. Its `snr` is a linear ratio.
    fn add_tone(
        &mut self,
        scene: &ChannelScene,
        on: &Range<Time>,
        snr: f64,
        offset: Hertz,
        out: &mut [Complex32],
    ) {
        let frequency = scene.band.center + offset;
        if scene.capture.contains(Band::new(frequency, Hertz(0.0))) {
            let keying = scene.keying(on, snr, frequency);
            keying.add(looped(&TONE, 0), &mut self.scratch, out);
        }
    }

    /// Adds the visible part of a `packet` that fills its channel.
    fn add_packet(&mut self, scene: &ChannelScene, packet: &Packet, out: &mut [Complex32]) {
        let Some((seen, share)) = visible(scene.band, scene.capture) else {
            return;
        };
        let waveform = self
            .loops
            .entry(seen.width.0.to_bits())
            .or_insert_with(|| primary_loop(seen.width / self.rate));
        let start = packet.during.start.as_nanos();
        let mut rng = scene.air.rng(DrawPurpose::Waveform, scene.channel, start);
        let first_in_loop = rng.random_range(0..waveform.len());
        let keying = scene.keying(&packet.during, packet.snr.power() * share, seen.center);
        keying.add(looped(waveform, first_in_loop), &mut self.scratch, out);
    }

    /// Adds the visible part of a LoRa `packet` with so many `chips` in a symbol.
    fn add_chirps(
        &mut self,
        scene: &ChannelScene,
        packet: &Packet,
        chips: u32,
        out: &mut [Complex32],
    ) {
        let keying = scene.keying(&packet.during, packet.snr.power(), scene.band.center);
        let start = packet.during.start.as_nanos();
        let chirps = Chirps {
            chips,
            chips_per_sample: scene.band.width / self.rate,
            visible: -0.5 - keying.frequency..0.5 - keying.frequency,
            symbol: |number| {
                let index = start.wrapping_add(number);
                let mut rng = scene.air.rng(DrawPurpose::Symbols, scene.channel, index);
                rng.random_range(0..chips)
            },
        };
        keying.add(
            |numbers, samples| chirps.render(numbers, samples),
            &mut self.scratch,
            out,
        );
    }

    /// Adds the pilot tone of each slot that `during` touches, if the air has pilots.
    fn add_pilots(&mut self, scene: &ChannelScene, during: Range<Time>, out: &mut [Complex32]) {
        let air = scene.air;
        let Some(pilot) = &air.pilot else { return };
        for slot in periods_in(during, air.slot) {
            let slot_start = air.start_of(slot);
            let on = slot_start + pilot.start..slot_start + pilot.end;
            let snr = air.quality(scene.channel, slot);
            self.add_tone(scene, &on, snr, scene.band.width * PILOT_OFFSET, out);
        }
    }
}

/// One channel of the air, and the stretch of a capture into which it is rendered.
struct ChannelScene<'a> {
    air: &'a Air,
    channel: usize,
    band: Band,
    capture: Band,
    /// The noise's power over the whole capture.
    noise: f64,
    /// The number of the output's first sample, counted from time zero.
    first_sample: i64,
}

impl ChannelScene<'_> {
    /// For a signal at `frequency` that is `on` for that time. Its `snr` is a linear ratio.
    fn keying(&self, on: &Range<Time>, snr: f64, frequency: Hertz) -> PrimaryKeying {
        let rate = self.capture.width;
        let start = sample_at(on.start, rate);
        PrimaryKeying {
            lead: start - self.first_sample,
            length: (sample_at(on.end, rate) - start) as usize,
            ramp: (RAMP_PERIODS * (rate / self.band.width)) as usize,
            amplitude: (snr * self.noise * (self.band.width / rate)).sqrt(),
            frequency: (frequency - self.capture.center) / rate,
        }
    }
}

/// The part of a packet on `channel` that lies inside `capture`, and its share of the whole.
fn visible(channel: Band, capture: Band) -> Option<(Band, f64)> {
    let whole = Band::new(channel.center, channel.width * OCCUPIED_SHARE);
    if capture.contains(whole) {
        return Some((whole, 1.0));
    }
    let low = Hertz(whole.low().0.max(capture.low().0));
    let high = Hertz(whole.high().0.min(capture.high().0));
    let step = Hertz(whole.width.0.min(capture.width.0) / VISIBLE_STEPS);
    let width = step * ((high - low) / step).floor();
    let seen = Band::new(Band::between(low, high).center, width);
    (width.0 > 0.0).then(|| (seen, width / whole.width))
}

/// A loop that fills `share` of the sample rate.
fn primary_loop(share: f64) -> Vec<Complex32> {
    let length = ((LOOP_BINS / share) as usize)
        .clamp(FEWEST_LOOP_SAMPLES, MOST_LOOP_SAMPLES)
        .next_power_of_two();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    noise_loop(length, &mut rng, |frequency| {
        f64::from(frequency.abs() <= share / 2.0)
    })
}

/// Renders a signal that repeats `waveform`, and begins with its sample `first`.
fn looped(waveform: &[Complex32], first: usize) -> impl Fn(Range<usize>, &mut Vec<Complex32>) {
    move |mut numbers, out| {
        while !numbers.is_empty() {
            let rest = &waveform[(first + numbers.start) % waveform.len()..];
            let count = rest.len().min(numbers.len());
            out.extend_from_slice(&rest[..count]);
            numbers.start += count;
        }
    }
}

/// How a waveform is switched on and off, and where in the capture it goes. Lengths are in samples.
struct PrimaryKeying {
    /// From the output's start to the signal's. It is negative for a signal that has already begun.
    lead: i64,
    length: usize,
    ramp: usize,
    amplitude: f64,
    /// In cycles a sample.
    frequency: f64,
}

impl PrimaryKeying {
    /// Adds a signal to `out`. `render` appends its samples with the given numbers to a list.
    fn add(
        &self,
        render: impl FnOnce(Range<usize>, &mut Vec<Complex32>),
        scratch: &mut Vec<Complex32>,
        out: &mut [Complex32],
    ) {
        let (elapsed, out) = overlap(self.lead, self.length, out);
        scratch.clear();
        render(elapsed..elapsed + out.len(), scratch);
        self.ramp_edges(scratch, elapsed);
        Oscillator::after(elapsed as u64, self.amplitude, self.frequency).mix(scratch, out);
    }

    /// Shapes the rise and the fall in `samples`, which follow the signal's first `elapsed`.
    fn ramp_edges(&self, samples: &mut [Complex32], elapsed: usize) {
        // At least half of even the shortest signal is at full power.
        let ramp = self.ramp.min(self.length / 4);
        let rising = 0..ramp;
        let falling = self.length - ramp..self.length;
        for edge in [rising, falling] {
            for index in edge.start.max(elapsed)..edge.end.min(elapsed + samples.len()) {
                let from_nearer_end = index.min(self.length - 1 - index);
                samples[index - elapsed] *= smoothstep(from_nearer_end as f32 / ramp as f32);
            }
        }
    }
}

/// Rises from 0 to 1 as `x` does, with no slope at either end.
fn smoothstep(x: f32) -> f32 {
    x * x * (3.0 - 2.0 * x)
}
