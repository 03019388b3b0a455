//! The thread that drains a receive stream into its history.

use std::{
    ops::Range,
    sync::{
        Arc, Condvar, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
};

use num_complex::Complex;
use soapysdr::{Direction, ErrorCode, Format, RxStream};

use super::{
    history::{Dating, SampleHistory},
    setup::ConfiguredDevice,
    stale::StaleBufferCheck,
};
use crate::{
    Complex32,
    clock::monotonic,
    radio::{Cursor, Family, Fault, SampleBuffer, locked, reader::Encoding},
    units::{Hertz, Span, Time},
};

/// How far back a slow agent can still fetch its window.
const KEPT: Span = Span::from_millis(250);
/// At low rates the history still holds this many buffers, and this many samples.
const FEWEST_KEPT_BUFFERS: usize = 4;
const FEWEST_KEPT_SAMPLES: usize = 1 << 16;
/// An RTL-SDR's buffers are made short, so its driver's ring and USB queue get more of them than
/// the usual 15.
const RTLSDR_QUEUES: &str = "buffers=128,asyncBuffs=64";
/// A driver that blocks whatever the timeout is taken to have waited for a buffer if the read took
/// this share of the buffer's length.
const BLOCKED_SHARE: f64 = 0.5;

/// A stream in the device's own format where that is 8 bits, which is the quickest for the driver
/// to hand over.
enum DriverStream {
    Bytes(RxStream<Complex<i8>>),
    Floats(RxStream<Complex32>),
}

/// Makes the same call on a stream of either format.
macro_rules! either {
    ($stream:expr, $name:ident => $call:expr) => {
        match $stream {
            DriverStream::Bytes($name) => $call,
            DriverStream::Floats($name) => $call,
        }
    };
}

impl DriverStream {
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
        out: &mut SampleBuffer,
        timeout: Span,
    ) -> Result<usize, soapysdr::Error> {
        let bytes = out.resize(self.encoding(), most);
        let timeout_us = timeout.as_nanos() / 1000;
        let count = either!(self, stream => stream.read(&mut [bytemuck::cast_slice_mut(bytes)], timeout_us))?;
        out.resize(self.encoding(), count);
        Ok(count)
    }
}

/// What the draining thread shares with those who read.
struct SharedHistory {
    history: Mutex<SampleHistory>,
    /// Signalled whenever the history changes.
    grown: Condvar,
    running: AtomicBool,
    /// When the stream first and last gave samples, in monotonic time. None if it has not since it
    /// started.
    data: Mutex<Option<Range<Time>>>,
}

/// A receive stream that is always being read.
pub(super) struct ReceiveStream {
    shared: Arc<SharedHistory>,
    /// The drain is here while stopped, and on its thread while running.
    stopped: Option<Drain>,
    thread: Option<JoinHandle<Drain>>,
    started: Time,
    /// Samples in one read.
    pub buffer: usize,
}

impl ReceiveStream {
    /// Sets the stream up, not yet running. One read of it blocks for at most `timeout`. An RTL-SDR's
    /// buffers have the length that is `asked` for.
    pub(super) fn new(
        radio: &ConfiguredDevice,
        timeout: Span,
        asked: Option<Span>,
    ) -> Result<Self, soapysdr::Error> {
        let device = &radio.device;
        let family = radio.family;
        let rate = radio.identity.rate;
        let args = match family {
            Family::RtlSdr => format!(
                "bufflen={},{RTLSDR_QUEUES}",
                family.buffer_of(rate, asked) * Encoding::Cs8.bytes_per_sample()
            ),
            _ => String::new(),
        };
        let stream = match device.native_stream_format(Direction::Rx, 0) {
            Ok((Format::CS8, _)) => {
                DriverStream::Bytes(device.rx_stream_args(&[0], args.as_str())?)
            }
            _ => DriverStream::Floats(device.rx_stream_args(&[0], args.as_str())?),
        };
        // Reads of exactly one MTU keep clear of most of the HackRF module's ring defects.
        let buffer = match family {
            Family::Usrp => family.buffer(rate),
            _ => either!(&stream, stream => stream.mtu())?.max(1),
        };
        let capacity = KEPT
            .samples(rate)
            .max(FEWEST_KEPT_BUFFERS * buffer)
            .max(FEWEST_KEPT_SAMPLES);
        let shared = Arc::new(SharedHistory {
            history: Mutex::new(SampleHistory::new(rate, stream.encoding(), capacity)),
            grown: Condvar::new(),
            running: AtomicBool::new(false),
            data: Mutex::new(None),
        });

        let drain = Drain {
            stream,
            buffer,
            samples: SampleBuffer::default(),
            shared: shared.clone(),
            family,
            rate,
            timeout,
            stale_check: StaleBufferCheck::default(),
        };
        Ok(Self {
            shared,
            stopped: Some(drain),
            thread: None,
            started: monotonic(),
            buffer,
        })
    }

    /// Starts the stream, `at` a time on the device's clock if given.
    pub(super) fn start(&mut self, at: Option<Time>) -> Result<(), soapysdr::Error> {
        let Some(mut drain) = self.stopped.take() else {
            return Ok(());
        };
        locked(&self.shared.history).break_run();
        *locked(&self.shared.data) = None;
        self.started = monotonic();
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

    /// Stops the stream. A HackRF needs this before it sends, since any read would switch the radio
    /// back to receiving.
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
        let data = locked(&self.shared.data);
        monotonic() - data.as_ref().map_or(self.started, |data| data.end)
    }

    /// How long its last start took to give samples, if it has.
    pub(super) fn start_time(&self) -> Option<Span> {
        Some(locked(&self.shared.data).as_ref()?.start - self.started)
    }

    /// As [`Radio::read`](crate::radio::Radio::read). `from` is the cursor's start on the samples'
    /// clock.
    pub(super) fn read(
        &self,
        cursor: &mut Cursor,
        from: Time,
        count: usize,
        out: &mut SampleBuffer,
        patience: Span,
    ) -> Result<(), Fault> {
        let deadline = monotonic() + patience;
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
            let left = deadline - monotonic();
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

impl Drop for ReceiveStream {
    fn drop(&mut self) {
        self.stop();
    }
}

/// The work of the thread that moves samples from the driver into the history.
struct Drain {
    stream: DriverStream,
    buffer: usize,
    samples: SampleBuffer,
    shared: Arc<SharedHistory>,
    family: Family,
    rate: Hertz,
    timeout: Span,
    stale_check: StaleBufferCheck,
}

impl Drain {
    /// Reads until it is told to stop, and then hands itself back.
    fn run(mut self) -> Self {
        // Each buffer is first asked for without waiting. If that times out, the driver's queue had
        // run empty, so the buffer that comes next has not been lying in it.
        let mut waited = false;
        let mut asked = monotonic();
        self.stale_check.restart();
        while self.shared.running.load(Ordering::Relaxed) {
            // A USRP's samples are stamped, so it does not matter whether they were queued.
            let timeout = if waited || self.family == Family::Usrp {
                self.timeout
            } else {
                Span::ZERO
            };
            match self.stream.read(self.buffer, &mut self.samples, timeout) {
                // An Airspy's dead stream returns nothing at once, so this loop would spin.
                Ok(0) => {
                    thread::sleep(self.timeout.duration());
                    waited = true;
                }
                Ok(count) => {
                    let now = monotonic();
                    let dating = self.dating(count, asked..now, waited);
                    self.store(dating, now);
                    waited = false;
                    asked = monotonic();
                }
                Err(error) if error.code == ErrorCode::Timeout => waited = true,
                Err(error) => {
                    self.note_break(&error);
                    waited = false;
                    asked = monotonic();
                }
            }
        }
        self
    }

    /// What is known of the capture time of the `count` samples that were read `during` this time.
    fn dating(&self, count: usize, during: Range<Time>, waited: bool) -> Dating {
        let arrived = during.end;
        match self.family {
            Family::Usrp => {
                let stamp_ns = either!(&self.stream, stream => stream.time_ns());
                Dating::Stamped(Time::from_nanos(stamp_ns))
            }
            // A HackRF has no timestamps.
            Family::HackRf => Dating::Arrived {
                by: arrived - Span::of_samples(Family::HACKRF_FIFO, self.rate),
                waited,
            },
            // An RTL-SDR's timestamps run at twice real time.
            Family::RtlSdr => Dating::Arrived {
                by: arrived,
                waited,
            },
            Family::SdrPlay | Family::Other => {
                let blocked =
                    arrived - during.start > Span::of_samples(count, self.rate) * BLOCKED_SHARE;
                Dating::Arrived {
                    by: arrived,
                    waited: waited || blocked,
                }
            }
        }
    }

    /// Adds the samples that were just read to the history, and wakes those who wait for them.
    fn store(&mut self, dating: Dating, now: Time) {
        let bytes = self.samples.bytes();
        let replayed = self.family == Family::HackRf && self.stale_check.is_replay(bytes);
        let mut history = locked(&self.shared.history);
        history.push(bytes, dating);
        if replayed {
            history.spoil();
        }
        drop(history);
        self.shared.grown.notify_all();
        // A USRP whose chip has stopped still sends packets, of zeros.
        if self.family != Family::Usrp || bytes.iter().any(|&byte| byte != 0) {
            locked(&self.shared.data).get_or_insert(now..now).end = now;
        }
    }

    fn note_break(&self, error: &soapysdr::Error) {
        tracing::debug!("the receive stream broke: {error}");
        locked(&self.shared.history).break_run();
        self.shared.grown.notify_all();
        // An overflow calls for reading at once. Other errors may repeat without end.
        if error.code != ErrorCode::Overflow {
            thread::sleep(self.timeout.duration());
        }
    }
}
