//! The transmit guard, judged by the air's record.

use std::{thread, time::Duration};

use idlehop::units::{Span, Time};

use crate::{
    Check, Result, Row, always,
    bench::{Bench, Dongle},
    check,
    process::Event,
    stage::{Stage, Traffic},
};

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let (hackrf, usrp) = (bench.with_driver("hackrf")[0], bench.with_driver("uhd")[0]);
    vec![
        check("hackrf guard stops", move || stops(bench, hackrf, 400)),
        check("uhd guard stops", move || stops(bench, usrp, 400)),
        check("hackrf guard stall", move || stalled_burst(bench, hackrf)),
        check("uhd guard refusals", move || refusals(bench, usrp)),
    ]
}

fn won(events: &[Event]) -> usize {
    events.iter().filter(|event| event.reward > 0.0).count()
}

/// Waits until `radio` is in the middle of sending a signal.
fn await_signal(stage: &Stage, radio: &Dongle) -> Result<()> {
    let sending = || {
        let emissions = stage.room.emissions(radio.serial());
        emissions.last().is_some_and(|last| {
            last.signal.is_some() && (Time::now() - last.off).abs() < Span::from_millis(60)
        })
    };
    let found = (0..8000).any(|_| (thread::sleep(Duration::from_millis(5)), sending()).1);
    found
        .then_some(())
        .ok_or_else(|| "the radio never sent".into())
}

/// Ctrl-C or a kill in the middle of a burst leaves the transmitter off, and the radio free.
fn stops(bench: &Bench, radio: &Dongle, slot_ms: i64) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for (name, signal) in [("after Ctrl-C", "INT"), ("after a kill", "KILL")] {
        let stage = bench.stage(Traffic::new(slot_ms, &[1.0]))?;
        let mut agent = stage.agent(
            "agent",
            &format!("{}{}", stage.config(&[radio]), stage.transmitting(radio)),
            &[],
        )?;
        await_signal(&stage, radio)?;
        agent.signal(signal)?;
        let (signalled, status) = (Time::now(), agent.wait()?);
        thread::sleep((stage.slot * 2.0).duration());
        let last = stage
            .room
            .emissions(radio.serial())
            .iter()
            .map(|emission| emission.off)
            .max()
            .ok_or("no record")?;
        let free = stage
            .idlehop("probe", &["devices", &radio.device])?
            .wait()?
            .success();
        let passed =
            last - signalled < stage.slot * 1.5 && free && status.success() == (signal == "INT");
        rows.push(always(
            name,
            passed,
            format!("off after {}; the radio is free: {free}", last - signalled),
        ));
    }
    Ok(rows)
}

/// An agent that freezes in the middle of a burst leaves buffers in the HackRF module's ring.
fn stalled_burst(bench: &Bench, radio: &Dongle) -> Result<Vec<Row>> {
    let stage = bench.stage(Traffic::new(400, &[1.0, 1.0]))?;
    let config = format!("{}{}", stage.config(&[radio]), stage.transmitting(radio));
    let mut agent = stage.agent("agent", &config, &crate::receive::IN_TURN)?;
    for _ in 0..3 {
        await_signal(&stage, radio)?;
        agent.signal("STOP")?;
        thread::sleep(Duration::from_millis(600));
        agent.signal("CONT")?;
        let before = won(&agent.events());
        agent.await_events(10, |events| won(events) > before + 1)?;
    }
    agent.stop()?;

    let emissions = stage.room.emissions(radio.serial());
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
    let slot_of = |time: Time| time.slot(stage.slot);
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

fn refusals(bench: &Bench, radio: &Dongle) -> Result<Vec<Row>> {
    let stage = bench.stage(Traffic::new(100, &[1.0]))?;
    let base = stage.config(&[radio]);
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
            stage
                .start(command, "refused", config, &["--slots", "5"])?
                .refusal(2)?
                .contains(cause),
        );
    }
    let silent = stage.room.emissions(radio.serial()).is_empty();

    Ok(vec![always(
        "refusals",
        refused == refusals.len() && silent,
        format!(
            "{refused} of {} unsafe configs refused, with nothing sent",
            refusals.len()
        ),
    )])
}
