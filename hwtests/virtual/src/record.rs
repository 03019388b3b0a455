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

use crate::{Room, ether::Piece, room::read_clock};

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
    /// When it held a signal, and not only the carrier's leakage.
    pub signal: Option<(Time, Time)>,
    /// Where 99% of that signal's power was, if there was enough of it to tell.
    pub occupied: Option<Band>,
}

impl Emission {
    /// Measures `samples`, which went out as `piece`.
    pub(crate) fn of(piece: Piece, carrier: Hertz, samples: &[Complex32]) -> Self {
        let samples = &samples[..piece.length];
        let live = |sample: &Complex32| *sample != Complex32::ZERO;
        let signal = samples
            .iter()
            .position(live)
            .zip(samples.iter().rposition(live));
        let time = |index: usize| {
            Piece::new(
                piece.start,
                piece.elapsed + index,
                0,
                piece.center,
                piece.rate,
            )
            .on()
        };
        Self {
            burst: piece.start,
            on: piece.on(),
            off: piece.off(),
            carrier,
            signal: signal.map(|(first, last)| (time(first), time(last + 1))),
            occupied: signal.and_then(|(first, last)| {
                let frame = samples[first..=last].get(..FRAME)?;
                // The taper hides a frame's ends, so one that falls in a signature's gap shows nothing of the signal.
                frame[FRAME / 4..FRAME * 3 / 4]
                    .iter()
                    .any(live)
                    .then(|| occupied(frame, piece))
            }),
        }
    }
}

fn occupied(frame: &[Complex32], piece: Piece) -> Band {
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
    let mut total = 0.0;
    let below: Vec<f32> = bins
        .iter()
        .map(|bin| (total += bin.norm_sqr(), total).1)
        .collect();
    let edge = |share: f32| {
        piece.center
            + piece.rate
                * (below.partition_point(|&sum| sum < total * share) as f64 / FRAME as f64 - 0.5)
    };
    Band::between(edge(SPILL), edge(1.0 - SPILL))
}

impl Room {
    /// All that a radio has put on the air.
    pub fn emissions(&self, serial: &str) -> Vec<Emission> {
        self.lines(serial, "emissions")
            .iter()
            .filter_map(|line| serde_json::from_str(line).ok())
            .collect()
    }

    /// A radio's notable calls and mishaps, in order: `start_rx`, `amp_on`, `signal_cancelled` and the like.
    pub fn notes(&self, serial: &str) -> Vec<String> {
        self.lines(serial, "notes")
    }

    /// The processor time that went into playing a HackRF or an Airspy, which a real one would not cost its host.
    pub fn stand_in_cpu(&self, serial: &str) -> Span {
        let lines = self.lines(serial, "cpu");
        Span::from_nanos(
            lines
                .iter()
                .filter_map(|line| line.parse::<i64>().ok())
                .sum(),
        )
    }

    /// Adds the calling thread's whole time to that.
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
            .expect("a writable room");
    }

    fn lines(&self, serial: &str, ending: &str) -> Vec<String> {
        fs::read_to_string(self.file(serial, ending))
            .unwrap_or_default()
            .lines()
            .map(String::from)
            .collect()
    }
}
