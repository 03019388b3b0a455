//! When a station that broadcasts asks its hearers how their channels look.
//!
//! It is then silent for a few slots, and they answer only in those. So nobody who is deaf while
//! sending misses a broadcast by it.

use tracing::info;

use super::terms::Terms;
use crate::units::Time;

/// The slots after its own in which a question is answered.
pub(super) const ANSWER_SLOTS: u32 = 3;
/// One that was answered is asked again after so many slots, and so many short bursts' airtime.
const SLOTS_APART: u32 = 100;
const SHORT_BURSTS_APART: f64 = 10.0;
/// One that was not is asked again at once, and then this many times as late each time.
const SLOWING: u32 = 4;
const MOST_SLOWINGS: u32 = 5;

#[derive(Default)]
pub(super) struct Asking {
    /// The questions since the last answer, and the channel of the latest.
    pub misses: u32,
    pub unanswered_on: Option<usize>,
    /// The end of the time for answers, and when the next question is due.
    times: Option<[Time; 2]>,
}

impl Asking {
    pub(super) fn is_listening(&self, now: Time) -> bool {
        self.times.is_some_and(|[until, _]| now < until)
    }

    pub(super) fn is_due(&self, now: Time) -> bool {
        self.times.is_none_or(|[_, due]| due <= now)
    }

    pub(super) fn note_question(&mut self, channel: usize, now: Time, terms: &Terms) {
        if self.misses == MOST_SLOWINGS {
            info!(
                "no station answers these broadcasts, as none can that only receives. Until one does, \
                 channels are chosen by what is heard here alone"
            );
        }
        let later = SLOWING.pow(self.misses.min(MOST_SLOWINGS));
        let times = [ANSWER_SLOTS + 1, ANSWER_SLOTS + later].map(|slots| now + terms.slots(slots));
        self.times = Some(times);
        self.misses = self.misses.saturating_add(1);
        self.unanswered_on = Some(channel);
    }

    /// Takes a report, and gives the channel of the question that it answers, if any.
    pub(super) fn note_answer(&mut self, now: Time, terms: &Terms) -> Option<usize> {
        let channel = self.unanswered_on.take()?;
        let apart = (terms.slots(SLOTS_APART)).max(terms.short_burst_gap() * SHORT_BURSTS_APART);
        self.times = self.times.map(|[until, _]| [until, now + apart]);
        self.misses = 0;
        Some(channel)
    }
}
