//! Faults make slots unknown, never wrong, and the agent carries on.

use std::{mem, thread, time::Duration};

use idlehop::units::Time;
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
const STEADY: usize = 12;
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

/// An agent that is put through one fault after another.
struct Ordeal<'a> {
    stage: &'a Stage<'a>,
    radio: &'a Dongle,
    agent: Process,
    /// How many slots its host's clock is ahead.
    ahead: i64,
    rows: Vec<Row>,
}

impl Ordeal<'_> {
    /// Puts `fault` in force for `millis`.
    fn hold(&mut self, name: &'static str, fault: Fault, millis: u64) -> Result<()> {
        let before = self.agent.events().len();
        self.stage.room.inject(self.radio.serial(), Some(fault))?;
        thread::sleep(Duration::from_millis(millis));
        self.stage.room.inject(self.radio.serial(), None)?;
        let (stage, ahead) = (self.stage, self.ahead);
        self.ride_out(name, before, |event| matches_air(stage, event, ahead))
    }

    /// Steps the host's clock, so that it is `ahead` by whole slots.
    fn step_clock(&mut self, name: &'static str, ahead: i64) -> Result<()> {
        let stage = self.stage;
        let before = self.agent.events().len();
        let was_ahead = mem::replace(&mut self.ahead, ahead);
        let old_slot = || Time::now().slot(stage.slot) as i64 + was_ahead;
        let earliest = old_slot();
        stage.set_clock_error("agent", stage.slot * ahead as f64)?;
        let latest = old_slot() + 1;
        // Only the slots around the step may have been sensed by either clock.
        self.ride_out(name, before, |event| {
            event.slot <= latest && matches_air(stage, event, was_ahead)
                || event.slot >= earliest && matches_air(stage, event, ahead)
        })
    }

    /// Watches the agent from its event number `before` until it has recovered.
    fn ride_out(
        &mut self,
        name: &'static str,
        before: usize,
        is_right: impl Fn(&Event) -> bool,
    ) -> Result<()> {
        let noticed = |events: &[Event]| events[before..].iter().any(|event| !event.decided());
        let recovered = self
            .agent
            .await_events(RECOVERY_SECONDS, |events| noticed(events) && steady(events))?;
        let events = self.agent.events().split_off(before);
        let wrong = events
            .iter()
            .filter(|event| event.decided() && !is_right(event))
            .count();
        let mut reasons: Vec<&str> = events
            .iter()
            .filter_map(|event| event.reason.as_deref())
            .collect();
        let unknown = reasons.len();
        reasons.sort_unstable();
        reasons.dedup();
        let figure = format!(
            "{wrong} wrong slots of {}, {unknown} unknown ({})",
            events.len(),
            reasons.join(", ")
        );
        self.rows.push(always(name, wrong == 0, figure));
        if !recovered {
            self.rows.push(timely(
                name,
                false,
                "the agent did not notice, or did not recover".into(),
            ));
        }
        Ok(())
    }
}

/// Whether `event` is right, on a host whose clock is `ahead` by so many slots.
fn matches_air(stage: &Stage, event: &Event, ahead: i64) -> bool {
    event.busy()
        == stage.was_busy(&Event {
            slot: event.slot - ahead,
            ..event.clone()
        })
}

fn faults(bench: &Bench, radio: &Dongle) -> Result<Vec<Row>> {
    // The traffic changes from slot to slot, so a sample that is wrongly dated shows.
    let stage = bench.stage(Traffic::new(80, &[0.5]))?;
    // The margin rules out false alarms, so any wrong slot is the fault's doing.
    let mut agent = stage.agent(
        "agent",
        &far_apart(&stage, radio),
        &[&IN_TURN[..], &["--margin", "2", "--state", "state.json"]].concat(),
    )?;
    agent.await_events(RECOVERY_SECONDS, steady)?;

    let mut ordeal = Ordeal {
        stage: &stage,
        radio,
        agent,
        ahead: 0,
        rows: Vec::new(),
    };
    ordeal.hold("overflow", Fault::Overflow, 300)?;
    ordeal.hold("failed tune", Fault::Tune, 170)?;
    ordeal.hold("lost samples", Fault::Stall, 450)?;
    ordeal.step_clock("clock steps forward", 38)?;
    ordeal.step_clock("clock steps back", 35)?;
    ordeal.hold("stalled stream", Fault::Wedge, 300)?;
    ordeal.hold("unplugged", Fault::Unplugged, 1000)?;
    if radio.driver() == "uhd" {
        ordeal.hold("radio's clock steps", Fault::ClockStep, 300)?;
        ordeal.hold("missed lock", Fault::MissedLock, 300)?;
    }
    let Ordeal {
        agent, mut rows, ..
    } = ordeal;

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
