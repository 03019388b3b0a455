//! The link across a field: a primary user that only the receiver hears, and clocks that disagree.

use std::{
    thread,
    time::{Duration, Instant},
};

use idlehop::units::{Hertz, Span, Time};

use crate::{
    Check, Finding, Load, Result,
    bench::{Bench, Dongle},
    check,
    link::{file, station},
    on_cases,
    process::Process,
    testbed::{PrimaryTraffic, Testbed},
    timely,
};

const HIDDEN: &str = "packet = '600ms'\nstations = [{ at = [0, 0] }, { at = [1000, 0] }]\nusers = [{ \
    channel = 0, at = [1100, 80], receiver = [500, -800], snr = -10, idle = 0.65, packet = '20ms' }]";
const HEARD: &str = "packet = '600ms'\nstations = [{ at = [0, 0] }, { at = [1000, 0] }]\nusers = [{ \
    channel = 0, at = [500, 80], receiver = [500, -800], snr = 10, idle = 0.65, packet = '20ms' }]";
const HIDDEN_TIME: Duration = Duration::from_secs(120);
/// The time to fall into step, and then the time for which the goodput is measured.
const STEPPING_TIME: Duration = Duration::from_secs(20);
const MEASURED_TIME: Duration = Duration::from_secs(60);
const WRONG_BY: Span = Span::from_millis(94_608_000_033);
const DRIFT: f64 = 200e-6;
/// More than a station can send in any of these times.
const LINES: usize = 8000;

/// They take minutes, so the short form has none.
pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let drivers = ["uhd", "hackrf"].into_iter().take(bench.size(2, 0));
    let checks = drivers.flat_map(|driver| {
        [
            check(format!("{driver} x2 hidden user"), move || {
                hidden_user(bench, driver)
            }),
            check(format!("{driver} x2 wrong clocks"), move || {
                wrong_clocks(bench, driver)
            }),
        ]
    });
    checks.map(|check| check.needing(Load::Whole)).collect()
}

/// Two stations that send to each other. The second has only what it must answer, unless `both_send`.
struct Pair<'a> {
    stations: [Process; 2],
    radios: [Dongle; 2],
    testbed: Testbed<'a>,
}

impl<'a> Pair<'a> {
    fn start(
        bench: &'a Bench,
        driver: &str,
        traffic: (&[f64], &'static str),
        both_send: bool,
        wrong_by: Span,
    ) -> Result<Self> {
        let radios = [0, 1].map(|number| match bench.with_driver(driver)[number].clone() {
            usrp if driver == "uhd" => Dongle {
                rate: Hertz(2e6),
                ..usrp
            },
            hackrf => hackrf,
        });
        let testbed = bench.testbed(PrimaryTraffic {
            scenario: traffic.1,
            stations: radios.iter().map(|radio| radio.serial().into()).collect(),
            ..PrimaryTraffic::new(if driver == "uhd" { 80 } else { 400 }, traffic.0)
        })?;
        testbed.set_clock_error("station0", wrong_by)?;
        testbed.set_clock_error("station1", Span::ZERO)?;
        let start = |number: usize, lines| {
            let args = ["--to", ["1", "0"][number], "--stay"];
            station(
                &testbed,
                &radios[number],
                number,
                Some(&file("line", lines)),
                &args,
            )
        };
        let mut stations = [start(0, LINES)?, start(1, LINES * usize::from(both_send))?];
        for station in &mut stations {
            station.await_events(30, |events| !events.is_empty())?;
        }
        Ok(Self {
            stations,
            radios,
            testbed,
        })
    }

    /// The bytes that each has printed.
    fn delivered(&self) -> [f64; 2] {
        self.stations.each_ref().map(|it| it.stdout().len() as f64)
    }

    /// Waits until so long after a `start`, while the first host's date is `wrong_by` that and `drift`s.
    fn wait(&self, start: Instant, until: Duration, wrong_by: Span, drift: f64) -> Result<()> {
        while start.elapsed() < until {
            let drifted = Span::from(start.elapsed()) * drift;
            self.testbed
                .set_clock_error("station0", wrong_by + drifted)?;
            thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }
}

fn hidden_user(bench: &Bench, driver: &str) -> Result<Vec<Finding>> {
    let play = |scenario| -> Result<_> {
        let pair = Pair::start(
            bench,
            driver,
            (&[1.0, 0.9, 0.8], scenario),
            false,
            Span::ZERO,
        )?;
        thread::sleep(HIDDEN_TIME);
        let (mut hits, mut airtime_s) = (0, 0.0);
        for burst in pair.testbed.bursts(&pair.radios[0]) {
            let air = &pair.testbed.air;
            let met =
                (burst.channel.into_iter()).flat_map(|it| air.packets(it, burst.on_air.clone()));
            hits += met.filter(|packet| air.would_harm(packet)).count();
            airtime_s += (burst.on_air.end - burst.on_air.start).as_secs();
        }
        Ok((pair.delivered()[1], hits, airtime_s))
    };
    let ((hidden, hits, airtime_s), (heard, ..)) = (play(HIDDEN)?, play(HEARD)?);
    Ok(vec![
        on_cases(
            airtime_s as usize,
            "packets hit",
            (hits as f64) < airtime_s,
            format!(
                "{:.2} a second of {airtime_s:.0} s on the air",
                hits as f64 / airtime_s
            ),
        ),
        timely(
            "delivered",
            hidden >= 0.85 * heard && heard > 0.0,
            format!(
                "{:.0} kB, and {:.0} kB when the sender hears it too",
                hidden / 1e3,
                heard / 1e3
            ),
        ),
    ])
}

fn wrong_clocks(bench: &Bench, driver: &str) -> Result<Vec<Finding>> {
    let play = |wrong_by, drift| -> Result<_> {
        let pair = Pair::start(bench, driver, (&[1.0], "packet = '1s'"), true, wrong_by)?;
        let (start, began) = (Instant::now(), Time::now());
        pair.wait(start, STEPPING_TIME, wrong_by, drift)?;
        let before = pair.delivered();
        pair.wait(start, STEPPING_TIME + MEASURED_TIME, wrong_by, drift)?;
        let after = pair.delivered();
        let slot = pair.testbed.slot.as_nanos();
        let errors = pair.stations[1].events().into_iter().map(|event| {
            let since = Span::from_secs(event.time) - (began - Time::ZERO);
            let led = (began + since + wrong_by + since * drift).as_nanos();
            (
                since,
                Span::from_nanos((led + slot / 2).rem_euclid(slot) - slot / 2).abs(),
            )
        });
        let out_of_step = errors.filter(|(_, error)| *error > pair.testbed.slot * 0.025);
        let last = out_of_step
            .map(|(since, _)| since)
            .max()
            .unwrap_or_default();
        Ok(([0, 1].map(|side| after[side] - before[side]), last))
    };
    let (([a, b], stepped), ([c, d], _)) = (play(WRONG_BY, DRIFT)?, play(Span::ZERO, 0.0)?);
    Ok(vec![
        timely(
            "in step",
            stepped < STEPPING_TIME.into(),
            format!("after {stepped}"),
        ),
        timely(
            "goodput",
            a + b >= 0.9 * (c + d) && c + d > 0.0,
            format!(
                "{:.0} kB, and {:.0} kB with true clocks",
                (a + b) / 1e3,
                (c + d) / 1e3
            ),
        ),
        timely(
            "fairness",
            a.min(b) >= 0.9 * a.max(b),
            format!("{:.3}", a.min(b) / a.max(b)),
        ),
    ])
}
