//! libusb 1.0, as far as UHD calls it. The room's B200s are all that is on the bus.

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
    Fault, Kind, Room, Unit,
    b200::Board,
    radio::{Radio, locked},
};

const OK: c_int = 0;
const ACCESS: c_int = -3;
const NO_DEVICE: c_int = -4;
const NOT_FOUND: c_int = -5;
const BUSY: c_int = -6;
const TIMEOUT: c_int = -7;
/// The longest wait for events, which bounds how late a fault is noticed.
const LONGEST_WAIT: Span = Span::from_millis(20);

/// A device, and a handle to it, are both its unit's address.
type Device = &'static Unit;
/// Devices, and then nulls.
type List = Box<[Option<Device>; 64]>;

/// The boards that this process has claimed, by serial.
static BOARDS: Mutex<BTreeMap<&str, Board>> = Mutex::new(BTreeMap::new());
static EVENTS: Condvar = Condvar::new();

#[repr(C)]
struct RawTransfer {
    device: Device,
    flags: u8,
    endpoint: u8,
    kind: u8,
    timeout: c_uint,
    status: Status,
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
pub(crate) enum Status {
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
        // SAFETY: FFI; UHD fills a transfer in before it submits it, and freeing one takes it off its board.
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
    pub(crate) fn finish(mut self, status: Status, length: usize) {
        let raw = self.raw();
        raw.status = status;
        raw.actual_length = length as c_int;
        (raw.callback)(raw);
    }
}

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
    let present = Room::current().present(Kind::B200);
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
        vendor: 0x2500,
        product: 0x0020,
        release: 0,
        string_indices: [1, 2, 3],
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
        1 => "Ettus Research LLC",
        2 => "USRP B200",
        _ => &device.serial,
    };
    out[..text.len()].copy_from_slice(text.as_bytes());
    text.len() as c_int
}

#[unsafe(no_mangle)]
extern "C" fn libusb_open(device: Device, out: &mut Option<Device>) -> c_int {
    *out = Some(device);
    match Room::current().fault(&device.serial) {
        Some(Fault::Forbidden) => ACCESS,
        Some(Fault::Unplugged) => NO_DEVICE,
        _ => OK,
    }
}

#[unsafe(no_mangle)]
extern "C" fn libusb_claim_interface(device: Device, _: c_int) -> c_int {
    let mut boards = locked(&BOARDS);
    if !boards.contains_key(device.serial.as_str()) {
        let Ok(radio) = Radio::open(device) else {
            return BUSY;
        };
        boards.insert(&device.serial, Board::new(radio));
    }
    OK
}

#[unsafe(no_mangle)]
extern "C" fn libusb_close(device: Device) {
    locked(&BOARDS).remove(device.serial.as_str());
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
    with_board(device, |board| {
        board.answer_request(request, index, data);
        length.into()
    })
}

/// UHD reads this way only to empty an endpoint, and a fresh board has nothing in any.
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
    // SAFETY: FFI; it came from `libusb_alloc_transfer`, and no board holds it now.
    unsafe { libc::free(transfer.0.as_ptr().cast()) }
}

#[unsafe(no_mangle)]
extern "C" fn libusb_submit_transfer(mut transfer: Transfer) -> c_int {
    with_board(transfer.raw().device, |board| {
        if board.submit(transfer) {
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
    transfer.finish(Status::Cancelled, 0);
    OK
}

/// UHD calls this in a loop, on a thread of its own. So that thread plays the boards.
#[unsafe(no_mangle)]
extern "C" fn libusb_handle_events_timeout() -> c_int {
    let mut boards = locked(&BOARDS);
    let next = boards.values_mut().filter_map(Board::advance).min();
    let wait = next.map_or(LONGEST_WAIT, |next| next - Room::current().now());
    drop(EVENTS.wait_timeout(boards, wait.min(LONGEST_WAIT).duration()));
    OK
}

fn with_board(device: Device, call: impl FnOnce(&mut Board) -> c_int) -> c_int {
    let mut boards = locked(&BOARDS);
    let board = boards.get_mut(device.serial.as_str());
    board
        .filter(|board| board.is_plugged_in())
        .map_or(NO_DEVICE, call)
}

/// Takes `transfer` off its board, and tells whether it was on one.
fn withdraw(transfer: &Transfer) -> bool {
    locked(&BOARDS)
        .values_mut()
        .any(|board| board.withdraw(transfer))
}
