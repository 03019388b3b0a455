//! The latest samples, each with the time at which it was captured.
//!
//! No driver flushes on a retune, and a read that succeeds may be old. So nothing is taken to be
//! current: windows are asked for by time, and one that cannot be dated is refused.
//!
//! A USRP stamps its samples. Other radios' samples are dated by their arrival: each buffer was
//! captured before it arrived, which gives an upper bound on the *origin*, the time of the stream's
//! first sample. Delays only make a bound later, so the earliest recent bound is the best estimate.

use std::collections::VecDeque;

use crate::{
    radio::{
        Fault,
        reader::{Anchor, Encoding},
    },
    units::{Hertz, Span, Time},
};

/// Bounds on the origin are kept for this long, and at least this many of them. Older ones are
/// dropped, since the radio's crystal drifts against the host's.
const EVIDENCE_SPAN: Span = Span::from_millis(150);
const EVIDENCE_COUNT: usize = 6;
/// The estimate is believed once this many arrivals in a row have each moved it by no more than
/// this share of a buffer.
const STEADY_ARRIVALS: u32 = 3;
const STEADY_SHARE: f64 = 0.25;
/// An estimate that moves by more than this many buffers, and more than this time, shows that
/// samples were lost. Both are round choices.
const LOSS_BUFFERS: f64 = 2.0;
const LEAST_LOSS: Span = Span::from_millis(10);
/// A timestamp may be off by this many samples and this time through rounding. More is a gap.
const STAMP_SLACK_SAMPLES: i64 = 2;
const STAMP_SLACK: Span = Span::from_nanos(1000);

/// What is known of when a buffer was captured.
#[derive(Debug, Clone, Copy)]
pub(super) enum Dating {
    /// The device's timestamp of its first sample.
    Stamped(Time),
    /// Its last sample was captured `by` this time. It was `waited` for if the driver's queue had
    /// run empty before it came.
    Arrived { by: Time, waited: bool },
}

/// An upper bound on the origin, and when it was found.
struct OriginBound {
    found_at: Time,
    origin: Time,
}

pub(super) struct SampleHistory {
    ring: Vec<u8>,
    pub encoding: Encoding,
    rate: Hertz,
    /// Counts the unbroken runs of samples. Indices count from the start of this one.
    run: u64,
    /// Samples before `oldest` are lost, and those from `dated` on have no sure time yet.
    oldest: i64,
    dated: i64,
    end: i64,
    /// When sample 0 was captured.
    origin: Option<Time>,
    /// Recent bounds on the origin, the oldest first.
    evidence: VecDeque<OriginBound>,
    /// The best bound since the driver's queue last ran empty. It counts once the queue is empty
    /// again.
    pending: Option<Time>,
    /// The best bound of all, and for how many arrivals it has held still.
    estimate: Option<Time>,
    steady_arrivals: u32,
}

impl SampleHistory {
    pub(super) fn new(rate: Hertz, encoding: Encoding, capacity: usize) -> Self {
        Self {
            ring: vec![0; capacity * encoding.bytes_per_sample()],
            encoding,
            rate,
            run: 0,
            oldest: 0,
            dated: 0,
            end: 0,
            origin: None,
            evidence: VecDeque::new(),
            pending: None,
            estimate: None,
            steady_arrivals: 0,
        }
    }

    /// Samples were lost: what follows has nothing to do with what came before.
    pub(super) fn break_run(&mut self) {
        self.run += 1;
        self.oldest = 0;
        self.dated = 0;
        self.end = 0;
        self.origin = None;
        self.pending = None;
        self.estimate = None;
        self.evidence.clear();
    }

    /// The samples pushed so far are not to be trusted, although their count is right.
    pub(super) fn spoil(&mut self) {
        self.oldest = self.end;
    }

    pub(super) fn push(&mut self, bytes: &[u8], dating: Dating) {
        let count = bytes.len() / self.encoding.bytes_per_sample();
        if let Dating::Stamped(first) = dating {
            self.date_by_stamp(first);
        }
        let place = self.place_of(self.end);
        let (before_wrap, after_wrap) = bytes.split_at(bytes.len().min(self.ring.len() - place));
        self.ring[place..][..before_wrap.len()].copy_from_slice(before_wrap);
        self.ring[..after_wrap.len()].copy_from_slice(after_wrap);
        self.end += count as i64;
        self.oldest = self.oldest.max(self.end - self.capacity());

        match dating {
            Dating::Stamped(_) => self.dated = self.end,
            Dating::Arrived { by, waited } => self.date_by_arrival(by, waited, count),
        }
    }

    /// Takes the timestamp of the next sample. One that does not follow on starts a new run.
    fn date_by_stamp(&mut self, first: Time) {
        let expected = self.origin.map(|origin| origin + self.span(self.end));
        let slack = self.span(STAMP_SLACK_SAMPLES) + STAMP_SLACK;
        if expected.is_some_and(|expected| (first - expected).abs() > slack) {
            self.break_run();
        }
        self.origin = Some(first - self.span(self.end));
    }

    /// Takes the arrival of the last `count` samples.
    fn date_by_arrival(&mut self, by: Time, waited: bool, count: usize) {
        let bound = by - self.span(self.end);
        if waited {
            self.keep_pending_bound(by);
        }
        let best = self.best_bound_with(bound);
        let moved = self.estimate.replace(best).map(|before| best - before);

        // Samples lost below the driver go unreported, but every later one then seems delayed.
        let buffer = self.span(count as i64);
        let tolerance = (buffer * LOSS_BUFFERS).max(LEAST_LOSS);
        if self.origin.is_some() && moved.is_some_and(|moved| moved.abs() > tolerance) {
            self.origin = None;
            self.run += 1;
        }
        if self.origin.is_none() {
            // While a backlog is cleared, here or in the driver, each buffer moves the estimate.
            if moved.is_none_or(|moved| moved.abs() > buffer * STEADY_SHARE) {
                self.steady_arrivals = 0;
                self.oldest = self.end - count as i64;
                return;
            }
            self.steady_arrivals += 1;
            if self.steady_arrivals < STEADY_ARRIVALS || self.evidence.is_empty() {
                return;
            }
        }
        self.origin = Some(best);
        if bound - best <= tolerance {
            self.dated = self.end;
        }
    }

    /// Adds the pending bound to the evidence, and drops what is too old by `now`.
    fn keep_pending_bound(&mut self, now: Time) {
        let Some(origin) = self.pending.take() else {
            return;
        };
        self.evidence.push_back(OriginBound {
            found_at: now,
            origin,
        });
        while self.evidence.len() > EVIDENCE_COUNT
            && self.evidence[0].found_at < now - EVIDENCE_SPAN
        {
            self.evidence.pop_front();
        }
    }

    /// Notes a new `bound`, and returns the earliest of all.
    fn best_bound_with(&mut self, bound: Time) -> Time {
        let pending = self.pending.map_or(bound, |best| best.min(bound));
        self.pending = Some(pending);
        self.evidence
            .iter()
            .map(|bound| bound.origin)
            .fold(pending, Time::min)
    }

    /// The place of the sample captured at `time`, once that sample is here and dated.
    pub(super) fn locate(&self, time: Time) -> Option<Anchor> {
        let index = ((time - self.origin?).as_secs() * self.rate.0).round() as i64;
        (index < self.dated).then_some(Anchor {
            run: self.run,
            index,
        })
    }

    /// When the sample at `anchor` was captured, as far as is known now.
    pub(super) fn time_of(&self, anchor: Anchor) -> Option<Time> {
        Some(self.origin? + self.span(anchor.index))
    }

    /// Copies the samples from `skip` after `anchor`. False if they are not all here yet.
    pub(super) fn copy(&self, anchor: Anchor, skip: usize, out: &mut [u8]) -> Result<bool, Fault> {
        let first = anchor.index + skip as i64;
        if anchor.run == self.run && first < self.end - self.capacity() {
            return Err(Fault::Late);
        }
        if anchor.run != self.run || first < self.oldest {
            return Err(Fault::Overflow);
        }
        if first + (out.len() / self.encoding.bytes_per_sample()) as i64 > self.dated {
            return Ok(false);
        }
        let place = self.place_of(first);
        let (before_wrap, after_wrap) = out.split_at_mut(out.len().min(self.ring.len() - place));
        before_wrap.copy_from_slice(&self.ring[place..][..before_wrap.len()]);
        after_wrap.copy_from_slice(&self.ring[..after_wrap.len()]);
        Ok(true)
    }

    fn capacity(&self) -> i64 {
        (self.ring.len() / self.encoding.bytes_per_sample()) as i64
    }

    /// Where in the ring the sample at `index` starts.
    fn place_of(&self, index: i64) -> usize {
        (index % self.capacity()) as usize * self.encoding.bytes_per_sample()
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
    fn captured_from(first: i64) -> Vec<u8> {
        (first..first + BUFFER).flat_map(i64::to_ne_bytes).collect()
    }

    fn sample_at(history: &SampleHistory, millis: i64) -> Option<i64> {
        let mut out = [0; 8];
        let copied = history.copy(history.locate(at(millis))?, 0, &mut out);
        (copied == Ok(true)).then_some(i64::from_ne_bytes(out))
    }

    #[test]
    fn timestamps_date_samples_and_show_a_gap() {
        let mut history = SampleHistory::new(RATE, Encoding::Cf32, 100);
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
        let mut history = SampleHistory::new(RATE, Encoding::Cf32, 100);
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

        /// Whatever the host's stalls and the silent losses, a sample is never a buffer older than
        /// asked for.
        #[test]
        fn samples_are_never_stale(
            steps in prop::collection::vec((0i64..60, 0u8..10, 0u8..40), 50..200),
        ) {
            let mut history = SampleHistory::new(RATE, Encoding::Cf32, 250);
            let mut next = 0;
            let mut now = 0;
            let mut served = 0;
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
