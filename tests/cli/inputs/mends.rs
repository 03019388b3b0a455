//! Each piece of advice in an error, followed to the letter.

use crate::{
    inputs::{assert_read, cf32, cs8, cs16, gzip},
    support::{
        CommandOutput, WorkDir,
        bursts::{CAPTURE, sense},
        text_between,
    },
};

/// Each piece of advice in a command's log: so many `words` after each `start`, without closing
/// punctuation.
fn advised(output: &CommandOutput, start: &str, words: usize) -> Vec<String> {
    output.assert_logged(start);
    let mut pieces = Vec::new();
    for rest in output.log.split(start).skip(1) {
        let advice = Vec::from_iter(rest.split_whitespace().take(words)).join(" ");
        pieces.push(advice.trim_end_matches([',', '?', '.']).to_owned());
    }
    pieces
}

#[test]
fn what_a_file_does_not_say_is_asked_for_and_then_read() {
    let floats = cf32();
    for (name, bytes, flags) in [
        ("x_433.92M_250k.bin", cs8(), ""),
        ("x_433.92M_250k.iq.gz", gzip(&floats), ""),
        ("x_433.92M_250k.sdriq", cs16(), ""),
        ("x_433.92M_250k.wav", cs8(), ""),
        ("x_433.92MHz_250kHz.cs8", cs8(), ""),
        ("x_433.92M_250k_125k.cs8", cs8(), ""),
        ("x_433_92MHz_250k.cs8", cs8(), ""),
        ("x_433.92M_250k.cu8", cs8(), ""),
        ("x.dat", floats, "--type short -f 433.92M -s 250k"),
    ] {
        let dir = WorkDir::new();
        dir.write(name, bytes);
        let mend = advised(&sense(&dir, &format!("{name} {flags}")), "pass ", 2).remove(0);
        assert_read(
            &dir,
            &format!("{name} {} {mend}", flags.replace("--type short", "")),
        );
    }
}

#[test]
fn the_samples_of_broken_or_missing_metadata_are_read_as_advised() {
    for meta in [
        Some("{\"global\": {"),
        Some("{\"global\": {\"core:datatype\": \"cx9\"}}"),
        None,
    ] {
        for half in ["x.sigmf-data", "x.sigmf-meta"] {
            let dir = WorkDir::new();
            dir.write("x.sigmf-data", cf32());
            if let Some(meta) = meta {
                dir.write("x.sigmf-meta", meta);
            }
            let mends = advised(&dir.run(&format!("sense {half}")), "pass ", 2).join(" ");
            let summary = dir.json(&format!("sense {half} {mends} --slot 1ms"));
            assert_eq!(summary["slots"], 20);
        }
    }
}

#[test]
fn a_payloads_format_and_rate_are_asked_for_by_their_keys() {
    let dir = WorkDir::new();
    dir.write("tone_433M_868M.bin", cs8());
    let mut config = "transmit.payload = 'tone_433M_868M.bin'\nband = { channels = '868M', width \
                      = '2M' }\n"
        .to_owned();
    // `check` asks for one key at a time.
    for _ in 0..2 {
        dir.write("a.toml", &config);
        config += &(advised(&dir.run("check a.toml"), "set ", 3).remove(0) + "\n");
    }
    dir.write("a.toml", &config);
    dir.json("check a.toml");
}

#[test]
fn a_decimal_comma_or_a_missing_unit_gets_its_mend() {
    let dir = WorkDir::new();
    dir.write("x.cs8", cs8());
    for (others, flag, typed, meant) in [
        ("--rate 250k", "--center", "433,92M", "433.92M"),
        ("--rate 250k", "--freq", "433.92", "433.92M"),
        ("--center 433.92M", "--sample-rate", "250,000", "250000"),
        ("--center 433.92M --slot 4ms", "--rate", "2.4", "2.4M"),
        (CAPTURE, "--width", "12.5", "12.5k"),
        (CAPTURE, "--slot", "4", "4ms"),
        (CAPTURE, "--slot", "2,5ms", "2.5ms"),
        (CAPTURE, "--margin", "1,5", "1.5"),
        (
            "--rate 250k --center 433.92M --width 50k",
            "--channels",
            "433,9M",
            "433.9M",
        ),
    ] {
        let output = dir.run(&format!("sense x.cs8 {others} {flag} {typed}"));
        let mend = text_between(&output.log, "did you mean ", &['?']);
        assert_eq!(mend.split(' ').next_back(), Some(meant), "{}", output.log);
        dir.json(&format!("sense x.cs8 {others} {flag} {meant}"));
    }
    dir.run("sense x.cs8 -g auto")
        .assert_refused("the gain must be fixed");
}

#[test]
fn the_flags_of_rtl_sdr_and_uhd_are_taken() {
    let dir = WorkDir::new();
    let check = |flags: &str| dir.json(&format!("check --channels eu868 {flags}"));
    let own = check(
        "--device driver=rtlsdr --rate 2.4M --gain 20 --ppm -3 --antenna RX --clock-source \
         internal",
    );
    assert_eq!(
        check("-d driver=rtlsdr -s 2400000 -g 20 -p -3 --ant RX --ref internal"),
        own
    );
    assert_eq!(check("--args driver=rtlsdr --samp-rate 2.4e6"), own);
}
