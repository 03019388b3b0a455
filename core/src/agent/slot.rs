//! One slot's place in time.

use crate::units::{Span, Time};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Slot {
    /// Its `date` divided by its length, so that agents agree on it without talking.
    pub number: u64,
    /// When it starts, on the radio's clock.
    pub start: Time,
    /// The same as a label: Unix time on a radio, and else no different.
    pub date: Time,
}

impl Slot {
    /// Of slots of `length`, where the date has this lead over the radio's clock.
    pub fn numbered(number: u64, length: Span, date_lead: Span) -> Self {
        let date = Time::of_slot(number, length);
        Self {
            number,
            start: date - date_lead,
            date,
        }
    }

    pub fn date_lead(self) -> Span {
        self.date - self.start
    }
}
