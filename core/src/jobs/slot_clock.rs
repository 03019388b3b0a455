//! Which slot is next, and the wait for it.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Instant,
};

use tracing::warn;

use crate::{
    agent::Slot,
    clock::STEP,
    radio::Radio,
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
    began: Option<Instant>,
    /// The slot that was given last.
    last: Option<Slot>,
}

impl SlotClock {
    pub fn new(length: Span, paced: bool) -> Self {
        Self {
            length,
            paced,
            began: None,
            last: None,
        }
    }

    /// Waits for the next slot to start. None if `stop` is set first.
    pub fn next(&mut self, radio: Option<&dyn Radio>, stop: &AtomicBool) -> Option<Slot> {
        let live = radio.filter(|radio| radio.profile().live);
        let number = self.last.map_or(0, |last| last.number + 1);
        let mut slot = match live {
            Some(radio) => self.after(self.last, radio.now(), radio.date_lead()),
            None => Slot::numbered(number, self.length, Span::ZERO),
        };
        while !stop.load(Ordering::Relaxed) {
            let now = match (live, self.paced) {
                (Some(radio), _) => radio.now(),
                (None, true) => {
                    Time::ZERO + self.began.get_or_insert_with(Instant::now).elapsed().into()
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
            thread::sleep((slot.start - now).min(POLL).duration());
        }
        None
    }

    /// The slot that follows the `last`, or else the first to start after `now`.
    fn after(&self, last: Option<Slot>, now: Time, date_lead: Span) -> Slot {
        match last {
            Some(last) => Slot::numbered(last.number + 1, self.length, last.date_lead()),
            None => Slot::numbered(
                (now + date_lead).slot(self.length) + 1,
                self.length,
                date_lead,
            ),
        }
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
        self.after(None, now.max(last_end), date_lead)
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
            let mut clock = SlotClock::new(LENGTH, false);
            let (mut now, mut lead) = (Time::ZERO, Span::from_millis(50 * YEAR_MS));
            for (step_ms, took_ms) in changes {
                let awaited = clock.after(clock.last, now, lead);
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
