//! Files and flags as other programs and people write them.

mod containers;
mod logs;
mod mends;
mod short;
mod surveys;

use std::{io::Write, process::Command};

use crate::support::{
    CommandOutput, WorkDir,
    bursts::{CHANNEL_NOISE_DBFS, bursts, sense, true_states},
    number,
    tools::off_air,
};

/// The recording of [`bursts`], with each I and Q value turned into bytes by `part`.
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

fn cf32() -> Vec<u8> {
    encoded(|part| (f32::from(part) / 128.0).to_le_bytes())
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest)
}

fn crc32(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}

/// xz aligns its blocks and its index to four bytes.
fn xz_padded(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

/// An integer as xz writes it: seven bits in each byte, lowest first, with the top bit set if more
/// follow.
fn xz_integer(mut value: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

/// An xz block of uncompressed LZMA2 chunks.
fn xz_block(bytes: &[u8]) -> Vec<u8> {
    const LZMA2_FILTER: u8 = 0x21;
    const UNCOMPRESSED_CHUNK: u8 = 1;
    const END_OF_CHUNKS: u8 = 0;
    let header = [2, 0, LZMA2_FILTER, 1, 0x10, 0, 0, 0];
    let mut block = [&header[..], &crc32(&header)].concat();
    for chunk in bytes.chunks(1 << 16) {
        block.push(UNCOMPRESSED_CHUNK);
        block.extend(((chunk.len() - 1) as u16).to_be_bytes());
        block.extend(chunk);
    }
    block.push(END_OF_CHUNKS);
    block
}

/// An xz file that stores `bytes` as they are, so that the tests need no encoder.
fn xz(bytes: &[u8]) -> Vec<u8> {
    let flags = [0, 0];
    let header = [&b"\xfd7zXZ\0"[..], &flags, &crc32(&flags)].concat();
    let block = xz_block(bytes);
    // The index lists one block, with its stored size and its unpacked size.
    let index = xz_padded([vec![0, 1], xz_integer(block.len()), xz_integer(bytes.len())].concat());
    let footer = [&(index.len() as u32 / 4).to_le_bytes()[..], &flags].concat();
    [
        &header[..],
        &xz_padded(block),
        &index,
        &crc32(&index),
        &crc32(&footer),
        &footer,
        b"YZ",
    ]
    .concat()
}

/// Fails unless `sense` finds the bursts and the right noise floor in `input`, with no warning.
/// `input` is a file's name, perhaps with flags. Gives the log, which ends with the summary.
#[track_caller]
fn assert_read(dir: &WorkDir, input: &str) -> String {
    let output = sense(dir, input);
    assert_eq!(output.states(0), true_states(), "{input}");
    let noise = number(&output.json_lines()[50], "noise_dbfs");
    assert!(
        (noise - CHANNEL_NOISE_DBFS).abs() < 0.5 && !output.log.contains("WARN"),
        "{input}: {noise}, {}",
        output.log
    );
    output.log
}

#[test]
#[ignore = "needs the off-air data in ../shared"]
fn the_files_beside_the_off_air_data_are_all_read_right() {
    for folder in ["inputs", "inputs/more"] {
        let mut check = Command::new(off_air("inputs/check"));
        check
            .arg(env!("CARGO_BIN_EXE_idlehop"))
            .arg(off_air(folder));
        CommandOutput::of(&mut check).assert_succeeded();
    }
}
