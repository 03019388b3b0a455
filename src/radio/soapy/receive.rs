//! The thread that drains a receive stream into its history.

use std::{
    sync::{
        Arc, Condvar, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
};

use num_complex::Complex;
use soapysdr::{Direction, ErrorCode, Format, RxStream};

use super::{
    clock::steady,
    history::{Dating, History},
    laps::Laps,
    setup::Configured,
};
use crate::{
    Complex32,
    radio::{Cursor, Family, Fault, Samples, locked, reader::Encoding},
    units::{Hertz, Span, Time},
};

/// How far back a slow agent can still fetch its window.
const KEPT: Span = Span::from_millis(250);

/// A stream in the device's own format where that is 8 bits, which is the quickest for the driver to hand over.
enum Stream {
    Bytes(RxStream<Complex<i8>>),
    Floats(RxStream<Complex32>),
}

macro_rules! either {
    ($stream:expr, $name:ident => $call:expr) => {
        match $stream {
            Stream::Bytes($name) => $call,
            Stream::Floats($name) => $call,
        }
    };
}

impl Stream {
    fn encoding(&self) -> Encoding {
        match self {
            Self::Bytes(_) => Encoding::Cs8,
            Self::Floats(_) => Encoding::Cf32,
        }
    }

    /// Reads up to `most` samples into `out`, and returns how many came.
    fn read(
        &mut self,
        most: usize,
        out: &mut Samples,
        timeout: Span,
    ) -> Result<usize, soapysdr::Error> {
        let bytes = out.resize(self.encoding(), most);
        let timeout = timeout.as_nanos() / 1000;
        let count =
            either!(self, stream => stream.read(&mut [bytemuck::cast_slice_mut(bytes)], timeout))?;
        out.resize(self.encoding(), count);
        Ok(count)
    }
}

struct Shared {
    history: Mutex<History>,
    grown: Condvar,
    running: AtomicBool,
    /// When the stream last gave samples, on the steady clock. None if it has not since it started.
    last_data: Mutex<Option<Time>>,
}

/// A receive stream that is always being read.
pub(super) struct Receiver {
    shared: Arc<Shared>,
    /// The drain is here while stopped, and on its thread while running.
    stopped: Option<Drain>,
    thread: Option<JoinHandle<Drain>>,
    started: Time,

    /// Samples in one read.
    pub buffer: usize,
}

impl Receiver {
    /// Sets the stream up, not yet running. `responsive`: it must stop quickly, to let a half-duplex radio send.
    pub(super) fn new(radio: &Configured, responsive: bool) -> Result<Self, soapysdr::Error> {
        let (device, family, rate) = (&radio.device, radio.family, radio.identity.rate);
        let args = match family {
            Family::RtlSdr => format!(
                "bufflen={},buffers=128,asyncBuffs=64",
                family.buffer(rate) * 2
            ),
            _ => String::new(),
        };
        let stream = match device.native_stream_format(Direction::Rx, 0) {
            Ok((Format::CS8, _)) => Stream::Bytes(device.rx_stream_args(&[0], args.as_str())?),
            _ => Stream::Floats(device.rx_stream_args(&[0], args.as_str())?),
        };
        // Reads of exactly one MTU keep clear of most of the HackRF module's ring defects.
        let buffer = match family {
            Family::Usrp => family.buffer(rate),
            _ => either!(&stream, stream => stream.mtu())?.max(1),
        };
        let shared = Arc::new(Shared {
            history: Mutex::new(History::new(
                rate,
                stream.encoding(),
                KEPT.samples(rate).max(4 * buffer).max(1 << 16),
            )),
            grown: Condvar::new(),
            running: AtomicBool::new(false),
            last_data: Mutex::new(None),
        });
        let timeout = Span::from_millis(if responsive { 1 } else { 50 });

        let drain = Drain {
            stream,
            buffer,
            samples: Samples::default(),
            shared: shared.clone(),
            family,
            rate,
            timeout,
            laps: Laps::default(),
        };
        Ok(Self {
            shared,
            stopped: Some(drain),
            thread: None,
            started: steady(),
            buffer,
        })
    }

    /// Starts the stream, `at` a time on the device's clock if given.
    pub(super) fn start(&mut self, at: Option<Time>) -> Result<(), soapysdr::Error> {
        let Some(mut drain) = self.stopped.take() else {
            return Ok(());
        };
        locked(&self.shared.history).break_run();
        *locked(&self.shared.last_data) = None;
        self.started = steady();
        let started = either!(&mut drain.stream, stream => stream.activate(at.map(Time::as_nanos)));
        match started {
            Ok(()) => {
                self.shared.running.store(true, Ordering::Relaxed);
                self.thread = Some(thread::spawn(|| drain.run()));
            }
            Err(_) => self.stopped = Some(drain),
        }
        started
    }

    /// Stops the stream. On a HackRF any read would switch the radio back to receiving.
    pub(super) fn stop(&mut self) {
        self.shared.running.store(false, Ordering::Relaxed);
        if let Some(mut drain) = self.thread.take().and_then(|thread| thread.join().ok()) {
            // If the radio is gone, the next start says so.
            let _ = either!(&mut drain.stream, stream => stream.deactivate(None));
            self.stopped = Some(drain);
        }
    }

    pub(super) fn is_running(&self) -> bool {
        self.thread.is_some()
    }

    /// How long the stream has given nothing.
    pub(super) fn silence(&self) -> Span {
        let last = *locked(&self.shared.last_data);
        steady() - last.unwrap_or(self.started)
    }

    /// Whether it has given samples since it was last started.
    pub(super) fn has_delivered(&self) -> bool {
        locked(&self.shared.last_data).is_some()
    }

    /// As [`Radio::read`](crate::radio::Radio::read). `from` is the cursor's start on the samples' clock.
    pub(super) fn read(
        &self,
        cursor: &mut Cursor,
        from: Time,
        count: usize,
        out: &mut Samples,
        patience: Span,
    ) -> Result<(), Fault> {
        let deadline = steady() + patience;
        let mut history = locked(&self.shared.history);
        let out = out.resize(history.encoding, count);
        loop {
            cursor.anchor = cursor.anchor.or_else(|| history.locate(from));
            if let Some(anchor) = cursor.anchor
                && history.copy(anchor, cursor.passed, out)?
            {
                cursor.slip_ns = history
                    .time_of(anchor)
                    .map_or(0, |time| (time - from).as_nanos());
                return Ok(());
            }
            let left = deadline - steady();
            if left <= Span::ZERO {
                return Err(Fault::Stalled);
            }
            history = self
                .shared
                .grown
                .wait_timeout(history, left.duration())
                .unwrap_or_else(PoisonError::into_inner)
                .0;
        }
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.stop();
    }
}

struct Drain {
    stream: Stream,
    buffer: usize,
    samples: Samples,
    shared: Arc<Shared>,
    family: Family,
    rate: Hertz,
    timeout: Span,
    laps: Laps,
}

impl Drain {
    fn run(mut self) -> Self {
        let fifo = Span::of_samples(
            if self.family == Family::HackRf {
                Family::HACKRF_FIFO
            } else {
                0
            },
            self.rate,
        );
        // Each buffer is first asked for without waiting. If that times out, the driver's queue had run empty.
        let (mut waited, mut asked) = (false, steady());
        self.laps.restart();
        while self.shared.running.load(Ordering::Relaxed) {
            match self.stream.read(
                self.buffer,
                &mut self.samples,
                if waited || self.family == Family::Usrp {
                    self.timeout
                } else {
                    Span::ZERO
                },
            ) {
                // An Airspy's dead stream answers so at once.
                Ok(0) => {
                    thread::sleep(self.timeout.duration());
                    waited = true;
                }
                Ok(count) => {
                    let now = steady();
                    let dating = match self.family {
                        Family::Usrp => Dating::Stamped(Time::from_nanos(
                            either!(&self.stream, stream => stream.time_ns()),
                        )),
                        // An RTL-SDR's timestamps run at twice real time, and a HackRF has none.
                        Family::HackRf | Family::RtlSdr => Dating::Arrived {
                            by: now - fifo,
                            waited,
                        },
                        // Some drivers block whatever the timeout.
                        Family::SdrPlay | Family::Other => Dating::Arrived {
                            by: now,
                            waited: waited
                                || now - asked > Span::of_samples(count, self.rate) * 0.5,
                        },
                    };
                    let replayed =
                        self.family == Family::HackRf && self.laps.is_replay(self.samples.bytes());
                    let mut history = locked(&self.shared.history);
                    history.push(self.samples.bytes(), dating);
                    if replayed {
                        history.spoil();
                    }
                    drop(history);
                    self.shared.grown.notify_all();
                    // A USRP whose chip has stopped still sends packets, of zeros.
                    if self.family != Family::Usrp
                        || self.samples.bytes().iter().any(|&byte| byte != 0)
                    {
                        *locked(&self.shared.last_data) = Some(now);
                    }
                    (waited, asked) = (false, steady());
                }
                Err(error) if error.code == ErrorCode::Timeout => waited = true,
                Err(error) => {
                    tracing::debug!("the receive stream broke: {error}");
                    locked(&self.shared.history).break_run();
                    self.shared.grown.notify_all();
                    // An overflow calls for reading at once. Other errors may repeat without end.
                    if error.code != ErrorCode::Overflow {
                        thread::sleep(self.timeout.duration());
                    }
                    (waited, asked) = (false, steady());
                }
            }
        }
        self
    }
}
