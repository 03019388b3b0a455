//! IQ in other programs' containers, compressed, and not IQ at all.

use serde_json::json;

use crate::{
    inputs::{assert_read, crc32, cs8, cs16, encoded, gzip, xz, zstd},
    support::{
        WorkDir,
        bursts::{CAPTURE, sense, true_states},
        tar_archive, utf16,
    },
};

const CENTER: u32 = 433_920_000;
const RATE: u32 = 250_000;

/// The codings of a WAV file's samples.
const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xfffe;

/// A RIFF chunk: its name, its length, and its body padded to an even length.
fn chunk(name: &str, body: &[u8]) -> Vec<u8> {
    let length = (body.len() as u32).to_le_bytes();
    let padding = vec![0; body.len() % 2];
    [name.as_bytes(), &length, body, &padding].concat()
}

/// The data chunk of the 16-bit samples, with `length` in place of its true length.
fn data_chunk_claiming(length: &[u8; 4]) -> Vec<u8> {
    [b"data", length, &cs16()[..]].concat()
}

/// The format chunk of a WAV file with two channels.
fn fmt_chunk(coding: u16, bits: u16) -> Vec<u8> {
    let sample_bytes = 2 * bits / 8;
    let mut body = Vec::new();
    body.extend([coding, 2].map(u16::to_le_bytes).concat());
    body.extend(
        [RATE, RATE * u32::from(sample_bytes)]
            .map(u32::to_le_bytes)
            .concat(),
    );
    body.extend([sample_bytes, bits].map(u16::to_le_bytes).concat());
    if coding == EXTENSIBLE {
        // The extension's length, the valid bits, a channel mask, and a GUID that starts with the
        // real coding.
        body.extend([22, bits, 0, 0, PCM, 0].map(u16::to_le_bytes).concat());
        body.extend([0; 12]);
    }
    chunk("fmt ", &body)
}

fn wav(start: &str, chunks: &[&[u8]]) -> Vec<u8> {
    [start.as_bytes(), b"\xff\xff\xff\xffWAVE", &chunks.concat()].concat()
}

/// The chunk in which SDR programs keep the centre frequency, after two times of 16 bytes.
fn auxi() -> Vec<u8> {
    chunk(
        "auxi",
        &[&[7; 32][..], &CENTER.to_le_bytes(), &[0; 33]].concat(),
    )
}

/// A file of SDRangel, whose header ends with a checksum.
fn sdriq(bits: u32, samples: &[u8]) -> Vec<u8> {
    let fields = [
        &RATE.to_le_bytes()[..],
        &u64::from(CENTER).to_le_bytes(),
        &[0; 8],
        &bits.to_le_bytes(),
        &[0; 4],
    ]
    .concat();
    [&fields[..], &crc32(&fields), samples].concat()
}

/// A file of SatDump. `start` holds its magic, whether it is compressed, and the bits of a value.
fn ziq(start: &[u8], samples: &[u8]) -> Vec<u8> {
    let annotation = b"{}";
    let length = (annotation.len() as u64).to_le_bytes();
    [
        start,
        &u64::from(RATE).to_le_bytes(),
        &length,
        annotation,
        samples,
    ]
    .concat()
}

/// Saves `files`, each a name and its contents, in a new directory. The first must be read right.
#[track_caller]
fn assert_first_is_read(files: &[(&str, &[u8])]) {
    let dir = WorkDir::new();
    for (name, bytes) in files {
        dir.write(name, bytes);
    }
    assert_read(&dir, files[0].0);
}

/// The samples as 24-bit values, each in 32 bits.
fn cs24_in_32_bits() -> Vec<u8> {
    encoded(|part| (i32::from(part) << 16).to_le_bytes())
}

fn sigmf_meta(global: serde_json::Value) -> String {
    let mut meta =
        json!({"global": global, "captures": [{"core:sample_start": 0, "core:frequency": CENTER}]});
    meta["global"]["core:sample_rate"] = RATE.into();
    meta.to_string()
}

#[test]
fn a_wav_header_beats_the_name_however_it_is_laid_out() {
    let plain = fmt_chunk(PCM, 16);
    let data = chunk("data", &cs16());
    let xml = format!(r#"<?xml version="1.0"?><R><D RadioCenterFreq="{CENTER}"/></R>"#);
    let xml = chunk("auxi", &utf16(&xml));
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
    let garbled_length = data_chunk_claiming(b"----");
    // As when the length has wrapped at 4 GiB.
    let short_length = data_chunk_claiming(&4000_u32.to_le_bytes());
    // An RF64 file keeps the true length in its ds64 chunk.
    let rf64_length = data_chunk_claiming(&[255; 4]);
    let expected = "centre 433.92 MHz (from its header), rate 250 kS/s (from its header)";
    let dir = WorkDir::new();
    for file in [
        wav("RIFF", &[&plain, &auxi(), &data]),
        wav(
            "RIFF",
            &[&chunk("JUNK", &[1; 5001]), &xml, &plain, &data, &trailer],
        ),
        wav("RIFF", &[&plain, &data, &auxi()]),
        wav("RIFF", &[&fmt_chunk(EXTENSIBLE, 24), &auxi(), &in_24_bits]),
        wav("RIFF", &[&fmt_chunk(FLOAT, 64), &auxi(), &in_doubles]),
        wav("RIFF", &[&plain, &auxi(), &garbled_length]),
        wav("RIFF", &[&plain, &auxi(), &short_length]),
        wav("RF64", &[&ds64, &plain, &auxi(), &rf64_length, &trailer]),
    ] {
        for (name, bytes) in [("x_868M_1Msps.WAV", file.clone()), ("x.cu8", gzip(&file))] {
            dir.write(name, bytes);
            assert!(assert_read(&dir, name).contains(expected));
        }
    }
}

#[test]
fn other_containers_and_side_files_are_read() {
    assert_first_is_read(&[("x.sdriq", &sdriq(16, &cs16()))]);
    assert_first_is_read(&[("x.bin", &sdriq(24, &cs24_in_32_bits()))]);
    assert_first_is_read(&[("x_433920000Hz.ziq", &ziq(b"ZIQ_\x01\x10", &zstd(&cs16())))]);
    assert_first_is_read(&[("x_433920000Hz.ziq", &ziq(b"ZIQ_\x00\x08", &cs8()))]);

    let sc16q11 = encoded(|part| (i16::from(part) << 4).to_le_bytes());
    assert_first_is_read(&[("x_433.92M_250k.sc16q11", &sc16q11)]);

    let side_file = format!("\u{feff}Center_Frequency = {CENTER}\r\nsample_rate={RATE}\r\n");
    assert_first_is_read(&[("x_868M.C8", &cs8()), ("x_868M.txt", side_file.as_bytes())]);
}

#[test]
fn sigmf_is_read_compressed_and_as_other_programs_write_it() {
    let plain = sigmf_meta(json!({"core:datatype": "ci8"}));
    let archive = tar_archive(&[
        ("a/x.sigmf-data", &cs8()),
        ("a/x.sigmf-meta", plain.as_bytes()),
    ]);
    assert_first_is_read(&[("x.sigmf.xz", &xz(&archive))]);
    assert_first_is_read(&[("x.tar.gz", &gzip(&archive))]);
    assert_first_is_read(&[
        ("X.SIGMF-META", plain.as_bytes()),
        ("X.sigmf-data.zst", &zstd(&cs8())),
    ]);

    let dataset = json!({"core:datatype": "ci8", "core:dataset": "x.dat"});
    let two_real_channels = json!({"core:datatype": "ri16_le", "core:num_channels": 2});
    let sdrangel = json!({"core:datatype": "ci32_le", "sdrangel:rx_bits": 24});
    for (name, samples, global) in [
        ("x.dat", cs8(), dataset),
        ("x.sigmf-data", cs16(), two_real_channels),
        ("x.sigmf-data", cs24_in_32_bits(), sdrangel),
    ] {
        assert_first_is_read(&[
            (name, &samples),
            ("x.sigmf-meta", sigmf_meta(global).as_bytes()),
        ]);
    }
}

#[test]
fn compressed_samples_are_read_whole_joined_cut_or_piped() {
    let dir = WorkDir::new();
    let samples = cs8();
    for pack in [gzip, zstd, xz] {
        let joined = [pack(&samples[..30_001]), pack(&samples[30_001..])].concat();
        dir.write("x_433.92M_250k.cs8.gz", &joined);
        assert!(assert_read(&dir, "x_433.92M_250k.cs8.gz").contains("format cs8 (from its name)"));
        let piped = dir.pipe(
            &format!("sense - --format cs8 {CAPTURE} --slot 4ms --json"),
            &joined,
        );
        assert_eq!(piped.json()["slots"], 40);

        dir.write("x.cs8", &joined[..joined.len() - 500]);
        let cut = sense(&dir, &format!("x.cs8 {CAPTURE}"));
        assert!(
            cut.log.contains("truncated") && cut.states(0).starts_with(&true_states()[..15]),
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
    let dir = WorkDir::new();
    dir.write("x.cf64", bomb);
    let output = dir.run("sense x.cf64 --rate 10M --slot 100ms");
    assert!(
        output.code == Some(1) && output.log.contains("over 1000 times its size"),
        "{}",
        output.log
    );
}

#[test]
fn what_is_not_iq_is_named() {
    let dir = WorkDir::new();
    let page = "\n<!DOCTYPE html>\n<html lang=\"en\"><head>";
    // I equals Q, as in a stereo file of one sound.
    let mono = Vec::from_iter(cs16().chunks(4).flat_map(|sample| sample[..2].repeat(2)));
    for (bytes, cause) in [
        (page.into(), "a web page"),
        (utf16(page), "a web page"),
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
            wav("RIFF", &[&fmt_chunk(PCM, 16), &chunk("data", &mono)]),
            "demodulated audio",
        ),
    ] {
        dir.write("x_433.92M_250k.cu8", bytes);
        sense(&dir, "x_433.92M_250k.cu8").assert_refused(cause);
    }
}

#[test]
fn a_pipe_and_a_file_give_every_slot_of_a_fractional_length() {
    let dir = WorkDir::new();
    let samples = cs8().repeat(50);
    dir.write("x.cs8", &samples);
    let flags = "--format cs8 --rate 1.024M --center 868M --channels 868.2M --width 100k \
                 --players 1 --json";
    for slot in ["2.4ms", "2.3ms", "3.3ms"] {
        let slot_ms: f64 = slot.trim_end_matches("ms").parse().unwrap();
        // Two million samples, at 1,024 a millisecond.
        let slots = (2e6 / 1024.0 / slot_ms) as u64;
        for device in ["file:-", "file:x.cs8"] {
            let output = dir.pipe(
                &format!("run --device {device} --slot {slot} {flags}"),
                &samples,
            );
            assert_eq!(output.json()["slots"], slots, "{device} in slots of {slot}");
            assert!(output.log.contains("rate 1.024 MS/s (as given)"));
        }
    }
}

#[test]
fn a_kiwisdrs_many_chunks_are_one_recording() {
    let samples = cs16();
    let chunks = samples
        .chunks(2048)
        .map(|part| [chunk("kiwi", &[7; 10]), chunk("data", part)].concat());
    let file = wav(
        "RIFF",
        &[&fmt_chunk(PCM, 16), &Vec::from_iter(chunks).concat()],
    );
    let (dir, name) = (WorkDir::new(), "20240525T195429Z_433920000_site_iq.wav");
    dir.write(name, file);
    assert_read(&dir, name);
}

#[test]
fn gzip_may_be_padded_with_zeros() {
    let (dir, name) = (WorkDir::new(), "x_433.92M_250k.cs8.gz");
    dir.write(name, [gzip(&cs8()), vec![0; 9000]].concat());
    assert_read(&dir, name);
}

#[test]
fn zstd_that_breaks_off_gives_all_of_its_whole_blocks() {
    const BLOCK: usize = 128 << 10;
    let dir = WorkDir::new();
    let packed = zstd(&cs8().repeat(3 * BLOCK / cs8().len() + 1)[..3 * BLOCK]);
    dir.write("x_433.92M_250k.cs8.zst", &packed[..packed.len() - 100]);
    let output = dir.exits(0, "sense x_433.92M_250k.cs8.zst --slot 1ms --json");
    output.assert_logged("is truncated");
    assert_eq!(output.json()["slots"], 2 * BLOCK / 500);
}

#[test]
fn numpys_complex64_is_read_as_cf32_under_either_name() {
    let floats = encoded(|part| (f32::from(part) / 128.0).to_le_bytes());
    let doubles = encoded(|part| (f64::from(part) / 128.0).to_le_bytes());
    for samples in [floats, doubles] {
        let dir = WorkDir::new();
        dir.write("x_433.92M_250k.cf64", samples);
        assert_eq!(sense(&dir, "x_433.92M_250k.cf64").states(0), true_states());
    }
}
