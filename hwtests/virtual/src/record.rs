//! The air's own record of what went out, and of what each radio was told to do.

use std::{
    f32::consts::PI,
    fs::{self, File},
    io::Write,
    sync::{Arc, LazyLock},
};

use idlehop_units::{Band, Hertz, Span, Time};
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};
use serde::{Deserialize, Serialize};

use crate::{SharedMedium, medium::read_clock, transmit_ring::RingSegment};

/// The length of the FFT that measures an occupied band.
const FRAME: usize = 4096;
/// The share of a signal's power that may lie beyond each edge of its occupied band.
const SPILL: f32 = 0.005;

/// A stretch of time for which a radio's transmitter was on.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Emission {
    /// When the burst that it is part of began.
    pub burst: Time,
    /// Its start.
    pub on: Time,
    /// Its end.
    pub off: Time,
    /// Where the carrier was.
    pub carrier: Hertz,
    /// From when to when it held a signal, and not only the carrier's leakage.
    pub signal: Option<(Time, Time)>,
    /// Where 99% of that signal's power was, if there was enough of it to tell.
    pub occupied: Option<Band>,
}

impl Emission {
    /// Measures `samples`, which went out as `segment`.
    pub(crate) fn of(segment: RingSegment, carrier: Hertz, samples: &[Complex32]) -> Self {
        let samples = &samples[..segment.length];
        let first = samples.iter().position(is_signal);
        let last = samples.iter().rposition(is_signal);
        let signal = first.zip(last);
        Self {
            burst: segment.start,
            on: segment.on(),
            off: segment.off(),
            carrier,
            signal: signal.map(|(first, last)| (segment.time_of(first), segment.time_of(last + 1))),
            occupied: signal
                .and_then(|(first, last)| occupied_band(&samples[first..=last], segment)),
        }
    }
}

fn is_signal(sample: &Complex32) -> bool {
    *sample != Complex32::ZERO
}

/// The band that the first frame of `signal` occupies. None if there is too little to measure.
fn occupied_band(signal: &[Complex32], segment: RingSegment) -> Option<Band> {
    let frame = signal.get(..FRAME)?;
    // The Hann window hides a frame's ends. So a frame whose middle falls in the gap of a signature
    // shows nothing of the signal.
    if !frame[FRAME / 4..FRAME * 3 / 4].iter().any(is_signal) {
        return None;
    }
    let cumulative = cumulative_power(frame);
    let total = cumulative[FRAME - 1];
    let [low, high] = [SPILL, 1.0 - SPILL].map(|share| {
        let bin = cumulative.partition_point(|&sum| sum < total * share);
        segment.center + segment.rate * (bin as f64 / FRAME as f64 - 0.5)
    });
    Some(Band::between(low, high))
}

/// For each FFT bin of `frame`, from the lowest frequency up: the power in it and all below it.
fn cumulative_power(frame: &[Complex32]) -> Vec<f32> {
    static FFT: LazyLock<Arc<dyn Fft<f32>>> =
        LazyLock::new(|| FftPlanner::new().plan_fft_forward(FRAME));
    static HANN: LazyLock<Vec<f32>> = LazyLock::new(|| {
        (0..FRAME)
            .map(|index| (PI * index as f32 / FRAME as f32).sin().powi(2))
            .collect()
    });
    let mut bins: Vec<Complex32> = frame
        .iter()
        .zip(HANN.iter())
        .map(|(sample, weight)| sample * weight)
        .collect();
    FFT.process(&mut bins);
    bins.rotate_left(FRAME / 2);
    let sums = bins.iter().scan(0.0, |sum, bin| {
        *sum += bin.norm_sqr();
        Some(*sum)
    });
    sums.collect()
}

impl SharedMedium {
    /// All that a radio has put on the air.
    pub fn emissions(&self, serial: &str) -> Vec<Emission> {
        self.lines(serial, "emissions")
            .iter()
            .filter_map(|line| serde_json::from_str(line).ok())
            .collect()
    }

    /// A radio's notable calls and mishaps, in order: `start_rx`, `signal_cancelled` and the like.
    pub fn notes(&self, serial: &str) -> Vec<String> {
        self.lines(serial, "notes")
    }

    /// The processor time that went into simulating a HackRF or an Airspy. A real one would not
    /// cost its host that time.
    pub fn stand_in_cpu(&self, serial: &str) -> Span {
        let lines = self.lines(serial, "cpu");
        let nanos = lines.iter().filter_map(|line| line.parse::<i64>().ok());
        Span::from_nanos(nanos.sum())
    }

    /// Adds the calling thread's whole processor time to [`Self::stand_in_cpu`].
    pub(crate) fn book_thread_cpu(&self, serial: &str) {
        let used = read_clock(libc::CLOCK_THREAD_CPUTIME_ID);
        self.append(serial, "cpu", &used.as_nanos().to_string());
    }

    pub(crate) fn record(&self, serial: &str, emission: Emission) {
        self.append(
            serial,
            "emissions",
            &serde_json::to_string(&emission).expect("plain data"),
        );
    }

    pub(crate) fn append(&self, serial: &str, ending: &str, line: &str) {
        let file = File::options()
            .append(true)
            .create(true)
            .open(self.file(serial, ending));
        file.and_then(|mut file| file.write_all(format!("{line}\n").as_bytes()))
            .expect("a writable medium");
    }

    fn lines(&self, serial: &str, ending: &str) -> Vec<String> {
        fs::read_to_string(self.file(serial, ending))
            .unwrap_or_default()
            .lines()
            .map(String::from)
            .collect()
    }
}
