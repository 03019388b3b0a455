//! A radio, or the sim, as the input of `sense`.

use super::{Input, Plan, Scan, Slot, Source, Take, live::Live};
use crate::{Result, detect::Detector, error::require, jobs::Host, units::Time};

/// The sim has no end, and runs too fast for Ctrl-C to be one.
const SIM_SLOTS: u64 = 1000;

pub(super) struct RadioInput {
    live: Live,
    left: Option<u64>,
    /// The next samples will follow the last ones without a gap.
    unbroken: bool,
}

impl RadioInput {
    pub fn open(scan: &Scan, host: &Host) -> Result<(Box<dyn Input>, Plan)> {
        let settings = &scan.settings;
        let live = Live::open(settings, host, |capture| {
            scan.bands(&[capture.center], capture.width)
        })?;
        let is_paced = live.is_real() || settings.run.realtime;
        let can_be_stopped = is_paced || scan.longest.is_some();
        let slots = settings
            .run
            .slots
            .or((!can_be_stopped).then_some(SIM_SLOTS));
        require!(
            slots.is_some() || scan.destinations.sigmf.is_none(),
            "--sigmf on a radio would fill the disk: pass --slots too, or --record, which has a limit"
        );
        let plan = Plan {
            name: match live.is_real() {
                true => settings.radio.device.join(" "),
                false => "sim".into(),
            },
            source: if live.is_real() {
                Source::Radio
            } else {
                Source::Sim
            },
            identity: live.identity(),
            is_paced,
            files: Vec::new(),
            rate: live.tunings[0].capture.width,
            tunings: live.tunings.clone(),
            channels: live.channels.clone(),
            slot: live.slot,
            window: live.window,
            slots,
            epoch: match live.is_real() {
                true => Some(Time::ZERO),
                false => is_paced.then(Time::now),
            },
            read_ahead: Detector::WARM_UP,
        };
        Ok((
            Box::new(Self {
                live,
                left: slots,
                unbroken: false,
            }),
            plan,
        ))
    }
}

impl Input for RadioInput {
    fn look_around(&mut self, detectors: &mut [Detector]) {
        self.live.look_around(detectors);
    }

    fn next_slot(&mut self, take: &mut Take) -> Result<Option<Slot>> {
        if self.left == Some(0) {
            return Ok(None);
        }
        self.left = self.left.map(|left| left - 1);
        // The slot's number is known only once it is read, but a stream that starts afresh starts about now.
        let mut at = (self.live.is_real() && !self.unbroken).then(Time::now);
        let slot = self
            .live
            .next_slot(&mut |center, samples| take(center, at.take(), samples));
        self.unbroken =
            slot.as_ref().is_some_and(|slot| slot.fault.is_none()) && self.live.tunings.len() == 1;
        Ok(slot)
    }
}
