//! Several radios on one band, with nothing between them but the air.

use std::collections::BTreeMap;

use idlehop::{score::fairness, units::Time};

use crate::{
    Check, Finding, Load, Result,
    air_record::RecordedBurst,
    always,
    bench::{Bench, Dongle},
    check, on_cases,
    process::LoggedSlot,
    rare, share,
    testbed::{CLOCK_ERROR, PrimaryTraffic, Testbed},
    timely,
};

/// A band with as many good channels as `players`, which is two or three.
pub fn idle_shares(players: usize) -> [f64; 5] {
    [0.15, 0.95, if players > 2 { 0.8 } else { 0.3 }, 0.1, 0.9]
}

/// Radios of one kind.
#[derive(Clone)]
struct RadioGroup<'a> {
    radios: Vec<&'a Dongle>,
    slot_ms: i64,
    /// For sharing, and for forced collisions.
    slots: [usize; 2],
    /// The share of collisions that must be found. None for radios that only listen.
    finds: Option<f64>,
    one_wins: bool,
}

impl<'a> RadioGroup<'a> {
    fn of(
        bench: &'a Bench,
        driver: &str,
        slot_ms: i64,
        slots: [usize; 2],
        finds: Option<f64>,
    ) -> Self {
        let is_hackrf = driver == "hackrf";
        // Three virtual HackRFs at full rate are more than a small host can play beside other
        // checks.
        let size = if is_hackrf && bench.is_virtual() {
            2
        } else {
            3
        };
        let radios: Vec<_> = bench.with_driver(driver).into_iter().take(size).collect();
        // A HackRF's back-off is counted in USB buffers, which last longer at a lower rate.
        let stretch = radios
            .first()
            .filter(|_| is_hackrf)
            .map_or(1.0, |radio| (20e6 / radio.rate.0).ceil());
        Self {
            radios,
            slot_ms: slot_ms * stretch as i64,
            slots,
            finds,
            one_wins: is_hackrf,
        }
    }
}

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let team = |driver, slot_ms, slots, finds| RadioGroup::of(bench, driver, slot_ms, slots, finds);
    let teams = [
        team("hackrf", 400, bench.size([400, 250], [90, 25]), Some(0.75)),
        team("uhd", 80, bench.size([1000, 400], [240, 60]), Some(0.95)),
        team("rtlsdr", 30, bench.size([1500, 0], [400, 0]), None),
    ];
    let mut checks = Vec::new();
    for team in teams.into_iter().filter(|team| team.radios.len() > 1) {
        let name = format!("{} x{}", team.radios[0].driver(), team.radios.len());
        let contending = team.clone();
        // Three virtual USRPs beside other teams are slowed so much that an agent may refuse its
        // slot.
        let is_usrp = team.radios[0].driver() == "uhd";
        // Any other work makes a team of HackRFs late. Only the short lab allows for that.
        let load = match team.radios[0].driver() {
            "hackrf" => bench.size(Load::Whole, Load::Heavy),
            _ => Load::Light,
        };
        let shared = check(format!("{name} sharing"), move || sharing(bench, &team));
        checks.push(shared.needing(if is_usrp { Load::Whole } else { load }));
        if let Some(bar) = contending.finds {
            let collided = check(format!("{name} collisions"), move || {
                collisions(bench, &contending, bar)
            });
            checks.push(collided.needing(load));
        }
    }
    checks
}

/// Runs the team, and gives the events of each slot that all of it played.
fn play(
    testbed: &Testbed,
    team: &RadioGroup,
    slots: usize,
    args: &[&str],
) -> Result<Vec<Vec<LoggedSlot>>> {
    let slots = slots.to_string();
    let args = [args, &["--slots", &slots, "--seed", "2"]].concat();
    let agents = match team.finds {
        Some(_) => testbed.team(&team.radios, &testbed.slow_host(team.radios[0]), &args)?,
        None => vec![testbed.agent("agents", &testbed.config(&team.radios), &args)?],
    };
    let mut by_slot = BTreeMap::<i64, Vec<LoggedSlot>>::new();
    for agent in agents {
        agent
            .finish()?
            .events()
            .into_iter()
            .for_each(|event| by_slot.entry(event.slot).or_default().push(event));
    }
    Ok(by_slot
        .into_values()
        .filter(|events| events.len() == team.radios.len())
        .collect())
}

fn sharing(bench: &Bench, team: &RadioGroup) -> Result<Vec<Finding>> {
    let players = team.radios.len();
    let mut means = idle_shares(players);
    let testbed = bench.testbed(PrimaryTraffic::new(team.slot_ms, &means))?;
    let policy = [
        "--policy",
        "tdfs-seated",
        "--dwell",
        "8",
        "--players",
        &players.to_string(),
    ];
    let mut records = play(&testbed, team, team.slots[0], &policy)?;
    let mut learned = records.split_off(records.len() / 2);
    let all = learned.len();
    let mut lost = BTreeMap::<String, usize>::new();
    learned
        .iter()
        .flatten()
        .filter_map(|event| event.reason.clone())
        .for_each(|reason| *lost.entry(reason).or_default() += 1);
    // The short form does not charge the agents for slots that the host lost.
    learned.retain(|events| !bench.short || !events.iter().any(LoggedSlot::is_lost));

    // As in the sim's scorer: a channel pays its mean, less whatever an idle slot on it failed to
    // deliver.
    let mut earned = vec![0.0; players];
    let mut alone = 0;
    let mut false_collisions = 0;
    for events in &learned {
        for event in events {
            let rivals: Vec<_> = events
                .iter()
                .filter(|other| other.channel == event.channel)
                .collect();
            let idle = !testbed.was_busy(event);
            let lone = rivals.len() == 1;
            let paid = idle
                && event.reward > 0.0
                && rivals.iter().filter(|rival| rival.reward > 0.0).count() == 1;
            earned[event.agent] += f64::from(paid)
                + if lone {
                    means[event.channel] - f64::from(idle)
                } else {
                    0.0
                };
            alone += usize::from(lone && idle);
            false_collisions += usize::from(lone && idle && event.collided);
        }
    }
    means.sort_by(|a, b| b.total_cmp(a));
    let efficiency =
        earned.iter().sum::<f64>() / (means[..players].iter().sum::<f64>() * learned.len() as f64);
    let fairness = fairness(earned).unwrap_or(0.0);

    let enough = learned.len() * 2 >= all && efficiency >= bench.size(0.85, 0.7);
    let mut findings = vec![
        timely(
            "convergence",
            enough,
            format!(
                "efficiency {efficiency:.3} over the last {} slots; lost: {lost:?}",
                learned.len()
            ),
        ),
        timely(
            "fairness",
            fairness >= bench.size(0.9, 0.75),
            format!("{fairness:.3}"),
        ),
    ];
    if team.finds.is_some() {
        findings.push(rare("false collisions", false_collisions, alone, 0.01));
    }
    if bench.is_virtual() {
        findings.extend(air_record(&testbed, team)?);
    }
    Ok(findings)
}

/// What the air itself saw of the team.
fn air_record(testbed: &Testbed, team: &RadioGroup) -> Result<Vec<Finding>> {
    let bursts: Vec<_> = team
        .radios
        .iter()
        .flat_map(|radio| testbed.bursts(radio))
        .collect();
    if team.finds.is_none() {
        return Ok(vec![always(
            "air record",
            bursts.is_empty(),
            "nothing was sent".into(),
        )]);
    }
    let config = testbed.sending_config(team.radios[0]) + &testbed.slow_host(team.radios[0]);
    let layout = testbed
        .start("check", "check", &config, &[])?
        .finish()?
        .json()?;
    let span = |key| crate::process::seconds_in(&layout, key);
    let sensing = span("guard_s")? - CLOCK_ERROR * 0.5
        ..span("guard_s")? + span("sense_s")? + CLOCK_ERROR * 0.5;

    let count_of =
        |test: &dyn Fn(&RecordedBurst) -> bool| bursts.iter().filter(|burst| test(burst)).count();
    let outside = count_of(&|burst| burst.channel.is_none());
    let on_primary = count_of(&|burst| {
        burst.channel.is_some_and(|channel| {
            testbed
                .air
                .packets(channel, burst.on_air.clone())
                .next()
                .is_some()
        })
    });
    let on_sensing = count_of(&|RecordedBurst { on_air, .. }| {
        let slots = on_air.start.slot(testbed.slot)..=on_air.end.slot(testbed.slot);
        let mut starts = slots.map(|slot| Time::of_slot(slot, testbed.slot));
        starts.any(|start| on_air.start < start + sensing.end && start + sensing.start < on_air.end)
    });
    let bursts = bursts.len();
    let (hits, hits_figure) = share(on_primary, bursts);
    let count = |what: &str| {
        team.radios
            .iter()
            .map(|radio| testbed.noted(radio, what))
            .sum::<usize>()
    };
    let mut findings = vec![
        on_cases(
            bursts,
            "allowed bands",
            outside == 0,
            format!("{outside} of {bursts} bursts left their channel, by the air's record"),
        ),
        on_cases(
            bursts,
            "primary users",
            hits == 0.0,
            format!("{hits_figure} of bursts on top of one"),
        ),
        always(
            "quiet while sensing",
            on_sensing == 0,
            format!("{on_sensing} bursts, lead-in included, met anyone's sensing window"),
        ),
    ];
    findings.push(match team.one_wins {
        true => {
            let (cut, figure) = share(count("signal_cancelled"), bursts);
            timely(
                "whole bursts",
                cut <= testbed.bench.size(0.05, 0.3),
                format!("{figure} were cut short"),
            )
        }
        false => {
            let timed = count("timed_burst") + count("timed_tune");
            let untimed =
                count("untimed_burst") + count("untimed_tune") + count("retuned_while_sending");
            always(
                "timed commands",
                timed > 0 && untimed == 0,
                format!("{timed} timed bursts and tunes, {untimed} untimed or within a burst"),
            )
        }
    });
    Ok(findings)
}

/// Two agents with one idle channel between them collide in every slot.
fn collisions(bench: &Bench, team: &RadioGroup, bar: f64) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(team.slot_ms, &[1.0]))?;
    let pair = RadioGroup {
        radios: team.radios[..2].to_vec(),
        ..team.clone()
    };
    let mut records = play(&testbed, &pair, team.slots[1], &["--players", "1"])?;
    records.retain(|events| {
        events
            .iter()
            .all(|event| event.reason.is_none() && (event.collided || event.reward > 0.0))
    });
    let winners = |events: &[LoggedSlot]| events.iter().filter(|event| event.reward > 0.0).count();
    let (found, figure) = share(
        records
            .iter()
            .filter(|events| winners(events) <= usize::from(team.one_wins))
            .count(),
        records.len(),
    );
    // With few slots, only a share that is three standard errors short counts against it.
    let allowance = bench.size(0.0, 3.0 * (bar * (1.0 - bar) / records.len() as f64).sqrt());
    let how = if team.one_wins {
        "found or avoided"
    } else {
        "found by both"
    };
    let (contended, contended_figure) = share(records.len(), team.slots[1]);
    Ok(vec![
        on_cases(
            records.len(),
            "collision sensing",
            found >= bar - allowance,
            format!("{figure} {how}"),
        ),
        timely(
            "both contend",
            contended >= 1.0 / 3.0,
            format!("in {contended_figure} of slots"),
        ),
    ])
}
