//! The speed of `simulate` on one thread, beside SMPyBandits, and how it scales.

use std::{fs, process::Command};

/// Player-slots a CPU-second of SMPyBandits at commit 012fc13. Its release 0.9.7, without numba, is
/// ten times slower.
const PEER: f64 = 16_000.0;
/// The player-slots behind each figure.
const WORK: usize = 4_000_000;
const POLICIES: [&str; 4] = ["mctopm", "tdfs", "tdfs-seated", "tdfs --rule lai-robbins"];

/// The CPU time of this process's finished children, which Linux counts in hundredths of a second.
fn children_cpu_seconds() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").expect("this benchmark needs Linux");
    let (_, fields) = stat.rsplit_once(')').expect("the name ends in a bracket");
    fields
        .split_whitespace()
        .skip(13)
        .take(2)
        .map(|ticks| ticks.parse::<f64>().expect("a count") / 100.0)
        .sum()
}

/// Player-slots a CPU-second, for the whole process, on means spread evenly between 0 and 1.
fn speed(policy: &str, channels: usize, players: usize, slots: usize) -> f64 {
    let means: Vec<String> = (1..=channels)
        .map(|arm| (arm as f64 / (channels + 1) as f64).to_string())
        .collect();
    let runs = WORK.div_ceil(players * slots);
    let arguments = format!(
        "simulate --threads 1 --policy {policy} --means {} --players {players} --slots {slots} \
         --runs {runs}",
        means.join(",")
    );
    let before = children_cpu_seconds();
    let output = Command::new(env!("CARGO_BIN_EXE_idlehop"))
        .args(arguments.split(' '))
        .output()
        .expect("it starts");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    (runs * players * slots) as f64 / (children_cpu_seconds() - before)
}

fn main() {
    println!("simulate, N = 9, M = 3, T = 5000, one thread: player-slots a CPU-second");
    println!("{:26}{PEER:12.0}  (quoted, not run)", "SMPyBandits, MCTopM");
    for policy in POLICIES {
        let speed = speed(policy, 9, 3, 5000);
        println!("{policy:26}{speed:12.0}  {:5.0} ×", speed / PEER);
    }

    println!(
        "\nnanoseconds a player-slot, T = 100,000\n{:>8}{:>8}  {}",
        "channels",
        "players",
        POLICIES.join("  ")
    );
    for (channels, players) in [(9, 2), (100, 2), (1000, 2), (1000, 10), (200, 100)] {
        let cost = |policy: &str| {
            format!(
                "{:1$.0}",
                1e9 / speed(policy, channels, players, 100_000),
                policy.len()
            )
        };
        println!("{channels:8}{players:8}  {}", POLICIES.map(cost).join("  "));
    }
}
