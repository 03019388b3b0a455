//! libairspy 1.0.10 with an Airspy R2, as far as SoapyAirspy calls it.

use std::{
    ffi::{c_char, c_int, c_void},
    slice,
    sync::{Arc, Mutex},
};

use idlehop_units::{Decibels, Hertz, Span};
use num_complex::Complex32;

use crate::{
    RadioSpec, SharedMedium, VirtualModel,
    radio::{VirtualRadio, locked},
    usb_thread::{TransferQueue, UsbThread},
};

const RATES: [u32; 2] = [10_000_000, 2_500_000];
const QUEUE: TransferQueue = TransferQueue {
    samples: 65_536,
    depth: 16,
    delay: Span::ZERO,
};
/// How long a tuning call blocks. The oscillator is assumed to take as long again to settle.
const TUNE_CALL: Span = Span::from_millis(2);

// The values of `airspy_error`.
const OK: c_int = 0;
const NOT_FOUND: c_int = -5;
const USB_ERROR: c_int = -1000;

/// `airspy_transfer`.
#[repr(C)]
struct Transfer {
    device: *const c_void,
    context: usize,
    samples: *const Complex32,
    count: c_int,
    dropped: u64,
    sample_type: c_int,
}

impl Transfer {
    fn of(samples: &[Complex32], context: usize) -> Self {
        Self {
            device: std::ptr::null(),
            context,
            samples: samples.as_ptr(),
            count: samples.len() as c_int,
            dropped: 0,
            sample_type: 0,
        }
    }
}

enum Amplifier {
    Lna,
    Mixer,
    Vga,
}

struct Device {
    radio: Arc<VirtualRadio>,
    /// The gain of each [`Amplifier`], in steps that are taken to be 1 dB.
    gains: Mutex<[u8; 3]>,
    usb: Mutex<Option<UsbThread>>,
}

impl Device {
    fn set_gain(&self, amplifier: Amplifier, value: u8) -> c_int {
        let mut gains = locked(&self.gains);
        gains[amplifier as usize] = value;
        locked(&self.radio.controls).gain = Decibels(gains.map(f64::from).iter().sum());
        OK
    }
}

fn serial(spec: &RadioSpec) -> u64 {
    u64::from_str_radix(&spec.serial, 16).expect("a serial of hex digits")
}

#[unsafe(no_mangle)]
extern "C" fn airspy_lib_version(out: &mut [u32; 3]) {
    *out = [1, 0, 10];
}

#[unsafe(no_mangle)]
extern "C" fn airspy_error_name(_: c_int) -> *const c_char {
    c"USB error".as_ptr()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn airspy_list_devices(out: *mut u64, capacity: c_int) -> c_int {
    // SAFETY: FFI; the caller's buffer holds `capacity` serials.
    let out = unsafe { slice::from_raw_parts_mut(out, capacity as usize) };
    let present = SharedMedium::current().present(VirtualModel::Airspy);
    for (out, spec) in out.iter_mut().zip(&present) {
        *out = serial(spec);
    }
    present.len() as c_int
}

#[unsafe(no_mangle)]
extern "C" fn airspy_open_sn(out: &mut *mut Device, wanted: u64) -> c_int {
    let mut present = SharedMedium::current()
        .present(VirtualModel::Airspy)
        .into_iter();
    let spec = present.find(|spec| serial(spec) == wanted);
    let Some(Ok(radio)) = spec.map(VirtualRadio::open) else {
        return NOT_FOUND;
    };
    *out = Box::into_raw(Box::new(Device {
        radio: radio.into(),
        gains: Mutex::default(),
        usb: Mutex::default(),
    }));
    OK
}

#[unsafe(no_mangle)]
extern "C" fn airspy_close(_: Box<Device>) -> c_int {
    OK
}

/// With a `capacity` of zero, it gives the number of rates.
#[unsafe(no_mangle)]
unsafe extern "C" fn airspy_get_samplerates(_: &Device, out: *mut u32, capacity: u32) -> c_int {
    let answer = match capacity {
        0 => &[RATES.len() as u32][..],
        _ => &RATES,
    };
    // SAFETY: FFI; the caller asks for the number first, and then makes space for them all.
    unsafe { out.copy_from(answer.as_ptr(), answer.len()) };
    OK
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_samplerate(device: &Device, rate: u32) -> c_int {
    locked(&device.radio.controls).rate = Hertz(rate.into());
    OK
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_freq(device: &Device, frequency: u32) -> c_int {
    if !device.radio.try_tuning(TUNE_CALL) {
        return USB_ERROR;
    }
    device.radio.receive_at(Hertz(frequency.into()), TUNE_CALL);
    OK
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_lna_gain(device: &Device, value: u8) -> c_int {
    device.set_gain(Amplifier::Lna, value)
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_mixer_gain(device: &Device, value: u8) -> c_int {
    device.set_gain(Amplifier::Mixer, value)
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_vga_gain(device: &Device, value: u8) -> c_int {
    device.set_gain(Amplifier::Vga, value)
}

// Samples are always floats, as the agent asks for.
accepted!(
    airspy_set_sample_type,
    airspy_set_lna_agc,
    airspy_set_mixer_agc,
    airspy_set_packing,
    airspy_set_rf_bias
);

#[unsafe(no_mangle)]
extern "C" fn airspy_start_rx(
    device: &Device,
    callback: extern "C" fn(&Transfer) -> c_int,
    context: usize,
) -> c_int {
    *locked(&device.usb) = Some(UsbThread::spawn(&device.radio, move |radio, running| {
        radio.stream(QUEUE, running, |samples| {
            callback(&Transfer::of(samples, context));
        });
    }));
    OK
}

#[unsafe(no_mangle)]
extern "C" fn airspy_stop_rx(device: &Device) -> c_int {
    *locked(&device.usb) = None;
    OK
}

#[unsafe(no_mangle)]
extern "C" fn airspy_is_streaming(device: &Device) -> c_int {
    let usb = locked(&device.usb);
    usb.as_ref().is_some_and(UsbThread::is_running).into()
}
