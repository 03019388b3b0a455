//! Each channel's sums over one period after another.

use std::ops::Range;

use crate::units::{Span, Time};

pub(crate) struct Periods<T> {
    length: Span,
    /// The number of the period at hand: its start divided by its length.
    number: Option<u64>,
    pub sums: Vec<T>,
}

impl<T: Clone + Default> Periods<T> {
    pub fn new(length: Span, channels: usize) -> Self {
        Self {
            length,
            number: None,
            sums: vec![T::default(); channels],
        }
    }

    /// Whether `time` lies in the period at hand, or in the next.
    pub fn leads_to(&self, time: Time) -> bool {
        (self.number).is_some_and(|number| (number..=number + 1).contains(&time.slot(self.length)))
    }

    /// Moves to the period that holds `now`. If that ends another, this gives its time and its
    /// sums.
    pub fn move_to(&mut self, now: Time) -> Option<(Range<Time>, Vec<T>)> {
        let number = now.slot(self.length);
        let ended = (self.number != Some(number)).then(|| self.end()).flatten();
        self.number = Some(number);
        ended
    }

    /// Ends the period at hand early.
    pub fn end(&mut self) -> Option<(Range<Time>, Vec<T>)> {
        let start = Time::of_slot(self.number.take()?, self.length);
        let fresh = vec![T::default(); self.sums.len()];
        Some((
            start..start + self.length,
            std::mem::replace(&mut self.sums, fresh),
        ))
    }
}
