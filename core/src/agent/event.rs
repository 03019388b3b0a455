//! What an agent tells its listeners about each slot.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{
    Complex32,
    detect::{Verdict, internal::View},
    policy::Estimate,
    units::{Dbfs, Hertz, Time},
};

/// What a channel was found to be in one slot.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// Only noise.
    Idle,
    /// In use.
    Busy,
    /// Not judged. It teaches nothing and never transmits.
    Unknown,
}

impl State {
    pub(crate) fn of(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Idle => Self::Idle,
            Verdict::Busy => Self::Busy,
            Verdict::Unknown(_) => Self::Unknown,
        }
    }
}

/// One agent's slot. Serialised, it is a line of the event log.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// The version of the event format.
    pub v: u32,
    /// The slot's number: its start divided by its length.
    pub slot: u64,
    /// The slot's start in seconds: Unix time on a radio, from 0 in the sim and in a recording.
    pub time: f64,
    /// The agent's number.
    pub agent: usize,
    /// The chosen channel, from 0.
    pub channel: usize,
    /// The channel's centre.
    pub freq_hz: Hertz,
    /// What the detector found.
    pub state: State,
    /// The channel's power, if it was measured.
    pub power_dbfs: Option<Dbfs>,
    /// The channel's noise floor, if it is known.
    pub noise_dbfs: Option<Dbfs>,
    /// Whether anything was sent, a contention signature included.
    pub transmitted: bool,
    /// Whether another agent was found on the channel.
    pub collided: bool,
    /// What the slot paid: 1 for an idle channel that was won, or its measured quality.
    pub reward: f64,
    /// The time on the air in seconds, as the duty cycle counts it.
    #[serde(skip_serializing_if = "is_zero")]
    pub airtime_s: f64,
    /// The part of that which carried a payload, in a slot that was won.
    #[serde(skip_serializing_if = "is_zero")]
    pub payload_s: f64,
    /// When the look before the slot's last burst ended, in seconds from the slot's start.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub look_s: Option<f64>,
    /// Why the slot is unknown, or why nothing was sent on an idle one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<&'static str>,
}

impl Event {
    pub(crate) const VERSION: u32 = 1;
}

fn is_zero(seconds: &f64) -> bool {
    *seconds == 0.0
}

/// How an agent's radio has fared since the start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct RadioHealth {
    /// False while the radio is being reopened.
    pub connected: bool,
    pub reopens: u64,
    /// The front end clipped in this slot.
    pub clipping: bool,
    /// Noise is lost in the converter's last bit.
    pub low_gain: bool,
    /// The share of the duty-cycle allowance that is spent, from 0 to 1.
    pub duty_used: f64,
}

/// An [`Event`] with all that lay behind it, lent to listeners at the end of the slot.
pub struct SlotReport<'a> {
    pub event: Event,

    /// If the agent won the channel: when its payload was on the air or, if it cannot send, would
    /// have been.
    pub payload: Option<Range<Time>>,
    pub health: RadioHealth,
    /// None if the window was not captured.
    pub view: Option<View<'a>>,
    /// Whether the policy learns from every channel in view.
    pub observes_all: bool,
    /// The date at which the sensing window began.
    pub sensed_at: Time,
    /// The sensing window. Empty if it was not captured.
    pub iq: &'a [Complex32],

    /// One for each channel. Empty if the policy keeps none.
    pub estimates: &'a [Estimate],
}

impl SlotReport<'_> {
    /// What was found of the other channels that the policy learns from.
    pub(crate) fn also_observed(&self) -> impl Iterator<Item = (usize, State)> {
        let views = self.view.iter().filter(|_| self.observes_all);
        views
            .flat_map(|view| view.channels.iter().zip(view.readings))
            .filter(|&(&channel, _)| channel != self.event.channel)
            .map(|(&channel, reading)| (channel, State::of(reading.verdict)))
    }
}
