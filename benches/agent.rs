//! The agent's speed: the sim against the air time that it covers, and a decision against its slot.
//! With the argument `soak`: memory over ten million slots.

use std::{fs, hint::black_box, time::Instant};

use idlehop::{
    Complex32, Result, Run,
    detect::{Detector, DetectorSettings, Iq},
    units::{Band, Hertz, Span, Time},
};
use idlehop_sim::{Air, Receiver, Scenario};

const SLOT: Span = Span::from_millis(10);
/// The agent detects a window in pieces as they come, and the last has up to this many samples.
const LAST_CHUNK: usize = 16_384;

fn main() -> Result<()> {
    if std::env::args().any(|argument| argument == "soak") {
        return soak();
    }
    println!("The sim, three agents on the built-in band");
    for duplex in ["full", "half"] {
        let each = slot_time(&format!("radio.duplex = \"{duplex}\""), 10_000)?;
        println!(
            "  {duplex} duplex: {each} for a slot of {SLOT}, {:.1} × real time",
            SLOT / each
        );
    }

    println!("From the last sensed sample to the decision, at the 99th percentile");
    for (rate, channels) in [(1.6e6, 8), (8e6, 8), (20e6, 64)] {
        let (p99, allocations) = decision(Hertz(rate), channels)?;
        println!(
            "  {channels} channels at {}: {p99}, {:.2}% of the slot, {allocations} allocations",
            Hertz(rate),
            100.0 * (p99 / SLOT)
        );
    }

    println!("The sim as the band grows: time for one agent's slot");
    for (channels, players) in [
        (9, 2),
        (100, 2),
        (1000, 2),
        (100, 10),
        (100, 30),
        (100, 100),
    ] {
        let last = 868.0 + 0.15 * f64::from(channels - 1);
        let config = format!(
            "band = {{ channels = \"868M:{last:.2}M:150k\", width = \"100k\" }}\nradio.rate = \
             \"1.6M\"\npolicy.players = {players}"
        );
        println!(
            "  {channels:>4} channels, {players:>3} agents: {}",
            slot_time(&config, 6000 / players)? * f64::from(players).recip()
        );
    }
    Ok(())
}

/// The mean time of a slot, once the run has begun.
fn slot_time(config: &str, slots: u32) -> Result<Span> {
    let mut began = None;
    Run::from_toml(&format!("run.slots = {}\n{config}", slots + 1))?.execute(|_| {
        began.get_or_insert_with(Instant::now);
    })?;
    Ok(began.map_or(Span::ZERO, |began| began.elapsed().into()) * f64::from(slots).recip())
}

/// The 99th percentile of detecting a window's last piece and judging every channel, and the
/// allocations made.
fn decision(rate: Hertz, count: usize) -> Result<(Span, u64)> {
    let center = Hertz(868e6);
    let width = Hertz(100e3);
    let channel = |index: usize| {
        Band::new(
            center + width * (1.5 * (index as f64 + 0.5 - count as f64 / 2.0)),
            width,
        )
    };
    let channels: Vec<Band> = (0..count).map(channel).collect();
    let scenario = Scenario::default();
    let air = Air::new(&scenario, &channels, SLOT, 1).expect("the built-in scenario");
    let mut receiver = Receiver::new(&scenario.front_end, rate, 1);
    receiver.tune(center);

    let mut window = vec![Complex32::ZERO; (SLOT * 0.2).samples(rate)];
    let mut detector = Detector::new(
        Band::new(center, rate),
        &channels,
        window.len(),
        &DetectorSettings::default(),
    )?;
    let mut times = Vec::with_capacity(5000);
    let mut allocations = 0;
    for slot in 0..5000 {
        receiver.hear(&air, Time::of_slot(slot, SLOT), &mut window);
        receiver.digitise(&mut window);
        let (early, last) = window.split_at(window.len().saturating_sub(LAST_CHUNK));
        let counted = allocation_counter::measure(|| {
            if !early.is_empty() {
                detector.push(Iq::Cf32(early));
            }
            let began = Instant::now();
            detector.push(Iq::Cf32(last));
            black_box(detector.decide());
            times.push(Span::from(began.elapsed()));
        });
        allocations += counted.count_total;
    }
    times.sort_unstable();
    Ok((times[times.len() * 99 / 100], allocations))
}

/// Resident memory through a run with its log, state and server on.
fn soak() -> Result<()> {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let events = folder.path().join("events.jsonl");
    let state = folder.path().join("state.json");
    let config = format!(
        "radio.duplex = \"receive-only\"\nslot = {{ length = \"1ms\", sense = \"320us\" }}\nrun = \
         {{ slots = 10_000_001, state = {state:?} }}\nsim.idle = [1, 1, 0.9, 0.9, 0.5, \
         0.2]\npolicy.players = 2\ntelemetry = {{ events = {events:?}, rotate_size = \"20MB\", \
         rotate_keep = 1, listen = 0 }}"
    );
    let run = Run::from_toml(&config)?.execute(|event| {
        if event.agent == 0 && event.slot > 0 && event.slot.is_multiple_of(1_000_000) {
            let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
            let resident = status
                .lines()
                .find_map(|line| line.strip_prefix("VmRSS:"))
                .unwrap_or("unknown");
            println!("{:>10} slots: {} resident", event.slot, resident.trim());
        }
    });
    run.map(drop)
}
