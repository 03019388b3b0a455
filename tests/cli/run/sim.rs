//! Agents on the simulated band, against its truth and against theory.

use std::io::{BufRead, BufReader};

use crate::support::{Running, WorkDir, array, number, tools::project};

/// The start of a config with one channel, on which agents cannot avoid each other.
const SINGLE_CHANNEL: &str = "band = { channels = '868M', width = '100k' }";

#[test]
fn the_seed_decides_the_run() {
    let dir = WorkDir::new();
    let [first, again, other] =
        [4, 4, 5].map(|seed| dir.events(&format!("run --slots 100 --seed {seed}")));
    assert_eq!(first.len(), 300);
    assert_eq!(first, again);
    assert_ne!(first, other);
    let keys =
        "v slot time channel freq_hz state power_dbfs noise_dbfs agent transmitted collided reward";
    for event in &first {
        for key in keys.split(' ') {
            assert!(!event[key].is_null(), "{key}");
        }
        assert!(event["state"] == "idle" || event["transmitted"] == false);
    }
}

#[test]
fn with_clean_signals_regret_is_that_of_ideal_observations() {
    const RUNS: u32 = 60;
    let dir = WorkDir::new();
    let case = "--means 0.9,0.7,0.4,0.2 --players 2 --pre-agreed --slots 250";
    let regrets: Vec<f64> = (0..RUNS)
        .map(|seed| dir.json(&format!("run {case} --margin 1 --seed {seed}")))
        .map(|summary| number(&summary, "regret"))
        .collect();
    let mean = regrets.iter().sum::<f64>() / f64::from(RUNS);
    let squares: f64 = regrets.iter().map(|regret| (regret - mean).powi(2)).sum();
    let standard_error = squares.sqrt() / f64::from(RUNS);

    let simulated = dir.json(&format!("simulate {case} --feedback idle --runs 2000"));
    let ideal = number(&simulated, "regret");
    println!("regret {mean:.1} ± {standard_error:.1} on IQ, {ideal:.1} ideal");
    assert!(
        (mean - ideal).abs() < 3.0 * standard_error && standard_error < 0.1 * ideal,
        "{mean} ± {standard_error} against {ideal}"
    );
}

#[test]
fn collisions_are_found_in_the_iq() {
    let dir = WorkDir::new();
    let impaired = "clock_error = '1ms'\nfront_end = { ppm = 5, bits = 8, noise = -34 }";
    // Each agent hears the other 10 dB above the noise, and its own leakage 30 dB above that.
    for (duplex, least_share) in [("full", 0.95), ("half", 0.75)] {
        for sim in ["", impaired] {
            let config = format!("{SINGLE_CHANNEL}\n[sim]\nidle = 1\n{sim}");
            let flags = format!("--duplex {duplex} --players 1 --slots 1000");

            let pair = dir.run_config(&config, &format!("{flags} --agents 2"));
            let found = number(&pair, "collisions_found");
            let share = found / (found + number(&pair, "collisions_missed"));
            assert!(
                share >= least_share && found > 700.0,
                "{duplex} {sim}: {share}"
            );

            let alone = dir.run_config(&config, &format!("{flags} --agents 1"));
            assert!(number(&alone, "false_collision_rate") < 0.01, "{alone}");
            assert!(number(&alone, "efficiency") > 0.98, "{alone}");
        }
    }
}

#[test]
fn agents_that_cannot_hear_each_other_miss_their_collisions() {
    let config = format!("{SINGLE_CHANNEL}\nsim = {{ idle = 1, link_snr = -30 }}");
    let summary = WorkDir::new().run_config(&config, "--players 1 --agents 2 --slots 100");
    assert!(
        number(&summary, "collisions_missed") > 95.0 && number(&summary, "efficiency") < 0.05,
        "{summary}"
    );
}

#[test]
fn primary_users_below_the_noise_are_hit_and_counted() {
    let summary = WorkDir::new().json("run --snr -20 --means 0.5,0.5,0.5 --players 1 --slots 200");
    assert!(
        number(&summary, "detection_rate") < 0.1 && number(&summary, "primary_hits") > 70.0,
        "{summary}"
    );
}

#[test]
fn every_decentralized_policy_runs_on_every_kind_of_radio() {
    let dir = WorkDir::new();
    let run = "run --means 0.95,0.1,0.7,0.1 --players 2 --slots 500";
    for duplex in ["full", "half", "receive-only"] {
        for policy in [
            "tdfs",
            "tdfs-seated",
            "rho-rand",
            "mctopm",
            "tdfs --observe all",
            "tdfs --rule thompson",
        ] {
            let summary = dir.json(&format!("{run} --duplex {duplex} --policy {policy}"));
            let efficiency = number(&summary, "efficiency");
            assert!(efficiency > 0.8, "{policy} in {duplex}: {efficiency}");
        }
    }
    // Each of two agents is alone three times in four, on channels whose mean is 0.4625. The best
    // two channels sum to 1.65.
    let expected = 2.0 * 0.75 * 0.4625 / 1.65;
    let random = dir.json(&format!("{run} --policy random"));
    assert!((number(&random, "efficiency") - expected).abs() < 0.05);
    dir.refuses("run --policy centralized", "only `simulate` has it");
}

#[test]
fn the_referee_says_so_and_follows_the_collision_model() {
    let dir = WorkDir::new();
    for (model, reward) in [(1, 50.0), (2, 0.0)] {
        let config = format!("{SINGLE_CHANNEL}\nsim.idle = 1\nrun.collision_model = {model}");
        let flags = "--duplex receive-only --players 1 --agents 2 --slots 50 --margin 1";
        let summary = dir.run_config(&config, flags);
        assert_eq!(summary["collision_sensing"], "referee");
        assert_eq!(number(&summary, "reward"), reward);
        assert_eq!(summary["transmitted"], 0);
    }
}

#[test]
fn the_scenarios_are_learned() {
    let dir = WorkDir::new();
    for (name, slots) in [("markov", 2500), ("fading", 1500)] {
        let path = project(&format!("sim/scenarios/{name}.toml"));
        let summary = dir.json(&format!("run {} --slots {slots}", path.display()));
        assert!(
            number(&summary, "efficiency") > 0.8 && number(&summary, "fairness") > 0.85,
            "{name}: {summary}"
        );
    }
}

#[test]
fn measured_quality_is_the_fading_pilots_snr() {
    /// The pilot's 13 dB, as a ratio.
    const MEAN_SNR: f64 = 19.95;
    let dir = WorkDir::new();
    dir.write(
        "one.toml",
        format!("{SINGLE_CHANNEL}\nsim = {{ idle = 1, pilot_snr = 13 }}"),
    );
    let events = dir.events("run one.toml --reward quality --slots 2000");
    let snrs: Vec<f64> = events.iter().map(|event| number(event, "reward")).collect();
    let mean = snrs.iter().sum::<f64>() / 2000.0;
    assert!((mean / MEAN_SNR - 1.0).abs() < 0.08, "{mean}");
    // In Rayleigh fading the SNR is exponential, so it is above its mean with the chance 1/e.
    let above_mean = snrs.iter().filter(|&&snr| snr > MEAN_SNR).count() as f64 / 2000.0;
    assert!((above_mean - (-1f64).exp()).abs() < 0.04, "{above_mean}");
}

#[test]
fn tdfs_on_tied_channels_says_what_to_try() {
    let log = WorkDir::new()
        .exits(
            0,
            "run --means 1,1,1,1,1,0.5,0.2,0.2 --duplex receive-only --slots 6000",
        )
        .log;
    assert_eq!(log.matches("tdfs-seated").count(), 1, "{log}");
}

#[test]
fn ctrl_c_stops_cleanly_with_a_summary() {
    let dir = WorkDir::new();
    let mut run = Running::start(&mut dir.command("run --realtime --events - --json"));
    let mut events = BufReader::new(run.child.stdout.take().unwrap());
    // The first event shows that the run has begun.
    events.fill_buf().unwrap();
    run.signal("INT");
    let lines = events.lines().count();
    run.succeeds();
    let summary = serde_json::from_str(&run.log()).unwrap();
    // Each of three agents has an event in each slot.
    assert_eq!(number(&summary, "slots") * 3.0, lines as f64);
}

#[test]
fn on_bursty_traffic_the_score_is_what_was_won() {
    let dir = WorkDir::new();
    let band = "sim = { idle = [0.6, 0.5, 0.5, 0.5], persistence = 0.98 }\npolicy.players = 1";
    let summary = dir.run_config(band, "--slots 3000 --duplex receive-only --margin 1");
    let won = number(&summary, "reward") / (0.6 * 3000.0);
    assert!(
        (number(&summary, "efficiency") - won).abs() < 0.002,
        "{summary}"
    );
}

#[test]
fn run_and_report_give_one_fairness() {
    let dir = WorkDir::new();
    let summary = dir.json("run --slots 150 --events log.jsonl");
    let rewards = array(&summary["agents"])
        .iter()
        .map(|agent| number(agent, "reward"));
    let worst = rewards.clone().fold(f64::INFINITY, f64::min);
    let best = rewards.fold(0.0, f64::max);
    let expected = worst / best;
    assert!(
        expected < 0.99 && number(&summary, "fairness") == expected,
        "{summary}"
    );
    dir.exits(0, "report log.jsonl -o report.html");
    assert!(dir.read("report.html").contains(&format!("{expected:.3}")));
}

#[test]
fn a_primary_user_that_fills_the_capture_is_heard() {
    let flags = "--channels 868M --width 100k --rate 100k --means 0.5 --players 1 --slots 300";
    let summary = WorkDir::new().json(&format!("run {flags}"));
    assert!(
        number(&summary, "detection_rate") > 0.99 && summary["primary_hits"] == 0,
        "{summary}"
    );
}
