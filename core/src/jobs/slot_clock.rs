//! Which slot is next, and the wait for it.

use tracing::warn;

use crate::{
    agent::Slot,
    clock::{STEP, monotonic},
    link::Port,
    radio::Radio,
    system::{Stop, system},
    units::{Span, Time},
};

/// How often a wait checks the date and the stop request.
const POLL: Span = Span::from_millis(50);
/// Slots that are this far overdue are passed over.
const STALL: Span = Span::from_millis(1000);

/// Numbers the slots: by the radio's date, or by the time that a link's station keeps.
pub struct SlotClock {
    length: Span,
    /// Whether virtual time passes no faster than real time.
    paced: bool,
    /// When slot 0 of paced virtual time began.
    began: Option<Time>,
    /// The slot that was given last, dated by the time that numbers it.
    last: Option<Slot>,
    station: Option<Port>,
    stop: Stop,
}

impl SlotClock {
    pub fn new(length: Span, paced: bool, stop: &Stop) -> Self {
        Self {
            length,
            paced,
            began: None,
            last: None,
            station: None,
            stop: stop.clone(),
        }
    }

    pub(crate) fn following(self, station: Option<Port>) -> Self {
        Self { station, ..self }
    }

    /// Waits for the next slot to start. None if a stop is asked for first.
    pub fn next(&mut self, radio: Option<&dyn Radio>) -> Option<Slot> {
        let live = radio.filter(|radio| radio.profile().live);
        let mut slot = self.awaited(radio);
        while !self.stop.is_asked() {
            let now = match (live, self.paced) {
                (Some(radio), _) => radio.now(),
                (None, true) => {
                    Time::ZERO + (monotonic() - *self.began.get_or_insert_with(monotonic))
                }
                (None, false) => slot.start,
            };
            if live.is_some() {
                slot = self.checked(slot, now, self.lead(radio, slot.start));
            }
            if slot.start <= now {
                self.last = Some(slot);
                // A simulated host's wrong date labels nothing, so that all are logged in one time.
                let date_lead = live.map_or(Span::ZERO, Radio::date_lead);
                let is_dated = self.station.is_none() && live.is_some();
                return Some(if is_dated {
                    slot
                } else {
                    slot.dated(self.length, date_lead)
                });
            }
            system().sleep((slot.start - now).min(POLL));
        }
        None
    }

    /// The slot that is next, as things stand.
    pub(crate) fn awaited(&self, radio: Option<&dyn Radio>) -> Slot {
        let live = radio.filter(|radio| radio.profile().live);
        match (self.last.map(|last| self.after(last)), live) {
            (Some(next), Some(_)) => next,
            (Some(next), None) => self.checked(next, next.start, self.lead(radio, next.start)),
            (None, Some(live)) => self.first_after(live.now(), self.lead(radio, live.now())),
            (None, None) => match self.lead(radio, Time::ZERO) {
                Span::ZERO => Slot::default(),
                lead => self.first_after(Time::ZERO, lead),
            },
        }
    }

    /// How far the time that numbers the slots is ahead of the `radio`'s, at a `time` of that.
    fn lead(&self, radio: Option<&dyn Radio>, time: Time) -> Span {
        let date_lead = radio.map_or(Span::ZERO, Radio::date_lead);
        (self.station.as_ref()).map_or(date_lead, |station| station.slot_lead(time, date_lead))
    }

    fn after(&self, last: Slot) -> Slot {
        Slot::numbered(last.number + 1, self.length, last.date_lead())
    }

    fn first_after(&self, now: Time, date_lead: Span) -> Slot {
        let number = (now + date_lead).slot(self.length) + 1;
        Slot::numbered(number, self.length, date_lead)
    }

    /// The `slot` that is waited for, unless the date has stepped or the host has stalled.
    fn checked(&self, slot: Slot, now: Time, date_lead: Span) -> Slot {
        let step = date_lead - slot.date_lead();
        if step.abs() > STEP {
            let way = if step > Span::ZERO { "forward" } else { "back" };
            let step = step.abs();
            // A station tells of its own steps.
            if self.station.is_none() {
                warn!("the date has stepped {way} by {step}; slots go on from the new one");
            }
        } else if now - slot.start > STALL + self.length {
            warn!("the host has stalled for {}", now - slot.start);
        } else {
            return Slot::numbered(slot.number, self.length, date_lead);
        }
        let last_end = self.last.map_or(now, |last| last.start + self.length);
        self.first_after(now.max(last_end), date_lead)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    const LENGTH: Span = Span::from_millis(80);
    const YEAR_MS: i64 = 366 * 86_400_000;

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn slots_keep_to_the_date_and_never_overlap_however_it_steps(
            changes in vec((prop_oneof![Just(0), -200..200_i64, -YEAR_MS..YEAR_MS], 0..5000_i64), 1..40),
        ) {
            let mut clock = SlotClock::new(LENGTH, false, &Stop::default());
            let (mut now, mut lead) = (Time::ZERO, Span::from_millis(50 * YEAR_MS));
            for (step_ms, took_ms) in changes {
                let awaited = clock.last.map_or(clock.first_after(now, lead), |last| clock.after(last));
                lead = lead + Span::from_millis(step_ms);
                let slot = clock.checked(awaited, now, lead);
                prop_assert_eq!(slot.start + lead, Time::of_slot(slot.number, LENGTH));
                prop_assert!(now - slot.start <= STALL + LENGTH + STEP);
                prop_assert!(slot.start - now <= LENGTH * 2.0 + STEP);
                prop_assert!(clock.last.is_none_or(|last| slot.start + STEP >= last.start + LENGTH));
                clock.last = Some(slot);
                now = now.max(slot.start) + Span::from_millis(took_ms);
            }
        }
    }
}
