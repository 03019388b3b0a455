//! Why a slot was not judged, or not used.

use std::fmt;

use crate::detect::internal::Unjudged;

/// The `reason` of an event. It becomes text only where it leaves the crate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// Samples were lost.
    Overflow,
    TuneFailed,
    /// No samples came.
    Stalled,
    /// The host was too slow for the slot.
    Late,
    ClockStep,
    Disconnected,
    /// The recording holds another frequency at this time.
    NotCaptured,
    /// The radio was tuned elsewhere, to look beside its channels.
    LookingAround,
    EndOfRecording,
    /// The samples came, but could not be judged.
    Unjudged(Unjudged),
    OutsideBands,
    NotIdle,
    /// The look before a burst ended too long before it.
    StaleLook,
    /// The look before a burst found a primary user.
    BusyAtLook,
    /// A primary user was too likely to arrive during even the shortest burst.
    HitChance,
    /// A station that this one sends to hears too much of a primary user on the channel.
    BusyAtFarEnd,
    /// The slot was given to learning the channel's traffic.
    Listening,
    DutyCycle,
    /// The host keeps stalling, and the radio cannot time its bursts.
    HostStalls,
    /// A link's queue is empty, or it waits for an answer.
    NothingToSend,
    /// The burst would be too short for a frame.
    NoRoom,
    TransmitFailed,
}

impl Reason {
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Overflow => "overflow",
            Self::TuneFailed => "tune_failed",
            Self::Stalled => "stalled",
            Self::Late => "late",
            Self::ClockStep => "clock_step",
            Self::Disconnected => "disconnected",
            Self::NotCaptured => "not_captured",
            Self::LookingAround => "looking_around",
            Self::EndOfRecording => "end_of_recording",
            Self::Unjudged(why) => why.as_str(),
            Self::OutsideBands => "outside_bands",
            Self::NotIdle => "not_idle",
            Self::StaleLook => "stale_look",
            Self::BusyAtLook => "busy_at_look",
            Self::HitChance => "hit_chance",
            Self::BusyAtFarEnd => "busy_at_far_end",
            Self::Listening => "listening",
            Self::DutyCycle => "duty_cycle",
            Self::HostStalls => "host_stalls",
            Self::NothingToSend => "nothing_to_send",
            Self::NoRoom => "no_room",
            Self::TransmitFailed => "transmit_failed",
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.as_str())
    }
}
