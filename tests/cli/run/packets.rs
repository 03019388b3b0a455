//! Agents among primary users that ignore their slots, with real radios' delays.

use idlehop::score::fairness;
use serde_json::Value;

use super::{Desk, ONE_CHANNEL, number, project};

/// Each radio, with its slot and its longest look age in seconds.
const RADIOS: [(&str, f64, f64); 2] = [("usrp", 0.08, 0.008), ("hackrf", 0.4, 0.04)];
/// Channel 1 is busy for 2 s at a time, 30% of the time. Channel 0 is left to each test.
const TWO_CHANNELS: &str = "band = { channels = '868M,868.2M', width = '100k' }\npolicy.players = 1\n\
                            [sim]\nidle = [1, 0.7]\npacket = '2s'";

fn slots_in(seconds: f64, slot: f64) -> String {
    format!("--slots {:.0}", seconds / slot)
}

fn share_chosen(summary: &Value, channel: usize) -> f64 {
    let slots = number(summary, "slots") * summary["agents"].as_array().unwrap().len() as f64;
    number(&summary["channels"][channel], "chosen") / slots
}

fn three_agents_keep_to_the_calm_channels((radio, slot, look_age): (&str, f64, f64)) {
    let band = std::fs::read_to_string(project("sim/scenarios/packets.toml")).unwrap();
    let band = band.replace("radio = \"usrp\"", &format!("radio = '{radio}'"));
    let desk = Desk::new();
    let summary = desk.summary(&band, "--events log.jsonl");
    let mut won_after_30_s = [0.0; 3];
    for line in desk.read("log.jsonl").lines() {
        let event: Value = serde_json::from_str(line).unwrap();
        if event["time"].as_f64() >= Some(30.0) {
            won_after_30_s[number(&event, "agent") as usize] += number(&event, "reward");
        }
    }
    let figure = |key: &str| number(&summary, key);
    assert_eq!(figure("slot_s"), slot);
    assert!(figure("hits_per_airtime_s") <= 0.3, "{summary}");
    assert!(fairness(won_after_30_s) >= Some(0.95), "{won_after_30_s:?}");
    assert!(figure("payload_share") >= 0.6, "{summary}");
    assert!(figure("look_to_air_s") <= look_age, "{summary}");
    assert!(figure("bursts") > 1000.0 && figure("bursts_on_audible_primary") == 0.0);
    for chatty in [0, 2, 4] {
        let channel = &summary["channels"][chatty];
        let learned = number(channel, "packets_per_s") / number(channel, "true_packets_per_s");
        assert!((0.8..1.25).contains(&learned), "{channel}");
    }
}

#[test]
fn three_usrps_keep_to_the_calm_channels() {
    three_agents_keep_to_the_calm_channels(RADIOS[0]);
}

#[test]
fn three_hackrfs_keep_to_the_calm_channels() {
    three_agents_keep_to_the_calm_channels(RADIOS[1]);
}

#[test]
fn every_policy_prefers_a_calm_channel_to_an_idle_but_chatty_one() {
    let desk = Desk::new();
    let band = "band = { channels = '868M,868.2M', width = '100k' }\n\
                sim = { radio = 'usrp', idle = [0.98, 0.8], packet = ['2ms', '500ms'] }";
    for policy in [
        "tdfs",
        "tdfs-seated",
        "rho-rand",
        "mctopm",
        "tdfs --rule thompson",
    ] {
        let summary = desk.summary(band, &format!("--players 1 --slots 400 --policy {policy}"));
        assert!(share_chosen(&summary, 1) > 0.8, "{policy}: {summary}");
    }
}

#[test]
fn beacons_and_carriers_are_left_alone() {
    let desk = Desk::new();
    for (radio, slot, _) in RADIOS {
        // This one is never on while an agent senses, and always while it would send.
        let in_step = format!(
            "period = '{slot}s', length = '2ms', delay = '{}s'",
            0.6 * slot
        );
        for primary in [
            format!("beacons = [{{ channel = 0, {in_step} }}]"),
            "beacons = [{ channel = 0, period = '102.4ms', length = '1ms' }]".into(),
            "carriers = [{ channel = 0, offset = '10k', from = '5s' }]".into(),
        ] {
            let band = format!("{TWO_CHANNELS}\nradio = '{radio}'\n{primary}");
            let summary = desk.summary(&band, &slots_in(60.0, slot));
            assert!(
                share_chosen(&summary, 1) > 0.7,
                "{radio}, {primary}: {summary}"
            );
            assert!(
                number(&summary, "hits_per_airtime_s") < 0.6,
                "{radio}, {primary}: {summary}"
            );
        }
    }
}

#[test]
fn the_hit_chance_shortens_bursts_and_then_silences_them() {
    let desk = Desk::new();
    // Three packets a second.
    let run = |limit: f64| {
        let band = format!(
            "{ONE_CHANNEL}\ntransmit.max_hit_chance = {limit}\n\
             sim = {{ radio = 'usrp', idle = 0.991, packet = '3ms' }}"
        );
        desk.summary(&band, "--slots 1500")
    };
    let hit = |summary: &Value| number(summary, "primary_hits") / number(summary, "transmitted");
    let (free, held, silent) = (run(1.0), run(0.1), run(0.01));
    assert!(hit(&free) > 0.13 && hit(&held) <= 0.1, "{free} {held}");
    let shortened = number(&held, "payload_share") / number(&free, "payload_share");
    assert!(
        (0.2..0.6).contains(&shortened) && number(&held, "transmitted") > 1200.0,
        "{held}"
    );
    assert_eq!(silent["transmitted"], 0);
    assert!(
        number(&silent["reasons"], "hit_chance") > 1300.0,
        "{silent}"
    );
}

#[test]
fn a_primary_users_packet_is_no_collision() {
    let desk = Desk::new();
    for (radio, slot, _) in RADIOS {
        let band = format!(
            "{ONE_CHANNEL}\ntransmit.max_hit_chance = 1\n\
             sim = {{ radio = '{radio}', idle = 0.9, packet = '5ms' }}"
        );
        let summary = desk.summary(&band, &slots_in(100.0, slot));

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
    let summary = Desk::new().summary(&band, "--slots 500");
    let on_primary = number(&summary, "bursts_on_primary") / number(&summary, "bursts");
    assert!((0.3..0.7).contains(&on_primary), "{summary}");
    assert_eq!(summary["bursts_on_audible_primary"], 0);
}

#[test]
fn collisions_are_found_through_70_db_of_leakage() {
    let desk = Desk::new();
    for (radio, slots) in [("", 2000), ("radio = 'usrp'\nclock_error = '2ms'", 600)] {
        let band = format!("{ONE_CHANNEL}\n[sim]\nidle = 1\nleakage = 70\n{radio}");
        let pair = desk.summary(&band, &format!("--agents 2 --slots {slots}"));
        let found = number(&pair, "collisions_found");
        let missed = number(&pair, "collisions_missed");
        assert!(
            found > 0.9 * f64::from(slots) && found / (found + missed) >= 0.95,
            "{pair}"
        );
        let alone = desk.summary(&band, &format!("--agents 1 --slots {slots}"));
        assert!(number(&alone, "false_collision_rate") <= 0.005, "{alone}");
    }
}

#[test]
fn a_transmitter_that_deafens_its_receiver_is_reported() {
    let desk = Desk::new();
    desk.write(
        "loud.toml",
        format!("{ONE_CHANNEL}\nsim = {{ idle = 1, leakage = 130 }}"),
    );
    let (_, log) = desk.exits(0, "run loud.toml --slots 50");
    assert_eq!(log.matches("deafens the receiver").count(), 1, "{log}");
}

#[test]
fn check_gives_the_look_age_and_the_payloads_share() {
    let desk = Desk::new();
    for (radio, _, look_age) in RADIOS {
        let shipped = std::fs::read_to_string(project(&format!("config/{radio}.toml"))).unwrap();
        desk.write(
            "on.toml",
            shipped.replace("enabled = false", "enabled = true"),
        );
        let checked = desk.json("check on.toml");
        assert!(number(&checked, "look_age_s") <= look_age, "{checked}");
        assert!(number(&checked, "payload_share") >= 0.6, "{checked}");
        assert!(desk.exits(0, "check on.toml").0.contains("look age"));
    }
}

#[test]
fn settings_that_cannot_work_name_ones_that_can() {
    let desk = Desk::new();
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
        desk.write("bad.toml", format!("{base}\n{setting}"));
        let (_, log) = desk.exits(2, "check bad.toml");
        let (_, advice) = log.split_once(lead).unwrap_or_else(|| panic!("{log}"));
        let offered = advice.split([' ', '"']).next().unwrap();
        let mended = format!("{base}\nsim.idle = 1\n{key} = '{offered}'");
        assert!(
            number(&desk.summary(&mended, "--slots 100"), "reward") > 0.0,
            "{mended}"
        );
    }
    for (setting, cause) in [
        ("transmit.max_hit_chance = 0", "max_hit_chance"),
        ("transmit.max_hit_chance = 10", "max_hit_chance"),
        ("sim.packet = ['1ms', '2ms']", "2 values for 8 channels"),
        ("sim.radio = 'rtlsdr'", "`hackrf` or `usrp`"),
    ] {
        desk.write("bad.toml", setting);
        desk.refuses("run bad.toml", cause);
    }
}

#[test]
fn emit_annotates_each_packet_where_it_is() {
    let desk = Desk::new();
    for (traffic, samples) in [("burst = '2ms'", 1600.0), ("packet = '25ms'", 20_000.0)] {
        desk.write(
            "air.toml",
            format!("{ONE_CHANNEL}\nsim = {{ idle = 0.5, {traffic} }}"),
        );
        desk.exits(0, "emit air.toml --out air --rate 800k --slots 100");
        let meta: Value = serde_json::from_str(&desk.read("air.sigmf-meta")).unwrap();
        let data = std::fs::read(desk.path("air.sigmf-data")).unwrap();
        let power = |from: f64, count: f64| {
            let bytes = &data[8 * from as usize..][..8 * count as usize];
            let parts = bytes
                .chunks(4)
                .map(|part| f32::from_le_bytes(part.try_into().unwrap()));
            f64::from(parts.map(|part| part * part).sum::<f32>()) / count
        };
        let annotations = meta["annotations"].as_array().unwrap();
        assert!(annotations.len() > 10);
        // The first and the last may be cut by the recording's ends.
        for annotation in &annotations[1..annotations.len() - 1] {
            let count = number(annotation, "core:sample_count");
            assert!((count - samples).abs() <= 1.0, "{annotation}");
            // Noise and DC come to 4.2e-4, and a primary user adds 4e-4.
            assert!(
                power(number(annotation, "core:sample_start"), count) > 7e-4,
                "{annotation}"
            );
        }
    }
}
