//! The modem's sensitivity with each fault and at each rate, interferers, fading, and an hour of noise.
//! An argument runs only `sensitivity`, `ladder`, `hazards` or `noise`.

#[path = "../tests/air/mod.rs"]
mod air;

use idlehop_modem::Modulation;
use idlehop_units::{Decibels, Hertz, Span};
use rand::SeedableRng;

use crate::air::{Interferer, RadioPath, Random, limit, white_noise};

/// Sensitivity is the Eb/N0 at which this share of frames is lost.
const LOSS: f64 = 0.01;
/// Levels are tried this far apart, and no more than so many of them.
const STEP_DB: f64 = 0.2;
const MOST_STEPS: u32 = 50;
/// The frames that are sent at each level.
const FRAMES: usize = 1500;
const FADED_FRAMES: usize = 5000;
/// A level is measured in this many parts, and left as soon as it has plainly failed.
const PARTS: u64 = 15;

fn main() {
    let wanted = std::env::args()
        .skip(1)
        .find(|argument| !argument.starts_with('-'));
    let runs = |name: &str| wanted.as_deref().is_none_or(|wanted| wanted == name);
    if runs("sensitivity") {
        sensitivity();
    }
    if runs("ladder") {
        ladder();
    }
    if runs("hazards") {
        hazards();
    }
    if runs("noise") {
        noise();
    }
}

fn sensitivity() {
    let clear = RadioPath::CLEAR;
    let echo = Some((Decibels(-6.0), Span::from_nanos(2000)));
    println!(
        "Eb/N0 for 1% lost, to {STEP_DB} dB over {FRAMES} frames, with ±50 ppm at 915 MHz and \
         8-bit samples; 64 and 255 bytes"
    );
    for (name, path) in [
        ("QPSK in 125 kHz", clear),
        (
            "  both neighbours 20 dB stronger",
            RadioPath {
                neighbours: Some(Decibels(20.0)),
                ..clear
            },
        ),
        (
            "  an echo 6 dB down and 2 µs late",
            RadioPath { echo, ..clear },
        ),
        (
            "  a linewidth of 10 Hz",
            RadioPath {
                linewidth: Hertz(10.0),
                ..clear
            },
        ),
        (
            "BPSK in 125 kHz",
            RadioPath {
                modulation: Modulation::Bpsk,
                ..clear
            },
        ),
        (
            "QPSK in 500 kHz, with that echo",
            RadioPath {
                width: Hertz(500e3),
                echo,
                ..clear
            },
        ),
    ] {
        let figures = [(64, 3.0), (255, 1.8)].map(|(bytes, lowest)| {
            let path = RadioPath { bytes, ..path };
            format!(
                "{:.1} dB at {:.2} b/s/Hz",
                threshold(&path, lowest),
                path.bits_per_hertz()
            )
        });
        println!("  {name:36} {}", figures.join(", "));
    }
}

/// The first level from `lowest` up at which few enough frames are lost.
fn threshold(path: &RadioPath, lowest: f64) -> f64 {
    (0..MOST_STEPS)
        .map(|step| lowest + STEP_DB * f64::from(step))
        .find(|&eb_n0| loses_few_enough(path, eb_n0))
        .unwrap_or(f64::INFINITY)
}

fn loses_few_enough(path: &RadioPath, eb_n0: f64) -> bool {
    let mut lost = 0.0;
    (0..PARTS).all(|part| {
        lost += path.loss(eb_n0, FRAMES / PARTS as usize, part) / PARTS as f64;
        lost <= LOSS + f64::EPSILON
    })
}

fn ladder() {
    println!(
        "SNR in 125 kHz for 1% lost, and what theory allows; 64 bytes if spread, and else 255"
    );
    for &modulation in Modulation::LADDER {
        let path = RadioPath {
            modulation,
            bytes: if modulation.symbols(0) > 1000 {
                64
            } else {
                255
            },
            oversampling: 5.5,
            ..RadioPath::CLEAR
        };
        let snr = threshold(&path, path.eb_n0(modulation.least_snr().0 - 0.4)) - path.eb_n0(0.0);
        println!(
            "  {modulation:10} {snr:5.1} dB; {:5.1} dB; {:5.1} kbit/s within a burst",
            limit(modulation).0,
            path.bits_per_hertz() * path.width.0 / 1e3
        );
    }
}

fn hazards() {
    println!("Lost of {FRAMES} frames of QPSK at 6 dB; 64 and 255 bytes");
    let impulses =
        |micros: i64| Interferer::Impulses(Decibels(30.0), Span::from_nanos(1000 * micros));
    let lora = |factor| Interferer::Lora(Decibels(20.0), factor);
    for (name, interferer) in [
        (
            "a tone 12 dB over the noise",
            Interferer::Tone(Decibels(12.0)),
        ),
        ("LoRa 20 dB over, SF7", lora(7)),
        ("  SF9", lora(9)),
        ("  SF12", lora(12)),
        ("1,000 impulses a second at 30 dB, of 2 µs", impulses(2)),
        ("  of 20 µs", impulses(20)),
    ] {
        let [short, long] = [64, 255].map(|bytes| {
            let path = RadioPath {
                bytes,
                interferer: Some(interferer),
                ..RadioPath::CLEAR
            };
            100.0 * path.loss(path.eb_n0(6.0), FRAMES, 1)
        });
        println!("  {name:42} {short:.1}%, {long:.1}%");
    }
    println!(
        "Lost of {FADED_FRAMES} frames of 255 bytes in Rayleigh fading at 10 dB, and after a repeat in another fade"
    );
    for speed in [5.0, 50.0] {
        let path = RadioPath {
            bytes: 255,
            speed: Some(speed),
            oversampling: 5.5,
            ..RadioPath::CLEAR
        };
        let [first, second] = path.losses_with_repeat(path.eb_n0(10.0), FADED_FRAMES, 1);
        println!(
            "  {speed} km/h: {:.1}%, {:.2}%",
            100.0 * first,
            100.0 * second
        );
    }
}

fn noise() {
    let path = RadioPath {
        oversampling: 5.5,
        ..RadioPath::CLEAR
    };
    let mut receiver = path.receiver();
    let mut random = Random::seed_from_u64(1);
    let a_second = path.capture().width.0 as usize;
    let mut frames = 0;
    for _ in 0..3600 {
        let noise = white_noise(a_second, 1.0, &mut random);
        frames += receiver.push(&noise).len();
    }
    println!("An hour of noise on one channel: {frames} frames");
}
