//! A file or a pipe to read, unpacked if it is compressed. Its first bytes can be looked at before
//! they are read.

use std::{
    fs::File,
    io::{self, BufRead, Read, Seek, SeekFrom},
    os::fd::AsFd,
    path::Path,
};

use super::{Pipe, content, is_stdio, unpack::Compression};
use crate::{
    Result,
    error::{invalid, require},
    text::{self, Lines},
};

/// So many bytes tell what a file holds. A slow pipe must not keep a reader waiting for more.
const HEAD_BYTES: u64 = 4096;

enum Unread {
    /// An ordinary file, in which bytes can be skipped without reading them.
    File(File),
    Stream(Box<dyn Read + Send>),
}

pub struct Input {
    /// What messages call it.
    pub name: String,
    /// How many bytes it holds in all, unless it is a pipe or compressed.
    pub size: Option<u64>,
    /// Bytes that have been looked at. Those from `head_read` on are still to be read.
    head: Vec<u8>,
    head_read: usize,
    rest: Unread,
    position: u64,
}

impl Input {
    /// Opens the file at `path`, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        let name = Self::name_of(path);
        let unreadable = |error| invalid!("cannot read {name}: {error}");
        let file = if is_stdio(path) {
            io::stdin().as_fd().try_clone_to_owned().map(File::from)
        } else {
            File::open(path)
        };
        let file = file.map_err(unreadable)?;
        let found = file.metadata().map_err(unreadable)?;
        require!(!found.is_dir(), "{name} is a folder: name a file in it");
        let input = if found.is_file() && !is_stdio(path) {
            Self::new(name, Some(found.len()), Unread::File(file))
        } else {
            let pipe = Pipe::new(file, &name);
            Self::new(name, None, Unread::Stream(Box::new(pipe)))
        };
        input.unpacked()
    }

    /// What messages call the input at `path`.
    pub fn name_of(path: &Path) -> String {
        if is_stdio(path) {
            "standard input".into()
        } else {
            path.display().to_string()
        }
    }

    fn new(name: String, size: Option<u64>, rest: Unread) -> Self {
        Self {
            name,
            size,
            head: Vec::new(),
            head_read: 0,
            rest,
            position: 0,
        }
    }

    /// What is left to read, unpacked if it is compressed.
    pub fn unpacked(mut self) -> Result<Self> {
        let Some(compression) = Compression::of(self.peek()?) else {
            return Ok(self);
        };
        let name = self.name.clone();
        let unpacked = compression.unpack(self, &name);
        Ok(Self::new(name, None, Unread::Stream(unpacked)))
    }

    /// The next few thousand bytes, which are still to be read. Fewer only at the end.
    pub fn peek(&mut self) -> Result<&[u8]> {
        self.head.drain(..self.head_read);
        self.head_read = 0;
        let lacking = HEAD_BYTES - self.head.len() as u64;
        let read = (&mut self.rest).take(lacking).read_to_end(&mut self.head);
        read.map_err(|error| invalid!("cannot read {}: {error}", self.name))?;
        Ok(&self.head)
    }

    /// The same as text, whatever its encoding.
    pub fn peek_text(&mut self) -> Result<String> {
        let mut bytes = Vec::new();
        // Nothing can go wrong in reading from memory.
        let _ = text::decoded(self.peek()?).and_then(|mut text| text.read_to_end(&mut bytes));
        Ok(String::from_utf8_lossy(&bytes).into())
    }

    /// Refuses a web page, an archive or another program's container, where `wanted` is needed.
    pub fn refuse_foreign(&mut self, wanted: &str) -> Result<()> {
        let text = self.peek_text()?;
        match content::foreign(self.peek()?, &text) {
            Some((what, advice)) => Err(invalid!(
                "{} is {what}, and not {wanted}: {advice}",
                self.name
            )),
            None => Ok(()),
        }
    }

    /// How many bytes have been read, counted after unpacking.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// How many bytes are left to read, if that is known.
    pub fn left(&self) -> Option<u64> {
        self.size.map(|size| size.saturating_sub(self.position))
    }

    /// Its lines, of which none may be longer than `longest` bytes.
    pub fn lines(self, longest: usize) -> Result<Lines<Box<dyn BufRead>>> {
        let name = self.name.clone();
        let text = text::decoded(self).map_err(|error| invalid!("cannot read {name}: {error}"))?;
        Ok(Lines::new(Box::new(text), name, longest))
    }

    /// Passes over `count` bytes, or all that are left.
    pub fn skip(&mut self, count: u64) -> io::Result<()> {
        let in_head = count.min((self.head.len() - self.head_read) as u64);
        self.head_read += in_head as usize;
        self.position += in_head;
        let beyond = (count - in_head).min(self.left().unwrap_or(u64::MAX));
        self.position += match &mut self.rest {
            Unread::File(file) => file.seek_relative(beyond as i64).map(|()| beyond)?,
            Unread::Stream(stream) => io::copy(&mut stream.take(beyond), &mut io::sink())?,
        };
        Ok(())
    }
}

impl Read for Unread {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => file.read(out),
            Self::Stream(stream) => stream.read(out),
        }
    }
}

impl Read for Input {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = match &self.head[self.head_read..] {
            [] => self.rest.read(out)?,
            mut head => head.read(out).inspect(|count| self.head_read += count)?,
        };
        self.position += count as u64;
        Ok(count)
    }
}

/// Only forwards, which is all that a reader of archives needs.
impl Seek for Input {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        match to {
            SeekFrom::Current(ahead @ 0..) => self.skip(ahead as u64).map(|()| self.position),
            _ => Err(io::ErrorKind::Unsupported.into()),
        }
    }
}
