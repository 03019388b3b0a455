//! Reads whole slots from a radio or the sim, visiting each tuning in turn.

use std::{
    ops::Range,
    sync::{Arc, atomic::AtomicBool},
};

use idlehop_core::{
    Result,
    agent::SideScanner,
    config::settings::Settings,
    detect::{Detector, Iq},
    error::{invalid, require},
    jobs::{
        radios::{self, DeviceAccess, LIVE_SLOT, OpenRadios, VIRTUAL_SLOT, open_device},
        slot_clock::SlotClock,
    },
    radio::{
        Backend, CHUNK_SAMPLES, Fault, Identity, MAX_SAMPLES, Radio, Reader, Tuning, TuningPlan,
        measure_retune,
    },
    text::sample_rate,
    units::{Band, Hertz, Span, Time},
};

use super::InputSlot;
use crate::cli::jobs::Host;

/// A retune is allowed this many times as long as was measured. This and the next two are round
/// margins.
const RETUNE_ALLOWANCE: f64 = 1.25;
/// Time for the host to call the next retune.
const HOST_MARGIN: Span = Span::from_millis(3);
/// A tuning's share of the slot is at least this many times its hop.
const HOP_ALLOWANCE: f64 = 1.1;
/// On top of that, it holds this many independent samples of a channel.
const FEWEST_CHANNEL_SAMPLES: usize = 16;
/// A slot that is stretched to hold its tunings is a multiple of this.
const SLOT_STEP: Span = Span::from_millis(10);
/// A window is read in chunks and never held whole, so it may be far longer than an agent's.
const MOST_WINDOW_SAMPLES: usize = 64 * MAX_SAMPLES;

/// With one tuning, all of each slot is read. With several, each gets a share of it, less its
/// retune.
pub(super) struct RadioSlots {
    radio: Box<dyn Radio>,
    pub tunings: Vec<Tuning>,
    pub channels: Vec<Band>,
    pub slot: Span,
    /// How long each tuning is read in a slot.
    pub window: Span,
    clock: SlotClock,
    stop: Arc<AtomicBool>,
    reader: Reader,
    /// Measures the noise away from the tunings. None where a calibration gives that.
    side_scanner: Option<SideScanner>,
    /// When the radio was back from its last such measurement. A window that starts before then is
    /// lost. None until the first round of them.
    back_at: Option<Time>,
}

impl RadioSlots {
    /// Opens the device of `settings`. With `radio.center` it stays there, and `tile` gives the
    /// channels of that capture if the settings list none.
    pub(super) fn open(
        settings: &Settings,
        host: &Host,
        tile: impl FnOnce(Band) -> Result<Vec<Band>>,
    ) -> Result<Self> {
        let (mut radio, listed) = open_radio(settings, host)?;
        let plan = plan_tunings(settings, radio.as_ref(), listed, tile)?;
        let hop = hop_time(radio.as_mut(), &plan)?;
        let slot = choose_slot(settings, radio.as_ref(), &plan, hop)?;
        let window = slot * (plan.tunings.len() as f64).recip() - hop;
        let rate = radio.profile().rate();
        require!(
            window.samples(rate) <= MOST_WINDOW_SAMPLES,
            "a slot of {slot} at {} holds too many samples: use a shorter one",
            sample_rate(rate)
        );
        let side_scanner = SideScanner::new(
            radio.as_ref(),
            &plan.tunings,
            &plan.channels,
            window.samples(rate),
        )?;
        Ok(Self {
            side_scanner: side_scanner.filter(|_| settings.radio.calibration.is_none()),
            back_at: None,
            radio,
            tunings: plan.tunings,
            channels: plan.channels,
            slot,
            window,
            clock: SlotClock::new(slot, settings.run.realtime),
            stop: host.stop.clone(),
            reader: Reader::new(CHUNK_SAMPLES),
        })
    }

    pub(super) fn identity(&self) -> Identity {
        self.radio.profile().identity.clone()
    }

    /// Whether this is a real radio, whose slot times are Unix times.
    pub(super) fn is_live(&self) -> bool {
        self.radio.profile().live
    }

    /// Measures the noise away from the tunings: at all such frequencies before the first slot, and
    /// later at one whenever that is due.
    pub(super) fn scan_sides(&mut self, detectors: &mut [Detector]) {
        match self.back_at {
            None => self.look_around_first(detectors),
            Some(_) => self.look_again_if_due(detectors),
        }
    }

    fn look_around_first(&mut self, detectors: &mut [Detector]) {
        detectors.iter_mut().for_each(Detector::fix_gain);
        self.back_at = Some(Time::ZERO);
        let Some(side_scanner) = &mut self.side_scanner else {
            return;
        };
        side_scanner.scan_sides(self.radio.as_mut(), detectors);
        let fresh = self.tune_back();
        if self.is_live() {
            self.radio
                .wait_until(fresh + self.radio.profile().latency.settle);
        }
    }

    fn look_again_if_due(&mut self, detectors: &mut [Detector]) {
        if self.is_live()
            && let Some(side_scanner) = &mut self.side_scanner
            && side_scanner.is_due(self.radio.now())
        {
            side_scanner.rescan_side(self.radio.as_mut(), detectors);
            self.tune_back();
        }
    }

    /// Returns to the first tuning, and gives the time from which its samples are fresh.
    fn tune_back(&mut self) -> Time {
        // If this fails, so does the slot's own tuning, which reports the fault.
        let tuned = self.radio.tune(self.tunings[0].capture.center, None);
        let fresh = tuned.unwrap_or(self.radio.now());
        self.back_at = Some(fresh);
        fresh
    }

    /// Reads the next slot, handing its samples to `take` with their capture's centre.
    /// None if the host wants to stop.
    pub(super) fn next_slot(&mut self, take: &mut dyn FnMut(Hertz, Iq)) -> Option<InputSlot> {
        let number = self.clock.next(Some(self.radio.as_ref()), &self.stop)?;
        let start = Time::of_slot(number, self.slot);
        let share = self.slot * (self.tunings.len() as f64).recip();
        let mut first_fault = None;
        for index in 0..self.tunings.len() {
            let center = self.tunings[index].capture.center;
            let turn_start = start + share * index as f64;
            let read = self.read_window(center, turn_start..turn_start + share, take);
            first_fault = first_fault.or(read.err().map(|fault| fault.reason()));
        }
        Some(InputSlot {
            number,
            start,
            fault: first_fault,
            reopens: self.radio.reopens(),
        })
    }

    /// Tunes to `center`, and reads one window within that tuning's `turn` in the slot.
    fn read_window(
        &mut self,
        center: Hertz,
        turn: Range<Time>,
        take: &mut dyn FnMut(Hertz, Iq),
    ) -> Result<(), Fault> {
        let samples = self.window.samples(self.radio.profile().rate());
        self.radio.wait_until(turn.start);
        let from = self.radio.tune(center, None)?.max(turn.start);
        if self.is_live() && self.back_at > Some(turn.start) {
            return Err(Fault::LookingAround);
        }
        if from + self.window > turn.end {
            return Err(Fault::Late);
        }
        self.reader.seek(from);
        self.reader
            .for_each_chunk(self.radio.as_mut(), samples, |iq| take(center, iq))
    }
}

/// A radio, with its channels unless they are left to be laid over its capture.
type RadioAndChannels = (Box<dyn Radio>, Option<Vec<Band>>);

fn open_radio(settings: &Settings, host: &Host) -> Result<RadioAndChannels> {
    let listed = match settings.band.channels {
        Some(_) => Some(radios::channels(settings)?),
        None => None,
    };
    match settings.radio.backend()? {
        Backend::Soapy([args]) => {
            let width = listed
                .as_ref()
                .map_or(Hertz(0.0), |channels| channels[0].width);
            let radio = open_device(settings, args, width, None, &host.access)?;
            Ok((radio, listed))
        }
        Backend::Soapy(_) => Err(invalid!("sense reads one radio: pass one --device")),
        Backend::Sim | Backend::File(_) => {
            let mut opened = OpenRadios::open_receiver(settings, &DeviceAccess::Assumed)?;
            Ok((opened.radios.remove(0), Some(opened.plan.channels)))
        }
    }
}

fn plan_tunings(
    settings: &Settings,
    radio: &dyn Radio,
    listed: Option<Vec<Band>>,
    tile: impl FnOnce(Band) -> Result<Vec<Band>>,
) -> Result<TuningPlan> {
    let rate = radio.profile().rate();
    let fixed_capture = settings.radio.center.map(|center| Band::new(center, rate));
    match (fixed_capture, listed) {
        (Some(capture), Some(channels)) => TuningPlan::fixed(&channels, capture),
        (Some(capture), None) => TuningPlan::fixed(&tile(capture)?, capture),
        (None, Some(channels)) => TuningPlan::new(&channels, rate, radio.profile().filter),
        (None, None) => Err(invalid!(
            "where should the radio listen? Pass --channels and --width, or --center"
        )),
    }
}

/// The time from the end of one tuning's window to the start of the next one's.
fn hop_time(radio: &mut dyn Radio, plan: &TuningPlan) -> Result<Span> {
    let latency = radio.profile().latency;
    let stops: Vec<_> = plan
        .tunings
        .iter()
        .map(|tuning| (tuning.capture.center, None))
        .collect();
    let retune = measure_retune(radio, &stops)?;
    Ok(if radio.profile().live && stops.len() > 1 {
        retune * RETUNE_ALLOWANCE + latency.settle + latency.delivery + HOST_MARGIN
    } else {
        Span::ZERO
    })
}

/// The slot that was asked for, or else the usual one, stretched if it cannot hold every tuning.
fn choose_slot(
    settings: &Settings,
    radio: &dyn Radio,
    plan: &TuningPlan,
    hop: Span,
) -> Result<Span> {
    let tunings = plan.tunings.len();
    let shortest_window = Span::of_samples(FEWEST_CHANNEL_SAMPLES, plan.width());
    let shortest = (hop * HOP_ALLOWANCE + shortest_window) * tunings as f64;
    let fitting = SLOT_STEP * (shortest / SLOT_STEP).ceil();
    let usual = if radio.profile().live {
        LIVE_SLOT
    } else {
        VIRTUAL_SLOT
    };
    let slot = settings.slot.length.unwrap_or(fitting.max(usual));
    require!(
        slot >= shortest,
        "a slot of {slot} is too short for {tunings} tunings that each take {hop} to reach: use \
         --slot {fitting} or longer"
    );
    Ok(slot)
}
