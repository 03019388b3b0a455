//! A new owner's first steps: `init` finds the radio and its gain, and `sense` watches the band
//! with that config.

use std::fs;

use idlehop::units::{Band, Hertz};
use idlehop_virtual::InjectedFault;

use crate::{
    Check, Finding, Result, always,
    bench::{Bench, Dongle},
    check,
    testbed::{PrimaryTraffic, WIDTH},
};

/// The second channel is the one to use. Packets of this strength clip a radio at its usual gain.
const IDLE: [f64; 3] = [0.3, 0.95, 0.5];
const STRONG: &str = "packet = '50ms'\nsnr = 45";

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let radios = bench.size(
        bench.representatives(),
        bench.with_driver("rtlsdr")[..1].to_vec(),
    );
    let each = |radio| {
        check(format!("{} init", Dongle::name(radio)), move || {
            first_steps(bench, radio)
        })
    };
    radios.into_iter().map(each).collect()
}

/// The idle shares as `radio` should hear them. A HackRF's phase noise spreads packets of this
/// strength into the next channel, which is then idle only while its neighbours are too.
fn audible_idle_shares(radio: &Dongle) -> [f64; 3] {
    let [low, middle, high] = IDLE;
    if radio.driver() == "hackrf" {
        [low * middle, low * middle * high, middle * high]
    } else {
        IDLE
    }
}

/// At the usual spacing an RTL-SDR's phase noise is as strong in the next channel as the noise, so
/// that theory cannot say whether that is busy.
fn spacing(radio: &Dongle) -> Hertz {
    WIDTH * if radio.driver() == "rtlsdr" { 3.5 } else { 1.5 }
}

fn first_steps(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let traffic = PrimaryTraffic {
        scenario: STRONG,
        ..PrimaryTraffic::new(100, &IDLE)
    };
    let channel = |step| Band::new(bench.dongles.first_channel + spacing(radio) * step, WIDTH);
    let testbed = bench.testbed_with([0.0, 1.0, 2.0].map(channel).into(), traffic, |_| {})?;
    let centers = Vec::from_iter(
        testbed
            .channels
            .iter()
            .map(|channel| channel.center.0.to_string()),
    )
    .join(",");
    let line = format!(
        "init --channels {centers} --width 100k --ppm={} --time 3s --json",
        radio.ppm
    );
    let init = || testbed.idlehop("init", &Vec::from_iter(line.split(' ')));
    let among_several = init()?.refusal(2)?;
    let listed = among_several.contains(&format!("serial={}", radio.serial()));

    let dongles = &bench.dongles;
    let all = dongles
        .radio
        .iter()
        .chain(&dongles.other)
        .chain([&dongles.emitter]);
    for other in all.filter(|other| other.device != radio.device) {
        testbed
            .medium
            .inject(other.serial(), Some(InjectedFault::Unplugged))?;
    }
    let gain = init()?.finish()?.json()?["gain"].clone();
    let config = fs::read_to_string(testbed.path("idlehop.toml"))?;
    let gain_line = config
        .lines()
        .find(|line| line.starts_with("gain"))
        .unwrap_or("no gain");

    // Advice comes after 20 s at the latest.
    let slots: u64 = bench.size(250, 80);
    let sensed = testbed
        .idlehop(
            "sense",
            &[
                "sense",
                "idlehop.toml",
                "--slots",
                &slots.to_string(),
                "--json",
            ],
        )?
        .finish()?
        .json()?;
    let advice = &sensed["best"];
    let audible = audible_idle_shares(radio);
    let best = if audible[1] > audible[2] { 1 } else { 2 };
    let is_best = advice["freq_hz"] == testbed.channels[best].center.0;
    let idle = advice["idle_share"].as_f64().unwrap_or(0.0);
    Ok(vec![
        always(
            "several radios",
            listed,
            "refused, and each is listed".into(),
        ),
        always(
            "gain",
            gain.is_string()
                && gain_line.contains("clips")
                && sensed["clipped_slots"] == 0
                && sensed["low_gain_slots"] == 0,
            format!(
                "{gain_line}; then {} clipped and {} too low",
                sensed["clipped_slots"], sensed["low_gain_slots"]
            ),
        ),
        always(
            "advice",
            is_best && (idle - audible[best]).abs() < 0.08 && testbed.path("history.csv").exists(),
            format!(
                "{} Hz, idle {:.1}%, against {:.1}% by theory",
                advice["freq_hz"],
                100.0 * idle,
                100.0 * audible[best]
            ),
        ),
    ])
}
