//! libusb 1.0, as far as UHD calls it. The virtual B200s are all that is on the bus.

use std::{
    collections::BTreeMap,
    ffi::{c_int, c_uint, c_void},
    mem::MaybeUninit,
    ptr::NonNull,
    slice,
    sync::{Condvar, Mutex},
};

use idlehop_units::Span;

use crate::{
    InjectedFault, RadioSpec, SharedMedium, VirtualModel,
    b200::B200,
    radio::{VirtualRadio, locked},
};

// The values of `libusb_error`.
const OK: c_int = 0;
const ACCESS: c_int = -3;
const NO_DEVICE: c_int = -4;
const NOT_FOUND: c_int = -5;
const BUSY: c_int = -6;
const TIMEOUT: c_int = -7;
/// The longest wait for events, which bounds how late a fault is noticed.
const LONGEST_WAIT: Span = Span::from_millis(20);

/// The USB identity of a B200.
const ETTUS_VENDOR_ID: u16 = 0x2500;
const B200_PRODUCT_ID: u16 = 0x0020;
/// The indices of its string descriptors.
const MANUFACTURER_STRING: u8 = 1;
const PRODUCT_STRING: u8 = 2;
const SERIAL_STRING: u8 = 3;

/// Stands for both of libusb's opaque pointers: to a device, and to a handle of one.
type Device = &'static RadioSpec;
/// Devices, and then nulls. The length only has to exceed the number of B200s.
type List = Box<[Option<Device>; 64]>;

/// The B200s that this process has claimed, by serial.
static CLAIMED: Mutex<BTreeMap<&str, B200>> = Mutex::new(BTreeMap::new());
/// Wakes the thread that handles events when a B200 has new work.
static EVENTS: Condvar = Condvar::new();

/// `libusb_transfer`.
#[repr(C)]
struct RawTransfer {
    device: Device,
    flags: u8,
    endpoint: u8,
    transfer_type: u8,
    timeout: c_uint,
    status: UsbStatus,
    length: c_int,
    actual_length: c_int,
    callback: extern "C" fn(*mut RawTransfer),
    user_data: *mut c_void,
    buffer: *mut u8,
    iso_packets: c_int,
}

/// How a transfer ended.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) enum UsbStatus {
    Completed = 0,
    Cancelled = 3,
    NoDevice = 5,
}

/// A submitted transfer. Its owner leaves it alone until it is finished.
#[derive(PartialEq)]
#[repr(transparent)]
pub(crate) struct Transfer(NonNull<RawTransfer>);

// SAFETY: FFI; libusb finishes a transfer on whichever thread handles events.
unsafe impl Send for Transfer {}

impl Transfer {
    fn raw(&mut self) -> &mut RawTransfer {
        // SAFETY: FFI; UHD fills a transfer in before it submits it, and freeing one withdraws it.
        unsafe { self.0.as_mut() }
    }

    pub(crate) fn endpoint(&mut self) -> u8 {
        self.raw().endpoint
    }

    pub(crate) fn buffer(&mut self) -> &mut [u8] {
        let raw = self.raw();
        // SAFETY: FFI; the buffer holds `length` bytes.
        unsafe { slice::from_raw_parts_mut(raw.buffer, raw.length as usize) }
    }

    /// Hands it back, with `length` bytes moved.
    pub(crate) fn finish(mut self, status: UsbStatus, length: usize) {
        let raw = self.raw();
        raw.status = status;
        raw.actual_length = length as c_int;
        (raw.callback)(raw);
    }
}

/// `libusb_device_descriptor`.
#[repr(C)]
struct Descriptor {
    general: [u8; 8],
    vendor: u16,
    product: u16,
    release: u16,
    string_indices: [u8; 3],
    configurations: u8,
}

accepted!(
    libusb_init,
    libusb_exit,
    libusb_set_option,
    libusb_unref_device,
    libusb_release_interface,
    libusb_clear_halt,
    libusb_reset_device
);

#[unsafe(no_mangle)]
extern "C" fn libusb_get_device_list(_: *mut c_void, out: &mut MaybeUninit<List>) -> isize {
    let present = SharedMedium::current().present(VirtualModel::B200);
    out.write(Box::new(std::array::from_fn(|index| {
        present.get(index).copied()
    })));
    present.len() as isize
}

#[unsafe(no_mangle)]
extern "C" fn libusb_free_device_list(_: List, _: c_int) {}

#[unsafe(no_mangle)]
extern "C" fn libusb_get_device_descriptor(_: Device, out: &mut Descriptor) -> c_int {
    *out = Descriptor {
        general: [0; 8],
        vendor: ETTUS_VENDOR_ID,
        product: B200_PRODUCT_ID,
        release: 0,
        string_indices: [MANUFACTURER_STRING, PRODUCT_STRING, SERIAL_STRING],
        configurations: 1,
    };
    OK
}

#[unsafe(no_mangle)]
extern "C" fn libusb_get_string_descriptor_ascii(
    device: Device,
    index: u8,
    out: &mut [u8; 64],
) -> c_int {
    let text = match index {
        // UHD takes this maker's name to mean that the firmware is loaded.
        MANUFACTURER_STRING => "Ettus Research LLC",
        PRODUCT_STRING => "USRP B200",
        _ => &device.serial,
    };
    out[..text.len()].copy_from_slice(text.as_bytes());
    text.len() as c_int
}

#[unsafe(no_mangle)]
extern "C" fn libusb_open(device: Device, out: &mut Option<Device>) -> c_int {
    *out = Some(device);
    match SharedMedium::current().fault(&device.serial) {
        Some(InjectedFault::Forbidden) => ACCESS,
        Some(InjectedFault::Unplugged) => NO_DEVICE,
        _ => OK,
    }
}

#[unsafe(no_mangle)]
extern "C" fn libusb_claim_interface(device: Device, _: c_int) -> c_int {
    let mut claimed = locked(&CLAIMED);
    if !claimed.contains_key(device.serial.as_str()) {
        let Ok(radio) = VirtualRadio::open(device) else {
            return BUSY;
        };
        claimed.insert(&device.serial, B200::new(radio));
    }
    OK
}

#[unsafe(no_mangle)]
extern "C" fn libusb_close(device: Device) {
    locked(&CLAIMED).remove(device.serial.as_str());
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_control_transfer(
    device: Device,
    _direction: u8,
    request: u8,
    _value: u16,
    index: u16,
    data: Option<NonNull<u8>>,
    length: u16,
) -> c_int {
    let data = data.map_or(&mut [][..], |data| {
        // SAFETY: FFI; the caller's buffer holds `length` bytes.
        unsafe { slice::from_raw_parts_mut(data.as_ptr(), length.into()) }
    });
    with_b200(device, |b200| {
        b200.answer_request(request, index, data);
        length.into()
    })
}

/// UHD reads this way only to empty an endpoint, and a fresh B200 has nothing in any.
#[unsafe(no_mangle)]
extern "C" fn libusb_bulk_transfer() -> c_int {
    TIMEOUT
}

#[unsafe(no_mangle)]
extern "C" fn libusb_alloc_transfer(_: c_int) -> *mut c_void {
    // SAFETY: FFI; `libusb_free_transfer` frees it.
    unsafe { libc::calloc(1, size_of::<RawTransfer>()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn libusb_free_transfer(transfer: Transfer) {
    withdraw(&transfer);
    // SAFETY: FFI; it came from `libusb_alloc_transfer`, and no B200 holds it now.
    unsafe { libc::free(transfer.0.as_ptr().cast()) }
}

#[unsafe(no_mangle)]
extern "C" fn libusb_submit_transfer(mut transfer: Transfer) -> c_int {
    with_b200(transfer.raw().device, |b200| {
        if b200.submit(transfer) {
            EVENTS.notify_all();
        }
        OK
    })
}

#[unsafe(no_mangle)]
extern "C" fn libusb_cancel_transfer(transfer: Transfer) -> c_int {
    if !withdraw(&transfer) {
        return NOT_FOUND;
    }
    transfer.finish(UsbStatus::Cancelled, 0);
    OK
}

/// UHD calls this in a loop, on a thread of its own. So the B200s are simulated on that thread.
#[unsafe(no_mangle)]
extern "C" fn libusb_handle_events_timeout() -> c_int {
    let mut claimed = locked(&CLAIMED);
    let next = claimed.values_mut().filter_map(B200::advance).min();
    let wait = next.map_or(LONGEST_WAIT, |next| next - SharedMedium::current().now());
    drop(EVENTS.wait_timeout(claimed, wait.min(LONGEST_WAIT).duration()));
    OK
}

fn with_b200(device: Device, call: impl FnOnce(&mut B200) -> c_int) -> c_int {
    let mut claimed = locked(&CLAIMED);
    let b200 = claimed.get_mut(device.serial.as_str());
    b200.filter(|b200| b200.is_plugged_in())
        .map_or(NO_DEVICE, call)
}

/// Takes `transfer` off its B200, and tells whether it was on one.
fn withdraw(transfer: &Transfer) -> bool {
    locked(&CLAIMED)
        .values_mut()
        .any(|b200| b200.withdraw(transfer))
}
