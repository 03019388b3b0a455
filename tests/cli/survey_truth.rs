//! `survey` on logs that mislead: averaged rows, sinking edges, a moving floor, and noise that
//! scatters.

use rand::{RngExt, SeedableRng, rngs::StdRng};
use rand_distr::Gamma;
use serde_json::Value;

use crate::support::{CommandOutput, WorkDir, array};

/// A receiver that sweeps from 860 MHz, with noise at -60 dB.
#[derive(Clone, Copy)]
struct Sweeper {
    tunings: u32,
    tuning_hz: f64,
    bins: u32,
    averages: f64,
    /// In dB: by a bin's distance from the middle of its tuning, from 0 to 1, and by sweep.
    shape: fn(f64) -> f64,
    gain: fn(u32) -> f64,
    /// In dB above the noise, by frequency and sweep.
    signal: fn(f64, u32) -> Option<f64>,
}

const RTL_POWER: Sweeper = Sweeper {
    tunings: 3,
    tuning_hz: 2e6,
    bins: 64,
    averages: 200.0,
    shape: |_| 0.0,
    gain: |_| 0.0,
    // One channel is busy in every fourth sweep, and one always.
    signal: |hertz, sweep| match hertz / 1e6 {
        860.2..860.4 if sweep % 4 == 0 => Some(12.0),
        863.0..863.2 => Some(12.0),
        _ => None,
    },
};

impl Sweeper {
    fn survey(self, seed: u64) -> (Vec<Value>, CommandOutput) {
        let mut rng = StdRng::seed_from_u64(seed);
        let noise = Gamma::new(self.averages, self.averages.recip()).unwrap();
        let bin_hz = self.tuning_hz / f64::from(self.bins);
        let mut log = String::new();
        for (sweep, tuning) in
            (0..60).flat_map(|sweep| (0..self.tunings).map(move |tuning| (sweep, tuning)))
        {
            let low = 860e6 + f64::from(tuning) * self.tuning_hz;
            log += &format!(
                "2026-01-01, 10:00:{sweep:02}, {low}, {}, {bin_hz}, {}",
                low + self.tuning_hz,
                4 * self.bins
            );
            for middle in (0..self.bins).map(|bin| f64::from(bin) + 0.5) {
                let signal = (self.signal)(low + middle * bin_hz, sweep)
                    .map_or(0.0, |db| 10_f64.powf(db / 10.0));
                let shape = (self.shape)((2.0 * middle / f64::from(self.bins) - 1.0).abs());
                let level =
                    10.0 * (rng.sample(noise) + signal).log10() - 60.0 + shape + (self.gain)(sweep);
                log += &format!(", {level:.2}");
            }
            log.push('\n');
        }
        let output = WorkDir::new().pipe("survey - --json", log.as_bytes());
        (
            output.json()["channels"].as_array().unwrap().clone(),
            output,
        )
    }

    /// Fails unless the two signals, and nothing else, are found. Gives the channels and the
    /// warnings.
    #[track_caller]
    fn finds_the_signals(self) -> (Vec<Value>, String) {
        let (channels, output) = self.survey(self.tunings.into());
        for channel in &channels {
            let expected = match channel["freq_hz"].as_f64().unwrap() / 1e6 {
                860.29..860.31 => 0.75,
                863.09..863.11 => 0.0,
                _ => 1.0,
            };
            assert_eq!(channel["idle"], expected, "{channel}");
        }
        (channels, output.log)
    }
}

#[test]
fn a_plain_log_is_warned_of_only_for_its_averaging() {
    let (_, log) = RTL_POWER.finds_the_signals();
    assert!(
        log.lines().count() == 1 && log.contains("a mean over up to 1s"),
        "{log}"
    );
}

#[test]
fn the_edges_of_tunings_are_neither_best_nor_the_measure_of_the_rest() {
    let shapes: [fn(f64) -> f64; 3] = [
        |out| -20.0 * (out - 0.5).max(0.0),
        |out| -14.0 * out.powi(4),
        |out| -10.0 * (1.0 + (1.15 * out).powi(16)).log10(),
    ];
    for shape in shapes {
        for tunings in [1, 2, 5] {
            let (channels, log) = Sweeper {
                shape,
                tunings,
                ..RTL_POWER
            }
            .finds_the_signals();
            let from_middle =
                |channel: &Value| (channel["freq_hz"].as_f64().unwrap() % 2e6 / 1e6 - 1.0).abs();
            assert!(
                channels[..4]
                    .iter()
                    .all(|channel| from_middle(channel) < 0.75),
                "{channels:?}"
            );
            assert!(log.contains("edges of each tuning"), "{log}");
        }
    }
}

#[test]
fn a_station_that_fills_the_middle_of_the_only_tuning_is_no_filter() {
    let signal = |hertz, _| (860.4e6..861.6e6).contains(&hertz).then_some(12.0);
    let (channels, _) = Sweeper {
        tunings: 1,
        signal,
        ..RTL_POWER
    }
    .survey(1);
    assert_eq!(
        channels
            .iter()
            .filter(|channel| channel["idle"] == 0.0)
            .count(),
        6
    );
}

#[test]
fn a_floor_that_moves_is_no_traffic() {
    let gains: [fn(u32) -> f64; 4] = [
        |sweep| if sweep >= 35 { 8.0 } else { 0.0 },
        |sweep| if sweep >= 20 { -10.0 } else { 0.0 },
        |sweep| if (15..30).contains(&sweep) { 12.0 } else { 0.0 },
        |sweep| f64::from(sweep) / 5.0,
    ];
    for gain in gains {
        for tunings in [1, 3] {
            let (_, log) = Sweeper {
                gain,
                tunings,
                ..RTL_POWER
            }
            .finds_the_signals();
            assert!(log.contains("the whole floor"), "{log}");
        }
    }
}

#[test]
fn a_brief_signal_over_all_of_the_log_is_traffic() {
    let (channels, output) = Sweeper {
        signal: |_, sweep| (sweep % 10 == 7).then_some(15.0),
        ..RTL_POWER
    }
    .survey(1);
    assert!(channels.iter().all(|channel| channel["idle"] == 0.9) && !output.log.contains("floor"));
}

#[test]
fn the_noise_of_single_ffts_is_idle_and_a_signal_in_it_is_found() {
    for (seed, (bins, tunings)) in (0..).zip([(5, 20), (5, 4), (10, 8), (51, 4)]) {
        let signal =
            |hertz, sweep| ((865e6..866e6).contains(&hertz) && sweep % 2 == 0).then_some(15.0);
        let (channels, _) = Sweeper {
            tunings,
            tuning_hz: 5e6,
            bins,
            averages: 1.0,
            signal,
            ..RTL_POWER
        }
        .survey(seed);
        let (signals, noise): (Vec<_>, Vec<_>) = channels
            .iter()
            .partition(|channel| (865e6..866e6).contains(&channel["freq_hz"].as_f64().unwrap()));
        let mean_idle = |channels: &[&Value]| {
            channels
                .iter()
                .map(|channel| channel["idle"].as_f64().unwrap())
                .sum::<f64>()
                / channels.len() as f64
        };
        assert!(
            mean_idle(&noise) > 0.99,
            "{bins} bins: {}",
            mean_idle(&noise)
        );
        assert!(
            (mean_idle(&signals) - 0.5).abs() < 0.05,
            "{bins} bins: {}",
            mean_idle(&signals)
        );
    }
}

#[test]
fn it_agrees_with_sense_where_a_row_is_a_slot_and_says_so_where_it_is_not() {
    let dir = WorkDir::new();
    let survey = "survey --channels 868M:869.05M:150k --width 100k";
    let sensed = &dir
        .run("sense --device sim --slots 300 --csv fine --interval 10ms --json")
        .json();
    let ranking = &dir.run(&format!("{survey} fine --json")).json();
    assert_eq!(ranking["averaged"], false);
    for ranked in array(&ranking["channels"]) {
        let channels = array(&sensed["channels"]);
        let channel = channels
            .iter()
            .find(|channel| channel["freq_hz"] == ranked["freq_hz"])
            .unwrap();
        let apart = 1.0 - channel["occupancy"].as_f64().unwrap() - ranked["idle"].as_f64().unwrap();
        assert!(apart.abs() < 0.01, "{ranked} for {channel}");
    }

    dir.run("sense --device sim --slots 500 --csv coarse --json")
        .json();
    let output = dir.run(&format!("{survey} coarse --top 3"));
    let ranked = Vec::from_iter(
        output
            .stdout
            .lines()
            .filter_map(|line| line.split_whitespace().nth(1))
            .rev()
            .take(3),
    );
    assert_eq!(ranked, ["868.9", "868.15", "868.6"]);
    assert!(
        output.stdout.contains("Each row is a mean over up to 1s")
            && output.stdout.contains("idle rows")
    );
}
