//! Valid files with random damage: a reader must refuse them or read them, but never panic or read
//! without end.
//!
//! `PROPTEST_CASES` makes a longer run of these tests.

use std::{
    fs,
    io::{Cursor, Write},
};

use proptest::prelude::*;

use super::{Hints, Recording};
use crate::{
    Complex32,
    damage::{config, damaged},
};

const META: &str = r#"{"global": {"core:datatype": "ci16_le", "core:sample_rate": 1000, "core:offset": 2,
    "core:trailing_bytes": 4}, "captures": [{"core:sample_start": 2, "core:frequency": 1e6, "core:header_bytes": 3,
    "core:datetime": "2024-01-02T03:04:05.5Z"}, {"core:sample_start": 9, "core:frequency": 2e6, "core:header_bytes": 1}]}"#;
const DATA: [u8; 100] = [7; 100];

const NAMES: [&str; 5] = [
    "g001_433.92M_250k.cu8",
    "RTL-SDR-20240525_195429-868_3MHz-2_5MSps.complex16s",
    "gqrx_20240525_195429_433920000_250000_fc.raw",
    "x-f4.339200e+08-s2.500000e+05-t20240525195429.cfile",
    "fob_433_92 MHz_2,4Msps.cs8",
];
/// [`DATA`], as `xz -0` packs it.
const XZ: &[u8] = include_bytes!("../../../tests/fixtures/sevens.xz");

fn wav() -> Vec<u8> {
    let spec = hound::WavSpec {
        channels: 2,
        sample_rate: 1000,
        bits_per_sample: 32,
        sample_format: hound::SampleFormat::Float,
    };
    let mut file = Cursor::new(Vec::new());
    let mut writer = hound::WavWriter::new(&mut file, spec).unwrap();
    (0..4).for_each(|_| writer.write_sample(0.5).unwrap());
    writer.finalize().unwrap();
    file.into_inner()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest)
}

fn ziq() -> Vec<u8> {
    [
        &b"ZIQ_\x01\x10"[..],
        &1000_u64.to_le_bytes(),
        &0_u64.to_le_bytes(),
        &zstd(&DATA),
    ]
    .concat()
}

/// Sizes are covered by a checksum, so a false one is written rather than left to chance.
fn archive(meta: &[u8], sizes: [Option<u64>; 2]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for ((name, bytes), size) in [("x.sigmf-meta", meta), ("x.sigmf-data", &DATA)]
        .into_iter()
        .zip(sizes)
    {
        let mut header = tar::Header::new_gnu();
        header.set_size(size.unwrap_or(bytes.len() as u64));
        archive.append_data(&mut header, name, bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

/// Opens the first of `files`, and reads it to its end if it is accepted.
fn read(files: &[(&str, &[u8])]) -> Result<(), TestCaseError> {
    let folder = tempfile::tempdir().unwrap();
    files
        .iter()
        .for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    let Ok(mut recording) = Recording::open(&folder.path().join(files[0].0), &Hints::default())
    else {
        return Ok(());
    };
    let held: usize = files.iter().map(|(_, bytes)| bytes.len() / 2).sum();
    let is_packed = files[0].0.ends_with(".cs8");
    let held = if is_packed { 1 << 21 } else { held };
    let mut total = 0;
    while let Ok(count @ 1..) = recording.read(&mut [Complex32::ZERO; 8]) {
        total += count;
        prop_assert!(total <= held);
    }
    Ok(())
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn sigmf_metadata(meta in damaged(META.into())) {
        read(&[("x.sigmf-meta", &meta), ("x.sigmf-data", &DATA)])?;
    }

    #[test]
    fn sigmf_archives(file in damaged(archive(META.as_bytes(), [None; 2])), sizes: [Option<u64>; 2], shift in 0..64) {
        read(&[("x.sigmf", &file)])?;
        read(&[("x.sigmf", &archive(META.as_bytes(), sizes.map(|size| size.map(|size| size >> shift))))])?;
    }

    #[test]
    fn wav_headers(file in damaged(wav())) {
        read(&[("x.wav", &file)])?;
    }

    #[test]
    fn other_containers(file in prop_oneof![damaged(ziq()), damaged(gzip(&wav())), damaged(zstd(&DATA)), damaged(XZ.into())]) {
        read(&[("x_1M_1k.cs8", &file)])?;
    }

    #[test]
    fn sdriq_headers(fields: [u8; 20], bits in prop::sample::select(&[16_u32, 24][..])) {
        let header = [&fields[..], &bits.to_le_bytes(), &[0; 4]].concat();
        let mut crc = flate2::Crc::new();
        crc.update(&header);
        read(&[("x.sdriq", &[&header[..], &crc.sum().to_le_bytes(), &DATA].concat())])?;
    }

    #[test]
    fn side_files(side in damaged("center_frequency=433920000\nsample_rate=250000\n".into())) {
        read(&[("x.C16", &DATA), ("x.TXT", &side)])?;
    }

    #[test]
    fn programs_names(name in prop::sample::select(&NAMES[..]).prop_flat_map(|name| damaged(name.into()))) {
        read(&[(&format!("x{}", String::from_utf8_lossy(&name).replace(['/', '\0'], "")), &DATA)])?;
    }


}
