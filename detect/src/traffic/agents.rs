//! Keeping other agents out of the count of primary users' packets.

use std::ops::Range;

use super::{Activity, Packet, Traffic};
use crate::units::{Span, Time};

/// With this many signatures out of step in memory, a channel is taken to have an agent with
/// another slot layout.
const STRANGER_EVIDENCE: f64 = 3.0;
/// It has left once the channel has been heard idle for this long, in which this many packets would
/// have been expected.
const STRANGER_GONE_AFTER: Span = Span::from_millis(2000);
const STRANGER_MISSED_PACKETS: f64 = 12.0;
/// Or it was only a wrong clock, which has been set once this many signatures in a row are in step.
const STRANGER_MENDED_AFTER: u32 = 10;
/// A burst opens with up to so many signatures.
const SIGNATURES_IN_BURST: f64 = 2.0;
/// An agent that is too faint for its signature and its frames never adds more than this to a look, as
/// a multiple of the noise.
const FAINT_AGENT: f32 = 1.6;

impl Traffic {
    /// Takes a signature that was found by the end of `look`, and tells whether it is that of an
    /// agent to contend with. A stranger is not: its slots are laid out otherwise, so it may start
    /// at any time, as a primary user does. Some of its signatures fall in step by chance, so where
    /// there is one, none counts.
    pub fn hear_signature(&mut self, look: Range<Time>, is_in_step: bool) -> bool {
        if !is_in_step {
            self.out_of_step += 1.0;
            self.last_out_of_step = Some(look.start);
        }
        self.in_step_in_a_row = self.in_step_in_a_row.saturating_add(1) * u32::from(is_in_step);
        self.idle_since_signature = Span::ZERO;
        let is_peer = is_in_step && !self.has_stranger();
        if is_peer {
            self.hear_agent(look);
        }
        is_peer
    }

    /// Takes word that an agent with this slot layout sent `during` a time that has been heard. It may
    /// have been too faint for its signature, or have had a clock that was not yet set.
    pub fn excuse(&mut self, during: Range<Time>, is_in_step: bool) {
        let burst = during.start - self.agent_pause..during.end;
        self.uncount(|packet| burst.contains(&packet.since));
        if (self.last_out_of_step.take_if(|time| burst.contains(time))).is_some() {
            self.out_of_step = (self.out_of_step - SIGNATURES_IN_BURST).max(0.0);
        }
        if !is_in_step {
            // These are counted in the part of a slot that is kept free of agents.
            (self.remembered.onsets, self.remembered.onset_s) = (0.0, 0.0);
        }
    }

    /// Takes word that an agent may have added this much `signal` at any time `during`, as a multiple of
    /// the noise. What was clearly louder stays counted.
    pub fn excuse_up_to(&mut self, signal: f32, during: Range<Time>) {
        let most = FAINT_AGENT + 2.0 * signal;
        self.uncount(|packet| during.contains(&packet.since) && packet.signal <= most);
    }

    fn uncount(&mut self, is_agent: impl Fn(&Packet) -> bool) {
        for place in 0..self.counted.len() {
            match self.counted[place].take_if(|packet| is_agent(packet)) {
                Some(packet) if packet.is_lasting => {
                    self.remembered.lasting = (self.remembered.lasting - 1.0).max(0.0);
                }
                Some(packet) => self.count_brief(packet.since, -1.0),
                None => {}
            }
        }
        if let Activity::Primary(packet) = self.activity
            && is_agent(&packet)
        {
            self.activity = Activity::Agent {
                until: packet.until,
            };
        }
    }

    /// Whether an agent with another slot layout uses the channel.
    pub fn has_stranger(&self) -> bool {
        self.out_of_step >= STRANGER_EVIDENCE
    }

    pub(super) fn has_stranger_left(&self) -> bool {
        let idle = self.idle_since_signature;
        let is_gone =
            idle >= STRANGER_GONE_AFTER && self.rate() * idle.as_secs() >= STRANGER_MISSED_PACKETS;
        self.has_stranger() && (is_gone || self.in_step_in_a_row >= STRANGER_MENDED_AFTER)
    }

    fn hear_agent(&mut self, look: Range<Time>) {
        // The signature's first chip may have passed for a packet.
        let is_chip = |it: &mut Packet| !it.is_lasting && look.start - it.since <= self.agent_pause;
        if let Some(chip) = self.counted[0].take_if(is_chip) {
            self.count_brief(chip.since, -1.0);
        }
        self.follow_agent(look);
    }

    /// Agents are off the air by the slot's end.
    pub(super) fn follow_agent(&mut self, look: Range<Time>) {
        let slot_end = look.start - self.in_slot(look.start) + self.slot;
        self.activity = Activity::Agent {
            until: (look.end + self.agent_pause).min(slot_end),
        };
    }
}
