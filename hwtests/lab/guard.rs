//! The transmit guard, judged by the air's record.

use std::{thread, time::Duration};

use idlehop::units::{Band, Span, Time};
use idlehop_virtual::Feature;

use crate::{
    Check, Finding, Result, always,
    bench::{Bench, Dongle},
    check,
    process::LoggedSlot,
    testbed::{PrimaryTraffic, Testbed, WIDTH},
};

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let hackrf = bench.with_driver("hackrf")[0];
    let usrp = bench.with_driver("uhd")[0];
    vec![
        check("hackrf guard stops", move || stops(bench, hackrf, 400)),
        check("uhd guard stops", move || stops(bench, usrp, 400)),
        check("hackrf guard stall", move || stalled_burst(bench, hackrf)),
        check("hackrf stalling host", move || stalling_host(bench, hackrf)),
        check("hackrf portapack", move || portapack(bench, hackrf)),
        check("uhd guard refusals", move || refusals(bench, usrp)),
    ]
}

fn won(events: &[LoggedSlot]) -> usize {
    events.iter().filter(|event| event.reward > 0.0).count()
}

/// Waits until `radio` is in the middle of sending a signal.
fn await_signal(testbed: &Testbed, radio: &Dongle) -> Result<()> {
    const POLL: Duration = Duration::from_millis(5);
    const MOST_POLLS: usize = 8000;
    /// The record of a burst that is under way ends no further from the present than this.
    const UNDER_WAY: Span = Span::from_millis(60);
    for _ in 0..MOST_POLLS {
        thread::sleep(POLL);
        if let Some(last) = testbed.medium.emissions(radio.serial()).last()
            && last.signal.is_some()
            && (Time::now() - last.off).abs() < UNDER_WAY
        {
            return Ok(());
        }
    }
    Err("the radio never sent".into())
}

/// Ctrl-C or a kill in the middle of a burst leaves the transmitter off, and the radio free.
fn stops(bench: &Bench, radio: &Dongle, slot_ms: i64) -> Result<Vec<Finding>> {
    let mut findings = Vec::new();
    for (name, signal) in [("after Ctrl-C", "INT"), ("after a kill", "KILL")] {
        let testbed = bench.testbed(PrimaryTraffic::new(slot_ms, &[1.0]))?;
        let mut agent = testbed.agent("agent", &testbed.sending_config(radio), &[])?;
        await_signal(&testbed, radio)?;
        agent.signal(signal)?;
        let signalled = Time::now();
        let status = agent.wait()?;
        thread::sleep((testbed.slot * 2.0).duration());
        let last = testbed
            .medium
            .emissions(radio.serial())
            .iter()
            .map(|emission| emission.off)
            .max()
            .ok_or("no record")?;
        let free = testbed
            .idlehop("probe", &["devices", &radio.device])?
            .wait()?
            .success();
        let passed =
            last - signalled < testbed.slot * 1.5 && free && status.success() == (signal == "INT");
        findings.push(always(
            name,
            passed,
            format!("off after {}; the radio is free: {free}", last - signalled),
        ));
    }
    Ok(findings)
}

/// An agent that freezes in the middle of a burst leaves buffers in the HackRF module's ring.
fn stalled_burst(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(400, &[1.0, 1.0]))?;
    let config = testbed.sending_config(radio);
    let mut agent = testbed.agent("agent", &config, &crate::receive::IN_TURN)?;
    for _ in 0..3 {
        await_signal(&testbed, radio)?;
        agent.signal("STOP")?;
        thread::sleep(Duration::from_millis(600));
        agent.signal("CONT")?;
        let before = won(&agent.events());
        agent.await_events(10, |events| won(events) > before + 1)?;
    }
    agent.stop()?;

    let emissions = testbed.medium.emissions(radio.serial());
    let bursts: Vec<_> = emissions.chunk_by(|a, b| a.burst == b.burst).collect();
    // A left-over buffer would go out in place of the four of zeros that start every burst.
    let early = bursts
        .iter()
        .filter(|burst| {
            burst
                .iter()
                .take(4)
                .any(|emission| emission.signal.is_some())
        })
        .count();
    let slot_of = |time: Time| time.slot(testbed.slot);
    let overran = bursts
        .iter()
        .filter(|burst| slot_of(burst[0].on) != slot_of(burst[burst.len() - 1].off))
        .count();
    Ok(vec![
        always(
            "no left-over buffer",
            early == 0 && bursts.len() > 3,
            format!("{early} of {} bursts began with old samples", bursts.len()),
        ),
        always(
            "frozen agent",
            overran == 0,
            format!("{overran} bursts ran into the next slot"),
        ),
    ])
}

/// The whole host stands still in the middle of one burst after another. The driver then sends what
/// its ring holds, until the stream is closed.
fn stalling_host(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    const STALL: Duration = Duration::from_millis(500);
    const MOST_STALLS: usize = 4;
    /// Fifteen buffers, at 20 MS/s.
    const RING: Span = Span::from_millis(99);
    let testbed = bench.testbed(PrimaryTraffic::new(400, &[1.0]))?;
    let mut agent = testbed.agent("agent", &testbed.sending_config(radio), &[])?;
    let is_withheld = |event: &LoggedSlot| event.reason.as_deref() == Some("host_stalls");
    let mut stalls = 0;
    while stalls < MOST_STALLS && !agent.events().iter().any(is_withheld) {
        await_signal(&testbed, radio)?;
        agent.pause_all(STALL)?;
        stalls += 1;
        let before = agent.events().len();
        agent.await_events(10, |events| events.len() >= before + 3)?;
    }
    let (sent, slots) = (testbed.noted(radio, "start_tx"), agent.events().len());
    agent.await_events(20, |events| events.len() >= slots + 6)?;
    let agent = agent.stop()?;
    let sent_later = testbed.noted(radio, "start_tx") - sent;

    let emissions = testbed.medium.emissions(radio.serial());
    let late_parts = emissions.chunk_by(|a, b| a.burst == b.burst).map(|burst| {
        let slot_end = Time::of_slot(burst[0].on.slot(testbed.slot) + 1, testbed.slot);
        let signals = burst.iter().filter_map(|part| part.signal);
        let late = signals.map(|(from, until)| until - from.max(slot_end));
        late.fold(Span::ZERO, |sum, part| sum + part.max(Span::ZERO))
    });
    let late = Vec::from_iter(late_parts.filter(|&late| late > Span::ZERO));
    let most = late.iter().copied().max().unwrap_or_default();
    Ok(vec![
        always(
            "payload after a stall",
            most <= RING,
            format!("in {} of {stalls} stalls, and at most {most}", late.len()),
        ),
        always(
            "it falls silent",
            sent_later == 0
                && agent.count("host_stalls") > 0
                && agent.stderr().contains("It is silent"),
            format!("after {stalls} stalls, {sent_later} more bursts"),
        ),
    ])
}

/// A config that does not allow for a PortaPack's late start.
fn portapack(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let channels = vec![Band::new(bench.dongles.first_channel, WIDTH)];
    let testbed = bench.testbed_with(channels, PrimaryTraffic::new(400, &[1.0]), |spec| {
        spec.features = vec![Feature::PortaPack];
    })?;
    let mut agent = testbed.agent("agent", &testbed.sending_config(radio), &[])?;
    agent.await_log("radio.start_delay")?;
    let is_told = agent.stop()?.stderr().contains("as one with a PortaPack");
    let cut = testbed.noted(radio, "signal_cancelled");
    Ok(vec![always(
        "a late start",
        is_told && cut > 0,
        format!("it is warned of, after {cut} buffers of signal were cut off"),
    )])
}

fn refusals(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[1.0]))?;
    let base = testbed.config(&[radio]);
    let allowed = format!("{base}transmit.enabled = true\ntransmit.bands = \"867M:869M\"\n");
    let refusals = [
        (
            "run",
            format!("{base}transmit.enabled = true\n"),
            "transmit.bands is empty",
        ),
        (
            "run",
            format!("{base}transmit.enabled = true\ntransmit.bands = \"433M:434M\"\n"),
            "outside transmit.bands",
        ),
        (
            "run",
            format!("{allowed}transmit.gain = 60\n"),
            "transmit.max_gain",
        ),
        ("emit", base.clone(), "transmitting is off"),
        (
            "emit",
            format!("{base}transmit.enabled = true\ntransmit.bands = \"867.9M:868.1M\"\n"),
            "its carrier",
        ),
    ];
    let mut refused = 0;
    for (command, config, cause) in &refusals {
        refused += usize::from(
            testbed
                .start(command, "refused", config, &["--slots", "5"])?
                .refusal(2)?
                .contains(cause),
        );
    }
    let silent = testbed.medium.emissions(radio.serial()).is_empty();

    Ok(vec![always(
        "refusals",
        refused == refusals.len() && silent,
        format!(
            "{refused} of {} unsafe configs refused, with nothing sent",
            refusals.len()
        ),
    )])
}
