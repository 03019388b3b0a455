//! The transmit guard. A radio sends only a [`Burst`], and only the guard makes one.

use std::sync::{Arc, Mutex};

use super::{DutyAccount, bucket::TokenBucket};
use crate::{
    Result,
    error::require,
    radio::{Burst, Gain, Radio, Waveform, listed, ramp_time},
    reason::Reason,
    units::{Band, Decibels, Span, Time},
};

/// A window that is too short is advised a length that holds this many of the shortest bursts.
const ADVISED_BURSTS_IN_WINDOW: f64 = 4.0;

/// What the user allows.
#[derive(Debug, Clone)]
pub struct Limits {
    pub bands: Vec<Band>,
    pub gain: Gain,
    pub max_gain: Decibels,
    /// The share of any `window` that may be spent on the air.
    pub duty_cycle: f64,
    pub window: Span,
}

/// The word of a look that a channel was clear.
#[derive(Debug, Clone, Copy)]
pub struct Clearance {
    channel: Band,
    /// When the look ended.
    at: Time,
}

impl Clearance {
    pub(crate) fn after_look(channel: Band, at: Time) -> Self {
        Self { channel, at }
    }
}

/// What an agent's slot allows.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SlotTerms {
    /// A burst starts no later than this after the look that cleared it.
    pub look_age: Span,
    /// The airtime of the least that is worth sending in a slot, and of the most.
    pub shortest: Span,
    pub longest: Span,
}

/// A wish to send.
#[derive(Debug, Clone, Copy)]
pub struct BurstRequest {
    /// All that will radiate. The transmitter is tuned to its centre, so its carrier leaks inside
    /// it.
    pub band: Band,
    pub at: Time,
    pub length: Span,
    /// The transmitter must be off by then.
    pub until: Time,
    /// Only `emit` has none: it is the primary user, which does not listen first.
    pub clearance: Option<Clearance>,
}

/// Checks, books and shapes everything that is sent. Where there is no guard, transmitting is off.
#[derive(Debug)]
pub struct Guard {
    limits: Limits,
    /// An agent's. None for a primary user.
    terms: Option<SlotTerms>,
    account: DutyAccount,
    bucket: Option<TokenBucket>,
}

impl Guard {
    /// A guard for sending on `channels`. It refuses now what it would refuse in every slot.
    pub fn new(limits: Limits, channels: &[Band]) -> Result<Self> {
        let Limits {
            bands,
            gain,
            max_gain,
            duty_cycle,
            window,
        } = &limits;
        require!(
            !bands.is_empty(),
            "transmit.bands is empty: list where you may send, such as bands = [\"868.0M:868.6M\"]"
        );
        require!(
            gain.total() <= *max_gain,
            "transmit.gain comes to {}, above transmit.max_gain of {max_gain}: lower the gain or \
             raise the cap",
            gain.total()
        );
        require!(
            *duty_cycle > 0.0 && *duty_cycle <= 1.0,
            "transmit.duty_cycle is {duty_cycle}: give a share above 0 and up to 1, such as 0.01 \
             for 1%"
        );
        require!(
            *window > Span::ZERO,
            "transmit.duty_window is zero: give a time such as 1h"
        );
        let mut account = DutyAccount::default();
        account.reserve();
        let guard = Self {
            limits,
            terms: None,
            account,
            bucket: None,
        };
        channels
            .iter()
            .try_for_each(|&channel| guard.require_allowed(channel))?;
        Ok(guard)
    }

    /// Holds every burst to an agent's `terms`: it needs a clearance, and airtime is paced.
    pub(crate) fn with_terms(self, terms: SlotTerms) -> Result<Self> {
        let Limits {
            duty_cycle, window, ..
        } = self.limits;
        let roomy = terms.shortest * ADVISED_BURSTS_IN_WINDOW;
        require!(
            duty_cycle >= 1.0 || terms.shortest < self.allowance(),
            "a duty cycle of {duty_cycle} in {window} allows {} on the air, and the shortest \
             burst takes {}: set transmit.duty_window = \"{}s\" or more, or raise \
             transmit.duty_cycle",
            self.allowance(),
            terms.shortest,
            (roomy.as_secs() / duty_cycle).ceil()
        );
        Ok(Self {
            terms: Some(terms),
            ..self
        })
    }

    pub fn require_allowed(&self, band: Band) -> Result<()> {
        require!(
            self.allows(band),
            "{band} is outside transmit.bands: allow it there, or choose other channels"
        );
        Ok(())
    }

    /// The transmit gain, which is within the cap.
    pub fn gain(&self) -> &Gain {
        &self.limits.gain
    }

    /// The share of the duty-cycle allowance that is spent.
    pub fn duty_used(&self, now: Time) -> f64 {
        (self.account.spent(now, self.limits.window) / self.allowance()).min(1.0)
    }

    pub(crate) fn account(&self) -> &DutyAccount {
        &self.account
    }

    /// Adds airtime that was spent before this run.
    pub fn resume(&mut self, account: DutyAccount, now: Time) {
        self.account.merge(
            account,
            now + self.limits.window * (DutyAccount::LINGERS - 1.0),
        );
    }

    /// Takes the whole allowance as spent, for when nothing is known.
    pub(crate) fn exhaust(&mut self, now: Time) {
        self.account.book(now, self.allowance(), self.limits.window);
    }

    /// Starts to earn airtime. An agent sends nothing before.
    pub fn start(&mut self, now: Time) {
        if self.bucket.is_none()
            && self.is_limited()
            && let Some(SlotTerms {
                shortest, longest, ..
            }) = self.terms
        {
            self.bucket = Some(TokenBucket::new(
                self.allowance(),
                self.limits.window,
                shortest,
                longest,
                now,
            ));
        }
    }

    /// How much of the `wanted` airtime may be spent from `time` on. None if it is better to wait
    /// for more.
    pub(crate) fn ration(&self, time: Time, wanted: Span) -> Option<Span> {
        let available = self.available(time);
        let worthwhile = self
            .bucket
            .as_ref()
            .map_or(wanted, |bucket| bucket.worthwhile(wanted));
        (available >= worthwhile).then_some(available.min(wanted))
    }

    /// Books the burst and makes it, or gives the reason why not.
    pub fn admit(
        &mut self,
        radio: &dyn Radio,
        request: BurstRequest,
        waveform: Arc<Mutex<dyn Waveform>>,
    ) -> Result<Burst, Reason> {
        let BurstRequest {
            band,
            at,
            length,
            until,
            clearance,
        } = request;
        let latency = radio.profile().latency;
        // The carrier may be on through a radio's lead-in and tail, so they count.
        let on = at - latency.lead;
        let off = at + length + latency.tail;
        let look_age = clearance
            .filter(|clearance| clearance.channel.contains(band))
            .map(|clearance| at - clearance.at);
        let is_fresh = |terms: SlotTerms| {
            look_age.is_some_and(|age| Span::ZERO <= age && age <= terms.look_age)
        };
        for (passed, reason) in [
            (self.allows(band), Reason::OutsideBands),
            (self.terms.is_none() || look_age.is_some(), Reason::NotIdle),
            (self.terms.is_none_or(is_fresh), Reason::StaleLook),
            (
                off <= until && radio.now() <= on && length > Span::ZERO,
                Reason::Late,
            ),
            (off - on <= self.available(on), Reason::DutyCycle),
        ] {
            if !passed {
                return Err(reason);
            }
        }
        self.account.book(off, off - on, self.limits.window);
        if let Some(bucket) = &mut self.bucket {
            bucket.spend(on, off - on);
        }

        let rate = radio.profile().rate();
        let edge = ramp_time(band.width).samples(rate);
        #[allow(clippy::disallowed_methods, reason = "this is the guard")]
        Ok(Burst::new(
            band.center,
            at,
            length.samples(rate),
            edge,
            waveform,
        ))
    }

    pub fn is_limited(&self) -> bool {
        self.limits.duty_cycle < 1.0
    }

    /// The airtime that a burst at `time` may take.
    fn available(&self, time: Time) -> Span {
        if !self.is_limited() {
            return Span::from_nanos(i64::MAX);
        }
        let unspent = self.allowance() - self.account.spent(time, self.limits.window);
        match (&self.bucket, self.terms) {
            (Some(bucket), _) => unspent.min(bucket.saved(time)),
            (None, Some(_)) => Span::ZERO,
            (None, None) => unspent,
        }
    }

    fn allows(&self, band: Band) -> bool {
        self.limits
            .bands
            .iter()
            .any(|allowed| allowed.contains(band))
    }

    /// The airtime allowed in any window.
    fn allowance(&self) -> Span {
        self.limits.window * self.limits.duty_cycle
    }
}

impl std::fmt::Display for Guard {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Limits {
            bands,
            gain,
            duty_cycle,
            window,
            ..
        } = &self.limits;
        let bands = if bands[0].width.0.is_finite() {
            listed(bands)
        } else {
            "any band".into()
        };
        write!(
            f,
            "{bands}; gain {gain}; at most {}% of any {window}",
            duty_cycle * 100.0
        )
    }
}

#[cfg(test)]
#[path = "guard_tests.rs"]
mod tests;
