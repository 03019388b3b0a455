//! Files and flags as other programs and people write them.

mod containers;
mod logs;
mod mends;

use std::{io::Write, process::Command};

use crate::{
    sense::{CHANNELS, Done, Folder, bursts, truth},
    tools::off_air,
};

/// The bursts of the `sense` tests, with each I and Q turned into bytes by `part`.
fn encoded<const N: usize>(part: fn(i8) -> [u8; N]) -> Vec<u8> {
    bursts()
        .as_flattened()
        .iter()
        .flat_map(|&value| part(value))
        .collect()
}

fn cs8() -> Vec<u8> {
    encoded(i8::to_le_bytes)
}

fn cs16() -> Vec<u8> {
    encoded(|part| (i16::from(part) << 8).to_le_bytes())
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest)
}

/// With its bytes stored as they are, which needs no encoder.
fn xz(bytes: &[u8]) -> Vec<u8> {
    let checked = |bytes: &[u8]| {
        let mut crc = flate2::Crc::new();
        crc.update(bytes);
        crc.sum().to_le_bytes()
    };
    let padded = |mut bytes: Vec<u8>| {
        bytes.resize(bytes.len().next_multiple_of(4), 0);
        bytes
    };
    let number = |value: usize| {
        let digits = value.max(1).ilog2() / 7 + 1;
        (0..digits).map(move |digit| {
            (value >> (7 * digit)) as u8 & 0x7f | u8::from(digit + 1 < digits) << 7
        })
    };
    let flags = [0, 0];
    let header = [2, 0, 0x21, 1, 0x10, 0, 0, 0];
    let mut block = [&header[..], &checked(&header)].concat();
    for chunk in bytes.chunks(1 << 16) {
        block.extend([&[1][..], &((chunk.len() - 1) as u16).to_be_bytes(), chunk].concat());
    }
    block.push(0);
    let index = padded(
        [0, 1]
            .into_iter()
            .chain(number(block.len()))
            .chain(number(bytes.len()))
            .collect(),
    );
    let footer = [&(index.len() as u32 / 4).to_le_bytes()[..], &flags].concat();
    let start = [&b"\xfd7zXZ\0"[..], &flags, &checked(&flags)].concat();
    [
        &start[..],
        &padded(block),
        &index,
        &checked(&index),
        &checked(&footer),
        &footer,
        b"YZ",
    ]
    .concat()
}

fn sense(folder: &Folder, words: &str) -> Done {
    folder.run(&format!("sense {words} {CHANNELS} --events -"))
}

/// Fails unless `words` give the bursts at their level, with no warning. Gives the summary.
#[track_caller]
fn assert_read(folder: &Folder, words: &str) -> String {
    let done = sense(folder, words);
    assert_eq!(done.states(0), truth(), "{words}");
    let noise = done.lines()[50]["noise_dbfs"].as_f64().unwrap();
    assert!(
        (noise + 37.0).abs() < 0.5 && !done.log.contains("WARN"),
        "{words}: {noise}, {}",
        done.log
    );
    done.log
}

#[test]
#[ignore = "needs the off-air data in ../shared"]
fn the_files_beside_the_off_air_data_are_all_read_right() {
    let checked = Command::new(off_air("inputs/check"))
        .arg(env!("CARGO_BIN_EXE_idlehop"))
        .output()
        .unwrap();
    assert!(
        checked.status.success(),
        "{}",
        String::from_utf8_lossy(&checked.stdout)
    );
}
