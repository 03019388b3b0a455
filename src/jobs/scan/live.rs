//! A radio, or the sim, as a source of whole slots for `sense`.

use std::sync::{Arc, atomic::AtomicBool};

use super::Slot;
use crate::{
    Result,
    agent::Lookout,
    config::settings::{Backend, Settings},
    detect::{Detector, Iq},
    error::{invalid, require},
    jobs::{
        Host,
        rig::{self, Access, Rig, open_device},
        slot_clock::SlotClock,
    },
    radio::{Fault, Identity, MAX_SAMPLES, Radio, Reader, Tuning, TuningPlan, measure_retune},
    text::sample_rate,
    units::{Band, Hertz, Span, Time},
};

const CHUNK: usize = 16_384;
/// Time for the host to call the next retune.
const MARGIN: Span = Span::from_millis(3);

/// With one tuning, all of each slot is read. With several, each gets a share of it, less its retune.
pub(super) struct Live {
    radio: Box<dyn Radio>,
    pub tunings: Vec<Tuning>,
    pub channels: Vec<Band>,
    pub slot: Span,
    /// How long each tuning is read in a slot.
    pub window: Span,
    clock: SlotClock,
    stop: Arc<AtomicBool>,
    reader: Reader,
    lookout: Option<Lookout>,
    /// Until then, a slot has lost its samples to a view. None before the first round.
    back_at: Option<Time>,
}

impl Live {
    /// Opens the device of `settings`. With `radio.center` it stays there, and `tile` gives the channels
    /// of that capture if the settings list none.
    pub(super) fn open(
        settings: &Settings,
        host: &Host,
        tile: impl FnOnce(Band) -> Result<Vec<Band>>,
    ) -> Result<Self> {
        let listed = settings
            .band
            .channels
            .as_ref()
            .map(|_| rig::channels(settings))
            .transpose()?;
        let (mut radio, listed) = match settings.radio.backend()? {
            Backend::Soapy([args]) => {
                let width = listed
                    .as_ref()
                    .map_or(Hertz(0.0), |channels| channels[0].width);
                (
                    open_device(settings, args, width, None, &host.access)?,
                    listed,
                )
            }
            Backend::Soapy(_) => return Err(invalid!("sense reads one radio: pass one --device")),
            Backend::Sim | Backend::File(_) => {
                let mut silent = settings.clone();
                silent.transmit.enabled = Some(false);
                let mut rig = Rig::open(&silent, &Access::Assumed, 1)?;
                (rig.radios.remove(0), Some(rig.plan.channels))
            }
        };
        let (rate, latency, live) = (
            radio.profile().rate(),
            radio.profile().latency,
            radio.profile().live,
        );
        let plan = match (
            settings.radio.center.map(|center| Band::new(center, rate)),
            listed,
        ) {
            (Some(capture), Some(channels)) => TuningPlan::fixed(&channels, capture)?,
            (Some(capture), None) => TuningPlan::fixed(&tile(capture)?, capture)?,
            (None, Some(channels)) => TuningPlan::new(&channels, rate, radio.profile().filter)?,
            (None, None) => {
                return Err(invalid!(
                    "where should the radio listen? Pass --channels and --width, or --center"
                ));
            }
        };

        let stops: Vec<_> = plan
            .tunings
            .iter()
            .map(|tuning| (tuning.capture.center, None))
            .collect();
        let retune = measure_retune(radio.as_mut(), &stops)?;
        let hop = if live && stops.len() > 1 {
            retune * 1.25 + latency.settle + latency.delivery + MARGIN
        } else {
            Span::ZERO
        };
        let least = (hop * 1.1 + Span::of_samples(16, plan.width())) * stops.len() as f64;
        let fitting = Span::from_millis(10) * (least / Span::from_millis(10)).ceil();
        let slot = settings
            .slot
            .length
            .unwrap_or(fitting.max(Span::from_millis(if live { 100 } else { 10 })));
        require!(
            slot >= least,
            "a slot of {slot} is too short for {} tunings that each take {hop} to reach: use --slot {fitting} or longer",
            stops.len()
        );
        let window = slot * (stops.len() as f64).recip() - hop;
        require!(
            window.samples(rate) <= 64 * MAX_SAMPLES,
            "a slot of {slot} at {} holds too many samples: use a shorter one",
            sample_rate(rate)
        );
        let lookout = Lookout::new(
            radio.as_ref(),
            &plan.tunings,
            &plan.channels,
            window.samples(rate),
        )?;
        Ok(Self {
            // A calibration says what the receiver's own noise is.
            lookout: lookout.filter(|_| settings.radio.calibration.is_none()),
            back_at: None,
            radio,
            tunings: plan.tunings,
            channels: plan.channels,
            slot,
            window,
            clock: SlotClock::new(slot, settings.run.realtime),
            stop: host.stop.clone(),
            reader: Reader::new(CHUNK),
        })
    }

    pub(super) fn identity(&self) -> Identity {
        self.radio.profile().identity.clone()
    }

    /// Whether slot times are Unix times.
    pub(super) fn is_real(&self) -> bool {
        self.radio.profile().live
    }

    /// Takes the first round of views before the first slot, and later one view whenever it is due.
    pub(super) fn look_around(&mut self, detectors: &mut [Detector]) {
        let radio = self.radio.as_mut();
        let is_first = self.back_at.is_none();
        if is_first {
            detectors.iter_mut().for_each(Detector::fix_gain);
            self.back_at = Some(Time::ZERO);
        }
        let Some(lookout) = &mut self.lookout else {
            return;
        };
        if is_first {
            lookout.look_around(radio, detectors);
        } else if radio.profile().live && lookout.is_due(radio.now()) {
            lookout.look_again(radio, detectors);
        } else {
            return;
        }
        // If this fails, so does the slot's own tuning.
        let fresh = radio
            .tune(self.tunings[0].capture.center, None)
            .unwrap_or(radio.now());
        if is_first && radio.profile().live {
            radio.wait_until(fresh + radio.profile().latency.settle);
        }
        self.back_at = Some(fresh);
    }

    /// Reads the next slot, handing its samples to `take` with their capture's centre.
    /// None if the host wants to stop.
    pub(super) fn next_slot(&mut self, take: &mut dyn FnMut(Hertz, Iq)) -> Option<Slot> {
        let number = self.clock.next(Some(self.radio.as_ref()), &self.stop)?;

        let (share, samples) = (
            self.slot * (self.tunings.len() as f64).recip(),
            self.window.samples(self.radio.profile().rate()),
        );

        let mut lost = None;
        for (index, tuning) in self.tunings.iter().enumerate() {
            let (center, start) = (
                tuning.capture.center,
                Time::of_slot(number, self.slot) + share * index as f64,
            );
            self.radio.wait_until(start);
            let from = self.radio.tune(center, None).map(|fresh| fresh.max(start));
            let mut read = match from {
                Ok(_) if self.radio.profile().live && self.back_at > Some(start) => {
                    Err(Fault::LookingAround)
                }
                Ok(from) if from + self.window > start + share => Err(Fault::Late),
                from => from.map(|from| self.reader.seek(from)),
            };
            let mut left = samples;
            while read.is_ok() && left > 0 {
                let count = CHUNK.min(left);
                left -= count;
                match self.reader.next(self.radio.as_mut(), count, 0) {
                    Ok(chunk) => take(center, chunk),
                    Err(fault) => read = Err(fault),
                }
            }
            lost = lost.or(read.err().map(|fault| fault.reason()));
        }
        Some(Slot {
            number,
            start: Time::of_slot(number, self.slot),
            fault: lost,
            reopens: self.radio.reopens(),
        })
    }
}
