//! Pipes whose other end has stalled.

use std::{
    io::{PipeReader, PipeWriter, Write, pipe, read_to_string},
    process::Stdio,
};

use crate::support::{
    Running, WorkDir,
    bursts::bursts,
    eventually,
    http::{get_json, server_address, wait_for_advice},
};

/// A pipe that takes no more, and the reader that keeps it open.
fn full_pipe() -> (PipeReader, PipeWriter) {
    let (reader, writer) = pipe().unwrap();
    rustix::io::ioctl_fionbio(&writer, true).unwrap();
    while (&writer).write(&[b'\n'; 512]).is_ok() {}
    rustix::io::ioctl_fionbio(&writer, false).unwrap();
    (reader, writer)
}

#[test]
fn a_stalled_input_is_logged_ends_the_advice_and_lets_sense_stop_in_real_time() {
    let dir = WorkDir::new();
    let line = "sense - --format cs8 --rate 100k --center 868M --listen 127.0.0.1:0 --json";
    let mut sense = Running::start(dir.command(line).stdin(Stdio::piped()));
    let mut input = sense.child.stdin.take().unwrap();
    let samples = bursts();
    let thirty_seconds = samples.iter().cycle().take(3_000_000);
    let bytes = Vec::from_iter(thirty_seconds.flat_map(|pair| pair.map(i8::cast_unsigned)));
    input.write_all(&bytes).unwrap();
    let address = server_address(&sense);
    wait_for_advice(&address);

    sense.wait_for_log("standard input has stalled");
    let best = eventually("no advice", || {
        Some(get_json(&address, "/best")).filter(|best| best["freq_hz"].is_null())
    });
    assert!(
        best["reason"]
            .to_string()
            .contains("nothing has been judged")
    );
    sense.stop();
    let summary = read_to_string(sense.child.stdout.take().unwrap()).unwrap();
    assert!(summary.contains("\"slots\":3000"), "{summary}");
}

#[test]
fn a_stalled_reader_lets_every_command_stop_in_real_time() {
    let dir = WorkDir::new();
    dir.write("lines", "hello\n");
    for (line, stalls_log) in [
        ("link --to 1 --realtime --stay --events log", false),
        ("run --realtime --events log --json", false),
        ("sense --device sim --realtime --events log --csv -", false),
        ("run --realtime --events log -vv", true),
        ("link --to 1 --realtime --stay --events log", true),
    ] {
        let _ = std::fs::remove_file(dir.path("log"));
        let (_reader, writer) = full_pipe();
        let mut command = dir.command(line);
        command.stdin(std::fs::File::open(dir.path("lines")).unwrap());
        let mut run = Running::start_with(&mut command, |command| match stalls_log {
            true => command.stderr(writer),
            false => command.stdout(writer),
        });
        eventually("slots", || {
            let log = std::fs::read_to_string(dir.path("log")).ok()?;
            (log.lines().count() >= 30).then_some(())
        });
        run.signal("TERM");
        let status = eventually(line, || run.child.try_wait().unwrap());
        assert!(
            status.code().is_some_and(|code| code <= 1),
            "{line}: {status}"
        );
    }
}
