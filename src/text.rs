//! Text files as people save them: UTF-8 or UTF-16, with or without a byte-order mark.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read},
    path::Path,
};

use bytesize::ByteSize;
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::{
    Result,
    error::{invalid, require},
};

/// Streams `source` as UTF-8 without its mark. Bytes of any other encoding pass unchanged.
pub(crate) fn decoded(source: impl Read) -> io::Result<impl BufRead> {
    let mut source = BufReader::new(source);
    let unmarked = match source.fill_buf()? {
        [1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    };
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder
        .encoding(unmarked)
        .utf8_passthru(true)
        .strip_bom(true);
    Ok(BufReader::new(decoder.build(source)))
}

/// Reads a whole text file of at most `limit`, with plain line ends.
pub(crate) fn read(path: &Path, limit: ByteSize) -> Result<String> {
    let name = path.display();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(decoded)
        .and_then(|text| text.take(limit.0 + 1).read_to_end(&mut bytes))
        .map_err(|error| invalid!("cannot read {name}: {error}"))?;
    require!(
        bytes.len() as u64 <= limit.0,
        "{name} is larger than the limit of {limit}: is it the right file?"
    );
    let text = String::from_utf8(bytes).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
        invalid!("{name}, line {line}: the text is not UTF-8 or UTF-16; save the file as UTF-8")
    })?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
