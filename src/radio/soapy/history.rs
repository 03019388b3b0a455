//! The latest samples, each with the time at which it was captured.
//!
//! No driver flushes on a retune, and a read that succeeds may be old. So nothing is taken to be
//! current: windows are asked for by time, and one that cannot be dated is refused.

use std::collections::VecDeque;

use crate::{
    Complex32,
    radio::Fault,
    units::{Hertz, Span, Time},
};

/// Arrivals date the stream for this long, and at least this many of them.
const EVIDENCE_SPAN: Span = Span::from_millis(150);
const EVIDENCE_COUNT: usize = 6;
/// They are believed once this many in a row agree.
const CALM: u32 = 3;

/// What is known of when a buffer was captured.
#[derive(Debug, Clone, Copy)]
pub(super) enum Dating {
    /// The device's timestamp of its first sample.
    Stamped(Time),
    /// Its last sample was captured `by` this time. `waited`: the driver's queue had run empty before it.
    Arrived { by: Time, waited: bool },
}

/// A place in the stream. It is void once the stream has broken.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Cursor {
    run: u64,
    index: i64,
}

pub(super) struct History {
    ring: Vec<Complex32>,
    rate: Hertz,
    /// Counts the unbroken runs of samples. Indices count from the start of this one.
    run: u64,
    /// Samples before `oldest` are lost, and those from `dated` on have no sure time yet.
    oldest: i64,
    dated: i64,
    end: i64,
    /// When sample 0 was captured.
    origin: Option<Time>,
    /// Bounds on the origin, by when they were found. Delay only makes one later, so the earliest is best.
    evidence: VecDeque<(Time, Time)>,
    /// The best bound since the driver's queue last ran empty. It counts once the queue is empty again.
    pending: Option<Time>,
    /// The best bound of all, and for how many arrivals it has held still.
    estimate: Option<Time>,
    calm: u32,
}

impl History {
    pub(super) fn new(rate: Hertz, capacity: usize) -> Self {
        let (ring, evidence) = (vec![Complex32::ZERO; capacity], VecDeque::new());
        Self {
            ring,
            rate,
            run: 0,
            oldest: 0,
            dated: 0,
            end: 0,
            origin: None,
            evidence,
            pending: None,
            estimate: None,
            calm: 0,
        }
    }

    /// Samples were lost: what follows has nothing to do with what came before.
    pub(super) fn break_run(&mut self) {
        self.run += 1;
        (self.oldest, self.dated, self.end) = (0, 0, 0);
        (self.origin, self.pending, self.estimate) = (None, None, None);
        self.evidence.clear();
    }

    /// The samples pushed so far are not to be trusted, although their count is right.
    pub(super) fn spoil(&mut self) {
        self.oldest = self.end;
    }

    pub(super) fn push(&mut self, samples: &[Complex32], dating: Dating) {
        if let Dating::Stamped(first) = dating {
            let expected = self.origin.map(|origin| origin + self.span(self.end));
            if expected.is_some_and(|expected| {
                (first - expected).abs() > self.span(2) + Span::from_nanos(1000)
            }) {
                self.break_run();
            }
            self.origin = Some(first - self.span(self.end));
        }
        let place = self.end as usize % self.ring.len();
        let (before_wrap, after_wrap) =
            samples.split_at(samples.len().min(self.ring.len() - place));
        self.ring[place..][..before_wrap.len()].copy_from_slice(before_wrap);
        self.ring[..after_wrap.len()].copy_from_slice(after_wrap);
        self.end += samples.len() as i64;
        self.oldest = self.oldest.max(self.end - self.ring.len() as i64);

        match dating {
            Dating::Stamped(_) => self.dated = self.end,
            Dating::Arrived { by, waited } => self.date_by_arrival(by, waited, samples.len()),
        }
    }

    fn date_by_arrival(&mut self, by: Time, waited: bool, count: usize) {
        let bound = by - self.span(self.end);
        if waited && let Some(best) = self.pending.take() {
            self.evidence.push_back((by, best));
            while self.evidence.len() > EVIDENCE_COUNT && self.evidence[0].0 < by - EVIDENCE_SPAN {
                self.evidence.pop_front();
            }
        }
        let pending = *self
            .pending
            .insert(self.pending.map_or(bound, |best| best.min(bound)));
        let best = self
            .evidence
            .iter()
            .fold(pending, |best, &(_, bound)| best.min(bound));
        let moved = self.estimate.replace(best).map(|before| best - before);

        // Samples lost below the driver go unreported, but every later one then seems delayed.
        let buffer = self.span(count as i64);
        let tolerance = (buffer * 2.0).max(Span::from_millis(10));
        if self.origin.is_some() && moved.is_some_and(|moved| moved.abs() > tolerance) {
            (self.origin, self.run) = (None, self.run + 1);
        }
        if self.origin.is_none() {
            // While a backlog is cleared, here or in the driver, each buffer moves the estimate.
            if moved.is_none_or(|moved| moved.abs() > buffer * 0.25) {
                (self.calm, self.oldest) = (0, self.end - count as i64);
                return;
            }
            self.calm += 1;
            if self.calm < CALM || self.evidence.is_empty() {
                return;
            }
        }
        self.origin = Some(best);
        if bound - best <= tolerance {
            self.dated = self.end;
        }
    }

    /// The place of the sample captured at `time`, once that sample is here and dated.
    pub(super) fn locate(&self, time: Time) -> Option<Cursor> {
        let index = ((time - self.origin?).as_secs() * self.rate.0).round() as i64;
        (index < self.dated).then_some(Cursor {
            run: self.run,
            index,
        })
    }

    /// Copies the samples from `skip` after `cursor`. False if they are not all here yet.
    pub(super) fn copy(
        &self,
        cursor: Cursor,
        skip: usize,
        out: &mut [Complex32],
    ) -> Result<bool, Fault> {
        let first = cursor.index + skip as i64;
        if cursor.run == self.run && first < self.end - self.ring.len() as i64 {
            return Err(Fault::Late);
        }
        if cursor.run != self.run || first < self.oldest {
            return Err(Fault::Overflow);
        }
        if first + out.len() as i64 > self.dated {
            return Ok(false);
        }
        let place = first as usize % self.ring.len();
        let (before_wrap, after_wrap) = out.split_at_mut(out.len().min(self.ring.len() - place));
        before_wrap.copy_from_slice(&self.ring[place..][..before_wrap.len()]);
        after_wrap.copy_from_slice(&self.ring[..after_wrap.len()]);
        Ok(true)
    }

    fn span(&self, samples: i64) -> Span {
        Span::from_secs(samples as f64 / self.rate.0)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const RATE: Hertz = Hertz(1e3);
    const BUFFER: i64 = 8;

    fn at(millis: i64) -> Time {
        Time::ZERO + Span::from_millis(millis)
    }

    /// A buffer whose samples hold their true capture time in milliseconds.
    fn captured_from(first: i64) -> Vec<Complex32> {
        (first..first + BUFFER)
            .map(|millis| Complex32::from(millis as f32))
            .collect()
    }

    fn sample_at(history: &History, millis: i64) -> Option<i64> {
        let mut out = [Complex32::ZERO];
        let copied = history.copy(history.locate(at(millis))?, 0, &mut out);
        (copied == Ok(true)).then_some(out[0].re as i64)
    }

    #[test]
    fn timestamps_date_samples_and_show_a_gap() {
        let mut history = History::new(RATE, 100);
        for first in [1000, 1008, 1040, 1048] {
            history.push(&captured_from(first), Dating::Stamped(at(first)));
        }
        assert_eq!(
            [1010, 1020, 1050, 1060].map(|millis| sample_at(&history, millis)),
            [None, None, Some(1050), None]
        );
    }

    #[test]
    fn a_backlog_dates_nothing_until_the_reader_has_caught_up() {
        let mut history = History::new(RATE, 100);
        for buffer in 0..5 {
            history.push(
                &captured_from(buffer * BUFFER),
                Dating::Arrived {
                    by: at(41),
                    waited: buffer == 0,
                },
            );
            assert_eq!(history.locate(at(0)), None);
        }
        for first in [40, 48, 56] {
            assert_eq!(history.locate(at(0)), None);
            history.push(
                &captured_from(first),
                Dating::Arrived {
                    by: at(first + BUFFER),
                    waited: true,
                },
            );
        }
        assert_eq!(sample_at(&history, 44), Some(44));
    }

    proptest! {
        #![proptest_config(crate::seeded(200))]

        /// Whatever the host's stalls and the silent losses, a sample is never a buffer older than asked for.
        #[test]
        fn samples_are_never_stale(steps in prop::collection::vec((0i64..60, 0u8..10, 0u8..40), 50..200)) {
            let mut history = History::new(RATE, 250);
            let (mut next, mut now, mut served) = (0, 0, 0);
            for (stall, stalls, loses) in steps {
                next += if loses == 0 { BUFFER * stall } else { 0 };
                let waited = now < next + BUFFER;
                now = now.max(next + BUFFER) + if stalls == 0 { stall } else { 0 };
                history.push(&captured_from(next), Dating::Arrived { by: at(now), waited });
                next += BUFFER;
                for asked in now - 30..now {
                    if let Some(got) = sample_at(&history, asked) {
                        prop_assert!(got >= asked - 2 * BUFFER, "asked for {asked}, got {got}");
                        served += 1;
                    }
                }
            }
            prop_assert!(served > 0);
        }
    }
}
