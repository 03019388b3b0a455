//! Which slot is next, and the wait for it.

use tracing::warn;

use crate::{
    agent::Slot,
    clock::{STEP, monotonic},
    radio::Radio,
    system::{Stop, system},
    units::{Span, Time},
};

/// How often a wait checks the date and the stop request.
const POLL: Span = Span::from_millis(50);
/// Slots that are this far overdue are passed over.
const STALL: Span = Span::from_millis(1000);

/// Numbers the slots: by a live radio's date, or from 0 in virtual time.
pub struct SlotClock {
    length: Span,
    /// Whether virtual time passes no faster than real time.
    paced: bool,
    /// When slot 0 of paced virtual time began.
    began: Option<Time>,
    /// The slot that was given last.
    last: Option<Slot>,
    stop: Stop,
}

impl SlotClock {
    pub fn new(length: Span, paced: bool, stop: &Stop) -> Self {
        Self {
            length,
            paced,
            began: None,
            last: None,
            stop: stop.clone(),
        }
    }

    /// Waits for the next slot to start. None if a stop is asked for first.
    pub fn next(&mut self, radio: Option<&dyn Radio>) -> Option<Slot> {
        let live = radio.filter(|radio| radio.profile().live);
        let mut slot = match (self.last, live) {
            (Some(last), _) => self.after(last),
            (None, Some(radio)) => self.first_after(radio.now(), radio.date_lead()),
            (None, None) => Slot::default(),
        };
        while !self.stop.is_asked() {
            let now = match (live, self.paced) {
                (Some(radio), _) => radio.now(),
                (None, true) => {
                    Time::ZERO + (monotonic() - *self.began.get_or_insert_with(monotonic))
                }
                (None, false) => slot.start,
            };
            if let Some(radio) = live {
                slot = self.checked(slot, now, radio.date_lead());
            }
            if slot.start <= now {
                self.last = Some(slot);
                return self.last;
            }
            system().sleep((slot.start - now).min(POLL));
        }
        None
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
            warn!("the date has stepped {way} by {step}; slots go on from the new one");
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
