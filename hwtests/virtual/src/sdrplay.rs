//! The radio behind `sdrplay.cpp`, a mock of SoapySDRPlay3. The real module needs a library that
//! Debian cannot ship.

use std::{slice, sync::Mutex};

use idlehop_units::{Decibels, Hertz, Span, Time};
use num_complex::Complex32;

use crate::{
    SharedMedium, VirtualModel,
    radio::{VirtualRadio, locked},
};

/// How long a tuning call blocks. The oscillator is assumed to take as long again to settle.
const TUNE_CALL: Span = Span::from_millis(2);
/// How long the driver is assumed to hold samples that are not read.
const BUFFERED: Span = Span::from_millis(200);

struct Device {
    radio: VirtualRadio,
    /// Where the next read starts.
    position: Mutex<Time>,
}

#[unsafe(no_mangle)]
extern "C" fn sdrplay_is_present() -> bool {
    !SharedMedium::current()
        .present(VirtualModel::SdrPlay)
        .is_empty()
}

#[unsafe(no_mangle)]
extern "C" fn sdrplay_open() -> Option<Box<Device>> {
    Some(Box::new(Device {
        radio: VirtualRadio::open(
            SharedMedium::current()
                .present(VirtualModel::SdrPlay)
                .first()?,
        )
        .ok()?,
        position: Mutex::default(),
    }))
}

#[unsafe(no_mangle)]
extern "C" fn sdrplay_close(_: Box<Device>) {}

#[unsafe(no_mangle)]
extern "C" fn sdrplay_set(device: &Device, rate: f64, filter: f64, gain: f64) {
    let controls = &mut *locked(&device.radio.controls);
    controls.rate = Hertz(rate);
    controls.filter = Some(Hertz(filter));
    controls.gain = Decibels(gain);
}

#[unsafe(no_mangle)]
extern "C" fn sdrplay_tune(device: &Device, frequency: f64) -> bool {
    let moved = device.radio.try_tuning(TUNE_CALL);
    if moved {
        device.radio.receive_at(Hertz(frequency), TUNE_CALL);
    }
    moved
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sdrplay_read(device: &Device, out: *mut Complex32, count: usize) {
    // SAFETY: FFI; the caller's buffer holds `count` samples.
    let out = unsafe { slice::from_raw_parts_mut(out, count) };
    let mut position = locked(&device.position);
    device.radio.read(&mut position, BUFFERED, out);
}
