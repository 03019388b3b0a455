//! The traps of UHD, and of the boards under it.

use std::{
    fs, thread,
    time::{Duration, Instant},
};

use idlehop::units::{Band, Hertz, Span, Time};
use idlehop_virtual::{Feature, InjectedFault};

use crate::{
    Check, Finding, Result, always,
    bench::{Bench, Dongle},
    check,
    process::{LoggedSlot, Process},
    receive::{IN_TURN, alignment, far_apart},
    share,
    testbed::{IDLEHOP, PrimaryTraffic, Testbed, WIDTH},
    timely,
};

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let radio = bench.with_driver("uhd")[0];
    vec![
        check("uhd slow retune", move || slow_retune(bench, radio)),
        check("uhd external pps", move || {
            disciplined(bench, radio, Feature::Pps)
        }),
        check("uhd gpsdo", move || {
            disciplined(bench, radio, Feature::Gpsdo)
        }),
        check("uhd reference", move || reference(bench, radio)),
        check("uhd pauses", move || pauses(bench, radio)),
        check("uhd slow lock", move || slow_lock(bench, radio)),
        check("uhd shipped config", move || shipped_config(bench, radio)),
        check("uhd opening", move || opening(bench, radio)),
        check("uhd low channel", move || low_channel(bench, radio)),
        check("uhd late packets", move || late_packets(bench, radio)),
    ]
}

/// One channel with this `traffic`, among USRPs that have `features`.
fn testbed_having<'a>(
    bench: &'a Bench,
    traffic: PrimaryTraffic,
    features: &[Feature],
) -> Result<Testbed<'a>> {
    let channel = Band::new(bench.dongles.first_channel, WIDTH);
    bench.testbed_with(vec![channel], traffic, |spec| {
        spec.features = features.into()
    })
}

fn await_slots(agent: &mut Process, more: usize) -> Result<()> {
    let wanted = agent.events().len() + more;
    match agent.await_events(30, |events| events.len() >= wanted)? {
        true => Ok(()),
        false => Err("no slots came".into()),
    }
}

/// A B2xx calibrates for 50 ms when it moves more than 100 MHz.
fn slow_retune(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(40, &[0.0]))?;
    let config = testbed.config_for(&[radio], &[testbed.channels[0].center, Hertz(433.9e6)]);
    let refusal = testbed
        .agent("agent", &config, &["--slots", "1"])?
        .refusal(2)?;
    let is_explained = refusal.contains("a retune takes") && refusal.contains("use --slot");
    Ok(vec![always("slot refused", is_explained, refusal)])
}

/// With a PPS, slots keep true time although the host's clock is 40 ms out.
fn disciplined(bench: &Bench, radio: &Dongle, source: Feature) -> Result<Vec<Finding>> {
    let testbed = testbed_having(bench, PrimaryTraffic::new(20, &[0.5]), &[source])?;
    testbed.set_clock_error("sense", Span::from_millis(40))?;
    Ok(vec![alignment(&testbed, radio, "host 40ms out")?])
}

fn reference(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let external = ["--clock-source", "external"];
    let bare = bench.testbed(PrimaryTraffic::new(50, &[1.0]))?;
    let config = bare.config(&[radio]);
    let refusal = bare
        .agent(
            "agent",
            &config,
            &[&external[..], &["--slots", "1"]].concat(),
        )?
        .refusal(1)?;

    let testbed = testbed_having(
        bench,
        PrimaryTraffic::new(50, &[1.0]),
        &[Feature::Reference, Feature::Gpsdo],
    )?;
    let mut agent = testbed.agent("agent", &config, &external)?;
    await_slots(&mut agent, 30)?;
    let was_quiet = !agent.stderr().contains("lost its");
    testbed
        .medium
        .inject(radio.serial(), Some(InjectedFault::NoReference))?;
    await_slots(&mut agent, 30)?;
    let log = agent.stop()?.stderr();
    let mut locks = testbed.medium.notes(radio.serial());
    locks.retain(|note| note.starts_with("locked to"));
    Ok(vec![
        always("none there", refusal.contains("did not lock"), refusal),
        always(
            "beside a GPSDO",
            locks == ["locked to Reference"] && log.contains("gpsdo PPS"),
            format!("{locks:?}, with the GPSDO's seconds"),
        ),
        always(
            "lost",
            was_quiet && log.contains("lost its frequency reference"),
            "a warning then, and none before".into(),
        ),
    ])
}

/// A host that is busy elsewhere for 40 ms loses no samples.
fn pauses(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    const PAUSES: usize = 5;
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[1.0]))?;
    let mut agent = testbed.agent("agent", &testbed.config(&[radio]), &["--rate", "4M"])?;
    for _ in 0..PAUSES {
        await_slots(&mut agent, 3)?;
        agent.pause_worker(Duration::from_millis(40))?;
    }
    await_slots(&mut agent, 3)?;
    agent.stop()?;
    let overflows = testbed.noted(radio, "overflow");
    let notes = testbed.medium.notes(radio.serial());
    let sources: Vec<_> = notes
        .iter()
        .filter_map(|note| note.strip_prefix("time_source "))
        .collect();
    Ok(vec![
        timely(
            "no overflow",
            overflows == 0,
            format!("{overflows} in {PAUSES} pauses at 4 MS/s"),
        ),
        always(
            "time source put back",
            sources.contains(&"external") && sources.last() == Some(&"internal"),
            format!(
                "with no PPS, it is left at {}",
                sources.last().unwrap_or(&"none")
            ),
        ),
    ])
}

/// Oscillators that lock only after the tune has returned, and show the old channel until then.
fn slow_lock(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = testbed_having(bench, PrimaryTraffic::new(50, &[0.0]), &[Feature::SlowLock])?;
    let args = [&IN_TURN[..], &["--margin", "2", "--slots", "40"]].concat();
    let agent = testbed
        .agent("agent", &far_apart(&testbed, radio), &args)?
        .finish()?;
    let mut events = agent.events();
    events.retain(LoggedSlot::decided);
    let wrong = events
        .iter()
        .filter(|event| event.busy() != testbed.was_busy(event))
        .count();
    let failed = agent.count("tune_failed");
    Ok(vec![always(
        "retunes",
        failed == 0 && wrong == 0 && !events.is_empty(),
        format!(
            "{failed} failed, and {wrong} of {} slots were wrong",
            events.len()
        ),
    )])
}

/// `config/usrp.toml` with only its transmitter turned on, and under `-q`.
fn shipped_config(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let config =
        include_str!("../../config/usrp.toml").replace("enabled = false", "enabled = true");
    let testbed = bench.testbed(PrimaryTraffic::new(80, &[1.0]))?;
    let starts = bench.size(10, 2);
    let mut accepted = 0;
    let mut printed = String::new();
    for _ in 0..starts {
        let mut agent = testbed.agent(
            "agent",
            &config,
            &["-q", "--device", &radio.device, "--slots", "5"],
        )?;
        accepted += usize::from(agent.wait()?.success());
        printed += &agent.stderr();
    }
    Ok(vec![
        always(
            "accepted",
            accepted == starts,
            format!("{accepted} of {starts} starts"),
        ),
        always(
            "quiet",
            printed.is_empty(),
            format!("-q printed {printed:?}"),
        ),
    ])
}

/// What a new owner meets first.
fn opening(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[1.0]))?;
    let mut findings = Vec::new();

    let images = testbed.path("images");
    fs::create_dir(&images)?;
    for (name, then_present) in [
        ("no firmware", "usrp_b200_fw.hex"),
        ("no FPGA image", "usrp_b200_fpga.bin"),
    ] {
        let mut command = testbed.command(IDLEHOP, "images")?;
        command
            .env("UHD_IMAGES_DIR", &images)
            .args(["devices", &radio.device]);
        let refusal = Process::start(&mut command, testbed.path("images"))?.refusal(1)?;
        findings.push(always(
            name,
            refusal.contains("sudo uhd_images_downloader"),
            "the advice is to download them".into(),
        ));
        fs::write(images.join(then_present), "stand-in")?;
    }

    let began = Instant::now();
    let refusal = testbed
        .idlehop("wrong", &["devices", "driver=uhd,type=b200,serial=FFFF"])?
        .refusal(1)?;
    let took = Span::from(began.elapsed());
    findings.push(always(
        "wrong serial",
        refusal.contains(radio.serial()),
        "refused, with the serials that there are".into(),
    ));
    findings.push(timely(
        "quick refusal",
        took < Span::from_millis(3000),
        format!("after {took}"),
    ));

    let probe = testbed
        .idlehop("probe", &["devices", &radio.device])?
        .finish()?
        .stdout();
    let rates = probe
        .lines()
        .find_map(|line| line.strip_prefix("rates"))
        .unwrap_or("")
        .trim();
    findings.push(always(
        "rates",
        rates.len() < 40 && rates.ends_with("61.44 MS/s"),
        rates.chars().take(60).collect(),
    ));
    Ok(findings)
}

/// UHD reaches 45 MHz by leaving the oscillator at 50.
fn low_channel(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[1.0]))?;
    let config = format!(
        "{}transmit = {{ enabled = true, bands = '44M:46M', duty_cycle = 1 }}\n",
        testbed.config_for(&[radio], &[Hertz(45e6)])
    );
    let refusal = testbed
        .agent("agent", &config, &["--slots", "30"])?
        .refusal(2)?;
    let is_silent = testbed.medium.emissions(radio.serial()).is_empty();
    Ok(vec![always(
        "carrier elsewhere",
        is_silent && refusal.contains("50 MHz"),
        refusal,
    )])
}

/// A board that goes on after a late packet, on a bus that makes the start of each burst late.
fn late_packets(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = testbed_having(
        bench,
        PrimaryTraffic::new(100, &[1.0]),
        &[Feature::KeepsLateBursts],
    )?;
    let config = testbed.sending_config(radio) + "transmit.max_hit_chance = 1\n";
    let mut agent = testbed.agent("agent", &config, &[])?;
    agent.await_events(30, |events| events.iter().any(|event| event.reward > 0.0))?;
    testbed
        .medium
        .inject(radio.serial(), Some(InjectedFault::SlowBus))?;
    thread::sleep((testbed.slot * 30.0).duration());
    agent.stop()?;

    let bursts = testbed.bursts(radio);
    let slot_of = |time: Time| time.slot(testbed.slot);
    let overran = bursts
        .iter()
        .filter(|burst| slot_of(burst.on_air.start) != slot_of(burst.on_air.end));
    let (overran, figure) = share(overran.count(), bursts.len());
    let late = testbed.noted(radio, "late_packet");
    let untimed = testbed.noted(radio, "untimed_burst");
    Ok(vec![
        always(
            "only in its own time",
            overran == 0.0 && untimed == 0,
            format!("{figure} of bursts ran into the next slot; {untimed} went out at no set time"),
        ),
        timely("packets were late", late > 10, format!("{late}")),
    ])
}
