//! What all agents of a run are told, and what a channel is worth by it.

use serde::{Deserialize, Serialize};

use super::{PrimaryTiming, Timeline};
use crate::{
    detect::internal::{Listening, Plan},
    radio::TuningPlan,
    units::Span,
};

pub struct Rules {
    pub plan: TuningPlan,
    pub timeline: Timeline,
    /// Teach the policy every channel in the capture, not only the chosen one.
    pub observe_all: bool,
    pub max_hit_chance: f64,
}

impl Rules {
    /// What an agent senses, whose user's packets last `packet`.
    pub(crate) fn sensing(&self, packet: Span) -> Plan<'_> {
        Plan {
            tunings: &self.plan.tunings,
            channels: &self.plan.channels,
            slot: self.timeline.slot,
            window: self.timeline.sense,
            listening: self.listening(),
            packet,
        }
    }

    pub(super) fn listening(&self) -> Listening {
        let Timeline {
            look,
            primaries,
            sending,
            ..
        } = self.timeline;
        let opening = sending.map(|schedule| schedule.opening().length());
        match (primaries, opening) {
            (PrimaryTiming::Unslotted, _) => Listening::Always {
                look,
                agent_pause: opening.unwrap_or_default() + look,
            },
            (PrimaryTiming::Slotted, Some(_)) => Listening::BeforeBursts { look },
            (PrimaryTiming::Slotted, None) => Listening::InWindows,
        }
    }

    /// The share of a full burst that can be expected to go through clear on an idle channel where
    /// packets arrive at `rate` a second. An agent that cannot send imagines a burst for the rest
    /// of the slot.
    pub(crate) fn worth_at(&self, rate: f64) -> f64 {
        self.worth_within(rate, Span::from_secs(self.max_hit_chance / rate))
    }

    /// The same where `max_hit_chance` lets the channel be exposed for `safe`.
    pub(super) fn worth_within(&self, rate: f64, safe: Span) -> f64 {
        let timeline = &self.timeline;
        let Some(schedule) = timeline.sending else {
            let rest = timeline.slot - timeline.sense_from - timeline.sense;
            return (-rate * rest.as_secs()).exp();
        };
        let is_limited = self.max_hit_chance < 1.0;
        schedule.worth(rate, if is_limited { safe } else { timeline.slot })
    }
}

/// How a slot is scored. An agent seeks the channels with the highest mean reward.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum Reward {
    /// 1 if the channel is idle, else 0
    #[default]
    Idle,
    /// The measured SNR of a pilot signal if the channel is idle, else 0
    Quality,
}
