//! IQ in other programs' containers, compressed, and not IQ at all.

use serde_json::json;

use super::{assert_read, cs8, cs16, encoded, gzip, sense, xz, zstd};
use crate::sense::{Folder, SETTINGS, truth};

const CENTER: u32 = 433_920_000;
const RATE: u32 = 250_000;

fn chunk(name: &str, body: &[u8]) -> Vec<u8> {
    [
        name.as_bytes(),
        &(body.len() as u32).to_le_bytes(),
        body,
        &[0][..body.len() % 2],
    ]
    .concat()
}

fn fmt(coding: u16, bits: u16) -> Vec<u8> {
    let words = |words: [u16; 2]| words.map(u16::to_le_bytes).concat();
    let rates = [RATE, RATE * u32::from(bits) / 4]
        .map(u32::to_le_bytes)
        .concat();
    let extension = [words([22, bits]), vec![0; 4], words([1, 0]), vec![0; 12]].concat();
    let extension = if coding == 0xfffe {
        extension
    } else {
        Vec::new()
    };
    chunk(
        "fmt ",
        &[
            words([coding, 2]),
            rates,
            words([bits / 4, bits]),
            extension,
        ]
        .concat(),
    )
}

fn wav(start: &str, chunks: &[&[u8]]) -> Vec<u8> {
    [start.as_bytes(), b"\xff\xff\xff\xffWAVE", &chunks.concat()].concat()
}

fn auxi() -> Vec<u8> {
    chunk(
        "auxi",
        &[&[7; 32][..], &CENTER.to_le_bytes(), &[0; 33]].concat(),
    )
}

fn meta(global: serde_json::Value) -> String {
    let mut meta =
        json!({"global": global, "captures": [{"core:sample_start": 0, "core:frequency": CENTER}]});
    meta["global"]["core:sample_rate"] = RATE.into();
    meta.to_string()
}

fn archive(members: [(&str, &[u8]); 2]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

#[test]
fn a_wav_header_beats_the_name_however_it_is_laid_out() {
    let plain = fmt(1, 16);
    let data = chunk("data", &cs16());
    let sized = |size: &[u8; 4]| [b"data", size, &cs16()[..]].concat();
    let xml = format!(r#"<?xml version="1.0"?><R><D RadioCenterFreq="{CENTER}"/></R>"#);
    let xml = chunk(
        "auxi",
        &Vec::from_iter(xml.encode_utf16().flat_map(u16::to_le_bytes)),
    );
    let ds64 = chunk(
        "ds64",
        &[0, cs16().len() as u64, 0].map(u64::to_le_bytes).concat(),
    );
    let in_24_bits = chunk("data", &encoded(|part| [0, 0, part as u8]));
    let in_doubles = chunk(
        "data",
        &encoded(|part| (f64::from(part) / 128.0).to_le_bytes()),
    );
    let trailer = chunk("note", &[127; 9000]);
    let folder = Folder::new();
    for file in [
        wav("RIFF", &[&plain, &auxi(), &data]),
        wav(
            "RIFF",
            &[&chunk("JUNK", &[1; 5001]), &xml, &plain, &data, &trailer],
        ),
        wav("RIFF", &[&plain, &data, &auxi()]),
        wav("RIFF", &[&fmt(0xfffe, 24), &auxi(), &in_24_bits]),
        wav("RIFF", &[&fmt(3, 64), &auxi(), &in_doubles]),
        wav("RIFF", &[&plain, &auxi(), &sized(b"----")]),
        // As when the length has wrapped at 4 GiB.
        wav("RIFF", &[&plain, &auxi(), &sized(&4000_u32.to_le_bytes())]),
        wav(
            "RF64",
            &[&ds64, &plain, &auxi(), &sized(&[255; 4]), &trailer],
        ),
    ] {
        for (name, bytes) in [("x_868M_1Msps.WAV", file.clone()), ("x.cu8", gzip(&file))] {
            folder.put(name, bytes);
            assert!(
                assert_read(&folder, name).contains(
                    "centre 433.92 MHz (from its header), rate 250 kS/s (from its header)"
                )
            );
        }
    }
}

#[test]
fn other_containers_and_side_files_are_read() {
    let in_24_of_32 = encoded(|part| (i32::from(part) << 16).to_le_bytes());
    let sdriq = |bits: u32, samples: &[u8]| {
        let fields = [
            &RATE.to_le_bytes()[..],
            &u64::from(CENTER).to_le_bytes(),
            &[0; 8],
            &bits.to_le_bytes(),
            &[0; 4],
        ]
        .concat();
        let mut crc = flate2::Crc::new();
        crc.update(&fields);
        [&fields[..], &crc.sum().to_le_bytes(), samples].concat()
    };
    let ziq = |start: &[u8], samples: &[u8]| {
        [
            start,
            &u64::from(RATE).to_le_bytes(),
            &2_u64.to_le_bytes(),
            b"{}",
            samples,
        ]
        .concat()
    };
    let sigmf = meta(json!({"core:datatype": "ci8"}));
    let packed = archive([
        ("a/x.sigmf-data", &cs8()),
        ("a/x.sigmf-meta", sigmf.as_bytes()),
    ]);
    let side = format!("\u{feff}Center_Frequency = {CENTER}\r\nsample_rate={RATE}\r\n");
    let cases: [&[(&str, Vec<u8>)]; 12] = [
        &[("x.sdriq", sdriq(16, &cs16()))],
        &[("x.bin", sdriq(24, &in_24_of_32))],
        &[("x_433920000Hz.ziq", ziq(b"ZIQ_\x01\x10", &zstd(&cs16())))],
        &[("x_433920000Hz.ziq", ziq(b"ZIQ_\x00\x08", &cs8()))],
        &[(
            "x_433.92M_250k.sc16q11",
            encoded(|part| (i16::from(part) << 4).to_le_bytes()),
        )],
        &[("x_868M.C8", cs8()), ("x_868M.txt", side.into())],
        &[("x.sigmf.xz", xz(&packed))],
        &[("x.tar.gz", gzip(&packed))],
        &[
            ("X.SIGMF-META", sigmf.clone().into()),
            ("X.sigmf-data.zst", zstd(&cs8())),
        ],
        &[
            ("x.dat", cs8()),
            (
                "x.sigmf-meta",
                meta(json!({"core:datatype": "ci8", "core:dataset": "x.dat"})).into(),
            ),
        ],
        &[
            ("x.sigmf-data", cs16()),
            (
                "x.sigmf-meta",
                meta(json!({"core:datatype": "ri16_le", "core:num_channels": 2})).into(),
            ),
        ],
        &[
            ("x.sigmf-data", in_24_of_32.clone()),
            (
                "x.sigmf-meta",
                meta(json!({"core:datatype": "ci32_le", "sdrangel:rx_bits": 24})).into(),
            ),
        ],
    ];
    for files in cases {
        let folder = Folder::new();
        files
            .iter()
            .for_each(|(name, bytes)| folder.put(name, bytes));
        assert_read(&folder, files[0].0);
    }
}

#[test]
fn compressed_samples_are_read_whole_joined_cut_or_piped() {
    let folder = Folder::new();
    let samples = cs8();
    for pack in [gzip, zstd, xz] {
        let joined = [pack(&samples[..30_001]), pack(&samples[30_001..])].concat();
        folder.put("x_433.92M_250k.cs8.gz", &joined);
        assert!(
            assert_read(&folder, "x_433.92M_250k.cs8.gz").contains("format cs8 (from its name)")
        );
        let piped = folder.pipe(
            &format!("sense - --format cs8 {SETTINGS} --slot 4ms --json"),
            &joined,
        );
        assert_eq!(piped.lines()[0]["slots"], 40);

        folder.put("x.cs8", &joined[..joined.len() - 500]);
        let cut = sense(&folder, &format!("x.cs8 {SETTINGS}"));
        assert!(
            cut.log.contains("truncated") && cut.states(0).starts_with(&truth()[..15]),
            "{}",
            cut.log
        );
    }
}

#[test]
fn a_file_that_unpacks_without_end_meets_the_limit() {
    // A zstd frame of blocks that each repeat one byte 128 Ki times.
    let bomb = [
        &b"\x28\xb5\x2f\xfd\x00\x38"[..],
        &b"\x02\x00\x10\x00".repeat(1 << 20),
    ]
    .concat();
    let folder = Folder::new();
    folder.put("x.cf64", bomb);
    let done = folder.run("sense x.cf64 --rate 10M --slot 100ms");
    assert!(
        done.code == Some(1) && done.log.contains("over 1000 times its size"),
        "{}",
        done.log
    );
}

#[test]
fn what_is_not_iq_is_named() {
    let folder = Folder::new();
    let page = "\n<!DOCTYPE html>\n<html lang=\"en\"><head>";
    let mono = Vec::from_iter(cs16().chunks(4).flat_map(|sample| sample[..2].repeat(2)));
    for (bytes, words) in [
        (page.into(), "a web page"),
        (
            page.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            "a web page",
        ),
        (gzip(page.as_bytes()), "a web page"),
        (
            b"version https://git-lfs.github.com/spec/v1\noid".to_vec(),
            "git lfs pull",
        ),
        (b"404: Not Found".to_vec(), "it starts `404: Not Found`"),
        (b"PK\x03\x04\x14\0".to_vec(), "zip archive"),
        (b"BZh61AY&SY\x01".to_vec(), "bzip2"),
        (b"fLaC\0\0\0\x22".to_vec(), "FLAC audio"),
        (b"\x09\x07\x02\x00\x04strt\x0b".to_vec(), "GNU Radio"),
        (
            br#"{"collection": {"core:streams": []}}"#.to_vec(),
            "SigMF collection",
        ),
        (
            wav("RIFF", &[&fmt(1, 16), &chunk("data", &mono)]),
            "demodulated audio",
        ),
    ] {
        folder.put("x_433.92M_250k.cu8", bytes);
        sense(&folder, "x_433.92M_250k.cu8").refuses(words);
    }
}

#[test]
fn a_pipe_and_a_file_give_every_slot_of_a_fractional_length() {
    let folder = Folder::new();
    let samples = cs8().repeat(50);
    folder.put("x.cs8", &samples);
    let flags = "--format cs8 --rate 1.024M --center 868M --channels 868.2M --width 100k --players 1 --json";
    for slot in ["2.4ms", "2.3ms", "3.3ms"] {
        let slots = (2e6 / 1024.0 / slot.trim_end_matches("ms").parse::<f64>().unwrap()) as u64;
        for device in ["file:-", "file:x.cs8"] {
            let done = folder.pipe(
                &format!("run --device {device} --slot {slot} {flags}"),
                &samples,
            );
            assert_eq!(
                done.lines()[0]["slots"],
                slots,
                "{device} in slots of {slot}"
            );
            assert!(done.log.contains("rate 1.024 MS/s (as given)"));
        }
    }
}
