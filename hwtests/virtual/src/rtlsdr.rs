//! librtlsdr 0.6.0 with an R820T, as far as SoapyRTLSDR and rtl_power call it.

use std::{
    ffi::{CStr, c_char, c_int, c_void},
    slice,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
};

use idlehop_units::{Decibels, Hertz, Span, Time};
use num_complex::Complex32;

use crate::{
    RadioSpec, SharedMedium, VirtualModel,
    convert::{put_text, to_byte},
    radio::{Refusal, VirtualRadio, locked},
    usb_thread::TransferQueue,
};

/// Its value in `rtlsdr_tuner`.
const R820T: c_int = 5;
const CRYSTAL: Hertz = Hertz(28.8e6);
/// The chip divides its crystal's frequency by a number with this many bits after the point.
const DIVISOR_FRACTION_BITS: i32 = 20;
/// The tuner's gain steps, in tenths of a decibel.
const GAINS: [c_int; 29] = [
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254, 280, 297, 328, 338, 364, 372,
    386, 402, 421, 434, 439, 445, 480, 496,
];
/// The step that stands for automatic gain.
const AUTOMATIC_GAIN: c_int = 297;

/// How long a tuning call blocks, and how long after it the samples show the new frequency.
const TUNE_CALL: Span = Span::from_millis(15);
const SETTLE: Span = Span::from_millis(3);
/// A stream takes this long to start, so that a driver's first reads time out.
const START_UP: Span = Span::from_millis(300);
/// The chip holds almost nothing, so samples between two synchronous reads are lost.
const BUFFERED: Span = Span::from_millis(1);
/// The assumed time from a transfer's last sample until the host has it.
const USB_DELAY_SECONDS: f64 = 200e-6;

/// The library's defaults for a stream. It also uses them for a length that is not whole packets.
const DEFAULT_TRANSFERS: u32 = 15;
const DEFAULT_TRANSFER_BYTES: u32 = 262_144;
const USB_PACKET_BYTES: u32 = 512;

// The library's own return values.
const OK: c_int = 0;
const CANNOT_OPEN: c_int = -1;
const NO_SUCH_INDEX: c_int = -2;
const UNCHANGED: c_int = -2;
const NO_SUCH_SERIAL: c_int = -3;
// Those that it passes on from libusb.
const USB_ACCESS: c_int = -3;
const USB_NO_DEVICE: c_int = -4;
const USB_BUSY: c_int = -6;
const USB_PIPE: c_int = -9;

struct Device {
    radio: VirtualRadio,
    running: AtomicBool,
    /// Where the next synchronous read starts.
    position: Mutex<Time>,
}

impl Device {
    fn status(&self) -> c_int {
        if self.radio.is_unplugged() {
            USB_NO_DEVICE
        } else {
            OK
        }
    }
}

fn spec(index: u32) -> Option<&'static RadioSpec> {
    SharedMedium::current()
        .present(VirtualModel::RtlSdr)
        .get(index as usize)
        .copied()
}

/// Converts to offset binary, in which the chip gives its samples.
fn to_unsigned(samples: &[Complex32], bytes: &mut [u8]) {
    let parts: &[f32] = bytemuck::cast_slice(samples);
    bytes
        .iter_mut()
        .zip(parts)
        .for_each(|(byte, &part)| *byte = to_byte(part) ^ 0x80);
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_device_count() -> u32 {
    SharedMedium::current().present(VirtualModel::RtlSdr).len() as u32
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_device_name(_: u32) -> *const c_char {
    c"Generic RTL2832U OEM".as_ptr()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rtlsdr_get_device_usb_strings(
    index: u32,
    maker: *mut c_char,
    product: *mut c_char,
    serial: *mut c_char,
) -> c_int {
    let Some(spec) = spec(index) else {
        return NO_SUCH_INDEX;
    };
    for (text, out) in [
        ("Virtual", maker),
        (spec.product.as_deref().unwrap_or("RTL2838UHIDIR"), product),
        (&spec.serial, serial),
    ] {
        // SAFETY: FFI; each buffer holds 256 bytes.
        unsafe { put_text(text, out) };
    }
    OK
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rtlsdr_get_index_by_serial(serial: *const c_char) -> c_int {
    // SAFETY: FFI; the caller passes a C string.
    let serial = unsafe { CStr::from_ptr(serial) }.to_string_lossy();
    SharedMedium::current()
        .present(VirtualModel::RtlSdr)
        .iter()
        .position(|spec| spec.serial == serial)
        .map_or(NO_SUCH_SERIAL, |index| index as c_int)
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_open(out: &mut *mut Device, index: u32) -> c_int {
    match spec(index).map(VirtualRadio::open) {
        Some(Ok(radio)) => {
            *out = Box::into_raw(Box::new(Device {
                radio,
                running: AtomicBool::new(true),
                position: Mutex::default(),
            }));
            OK
        }
        Some(Err(Refusal::Busy)) => USB_BUSY,
        Some(Err(Refusal::Forbidden)) => USB_ACCESS,
        None => CANNOT_OPEN,
    }
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_close(_: Box<Device>) -> c_int {
    OK
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_tuner_type(_: &Device) -> c_int {
    R820T
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_set_center_freq(device: &Device, frequency: u32) -> c_int {
    if !device.radio.try_tuning(TUNE_CALL) {
        return USB_PIPE;
    }
    device.radio.receive_at(Hertz(frequency.into()), SETTLE);
    OK
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_center_freq(device: &Device) -> u32 {
    device.radio.frequency().0 as u32
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_set_freq_correction(device: &Device, ppm: c_int) -> c_int {
    let before = std::mem::replace(
        &mut locked(&device.radio.controls).correction_ppm,
        ppm.into(),
    );
    if before == f64::from(ppm) {
        UNCHANGED
    } else {
        device.status()
    }
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_freq_correction(device: &Device) -> c_int {
    locked(&device.radio.controls).correction_ppm as c_int
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_set_sample_rate(device: &Device, rate: u32) -> c_int {
    if !matches!(rate, 225_001..=300_000 | 900_001..=3_200_000) {
        return -libc::EINVAL;
    }
    let scale = 2f64.powi(DIVISOR_FRACTION_BITS);
    let divisor = (CRYSTAL.0 / f64::from(rate) * scale).floor() / scale;
    locked(&device.radio.controls).rate = CRYSTAL * divisor.recip();
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_sample_rate(device: &Device) -> u32 {
    locked(&device.radio.controls).rate.0 as u32
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_tuner_gains(_: &Device, out: Option<&mut [c_int; GAINS.len()]>) -> c_int {
    if let Some(out) = out {
        *out = GAINS;
    }
    GAINS.len() as c_int
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_set_tuner_gain(device: &Device, tenths: c_int) -> c_int {
    let step = GAINS
        .into_iter()
        .find(|&step| step >= tenths)
        .unwrap_or(GAINS[GAINS.len() - 1]);
    locked(&device.radio.controls).gain = Decibels(f64::from(step) / 10.0);
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_tuner_gain(device: &Device) -> c_int {
    (locked(&device.radio.controls).gain.0 * 10.0) as c_int
}

/// Choosing manual gain zeroes the gain.
#[unsafe(no_mangle)]
extern "C" fn rtlsdr_set_tuner_gain_mode(device: &Device, manual: c_int) -> c_int {
    rtlsdr_set_tuner_gain(device, if manual != 0 { 0 } else { AUTOMATIC_GAIN })
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_set_bias_tee(device: &Device, is_on: c_int) -> c_int {
    if is_on != 0 {
        device.radio.note("bias tee on");
    }
    device.status()
}

accepted!(
    rtlsdr_set_agc_mode,
    rtlsdr_set_direct_sampling,
    rtlsdr_set_offset_tuning,
    rtlsdr_set_testmode,
    rtlsdr_set_tuner_bandwidth
);

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_set_tuner_if_gain(device: &Device, _stage: c_int, _gain: c_int) -> c_int {
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_reset_buffer(device: &Device) -> c_int {
    device.running.store(true, Relaxed);
    device.status()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rtlsdr_read_sync(
    device: &Device,
    out: *mut u8,
    length: c_int,
    read: &mut c_int,
) -> c_int {
    let mut samples = vec![Complex32::ZERO; length as usize / 2];
    device
        .radio
        .read(&mut locked(&device.position), BUFFERED, &mut samples);
    // SAFETY: FFI; the caller's buffer holds `length` bytes.
    let bytes = unsafe { slice::from_raw_parts_mut(out, length as usize) };
    to_unsigned(&samples, bytes);
    *read = length;
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_read_async(
    device: &Device,
    callback: extern "C" fn(*mut u8, u32, *mut c_void),
    context: *mut c_void,
    transfers: u32,
    length: u32,
) -> c_int {
    let transfers = if transfers > 0 {
        transfers
    } else {
        DEFAULT_TRANSFERS
    };
    let length = if length > 0 && length.is_multiple_of(USB_PACKET_BYTES) {
        length
    } else {
        DEFAULT_TRANSFER_BYTES
    };
    let mut bytes = vec![0; length as usize];
    let queue = TransferQueue {
        samples: bytes.len() / 2,
        depth: transfers as usize,
        delay: Span::from_secs(USB_DELAY_SECONDS),
    };
    device.radio.note("start_rx");
    thread::sleep(START_UP.duration());
    device.radio.stream(queue, &device.running, |samples| {
        to_unsigned(samples, &mut bytes);
        callback(bytes.as_mut_ptr(), length, context);
    });
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_cancel_async(device: &Device) -> c_int {
    device.running.store(false, Relaxed);
    OK
}
