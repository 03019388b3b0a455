//! The commands that the README shows.

use std::{fs, os::unix::fs::symlink};

use crate::support::{WorkDir, text_between, tools::project};

/// The text of each block of `language` in the manual's `page`.
fn code_blocks(page: &str, language: &str) -> Vec<String> {
    let text = fs::read_to_string(project(page)).unwrap();
    text.split(&format!("```{language}\n"))
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap().to_owned())
        .collect()
}

/// What `idlehop …` or `echo … | idlehop …` prints.
fn output_of(command: &str) -> String {
    let (before, line) = command.split_once("idlehop ").unwrap();
    let echoed = before.trim_start_matches("echo ").replace(" | ", "\n");
    let output = WorkDir::new().pipe(line, echoed.as_bytes());
    output.assert_succeeded();
    output.stdout
}

/// Whether two words are the same, or numbers that differ by no more than chance would make them.
/// Rounding differs between processors, and one changed verdict changes the rest of a run.
fn is_near(printed: &str, shown: &str) -> bool {
    let number = |word: &str| word.trim_matches(['(', ')', ',', '%']).parse::<f64>().ok();
    let Some((printed_number, shown_number)) = number(printed).zip(number(shown)) else {
        return printed == shown;
    };
    let allowed = match (shown.contains('.'), shown.contains('%')) {
        (true, false) => 0.01,
        (true, true) => 0.1,
        (false, true) => 10.0,
        (false, false) => 4.0 * shown_number.sqrt() + 2.0,
    };
    (printed_number - shown_number).abs() <= allowed
}

/// Whatever the README shows, its first run must be a good one.
fn assert_efficient_and_fair(summary: &str) {
    let figure = |name| {
        text_between(summary, name, &[',', '\n'])
            .trim()
            .parse::<f64>()
            .unwrap()
    };
    assert!(
        figure("efficiency") >= 0.90 && figure("fairness") >= 0.95,
        "{summary}"
    );
}

#[test]
fn each_example_of_the_readme_prints_the_figures_that_it_shows() {
    let examples = code_blocks("README.md", "console");
    assert_eq!(examples.len(), 4);
    for example in examples {
        let (command, shown) = example.trim_start_matches("$ ").split_once('\n').unwrap();
        let printed = output_of(command);
        let [printed_words, shown_words] =
            [&printed, shown].map(|text| Vec::from_iter(text.split_whitespace()));
        assert_eq!(
            printed_words.len(),
            shown_words.len(),
            "{command}: {printed}"
        );
        for (printed_word, shown_word) in printed_words.into_iter().zip(shown_words) {
            assert!(
                is_near(printed_word, shown_word),
                "{command}: {printed_word} for {shown_word} in {printed}"
            );
        }
        if command == "idlehop run" {
            assert_efficient_and_fair(&printed);
        }
    }
}

#[test]
fn the_readmes_other_commands_work_in_order() {
    let dir = WorkDir::new();
    for folder in ["config", "sim"] {
        symlink(project(folder), dir.path(folder)).unwrap();
    }
    let commands = code_blocks("README.md", "sh").concat();
    let lines: Vec<&str> = commands
        .lines()
        .filter_map(|line| line.split(" #").next()?.strip_prefix("idlehop "))
        .collect();
    assert!(lines.len() >= 6);
    for line in lines {
        // What would run for ever, or for minutes, is cut short, and takes a free port.
        let limit = match line.split(' ').next() {
            Some("run" | "sense") => "--slots 20",
            Some("simulate") => "--runs 2",
            _ => "",
        };
        dir.exits(
            0,
            &format!("{} {limit}", line.replace("--listen 8080", "--listen 0")),
        );
    }
}
