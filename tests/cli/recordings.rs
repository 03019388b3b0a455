//! Every IQ container and format gives the same verdicts, and damaged ones give what they hold.

use std::{fs::File, io::Cursor};

use hound::{SampleFormat, WavSpec, WavWriter};
use serde_json::{Value, json};

use crate::support::{
    CommandOutput, WorkDir,
    bursts::{CAPTURE, CHANNEL_NOISE_DBFS, CHANNELS, SLOT, bursts, sense, true_states},
    number, tar_archive, utf16,
};

/// One 8-bit I or Q `value` in a SigMF `datatype`, such as `ci16_le`.
fn encode_value(value: i8, datatype: &str) -> Vec<u8> {
    let signed = value.cast_unsigned();
    let unsigned = signed ^ 128;
    let mut bytes = match &datatype[1..datatype.len().min(4)] {
        "i8" => vec![signed],
        "u8" => vec![unsigned],
        "i16" => vec![0, signed],
        "u16" => vec![0, unsigned],
        "i32" => vec![0, 0, 0, signed],
        "u32" => vec![0, 0, 0, unsigned],
        "f32" => (f32::from(value) / 128.0).to_le_bytes().into(),
        _ => (f64::from(value) / 128.0).to_le_bytes().into(),
    };
    if datatype.ends_with("_be") {
        bytes.reverse();
    }
    bytes
}

/// The recording of [`bursts`] in a SigMF `datatype`.
fn encoded(datatype: &str) -> Vec<u8> {
    bursts()
        .as_flattened()
        .iter()
        .flat_map(|&value| encode_value(value, datatype))
        .collect()
}

fn sigmf_meta(datatype: &str) -> Value {
    json!({
        "global": {"core:datatype": datatype, "core:sample_rate": 250_000, "vendor:gain": [1, 2]},
        "captures": [{
            "core:sample_start": 0,
            "core:frequency": 433.92e6,
            "core:datetime": "2024-02-29T10:00:00+00:00",
        }],
    })
}

/// The recording of [`bursts`] as a WAV file, whose header has 44 bytes at 16 bits.
fn wav(channels: u16, bits: u16) -> Vec<u8> {
    let sample_format = if bits == 32 {
        SampleFormat::Float
    } else {
        SampleFormat::Int
    };
    let mut file = Cursor::new(Vec::new());
    let spec = WavSpec {
        channels,
        sample_rate: 250_000,
        bits_per_sample: bits,
        sample_format,
    };
    let mut writer = WavWriter::new(&mut file, spec).unwrap();
    for &part in bursts().as_flattened() {
        match bits {
            32 => writer.write_sample(f32::from(part) / 128.0).unwrap(),
            _ => writer.write_sample(i32::from(part) << (bits - 8)).unwrap(),
        }
    }
    writer.finalize().unwrap();
    file.into_inner()
}

/// Fails unless `sense` found all of the bursts and the right noise floor, with no warning.
#[track_caller]
fn assert_whole(output: CommandOutput) {
    assert_eq!(output.states(0), true_states());
    let noise = number(&output.json_lines()[0], "noise_dbfs");
    assert!((noise - CHANNEL_NOISE_DBFS).abs() < 0.5, "{noise}");
    assert!(!output.log.contains("WARN"), "{}", output.log);
}

/// Fails unless `sense` judged the first 35 slots, and warned that the rest is missing.
#[track_caller]
fn assert_truncated(output: CommandOutput) {
    assert_eq!(output.states(0), true_states()[..35]);
    output.assert_logged("truncated");
}

#[test]
fn raw_files_take_their_settings_from_their_names() {
    let dir = WorkDir::new();
    for (ending, datatype) in [
        ("cu8", "cu8"),
        ("complex16s", "ci8"),
        ("CS16", "ci16"),
        ("cfile", "cf32"),
    ] {
        dir.write(&format!("g001_433.92M_250k.{ending}"), encoded(datatype));
        assert_whole(sense(&dir, &format!("g001_433.92M_250k.{ending}")));
    }
    dir.write("g002_868M_1000k.cu8", encoded("ci16"));
    assert_whole(sense(
        &dir,
        &format!("g002_868M_1000k.cu8 --format cs16 {CAPTURE}"),
    ));
    assert_whole(dir.pipe(
        &format!("sense - --format cf32 {CAPTURE} {CHANNELS} --events -"),
        &encoded("cf32"),
    ));
}

#[test]
fn every_sigmf_datatype_is_read() {
    let dir = WorkDir::new();
    let mut datatypes = Vec::new();
    for kind in ["cf32", "cf64", "ci32", "ci16", "cu32", "cu16"] {
        datatypes.extend([format!("{kind}_le"), format!("{kind}_be")]);
    }
    datatypes.extend(["ci8", "cu8"].map(String::from));
    // Either file of the pair may be named.
    let names = ["x.sigmf-meta", "x.sigmf-data"].into_iter().cycle();
    for (datatype, name) in datatypes.iter().zip(names) {
        dir.write("x.sigmf-meta", sigmf_meta(datatype).to_string());
        dir.write("x.sigmf-data", encoded(datatype));
        assert_whole(sense(&dir, name));
    }
    dir.write(
        "x.sigmf-meta",
        utf16(&format!("\u{feff}{:#}", sigmf_meta("cu8"))),
    );
    let csv = dir.run("sense x.sigmf-meta --csv -").stdout;
    assert!(csv.starts_with("2024-02-29, 10:00:00, "));
}

#[test]
fn a_sigmf_archive_is_read_even_if_cut() {
    const TAR_BLOCK: usize = 512;
    // A name that is too long for a plain tar header.
    let name = format!("{0}/{0}", "long".repeat(20));
    let meta = sigmf_meta("ci8").to_string();
    let archive = tar_archive(&[
        (&format!("{name}.sigmf-meta"), meta.as_bytes()),
        (&format!("{name}.sigmf-data"), &encoded("ci8")),
    ]);
    let dir = WorkDir::new();
    dir.write("x.sigmf", &archive);
    assert_whole(sense(&dir, "x.sigmf"));

    // The headers and the metadata take seven blocks, and a sample takes two bytes.
    dir.write("x.sigmf", &archive[..7 * TAR_BLOCK + 35 * 2 * SLOT]);
    assert_truncated(sense(&dir, "x.sigmf"));
}

#[test]
fn segments_may_have_headers_and_change_frequency() {
    let dir = WorkDir::new();
    let data = encoded("ci8");
    let mut meta = sigmf_meta("ci8");
    let (early, late) = data.split_at(2 * 32_500);
    dir.write(
        "x.dat",
        [&[127; 5], early, &[127; 333], late, &[127; 4000]].concat(),
    );
    meta["global"]["core:dataset"] = "x.dat".into();
    meta["global"]["core:trailing_bytes"] = 4000.into();
    meta["captures"] = json!([
        {"core:sample_start": 0, "core:frequency": 433.92e6, "core:header_bytes": 5},
        {"core:sample_start": 32_500.0, "core:header_bytes": 333},
    ]);
    dir.write("x.sigmf-meta", meta.to_string());
    assert_whole(sense(&dir, "x.sigmf-meta"));

    meta["captures"][1]["core:frequency"] = 868e6.into();
    dir.write("x.sigmf-meta", meta.to_string());
    let output =
        dir.run("sense x.sigmf-meta --channels 433.97M,868.05M --width 50k --slot 4ms --events -");
    assert_eq!(
        output.states(0),
        format!("{}uuuuuuuu", &true_states()[..32])
    );
    assert_eq!(output.states(1), format!("{}iiiiiii", "u".repeat(33)));
}

#[test]
fn unusable_metadata_is_named() {
    let dir = WorkDir::new();
    dir.write("x.sigmf-data", encoded("ci8"));
    sense(&dir, "x.sigmf-data").assert_refused("x.sigmf-meta is missing");
    for (key, value, cause) in [
        ("core:datatype", json!("rf32_le"), "real samples"),
        ("core:datatype", json!("ci12"), "unknown datatype `ci12`"),
        ("core:sample_rate", Value::Null, "pass --rate"),
        ("core:sample_rate", json!(-1), "cannot be right"),
        ("core:num_channels", json!(2), "core:num_channels"),
        ("core:offset", json!("x"), "line 1"),
    ] {
        let mut meta = sigmf_meta("ci8");
        meta["global"][key] = value;
        dir.write("x.sigmf-meta", meta.to_string());
        sense(&dir, "x.sigmf-data").assert_refused(cause);
    }
    let huge = File::create(dir.path("x.sigmf-meta")).unwrap();
    huge.set_len(1 << 32).unwrap();
    sense(&dir, "x.sigmf-data").assert_refused("larger than the limit");
}

#[test]
fn wav_files_are_read_whatever_their_length_field_says() {
    let dir = WorkDir::new();
    for bits in [8, 16, 32] {
        dir.write(
            "x_433.92M.wav",
            [&wav(2, bits)[..], b"LIST", &[127; 9000]].concat(),
        );
        assert_whole(sense(&dir, "x_433.92M.wav"));
    }
    // A recorder that is killed leaves the length of its data as all zeros or all ones.
    for unknown in [0, 255] {
        let mut unfinished = wav(2, 16);
        unfinished[40..44].fill(unknown);
        dir.write("x_433.92M.wav", unfinished);
        assert_whole(sense(&dir, "x_433.92M.wav"));
    }
    dir.write("x.wav", wav(1, 16));
    sense(&dir, "x.wav").assert_refused("IQ needs two");
}

#[test]
fn a_truncated_file_gives_what_it_holds_and_a_warning() {
    let dir = WorkDir::new();
    for (name, bytes) in [
        ("x.wav", &wav(2, 16)[..44 + 4 * 35_500]),
        ("x.cs16", &encoded("ci16")[..4 * 35_500 + 3]),
    ] {
        dir.write(name, bytes);
        assert_truncated(sense(&dir, &format!("{name} {CAPTURE}")));
    }
    dir.write("x.cs16", []);
    sense(&dir, &format!("x.cs16 {CAPTURE}")).assert_logged("holds no samples");
}
