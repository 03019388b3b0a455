//! Survey logs in each tool's other layouts, and damaged in the field.

use crate::{
    inputs::{gzip, xz},
    support::{CommandOutput, WorkDir},
};

/// Sixteen bins of 125 kHz from 868 MHz. The two of the channel at 868.625 MHz are busy in every
/// second sweep.
fn level(sweep: u32, bin: u32) -> f64 {
    if bin / 2 == 2 && sweep.is_multiple_of(2) {
        -40.0
    } else {
        -60.0
    }
}

/// One sweep as a row of rtl_power's CSV. `write` turns each level in dB into text.
fn row(sweep: u32, write: fn(f64) -> String) -> String {
    let levels = Vec::from_iter((0..16).map(|bin| write(level(sweep, bin)))).join(", ");
    format!("2026-01-01, 10:00:{sweep:02}, 868000000, 870000000, 125000, 50, {levels}\n")
}

fn rows(write: fn(f64) -> String) -> Vec<String> {
    (0..20).map(|sweep| row(sweep, write)).collect()
}

/// One sweep as rtl_power_fftw writes it, with a frequency and a level on each line.
fn fftw_sweep(sweep: u32) -> String {
    let start = format!("2026-01-01 10:00:{sweep:02} UTC");
    let mut text = format!("# rtl-power-fftw output\n# Acquisition start: {start}\n#\n");
    for bin in 0..16 {
        let hertz = 868_062_500.0 + 125e3 * f64::from(bin);
        text += &format!("{hertz:e} {}\n", level(sweep, bin));
    }
    text + "\n\n"
}

fn in_db() -> Vec<String> {
    rows(|level| format!("{level:.2}"))
}

fn survey(bytes: impl AsRef<[u8]>, flags: &str) -> CommandOutput {
    WorkDir::new().pipe(
        &format!("survey - --channels 868.625M,869.125M --json {flags}"),
        bytes.as_ref(),
    )
}

/// Fails unless the idle channel is ranked before the half-busy one, and the log holds `warning`.
#[track_caller]
fn assert_ranked(output: CommandOutput, warning: &str) {
    let ranked = &output.json()["channels"];
    assert_eq!([&ranked[0]["idle"], &ranked[1]["idle"]], [1.0, 0.5]);
    output.assert_logged(warning);
}

#[test]
fn linear_levels_are_known_or_can_be_named() {
    let linear = rows(|level| format!("{:.7e}", 10_f64.powf(level / 10.0)));
    assert_ranked(survey(linear.concat(), ""), "taken as linear");
    let scaled = rows(|level| format!("{:.2}", 10_f64.powf(level / 10.0 + 8.0)));
    assert_ranked(survey(scaled.concat(), ""), "taken as linear");
    let positive_db = rows(|level| format!("{:.2}", level + 65.0));
    assert_ranked(survey(positive_db.concat(), ""), "taken as dB");

    // These could be either, so the user has to say.
    let faint = rows(|level| if level > -50.0 { "40.00" } else { "4.00" }.into()).concat();
    assert!(survey(&faint, "").log.contains("pass --levels linear"));
    assert_ranked(survey(faint, "--levels linear"), "");
}

#[test]
fn rtl_power_fftw_and_compressed_logs_are_read() {
    let pairs = String::from_iter((0..20).map(fftw_sweep));
    assert_ranked(survey(&pairs, ""), "a mean over up to 1s");
    let resaved = pairs
        .replace(' ', "\t")
        .replace('\n', "\r\n")
        .to_uppercase();
    assert_ranked(survey(gzip(resaved.as_bytes()), ""), "");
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
    let output = survey(rows.concat(), "");
    assert!(!output.log.contains("left out"), "{}", output.log);
    assert_ranked(output, "");
    // As when a log is appended to after a kill.
    rows.insert(3, rows[1][..90].to_owned() + &rows[1]);
    assert_ranked(survey(rows.concat(), ""), "line 5 has");
}

#[test]
fn binary_logs_and_histories_are_named_with_what_to_do() {
    let hackrf = [
        &36_u32.to_le_bytes()[..],
        &860_000_000_u64.to_le_bytes(),
        &865_000_000_u64.to_le_bytes(),
        &[0; 20],
    ]
    .concat();
    survey(hackrf, "").assert_refused("without -B");
    survey(b"SDRFF\x02\0\0", "").assert_refused("-F rtl_power");
    survey("<html><body>", "").assert_refused("a web page");
    survey(include_str!("../../fixtures/history-v1.csv"), "").assert_refused("`idlehop report");
}
