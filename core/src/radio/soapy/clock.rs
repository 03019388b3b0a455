//! The three clocks of a live radio.
//!
//! Slots follow the host's wall clock, or a USRP's own if a PPS disciplines it. Samples are dated
//! by a USRP's clock, or else by the steady clock. The steady clock never steps, so all waiting
//! uses it, and the other two are kept as their lead over it.

use std::{sync::LazyLock, thread, time::Instant};

use soapysdr::Device;

use crate::{
    Result,
    error::failed,
    radio::Fault,
    units::{Span, Time},
};

/// A larger jump between two slots is a step. NTP slews by far less.
const STEP: Span = Span::from_millis(5);
/// A reading of the device's clock that took longer than this is too vague to use.
const PROMPT: Span = Span::from_millis(1);
/// How often a clock is read in the hope of a prompt reading.
const READINGS: usize = 5;
pub(super) const SECOND: Span = Span::from_millis(1000);

/// A clock that never steps.
pub(super) fn steady() -> Time {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    Time::ZERO + START.elapsed().into()
}

/// How far `read`'s clock is ahead of the steady one, from the first prompt reading of a few.
fn lead_of(read: impl Fn() -> Option<Time>) -> Option<Span> {
    (0..READINGS).find_map(|_| {
        let before = steady();
        let time = read()?;
        let after = steady();
        (after - before <= PROMPT).then(|| time - (before + (after - before) * 0.5))
    })
}

fn lead_of_device(device: &Device) -> Option<Span> {
    lead_of(|| device.get_hardware_time(None).ok().map(Time::from_nanos))
}

/// Slot time, held steady between two calls of [`RadioClock::sync`].
#[derive(Clone)]
pub(super) struct RadioClock {
    /// A device that dates its samples.
    device: Option<Device>,
    /// Whether that device follows a PPS, which makes its clock the one that slots follow.
    disciplined: bool,
    /// How far the slots' clock and the samples' clock are ahead of the steady one.
    slot_lead: Span,
    sample_lead: Span,
    /// How far the device's clock has run from its PPS. The PPS sets that clock only once, so it
    /// drifts unless the device has a frequency reference too.
    drift: Span,
}

impl RadioClock {
    /// For a radio without timestamps: slots follow the host, and samples are dated by the steady
    /// clock.
    pub(super) fn host() -> Self {
        Self {
            device: None,
            disciplined: false,
            slot_lead: Time::now() - steady(),
            sample_lead: Span::ZERO,
            drift: Span::ZERO,
        }
    }

    /// For a USRP. Unless it is `disciplined` by a PPS, its clock is set from the host's.
    pub(super) fn device(device: &Device, disciplined: bool) -> Result<Self> {
        if !disciplined {
            let set = device.set_hardware_time(None, Time::now().as_nanos());
            set.map_err(|error| failed!("cannot set the radio's clock: {error}"))?;
        }
        let now_ns = device
            .get_hardware_time(None)
            .map_err(|error| failed!("cannot read the radio's clock: {error}"))?;
        let sample_lead = Time::from_nanos(now_ns) - steady();
        let slot_lead = if disciplined {
            sample_lead
        } else {
            Time::now() - steady()
        };
        Ok(Self {
            device: Some(device.clone()),
            disciplined,
            slot_lead,
            sample_lead,
            drift: Span::ZERO,
        })
    }

    /// Takes up the clocks' drift, and reports a step.
    pub(super) fn sync(&mut self) -> Result<(), Fault> {
        let sample_lead = self
            .device
            .as_ref()
            .and_then(lead_of_device)
            .unwrap_or(self.sample_lead);
        let slot_lead = if self.disciplined {
            sample_lead - self.follow_drift()
        } else {
            lead_of(|| Some(Time::now())).unwrap_or(self.slot_lead)
        };
        let slot_jump = (slot_lead - self.slot_lead).abs();
        let sample_jump = (sample_lead - self.sample_lead).abs();
        let stepped = slot_jump.max(sample_jump) > STEP;
        self.slot_lead = slot_lead;
        self.sample_lead = sample_lead;
        match (stepped, self.disciplined) {
            (false, _) => Ok(()),
            (true, false) => Err(Fault::ClockStep),
            // The device has lost the second that it was given. Opening it again sets it afresh.
            (true, true) => Err(Fault::Disconnected),
        }
    }

    fn follow_drift(&mut self) -> Span {
        if let Some(edge) = self
            .device
            .as_ref()
            .and_then(|device| device.get_hardware_time(Some("PPS")).ok())
        {
            self.drift = drift_at(Time::from_nanos(edge), self.drift);
        }
        self.drift
    }

    pub(super) fn now(&self) -> Time {
        steady() + self.slot_lead
    }

    /// Slot time `time` on the clock that dates samples.
    pub(super) fn for_samples(&self, time: Time) -> Time {
        time - self.slot_lead + self.sample_lead
    }

    pub(super) fn sleep_until(&self, time: Time) {
        thread::sleep((time - self.now()).duration());
    }

    /// How far slot time is ahead of the host's clock.
    pub(super) fn skew(&self) -> Span {
        if self.disciplined {
            self.now() - Time::now()
        } else {
            Span::ZERO
        }
    }
}

/// How far a clock that read `edge` at a PPS edge is ahead, given that it was about `before` ahead.
fn drift_at(edge: Time, before: Span) -> Span {
    edge - Time::of_slot(nearest_second(edge - before), SECOND)
}

/// The number of the whole second that is nearest to `time`.
pub(super) fn nearest_second(time: Time) -> u64 {
    (time + SECOND * 0.5).slot(SECOND)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drift_is_followed_past_whole_seconds() {
        for each_hour in [Span::from_millis(7), Span::from_millis(-7)] {
            let edge = |hour: u64| {
                Time::of_slot(1_800_000_000 + 3600 * hour, SECOND) + each_hour * hour as f64
            };
            let drift = (0..=1000).fold(Span::ZERO, |before, hour| drift_at(edge(hour), before));
            assert_eq!(drift, each_hour * 1000.0);
        }
    }
}
