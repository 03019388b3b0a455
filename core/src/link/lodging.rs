//! Where a station sends when its policy keeps leaving it a poor channel.
//!
//! A policy wants a channel to itself, so where senders outnumber the good channels it leaves some
//! with one of no use. But stations can take turns. Such a one *lodges* on the channel that offers it
//! most: that channel's capacity, times the share of slots that others leave free there.

use rand::RngExt;

use super::channels::Channels;
use crate::policy::Random;

/// Shares of slots are averaged over about so many slots.
const MEMORY_SLOTS: f64 = 16.0;
/// A newcomer can expect this share even of a channel that is always taken, since others make room.
const NEWCOMERS_SHARE: f64 = 0.25;
/// A channel with this share of free slots is nobody's.
const UNUSED: f64 = 0.9;
/// It moves only to a channel that offers so many times more.
const WORTH_MOVING: f64 = 1.2;
/// Then it goes with this chance in each slot, so that those who share a channel do not all go.
const MOVE_CHANCE: f64 = 0.1;

pub(super) struct Lodging {
    channel: usize,
    /// Where the station is in the slot at hand, whoever chose that.
    present: usize,
    /// The share of recent slots in which the policy chose a poor channel. One that only explores, or
    /// takes its turn there, is obeyed.
    left_out: f64,
    /// For each channel: the share of recent slots that were free, and whether this one is.
    free: Vec<(f64, bool)>,
}

impl Lodging {
    pub(super) fn new(channels: usize) -> Self {
        Self {
            channel: 0,
            present: 0,
            left_out: 0.0,
            free: vec![(1.0, true); channels],
        }
    }

    /// Notes that another station has `channel` in this slot.
    pub(super) fn note_taken(&mut self, channel: usize) {
        self.free[channel].1 = false;
    }

    /// A primary user counts in a channel's capacity, but only over minutes. So one that has come to
    /// stay counts here too, where the station is.
    pub(super) fn note_busy(&mut self, channel: usize) {
        self.free[channel].1 &= channel != self.present;
    }

    /// Starts a slot that the station spends on `channel`.
    pub(super) fn begin_slot(&mut self, channel: usize) {
        self.present = channel;
        for (share, is_free) in &mut self.free {
            *share += (f64::from(std::mem::replace(is_free, true)) - *share) / MEMORY_SLOTS;
        }
    }

    /// The best good channel besides the one that has `failed`, of those that others leave alone.
    pub(super) fn detour(&self, failed: usize, channels: &Channels) -> Option<usize> {
        let poor = channels.poor_capacity();
        let is_open =
            |&it: &usize| it != failed && self.free[it].0 > UNUSED && channels.capacity(it) >= poor;
        let open = (0..self.free.len()).filter(is_open);
        open.max_by(|&a, &b| channels.capacity(a).total_cmp(&channels.capacity(b)))
    }

    /// Where to lodge, if the channel that the policy has `chosen` is poor.
    pub(super) fn choose(
        &mut self,
        chosen: usize,
        channels: &Channels,
        random: &mut Random,
    ) -> Option<usize> {
        let poor = channels.poor_capacity();
        let is_good = |channel: usize| channels.capacity(channel) >= poor;
        self.left_out += (f64::from(!is_good(chosen)) - self.left_out) / MEMORY_SLOTS;
        if is_good(chosen) || self.left_out <= 0.5 {
            return None;
        }
        let offer = |channel: usize| {
            let least = NEWCOMERS_SHARE * f64::from(channel != self.present);
            channels.capacity(channel) * self.free[channel].0.max(least)
        };
        let good = (0..self.free.len()).filter(|&channel| is_good(channel));
        let best = good.max_by(|&a, &b| offer(a).total_cmp(&offer(b)))?;
        let may_move = self.channel != self.present || random.random_bool(MOVE_CHANCE);
        if !is_good(self.channel) || may_move && offer(best) > WORTH_MOVING * offer(self.channel) {
            self.channel = best;
        }
        Some(self.channel)
    }
}
