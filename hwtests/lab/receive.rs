//! What every radio must do when it only listens.

use idlehop::units::{Hertz, Span, Time};

use crate::{
    Check, Finding, Result, always,
    bench::{Bench, Dongle},
    process::{LoggedSlot, hops, seconds_in},
    share,
    testbed::{PrimaryTraffic, Testbed},
    timely,
};

/// Visits the channels in no order, with no learning to favour any.
const AT_RANDOM: [&str; 4] = ["--policy", "random", "--players", "1"];
/// With two channels, TDFS for two players takes them in turn.
pub const IN_TURN: [&str; 5] = ["--policy", "tdfs", "--players", "2", "--pre-agreed"];

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    crate::on_each_radio(
        bench,
        &[
            ("quiet", quiet),
            ("levels", levels),
            ("retune", retune),
            ("alignment", slot_alignment),
        ],
    )
}

/// Runs `idlehop sense` on the testbed's channels.
pub fn sense(
    testbed: &Testbed,
    radio: &Dongle,
    slot: Span,
    slots: usize,
) -> Result<Vec<LoggedSlot>> {
    let centers: Vec<String> = testbed
        .channels
        .iter()
        .map(|channel| channel.center.0.to_string())
        .collect();
    let line = format!(
        "sense --device {} --rate {} --ppm={} --channels {} --width {} --slot {slot} --slots \
         {slots} --events sense.jsonl{}",
        radio.device,
        radio.rate.0,
        radio.ppm,
        centers.join(","),
        testbed.channels[0].width.0,
        radio
            .gain
            .as_ref()
            .map_or(String::new(), |gain| format!(" --gain {gain}"))
    );
    Ok(testbed
        .idlehop("sense", &line.split(' ').collect::<Vec<_>>())?
        .finish()?
        .events())
}

fn quiet(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(25, &[1.0; 5]))?;
    let config = testbed.config(&[radio]);
    let calibration = testbed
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

    let agent = testbed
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
    let refusal = testbed
        .agent(
            "agent",
            &config,
            &["--calibration", "floor.json", "--gain", "8", "--slots", "1"],
        )?
        .refusal(2)?;

    let events = sense(&testbed, radio, Span::from_millis(5), bench.size(2000, 400))?;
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
        always("false alarms", alarms <= 0.01, figure),
    ])
}

/// Detection against level: each channel's traffic is 6 dB below the one before.
fn levels(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic {
        scenario: "snr = [12, 6, 0, -6, -12]",
        ..PrimaryTraffic::new(25, &[0.5; 5])
    })?;
    let slots = bench.size("800", "200");
    let events = testbed
        .agent(
            "agent",
            &testbed.config(&[radio]),
            &[&AT_RANDOM[..], &["--slots", slots]].concat(),
        )?
        .finish()?
        .events();
    let mut passed = true;
    let mut figures = Vec::new();
    for channel in 0..testbed.channels.len() {
        let busy: Vec<_> = events
            .iter()
            .filter(|event| event.channel == channel && event.decided() && testbed.was_busy(event))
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
    Ok(vec![always(
        "detection by level",
        passed,
        figures.join(", "),
    )])
}

/// A channel that is always busy, and a silent one that takes a retune to reach. Each sits at the
/// same place in its capture, so a stale sample of one shows as the other.
pub fn far_apart(testbed: &Testbed, radio: &Dongle) -> String {
    let busy = testbed.channels[0].center;
    testbed.config_for(&[radio], &[busy, busy + Hertz(20e6)])
}

fn retune(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[0.0]))?;
    let probe = testbed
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

    let call = seconds_in(&probe, "retune_s")?;
    let shortest = seconds_in(&probe, "shortest_slot_s")?;

    let config = far_apart(&testbed, radio);
    let refusal = testbed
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
    let events = testbed.agent("agent", &config, &args)?.finish()?.events();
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
                "{call} at most, so slots of {shortest}; 20 MHz hops in {named} slots decide \
                 {decided}"
            ),
        ),
        always(
            "stale samples",
            right >= 0.98 && hops * 10 > events.len() * 8,
            format!("{figure} right over {hops} retunes"),
        ),
    ])
}

/// How far the radio's idea of time is from the traffic's, from the shift at which fine slots match
/// it best.
pub fn alignment(testbed: &Testbed, radio: &Dongle, name: &'static str) -> Result<Finding> {
    let fine = Span::from_millis(1);
    let mut events = sense(testbed, radio, fine, testbed.bench.size(5000, 2000))?;
    events.retain(LoggedSlot::decided);

    let (best, shift) = (-60..=60)
        .map(Span::from_millis)
        .map(|shift| (matching_slots(testbed, &events, fine, shift), shift))
        .max()
        .ok_or("no shifts")?;
    let (agreement, figure) = share(best, events.len());
    Ok(timely(
        name,
        agreement >= 0.9 && shift.abs() <= Span::from_millis(2),
        format!("off by {shift} (to 1ms); {figure} of 1ms slots match"),
    ))
}

/// How many `events` of `slot` each agree with the first channel's traffic, once that is moved by
/// `shift`.
fn matching_slots(testbed: &Testbed, events: &[LoggedSlot], slot: Span, shift: Span) -> usize {
    let middle = |event: &LoggedSlot| Time::ZERO + Span::from_secs(event.time) + slot * 0.5 - shift;
    let was_busy = |time: Time| testbed.air.is_busy(0, time.slot(testbed.slot) as i64);
    events
        .iter()
        .filter(|event| event.busy() == was_busy(middle(event)))
        .count()
}

fn slot_alignment(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(20, &[0.5]))?;
    Ok(vec![alignment(&testbed, radio, "slot alignment")?])
}
