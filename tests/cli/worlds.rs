//! `simulate` beyond the paper: own views, light loads, jammers, mixed teams and replayed logs.

use std::fs;

use crate::{
    simulate::{NINE, assert_near, command, json, refusal, simulate},
    support::{WorkDir, number},
};

/// The reward in a slot that `efficiency` is counted against.
fn best_a_slot(flags: &str) -> f64 {
    let report = simulate(&format!("{flags} --policy random --slots 20000 --runs 4"));
    number(&report, "regret") / (1.0 - number(&report, "efficiency")) / 20_000.0
}

#[test]
fn each_world_is_scored_against_its_best_fixed_channels() {
    for (flags, best) in [
        // The first agent must leave the channel that it likes best to the second.
        (
            "--means 0.9,0.8,0.1 --means 0.7,0.2,0.3 --players 2",
            0.8 + 0.7,
        ),
        ("--means 0.9,0.5,0.4 --players 2 --jammer 0:0.5", 0.5 + 0.45),
        (
            "--means 0.9,0.6,0.3 --players 1 --jammer any",
            0.9 * 2.0 / 3.0,
        ),
        // Both do better on one channel, though a tenth of their bursts meet.
        (
            "--means 0.9,0.5 --players 2 --load 0.1",
            2.0 * 0.1 * 0.9 * 0.9,
        ),
    ] {
        assert_near(best_a_slot(flags), best, 0.02, flags);
    }
}

#[test]
fn random_choices_earn_what_theory_says() {
    for (flags, efficiency) in [
        ("--means 1,1 --players 2 --load 0.2", 1.0 - 0.2 / 2.0),
        (
            "--means 1,1,1,1 --players 1 --jammer 0 --jammer 1:0.5",
            2.5 / 4.0,
        ),
        ("--means 1,0 --means 0,1 --players 2", 0.25),
        // A draw is 0.5 on average, and the best of three is 0.75.
        ("--uniform 3 --players 1 --slots 50 --runs 4000", 2.0 / 3.0),
    ] {
        let report = simulate(&format!("{flags} --policy random"));
        assert_near(number(&report, "efficiency"), efficiency, 0.02, flags);
    }
}

#[test]
fn each_agent_of_a_team_has_its_own_policy() {
    let report =
        simulate("--means 0,0,0,0,0,0,1,1 --policy selfish,random --players auto --runs 10");
    let [learner, guesser] =
        [0, 1].map(|agent| report["player_regret"][agent].as_f64().unwrap() / 5000.0);
    assert_eq!(report["policy"], "selfish/random");
    assert!(learner < 0.16 && guesser > 0.85, "{report}");
}

#[test]
fn selfish_has_the_regret_of_its_authors_code() {
    // Their commit c7265ad on this band, over 100 runs.
    for (players, theirs) in [(2, 215.5), (3, 375.0), (6, 1252.0)] {
        let report = simulate(&format!(
            "{NINE} --policy selfish --players {players} --runs 200"
        ));
        assert_near(number(&report, "regret"), theirs, 0.1, "regret");
    }
}

#[test]
fn a_log_of_sense_and_a_table_of_its_states_give_the_same_game() {
    let folder = tempfile::tempdir().unwrap();
    let events = folder.path().join("band.jsonl");
    let table = folder.path().join("band.csv");
    WorkDir::new().exits(
        0,
        &format!(
            "sense --device sim --slots 400 --events {}",
            events.display()
        ),
    );
    let log = fs::read_to_string(&events).unwrap();
    let states: Vec<&str> = log
        .lines()
        .map(|line| if line.contains("\"idle\"") { "1" } else { "0" })
        .collect();
    let rows: Vec<String> = states.chunks(8).map(|row| row.join(",")).collect();
    fs::write(&table, rows.join("\n")).unwrap();

    let [from_events, from_table] =
        [&events, &table].map(|path| json(command("--players 2 --policy mctopm --log").arg(path)));
    assert_eq!(from_events, from_table);
    assert_eq!([&from_table["slots"], &from_table["channels"]], [400, 8]);
    assert!(number(&from_table, "efficiency") > 0.85, "{from_table}");
}

#[test]
fn a_log_pays_what_was_really_won() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("band.csv");
    // Each channel is idle half the time, and one always is.
    let rows = (0..20_000).map(|slot| {
        if slot / 200 % 2 == 0 {
            "1,0\n"
        } else {
            "0,1\n"
        }
    });
    fs::write(&path, rows.collect::<String>()).unwrap();
    let report = json(command("--players 1 --policy tdfs-seated --runs 4 --log").arg(&path));
    assert!(
        (1.8..=2.0).contains(&number(&report, "efficiency")),
        "{report}"
    );
}

/// A line of an event log, with `more` fields.
fn idle_event(slot: u8, megahertz: u16, more: &str) -> String {
    format!(
        "{{\"v\":1,\"slot\":{slot},\"time\":0,\"freq_hz\":{megahertz}e6,\"state\":\"idle\"\
         {more}}}\n"
    )
}

#[test]
fn a_log_that_does_not_fit_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("simulate.csv");
    let moved = [(0, 868), (0, 869), (1, 868), (1, 870), (2, 868)]
        .map(|(slot, megahertz)| idle_event(slot, megahertz, ""));
    let into_itself = format!("--players 1 --out {}", folder.path().display());
    for (content, flags, cause) in [
        ("1,0\n1,0,1\n", "--players 1", "line 2: it has 3 channels"),
        (
            "1,0\n1,0.5\n",
            "--players 1",
            "line 2: `0.5` is not a state",
        ),
        ("a,b\n", "--players 1", "holds no slots"),
        ("1,0\n", "--players 3", "3 players cannot share 2 channels"),
        ("1,0\n", "--players 1 --slots 2", "the log has only 1 slots"),
        ("1,0\n", "--players 1 --burst 5", "drop --burst"),
        ("1,0\n", &into_itself, "simulate.csv"),
        (
            &idle_event(0, 868, ",\"agent\":0"),
            "--players 1",
            "a log of `run`",
        ),
        (&moved.concat(), "--players 1", "do not both have 869 MHz"),
    ] {
        fs::write(&path, content).unwrap();
        let message = refusal(command(flags).arg("--log").arg(&path));
        assert!(message.contains(cause), "{message}");
        assert_eq!(fs::read_to_string(&path).unwrap(), content);
    }
}

#[test]
fn a_study_of_several_bands_is_drawn_with_a_row_for_each() {
    let folder = tempfile::tempdir().unwrap();
    let study = folder.path().join("two.toml");
    fs::write(folder.path().join("mine.csv"), "1,0\n".repeat(50)).unwrap();
    let bands = "[[sweep.band]]\nname = '<mine>'\nband.log = 'mine.csv'\n[[sweep.band]]\nname = \
                 'drawn'\nband.uniform.channels = 3";
    fs::write(
        &study,
        format!(
            "policy.players = 1\ntrials.runs = 2\n[sweep]\npolicy = ['selfish', 'random']\n{bands}"
        ),
    )
    .unwrap();
    let report = json(command("--out").arg(folder.path()).arg(&study));
    assert_eq!(report["studies"][0]["results"][3]["band"], "drawn");
    let svg = fs::read_to_string(folder.path().join("two.svg")).unwrap();
    assert!(svg.contains("&lt;mine&gt;") && svg.contains("drawn"));
    // Two measures of four cases, and the legend.
    assert_eq!(svg.matches("<circle").count(), 2 * 4 + 2);
}
