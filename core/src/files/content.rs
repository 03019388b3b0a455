//! Files that no command reads, known by how they start.

const UNPACK: &str = "unpack it, and pass the file in it";
const NEEDS_IQ: &str = "record the baseband, which is I and Q";
const EXPORT: &str = "write its samples to a raw file, and pass that with --format and --rate";
const WRONG_FILE: &str = "is it the right file?";

/// Each start with what it means, and what to do about it.
const SIGNATURES: [(&[u8], &str, &str); 17] = [
    (b"PK\x03\x04", "a zip archive", UNPACK),
    (b"7z\xbc\xaf\x27\x1c", "a 7z archive", UNPACK),
    (b"Rar!\x1a\x07", "a RAR archive", UNPACK),
    (
        b"BZh91AY&SY",
        "compressed with bzip2",
        "unpack it with bunzip2",
    ),
    (
        b"\x04\x22\x4d\x18",
        "compressed with lz4",
        "unpack it with unlz4",
    ),
    (
        b"fLaC\0\0\0",
        "FLAC audio",
        "if it holds I and Q, turn it into a WAV file with `flac -d`",
    ),
    (b"OggS\0\x02", "Ogg audio", NEEDS_IQ),
    (b"ID3\x03\0", "MP3 audio", NEEDS_IQ),
    (b"ID3\x04\0", "MP3 audio", NEEDS_IQ),
    (b"\x89PNG\r\n", "a picture", WRONG_FILE),
    (b"%PDF-1.", "a PDF document", WRONG_FILE),
    (
        b"\x93NUMPY",
        "a NumPy array",
        "write it raw with `numpy.load(…).astype('complex64').tofile('x.cf32')`",
    ),
    (b"MATLAB ", "a MATLAB file", EXPORT),
    (b"\x89HDF\r\n", "an HDF5 file", EXPORT),
    (b"BLUEEEEI", "a MIDAS BLUE file", EXPORT),
    (
        b"\x09\x07\x02\x00\x04strt",
        "from GNU Radio's File Meta Sink, with headers among its samples",
        "record with the plain File Sink, or with a detached header",
    ),
    (
        b"version https://git-lfs",
        "a Git LFS pointer, which is text",
        "fetch the file itself with `git lfs pull`",
    ),
];

/// What a file is that starts with `head`, which reads as `text`, and what to do about it.
pub(super) fn foreign(head: &[u8], text: &str) -> Option<(&'static str, &'static str)> {
    let start = format!("{:.300}", text.trim_start()).to_lowercase();
    if start.starts_with('<')
        && ["<!doctype html", "<html", "<head"]
            .iter()
            .any(|tag| start.contains(tag))
    {
        return Some((
            "a web page (HTML)",
            "download the file itself, by its Raw or Download link",
        ));
    }
    // Only bzip2's block size varies.
    let head = match head {
        [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..] => &[b"BZh9", rest].concat(),
        head => head,
    };
    let known = SIGNATURES
        .iter()
        .find(|(start, ..)| head.starts_with(start));
    known.map(|&(_, what, advice)| (what, advice))
}
