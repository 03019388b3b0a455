//! A radio, or the sim, as the input of `sense`.

use std::ops::Range;

use idlehop_core::{
    Result,
    config::settings::Settings,
    detect::{
        Detector, DetectorSettings,
        internal::{EndedSlot, Engine, Plan},
    },
    jobs::slot_clock::SlotClock,
    radio::{CHUNK_SAMPLES, Fault, Profile, TuningPlan},
    system::system,
    units::{Hertz, Span, Time},
};

use super::{
    Chunk, InputKind, SenseJob, SensePlan, SlotInput,
    radio_plan::{open_radio, plan_tunings, time_slot},
    windows::Windows,
};
use crate::cli::jobs::Host;

/// The default length of an unpaced sim, which runs too fast to be ended by hand at a useful point.
const SIM_SLOTS: u64 = 1000;

/// With one tuning, all of each slot is read. With several, each gets a share of it, less its
/// retune.
pub(super) struct RadioInput {
    windows: Windows,
    centers: Vec<Hertz>,
    slot: Span,
    slots_left: Option<u64>,
    clock: SlotClock,
    /// When the radio was back from looking around. A window that starts before then is lost. None
    /// before the first slot.
    back_at: Option<Time>,
    /// Whether the next samples will follow the last ones without a gap.
    is_unbroken: bool,
    last_number: Option<u64>,
}

impl SensePlan {
    /// For a radio that is read without end.
    pub(super) fn of_radio(
        settings: &Settings,
        profile: &Profile,
        plan: TuningPlan,
        [slot, window]: [Span; 2],
        is_paced: bool,
    ) -> Self {
        let (name, kind, epoch) = match profile.live {
            true => (
                settings.radio.device.join(" "),
                InputKind::Radio,
                Some(Time::ZERO),
            ),
            false => (
                "sim".into(),
                InputKind::Sim,
                is_paced.then(|| system().date()),
            ),
        };
        Self {
            name,
            kind,
            identity: profile.identity.clone(),
            is_paced,
            files: Vec::new(),
            rate: profile.rate(),
            tunings: plan.tunings,
            channels: plan.channels,
            slot,
            window,
            slots: None,
            length: None,
            revisit: slot,
            coverage: None,
            epoch,
            read_ahead: Detector::WARM_UP,
        }
    }
}

impl RadioInput {
    pub fn open(job: &SenseJob, host: &Host) -> Result<(Box<dyn SlotInput>, SensePlan)> {
        let settings = &job.settings;
        let (mut radio, listed) = open_radio(settings, &host.access)?;
        let tunings = plan_tunings(settings, radio.as_ref(), listed, |capture| {
            job.channels(&[capture.center], capture.width)
        })?;
        let (slot, hop) = time_slot(settings, radio.as_mut(), &tunings)?;
        let window = slot * (tunings.tunings.len() as f64).recip() - hop;
        let profile = radio.profile();
        let is_paced = profile.live || settings.run.realtime;
        let can_be_stopped = is_paced || job.longest.is_some();
        let slots = (settings.run.slots).or((!can_be_stopped).then_some(SIM_SLOTS));
        job.destinations.require_an_end(slots.is_some())?;
        let plan = SensePlan {
            slots,
            length: slots.map(|slots| slot * slots as f64),
            ..SensePlan::of_radio(settings, profile, tunings, [slot, window], is_paced)
        };
        let input = Self {
            windows: Windows::new(radio, window, CHUNK_SAMPLES, &host.stop)?,
            centers: Vec::from_iter(plan.tunings.iter().map(|tuning| tuning.capture.center)),
            slot,
            slots_left: slots,
            clock: SlotClock::new(slot, settings.run.realtime, &host.stop),
            back_at: None,
            is_unbroken: false,
            last_number: None,
        };
        Ok((Box::new(input), plan))
    }

    /// Tunes to `center`, and reads one window within that tuning's `turn` in the slot.
    fn read_window(
        &mut self,
        center: Hertz,
        turn: Range<Time>,
        take: &mut dyn FnMut(Chunk),
    ) -> Result<(), Fault> {
        let radio = self.windows.radio.as_mut();
        radio.wait_until(turn.start);
        let from = radio.tune(center, None)?.max(turn.start);
        if radio.profile().live && self.back_at > Some(turn.start) {
            return Err(Fault::LookingAround);
        }
        if from + self.windows.length > turn.end {
            return Err(Fault::Late);
        }
        self.windows.read(center, from, self.is_unbroken, take)
    }
}

impl SlotInput for RadioInput {
    fn engine(&self, plan: &Plan, settings: &DetectorSettings) -> Result<Engine> {
        self.windows.engine(plan, settings)
    }

    fn look_around(&mut self, engine: &mut Engine) {
        let is_first = self.back_at.is_none();
        let back_at = self.back_at.get_or_insert(Time::ZERO);
        if (self.windows).look_around(engine, |took| is_first || took < self.slot) {
            let radio = self.windows.radio.as_mut();
            // If this fails, so does the slot's own tuning, which reports the fault.
            *back_at = radio.tune(self.centers[0], None).unwrap_or(radio.now());
            if is_first && radio.profile().live {
                radio.wait_until(*back_at + radio.profile().latency.settle);
            }
        }
    }

    fn next_slot(&mut self, take: &mut dyn FnMut(Chunk)) -> Result<Option<EndedSlot>> {
        if self.slots_left == Some(0) {
            return Ok(None);
        }
        self.slots_left = self.slots_left.map(|left| left - 1);
        let Some(slot) = self.clock.next(Some(self.windows.radio.as_ref())) else {
            return Ok(None);
        };
        self.is_unbroken &=
            self.last_number.replace(slot.number).map(|last| last + 1) == Some(slot.number);
        let share = self.slot * (self.centers.len() as f64).recip();
        let mut fault = None;
        for index in 0..self.centers.len() {
            let turn_start = slot.start + share * index as f64;
            let read = self.read_window(self.centers[index], turn_start..turn_start + share, take);
            if self.windows.stop.is_asked() {
                return Ok(None);
            }
            fault = fault.or(read.err().map(|fault| fault.reason().as_str()));
        }
        self.is_unbroken = fault.is_none() && self.centers.len() == 1;
        Ok(Some(EndedSlot {
            number: slot.number,
            start: slot.start,
            date: slot.date,
            fault,
        }))
    }

    fn reopens(&self) -> u64 {
        self.windows.radio.reopens()
    }
}
