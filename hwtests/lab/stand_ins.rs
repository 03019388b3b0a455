//! The stand-ins themselves, checked with other people's clients.

use std::{thread, time::Duration};

use idlehop::Complex32;
use soapysdr::{Device, Direction};

use crate::{
    Check, Result, Row, always,
    bench::Bench,
    check,
    process::Process,
    stage::{Stage, Traffic},
    timely,
};

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    vec![
        check("stand-ins SoapySDRUtil", || soapy_util(bench)),
        check("stand-ins rtl_power", || rtl_power(bench)),
        check("stand-ins staleness", || staleness(bench)),
    ]
}

fn run(stage: &Stage, name: &str, program: &str, args: &[&str]) -> Result<Process> {
    Process::start(stage.command(program, name)?.args(args), stage.path(name))
}

fn soapy_util(bench: &Bench) -> Result<Vec<Row>> {
    let stage = bench.stage(Traffic::new(100, &[0.5]))?;
    let (mut rows, mut streams) = (Vec::new(), Vec::new());
    for radio in bench.samples() {
        let probe = run(
            &stage,
            "probe",
            "SoapySDRUtil",
            &[&format!("--probe={}", radio.device)],
        )?
        .finish()?
        .stdout();
        let hardware = probe
            .lines()
            .find_map(|line| line.trim().strip_prefix("hardware="))
            .unwrap_or("");
        rows.push(always(
            "probe",
            ["HackRF One", "R820T", "B200"].contains(&hardware),
            format!("{} is a {hardware}", radio.name()),
        ));
        let args = [
            &format!("--args={}", radio.device),
            "--rate=2048000",
            "--direction=RX",
        ];
        streams.push((radio, run(&stage, radio.driver(), "SoapySDRUtil", &args)?));
    }
    // It prints its first figure after five seconds.
    thread::sleep(Duration::from_millis(6500));
    for (radio, mut stream) in streams {
        // Its rate test exits with 1 even when all is well.
        stream.signal("INT").and_then(|()| stream.wait())?;
        let output = stream.stdout().replace('\u{8}', " ");
        let words: Vec<&str> = output.split_whitespace().collect();
        let rate = words
            .windows(2)
            .find(|pair| pair[1] == "Msps" && pair[0] != "2.048")
            .and_then(|pair| pair[0].parse::<f64>().ok());
        // An RTL-SDR's slow start counts against it.
        let passed = rate.is_some_and(|rate| (1.85..2.1).contains(&rate));
        rows.push(timely(
            "stream rate",
            passed,
            format!(
                "{} gives {:.3} of 2.048 MS/s",
                radio.name(),
                rate.unwrap_or(0.0)
            ),
        ));
    }
    Ok(rows)
}

fn rtl_power(bench: &Bench) -> Result<Vec<Row>> {
    let stage = bench.stage(Traffic::new(100, &[1.0, 0.0, 1.0]))?;
    let csv = run(
        &stage,
        "survey",
        "rtl_power",
        &[
            "-f",
            "867.5M:869.5M:10k",
            "-g",
            "30",
            "-p",
            "57",
            "-i",
            "1",
            "-1",
            "-",
        ],
    )?
    .finish()?
    .stdout();
    let fields: Vec<f64> = csv
        .lines()
        .next()
        .unwrap_or("")
        .split(',')
        .skip(2)
        .filter_map(|field| field.trim().parse().ok())
        .collect();
    let [low, _, step, _, levels @ ..] = &fields[..] else {
        return Err(format!("rtl_power wrote `{csv}`").into());
    };
    let level = |channel: usize| levels[((stage.channels[channel].center.0 - low) / step) as usize];
    let rise = level(1) - (level(0) + level(2)) / 2.0;
    // 15 dB in the channel is 15.8 dB in the 85% of it that the primary user fills.
    Ok(vec![always(
        "finds the busy channel",
        (rise - 15.8).abs() < 1.5,
        format!("{rise:.1} dB above its neighbours, for a 15 dB primary user"),
    )])
}

/// Without this, the stale-sample checks could pass on a stand-in that has none.
fn staleness(bench: &Bench) -> Result<Vec<Row>> {
    let stage = bench.stage(Traffic {
        scenario: "snr = 30",
        ..Traffic::new(100, &[0.0])
    })?;
    let program = std::env::current_exe()?;
    let output = run(
        &stage,
        "naive",
        &program.to_string_lossy(),
        &["--naive-client"],
    )?
    .finish()?
    .stdout();
    let stale: usize = output.trim().parse()?;
    Ok(vec![timely(
        "no discard, no truth",
        stale >= 8,
        format!(
            "a client that reads straight after a retune sees the old channel {stale} times in 10"
        ),
    )])
}

/// Hops off a busy channel ten times, and prints how often the next buffer still showed it.
pub fn naive_client() -> Result<()> {
    let device = Device::new("driver=hackrf")?;
    device.set_sample_rate(Direction::Rx, 0, 8e6)?;
    device.set_gain_element(Direction::Rx, 0, "LNA", 24.0)?;
    device.set_gain_element(Direction::Rx, 0, "VGA", 20.0)?;
    let mut stream = device.rx_stream::<Complex32>(&[0])?;
    let mut buffer = vec![Complex32::ZERO; stream.mtu()?];
    stream.activate(None)?;
    let mut power_after = |frequency: f64, reads: usize| -> Result<f32> {
        device.set_frequency(Direction::Rx, 0, frequency, ())?;
        (0..reads).try_for_each(|_| stream.read(&mut [&mut buffer], 1_000_000).map(drop))?;
        Ok(buffer[..8192].iter().map(Complex32::norm_sqr).sum())
    };
    let mut stale = 0;
    for _ in 0..10 {
        let (silent, busy) = (power_after(888e6, 4)?, power_after(869e6, 4)?);
        stale += usize::from(busy > 1.5 * silent && power_after(888e6, 1)? > (silent + busy) / 2.0);
    }
    println!("{stale}");
    Ok(())
}
