//! Sweeps: each signal at its own frequency and at no other, an alert, and a dongle behind `rtl_tcp`.

use std::{
    net::TcpListener,
    thread,
    time::{Duration, Instant},
};

use idlehop::units::{Band, Hertz};
use serde_json::Value;

use crate::{
    Check, Finding, Result, always,
    bench::{Bench, Dongle},
    check,
    process::Process,
    testbed::{PrimaryTraffic, Testbed},
    timely,
};

/// The first channel is always busy, the second has a carrier from the eighth second on, and the third packets.
const IDLE: [f64; 3] = [0.0, 1.0, 0.5];
const SCENARIO: &str = "packet = '50ms'\ncarriers = [{ channel = 1, from = '8s', snr = 10 }]";
const UHF: &str = "470M:694M";

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let radios = bench.size(
        bench.representatives(),
        bench.with_driver("rtlsdr")[..1].to_vec(),
    );
    let each = |radio| {
        check(format!("{} scan", Dongle::name(radio)), move || {
            sweeps(bench, radio)
        })
    };
    let mut checks = Vec::from_iter(radios.into_iter().map(each));
    checks.push(check("rtl_tcp", || behind_rtl_tcp(bench)));
    checks
}

fn testbed(bench: &Bench) -> Result<Testbed<'_>> {
    bench.testbed(PrimaryTraffic {
        scenario: SCENARIO,
        ..PrimaryTraffic::new(100, &IDLE)
    })
}

fn scan(testbed: &Testbed, radio: &Dongle, device: &str, more: &str) -> Result<Process> {
    let gain = radio
        .gain
        .as_ref()
        .map_or(String::new(), |gain| format!("--gain {gain} "));
    let line = format!(
        "scan --device {device} --ppm={} {gain}--json {more}",
        radio.ppm
    );
    testbed.idlehop("scan", &Vec::from_iter(line.split(' ')))
}

fn bands(summary: &Value, list: &str) -> Vec<Band> {
    let band = |it: &Value| {
        Some(Band::new(
            Hertz(it["freq_hz"].as_f64()?),
            Hertz(it["width_hz"].as_f64()?),
        ))
    };
    summary[list]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(band)
        .collect()
}

/// Stale samples would put a signal where the next tuning has it.
fn placed(testbed: &Testbed, summary: &Value) -> [Finding; 2] {
    let signals = bands(summary, "signals");
    let on = |channel: &Band| {
        signals
            .iter()
            .filter(|it| channel.overlaps(Band::new(it.center, Hertz(1.0))))
            .count()
    };
    let counts = Vec::from_iter(testbed.channels.iter().map(on));
    let figure = format!("{counts:?} on the channels, of {}", signals.len());
    [
        always(
            "no signal elsewhere",
            counts.iter().sum::<usize>() == signals.len(),
            figure.clone(),
        ),
        timely("each signal once", counts == [1; 3], figure),
    ]
}

fn sweeps(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = testbed(bench)?;
    let (center, reach) = (testbed.channels[1].center.0, radio.rate.0);
    let more = format!(
        "--rate {reach} --range {}:{} --time 9s --learn 1s",
        center - 1.2 * reach,
        center + reach
    );
    let summary = scan(&testbed, radio, &radio.device, &more)?
        .finish()?
        .json()?;
    let alerts = bands(&summary, "alerts");
    let is_right = matches!(alerts[..], [alert] if testbed.channels[1].contains(Band::new(alert.center, Hertz(1.0))));
    let mut findings = Vec::from(placed(&testbed, &summary));
    findings.push(timely("one alert", is_right, format!("{alerts:?}")));
    Ok(findings)
}

fn behind_rtl_tcp(bench: &Bench) -> Result<Vec<Finding>> {
    let (testbed, radio) = (testbed(bench)?, bench.with_driver("rtlsdr")[0]);
    let port = TcpListener::bind("127.0.0.1:0")?
        .local_addr()?
        .port()
        .to_string();
    let serve = || -> Result<Process> {
        let args = [
            "-oL",
            "rtl_tcp",
            "-a",
            "127.0.0.1",
            "-p",
            &port,
            "-d",
            radio.serial(),
        ];
        let mut server = Process::start(
            testbed.command("stdbuf", "mast")?.args(args),
            testbed.path("mast"),
        )?;
        server.await_text("listening", Process::stdout)?;
        Ok(server)
    };
    let (server, device) = (serve()?, format!("rtl_tcp=127.0.0.1:{port}"));
    let mut client = scan(
        &testbed,
        radio,
        &device,
        "--range 866.5M:870.5M --listen 0 --learn 1s",
    )?;
    client.await_log("live page")?;
    thread::sleep(Duration::from_secs(4));
    drop(server);
    client.await_log("lost the radio")?;
    let _server = serve()?;
    client.await_log("reopened the radio")?;
    thread::sleep(Duration::from_secs(4));
    let summary = client.stop()?.json()?;
    Ok(placed(&testbed, &summary).into())
}

/// How fast each radio sweeps the UHF band, and how soon it gives advice there.
pub fn print_speeds(bench: &Bench) -> Result<()> {
    println!("Scanning {UHF}");
    let channels = [500e6, 555.5e6, 640e6].map(|center| Band::new(Hertz(center), Hertz(200e3)));
    let traffic = || PrimaryTraffic {
        scenario: "packet = '50ms'",
        ..PrimaryTraffic::new(100, &[0.0, 0.5, 0.9])
    };
    for driver in ["hackrf", "rtlsdr"] {
        let (testbed, radio) = (
            bench.testbed_with(channels.into(), traffic(), |_| {})?,
            bench.with_driver(driver)[0],
        );
        let began = Instant::now();
        let mut scan = scan(
            &testbed,
            radio,
            &radio.device,
            &format!("--range {UHF} --listen 0"),
        )?;
        scan.await_log("the channel to use")?;
        let advised_s = began.elapsed().as_secs_f64();
        thread::sleep(Duration::from_secs(10));
        let summary = scan.stop()?.json()?;
        let sweep_s = summary["sweep_s"].as_f64().ok_or("no sweep was timed")?;
        let signals = bands(&summary, "signals").len();
        println!(
            "  {driver}: {:.0} MHz/s; advice after {advised_s:.0} s; {signals} signals, of 3",
            224.0 / sweep_s
        );
    }
    for crop in ["0%", "25%"] {
        let testbed = bench.testbed_with(channels.into(), traffic(), |_| {})?;
        let args = [
            "-f",
            &format!("{UHF}:1500"),
            "-c",
            crop,
            "-g",
            "30",
            "-i",
            "20",
            "-1",
            "-",
        ];
        let began = Instant::now();
        let log = Process::start(
            testbed.command("rtl_power", "power")?.args(args),
            testbed.path("power"),
        )?
        .finish()?;
        // Each row counts the frames of all its visits, and the log tells the samples of one.
        let told = |name: &str| {
            log.stderr().lines().find_map(|line| {
                line.strip_prefix(name)?
                    .split(' ')
                    .next()?
                    .parse::<f64>()
                    .ok()
            })
        };
        let visit = told("Buffer size: ")
            .zip(told("Total FFT bins: "))
            .zip(told("Number of frequency hops: "));
        let frames = visit
            .map(|((bytes, bins), hops)| bytes / 2.0 / (bins / hops))
            .ok_or("rtl_power told too little")?;
        let counted: f64 = log
            .stdout()
            .split(',')
            .nth(5)
            .ok_or("rtl_power wrote nothing")?
            .trim()
            .parse()?;
        println!(
            "  rtl_power -c {crop}: {:.0} MHz/s",
            224.0 * counted / frames / began.elapsed().as_secs_f64()
        );
    }
    Ok(())
}
