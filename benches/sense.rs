//! `sense` beside its peers: GNU Radio for the whole process, and rustfft alone for each sample
//! format.
//!
//! Needs GNU time and, for the first row, GNU Radio's Python modules. Each figure is the best of
//! several runs, taken in turn with its peer's, so that a busy machine slows both alike.

use std::{
    fs::File,
    hint::black_box,
    io::Write,
    path::Path,
    process::{Command, Stdio},
    time::Instant,
};

use idlehop::{
    Complex32,
    detect::{Detector, DetectorSettings, Iq},
    units::{Band, Hertz},
};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rand_distr::StandardNormal;

const RATE: f64 = 20e6;
const WIDTH: f64 = 125e3;
const SLOT: usize = 200_000;
const SAMPLES: usize = 200_000_000;
/// The noise that is repeated. Its length is no multiple of a slot, so no two slots are alike.
const PATTERN: usize = 4_000_037;
const RUNS: usize = 5;

/// Noise, with a tone in one channel for a quarter of the time.
fn pattern() -> Vec<[i8; 2]> {
    let mut rng = SmallRng::seed_from_u64(1);
    let sample = |n: usize| {
        let tone = Complex32::from_polar(
            if n < PATTERN / 4 { 20.0 } else { 0.0 },
            (n % 37) as f32 * std::f32::consts::TAU / 37.0,
        );
        [tone.re, tone.im]
            .map(|part| (part + 8.0 * rng.sample::<f32, _>(StandardNormal)).round() as i8)
    };
    (0..PATTERN).map(sample).collect()
}

/// The `pattern` in another sample format.
fn converted<T>(pattern: &[[i8; 2]], convert: impl Fn(i8) -> T) -> Vec<[T; 2]> {
    pattern.iter().map(|pair| pair.map(&convert)).collect()
}

fn repeat_into(mut out: impl Write, pattern: &[u8], samples: usize) {
    for start in (0..samples).step_by(PATTERN) {
        out.write_all(&pattern[..pattern.len() / PATTERN * PATTERN.min(samples - start)])
            .expect("room for the samples");
    }
}

#[derive(Clone, Copy)]
struct Cost {
    cpu_seconds: f64,
    peak_megabytes: f64,
}

impl Cost {
    /// Of a whole process, which `feed` may write to. None if it fails.
    fn of(command: &[&str], feed: impl FnOnce(&mut dyn Write)) -> Option<Self> {
        let mut timed = Command::new("/usr/bin/time");
        timed
            .args(["-f", "%U %S %M"])
            .args(command)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped());
        let mut child = timed
            .spawn()
            .expect("GNU time, from Debian's package `time`");
        feed(&mut child.stdin.take().expect("a pipe"));
        let output = child
            .wait_with_output()
            .ok()
            .filter(|output| output.status.success())?;
        let report = String::from_utf8_lossy(&output.stderr);
        let figures: Vec<f64> = report
            .lines()
            .last()?
            .split(' ')
            .filter_map(|figure| figure.parse().ok())
            .collect();
        Some(Self {
            cpu_seconds: figures[0] + figures[1],
            peak_megabytes: figures[2] * 1024.0 / 1e6,
        })
    }

    fn least(self, other: Self) -> Self {
        if other.cpu_seconds < self.cpu_seconds {
            other
        } else {
            self
        }
    }
}

fn sense(path: &str, format: &str, feed: impl FnOnce(&mut dyn Write)) -> Cost {
    let settings = [
        "--format", format, "--rate", "20M", "--center", "915M", "--width", "125k", "--slot",
        "10ms",
    ];
    Cost::of(
        &[
            &[env!("CARGO_BIN_EXE_idlehop"), "sense", path],
            &settings[..],
        ]
        .concat(),
        feed,
    )
    .expect("sense to succeed")
}

/// From a `file` of the `pattern`, and from a pipe of ten times as much.
fn scan(pattern: &[u8], file: &Path) {
    let command = |path| {
        let program = env!("CARGO_BIN_EXE_idlehop");
        [
            program, "scan", path, "--format", "cs8", "--rate", "20M", "--center", "915M",
        ]
    };
    let runs = (0..RUNS).filter_map(|_| Cost::of(&command(file.to_str()?), |_| ()));
    let short = runs.reduce(Cost::least).expect("scan to succeed");
    let long = Cost::of(&command("-"), |pipe| {
        repeat_into(pipe, pattern, 10 * SAMPLES)
    });
    println!(
        "scan, 200 M cs8 samples: {:.1} times real time; peak memory {:.0} MB, and {:.0} MB for ten \
         times the samples",
        SAMPLES as f64 / RATE / short.cpu_seconds,
        short.peak_megabytes,
        long.expect("scan to succeed").peak_megabytes
    );
}

fn beside_gnu_radio(pattern: &[u8], file: &Path) {
    let path = file.to_str().expect("a UTF-8 path");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/gnuradio_spectrum.py");
    let runs: Vec<_> = (0..RUNS)
        .map(|_| {
            (
                sense(path, "cs8", |_| ()),
                Cost::of(&["/usr/bin/python3", script, path], |_| ()),
            )
        })
        .collect();
    let ours = runs
        .iter()
        .map(|run| run.0)
        .reduce(Cost::least)
        .expect("a run");
    print!(
        "sense, 200 M cs8 samples, 160 channels: {:.2} CPU-s; ",
        ours.cpu_seconds
    );
    match runs.iter().filter_map(|run| run.1).reduce(Cost::least) {
        Some(peer) => {
            println!(
                "GNU Radio {:.2} CPU-s; ratio {:.1}",
                peer.cpu_seconds,
                peer.cpu_seconds / ours.cpu_seconds
            );
        }
        None => println!("GNU Radio did not run: install Debian's gnuradio"),
    }
    let long = sense("-", "cs8", |pipe| repeat_into(pipe, pattern, 10 * SAMPLES));
    println!(
        "  peak memory {:.0} MB, and {:.0} MB for ten times the samples",
        ours.peak_megabytes, long.peak_megabytes
    );
}

/// The detector's whole work on samples in memory, against a bare FFT of as many points.
fn beside_rustfft<'a>(format: &str, slot_from: impl Fn(usize) -> Iq<'a>, whole_process: Cost) {
    /// The cycle in which every channel's floor is fitted once.
    const SLOTS: usize = 128;
    let band = |center: f64, width: f64| Band::new(Hertz(center), Hertz(width));
    let channels: Vec<_> = (0..160)
        .map(|index| band((f64::from(index) - 79.5) * WIDTH, WIDTH))
        .collect();
    let mut detector = Detector::new(
        band(0.0, RATE),
        &channels,
        SLOT,
        &DetectorSettings::default(),
    )
    .expect("valid channels");
    // A frame is folded in two before its FFT.
    let size = detector.spectrum().len() / 2;
    let fft = rustfft::FftPlanner::<f32>::new().plan_fft_forward(size);
    let mut frame = vec![Complex32::ZERO; size];
    let mut scratch = vec![Complex32::ZERO; fft.get_inplace_scratch_len()];

    // Each slot of the cycle keeps its own best time, which is short enough to fall between two
    // preemptions.
    let mut ours = [f64::MAX; SLOTS];
    let mut peer = [f64::MAX; SLOTS];
    for round in 0..4 * RUNS {
        for slot in 0..SLOTS {
            let start = Instant::now();
            detector.push(slot_from(slot * 997 % SLOT));
            black_box(detector.decide());
            let middle = Instant::now();
            (0..SLOT / size)
                .for_each(|_| fft.process_with_scratch(black_box(&mut frame), &mut scratch));
            // The first rounds fill the history, and cost less.
            if round >= 2 {
                peer[slot] = peer[slot].min(middle.elapsed().as_secs_f64());
                ours[slot] = ours[slot].min((middle - start).as_secs_f64());
            }
        }
    }
    let [ours, peer] =
        [ours, peer].map(|seconds| (SLOTS * SLOT) as f64 / seconds.iter().sum::<f64>() / 1e6);
    let from_file = SAMPLES as f64 / whole_process.cpu_seconds / 1e6;
    println!(
        "detector, {format}: {ours:.0} MS/s; rustfft-{size} {peer:.0} MS/s; ratio {:.0}%; whole \
         process from a file {from_file:.0} MS/s, {:.0}%",
        100.0 * ours / peer,
        100.0 * from_file / peer
    );
}

fn main() {
    let signed = pattern();
    let unsigned = converted(&signed, |part| part.cast_unsigned() ^ 128);
    let words = converted(&signed, |part| i16::from(part) * 256);
    let floats = converted(&signed, |part| f32::from(part) / 128.0);

    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).expect("a temporary folder");
    let file = folder.path().join("samples");
    let from_file = |format: &str, pattern: &[u8]| {
        repeat_into(
            File::create(&file).expect("a temporary file"),
            pattern,
            SAMPLES,
        );
        (0..RUNS)
            .map(|_| sense(&file.to_string_lossy(), format, |_| ()))
            .reduce(Cost::least)
            .expect("a run")
    };
    let cost = from_file("cs8", bytemuck::cast_slice(&signed));
    scan(bytemuck::cast_slice(&signed), &file);
    beside_gnu_radio(bytemuck::cast_slice(&signed), &file);
    beside_rustfft("cs8", |at| Iq::Cs8(&signed[at..at + SLOT]), cost);
    beside_rustfft(
        "cu8",
        |at| Iq::Cu8(&unsigned[at..at + SLOT]),
        from_file("cu8", bytemuck::cast_slice(&unsigned)),
    );
    beside_rustfft(
        "cs16",
        |at| Iq::Cs16(&words[at..at + SLOT]),
        from_file("cs16", bytemuck::cast_slice(&words)),
    );
    beside_rustfft(
        "cf32",
        |at| Iq::Cf32(bytemuck::cast_slice(&floats[at..at + SLOT])),
        from_file("cf32", bytemuck::cast_slice(&floats)),
    );
}
