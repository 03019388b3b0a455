//! Signals that never stop, which only tuning elsewhere tells from a receiver's own noise.

use idlehop::units::{Band, Hertz, Span, Time};

use crate::{
    Check, Finding, Result, always,
    bench::{Bench, Dongle},
    process::{LoggedSlot, Process},
    share,
    testbed::{PrimaryTraffic, Testbed},
    timely,
};

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    crate::on_each_radio(bench, &[("wide signal", wide_signal), ("tones", tones)])
}

/// A HackRF at 8 MS/s, and the others as they are.
fn narrow(radio: &Dongle) -> Dongle {
    Dongle {
        rate: Hertz(radio.rate.0.min(8e6)),
        ..radio.clone()
    }
}

fn idle_share(events: &[LoggedSlot], channel: usize) -> (f64, String) {
    let decided = events
        .iter()
        .filter(|event| event.channel == channel && event.decided());
    share(
        decided.clone().filter(|event| !event.busy()).count(),
        decided.count(),
    )
}

fn listen(testbed: &Testbed, radio: &Dongle, centers: &[Hertz]) -> Result<Process> {
    let args = ["--policy", "random", "--players", "1", "--slots", "50"];
    testbed
        .agent(
            "agent",
            &testbed.config_for(&[radio], centers),
            &[&args[..], &["--width", "100k"]].concat(),
        )?
        .finish()
}

/// Like 18 MHz of LTE at full load, 6 dB above the noise, with the channel in its middle.
fn wide_signal(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let radio = narrow(radio);
    let center = bench.dongles.first_channel;
    // A primary user fills 85% of its channel.
    let carrier = Band::new(center, Hertz(18e6 / 0.85));
    let traffic = PrimaryTraffic {
        scenario: "snr = 5.3",
        ..PrimaryTraffic::new(100, &[0.0])
    };
    let testbed = bench.testbed_with(vec![carrier], traffic, |_| {})?;
    let began = Time::now();
    let agent = listen(&testbed, &radio, &[center])?;
    let events = agent.events();
    let start_up = Time::ZERO + Span::from_secs(events.first().ok_or("no slots")?.time) - began;
    let (idle, figure) = idle_share(&events, 0);

    let line = format!(
        "sense --device {} --rate {} --channels {} --width 100k --slot 20ms --slots 100 --events \
         sense.jsonl",
        radio.device, radio.rate.0, center.0
    );
    let sensed = testbed
        .idlehop("sense", &line.split(' ').collect::<Vec<_>>())?
        .finish()?;
    let (sensed_idle, sensed_figure) = idle_share(&sensed.events(), 0);
    let is_told = |process: &Process| process.stderr().contains("both sides of the capture");
    Ok(vec![
        always("run", idle == 0.0, format!("idle in {figure}")),
        always(
            "sense",
            sensed_idle == 0.0,
            format!("idle in {sensed_figure}"),
        ),
        always(
            "said why",
            is_told(&agent) && is_told(&sensed),
            "the channel is busy".into(),
        ),
        timely(
            "start",
            start_up < Span::from_millis(5000),
            format!("the first slot came after {start_up}"),
        ),
    ])
}

/// A microphone that nobody speaks into on one channel, and nothing on the other.
fn tones(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let traffic = PrimaryTraffic {
        scenario: "carriers = [{ channel = 0, offset = '10k', snr = 3 }]",
        ..PrimaryTraffic::new(100, &[1.0; 2])
    };
    let testbed = bench.testbed(traffic)?;
    let centers: Vec<_> = testbed
        .channels
        .iter()
        .map(|channel| channel.center)
        .collect();
    let events = listen(&testbed, &narrow(radio), &centers)?.events();
    let (carrier_idle, carrier_figure) = idle_share(&events, 0);
    let (quiet_idle, quiet_figure) = idle_share(&events, 1);
    Ok(vec![
        always(
            "a 3 dB carrier",
            carrier_idle == 0.0,
            format!("idle in {carrier_figure}"),
        ),
        always(
            "the next channel",
            quiet_idle >= 0.9,
            format!("idle in {quiet_figure}"),
        ),
    ])
}
