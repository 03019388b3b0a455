//! What the runs of a case come to, as JSON and as text.

use std::fmt;

use idlehop_units::words::counted;
use serde::Serialize;
use statrs::statistics::{Data, OrderStatistics, Statistics};

use super::{
    Case,
    bounds::Bounds,
    case::Trials,
    trial::{TrialResult, WindowTotals},
};
use crate::{policy::Players, score::ratio};

/// The results of many runs. Each is the mean over the runs, unless it says otherwise.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The best possible reward less the reward, where a channel pays its mean to a player that has
    /// it alone.
    pub regret: f64,
    /// The standard error of `regret`; 0 for a single run.
    pub regret_se: f64,
    /// The regret that 99% of the runs stay under.
    pub regret_p99: f64,
    /// Each player's equal share of the best possible reward, less its reward.
    pub player_regret: Vec<f64>,
    /// The reward divided by the best possible.
    pub efficiency: f64,
    /// The worst player's reward divided by the best player's, within a run.
    pub fairness: f64,
    /// The worst player's reward in a slot.
    pub worst_reward: f64,
    /// The slots in which a player shared its channel, idle or not, summed over the players.
    pub collisions: f64,
    /// The changes of channel, summed over the players.
    pub switches: f64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    timeline: Vec<WindowSummary>,
}

/// One window of the runs, from `slot` on.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
struct WindowSummary {
    slot: u64,
    regret: f64,
    efficiency: f64,
    collisions: f64,
}

impl WindowSummary {
    fn of(totals: &WindowTotals, slot: u64, runs: f64) -> Self {
        Self {
            slot,
            regret: (totals.best - totals.paid) / runs,
            efficiency: ratio(totals.paid, totals.best),
            collisions: totals.collisions as f64 / runs,
        }
    }
}

/// Sums over runs.
#[derive(Default)]
pub(super) struct Totals {
    regrets: Vec<f64>,
    player_regret: Vec<f64>,
    efficiency: f64,
    fairness: f64,
    least_paid: f64,
    switches: u64,
    windows: Vec<WindowTotals>,
}

impl Totals {
    pub(super) fn add(&mut self, trial: &TrialResult) {
        let TrialResult {
            score,
            switches,
            windows,
        } = trial;
        self.regrets.push(score.total());
        self.player_regret
            .resize(score.player_regrets().count(), 0.0);
        self.player_regret
            .iter_mut()
            .zip(score.player_regrets())
            .for_each(|(sum, regret)| *sum += regret);
        self.efficiency += score.efficiency();
        self.fairness += score.fairness();
        self.least_paid += score.least_paid();
        self.switches += switches;
        self.windows.resize(windows.len(), WindowTotals::default());
        for (sum, window) in self.windows.iter_mut().zip(windows) {
            sum.best += window.best;
            sum.paid += window.paid;
            sum.collisions += window.collisions;
        }
    }

    pub(super) fn summary(self, trials: &Trials) -> Summary {
        let runs = self.regrets.len() as f64;

        Summary {
            regret: (&self.regrets).mean(),
            regret_se: if runs > 1.0 {
                (&self.regrets).std_dev() / runs.sqrt()
            } else {
                0.0
            },
            regret_p99: Data::new(self.regrets).percentile(99),
            player_regret: self.player_regret.iter().map(|sum| sum / runs).collect(),
            efficiency: self.efficiency / runs,
            fairness: self.fairness / runs,
            worst_reward: self.least_paid / runs / trials.slots() as f64,
            collisions: self
                .windows
                .iter()
                .map(|window| window.collisions as f64)
                .sum::<f64>()
                / runs,
            switches: self.switches as f64 / runs,
            timeline: self
                .windows
                .iter()
                .zip(0..)
                .filter_map(|(window, number)| {
                    Some(WindowSummary::of(window, number * trials.window?, runs))
                })
                .collect(),
        }
    }
}

/// A [`Summary`] with what was simulated, and the paper's bounds.
#[derive(Debug, Clone, Serialize)]
#[doc(hidden)]
pub struct CaseReport {
    /// The band's name, in a study of several.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub band: Option<String>,
    /// The policy's name, with its rule and variant.
    pub policy: String,
    pub channels: usize,
    pub players: Players,
    pub agents: usize,
    pub slots: u64,
    pub runs: usize,
    pub seed: u64,
    #[serde(flatten)]
    pub summary: Summary,
    /// None for a run of one slot, whose log is 0.
    pub regret_per_log_t: Option<f64>,
    pub(super) bounds: Option<Bounds>,
}

impl CaseReport {
    pub(super) fn new(case: &Case, summary: Summary, bounds: Option<Bounds>) -> Self {
        let Trials { runs, seed, .. } = case.trials;
        let slots = case.trials.slots();
        let agents = summary.player_regret.len();
        Self {
            band: case.name.clone(),
            policy: case.policy.to_string(),
            channels: case.band.channels(),
            players: case.policy.players.unwrap_or(Players::Count(agents)),
            agents,
            slots,
            runs,
            seed,
            regret_per_log_t: (slots > 1).then(|| summary.regret / (slots as f64).ln()),
            summary,
            bounds,
        }
    }

    /// Many reports, a line each.
    pub fn table(reports: &[Self], f: &mut fmt::Formatter) -> fmt::Result {
        let width = reports
            .iter()
            .map(|report| report.policy.len())
            .fold(6, usize::max);
        writeln!(
            f,
            "{:width$}    N    M        T     regret     ± SE       99%  efficiency  fairness   ÷ \
             log T  centralized  time-division     upper",
            "policy"
        )?;
        let mut last_band = &None;
        for Self {
            band,
            policy,
            channels,
            players,
            slots,
            summary,
            regret_per_log_t,
            bounds,
            ..
        } in reports
        {
            if std::mem::replace(&mut last_band, band) != band {
                writeln!(f, "\n{}", band.as_deref().unwrap_or(""))?;
            }
            let Summary {
                regret,
                regret_se,
                regret_p99,
                efficiency,
                fairness,
                ..
            } = summary;
            writeln!(
                f,
                "{policy:width$} {channels:4} {players:>4} {slots:8} {regret:10.1} \
                 {regret_se:8.1} {regret_p99:9.0} {efficiency:11.4} {fairness:9.4} {:>9} {:>12} \
                 {:>14} {:>9}",
                or_dash(*regret_per_log_t),
                or_dash(bounds.map(|bounds| bounds.centralized_lower)),
                or_dash(bounds.map(|bounds| bounds.time_division_lower)),
                or_dash(bounds.and_then(|bounds| bounds.tdfs_upper)),
            )?;
        }
        Ok(())
    }
}

fn or_dash(figure: Option<f64>) -> String {
    figure.map_or("-".into(), |figure| format!("{figure:.2}"))
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let each: Vec<String> = self
            .player_regret
            .iter()
            .map(|regret| format!("{regret:.1}"))
            .collect();
        writeln!(
            f,
            "regret          {:.1} ± {:.1} (99% of runs under {:.0})",
            self.regret, self.regret_se, self.regret_p99
        )?;
        writeln!(f, "  by player     {}", each.join(", "))?;
        writeln!(f, "efficiency      {:.4}", self.efficiency)?;
        writeln!(f, "fairness        {:.4}", self.fairness)?;
        writeln!(f, "  worst player  {:.4} a slot", self.worst_reward)?;
        writeln!(f, "collisions      {:.1}", self.collisions)?;
        writeln!(f, "switches        {:.1}", self.switches)
    }
}

impl fmt::Display for CaseReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            policy,
            channels,
            agents,
            slots,
            runs,
            summary,
            ..
        } = self;
        writeln!(
            f,
            "{policy}: {}, {}, {} of {}\n",
            counted(agents, "agent"),
            counted(channels, "channel"),
            counted(runs, "run"),
            counted(slots, "slot")
        )?;
        writeln!(
            f,
            "{summary}regret ÷ log T  {}",
            or_dash(self.regret_per_log_t)
        )?;
        if let Some(bounds) = self.bounds {
            writeln!(
                f,
                "  in the limit  at least {:.2} for any policy",
                bounds.centralized_lower
            )?;
            writeln!(
                f,
                "                at least {:.2} for time division",
                bounds.time_division_lower
            )?;
            if let Some(upper) = bounds.tdfs_upper {
                writeln!(
                    f,
                    "                at most {upper:.2} for pre-agreed tdfs over lai-robbins"
                )?;
            }
        }
        if !summary.timeline.is_empty() {
            writeln!(f, "\n  from slot     regret  efficiency  collisions")?;
        }
        for window in &summary.timeline {
            let WindowSummary {
                slot,
                regret,
                efficiency,
                collisions,
            } = window;
            writeln!(
                f,
                "{slot:11} {regret:10.1} {efficiency:11.4} {collisions:11.1}"
            )?;
        }
        Ok(())
    }
}
