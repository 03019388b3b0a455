//! A HackRF and a USRP on one band. Their slots differ in length and layout, so each is a stranger to the other.

use idlehop::units::{Span, Time};

use crate::{
    Check, Result, Row, always,
    bench::{Bench, Dongle},
    check,
    record::Burst,
    stage::{Stage, Traffic},
    timely,
};

/// Each kind's slot in milliseconds, as the shipped configs have it.
const KINDS: [(&str, i64); 2] = [("hackrf", 400), ("uhd", 80)];

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let mut checks = vec![check("hackrf and uhd", || {
        together(bench, &[1.0, 0.3, 0.9])
    })];
    if !bench.short {
        checks.push(check("hackrf and uhd, crowded", || together(bench, &[1.0])));
    }
    checks
}

/// Each runs as its owner would run it alone, so both want the first channel.
fn together(bench: &Bench, idle: &[f64]) -> Result<Vec<Row>> {
    let stage = bench.stage(Traffic {
        scenario: "packet = '2s'",
        ..Traffic::new(400, idle)
    })?;
    let length = Span::from_millis(bench.size(120_000, 30_000));
    let radios = KINDS.map(|(driver, _)| bench.with_driver(driver)[0]);
    let start = |(radio, (driver, slot_ms)): (&Dongle, (&str, i64))| {
        let slot = Span::from_millis(slot_ms);
        let slots = ((length / slot) as u64).to_string();
        let config = stage.config(&[radio]) + &stage.transmitting(radio) + &stage.slow_host(radio);
        let args = [
            "--slot",
            &slot.to_string(),
            "--slots",
            &slots,
            "--players",
            "1",
            "--observe",
            "all",
        ];
        stage.agent(driver, &config, &args)
    };
    let settled = Time::now() + length * 0.5;
    let agents: Vec<_> = radios
        .into_iter()
        .zip(KINDS)
        .map(start)
        .collect::<Result<_>>()?;
    for agent in agents {
        agent.finish()?;
    }
    Ok(rows(&stage, radios, settled, length * 0.5))
}

fn rows(stage: &Stage, radios: [&Dongle; 2], settled: Time, length: Span) -> Vec<Row> {
    let [hackrf, usrp] = radios.map(|radio| {
        let mut bursts = stage.bursts(radio);
        bursts.retain(|burst| burst.on_air.start > settled && burst.on_air.end < settled + length);
        bursts
    });
    let sides = [(&hackrf, &usrp), (&usrp, &hackrf)];
    let sent = sides.map(|(own, _)| signal_time(own.iter()));
    let clear = sides.map(|(own, others)| {
        signal_time(
            own.iter()
                .filter(|burst| !others.iter().any(|other| overlap(burst, other))),
        )
    });
    let hit = [0, 1].map(|side| 1.0 - clear[side] / sent[side]);
    let shares = clear.map(|clear| clear / length);
    vec![
        always(
            "bursts hit",
            !hit.iter().any(|&hit| hit > 0.1),
            format!(
                "{:.1}% of the HackRF's signal time, {:.1}% of the USRP's",
                100.0 * hit[0],
                100.0 * hit[1]
            ),
        ),
        timely(
            "both send",
            shares.iter().all(|&share| share > 0.15),
            format!(
                "clear for {:.0}% and {:.0}% of the time",
                100.0 * shares[0],
                100.0 * shares[1]
            ),
        ),
    ]
}

fn signal_time<'a>(bursts: impl Iterator<Item = &'a Burst>) -> Span {
    let signals = bursts.filter_map(|burst| burst.signal.as_ref());
    signals.fold(Span::ZERO, |sum, signal| sum + (signal.end - signal.start))
}

fn overlap(a: &Burst, b: &Burst) -> bool {
    let signals = a.signal.as_ref().zip(b.signal.as_ref());
    a.channel == b.channel && signals.is_some_and(|(a, b)| a.start < b.end && b.start < a.end)
}
