//! Where each phase lies in the slot.
//!
//! Agents that send must agree on this without talking, so it follows from the settings and the
//! kind of radio. What is measured at the start only decides whether it fits.

mod draft;

use std::{fmt, ops::Range};

use serde::Deserialize;

use self::draft::{Draft, LayoutProblem};
use super::{Contention, Schedule};
use crate::{
    Result,
    error::{invalid, require},
    radio::{Duplex, MAX_SAMPLES, Profile},
    units::{Hertz, Span},
};

/// Among real traffic, a slot is advised only if two signatures tie no more often than this.
const ADVISED_TIE_CHANCE: f64 = 0.02;
/// Advice allows for a retune that takes this many times as long as the one that was measured.
const RETUNE_MARGIN: f64 = 1.25;
/// A half-duplex radio with a longer lead-in than this is advised a higher rate too. It is a
/// HackRF's at 16 MS/s, which is the most that a small host sends.
const LONG_LEAD: Span = Span::from_millis(36);

/// The `[slot]` table of a config.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SlotSettings {
    pub length: Option<Span>,
    pub guard: Option<Span>,
    pub sense: Option<Span>,
    pub contend: Option<Span>,
    pub clock_error: Option<Span>,
    pub look_age: Option<Span>,
}

/// What an agent assumes of primary users.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PrimaryTiming {
    /// They start and stop on slot edges, as in the paper. One window tells of the whole slot.
    Slotted,
    /// They arrive at any time, so the agent listens whenever it is not sending.
    Unslotted,
}

/// What the slot must hold.
#[derive(Debug, Clone, Copy)]
pub struct SlotDemands<'a> {
    pub radio: &'a Profile,
    /// Receive-only when transmitting is off.
    pub duplex: Duplex,
    /// How long a slot's tuning calls take, if there are any.
    pub retune: Option<Span>,
    /// Whether the channels need more than one capture.
    pub hops: bool,
    pub width: Hertz,
    pub pilot: bool,
    pub primaries: PrimaryTiming,
}

/// Times from the slot's start.
#[derive(Debug, Clone, PartialEq)]
pub struct Timeline {
    pub slot: Span,
    pub primaries: PrimaryTiming,
    pub duplex: Duplex,
    /// Sensing starts at the first fresh sample within these bounds. They are equal when agents
    /// must agree.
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
pub struct Pilot {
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
    pub fn new(settings: &SlotSettings, length: Span, demands: SlotDemands) -> Result<Self> {
        let radio = demands.radio;
        let timeline = Draft {
            settings,
            slot: length,
            demands,
        }
        .lay_out()
        .map_err(|problem| match problem {
            LayoutProblem::Setting(problem) => invalid!("{problem}"),
            LayoutProblem::Slot(cause) => invalid!(
                "a slot of {length} is too short for channels of {}: {cause}; {}",
                demands.width,
                Self::advice(settings, demands)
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
            "{held} at {} is {samples} samples, above the limit of {MAX_SAMPLES}: use a shorter \
             slot or a lower rate",
            radio.rate()
        );
        Ok(timeline)
    }

    fn advice(settings: &SlotSettings, demands: SlotDemands) -> String {
        // A HackRF's delays are counted in samples.
        let rate_helps = demands.duplex == Duplex::Half && demands.radio.latency.lead > LONG_LEAD;
        match Self::shortest(settings, demands) {
            Some(slot) if rate_helps => format!("use --slot {slot} or longer, or a higher --rate"),
            Some(slot) => format!("use --slot {slot} or longer"),
            None => "no slot holds these [slot] settings, so drop them".into(),
        }
    }

    /// The shortest round length that works well, with room for a retune that is slower next time.
    pub fn shortest(settings: &SlotSettings, demands: SlotDemands) -> Option<Span> {
        let demands = SlotDemands {
            retune: demands.retune.map(|retune| retune * RETUNE_MARGIN),
            ..demands
        };
        let may_tie = demands.duplex == Duplex::Half
            || demands.primaries == PrimaryTiming::Slotted
            || settings.contend.is_some();
        round_lengths().find(|&slot| {
            let draft = Draft {
                settings,
                slot,
                demands,
            };
            draft
                .lay_out()
                .is_ok_and(|timeline| may_tie || timeline.seldom_ties())
        })
    }

    fn seldom_ties(&self) -> bool {
        self.sending
            .is_none_or(|schedule| schedule.tie_chance() <= ADVISED_TIE_CHANCE)
    }

    /// Whether a pilot may be on the air at some time in `during`.
    pub(super) fn hears_pilot(&self, during: Range<Span>) -> bool {
        self.pilot.as_ref().is_some_and(|pilot| {
            during.start < pilot.possible.end && pilot.possible.start < during.end
        })
    }
}

/// Round lengths of a slot, from 10 µs to 800 s.
fn round_lengths() -> impl Iterator<Item = Span> {
    const DIGITS: [i64; 10] = [10, 12, 15, 20, 25, 30, 40, 50, 60, 80];
    (3..11).flat_map(|power| DIGITS.map(|digits| Span::from_nanos(digits * 10i64.pow(power))))
}

fn write_phase(f: &mut fmt::Formatter, name: &str, during: Range<Span>, note: &str) -> fmt::Result {
    let line = format!("  {name:8} {:>9} to {:<9} {note}", during.start, during.end);
    writeln!(f, "{}", line.trim_end())
}

impl fmt::Display for Timeline {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut phase = |name, during, note: &str| write_phase(f, name, during, note);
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
        let has_regulars = self.primaries == PrimaryTiming::Unslotted;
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
                if has_regulars {
                    phase(
                        "use",
                        signed..until,
                        &format!("from {second} for a newcomer to the channel"),
                    )
                } else {
                    phase("use", second..until, "")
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
            let demands = SlotDemands {
                radio: &radio,
                duplex: radio.duplex,
                retune: Some(Span::from_millis(retune)),
                hops,
                width: Hertz(width),
                pilot,
                primaries: PrimaryTiming::Unslotted,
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
