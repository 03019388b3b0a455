//! Getting a burst on the air at its time, and no part of it at any other.

use num_complex::Complex;
use soapysdr::{Direction, ErrorCode, TxStream};

use super::{clock::RadioClock, setup::ConfiguredDevice, usrp::UsrpSeries};
use crate::{
    Complex32,
    clock::{monotonic, sleep_until},
    radio::{Burst, Family, Fault, Latency},
    units::{Hertz, Span, Time},
};

/// How long a write may block, in microseconds.
const WRITE_TIMEOUT_US: i64 = 200_000;
/// Samples in one write to a USRP.
const USRP_WRITE_SAMPLES: usize = 8192;
/// A USRP holds few samples, so writing earlier than this before their time would only block.
const WRITE_AHEAD: Span = Span::from_millis(50);
/// The most old reports that are discarded before a burst, in case the driver never runs out.
const MOST_OLD_REPORTS: usize = 64;
/// How long a USRP's report on a burst is waited for.
const VERDICT_WAIT: Span = Span::from_millis(2);
/// A HackRF burst that would start later than this after its time is given up.
const LATEST_START: Span = Span::from_millis(1);
/// The HackRF module takes a buffer from its ring this many buffers before it is sent.
const HACKRF_TAKEN_AHEAD: f64 = 3.0;

/// A radio's sending half. Each burst takes it to a thread of its own.
pub(super) enum BurstWriter {
    Usrp(UsrpWriter),
    HackRf(HackRfWriter),
}

impl BurstWriter {
    /// Returns when `burst` is over.
    pub(super) fn send(
        &mut self,
        burst: Burst,
        radio: &ConfiguredDevice,
        clock: &RadioClock,
        latency: Latency,
    ) -> Result<(), Fault> {
        match self {
            Self::Usrp(writer) => writer.send(burst, clock, radio.identity.rate),
            Self::HackRf(writer) => writer.send(radio, burst, latency),
        }
    }
}

/// A USRP's transmit stream. It stays open, since the device sends only what it is given, and when
/// it is told.
pub(super) struct UsrpWriter {
    stream: TxStream<Complex32>,
    chunk: Vec<Complex32>,
    drops_late_bursts: bool,
}

impl UsrpWriter {
    pub(super) fn new(radio: &ConfiguredDevice) -> Result<Self, soapysdr::Error> {
        // By default, the rest of a burst that is late or has run dry goes out whenever it arrives.
        let mut stream = radio
            .device
            .tx_stream_args(&[0], "underflow_policy=next_burst")?;
        stream.activate(None)?;
        let drops_late_bursts = UsrpSeries::of(&radio.device).drops_late_bursts();
        if !drops_late_bursts {
            tracing::warn!(
                "this USRP cannot drop a late burst as a whole: the rest of one may go out, in \
                 its own time and channel, but without its signature or a soft edge. If slots say \
                 `transmit_failed`, raise slot.look_age"
            );
        }
        Ok(Self {
            stream,
            drops_late_bursts,
            chunk: vec![Complex32::ZERO; USRP_WRITE_SAMPLES],
        })
    }

    fn send(&mut self, mut burst: Burst, clock: &RadioClock, rate: Hertz) -> Result<(), Fault> {
        self.discard_old_reports();
        let Burst { at, samples, .. } = burst;
        let sent = self.write_burst(&mut burst, clock, rate)?;
        let ended = self.write_end(clock.for_samples(at + Span::of_samples(sent, rate)));
        // Whatever went wrong, what was written must be out before anything is retuned. That may
        // include a part of the chunk that failed.
        let written = if sent < samples {
            sent + USRP_WRITE_SAMPLES
        } else {
            sent
        };
        sleep_until(at + Span::of_samples(written, rate));
        match self.status(VERDICT_WAIT) {
            Err(ErrorCode::TimeError) if self.drops_late_bursts => Err(Fault::Late),
            Ok(()) | Err(ErrorCode::Timeout) if ended && sent == samples => Ok(()),
            _ => Err(Fault::Transmit),
        }
    }

    /// A report on an earlier burst must not be taken for one on the next.
    fn discard_old_reports(&mut self) {
        for _ in 0..MOST_OLD_REPORTS {
            if self.status(Span::ZERO) == Err(ErrorCode::Timeout) {
                break;
            }
        }
    }

    fn has_reported_error(&mut self) -> bool {
        self.status(Span::ZERO)
            .is_err_and(|code| code != ErrorCode::Timeout)
    }

    /// Writes chunks until the burst is whole or something goes wrong, and returns how many samples
    /// they held. It fails only if nothing was written.
    fn write_burst(
        &mut self,
        burst: &mut Burst,
        clock: &RadioClock,
        rate: Hertz,
    ) -> Result<usize, Fault> {
        let Burst { at, samples, .. } = *burst;
        let mut sent = 0;
        while sent < samples {
            // After an error the device drops the rest, so a long burst ends here and can be
            // started anew.
            if sent > 0 && self.has_reported_error() {
                break;
            }
            let chunk = &mut self.chunk[..USRP_WRITE_SAMPLES.min(samples - sent)];
            let due = at + Span::of_samples(sent, rate);
            sleep_until(due - WRITE_AHEAD);
            let timely = burst.fill(chunk) && monotonic() < due;
            if !timely && sent == 0 {
                return Err(Fault::Late);
            }
            let count = chunk.len();
            if !timely || !self.write(count, clock.for_samples(due), rate) {
                break;
            }
            sent += count;
        }
        Ok(sent)
    }

    /// Marks the burst's end, `at` a time on the device's clock.
    fn write_end(&mut self, at: Time) -> bool {
        let silence = [Complex32::ZERO];
        self.stream
            .write(&[&silence], Some(at.as_nanos()), true, WRITE_TIMEOUT_US)
            .is_ok()
    }

    /// Writes `count` samples of the chunk, which is due `at` a time on the device's clock.
    /// Every write carries its own time, so that a device that goes on after a late packet still
    /// sends nothing outside the burst.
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
pub(super) struct HackRfWriter {
    floats: Vec<Complex32>,
    bytes: Vec<Complex<i8>>,
}

impl HackRfWriter {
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
        radio: &ConfiguredDevice,
        mut burst: Burst,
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

        // There is one synthesiser, so the transmit frequency is set only now that listening is
        // over.
        if !radio.set_frequency(Direction::Tx, center) {
            return Err(Fault::Transmit);
        }
        sleep_until(at - latency.lead);
        // The stream starts at some unknown moment of the call, so its first sample leaves between
        // these two times.
        let earliest_out = monotonic() + lead_in;
        if earliest_out > at {
            return Err(Fault::Late);
        }
        stream.activate(None).map_err(|_| Fault::Transmit)?;
        let latest_out = monotonic() + lead_in;
        if latest_out > at + LATEST_START {
            return Err(Fault::Transmit);
        }

        for index in 0..samples.div_ceil(Family::HACKRF_BUFFER) {
            // A buffer that misses its turn would go out a buffer late, unless the stream is closed
            // first. Returning closes it.
            let turn = earliest_out + buffer * (index as f64 - HACKRF_TAKEN_AHEAD);
            let is_queued = self.fill_buffer(&mut burst, index)
                && monotonic() <= turn
                && stream
                    .write_all(&[&self.bytes], None, false, WRITE_TIMEOUT_US)
                    .is_ok()
                && monotonic() <= turn;
            if !is_queued {
                return Err(Fault::Transmit);
            }
            if index == 0 && !radio.apply_gains(Direction::Tx) {
                return Err(Fault::Transmit);
            }
        }
        // Stopping cancels the four transfers in flight, so wait until those hold only zeros. The
        // tail's last buffer is left for the stop itself.
        let length = Span::of_samples(samples, radio.identity.rate);
        sleep_until(latest_out + length + latency.tail - buffer);
        Ok(())
    }

    /// Makes the burst's buffer number `index`. False if the burst is cut short.
    fn fill_buffer(&mut self, burst: &mut Burst, index: usize) -> bool {
        let count = Family::HACKRF_BUFFER.min(burst.samples - index * Family::HACKRF_BUFFER);
        let more = burst.fill(&mut self.floats[..count]);
        // Nothing leaves until a buffer is full, so the last one is padded.
        self.floats[count..].fill(Complex32::ZERO);
        for (byte, sample) in self.bytes.iter_mut().zip(&self.floats) {
            *byte = Complex::new(to_byte(sample.re), to_byte(sample.im));
        }
        more
    }
}

/// Scales I or Q to 8 bits. It rounds by way of a float's mantissa, which vectorises where a cast
/// does not.
fn to_byte(part: f32) -> i8 {
    const FULL_SCALE: f32 = 127.0;
    /// Adding 1.5 × 2²³ leaves the nearest whole number in the float's lowest bits.
    const ROUNDER: f32 = 12_582_912.0;
    (part * FULL_SCALE + ROUNDER).to_bits() as i8
}
