//! The FPGA's count of ticks, and the PPS pulses that can set it.

use idlehop_units::{Hertz, Span, Time};

pub(super) const SECOND: Span = Span::from_millis(1000);
/// The tick rate until UHD has set the master clock.
const INITIAL_RATE: Hertz = Hertz(16e6);

pub(super) struct TickCounter {
    /// Ticks in a true second.
    rate: Hertz,
    /// The count was `base` at `since`.
    base: u64,
    since: Time,
    /// How long after each true second a pulse comes, if any does.
    pub pulse: Option<Span>,
    /// The count to take at the next pulse.
    pub armed: Option<u64>,
    /// The count at the last pulse, as of `watched`.
    last_pulse: u64,
    watched: Time,
}

impl TickCounter {
    pub(super) fn new(now: Time) -> Self {
        Self {
            rate: INITIAL_RATE,
            base: 0,
            since: now,
            pulse: None,
            armed: None,
            last_pulse: 0,
            watched: now,
        }
    }

    pub(super) fn tick_at(&self, time: Time) -> u64 {
        let passed = (time - self.since).as_secs() * self.rate.0;
        self.base.wrapping_add_signed(passed.round() as i64)
    }

    pub(super) fn time_of(&self, tick: u64) -> Time {
        self.since + Span::from_secs(tick.wrapping_sub(self.base) as i64 as f64 / self.rate.0)
    }

    pub(super) fn set(&mut self, tick: u64, time: Time) {
        self.base = tick;
        self.since = time;
    }

    pub(super) fn set_rate(&mut self, rate: Hertz, time: Time) {
        if rate != self.rate {
            self.set(self.tick_at(time), time);
            self.rate = rate;
        }
    }

    pub(super) fn last_pulse(&self) -> u64 {
        self.last_pulse
    }

    /// Acts on each pulse up to `time`: the count takes any armed value, and is then latched.
    pub(super) fn watch_until(&mut self, time: Time) {
        while let Some(edge) = self.next_pulse().filter(|&edge| edge <= time) {
            if let Some(tick) = self.armed.take() {
                self.set(tick, edge);
            }
            self.last_pulse = self.tick_at(edge);
            self.watched = edge;
        }
        self.watched = self.watched.max(time);
    }

    fn next_pulse(&self) -> Option<Time> {
        let delay = self.pulse?;
        Some(Time::of_slot((self.watched - delay).slot(SECOND) + 1, SECOND) + delay)
    }
}
