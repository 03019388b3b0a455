//! The channel to use now, as users are told it.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Heard;
use crate::{
    Result,
    error::require,
    units::{Band, Hertz, Span},
};

/// The `[advice]` table.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AdviceSettings {
    /// The length of the packets that the user wants to send.
    pub packet: Option<Span>,
}

impl AdviceSettings {
    /// About a short LoRa packet.
    const USUAL_PACKET: Span = Span::from_millis(50);

    pub fn packet(&self) -> Span {
        self.packet.unwrap_or(Self::USUAL_PACKET)
    }

    pub fn check(&self) -> Result<()> {
        require!(
            self.packet() > Span::ZERO,
            "advice.packet is 0: give the length of your packets, such as --packet 50ms"
        );
        Ok(())
    }
}

/// What can be expected of one channel.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outlook {
    /// Its centre.
    pub freq_hz: Hertz,
    /// Its number, from 0.
    pub channel: usize,
    /// Its width.
    pub width_hz: Hertz,
    /// The share of the time for which it is idle.
    pub idle_share: f64,
    /// The chance that it stays idle all through one of your packets, sent at a random time.
    pub clear_chance: f64,
    /// That chance less two standard errors.
    pub clear_low: f64,
    /// That chance plus two standard errors.
    pub clear_high: f64,
    /// Other users' packets in a second.
    pub packet_rate: f64,
    /// The listening that these rest on. Older listening counts for less.
    pub heard_s: f64,
    #[serde(skip)]
    pub(super) error: f64,
}

impl Outlook {
    pub(super) fn of(channel: usize, band: Band, heard: &Heard, packet: Span) -> Option<Self> {
        let clear_chance = heard.clear_chance(packet)?;
        let error = heard.clear_error(packet);
        Some(Self {
            freq_hz: band.center,
            channel,
            width_hz: band.width,
            idle_share: rounded(heard.idle_share()?),
            clear_chance: rounded(clear_chance),
            clear_low: rounded((clear_chance - 2.0 * error).max(0.0)),
            clear_high: rounded((clear_chance + 2.0 * error).min(1.0)),
            packet_rate: rounded(heard.packet_rate()?),
            heard_s: rounded(heard.heard_s),
            error,
        })
    }
}

pub(super) fn rounded(number: f64) -> f64 {
    (number * 1e4).round() / 1e4
}

/// The channel to use now, or why there is none. Displayed, it says so in words. Serialised, it is
/// what `/best` serves.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Advice {
    v: u32,
    #[serde(flatten)]
    pub(crate) choice: Recommendation,
    packet_s: f64,
    /// When the evidence ends, on the history's clock.
    time: Option<f64>,
    runners_up: Vec<Outlook>,
    /// Every channel that has been heard enough, the best first.
    #[serde(skip)]
    #[doc(hidden)]
    pub ranking: Vec<Outlook>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Recommendation {
    Made {
        #[serde(flatten)]
        best: Outlook,
        /// The chance that no other channel is better by a margin that matters.
        confidence: f64,
        /// When this channel became the advice.
        since: f64,
    },
    Open {
        /// Null, so that a program can ask for this field alone.
        freq_hz: (),
        reason: String,
    },
}

impl Advice {
    const VERSION: u32 = 1;
    const RUNNERS_UP: usize = 3;

    pub(super) fn new(
        choice: Recommendation,
        ranking: Vec<Outlook>,
        packet: Span,
        time: Option<f64>,
    ) -> Self {
        let mut advice = Self {
            v: Self::VERSION,
            choice,
            packet_s: packet.as_secs(),
            time,
            runners_up: Vec::new(),
            ranking,
        };
        if let Some(best) = advice.best().copied() {
            let others = advice
                .ranking
                .iter()
                .filter(|other| other.channel != best.channel);
            advice.runners_up = others.take(Self::RUNNERS_UP).copied().collect();
        }
        advice
    }

    /// The same with no channel, since nothing has been judged for so long a `time`.
    pub(crate) fn withdrawn(&self, time: Span) -> Self {
        let why = format!("nothing has been judged for {:.0} s", time.as_secs());
        let choice = Recommendation::too_little_evidence(&why);
        Self::new(
            choice,
            Vec::new(),
            Span::from_secs(self.packet_s),
            self.time,
        )
    }

    /// The advised channel. None while there is too little evidence.
    pub fn best(&self) -> Option<&Outlook> {
        match &self.choice {
            Recommendation::Made { best, .. } => Some(best),
            Recommendation::Open { .. } => None,
        }
    }

    /// The chance that no other channel is better by a margin that matters.
    pub fn confidence(&self) -> Option<f64> {
        match self.choice {
            Recommendation::Made { confidence, .. } => Some(confidence),
            Recommendation::Open { .. } => None,
        }
    }
}

impl Recommendation {
    pub(super) fn too_little_evidence(why: &str) -> Self {
        Self::Open {
            freq_hz: (),
            reason: format!("too little evidence: {why}"),
        }
    }
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.choice {
            Recommendation::Open { reason, .. } => {
                write!(f, "No channel is advised, for {reason}.")
            }
            Recommendation::Made {
                best, confidence, ..
            } => write!(
                f,
                "Use {}. It is idle {:.1}% of the time, and a packet of {} goes through clear \
                 {:.0}% of the time ({:.0}% to {:.0}%).\nIt is {:.0}% sure that no other channel \
                 is better.",
                best.freq_hz,
                100.0 * best.idle_share,
                Span::from_secs(self.packet_s),
                100.0 * best.clear_chance,
                100.0 * best.clear_low,
                100.0 * best.clear_high,
                (100.0 * confidence).floor().min(99.0)
            ),
        }
    }
}
