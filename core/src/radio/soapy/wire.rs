//! What the agent and a radio's worker say to each other.
//!
//! Calls and their answers take one socket. A burst's samples take another, so that it can be sent
//! while the radio is read. They come in pieces, each a length and its samples, until one is empty.
//!
//! Samples that were read are left in a file in memory. A socket would wake the agent for every 32
//! kB of them.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    os::unix::net::UnixStream,
    path::PathBuf,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    radio::{Cursor, DeviceSetup, Fault, reader::Encoding},
    units::{Hertz, Time},
};

/// Samples in one piece of a burst.
pub(super) const PIECE_SAMPLES: usize = 8192;
/// The bytes that are reserved for a line, which is a round choice.
const LINE_BYTES: usize = 256;

/// A method of [`Radio`](crate::radio::Radio), for the worker to carry out.
#[derive(Serialize, Deserialize)]
pub(super) enum WorkerCall {
    Tune {
        center: Hertz,
        send: Option<Hertz>,
    },
    Read {
        cursor: Cursor,
        count: usize,
    },
    /// It has no answer.
    Submit {
        center: Hertz,
        at: Time,
        samples: usize,
    },
    Finish,
}

/// The first message.
#[derive(Serialize, Deserialize)]
pub(super) enum WorkerTask {
    /// Open this radio, and leave what is read from it in this file. The answer is its profile.
    Serve(Box<DeviceSetup>, PathBuf),
    /// The answer is the radios that match these arguments.
    List(String),
}

/// The answer to a task, or an error and whether the settings are to blame.
pub(super) type TaskAnswer<T> = Result<T, (String, bool)>;
/// The first fresh time, and the lead of the radio's own date in nanoseconds, if it has one.
pub(super) type TuneAnswer = (Result<Time, Fault>, Option<i64>);
/// The cursor as the read left it, and the encoding of the samples in the file.
pub(super) type ReadAnswer = Result<(Cursor, Encoding), Fault>;

/// Lines of JSON, with raw samples between them.
pub(super) struct Wire {
    socket: BufReader<UnixStream>,
    line: Vec<u8>,
}

impl Wire {
    pub(super) fn new(socket: UnixStream) -> Self {
        Self {
            socket: BufReader::with_capacity(LINE_BYTES, socket),
            line: Vec::with_capacity(LINE_BYTES),
        }
    }

    pub(super) fn socket(&self) -> &UnixStream {
        self.socket.get_ref()
    }

    pub(super) fn send(&mut self, message: &impl Serialize, samples: &[u8]) -> io::Result<()> {
        self.line.clear();
        serde_json::to_writer(&mut self.line, message)?;
        self.line.push(b'\n');
        self.socket.get_mut().write_all(&self.line)?;
        self.socket.get_mut().write_all(samples)
    }

    pub(super) fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        self.line.clear();
        self.socket.read_until(b'\n', &mut self.line)?;
        Ok(serde_json::from_slice(&self.line)?)
    }

    pub(super) fn receive_samples(&mut self, out: &mut [u8]) -> io::Result<()> {
        self.socket.read_exact(out)
    }
}
