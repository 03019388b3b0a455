//! Sensing and advice for a program that has samples of its own.

use super::{Advice, AdviceSettings, Advisor, Periods};
use crate::{
    Result,
    detect::{
        DetectorSettings, Iq, Reading,
        internal::{EndedSlot, Engine, Heard, JudgedSlot, Listening, Plan, Slots, Tuning},
    },
    sensing::slots_ahead,
    units::{Band, Span, Time},
};

/// What `idlehop sense` does, on samples that your program has: each slot's verdicts, how busy each
/// channel is, and which to use now.
///
/// ```
/// # use idlehop_core as idlehop;
/// use idlehop::{
///     Complex32, Monitor,
///     detect::{DetectorSettings, Iq},
///     units::{Band, Hertz, Span, Time},
/// };
/// use rand::{RngExt, SeedableRng, rngs::SmallRng};
///
/// let capture = Band::new(Hertz(868e6), Hertz(100e3));
/// let channels = [867.975e6, 868.025e6].map(|center| Band::new(Hertz(center), Hertz(25e3)));
/// let (slot, packet) = (Span::from_millis(10), Span::from_millis(50));
/// let mut monitor = Monitor::new(capture, &channels, slot, packet, &DetectorSettings::default())?;
///
/// let mut rng = SmallRng::seed_from_u64(1);
/// let mut noise = || rng.random_range(-0.01..0.01);
/// for tenth in 0..60 {
///     // A tone in the upper channel, for a third of the time.
///     let tone = |n: i32| Complex32::i().powi(n % 4) * if tenth % 3 == 2 { 0.1 } else { 0.0 };
///     let samples = Vec::from_iter((0..10_000).map(|n| Complex32::new(noise(), noise()) + tone(n)));
///     let at = Time::ZERO + Span::from_millis(100 * tenth);
///     monitor.push(at, Iq::Cf32(&samples), |_start, _readings| ());
/// }
/// assert_eq!(monitor.advice().best().map(|best| best.freq_hz), Some(Hertz(867.975e6)));
/// assert!(monitor.occupancy(1).is_some_and(|share| (share - 1.0 / 3.0).abs() < 0.01));
/// # Ok::<(), idlehop::Error>(())
/// ```
pub struct Monitor {
    capture: Band,
    slot: Span,
    slots: Slots,
    /// The time from which samples have come without a gap, and how many of them and of whole slots.
    from: Time,
    samples: usize,
    ended: u64,
    tally: Tally,
}

struct Tally {
    totals: Vec<Heard>,
    steps: Periods<Heard>,
    advisor: Advisor,
    advice: Advice,
}

impl Monitor {
    /// For `channels` within `capture`, whose centre is the tuned frequency and whose width is the
    /// sample rate. Each `slot` gets a verdict, and the advice is for packets that last `packet`.
    ///
    /// # Errors
    /// If a channel is outside the capture or too narrow for the slot, or a setting is out of range.
    pub fn new(
        capture: Band,
        channels: &[Band],
        slot: Span,
        packet: Span,
        settings: &DetectorSettings,
    ) -> Result<Self> {
        AdviceSettings {
            packet: Some(packet),
        }
        .check()?;
        let tunings = [Tuning {
            capture,
            channels: (0..channels.len()).collect(),
        }];
        let listening = Listening::InWindows;
        let plan = Plan {
            tunings: &tunings,
            channels,
            slot,
            window: slot,
            listening,
            packet,
        };
        let advisor = Advisor::new(channels, packet);
        Ok(Self {
            capture,
            slot,
            slots: Slots::new(Engine::new(&plan, settings)?, &plan, slots_ahead(slot)),
            from: Time::ZERO,
            samples: 0,
            ended: 0,
            tally: Tally {
                totals: vec![Heard::default(); channels.len()],
                steps: Periods::new(Advisor::STEP, channels.len()),
                advice: advisor.advice(),
                advisor,
            },
        })
    }

    /// Takes `samples` whose first was captured `at` that time, in chunks of any size. `on_slot` gets
    /// the start of each slot that can now be judged, and a reading for each channel. The first 16 to
    /// 256 slots, about 10 s at most, wait until the noise floor has been learned from them all.
    ///
    /// If `at` is over a tenth of a slot from where the last samples ended, the slot at hand is
    /// unknown, and a new one starts.
    pub fn push(&mut self, at: Time, mut samples: Iq, mut on_slot: impl FnMut(Time, &[Reading])) {
        let rate = self.capture.width;
        let off = at - (self.from + Span::of_samples(self.samples, rate));
        if off.abs() > self.slot * 0.1 {
            if self.samples > self.samples_in(self.ended) {
                self.end_slot(&mut on_slot);
            }
            (self.from, self.samples, self.ended) = (at, 0, 0);
        } else {
            // The caller's clock is not the radio's crystal.
            self.from = self.from + off;
        }
        while !samples.is_empty() {
            let wanted = self.samples_in(self.ended + 1) - self.samples;
            let count = wanted.min(samples.len());
            let at = self.from + Span::of_samples(self.samples, rate);
            (self.slots).push(self.capture.center, at, samples.slice(0..count));
            self.samples += count;
            samples = samples.slice(count..samples.len());
            if count == wanted {
                self.end_slot(&mut on_slot);
            }
        }
    }

    /// Judges the slots that still wait, and takes all that was heard into the advice. Call it when
    /// the samples end.
    pub fn flush(&mut self, mut on_slot: impl FnMut(Time, &[Reading])) {
        (self.slots).judge_waiting(|judged| self.tally.add(judged, &mut on_slot));
        if let Some((during, heard)) = self.tally.steps.end() {
            self.tally.advice = self.tally.advisor.step(&during, &heard);
        }
    }

    /// The channel to use now. It is made anew for each 5 s of samples.
    pub fn advice(&self) -> &Advice {
        &self.tally.advice
    }

    /// The share of all the time heard for which `channel` was busy. None if it has not been heard.
    pub fn occupancy(&self, channel: usize) -> Option<f64> {
        self.tally.totals.get(channel)?.occupancy()
    }

    /// Each edge is rounded on its own, so slots of a fractional number of samples do not drift.
    fn samples_in(&self, slots: u64) -> usize {
        (Time::of_slot(slots, self.slot).as_secs() * self.capture.width.0).round() as usize
    }

    fn end_slot(&mut self, on_slot: &mut impl FnMut(Time, &[Reading])) {
        let start = self.from + self.slot * self.ended as f64;
        let slot = EndedSlot {
            number: self.ended,
            start,
            date: start,
            fault: None,
        };
        self.ended += 1;
        (self.slots).end_slot(slot, |judged| self.tally.add(judged, on_slot));
    }
}

impl Tally {
    fn add(&mut self, judged: &JudgedSlot, on_slot: &mut impl FnMut(Time, &[Reading])) {
        if let Some((during, heard)) = self.steps.move_to(judged.slot.start) {
            self.advice = self.advisor.step(&during, &heard);
        }
        for (channel, heard, _) in judged.views.iter().flat_map(|view| view.heard()) {
            self.totals[channel] += heard;
            self.steps.sums[channel] += heard;
        }
        on_slot(judged.slot.start, judged.readings);
    }
}
