//! The README's commands. The lab runs its line for a real radio.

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
    // Rounding differs between processors, and one changed verdict changes the counts, so they are left out.
    let outline =
        |text: &str| text.replace(|letter: char| letter.is_ascii_digit() || letter == ' ', "");
    assert!(
        outline(&fs::read_to_string(project("README.md")).unwrap()).contains(&outline(&table)),
        "{table}"
    );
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
    let lines: Vec<&str> = lines.filter(|line| !line.contains("driver=")).collect();
    assert!(lines.len() >= 6);
    for line in lines {
        // What would run for ever, or for minutes, is cut short, and takes a free port.
        let limit = match line.split(' ').next() {
            Some("run") if !line.contains("--slots") => "--slots 20",
            Some("simulate") if line.contains(".toml") => "--runs 2",
            _ => "",
        };
        desk.exits(
            0,
            &format!("{} {limit}", line.replace("--listen 8080", "--listen 0")),
        );
    }
}
