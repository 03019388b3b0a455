//! How each channel looks: here, and at the stations that this one sends to.
//!
//! **The model.** A far end hears the primary users that this station hears, and maybe more. So a
//! channel's packets arrive at the higher of the two rates, and whatever share of the time it is busy
//! only there is hidden: no look here can avoid it. What neither explains, such as a fade or a hidden
//! agent, shows in the share of messages that arrive.
//!
//! A peer can steer a station by its reports, but never silence it.

use std::collections::BTreeMap;

use tracing::warn;

use super::{
    incoming::make_room,
    terms::Terms,
    wire::{ChannelNote, channel_name},
};
use crate::{
    agent::FarEnd,
    first_time::FirstTime,
    units::{Band, Span, Time},
};

/// The time constants with which busy slots, and messages that arrived or were lost, are forgotten.
const BUSY_MEMORY: Span = Span::from_millis(60_000);
const ARRIVAL_MEMORY: Span = Span::from_millis(30_000);
/// A report counts for this long.
const REPORT_LIFE: Span = Span::from_millis(300_000);
/// A report is a few slots old, so two stations that hear the same may differ by so many busy ones.
const UNSHARED_SLOTS: f64 = 2.0;
/// Each channel starts with so many messages that arrived, so that one which is not tried is hoped for.
const ASSUMED_ARRIVALS: f64 = 2.0;
/// A channel on which this share as many arrive as on the best is as good, since any loses a few.
const AS_GOOD: f64 = 0.9;
/// A channel that is worth less than this is of no use.
const LEAST_WORTH: f64 = 0.02;

#[derive(Clone, Copy, Default)]
struct ChannelRecord {
    name: u16,
    /// The share of busy slots here, and how many it rests on.
    busy: f64,
    slots: f64,
    rate: f64,
    arrived: f64,
    lost: f64,
    /// For the stations that this one sends to at present.
    far: FarEnd,
}

impl ChannelRecord {
    fn arrival(&self) -> f64 {
        (self.arrived + ASSUMED_ARRIVALS) / (self.arrived + self.lost + ASSUMED_ARRIVALS)
    }

    /// The chance that the shortest burst goes through, in a slot that is drawn at random.
    fn clear_chance(&self, terms: &Terms) -> f64 {
        let arrivals = self.rate.max(self.far.rate) * terms.least_exposure.as_secs();
        (1.0 - self.busy) * (1.0 - self.far.busy) * self.far.arrival * (-arrivals).exp()
    }

    /// The same, but 0 if the agent would not send it.
    fn worth(&self, terms: &Terms) -> f64 {
        let safe = self.far.safe_exposure(self.rate, terms.max_hit_chance);
        self.clear_chance(terms) * f64::from(safe >= terms.least_exposure)
    }
}

struct Report {
    heard: Time,
    channels: Vec<FarEnd>,
}

pub(super) struct Channels {
    records: Vec<ChannelRecord>,
    reports: BTreeMap<u16, Report>,
    terms: Terms,
    /// The channel that was last taken in turn, and the next that a report starts with.
    turn: usize,
    next_noted: usize,
    warning: FirstTime,
}

impl Channels {
    pub(super) fn new(channels: &[Band], terms: Terms) -> Self {
        let record = |&channel| ChannelRecord {
            name: channel_name(channel),
            ..ChannelRecord::default()
        };
        Self {
            records: channels.iter().map(record).collect(),
            reports: BTreeMap::new(),
            terms,
            turn: 0,
            next_noted: 0,
            warning: FirstTime::default(),
        }
    }

    /// Takes what a slot showed of `channel` here.
    pub(super) fn observe(&mut self, channel: usize, is_busy: bool, rate: f64) {
        let record = &mut self.records[channel];
        record.slots = record.slots.min(BUSY_MEMORY / self.terms.slot) + 1.0;
        record.busy += (f64::from(is_busy) - record.busy) / record.slots;
        record.rate = rate;
    }

    /// Forgets how often `channel` was busy here, since a station that was out of step made it so.
    pub(super) fn forget_busy(&mut self, channel: usize) {
        let record = &mut self.records[channel];
        (record.busy, record.slots) = (0.0, 0.0);
    }

    /// Notes whether a message that went on `channel` `has_arrived`.
    pub(super) fn note_message(&mut self, channel: usize, has_arrived: bool) {
        let record = &mut self.records[channel];
        record.arrived += f64::from(has_arrived);
        record.lost += f64::from(!has_arrived);
    }

    /// Up to so many notes on the channels here. Where that is not all, the next ones follow on.
    pub(super) fn notes(&mut self, most: usize) -> Vec<ChannelNote> {
        let count = most.min(self.records.len());
        let records = self
            .records
            .iter()
            .cycle()
            .skip(self.next_noted)
            .take(count);
        self.next_noted = (self.next_noted + count) % self.records.len();
        let note = |record: &ChannelRecord| ChannelNote {
            name: record.name,
            busy: record.busy,
            rate: record.rate,
        };
        records.filter(|it| it.slots > 0.0).map(note).collect()
    }

    /// Takes a `station`'s `notes`.
    pub(super) fn hear(&mut self, station: u16, notes: &[ChannelNote], now: Time) {
        make_room(&mut self.reports, station, |report| report.heard);
        let report = self.reports.entry(station).or_insert_with(|| Report {
            heard: now,
            channels: vec![FarEnd::default(); self.records.len()],
        });
        report.heard = now;
        for note in notes {
            let Some(channel) = self.records.iter().position(|it| it.name == note.name) else {
                continue;
            };
            let here = self.records[channel];
            let idle_there = 1.0 - note.busy + UNSHARED_SLOTS / here.slots;
            report.channels[channel] = FarEnd {
                busy: (1.0 - idle_there / (1.0 - here.busy)).max(0.0),
                rate: note.rate,
                ..FarEnd::default()
            };
        }
    }

    pub(super) fn has_reports(&self) -> bool {
        !self.reports.is_empty()
    }

    /// Starts a slot `now`, and works out each channel's far end from the reports of the stations that
    /// are `in_audience`.
    pub(super) fn begin_slot(&mut self, now: Time, in_audience: impl Fn(u16) -> bool) {
        (self.reports).retain(|_, report| now - report.heard < REPORT_LIFE);
        let kept = (-(self.terms.slot / ARRIVAL_MEMORY)).exp();
        let arrivals = self.records.iter().map(ChannelRecord::arrival);
        let as_good = AS_GOOD * arrivals.fold(0.0, f64::max);
        for record in &mut self.records {
            record.far = FarEnd {
                arrival: (record.arrival() / as_good).min(1.0),
                ..FarEnd::default()
            };
            (record.arrived, record.lost) = (record.arrived * kept, record.lost * kept);
        }
        for (_, report) in self
            .reports
            .iter()
            .filter(|(station, _)| in_audience(**station))
        {
            for (record, reported) in self.records.iter_mut().zip(&report.channels) {
                record.far.busy = record.far.busy.max(reported.busy);
                record.far.rate = record.far.rate.max(reported.rate);
            }
        }
        if self.best_worth() < LEAST_WORTH {
            self.keep_least_bad();
        }
    }

    /// Takes back the reports on one channel, of those that would be of use without them.
    fn keep_least_bad(&mut self) {
        let terms = &self.terms;
        let unreported = |record: &ChannelRecord| ChannelRecord {
            far: FarEnd::default(),
            ..*record
        };
        let records = self.records.iter_mut();
        let usable = records.filter(|record| unreported(record).worth(terms) >= LEAST_WORTH);
        let least_bad =
            usable.max_by(|a, b| a.clear_chance(terms).total_cmp(&b.clear_chance(terms)));
        let Some(record) = least_bad else { return };
        *record = unreported(record);
        if self.warning.is_now() {
            warn!(
                "each channel that is clear here is busy at the far end, so bursts go on the least bad, \
                 and may hit a primary user there: list other channels"
            );
        }
    }

    fn best_worth(&self) -> f64 {
        let worths = self.records.iter().map(|record| record.worth(&self.terms));
        worths.fold(0.0, f64::max)
    }

    /// The share of a full burst that `channel` can be expected to carry in a slot.
    pub(super) fn capacity(&self, channel: usize) -> f64 {
        let (record, terms) = (&self.records[channel], &self.terms);
        let safe = record.far.safe_exposure(record.rate, terms.max_hit_chance);
        record.clear_chance(terms)
            * ((safe - terms.least_exposure) / terms.full_payload).clamp(0.0, 1.0)
    }

    /// The capacity under which a channel is *poor*: half of the best one's.
    pub(super) fn poor_capacity(&self) -> f64 {
        let capacities = (0..self.records.len()).map(|channel| self.capacity(channel));
        capacities.fold(0.0, f64::max) / 2.0
    }

    pub(super) fn far_ends(&self) -> impl Iterator<Item = FarEnd> {
        self.records.iter().map(|record| record.far)
    }

    /// Whether `channel` is good enough for a message that has had so many `tries` in vain.
    pub(super) fn suits(&self, channel: usize, tries: u32) -> bool {
        self.records[channel].worth(&self.terms) > self.best_worth() / (2.0 + f64::from(tries))
    }

    /// The next channel that suits such a message.
    pub(super) fn next_in_turn(&mut self, tries: u32) -> Option<usize> {
        let count = self.records.len();
        let mut later = (1..=count).map(|step| (self.turn + step) % count);
        self.turn = later.find(|&channel| self.suits(channel, tries))?;
        Some(self.turn)
    }

    /// That of the last burst.
    pub(super) fn last_tried(&self) -> usize {
        self.turn
    }

    /// The next turn is another's than `channel`.
    pub(super) fn note_try(&mut self, channel: usize) {
        self.turn = channel;
    }
}
