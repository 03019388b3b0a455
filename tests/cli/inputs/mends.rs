//! Each piece of advice in an error, followed to the letter.

use super::{assert_read, cs8, cs16, encoded, gzip, sense};
use crate::sense::{Done, Folder, SETTINGS};

/// The words that follow each `start` in what a command logged: so many of them, without closing punctuation.
fn advised(done: &Done, start: &str, words: usize) -> Vec<String> {
    let advice = |text: &str| {
        let words = Vec::from_iter(text.split_whitespace().take(words)).join(" ");
        words.trim_end_matches([',', '?', '.']).to_owned()
    };
    let all: Vec<String> = done.log.split(start).skip(1).map(advice).collect();
    assert!(!all.is_empty(), "no `{start}` in {}", done.log);
    all
}

#[test]
fn what_a_file_does_not_say_is_asked_for_and_then_read() {
    let floats = encoded(|part| (f32::from(part) / 128.0).to_le_bytes());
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
        let folder = Folder::new();
        folder.put(name, bytes);
        let mend = advised(&sense(&folder, &format!("{name} {flags}")), "pass ", 2).remove(0);
        assert_read(
            &folder,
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
            let folder = Folder::new();
            folder.put(
                "x.sigmf-data",
                encoded(|part| (f32::from(part) / 128.0).to_le_bytes()),
            );
            meta.iter()
                .for_each(|meta| folder.put("x.sigmf-meta", meta));
            let mends = advised(&folder.run(&format!("sense {half}")), "pass ", 2).join(" ");
            assert_eq!(
                folder
                    .run(&format!("sense {half} {mends} --slot 1ms --json"))
                    .lines()[0]["slots"],
                20
            );
        }
    }
}

#[test]
fn a_payloads_format_and_rate_are_asked_for_by_their_keys() {
    let folder = Folder::new();
    folder.put("tone_433M_868M.bin", cs8());
    let mut config =
        "transmit.payload = 'tone_433M_868M.bin'\nband = { channels = '868M', width = '2M' }\n"
            .to_owned();
    for _ in 0..2 {
        folder.put("a.toml", &config);
        config += &(advised(&folder.run("check a.toml"), "set ", 3).remove(0) + "\n");
    }
    folder.put("a.toml", &config);
    folder.run("check a.toml --json").lines();
}

#[test]
fn a_decimal_comma_or_a_missing_unit_gets_its_mend() {
    let folder = Folder::new();
    folder.put("x.cs8", cs8());
    for (others, flag, typed, meant) in [
        ("--rate 250k", "--center", "433,92M", "433.92M"),
        ("--rate 250k", "--freq", "433.92", "433.92M"),
        ("--center 433.92M", "--sample-rate", "250,000", "250000"),
        ("--center 433.92M --slot 4ms", "--rate", "2.4", "2.4M"),
        (SETTINGS, "--width", "12.5", "12.5k"),
        (SETTINGS, "--slot", "4", "4ms"),
        (SETTINGS, "--slot", "2,5ms", "2.5ms"),
        (SETTINGS, "--margin", "1,5", "1.5"),
        (
            "--rate 250k --center 433.92M --width 50k",
            "--channels",
            "433,9M",
            "433.9M",
        ),
    ] {
        let done = folder.run(&format!("sense x.cs8 {others} {flag} {typed}"));
        let mend = done
            .log
            .split("did you mean ")
            .nth(1)
            .and_then(|rest| rest.split('?').next());
        assert_eq!(
            mend.and_then(|mend| mend.split(' ').next_back()),
            Some(meant),
            "{}",
            done.log
        );
        folder
            .run(&format!("sense x.cs8 {others} {flag} {meant} --json"))
            .lines();
    }
    folder
        .run("sense x.cs8 -g auto")
        .refuses("the gain must be fixed");
}

#[test]
fn the_flags_of_rtl_sdr_and_uhd_are_taken() {
    let folder = Folder::new();
    let line = |flags: &str| {
        folder
            .run(&format!("check --channels eu868 {flags} --json"))
            .lines()
    };
    let own = line(
        "--device driver=rtlsdr --rate 2.4M --gain 20 --ppm -3 --antenna RX --clock-source internal",
    );
    assert_eq!(
        line("-d driver=rtlsdr -s 2400000 -g 20 -p -3 --ant RX --ref internal"),
        own
    );
    assert_eq!(line("--args driver=rtlsdr --samp-rate 2.4e6"), own);
}
