//! `idlehop sense`: its events, summary and exports.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{
    CommandOutput, WorkDir, array,
    bursts::{CAPTURE, CHANNEL_NOISE_DBFS, CHANNELS, SLOT, bursts, sense, true_states},
    number,
    scene::{NOISE, SyntheticBand, quantised, ratio, to_floats},
    tools::off_air,
};

/// A directory that holds the recording of [`bursts`] as `x.cs8`.
fn with_bursts() -> WorkDir {
    let dir = WorkDir::new();
    dir.write("x.cs8", bytemuck::cast_slice(&bursts()));
    dir
}

#[test]
fn every_slot_is_judged_from_the_first() {
    let output = sense(&with_bursts(), &format!("x.cs8 {CAPTURE}"));
    assert_eq!(
        (output.states(0), output.states(1)),
        (true_states(), "i".repeat(40))
    );
    // Each slot has an event for each of the two channels.
    let event = &output.json_lines()[2 * 25];
    let fields = ["v", "slot", "time", "channel", "freq_hz"].map(|field| number(event, field));
    assert_eq!(fields, [1.0, 25.0, 0.1, 0.0, 433.97e6]);
    assert!(
        (number(event, "noise_dbfs") - CHANNEL_NOISE_DBFS).abs() < 0.5,
        "{event}"
    );
    assert!((number(event, "power_dbfs") + 23.1).abs() < 1.0, "{event}");
}

#[test]
fn a_long_burst_over_the_whole_capture_is_not_a_change_of_gain() {
    let dir = WorkDir::new();
    let mut scene = SyntheticBand::new(SLOT, 3);
    let slots = (0..120)
        .flat_map(|slot| scene.shaped(|_| if (10..110).contains(&slot) { 20.0 } else { 1.0 }));
    dir.write("x.cf32", bytemuck::cast_slice(&slots.collect::<Vec<_>>()));
    let output = sense(&dir, &format!("x.cf32 {CAPTURE}"));
    assert_eq!(
        output.states(0),
        ["i".repeat(10), "b".repeat(100), "i".repeat(10)].concat()
    );
}

#[test]
fn without_channels_it_tiles_the_capture() {
    let summary = with_bursts().json(&format!("sense x.cs8 {CAPTURE} --slot 4ms"));
    let channels = array(&summary["channels"]);
    assert_eq!((&summary["slots"], channels.len()), (&json!(40), 10));
    assert_eq!(
        (&channels[7]["freq_hz"], &channels[7]["busy"]),
        (&json!(433_982_500.0), &json!(15))
    );
    assert_eq!(channels[2]["occupancy"], 0.0);
}

#[test]
fn samples_that_are_not_numbers_spoil_their_own_slot_only() {
    let dir = WorkDir::new();
    let mut samples = to_floats(&bursts(), 128.0);
    samples[10 * SLOT].re = f32::NAN;
    samples[13 * SLOT - 1].im = f32::INFINITY;
    dir.write("x.cf32", bytemuck::cast_slice(&samples));
    let output = dir.run(&format!(
        "sense x.cf32 {CAPTURE} {CHANNELS} --events - --csv x.csv"
    ));
    let mut expected = true_states();
    expected.replace_range(10..13, "uiu");
    assert_eq!(output.states(0), expected);
    let spoiled = &output.json_lines()[2 * 10];
    assert_eq!(spoiled["reason"], "bad_samples");
    assert!(spoiled["power_dbfs"].is_null());
    assert!(!dir.read("x.csv").contains("NaN"));
}

#[test]
fn a_wrong_gain_is_warned_of() {
    let dir = WorkDir::new();
    for (gain, warning) in [(0.01, "gain is too low"), (1000.0, "clipping")] {
        let samples = quantised(&SyntheticBand::new(20_000, 2).shaped(|_| gain));
        dir.write("x.cs8", bytemuck::cast_slice(&samples));
        let log = dir.run(&format!("sense x.cs8 {CAPTURE}")).log;
        assert_eq!(log.matches(warning).count(), 1, "{log}");
    }
    assert_eq!(with_bursts().run(&format!("sense x.cs8 {CAPTURE}")).log, "");
}

#[test]
fn bad_settings_say_what_to_pass() {
    let dir = with_bursts();
    dir.write("x.bin", [0; 8]);
    for (line, cause) in [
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
        dir.run(&format!("sense {line}")).assert_refused(cause);
    }
    assert_eq!(dir.size("x.cs8"), 80_000);
}

#[test]
fn its_csv_is_a_survey_log() {
    let dir = with_bursts();
    dir.json(&format!(
        "sense x.cs8 {CAPTURE} {CHANNELS} --csv x.csv --interval 20ms"
    ));
    let csv = dir.read("x.csv");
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
        .map(|level| ratio(level.parse().unwrap()))
        .sum();
    assert!(
        row.len() == 6 + 64 && (total / NOISE - 1.0).abs() < 0.1,
        "{total}"
    );

    let ranked = &dir.json("survey x.csv --channels 433.97M,433.87M --width 50k")["channels"];
    assert_eq!([&ranked[0]["idle"], &ranked[1]["idle"]], [1.0, 5.0 / 8.0]);
}

/// The SigMF annotation of a burst on the first channel.
fn busy_annotation(start: u64, count: u64) -> Value {
    json!({
        "core:sample_start": start,
        "core:sample_count": count,
        "core:label": "busy",
        "core:freq_lower_edge": 433_945_000.0,
        "core:freq_upper_edge": 433_995_000.0,
    })
}

#[test]
fn its_sigmf_marks_the_busy_spans_and_reads_back() {
    let dir = with_bursts();
    let first = dir.run(&format!(
        "sense x.cs8 {CAPTURE} {CHANNELS} --sigmf out --events -"
    ));
    let meta = dir.read_json("out.sigmf-meta");
    assert_eq!(
        meta["annotations"],
        json!([busy_annotation(0, 5000), busy_annotation(20_000, 10_000)])
    );
    let read_back = sense(&dir, "out.sigmf-meta");
    assert_eq!(read_back.json_lines(), first.json_lines());
    dir.run("sense out.sigmf-meta --sigmf out")
        .assert_refused("is the input");
}

#[test]
fn the_sim_is_sensed_live_on_one_tuning_or_several() {
    let dir = WorkDir::new();
    for (band, csv_rows) in [("", 2), ("--channels 433.9M,868.3M --width 100k", 4)] {
        let line = format!("sense --device sim {band} --slots 200 --sigmf out --csv out.csv");
        let summary = dir.json(&line);
        for channel in array(&summary["channels"]) {
            assert!(
                channel["unknown"] == 0 && channel["busy"] != 0 && channel["idle"] != 0,
                "{channel}"
            );
        }
        assert_eq!(dir.read("out.csv").lines().count(), csv_rows);
    }
}

#[test]
#[ignore = "needs the off-air data in ../shared"]
fn off_air_recordings_are_scored_at_98_percent() {
    let score = off_air("recordings/score");
    for recordings in ["recordings", "recordings/hard"].map(off_air) {
        let mut command = Command::new(&score);
        command.arg(env!("CARGO_BIN_EXE_idlehop")).arg(recordings);
        CommandOutput::of(&mut command).assert_succeeded();
    }
}

/// Slots of 10 ms at 100 kS/s as `cf32`, each with the density that `shape` gives for its number and
/// a frequency.
fn shaped_slots(count: usize, shape: impl Fn(usize, f64) -> f64) -> Vec<u8> {
    let mut scene = crate::support::scene::SyntheticBand::new(1000, 1);
    let samples = Vec::from_iter((0..count).flat_map(|slot| scene.shaped(|f| shape(slot, f))));
    bytemuck::cast_slice(&samples).to_vec()
}

#[test]
fn noise_behind_a_narrow_filter_is_busy_with_a_mend_that_works() {
    let dir = WorkDir::new();
    let filtered = |slot: usize, f: f64| match f.abs() {
        ..0.05 if slot % 25 >= 20 => 100.0,
        ..0.14 => 1.0,
        _ => 1e-3,
    };
    dir.write("x_446.1M_100k.cf32", shaped_slots(50, filtered));
    let band = "--channels 446.1M --width 12.5k";
    let output = dir.run(&format!("sense x_446.1M_100k.cf32 {band} --json"));
    assert_eq!(output.json()["channels"][0]["occupancy"], 1.0);
    output.assert_logged("calibrate --out floor.json");
    dir.exits(
        0,
        &format!("calibrate --out floor.json --device file:x_446.1M_100k.cf32 {band}"),
    );
    let summary = dir.json(&format!(
        "sense x_446.1M_100k.cf32 {band} --calibration floor.json"
    ));
    assert!(
        (number(&summary["channels"][0], "occupancy") - 0.2).abs() < 0.02,
        "{summary}"
    );
}

#[test]
fn interference_at_the_start_is_found_or_else_reported() {
    let dir = WorkDir::new();
    for (loud_slots, busy) in [(200, 200.0), (400, 0.0)] {
        dir.write(
            "x_7.1M_100k.cf32",
            shaped_slots(500, |slot, _| if slot < loud_slots { 10.0 } else { 1.0 }),
        );
        let output = dir.run("sense x_7.1M_100k.cf32 --channels 7.12M --width 12.5k --json");
        assert!((number(&output.json()["channels"][0], "busy") - busy).abs() < 5.0);
        assert_eq!(
            output.log.contains("fell by"),
            busy == 0.0,
            "{}",
            output.log
        );
    }
}
