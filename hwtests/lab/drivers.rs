//! The traps of particular drivers.

use idlehop::units::{Band, Hertz};
use idlehop_sim::Air;

use crate::{
    Check, Finding, Result, always,
    bench::{Bench, Dongle},
    check, on_cases,
    process::{LoggedSlot, hops},
    receive::{IN_TURN, far_apart, sense},
    share,
    testbed::PrimaryTraffic,
    timely,
};

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    vec![
        check("hackrf four bands", || four_bands(bench)),
        check("hackrf amplifier", || amplifier(bench)),
        check("hackrf pulses", || pulses(bench)),
        check("hackrf emit", || hackrf_emit(bench)),
        check("rtlsdr stream", || one_stream(bench)),
        check("hackrf filter", || filter(bench)),
        check("rtlsdr first slots", || first_slots(bench)),
        check("uhd quality", || quality(bench)),
    ]
}

/// One command line takes a HackRF over four channels that each need a tuning of their own.
fn four_bands(bench: &Bench) -> Result<Vec<Finding>> {
    let line = "run --device driver=hackrf --rate 8M --channels 433.9M,470M,610M,868.3M --width \
                200k --slot 100ms --slots 150 --players 3 --policy tdfs --seed 1 --events \
                log.jsonl --json";
    let channels =
        [433.9e6, 470e6, 610e6, 868.3e6].map(|center| Band::new(Hertz(center), Hertz(200e3)));
    let testbed = bench.testbed_with(
        channels.to_vec(),
        PrimaryTraffic::new(100, &[0.8, 0.3, 0.6, 0.5]),
        |_| {},
    )?;
    let run = testbed
        .idlehop("log", &line.split_whitespace().collect::<Vec<_>>())?
        .finish()?;

    let events = run.events();
    let decided: Vec<_> = events.iter().filter(|event| event.decided()).collect();
    let hops = hops(&events);
    let (right, figure) = share(
        decided
            .iter()
            .filter(|event| event.busy() == testbed.was_busy(event))
            .count(),
        decided.len(),
    );
    let sent = bench
        .with_driver("hackrf")
        .iter()
        .map(|radio| testbed.medium.emissions(radio.serial()).len())
        .sum::<usize>();
    Ok(vec![
        timely(
            "decided slots",
            decided.len() >= bench.size(135, 75),
            format!("{} of {}", decided.len(), events.len()),
        ),
        always(
            "right slots",
            run.json()?["slots"] == 150 && right >= 0.98,
            format!(
                "{figure} of decided slots right, over {hops} retunes in {} slots",
                events.len()
            ),
        ),
        always("off by default", sent == 0, format!("{sent} emissions")),
    ])
}

/// The power in each slot of a run at this `gain`, with `more` keys in its config.
fn powers(
    testbed: &crate::testbed::Testbed,
    radio: &Dongle,
    gain: &str,
    more: &str,
    slots: &str,
) -> Result<Vec<f64>> {
    let agent = testbed
        .agent(
            "agent",
            &format!("{}{more}", testbed.config(&[radio])),
            &["--gain", gain, "--slots", slots],
        )?
        .finish()?;
    Ok(agent
        .events()
        .iter()
        .filter_map(|event| event.power_dbfs)
        .collect())
}

/// The firmware turns AMP off at every stop, which would drop the floor by 11 dB after the first
/// burst.
fn amplifier(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(400, &[1.0]))?;
    let radio = bench.with_driver("hackrf")[0];
    let without = powers(&testbed, radio, "LNA=24,VGA=20", "", "2")?
        .pop()
        .ok_or("no slot was sensed")?;
    let sending = testbed.transmitting(radio) + "transmit.max_hit_chance = 1\n";
    let rises: Vec<f64> = powers(&testbed, radio, "LNA=24,VGA=20,AMP=14", &sending, "12")?
        .iter()
        .map(|power| power - without)
        .collect();
    let bursts = testbed.noted(radio, "start_tx");
    let kept = rises.iter().all(|rise| (rise - 11.0).abs() < 1.5);
    Ok(vec![on_cases(
        bursts.min(rises.len()).saturating_sub(2),
        "AMP stays on",
        kept,
        format!("the floor is {rises:.1?} dB up, around {bursts} bursts"),
    )])
}

/// Half a millisecond in every 150. A pulse counts by its energy, so at 30 dB it adds 6 dB to the
/// slot's power.
fn pulses(bench: &Bench) -> Result<Vec<Finding>> {
    let radio = bench.with_driver("hackrf")[0];
    let testbed = bench.testbed(PrimaryTraffic {
        scenario: "burst = \"500us\"\nsnr = 30",
        ..PrimaryTraffic::new(150, &[0.0, 1.0])
    })?;
    let mut events = sense(&testbed, radio, testbed.slot, bench.size(60, 30))?;
    events.retain(LoggedSlot::decided);
    let busy = |channel| {
        share(
            events
                .iter()
                .filter(|event| event.channel == channel && event.busy())
                .count(),
            events.len() / 2,
        )
    };
    let ((found, found_figure), (alarms, alarms_figure)) = (busy(0), busy(1));
    Ok(vec![always(
        "short pulses",
        found >= 0.9 && alarms <= 0.1,
        format!("{found_figure} found; the next channel is busy in {alarms_figure}"),
    )])
}

/// One HackRF plays a scenario with `emit`, in step with the slots of another.
fn hackrf_emit(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(50, &[1.0; 3]))?;
    let radios = bench.with_driver("hackrf");
    let scenario = "idle = 0.5";
    let rate = Hertz(8e6);
    let emitter = Dongle {
        rate,
        transmit_gain: Some("VGA=15".into()),
        ..radios[0].clone()
    };
    let (emit, truth) = testbed.emit(&emitter, "", scenario)?;
    let config = format!(
        "{}slot.guard = \"10ms\"\n",
        testbed.config(&[&Dongle {
            rate,
            ..radios[1].clone()
        }])
    );
    let agent = testbed
        .agent(
            "agent",
            &config,
            &["--policy", "random", "--slots", bench.size("300", "100")],
        )?
        .finish()?;
    emit.stop()?;
    Ok(vec![matches_truth(bench, &truth, &agent.events()[20..])])
}

/// Whether `events` saw what was emitted.
fn matches_truth(bench: &Bench, truth: &Air, events: &[LoggedSlot]) -> Finding {
    let right = events.iter().filter(|event| {
        event.decided() && event.busy() == truth.is_busy(event.channel, event.slot)
    });
    let (right, figure) = share(right.count(), events.len());
    timely(
        "emit",
        right >= bench.size(0.97, 0.8),
        format!("{figure} of slots match the scenario"),
    )
}

/// At 5 MS/s the driver's own choice of filter is 3.5 MHz wide, and 75% of the capture is 3.75 MHz.
fn filter(bench: &Bench) -> Result<Vec<Finding>> {
    let first = bench.dongles.first_channel;
    let channels =
        [0.0, 1.5e6, 3.64e6].map(|offset| Band::new(first + Hertz(offset), Hertz(100e3)));
    let testbed =
        bench.testbed_with(channels.into(), PrimaryTraffic::new(100, &[1.0; 3]), |_| {})?;
    let radio = Dongle {
        rate: Hertz(5e6),
        ..bench.with_driver("hackrf")[0].clone()
    };
    let events = sense(&testbed, &radio, testbed.slot, 10)?;
    let floor = |channel: usize| {
        let mut own = events.iter().filter(|event| event.channel == channel);
        own.rfind(|event| event.decided())
            .and_then(|event| event.power_dbfs)
            .ok_or("no slot was sensed")
    };
    // The mean of the two outer channels is free of the noise's slope.
    let droop = floor(1)? - (floor(0)? + floor(2)?) / 2.0;
    Ok(vec![always(
        "outer channels",
        droop < 1.0,
        format!("{droop:.1} dB down"),
    )])
}

/// An RTL-SDR's stream starts slowly, and that must be over before the first slot.
fn first_slots(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[1.0]))?;
    let events = sense(&testbed, bench.with_driver("rtlsdr")[0], testbed.slot, 5)?;
    let (decided, figure) = share(events.iter().filter(|event| event.decided()).count(), 5);
    Ok(vec![timely(
        "none lost",
        decided == 1.0,
        format!("{figure} decided"),
    )])
}

/// Restarting an RTL-SDR's stream takes a second, and its first reads time out.
fn one_stream(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(80, &[0.0]))?;
    let radio = bench.with_driver("rtlsdr")[0];
    let summary = testbed
        .agent(
            "agent",
            &far_apart(&testbed, radio),
            &[&IN_TURN[..], &["--slots", "20"]].concat(),
        )?
        .finish()?
        .json()?;
    let starts = testbed.medium.notes(radio.serial()).len();
    let reopens = &summary["agents"][0]["reopens"];
    let refusal = testbed
        .agent("agent", &testbed.sending_config(radio), &[])?
        .refusal(2)?;
    Ok(vec![
        timely(
            "one start",
            starts == 1 && reopens == 0,
            format!(
                "{starts} start and {reopens} reopens over {} retunes",
                summary["switches"]
            ),
        ),
        always("receive only", refusal.contains("receive only"), refusal),
    ])
}

/// One radio plays traffic and fading pilots with `emit`, and another takes the pilots' SNR as its
/// reward.
fn quality(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(40, &[1.0]))?;
    let radios = bench.with_driver("uhd");
    let agreed = "run.reward = \"quality\"\nslot.guard = \"10ms\"\nslot.clock_error = \"2ms\"\n";
    let scenario = "idle = 0.7\nsnr = 15\npilot_snr = 15";
    let mut emitter = radios[0].clone();
    emitter.transmit_gain = Some("11".into());
    let (emit, truth) = testbed.emit(&emitter, agreed, scenario)?;
    let agent = testbed
        .agent(
            "agent",
            &format!("{}{agreed}", testbed.config(&radios[1..2])),
            &["--slots", "120"],
        )?
        .finish()?;
    emit.stop()?;

    let mut events = agent.events().split_off(20);
    let emitted = matches_truth(bench, &truth, &events);
    events.retain(|event| event.decided() && !event.busy() && truth.quality(0, event.slot) > 10.0);
    let close =
        |event: &&LoggedSlot| (event.reward / truth.quality(0, event.slot)).log10().abs() < 0.1;
    let (measured, measured_figure) = share(events.iter().filter(close).count(), events.len());
    Ok(vec![
        emitted,
        timely(
            "measured quality",
            measured >= 0.85,
            format!("{measured_figure} of pilots above 10 dB are within 1 dB of their fading"),
        ),
    ])
}
