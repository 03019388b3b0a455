//! A device in a process of its own, as the agent sees it.
//!
//! Debian's HackRF module crashes when a retune fails, and a driver may hang on a dead USB link.
//! Either then costs only the worker: the agent, its logs and its servers carry on.

use std::{
    io,
    net::Shutdown,
    os::{
        fd::OwnedFd,
        unix::{fs::FileExt, net::UnixStream, process::CommandExt},
    },
    panic,
    path::Path,
    process::{Child, Command},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

use super::wire::{
    PIECE_SAMPLES, ReadAnswer, TaskAnswer, TuneAnswer, Wire, WorkerCall, WorkerTask,
};
use crate::{
    Complex32, Error, Result, clock,
    error::failed,
    radio::{Burst, Cursor, DeviceSetup, Fault, Listing, Profile, Radio, SampleBuffer},
    units::{Hertz, Span, Time},
};

/// A USRP loads its FPGA image when it opens.
const OPEN_TIMEOUT: Duration = Duration::from_secs(60);
/// A worker that is this long overdue has hung.
const HANG: Duration = Duration::from_secs(3);
/// How often a worker that is closing is checked on.
const EXIT_POLL: Duration = Duration::from_millis(5);

/// The child process, and the sockets to it.
struct Worker {
    calls: Wire,
    bursts: UnixStream,
    /// Holds the samples of the last read.
    handover: NamedTempFile,
    child: Child,
}

impl Worker {
    fn spawn(program: &Path) -> Result<Self> {
        Self::try_spawn(program)
            .map_err(|error| failed!("cannot start the radio's process: {error}"))
    }

    /// Gives the worker its `task`, and waits for the answer. `args` name the radio in an error.
    fn ask<T: DeserializeOwned>(&mut self, task: &WorkerTask, args: &str) -> Result<T> {
        let sent = self.calls.send(task, &[]);
        match sent.and_then(|()| self.calls.receive::<TaskAnswer<T>>()) {
            Ok(Ok(answer)) => Ok(answer),
            Ok(Err((message, true))) => Err(Error::Settings(message)),
            Ok(Err((message, false))) => Err(Error::Runtime(message)),
            Err(_) => Err(failed!(
                "the driver crashed or hung while opening `{args}`: unplug the radio, plug it in \
                 and try again"
            )),
        }
    }

    fn try_spawn(program: &Path) -> io::Result<Self> {
        let (calls, their_calls) = UnixStream::pair()?;
        let (bursts, their_bursts) = UnixStream::pair()?;
        let handover = NamedTempFile::new_in("/dev/shm").or_else(|_| NamedTempFile::new())?;
        calls.set_read_timeout(Some(OPEN_TIMEOUT))?;
        calls.set_write_timeout(Some(HANG))?;
        let verbose = tracing::enabled!(tracing::Level::DEBUG).then_some("-v");
        let quiet = (!tracing::enabled!(tracing::Level::WARN)).then_some("-q");
        let child = Command::new(program)
            .arg0("idlehop")
            .arg("radio-worker")
            .args(verbose.or(quiet))
            // UHD would print all that it also passes to SoapySDR's log, and a letter for each lost
            // packet.
            .envs(
                verbose
                    .is_none()
                    .then_some(("UHD_LOG_CONSOLE_LEVEL", "off")),
            )
            .env("UHD_LOG_FASTPATH_DISABLE", "1")
            .stdin(OwnedFd::from(their_calls))
            .stdout(OwnedFd::from(their_bursts))
            // Ctrl-C is for the agent, which then closes the radio in good order.
            .process_group(0)
            .spawn()?;
        Ok(Self {
            calls: Wire::new(calls),
            bursts,
            handover,
            child,
        })
    }
}

impl Drop for Worker {
    /// Lets it close its device, and kills it if it does not.
    fn drop(&mut self) {
        let _ = self.calls.socket().shutdown(Shutdown::Both);
        let _ = self.bursts.shutdown(Shutdown::Both);
        let asked = Instant::now();
        while matches!(self.child.try_wait(), Ok(None)) && asked.elapsed() < HANG {
            thread::sleep(EXIT_POLL);
        }
        let _ = self.child.kill();
        if let Some(status) = self.child.wait().ok().filter(|status| !status.success()) {
            tracing::warn!("the radio's driver crashed or hung ({status})");
        }
    }
}

/// The radios that match `args`, as a child process of `program` finds them.
pub fn list(program: &Path, args: &str) -> Result<Vec<Listing>> {
    Worker::spawn(program)?.ask(&WorkerTask::List(args.into()), args)
}

pub(super) struct RemoteRadio {
    worker: Worker,
    profile: Profile,
    /// That of the radio's own date, if it has one.
    date_lead: Option<Span>,
    /// When the submitted burst ends, and the thread that feeds it to the worker.
    sending: Option<(Time, JoinHandle<io::Result<()>>)>,
}

impl RemoteRadio {
    pub(super) fn spawn(program: &Path, setup: &DeviceSetup) -> Result<Self> {
        let mut worker = Worker::spawn(program)?;
        let task = WorkerTask::Serve(setup.clone().into(), worker.handover.path().into());
        Ok(Self {
            profile: worker.ask(&task, &setup.args)?,
            worker,
            date_lead: None,
            sending: None,
        })
    }

    /// Makes a call whose answer is `due` by then. A dead or hung worker is a lost radio.
    fn call<T: DeserializeOwned>(&mut self, call: &WorkerCall, due: Time) -> Result<T, Fault> {
        let timeout = (due - self.now()).duration() + HANG;
        let calls = &mut self.worker.calls;
        let answer = calls
            .socket()
            .set_read_timeout(Some(timeout))
            .and_then(|()| calls.send(call, &[]))
            .and_then(|()| calls.receive());
        answer.map_err(|_| Fault::Disconnected)
    }
}

impl Radio for RemoteRadio {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn now(&self) -> Time {
        clock::monotonic()
    }

    fn date_lead(&self) -> Span {
        self.date_lead.unwrap_or_else(clock::date_lead)
    }

    fn tune(&mut self, center: Hertz, send: Option<Hertz>) -> Result<Time, Fault> {
        let (fresh, lead_ns): TuneAnswer =
            self.call(&WorkerCall::Tune { center, send }, self.now())?;
        self.date_lead = lead_ns.map(Span::from_nanos);
        fresh
    }

    fn read(
        &mut self,
        cursor: &mut Cursor,
        count: usize,
        out: &mut SampleBuffer,
    ) -> Result<(), Fault> {
        let due = cursor.time(count, self.profile.rate());
        let call = WorkerCall::Read {
            cursor: *cursor,
            count,
        };
        let (anchored, encoding) = self.call::<ReadAnswer>(&call, due)??;
        *cursor = anchored;
        self.worker
            .handover
            .as_file()
            .read_exact_at(out.resize(encoding, count), 0)
            .map_err(|_| Fault::Disconnected)
    }

    fn submit(&mut self, burst: Burst) {
        let Burst {
            center,
            at,
            samples,
            ..
        } = burst;
        let Ok(socket) = self.worker.bursts.try_clone() else {
            return;
        };
        let call = WorkerCall::Submit {
            center,
            at,
            samples,
        };
        // If the worker is gone, `finish` says so.
        let _ = self.worker.calls.send(&call, &[]);
        let end = at + Span::of_samples(samples, self.profile.rate());
        self.sending = Some((end, thread::spawn(move || feed(burst, Wire::new(socket)))));
    }

    fn finish(&mut self) -> Result<(), Fault> {
        let (end, feeder) = self.sending.take().ok_or(Fault::Transmit)?;
        let sent = self.call(&WorkerCall::Finish, end);
        if sent.is_err() {
            // The feeder may be blocked on a worker that no longer reads.
            let _ = self.worker.bursts.shutdown(Shutdown::Both);
        }
        let _ = feeder
            .join()
            .unwrap_or_else(|cause| panic::resume_unwind(cause));
        sent?
    }
}

/// Sends a burst's samples to the worker in pieces, and then the empty piece that ends it.
fn feed(mut burst: Burst, mut wire: Wire) -> io::Result<()> {
    let mut piece = vec![Complex32::ZERO; PIECE_SAMPLES];
    for first in (0..burst.samples).step_by(PIECE_SAMPLES) {
        let piece = &mut piece[..PIECE_SAMPLES.min(burst.samples - first)];
        if !burst.fill(piece) {
            break;
        }
        wire.send(&piece.len(), bytemuck::cast_slice(piece))?;
    }
    wire.send(&0, &[])
}
