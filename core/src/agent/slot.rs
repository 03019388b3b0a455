//! One slot's place in time.

use crate::units::{Span, Time};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Slot {
    /// Its `date` divided by its length.
    pub number: u64,
    /// The number that agents agree on. It is the same, unless they keep another time than the date.
    pub shared_number: u64,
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
            shared_number: number,
            start: date - date_lead,
            date,
        }
    }

    /// The same slot, labelled by a date that has this lead.
    pub(crate) fn dated(self, length: Span, date_lead: Span) -> Self {
        let date = self.start + date_lead;
        Self {
            number: (date + length * 0.5).slot(length),
            date,
            ..self
        }
    }

    pub fn date_lead(self) -> Span {
        self.date - self.start
    }
}
