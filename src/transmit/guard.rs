//! The transmit guard. A radio sends only a [`Burst`], and only the guard makes one.

use std::time::Instant;

use super::DutyAccount;
use crate::{
    Complex32, Result,
    error::require,
    radio::{Burst, Fault, Gain, Radio, Source, listed},
    reason::Reason,
    units::{Band, Decibels, Hertz, Span, Time},
};

/// What the user allows.
#[derive(Debug, Clone)]
pub(crate) struct Limits {
    pub bands: Vec<Band>,
    pub gain: Gain,
    pub max_gain: Decibels,
    /// The share of any `window` that may be spent on the air.
    pub duty_cycle: f64,
    pub window: Span,
}

/// The grounds for sending.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Clearance {
    /// What sensing found on `channel`. It holds `until` the slot's use must end.
    Sensed {
        channel: Band,
        idle: bool,
        until: Time,
    },
    /// `emit` is the lab's primary user, which does not listen first.
    Primary,
}

/// A wish to send.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Request {
    /// All that will radiate. The transmitter is tuned to its centre, so its carrier leaks inside it.
    pub band: Band,
    pub at: Time,
    pub length: Span,
    pub clearance: Clearance,
}

/// Checks, books and shapes everything that is sent. Where there is no guard, transmitting is off.
#[derive(Debug)]
pub(crate) struct Guard {
    limits: Limits,
    pub account: DutyAccount,
    /// The radio's time, as it last was at an instant of the steady clock.
    seen: Option<(Time, Instant)>,
}

impl Guard {
    /// A guard for sending on `channels`. It refuses now what it would refuse in every slot.
    pub(crate) fn new(limits: Limits, channels: &[Band]) -> Result<Self> {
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
            "transmit.gain comes to {}, above transmit.max_gain of {max_gain}: lower the gain or raise the cap",
            gain.total()
        );
        require!(
            *duty_cycle > 0.0 && *duty_cycle <= 1.0,
            "transmit.duty_cycle is {duty_cycle}: give a share above 0 and up to 1, such as 0.01 for 1%"
        );
        require!(
            *window > Span::ZERO,
            "transmit.duty_window is zero: give a time such as 1h"
        );
        let guard = Self {
            limits,
            account: DutyAccount::default(),
            seen: None,
        };
        channels
            .iter()
            .try_for_each(|&channel| guard.require_allowed(channel))?;
        Ok(guard)
    }

    pub(crate) fn require_allowed(&self, band: Band) -> Result<()> {
        require!(
            self.allows(band),
            "{band} is outside transmit.bands: allow it there, or choose other channels"
        );
        Ok(())
    }

    /// The transmit gain, which is within the cap.
    pub(crate) fn gain(&self) -> &Gain {
        &self.limits.gain
    }

    /// The share of the duty-cycle allowance that is spent.
    pub(crate) fn duty_used(&self, now: Time) -> f64 {
        (self.account.spent(now, self.limits.window) / self.allowance()).min(1.0)
    }

    /// Takes up a saved account. Dates that are still to come were made on another clock.
    pub(crate) fn resume(&mut self, account: DutyAccount, now: Time) {
        self.account = account;
        if self
            .account
            .spent(now + self.limits.window * 0.1, Span::ZERO)
            > Span::ZERO
        {
            self.account.redate(now);
        }
    }

    /// Notes that the radio's clock reads `now` at `instant`. If it has stepped, airtime ages neither faster nor slower.
    pub(crate) fn follow_clock(&mut self, now: Time, instant: Instant) {
        if let Some((then, earlier)) = self.seen.replace((now, instant)) {
            self.account.shift(now - then - (instant - earlier).into());
        }
    }

    /// Books airtime that ends at `end`.
    pub(crate) fn book(&mut self, end: Time, airtime: Span) {
        self.account.book(end, airtime, self.limits.window);
    }

    /// Sends what `source` yields, ramped and within full scale, or gives the reason why not.
    pub(crate) fn send(
        &mut self,
        radio: &mut dyn Radio,
        request: Request,
        source: Source,
    ) -> Result<(), Unsent> {
        let Request {
            band,
            at,
            length,
            clearance,
        } = request;
        let (latency, rate) = (radio.profile().latency, radio.profile().rate());
        // The carrier is on through a radio's lead-in and tail, so they count.
        let (on, off) = (at - latency.lead, at + length + latency.tail);
        let (idle, in_time) = match clearance {
            Clearance::Sensed {
                channel,
                idle,
                until,
            } => (idle && channel.contains(band), off <= until),
            Clearance::Primary => (true, true),
        };
        let within_duty = self.limits.duty_cycle >= 1.0
            || self.account.spent(on, self.limits.window) + (off - on) <= self.allowance();
        for (passed, reason) in [
            (self.allows(band), Reason::OutsideBands),
            (idle, Reason::NotIdle),
            (
                in_time && radio.now() <= on && length > Span::ZERO,
                Reason::Late,
            ),
            (within_duty, Reason::DutyCycle),
        ] {
            if !passed {
                return Err(Unsent::Refused(reason));
            }
        }
        self.book(off, off - on);

        let (samples, edge, mut sent) =
            (length.samples(rate), ramp_time(band.width).samples(rate), 0);
        let source = &mut |out: &mut [Complex32]| {
            let more = source(out);
            let bounded = |part: f32| {
                if part.is_nan() {
                    0.0
                } else {
                    part.clamp(-1.0, 1.0)
                }
            };
            out.iter_mut().for_each(|sample| {
                *sample = Complex32::new(bounded(sample.re), bounded(sample.im))
            });
            ramp(out, sent, samples, edge);
            sent += out.len();
            more
        };
        radio
            .transmit(Burst {
                center: band.center,
                at,
                samples,
                source,
            })
            .map_err(Unsent::Failed)
    }

    fn allows(&self, band: Band) -> bool {
        self.limits
            .bands
            .iter()
            .any(|allowed| allowed.contains(band))
    }

    /// The airtime allowed in any window.
    pub(crate) fn allowance(&self) -> Span {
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

/// Why a request did not go out whole.
#[derive(Debug, PartialEq)]
pub(crate) enum Unsent {
    Refused(Reason),
    Failed(Fault),
}

impl Unsent {
    /// The `reason` in an event.
    pub(crate) fn reason(&self) -> Reason {
        match self {
            Self::Refused(reason) => *reason,
            Self::Failed(fault) => fault.reason(),
        }
    }

    /// Whether some of it may have been on the air.
    pub(crate) fn may_have_radiated(&self) -> bool {
        matches!(self, Self::Failed(fault) if *fault != Fault::Late)
    }
}

/// How long an edge takes, so that its splatter stays within a channel of `width`.
pub(crate) fn ramp_time(width: Hertz) -> Span {
    Span::of_samples(10, width)
}

/// Gives smooth edges of `edge` samples to a signal of `total`, of which `part` starts at `first`.
pub(crate) fn ramp(part: &mut [Complex32], first: usize, total: usize, edge: usize) {
    let edge = edge.min(total / 2);
    for range in [0..edge, total - edge..total] {
        for index in range.start.max(first)..range.end.min(first + part.len()) {
            let risen = index.min(total - 1 - index) as f32 / edge as f32;
            part[index - first] *= risen * risen * (3.0 - 2.0 * risen);
        }
    }
}

#[cfg(test)]
#[path = "guard_tests.rs"]
mod tests;
