//! Radios of which idlehop knows less: an RTL-SDR Blog V4, an Airspy, and an SDRplay.

use std::{thread, time::Duration};

use idlehop::{
    Run,
    units::{Band, Hertz},
};
use idlehop_virtual::InjectedFault;

use crate::{
    Check, Finding, Result, always,
    bench::{Bench, Dongle},
    check,
    process::{LoggedSlot, Process},
    receive::{IN_TURN, far_apart},
    share,
    testbed::{PrimaryTraffic, Testbed, WIDTH},
};

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let other = |driver: &str| {
        let mut others = bench.dongles.other.iter();
        others
            .find(|radio| radio.driver() == driver)
            .expect("the virtual bench has one")
    };
    let airspy = other("airspy");
    let sdrplay = other("sdrplay");
    vec![
        check("rtlsdr blog v4", || blog_v4(bench)),
        check("airspy", move || dead_stream(bench, airspy)),
        check("sdrplay", move || reductions(bench, sdrplay)),
        check("sdrplay in a program", move || in_a_program(bench, sdrplay)),
        check("a silent tuner", move || {
            let device = format!("{},tunes=silently", sdrplay.device);
            in_a_program(
                bench,
                &Dongle {
                    device,
                    ..sdrplay.clone()
                },
            )
        }),
        check("rtlsdr add-ons", || add_ons(bench)),
    ]
}

fn blog_v4(bench: &Bench) -> Result<Vec<Finding>> {
    let channel = Band::new(bench.dongles.first_channel, WIDTH);
    let testbed = bench.testbed_with(vec![channel], PrimaryTraffic::new(50, &[1.0]), |spec| {
        spec.product = Some("Blog V4".into())
    })?;
    let config = testbed.config(&bench.with_driver("rtlsdr")[..1]);
    let refusal = testbed
        .agent("agent", &config, &["--slots", "1"])?
        .refusal(1)?;
    Ok(vec![always(
        "old library",
        refusal.contains("librtlsdr 2.0 or later"),
        "refused, naming the version that is needed".into(),
    )])
}

/// A bias tee, and an upconverter of 125 MHz.
fn add_ons(bench: &Bench) -> Result<Vec<Finding>> {
    let radio = bench.with_driver("rtlsdr")[0];
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[0.0, 1.0]))?;
    let converted = Vec::from_iter(
        testbed
            .channels
            .iter()
            .map(|band| band.center - Hertz(125e6)),
    );
    let config = testbed.config_for(&[radio], &converted) + "radio.offset = '125M'\n";
    let args = [&IN_TURN[..], &["--slots", "10"]].concat();
    let in_arguments = config.replace("driver=rtlsdr", "driver=rtlsdr,biastee=true");
    let mut switched = Vec::new();
    let mut events = Vec::new();
    for config in [
        config.clone(),
        config.clone() + "radio.settings.biastee = true",
        in_arguments,
    ] {
        let before = testbed.noted(radio, "bias tee on");
        events.extend(testbed.agent("agent", &config, &args)?.finish()?.events());
        switched.push(testbed.noted(radio, "bias tee on") > before);
    }
    let misspelt = config + "radio.settings.bias_tee = true";
    let refusal = testbed.agent("agent", &misspelt, &args)?.refusal(2)?;
    Ok(vec![
        always(
            "bias tee",
            switched == [false, true, true],
            format!("unasked, by its key, by an argument: {switched:?}"),
        ),
        always(
            "unknown setting",
            refusal.contains("no setting `bias_tee`"),
            "refused by its name".into(),
        ),
        right_slots(&testbed, &events),
    ])
}

/// With no rate given, and then unplugged.
fn dead_stream(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    const UNPLUGGED: Duration = Duration::from_millis(900);
    let testbed = bench.testbed(PrimaryTraffic::new(200, &[0.0, 1.0]))?;
    let probe = testbed
        .idlehop("probe", &["devices", &radio.device, "--json"])?
        .finish()?
        .json()?;

    let mut agent = testbed.agent("agent", &testbed.config(&[radio]), &IN_TURN)?;
    agent.await_events(20, |events| events.len() >= 8)?;
    let before = agent.worker_cpu()?;
    testbed
        .medium
        .inject(radio.serial(), Some(InjectedFault::Unplugged))?;
    thread::sleep(UNPLUGGED);
    let load = (agent.worker_cpu()? - before).as_secs_f64() / UNPLUGGED.as_secs_f64();
    testbed.medium.inject(radio.serial(), None)?;
    let lost = agent.events().len();
    let recovered =
        agent.await_events(20, |events| events[lost..].iter().any(LoggedSlot::decided))?;
    Ok(vec![
        always(
            "default rate",
            probe["rate_hz"] == 2.5e6,
            format!("{} Hz", probe["rate_hz"]),
        ),
        always(
            "dead stream",
            load < 0.2,
            format!("it is waited for with {:.0}% of a core", 100.0 * load),
        ),
        always("reopened", recovered, "slots are decided again".into()),
        right_slots(&testbed, &agent.stop()?.events()),
    ])
}

fn right_slots(testbed: &Testbed, events: &[LoggedSlot]) -> Finding {
    let decided = events.iter().filter(|event| event.decided());
    let right = decided
        .clone()
        .filter(|event| event.busy() == testbed.was_busy(event));
    let (right, figure) = share(right.count(), decided.count());
    always("right slots", right >= 0.9, figure)
}

/// With default gains, on two busy channels that a capture holds but its filter does not.
fn reductions(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let first = bench.dongles.first_channel;
    let channels = [first, first + Hertz(2.8e6)].map(|center| Band::new(center, WIDTH));
    let testbed = bench.testbed_with(
        channels.into(),
        PrimaryTraffic::new(100, &[0.5, 0.5]),
        |_| {},
    )?;
    let args = [&IN_TURN[..], &["--slots", "40"]].concat();
    let agent = testbed
        .agent("agent", &testbed.config(&[radio]), &args)?
        .finish()?;
    let events = agent.events();
    let floors = events.iter().filter_map(|event| event.noise_dbfs);
    let lowest = floors.reduce(f64::min).ok_or("no slot was sensed")?;
    Ok(vec![
        // The virtual radio's noise is at -63 dBFS in a channel, within its filter and at a fitting
        // gain.
        always(
            "gain and filter",
            lowest > -68.0 && !agent.stderr().contains("--gain"),
            format!("the lowest floor is {lowest:.1} dBFS"),
        ),
        right_slots(&testbed, &events),
    ])
}

/// A failed tune, which the driver does not return, in a program that has its own logger and holds the
/// radio itself.
fn in_a_program(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[0.0]))?;
    let config = far_apart(&testbed, radio)
        + "policy = { players = 2, pre_agreed = true }\nrun.slots = 40\n";
    let mut command = testbed.command(std::env::current_exe()?, "host")?;
    let mut host = Process::start(
        command.args(["--host-program", &config]),
        testbed.path("host"),
    )?;
    host.await_events(20, |events| events.len() >= 5)?;
    testbed
        .medium
        .inject(radio.serial(), Some(InjectedFault::Tune))?;
    let has_failed = |event: &LoggedSlot| event.reason.as_deref() == Some("tune_failed");
    host.await_events(20, |events| events.iter().any(has_failed))?;
    testbed.medium.inject(radio.serial(), None)?;
    let host = host.finish()?;
    let failed = host.count("tune_failed");
    Ok(vec![
        always("failed tune", failed > 0, format!("{failed} slots say so")),
        right_slots(&testbed, &host.events()),
    ])
}

/// That program. It runs `config`, and logs its events to `host.jsonl`.
pub fn host_program(config: &str) -> Result<()> {
    struct Silent;
    impl log::Log for Silent {
        fn enabled(&self, _: &log::Metadata) -> bool {
            false
        }
        fn log(&self, _: &log::Record) {}
        fn flush(&self) {}
    }
    log::set_logger(&Silent).map_err(|error| error.to_string())?;
    Run::from_toml(&format!("{config}telemetry.events = 'host.jsonl'\n"))?.execute(|_| {})?;
    Ok(())
}
