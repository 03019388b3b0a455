//! The detector against theory, and against what real receivers and bands do.
//!
//! Frequencies and widths are shares of the sample rate, measured from the centre of the capture.

mod edges;
mod evidence;
mod flaws;
mod floor;
mod occupancy;
mod recovery;
mod samples;
mod theory;
mod traffic;

use idlehop::{
    Complex32, Monitor,
    detect::{Detector, DetectorSettings, Iq, Verdict},
    units::{Band, Hertz, Span, Time},
};
use rand::RngExt;

use crate::support::scene::{NOISE, SyntheticBand, ratio, signal_if};

const RATE: f64 = 1.6e6;
/// The samples in a window: 2 ms.
const WINDOW: usize = 3200;
/// A channel of 100 kHz, so that a window holds 200 independent samples of it.
const WIDTH: f64 = 1.0 / 16.0;
/// The centres of eight channels, 150 kHz apart.
const SPACED: [f64; 8] = [
    -0.328125, -0.234375, -0.140625, -0.046875, 0.046875, 0.140625, 0.234375, 0.328125,
];

/// The centres of sixteen channels that fill the capture edge to edge.
fn tiled() -> Vec<f64> {
    (0..16)
        .map(|index| (f64::from(index) - 7.5) * WIDTH)
        .collect()
}

fn new_detector(
    centers: &[f64],
    width: f64,
    window: usize,
    settings: &DetectorSettings,
) -> Detector {
    let capture = Band::new(Hertz(868e6), Hertz(RATE));
    let channels: Vec<_> = centers
        .iter()
        .map(|&center| Band::new(Hertz(868e6 + center * RATE), Hertz(width * RATE)))
        .collect();
    Detector::new(capture, &channels, window, settings).unwrap()
}

/// A detector with the default settings, for channels of [`WIDTH`] and windows of [`WINDOW`].
fn default_detector(centers: &[f64]) -> Detector {
    new_detector(centers, WIDTH, WINDOW, &DetectorSettings::default())
}

/// A monitor of channels at `centers` in a capture at `rate`, with slots of `slot_ms`.
fn new_monitor(rate: f64, centers: &[f64], width: f64, slot_ms: i64) -> Monitor {
    let band =
        |center: f64, width: f64| Band::new(Hertz(868e6 + center * rate), Hertz(width * rate));
    let channels = Vec::from_iter(centers.iter().map(|&center| band(center, width)));
    let (slot, packet) = (Span::from_millis(slot_ms), Span::from_millis(50));
    Monitor::new(
        band(0.0, 1.0),
        &channels,
        slot,
        packet,
        &DetectorSettings::default(),
    )
    .unwrap()
}

/// Lets `monitor` hear `samples` from time zero on, and gives each slot's verdicts.
fn verdicts_of(monitor: &mut Monitor, samples: &[Complex32]) -> Vec<Vec<Verdict>> {
    let mut slots = Vec::new();
    let mut keep = |_, readings: &[idlehop::detect::Reading]| {
        slots.push(readings.iter().map(|reading| reading.verdict).collect());
    };
    monitor.push(Time::ZERO, Iq::Cf32(samples), &mut keep);
    monitor.flush(keep);
    slots
}

/// The share of `slots` in which `channel` had this `verdict`.
fn share_of(slots: &[Vec<Verdict>], channel: usize, verdict: Verdict) -> f64 {
    slots.iter().filter(|slot| slot[channel] == verdict).count() as f64 / slots.len() as f64
}

/// Judges one window, and says of each channel whether it is busy.
fn busy_channels(detector: &mut Detector, samples: &[Complex32]) -> Vec<bool> {
    detector.push(Iq::Cf32(samples));
    detector
        .decide()
        .iter()
        .map(|reading| reading.verdict == Verdict::Busy)
        .collect()
}

/// Lets `detector` learn its noise floor from so many `windows` of plain noise.
fn learn_noise(detector: &mut Detector, scene: &mut SyntheticBand, windows: usize) {
    for _ in 0..windows {
        busy_channels(detector, &scene.noise());
    }
}

/// Adds a tone that is `snr_db` above the noise in a channel of [`WIDTH`].
fn add_carrier(scene: &mut SyntheticBand, samples: &mut [Complex32], frequency: f64, snr_db: f64) {
    scene.add_tone(samples, frequency, NOISE * WIDTH * ratio(snr_db));
}

/// The density that primary users of `snr_db` add at `frequency`, on the channels that are `on`.
fn primary_users(frequency: f64, centers: &[f64], on: &[bool], snr_db: f64) -> f64 {
    centers
        .iter()
        .zip(on)
        .map(|(&center, &on)| signal_if(on, frequency, center, WIDTH, snr_db))
        .sum()
}

/// How many verdicts there were, and how many of them were wrong.
#[derive(Default)]
struct VerdictCounts {
    total: u32,
    wrong: u32,
}

impl VerdictCounts {
    fn error_rate(&self) -> f64 {
        f64::from(self.wrong) / f64::from(self.total.max(1))
    }
}

/// How often the detector was wrong, after its warm-up.
#[derive(Debug)]
struct ErrorRates {
    /// The share of busy windows that were not called busy.
    missed: f64,
    /// The share of idle windows that were called busy.
    false_alarms: f64,
}

/// Runs `count` windows. `window` makes the samples of each, and says which channels are truly busy
/// in it.
fn error_rates(
    mut detector: Detector,
    count: usize,
    mut window: impl FnMut(usize) -> (Vec<Complex32>, Vec<bool>),
) -> ErrorRates {
    let mut when_idle = VerdictCounts::default();
    let mut when_busy = VerdictCounts::default();
    for index in 0..count {
        let (samples, truth) = window(index);
        let found = busy_channels(&mut detector, &samples);
        if index < Detector::WARM_UP {
            continue;
        }
        for (called_busy, is_busy) in found.into_iter().zip(truth) {
            let verdicts = if is_busy {
                &mut when_busy
            } else {
                &mut when_idle
            };
            verdicts.total += 1;
            verdicts.wrong += u32::from(called_busy != is_busy);
        }
    }
    ErrorRates {
        missed: when_busy.error_rate(),
        false_alarms: when_idle.error_rate(),
    }
}

/// The error rates among primary users that each fill their channel with the chance `duty` in each
/// window. `floor` gives the receiver's gain, by window and frequency.
fn error_rates_in_traffic(
    centers: &[f64],
    duty: f64,
    snr_db: f64,
    count: usize,
    floor: impl Fn(usize, f64) -> f64,
) -> ErrorRates {
    let mut scene = SyntheticBand::new(WINDOW, 1);
    error_rates(default_detector(centers), count, |index| {
        let on: Vec<_> = centers
            .iter()
            .map(|_| scene.rng.random_bool(duty))
            .collect();
        let samples =
            scene.shaped(|f| floor(index, f) * (1.0 + primary_users(f, centers, &on, snr_db)));
        (samples, on)
    })
}

/// Fails if over 0.2% of busy windows were missed, or over 0.5% of idle ones were called busy.
#[track_caller]
fn assert_accurate(errors: ErrorRates) {
    assert!(
        errors.missed <= 0.002 && errors.false_alarms <= 0.005,
        "{errors:?}"
    );
}
