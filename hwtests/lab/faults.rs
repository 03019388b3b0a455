//! Faults make slots unknown, never wrong, and the agent carries on.

use std::{mem, thread, time::Duration};

use idlehop::units::Time;
use idlehop_virtual::InjectedFault;

use crate::{
    Check, Finding, Result, always,
    bench::{Bench, Dongle},
    process::{LoggedSlot, Process},
    receive::{IN_TURN, far_apart},
    testbed::{PrimaryTraffic, Testbed},
    timely,
};

/// An agent has recovered when it decides this many slots in a row.
const STEADY: usize = 12;
/// In slots: an hour.
const SHORTEST_STEP: i64 = 45_000;
const RECOVERY_SECONDS: u64 = 20;

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    crate::on_each_radio(bench, &[("faults", faults), ("absent", absent)])
}

fn steady(events: &[LoggedSlot]) -> bool {
    events.len() >= STEADY
        && events[events.len() - STEADY..]
            .iter()
            .all(LoggedSlot::decided)
}

/// An agent that is put through one fault after another.
struct FaultRun<'a> {
    testbed: &'a Testbed<'a>,
    radio: &'a Dongle,
    agent: Process,
    /// How many slots its host's clock is ahead.
    ahead: i64,
    findings: Vec<Finding>,
}

impl FaultRun<'_> {
    /// Puts `fault` in force for `millis`.
    fn hold(&mut self, name: &'static str, fault: InjectedFault, millis: u64) -> Result<()> {
        let before = self.agent.events().len();
        self.testbed
            .medium
            .inject(self.radio.serial(), Some(fault))?;
        thread::sleep(Duration::from_millis(millis));
        self.testbed.medium.inject(self.radio.serial(), None)?;
        let testbed = self.testbed;
        let ahead = self.ahead;
        let noticed = |events: &[LoggedSlot]| events.iter().any(|event| !event.decided());
        self.watch_recovery(name, before, noticed, |event| {
            matches_air(testbed, event, ahead)
        })
    }

    /// Steps the host's clock, so that it is `ahead` by whole slots.
    fn step_clock(&mut self, name: &'static str, ahead: i64) -> Result<()> {
        let testbed = self.testbed;
        let before = self.agent.events().len();
        let was_ahead = mem::replace(&mut self.ahead, ahead);
        let true_slot = || Time::now().slot(testbed.slot) as i64;
        let earliest = true_slot();
        testbed.set_clock_error("agent", testbed.slot * ahead as f64)?;
        let latest = true_slot() + 1;
        // The steps are far longer than the check, so a slot's number tells which clock it is by.
        let is_new = |event: &LoggedSlot| (event.slot - ahead - earliest).abs() < SHORTEST_STEP / 2;
        let noticed =
            |events: &[LoggedSlot]| events.iter().filter(|event| is_new(event)).count() >= STEADY;
        self.watch_recovery(name, before, noticed, |event| match is_new(event) {
            true => matches_air(testbed, event, ahead),
            false => event.slot - was_ahead <= latest && matches_air(testbed, event, was_ahead),
        })
    }

    /// Watches the agent from its event number `before` until it has recovered.
    fn watch_recovery(
        &mut self,
        name: &'static str,
        before: usize,
        noticed: impl Fn(&[LoggedSlot]) -> bool,
        is_right: impl Fn(&LoggedSlot) -> bool,
    ) -> Result<()> {
        let recovered = self.agent.await_events(RECOVERY_SECONDS, |events| {
            noticed(&events[before..]) && steady(events)
        })?;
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
        self.findings.push(always(name, wrong == 0, figure));
        if !recovered {
            let figure = "the agent did not notice, or did not recover";
            self.findings.push(always(name, false, figure.into()));
        }
        Ok(())
    }
}

/// Whether `event` is right, on a host whose clock is `ahead` by so many slots.
fn matches_air(testbed: &Testbed, event: &LoggedSlot, ahead: i64) -> bool {
    event.busy()
        == testbed.was_busy(&LoggedSlot {
            slot: event.slot - ahead,
            ..event.clone()
        })
}

fn faults(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    // The traffic changes from slot to slot, so a sample that is wrongly dated shows.
    let testbed = bench.testbed(PrimaryTraffic::new(80, &[0.5]))?;
    // The margin rules out false alarms, so any wrong slot is the fault's doing.
    let mut agent = testbed.agent(
        "agent",
        &far_apart(&testbed, radio),
        &[&IN_TURN[..], &["--margin", "2", "--state", "state.json"]].concat(),
    )?;
    agent.await_events(RECOVERY_SECONDS, steady)?;

    let mut run = FaultRun {
        testbed: &testbed,
        radio,
        agent,
        ahead: 0,
        findings: Vec::new(),
    };
    run.hold("overflow", InjectedFault::Overflow, 300)?;
    run.hold("failed tune", InjectedFault::Tune, 170)?;
    run.hold("lost samples", InjectedFault::Stall, 450)?;
    run.step_clock("date steps forward", SHORTEST_STEP)?;
    run.step_clock("date steps back to before the start", -24 * SHORTEST_STEP)?;
    run.hold("stalled stream", InjectedFault::Wedge, 300)?;
    run.hold("unplugged", InjectedFault::Unplugged, 1000)?;
    if radio.driver() == "uhd" {
        run.hold("radio's clock steps", InjectedFault::ClockStep, 300)?;
        run.hold("missed lock", InjectedFault::MissedLock, 300)?;
    }
    let FaultRun {
        agent,
        mut findings,
        ..
    } = run;

    let agent = agent.stop()?;
    let summary = agent.json()?;
    let decided = agent
        .events()
        .iter()
        .filter(|event| event.decided())
        .count();
    let state: serde_json::Value =
        serde_json::from_slice(&std::fs::read(testbed.path("state.json"))?)?;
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
    findings.push(always(
        "keeps what it learned",
        reopens >= 2 && samples == decided as f64,
        figure,
    ));
    if radio.driver() == "hackrf" {
        let crashes = agent.stderr().matches("SIGSEGV").count();
        // The module's faulty log call does not crash on every processor.
        let expected = crashes > 0 || !cfg!(target_arch = "x86_64");
        findings.push(timely(
            "driver crash",
            expected,
            format!("the module crashed {crashes} times, and the agent ran on"),
        ));
    }
    Ok(findings)
}

/// A radio that is missing, forbidden or busy at the start.
fn absent(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(50, &[1.0]))?;
    let config = testbed.config(&[radio]);
    let mut findings = Vec::new();
    let mut expect = |name, advice: &str| -> Result<()> {
        let message = testbed
            .agent("second", &config, &["--slots", "1"])?
            .refusal(1)?;
        findings.push(always(
            name,
            message.contains(advice) && message.contains(radio.serial()),
            format!("exit 1, naming the radio and \"{advice}\""),
        ));
        Ok(())
    };
    for (name, fault, advice) in [
        ("missing", InjectedFault::Unplugged, "plug it in"),
        ("not permitted", InjectedFault::Forbidden, "plugdev"),
    ] {
        testbed.medium.inject(radio.serial(), Some(fault))?;
        expect(name, advice)?;
    }
    testbed.medium.inject(radio.serial(), None)?;
    let mut holder = testbed.agent("holder", &config, &[])?;
    holder.await_events(RECOVERY_SECONDS, |events| !events.is_empty())?;
    expect("busy", "stop the program that holds it")?;
    Ok(findings)
}
