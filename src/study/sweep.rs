//! A study file: one case, and the axes along which it is varied.

use serde::{Deserialize, Deserializer, de};

use super::{Case, Means, agents::Agents, band::Band, case::Trials};
use crate::{
    Result,
    error::require,
    policy::{Players, PolicySettings, one_or_more},
};

const MOST_CASES: usize = 10_000;
/// Every case holds its own means.
const MOST_MEANS: usize = 10_000_000;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Study {
    /// The heading of the table and the figure.
    pub title: String,
    trials: Trials,
    band: Band,
    agents: Agents,
    policy: PolicySettings,
    sweep: Sweep,
}

/// Every combination of these is a case.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Sweep {
    band: Vec<Setting>,
    /// Each takes the place of `[policy]`, but for its `players`.
    #[serde(deserialize_with = "named_or_whole")]
    policy: Vec<PolicySettings>,
    /// Each keeps that many of the first means.
    #[serde(deserialize_with = "one_or_more")]
    channels: Vec<usize>,
    #[serde(deserialize_with = "one_or_more")]
    players: Vec<Players>,
    #[serde(deserialize_with = "one_or_more")]
    slots: Vec<u64>,
}

/// One of several bands, with the agents on it. Its tables take the place of the study's own.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Setting {
    name: String,
    band: Band,
    agents: Option<Agents>,
    trials: Option<Trials>,
}

fn named_or_whole<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<PolicySettings>, D::Error> {
    let policy = |value: toml::Value| match value {
        toml::Value::String(_) => value.try_into().map(|name| PolicySettings {
            name: vec![name],
            ..PolicySettings::default()
        }),
        _ => value.try_into(),
    };
    let policies: Result<_, toml::de::Error> = Vec::deserialize(deserializer)?
        .into_iter()
        .map(policy)
        .collect();
    policies.map_err(|error| de::Error::custom(error.message()))
}

/// The values of an axis, or one None if it is not swept.
fn axis<T>(values: &[T]) -> impl Iterator<Item = Option<&T>> {
    values
        .iter()
        .map(Some)
        .chain(values.is_empty().then_some(None))
}

impl Sweep {
    fn combinations(&self) -> usize {
        let sizes = [
            self.band.len(),
            self.policy.len(),
            self.channels.len(),
            self.players.len(),
            self.slots.len(),
        ];
        sizes
            .iter()
            .fold(1, |count, &size| count.saturating_mul(size.max(1)))
    }
}

impl Study {
    /// The checked cases. `overrule` has the last word on each, and those that it makes alike count once.
    pub(crate) fn cases(
        &self,
        mut overrule: impl FnMut(&mut Case) -> Result<()>,
    ) -> Result<Vec<Case>> {
        self.require_small()?;
        let Sweep {
            band,
            policy,
            channels,
            players,
            slots,
        } = &self.sweep;
        let mut cases = Vec::new();
        for (setting, policy) in pairs(band, policy) {
            for (players, channels) in pairs(players, channels) {
                for slots in axis(slots) {
                    let mut case = self.case(setting, policy, players.copied(), slots.copied());
                    overrule(&mut case)?;
                    case.complete()?;
                    channels.map_or(Ok(()), |&channels| case.band.narrow(channels))?;
                    case.check()?;
                    if !cases.contains(&case) {
                        cases.push(case);
                    }
                }
            }
        }
        Ok(cases)
    }

    fn require_small(&self) -> Result<()> {
        let count = self.sweep.combinations();
        let means_in = |band: &Band| {
            band.all_means()
                .map(|Means(means)| means.len())
                .sum::<usize>()
        };
        let means = self
            .sweep
            .band
            .iter()
            .map(|setting| means_in(&setting.band))
            .fold(means_in(&self.band), usize::max);
        let most = MOST_CASES.min(MOST_MEANS / means.max(1));
        require!(
            count <= most,
            "the sweep has {count} cases, and the limit for this band is {most}: split the study"
        );
        Ok(())
    }

    fn case(
        &self,
        setting: Option<&Setting>,
        policy: Option<&PolicySettings>,
        players: Option<Players>,
        slots: Option<u64>,
    ) -> Case {
        let policy = policy.unwrap_or(&self.policy);
        let players = players.or(policy.players).or(self.policy.players);
        let trials = setting
            .and_then(|setting| setting.trials)
            .unwrap_or(self.trials);
        Case {
            name: setting.map(|setting| setting.name.clone()),
            trials: Trials {
                slots: slots.or(trials.slots),
                ..trials
            },
            band: setting.map_or(&self.band, |setting| &setting.band).clone(),
            agents: setting
                .and_then(|setting| setting.agents.as_ref())
                .unwrap_or(&self.agents)
                .clone(),
            policy: PolicySettings {
                players,
                ordered_opening: true,
                ..policy.clone()
            },
        }
    }
}

/// Every combination of two axes.
fn pairs<'a, A, B>(
    outer: &'a [A],
    inner: &'a [B],
) -> impl Iterator<Item = (Option<&'a A>, Option<&'a B>)> {
    axis(outer).flat_map(move |a| axis(inner).map(move |b| (a, b)))
}
