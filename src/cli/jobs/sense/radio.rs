//! A radio, or the sim, as the input of `sense`.

use idlehop_core::{Result, detect::Detector, error::require, units::Time};

use super::{
    InputKind, InputSlot, SenseJob, SensePlan, SlotInput, TakeSamples, radio_slots::RadioSlots,
};
use crate::cli::jobs::Host;

/// The default length of an unpaced sim, which runs too fast to be ended by hand at a useful point.
const SIM_SLOTS: u64 = 1000;

pub(super) struct RadioInput {
    radio: RadioSlots,
    slots_left: Option<u64>,
    /// Whether the next samples will follow the last ones without a gap.
    is_unbroken: bool,
}

impl RadioInput {
    pub fn open(job: &SenseJob, host: &Host) -> Result<(Box<dyn SlotInput>, SensePlan)> {
        let settings = &job.settings;
        let radio = RadioSlots::open(settings, host, |capture| {
            job.channels(&[capture.center], capture.width)
        })?;
        let is_paced = radio.is_live() || settings.run.realtime;
        let can_be_stopped = is_paced || job.longest.is_some();
        let slots = settings
            .run
            .slots
            .or((!can_be_stopped).then_some(SIM_SLOTS));
        require!(
            slots.is_some() || job.destinations.sigmf.is_none(),
            "--sigmf on a radio would fill the disk: pass --slots too, or --record, which has a \
             limit"
        );
        let plan = SensePlan {
            name: if radio.is_live() {
                settings.radio.device.join(" ")
            } else {
                "sim".into()
            },
            kind: if radio.is_live() {
                InputKind::Radio
            } else {
                InputKind::Sim
            },
            identity: radio.identity(),
            is_paced,
            files: Vec::new(),
            rate: radio.tunings[0].capture.width,
            tunings: radio.tunings.clone(),
            channels: radio.channels.clone(),
            slot: radio.slot,
            window: radio.window,
            slots,
            epoch: if radio.is_live() {
                Some(Time::ZERO)
            } else {
                is_paced.then(Time::now)
            },
            read_ahead: Detector::WARM_UP,
        };
        let input = Self {
            radio,
            slots_left: slots,
            is_unbroken: false,
        };
        Ok((Box::new(input), plan))
    }
}

impl SlotInput for RadioInput {
    fn scan_sides(&mut self, detectors: &mut [Detector]) {
        self.radio.scan_sides(detectors);
    }

    fn next_slot(&mut self, take: &mut TakeSamples) -> Result<Option<InputSlot>> {
        if self.slots_left == Some(0) {
            return Ok(None);
        }
        self.slots_left = self.slots_left.map(|left| left - 1);
        // The first samples after a gap need a time stamp. The slot's start is known only once it
        // has been read, so the present time stands in for it.
        let mut at = (self.radio.is_live() && !self.is_unbroken).then(Time::now);
        let slot = self
            .radio
            .next_slot(&mut |center, samples| take(center, at.take(), samples));
        self.is_unbroken =
            slot.as_ref().is_some_and(|slot| slot.fault.is_none()) && self.radio.tunings.len() == 1;
        Ok(slot)
    }
}
