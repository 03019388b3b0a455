//! A study file: one case, and the axes along which it is varied.

use idlehop_units::error::{Result, require};
use serde::{Deserialize, Deserializer, de};

use super::{Case, agents::AgentSettings, band::StudyBand, case::Trials};
use crate::policy::{Players, PolicySettings, one_or_more};

const MOST_CASES: usize = 10_000;
/// Every case holds its own means.
const MOST_MEANS: usize = 10_000_000;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[doc(hidden)]
pub struct Study {
    /// The heading of the table and the figure.
    pub title: String,
    trials: Trials,
    band: StudyBand,
    agents: AgentSettings,
    policy: PolicySettings,
    sweep: Sweep,
}

/// Every combination of these is a case.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Sweep {
    band: Vec<SweptBand>,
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
struct SweptBand {
    name: String,
    band: StudyBand,
    agents: Option<AgentSettings>,
    trials: Option<Trials>,
}

fn named_or_whole<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<PolicySettings>, D::Error> {
    let policies: Result<_, toml::de::Error> = Vec::deserialize(deserializer)?
        .into_iter()
        .map(read_policy)
        .collect();
    policies.map_err(|error| de::Error::custom(error.message()))
}

/// A policy's name alone, or a whole `[policy]` table.
fn read_policy(value: toml::Value) -> Result<PolicySettings, toml::de::Error> {
    if !value.is_str() {
        return value.try_into();
    }
    Ok(PolicySettings {
        name: vec![value.try_into()?],
        ..PolicySettings::default()
    })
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
    /// The checked cases. `overrule` has the last word on each, and those that it makes alike count
    /// once.
    pub fn cases(&self, mut overrule: impl FnMut(&mut Case) -> Result<()>) -> Result<Vec<Case>> {
        self.require_small()?;
        let Sweep {
            band,
            policy,
            channels,
            players,
            slots,
        } = &self.sweep;
        let mut cases = Vec::new();
        for (swept, policy) in pairs(band, policy) {
            for (players, channels) in pairs(players, channels) {
                for slots in axis(slots) {
                    let mut case = self.case(swept, policy, players.copied(), slots.copied());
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
        let means_in = |band: &StudyBand| band.all_means().map(|means| means.0.len()).sum();
        let means = self
            .sweep
            .band
            .iter()
            .map(|swept| means_in(&swept.band))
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
        swept: Option<&SweptBand>,
        policy: Option<&PolicySettings>,
        players: Option<Players>,
        slots: Option<u64>,
    ) -> Case {
        let policy = policy.unwrap_or(&self.policy);
        let players = players.or(policy.players).or(self.policy.players);
        let trials = swept.and_then(|swept| swept.trials).unwrap_or(self.trials);
        Case {
            name: swept.map(|swept| swept.name.clone()),
            trials: Trials {
                slots: slots.or(trials.slots),
                ..trials
            },
            band: swept.map_or(&self.band, |swept| &swept.band).clone(),
            agents: swept
                .and_then(|swept| swept.agents.as_ref())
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
