//! Adds a rule and a policy, and measures both: `cargo run --release --example custom_rule`.

use idlehop::{
    policy::{Estimate, Outcome, Policy, Rule, Tdfs},
    study::Simulation,
};

/// A rule is one score. This is UCB with a bonus that shrinks with the channel's variance.
struct VarianceAware;

impl Rule for VarianceAware {
    fn index(&mut self, Estimate { samples, mean, .. }: Estimate, log_time: f64) -> f64 {
        let doubt = log_time / samples;
        mean + (2.0 * mean * (1.0 - mean) * doubt).sqrt() + doubt / 2.0
    }
}

/// A policy is two methods. This one stays until a slot lets it down, then moves on by a stride of
/// its own.
struct WinStay {
    channel: usize,
    stride: usize,
    channels: usize,
}

impl Policy for WinStay {
    fn choose(&mut self, _slot: u64) -> usize {
        self.channel
    }

    fn learn(&mut self, outcome: Outcome) {
        if outcome.value == 0.0 || outcome.collided {
            self.channel = (self.channel + self.stride) % self.channels;
        }
    }
}

fn main() -> idlehop::Result<()> {
    let means = [0.2, 0.35, 0.5, 0.75, 0.95];
    let channels = means.len();
    let players = 2;
    let simulation = Simulation::new(&means, players).slots(5000).runs(200);

    let shared =
        simulation.run(|_player, seed| Tdfs::new(VarianceAware, channels, players, seed))?;
    println!("TDFS over the variance-aware rule\n{shared}");

    let greedy = simulation.run(|player, _seed| {
        Ok(WinStay {
            channel: player,
            stride: player + 1,
            channels,
        })
    })?;
    println!("Win-stay\n{greedy}");
    Ok(())
}
