//! `simulate` as a command: its output, its study files, and what it refuses.

use std::{fs, path::Path};

use assert_cmd::Command;
use serde_json::Value;

use crate::support::{array, number, tools::idlehop};

/// Nine channels, idle from a tenth of the time to nine tenths.
pub const NINE: &str = "--means 0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9";

pub fn command(arguments: &str) -> Command {
    let mut command = Command::from_std(idlehop());
    command.arg("simulate").args(arguments.split_whitespace());
    command
}

pub fn json(command: &mut Command) -> Value {
    serde_json::from_slice(&command.arg("--json").assert().success().get_output().stdout).unwrap()
}

pub fn simulate(arguments: &str) -> Value {
    json(&mut command(arguments))
}

/// One field of each window.
pub fn timeline(report: &Value, field: &str) -> Vec<f64> {
    array(&report["timeline"])
        .iter()
        .map(|window| number(window, field))
        .collect()
}

#[track_caller]
pub fn assert_near(measured: f64, expected: f64, tolerance: f64, what: &str) {
    assert!(
        (measured / expected - 1.0).abs() <= tolerance,
        "{what}: {measured}, expected {expected}"
    );
}

pub fn refusal(command: &mut Command) -> String {
    String::from_utf8(
        command
            .assert()
            .code(2)
            .stdout("")
            .get_output()
            .stderr
            .clone(),
    )
    .unwrap()
}

#[test]
fn the_result_depends_on_the_seed_and_not_on_the_threads() {
    let run = |seed: u64, threads: usize| {
        simulate(&format!(
            "--policy tdfs --rule lai-robbins --pre-agreed --players 2 --means 0.1,0.2,0.3 \
             --slots 100 --runs 1500 --feedback always --seed {seed} --threads {threads}"
        ))
    };
    let one = run(1, 1);
    assert_eq!(one, run(1, 5));
    assert_ne!(one["regret"], run(2, 1)["regret"]);
    for field in [
        "regret",
        "regret_se",
        "regret_p99",
        "efficiency",
        "fairness",
        "collisions",
        "switches",
    ] {
        assert!(number(&one, field) > 0.0, "{field}");
    }
    let by_player: f64 = array(&one["player_regret"])
        .iter()
        .filter_map(Value::as_f64)
        .sum();
    assert_near(
        by_player,
        number(&one, "regret"),
        1e-9,
        "the players' regrets",
    );
    assert_near(
        number(&one, "efficiency"),
        1.0 - by_player / 50.0,
        1e-9,
        "efficiency",
    );
}

#[test]
fn random_players_score_what_theory_says() {
    // Three players on nine channels that average 0.5, where the best three sum to 2.4.
    let alone = |rivals: f64| (1.0 - rivals / 9.0).powi(2);
    for (flags, reward) in [
        ("", 1.5 * alone(1.0)),
        ("--collision-model 1", 4.5 * (1.0 - (8.0f64 / 9.0).powi(3))),
        ("--false-alarms 0.5", 0.75 * alone(0.5)),
        ("--unknown-slots 0.5", 0.75 * alone(0.5)),
        ("--absent 2:0-", 8.0 / 9.0 * 2.4 / 1.7),
    ] {
        let report = simulate(&format!(
            "{NINE} --policy random --players 3 --runs 10 {flags}"
        ));
        assert_near(number(&report, "efficiency"), reward / 2.4, 0.015, flags);
    }
    let report = simulate(&format!("{NINE} --policy random --players 3 --runs 10"));
    assert_near(
        number(&report, "collisions"),
        15_000.0 * (1.0 - alone(1.0)),
        0.03,
        "collisions",
    );
    assert_near(
        number(&report, "switches"),
        15_000.0 * 8.0 / 9.0,
        0.01,
        "switches",
    );
}

#[test]
fn impossible_input_is_refused_with_its_cause() {
    for (arguments, cause) in [
        (
            "--means 0.1,0.2 --players 3",
            "3 players cannot share 2 channels",
        ),
        ("--means 0.1,1.2 --players 1", "1.2 is not a probability"),
        ("--means -0.1,0.2 --players 1", "-0.1 is not a probability"),
        ("--means nan,0.2 --players 1", "NaN is not a probability"),
        ("--means 0.1,x --players 1", "`x` is not a number"),
        ("--means 0.1,0.2 --players 1 --runs 0", "0 runs"),
        ("--means 0.1,0.2 --players 1 --slots 0", "0 slots"),
        (
            "--means 0.1,0.2 --players 1 --window 0",
            "--window 1 or more",
        ),
        (
            "--means 0.1,0.2 --players 0",
            "`0` is not a number of players",
        ),
        ("--means 0.1,0.2", "--players"),
        ("--players 2", "--means"),
        (
            "--means 1,2 --players 1 --rewards gaussian --rule auer",
            "between 0 and 1",
        ),
        (
            "--means 1,2 --players 1 --rewards poisson --bound 1",
            "--bound from 2",
        ),
        (
            "--means -1,2 --players 2 --rewards gaussian",
            "negative means",
        ),
        (
            "--means 0.1,0.2 --players 2 --policy mctopm --rule lai-robbins",
            "no index",
        ),
        (
            "--means 0.1,0.2 --players 2 --policy mctopm --pre-agreed",
            "variant of tdfs",
        ),
        (
            "--means 0.1,0.2 --players auto --agents 2",
            "tdfs must be told",
        ),
        (
            "--means 0.1,0.2 --players auto --policy tdfs-seated",
            "--agents",
        ),
        (
            "--means 0.1,0.2 --players 2 --policy tdfs-seated --dwell 0",
            "dwell of 0",
        ),
        (
            "--means 0.1,0.2 --players 2 --rule auer,auer,auer",
            "3 rules are listed for 2 agents",
        ),
        (
            "--means 0.1,0.2 --players 2 --feedback yield --collision-model 2",
            "one player wins",
        ),
        (
            "--means 0.1,0.2 --players 2 --false-alarms 5",
            "--false-alarms 5 is not a probability",
        ),
        (
            "--means 0.1,0.2 --players 2 --absent 2:0-10",
            "agent 2 cannot be absent",
        ),
        (
            "--means 0.1,0.2 --players 2 --change 10:0.5",
            "1 means for 2 channels",
        ),
        (
            "--means 0.1,0.5,0.9 --means 0.6,0.5 --players 2",
            "2 means for 3 channels",
        ),
        (
            "--means 0.1,0.5 --means 0.6,1.5 --players 2",
            "1.5 is not a probability",
        ),
        ("--uniform 4:0.5:2 --players 2", "2 is not a probability"),
        ("--uniform 4:0.5:0.2 --players 2", "the lower limit first"),
        (
            "--means 0.1,0.5 --own-views --players 2",
            "pass --uniform too",
        ),
        (
            "--means 0.1,0.5 --players 2 --load 0",
            "not a share of slots",
        ),
        (
            "--means 0.1,0.5 --players 1 --jammer 2",
            "the 2 channels are numbered from 0",
        ),
        (
            "--means 0.1,0.5,0.9 --players 3 --policy tdfs,selfish",
            "2 policies are listed for 3 agents",
        ),
        (
            "--means 0.1,0.5 --players 2 --policy centralized,tdfs",
            "cannot be one of a team",
        ),
    ] {
        let message = refusal(&mut command(arguments));
        assert!(message.contains(cause), "{arguments}: {message}");
    }
}

const STUDY: &str = r#"
title = "<Small> & quick"
band.means = [0.2, 0.4, 0.6, 0.8]
trials = { runs = 3 }

[sweep]
policy = ["mctopm", { rule = "auer", pre_agreed = true }]
channels = [3, 4]
players = [1, 2]
slots = [50, 100]
"#;

#[test]
fn a_study_sweeps_every_combination_into_a_table_and_a_figure() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("small.toml");
    fs::write(&path, STUDY).unwrap();
    let report = json(command("").arg(&path).arg("--out").arg(directory.path()));
    let results = array(&report["studies"][0]["results"]);
    let alone = simulate(
        "--means 0.2,0.4,0.6,0.8 --runs 3 --rule auer --pre-agreed --players 2 --slots 100",
    );
    assert_eq!((results.len(), &results[15]), (16, &alone));

    let mut table = csv::Reader::from_path(directory.path().join("small.csv")).unwrap();
    let column = table
        .headers()
        .unwrap()
        .iter()
        .position(|name| name == "regret")
        .unwrap();
    let last = table.records().nth(15).unwrap().unwrap();
    assert_near(
        last[column].parse().unwrap(),
        number(&alone, "regret"),
        1e-4,
        "the table's last row",
    );
    let figure = fs::read_to_string(directory.path().join("small.svg")).unwrap();
    assert!(
        figure.contains("&lt;Small&gt; &amp; quick")
            && figure.contains("tdfs, auer, pre-agreed, N = 4, M = 2")
    );

    // A flag collapses the axis that it overrides.
    let report = json(command("--slots 20 --players 2").arg(&path));
    assert_eq!(array(&report["studies"][0]["results"]).len(), 4);
}

#[test]
fn a_misspelt_key_gets_its_line_and_the_nearest_one() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("typo.toml");
    fs::write(&path, STUDY.replace("pre_agreed", "preagreed")).unwrap();
    let message = refusal(command("").arg(&path));
    assert!(
        message.contains("line 7") && message.contains("did you mean `pre_agreed`"),
        "{message}"
    );
}

#[test]
fn every_shipped_study_runs() {
    let studies = Path::new(env!("CARGO_MANIFEST_DIR")).join("sim/studies");
    let entries = [studies.join("paper"), studies]
        .into_iter()
        .flat_map(|directory| fs::read_dir(directory).unwrap());
    let files: Vec<_> = entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file())
        .collect();
    let report = json(command("--runs 1").args(&files));
    assert!(files.len() > 5);
    assert_eq!(array(&report["studies"]).len(), files.len());
}
