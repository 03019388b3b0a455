//! libairspy 1.0.10 with an Airspy R2, as far as SoapyAirspy calls it.

use std::{
    ffi::{c_char, c_int, c_void},
    slice,
    sync::{Arc, Mutex},
};

use idlehop_units::{Decibels, Hertz, Span};
use num_complex::Complex32;

use crate::{
    Kind, Room, Unit,
    radio::{Radio, UsbThread, locked},
};

const RATES: [u32; 2] = [10_000_000, 2_500_000];
const BUFFER: usize = 65_536;
const TRANSFERS: usize = 16;
const TUNE_CALL: Span = Span::from_millis(2);
const NOT_FOUND: c_int = -5;
const USB_ERROR: c_int = -1000;

#[repr(C)]
struct Transfer {
    device: *const c_void,
    context: usize,
    samples: *const Complex32,
    count: c_int,
    dropped: u64,
    sample_type: c_int,
}

struct Device {
    radio: Arc<Radio>,
    /// The LNA's, the mixer's and the VGA's.
    gains: Mutex<[u8; 3]>,
    usb: Mutex<Option<UsbThread>>,
}

impl Device {
    fn set_gain(&self, stage: usize, value: u8) -> c_int {
        let mut gains = locked(&self.gains);
        gains[stage] = value;
        locked(&self.radio.controls).gain = Decibels(gains.map(f64::from).iter().sum());
        0
    }
}

fn serial(unit: &Unit) -> u64 {
    u64::from_str_radix(&unit.serial, 16).expect("a serial of hex digits")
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
unsafe extern "C" fn airspy_list_devices(out: *mut u64, room: c_int) -> c_int {
    // SAFETY: FFI; the caller's buffer holds `room` serials.
    let out = unsafe { slice::from_raw_parts_mut(out, room as usize) };
    let present = Room::current().present(Kind::Airspy);
    for (out, unit) in out.iter_mut().zip(&present) {
        *out = serial(unit);
    }
    present.len() as c_int
}

#[unsafe(no_mangle)]
extern "C" fn airspy_open_sn(out: &mut *mut Device, wanted: u64) -> c_int {
    let mut present = Room::current().present(Kind::Airspy).into_iter();
    let unit = present.find(|unit| serial(unit) == wanted);
    let Some(Ok(radio)) = unit.map(Radio::open) else {
        return NOT_FOUND;
    };
    *out = Box::into_raw(Box::new(Device {
        radio: radio.into(),
        gains: Mutex::default(),
        usb: Mutex::default(),
    }));
    0
}

#[unsafe(no_mangle)]
extern "C" fn airspy_close(_: Box<Device>) -> c_int {
    0
}

/// With no room in `out`, it gives their number.
#[unsafe(no_mangle)]
unsafe extern "C" fn airspy_get_samplerates(_: &Device, out: *mut u32, room: u32) -> c_int {
    let answer = match room {
        0 => &[RATES.len() as u32][..],
        _ => &RATES,
    };
    // SAFETY: FFI; the caller asks for the number first, and then makes room for them all.
    unsafe { out.copy_from(answer.as_ptr(), answer.len()) };
    0
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_samplerate(device: &Device, rate: u32) -> c_int {
    locked(&device.radio.controls).rate = Hertz(rate.into());
    0
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_freq(device: &Device, frequency: u32) -> c_int {
    if !device.radio.try_tuning(TUNE_CALL) {
        return USB_ERROR;
    }
    device.radio.receive_at(Hertz(frequency.into()), TUNE_CALL);
    0
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_lna_gain(device: &Device, value: u8) -> c_int {
    device.set_gain(0, value)
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_mixer_gain(device: &Device, value: u8) -> c_int {
    device.set_gain(1, value)
}

#[unsafe(no_mangle)]
extern "C" fn airspy_set_vga_gain(device: &Device, value: u8) -> c_int {
    device.set_gain(2, value)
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
    let deliver = move |samples: &[Complex32]| {
        callback(&Transfer {
            device: std::ptr::null(),
            context,
            samples: samples.as_ptr(),
            count: samples.len() as c_int,
            dropped: 0,
            sample_type: 0,
        });
    };
    *locked(&device.usb) = Some(UsbThread::spawn(&device.radio, move |radio, running| {
        radio.stream((BUFFER, TRANSFERS, Span::ZERO), running, deliver)
    }));
    0
}

#[unsafe(no_mangle)]
extern "C" fn airspy_stop_rx(device: &Device) -> c_int {
    *locked(&device.usb) = None;
    0
}

#[unsafe(no_mangle)]
extern "C" fn airspy_is_streaming(device: &Device) -> c_int {
    let usb = locked(&device.usb);
    usb.as_ref().is_some_and(UsbThread::is_running).into()
}
