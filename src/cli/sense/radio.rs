//! A radio, or the sim, as the input of `sense`.

use super::{Input, Plan, Sense, Slot, Take};
use crate::{
    Result,
    cli::live::Live,
    config::settings::Settings,
    detect::{Detector, Iq},
    error::require,
    units::Time,
};

/// The sim has no end, and runs too fast for Ctrl-C to be one.
const SIM_SLOTS: u64 = 1000;

pub(super) struct RadioInput {
    live: Live,
    left: Option<u64>,
    /// The next samples will follow the last ones without a gap.
    unbroken: bool,
}

impl RadioInput {
    pub fn open(mut settings: Settings, sense: &Sense) -> Result<(Box<dyn Input>, Plan)> {
        (
            settings.radio.rate,
            settings.radio.center,
            settings.slot.length,
        ) = (sense.rate, sense.center, sense.slot);
        (settings.band.channels, settings.band.width) = (sense.channels.clone(), sense.width);
        let live = Live::open(&settings, |capture| {
            sense.bands(&[capture.center], capture.width)
        })?;
        let slots = sense.slots.or((!live.is_real()).then_some(SIM_SLOTS));
        require!(
            slots.is_some() || !sense.outputs.records(),
            "--sigmf on a radio would fill the disk: pass --slots too"
        );
        let plan = Plan {
            name: settings.radio.device.join(" "),
            files: Vec::new(),
            rate: live.tunings[0].capture.width,
            tunings: live.tunings.clone(),
            channels: live.channels.clone(),
            slot: live.slot,
            window: live.window,
            slots,
            epoch: None,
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
    fn next_slot(&mut self, take: &mut Take) -> Result<Option<Slot>> {
        if self.left == Some(0) {
            return Ok(None);
        }
        self.left = self.left.map(|left| left - 1);
        // The slot's number is known only once it is read, but a stream that starts afresh starts about now.
        let mut at = (self.live.is_real() && !self.unbroken).then(Time::now);
        let (number, fault) = self
            .live
            .next_slot(&mut |center, samples| take(center, at.take(), Iq::Cf32(samples)))?;
        self.unbroken = fault.is_none() && self.live.tunings.len() == 1;
        Ok(Some(Slot {
            number,
            start: Time::of_slot(number, self.live.slot),
            fault,
        }))
    }
}
