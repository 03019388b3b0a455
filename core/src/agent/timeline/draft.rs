//! Working out each phase's place and length, from the settings and the radio.

use std::ops::Range;

use super::{Pilot, PrimaryTiming, SlotDemands, SlotSettings, Timeline};
use crate::{
    agent::{Schedule, access::SendingConstraints},
    detect::internal::{FEWEST_LOOK_SAMPLES, look_length},
    radio::{Duplex, ramp_time},
    units::Span,
};

/// A pilot is heard for this many periods of the channel's width, and agents that must agree sense
/// for no less.
const PILOT_PERIODS: usize = 64;
/// An agent that need not agree with others may sense for this share of that.
const LONE_SENSE_SHARE: f64 = 0.25;
/// By default a share of the slot is sensed, up to this long.
const LONGEST_SENSE: Span = Span::from_millis(20);
const SENSE_SHARE: f64 = 0.2;
/// An agent that sends among real traffic has its looks as well, and keeps more of the slot for its
/// payload.
const SENDING_SENSE_SHARE: f64 = 1.0 / 16.0;
/// The share of the slot for a retune. A half-duplex slot is long, and in virtual time a retune is
/// instant.
const RETUNE_SHARE: f64 = 0.15;
const SMALL_RETUNE_SHARE: f64 = 0.05;
/// The time for a host that only listens to judge a window before it retunes.
const JUDGING: Span = Span::from_millis(3);

/// Where primary users keep to slots, a look only repeats the window's verdict, and can be short.
const SLOTTED_LOOK_PERIODS: usize = 30;

/// The least time that a host can be given between a look and its burst.
const QUICKEST_DECISION: Span = Span::from_millis(1);

/// Why a slot cannot be laid out.
pub(super) enum LayoutProblem {
    /// No length of slot would help.
    Setting(String),
    Slot(String),
}

/// A slot on its way to a [`Timeline`].
pub(super) struct Draft<'a> {
    pub settings: &'a SlotSettings,
    pub slot: Span,
    pub demands: SlotDemands<'a>,
}

impl Draft<'_> {
    pub(super) fn lay_out(&self) -> Result<Timeline, LayoutProblem> {
        let clock_error = self.clock_error();
        let sense = self.sense()?;
        let guard_time = self.guard_time()?;
        let sensed = guard_time.unwrap_or(self.fresh()) + sense;
        let pilot = self.demands.pilot.then(|| self.pilot(sensed + clock_error));
        // By `heard` this agent has listened, and by `quiet` so has one whose clock is late.
        let heard = pilot.as_ref().map_or(sensed, |pilot| pilot.heard.end);
        let quiet = pilot
            .as_ref()
            .map_or(sensed + clock_error, |pilot| pilot.possible.end);
        let sending = if self.sends() {
            let looked = pilot.as_ref().map_or(sensed - sense, |_| quiet) + self.look();
            Some(
                self.schedule(looked.max(heard), quiet)?
                    .ok_or_else(|| self.overrun(sense))?,
            )
        } else if quiet.max(heard + self.time_to_retune()) <= self.slot {
            None
        } else {
            return Err(self.overrun(sense));
        };
        Ok(Timeline {
            slot: self.slot,
            primaries: self.demands.primaries,
            duplex: self.demands.duplex,
            sense_from: guard_time.unwrap_or(clock_error),
            sense_by: guard_time.unwrap_or(self.slot - clock_error - sense),
            sense,
            pilot,
            look: self.look(),
            listen: self.listen(sending),
            sending,
        })
    }

    fn sends(&self) -> bool {
        self.demands.duplex != Duplex::ReceiveOnly
    }

    fn is_unslotted(&self) -> bool {
        self.demands.primaries == PrimaryTiming::Unslotted
    }

    /// Whether all agents must sense at the same time.
    fn must_agree(&self) -> bool {
        self.sends() || self.demands.pilot
    }

    fn periods(&self, count: usize) -> Span {
        Span::of_samples(count, self.demands.width)
    }

    fn clock_error(&self) -> Span {
        let usual = if self.demands.radio.has_delays() {
            Timeline::LIVE_CLOCK_ERROR
        } else {
            Span::ZERO
        };
        self.settings.clock_error.unwrap_or(usual)
    }

    fn sense(&self) -> Result<Span, LayoutProblem> {
        let least = self.periods(PILOT_PERIODS)
            * if self.must_agree() {
                1.0
            } else {
                LONE_SENSE_SHARE
            };
        // Nothing else takes time in a recording, so all of each slot is sensed.
        let usual = if self.demands.radio.is_recording()
            && !self.must_agree()
            && self.settings.guard.is_none()
        {
            self.slot - self.clock_error() * 2.0
        } else {
            let share = if self.sends() && self.is_unslotted() {
                SENDING_SENSE_SHARE
            } else {
                SENSE_SHARE
            };
            (self.slot * share).min(LONGEST_SENSE)
        };
        match self.settings.sense.unwrap_or(usual.max(least)) {
            sense if sense >= least => Ok(sense),
            sense => Err(LayoutProblem::Setting(format!(
                "a channel of {} needs {least} of sensing, and has {sense}: pass --sense {least} \
                 or more",
                self.demands.width
            ))),
        }
    }

    /// When samples are fresh after the slowest retune, and the slot before has ended by every
    /// clock.
    fn fresh(&self) -> Span {
        let settle = self.demands.radio.latency.settle;
        self.demands
            .retune
            .map_or(Span::ZERO, |retune| retune + settle)
            .max(self.clock_error())
    }

    fn retuning(&self) -> String {
        let retune = self.demands.retune.unwrap_or_default();
        format!(
            "a retune takes {retune} and leaves {} of stale samples",
            self.demands.radio.latency.settle
        )
    }

    /// When sensing starts, if that is fixed.
    fn guard_time(&self) -> Result<Option<Span>, LayoutProblem> {
        let SlotDemands {
            radio,
            duplex,
            hops,
            ..
        } = self.demands;
        let mut share = if radio.has_delays() && duplex != Duplex::Half {
            RETUNE_SHARE
        } else {
            SMALL_RETUNE_SHARE
        };
        if radio.has_delays() && self.sends() && !hops {
            // Within one capture only the transmitter moves.
            share /= 2.0;
        }
        let usual = self.clock_error() + radio.latency.settle + self.slot * share;
        let guard_time = self.settings.guard.or(self.must_agree().then_some(usual));
        let Some(short) = guard_time.filter(|&guard_time| guard_time < self.fresh()) else {
            return Ok(guard_time);
        };
        let problem = format!(
            "{}, and clocks differ by {}, but slot.guard is {short}",
            self.retuning(),
            self.clock_error()
        );
        Err(match self.settings.guard {
            Some(_) => LayoutProblem::Setting(format!(
                "{problem}: drop it, or set it to {} or more",
                self.fresh() * super::RETUNE_MARGIN
            )),
            None => LayoutProblem::Slot(problem),
        })
    }

    /// A pilot that starts at `from`, and that every clock hears whole.
    fn pilot(&self, from: Span) -> Pilot {
        let clock_error = self.clock_error();
        let margin = clock_error + ramp_time(self.demands.width);
        let heard = from + margin..from + margin + self.periods(PILOT_PERIODS);
        let sent = from..heard.end + margin;
        Pilot {
            possible: sent.start - clock_error..sent.end + clock_error,
            sent,
            heard,
        }
    }

    /// A whole number of samples.
    fn look(&self) -> Span {
        let rate = self.demands.radio.rate();
        let look = if self.is_unslotted() {
            look_length(self.demands.width)
        } else {
            self.periods(SLOTTED_LOOK_PERIODS)
        };
        Span::of_samples(look.samples(rate).max(FEWEST_LOOK_SAMPLES), rate)
    }

    fn look_age(&self) -> Result<Span, LayoutProblem> {
        let radio = self.demands.radio;
        let unavoidable = radio.latency.delivery + radio.latency.lead;
        let least = unavoidable
            + if radio.has_delays() {
                QUICKEST_DECISION
            } else {
                Span::ZERO
            };
        match self
            .settings
            .look_age
            .unwrap_or(unavoidable + radio.latency.decision)
        {
            age if age >= least => Ok(age),
            age => Err(LayoutProblem::Setting(format!(
                "this radio cannot send within {age} of a look: drop slot.look_age, or set it to \
                 {}ms or more",
                (least.as_secs() * 1e3).ceil()
            ))),
        }
    }

    fn schedule(&self, looked: Span, quiet: Span) -> Result<Option<Schedule>, LayoutProblem> {
        let SlotDemands {
            radio,
            duplex,
            width,
            ..
        } = self.demands;
        let least = Schedule::shortest_signature(width);
        if let Some(contend) = self
            .settings
            .contend
            .filter(|&contend| duplex == Duplex::Full && contend < least)
        {
            return Err(LayoutProblem::Setting(format!(
                "a signature needs {least}, but slot.contend is {contend}: drop it, or give it \
                 that much"
            )));
        }
        Ok(Schedule::fit(&SendingConstraints {
            slot: self.slot,
            duplex,
            latency: radio.latency,
            width,
            clock_error: self.clock_error(),
            look: self.look(),
            look_age: self.look_age()?,
            looked,
            quiet,
            overheard: self.is_unslotted(),
            contend: self.settings.contend,
        }))
    }

    /// From the last sample that is read until the radio can be retuned.
    fn time_to_retune(&self) -> Span {
        let radio = self.demands.radio;
        if self.demands.retune.is_some() && radio.has_delays() {
            radio.latency.delivery + JUDGING
        } else {
            Span::ZERO
        }
    }

    fn listen(&self, sending: Option<Schedule>) -> Range<Span> {
        let clock_error = self.clock_error();
        match sending.filter(|_| !self.is_unslotted()) {
            // Only other agents are left to hear.
            Some(schedule) => {
                let first_look = schedule.first - schedule.look_age - self.look();
                let last_opening = schedule.last_start() + schedule.marker.length();
                first_look - clock_error
                    ..(last_opening + clock_error + self.look()).min(schedule.until)
            }
            // The last look must have come before the next slot's retune.
            None => {
                let delivery = self.demands.radio.latency.delivery;
                clock_error..self.slot - clock_error.max(delivery).max(self.time_to_retune())
            }
        }
    }

    fn overrun(&self, sense: Span) -> LayoutProblem {
        let retuning = self
            .demands
            .retune
            .map_or(String::new(), |_| format!("{}, and then ", self.retuning()));
        let work = if self.sends() {
            "sensing with contending and sending"
        } else {
            "sensing"
        };
        LayoutProblem::Slot(format!("{retuning}{sense} of {work} does not fit"))
    }
}
