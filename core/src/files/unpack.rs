//! Streaming gzip, zstd and xz, in bounded memory and time.

use std::{
    io::{self, BufRead, BufReader, ErrorKind, Read},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use bytesize::ByteSize;
use flate2::bufread::GzDecoder;
use ruzstd::decoding::{
    BlockDecodingStrategy, FrameDecoder,
    errors::{FrameDecoderError, ReadFrameHeaderError},
};

/// Beyond its first part, a file may unpack to this many times its size. Samples and logs stay far
/// below.
const MOST_GROWTH: u64 = 1000;
const UNLIMITED_PART: ByteSize = ByteSize::mib(64);
/// The most that a zstd or xz stream may ask to have remembered.
const LARGEST_WINDOW: ByteSize = ByteSize::mib(128);

#[derive(Debug, Clone, Copy)]
pub(super) enum Compression {
    Gzip,
    Zstd,
    Xz,
}

impl Compression {
    pub fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, 8, ..] => Some(Self::Gzip),
            // The second is a frame to skip, which pzstd starts with.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            _ => None,
        }
    }

    /// Files that were joined with `cat` are read to the end. Messages call the input `name`.
    pub fn unpack(self, packed: impl Read + Send + 'static, name: &str) -> Box<dyn Read + Send> {
        let progress = Arc::<Progress>::default();
        let packed = BufReader::new(MeteredReader {
            inner: packed,
            progress: progress.clone(),
        });
        let decoder: Box<dyn Read + Send> = match self {
            Self::Gzip => Box::new(GzipMembers(Some(GzDecoder::new(packed)))),
            Self::Zstd => Box::new(ZstdFrames::new(packed)),
            Self::Xz => Box::new(lzma_rust2::XzReader::new_mem_limit(
                packed,
                true,
                (LARGEST_WINDOW.0 >> 10) as u32,
            )),
        };
        Box::new(Unpacked {
            name: name.into(),
            compression: self,
            decoder: Some(decoder),
            progress,
            given: 0,
        })
    }

    fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
        }
    }
}

/// How far a decoder has come in its compressed input.
#[derive(Default)]
struct Progress {
    bytes: AtomicU64,
    is_at_end: AtomicBool,
}

struct MeteredReader<R> {
    inner: R,
    progress: Arc<Progress>,
}

impl<R: Read> Read for MeteredReader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(out)?;
        self.progress.bytes.fetch_add(count as u64, Relaxed);
        self.progress.is_at_end.store(count == 0, Relaxed);
        Ok(count)
    }
}

struct Unpacked {
    name: String,
    compression: Compression,
    /// None once the input has broken off.
    decoder: Option<Box<dyn Read + Send>>,
    progress: Arc<Progress>,
    given: u64,
}

impl Read for Unpacked {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let Some(decoder) = &mut self.decoder else {
            return Ok(0);
        };
        let compression = self.compression.name();
        let count = match decoder.read(out) {
            Ok(count) => count,
            Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
            // As with any other file that was cut, what it holds is read.
            Err(_) if self.given > 0 && self.progress.is_at_end.load(Relaxed) => {
                tracing::warn!(
                    "{} is truncated: its {compression} data breaks off",
                    self.name
                );
                self.decoder = None;
                0
            }
            Err(error) => {
                return Err(io::Error::other(format!(
                    "its {compression} data is damaged, or needs a window over {LARGEST_WINDOW} \
                     ({error:.200})"
                )));
            }
        };
        self.given += count as u64;
        if self.given > UNLIMITED_PART.0 + MOST_GROWTH * self.progress.bytes.load(Relaxed) {
            return Err(io::Error::other(format!(
                "its {compression} data unpacks to over {MOST_GROWTH} times its size, which is \
                 the limit: if that is right, unpack it first"
            )));
        }
        Ok(count)
    }
}

/// One gzip member after another. Tapes and block devices pad the last with zeros.
struct GzipMembers<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for GzipMembers<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.0.as_mut().filter(|_| !out.is_empty()) {
            if let count @ 1.. = member.read(out)? {
                return Ok(count);
            }
            let packed = member.get_mut();
            while packed.fill_buf()?.first() == Some(&0) {
                packed.consume(1);
            }
            let has_more = !packed.fill_buf()?.is_empty();
            self.0 = (self.0.take().filter(|_| has_more))
                .map(|ended| GzDecoder::new(ended.into_inner()));
        }
        Ok(0)
    }
}

/// An empty block that ends a zstd frame, and room for a checksum.
const LAST_BLOCK: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];

/// One zstd frame after another.
struct ZstdFrames<R> {
    packed: R,
    frame: FrameDecoder,
    is_cut: bool,
}

impl<R: BufRead> ZstdFrames<R> {
    fn new(packed: R) -> Self {
        let mut frame = FrameDecoder::new();
        frame.set_max_window_size(LARGEST_WINDOW.0);
        Self {
            packed,
            frame,
            is_cut: false,
        }
    }

    fn start_frame(&mut self) -> io::Result<()> {
        match self.frame.reset(&mut self.packed) {
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => io::copy(&mut (&mut self.packed).take(length.into()), &mut io::sink()).map(drop),
            started => started.map_err(io::Error::other),
        }
    }

    /// The decoder holds a window's worth back until its frame ends, so one that breaks off is ended here.
    fn decode_block(&mut self) -> io::Result<()> {
        let one = || BlockDecodingStrategy::UptoBlocks(1);
        let mut decoded = self.frame.decode_blocks(&mut self.packed, one());
        if decoded.is_err() && self.packed.fill_buf()?.is_empty() {
            self.is_cut = true;
            decoded = self.frame.decode_blocks(&LAST_BLOCK[..], one());
        }
        decoded.map(drop).map_err(io::Error::other)
    }

    fn require_checksum(&self) -> io::Result<()> {
        match self.frame.get_checksum_from_data() {
            Some(given) if Some(given) != self.frame.get_calculated_checksum() => {
                Err(io::Error::other("a checksum is wrong"))
            }
            _ => Ok(()),
        }
    }
}

impl<R: BufRead> Read for ZstdFrames<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 {
            if !self.frame.is_finished() {
                self.decode_block()?;
                continue;
            }
            if self.is_cut {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            self.require_checksum()?;
            if self.packed.fill_buf()?.is_empty() {
                return Ok(0);
            }
            self.start_frame()?;
        }
        self.frame.read(out)
    }
}
