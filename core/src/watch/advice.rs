//! The channel to use now, as users are told it.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use super::Heard;
use crate::{
    Result,
    error::require,
    units::{Band, Hertz, Span},
    watch::ChannelNames,
};

/// A channel is of no use if a packet has less than this chance there, and poor if less than that.
pub const LEAST_USABLE: f64 = 0.05;
const LEAST_GOOD: f64 = 0.5;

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
    /// The advised channel's.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<Arc<str>>,
    packet_s: f64,
    /// When the evidence ends, on the history's clock.
    time: Option<f64>,
    runners_up: Vec<RunnerUp>,
    /// Every channel that has been heard enough, the best first.
    #[serde(skip)]
    #[doc(hidden)]
    pub ranking: Vec<Outlook>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
struct RunnerUp {
    #[serde(flatten)]
    outlook: Outlook,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<Arc<str>>,
}

/// Why no channel is advised.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Lack {
    TooLittleEvidence,
    NoneUsable,
    Stale,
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
        cause: Lack,
        reason: String,
    },
}

impl Advice {
    const VERSION: u32 = 1;
    const RUNNERS_UP: usize = 3;

    pub(super) fn new(
        choice: Recommendation,
        ranking: Vec<Outlook>,
        names: &ChannelNames,
        packet: Span,
        time: Option<f64>,
    ) -> Self {
        let mut advice = Self {
            v: Self::VERSION,
            choice,
            name: None,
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
            let named = |&outlook: &Outlook| RunnerUp {
                outlook,
                name: names.get(outlook.channel).cloned(),
            };
            advice.runners_up = others.take(Self::RUNNERS_UP).map(named).collect();
            advice.name = names.get(best.channel).cloned();
        }
        advice
    }

    /// The same with no channel, since nothing has been judged for so long a `time`.
    pub(crate) fn withdrawn(&self, time: Span) -> Self {
        let why = format!("nothing has been judged for {:.0} s", time.as_secs());
        Self::new(
            Recommendation::open(Lack::Stale, &why),
            Vec::new(),
            &ChannelNames::default(),
            Span::from_secs(self.packet_s),
            self.time,
        )
    }

    /// The advised channel. None while there is too little evidence, or no channel is usable.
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
    pub(super) fn open(cause: Lack, why: &str) -> Self {
        let what = match cause {
            Lack::TooLittleEvidence => "too little evidence",
            Lack::NoneUsable => "no channel is usable",
            Lack::Stale => "the figures are stale",
        };
        Self::Open {
            freq_hz: (),
            cause,
            reason: format!("{what}: {why}"),
        }
    }
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (best, confidence) = match &self.choice {
            Recommendation::Open { reason, .. } => return write!(f, "No advice; {reason}."),
            Recommendation::Made {
                best, confidence, ..
            } => (best, confidence),
        };
        match &self.name {
            Some(name) => write!(f, "Use {name}, at {}.", best.freq_hz)?,
            None => write!(f, "Use {}.", best.freq_hz)?,
        }
        let [idle, clear, low, high] = [
            best.idle_share,
            best.clear_chance,
            best.clear_low,
            best.clear_high,
        ]
        .map(|share| 100.0 * share);
        let packet = Span::from_secs(self.packet_s);
        writeln!(
            f,
            " It is idle {idle:.1}% of the time, and a packet of {packet} goes through clear {clear:.0}% of \
             the time ({low:.0}% to {high:.0}%)."
        )?;
        match best.heard_s {
            seconds @ ..1.0 => write!(
                f,
                "That rests on only {:.1} ms of listening.",
                seconds * 1e3
            )?,
            seconds => write!(f, "That rests on {seconds:.0} s of listening.")?,
        }
        if self.ranking.len() > 1 {
            let sure = (100.0 * confidence).floor().min(99.0);
            write!(f, " It is {sure:.0}% sure that no other channel is better.")?;
        }
        if best.clear_chance < LEAST_GOOD {
            write!(
                f,
                "\nEven there most such packets meet another signal: look for other channels."
            )?;
        }
        Ok(())
    }
}
