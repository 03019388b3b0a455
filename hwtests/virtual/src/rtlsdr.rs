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
    Kind, Room, Unit,
    radio::{Radio, Refusal, locked, put_text, to_byte},
};

const R820T: c_int = 5;
const CRYSTAL: Hertz = Hertz(28.8e6);
/// In tenths of a decibel.
const GAINS: [c_int; 29] = [
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254, 280, 297, 328, 338, 364, 372,
    386, 402, 421, 434, 439, 445, 480, 496,
];
const TUNE_CALL: Span = Span::from_millis(15);
const SETTLE: Span = Span::from_millis(3);
/// A dongle's first reads time out.
const START_UP: Span = Span::from_millis(300);

struct Device {
    radio: Radio,
    running: AtomicBool,
    /// Where the next synchronous read starts.
    position: Mutex<Time>,
}

impl Device {
    fn status(&self) -> c_int {
        if self.radio.is_unplugged() { -4 } else { 0 }
    }
}

fn unit(index: u32) -> Option<&'static Unit> {
    Room::current()
        .present(Kind::RtlSdr)
        .get(index as usize)
        .copied()
}

fn to_unsigned(samples: &[Complex32], bytes: &mut [u8]) {
    let parts: &[f32] = bytemuck::cast_slice(samples);
    bytes
        .iter_mut()
        .zip(parts)
        .for_each(|(byte, &part)| *byte = to_byte(part) ^ 0x80);
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_device_count() -> u32 {
    Room::current().present(Kind::RtlSdr).len() as u32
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
    let Some(unit) = unit(index) else { return -2 };
    for (text, out) in [
        ("Virtual", maker),
        (unit.product.as_deref().unwrap_or("RTL2838UHIDIR"), product),
        (&unit.serial, serial),
    ] {
        // SAFETY: FFI; each buffer holds 256 bytes.
        unsafe { put_text(text, out) };
    }
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rtlsdr_get_index_by_serial(serial: *const c_char) -> c_int {
    // SAFETY: FFI; the caller passes a C string.
    let serial = unsafe { CStr::from_ptr(serial) }.to_string_lossy();
    Room::current()
        .present(Kind::RtlSdr)
        .iter()
        .position(|unit| unit.serial == serial)
        .map_or(-3, |index| index as c_int)
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_open(out: &mut *mut Device, index: u32) -> c_int {
    match unit(index).map(Radio::open) {
        Some(Ok(radio)) => {
            *out = Box::into_raw(Box::new(Device {
                radio,
                running: AtomicBool::new(true),
                position: Mutex::default(),
            }));
            0
        }
        Some(Err(Refusal::Busy)) => -6,
        Some(Err(Refusal::Forbidden)) => -3,
        None => -1,
    }
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_close(_: Box<Device>) -> c_int {
    0
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_tuner_type(_: &Device) -> c_int {
    R820T
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_set_center_freq(device: &Device, frequency: u32) -> c_int {
    if !device.radio.try_tuning(TUNE_CALL) {
        return -9;
    }
    device.radio.receive_at(Hertz(frequency.into()), SETTLE);
    0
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
        -2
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
    // The chip divides its crystal by a number with 20 bits after the point.
    let divisor = (CRYSTAL.0 / f64::from(rate) * 2f64.powi(20)).floor() / 2f64.powi(20);
    locked(&device.radio.controls).rate = CRYSTAL * divisor.recip();
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_sample_rate(device: &Device) -> u32 {
    locked(&device.radio.controls).rate.0 as u32
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_get_tuner_gains(_: &Device, out: Option<&mut [c_int; GAINS.len()]>) -> c_int {
    out.into_iter().for_each(|out| *out = GAINS);
    GAINS.len() as c_int
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_set_tuner_gain(device: &Device, tenths: c_int) -> c_int {
    let step = GAINS
        .into_iter()
        .find(|&step| step >= tenths)
        .unwrap_or(496);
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
    rtlsdr_set_tuner_gain(device, if manual != 0 { 0 } else { 297 })
}

accepted!(
    rtlsdr_set_agc_mode,
    rtlsdr_set_bias_tee,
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
    // The chip holds almost nothing.
    let held = Span::from_millis(1);
    device
        .radio
        .read(&mut locked(&device.position), held, &mut samples);
    // SAFETY: FFI; the caller's buffer holds `length` bytes.
    to_unsigned(&samples, unsafe {
        slice::from_raw_parts_mut(out, length as usize)
    });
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
    let transfers = if transfers > 0 { transfers } else { 15 };
    let length = if length > 0 && length.is_multiple_of(512) {
        length
    } else {
        262_144
    };
    let mut bytes = vec![0; length as usize];
    device.radio.note("start_rx");
    thread::sleep(START_UP.duration());
    device.radio.stream(
        (bytes.len() / 2, transfers as usize, Span::from_secs(200e-6)),
        &device.running,
        |samples| {
            to_unsigned(samples, &mut bytes);
            callback(bytes.as_mut_ptr(), length, context);
        },
    );
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn rtlsdr_cancel_async(device: &Device) -> c_int {
    device.running.store(false, Relaxed);
    0
}
