//! `tdfs-seated` on many kinds of band, and under what the field does.

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use serde_json::Value;

use crate::{
    simulate::{NINE, simulate, timeline},
    support::number,
};

const ALWAYS_IDLE: &str = "--means 1,1,1,1,1,0.5,0.2,0.2";
const TIED: &str = "--means 0.9,0.9,0.9,0.9,0.9,0.9,0.3,0.3";

fn seated(flags: &str) -> Value {
    let feedback = if flags.contains("--feedback") {
        ""
    } else {
        "--feedback idle"
    };
    simulate(&format!("--policy tdfs-seated {feedback} {flags}"))
}

fn last(report: &Value, field: &str) -> f64 {
    timeline(report, field).pop().unwrap()
}

#[test]
fn regret_is_low_and_shared_fairly() {
    for (band, players, runs, most) in [
        (NINE, 2, 400, 90.0),
        (NINE, 3, 60, 170.0),
        (NINE, 6, 30, 320.0),
        (ALWAYS_IDLE, 3, 20, 150.0),
        (TIED, 4, 20, 900.0),
    ] {
        let report = seated(&format!("{band} --players {players} --runs {runs}"));
        assert!(
            number(&report, "regret") <= most && number(&report, "fairness") >= 0.97,
            "{band}: {report}"
        );
    }
}

#[test]
fn with_no_head_count_it_is_efficient_and_fair_on_each_kind_of_band() {
    let scarce = "--means 0.01,0.02,0.03,0.04,0.05,0.06,0.07,0.08,0.09,0.1";
    for (band, agents, runs, efficiency, fairness) in [
        (format!("{NINE} --feedback yield"), 6, 20, 0.98, 0.95),
        ("--uniform 16:0.97:1".into(), 8, 6, 0.99, 0.97),
        ("--uniform 64:0.97:1".into(), 16, 4, 0.99, 0.97),
        (scarce.into(), 6, 10, 0.87, 0.85),
        ("--uniform 64".into(), 32, 20, 0.96, 0.95),
        ("--uniform 256".into(), 16, 20, 0.96, 0.95),
        (format!("{NINE} --load 0.1"), 6, 10, 0.95, 0.9),
        (format!("{NINE} --load 0.01"), 6, 10, 0.95, 0.9),
        (format!("{NINE} --jammer 8"), 3, 10, 0.98, 0.95),
        (format!("{NINE} --burst 100"), 3, 10, 1.1, 0.95),
    ] {
        let report = seated(&format!(
            "{band} --players auto --agents {agents} --slots 50000 --runs {runs}"
        ));
        assert!(
            number(&report, "efficiency") >= efficiency && number(&report, "fairness") >= fairness,
            "{band}: {report}"
        );
    }
}

#[test]
fn agents_with_their_own_views_come_near_the_best_assignment() {
    for agents in [3, 6] {
        let report = seated(&format!(
            "--uniform 9 --own-views --players auto --agents {agents} --slots 20000 --runs 200"
        ));
        assert!(number(&report, "efficiency") >= 0.97, "{report}");
    }
}

#[test]
fn a_long_run_adds_little_regret() {
    for (players, most) in [(2, 170.0), (3, 260.0), (6, 450.0)] {
        let report = seated(&format!(
            "{NINE} --players {players} --slots 100000 --runs 200"
        ));
        assert!(number(&report, "regret") <= most, "{report}");
    }
}

#[test]
fn with_a_head_count_it_leaves_a_ring_that_does_not_hold() {
    for band in [
        &format!("{NINE} --jammer 8 --players 3"),
        "--uniform 16:0.97:1 --players 8",
    ] {
        let report = seated(&format!("{band} --slots 30000 --window 10000 --runs 6"));
        assert!(last(&report, "efficiency") > 0.98, "{band}: {report}");
    }
}

/// Plays 100 bands of 4 to 16 channels and 2 to 8 players, and returns how many are won.
fn race_mctopm(seed: u64, runs: usize) -> usize {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut wins = 0;
    let mut fairness = 0.0;
    let mut log_ratio = 0.0;
    for band in 0..100 {
        let channels = random.random_range(4..=16);
        let players = random.random_range(2..=8.min(channels - 1));
        let means: Vec<String> = (0..channels)
            .map(|_| format!("{:.3}", random.random::<f64>()))
            .collect();
        let flags = format!(
            "--means {} --players {players} --runs {runs} --seed {band}",
            means.join(",")
        );
        let ours = seated(&flags);
        let theirs = simulate(&format!("{flags} --policy mctopm"));
        let ratio = number(&ours, "regret") / number(&theirs, "regret");
        wins += usize::from(ratio < 1.0);
        log_ratio += ratio.ln() / 100.0;
        fairness += number(&ours, "fairness") / 100.0;
    }
    println!(
        "bands {seed}: {wins} won, regret {:.2} of MCTopM's, fairness {fairness:.3}",
        log_ratio.exp()
    );
    assert!(fairness >= 0.97);
    wins
}

#[test]
fn it_beats_mctopm_on_random_bands() {
    assert!(race_mctopm(100, 6) >= 80);
}

#[test]
#[ignore = "takes a CPU-minute"]
fn for_minutes_it_beats_mctopm_on_many_random_bands() {
    assert!((101..=104).map(|seed| race_mctopm(seed, 20)).sum::<usize>() >= 4 * 80);
}

#[test]
fn it_recovers_from_a_change_and_loses_little_by_being_ready() {
    for (players, means) in [
        (2, "0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.1,0.1"),
        (6, "0.9,0.8,0.7,0.6,0.5,0.4,0.3,0.2,0.1"),
    ] {
        let flags = format!(
            "{NINE} --players {players} --change 50000:{means} --slots 52000 --window 250 --runs 4"
        );
        let efficiency = timeline(&seated(&flags), "efficiency");
        assert!(
            efficiency[..200].iter().sum::<f64>() / 200.0 > 0.995,
            "{players} players"
        );
        assert!(
            efficiency[200] < 0.9 && efficiency[203..].iter().all(|&e| e > 0.9),
            "{:?}",
            &efficiency[200..]
        );
    }
}

#[test]
fn it_finds_a_channel_that_has_become_good() {
    let flags = "--means 0.1,0.3,0.5,0.6 --change 10000:0.95,0.3,0.5,0.6 --players 2 --slots \
                 40000 --window 10000 --runs 5";
    assert!(last(&seated(flags), "efficiency") > 0.98);
}

#[test]
fn collisions_die_down_whatever_the_number_of_agents() {
    for (band, players, agents, least_efficiency) in [
        (NINE, "2", 4, 0.99),
        (NINE, "5", 3, 0.86),
        (NINE, "auto", 1, 0.99),
        (NINE, "auto", 5, 0.99),
        (NINE, "auto", 9, 0.98),
        (ALWAYS_IDLE, "3", 6, 0.99),
        (TIED, "auto", 4, 0.98),
    ] {
        let report = seated(&format!(
            "{band} --players {players} --agents {agents} --slots 30000 --window 10000 --runs 4"
        ));
        let collided = last(&report, "collisions") / f64::from(10_000 * agents);
        assert!(
            collided < 0.015 && last(&report, "efficiency") > least_efficiency,
            "{band}: {report}"
        );
    }
}

#[test]
fn the_worst_seat_is_given_up_when_an_agent_leaves() {
    let report = seated(&format!(
        "{NINE} --players auto --agents 4 --absent 1:5000- --slots 40000 --window 10000 --runs 4"
    ));
    assert!(last(&report, "efficiency") > 0.99, "{report}");
}

#[test]
fn faults_cost_little_more_than_the_slots_that_they_spoil() {
    for (faults, ceiling) in [
        ("--false-alarms 0.05 --missed-detections 0.05", 0.95),
        ("--missed-collisions 0.2", 1.0),
        ("--unknown-slots 0.05", 0.95),
        (
            "--false-alarms 0.05 --missed-detections 0.05 --missed-collisions 0.2 --unknown-slots \
             0.05",
            0.9025,
        ),
        ("--feedback yield", 1.0),
        ("--burst 10", 0.93),
    ] {
        let report = seated(&format!("{NINE} --players 3 --runs 20 {faults}"));
        assert!(
            number(&report, "efficiency") > ceiling - 0.025,
            "{faults}: {report}"
        );
    }
}

#[test]
fn it_shares_an_easy_band_within_a_few_hundred_slots() {
    for feedback in ["idle", "yield"] {
        let flags =
            "--means 0.95,0.1,0.9,0.4,0.8,0.2 --players 3 --absent 0:0-13 --slots 400 --runs 200";
        let report = seated(&format!("{flags} --feedback {feedback}"));
        assert!(
            number(&report, "efficiency") > 0.92 && number(&report, "fairness") > 0.95,
            "{report}"
        );
    }
}

#[test]
fn one_set_of_margins_suits_every_family() {
    // False alarms stand in for the busy slots of a fading channel.
    for (rewards, ceiling) in [
        ("gaussian --sigma 20", 1.0),
        ("poisson", 1.0),
        ("exponential --false-alarms 0.3", 0.7),
    ] {
        let report = seated(&format!(
            "--means 3,60,5,20,80,10,40 --players 3 --runs 10 --rewards {rewards}"
        ));
        assert!(
            number(&report, "efficiency") > 0.95 * ceiling,
            "{rewards}: {report}"
        );
    }
}
