//! The commands that the README and the recipes show, and the links of the manual.

use std::{
    fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
};

use crate::support::{WorkDir, text_between, tools::project};

/// The text of each block of `language` in the manual's `page`.
fn code_blocks(page: &Path, language: &str) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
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
    let examples = code_blocks(&project("README.md"), "console");
    assert_eq!(examples.len(), 3);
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

fn pages_in(folder: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(project(folder))
        .unwrap()
        .map(|file| file.unwrap().path());
    paths
        .filter(|path| path.extension().is_some_and(|it| it == "md"))
        .collect()
}

/// Runs the commands of `idlehop` on a `page` in order, and gives their number. The sim takes the place of
/// a radio, what would run for long is cut short, and a server takes a free port.
fn run_commands(page: &Path) -> usize {
    let dir = WorkDir::new();
    for folder in ["config", "sim"] {
        symlink(project(folder), dir.path(folder)).unwrap();
    }
    for config in code_blocks(page, "toml") {
        dir.write(text_between(&config, "# ", &['\n']), &config);
    }
    let commands = code_blocks(page, "sh").concat();
    let lines = commands.lines().filter_map(|line| {
        let (before, line) = line.split(" #").next()?.split_once("idlehop ")?;
        let input = before
            .strip_prefix("echo ")
            .map_or("", |it| it.trim_end_matches(" | "));
        (before.is_empty() || !input.is_empty()).then_some((input.trim_matches('\''), line))
    });
    let run = |(input, line): (&str, &str)| {
        let added = match line.split(' ').next() {
            _ if line.contains("--slots") => "",
            Some("init") => "--device sim --time 1s",
            Some("run" | "sense") => "--slots 20",
            Some("scan") if line.contains("driver=") => "--time 1s",
            Some("simulate") => "--runs 2",
            _ => "",
        };
        let line = line.replace("--listen 8080", "--listen 0");
        let line = ["driver=rtlsdr", "driver=hackrf"]
            .iter()
            .fold(line, |line, it| line.replace(it, "sim"));
        let line = format!("{line} {added}");
        let output = dir.pipe(&line, input.as_bytes());
        assert_eq!(output.code, Some(0), "{line}: {}", output.log);
    };
    lines.map(run).count()
}

#[test]
fn the_commands_of_the_readme_and_of_each_recipe_work_in_order() {
    assert!(run_commands(&project("README.md")) >= 1);
    let recipes = pages_in("docs/recipes");
    assert!(recipes.len() >= 8);
    for recipe in recipes {
        assert!(run_commands(&recipe) >= 2, "{}", recipe.display());
    }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        let letters = heading
            .trim_start_matches(['#', ' '])
            .to_lowercase()
            .replace(' ', "-");
        letters.replace(
            |letter: char| !letter.is_alphanumeric() && letter != '-',
            "",
        )
    };
    for page in [pages_in("."), pages_in("docs"), pages_in("docs/recipes")].concat() {
        let text = fs::read_to_string(&page).unwrap();
        let links = text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let has_heading = || {
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line) == heading)
            };
            assert!(
                target.exists() && (heading.is_empty() || has_heading()),
                "{}: {link}",
                page.display()
            );
        }
    }
}
