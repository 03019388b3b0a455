//! A HackRF's stream of USB transfers, which runs in one direction at a time.

use std::{
    collections::VecDeque,
    ffi::{c_int, c_void},
    ptr::null_mut,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use idlehop_units::{Hertz, Span, Time};
use num_complex::Complex32;

use super::{BUSY, Device, OK, STOPPED, TRUE, USB_ERROR};
use crate::{
    Feature, InjectedFault,
    convert::to_byte,
    radio::{VirtualRadio, locked},
    transmit_ring::RingSegment,
    usb_thread::{TransferQueue, UsbThread},
};

/// The library keeps this many transfers in flight, each of this size.
const TRANSFERS: usize = 4;
const TRANSFER_SAMPLES: usize = 131_072;
const TRANSFER_BYTES: usize = 2 * TRANSFER_SAMPLES;
/// The radio's own buffer, by which received samples are delayed.
const FIFO_SAMPLES: usize = 16_384;
/// The byte that is sent as an amplitude of 1.
const FULL_SCALE: f32 = 127.0;
/// How long the call that starts sending takes under [`InjectedFault::SlowStart`].
const SLOW_START: Span = Span::from_millis(3);

/// How long the firmware waits for a PortaPack's oscillator.
const PORTAPACK_START: Span = Span::from_millis(18);
/// The most that [`Feature::SlowUsb`] carries: 35 MB a second.
const SLOW_USB: Hertz = Hertz(17.5e6);

/// `hackrf_transfer`.
#[repr(C)]
struct Transfer {
    device: *mut c_void,
    buffer: *mut u8,
    buffer_length: c_int,
    valid_length: c_int,
    rx_context: *mut c_void,
    tx_context: *mut c_void,
}

/// The driver's function that takes or fills each transfer.
#[derive(Clone, Copy)]
struct Callback {
    function: extern "C" fn(&mut Transfer) -> c_int,
    /// The driver's pointer, as an address, so that it can go to another thread.
    context: usize,
}

impl Callback {
    fn call(self, bytes: &mut [u8]) {
        let context = self.context as *mut c_void;
        let length = bytes.len() as c_int;
        (self.function)(&mut Transfer {
            device: null_mut(),
            buffer: bytes.as_mut_ptr(),
            buffer_length: length,
            valid_length: length,
            rx_context: context,
            tx_context: context,
        });
    }
}

impl Device {
    /// Leaves a `note` in the record, and runs `serve` on the USB thread, with the time at which
    /// samples begin to flow.
    fn start(
        &self,
        note: &str,
        serve: impl FnOnce(&VirtualRadio, Time, &AtomicBool) + Send + 'static,
    ) -> c_int {
        let mut usb = locked(&self.usb);
        if usb.is_some() {
            return BUSY;
        }
        if self.status() != OK {
            return USB_ERROR;
        }
        self.radio.note(note);
        let delay = PORTAPACK_START * f64::from(self.radio.spec.has(Feature::PortaPack));
        let start = self.radio.medium.now() + delay;
        *usb = Some(UsbThread::spawn(&self.radio, move |radio, running| {
            serve(radio, start, running)
        }));
        OK
    }

    pub(super) fn stop(&self) -> c_int {
        *locked(&self.usb) = None;
        // The firmware turns the amplifier off at every stop, and the driver does not know.
        self.turn_amp_off()
    }
}

fn receive(radio: &VirtualRadio, running: &AtomicBool, callback: Callback) {
    let mut bytes = vec![0; TRANSFER_BYTES];
    let queue = TransferQueue {
        samples: TRANSFER_SAMPLES,
        depth: TRANSFERS,
        delay: Span::of_samples(FIFO_SAMPLES, radio.rate()),
    };
    radio.stream(queue, running, |samples| {
        let parts: &[f32] = bytemuck::cast_slice(samples);
        for (byte, &part) in bytes.iter_mut().zip(parts) {
            *byte = to_byte(part);
        }
        callback.call(&mut bytes);
    });
}

/// One burst, from the start of a transmit stream to its stop.
struct SentBurst<'a> {
    radio: &'a VirtualRadio,
    start: Time,
    rate: Hertz,
    /// The samples from `start` to the end of the last transfer.
    elapsed: usize,
    in_flight: VecDeque<(RingSegment, Vec<Complex32>)>,
}

impl<'a> SentBurst<'a> {
    /// Starts with the `first` transfers in flight.
    fn new(radio: &'a VirtualRadio, start: Time, first: &[Vec<u8>]) -> Self {
        let mut transmission = Self {
            radio,
            start,
            rate: radio.rate(),
            elapsed: 0,
            in_flight: VecDeque::new(),
        };
        for bytes in first {
            transmission.submit(bytes, Vec::new());
        }
        transmission
    }

    /// Puts a transfer on the air behind those in flight. `samples` is a buffer to reuse.
    fn submit(&mut self, bytes: &[u8], mut samples: Vec<Complex32>) {
        let (pairs, _) = bytes.as_chunks();
        samples.clear();
        samples.extend(pairs.iter().map(to_sample));
        let is_slow = self.radio.spec.has(Feature::SlowUsb);
        let gap = (self.rate / SLOW_USB - 1.0).max(0.0) * f64::from(is_slow);
        let elapsed = self.elapsed + (gap * TRANSFER_SAMPLES as f64) as usize;
        let center = self.radio.frequency();
        let segment = RingSegment::new(self.start, elapsed, TRANSFER_SAMPLES, center, self.rate);
        self.radio.radiate(segment, &samples);
        self.elapsed = elapsed + TRANSFER_SAMPLES;
        self.in_flight.push_back((segment, samples));
    }

    /// Has the driver refill each transfer when it has gone out. Stopping cancels those in flight.
    fn run(mut self, running: &AtomicBool, callback: Callback) {
        let radio = self.radio;
        let mut bytes = vec![0; TRANSFER_BYTES];
        while let Some((segment, samples)) = self.in_flight.pop_front() {
            radio.park_until(segment.off(), running);
            let sent = RingSegment {
                center: radio.frequency(),
                ..segment.cut(radio.medium.now())
            };
            if running.load(Relaxed) && !radio.is_unplugged() {
                callback.call(&mut bytes);
                // A radio that has run dry sends zeros, and then goes on where it was.
                let passed = (radio.medium.now() - self.start).samples(self.rate);
                self.elapsed = self.elapsed.max(passed);
                radio.record(sent, sent.center, &samples);
                self.submit(&bytes, samples);
            } else {
                cancel(radio, sent, &samples);
            }
        }
    }
}

fn to_sample(&[re, im]: &[u8; 2]) -> Complex32 {
    Complex32::new((re as i8).into(), (im as i8).into()) / FULL_SCALE
}

/// Ends a transfer of `samples` early, when only the part `sent` has gone out.
fn cancel(radio: &VirtualRadio, sent: RingSegment, samples: &[Complex32]) {
    radio.silence();
    radio.record(sent, sent.center, samples);
    let unsent = &samples[sent.length..];
    if unsent.iter().any(|&sample| sample != Complex32::ZERO) {
        radio.note("signal_cancelled");
    }
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_is_streaming(device: &Device) -> c_int {
    let is_running = locked(&device.usb)
        .as_ref()
        .is_some_and(UsbThread::is_running);
    if is_running { TRUE } else { STOPPED }
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_start_rx(
    device: &Device,
    function: extern "C" fn(&mut Transfer) -> c_int,
    context: usize,
) -> c_int {
    let callback = Callback { function, context };
    device.start("start_rx", move |radio, start, running| {
        radio.park_until(start, running);
        receive(radio, running, callback);
    })
}

/// All transfers are filled before this returns, when the driver has no samples for them yet. So
/// every burst starts with four transfers of zeros.
#[unsafe(no_mangle)]
extern "C" fn hackrf_start_tx(
    device: &Device,
    function: extern "C" fn(&mut Transfer) -> c_int,
    context: usize,
) -> c_int {
    let callback = Callback { function, context };
    let mut first = vec![vec![0; TRANSFER_BYTES]; TRANSFERS];
    first.iter_mut().for_each(|bytes| callback.call(bytes));
    let start = device.radio.medium.now();
    let status = device.start("start_tx", move |radio, start, running| {
        SentBurst::new(radio, start, &first).run(running, callback);
    });
    if device.radio.fault() == Some(InjectedFault::SlowStart) {
        device.radio.medium.sleep_until(start + SLOW_START);
    }
    status
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_stop_rx(device: &Device) -> c_int {
    device.stop()
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_stop_tx(device: &Device) -> c_int {
    device.stop()
}
