//! What the tests share: ways to run `idlehop`, to read what it prints, and to make its inputs.

pub mod bursts;
pub mod history;
pub mod http;
mod parse;
mod running;
pub mod scene;
pub mod tools;
mod work_dir;

pub use parse::{array, f32_values, json_lines, number, text_between};
pub use running::{Running, eventually};
pub use work_dir::{CommandOutput, WorkDir};

/// A survey log of one rtl_power sweep over four bins, of which the third is busy.
pub const ONE_SWEEP: &str =
    "2026-01-01, 00:00:00, 868000000, 868400000, 100000, 1, -60, -60, -40, -60\n";

/// `text` in little-endian UTF-16, as some Windows programs save it.
pub fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// A tar archive of `files`, each of which is a name and its contents.
pub fn tar_archive(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for &(name, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, bytes).unwrap();
    }
    archive.into_inner().unwrap()
}
