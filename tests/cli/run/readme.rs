//! The README's commands. The lab runs its lines for a real radio.

use std::{fs, os::unix::fs::symlink};

use super::{Desk, project};

#[test]
fn the_first_run_is_efficient_and_fair_and_is_what_the_readme_shows() {
    let (table, _) = Desk::new().exits(0, "run");
    let figure = |name: &str| -> f64 {
        let line = table
            .lines()
            .find_map(|line| line.strip_prefix(name))
            .unwrap();
        line.trim().split(',').next().unwrap().parse().unwrap()
    };
    assert!(
        figure("efficiency") >= 0.90 && figure("fairness") >= 0.95,
        "{table}"
    );
    // Rounding differs between processors, and one changed verdict changes the run, so figures need only be near.
    let readme = fs::read_to_string(project("README.md")).unwrap();
    let shown = &readme[readme.find(table.lines().next().unwrap()).unwrap()..];
    for (printed, shown) in table.split_whitespace().zip(shown.split_whitespace()) {
        assert!(is_near(printed, shown), "{printed} for {shown} in {table}");
    }
}

/// Whether two words are the same, or numbers that differ by no more than chance would make them.
fn is_near(printed: &str, shown: &str) -> bool {
    let number = |word: &str| word.trim_end_matches([',', '%']).parse::<f64>().ok();
    let allowed = |shown_number: f64| match (shown.contains('.'), shown.contains('%')) {
        (true, false) => 0.01,
        (true, true) => 0.1,
        (false, true) => 10.0,
        (false, false) => 4.0 * shown_number.sqrt() + 2.0,
    };
    printed == shown
        || number(printed)
            .zip(number(shown))
            .is_some_and(|(a, b)| (a - b).abs() <= allowed(b))
}

#[test]
fn its_other_commands_work_in_order() {
    let desk = Desk::new();
    for folder in ["config", "sim"] {
        symlink(project(folder), desk.path(folder)).unwrap();
    }
    let readme = fs::read_to_string(project("README.md"))
        .unwrap()
        .replace("\\\n", " ");
    let lines = readme
        .lines()
        .filter_map(|line| line.split(" #").next()?.strip_prefix("idlehop "));
    let lines: Vec<&str> = lines
        .filter(|line| {
            !line.contains("driver=") && !line.contains("idlehop.toml") && !line.starts_with("init")
        })
        .collect();
    assert!(lines.len() >= 6);
    for line in lines {
        // What would run for ever, or for minutes, is cut short, and takes a free port.
        let limit = match line.split(' ').next() {
            Some("run" | "sense") if !line.contains("--slots") => "--slots 20",
            Some("simulate") if line.contains(".toml") => "--runs 2",
            _ => "",
        };
        desk.exits(
            0,
            &format!("{} {limit}", line.replace("--listen 8080", "--listen 0")),
        );
    }
}
