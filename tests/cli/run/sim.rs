//! Agents on the simulated band, against its truth and against theory.

use std::{
    io::{BufRead, BufReader, Read},
    process::{Command, Stdio},
};

use super::{Desk, number, project};

#[test]
fn the_seed_decides_the_run() {
    let desk = Desk::new();
    let events = |seed: u32| desk.events(&format!("run --slots 100 --seed {seed}"));
    let first = events(4);
    assert_eq!((first.len(), &first), (300, &events(4)));
    assert_ne!(first, events(5));
    for key in
        "v slot time channel freq_hz state power_dbfs noise_dbfs agent transmitted collided reward"
            .split(' ')
    {
        assert!(first.iter().all(|event| !event[key].is_null()), "{key}");
    }
    assert!(
        first
            .iter()
            .all(|event| event["state"] == "idle" || event["transmitted"] == false)
    );
}

#[test]
fn with_clean_signals_regret_is_that_of_ideal_observations() {
    const RUNS: u32 = 60;
    let desk = Desk::new();
    let case = "--means 0.9,0.7,0.4,0.2 --players 2 --pre-agreed --slots 250";
    let regrets: Vec<f64> = (0..RUNS)
        .map(|seed| {
            number(
                &desk.json(&format!("run {case} --margin 1 --seed {seed}")),
                "regret",
            )
        })
        .collect();
    let mean = regrets.iter().sum::<f64>() / f64::from(RUNS);
    let error = regrets
        .iter()
        .map(|regret| (regret - mean).powi(2))
        .sum::<f64>()
        .sqrt()
        / f64::from(RUNS);
    let ideal = number(
        &desk.json(&format!("simulate {case} --feedback idle --runs 2000")),
        "regret",
    );
    println!("regret {mean:.1} ± {error:.1} on IQ, {ideal:.1} ideal");
    assert!(
        (mean - ideal).abs() < 3.0 * error && error < 0.1 * ideal,
        "{mean} ± {error} against {ideal}"
    );
}

#[test]
fn collisions_are_found_in_the_iq() {
    let desk = Desk::new();
    // The agents are 10 dB above the noise at each other, with their own leakage 30 dB above that.
    for (duplex, bar) in [("full", 0.95), ("half", 0.75)] {
        for sim in [
            "",
            "clock_error = \"1ms\"\nfront_end = { ppm = 5, bits = 8, noise = -34 }",
        ] {
            desk.write(
                "pair.toml",
                format!(
                    "band = {{ channels = \"868M\", width = \"100k\" }}\n[sim]\nidle = 1\n{sim}"
                ),
            );
            let run = |agents: u32| {
                desk.json(&format!(
                    "run pair.toml --duplex {duplex} --players 1 --agents {agents} --slots 1000"
                ))
            };
            let (pair, alone) = (run(2), run(1));
            let found = number(&pair, "collisions_found")
                / (number(&pair, "collisions_found") + number(&pair, "collisions_missed"));
            assert!(
                found >= bar && number(&pair, "collisions_found") > 700.0,
                "{duplex} {sim}: {found}"
            );
            assert!(
                number(&alone, "false_collision_rate") < 0.01
                    && number(&alone, "efficiency") > 0.98,
                "{alone}"
            );
        }
    }
}

#[test]
fn agents_that_cannot_hear_each_other_miss_their_collisions() {
    let desk = Desk::new();
    desk.write(
        "deaf.toml",
        "band = { channels = \"868M\", width = \"100k\" }\nsim = { idle = 1, link_snr = -30 }",
    );
    let summary = desk.json("run deaf.toml --players 1 --agents 2 --slots 100");
    assert!(
        number(&summary, "collisions_missed") > 95.0 && number(&summary, "efficiency") < 0.05,
        "{summary}"
    );
}

#[test]
fn primary_users_below_the_noise_are_hit_and_counted() {
    let summary = Desk::new().json("run --snr -20 --means 0.5,0.5,0.5 --players 1 --slots 200");
    assert!(
        number(&summary, "detection_rate") < 0.1 && number(&summary, "primary_hits") > 70.0,
        "{summary}"
    );
}

#[test]
fn every_decentralized_policy_runs_on_every_kind_of_radio() {
    let desk = Desk::new();
    let efficiency = |rest: &str| {
        number(
            &desk.json(&format!(
                "run --means 0.95,0.1,0.7,0.1 --players 2 --slots 500 {rest}"
            )),
            "efficiency",
        )
    };
    for duplex in ["full", "half", "receive-only"] {
        for policy in [
            "tdfs",
            "tdfs-seated",
            "rho-rand",
            "mctopm",
            "tdfs --observe all",
            "tdfs --rule thompson",
        ] {
            let learned = efficiency(&format!("--duplex {duplex} --policy {policy}"));
            assert!(learned > 0.8, "{policy} in {duplex}: {learned}");
        }
    }
    // Each of two agents is alone three times in four, on channels whose mean is 0.4625.
    assert!((efficiency("--policy random") - 2.0 * 0.75 * 0.4625 / 1.65).abs() < 0.05);
    desk.refuses("run --policy centralized", "only `simulate` has it");
}

#[test]
fn the_referee_says_so_and_follows_the_collision_model() {
    let desk = Desk::new();
    for (model, reward) in [(1, 50.0), (2, 0.0)] {
        desk.write(
            "pair.toml",
            format!("band = {{ channels = \"868M\", width = \"100k\" }}\nsim.idle = 1\nrun.collision_model = {model}"),
        );
        let summary = desk.json(
            "run pair.toml --duplex receive-only --players 1 --agents 2 --slots 50 --margin 1",
        );
        assert_eq!(
            (&summary["collision_sensing"], number(&summary, "reward")),
            (&"referee".into(), reward)
        );
        assert_eq!(summary["transmitted"], 0);
    }
}

#[test]
fn the_scenarios_are_learned() {
    let desk = Desk::new();
    for (name, slots) in [("markov", 2500), ("fading", 1500)] {
        let summary = desk.json(&format!(
            "run {} --slots {slots}",
            project(&format!("sim/scenarios/{name}.toml")).display()
        ));
        assert!(
            number(&summary, "efficiency") > 0.8 && number(&summary, "fairness") > 0.85,
            "{name}: {summary}"
        );
    }
}

#[test]
fn measured_quality_is_the_fading_pilots_snr() {
    let desk = Desk::new();
    desk.write(
        "one.toml",
        "band = { channels = \"868M\", width = \"100k\" }\nsim = { idle = 1, pilot_snr = 13 }",
    );
    let events = desk.events("run one.toml --reward quality --slots 2000");
    let mean = events
        .iter()
        .map(|event| number(event, "reward"))
        .sum::<f64>()
        / 2000.0;
    let above_mean = events
        .iter()
        .filter(|event| number(event, "reward") > 19.95)
        .count() as f64
        / 2000.0;
    assert!(
        (mean / 19.95 - 1.0).abs() < 0.08 && (above_mean - (-1f64).exp()).abs() < 0.04,
        "{mean}, {above_mean}"
    );
}

#[test]
fn tdfs_on_tied_channels_says_what_to_try() {
    let (_, log) = Desk::new().exits(
        0,
        "run --means 1,1,1,1,1,0.5,0.2,0.2 --duplex receive-only --slots 6000",
    );
    assert_eq!(log.matches("tdfs-seated").count(), 1, "{log}");
}

#[test]
fn ctrl_c_stops_cleanly_with_a_summary() {
    let desk = Desk::new();
    let mut agent = desk
        .command("run --realtime --events - --json")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut events = BufReader::new(agent.stdout.take().unwrap());
    events.fill_buf().unwrap();
    Command::new("sh")
        .args(["-c", &format!("kill -s INT {}", agent.id())])
        .status()
        .unwrap();
    let (lines, mut summary) = (events.lines().count(), String::new());
    agent
        .stderr
        .take()
        .unwrap()
        .read_to_string(&mut summary)
        .unwrap();
    assert!(agent.wait().unwrap().success());
    assert_eq!(
        number(&serde_json::from_str(&summary).unwrap(), "slots") * 3.0,
        lines as f64
    );
}

#[test]
fn on_bursty_traffic_the_score_is_what_was_won() {
    let desk = Desk::new();
    let band = "sim = { idle = [0.6, 0.5, 0.5, 0.5], persistence = 0.98 }\npolicy.players = 1";
    let summary = desk.summary(band, "--slots 3000 --duplex receive-only --margin 1");
    let won = number(&summary, "reward") / (0.6 * 3000.0);
    assert!(
        (number(&summary, "efficiency") - won).abs() < 0.002,
        "{summary}"
    );
}

#[test]
fn run_and_report_give_one_fairness() {
    let desk = Desk::new();
    let summary = desk.json("run --slots 150 --events log.jsonl");
    let rewards = summary["agents"]
        .as_array()
        .unwrap()
        .iter()
        .map(|agent| number(agent, "reward"));
    let expected = rewards.clone().fold(f64::INFINITY, f64::min) / rewards.fold(0.0, f64::max);
    assert!(
        expected < 0.99 && number(&summary, "fairness") == expected,
        "{summary}"
    );
    desk.exits(0, "report log.jsonl -o report.html");
    assert!(desk.read("report.html").contains(&format!("{expected:.3}")));
}

#[test]
fn a_primary_user_that_fills_the_capture_is_heard() {
    let flags = "--channels 868M --width 100k --rate 100k --means 0.5 --players 1 --slots 300";
    let summary = Desk::new().json(&format!("run {flags}"));
    assert!(
        number(&summary, "detection_rate") > 0.99 && summary["primary_hits"] == 0,
        "{summary}"
    );
}
