//! Faults make slots unknown, never wrong, and the agent carries on.

use std::{thread, time::Duration};

use idlehop::units::Span;
use idlehop_virtual::Fault;

use crate::{
    Check, Result, Row, always,
    bench::{Bench, Dongle},
    check,
    process::{Event, Process},
    receive::{IN_TURN, far_apart},
    stage::{Stage, Traffic},
    timely,
};

/// An agent has recovered when it decides this many slots in a row.
const STEADY: usize = 4;
const RECOVERY_SECONDS: u64 = 20;

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let each = |radio| {
        let name = |what: &str| format!("{} {what}", Dongle::name(radio));
        [
            check(name("faults"), move || faults(bench, radio)),
            check(name("absent"), move || absent(bench, radio)),
        ]
    };
    bench.samples().into_iter().flat_map(each).collect()
}

fn steady(events: &[Event]) -> bool {
    events.len() >= STEADY && events[events.len() - STEADY..].iter().all(Event::decided)
}

/// Causes a fault with `strike`, and watches the agent through it.
fn ride_out(
    stage: &Stage,
    agent: &mut Process,
    name: &'static str,
    strike: impl FnOnce() -> Result<()>,
) -> Result<[Row; 2]> {
    let before = agent.events().len();
    strike()?;
    let noticed = |events: &[Event]| events[before..].iter().any(|event| !event.decided());
    let recovered =
        agent.await_events(RECOVERY_SECONDS, |events| noticed(events) && steady(events))?;
    let events = agent.events().split_off(before);
    let wrong = events
        .iter()
        .filter(|event| event.decided() && event.busy() != stage.was_busy(event))
        .count();
    let mut reasons: Vec<&str> = events
        .iter()
        .filter_map(|event| event.reason.as_deref())
        .collect();
    let unknown = reasons.len();
    reasons.sort_unstable();
    reasons.dedup();
    Ok([
        always(
            name,
            wrong == 0,
            format!(
                "{wrong} wrong slots, {unknown} unknown ({})",
                reasons.join(", ")
            ),
        ),
        timely(
            name,
            recovered,
            "the agent did not notice, or did not recover".into(),
        ),
    ])
}

fn faults(bench: &Bench, radio: &Dongle) -> Result<Vec<Row>> {
    let stage = bench.stage(Traffic::new(80, &[0.0]))?;
    // The margin rules out false alarms, so any wrong slot is the fault's doing.
    let mut agent = stage.agent(
        "agent",
        &far_apart(&stage, radio),
        &[&IN_TURN[..], &["--margin", "2", "--state", "state.json"]].concat(),
    )?;
    agent.await_events(RECOVERY_SECONDS, steady)?;

    let hold = |fault: Fault, millis: u64| {
        stage.room.inject(radio.serial(), Some(fault))?;
        thread::sleep(Duration::from_millis(millis));
        Ok(stage.room.inject(radio.serial(), None)?)
    };
    let mut outcomes = vec![
        ride_out(&stage, &mut agent, "overflow", || {
            hold(Fault::Overflow, 300)
        })?,
        ride_out(&stage, &mut agent, "failed tune", || hold(Fault::Tune, 170))?,
        ride_out(&stage, &mut agent, "lost samples", || {
            hold(Fault::Stall, 450)
        })?,
        ride_out(&stage, &mut agent, "clock steps forward", || {
            stage.set_clock_error("agent", Span::from_millis(3030))
        })?,
        ride_out(&stage, &mut agent, "clock steps back", || {
            stage.set_clock_error("agent", Span::from_millis(2800))
        })?,
        ride_out(&stage, &mut agent, "stalled stream", || {
            hold(Fault::Wedge, 300)
        })?,
        ride_out(&stage, &mut agent, "unplugged", || {
            hold(Fault::Unplugged, 1000)
        })?,
    ];
    if radio.driver() == "uhd" {
        outcomes.push(ride_out(&stage, &mut agent, "radio's clock steps", || {
            hold(Fault::ClockStep, 300)
        })?);
    }
    let mut rows: Vec<Row> = outcomes
        .into_iter()
        .flat_map(|[right, recovered]| [Some(right), (!recovered.passed).then_some(recovered)])
        .flatten()
        .collect();

    let agent = agent.stop()?;
    let (summary, decided) = (
        agent.json()?,
        agent
            .events()
            .iter()
            .filter(|event| event.decided())
            .count(),
    );
    let state: serde_json::Value =
        serde_json::from_slice(&std::fs::read(stage.path("state.json"))?)?;
    let channels = state["agents"][0]["channels"]
        .as_array()
        .into_iter()
        .flatten();
    let samples: f64 = channels
        .filter_map(|channel| channel["samples"].as_f64())
        .sum();
    let reopens = summary["agents"][0]["reopens"].as_u64().unwrap_or(0);
    let figure =
        format!("reopened {reopens} times, and still holds {samples} of {decided} observations");
    rows.push(timely(
        "keeps what it learned",
        reopens >= 2 && samples == decided as f64,
        figure,
    ));
    if radio.driver() == "hackrf" {
        let crashes = agent.stderr().matches("SIGSEGV").count();
        // The module's faulty log call does not crash on every processor.
        let expected = crashes > 0 || !cfg!(target_arch = "x86_64");
        rows.push(timely(
            "driver crash",
            expected,
            format!("the module crashed {crashes} times, and the agent ran on"),
        ));
    }
    Ok(rows)
}

/// A radio that is missing, forbidden or busy at the start.
fn absent(bench: &Bench, radio: &Dongle) -> Result<Vec<Row>> {
    let stage = bench.stage(Traffic::new(50, &[1.0]))?;
    let config = stage.config(&[radio]);
    let mut rows = Vec::new();
    let mut expect = |name, mend: &str| -> Result<()> {
        let message = stage
            .agent("second", &config, &["--slots", "1"])?
            .refusal(1)?;
        rows.push(always(
            name,
            message.contains(mend) && message.contains(radio.serial()),
            format!("exit 1, naming the radio and \"{mend}\""),
        ));
        Ok(())
    };
    for (name, fault, mend) in [
        ("missing", Fault::Unplugged, "plug it in"),
        ("not permitted", Fault::Forbidden, "plugdev"),
    ] {
        stage.room.inject(radio.serial(), Some(fault))?;
        expect(name, mend)?;
    }
    stage.room.inject(radio.serial(), None)?;
    let mut holder = stage.agent("holder", &config, &[])?;
    holder.await_events(RECOVERY_SECONDS, |events| !events.is_empty())?;
    expect("busy", "stop the program that holds it")?;
    Ok(rows)
}
