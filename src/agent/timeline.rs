//! Where each phase lies in the slot.
//!
//! Agents that send must agree on this without talking, so it follows from the settings and the kind of radio.
//! What is measured at the start only decides whether it fits.

use std::{fmt, ops::Range};

use serde::Deserialize;

use crate::{
    Result,
    error::{invalid, require},
    radio::{Duplex, MAX_SAMPLES, Profile},
    transmit::ramp_time,
    units::{Hertz, Span},
};

/// A short listen lasts this many periods of the channel's width, which gives it as many bins.
const LISTEN_PERIODS: usize = 64;
/// Two agents tie in one back-off out of this many.
const PLACES: Range<usize> = 6..17;
const LONGEST_DEFAULT: Span = Span::from_millis(20);

/// The `[slot]` table of a config.
#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SlotSettings {
    pub length: Option<Span>,
    pub guard: Option<Span>,
    pub sense: Option<Span>,
    pub contend: Option<Span>,
    pub clock_error: Option<Span>,
}

/// What the slot must hold.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Demands<'a> {
    pub radio: &'a Profile,
    /// Receive-only when transmitting is off.
    pub duplex: Duplex,
    /// How long a slot's tuning calls take, if there are any.
    pub retune: Option<Span>,
    pub width: Hertz,
    pub pilot: bool,
}

/// Times from the slot's start.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Timeline {
    pub slot: Span,
    /// Sensing starts at the first fresh sample within these bounds. They are equal when agents must agree.
    pub sense_from: Span,
    pub sense_by: Span,
    pub sense: Span,
    /// The length of a pilot's or a back-off's listen, or of the steady part of a signature's tone.
    pub listen: Span,
    pub pilot: Option<Pilot>,
    pub contention: Contention,
    /// The transmitter is off by now.
    pub use_until: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Pilot {
    /// When the far end sends it.
    pub sent: Range<Span>,
    pub heard_at: Span,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Contention {
    None,
    /// Two tones, one after the other, from `at`.
    Signature {
        at: Span,
        round: Span,
        use_at: Span,
    },
    /// The agent in place k starts at `first` + k × `step`, unless it heard another `heard_after` the place before.
    Backoff {
        first: Span,
        step: Span,
        places: usize,
        heard_after: Span,
    },
}

impl Timeline {
    /// Lays out a slot of `length`, or names one that would fit.
    pub(crate) fn new(settings: &SlotSettings, length: Span, demands: Demands) -> Result<Self> {
        let timeline = Self::lay_out(settings, length, demands).map_err(|cause| {
            let mend = match Self::shortest(settings, demands) {
                // A HackRF's delays are counted in samples.
                Some(slot)
                    if demands.radio.live
                        && demands.duplex == Duplex::Half
                        && demands.radio.rate().0 < 20e6 =>
                {
                    format!("use --slot {slot} or longer, or a higher --rate")
                }
                Some(slot) => format!("use --slot {slot} or longer"),
                None => "no slot holds these [slot] settings, so drop them".into(),
            };
            invalid!(
                "a slot of {length} is too short for channels of {}: {cause}; {mend}",
                demands.width
            )
        })?;
        let held = if demands.radio.live || demands.radio.is_recording() {
            timeline.sense
        } else {
            length
        };
        let samples = held.samples(demands.radio.rate());
        require!(
            samples <= MAX_SAMPLES,
            "{held} at {} is {samples} samples, above the limit of {MAX_SAMPLES}: use a shorter slot or a lower rate",
            demands.radio.rate()
        );
        Ok(timeline)
    }

    /// The shortest round length that fits, with room for a retune that is slower next time.
    pub(crate) fn shortest(settings: &SlotSettings, demands: Demands) -> Option<Span> {
        let demands = Demands {
            retune: demands.retune.map(|retune| retune * 1.25),
            ..demands
        };
        let round = (3..11).flat_map(|power| {
            [10, 12, 15, 20, 25, 30, 40, 50, 60, 80].map(|digits| digits * 10i64.pow(power))
        });
        round
            .map(Span::from_nanos)
            .find(|&slot| Self::lay_out(settings, slot, demands).is_ok())
    }

    fn lay_out(settings: &SlotSettings, slot: Span, demands: Demands) -> Result<Self, String> {
        let Demands {
            radio,
            duplex,
            retune,
            width,
            pilot,
        } = demands;
        let (latency, ramp) = (radio.latency, ramp_time(width));
        let clock_error = settings
            .clock_error
            .unwrap_or(Span::from_millis(if radio.live { 2 } else { 0 }));
        // Time for the host to decide. It grows with the slot, so a slow host can be given more.
        let margin = |share: f64| {
            if radio.live {
                (slot * share).max(Span::from_millis(3))
            } else {
                Span::ZERO
            }
        };
        let mut listen = Span::of_samples(LISTEN_PERIODS, width);

        let agreed = duplex != Duplex::ReceiveOnly || pilot;
        let least_sense = if agreed { listen } else { listen * 0.25 };
        // Nothing else takes time in a recording, so all of each slot is sensed.
        let whole = radio.is_recording() && !agreed && settings.guard.is_none();
        let usual = if whole {
            slot - clock_error * 2.0
        } else {
            (slot * 0.2).min(LONGEST_DEFAULT)
        };
        let sense = settings.sense.unwrap_or(usual.max(least_sense));
        if sense < least_sense {
            return Err(format!(
                "a channel of {width} needs {least_sense} of sensing, and has {sense}"
            ));
        }
        let fresh = retune
            .map_or(Span::ZERO, |retune| retune + latency.settle)
            .max(clock_error);
        let retuning = || {
            format!(
                "a retune takes {} and leaves {} of stale samples",
                retune.unwrap_or_default(),
                latency.settle
            )
        };
        // A half-duplex slot is long, so a small share of it is enough for the retune.
        let retune_share = if radio.live && duplex != Duplex::Half {
            0.15
        } else {
            0.05
        };
        let guard = match settings.guard {
            None if agreed => Some(clock_error + latency.settle + slot * retune_share),
            guard => guard,
        };
        if let Some(guard) = guard.filter(|&guard| guard < fresh) {
            return Err(format!(
                "{}, and clocks differ by {clock_error}, but slot.guard is {guard}",
                retuning()
            ));
        }
        let use_until = slot - clock_error;
        let (sense_from, sense_by) =
            guard.map_or((clock_error, use_until - sense), |guard| (guard, guard));

        // `heard`: this agent has listened. `quiet`: so has one whose clock is late.
        let mut heard = guard.unwrap_or(fresh) + sense;
        let mut quiet = heard + clock_error;
        let pilot = pilot.then(|| {
            let heard_at = quiet + clock_error + ramp;
            let sent = quiet..heard_at + listen + ramp + clock_error;
            (heard, quiet) = (heard_at + listen, sent.end + clock_error);
            Pilot { sent, heard_at }
        });

        let least_use = (slot * 0.05).max(ramp * 3.0) + latency.tail;
        let (contention, needed) = match duplex {
            Duplex::ReceiveOnly if retune.is_some() => (
                Contention::None,
                quiet.max(heard + latency.delivery + margin(0.0)),
            ),
            Duplex::ReceiveOnly => (Contention::None, quiet),
            Duplex::Full => {
                let turn = latency.delivery + margin(0.1) + latency.lead;
                let least = (listen + ramp * 2.0 + clock_error) * 2.0;
                let contend = settings
                    .contend
                    .unwrap_or((slot * 0.2).min(LONGEST_DEFAULT).max(least));
                if contend < least {
                    return Err(format!(
                        "a signature needs {least}, but slot.contend is {contend}"
                    ));
                }
                let (at, round) = (quiet.max(heard + turn), contend * 0.5);
                if pilot.is_none() {
                    listen = (round - ramp * 2.0).min(sense).min(listen * 4.0);
                }
                let use_at = at + contend + turn;
                (
                    Contention::Signature { at, round, use_at },
                    use_at + least_use + clock_error,
                )
            }
            Duplex::Half => {
                let turn = latency.delivery + margin(0.03) + latency.lead;
                let (first, heard_after) =
                    ((quiet + latency.lead).max(heard + turn), clock_error + ramp);
                let step = heard_after + listen + turn;
                let contend = settings
                    .contend
                    .unwrap_or((use_until - least_use - first) * 0.6);
                let places = ((contend / step) as usize + 1).clamp(PLACES.start, PLACES.end - 1);
                let last = first + step * (places - 1) as f64;
                (
                    Contention::Backoff {
                        first,
                        step,
                        places,
                        heard_after,
                    },
                    last + least_use + clock_error,
                )
            }
        };
        if needed > slot {
            let retuning = if retune.is_some() {
                format!("{}, and ", retuning())
            } else {
                String::new()
            };
            let work = if duplex == Duplex::ReceiveOnly {
                "sensing"
            } else {
                "sensing with contending and sending"
            };
            return Err(format!("{retuning}then {sense} of {work} does not fit"));
        }
        Ok(Self {
            slot,
            sense_from,
            sense_by,
            sense,
            listen,
            pilot,
            contention,
            use_until,
        })
    }
}

impl fmt::Display for Timeline {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut phase = |name: &str, from: Span, to: Span, note: &str| {
            writeln!(
                f,
                "{}",
                format!("  {name:8} {from:>9} to {to:<9} {note}").trim_end()
            )
        };
        let note = if self.sense_by > self.sense_from {
            "or later, once the samples are fresh"
        } else {
            ""
        };
        phase("guard", Span::ZERO, self.sense_from, "")?;
        phase("sense", self.sense_from, self.sense_from + self.sense, note)?;
        if let Some(pilot) = &self.pilot {
            phase(
                "pilot",
                pilot.sent.start,
                pilot.sent.end,
                "sent by the far end",
            )?;
        }
        match self.contention {
            Contention::None => Ok(()),
            Contention::Signature { at, round, use_at } => {
                phase("contend", at, at + round * 2.0, "a signature of two tones")?;
                phase("use", use_at, self.use_until, "")
            }
            Contention::Backoff {
                first,
                step,
                places,
                ..
            } => {
                let last = first + step * (places - 1) as f64;
                phase(
                    "contend",
                    first,
                    last,
                    &format!("a back-off of {places} places, {step} apart"),
                )?;
                phase("use", first, self.use_until, "from the winner's place")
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
            usrp: bool, pilot: bool, rate in 2e6..20e6f64, width in 10e3..500e3f64,
            slot in 1i64..3000, error in 0i64..10, retune in 0i64..60,
        ) {
            let (family, rate) = (if usrp { Family::Usrp } else { Family::HackRf }, Hertz(rate));
            let radio = family.assumed_profile(rate);
            let demands = Demands { radio: &radio, duplex: radio.duplex, retune: Some(Span::from_millis(retune)), width: Hertz(width), pilot };
            let error = Span::from_millis(error);
            let settings = SlotSettings { clock_error: Some(error), ..SlotSettings::default() };
            let timeline = match Timeline::new(&settings, Span::from_millis(slot), demands) {
                Ok(timeline) => timeline,
                Err(refusal) => {
                    let named = refusal.to_string().split("--slot ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
                    Timeline::new(&settings, named, demands).unwrap()
                }
            };
            let carrier_on = match timeline.contention {
                Contention::Signature { at, .. } => at,
                Contention::Backoff { first, .. } => first - radio.latency.lead,
                Contention::None => unreachable!(),
            };
            prop_assert!(carrier_on >= timeline.sense_by + timeline.sense + error);
            prop_assert!(timeline.sense_from >= error && timeline.use_until + error <= timeline.slot);
        }
    }
}
