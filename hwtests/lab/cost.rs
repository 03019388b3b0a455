//! What it costs to listen all the time at 20 MS/s: the agent and its radio's process together.
//! `make bench` runs it.

use std::{
    fs, thread,
    time::{Duration, Instant},
};

use crate::{
    Result,
    bench::Bench,
    host::{Whose, cpu_time},
    packets::chatty_band,
    testbed::Testbed,
};

const RUN: Duration = Duration::from_secs(30);

pub fn print(bench: &Bench) -> Result<()> {
    println!("Listening at 20 MS/s on Debian's HackRF module, both processes");
    let sending = "transmit = { enabled = true, bands = '867M:869M' }\n";
    for (name, channels, more_config) in [
        ("8 channels", "eu868", ""),
        ("8 channels, sending at 1% duty", "eu868", sending),
        ("64 channels", "862.1M:874.7M:200k", ""),
    ] {
        let testbed = chatty_band(bench, 400)?;
        let args = ["--channels", channels, "--observe", "all", "--players", "1"];
        println!("  {name}: {}", measure(&testbed, more_config, &args)?);
    }
    Ok(())
}

fn measure(testbed: &Testbed, more_config: &str, args: &[&str]) -> Result<String> {
    let radio = testbed.bench.with_driver("hackrf")[0];
    let cpu_before = children_cpu()?;
    let began = Instant::now();
    let agent = testbed.agent(
        "agent",
        &format!("{}{more_config}", testbed.config(&[radio])),
        args,
    )?;
    thread::sleep(RUN);
    let megabytes = peak_megabytes(agent.id())? + peak_megabytes(agent.worker()?)?;
    let events = agent.stop()?.events();

    let stand_in = testbed.medium.stand_in_cpu(radio.serial()).as_secs();
    let load = (children_cpu()? - cpu_before - stand_in) / began.elapsed().as_secs_f64();
    let lost = events.iter().filter(|event| event.is_lost()).count();
    Ok(format!(
        "{:.1}% of a core, {megabytes:.0} MB; {lost} of {} slots lost",
        100.0 * load,
        events.len()
    ))
}

fn children_cpu() -> Result<f64> {
    Ok(cpu_time(std::process::id(), Whose::Children)?.as_secs_f64())
}

fn peak_megabytes(process: u32) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    Ok(peak.ok_or("no VmHWM")?.trim().parse::<f64>()? * 1024.0 / 1e6)
}
