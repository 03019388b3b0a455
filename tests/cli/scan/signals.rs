//! The signals and the holes of recordings and of the sim.

use std::fs;

use idlehop::units::{Band, Hertz};
use serde_json::Value;

use super::{assert_lists, bands};
use crate::support::{
    WorkDir, array, number,
    scene::{SyntheticBand, quantised, signal, signal_if},
    tools::off_air,
};

const FILE: &str = "scene_433MHz_1Msps.cs8";
const WINDOW: usize = 10_000;
/// The first is steady, and the second is on for 10 ms in every 100.
const SIGNALS: [(f64, f64); 2] = [(432.8e6, 150e3), (433.25e6, 20e3)];

/// A second of [`SIGNALS`], a spur and a spike at DC.
fn with_scene() -> WorkDir {
    let mut band = SyntheticBand::new(WINDOW, 1);
    let window = |count: usize| {
        let shape = |at| {
            1.0 + signal(at, -0.2, 0.15, 10.0) + signal_if(count % 10 == 3, at, 0.25, 0.02, 15.0)
        };
        band.shaped(shape)
    };
    let mut samples = Vec::from_iter((0..100).flat_map(window));
    band.add_tone(&mut samples, 0.1, 1e-4);
    band.add_tone(&mut samples, 0.0, 1e-3);
    let dir = WorkDir::new();
    let bytes = quantised(&samples)
        .into_iter()
        .flatten()
        .map(i8::cast_unsigned);
    dir.write(FILE, Vec::from_iter(bytes));
    dir
}

#[test]
fn a_recording_gives_each_signal_once_and_holes_between_them() {
    let summary = with_scene().json(&format!("scan {FILE} --dbm-offset -40"));
    assert_lists(&summary, &SIGNALS);
    // Noise is -30 dBFS over the capture.
    for (found, (duty, level)) in array(&summary["signals"])
        .iter()
        .zip([(1.0, -28.2), (0.1, -32.0)])
    {
        assert!((number(found, "duty") - duty).abs() < 0.02, "{found}");
        assert!((number(found, "level_dbfs") - level).abs() < 1.0, "{found}");
        assert!(
            (number(found, "level_dbm") - level + 40.0).abs() < 1.0,
            "{found}"
        );
    }
    let burst = &summary["signals"][1];
    assert!(
        (number(burst, "first_heard") - 0.03).abs() < 0.006,
        "{burst}"
    );
    assert!(
        (number(burst, "last_heard") - 0.94).abs() < 0.006,
        "{burst}"
    );
    assert!(
        bands(&summary["spurs"])
            .iter()
            .any(|it| (it.center.0 - 433.1e6).abs() < 1e3)
    );

    let edges = |hole: &Value| ["low_hz", "high_hz"].map(|edge| Hertz(number(hole, edge)));
    let holes = array(&summary["holes"]).iter().map(edges);
    let holes = Vec::from_iter(holes.map(|[low, high]| Band::between(low, high)));
    for (center, width) in SIGNALS {
        let signal = Band::new(Hertz(center), Hertz(0.95 * width));
        assert!(holes.iter().all(|hole| !hole.overlaps(signal)), "{holes:?}");
    }
    assert!(
        holes.iter().map(|hole| hole.width.0).sum::<f64>() > 750e3,
        "{holes:?}"
    );
}

#[test]
fn a_range_and_a_threshold_leave_signals_out() {
    let dir = with_scene();
    assert_lists(
        &dir.json(&format!("scan {FILE} --range 433.15M:433.4M")),
        &SIGNALS[1..],
    );
    let flags = "--dbm-offset -40 --threshold -70dBm";
    assert_lists(&dir.json(&format!("scan {FILE} {flags}")), &SIGNALS[..1]);
    dir.refuses(&format!("scan {FILE} --threshold -70dBm"), "--dbm-offset");
}

#[test]
fn each_burst_is_annotated_where_it_lies() {
    let dir = with_scene();
    dir.exits(0, &format!("scan {FILE} --sigmf marked"));
    let meta = dir.read_json("marked.sigmf-meta");
    let spans = |center: f64| {
        let holds = move |it: &&Value| {
            (number(it, "core:freq_lower_edge")..number(it, "core:freq_upper_edge"))
                .contains(&center)
        };
        let span =
            |it: &Value| ["core:sample_start", "core:sample_count"].map(|key| number(it, key));
        Vec::from_iter(array(&meta["annotations"]).iter().filter(holds).map(span))
    };
    assert_eq!(spans(SIGNALS[0].0), [[0.0, 1e6]]);
    let bursts = Vec::from_iter((0..10).map(|count| [3e4 + 1e5 * f64::from(count), 1e4]));
    assert_eq!(spans(SIGNALS[1].0), bursts);
    assert_eq!(array(&meta["annotations"]).len(), 11);
    assert_lists(&dir.json("scan marked.sigmf-meta"), &SIGNALS);
}

#[test]
fn a_sweep_of_the_sim_finds_its_users_and_sense_scans_a_config_with_a_range() {
    let dir = WorkDir::new();
    dir.write(
        "uhf.toml",
        "scan.range = '470M:490M'\nsim.idle = [0.5, 0.9, 0.0, 0.5]\nrun.slots = 600",
    );
    let users = [472e6, 477e6, 482e6, 487e6].map(|center| (center, 85e3));
    assert!(array(&dir.json("check uhf.toml")["centers_hz"]).len() > 1);
    dir.refuses("check uhf.toml --device driver=rtlsdr --rate 20M", "20 M");
    for command in ["scan", "sense"] {
        let summary = dir.json(&format!("{command} uhf.toml --width 100k"));
        assert!(number(&summary, "tunings") > 1.0);
        assert_lists(&summary, &users);
    }
}

#[test]
fn what_cannot_be_scanned_is_refused_with_its_cause() {
    let dir = with_scene();
    dir.write("empty.csv", "");
    for (flags, cause) in [
        ("--device sim --range 694M:470M", "694"),
        ("--device sim --range 470:694", "did you mean 470M"),
        ("--device sim --range 470M", "low:high"),
        ("--device sim --range 1M:900G", "too many tunings"),
        ("--device sim --time 0s", "hears nothing"),
        ("--device sim --config a.toml", "--pick"),
        ("--device sim --on-alert no-such-program", "not found"),
        ("missing.cu8", "missing.cu8"),
        ("empty.csv", "empty.csv"),
    ] {
        dir.refuses(&format!("scan {flags}"), cause);
    }
    let elsewhere = dir.run(&format!("scan {FILE} --range 470M:480M"));
    assert_ne!(elsewhere.code, Some(0));
    elsewhere.assert_logged("470 MHz");
}

#[test]
#[ignore = "needs the off-air recordings; `make test` runs it if they are there"]
fn nine_in_ten_labelled_off_air_signals_are_found_with_no_channel_given() {
    let (mut labelled, mut missed) = (0, Vec::new());
    for folder in ["recordings", "recordings/hard"].map(off_air) {
        let cases: Value =
            serde_json::from_slice(&fs::read(folder.join("cases.json")).unwrap()).unwrap();
        for case in array(&cases)
            .iter()
            .filter(|case| !array(&case["busy"]).is_empty())
        {
            let words = Vec::from_iter(array(&case["args"]).iter().map(|it| it.as_str().unwrap()));
            let (channel, capture): (Vec<_>, Vec<_>) =
                (words.chunks(2)).partition(|flag| ["--channels", "--width"].contains(&flag[0]));
            let [center, width] = [0, 1].map(|place| Hertz(channel[place][1].parse().unwrap()));
            let file = folder.join(case["file"].as_str().unwrap());
            let line = format!("scan {} {}", file.display(), capture.concat().join(" "));
            let signals = bands(&WorkDir::new().json(&line)["signals"]);
            labelled += 1;
            if !signals
                .iter()
                .any(|it| (it.center - center).0.abs() < width.0 / 2.0)
            {
                missed.push(case["file"].to_string());
            }
        }
    }
    println!("of {labelled}, no signal has its centre in the channel of {missed:?}");
    assert!(labelled > 0 && missed.len() * 10 <= labelled, "{missed:?}");
}
