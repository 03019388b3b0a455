//! Getting a burst on the air at its time, and no part of it at any other.

use num_complex::Complex;
use soapysdr::{Direction, ErrorCode, TxStream};

use super::{clock::Clock, setup::Configured, usrp::Series};
use crate::{
    Complex32,
    radio::{Burst, Family, Fault, Latency},
    units::{Hertz, Span, Time},
};

const WRITE_TIMEOUT_US: i64 = 200_000;
/// Samples in one write to a USRP.
const TIMED_CHUNK: usize = 8192;
/// How long a USRP's word on a burst is waited for.
const VERDICT_WAIT: Span = Span::from_millis(2);
/// A HackRF burst that would start later than this after its time is given up.
const LATEST_START: Span = Span::from_millis(1);

/// A radio's sending half. Each burst takes it to a thread of its own.
pub(super) enum Sender {
    Timed(TimedSender),
    Untimed(UntimedSender),
}

impl Sender {
    /// Returns when `burst` is over.
    pub(super) fn send(
        &mut self,
        burst: Burst,
        radio: &Configured,
        clock: &Clock,
        latency: Latency,
    ) -> Result<(), Fault> {
        match self {
            Self::Timed(sender) => sender.send(burst, clock, radio.identity.rate),
            Self::Untimed(sender) => sender.send(radio, burst, clock, latency),
        }
    }
}

/// A USRP's transmit stream. It stays open, since the device sends only what it is given, and when it is told.
pub(super) struct TimedSender {
    stream: TxStream<Complex32>,
    chunk: Vec<Complex32>,
    drops_late_bursts: bool,
}

impl TimedSender {
    pub(super) fn new(radio: &Configured) -> Result<Self, soapysdr::Error> {
        // By default, the rest of a burst that is late or has run dry goes out whenever it arrives.
        let mut stream = radio
            .device
            .tx_stream_args(&[0], "underflow_policy=next_burst")?;
        stream.activate(None)?;
        let drops_late_bursts = Series::of(&radio.device).drops_late_bursts();
        if !drops_late_bursts {
            tracing::warn!(
                "this USRP cannot drop a late burst as a whole: the rest of one may go out, in its own time and \
                 channel, but without its signature or a soft edge. If slots say `transmit_failed`, raise slot.look_age"
            );
        }
        Ok(Self {
            stream,
            drops_late_bursts,
            chunk: vec![Complex32::ZERO; TIMED_CHUNK],
        })
    }

    fn send(&mut self, mut burst: Burst, clock: &Clock, rate: Hertz) -> Result<(), Fault> {
        // Word of an earlier burst must not be taken for this one's.
        let _ = (0..64).find(|_| self.status(Span::ZERO) == Err(ErrorCode::Timeout));
        let Burst { at, samples, .. } = burst;
        let mut sent = 0;
        while sent < samples {
            // After an error the device drops the rest, so a long burst ends here and can be started anew.
            if sent > 0
                && self
                    .status(Span::ZERO)
                    .is_err_and(|code| code != ErrorCode::Timeout)
            {
                break;
            }
            let chunk = &mut self.chunk[..TIMED_CHUNK.min(samples - sent)];
            let due = at + Span::of_samples(sent, rate);
            // The device holds little, so writing long before the time would only block.
            clock.sleep_until(due - Span::from_millis(50));
            let timely = burst.fill(chunk) && clock.now() < due;
            if !timely && sent == 0 {
                return Err(Fault::Late);
            }
            let count = chunk.len();
            if !timely || !self.write(count, clock.for_samples(due), rate) {
                break;
            }
            sent += count;
        }
        let end = clock.for_samples(at + Span::of_samples(sent, rate));
        let ended = self
            .stream
            .write(
                &[&[Complex32::ZERO]],
                Some(end.as_nanos()),
                true,
                WRITE_TIMEOUT_US,
            )
            .is_ok();
        // Whatever went wrong, what was written must be out before anything is retuned.
        clock.sleep_until(
            at + Span::of_samples(sent + TIMED_CHUNK * usize::from(sent < samples), rate),
        );
        match self.status(VERDICT_WAIT) {
            Err(ErrorCode::TimeError) if self.drops_late_bursts => Err(Fault::Late),
            Ok(()) | Err(ErrorCode::Timeout) if ended && sent == samples => Ok(()),
            _ => Err(Fault::Transmit),
        }
    }

    /// Writes `count` samples of the chunk, which is due `at` a time on the device's clock.
    /// Every write has its time. A device that goes on after a late packet then sends nothing at any other.
    fn write(&mut self, count: usize, at: Time, rate: Hertz) -> bool {
        let mut written = 0;
        while written < count {
            let due = at + Span::of_samples(written, rate);
            match self.stream.write(
                &[&self.chunk[written..count]],
                Some(due.as_nanos()),
                false,
                WRITE_TIMEOUT_US,
            ) {
                Ok(more) => written += more,
                Err(_) => return false,
            }
        }
        true
    }

    fn status(&mut self, wait: Span) -> Result<(), ErrorCode> {
        let status = self
            .stream
            .read_status(&mut 0, &mut 0, &mut 0, wait.as_nanos() / 1000);
        status.map(drop).map_err(|error| error.code)
    }
}

/// A HackRF's buffers, made ahead because there is little time between listening and sending.
pub(super) struct UntimedSender {
    floats: Vec<Complex32>,
    bytes: Vec<Complex<i8>>,
}

impl UntimedSender {
    pub(super) fn new() -> Self {
        Self {
            floats: vec![Complex32::ZERO; Family::HACKRF_BUFFER],
            bytes: vec![Complex::ZERO; Family::HACKRF_BUFFER],
        }
    }

    /// Sends `burst` from a HackRF whose receiver is stopped.
    ///
    /// The stream lives for this burst alone. Only closing it clears the module's ring,
    /// and a buffer left there would go out at the next start, on whatever channel that is.
    fn send(
        &mut self,
        radio: &Configured,
        mut burst: Burst,
        clock: &Clock,
        latency: Latency,
    ) -> Result<(), Fault> {
        let Burst {
            center,
            at,
            samples,
            ..
        } = burst;
        let buffer = Span::of_samples(Family::HACKRF_BUFFER, radio.identity.rate);
        let lead_in = buffer * Family::HACKRF_LEAD_IN as f64;
        let mut stream = radio
            .device
            .tx_stream::<Complex<i8>>(&[0])
            .map_err(|_| Fault::Transmit)?;

        // Nothing leaves until a buffer is full, so the last one is padded.
        let Self { floats, bytes } = self;
        let mut fill = |index: usize, bytes: &mut [Complex<i8>]| {
            let count = Family::HACKRF_BUFFER.min(samples - index * Family::HACKRF_BUFFER);
            let more = burst.fill(&mut floats[..count]);
            floats[count..].fill(Complex32::ZERO);
            bytes.iter_mut().zip(&*floats).for_each(|(byte, sample)| {
                *byte = Complex::new(to_byte(sample.re), to_byte(sample.im))
            });
            more
        };
        // There is one synthesiser, so the transmit frequency is set only now that listening is over.
        if !radio.set_frequency(Direction::Tx, center) {
            return Err(Fault::Transmit);
        }
        clock.sleep_until(at - latency.lead);
        // The stream starts at some unknown moment of the call, so its first sample leaves between these two times.
        let earliest_out = clock.now() + lead_in;
        if earliest_out > at {
            return Err(Fault::Late);
        }
        stream.activate(None).map_err(|_| Fault::Transmit)?;
        let latest_out = clock.now() + lead_in;
        if latest_out > at + LATEST_START {
            return Err(Fault::Transmit);
        }

        let buffers = samples.div_ceil(Family::HACKRF_BUFFER);
        for index in 0..buffers {
            // The module takes a buffer three before it is sent. One that misses its turn would go out a buffer late,
            // unless the stream is closed first.
            let taken = earliest_out + buffer * (index as f64 - 3.0);
            let is_in_time = || clock.now() <= taken;
            let is_queued = fill(index, bytes)
                && is_in_time()
                && stream
                    .write_all(&[bytes], None, false, WRITE_TIMEOUT_US)
                    .is_ok()
                && is_in_time();
            if !is_queued {
                return Err(Fault::Transmit);
            }
            if index == 0 && !radio.apply_gains(Direction::Tx) {
                return Err(Fault::Transmit);
            }
        }
        // Stopping cancels the four transfers in flight, so wait until those hold only zeros.
        clock.sleep_until(latest_out + Span::of_samples(samples, radio.identity.rate) + buffer);
        Ok(())
    }
}

/// Rounds by way of a float's mantissa, which vectorises where a cast does not.
fn to_byte(part: f32) -> i8 {
    (part * 127.0 + 12_582_912.0).to_bits() as i8
}
