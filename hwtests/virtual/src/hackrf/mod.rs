//! libhackrf 2022.09.1, as far as SoapyHackRF calls it. This file finds, opens and names a radio.

mod settings;
mod stream;

use std::{
    ffi::{CStr, c_char, c_int, c_void},
    ptr::null_mut,
    sync::{Arc, Mutex},
};

use self::settings::Gains;
use crate::{
    RadioSpec, SharedMedium, VirtualModel,
    convert::put_text,
    radio::{Refusal, VirtualRadio},
    usb_thread::UsbThread,
};

/// The value of a HackRF One in `hackrf_board_id`.
const HACKRF_ONE: u8 = 2;
/// The driver reads a status register of the clock generator. This value means the internal clock.
const INTERNAL_CLOCK: u16 = 0x51;

// The values of `hackrf_error`.
const TRUE: c_int = 1;
const OK: c_int = 0;
const INVALID: c_int = -2;
const NOT_FOUND: c_int = -5;
const BUSY: c_int = -6;
const USB_ERROR: c_int = -1000;
const STOPPED: c_int = -1003;

/// `hackrf_device_list_t`.
#[repr(C)]
struct List {
    serial_numbers: *mut c_void,
    board_ids: *mut c_void,
    device_index: *mut c_void,
    count: c_int,
    usb_devices: *mut c_void,
    usb_count: c_int,
}

struct Device {
    radio: Arc<VirtualRadio>,
    gains: Mutex<Gains>,
    usb: Mutex<Option<UsbThread>>,
}

impl Device {
    fn status(&self) -> c_int {
        if self.radio.is_unplugged() {
            USB_ERROR
        } else {
            OK
        }
    }
}

fn open(spec: Option<&'static RadioSpec>, out: &mut *mut Device) -> c_int {
    match spec.map(VirtualRadio::open) {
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

accepted!(hackrf_init, hackrf_exit);

#[unsafe(no_mangle)]
extern "C" fn hackrf_device_list() -> Box<List> {
    let count = SharedMedium::current().present(VirtualModel::HackRf).len() as c_int;
    Box::new(List {
        serial_numbers: null_mut(),
        board_ids: null_mut(),
        device_index: null_mut(),
        count,
        usb_devices: null_mut(),
        usb_count: count,
    })
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_device_list_free(_: Box<List>) {}

#[unsafe(no_mangle)]
extern "C" fn hackrf_device_list_open(_: &List, index: c_int, out: &mut *mut Device) -> c_int {
    let present = SharedMedium::current().present(VirtualModel::HackRf);
    open(present.get(index as usize).copied(), out)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn hackrf_open_by_serial(serial: *const c_char, out: &mut *mut Device) -> c_int {
    // SAFETY: FFI; the caller passes a C string.
    let serial = unsafe { CStr::from_ptr(serial) }.to_string_lossy();
    let mut present = SharedMedium::current()
        .present(VirtualModel::HackRf)
        .into_iter();
    open(present.find(|spec| spec.serial.ends_with(&*serial)), out)
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_close(device: Box<Device>) -> c_int {
    device.stop()
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_board_id_read(device: &Device, id: &mut u8) -> c_int {
    *id = HACKRF_ONE;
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
        u128::from_str_radix(&device.radio.spec.serial, 16).expect("a serial of 32 hex digits");
    // Two words of part number, then four of serial.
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
    *value = INTERNAL_CLOCK;
    device.status()
}
