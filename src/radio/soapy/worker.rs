//! A device in a process of its own.
//!
//! Debian's HackRF module crashes when a retune fails, and a driver may hang on a dead USB link.
//! Either then costs only the worker: the agent, its logs and its servers carry on. The worker
//! closes the device when its socket closes, so the agent's death stops the transmitter too.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    os::{
        fd::{AsFd, OwnedFd},
        unix::{net::UnixStream, process::CommandExt},
    },
    path::Path,
    process::{Child, Command},
    thread,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{clock::steady, device::SoapyRadio};
use crate::{
    Complex32, Error, Result,
    error::failed,
    radio::{Burst, DeviceSetup, Fault, Profile, Radio},
    units::{Hertz, Span, Time},
};

/// A USRP loads its FPGA image when it opens.
const OPEN_TIMEOUT: Duration = Duration::from_secs(60);
/// A worker that is this long overdue has hung.
const HANG: Duration = Duration::from_secs(3);
/// The host's clock has stepped if it moves this far from a USRP's own between two slots.
const SKEW_STEP: Span = Span::from_millis(100);
/// Samples in one piece of a burst.
const PIECE: usize = 8192;

#[derive(Serialize, Deserialize)]
enum Call {
    Tune {
        center: Hertz,
        send: Option<Hertz>,
    },
    Read {
        from: Time,
        skip: usize,
        count: usize,
    },
    /// Pieces follow, each a length and its samples, until one is empty.
    Transmit {
        center: Hertz,
        at: Time,
        samples: usize,
    },
}

/// The profile, or an error and whether the settings are to blame.
type Opened = Result<Profile, (String, bool)>;
/// The first fresh time, and the skew of slot time in nanoseconds.
type Tuned = (Result<Time, Fault>, i64);

/// Lines of JSON, with raw samples between them.
struct Link {
    socket: BufReader<UnixStream>,
    line: Vec<u8>,
}

impl Link {
    fn new(socket: UnixStream) -> Self {
        Self {
            socket: BufReader::with_capacity(256, socket),
            line: Vec::with_capacity(256),
        }
    }

    fn send(&mut self, message: &impl Serialize, samples: &[Complex32]) -> io::Result<()> {
        self.line.clear();
        serde_json::to_writer(&mut self.line, message)?;
        self.line.push(b'\n');
        self.socket.get_mut().write_all(&self.line)?;
        self.socket
            .get_mut()
            .write_all(bytemuck::cast_slice(samples))
    }

    fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        self.line.clear();
        self.socket.read_until(b'\n', &mut self.line)?;
        Ok(serde_json::from_slice(&self.line)?)
    }

    fn receive_samples(&mut self, out: &mut [Complex32]) -> io::Result<()> {
        self.socket.read_exact(bytemuck::cast_slice_mut(out))
    }
}

/// The agent's end.
pub(super) struct Remote {
    link: Link,
    child: Child,
    profile: Profile,
    skew: Span,
    piece: Vec<Complex32>,
}

impl Remote {
    pub(super) fn spawn(program: &Path, setup: &DeviceSetup) -> Result<Self> {
        let start = || -> io::Result<(Link, Child)> {
            let (ours, theirs) = UnixStream::pair()?;
            ours.set_read_timeout(Some(OPEN_TIMEOUT))?;
            let verbosity = [
                (tracing::enabled!(tracing::Level::DEBUG), "-v"),
                (!tracing::enabled!(tracing::Level::WARN), "-q"),
            ];
            let child = Command::new(program)
                .arg0("idlehop")
                .arg("radio-worker")
                .args(
                    verbosity
                        .iter()
                        .filter(|(applies, _)| *applies)
                        .map(|(_, flag)| flag),
                )
                // A higher level would hide a failed retune.
                .env("SOAPY_SDR_LOG_LEVEL", "INFO")
                .stdin(OwnedFd::from(theirs))
                // Drivers print, and standard output may be the event log.
                .stdout(io::stderr())
                // Ctrl-C is for the agent, which then closes the radio in good order.
                .process_group(0)
                .spawn()?;
            Ok((Link::new(ours), child))
        };
        let (mut link, mut child) =
            start().map_err(|error| failed!("cannot start the radio's process: {error}"))?;
        let error = match link
            .send(setup, &[])
            .and_then(|()| link.receive::<Opened>())
        {
            Ok(Ok(profile)) => {
                return Ok(Self {
                    link,
                    child,
                    profile,
                    skew: Span::ZERO,
                    piece: vec![Complex32::ZERO; PIECE],
                });
            }
            Ok(Err((message, true))) => Error::Settings(message),
            Ok(Err((message, false))) => Error::Runtime(message),
            Err(_) => failed!(
                "the driver crashed or hung while opening `{}`: unplug the radio, plug it in and try again",
                setup.args
            ),
        };
        end(&link, &mut child);
        Err(error)
    }

    /// Runs an exchange that should be over by `due`. A dead or hung worker is a lost radio.
    fn exchange<T>(
        &mut self,
        due: Time,
        talk: impl FnOnce(&mut Self) -> io::Result<Result<T, Fault>>,
    ) -> Result<T, Fault> {
        let timeout = Some((due - self.now()).duration() + HANG);
        let socket = self.link.socket.get_ref();
        let limited = socket
            .set_read_timeout(timeout)
            .and(socket.set_write_timeout(timeout));
        limited
            .and_then(|()| talk(self))
            .unwrap_or(Err(Fault::Disconnected))
    }
}

/// Lets the worker close its device, and kills it if it does not.
fn end(link: &Link, child: &mut Child) {
    let _ = link.socket.get_ref().shutdown(std::net::Shutdown::Both);
    let asked = Instant::now();
    while matches!(child.try_wait(), Ok(None)) && asked.elapsed() < HANG {
        thread::sleep(Duration::from_millis(5));
    }
    let _ = child.kill();
    if let Some(status) = child.wait().ok().filter(|status| !status.success()) {
        tracing::warn!("the radio's driver crashed or hung ({status})");
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        end(&self.link, &mut self.child);
    }
}

impl Radio for Remote {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn now(&self) -> Time {
        Time::now() + self.skew
    }

    fn tune(&mut self, center: Hertz, send: Option<Hertz>) -> Result<Time, Fault> {
        self.exchange(self.now(), |remote| {
            remote.link.send(&Call::Tune { center, send }, &[])?;
            let (fresh, skew): Tuned = remote.link.receive()?;
            // The agent chose this slot by the old skew.
            let skew = Span::from_nanos(skew);
            let stepped = (std::mem::replace(&mut remote.skew, skew) - skew).abs() > SKEW_STEP;
            Ok(if stepped {
                Err(Fault::ClockStep)
            } else {
                fresh
            })
        })
    }

    fn read(&mut self, from: Time, skip: usize, out: &mut [Complex32]) -> Result<(), Fault> {
        self.exchange(
            from + Span::of_samples(skip + out.len(), self.profile.rate()),
            |remote| {
                remote.link.send(
                    &Call::Read {
                        from,
                        skip,
                        count: out.len(),
                    },
                    &[],
                )?;
                let result: Result<(), Fault> = remote.link.receive()?;
                if result.is_ok() {
                    remote.link.receive_samples(out)?;
                }
                Ok(result)
            },
        )
    }

    fn transmit(&mut self, burst: Burst) -> Result<(), Fault> {
        let Burst {
            center,
            at,
            samples,
            source,
        } = burst;
        self.exchange(
            at + Span::of_samples(samples, self.profile.rate()),
            |remote| {
                remote.link.send(
                    &Call::Transmit {
                        center,
                        at,
                        samples,
                    },
                    &[],
                )?;
                for first in (0..samples).step_by(PIECE) {
                    let piece = &mut remote.piece[..PIECE.min(samples - first)];
                    if !source(piece) {
                        break;
                    }
                    remote.link.send(&piece.len(), piece)?;
                }
                remote.link.send(&0, &[])?;
                remote.link.receive()
            },
        )
    }
}

/// The worker's end: serves one device on the socket that is its standard input.
pub(crate) fn serve() -> Result<()> {
    let socket = io::stdin()
        .as_fd()
        .try_clone_to_owned()
        .map_err(|error| failed!("no socket to serve: {error}"))?;
    // Any failure to talk means that the agent is gone, which is the signal to close the device.
    let _ = serve_on(&mut Link::new(socket.into()));
    Ok(())
}

fn serve_on(link: &mut Link) -> io::Result<()> {
    let opened = SoapyRadio::open(&link.receive()?);
    let report: Opened = match &opened {
        Ok(radio) => Ok(radio.profile().clone()),
        Err(error) => Err((error.to_string(), matches!(error, Error::Settings(_)))),
    };
    link.send(&report, &[])?;
    let Ok(mut radio) = opened else { return Ok(()) };
    let mut window = Vec::new();
    loop {
        match link.receive()? {
            Call::Tune { center, send } => {
                let tuned: Tuned = (radio.tune(center, send), radio.skew().as_nanos());
                link.send(&tuned, &[])?;
            }
            Call::Read { from, skip, count } => {
                window.resize(count, Complex32::ZERO);
                let result = radio.read(from, skip, &mut window);
                link.send(&result, if result.is_ok() { &window } else { &[] })?;
            }
            Call::Transmit {
                center,
                at,
                samples,
            } => {
                let over = steady()
                    + (at - radio.now())
                    + Span::of_samples(samples, radio.profile().rate());
                let (mut pieces, mut broken) = (
                    Pieces {
                        link,
                        left: 0,
                        ended: false,
                    },
                    None,
                );
                // An agent that stalls must not hold the transmitter on beyond the burst's end.
                let source = &mut |out: &mut [Complex32]| {
                    pieces
                        .fill(out, Some(over))
                        .map_err(|error| broken = Some(error))
                        .unwrap_or(false)
                };
                let result = radio.transmit(Burst {
                    center,
                    at,
                    samples,
                    source,
                });
                broken.map_or(Ok(()), Err)?;
                window.resize(PIECE, Complex32::ZERO);
                while pieces.fill(&mut window, None)? {}
                link.send(&result, &[])?;
            }
        }
    }
}

/// A burst on its way in.
struct Pieces<'a> {
    link: &'a mut Link,
    /// Samples still to come in the current piece.
    left: usize,
    ended: bool,
}

impl Pieces<'_> {
    /// False if the burst ends before `out` is full. Past `deadline`, on the steady clock, the link is given up.
    fn fill(&mut self, mut out: &mut [Complex32], deadline: Option<Time>) -> io::Result<bool> {
        loop {
            // The kernel may run an eighth over a socket's timeout.
            let patience = deadline.map(|deadline| {
                ((deadline - steady()) * 0.8)
                    .max(Span::from_millis(2))
                    .duration()
            });
            self.link.socket.get_ref().set_read_timeout(patience)?;
            if out.is_empty() || self.ended {
                return Ok(out.is_empty());
            }
            if self.left == 0 {
                self.left = self.link.receive()?;
                self.ended = self.left == 0;
            }
            let (now, later) = out.split_at_mut(self.left.min(out.len()));
            self.link.receive_samples(now)?;
            self.left -= now.len();
            out = later;
        }
    }
}
