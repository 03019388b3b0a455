//! The child process that holds a device. It closes the device when its socket closes, so the
//! agent's death stops the transmitter too.

use std::{
    fs::{self, File},
    io,
    os::{
        fd::AsFd,
        unix::{fs::FileExt, net::UnixStream},
    },
    sync::{Arc, Mutex},
    time::Duration,
};

use super::{
    device::SoapyRadio,
    find,
    wire::{PIECE_SAMPLES, ReadAnswer, TaskAnswer, TuneAnswer, Wire, WorkerCall, WorkerTask},
};
use crate::{
    Complex32, Error, Result,
    clock::monotonic,
    error::failed,
    radio::{Burst, Radio, SampleBuffer, Waveform, locked},
    units::{Span, Time},
};

/// The kernel may run an eighth over a socket's timeout, so only this share of the time until a
/// burst's end is waited for its samples.
const TIMEOUT_SHARE: f64 = 0.8;
/// A socket refuses a timeout of zero, so it is never less than this.
const LEAST_TIMEOUT: Span = Span::from_millis(2);

/// Serves one device. Standard input is the socket for calls, and standard output the one for
/// bursts.
pub fn serve() -> Result<()> {
    let [calls, bursts] = take_sockets().map_err(|error| failed!("no socket to serve: {error}"))?;
    // Any failure to talk means that the agent is gone, which is the signal to close the device.
    let _ = answer(Wire::new(calls), Wire::new(bursts));
    Ok(())
}

/// Takes over standard input and output. What drivers print then goes to standard error, and not
/// among a burst's samples.
fn take_sockets() -> io::Result<[UnixStream; 2]> {
    let calls = io::stdin().as_fd().try_clone_to_owned()?;
    let bursts = io::stdout().as_fd().try_clone_to_owned()?;
    rustix::stdio::dup2_stdout(io::stderr())?;
    Ok([calls.into(), bursts.into()])
}

/// `result` in a form that can be sent.
fn sendable<T>(result: &Result<T>) -> TaskAnswer<&T> {
    result
        .as_ref()
        .map_err(|error| (error.to_string(), matches!(error, Error::Settings(_))))
}

/// Carries out the task that the agent sends first.
fn answer(mut calls: Wire, bursts: Wire) -> io::Result<()> {
    let (setup, path) = match calls.receive()? {
        WorkerTask::Serve(setup, path) => (setup, path),
        WorkerTask::List(args) => return calls.send(&sendable(&find::list(&args)), &[]),
    };
    let handover = File::options().write(true).open(&path)?;
    // Both processes have it open now, and a kill would leave its name behind.
    fs::remove_file(path)?;
    let opened = SoapyRadio::open(&setup);
    calls.send(&sendable(&opened).map(Radio::profile), &[])?;
    let Ok(mut radio) = opened else { return Ok(()) };
    answer_calls(&mut radio, &mut calls, bursts, &handover)
}

/// Makes each call on `radio`, until the agent is gone. Samples that are read go into `handover`.
fn answer_calls(
    radio: &mut SoapyRadio,
    calls: &mut Wire,
    bursts: Wire,
    handover: &File,
) -> io::Result<()> {
    let incoming = Arc::new(Mutex::new(IncomingBurst {
        wire: bursts,
        state: Ok(BurstProgress::Ended),
        deadline: None,
    }));
    let mut samples = SampleBuffer::default();
    loop {
        match calls.receive()? {
            WorkerCall::Tune { center, send } => {
                let fresh = radio.tune(center, send);
                let tuned: TuneAnswer = (fresh, radio.own_date_lead().map(Span::as_nanos));
                calls.send(&tuned, &[])?;
            }
            WorkerCall::Read { mut cursor, count } => {
                let read = radio.read(&mut cursor, count, &mut samples);
                let fetched: ReadAnswer = read.map(|()| (cursor, samples.encoding()));
                if fetched.is_ok() {
                    handover.write_all_at(samples.bytes(), 0)?;
                }
                calls.send(&fetched, &[])?;
            }
            WorkerCall::Submit {
                center,
                at,
                samples,
            } => {
                let length = Span::of_samples(samples, radio.profile().rate());
                locked(&incoming).expect(at + length);
                #[allow(
                    clippy::disallowed_methods,
                    reason = "the agent's guard has passed it, and ramped it"
                )]
                radio.submit(Burst::new(center, at, samples, 0, incoming.clone()));
            }
            WorkerCall::Finish => {
                let sent = radio.finish();
                locked(&incoming).drain()?;
                calls.send(&sent, &[])?;
            }
        }
    }
}

/// A burst on its way in.
struct IncomingBurst {
    wire: Wire,
    /// After an error the wire is in no known state, and is given up.
    state: Result<BurstProgress, io::ErrorKind>,
    /// The burst's end. An agent that stalls must not hold the transmitter on
    /// beyond it.
    deadline: Option<Time>,
}

#[derive(Clone, Copy)]
enum BurstProgress {
    /// So many samples are still to come in the current piece.
    Piece(usize),
    Ended,
}

impl IncomingBurst {
    fn expect(&mut self, deadline: Time) {
        self.state = Ok(BurstProgress::Piece(0));
        self.deadline = Some(deadline);
    }

    /// Discards what the radio did not send.
    fn drain(&mut self) -> io::Result<()> {
        self.deadline = None;
        let mut unsent = vec![Complex32::ZERO; PIECE_SAMPLES];
        while self.take(&mut unsent)? {}
        Ok(())
    }

    /// False if the burst ends before `out` is full.
    fn take(&mut self, mut out: &mut [Complex32]) -> io::Result<bool> {
        while !out.is_empty() {
            let BurstProgress::Piece(left) = self.state? else {
                return Ok(false);
            };
            let timeout = self.deadline.map(timeout_until);
            self.wire.socket().set_read_timeout(timeout)?;
            if left == 0 {
                self.state = Ok(match self.wire.receive()? {
                    0 => BurstProgress::Ended,
                    length => BurstProgress::Piece(length),
                });
                continue;
            }
            let (now, later) = out.split_at_mut(left.min(out.len()));
            self.wire.receive_samples(bytemuck::cast_slice_mut(now))?;
            self.state = Ok(BurstProgress::Piece(left - now.len()));
            out = later;
        }
        Ok(true)
    }
}

fn timeout_until(deadline: Time) -> Duration {
    ((deadline - monotonic()) * TIMEOUT_SHARE)
        .max(LEAST_TIMEOUT)
        .duration()
}

impl Waveform for IncomingBurst {
    fn fill(&mut self, out: &mut [Complex32]) -> bool {
        self.take(out).unwrap_or_else(|error| {
            self.state = Err(error.kind());
            false
        })
    }
}
