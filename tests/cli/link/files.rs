//! Frames alone, to a recording and back.

use std::fs;

use idlehop::units::Band;
use serde_json::Value;

use crate::{
    link::{SECRET, lines, link, summary},
    support::{WorkDir, array, tools::off_air},
};

const OUT: &str = "--out air --rate 1M --center 868M --channels 868.2M --width 125k";
const BACK: &str = "--device file:air.sigmf-meta --channels 868.2M --width 125k";

#[test]
fn lines_come_back_at_every_width_and_modulation() {
    let dir = WorkDir::new();
    let text = lines(7) + "\nä\tß\n";
    for (band, modulation) in [
        ("--channels 868.2M --width 125k", "qpsk"),
        ("--channels 868.2M --width 500k", "bpsk"),
        ("--channels 868.2M --width 500k", "slow"),
        ("--channels 868.2M --width 125k", "16qam"),
        ("--channels 868.2M --width 125k", "64qam"),
        ("--channels 868.1M,868.125M,868.15M --width 25k", "qpsk"),
    ] {
        link(
            &dir,
            0,
            &format!("--out air --rate 1M --center 868M {band} --modulation {modulation}"),
            &text,
        );
        assert_eq!(
            link(&dir, 0, &format!("--device file:air.sigmf-meta {band}"), "").0,
            text,
            "{band}"
        );
    }
}

#[test]
fn a_recording_with_a_wrong_centre_is_decoded_and_the_error_measured() {
    let dir = WorkDir::new();
    link(&dir, 0, &format!("{OUT} --station 7"), "hello\n");
    fs::rename(dir.path("air.sigmf-data"), dir.path("air.cf32")).unwrap();
    let flags = "--device file:air.cf32 --rate 1M --center 868.04341M --width 125k --json";
    let (heard, log) = link(&dir, 0, &format!("{flags} --channels 868.2M"), "");
    let peer = &summary(&log)["stations"][0]["peers"][0];
    assert_eq!(
        (heard.as_str(), &peer["station"]),
        ("hello\n", &Value::from(7))
    );
    assert!((peer["ppm"].as_f64().unwrap() - 50.0).abs() < 0.1, "{peer}");
    // It now lies on this channel, but it was not meant for it.
    assert_eq!(
        link(&dir, 0, &format!("{flags} --channels 868.25M"), "").0,
        ""
    );
}

#[test]
fn each_version_of_the_air_format_is_heard_and_the_latest_is_sent() {
    let dir = WorkDir::new();
    let fixture = include_bytes!("../../fixtures/air-v2.cs8");
    let flags = "--rate 200k --center 868M --channels 868.02M --width 125k";
    for old in [&include_bytes!("../../fixtures/air-v1.cs8")[..], fixture] {
        dir.write("old.cs8", old);
        assert_eq!(
            link(&dir, 0, &format!("--device file:old.cs8 {flags}"), "").0,
            "hello\n"
        );
    }

    link(
        &dir,
        0,
        &format!("--out air {flags} --station 7"),
        "hello\n",
    );
    let data = fs::read(dir.path("air.sigmf-data")).unwrap();
    let parts = data
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| f32::from_le_bytes(bytes));
    assert_eq!(parts.len(), fixture.len());
    assert!(
        parts
            .zip(fixture)
            .all(|(part, &old)| (part * 127.0 - f32::from(old as i8)).abs() < 2.0)
    );
}

#[test]
fn no_control_code_comes_out_and_hex_carries_any_bytes() {
    let dir = WorkDir::new();
    link(&dir, 0, &format!("{OUT} --hex"), "1b5B 32 4a0a00ff\n");
    assert_eq!(link(&dir, 0, BACK, "").0, "\\x1b[2J\\x0a\\x00\\xff\n");
    assert_eq!(
        link(&dir, 0, &format!("{BACK} --hex"), "").0,
        "1b5b324a0a00ff\n"
    );
    assert!(
        link(&dir, 1, &format!("{OUT} --hex"), "ab\nabc\n")
            .1
            .contains("datagram 2 is refused: it is not pairs of hex")
    );
}

#[test]
fn a_line_that_is_too_long_is_named_and_the_rest_go() {
    let dir = WorkDir::new();
    let (_, log) = link(&dir, 1, OUT, format!("one\r\n{}\nthree", "x".repeat(1501)));
    assert!(
        log.contains("datagram 2 is refused: it is longer than 1500 bytes"),
        "{log}"
    );
    assert_eq!(link(&dir, 0, BACK, "").0, "one\nthree\n");
}

#[test]
fn a_key_stops_strangers_and_replays_across_restarts() {
    let dir = WorkDir::new();
    dir.write("key", format!("{SECRET}\n"));
    let guarded = format!("{BACK} --key-file key --counters counters.json");
    link(&dir, 0, OUT, "no key\n");
    let (heard, log) = link(&dir, 0, &guarded, "");
    assert!(
        heard.is_empty() && log.contains("a frame has no key"),
        "{log}"
    );

    for line in ["first\n", "second\n"] {
        link(&dir, 0, &format!("{OUT} --key-file key --encrypt"), line);
        assert_eq!(link(&dir, 0, &guarded, "").0, line);
        let (heard, log) = link(&dir, 0, &guarded, "");
        assert!(
            heard.is_empty() && log.contains("1 frames replayed"),
            "{log}"
        );
    }
    assert!(link(&dir, 0, BACK, "").1.contains("a frame is encrypted"));
    let from_environment = dir
        .command(&format!("link {BACK}"))
        .env("IDLEHOP_LINK_KEY", SECRET)
        .output()
        .unwrap();
    assert_eq!(from_environment.stdout, b"second\n");
    assert!(
        !String::from_utf8(from_environment.stderr)
            .unwrap()
            .contains(SECRET)
    );
}

#[test]
fn what_cannot_work_is_refused_with_the_mend() {
    let dir = WorkDir::new();
    dir.write("short", "1234");
    dir.write("mine.sigmf-data", "precious");
    for (flags, cause) in [
        ("--channels 433M,868M --width 125k", "need 2 captures"),
        (
            "--channels 868M --width 10k --agents 1",
            "outside the modem's 25 kHz to 500 kHz",
        ),
        (
            "--channels 868M --width 25k --slot 30ms --agents 1",
            "the shortest frame takes",
        ),
        (
            "--out air --rate 1M --center 868M --channels 869M --width 125k",
            "outside the capture",
        ),
        (
            "--out mine --channels 868M --width 125k",
            "this command did not make, so it is kept",
        ),
        (
            "--out air --channels 868M --width 125k --to 1",
            "a file cannot confirm",
        ),
        ("--to 0", "names this station itself"),
        ("--encrypt", "encryption needs a key"),
        ("--key-file short", "shorter than 16 characters"),
        ("--key-file absent", "cannot read absent"),
        ("--events -", "standard output is for the datagrams"),
    ] {
        let (output, log) = link(&dir, 2, flags, "");
        assert!(output.is_empty() && log.contains(cause), "{flags}: {log}");
    }
    let (_, log) = link(
        &dir,
        2,
        "--channels 868M --width 25k --slot 30ms --agents 1",
        "",
    );
    let advised = log
        .split("--slot ")
        .nth(1)
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    link(
        &dir,
        0,
        &format!("--channels 868M --width 25k --slot {advised} --agents 1"),
        "",
    );
}

#[test]
#[ignore = "needs the off-air data in ../shared"]
fn off_air_recordings_hold_no_datagram() {
    let shared = off_air("recordings");
    let dir = WorkDir::new();
    let mut recordings = vec![
        format!("{}/droneid_usrp.sigmf-meta", shared.display()),
        format!(
            "{}/ert_meters_2555.904k.cu8 --center 912.6M --rate 2555904",
            shared.display()
        ),
    ];
    for folder in [shared.clone(), shared.join("hard")] {
        let cases: Vec<Value> =
            serde_json::from_str(&fs::read_to_string(folder.join("cases.json")).unwrap()).unwrap();
        for case in cases {
            let args: Vec<&str> = array(&case["args"])
                .iter()
                .filter_map(Value::as_str)
                .collect();
            let of_file = args
                .chunks(2)
                .filter(|pair| ["--format", "--rate", "--center"].contains(&pair[0]));
            let flags = of_file
                .map(|pair| pair.join(" "))
                .collect::<Vec<_>>()
                .join(" ");
            recordings.push(format!(
                "{} {flags}",
                folder.join(case["file"].as_str().unwrap()).display()
            ));
        }
    }
    recordings.dedup();

    let mut decoded = 0;
    for recording in &recordings {
        let (_, log) = link(
            &dir,
            2,
            &format!("--device file:{recording} --channels 99G --width 25k"),
            "",
        );
        let (low, high) = log
            .split_once("capture, ")
            .unwrap()
            .1
            .split_once(':')
            .unwrap()
            .0
            .split_once(" to ")
            .unwrap();
        let capture = Band::between(low.parse().unwrap(), high.parse().unwrap());
        // Channels that fill the capture.
        let width = (capture.width.0 / 8.0).clamp(25e3, 500e3).floor();
        let count = (capture.width.0 / width - 0.01) as u32;
        if count == 0 {
            println!("too narrow for any channel: {recording}");
            continue;
        }
        decoded += 1;
        let centers = (0..count).map(|index| {
            (capture.center.0 + width * (f64::from(index) - f64::from(count - 1) / 2.0)).to_string()
        });
        let channels = centers.collect::<Vec<_>>().join(",");
        let (heard, log) = link(
            &dir,
            0,
            &format!("--device file:{recording} --channels {channels} --width {width} --json"),
            "",
        );
        assert_eq!(
            (
                heard.as_str(),
                &summary(&log)["stations"][0]["rejected_frames"]
            ),
            ("", &Value::from(0)),
            "{recording}"
        );
    }
    assert!(decoded > 0);
    println!("{decoded} recordings: no datagram, and no frame");
}
