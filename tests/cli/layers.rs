//! The library's modules import each other in one direction only.

use std::{fs, path::Path};

use crate::support::tools::project;

/// A module may import only those that stand after it. `docs/code.md` draws the same order.
const CORE_LAYERS: [&str; 24] = [
    "jobs",
    "config",
    "telemetry",
    "chart",
    "link",
    "stored",
    "watch",
    "study",
    "score",
    "agent",
    "transmit",
    "sensing",
    "radio",
    "recording",
    "reason",
    "detect",
    "policy",
    "files",
    "text",
    "calendar",
    "clock",
    "system",
    "first_time",
    "error",
];
const POLICY_LAYERS: [&str; 3] = ["study", "score", "policy"];

/// The code at `path`, or under it, without comments.
fn code_of(path: &Path) -> String {
    let Ok(entries) = fs::read_dir(path) else {
        let text = fs::read_to_string(path).unwrap();
        return text
            .lines()
            .filter(|line| !line.trim_start().starts_with("//"))
            .collect();
    };
    entries
        .map(|entry| code_of(&entry.unwrap().path()))
        .collect()
}

/// The first word of each path that `tree` stands for: `a` for `a::b;`, and `a` and `c` for `{a::b,
/// c}`.
fn roots(tree: &str) -> Vec<&str> {
    let first_word = |place: usize| {
        tree[place..]
            .trim_start()
            .split(|letter: char| !letter.is_alphanumeric())
            .next()
            .unwrap()
    };
    if !tree.starts_with('{') {
        return vec![first_word(0)];
    }
    let mut roots = Vec::new();
    let mut depth = 0;
    for (place, letter) in tree.char_indices() {
        depth += i32::from(letter == '{') - i32::from(letter == '}');
        match (depth, letter) {
            (0, _) => break,
            (1, '{' | ',') => roots.push(first_word(place + 1)),
            _ => {}
        }
    }
    roots
}

/// Fails if a module in `folder` imports one above it, and counts the imports that it checked.
fn check_layers(folder: &str, layers: &[&str]) -> usize {
    let mut imports = 0;
    for entry in fs::read_dir(project(folder)).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        if module == "lib" {
            continue;
        }
        let layer = layers
            .iter()
            .position(|&layer| layer == module)
            .expect(module);
        for imported in code_of(&path).split("crate::").skip(1).flat_map(roots) {
            assert!(
                !layers[..layer].contains(&imported),
                "{module} imports {imported}"
            );
            imports += usize::from(layers.contains(&imported));
        }
    }
    imports
}

#[test]
fn no_module_imports_one_above_it() {
    let imports =
        check_layers("core/src", &CORE_LAYERS) + check_layers("policy/src", &POLICY_LAYERS);
    assert!(imports > 100, "only {imports} imports were found");
}

#[test]
fn the_programs_jobs_import_nothing_of_its_command_line() {
    for path in code_of(&project("src/cli/jobs"))
        .split("crate::cli::")
        .skip(1)
    {
        assert_eq!(roots(path), ["jobs"]);
    }
}
