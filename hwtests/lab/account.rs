//! A radio's duty-cycle account, from one command to the next, judged by the air's record.

use std::{fs, net::TcpListener};

use idlehop::units::Span;

use crate::{
    Check, Finding, Result,
    air_record::fullest_window,
    always,
    bench::{Bench, Dongle},
    check,
    testbed::{PrimaryTraffic, Testbed},
    timely,
};

const WINDOW: Span = Span::from_millis(120_000);
const ALLOWANCE: Span = Span::from_millis(3000);

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let usrp = bench.with_driver("uhd")[0];
    vec![check("uhd account", move || across_commands(bench, usrp))]
}

fn limited(testbed: &Testbed, radio: &Dongle) -> String {
    format!(
        "{}transmit = {{ enabled = true, bands = '867M:869M', duty_cycle = {}, duty_window = \
         '{WINDOW}' }}\n",
        testbed.config(&[radio]),
        ALLOWANCE / WINDOW
    )
}

/// `emit` spends nearly all of the allowance. Nothing that a user then starts may get a fresh one.
fn across_commands(bench: &Bench, radio: &Dongle) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[1.0]))?;
    let config = limited(&testbed, radio);
    let emit = |slots: &str| testbed.start("emit", "emitter", &config, &["--slots", slots]);
    // A stretch that a slow host breaks off is booked whole, so `emit` may run out sooner.
    emit("29")?.wait()?;
    let account = testbed.path(&format!(
        "state/idlehop/airtime/uhd-{}.json",
        radio.serial().to_lowercase()
    ));
    let airtimes = || -> Result<Vec<serde_json::Value>> {
        let account: serde_json::Value = serde_json::from_slice(&fs::read(&account)?)?;
        let entries = account["duty"]
            .as_array()
            .ok_or("an account with no duty")?;
        Ok(Vec::from_iter(
            entries.iter().map(|entry| entry["airtime"].clone()),
        ))
    };
    let booked = airtimes()?;

    let busy_port = TcpListener::bind("127.0.0.1:0")?;
    let listen = [
        "--listen",
        &busy_port.local_addr()?.to_string(),
        "--state",
        "state.json",
    ];
    for _ in 0..2 {
        testbed.agent("failing", &config, &listen)?.refusal(1)?;
    }
    let failed_starts_are_free = airtimes()? == booked;

    // A start with a wrong date must not free anything either.
    for hours in [-24.0, 1.0] {
        testbed.set_clock_error("misdated", Span::from_secs(hours * 3600.0))?;
        (testbed.agent("misdated", &config, &["--slots", "1"])?).finish()?;
    }

    let mut withheld = 0;
    for number in ["0", "7"] {
        let agent = testbed.agent("agent", &config, &["--agent", number, "--slots", "50"])?;
        withheld += agent.finish()?.count("duty_cycle");
    }
    let refusal = emit("5")?.refusal(1)?;
    let airtime = fullest_window(&testbed.bursts(radio), WINDOW);
    Ok(vec![
        always(
            "duty cycle",
            airtime <= ALLOWANCE && refusal.contains("allowance is spent"),
            format!(
                "{airtime} on the air of {ALLOWANCE} allowed, over two runs of `emit` and two \
                 agents"
            ),
        ),
        always(
            "failed starts",
            failed_starts_are_free,
            "two starts on a busy port booked nothing".into(),
        ),
        timely(
            "duty cycle is reported",
            withheld > 0 && airtime > ALLOWANCE * 0.9,
            format!("{withheld} slots withheld"),
        ),
    ])
}
