//! `idlehop sense`: its events, summary and exports.

use std::{fs, path::PathBuf, process::Command};

use idlehop::Complex32;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    scene::{Scene, quantised, signal},
    tools::{self, off_air},
};

/// A slot of 4 ms at 250 kS/s.
pub const SLOT: usize = 1000;
/// The channels: one with a burst in slots 0 to 4 and 20 to 29, and one without.
pub const CHANNELS: &str = "--channels 433.97M,433.87M --width 50k --slot 4ms --pfa 1e-6";
pub const SETTINGS: &str = "--rate 250k --center 433.92M";

pub fn is_burst(slot: usize) -> bool {
    slot < 5 || (20..30).contains(&slot)
}

/// Forty slots.
pub fn bursts() -> Vec<[i8; 2]> {
    let mut scene = Scene::new(SLOT, 1);
    let slot = |slot| {
        scene.shaped(|f| {
            1.0 + if is_burst(slot) {
                signal(f, 0.2, 0.15, 15.0)
            } else {
                0.0
            }
        })
    };
    quantised(&(0..40).flat_map(slot).collect::<Vec<_>>())
}

pub fn floats(samples: &[[i8; 2]]) -> Vec<Complex32> {
    samples
        .iter()
        .map(|&[i, q]| Complex32::new(i.into(), q.into()) / 128.0)
        .collect()
}

/// A scratch folder that commands run in.
pub struct Folder(TempDir);

pub struct Done {
    pub code: Option<i32>,
    pub out: String,
    pub log: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn run(&self, line: &str) -> Done {
        self.pipe(line, &[])
    }

    pub fn pipe(&self, line: &str, input: &[u8]) -> Done {
        let mut command = assert_cmd::Command::from_std(tools::idlehop());
        let output = command
            .current_dir(&self.0)
            .args(line.split_whitespace())
            .write_stdin(input)
            .output()
            .unwrap();
        let [out, log] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Done {
            code: output.status.code(),
            out,
            log,
        }
    }
}

impl Done {
    #[track_caller]
    pub fn lines(&self) -> Vec<Value> {
        assert_eq!(self.code, Some(0), "{}", self.log);
        self.out
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// The first letter of each state of `channel`.
    #[track_caller]
    pub fn states(&self, channel: usize) -> String {
        let events = self
            .lines()
            .into_iter()
            .filter(|event| event["channel"] == channel);
        events
            .map(|event| event["state"].as_str().unwrap()[..1].to_owned())
            .collect()
    }

    #[track_caller]
    pub fn refuses(&self, words: &str) {
        assert!(
            self.code == Some(2) && self.log.contains(words),
            "{:?} without `{words}`: {}",
            self.code,
            self.log
        );
    }
}

pub fn truth() -> String {
    (0..40)
        .map(|slot| if is_burst(slot) { 'b' } else { 'i' })
        .collect()
}

fn with_bursts() -> Folder {
    let folder = Folder::new();
    folder.put("x.cs8", bytemuck::cast_slice(&bursts()));
    folder
}

#[test]
fn every_slot_is_judged_from_the_first() {
    let done = with_bursts().run(&format!("sense x.cs8 {SETTINGS} {CHANNELS} --events -"));
    assert_eq!((done.states(0), done.states(1)), (truth(), "i".repeat(40)));
    let event = &done.lines()[2 * 25];
    let fields =
        ["v", "slot", "time", "channel", "freq_hz"].map(|field| event[field].as_f64().unwrap());
    assert_eq!(fields, [1.0, 25.0, 0.1, 0.0, 433.97e6]);
    assert!(
        (event["noise_dbfs"].as_f64().unwrap() + 37.0).abs() < 0.5,
        "{event}"
    );
    assert!(
        (event["power_dbfs"].as_f64().unwrap() + 23.1).abs() < 1.0,
        "{event}"
    );
}

#[test]
fn a_long_burst_over_the_whole_capture_is_not_a_change_of_gain() {
    let (folder, mut scene) = (Folder::new(), Scene::new(SLOT, 3));
    let slots = (0..120)
        .flat_map(|slot| scene.shaped(|_| if (10..110).contains(&slot) { 20.0 } else { 1.0 }));
    folder.put("x.cf32", bytemuck::cast_slice(&slots.collect::<Vec<_>>()));
    let done = folder.run(&format!("sense x.cf32 {SETTINGS} {CHANNELS} --events -"));
    assert_eq!(
        done.states(0),
        ["i".repeat(10), "b".repeat(100), "i".repeat(10)].concat()
    );
}

#[test]
fn without_channels_it_tiles_the_capture() {
    let summary = &with_bursts()
        .run(&format!("sense x.cs8 {SETTINGS} --slot 4ms --json"))
        .lines()[0];
    let channels = summary["channels"].as_array().unwrap();
    assert_eq!((&summary["slots"], channels.len()), (&json!(40), 10));
    assert_eq!(
        (&channels[7]["freq_hz"], &channels[7]["busy"]),
        (&json!(433_982_500.0), &json!(15))
    );
    assert_eq!(channels[2]["occupancy"], 0.0);
}

#[test]
fn samples_that_are_not_numbers_spoil_their_own_slot_only() {
    let (folder, mut samples) = (Folder::new(), floats(&bursts()));
    (samples[10 * SLOT].re, samples[13 * SLOT - 1].im) = (f32::NAN, f32::INFINITY);
    folder.put("x.cf32", bytemuck::cast_slice(&samples));
    let done = folder.run(&format!(
        "sense x.cf32 {SETTINGS} {CHANNELS} --events - --csv x.csv"
    ));
    let mut expected = truth();
    expected.replace_range(10..13, "uiu");
    assert_eq!(done.states(0), expected);
    assert_eq!(
        (&done.lines()[20]["reason"], &done.lines()[20]["power_dbfs"]),
        (&json!("bad_samples"), &Value::Null)
    );
    assert!(!folder.text("x.csv").contains("NaN"));
}

#[test]
fn a_wrong_gain_is_warned_of() {
    let folder = Folder::new();
    for (gain, warning) in [(0.01, "gain is too low"), (1000.0, "clipping")] {
        folder.put(
            "x.cs8",
            bytemuck::cast_slice(&quantised(&Scene::new(20_000, 2).shaped(|_| gain))),
        );
        assert_eq!(
            folder
                .run(&format!("sense x.cs8 {SETTINGS}"))
                .log
                .matches(warning)
                .count(),
            1
        );
    }
    assert_eq!(
        with_bursts().run(&format!("sense x.cs8 {SETTINGS}")).log,
        ""
    );
}

#[test]
fn bad_settings_say_what_to_pass() {
    let folder = with_bursts();
    folder.put("x.bin", [0; 8]);
    for (line, words) in [
        ("x.cs8", "pass --rate"),
        ("x.bin --rate 1M", "pass --format"),
        ("y.cs8 --rate 1M", "cannot read y.cs8"),
        ("x.cs8 --rate 2.4", "with its unit"),
        ("x.cs8 --rate 250k --center 433.92", "433.92M"),
        (
            "x.cs8 --rate 250k --channels 433.9M --width 80k",
            "pass --center",
        ),
        (
            "x.cs8 --rate 250k --center 433.92M --channels 433.9 --width 80k",
            "433.9M",
        ),
        (
            "x.cs8 --rate 250k --center 433.92M --channels 434.1M --width 80k",
            "outside the capture",
        ),
        (
            "x.cs8 --rate 250k --center 433.92M --channels 433.9M",
            "pass --width",
        ),
        ("x.cs8 --rate 250k --slot 20us", "at least 132us"),
        ("x.cs8 --rate 250k --slot 0s", "too short"),
        ("x.cs8 --rate 250k --slot 1s", "less than one slot"),
        ("x.cs8 --rate 250k --slot 1day", "over the limit"),
        ("x.cs8 --rate 250k --width 1", "limit of 4096"),
        ("x.cs8 --rate 250k --pfa 5", "such as 0.01"),
        ("x.cs8 --rate 250k --csv ./x.cs8", "is the input"),
        ("x.cs8 --rate 250k --csv - --events -", "two outputs"),
    ] {
        folder.run(&format!("sense {line}")).refuses(words);
    }
    assert_eq!(fs::metadata(folder.path("x.cs8")).unwrap().len(), 80_000);
}

#[test]
fn its_csv_is_a_survey_log() {
    let folder = with_bursts();
    folder
        .run(&format!(
            "sense x.cs8 {SETTINGS} {CHANNELS} --csv x.csv --interval 20ms --json"
        ))
        .lines();
    let csv = folder.text("x.csv");
    let row: Vec<_> = csv.lines().nth(1).unwrap().split(", ").collect();
    assert_eq!(
        row[..6],
        [
            "1970-01-01",
            "00:00:00.020000",
            "433795000",
            "434045000",
            "3906.25",
            "5000"
        ]
    );
    let total: f64 = row[6..]
        .iter()
        .map(|level| 10f64.powf(level.parse::<f64>().unwrap() / 10.0))
        .sum();
    assert!(
        row.len() == 6 + 64 && (total / 1e-3 - 1.0).abs() < 0.1,
        "{total}"
    );

    let ranked = &folder
        .run("survey x.csv --channels 433.97M,433.87M --width 50k --json")
        .lines()[0]["channels"];
    assert_eq!([&ranked[0]["idle"], &ranked[1]["idle"]], [1.0, 5.0 / 8.0]);
}

#[test]
fn its_sigmf_marks_the_busy_spans_and_reads_back() {
    let folder = with_bursts();
    let first = folder.run(&format!(
        "sense x.cs8 {SETTINGS} {CHANNELS} --sigmf out --events -"
    ));
    let meta: Value = serde_json::from_str(&folder.text("out.sigmf-meta")).unwrap();
    let span = |start: u64, count: u64| {
        json!({"core:sample_start": start, "core:sample_count": count, "core:label": "busy",
            "core:freq_lower_edge": 433_945_000.0, "core:freq_upper_edge": 433_995_000.0})
    };
    assert_eq!(
        meta["annotations"],
        json!([span(0, 5000), span(20_000, 10_000)])
    );
    assert_eq!(
        folder
            .run(&format!("sense out.sigmf-meta {CHANNELS} --events -"))
            .lines(),
        first.lines()
    );
    folder
        .run("sense out.sigmf-meta --sigmf out")
        .refuses("is the input");
}

#[test]
fn the_sim_is_sensed_live_on_one_tuning_or_several() {
    let folder = Folder::new();
    for band in ["", "--channels 433.9M,868.3M --width 100k"] {
        let line =
            format!("sense --device sim {band} --slots 200 --json --sigmf out --csv out.csv");
        let summary = &folder.run(&line).lines()[0];
        for channel in summary["channels"].as_array().unwrap() {
            assert!(
                channel["unknown"] == 0 && channel["busy"] != 0 && channel["idle"] != 0,
                "{channel}"
            );
        }
        assert_eq!(
            folder.text("out.csv").lines().count(),
            if band.is_empty() { 2 } else { 4 }
        );
    }
}

#[test]
#[ignore = "needs the off-air data in ../shared"]
fn off_air_recordings_are_scored_at_98_percent() {
    let score = off_air("recordings/score");
    for folder in ["recordings", "recordings/hard"].map(off_air) {
        let scored = Command::new(&score)
            .arg(env!("CARGO_BIN_EXE_idlehop"))
            .arg(folder)
            .output()
            .unwrap();
        assert!(
            scored.status.success(),
            "{}",
            String::from_utf8_lossy(&scored.stdout)
        );
    }
}
