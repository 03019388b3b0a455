//! Every IQ container and format gives the same verdicts, and damaged ones give what they hold.

use std::io::Cursor;

use hound::{SampleFormat, WavSpec, WavWriter};
use serde_json::{Value, json};

use crate::sense::{CHANNELS, Done, Folder, SETTINGS, SLOT, bursts, truth};

fn encoded(datatype: &str) -> Vec<u8> {
    let part = |&value: &i8| {
        let mut bytes = match &datatype[1..datatype.len().min(4)] {
            "i8" => vec![value as u8],
            "u8" => vec![value as u8 ^ 128],
            "i16" => vec![0, value as u8],
            "u16" => vec![0, value as u8 ^ 128],
            "i32" => vec![0, 0, 0, value as u8],
            "u32" => vec![0, 0, 0, value as u8 ^ 128],
            "f32" => (f32::from(value) / 128.0).to_le_bytes().into(),
            _ => (f64::from(value) / 128.0).to_le_bytes().into(),
        };
        if datatype.ends_with("_be") {
            bytes.reverse();
        }
        bytes
    };
    bursts().as_flattened().iter().flat_map(part).collect()
}

fn meta(datatype: &str) -> Value {
    json!({
        "global": {"core:datatype": datatype, "core:sample_rate": 250_000, "vendor:gain": [1, 2]},
        "captures": [{"core:sample_start": 0, "core:frequency": 433.92e6, "core:datetime": "2024-02-29T10:00:00+00:00"}],
    })
}

fn wav(channels: u16, bits: u16) -> Vec<u8> {
    let sample_format = if bits == 32 {
        SampleFormat::Float
    } else {
        SampleFormat::Int
    };
    let mut file = Cursor::new(Vec::new());
    let mut writer = WavWriter::new(
        &mut file,
        WavSpec {
            channels,
            sample_rate: 250_000,
            bits_per_sample: bits,
            sample_format,
        },
    )
    .unwrap();
    for &part in bursts().as_flattened() {
        match bits {
            32 => writer.write_sample(f32::from(part) / 128.0).unwrap(),
            _ => writer.write_sample(i32::from(part) << (bits - 8)).unwrap(),
        }
    }
    writer.finalize().unwrap();
    file.into_inner()
}

fn sense(folder: &Folder, file: &str) -> Done {
    folder.run(&format!("sense {file} {CHANNELS} --events -"))
}

#[track_caller]
fn assert_whole(done: Done) {
    assert_eq!(done.states(0), truth());
    assert!(
        (done.lines()[0]["noise_dbfs"].as_f64().unwrap() + 37.0).abs() < 0.5
            && !done.log.contains("WARN"),
        "{}",
        done.log
    );
}

#[test]
fn raw_files_take_their_settings_from_their_names() {
    let folder = Folder::new();
    for (ending, datatype) in [
        ("cu8", "cu8"),
        ("complex16s", "ci8"),
        ("CS16", "ci16"),
        ("cfile", "cf32"),
    ] {
        folder.put(&format!("g001_433.92M_250k.{ending}"), encoded(datatype));
        assert_whole(sense(&folder, &format!("g001_433.92M_250k.{ending}")));
    }
    folder.put("g002_868M_1000k.cu8", encoded("ci16"));
    assert_whole(sense(
        &folder,
        &format!("g002_868M_1000k.cu8 --format cs16 {SETTINGS}"),
    ));
    assert_whole(folder.pipe(
        &format!("sense - --format cf32 {SETTINGS} {CHANNELS} --events -"),
        &encoded("cf32"),
    ));
}

#[test]
fn every_sigmf_datatype_is_read() {
    let folder = Folder::new();
    let wide = ["cf32", "cf64", "ci32", "ci16", "cu32", "cu16"]
        .map(|kind| [format!("{kind}_le"), format!("{kind}_be")]);
    for (index, datatype) in wide
        .as_flattened()
        .iter()
        .map(String::as_str)
        .chain(["ci8", "cu8"])
        .enumerate()
    {
        folder.put("x.sigmf-meta", meta(datatype).to_string());
        folder.put("x.sigmf-data", encoded(datatype));
        assert_whole(sense(&folder, ["x.sigmf-meta", "x.sigmf-data"][index % 2]));
    }
    let utf16: Vec<_> = format!("\u{feff}{:#}", meta("cu8"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    folder.put("x.sigmf-meta", utf16);
    assert!(
        folder
            .run("sense x.sigmf-meta --csv -")
            .out
            .starts_with("2024-02-29, 10:00:00, ")
    );
}

#[test]
fn a_sigmf_archive_is_read_even_if_cut() {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in [
        ("meta", meta("ci8").to_string().into_bytes()),
        ("data", encoded("ci8")),
    ] {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive
            .append_data(
                &mut header,
                format!("{0}/{0}.sigmf-{name}", "long".repeat(20)),
                &bytes[..],
            )
            .unwrap();
    }
    let (folder, archive) = (Folder::new(), archive.into_inner().unwrap());
    folder.put("x.sigmf", &archive);
    assert_whole(sense(&folder, "x.sigmf"));
    folder.put("x.sigmf", &archive[..7 * 512 + 70 * SLOT]);
    let done = sense(&folder, "x.sigmf");
    assert!(
        done.states(0) == truth()[..35] && done.log.contains("truncated"),
        "{}",
        done.log
    );
}

#[test]
fn segments_may_have_headers_and_change_frequency() {
    let (folder, data, mut meta) = (Folder::new(), encoded("ci8"), meta("ci8"));
    let (early, late) = data.split_at(2 * 32_500);
    folder.put(
        "x.dat",
        [&[127; 5], early, &[127; 333], late, &[127; 4000]].concat(),
    );
    meta["global"]["core:dataset"] = "x.dat".into();
    meta["global"]["core:trailing_bytes"] = 4000.into();
    meta["captures"] = json!([
        {"core:sample_start": 0, "core:frequency": 433.92e6, "core:header_bytes": 5},
        {"core:sample_start": 32_500.0, "core:header_bytes": 333},
    ]);
    folder.put("x.sigmf-meta", meta.to_string());
    assert_whole(sense(&folder, "x.sigmf-meta"));

    meta["captures"][1]["core:frequency"] = 868e6.into();
    folder.put("x.sigmf-meta", meta.to_string());
    let done = folder
        .run("sense x.sigmf-meta --channels 433.97M,868.05M --width 50k --slot 4ms --events -");
    assert_eq!(done.states(0), format!("{}uuuuuuuu", &truth()[..32]));
    assert_eq!(done.states(1), format!("{}iiiiiii", "u".repeat(33)));
}

#[test]
fn unusable_metadata_is_named() {
    let folder = Folder::new();
    folder.put("x.sigmf-data", encoded("ci8"));
    sense(&folder, "x.sigmf-data").refuses("x.sigmf-meta is missing");
    for (key, value, words) in [
        ("core:datatype", json!("rf32_le"), "real samples"),
        ("core:datatype", json!("ci12"), "unknown datatype `ci12`"),
        ("core:sample_rate", Value::Null, "pass --rate"),
        ("core:sample_rate", json!(-1), "cannot be right"),
        ("core:num_channels", json!(2), "core:num_channels"),
        ("core:offset", json!("x"), "line 1"),
    ] {
        let mut meta = meta("ci8");
        meta["global"][key] = value;
        folder.put("x.sigmf-meta", meta.to_string());
        sense(&folder, "x.sigmf-data").refuses(words);
    }
    std::fs::File::create(folder.path("x.sigmf-meta"))
        .unwrap()
        .set_len(1 << 32)
        .unwrap();
    sense(&folder, "x.sigmf-data").refuses("larger than the limit");
}

#[test]
fn wav_files_are_read_whatever_their_length_field_says() {
    let folder = Folder::new();
    for bits in [8, 16, 32] {
        folder.put(
            "x_433.92M.wav",
            [&wav(2, bits)[..], b"LIST", &[127; 9000]].concat(),
        );
        assert_whole(sense(&folder, "x_433.92M.wav"));
    }
    for unknown in [0, 255] {
        let mut unfinished = wav(2, 16);
        unfinished[40..44].fill(unknown);
        folder.put("x_433.92M.wav", unfinished);
        assert_whole(sense(&folder, "x_433.92M.wav"));
    }
    folder.put("x.wav", wav(1, 16));
    sense(&folder, "x.wav").refuses("IQ needs two");
}

#[test]
fn a_truncated_file_gives_what_it_holds_and_a_warning() {
    let folder = Folder::new();
    for (name, bytes) in [
        ("x.wav", &wav(2, 16)[..44 + 4 * 35_500]),
        ("x.cs16", &encoded("ci16")[..4 * 35_500 + 3]),
    ] {
        folder.put(name, bytes);
        let done = sense(&folder, &format!("{name} {SETTINGS}"));
        assert!(
            done.states(0) == truth()[..35] && done.log.contains("truncated"),
            "{}",
            done.log
        );
    }
    folder.put("x.cs16", []);
    assert!(
        sense(&folder, &format!("x.cs16 {SETTINGS}"))
            .log
            .contains("holds no samples")
    );
}
