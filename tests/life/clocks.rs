//! A host's two clocks, as its faults make them.

use idlehop::units::{Span, Time};

use crate::{
    host::Host,
    life::seconds,
    storm::{Fault, Trouble},
};

/// The date at which every life begins: in January 2027.
const EPOCH: Span = Span::from_millis(1_800_000_000_000);
/// A service starts this long after its host's boot.
pub const STARTS_AFTER: Span = Span::from_millis(12_000);

pub fn true_date(time: Time) -> Time {
    time + EPOCH
}

/// How far a drift has taken the clocks by `time`.
fn drifted(fault: &Fault, time: Time) -> Span {
    (time.clamp(fault.during.start, fault.during.end) - fault.during.start) * fault.size
}

impl Host {
    /// The true time of its latest boot before `time`.
    pub fn booted(&self, time: Time) -> Time {
        let cuts = self.storm.all(Trouble::PowerCut);
        let boots = cuts.map(|cut| cut.during.end).filter(|&end| end <= time);
        boots
            .max()
            .map_or(self.first_boot, |end| end - STARTS_AFTER)
    }

    pub fn monotonic(&self, time: Time) -> Time {
        let drifts = self.storm.all(Trouble::Drift);
        let uptime = Time::ZERO + (time - self.booted(time)) + (time - Time::ZERO) * self.drift;
        drifts.fold(uptime, |clock, fault| clock + drifted(fault, time))
    }

    pub fn date(&self, time: Time) -> Time {
        let step = self.storm.at(Trouble::WrongDate, time);
        let stepped = true_date(time) + step.map_or(self.clock_error, |step| seconds(step.size));
        let stepped = stepped + (time - Time::ZERO) * self.drift;
        let drifts = self.storm.all(Trouble::Drift);
        let drifts = drifts.filter(|fault| fault.during.contains(&time));
        drifts.fold(stepped, |date, fault| date + drifted(fault, time))
    }

    /// Whether its date has ever stepped back over a part of these `dates`, so that they came twice.
    pub fn has_repeated(&self, dates: std::ops::Range<Time>) -> bool {
        let faults = self.storm.0.iter();
        let mut steps = faults.flat_map(|fault| [fault.during.start, fault.during.end]);
        steps.any(|time| {
            let (before, after) = (self.date(time - Span::from_nanos(1)), self.date(time));
            after < before && after < dates.end && dates.start < before
        })
    }
}
