//! The child process that holds a device. It closes the device when its socket closes, so the agent's death stops the
//! transmitter too.

use std::{
    fs::{self, File},
    io,
    os::{
        fd::AsFd,
        unix::{fs::FileExt, net::UnixStream},
    },
    sync::{Arc, Mutex},
};

use super::{
    clock::steady,
    device::SoapyRadio,
    find,
    wire::{Answer, Call, Fetched, PIECE, Task, Tuned, Wire},
};
use crate::{
    Complex32, Error, Result,
    error::failed,
    radio::{Burst, Radio, Samples, Waveform, locked},
    units::{Span, Time},
};

/// Serves one device. Standard input is the socket for calls, and standard output the one for bursts.
pub(crate) fn serve() -> Result<()> {
    let sockets = || -> io::Result<[UnixStream; 2]> {
        let calls = io::stdin().as_fd().try_clone_to_owned()?;
        let bursts = io::stdout().as_fd().try_clone_to_owned()?;
        // Drivers print.
        rustix::stdio::dup2_stdout(io::stderr())?;
        Ok([calls.into(), bursts.into()])
    };
    let [calls, bursts] = sockets().map_err(|error| failed!("no socket to serve: {error}"))?;
    // Any failure to talk means that the agent is gone, which is the signal to close the device.
    let _ = answer(Wire::new(calls), Wire::new(bursts));
    Ok(())
}

/// `result` in a form that can be sent.
fn sendable<T>(result: &Result<T>) -> Answer<&T> {
    result
        .as_ref()
        .map_err(|error| (error.to_string(), matches!(error, Error::Settings(_))))
}

fn answer(mut calls: Wire, bursts: Wire) -> io::Result<()> {
    let (setup, path) = match calls.receive()? {
        Task::Serve(setup, path) => (setup, path),
        Task::List(args) => return calls.send(&sendable(&find::list(&args)), &[]),
    };
    let handover = File::options().write(true).open(&path)?;
    // Both processes have it open now, and a kill would leave its name behind.
    fs::remove_file(path)?;
    let opened = SoapyRadio::open(&setup);
    calls.send(&sendable(&opened).map(Radio::profile), &[])?;
    let Ok(mut radio) = opened else { return Ok(()) };
    let pieces = Arc::new(Mutex::new(Pieces {
        wire: bursts,
        state: Ok(Flow::Ended),
        deadline: None,
    }));
    let mut samples = Samples::default();
    loop {
        match calls.receive()? {
            Call::Tune { center, send } => {
                let tuned: Tuned = (radio.tune(center, send), radio.skew().as_nanos());
                calls.send(&tuned, &[])?;
            }
            Call::Read { mut cursor, count } => {
                let read = radio.read(&mut cursor, count, &mut samples);
                let fetched: Fetched = read.map(|()| (cursor, samples.encoding()));
                if fetched.is_ok() {
                    handover.write_all_at(samples.bytes(), 0)?;
                }
                calls.send(&fetched, &[])?;
            }
            Call::Submit {
                center,
                at,
                samples,
            } => {
                let length = Span::of_samples(samples, radio.profile().rate());
                locked(&pieces).expect(steady() + (at - radio.now()) + length);
                #[allow(
                    clippy::disallowed_methods,
                    reason = "the agent's guard has passed it, and ramped it"
                )]
                radio.submit(Burst::new(center, at, samples, 0, pieces.clone()));
            }
            Call::Finish => {
                let sent = radio.finish();
                locked(&pieces).drain()?;
                calls.send(&sent, &[])?;
            }
        }
    }
}

/// A burst on its way in.
struct Pieces {
    wire: Wire,
    /// After an error the wire is in no known state, and is given up.
    state: Result<Flow, io::ErrorKind>,
    /// The burst's end on the steady clock. An agent that stalls must not hold the transmitter on beyond it.
    deadline: Option<Time>,
}

#[derive(Clone, Copy)]
enum Flow {
    /// So many samples are still to come in the current piece.
    Piece(usize),
    Ended,
}

impl Pieces {
    fn expect(&mut self, deadline: Time) {
        self.state = Ok(Flow::Piece(0));
        self.deadline = Some(deadline);
    }

    /// Discards what the radio did not send.
    fn drain(&mut self) -> io::Result<()> {
        self.deadline = None;
        let mut unsent = vec![Complex32::ZERO; PIECE];
        while self.take(&mut unsent)? {}
        Ok(())
    }

    /// False if the burst ends before `out` is full.
    fn take(&mut self, mut out: &mut [Complex32]) -> io::Result<bool> {
        while !out.is_empty() {
            let Flow::Piece(left) = self.state? else {
                return Ok(false);
            };
            // The kernel may run an eighth over a socket's timeout.
            let patience = |deadline: Time| {
                ((deadline - steady()) * 0.8)
                    .max(Span::from_millis(2))
                    .duration()
            };
            self.wire
                .socket()
                .set_read_timeout(self.deadline.map(patience))?;
            if left == 0 {
                self.state = Ok(match self.wire.receive()? {
                    0 => Flow::Ended,
                    length => Flow::Piece(length),
                });
                continue;
            }
            let (now, later) = out.split_at_mut(left.min(out.len()));
            self.wire.receive_samples(bytemuck::cast_slice_mut(now))?;
            self.state = Ok(Flow::Piece(left - now.len()));
            out = later;
        }
        Ok(true)
    }
}

impl Waveform for Pieces {
    fn fill(&mut self, out: &mut [Complex32]) -> bool {
        self.take(out).unwrap_or_else(|error| {
            self.state = Err(error.kind());
            false
        })
    }
}
