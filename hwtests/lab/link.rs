//! The data link between separate processes.

use std::{
    fs::{self, File},
    process::ExitStatus,
    thread,
    time::{Duration, Instant},
};

use idlehop::units::{Hertz, Span};
use idlehop_virtual::Feature;
use serde_json::Value;

use crate::{
    Check, Finding, Load, Result, always,
    bench::{Bench, Dongle},
    check,
    packets::eu868,
    process::Process,
    testbed::{IDLEHOP, PrimaryTraffic, Testbed, clock_error},
    timely,
};

/// Long packets on two channels, and a third that is always busy.
const IDLE: [f64; 3] = [0.9, 0.0, 0.95];
const PACKETS: &str = "packet = '2s'";

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    vec![
        check("hackrf, rtlsdr link", || broadcast(bench)).needing(Load::Whole),
        check("uhd x2 link", || both_ways(bench)).needing(Load::Whole),
    ]
}

/// A file of numbered lines, of about 200 bytes each.
pub fn file(name: &str, lines: usize) -> String {
    (0..lines)
        .map(|line| format!("{name} {line:05} {}\n", "~".repeat(line * 37 % 380)))
        .collect()
}

/// Starts a station with this `number`. It sends if it has an `input`.
pub fn station(
    testbed: &Testbed,
    radio: &Dongle,
    number: usize,
    input: Option<&str>,
    args: &[&str],
) -> Result<Process> {
    let transmitting = input.map_or(String::new(), |_| {
        testbed.transmitting(radio) + &testbed.slow_host(radio)
    });
    let config = format!(
        "{}{transmitting}policy = {{ name = 'tdfs-seated', players = 'auto' }}",
        testbed.config(&[radio])
    );
    station_with(testbed, &config, number, input, args)
}

fn station_with(
    testbed: &Testbed,
    config: &str,
    number: usize,
    input: Option<&str>,
    args: &[&str],
) -> Result<Process> {
    let host = format!("station{number}");
    fs::write(testbed.path(&format!("{host}.toml")), config)?;
    fs::write(
        testbed.path(&format!("{host}.txt")),
        input.unwrap_or_default(),
    )?;
    if !testbed.path(&format!("{host}.clock")).exists() {
        testbed.set_clock_error(&host, clock_error(number, 2))?;
    }

    let mut command = testbed.command(IDLEHOP, &host)?;
    command
        .args([
            "link",
            &format!("{host}.toml"),
            "--json",
            "--station",
            &number.to_string(),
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

/// `config/hackrf.toml` sends from a Raspberry Pi 4, through a HackRF with a PortaPack. The RTL-SDR's
/// crystal is 57 ppm off, of which its config knows only 30.
fn broadcast(bench: &Bench) -> Result<Vec<Finding>> {
    // Primary users keep to slots here, so that none lands on a burst and all of the file can be
    // asked for.
    let traffic = PrimaryTraffic::new(600, &[1.0, 0.0, 1.0, 0.0, 1.0, 0.95, 0.0, 1.0]);
    let testbed = bench.testbed_with(eu868(), traffic, |spec| {
        spec.features = vec![Feature::PortaPack, Feature::SlowUsb];
    })?;
    let text = file("broadcast", bench.size(300, 40));
    let far = Dongle {
        ppm: 30.0,
        rate: Hertz(2.4e6),
        ..bench.with_driver("rtlsdr")[0].clone()
    };
    let mut receiver = station(&testbed, &far, 1, None, &[])?;
    receiver.await_events(30, |events| events.iter().any(|event| event.decided()))?;
    let shipped = include_str!("../../config/hackrf.toml")
        .replace("enabled = false", "enabled = true")
        .replace("duty_cycle = 0.01", "duty_cycle = 1");
    let device = ["--device", &bench.with_driver("hackrf")[0].device];
    let mut sender = station_with(&testbed, &shipped, 0, Some(&text), &device)?;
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
        always(
            "a late start",
            !sender.stderr().contains("start_delay"),
            "it is allowed for, and not warned of".into(),
        ),
        timely(
            "the file arrives",
            status.success() && heard == text,
            format!("{count}; {}", peer_figure(&receiver)?),
        ),
    ])
}

pub fn usrps(bench: &Bench) -> [Dongle; 2] {
    [0, 1].map(|number| Dongle {
        rate: Hertz(2e6),
        ..bench.with_driver("uhd")[number].clone()
    })
}

fn both_ways(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic {
        scenario: PACKETS,
        ..PrimaryTraffic::new(bench.size(80, 130), &IDLE)
    })?;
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
