//! Agents among primary users that ignore their slots, with real radios' delays.

use std::fs;

use idlehop::score::fairness;
use serde_json::Value;

use crate::{
    run::ONE_CHANNEL,
    support::{WorkDir, array, f32_values, json_lines, number, text_between, tools::project},
};

/// A radio that the sim imitates, and the timing that idlehop should choose for it.
#[derive(Clone, Copy)]
struct SimulatedRadio {
    name: &'static str,
    slot_s: f64,
    longest_look_age_s: f64,
}

impl SimulatedRadio {
    /// The flag for a run of so many `seconds`.
    fn slots_in(self, seconds: f64) -> String {
        format!("--slots {:.0}", seconds / self.slot_s)
    }
}

const USRP: SimulatedRadio = SimulatedRadio {
    name: "usrp",
    slot_s: 0.08,
    longest_look_age_s: 0.008,
};
const HACKRF: SimulatedRadio = SimulatedRadio {
    name: "hackrf",
    slot_s: 0.4,
    longest_look_age_s: 0.04,
};

/// Channel 1 is busy for 2 s at a time, 30% of the time. Channel 0 is left to each test.
const TWO_CHANNELS: &str = "band = { channels = '868M,868.2M', width = '100k' }\npolicy.players = \
                            1\n[sim]\nidle = [1, 0.7]\npacket = '2s'";

/// The share of all agents' slots that they spent on `channel`.
fn share_chosen(summary: &Value, channel: usize) -> f64 {
    let slots = number(summary, "slots") * array(&summary["agents"]).len() as f64;
    number(&summary["channels"][channel], "chosen") / slots
}

/// What each of three agents earned from `start_s` seconds on.
fn rewards_after(events: &[Value], start_s: f64) -> [f64; 3] {
    let mut rewards = [0.0; 3];
    for event in events {
        if event["time"].as_f64() >= Some(start_s) {
            rewards[number(event, "agent") as usize] += number(event, "reward");
        }
    }
    rewards
}

fn three_agents_keep_to_the_calm_channels(radio: SimulatedRadio) {
    let band = fs::read_to_string(project("sim/scenarios/packets.toml")).unwrap();
    let band = band.replace("radio = \"usrp\"", &format!("radio = '{}'", radio.name));
    let dir = WorkDir::new();
    let summary = dir.run_config(&band, "--events log.jsonl");
    let rewards = rewards_after(&json_lines(&dir.read("log.jsonl")), 30.0);
    assert!(fairness(rewards) >= Some(0.95), "{rewards:?}");
    assert_eq!(number(&summary, "slot_s"), radio.slot_s);
    assert!(number(&summary, "hits_per_airtime_s") <= 0.3, "{summary}");
    assert!(number(&summary, "payload_share") >= 0.6, "{summary}");
    assert!(
        number(&summary, "look_to_air_s") <= radio.longest_look_age_s,
        "{summary}"
    );
    assert!(number(&summary, "bursts") > 1000.0, "{summary}");
    assert_eq!(number(&summary, "bursts_on_audible_primary"), 0.0);
    for chatty in [0, 2, 4] {
        let channel = &summary["channels"][chatty];
        let learned = number(channel, "packets_per_s") / number(channel, "true_packets_per_s");
        assert!((0.8..1.25).contains(&learned), "{channel}");
    }
}

#[test]
fn three_usrps_keep_to_the_calm_channels() {
    three_agents_keep_to_the_calm_channels(USRP);
}

#[test]
fn three_hackrfs_keep_to_the_calm_channels() {
    three_agents_keep_to_the_calm_channels(HACKRF);
}

#[test]
fn every_policy_prefers_a_calm_channel_to_an_idle_but_chatty_one() {
    let dir = WorkDir::new();
    let band = "band = { channels = '868M,868.2M', width = '100k' }\nsim = { radio = 'usrp', idle \
                = [0.98, 0.8], packet = ['2ms', '500ms'] }";
    for policy in [
        "tdfs",
        "tdfs-seated",
        "rho-rand",
        "mctopm",
        "tdfs --rule thompson",
    ] {
        let summary = dir.run_config(band, &format!("--players 1 --slots 400 --policy {policy}"));
        assert!(share_chosen(&summary, 1) > 0.8, "{policy}: {summary}");
    }
}

#[test]
fn beacons_and_carriers_are_left_alone() {
    let dir = WorkDir::new();
    for radio in [USRP, HACKRF] {
        let SimulatedRadio { name, slot_s, .. } = radio;
        // This beacon is never on while an agent senses, and always while it would send.
        let delay_s = 0.6 * slot_s;
        let in_step = format!("period = '{slot_s}s', length = '2ms', delay = '{delay_s}s'");
        for primary in [
            format!("beacons = [{{ channel = 0, {in_step} }}]"),
            "beacons = [{ channel = 0, period = '102.4ms', length = '1ms' }]".into(),
            "carriers = [{ channel = 0, offset = '10k', from = '5s' }]".into(),
        ] {
            let band = format!("{TWO_CHANNELS}\nradio = '{name}'\n{primary}");
            let summary = dir.run_config(&band, &radio.slots_in(60.0));
            assert!(
                share_chosen(&summary, 1) > 0.7 && number(&summary, "hits_per_airtime_s") < 0.6,
                "{name}, {primary}: {summary}"
            );
        }
    }
}

/// The summary of an agent with this `max_hit_chance`, among three packets a second.
fn run_with_hit_chance(max_hit_chance: f64) -> Value {
    let band = format!(
        "{ONE_CHANNEL}\ntransmit.max_hit_chance = {max_hit_chance}\nsim = {{ radio = 'usrp', idle \
         = 0.991, packet = '3ms' }}"
    );
    WorkDir::new().run_config(&band, "--slots 1500")
}

/// The share of the agents' transmissions that hit a primary user.
fn hit_share(summary: &Value) -> f64 {
    number(summary, "primary_hits") / number(summary, "transmitted")
}

#[test]
fn the_hit_chance_shortens_bursts_and_then_silences_them() {
    let unlimited = run_with_hit_chance(1.0);
    assert!(hit_share(&unlimited) > 0.13, "{unlimited}");

    let limited = run_with_hit_chance(0.1);
    let shortened = number(&limited, "payload_share") / number(&unlimited, "payload_share");
    assert!(hit_share(&limited) <= 0.1, "{limited}");
    assert!((0.2..0.6).contains(&shortened), "{limited}");
    assert!(number(&limited, "transmitted") > 1200.0, "{limited}");

    let silent = run_with_hit_chance(0.01);
    assert_eq!(silent["transmitted"], 0);
    assert!(
        number(&silent["reasons"], "hit_chance") > 1300.0,
        "{silent}"
    );
}

#[test]
fn a_primary_users_packet_is_no_collision() {
    let dir = WorkDir::new();
    for radio in [USRP, HACKRF] {
        let band = format!(
            "{ONE_CHANNEL}\ntransmit.max_hit_chance = 1\nsim = {{ radio = '{}', idle = 0.9, \
             packet = '5ms' }}",
            radio.name
        );
        let summary = dir.run_config(&band, &radio.slots_in(100.0));
        assert!(number(&summary, "primary_packets_hit") > 500.0, "{summary}");
        assert!(
            number(&summary, "false_collision_rate") <= 0.005,
            "{summary}"
        );
        assert_eq!(summary["bursts_on_audible_primary"], 0);
    }
}

#[test]
fn a_primary_user_that_an_agent_cannot_hear_is_hit_and_counted() {
    let band = format!(
        "{ONE_CHANNEL}\nsim = {{ radio = 'usrp', idle = 0.5, packet = '1s', observer_gain = -40 }}"
    );
    let summary = WorkDir::new().run_config(&band, "--slots 500");
    let on_primary = number(&summary, "bursts_on_primary") / number(&summary, "bursts");
    assert!((0.3..0.7).contains(&on_primary), "{summary}");
    assert_eq!(summary["bursts_on_audible_primary"], 0);
}

#[test]
fn collisions_are_found_through_70_db_of_leakage() {
    let dir = WorkDir::new();
    for (radio, slots) in [("", 2000), ("radio = 'usrp'\nclock_error = '2ms'", 600)] {
        let band = format!("{ONE_CHANNEL}\n[sim]\nidle = 1\nleakage = 70\n{radio}");
        let pair = dir.run_config(&band, &format!("--agents 2 --slots {slots}"));
        let found = number(&pair, "collisions_found");
        let missed = number(&pair, "collisions_missed");
        assert!(
            found > 0.9 * f64::from(slots) && found / (found + missed) >= 0.95,
            "{pair}"
        );
        let alone = dir.run_config(&band, &format!("--agents 1 --slots {slots}"));
        assert!(number(&alone, "false_collision_rate") <= 0.005, "{alone}");
    }
}

#[test]
fn ordinary_crystals_find_collisions_up_to_2_5_ghz_and_check_says_where_they_cannot() {
    let dir = WorkDir::new();
    let config = |band: &str, ppm: u32| {
        format!(
            "band = {{ {band} }}\npolicy.players = 1\nsim = {{ idle = 1, front_end.ppm = {ppm} }}"
        )
    };
    let found_of_1600 = |config: &str| -> f64 {
        let flags = |seed| format!("--agents 2 --slots 40 --seed {seed}");
        let found = |seed| number(&dir.run_config(config, &flags(seed)), "collisions_found");
        (1..=40).map(found).sum()
    };
    let [high, narrow] = [
        "channels = '2.49G', width = '125k'",
        "channels = '868M', width = '45k'",
    ];
    assert!(found_of_1600(&config(high, 20)) >= 0.95 * 1600.0);
    // So narrow a channel has room for few chips, and signatures tie whatever the crystals.
    assert!(found_of_1600(&config(narrow, 20)) >= 0.95 * found_of_1600(&config(narrow, 0)));
    for band in [high, narrow] {
        let alone = dir.run_config(&config(band, 20), "--agents 1 --slots 2000");
        assert!(number(&alone, "false_collision_rate") <= 0.005, "{alone}");
        assert!(!dir.exits(0, "check run.toml").log.contains("crystals"));
    }
    dir.write(
        "narrow.toml",
        config("channels = '868M', width = '25k'", 20),
    );
    let log = dir.exits(0, "check narrow.toml").log;
    assert!(
        log.contains("within 23 ppm") && log.contains("34 kHz wide"),
        "{log}"
    );
}

#[test]
fn agents_that_clip_each_other_still_share_and_say_so() {
    let dir = WorkDir::new();
    for snr in [50, 60] {
        dir.write(
            "loud.toml",
            format!("sim = {{ link_snr = {snr}, leakage = 0 }}"),
        );
        let output = dir.exits(0, "run loud.toml --slots 3000 --json");
        let summary = output.json();
        assert!(number(&summary, "efficiency") > 0.9, "{snr}: {summary}");
        assert!(
            number(&summary, "false_collision_rate") < 0.005,
            "{snr}: {summary}"
        );
        output.assert_logged("clip this receiver");
    }
    // In half duplex the looks clip, and so clear nothing.
    (dir.exits(0, "run loud.toml --slots 100 --duplex half")).assert_logged("is clipping");
}

#[test]
fn a_transmitter_that_deafens_its_receiver_is_reported() {
    let dir = WorkDir::new();
    dir.write(
        "loud.toml",
        format!("{ONE_CHANNEL}\nsim = {{ idle = 1, leakage = 130 }}"),
    );
    let log = dir.exits(0, "run loud.toml --slots 50").log;
    assert_eq!(log.matches("deafens the receiver").count(), 1, "{log}");
}

#[test]
fn check_gives_the_look_age_and_the_payloads_share() {
    let dir = WorkDir::new();
    // The HackRF's config has a lower rate than the sim's HackRF, and so longer delays.
    for (radio, longest_look_age_s) in [(USRP, USRP.longest_look_age_s), (HACKRF, 0.048)] {
        let path = project(&format!("config/{}.toml", radio.name));
        let shipped = fs::read_to_string(path).unwrap();
        dir.write(
            "on.toml",
            shipped.replace("enabled = false", "enabled = true"),
        );
        let checked = dir.json("check on.toml");
        assert!(
            number(&checked, "look_age_s") <= longest_look_age_s,
            "{checked}"
        );
        assert!(number(&checked, "payload_share") >= 0.6, "{checked}");
        assert!(dir.exits(0, "check on.toml").stdout.contains("look age"));
    }
}

#[test]
fn settings_that_cannot_work_name_ones_that_can() {
    let dir = WorkDir::new();
    // The setting, the key that the error names, and the words before the value that it offers.
    for (setting, key, lead) in [
        ("slot.length = '50ms'", "slot.length", "use --slot "),
        ("slot.look_age = '5ms'", "slot.look_age", "set it to "),
        (
            "transmit.duty_window = '1s'",
            "transmit.duty_window",
            "transmit.duty_window = \"",
        ),
    ] {
        let base = format!("{ONE_CHANNEL}\nsim.radio = 'hackrf'\ntransmit.duty_cycle = 0.01");
        dir.write("bad.toml", format!("{base}\n{setting}"));
        let log = dir.exits(2, "check bad.toml").log;
        let offered = text_between(&log, lead, &[' ', '"']);
        let mended = format!("{base}\nsim.idle = 1\n{key} = '{offered}'");
        assert!(
            number(&dir.run_config(&mended, "--slots 100"), "reward") > 0.0,
            "{mended}"
        );
    }
    for (setting, cause) in [
        ("transmit.max_hit_chance = 0", "max_hit_chance"),
        ("transmit.max_hit_chance = 10", "max_hit_chance"),
        ("sim.packet = ['1ms', '2ms']", "2 values for 8 channels"),
        ("sim.radio = 'rtlsdr'", "`hackrf` or `usrp`"),
    ] {
        dir.write("bad.toml", setting);
        dir.refuses("run bad.toml", cause);
    }
}

/// The mean power of `count` samples from `start` on. `values` holds I and Q in turn.
fn mean_power(values: &[f32], start: usize, count: usize) -> f64 {
    let energy: f32 = values[2 * start..][..2 * count]
        .iter()
        .map(|value| value * value)
        .sum();
    f64::from(energy) / count as f64
}

#[test]
fn emit_annotates_each_packet_where_it_is() {
    let dir = WorkDir::new();
    for (traffic, samples) in [("burst = '2ms'", 1600.0), ("packet = '25ms'", 20_000.0)] {
        dir.write(
            "air.toml",
            format!("{ONE_CHANNEL}\nsim = {{ idle = 0.5, {traffic} }}"),
        );
        dir.exits(0, "emit air.toml --out air --rate 800k --slots 100");
        let meta = dir.read_json("air.sigmf-meta");
        let values = f32_values(&dir.read_bytes("air.sigmf-data"));
        let annotations = array(&meta["annotations"]);
        assert!(annotations.len() > 10);
        // The first and the last may be cut by the recording's ends.
        for annotation in &annotations[1..annotations.len() - 1] {
            let count = number(annotation, "core:sample_count");
            assert!((count - samples).abs() <= 1.0, "{annotation}");
            // Noise and DC come to 4.2e-4, and a primary user adds 4e-4.
            let start = number(annotation, "core:sample_start");
            assert!(
                mean_power(&values, start as usize, count as usize) > 7e-4,
                "{annotation}"
            );
        }
    }
}
