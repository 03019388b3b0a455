//! What commands show: results, progress, and the stop request.

use std::{
    fmt::Display,
    io::{self, Write},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};

use crate::{Result, error::failed};

/// Prints a command's result on standard output, as one JSON object or as text.
pub(super) fn print(result: &(impl Serialize + Display), json: bool) -> Result<()> {
    print_to(io::stdout(), result, json)
}

/// As [`print()`], for when standard output is taken by events.
pub(super) fn print_to(
    mut out: impl Write,
    result: &(impl Serialize + Display),
    json: bool,
) -> Result<()> {
    let text = match json {
        true => serde_json::to_string(result)
            .map_err(|error| failed!("cannot write the summary: {error}"))?,
        false => result.to_string(),
    };
    match writeln!(out, "{}", text.trim_end()) {
        // A reader such as `head` has seen all that it wants.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(failed!("cannot write the summary: {error}"))
        }
        _ => Ok(()),
    }
}

/// A bar that counts `unit`s on standard error, shown only on a terminal.
pub(super) fn progress(total: Option<u64>, unit: &'static str) -> ProgressBar {
    let bar = ProgressBar::no_length()
        .with_style(style("{spinner} {human_pos} {prefix}, {elapsed} {msg}"))
        .with_prefix(unit)
        .with_finish(indicatif::ProgressFinish::AndClear);
    set_total(&bar, total);
    bar
}

/// Moves `bar` to `done` of `total`.
pub(super) fn advance(bar: &ProgressBar, done: u64, total: Option<u64>) {
    set_total(bar, total.filter(|_| bar.length() != total));
    bar.set_position(done);
}

fn set_total(bar: &ProgressBar, total: Option<u64>) {
    if let Some(total) = total {
        bar.set_style(style(
            "{bar:40} {human_pos}/{human_len} {prefix}, {eta} left {msg}",
        ));
        bar.set_length(total);
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

/// A flag that Ctrl-C or SIGTERM raises. A second signal ends the process at once.
pub(super) fn stop_on_signal() -> Result<Arc<AtomicBool>> {
    let listen = || -> io::Result<Arc<AtomicBool>> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_io()
            .build()?;
        let (mut interrupt, mut terminate) = {
            let _context = runtime.enter();
            (
                signal(SignalKind::interrupt())?,
                signal(SignalKind::terminate())?,
            )
        };
        let stop = Arc::new(AtomicBool::new(false));
        let raised = stop.clone();
        std::thread::Builder::new()
            .name("signals".into())
            .spawn(move || {
                runtime.block_on(async {
                    loop {
                        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
                        if raised.swap(true, Ordering::Relaxed) {
                            std::process::exit(130);
                        }
                    }
                })
            })?;
        Ok(stop)
    };
    listen().map_err(|error| failed!("cannot listen for Ctrl-C: {error}"))
}
