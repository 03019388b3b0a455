//! Random scenes of IQ, through the engine and the scanner.

use std::f32::consts::PI;

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rand_distr::StandardNormal;
use rustfft::FftPlanner;

use super::*;
use crate::{
    Complex32, DetectorSettings, Iq,
    engine::{Engine, Listening, Plan, Tuning},
    slots::{EndedSlot, JudgedSlot, Slots},
    units::Decibels,
};

const RATE: f64 = 2.4e6;
const CENTER: Hertz = Hertz(433e6);
const SLOT: Span = Span::from_millis(5);
/// The noise over the capture.
const NOISE: f32 = 1e-5;
/// A signal repeats after so many samples.
const PERIOD: usize = 1 << 18;

#[derive(Debug, Clone, Copy)]
struct Emitter {
    offset: f64,
    /// 0 for a tone, whose SNR is that in 5 kHz.
    width: f64,
    snr_db: f64,
    /// It is on for `length_s` in every `period_s`, from `first_s`.
    first_s: f64,
    length_s: f64,
    period_s: f64,
}

impl Emitter {
    fn steady(offset: f64, width: f64, snr_db: f64) -> Self {
        Self {
            offset,
            width,
            snr_db,
            first_s: 0.0,
            length_s: 1e6,
            period_s: 1e6,
        }
    }

    fn in_bursts(self, first_s: f64, length_s: f64, period_s: f64) -> Self {
        Self {
            first_s,
            length_s,
            period_s,
            ..self
        }
    }

    fn is_found_as(&self, signal: &Signal) -> bool {
        ((signal.freq_hz - CENTER).0 - self.offset).abs() <= self.width / 10.0
            && (signal.width_hz.0 / self.width - 1.0).abs() <= 0.25
    }

    fn band(&self) -> Band {
        Band::new(CENTER + Hertz(self.offset), Hertz(self.width))
    }
}

fn gaussian(rng: &mut SmallRng) -> Complex32 {
    Complex32::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) / 2f32.sqrt()
}

/// Gaussian samples of this `power`, whose spectrum has this `shape`, repeated without a jump.
fn shaped(rng: &mut SmallRng, power: f32, shape: impl Fn(f64) -> f32) -> Vec<Complex32> {
    let frequency = |bin: usize| ((bin as f64 / PERIOD as f64 + 0.5) % 1.0 - 0.5) * RATE;
    let bin = |bin| match shape(frequency(bin)) {
        0.0 => Complex32::ZERO,
        density => gaussian(rng) * density.sqrt(),
    };
    let mut samples = Vec::from_iter((0..PERIOD).map(bin));
    let scale = (power / samples.iter().map(Complex32::norm_sqr).sum::<f32>()).sqrt();
    FftPlanner::new()
        .plan_fft_inverse(PERIOD)
        .process(&mut samples);
    samples.iter().map(|sample| sample * scale).collect()
}

/// So many `seconds` of noise with `emitters`, which are switched on and off without a ramp.
fn scene(emitters: &[Emitter], seconds: f64, rng: &mut SmallRng) -> Vec<Complex32> {
    let count = (seconds * RATE) as usize;
    let mut samples = Vec::from_iter((0..count).map(|_| gaussian(rng) * NOISE.sqrt()));
    for it in emitters {
        let power = NOISE * (Decibels(it.snr_db).power() * it.width.max(5e3) / RATE) as f32;
        let half = (it.width / 2.0).max(RATE / PERIOD as f64 / 2.0);
        let signal = shaped(rng, power, |f| f32::from((f - it.offset).abs() <= half));
        let starts = (0..).map(|burst| it.first_s + it.period_s * f64::from(burst));
        for start in starts.take_while(|&start| start < seconds) {
            let [from, to] = [start, start + it.length_s].map(|at| count.min((at * RATE) as usize));
            (from..to).for_each(|n| samples[n] += signal[n % PERIOD]);
        }
    }
    samples
}

/// What a cheap receiver makes of `samples`: a floor that slopes, an image, a spur, DC and 8 bits.
fn through_cheap_receiver(samples: &mut [Complex32], gain: f32) {
    let mut before = Complex32::ZERO;
    for (n, sample) in samples.iter_mut().enumerate() {
        let tilted = *sample + std::mem::replace(&mut before, *sample) * Complex32::new(0.1, 0.1);
        let spur = Complex32::cis(2.0 * PI * (n % 64 * 29) as f32 / 64.0) * (NOISE / 20.0).sqrt();
        let analog = (tilted + tilted.conj() * 0.04 + spur) * gain + 0.03;
        let [re, im] = [analog.re, analog.im].map(|it| (it * 128.0).round().clamp(-128.0, 127.0));
        *sample = Complex32::new(re, im) / 128.0;
    }
}

fn scan(samples: &[Complex32], learning: Option<Span>) -> (Scanner, Vec<News>) {
    let tile = |place| {
        Band::new(
            CENTER + Hertz(200e3 * (f64::from(place) - 5.5)),
            Hertz(200e3),
        )
    };
    let channels = Vec::from_iter((0..12).map(tile));
    let plan = Plan {
        tunings: &[Tuning {
            capture: Band::new(CENTER, Hertz(RATE)),
            channels: (0..12).collect(),
        }],
        channels: &channels,
        slot: SLOT,
        window: SLOT,
        listening: Listening::InFineBins(Scanner::BIN_WIDTH),
        packet: SLOT,
    };
    let engine = Engine::new(&plan, &DetectorSettings::default()).unwrap();
    let mut slots = Slots::new(engine, &plan, 256);
    let mut scanner = Scanner::new(Scope {
        range: None,
        used_share: 1.0,
        least_level: None,
        forgets: false,
        learning,
        keeps_bursts: true,
    });
    let mut see = |judged: &JudgedSlot| judged.views.iter().for_each(|view| scanner.see(view));
    for (number, window) in (0..).zip(samples.chunks_exact(SLOT.samples(Hertz(RATE)))) {
        let start = Time::of_slot(number, SLOT);
        slots.push(CENTER, start, Iq::Cf32(window));
        let slot = EndedSlot {
            number,
            start,
            date: start,
            fault: None,
        };
        slots.end_slot(slot, &mut see);
    }
    slots.judge_waiting(see);
    let news = scanner.news().collect();
    (scanner, news)
}

/// Up to eight signals from 5 kHz to half the capture, at 6 to 35 dB, steady or on for 5% of a second.
fn random_emitters(rng: &mut SmallRng) -> Vec<Emitter> {
    let mut emitters: Vec<Emitter> = Vec::new();
    for _ in 0..rng.random_range(2..=8) {
        let width = 5e3 * (RATE / 1e4).powf(rng.random());
        let offset = (0.45 * RATE - width / 2.0) * rng.random_range(-1.0..1.0);
        let snr_db = 6.0 + 29.0 * rng.random::<f64>().powi(2);
        let mut new = Emitter::steady(offset, width, snr_db);
        if rng.random() {
            let period_s = 1.0 / f64::from(rng.random_range(1..=8));
            new = new.in_bursts(
                0.95 * period_s * rng.random::<f64>(),
                period_s / 20.0,
                period_s,
            );
        }
        let is_apart = |it: &Emitter| (it.offset - offset).abs() > (it.width + width) / 2.0 + 15e3;
        if emitters.iter().all(is_apart) {
            emitters.push(new);
        }
    }
    emitters
}

/// Holds so many random `scenes` to the manual's bounds, and prints how they fared.
fn check_random_scenes(scenes: Range<u64>) {
    let (mut all, mut found, mut false_ones, mut right_duties) = (0, 0, 0, 0);
    let mut holed = Vec::new();
    for seed in scenes.clone() {
        let mut rng = SmallRng::seed_from_u64(seed);
        let emitters = random_emitters(&mut rng);
        let mut samples = scene(&emitters, 1.0, &mut rng);
        if seed % 2 == 1 {
            let power = samples.iter().map(Complex32::norm_sqr).sum::<f32>() / samples.len() as f32;
            through_cheap_receiver(&mut samples, (0.2 / power.sqrt()).min(4.0));
        }
        let listing = scan(&samples, None).0.listing(Hertz(0.0));
        let touches = |it: &Emitter, signal: &Signal| it.band().overlaps(signal.band());
        for it in &emitters {
            let near = Vec::from_iter(listing.signals.iter().filter(|signal| touches(it, signal)));
            all += 1;
            match near[..] {
                [signal] if it.is_found_as(signal) => {
                    found += 1;
                    let ratio = signal.duty * it.period_s / it.length_s;
                    right_duties += u32::from((0.67..1.5).contains(&ratio));
                }
                _ => println!("seed {seed}: {it:?} is {near:?}"),
            }
            let inner = Band::new(it.band().center, it.band().width * 0.9);
            let is_clear = listing
                .holes
                .iter()
                .all(|hole| !hole.band().overlaps(inner));
            if !is_clear {
                holed.push(seed);
            }
        }
        for signal in &listing.signals {
            if !emitters.iter().any(|it| touches(it, signal)) {
                println!("seed {seed}: nothing is at {signal:?}");
                false_ones += 1;
            }
        }
    }
    let scenes = scenes.count();
    println!(
        "{found} of {all} found, {right_duties} with their duty; {false_ones} false in {scenes} scenes; \
         holes lie over signals in {holed:?}"
    );
    assert!(100 * found >= 95 * all && 10 * right_duties >= 9 * found && 10 * false_ones < scenes);
    assert_eq!(holed, []);
}

#[test]
fn the_signals_of_random_scenes_are_each_found_once() {
    check_random_scenes(0..30);
}

#[test]
#[ignore = "takes minutes"]
fn for_minutes_the_signals_of_random_scenes_are_each_found_once() {
    check_random_scenes(1000..1400);
}

#[test]
fn loud_bursts_leave_the_duty_of_a_weaker_signal_as_it_is() {
    let loud = Emitter::steady(300e3, 200e3, 30.0).in_bursts(0.1, 0.1, 0.2);
    let weak = Emitter::steady(-500e3, 50e3, 15.0).in_bursts(0.033, 0.03, 0.3);
    let samples = scene(&[loud, weak], 1.2, &mut SmallRng::seed_from_u64(1));
    let listing = scan(&samples, None).0.listing(Hertz(0.0));
    assert!(
        (listing.signals[0].duty - 0.1).abs() < 0.015,
        "{:?}",
        listing.signals
    );
}

#[test]
fn a_spur_an_image_and_the_splatter_of_clipping_are_no_signals() {
    let loud = Emitter::steady(300e3, 50e3, 45.0);
    let keyed = Emitter::steady(-412e3, 0.0, 55.0).in_bursts(0.1, 0.03, 0.2);
    // The first of each pair of gains clips nothing.
    for (it, gain) in [loud, loud.in_bursts(0.1, 0.03, 0.2), keyed]
        .map(|it| [(it, 3.0), (it, 20.0)])
        .concat()
    {
        let mut samples = scene(&[it], 1.0, &mut SmallRng::seed_from_u64(1));
        through_cheap_receiver(&mut samples, gain);
        let listing = scan(&samples, None).0.listing(Hertz(0.0));
        let is_it = |signal: &Signal| ((signal.freq_hz - CENTER).0 - it.offset).abs() < 5e3;
        assert!(
            matches!(&listing.signals[..], [signal] if is_it(signal)),
            "{it:?} at {gain}: {:?}",
            listing.signals
        );
    }
}

#[test]
fn a_steady_tone_is_listed_apart_and_is_no_hole() {
    let tone = Emitter::steady(123e3, 0.0, 10.0);
    let listing = scan(&scene(&[tone], 0.5, &mut SmallRng::seed_from_u64(1)), None)
        .0
        .listing(Hertz(0.0));
    assert!(
        listing.signals.is_empty() && listing.spurs.len() == 1,
        "{listing:?}"
    );
    assert!(
        matches!(listing.holes[..], [low, high] if low.high_hz < tone.band().center && tone.band().center < high.low_hz)
    );
}

#[test]
fn the_two_tones_of_fsk_are_one_signal_with_its_level_and_its_bursts() {
    let tones =
        [170e3, 230e3].map(|offset| Emitter::steady(offset, 8e3, 15.0).in_bursts(0.2, 0.04, 0.5));
    let (scanner, _) = scan(&scene(&tones, 1.0, &mut SmallRng::seed_from_u64(1)), None);
    let [signal] = scanner.listing(Hertz(0.0)).signals[..] else {
        panic!("{:?}", scanner.listing(Hertz(0.0)).signals)
    };
    assert!(
        Emitter::steady(200e3, 68e3, 0.0).is_found_as(&signal),
        "{signal:?}"
    );
    let level = 10.0 * (2.0 * f64::from(NOISE) * 8e3 / RATE).log10() + 15.0;
    assert!(
        (signal.level_dbfs.0 - level).abs() < 1.0,
        "{signal:?} against {level}"
    );
    let bursts = scanner.bursts_of(&signal);
    let edges = bursts
        .iter()
        .flat_map(|it| [it.start, it.end].map(Time::as_secs));
    assert!(
        bursts.len() == 2
            && edges
                .zip([0.2, 0.24, 0.7, 0.74])
                .all(|(a, b)| (a - b).abs() < 0.006),
        "{bursts:?}"
    );
}

#[test]
fn a_carrier_that_appears_among_traffic_is_told_of_in_two_windows_and_so_is_its_end() {
    let traffic = [
        Emitter::steady(-500e3, 200e3, 12.0),
        Emitter::steady(400e3, 100e3, 25.0).in_bursts(0.05, 0.013, 0.17),
    ];
    let carrier = Emitter::steady(700e3, 0.0, 10.0).in_bursts(2.0, 0.5, 1e6);
    let emitters = [traffic[0], traffic[1], carrier];
    let samples = scene(&emitters, 8.0, &mut SmallRng::seed_from_u64(1));
    let (_, news) = scan(&samples, Some(Span::from_millis(1000)));
    let [News::Began(began), News::Ended(ended)] = news[..] else {
        panic!("{news:?}")
    };
    assert!(
        began.band.contains(carrier.band()) && began.id == ended.id,
        "{news:?}"
    );
    assert!((began.last_heard.as_secs() - 2.01).abs() < 1e-3, "{news:?}");
    assert!((ended.last_heard.as_secs() - 2.5).abs() < 0.01, "{news:?}");
}
