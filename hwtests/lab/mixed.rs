//! A HackRF and a USRP on one band. Their slots differ in layout, so neither knows when the other
//! may start.

use idlehop::units::{Span, Time};

use crate::{
    Check, Finding, Load, Result,
    air_record::RecordedBurst,
    always,
    bench::{Bench, Dongle},
    check,
    process::Process,
    testbed::{PrimaryTraffic, Testbed},
    timely,
};

const HACKRF_SLOT: Span = Span::from_millis(400);
/// An agent's default limit on the chance that a burst meets a primary user's packet.
const MOST_HIT: f64 = 0.1;
/// With a good channel for each, each must send in the clear for this share of the time. Alone it
/// would be about twice that.
const LEAST_CLEAR: f64 = 0.3;

/// Each agent runs with the policy of the shipped configs, and both want the first channel.
#[derive(Clone, Copy)]
struct MixedCase {
    name: &'static str,
    idle: &'static [f64],
    usrp_slot: Span,
    duty_cycle: f64,
}

const THREE_CHANNELS: MixedCase = MixedCase {
    name: "room for both",
    idle: &[1.0, 0.3, 0.9],
    usrp_slot: Span::from_millis(80),
    duty_cycle: 1.0,
};
const ONE_CHANNEL: MixedCase = MixedCase {
    name: "one channel",
    idle: &[1.0],
    duty_cycle: 0.1,
    ..THREE_CHANNELS
};
const CASES: [MixedCase; 4] = [
    THREE_CHANNELS,
    ONE_CHANNEL,
    MixedCase {
        name: "one slot",
        usrp_slot: HACKRF_SLOT,
        ..THREE_CHANNELS
    },
    MixedCase {
        name: "odd slots",
        usrp_slot: Span::from_millis(130),
        ..ONE_CHANNEL
    },
];

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let cases = CASES.into_iter().take(bench.size(CASES.len(), 1));
    cases
        .map(|case| {
            check(format!("hackrf, uhd: {}", case.name), move || {
                together(bench, case)
            })
            .needing(Load::Heavy)
        })
        .collect()
}

fn together(bench: &Bench, case: MixedCase) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic {
        scenario: "packet = '2s'",
        ..PrimaryTraffic::new(400, case.idle)
    })?;
    let learning = Span::from_millis(bench.size(30_000, 15_000));
    let judged = Span::from_millis(bench.size(90_000, 15_000));
    let radios = ["hackrf", "uhd"].map(|driver| bench.with_driver(driver)[0]);
    let start = |(radio, slot)| start_agent(&testbed, radio, slot, learning + judged, case);
    let learned = Time::now() + learning;
    let agents = radios
        .into_iter()
        .zip([HACKRF_SLOT, case.usrp_slot])
        .map(start);
    for agent in agents.collect::<Result<Vec<_>>>()? {
        agent.finish()?;
    }
    Ok(findings(&testbed, radios, learned, judged, case))
}

fn start_agent(
    testbed: &Testbed,
    radio: &Dongle,
    slot: Span,
    length: Span,
    case: MixedCase,
) -> Result<Process> {
    let slots = (length / slot) as u64;
    let sending = testbed.transmitting(radio).replace(
        "duty_cycle = 1",
        &format!("duty_cycle = {}", case.duty_cycle),
    );
    let config = testbed.config(&[radio]) + &sending + &testbed.slow_host(radio);
    let flags =
        format!("--slot {slot} --slots {slots} --policy tdfs-seated --players auto --observe all");
    testbed.agent(radio.driver(), &config, &Vec::from_iter(flags.split(' ')))
}

fn findings(
    testbed: &Testbed,
    radios: [&Dongle; 2],
    from: Time,
    length: Span,
    case: MixedCase,
) -> Vec<Finding> {
    let [hackrf, usrp] = radios.map(|radio| {
        let mut bursts = testbed.bursts(radio);
        bursts.retain(|burst| (from..from + length).contains(&burst.on_air.start));
        bursts
    });
    let sides = [(&hackrf, &usrp), (&usrp, &hackrf)];
    let sent = sides.map(|(own, _)| signal_time(own.iter()));
    let spoilt = sides.map(|(own, others)| {
        Vec::from_iter(
            own.iter()
                .filter(|burst| others.iter().any(|other| overlap(burst, other))),
        )
    });
    let hit = spoilt
        .each_ref()
        .map(|bursts| signal_time(bursts.iter().copied()));
    let hit_shares = [0, 1].map(|side| hit[side] / sent[side].max(Span::from_nanos(1)));
    let clear_shares = [0, 1].map(|side| (sent[side] - hit[side]) / length);
    let in_words = |[hackrf, usrp]: [f64; 2]| {
        format!("HackRF {:.1}%, USRP {:.1}%", 100.0 * hackrf, 100.0 * usrp)
    };
    let mut findings = vec![always(
        "spoilt by the other",
        hit_shares.iter().all(|&share| share <= MOST_HIT)
            && sent.iter().any(|&time| time > Span::ZERO),
        format!(
            "{} of {} and {} sent: {} of {} bursts, and {} of {}",
            in_words(hit_shares),
            sent[0],
            sent[1],
            spoilt[0].len(),
            hackrf.len(),
            spoilt[1].len(),
            usrp.len()
        ),
    )];
    if case.idle.len() > 1 {
        findings.push(timely(
            "sent in the clear",
            clear_shares.iter().all(|&share| share >= LEAST_CLEAR),
            format!("{} of all time", in_words(clear_shares)),
        ));
    }
    findings
}

fn signal_time<'a>(bursts: impl Iterator<Item = &'a RecordedBurst>) -> Span {
    let signals = bursts.filter_map(|burst| burst.signal.as_ref());
    signals.fold(Span::ZERO, |sum, signal| sum + (signal.end - signal.start))
}

fn overlap(a: &RecordedBurst, b: &RecordedBurst) -> bool {
    let signals = a.signal.as_ref().zip(b.signal.as_ref());
    a.channel == b.channel && signals.is_some_and(|(a, b)| a.start < b.end && b.start < a.end)
}
