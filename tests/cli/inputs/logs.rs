//! Survey logs in each tool's other layouts, and damaged in the field.

use serde_json::Value;

use super::{gzip, xz};
use crate::sense::{Done, Folder};

/// Sixteen bins of 125 kHz from 868 MHz. The two of the channel at 868.625 MHz are busy in every second sweep.
fn level(sweep: u32, bin: u32) -> f64 {
    if bin / 2 == 2 && sweep.is_multiple_of(2) {
        -40.0
    } else {
        -60.0
    }
}

fn rows(write: fn(f64) -> String) -> Vec<String> {
    let row = |sweep| {
        let levels = Vec::from_iter((0..16).map(|bin| write(level(sweep, bin)))).join(", ");
        format!("2026-01-01, 10:00:{sweep:02}, 868000000, 870000000, 125000, 50, {levels}\n")
    };
    (0..20).map(row).collect()
}

fn in_db() -> Vec<String> {
    rows(|level| format!("{level:.2}"))
}

fn survey(bytes: impl AsRef<[u8]>, flags: &str) -> Done {
    Folder::new().pipe(
        &format!("survey - --channels 868.625M,869.125M --json {flags}"),
        bytes.as_ref(),
    )
}

#[track_caller]
fn assert_ranked(done: Done, warning: &str) {
    let channels = done.lines()[0]["channels"].clone();
    let idle = |place: usize| &channels[place]["idle"];
    assert_eq!([idle(0), idle(1)], [&Value::from(1.0), &0.5.into()]);
    assert!(done.log.contains(warning), "{}", done.log);
}

#[test]
fn linear_levels_are_known_or_can_be_named() {
    assert_ranked(
        survey(
            rows(|level| format!("{:.7e}", 10_f64.powf(level / 10.0))).concat(),
            "",
        ),
        "taken as linear",
    );
    assert_ranked(
        survey(
            rows(|level| format!("{:.2}", 10_f64.powf(level / 10.0 + 8.0))).concat(),
            "",
        ),
        "taken as linear",
    );
    assert_ranked(
        survey(rows(|level| format!("{:.2}", level + 65.0)).concat(), ""),
        "taken as dB",
    );
    let faint = rows(|level| if level > -50.0 { "40.00" } else { "4.00" }.into()).concat();
    assert!(survey(&faint, "").log.contains("pass --levels linear"));
    assert_ranked(survey(faint, "--levels linear"), "");
}

#[test]
fn rtl_power_fftw_and_compressed_logs_are_read() {
    let sweep = |sweep| {
        let bins = (0..16).map(|bin| {
            format!(
                "{:e} {}\n",
                868_062_500.0 + 125e3 * f64::from(bin),
                level(sweep, bin)
            )
        });
        format!(
            "# rtl-power-fftw output\n# Acquisition start: 2026-01-01 10:00:{sweep:02} UTC\n#\n{}\n\n",
            String::from_iter(bins)
        )
    };
    let pairs = String::from_iter((0..20).map(sweep));
    assert_ranked(survey(&pairs, ""), "a mean over up to 1s");
    assert_ranked(
        survey(
            gzip(
                pairs
                    .replace(' ', "\t")
                    .replace('\n', "\r\n")
                    .to_uppercase()
                    .as_bytes(),
            ),
            "",
        ),
        "",
    );
    assert_ranked(
        survey(pairs.replacen("8.698125e8 -60", "8.698125e8 -6O", 1), ""),
        "line 18 is not a frequency",
    );
    assert_ranked(survey(xz(in_db().concat().as_bytes()), ""), "");
}

#[test]
fn messages_among_the_rows_are_passed_over_and_a_damaged_row_is_left_out() {
    let mut rows = in_db();
    rows.insert(
        0,
        "Found 1 device(s):\n  0:  Realtek, RTL2838UHIDIR, SN: 00000001\n".into(),
    );
    rows.insert(9, "10 total sweeps completed, 9.98 sweeps/second\n".into());
    let done = survey(rows.concat(), "");
    assert!(!done.log.contains("left out"), "{}", done.log);
    assert_ranked(done, "");
    // As when a log is appended to after a kill.
    rows.insert(3, rows[1][..90].to_owned() + &rows[1]);
    assert_ranked(survey(rows.concat(), ""), "line 5 has");
}

#[test]
fn binary_logs_and_histories_are_named_with_the_way_on() {
    let hackrf = [
        &36_u32.to_le_bytes()[..],
        &860_000_000_u64.to_le_bytes(),
        &865_000_000_u64.to_le_bytes(),
        &[0; 20],
    ]
    .concat();
    survey(hackrf, "").refuses("without -B");
    survey(b"SDRFF\x02\0\0", "").refuses("-F rtl_power");
    survey("<html><body>", "").refuses("a web page");
    survey(include_str!("../../fixtures/history-v1.csv"), "").refuses("`idlehop report");
}
