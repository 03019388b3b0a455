//! The drivers' log. Some report a failure there and nowhere else.

use std::{
    cell::Cell,
    ffi::{CStr, c_char},
    sync::Mutex,
};

use soapysdr_sys::{SOAPY_SDR_ERROR, SOAPY_SDR_INFO, SOAPY_SDR_WARNING, SoapySDRLogLevel};
use tracing::{debug, warn};

use crate::radio::locked;

static LAST_COMPLAINT: Mutex<String> = Mutex::new(String::new());

thread_local! {
    /// The worst that a driver has logged on this thread. It is kept by thread so that one radio's
    /// trouble is not blamed on another.
    static WORST: Cell<Severity> = const { Cell::new(Severity::Remark) };
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Severity {
    Remark,
    Warning,
    Error,
}

/// Routes the drivers' log into ours. It does not go by way of `log`, whose one logger a host
/// program may have taken.
pub(super) fn capture() {
    // SAFETY: FFI; the handler lives as long as the program, and may be called on any thread.
    unsafe {
        soapysdr_sys::SoapySDR_registerLogHandler(Some(handle_message));
        // A higher level, from the environment, would hide a failed retune.
        soapysdr_sys::SoapySDR_setLogLevel(SOAPY_SDR_INFO);
    }
}

unsafe extern "C" fn handle_message(level: SoapySDRLogLevel, message: *const c_char) {
    // SAFETY: FFI; SoapySDR passes a C string.
    let message = unsafe { CStr::from_ptr(message) }.to_string_lossy();
    let message = message.trim();
    let severity = match level {
        ..=SOAPY_SDR_ERROR => Severity::Error,
        SOAPY_SDR_WARNING => Severity::Warning,
        _ => return debug!("driver: {message}"),
    };
    if severity > WORST.get() {
        WORST.set(severity);
    }
    if std::mem::replace(&mut *locked(&LAST_COMPLAINT), message.into()) == message {
        debug!("driver, again: {message}");
    } else {
        warn!("driver: {message}");
    }
}

/// The latest warning or error of any driver.
pub(super) fn last_complaint() -> String {
    locked(&LAST_COMPLAINT).clone()
}

/// Whether `call` succeeds, and the driver logs nothing as bad as `failure` meanwhile.
pub(super) fn succeeds(
    failure: Severity,
    call: impl FnOnce() -> Result<(), soapysdr::Error>,
) -> bool {
    // A host program may have put a handler of its own in since.
    capture();
    WORST.set(Severity::Remark);
    let result = call().inspect_err(|error| debug!("driver: {error}"));
    result.is_ok() && WORST.get() < failure
}
