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

fn named_or_whole<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<PolicySettings>, D::Error> {
    let policy = |value: toml::Value| match value {
        toml::Value::String(_) => value.try_into().map(|name| PolicySettings {
            name,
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

impl Study {
    /// The checked cases. `overrule` has the last word on each, and those that it makes alike count once.
    pub(crate) fn cases(&self, overrule: impl Fn(&mut Case)) -> Result<Vec<Case>> {
        let Sweep {
            policy,
            channels,
            players,
            slots,
        } = &self.sweep;
        let sizes = [policy.len(), channels.len(), players.len(), slots.len()];
        let count = sizes
            .iter()
            .fold(1, |count: usize, &size| count.saturating_mul(size.max(1)));
        let means: usize = self.band.all_means().map(|Means(means)| means.len()).sum();
        let most = MOST_CASES.min(MOST_MEANS / means.max(1));
        require!(
            count <= most,
            "the sweep has {count} cases, and the limit for this band is {most}: split the study"
        );

        let mut cases = Vec::new();
        for policy in axis(policy) {
            for players in axis(players) {
                for channels in axis(channels) {
                    for slots in axis(slots) {
                        let mut case = self.case(policy, players.copied(), slots.copied());
                        overrule(&mut case);
                        channels.map_or(Ok(()), |&channels| case.band.narrow(channels))?;
                        case.check()?;
                        if !cases.contains(&case) {
                            cases.push(case);
                        }
                    }
                }
            }
        }
        Ok(cases)
    }

    fn case(
        &self,
        policy: Option<&PolicySettings>,
        players: Option<Players>,
        slots: Option<u64>,
    ) -> Case {
        let policy = policy.unwrap_or(&self.policy);
        let players = players.or(policy.players).or(self.policy.players);
        Case {
            trials: Trials {
                slots: slots.unwrap_or(self.trials.slots),
                ..self.trials
            },
            band: self.band.clone(),
            agents: self.agents.clone(),
            policy: PolicySettings {
                players,
                ordered_opening: true,
                ..policy.clone()
            },
        }
    }
}
