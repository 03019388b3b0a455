//! Where each phase lies in the slot.
//!
//! Agents that send must agree on this without talking, so it follows from the settings and the kind of radio.
//! What is measured at the start only decides whether it fits.

use std::{fmt, ops::Range};

use serde::Deserialize;

use super::{Contention, Schedule, access::Room};
use crate::{
    Result,
    error::{invalid, require},
    radio::{Duplex, MAX_SAMPLES, Profile, ramp_time},
    units::{Hertz, Span},
};

/// A pilot is heard for this many periods of the channel's width, and agents that must agree sense for no less.
const PILOT_PERIODS: usize = 64;
/// By default a share of the slot is sensed, up to this long.
const LONGEST_SENSE: Span = Span::from_millis(20);
const SENSE_SHARE: f64 = 0.2;
/// An agent that sends among real traffic has its looks as well, and keeps more of the slot for its payload.
const SENDING_SENSE_SHARE: f64 = 1.0 / 16.0;
/// The share of the slot for a retune. A half-duplex slot is long, and in virtual time a retune is instant.
const RETUNE_SHARE: f64 = 0.15;
const SMALL_RETUNE_SHARE: f64 = 0.05;

/// The time for a host that only listens to judge a window before it retunes.
const JUDGING: Span = Span::from_millis(3);
/// Among real traffic a look lasts this long, or this many periods of the width if that is more.
const LOOK: Span = Span::from_millis(1);
const LOOK_PERIODS: usize = 64;
/// Where primary users keep to slots, a look only repeats the window's verdict, and can be short.
const SLOTTED_LOOK_PERIODS: usize = 30;
/// A spectrum needs this many samples.
const FEWEST_LOOK_SAMPLES: usize = 64;
/// The least time that a host can be given between a look and its burst.
const QUICKEST_DECISION: Span = Span::from_millis(1);
/// Among real traffic, a slot is advised only if two signatures tie no more often than this.
const ADVISED_TIE_CHANCE: f64 = 0.02;

/// The `[slot]` table of a config.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SlotSettings {
    pub length: Option<Span>,
    pub guard: Option<Span>,
    pub sense: Option<Span>,
    pub contend: Option<Span>,
    pub clock_error: Option<Span>,
    pub look_age: Option<Span>,
}

/// What an agent assumes of primary users.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Primaries {
    /// They start and stop on slot edges, as in the paper. One window tells of the whole slot.
    Slotted,
    /// They arrive at any time, so the agent listens whenever it is not sending.
    Unslotted,
}

/// What the slot must hold.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Demands<'a> {
    pub radio: &'a Profile,
    /// Receive-only when transmitting is off.
    pub duplex: Duplex,
    /// How long a slot's tuning calls take, if there are any.
    pub retune: Option<Span>,
    /// Whether the channels need more than one capture.
    pub hops: bool,
    pub width: Hertz,
    pub pilot: bool,
    pub primaries: Primaries,
}

/// Times from the slot's start.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Timeline {
    pub slot: Span,
    pub primaries: Primaries,
    pub duplex: Duplex,
    /// Sensing starts at the first fresh sample within these bounds. They are equal when agents must agree.
    pub sense_from: Span,
    pub sense_by: Span,
    pub sense: Span,
    pub pilot: Option<Pilot>,
    /// The length of a look, and the part of the slot in which looks are taken.
    pub look: Span,
    pub listen: Range<Span>,
    pub sending: Option<Schedule>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Pilot {
    /// When the far end sends it.
    pub sent: Range<Span>,
    pub heard: Range<Span>,
    /// When it may be on the air, by any clock.
    possible: Range<Span>,
}

impl Timeline {
    /// How far apart real hosts' clocks are assumed to be.
    pub(crate) const LIVE_CLOCK_ERROR: Span = Span::from_millis(2);

    /// Lays out a slot of `length`, or names one that would fit.
    pub(crate) fn new(settings: &SlotSettings, length: Span, demands: Demands) -> Result<Self> {
        let radio = demands.radio;
        let timeline = Draft {
            settings,
            slot: length,
            demands,
        }
        .lay_out()
        .map_err(|misfit| match misfit {
            Misfit::Setting(problem) => invalid!("{problem}"),
            Misfit::Slot(cause) => invalid!(
                "a slot of {length} is too short for channels of {}: {cause}; {}",
                demands.width,
                Self::mend(settings, demands)
            ),
        })?;
        let held = if radio.live || radio.is_recording() {
            timeline.sense
        } else {
            length
        };
        let samples = held.samples(radio.rate());
        require!(
            samples <= MAX_SAMPLES,
            "{held} at {} is {samples} samples, above the limit of {MAX_SAMPLES}: use a shorter slot or a lower rate",
            radio.rate()
        );
        Ok(timeline)
    }

    fn mend(settings: &SlotSettings, demands: Demands) -> String {
        // A HackRF's delays are counted in samples.
        let rate_helps =
            demands.duplex == Duplex::Half && demands.radio.latency.lead > Span::from_millis(30);
        match Self::shortest(settings, demands) {
            Some(slot) if rate_helps => format!("use --slot {slot} or longer, or a higher --rate"),
            Some(slot) => format!("use --slot {slot} or longer"),
            None => "no slot holds these [slot] settings, so drop them".into(),
        }
    }

    /// The shortest round length that works well, with room for a retune that is slower next time.
    pub(crate) fn shortest(settings: &SlotSettings, demands: Demands) -> Option<Span> {
        let demands = Demands {
            retune: demands.retune.map(|retune| retune * 1.25),
            ..demands
        };
        let may_tie = demands.duplex == Duplex::Half
            || demands.primaries == Primaries::Slotted
            || settings.contend.is_some();
        let is_sound = |timeline: Self| {
            may_tie
                || timeline
                    .sending
                    .is_none_or(|schedule| schedule.tie_chance() <= ADVISED_TIE_CHANCE)
        };
        let round = (3..11).flat_map(|power| {
            [10, 12, 15, 20, 25, 30, 40, 50, 60, 80].map(|digits| digits * 10i64.pow(power))
        });
        round.map(Span::from_nanos).find(|&slot| {
            Draft {
                settings,
                slot,
                demands,
            }
            .lay_out()
            .is_ok_and(is_sound)
        })
    }

    /// Whether a pilot may be on the air at some time in `during`.
    pub(super) fn hears_pilot(&self, during: Range<Span>) -> bool {
        self.pilot.as_ref().is_some_and(|pilot| {
            during.start < pilot.possible.end && pilot.possible.start < during.end
        })
    }
}

/// Why a slot cannot be laid out.
enum Misfit {
    /// No length of slot would help.
    Setting(String),
    Slot(String),
}

/// A slot on its way to a [`Timeline`].
struct Draft<'a> {
    settings: &'a SlotSettings,
    slot: Span,
    demands: Demands<'a>,
}

impl Draft<'_> {
    fn lay_out(&self) -> Result<Timeline, Misfit> {
        let clock_error = self.clock_error();
        let sense = self.sense()?;
        let guard = self.guard()?;
        let sensed = guard.unwrap_or(self.fresh()) + sense;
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
            sense_from: guard.unwrap_or(clock_error),
            sense_by: guard.unwrap_or(self.slot - clock_error - sense),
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
        self.demands.primaries == Primaries::Unslotted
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

    fn sense(&self) -> Result<Span, Misfit> {
        let least = self.periods(PILOT_PERIODS) * if self.must_agree() { 1.0 } else { 0.25 };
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
            sense => Err(Misfit::Setting(format!(
                "a channel of {} needs {least} of sensing, and has {sense}: pass --sense {least} or more",
                self.demands.width
            ))),
        }
    }

    /// When samples are fresh after the slowest retune, and the slot before has ended by every clock.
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
    fn guard(&self) -> Result<Option<Span>, Misfit> {
        let Demands {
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
        let guard = self.settings.guard.or(self.must_agree().then_some(usual));
        let Some(short) = guard.filter(|&guard| guard < self.fresh()) else {
            return Ok(guard);
        };
        let problem = format!(
            "{}, and clocks differ by {}, but slot.guard is {short}",
            self.retuning(),
            self.clock_error()
        );
        Err(match self.settings.guard {
            Some(_) => Misfit::Setting(format!(
                "{problem}: drop it, or set it to {} or more",
                self.fresh() * 1.25
            )),
            None => Misfit::Slot(problem),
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
            LOOK.max(self.periods(LOOK_PERIODS))
        } else {
            self.periods(SLOTTED_LOOK_PERIODS)
        };
        Span::of_samples(look.samples(rate).max(FEWEST_LOOK_SAMPLES), rate)
    }

    fn look_age(&self) -> Result<Span, Misfit> {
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
            age => Err(Misfit::Setting(format!(
                "this radio cannot send within {age} of a look: drop slot.look_age, or set it to {}ms or more",
                (least.as_secs() * 1e3).ceil()
            ))),
        }
    }

    fn schedule(&self, looked: Span, quiet: Span) -> Result<Option<Schedule>, Misfit> {
        let Demands {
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
            return Err(Misfit::Setting(format!(
                "a signature needs {least}, but slot.contend is {contend}: drop it, or give it that much"
            )));
        }
        Ok(Schedule::fit(&Room {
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
            None => clock_error..self.slot - clock_error.max(self.demands.radio.latency.delivery),
        }
    }

    fn overrun(&self, sense: Span) -> Misfit {
        let retuning = self
            .demands
            .retune
            .map_or(String::new(), |_| format!("{}, and then ", self.retuning()));
        let work = if self.sends() {
            "sensing with contending and sending"
        } else {
            "sensing"
        };
        Misfit::Slot(format!("{retuning}{sense} of {work} does not fit"))
    }
}

impl fmt::Display for Timeline {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut phase = |name: &str, during: Range<Span>, note: &str| {
            writeln!(
                f,
                "{}",
                format!("  {name:8} {:>9} to {:<9} {note}", during.start, during.end).trim_end()
            )
        };
        let note = if self.sense_by > self.sense_from {
            "or later, once the samples are fresh"
        } else {
            ""
        };
        phase("guard", Span::ZERO..self.sense_from, "")?;
        phase("sense", self.sense_from..self.sense_from + self.sense, note)?;
        if let Some(pilot) = &self.pilot {
            phase("pilot", pilot.sent.clone(), "sent by the far end")?;
        }
        let has_regulars = self.primaries == Primaries::Unslotted;
        if has_regulars {
            phase(
                "listen",
                self.listen.clone(),
                &format!("whenever not sending, in looks of {}", self.look),
            )?;
        }
        let Some(schedule) = self.sending else {
            return Ok(());
        };
        let Schedule { first, until, .. } = schedule;
        match schedule.contention {
            Contention::Signature { keying, second } => {
                let signed = first + keying.length();
                let note = format!(
                    "a keyed signature; two are alike once in {:.0}",
                    schedule.tie_chance().recip()
                );
                phase("contend", first..signed, &note)?;
                match has_regulars {
                    true => phase(
                        "use",
                        signed..until,
                        &format!("from {second} for a newcomer to the channel"),
                    ),
                    false => phase("use", second..until, ""),
                }
            }
            Contention::Backoff { step, places } => {
                phase(
                    "contend",
                    first..schedule.last_start(),
                    &format!("a back-off of {places} places, {step} apart"),
                )?;
                phase("use", first..until, "from the winner's place")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::radio::Family;

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn nobody_sends_while_another_senses_and_a_refusal_names_a_slot_that_fits(
            usrp: bool, pilot: bool, hops: bool, rate in 2e6..20e6f64, width in 10e3..500e3f64,
            slot in 1i64..3000, error in 0i64..10, retune in 0i64..60,
        ) {
            let family = if usrp { Family::Usrp } else { Family::HackRf };
            let radio = family.assumed_profile(Hertz(rate));
            let demands = Demands {
                radio: &radio,
                duplex: radio.duplex,
                retune: Some(Span::from_millis(retune)),
                hops,
                width: Hertz(width),
                pilot,
                primaries: Primaries::Unslotted,
            };
            let error = Span::from_millis(error);
            let settings = SlotSettings { clock_error: Some(error), ..SlotSettings::default() };
            let timeline = Timeline::new(&settings, Span::from_millis(slot), demands).unwrap_or_else(|refusal| {
                let refusal = refusal.to_string();
                let named = refusal.split("--slot ").nth(1).unwrap().split(' ').next().unwrap();
                Timeline::new(&settings, named.parse().unwrap(), demands).unwrap()
            });
            let schedule = timeline.sending.unwrap();
            let carrier_on = schedule.first - if usrp { Span::ZERO } else { radio.latency.lead };
            let first_look = schedule.first - schedule.look_age - timeline.look..schedule.first - schedule.look_age;
            prop_assert!(carrier_on >= timeline.sense_by + timeline.sense + error);
            prop_assert!(first_look.start >= timeline.sense_from && first_look.end >= timeline.sense_by + timeline.sense);
            prop_assert!(!timeline.hears_pilot(first_look));
            prop_assert!(timeline.sense_from >= error && schedule.until + error <= timeline.slot);
        }
    }
}
