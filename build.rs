//! Gives a release build its commit, so that `--version` tells any two apart.

use std::{env, process::Command};

fn git(args: &[&str]) -> Option<String> {
    let output = Command::new("git").args(args).output().ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    output.status.success().then(|| text.trim().into())
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // Other builds would be made again after each commit.
    let is_release = env::var("PROFILE").is_ok_and(|profile| profile == "release");
    if is_release
        && let Some(log) = git(&["rev-parse", "--git-path", "logs/HEAD"])
        && let Some(commit) = git(&["log", "-1", "--format=%h, %cs", "--", "."])
        && !commit.is_empty()
    {
        println!("cargo::rerun-if-changed={log}");
        println!(
            "cargo::rustc-env=IDLEHOP_VERSION={} ({commit})",
            env!("CARGO_PKG_VERSION")
        );
    }
}
