//! A radio's noise dips, comes back and then rises for good, and its empty channel stays usable.

use idlehop::units::Time;

use crate::{
    Check, Finding, Result, always,
    bench::{Bench, Dongle},
    check,
    process::LoggedSlot,
    testbed::PrimaryTraffic,
};

const STEPS: &str = "front_end.noise_steps = [{ from = '10s', until = '12s', by = -6 }, \
                     { from = '16s', by = 4 }]";
/// The second from which the floor must be right. A radio looks around at most every 30 s.
const MENDED: f64 = 50.0;
const JUDGED_SLOTS: usize = 100;

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let radios = bench.size(bench.representatives(), Vec::new());
    let each = |radio| {
        check(format!("{} noise", Dongle::name(radio)), move || {
            noise_steps(bench, radio)
        })
    };
    radios
        .into_iter()
        .filter(|_| bench.is_virtual())
        .map(each)
        .collect()
}

fn noise_steps(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let start = Time::now().as_secs();
    let testbed = bench.testbed(PrimaryTraffic {
        scenario: STEPS,
        ..PrimaryTraffic::new(100, &[1.0, 0.0])
    })?;
    let config = testbed.config(&[radio]);
    let mut sense = testbed.start("sense", "mast", &config, &["--events", "mast.jsonl"])?;
    let mended = |events: &[LoggedSlot], channel: usize| {
        let late = events.iter().filter(|slot| slot.time > start + MENDED);
        Vec::from_iter(
            late.filter(|slot| slot.channel == channel && slot.decided())
                .map(LoggedSlot::busy),
        )
    };
    sense.await_events(120, |events| mended(events, 1).len() >= JUDGED_SLOTS)?;
    let sense = sense.stop()?;
    let [empty, taken] = [0, 1].map(|channel| mended(&sense.events(), channel));
    let busy = |slots: &[bool]| slots.iter().filter(|&&is_busy| is_busy).count();
    Ok(vec![
        always(
            "floor",
            empty.len() >= JUDGED_SLOTS && busy(&empty) <= 2 && busy(&taken) == taken.len(),
            format!(
                "of {} slots, {} busy on the empty channel and {} on the taken one",
                empty.len(),
                busy(&empty),
                busy(&taken)
            ),
        ),
        always(
            "said so",
            sense.stderr().contains("has risen by"),
            "a warning names the rise".into(),
        ),
    ])
}
