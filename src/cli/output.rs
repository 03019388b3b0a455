//! What commands show: results and progress.

use std::{
    fmt::Display,
    io::{self, Write},
};

use idlehop_core::{Result, error::failed, files::Pipe};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

pub(super) fn stdout() -> impl Write {
    Pipe::new(io::stdout(), "standard output")
}

/// Standard output for one of several threads. What it writes at once is not mixed with theirs.
pub(super) struct SharedStdout;

impl Write for SharedStdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let _turn = io::stdout().lock();
        stdout().write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn stderr() -> impl Write {
    Pipe::new(io::stderr(), "standard error")
}

/// Prints a command's result on standard output, as one JSON object or as text.
pub(super) fn print(result: &(impl Serialize + Display), json: bool) -> Result<()> {
    print_to(stdout(), result, json)
}

/// As [`print()`], but on standard error if standard output is taken by a log.
pub(super) fn print_beside(
    is_stdout_taken: bool,
    result: &(impl Serialize + Display),
    json: bool,
) -> Result<()> {
    if is_stdout_taken {
        print_to(stderr(), result, json)
    } else {
        print(result, json)
    }
}

/// `text` without the control codes that a file's name or content may have brought, which would steer a
/// terminal.
pub(super) fn printable(text: &str) -> String {
    let shown = |letter: char| match letter.is_control() && !"\n\t".contains(letter) {
        true => letter.escape_default().to_string(),
        false => letter.into(),
    };
    text.chars().map(shown).collect()
}

fn print_to(mut out: impl Write, result: &(impl Serialize + Display), json: bool) -> Result<()> {
    let text = if json {
        serde_json::to_string(result)
            .map_err(|error| failed!("cannot write the summary: {error}"))?
    } else {
        printable(&result.to_string())
    };
    match out.write_all(format!("{}\n", text.trim_end()).as_bytes()) {
        // A broken pipe is no fault: a reader such as `head` has seen all that it wants.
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
    if let Some(total) = total {
        set_total(&bar, total);
    }
    bar
}

/// Moves `bar` to `done` of `total`.
pub(super) fn advance(bar: &ProgressBar, done: u64, total: Option<u64>) {
    if let Some(total) = total
        && bar.length() != Some(total)
    {
        set_total(bar, total);
    }
    bar.set_position(done);
}

/// Turns the spinner into a bar that ends at `total`.
fn set_total(bar: &ProgressBar, total: u64) {
    bar.set_style(style(
        "{bar:40} {human_pos}/{human_len} {prefix}, {eta} left {msg}",
    ));
    bar.set_length(total);
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}
