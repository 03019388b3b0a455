//! Getting an idle channel, and using it: how long a burst may be, the look before it, and
//! contention.
//!
//! Among real traffic, an agent is a regular on each channel that it has won since its last
//! collision, and a newcomer on the others. A regular expects to be alone, and so contends less.

mod bid;
mod composer;
mod crystals;
mod downconverter;
mod finder;
mod outbox;
mod schedule;
mod signature;
mod stalls;
mod steps;

use std::{
    ops::RangeInclusive,
    sync::{Arc, Mutex},
};

use rand::{RngExt, SeedableRng};

pub(super) use self::{
    bid::{Attempt, Bid, Target},
    finder::{OwnCarrier, SignatureFinder},
    schedule::SendingConstraints,
};
use self::{
    bid::{Awaiting, PlannedBurst},
    composer::BurstComposer,
    signature::Signature,
    stalls::StallWatch,
};
pub(crate) use self::{
    crystals::CrystalTolerance,
    outbox::{FarEnd, KinFrame, KinSign, Outbox, PayloadFate, Wish},
    schedule::{Contention, Schedule},
};
use super::{PrimaryTiming, Rules};
use crate::{
    Result,
    detect::internal::Traffic,
    first_time::FirstTime,
    policy::Random,
    radio::locked,
    reason::Reason,
    transmit::{Guard, Payload},
    units::{Span, Time},
};

/// A regular takes the first place of a back-off, but for this share of slots. Two regulars then
/// find each other.
const REGULAR_DEFERS: f64 = 0.2;
/// Even then it keeps to the first few places, since each costs payload.
const REGULAR_PLACES: usize = 4;
/// After this many slots with a burst, one is left unused, to hear packets that would always fall
/// within a burst. The number varies, so that no beacon keeps step with it.
const BURSTS_BETWEEN_LISTENING: RangeInclusive<u32> = 23..=39;
/// An agent's transmitting half.
pub struct Sender {
    pub guard: Guard,
    pub(super) attempt: Attempt,
    schedule: Schedule,
    primaries: PrimaryTiming,
    max_hit_chance: f64,
    composer: Arc<Mutex<BurstComposer>>,
    pub(super) outbox: Option<Box<dyn Outbox>>,
    /// One for each channel.
    pub(super) far_ends: Vec<FarEnd>,
    /// Whether there is anything to send in this slot.
    pub(super) wants_slot: bool,
    awaits_answer: bool,
    is_regular_on: Vec<bool>,
    /// None for a radio that sends at a set time or not at all.
    stalls: Option<StallWatch>,
    deafened_in_a_row: u32,
    clipping_warning: FirstTime,
    bursts_until_listening: u32,
    rng: Random,
}

impl Sender {
    pub fn new(
        guard: Guard,
        payload: Box<dyn Payload>,
        schedule: Schedule,
        rules: &Rules,
        seed: u64,
    ) -> Result<Self> {
        Ok(Self {
            guard: guard.with_terms(schedule.terms())?,
            attempt: Attempt::default(),
            schedule,
            primaries: rules.timeline.primaries,
            max_hit_chance: rules.max_hit_chance,
            composer: Arc::new(Mutex::new(BurstComposer::new(
                payload,
                1.0,
                &schedule,
                &rules.plan,
            )?)),
            outbox: None,
            far_ends: vec![FarEnd::default(); rules.plan.channels.len()],
            wants_slot: true,
            awaits_answer: false,
            is_regular_on: vec![false; rules.plan.channels.len()],
            stalls: (schedule.latency.jitter > Span::ZERO)
                .then(|| StallWatch::new(schedule.look_age)),
            deafened_in_a_row: 0,
            clipping_warning: FirstTime::default(),
            bursts_until_listening: *BURSTS_BETWEEN_LISTENING.start(),
            rng: Random::seed_from_u64(seed),
        })
    }

    /// From now on the agent sends only what `outbox` has, whose samples `payload` gives at an RMS
    /// amplitude of `level`.
    pub(crate) fn carry(
        &mut self,
        outbox: Box<dyn Outbox>,
        payload: Box<dyn Payload>,
        level: f32,
        rules: &Rules,
    ) -> Result<()> {
        *locked(&self.composer) = BurstComposer::new(payload, level, &self.schedule, &rules.plan)?;
        self.outbox = Some(outbox);
        Ok(())
    }

    /// Starts the slot at `start`, for which the policy has `chosen` a channel, and gives the one to take.
    pub(super) fn begin_slot(&mut self, start: Time, chosen: usize) -> usize {
        self.attempt = Attempt::default();
        let Some(outbox) = &mut self.outbox else {
            return chosen;
        };
        let wish = outbox.begin_slot(start, chosen, &mut self.far_ends);
        (self.wants_slot, self.awaits_answer) = (wish.sends, wish.awaits_answer);
        wish.channel
    }

    /// Takes a step of the agent that was due at one time, and `ended` at another.
    pub(super) fn note_step(&mut self, due: Time, ended: Time) {
        self.stalls
            .iter_mut()
            .for_each(|stalls| stalls.note(due, ended));
    }

    /// Draws how the agent would contend for `target`, with the longest payload that fits.
    pub(super) fn draw(&mut self, target: Target) -> Bid {
        let schedule = self.schedule;
        let regular = self.is_regular_on[target.channel];
        let plan = |start, signature| PlannedBurst::longest(&schedule, target, start, signature);
        let marker = Signature::steady(schedule.marker);
        let (burst, then) = match schedule.contention {
            Contention::Signature { keying, second } => {
                let keyed = plan(schedule.first, Signature::draw(keying, &mut self.rng));
                if regular {
                    (keyed, None)
                } else {
                    (
                        PlannedBurst {
                            payload: Span::ZERO,
                            ..keyed
                        },
                        Some(plan(second, marker)),
                    )
                }
            }
            Contention::Backoff { step, places } => {
                let place = self.draw_place(places, regular);
                (plan(schedule.first + step * place as f64, marker), None)
            }
        };
        Bid {
            target,
            burst,
            then,
            awaiting: Awaiting::Look,
            noise: 0.0,
        }
    }

    /// Draws one of a back-off's `places`.
    fn draw_place(&mut self, places: usize, is_regular: bool) -> usize {
        match self.primaries {
            PrimaryTiming::Slotted => self.rng.random_range(0..places),
            PrimaryTiming::Unslotted if !is_regular => self.rng.random_range(1..places),
            PrimaryTiming::Unslotted if self.rng.random_bool(REGULAR_DEFERS) => {
                self.rng.random_range(1..places.min(REGULAR_PLACES))
            }
            PrimaryTiming::Unslotted => 0,
        }
    }

    /// Shortens the payload to what the channel's `traffic`, its far end and the duty cycle allow, or
    /// gives the reason to be silent.
    pub(super) fn fit(
        &mut self,
        mut bid: Bid,
        traffic: Option<&Traffic>,
        noise: f32,
    ) -> Result<Bid, Reason> {
        if !self.wants_slot {
            return Err(Reason::NothingToSend);
        }
        if (self.stalls.as_ref()).is_some_and(|stalls| stalls.keeps_stalling(bid.target.start)) {
            return Err(Reason::HostStalls);
        }
        let schedule = self.schedule;
        let traffic = traffic.filter(|_| self.max_hit_chance < 1.0);
        let last = bid.then.unwrap_or(bid.burst);
        let mut payload = last.payload;
        let mut overhead = Span::ZERO;
        for burst in [Some(bid.burst), bid.then].into_iter().flatten() {
            overhead = overhead + schedule.overhead(burst.signature.keying);
            let Some(traffic) = traffic else { continue };
            let safe = traffic
                .safe_exposure(burst.at - schedule.look_age, self.max_hit_chance)
                .ok_or(Reason::Listening)?;
            let spare = safe - schedule.exposure(burst.signature.keying);
            if spare < burst.payload.min(schedule.least_payload) {
                return Err(Reason::HitChance);
            }
            if burst.payload > Span::ZERO {
                payload = payload.min(spare);
            }
        }
        let own_rate = traffic.map_or(0.0, Traffic::rate);
        let safe = self.far_ends[bid.target.channel].safe_exposure(own_rate, self.max_hit_chance);
        let spare = safe - schedule.exposure(last.signature.keying);
        if spare < payload.min(schedule.least_payload) {
            return Err(Reason::BusyAtFarEnd);
        }
        let payload = self.load(&bid, payload.min(spare)).ok_or(Reason::NoRoom)?;
        // A signature goes out only if its payload can follow.
        let airtime = self
            .guard
            .ration(bid.burst.at - schedule.latency.lead, overhead + payload)
            .ok_or(Reason::DutyCycle)?;
        if traffic.is_some() && self.is_listening_slot() {
            return Err(Reason::Listening);
        }
        bid.then.as_mut().unwrap_or(&mut bid.burst).payload = match airtime - overhead {
            rationed if rationed < payload => self.load(&bid, rationed).ok_or(Reason::DutyCycle)?,
            _ => payload,
        };
        Ok(Bid { noise, ..bid })
    }

    /// The length of what there is to send, within `most`.
    fn load(&mut self, bid: &Bid, most: Span) -> Option<Span> {
        let at = bid.then.unwrap_or(bid.burst).signature_end();
        (self.outbox.as_mut()).map_or(Some(most), |outbox| {
            outbox.load(bid.target.channel, at, most)
        })
    }

    /// Counts a slot that could be used, and tells whether it is left for listening.
    fn is_listening_slot(&mut self) -> bool {
        let left = self.bursts_until_listening.checked_sub(1);
        self.bursts_until_listening =
            left.unwrap_or_else(|| self.rng.random_range(BURSTS_BETWEEN_LISTENING));
        left.is_none()
    }

    /// Ends a slot on `channel`, in which the listener may have `heard_another` agent there.
    pub(super) fn conclude(&mut self, channel: usize, heard_another: bool) {
        let attempt = &mut self.attempt;
        attempt.collided |= heard_another && attempt.payload.is_none() && !self.awaits_answer;
        if attempt.collided {
            // What the look found was that agent.
            attempt
                .reason
                .take_if(|reason| *reason == Reason::BusyAtLook);
            self.is_regular_on.fill(false);
        } else if attempt.payload.is_some() && self.primaries == PrimaryTiming::Unslotted {
            self.is_regular_on[channel] = true;
        }
        if let Some(outbox) = &mut self.outbox {
            let fate = match attempt.payload {
                Some(_) => PayloadFate::Sent,
                None if attempt.airtime > Span::ZERO => PayloadFate::Spoilt,
                None if attempt.collided => PayloadFate::Yielded,
                None => PayloadFate::Unsent,
            };
            outbox.conclude(fate, attempt.airtime);
        }
    }
}
