//! The data link between separate processes.

use std::{
    fs::{self, File},
    process::ExitStatus,
    thread,
    time::{Duration, Instant},
};

use idlehop::units::{Hertz, Span};
use serde_json::Value;

use crate::{
    Check, Finding, Load, Result, always,
    bench::{Bench, Dongle},
    check,
    process::Process,
    testbed::{IDLEHOP, PrimaryTraffic, Testbed, clock_error},
    timely,
};

/// Long packets on two channels, and a third that is always busy.
const IDLE: [f64; 3] = [0.9, 0.0, 0.95];
const PACKETS: &str = "packet = '2s'";

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let mut checks = vec![
        check("hackrf, rtlsdr link", || broadcast(bench)).needing(Load::Whole),
        check("uhd x2 link", || both_ways(bench)).needing(Load::Whole),
    ];
    if !bench.short {
        checks.push(check("uhd x2 link restart", || restart(bench)).needing(Load::Whole));
    }
    checks
}

/// A file of numbered lines, of about 200 bytes each.
fn file(name: &str, lines: usize) -> String {
    (0..lines)
        .map(|line| format!("{name} {line:05} {}\n", "~".repeat(line * 37 % 380)))
        .collect()
}

fn testbed<'a>(bench: &'a Bench, slot_ms: i64, scenario: &'static str) -> Result<Testbed<'a>> {
    bench.testbed(PrimaryTraffic {
        scenario,
        ..PrimaryTraffic::new(slot_ms, &IDLE)
    })
}

/// Starts a station with this `number`. It sends if it has an `input`.
fn station(
    testbed: &Testbed,
    radio: &Dongle,
    number: usize,
    input: Option<&str>,
    args: &[&str],
) -> Result<Process> {
    let host = format!("station{number}");
    let transmitting = input.map_or(String::new(), |_| {
        testbed.transmitting(radio) + &testbed.slow_host(radio)
    });
    let config = format!(
        "{}{transmitting}run.agent = {number}\npolicy = {{ name = 'tdfs-seated', players = 'auto' \
         }}",
        testbed.config(&[radio])
    );
    fs::write(testbed.path(&format!("{host}.toml")), config)?;
    fs::write(
        testbed.path(&format!("{host}.txt")),
        input.unwrap_or_default(),
    )?;
    testbed.set_clock_error(&host, clock_error(number, 2))?;

    let mut command = testbed.command(IDLEHOP, &host)?;
    command
        .args([
            "link",
            &format!("{host}.toml"),
            "--json",
            "--events",
            &format!("{host}.jsonl"),
        ])
        .args(args);
    command.stdin(File::open(testbed.path(&format!("{host}.txt")))?);
    Process::start_with_input(&mut command, testbed.path(&host))
}

/// What a station that has ended says of itself.
fn figures(station: &Process) -> Result<Value> {
    let log = station.stderr();
    let summary = log
        .lines()
        .find(|line| line.starts_with('{'))
        .ok_or_else(|| format!("no summary: {log}"))?;
    Ok(serde_json::from_str::<Value>(summary)?["stations"][0].take())
}

fn peer_figure(station: &Process) -> Result<String> {
    let figures = figures(station)?;
    let number = |name: &str| figures["peers"][0][name].as_f64().unwrap_or(f64::NAN);
    Ok(format!(
        "{:.1} dB SNR, {:+.1} ppm, {} overruns",
        number("snr_db"),
        number("ppm"),
        figures["overruns"]
    ))
}

/// Whether all of `heard` is in `sent`, once and in order.
fn is_part_of(heard: &str, sent: &str) -> bool {
    let mut sent = sent.lines();
    heard.lines().all(|line| sent.any(|other| other == line))
}

/// Waits until `is_over`, or until the link must have failed.
fn await_that(bench: &Bench, mut is_over: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(bench.size(150, 40));
    while !is_over() && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(50));
    }
}

/// Lets a sender end by itself, or stops it if it does not.
fn await_end(bench: &Bench, sender: &mut Process) -> Result<ExitStatus> {
    await_that(bench, || sender.require_running().is_err());
    if sender.require_running().is_ok() {
        sender.signal("INT")?;
    }
    sender.wait()
}

fn lines_heard(station: &Process) -> usize {
    station.stdout().lines().count()
}

/// The RTL-SDR's crystal is 57 ppm off, of which its config knows only 20.
fn broadcast(bench: &Bench) -> Result<Vec<Finding>> {
    // Primary users keep to slots here, so that none lands on a burst and all of the file can be
    // asked for.
    let testbed = testbed(bench, 400, "")?;
    let text = file("broadcast", bench.size(300, 40));
    let far = Dongle {
        ppm: 20.0,
        ..bench.with_driver("rtlsdr")[0].clone()
    };
    let mut receiver = station(&testbed, &far, 1, None, &[])?;
    receiver.await_events(30, |events| events.iter().any(|event| event.decided()))?;
    let mut sender = station(
        &testbed,
        bench.with_driver("hackrf")[0],
        0,
        Some(&text),
        &[],
    )?;
    // The receiver's date steps as the file comes in, as at a Pi's first answer from NTP.
    await_that(bench, || lines_heard(&receiver) > 0);
    testbed.set_clock_error("station1", Span::from_millis(3_600_000))?;
    let status = await_end(bench, &mut sender)?;
    let slots = receiver.events().len();
    receiver.await_events(30, |events| events.len() >= slots + 4)?;
    receiver.signal("INT")?;
    receiver.wait()?;
    let silent_s = figures(&receiver)?["peers"][0]["silent_s"].as_f64();

    let heard = receiver.stdout();
    let count = format!(
        "{} of {} lines",
        heard.lines().count(),
        text.lines().count()
    );
    Ok(vec![
        always("nothing false", is_part_of(&heard, &text), count.clone()),
        always(
            "a peer that has left",
            silent_s >= Some(0.8),
            format!("silent for {:.1} s, four slots on", silent_s.unwrap_or(0.0)),
        ),
        timely(
            "the file arrives",
            status.success() && heard == text,
            format!("{count}; {}", peer_figure(&receiver)?),
        ),
    ])
}

fn usrps(bench: &Bench) -> [Dongle; 2] {
    [0, 1].map(|number| Dongle {
        rate: Hertz(2e6),
        ..bench.with_driver("uhd")[number].clone()
    })
}

fn both_ways(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = testbed(bench, bench.size(80, 130), PACKETS)?;
    let lines = bench.size(500, 40);
    let texts = [file("there", lines), file("back", lines)];
    let radios = usrps(bench);
    fs::write(testbed.path("key"), "the lab's own secret")?;
    let mut stations = Vec::new();
    for (number, to) in [(0, "1"), (1, "0")] {
        let args = ["--to", to, "--stay", "--key-file", "key", "--encrypt"];
        stations.push(station(
            &testbed,
            &radios[number],
            number,
            Some(&texts[number]),
            &args,
        )?);
    }
    await_that(bench, || {
        stations.iter().all(|station| lines_heard(station) == lines)
    });
    // The last datagrams have yet to be confirmed.
    thread::sleep((testbed.slot * 25.0).duration());

    let mut findings = Vec::new();
    for (station, text) in stations.iter_mut().zip(texts.iter().rev()) {
        station.signal("INT")?;
        let status = station.wait()?;
        let heard = station.stdout();
        let seconds = station.events().len() as f64 * testbed.slot.as_secs();
        let count = format!("{} of {lines} lines", heard.lines().count());
        findings.push(always("once and in order", text.starts_with(&heard), count));
        let figure = format!(
            "{} bytes within {seconds:.0} s; {}",
            heard.len(),
            peer_figure(station)?
        );
        findings.push(timely(
            "the file arrives",
            status.success() && heard == *text,
            figure,
        ));
    }
    Ok(findings)
}

/// The receiver is killed in the middle of a file.
fn restart(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = testbed(bench, 80, PACKETS)?;
    let text = file("restart", 400);
    let radios = usrps(bench);
    let start_receiver = || station(&testbed, &radios[1], 1, Some(""), &["--stay"]);
    let mut receiver = start_receiver()?;
    let mut sender = station(&testbed, &radios[0], 0, Some(&text), &["--to", "1"])?;
    await_that(bench, || lines_heard(&receiver) >= 100);
    receiver.signal("KILL")?;
    receiver.wait()?;
    let before = receiver.stdout();
    // Its radio's process takes a moment to let go.
    thread::sleep(Duration::from_secs(2));
    let receiver = start_receiver()?;
    let status = await_end(bench, &mut sender)?;

    let heard = before + &receiver.stdout();
    let missing = text.lines().count() - heard.lines().count();
    let unconfirmed = figures(&sender)?["unconfirmed"].as_u64().unwrap_or(0) as usize;
    let figure =
        format!("{missing} lines never came, and {unconfirmed} were unconfirmed; {status}");
    Ok(vec![
        always(
            "once and in order",
            is_part_of(&heard, &text),
            format!("{} lines", heard.lines().count()),
        ),
        always(
            "the sender is told",
            missing <= unconfirmed && status.success() == (unconfirmed == 0),
            figure,
        ),
        timely(
            "the rest arrives",
            unconfirmed <= 64,
            format!("{unconfirmed} given up"),
        ),
    ])
}
