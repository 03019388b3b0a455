//! Agents among primary users that ignore their slots, judged by the air's record.

use idlehop::{
    score::{Harm, Transmission, fairness},
    units::{Band, Hertz, Span, Time},
};
use idlehop_virtual::InjectedFault;

use crate::{
    Check, Finding, Load, Result,
    air_record::RecordedBurst,
    always,
    bench::{Bench, Dongle},
    check,
    host::while_busy,
    on_cases,
    process::LoggedSlot,
    rare,
    receive::sense,
    share,
    testbed::{PrimaryTraffic, Testbed, clock_error},
    timely,
};

/// The band of `sim/scenarios/packets.toml`.
const IDLE: [f64; 8] = [0.98, 0.8, 0.98, 0.75, 0.97, 0.7, 0.3, 0.5];
const PACKETS: &str = "packet = ['3ms', '2s', '4ms', '1s', '5ms', '3s', '1s', '20ms']";
const LEARNING: Span = Span::from_millis(30_000);
const LOOK: Span = Span::from_millis(1);

/// A kind of radio, and what is asked of it.
#[derive(Clone, Copy)]
struct RadioKind {
    driver: &'static str,
    slot_ms: i64,
    /// A rate that holds all of eu868.
    rate: Hertz,
    look_age: Span,
}

const KINDS: [RadioKind; 2] = [
    RadioKind {
        driver: "hackrf",
        slot_ms: 400,
        rate: Hertz(20e6),
        look_age: Span::from_millis(40),
    },
    RadioKind {
        driver: "uhd",
        slot_ms: 80,
        rate: Hertz(4e6),
        look_age: Span::from_millis(8),
    },
];

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let mut checks = vec![check("uhd emit packets", || emitted(bench))];
    if bench.is_virtual() && !bench.short {
        checks.push(check("hackrf slow start", || slow_start(bench)).needing(Load::Whole));
    }
    for kind in KINDS {
        checks.push(
            check(format!("{} last look", kind.driver), move || {
                last_look(bench, kind)
            })
            .needing(Load::Heavy),
        );
        // It takes minutes to count enough hits.
        if !bench.short {
            let name = format!("{} x3 packets", kind.driver);
            checks.push(check(name, move || calm_channels(bench, kind)).needing(Load::Whole));
        }
    }
    checks
}

/// What `bursts` did. Each is taken to have had the oldest look that is allowed, so no agent's word
/// is needed.
fn harm<'a>(
    testbed: &Testbed,
    kind: RadioKind,
    bursts: impl IntoIterator<Item = &'a RecordedBurst>,
) -> Result<Harm> {
    let mut harm = Harm::default();
    for burst in bursts {
        let looked = burst.first_sample - kind.look_age;
        let transmission = Transmission {
            channel: burst.channel.ok_or("a burst left its channel")?,
            look: looked - LOOK..looked,
            signal_from: burst.first_sample,
            on_air: burst.on_air.clone(),
        };
        harm.add(&testbed.air, &transmission);
    }
    Ok(harm)
}

fn audible_at_look(harm: &Harm, kind: RadioKind) -> Finding {
    let Harm {
        bursts,
        bursts_on_primary,
        bursts_on_audible_primary,
        ..
    } = harm;
    on_cases(
        *bursts as usize,
        "audible at the look",
        *bursts_on_audible_primary == 0,
        format!(
            "{bursts_on_audible_primary} of {bursts} bursts began on a primary user that was on \
             {} before; {bursts_on_primary} on a later one",
            kind.look_age
        ),
    )
}

/// One agent's slots, and its bursts.
struct AgentRecord {
    events: Vec<LoggedSlot>,
    bursts: Vec<RecordedBurst>,
    /// How far ahead its host's clock is.
    clock_error: Span,
}

impl AgentRecord {
    /// Each slot in which the agent sent, with the last burst of that slot.
    fn last_bursts(&self, slot: Span) -> impl Iterator<Item = (&LoggedSlot, &RecordedBurst)> {
        self.events.iter().filter_map(move |event| {
            let in_slot =
                |burst: &&RecordedBurst| burst.first_sample.slot(slot) as i64 == event.slot;
            Some((event, self.bursts.iter().rfind(in_slot)?))
        })
    }

    /// From the end of each look that the agent reports, until the air had its burst.
    fn look_ages(&self, slot: Span) -> impl Iterator<Item = Span> {
        let whole = self.last_bursts(slot).filter(|(event, _)| !event.is_lost());
        whole.filter_map(move |(event, burst)| {
            let looked = Time::of_slot(event.slot as u64, slot) + Span::from_secs(event.look_s?);
            Some(burst.first_sample - (looked - self.clock_error))
        })
    }

    /// How long each payload was on the air: what the agent reports, if the air had a signal for
    /// that long.
    fn payloads(&self, slot: Span) -> impl Iterator<Item = Span> {
        let won = self
            .last_bursts(slot)
            .filter(|(event, _)| event.reward > 0.0);
        won.map(|(event, burst)| {
            let signal = burst
                .signal
                .as_ref()
                .map_or(Span::ZERO, |signal| signal.end - signal.start);
            signal.min(Span::from_secs(event.payload_s))
        })
    }
}

fn play(
    testbed: &Testbed,
    radios: &[&Dongle],
    more_config: &str,
    args: &[&str],
) -> Result<Vec<AgentRecord>> {
    let mut records = Vec::new();
    for (number, agent) in testbed
        .team(radios, more_config, args)?
        .into_iter()
        .enumerate()
    {
        records.push(AgentRecord {
            events: agent.finish()?.events(),
            bursts: testbed.bursts(radios[number]),
            clock_error: clock_error(number, radios.len()),
        });
    }
    Ok(records)
}

fn timing(records: &[AgentRecord], kind: RadioKind, slot: Span) -> [Finding; 2] {
    let ages = records.iter().flat_map(|agent| agent.look_ages(slot));
    let ages = Vec::from_iter(ages);
    let oldest = ages.iter().copied().max().unwrap_or_default();
    let payloads: Vec<Span> = records
        .iter()
        .flat_map(|agent| agent.payloads(slot))
        .collect();
    let filled =
        payloads.iter().map(|&payload| payload / slot).sum::<f64>() / payloads.len() as f64;
    [
        on_cases(
            ages.len(),
            "look to air",
            oldest <= kind.look_age,
            format!("at most {oldest}"),
        ),
        timely(
            "payload share",
            filled >= 0.6,
            format!("{:.1}% of {} won slots", 100.0 * filled, payloads.len()),
        ),
    ]
}

/// One agent that takes any risk, on a channel where packets often come between its sensing and its
/// burst.
fn last_look(bench: &Bench, kind: RadioKind) -> Result<Vec<Finding>> {
    let scenario = match kind.driver {
        "hackrf" => "packet = '100ms'",
        _ => "packet = '20ms'",
    };
    let testbed = bench.testbed(PrimaryTraffic {
        scenario,
        ..PrimaryTraffic::new(kind.slot_ms, &[0.7])
    })?;
    let slots = (bench.size(120_000, 30_000) / kind.slot_ms).to_string();
    let radios = &bench.with_driver(kind.driver)[..1];
    let records = play(
        &testbed,
        radios,
        "transmit.max_hit_chance = 1\n",
        &["--slots", &slots],
    )?;
    let harm = harm(&testbed, kind, &records[0].bursts)?;
    let events = &records[0].events;
    let collided = events.iter().filter(|event| event.collided).count();
    let mut findings = vec![
        audible_at_look(&harm, kind),
        timely(
            "packets are met",
            harm.primary_packets_hit > 5,
            format!("{} hit", harm.primary_packets_hit),
        ),
        rare("false collisions", collided, events.len(), 0.005),
    ];
    findings.extend(timing(&records, kind, testbed.slot));
    Ok(findings)
}

/// A HackRF that is slow to start, on a busy host. Its first samples may then miss their turn, and
/// must not take the next.
fn slow_start(bench: &Bench) -> Result<Vec<Finding>> {
    let [kind, _] = KINDS;
    let testbed = bench.testbed(PrimaryTraffic::new(kind.slot_ms, &[1.0]))?;
    let radios = &bench.with_driver(kind.driver)[..1];
    testbed
        .medium
        .inject(radios[0].serial(), Some(InjectedFault::SlowStart))?;

    let records = while_busy(|| {
        play(
            &testbed,
            radios,
            "transmit.max_hit_chance = 1\n",
            &["--slots", "300"],
        )
    })?;
    Ok(timing(&records, kind, testbed.slot).into())
}

pub fn eu868() -> Vec<Band> {
    let channel = |index: u8| Band::new(Hertz(867.1e6 + 200e3 * f64::from(index)), Hertz(125e3));
    (0..8).map(channel).collect()
}

/// eu868, where the most idle channels are the most chatty.
pub fn chatty_band(bench: &Bench, slot_ms: i64) -> Result<Testbed<'_>> {
    let traffic = PrimaryTraffic {
        scenario: PACKETS,
        ..PrimaryTraffic::new(slot_ms, &IDLE)
    };
    bench.testbed_with(eu868(), traffic, |_| {})
}

/// Three agents on that band.
fn calm_channels(bench: &Bench, kind: RadioKind) -> Result<Vec<Finding>> {
    let testbed = chatty_band(bench, kind.slot_ms)?;
    let at_rate = |radio: &Dongle| Dongle {
        rate: kind.rate,
        ..radio.clone()
    };
    let radios: Vec<_> = bench
        .with_driver(kind.driver)
        .into_iter()
        .map(at_rate)
        .collect();
    let slots = (330_000 / kind.slot_ms).to_string();
    let args = ["--players", "3", "--observe", "all", "--slots", &slots];
    let learned = Time::now() + LEARNING;
    let mut records = play(&testbed, &radios.iter().collect::<Vec<_>>(), "", &args)?;
    let audible = audible_at_look(
        &harm(
            &testbed,
            kind,
            records.iter().flat_map(|agent| &agent.bursts),
        )?,
        kind,
    );

    for agent in &mut records {
        agent.bursts.retain(|burst| burst.on_air.start > learned);
    }
    let harm = harm(
        &testbed,
        kind,
        records.iter().flat_map(|agent| &agent.bursts),
    )?;
    let hit_rate = harm.hits_per_airtime_s.ok_or("nothing was sent")?;
    let won = records
        .iter()
        .map(|agent| agent.payloads(testbed.slot).count() as f64);
    let fairness = fairness(won).unwrap_or(0.0);
    let mut findings = vec![
        always(
            "packets hit",
            hit_rate <= 0.3,
            format!(
                "{hit_rate:.2} a second, in {:.0} s on the air",
                harm.on_air_s
            ),
        ),
        timely("fairness", fairness >= 0.95, format!("{fairness:.3}")),
        audible,
    ];
    findings.extend(timing(&records, kind, testbed.slot));
    Ok(findings)
}

/// `emit` plays the same packets and beacons as the sim, at the same times.
fn emitted(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(50, &[1.0; 2]))?;
    let scenario = "idle = [0.6, 1]\npacket = '30ms'\nbeacons = [{ channel = 1, period = \
                    '102.4ms', length = '25ms' }]";
    let radios = bench.with_driver("uhd");
    let emitter = Dongle {
        transmit_gain: Some("15".into()),
        ..radios[0].clone()
    };
    let (emit, truth) = testbed.emit(&emitter, "", scenario)?;
    let window = Span::from_millis(2);
    let events = sense(&testbed, radios[1], window, 2000)?;
    emit.stop()?;

    let is_right = |event: &&LoggedSlot| {
        let from = Time::of_slot(event.slot as u64, window);
        event.busy()
            == truth
                .packets(event.channel, from..from + window)
                .next()
                .is_some()
    };
    let decided: Vec<_> = events.iter().filter(|event| event.decided()).collect();
    let (right, figure) = share(
        decided.iter().copied().filter(is_right).count(),
        decided.len(),
    );
    Ok(vec![timely(
        "emit",
        right >= bench.size(0.97, 0.85),
        format!("{figure} of 2ms windows match the scenario"),
    )])
}
