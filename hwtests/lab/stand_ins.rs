//! The stand-ins themselves, checked with other people's clients.

use std::{fs, thread, time::Duration};

use idlehop::{
    Complex32,
    units::{Band, Hertz},
};
use soapysdr::{Device, Direction};

use crate::{
    Check, Finding, Result, always,
    bench::{Bench, Dongle},
    check,
    process::Process,
    testbed::{PrimaryTraffic, Testbed, WIDTH},
    timely,
};

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let mut checks = vec![
        check("stand-ins rtl_power", || rtl_power(bench)),
        check("stand-ins staleness", || staleness(bench)),
        check("stand-ins impairments", || impairments(bench)),
    ];
    for radio in bench.representatives() {
        checks.push(check(format!("stand-ins {}", radio.name()), move || {
            soapy_util(bench, radio)
        }));
    }
    checks
}

fn run(testbed: &Testbed, name: &str, program: &str, args: &[&str]) -> Result<Process> {
    Process::start(
        testbed.command(program, name)?.args(args),
        testbed.path(name),
    )
}

fn soapy_util(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[0.5]))?;
    let probe = run(
        &testbed,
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

    let args = [
        &format!("--args={}", radio.device),
        "--rate=2048000",
        "--direction=RX",
    ];
    let mut stream = run(&testbed, "stream", "SoapySDRUtil", &args)?;
    // It prints its first figure after five seconds.
    while testbed.noted(radio, "start_rx") == 0 {
        stream.require_running()?;
        thread::sleep(Duration::from_millis(100));
    }
    thread::sleep(Duration::from_millis(6000));
    // Its rate test exits with 1 even when all is well.
    stream.signal("INT").and_then(|()| stream.wait())?;
    let output = stream.stdout().replace('\u{8}', " ");
    let words: Vec<&str> = output.split_whitespace().collect();
    let figure = words.windows(2).filter(|pair| pair[1] == "Msps").nth(1);
    let rate = figure
        .and_then(|pair| pair[0].parse::<f64>().ok())
        .unwrap_or(0.0);
    Ok(vec![
        always(
            "probe",
            ["HackRF One", "R820T", "B200"].contains(&hardware),
            format!("SoapySDRUtil finds a {hardware}"),
        ),
        // An RTL-SDR's slow start counts against it.
        timely(
            "stream rate",
            (1.85..2.1).contains(&rate),
            format!("{rate:.3} of 2.048 MS/s"),
        ),
    ])
}

/// Without this, all could pass on radios that are kinder than they claim. A loud tone is on the
/// first channel.
fn impairments(bench: &Bench) -> Result<Vec<Finding>> {
    let center = bench.dongles.first_channel;
    let [tone, beside, image, middle, edge] = [1e6, 1.1e6, -1e6, -2e6, -3.8e6];
    let channels =
        [tone, beside, image, middle, edge].map(|offset| Band::new(center + Hertz(offset), WIDTH));
    let traffic = PrimaryTraffic {
        scenario: "carriers = [{ channel = 0, snr = 44 }]",
        ..PrimaryTraffic::new(100, &[1.0; 5])
    };
    let testbed = bench.testbed_with(channels.into(), traffic, |_| {})?;
    let centers = channels
        .map(|channel| channel.center.0.to_string())
        .join(",");
    let line = format!(
        "sense --device {} --rate 8M --center {} --channels {centers} --width 100k --slots 5 \
         --events sense.jsonl --sigmf samples",
        bench.with_driver("hackrf")[0].device,
        center.0
    );
    let events = testbed
        .idlehop("sense", &line.split(' ').collect::<Vec<_>>())?
        .finish()?
        .events();
    let powers = [1, 2, 3, 4].map(|channel| {
        events
            .iter()
            .filter(|event| event.channel == channel)
            .find_map(|event| event.power_dbfs)
    });
    let [Some(beside), Some(image), Some(floor), Some(edge)] = powers else {
        return Err("no slot was sensed".into());
    };
    let [beside, image, edge] = [beside, image, edge].map(|power| power - floor);
    let recorded = fs::read(testbed.path("samples.sigmf-data"))?;
    let samples = Vec::from_iter(recorded.chunks_exact(8).map(bytemuck::pod_read_unaligned));
    let raw_image = image_db(&samples);
    Ok(vec![
        always(
            "image",
            (-30.0..-26.0).contains(&raw_image),
            format!("{raw_image:.1} dB against a 44 dB tone, in a HackRF's samples"),
        ),
        always(
            "image is taken out",
            image.abs() < 1.0,
            format!("`sense` leaves {image:.1} dB above the floor"),
        ),
        always(
            "phase noise",
            beside > 3.0,
            format!("{beside:.1} dB above it in the next channel"),
        ),
        always(
            "roll-off",
            edge < -3.0,
            format!("{edge:.1} dB at the capture's edge"),
        ),
    ])
}

/// The level of a loud tone's image against the tone. Only their product gives the square of the
/// `samples` a mean.
fn image_db(samples: &[Complex32]) -> f32 {
    let offset = samples.iter().sum::<Complex32>() / samples.len() as f32;
    let centred = samples.iter().map(|sample| sample - offset);
    let squares: Complex32 = centred.clone().map(|sample| sample * sample).sum();
    let energy: f32 = centred.map(|sample| sample.norm_sqr()).sum();
    20.0 * (squares.norm() / (2.0 * energy)).log10()
}

fn rtl_power(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[1.0, 0.0, 1.0]))?;
    let csv = run(
        &testbed,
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
    let level =
        |channel: usize| levels[((testbed.channels[channel].center.0 - low) / step) as usize];
    let rise = level(1) - (level(0) + level(2)) / 2.0;
    // 15 dB in the channel is 15.8 dB in the 85% of it that the primary user fills.
    Ok(vec![always(
        "finds the busy channel",
        (rise - 15.8).abs() < 1.5,
        format!("{rise:.1} dB above its neighbours, for a 15 dB primary user"),
    )])
}

/// Without this, the stale-sample checks could pass on a stand-in that has none.
fn staleness(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic {
        scenario: "snr = 30",
        ..PrimaryTraffic::new(100, &[0.0])
    })?;
    let program = std::env::current_exe()?;
    let output = run(
        &testbed,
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
        let silent = power_after(888e6, 4)?;
        let busy = power_after(869e6, 4)?;
        stale += usize::from(busy > 1.5 * silent && power_after(888e6, 1)? > (silent + busy) / 2.0);
    }
    println!("{stale}");
    Ok(())
}
