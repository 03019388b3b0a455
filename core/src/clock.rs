//! The host's time, and the one place where it is mapped to the date.
//!
//! Deadlines, ages and airtime run on a monotonic time, which all processes share from the host's
//! boot. The date is a label that may be wrong, and may step. It is kept as its *lead* over that time.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use crate::{
    system::system,
    units::{Span, Time},
};

/// A lead that moves by more than this at once has stepped. NTP slews by far less.
pub(crate) const STEP: Span = Span::from_millis(5);

/// The time since the host's boot.
pub fn monotonic() -> Time {
    system().monotonic()
}

#[cfg(feature = "soapy")]
pub(crate) fn sleep_until(time: Time) {
    system().sleep(time - monotonic());
}

/// How far the host's date is ahead of the monotonic time.
pub fn date_lead() -> Span {
    static NANOS: AtomicI64 = AtomicI64::new(0);
    let known = Span::from_nanos(NANOS.load(Relaxed));
    let lead = follow(known, || Some(system().date()));
    NANOS.store(lead.as_nanos(), Relaxed);
    lead
}

/// The `lead` of a clock, moved no further than it takes to agree with what `read` gives now. So a
/// slow reading, which is vague, changes nothing.
pub(crate) fn follow(lead: Span, read: impl Fn() -> Option<Time>) -> Span {
    let agree = |lead: Span| {
        let (before, time, after) = (monotonic(), read(), monotonic());
        time.map_or(lead, |time| lead.clamp(time - after, time - before))
    };
    // After a step it rests on one reading, which may have been a slow one.
    match agree(lead) {
        moved if (moved - lead).abs() > STEP => agree(agree(moved)),
        moved => moved,
    }
}

#[cfg(test)]
mod tests {
    use std::{cell::Cell, thread, time::Duration};

    use super::*;

    const HOUR: Span = Span::from_millis(3_600_000);

    #[test]
    fn a_slow_reading_moves_nothing_and_a_step_is_followed() {
        let slowly = || {
            let time = monotonic() + HOUR;
            thread::sleep(Duration::from_millis(20));
            Some(time)
        };
        assert_eq!(follow(HOUR, slowly), HOUR);
        assert_eq!(follow(HOUR, || None), HOUR);

        let (began, readings) = (monotonic(), Cell::new(0));
        let lead = follow(Span::ZERO, || {
            readings.set(readings.get() + 1);
            Some(monotonic() + HOUR)
        });
        assert!((lead - HOUR).abs() <= monotonic() - began && readings.get() > 1);
    }
}
