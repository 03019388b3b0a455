//! The traps of particular drivers.

use idlehop::units::{Band, Hertz, Span};
use idlehop_sim::Air;
use idlehop_virtual::Layout;

use crate::{
    Check, Result, Row, always,
    bench::{Bench, Dongle},
    check,
    process::Event,
    receive::{IN_TURN, alignment, far_apart, sense},
    share,
    stage::{Stage, Traffic, WIDTH},
    timely,
};

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    vec![
        check("hackrf four bands", || four_bands(bench)),
        check("hackrf amplifier", || amplifier(bench)),
        check("hackrf pulses", || pulses(bench)),
        check("hackrf emit", || hackrf_emit(bench)),
        check("rtlsdr stream", || one_stream(bench)),
        check("uhd slow retune", || slow_retune(bench)),
        check("uhd external pps", || disciplined(bench, "external")),
        check("uhd gpsdo", || disciplined(bench, "gpsdo")),
        check("uhd quality", || quality(bench)),
    ]
}

/// The README's line for a real radio, word for word.
fn four_bands(bench: &Bench) -> Result<Vec<Row>> {
    let readme = include_str!("../../README.md").replace("\\\n", " ");
    let line = readme
        .lines()
        .find(|line| line.starts_with("idlehop run --device driver=hackrf"))
        .ok_or("the README has no such line")?;
    let channels =
        [433.9e6, 470e6, 610e6, 868.3e6].map(|center| Band::new(Hertz(center), Hertz(200e3)));
    let stage = bench.stage_with(
        channels.to_vec(),
        Traffic::new(100, &[0.8, 0.3, 0.6, 0.5]),
        |_| {},
    )?;
    let run = stage
        .idlehop("log", &line.split_whitespace().skip(1).collect::<Vec<_>>())?
        .finish()?;

    let events = run.events();
    let decided: Vec<_> = events.iter().filter(|event| event.decided()).collect();
    let hops = events
        .windows(2)
        .filter(|pair| pair[0].channel != pair[1].channel)
        .count();
    let (right, figure) = share(
        decided
            .iter()
            .filter(|event| event.busy() == stage.was_busy(event))
            .count(),
        decided.len(),
    );
    let sent = bench
        .with_driver("hackrf")
        .iter()
        .map(|radio| stage.room.emissions(radio.serial()).len())
        .sum::<usize>();
    let whole = run.json()?["slots"] == 150 && decided.len() >= bench.size(135, 75);
    Ok(vec![
        timely(
            "the README's line",
            whole && right >= 0.98,
            format!(
                "{figure} of decided slots right, over {hops} retunes in {} slots",
                events.len()
            ),
        ),
        always("off by default", sent == 0, format!("{sent} emissions")),
    ])
}

/// The firmware turns AMP off at every stop, which would drop the floor by 11 dB after the first burst.
fn amplifier(bench: &Bench) -> Result<Vec<Row>> {
    let (stage, radio) = (
        bench.stage(Traffic::new(400, &[1.0]))?,
        bench.with_driver("hackrf")[0],
    );
    let floor = |gain: &str, more: &str, slots: &str| -> Result<Vec<f64>> {
        let agent = stage
            .agent(
                "agent",
                &format!("{}{more}", stage.config(&[radio])),
                &["--gain", gain, "--slots", slots],
            )?
            .finish()?;
        Ok(agent
            .events()
            .iter()
            .filter_map(|event| event.power_dbfs)
            .collect())
    };
    let without = floor("LNA=24,VGA=20", "", "2")?
        .pop()
        .ok_or("no slot was sensed")?;
    let rises: Vec<f64> = floor("LNA=24,VGA=20,AMP=14", &stage.transmitting(radio), "6")?
        .iter()
        .map(|power| power - without)
        .collect();
    let bursts = stage
        .room
        .notes(radio.serial())
        .iter()
        .filter(|note| *note == "start_tx")
        .count();
    let kept =
        bursts >= 2 && rises.len() >= 3 && rises.iter().all(|rise| (rise - 11.0).abs() < 1.5);
    Ok(vec![timely(
        "AMP stays on",
        kept,
        format!("the floor is {rises:.1?} dB up, around {bursts} bursts"),
    )])
}

/// Half a millisecond in every 150. A pulse counts by its energy, so at 30 dB it adds 6 dB to the slot's power.
fn pulses(bench: &Bench) -> Result<Vec<Row>> {
    let radio = bench.with_driver("hackrf")[0];
    let stage = bench.stage(Traffic {
        scenario: "burst = \"500us\"\nsnr = 30",
        ..Traffic::new(150, &[0.0, 1.0])
    })?;
    let mut events = sense(&stage, radio, stage.slot, bench.size(60, 30))?;
    events.retain(Event::decided);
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
    Ok(vec![timely(
        "short pulses",
        found >= 0.9 && alarms <= 0.1,
        format!("{found_figure} found; the next channel is busy in {alarms_figure}"),
    )])
}

/// One HackRF plays a scenario with `emit`, in step with the slots of another.
fn hackrf_emit(bench: &Bench) -> Result<Vec<Row>> {
    let (stage, radios) = (
        bench.stage(Traffic::new(50, &[1.0; 3]))?,
        bench.with_driver("hackrf"),
    );
    let (scenario, rate) = ("idle = 0.5", Hertz(8e6));
    let emitter = Dongle {
        rate,
        transmit_gain: Some("VGA=15".into()),
        ..radios[0].clone()
    };
    let config = format!(
        "{}{}run.seed = 9\n[sim]\n{scenario}",
        stage.config(&[&emitter]),
        stage.transmitting(&emitter)
    );
    let emit = stage.start("emit", "emitter", &config, &[])?;
    let config = format!(
        "{}slot.guard = \"10ms\"\n",
        stage.config(&[&Dongle {
            rate,
            ..radios[1].clone()
        }])
    );
    let agent = stage
        .agent(
            "agent",
            &config,
            &["--policy", "random", "--slots", bench.size("300", "100")],
        )?
        .finish()?;
    emit.stop()?;
    Ok(vec![
        matches_scenario(&stage, scenario, &agent.events()[20..]).0,
    ])
}

/// Whether `events` saw the `scenario` that was emitted with seed 9, and that scenario's truth.
fn matches_scenario(stage: &Stage, scenario: &str, events: &[Event]) -> (Row, Air) {
    let truth = Layout {
        seed: 9,
        scenario: scenario.into(),
        ..stage.room.layout.clone()
    }
    .air();
    let right = events.iter().filter(|event| {
        event.decided() && event.busy() == truth.is_busy(event.channel, event.slot)
    });
    let (right, figure) = share(right.count(), events.len());
    (
        timely(
            "emit",
            right >= stage.bench.size(0.97, 0.8),
            format!("{figure} of slots match the scenario"),
        ),
        truth,
    )
}

/// Restarting an RTL-SDR's stream takes a second, and its first reads time out.
fn one_stream(bench: &Bench) -> Result<Vec<Row>> {
    let (stage, radio) = (
        bench.stage(Traffic::new(80, &[0.0]))?,
        bench.with_driver("rtlsdr")[0],
    );
    let summary = stage
        .agent(
            "agent",
            &far_apart(&stage, radio),
            &[&IN_TURN[..], &["--slots", "20"]].concat(),
        )?
        .finish()?
        .json()?;
    let (starts, reopens) = (
        stage.room.notes(radio.serial()).len(),
        &summary["agents"][0]["reopens"],
    );
    let refusal = stage
        .agent(
            "agent",
            &format!("{}{}", stage.config(&[radio]), stage.transmitting(radio)),
            &[],
        )?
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

/// A B2xx calibrates for 50 ms when it moves more than 100 MHz.
fn slow_retune(bench: &Bench) -> Result<Vec<Row>> {
    let (stage, radio) = (
        bench.stage(Traffic::new(40, &[0.0]))?,
        bench.with_driver("uhd")[0],
    );
    let config = stage.config_for(&[radio], &[stage.channels[0].center, Hertz(433.9e6)]);
    let refusal = stage
        .agent("agent", &config, &["--slots", "1"])?
        .refusal(2)?;
    Ok(vec![always(
        "slot refused",
        refusal.contains("a retune takes 5") && refusal.contains("use --slot"),
        refusal,
    )])
}

/// With a PPS, slots keep true time although the host's clock is 40 ms out.
fn disciplined(bench: &Bench, source: &str) -> Result<Vec<Row>> {
    let channel = Band::new(bench.dongles.first_channel, WIDTH);
    let stage = bench.stage_with(vec![channel], Traffic::new(20, &[0.5]), |unit| {
        unit.pps = Some(source.into())
    })?;
    stage.set_clock_error("sense", Span::from_millis(40))?;
    Ok(vec![alignment(
        &stage,
        bench.with_driver("uhd")[0],
        "host 40ms out",
    )?])
}

/// One radio plays traffic and fading pilots with `emit`, and another takes the pilots' SNR as its reward.
fn quality(bench: &Bench) -> Result<Vec<Row>> {
    let (stage, radios) = (
        bench.stage(Traffic::new(40, &[1.0]))?,
        bench.with_driver("uhd"),
    );
    let agreed = "run.reward = \"quality\"\nslot.guard = \"10ms\"\nslot.clock_error = \"2ms\"\n";
    let (scenario, mut emitter) = ("idle = 0.7\nsnr = 15\npilot_snr = 15", radios[0].clone());
    emitter.transmit_gain = Some("11".into());
    let config = format!(
        "{}{}{agreed}run.seed = 9\n[sim]\n{scenario}",
        stage.config(&[&emitter]),
        stage.transmitting(&emitter)
    );
    let emit = stage.start("emit", "emitter", &config, &[])?;
    let agent = stage
        .agent(
            "agent",
            &format!("{}{agreed}", stage.config(&radios[1..2])),
            &["--slots", "120"],
        )?
        .finish()?;
    emit.stop()?;

    let mut events = agent.events().split_off(20);
    let (emitted, truth) = matches_scenario(&stage, scenario, &events);
    events.retain(|event| event.decided() && !event.busy() && truth.quality(0, event.slot) > 10.0);
    let close = |event: &&Event| (event.reward / truth.quality(0, event.slot)).log10().abs() < 0.1;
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
