//! LoRa under the noise.

use crate::support::{WorkDir, number, tools::project};

/// One channel with packets of this spreading factor, at a gateway's limit.
fn at_the_limit(factor: u8, traffic: &str) -> String {
    let snr = 10.0 - 2.5 * f64::from(factor);
    format!(
        "band = {{ channels = '868.1M', width = '125k' }}\npolicy.players = 1\n\
         [sim]\nspreading_factor = {factor}\nsnr = {snr}\n{traffic}"
    )
}

#[test]
fn sense_counts_packets_at_a_gateways_limit_as_traffic_only_with_chirps() {
    let dir = WorkDir::new();
    for factor in [10, 12] {
        let beacon =
            "idle = 1\nbeacons = [{ channel = 0, period = '3s', length = '1s', delay = '2s' }]";
        dir.write("lora.toml", at_the_limit(factor, beacon));
        let [with, without] =
            ["--chirps", ""].map(|flag| dir.json(&format!("sense lora.toml --slots 3000 {flag}")));
        let occupancy = |summary: &serde_json::Value| number(&summary["channels"][0], "occupancy");
        assert!((occupancy(&with) - 1.0 / 3.0).abs() < 0.02, "{with}");
        // A false alarm in a thousand slots adds a tenth of a packet a second.
        let packet_rate = number(&with["best"], "packet_rate");
        assert!((0.3..0.6).contains(&packet_rate), "{with}");
        assert!(occupancy(&without) < 0.05, "{without}");
    }
}

#[test]
fn an_agent_does_not_send_over_a_packet_that_it_has_heard() {
    let dir = WorkDir::new();
    for (radio, slot_s) in [("usrp", 0.08), ("hackrf", 0.4)] {
        let traffic = format!(
            "radio = '{radio}'\nidle = 1\nbeacons = [{{ channel = 0, period = '8s', length = '2s', delay = '4s' }}]"
        );
        dir.write(
            "lora.toml",
            at_the_limit(11, &traffic) + "\n[transmit]\nmax_hit_chance = 1",
        );
        // The bursts while there is no packet, and those in the last second of one.
        let [with, without] = ["--chirps", ""].map(|flag| {
            let events = dir.events(&format!(
                "run lora.toml --slots {:.0} {flag}",
                80.0 / slot_s
            ));
            let sent = events.iter().filter(|event| event["transmitted"] == true);
            [0.0..3.5, 5.0..6.0 - slot_s].map(|part| {
                sent.clone()
                    .filter(|event| part.contains(&(number(event, "time") % 8.0)))
                    .count()
            })
        });
        assert!(
            without[1] >= 10 && 10 * with[1] <= without[1],
            "{radio}: {with:?}, {without:?}"
        );
        assert!(
            10 * with[0] >= 9 * without[0],
            "{radio}: {with:?}, {without:?}"
        );
    }
}

#[test]
fn a_lora_plan_turns_chirps_on_and_narrow_channels_refuse_them() {
    let dir = WorkDir::new();
    dir.write(
        "plan.toml",
        "band.channels = 'eu868'\nsim = { idle = 0, spreading_factor = 11, snr = -15 }",
    );
    for (flags, is_found) in [("", true), ("--no-chirps", false)] {
        let summary = dir.json(&format!("sense plan.toml --slots 100 {flags}"));
        assert_eq!(
            number(&summary["channels"][3], "occupancy") > 0.8,
            is_found,
            "{summary}"
        );
    }
    dir.exits(0, "sense plan.toml --slots 20 --width 25k");
    dir.refuses("sense plan.toml --width 25k --chirps", "hold no LoRa");
}

#[test]
fn a_chirp_does_not_pass_for_another_agents_signature() {
    let dir = WorkDir::new();
    let scenario = std::fs::read(project("sim/scenarios/lora.toml")).expect("the scenario");
    dir.write("lora.toml", scenario);
    let log = dir.exits(0, "run lora.toml --slots 1500").log;
    assert!(!log.contains("another kind of radio"), "{log}");
}
