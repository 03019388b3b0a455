//! libhackrf 2022.09.1, as far as SoapyHackRF calls it.

use std::{
    collections::VecDeque,
    ffi::{CStr, c_char, c_int, c_void},
    ptr::null_mut,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
};

use idlehop_units::{Decibels, Hertz, Span, Time};
use num_complex::Complex32;

use crate::{
    Fault, Kind, Room, Unit,
    ether::Piece,
    radio::{Radio, Refusal, UsbThread, locked, put_text, to_byte},
};

const BUFFER: usize = 131_072;
const TRANSFERS: usize = 4;
const FIFO: usize = 16_384;
const SLOW_START: Span = Span::from_millis(3);
const FILTERS_KHZ: [u32; 16] = [
    1750, 2500, 3500, 5000, 5500, 6000, 7000, 8000, 9000, 10000, 12000, 14000, 15000, 20000, 24000,
    28000,
];

const OK: c_int = 0;
const INVALID: c_int = -2;
const NOT_FOUND: c_int = -5;
const BUSY: c_int = -6;
const USB_ERROR: c_int = -1000;
const STOPPED: c_int = -1003;

#[repr(C)]
struct Transfer {
    device: *mut c_void,
    buffer: *mut u8,
    buffer_length: c_int,
    valid_length: c_int,
    rx_context: *mut c_void,
    tx_context: *mut c_void,
}

#[repr(C)]
struct List {
    serial_numbers: *mut c_void,
    board_ids: *mut c_void,
    device_index: *mut c_void,
    count: c_int,
    usb_devices: *mut c_void,
    usb_count: c_int,
}

/// The driver's function, and its context as an address.
#[derive(Clone, Copy)]
struct Callback(extern "C" fn(&mut Transfer) -> c_int, usize);

impl Callback {
    fn call(self, bytes: &mut [u8]) {
        let (context, length) = (self.1 as *mut c_void, bytes.len() as c_int);
        let buffer = bytes.as_mut_ptr();
        self.0(&mut Transfer {
            device: null_mut(),
            buffer,
            buffer_length: length,
            valid_length: length,
            rx_context: context,
            tx_context: context,
        });
    }
}

struct Device {
    radio: Arc<Radio>,
    gains: Mutex<Gains>,
    usb: Mutex<Option<UsbThread>>,
}

#[derive(Default)]
struct Gains {
    lna: u32,
    vga: u32,
    transmit: u32,
    amp: bool,
}

impl Device {
    fn status(&self) -> c_int {
        if self.radio.is_unplugged() {
            USB_ERROR
        } else {
            OK
        }
    }

    fn set_gains(&self, valid: bool, change: impl FnOnce(&mut Gains)) -> c_int {
        if !valid {
            return INVALID;
        }
        let (mut gains, mut controls) = (locked(&self.gains), locked(&self.radio.controls));
        change(&mut gains);
        let amp = if gains.amp { 11.0 } else { 0.0 };
        controls.gain = Decibels(f64::from(gains.lna + gains.vga) + amp);
        controls.transmit_gain = Decibels(f64::from(gains.transmit) + amp);
        self.status()
    }

    fn start(&self, what: &str, usb: impl FnOnce(&Radio, &AtomicBool) + Send + 'static) -> c_int {
        let mut slot = locked(&self.usb);
        if slot.is_some() || self.status() != OK {
            return if slot.is_some() { BUSY } else { USB_ERROR };
        }
        self.radio.note(what);
        *slot = Some(UsbThread::spawn(&self.radio, usb));
        OK
    }

    fn stop(&self) -> c_int {
        *locked(&self.usb) = None;
        // The firmware turns the amplifier off at every stop, and the driver does not know.
        self.set_gains(true, |gains| gains.amp = false)
    }
}

fn open(unit: Option<&'static Unit>, out: &mut *mut Device) -> c_int {
    match unit.map(Radio::open) {
        Some(Ok(radio)) => {
            *out = Box::into_raw(Box::new(Device {
                radio: radio.into(),
                gains: Mutex::default(),
                usb: Mutex::default(),
            }));
            OK
        }
        Some(Err(Refusal::Busy | Refusal::Forbidden)) => USB_ERROR,
        None => NOT_FOUND,
    }
}

/// Sends the transfers in `queue`, refilling each when it is done. Stopping cancels those in flight.
fn transmit(
    radio: &Radio,
    running: &AtomicBool,
    callback: Callback,
    first: VecDeque<Vec<u8>>,
    start: Time,
) {
    let (mut submitted, rate) = (0, radio.rate());
    let mut submit = |bytes: &[u8], mut samples: Vec<Complex32>| {
        samples.clear();
        samples.extend(
            bytes
                .as_chunks()
                .0
                .iter()
                .map(|&[re, im]| Complex32::new((re as i8).into(), (im as i8).into()) / 127.0),
        );
        let piece = Piece::new(start, submitted * BUFFER, BUFFER, radio.frequency(), rate);
        radio.radiate(piece, &samples);
        submitted += 1;
        (piece, samples)
    };
    let mut queue: VecDeque<_> = first
        .iter()
        .map(|bytes| submit(bytes, Vec::new()))
        .collect();
    let mut bytes = vec![0; 2 * BUFFER];
    while let Some((piece, samples)) = queue.pop_front() {
        while radio.room.now() < piece.off() && running.load(Relaxed) {
            thread::park_timeout((piece.off() - radio.room.now()).duration());
        }
        let sent = Piece {
            center: radio.frequency(),
            ..piece.cut(radio.room.now())
        };
        if running.load(Relaxed) && !radio.is_unplugged() {
            callback.call(&mut bytes);
            radio.record(sent, sent.center, &samples);
            queue.push_back(submit(&bytes, samples));
            continue;
        }
        radio.silence();
        radio.record(sent, sent.center, &samples);
        if samples[sent.length..]
            .iter()
            .any(|&sample| sample != Complex32::ZERO)
        {
            radio.note("signal_cancelled");
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_init() -> c_int {
    OK
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_exit() -> c_int {
    OK
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_device_list() -> Box<List> {
    let (count, none) = (
        Room::current().present(Kind::HackRf).len() as c_int,
        null_mut(),
    );
    Box::new(List {
        serial_numbers: none,
        board_ids: none,
        device_index: none,
        count,
        usb_devices: none,
        usb_count: count,
    })
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_device_list_free(_: Box<List>) {}

#[unsafe(no_mangle)]
extern "C" fn hackrf_device_list_open(_: &List, index: c_int, out: &mut *mut Device) -> c_int {
    open(
        Room::current()
            .present(Kind::HackRf)
            .get(index as usize)
            .copied(),
        out,
    )
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hackrf_open_by_serial(serial: *const c_char, out: &mut *mut Device) -> c_int {
    // SAFETY: FFI; the caller passes a C string.
    let serial = unsafe { CStr::from_ptr(serial) }.to_string_lossy();
    open(
        Room::current()
            .present(Kind::HackRf)
            .into_iter()
            .find(|unit| unit.serial.ends_with(&*serial)),
        out,
    )
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_close(device: Box<Device>) -> c_int {
    device.stop()
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_board_id_read(device: &Device, id: &mut u8) -> c_int {
    *id = 2;
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_board_id_name(_: c_int) -> *const c_char {
    c"HackRF One".as_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_error_name(_: c_int) -> *const c_char {
    c"USB error".as_ptr()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hackrf_version_string_read(device: &Device, out: *mut c_char, _: u8) -> c_int {
    // SAFETY: FFI; the driver's buffer holds 100 bytes.
    unsafe { put_text("virtual", out) };
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_board_partid_serialno_read(device: &Device, out: &mut [u32; 6]) -> c_int {
    let serial =
        u128::from_str_radix(&device.radio.unit.serial, 16).expect("a serial of 32 hex digits");
    *out = [
        0,
        0,
        (serial >> 96) as u32,
        (serial >> 64) as u32,
        (serial >> 32) as u32,
        serial as u32,
    ];
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_si5351c_read(device: &Device, _: u16, value: &mut u16) -> c_int {
    *value = 0x51;
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_compute_baseband_filter_bw(wanted: u32) -> u32 {
    hackrf_compute_baseband_filter_bw_round_down_lt(wanted.saturating_add(1))
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_compute_baseband_filter_bw_round_down_lt(wanted: u32) -> u32 {
    FILTERS_KHZ
        .iter()
        .rfind(|&&filter| filter * 1000 < wanted)
        .unwrap_or(&FILTERS_KHZ[0])
        * 1000
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_baseband_filter_bandwidth(device: &Device, width: u32) -> c_int {
    locked(&device.radio.controls).filter = Some(Hertz(width.into()));
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_antenna_enable(device: &Device, _: u8) -> c_int {
    device.status()
}

/// It also sets the widest filter within 75% of the rate.
#[unsafe(no_mangle)]
extern "C" fn hackrf_set_sample_rate(device: &Device, rate: f64) -> c_int {
    locked(&device.radio.controls).rate = Hertz(rate);
    hackrf_set_baseband_filter_bandwidth(
        device,
        hackrf_compute_baseband_filter_bw((0.75 * rate) as u32),
    )
}

/// One synthesiser serves both directions.
#[unsafe(no_mangle)]
extern "C" fn hackrf_set_freq(device: &Device, frequency: u64) -> c_int {
    if !device.radio.try_tuning(Span::from_secs(300e-6)) {
        return USB_ERROR;
    }
    device
        .radio
        .receive_at(Hertz(frequency as f64), Span::from_secs(820e-6));
    OK
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_lna_gain(device: &Device, gain: u32) -> c_int {
    device.set_gains(gain <= 40, |gains| gains.lna = gain & !7)
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_vga_gain(device: &Device, gain: u32) -> c_int {
    device.set_gains(gain <= 62, |gains| gains.vga = gain & !1)
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_txvga_gain(device: &Device, gain: u32) -> c_int {
    device.set_gains(gain <= 47, |gains| gains.transmit = gain)
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_amp_enable(device: &Device, on: u8) -> c_int {
    device.set_gains(true, |gains| gains.amp = on != 0)
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_is_streaming(device: &Device) -> c_int {
    if locked(&device.usb)
        .as_ref()
        .is_some_and(UsbThread::is_running)
    {
        1
    } else {
        STOPPED
    }
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_start_rx(
    device: &Device,
    function: extern "C" fn(&mut Transfer) -> c_int,
    context: usize,
) -> c_int {
    device.start("start_rx", move |radio, running| {
        let mut bytes = vec![0; 2 * BUFFER];
        radio.stream(
            (BUFFER, TRANSFERS, Span::of_samples(FIFO, radio.rate())),
            running,
            |samples| {
                let parts: &[f32] = bytemuck::cast_slice(samples);
                bytes
                    .iter_mut()
                    .zip(parts)
                    .for_each(|(byte, &part)| *byte = to_byte(part));
                Callback(function, context).call(&mut bytes);
            },
        );
    })
}

/// All four transfers are filled before this returns, when the driver has nothing to put in them yet.
#[unsafe(no_mangle)]
extern "C" fn hackrf_start_tx(
    device: &Device,
    function: extern "C" fn(&mut Transfer) -> c_int,
    context: usize,
) -> c_int {
    let callback = Callback(function, context);
    let mut first = VecDeque::from(vec![vec![0; 2 * BUFFER]; TRANSFERS]);
    first.iter_mut().for_each(|bytes| callback.call(bytes));
    let start = device.radio.room.now();
    let status = device.start("start_tx", move |radio, running| {
        transmit(radio, running, callback, first, start)
    });
    if device.radio.fault() == Some(Fault::SlowStart) {
        device.radio.room.sleep_until(start + SLOW_START);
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
