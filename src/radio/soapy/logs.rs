//! The drivers' log. Some report a failure there and nowhere else.

use std::sync::{
    Once,
    atomic::{AtomicU64, Ordering},
};

use log::{Level, LevelFilter, Log, Metadata, Record};

static ERRORS: AtomicU64 = AtomicU64::new(0);

struct DriverLog;

impl Log for DriverLog {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with("soapysdr")
    }

    fn log(&self, record: &Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        if record.level() == Level::Error {
            ERRORS.fetch_add(1, Ordering::Relaxed);
        }
        match record.level() {
            Level::Error | Level::Warn => tracing::warn!("driver: {}", record.args()),
            _ => tracing::debug!("driver: {}", record.args()),
        }
    }

    fn flush(&self) {}
}

/// Routes the drivers' log into ours, unless the program has a `log` logger of its own.
pub(super) fn capture() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        if log::set_logger(&DriverLog).is_ok() {
            log::set_max_level(LevelFilter::Debug);
        }
        soapysdr::configure_logging();
    });
}

/// Whether `call` succeeds without the driver logging an error.
pub(super) fn succeeds(call: impl FnOnce() -> Result<(), soapysdr::Error>) -> bool {
    let before = ERRORS.load(Ordering::Relaxed);
    let result = call().inspect_err(|error| tracing::debug!("driver: {error}"));
    result.is_ok() && ERRORS.load(Ordering::Relaxed) == before
}
