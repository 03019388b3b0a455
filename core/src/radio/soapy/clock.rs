//! A USRP's own clock, which dates its samples and, if a PPS disciplines it, gives the date.
//!
//! Other radios have none, and their samples are dated by the host's monotonic time.

use soapysdr::Device;

use crate::{
    Result,
    clock::{STEP, follow},
    error::failed,
    radio::Fault,
    units::{Span, Time},
};

pub(super) const SECOND: Span = Span::from_millis(1000);

/// It is read only in [`RadioClock::sync`].
#[derive(Clone, Default)]
pub(super) struct RadioClock {
    device: Option<Device>,
    /// How far it is ahead of the monotonic time.
    lead: Span,
    /// If it follows a PPS: how far it has run from that. The PPS sets it only once, so it drifts
    /// unless the device has a frequency reference too.
    drift: Option<Span>,
}

impl RadioClock {
    /// Unless it is `disciplined` by a PPS, it is set from the host's date.
    pub(super) fn of(device: &Device, disciplined: bool) -> Result<Self> {
        if !disciplined {
            let set = device.set_hardware_time(None, Time::now().as_nanos());
            set.map_err(|error| failed!("cannot set the radio's clock: {error}"))?;
        }
        (device.get_hardware_time(None))
            .map_err(|error| failed!("cannot read the radio's clock: {error}"))?;
        Ok(Self {
            device: Some(device.clone()),
            lead: follow(Span::ZERO, || read(device, None)),
            drift: disciplined.then_some(Span::ZERO),
        })
    }

    /// Takes up the clock's drift, and reports a step.
    pub(super) fn sync(&mut self) -> Result<(), Fault> {
        let Some(device) = &self.device else {
            return Ok(());
        };
        let before = self.lead;
        self.lead = follow(before, || read(device, None));
        if let Some(drift) = &mut self.drift
            && let Some(edge) = read(device, Some("PPS"))
        {
            *drift = drift_at(edge, *drift);
        }
        match self.drift {
            _ if (self.lead - before).abs() <= STEP => Ok(()),
            None => Err(Fault::ClockStep),
            // The device has lost the second that it was given. Opening it again sets it afresh.
            Some(_) => Err(Fault::Disconnected),
        }
    }

    /// The monotonic `time` on the clock that dates samples.
    pub(super) fn for_samples(&self, time: Time) -> Time {
        time + self.lead
    }

    /// How far the date is ahead of the monotonic time, if the radio knows.
    pub(super) fn date_lead(&self) -> Option<Span> {
        self.drift.map(|drift| self.lead - drift)
    }
}

fn read(device: &Device, event: Option<&str>) -> Option<Time> {
    device.get_hardware_time(event).ok().map(Time::from_nanos)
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
