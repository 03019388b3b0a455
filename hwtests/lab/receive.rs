//! What every radio must do when it only listens.

use idlehop::units::{Hertz, Span, Time};

use crate::{
    Check, Result, Row, always,
    bench::{Bench, Dongle},
    check,
    process::{Event, hops},
    share,
    stage::{Stage, Traffic},
    timely,
};

/// Visits the channels in no order, with no learning to favour any.
const AT_RANDOM: [&str; 4] = ["--policy", "random", "--players", "1"];
/// With two channels, TDFS for two players takes them in turn.
pub const IN_TURN: [&str; 5] = ["--policy", "tdfs", "--players", "2", "--pre-agreed"];

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let each = |radio| {
        let name = |what: &str| format!("{} {what}", Dongle::name(radio));
        [
            check(name("quiet"), move || quiet(bench, radio)),
            check(name("levels"), move || levels(bench, radio)),
            check(name("retune"), move || retune(bench, radio)),
            check(name("alignment"), move || {
                let stage = bench.stage(Traffic::new(20, &[0.5]))?;
                Ok(vec![alignment(&stage, radio, "slot alignment")?])
            }),
        ]
    };
    bench.samples().into_iter().flat_map(each).collect()
}

/// Runs `idlehop sense` on the stage's channels.
pub fn sense(stage: &Stage, radio: &Dongle, slot: Span, slots: usize) -> Result<Vec<Event>> {
    let centers: Vec<String> = stage
        .channels
        .iter()
        .map(|channel| channel.center.0.to_string())
        .collect();
    let line = format!(
        "sense --device {} --rate {} --ppm={} --channels {} --width {} --slot {slot} --slots {slots} --events sense.jsonl{}",
        radio.device,
        radio.rate.0,
        radio.ppm,
        centers.join(","),
        stage.channels[0].width.0,
        radio
            .gain
            .as_ref()
            .map_or(String::new(), |gain| format!(" --gain {gain}"))
    );
    Ok(stage
        .idlehop("sense", &line.split(' ').collect::<Vec<_>>())?
        .finish()?
        .events())
}

fn quiet(bench: &Bench, radio: &Dongle) -> Result<Vec<Row>> {
    let stage = bench.stage(Traffic::new(25, &[1.0; 5]))?;
    let config = stage.config(&[radio]);
    let calibration = stage
        .start(
            "calibrate",
            "calibrate",
            &config,
            &["--out", "floor.json", "--windows", "50"],
        )?
        .finish()?;
    let summary = calibration.json()?;
    let floors = summary["channels"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|channel| channel["noise_dbfs"].as_f64());
    let (low, high) = floors.fold((0.0_f64, -300.0_f64), |(low, high), floor| {
        (low.min(floor), high.max(floor))
    });
    let warned = calibration.stderr().contains("--gain");

    let agent = stage
        .agent(
            "agent",
            &config,
            &[
                &AT_RANDOM[..],
                &["--calibration", "floor.json", "--slots", "20"],
            ]
            .concat(),
        )?
        .finish()?;
    let unlearned = agent
        .events()
        .iter()
        .filter(|event| event.reason.as_deref() == Some("floor_not_learned"))
        .count();
    let refusal = stage
        .agent(
            "agent",
            &config,
            &["--calibration", "floor.json", "--gain", "8", "--slots", "1"],
        )?
        .refusal(2)?;

    let events = sense(&stage, radio, Span::from_millis(5), bench.size(2000, 400))?;
    let decided: Vec<_> = events.iter().filter(|event| event.decided()).collect();
    let (alarms, figure) = share(
        decided.iter().filter(|event| event.busy()).count(),
        decided.len(),
    );
    Ok(vec![
        always(
            "noise floor",
            low <= high && high - low < 6.0 && !warned,
            format!("{low:.1} to {high:.1} dBFS; gain warning: {warned}"),
        ),
        always(
            "calibration",
            unlearned == 0 && refusal.contains("gain"),
            "judges from its first slot; refused at another gain".into(),
        ),
        timely("false alarms", alarms <= 0.01, figure),
    ])
}

/// Detection against level: each channel's traffic is 6 dB below the one before.
fn levels(bench: &Bench, radio: &Dongle) -> Result<Vec<Row>> {
    let stage = bench.stage(Traffic {
        scenario: "snr = [12, 6, 0, -6, -12]",
        ..Traffic::new(25, &[0.5; 5])
    })?;
    let slots = bench.size("800", "200");
    let events = stage
        .agent(
            "agent",
            &stage.config(&[radio]),
            &[&AT_RANDOM[..], &["--slots", slots]].concat(),
        )?
        .finish()?
        .events();
    let (mut passed, mut figures) = (true, Vec::new());
    for channel in 0..stage.channels.len() {
        let busy: Vec<_> = events
            .iter()
            .filter(|event| event.channel == channel && event.decided() && stage.was_busy(event))
            .collect();
        let over_noise = busy
            .iter()
            .filter_map(|event| Some(10f64.powf((event.power_dbfs? - event.noise_dbfs?) / 10.0)));
        let snr = 10.0
            * (over_noise.sum::<f64>() / busy.len() as f64 - 1.0)
                .max(1e-3)
                .log10();
        let found = busy.iter().filter(|event| event.busy()).count() as f64 / busy.len() as f64;
        // The loudest must be loud, or the bench is not cabled.
        passed &= (found >= 0.95 || snr < -1.0) && (channel > 0 || snr > 6.0);
        figures.push(format!("{:.0}% at {snr:.0} dB", found * 100.0));
    }
    Ok(vec![timely(
        "detection by level",
        passed,
        figures.join(", "),
    )])
}

/// A channel that is always busy, and a silent one that takes a retune to reach. Each sits at the same
/// place in its capture, so a stale sample of one shows as the other.
pub fn far_apart(stage: &Stage, radio: &Dongle) -> String {
    let busy = stage.channels[0].center;
    stage.config_for(&[radio], &[busy, busy + Hertz(20e6)])
}

fn retune(bench: &Bench, radio: &Dongle) -> Result<Vec<Row>> {
    let stage = bench.stage(Traffic::new(100, &[0.0]))?;
    let probe = stage
        .idlehop(
            "probe",
            &[
                "devices",
                &radio.device,
                "--rate",
                &radio.rate.0.to_string(),
                "--json",
            ],
        )?
        .finish()?
        .json()?;
    let span = |key: &str| {
        probe[key]
            .as_f64()
            .map(Span::from_secs)
            .ok_or(format!("the probe gave no {key}"))
    };
    let (call, shortest) = (span("retune_s")?, span("shortest_slot_s")?);

    let config = far_apart(&stage, radio);
    let refusal = stage
        .agent("agent", &config, &["--slot", "2ms"])?
        .refusal(2)?;
    let named = refusal
        .split_once("use --slot ")
        .and_then(|(_, rest)| rest.split(' ').next())
        .ok_or(refusal.clone())?;
    let args = [
        &IN_TURN[..],
        &["--slot", named, "--slots", bench.size("300", "80")],
    ]
    .concat();
    let events = stage.agent("agent", &config, &args)?.finish()?.events();
    let decided: Vec<_> = events.iter().filter(|event| event.decided()).collect();
    let hops = hops(&events);
    let (right, figure) = share(
        decided
            .iter()
            .filter(|event| event.busy() == (event.channel == 0))
            .count(),
        decided.len(),
    );
    let (kept_up, decided) = share(decided.len(), events.len());
    Ok(vec![
        timely(
            "retune time",
            kept_up >= bench.size(0.9, 0.5),
            format!(
                "{call} at most, so slots of {shortest}; 20 MHz hops in {named} slots decide {decided}"
            ),
        ),
        always(
            "stale samples",
            right >= 0.98 && hops * 10 > events.len() * 8,
            format!("{figure} right over {hops} retunes"),
        ),
    ])
}

/// How far the radio's idea of time is from the traffic's, from the shift at which fine slots match it best.
pub fn alignment(stage: &Stage, radio: &Dongle, name: &'static str) -> Result<Row> {
    let fine = Span::from_millis(1);
    let mut events = sense(stage, radio, fine, stage.bench.size(5000, 2000))?;
    events.retain(Event::decided);
    let matches = |shift: Span| {
        let middle = |event: &Event| Time::ZERO + Span::from_secs(event.time) + fine * 0.5 - shift;
        events
            .iter()
            .filter(|event| {
                event.busy() == stage.air.is_busy(0, middle(event).slot(stage.slot) as i64)
            })
            .count()
    };
    let (best, shift) = (-60..=60)
        .map(Span::from_millis)
        .map(|shift| (matches(shift), shift))
        .max()
        .ok_or("no shifts")?;
    let (agreement, figure) = share(best, events.len());
    Ok(timely(
        name,
        agreement >= 0.9 && shift.abs() <= Span::from_millis(2),
        format!("off by {shift} (to 1ms); {figure} of 1ms slots match"),
    ))
}
