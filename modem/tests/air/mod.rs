//! A path from a transmitter to a receiver, for the tests and the benchmark.

mod hazards;
mod limit;

use std::f64::consts::TAU;

use idlehop_modem::{Frame, MAX_PAYLOAD, Modulation, Receiver, Transmitter};
use idlehop_units::{Band, Decibels, Hertz, Span};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::StandardNormal;

pub use self::{hazards::Interferer, limit::limit};

pub type Random = Xoshiro256PlusPlus;

/// A station puts this many bytes before each broadcast datagram. They count as overhead.
pub const LINK_HEADER: usize = 9;
/// The frequency error that a station searches by default.
pub const SEARCHED_PPM: f64 = 55.0;
const CARRIER: Hertz = Hertz(915e6);
/// In km/h.
const SPEED_OF_LIGHT: f64 = 1.079e9;
/// The RMS level at the converter, in its 256 steps.
const STEPS_RMS: f32 = 32.0;
/// The noise before a burst lasts up to this many periods of the channel's width. That is about one
/// of the receiver's blocks, so bursts begin anywhere in a block.
const LONGEST_LEAD: f64 = 600.0;

/// What is sent, and the faults that it meets on its way.
#[derive(Debug, Clone, Copy)]
pub struct RadioPath {
    /// The length of a datagram.
    pub bytes: usize,
    pub modulation: Modulation,
    pub width: Hertz,
    /// The sample rate over the channel's width.
    pub oversampling: f64,
    /// Each frame's carrier is off by up to this, and its clock too, independently.
    pub ppm: f64,
    /// The power of a station on each next channel, over the wanted one's.
    pub neighbours: Option<Decibels>,
    /// An echo's power and delay. Its phase is random.
    pub echo: Option<(Decibels, Span)>,
    /// The oscillators' phase noise, as the width of their line.
    pub linewidth: Hertz,
    pub interferer: Option<Interferer>,
    /// The speed in km/h, where there is Rayleigh fading. Each frame's is its own.
    pub speed: Option<f64>,
}

impl RadioPath {
    pub const CLEAR: Self = Self {
        bytes: 64,
        modulation: Modulation::Qpsk,
        width: Hertz(125e3),
        oversampling: 8.0,
        ppm: 50.0,
        neighbours: None,
        echo: None,
        linewidth: Hertz(0.0),
        interferer: None,
        speed: None,
    };

    pub fn channel(&self) -> Band {
        Band::new(CARRIER, self.width)
    }

    pub fn capture(&self) -> Band {
        Band::new(CARRIER - self.width * 1.7, self.width * self.oversampling)
    }

    pub fn receiver(&self) -> Receiver {
        Receiver::new(&[self.channel()], self.capture(), SEARCHED_PPM).unwrap()
    }

    /// Payload bits a second for each hertz of the channel, with the burst's ramps counted.
    pub fn bits_per_hertz(&self) -> f64 {
        let symbols = self.modulation.symbols(self.bytes + LINK_HEADER) + 2 * Transmitter::RAMP;
        8.0 * self.bytes as f64 / symbols as f64
            * (idlehop_modem::symbol_rate(self.width) / self.width)
    }

    /// The Eb/N0 of a datagram whose frame has this `snr` in the channel's width.
    pub fn eb_n0(&self, snr: f64) -> f64 {
        let symbols = self.modulation.symbols(self.bytes + LINK_HEADER) as f64;
        let widths = symbols / (idlehop_modem::symbol_rate(self.width) / self.width);
        snr + Decibels::from_power(widths / (8.0 * self.bytes as f64)).0
    }

    /// The shares of so many `frames` that are lost at `eb_n0` dB: at the first try, and at its repeat too.
    pub fn losses_with_repeat(&self, eb_n0: f64, frames: usize, seed: u64) -> [f64; 2] {
        let mut random = Random::seed_from_u64(seed);
        let mut receiver = self.receiver();
        let mut lost = [0.0; 2];
        for _ in 0..frames {
            let payload = random_bytes(self.bytes + LINK_HEADER, &mut random);
            for (lost, is_repeat) in lost.iter_mut().zip([false, true]) {
                let heard = receive(
                    &mut receiver,
                    &self.carry(&payload, is_repeat, eb_n0, &mut random),
                );
                if heard
                    .iter()
                    .any(|it| it.payload == payload && it.is_repeat == is_repeat)
                {
                    break;
                }
                *lost += 1.0 / frames as f64;
            }
        }
        lost
    }

    /// The share of so many `frames` that is lost at `eb_n0` dB.
    pub fn loss(&self, eb_n0: f64, frames: usize, seed: u64) -> f64 {
        let mut random = Random::seed_from_u64(seed);
        let mut receiver = self.receiver();
        let mut lost = 0;
        for _ in 0..frames {
            let payload = random_bytes(self.bytes + LINK_HEADER, &mut random);
            let heard = receive(
                &mut receiver,
                &self.carry(&payload, false, eb_n0, &mut random),
            );
            let copies = heard
                .iter()
                .filter(|frame| frame.payload == payload)
                .count();
            assert!(copies <= 1, "a frame came twice");
            lost += usize::from(copies == 0);
        }
        lost as f64 / frames as f64
    }

    /// One frame as an 8-bit radio hears it. `eb_n0` counts all the energy that arrives against
    /// the datagram's bits.
    pub fn carry(
        &self,
        payload: &[u8],
        is_repeat: bool,
        eb_n0: f64,
        random: &mut Random,
    ) -> Vec<Complex32> {
        let rate = self.capture().width;
        let carrier = CARRIER * (1.0 + self.ppm * 1e-6 * random.random_range(-1.0..=1.0));
        let clock = 1.0 + self.ppm * 1e-6 * random.random_range(-1.0..=1.0);
        let mut transmitter = self.transmitter(carrier, clock);
        let push = if is_repeat {
            Transmitter::push_repeat
        } else {
            Transmitter::push
        };
        push(&mut transmitter, payload, self.modulation).unwrap();
        let mut burst = samples_of(transmitter);
        if let Some((power, delay)) = self.echo {
            add_echo(&mut burst, power, delay.as_secs() * rate.0, random);
        }
        add_phase_noise(&mut burst, self.linewidth / rate, random);

        let energy = energy(&burst);
        let noise = energy / (8.0 * self.bytes as f64 * Decibels(eb_n0).power());
        if let Some(speed) = self.speed {
            hazards::fade(&mut burst, CARRIER * (speed / SPEED_OF_LIGHT), rate, random);
        }
        let lead = random.random_range(0..(LONGEST_LEAD * self.oversampling) as usize);
        let mut samples = white_noise(lead + burst.len(), noise, random);
        add(&mut samples[lead..], &burst, 1.0);
        if let Some(power) = self.neighbours {
            let wanted = power.power() * energy / burst.len() as f64;
            self.add_neighbour(&mut samples, carrier - self.width, wanted, random);
            self.add_neighbour(&mut samples, carrier + self.width, wanted, random);
        }
        if let Some(interferer) = self.interferer {
            interferer.add_to(&mut samples, self.channel(), self.capture(), noise, random);
        }
        digitise(&mut samples);
        samples
    }

    /// A clean burst at `carrier`, from a radio whose sample clock runs `clock` times as fast as
    /// the receiver's.
    pub fn burst(&self, payloads: &[&[u8]], carrier: Hertz, clock: f64) -> Vec<Complex32> {
        let mut transmitter = self.transmitter(carrier, clock);
        for payload in payloads {
            transmitter.push(payload, self.modulation).unwrap();
        }
        samples_of(transmitter)
    }

    fn transmitter(&self, carrier: Hertz, clock: f64) -> Transmitter {
        let capture = self.capture();
        let offset = (carrier - capture.center) * clock.recip();
        let as_sender_counts = Band::new(Hertz(0.0), capture.width * clock.recip());
        Transmitter::new(Band::new(offset, self.width), as_sender_counts).unwrap()
    }

    /// Adds a station at `carrier` that sends for all of `samples`.
    fn add_neighbour(
        &self,
        samples: &mut [Complex32],
        carrier: Hertz,
        power: f64,
        random: &mut Random,
    ) {
        let payload = random_bytes(MAX_PAYLOAD, random);
        let frames = 2 + self.modulation.symbols(self.bytes) / self.modulation.symbols(MAX_PAYLOAD);
        let burst = self.burst(&vec![&payload[..]; frames], carrier, 1.0);
        let gain = (power * burst.len() as f64 / energy(&burst)).sqrt();
        add(samples, &burst, gain as f32);
    }
}

fn samples_of(mut transmitter: Transmitter) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; transmitter.samples_left()];
    transmitter.fill(&mut samples);
    samples
}

pub fn receive(receiver: &mut Receiver, samples: &[Complex32]) -> Vec<Frame> {
    let mut frames = receiver.push(samples);
    frames.extend(receiver.flush());
    frames
}

pub fn random_bytes(count: usize, random: &mut Random) -> Vec<u8> {
    (0..count).map(|_| random.random()).collect()
}

pub fn white_noise(count: usize, power: f64, random: &mut Random) -> Vec<Complex32> {
    let mut part = || random.sample::<f32, _>(StandardNormal) * (power / 2.0).sqrt() as f32;
    (0..count).map(|_| Complex32::new(part(), part())).collect()
}

pub fn energy(samples: &[Complex32]) -> f64 {
    samples
        .iter()
        .map(|sample| f64::from(sample.norm_sqr()))
        .sum()
}

pub fn add(samples: &mut [Complex32], more: &[Complex32], gain: f32) {
    samples
        .iter_mut()
        .zip(more)
        .for_each(|(sample, more)| *sample += more * gain);
}

/// Gives `samples` a phase that starts anywhere and walks at random. The `linewidth` is a share of
/// the sample rate.
fn add_phase_noise(samples: &mut [Complex32], linewidth: f64, random: &mut Random) {
    let step = (TAU * linewidth).sqrt() as f32;
    let mut phase = random.random::<f32>() * TAU as f32;
    for sample in samples {
        phase += step * random.sample::<f32, _>(StandardNormal);
        *sample *= Complex32::cis(phase);
    }
}

/// The `delay` is in samples.
fn add_echo(samples: &mut [Complex32], power: Decibels, delay: f64, random: &mut Random) {
    assert!(
        (delay - delay.round()).abs() < 1e-6,
        "an echo must be whole samples late"
    );
    let gain = Complex32::from_polar(
        power.power().sqrt() as f32,
        random.random::<f32>() * TAU as f32,
    );
    let echo: Vec<Complex32> = samples.iter().map(|sample| sample * gain).collect();
    add(&mut samples[delay.round() as usize..], &echo, 1.0);
}

/// Sets the gain, and rounds and clips as an 8-bit converter does.
fn digitise(samples: &mut [Complex32]) {
    let gain = STEPS_RMS / (energy(samples) / samples.len() as f64).sqrt() as f32;
    let convert = |part: f32| (part * gain).round().clamp(-128.0, 127.0) / 128.0;
    samples
        .iter_mut()
        .for_each(|sample| *sample = Complex32::new(convert(sample.re), convert(sample.im)));
}
