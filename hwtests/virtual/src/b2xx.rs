//! A USRP B200 as SoapyUHD shows it: timestamps, timed bursts, a PPS input and slow retunes.
//! `b2xx.cpp` is the SoapySDR module around these functions.

use std::{
    collections::VecDeque,
    ffi::{c_char, c_int},
    slice,
    sync::Mutex,
};

use idlehop_units::{Decibels, Hertz, Span, Time};
use num_complex::Complex32;

use crate::{
    Fault, Kind, Room,
    ether::Piece,
    radio::{Radio, locked, put_text},
};

// SoapySDR's codes.
const TIMEOUT: c_int = -1;
const STREAM_ERROR: c_int = -2;
const OVERFLOW: c_int = -4;
const TIME_ERROR: c_int = -6;
const UNDERFLOW: c_int = -7;
/// Stands for a time that was not given.
const NO_TIME: i64 = i64::MIN;

const SECOND: Span = Span::from_millis(1000);
const USB_DELAY: Span = Span::from_nanos(300_000);
/// What the host and device queues hold, each way.
const QUEUE: Span = Span::from_millis(100);
/// A move this far from the last calibration makes the chip calibrate again.
const CALIBRATED: Hertz = Hertz(100e6);

struct Device {
    radio: Radio,
    clock: Mutex<Clock>,
    /// When the running receive stream began, and how many samples it has given.
    stream: Mutex<Option<(Time, usize)>>,
    transmitter: Mutex<Transmitter>,
    calibrated: Mutex<[Hertz; 2]>,
}

struct Clock {
    /// Device time minus true time.
    lead: Span,
    /// The edge at which the clock will be set, and to what.
    armed: Option<(Time, Time)>,
    follows_pps: bool,
}

#[derive(Default)]
struct Transmitter {
    center: Hertz,
    /// The burst under way: its start and its samples so far. No start: it came late and is being dropped.
    burst: Option<(Option<Time>, usize)>,
    last: Option<Piece>,
    /// Reports for the host, by when they are due.
    reports: VecDeque<(Time, c_int)>,
}

impl Device {
    fn lead(&self) -> Span {
        let (mut clock, now) = (locked(&self.clock), self.radio.room.now());
        if let Some((edge, time)) = clock.armed.take_if(|(edge, _)| *edge <= now) {
            clock.lead = time - edge;
        }
        if self.radio.take(Fault::ClockStep) {
            clock.lead = clock.lead + Span::from_millis(330);
        }
        clock.lead
    }

    fn last_edge(&self) -> Option<Time> {
        locked(&self.clock)
            .follows_pps
            .then(|| Time::of_slot(self.radio.room.now().slot(SECOND), SECOND))
    }
}

/// Writes the serial and the time source of the B2xx at `index`. False if there is none.
#[unsafe(no_mangle)]
unsafe extern "C" fn b2xx_find(index: usize, serial: *mut c_char, pps: *mut c_char) -> bool {
    let unit = Room::current().present(Kind::B2xx).get(index).copied();
    // SAFETY: FFI; each buffer holds 256 bytes.
    unit.inspect(|unit| unsafe {
        put_text(&unit.serial, serial);
        put_text(unit.pps.as_deref().unwrap_or(""), pps);
    })
    .is_some()
}

#[unsafe(no_mangle)]
extern "C" fn b2xx_open(index: usize) -> Option<Box<Device>> {
    let radio = Radio::open(Room::current().present(Kind::B2xx).get(index)?).ok()?;
    let clock = Clock {
        lead: Time::ZERO - radio.room.now(),
        armed: None,
        follows_pps: false,
    };
    Some(Box::new(Device {
        radio,
        clock: clock.into(),
        stream: Mutex::default(),
        transmitter: Mutex::default(),
        calibrated: Mutex::default(),
    }))
}

#[unsafe(no_mangle)]
extern "C" fn b2xx_close(device: Box<Device>) {
    device.radio.silence();
}

#[unsafe(no_mangle)]
extern "C" fn b2xx_plugged_in(device: &Device) -> bool {
    !device.radio.is_unplugged()
}

#[unsafe(no_mangle)]
extern "C" fn b2xx_set_rate(device: &Device, rate: f64) {
    locked(&device.radio.controls).rate = Hertz(rate);
}

#[unsafe(no_mangle)]
extern "C" fn b2xx_set_gain(device: &Device, transmit: bool, gain: f64) {
    let controls = &mut *locked(&device.radio.controls);
    *(if transmit {
        &mut controls.transmit_gain
    } else {
        &mut controls.gain
    }) = Decibels(gain);
}

/// False if the oscillator did not lock. The analogue side moves at once, even in a `timed` command.
#[unsafe(no_mangle)]
extern "C" fn b2xx_tune(device: &Device, transmit: bool, frequency: f64, timed: bool) -> bool {
    let (radio, frequency, mut call) = (&device.radio, Hertz(frequency), Span::from_millis(2));
    radio.note(if timed { "timed_tune" } else { "untimed_tune" });
    let calibrated = &mut locked(&device.calibrated)[usize::from(transmit)];
    if (frequency - *calibrated).0.abs() > CALIBRATED.0 {
        (*calibrated, call) = (
            frequency,
            call + Span::from_millis(if transmit { 10 } else { 50 }),
        );
    }
    let mut transmitter = locked(&device.transmitter);
    // What is still queued goes out on the new frequency.
    if let Some(queued) = transmitter
        .last
        .filter(|last| transmit && last.off() > radio.room.now())
    {
        radio.record(
            Piece {
                center: frequency,
                ..queued
            },
            &vec![Complex32::ZERO; queued.length],
        );
    }
    let locked = radio.try_tuning(call);
    match (locked, transmit) {
        (true, true) => transmitter.center = frequency,
        (true, false) => radio.receive_at(frequency, Span::ZERO),
        (false, _) => {}
    }
    locked
}

#[unsafe(no_mangle)]
extern "C" fn b2xx_follow_pps(device: &Device, follows: bool) {
    locked(&device.clock).follows_pps = follows;
}

/// The time now, or at the last PPS edge.
#[unsafe(no_mangle)]
extern "C" fn b2xx_time(device: &Device, pps: bool) -> i64 {
    let time = if pps {
        device.last_edge()
    } else {
        Some(device.radio.room.now())
    };
    time.map_or(0, |time| (time + device.lead()).as_nanos())
}

/// Sets the time now, or at the next PPS edge.
#[unsafe(no_mangle)]
extern "C" fn b2xx_set_time(device: &Device, pps: bool, nanos: i64) {
    let (time, edge) = (Time::from_nanos(nanos), device.last_edge());
    let mut clock = locked(&device.clock);
    match pps {
        true => clock.armed = edge.map(|edge| (edge + SECOND, time)),
        false => clock.lead = time - device.radio.room.now(),
    }
}

#[unsafe(no_mangle)]
extern "C" fn b2xx_gps_second(device: &Device) -> u64 {
    device.radio.room.now().slot(SECOND)
}

#[unsafe(no_mangle)]
extern "C" fn b2xx_start(device: &Device, at: i64) {
    let start = if at == NO_TIME {
        device.radio.room.now()
    } else {
        Time::from_nanos(at) - device.lead()
    };
    device.radio.note("start_rx");
    // A start that comes late gives no samples.
    *locked(&device.stream) =
        (at == NO_TIME || start > device.radio.room.now()).then_some((start, 0));
}

#[unsafe(no_mangle)]
extern "C" fn b2xx_stop(device: &Device) {
    *locked(&device.stream) = None;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn b2xx_read(
    device: &Device,
    out: *mut Complex32,
    count: usize,
    stamp: &mut i64,
    timeout_us: i64,
) -> c_int {
    let (radio, rate) = (&device.radio, device.radio.rate());
    let deadline = radio.room.now() + Span::from_nanos(timeout_us * 1000);
    if radio.take(Fault::Overflow) {
        radio.room.sleep_until(radio.room.now() + QUEUE * 5.0);
    }
    let mut stream = locked(&device.stream);
    let due =
        |(start, given): (Time, usize)| start + Span::of_samples(given + count, rate) + USB_DELAY;
    let Some((start, given)) = stream.filter(|&stream| radio.delivers() && due(stream) <= deadline)
    else {
        radio.room.sleep_until(deadline);
        return if radio.is_unplugged() {
            STREAM_ERROR
        } else {
            TIMEOUT
        };
    };
    let from = start + Span::of_samples(given, rate);
    if radio.room.now() - from > QUEUE {
        // UHD flushes and restarts the stream.
        *stream = Some((radio.room.now(), 0));
        return OVERFLOW;
    }
    radio.room.sleep_until(due((start, given)));
    // SAFETY: FFI; the caller's buffer holds `count` samples.
    radio.capture(from, unsafe { slice::from_raw_parts_mut(out, count) });
    *stamp = (from + device.lead()).as_nanos();
    *stream = Some((start, given + count));
    count as c_int
}

#[unsafe(no_mangle)]
unsafe extern "C" fn b2xx_write(
    device: &Device,
    samples: *const Complex32,
    count: usize,
    at: i64,
    last: bool,
    drops_late: bool,
) -> c_int {
    // SAFETY: FFI; the caller's buffer holds `count` samples.
    let samples = unsafe { slice::from_raw_parts(samples, count) };
    let (radio, rate, now) = (&device.radio, device.radio.rate(), device.radio.room.now());
    if radio.is_unplugged() {
        return STREAM_ERROR;
    }
    let mut transmitter = locked(&device.transmitter);
    let (mut start, mut sent) = transmitter.burst.unwrap_or_else(|| {
        radio.note(if at == NO_TIME {
            "untimed_burst"
        } else {
            "timed_burst"
        });
        let start = if at == NO_TIME {
            now + USB_DELAY
        } else {
            Time::from_nanos(at) - device.lead()
        };
        if start < now + USB_DELAY {
            transmitter.reports.push_back((now, TIME_ERROR));
        }
        ((start >= now + USB_DELAY).then_some(start), 0)
    });
    if start.is_some_and(|start| start + Span::of_samples(sent, rate) < now) {
        // After an underflow the rest goes out as it comes, unless the stream was told otherwise.
        transmitter.reports.push_back((now, UNDERFLOW));
        (start, sent) = ((!drops_late).then_some(now + USB_DELAY), 0);
    }
    transmitter.burst = (!last).then_some((start, sent + count));
    if let Some(start) = start {
        let piece = Piece::new(start, sent, count, transmitter.center, rate);
        transmitter.last = Some(piece);
        transmitter.reports.extend(last.then_some((piece.off(), 0)));
        drop(transmitter);
        radio.room.sleep_until(piece.off() - QUEUE);
        radio.radiate(piece, samples);
        radio.record(piece, samples);
    }
    count as c_int
}

/// The next report on a burst: 0 acknowledges its end.
#[unsafe(no_mangle)]
extern "C" fn b2xx_status(device: &Device, timeout_us: i64) -> c_int {
    let deadline = device.radio.room.now() + Span::from_nanos(timeout_us * 1000);
    let reports = &mut locked(&device.transmitter).reports;
    let report = reports
        .front()
        .copied()
        .filter(|(due, _)| *due <= deadline)
        .and_then(|_| reports.pop_front());
    let (due, code) = report.unwrap_or((deadline, TIMEOUT));
    device.radio.room.sleep_until(due);
    code
}
