//! A radio, or the sim, as the input of a scan.
//!
//! A slot is one window on one tuning, and follows the last as soon as the radio can. A sweep has one
//! for each tuning, and now and then more for those that hold the candidates for advice.

use std::collections::VecDeque;

use idlehop_core::{
    Result,
    clock::monotonic,
    detect::{
        Detector, DetectorSettings,
        internal::{EndedSlot, Engine, Plan},
    },
    radio::{Fault, Tuning},
    system::system,
    units::{Hertz, Span, Time},
};

use super::{
    Chunk, InputKind, SenseJob, SensePlan, SlotInput, sweep_plan::SweepPlan, windows::Windows,
};
use crate::cli::jobs::Host;

/// The candidates are listened to for this long each, this often. Advice needs a second.
const DWELL: Span = Span::from_millis(1500);
const DWELL_INTERVAL: Span = Span::from_millis(300_000);
/// Until there are candidates, they are sought this often.
const RETRY_INTERVAL: Span = Span::from_millis(5000);
/// Windows follow on without a gap unless the host is this far behind.
const MOST_LAG: Span = Span::from_millis(100);
/// A radio that has failed is left alone for this long.
const PAUSE_AFTER_FAULT: Span = Span::from_millis(50);
/// A retune waits for the window's last chunk, so it is fetched in as few as this size allows.
const SWEEP_CHUNK_SAMPLES: usize = 1 << 17;
/// With no end given and no output to serve, the sim runs for the first of these times, and a radio for
/// the second. Both make so many sweeps.
const SIM_TIME: Span = Span::from_millis(5000);
const RADIO_TIME: Span = Span::from_millis(30_000);
const FEWEST_SWEEPS: u64 = 3;
/// The time of a sweep is the median of so many.
const TIMED_SWEEPS: usize = 63;

pub(super) struct Sweep {
    windows: Windows,
    tunings: Vec<Tuning>,
    /// The tunings that this sweep has yet to visit, each with its windows.
    visits: VecDeque<(usize, usize)>,
    /// The windows that each tuning is owed as a candidate, and when that is worked out again.
    owed: Vec<usize>,
    next_steered: Time,
    /// How many of those this sweep pays.
    dwelt: usize,
    /// Where the last window was, and when it ended.
    last: Option<(usize, Time)>,
    slots: u64,
    sweeps: u64,
    /// When the first sweep began, and the latest ones.
    began: Option<Time>,
    starts: VecDeque<Time>,
    /// It ends after this long and so many sweeps.
    end: Option<(Span, u64)>,
    /// The host's time at the first window, if virtual time is to keep pace with it.
    paced_from: Option<Time>,
}

impl Sweep {
    pub fn open(job: &SenseJob, host: &Host) -> Result<(Box<dyn SlotInput>, SensePlan)> {
        let settings = &job.settings;
        let SweepPlan {
            radio,
            plan,
            coverage,
            window,
            revisit,
        } = SweepPlan::open(settings, &host.access)?;
        let profile = radio.profile();
        let telemetry = &settings.telemetry;
        let is_served = telemetry.listen.is_some() || telemetry.mqtt.broker.is_some();
        let is_paced = profile.live || settings.run.realtime || is_served;
        let is_service = is_paced
            && (!profile.live || telemetry.outputs() > 0 || job.destinations.csv.is_some());
        let usual_time = if profile.live { RADIO_TIME } else { SIM_TIME };
        let end = match job.longest {
            Some(longest) => Some((longest, 0)),
            None if is_service || settings.run.slots.is_some() => None,
            None => Some((usual_time, FEWEST_SWEEPS)),
        };
        job.destinations
            .require_an_end(end.is_some() || settings.run.slots.is_some())?;
        let plan = SensePlan {
            slots: settings.run.slots,
            length: (end.map(|(time, _)| time))
                .or(settings.run.slots.map(|slots| window * slots as f64)),
            revisit,
            coverage: Some(coverage),
            read_ahead: 0,
            ..SensePlan::of_radio(settings, profile, plan, [window; 2], is_paced)
        };
        let input = Self {
            owed: vec![0; plan.tunings.len()],
            tunings: plan.tunings.clone(),
            paced_from: (plan.kind == InputKind::Sim && is_paced).then(monotonic),
            windows: Windows::new(radio, window, SWEEP_CHUNK_SAMPLES, &host.stop)?,
            visits: VecDeque::new(),
            next_steered: Time::from_nanos(i64::MIN),
            dwelt: 0,
            last: None,
            slots: 0,
            sweeps: 0,
            began: None,
            starts: VecDeque::new(),
            end,
        };
        Ok((Box::new(input), plan))
    }

    /// The first sweep stays on each tuning until its floor is learned. Later ones spend up to as long on
    /// candidates as on the rest.
    fn plan_sweep(&mut self, now: Time) {
        let last_sweep = self.starts.back().map_or(Span::ZERO, |&start| now - start);
        let spare = ((last_sweep / self.windows.length) as usize).saturating_sub(self.dwelt);
        self.dwelt = 0;
        let usual = if self.sweeps == 0 {
            Detector::WARM_UP
        } else {
            1
        };
        for (tuning, owed) in self.owed.iter_mut().enumerate() {
            let more = (spare - self.dwelt).min(*owed);
            (*owed, self.dwelt) = (*owed - more, self.dwelt + more);
            self.visits.push_back((tuning, usual + more));
        }
        if self.starts.len() > TIMED_SWEEPS {
            self.starts.pop_front();
        }
        self.starts.push_back(now);
        self.sweeps += 1;
    }

    /// When the window that is next on `tuning` starts, and whether that follows on from the last.
    fn tune(&mut self, tuning: usize) -> Result<(Time, bool), Fault> {
        let fresh = self
            .windows
            .radio
            .tune(self.tunings[tuning].capture.center, None)?;
        let now = self.windows.radio.now();
        Ok(match self.last {
            Some((last, ended)) if last == tuning && fresh <= ended && now - ended < MOST_LAG => {
                (ended, true)
            }
            Some((_, ended)) => (fresh.max(now).max(ended), false),
            None if self.windows.radio.profile().live => (fresh.max(now), false),
            None => (fresh.max(now).max(Time::ZERO), false),
        })
    }

    /// Reads a window on `tuning`, and tells when it began.
    fn read_window(&mut self, tuning: usize, take: &mut dyn FnMut(Chunk)) -> Result<Time, Fault> {
        let (from, follows_on) = self.tune(tuning)?;
        self.last = Some((tuning, from + self.windows.length));
        (self.windows).read(self.tunings[tuning].capture.center, from, follows_on, take)?;
        if !self.windows.radio.profile().live {
            self.windows.radio.wait_until(from + self.windows.length);
        }
        Ok(from)
    }

    /// The time, which in the sim starts at zero.
    fn now(&self) -> Time {
        self.windows.radio.now().max(Time::ZERO)
    }
}

impl SlotInput for Sweep {
    fn engine(&self, plan: &Plan, settings: &DetectorSettings) -> Result<Engine> {
        self.windows.engine(plan, settings)
    }

    fn look_around(&mut self, engine: &mut Engine) {
        if self.visits.is_empty() {
            // Later views are spread over the sweeps, so that none is held up for long.
            let most = self.sweep_time().map(|sweep| sweep * 0.1);
            (self.windows).look_around(engine, |took| most.is_none_or(|most| took < most));
        }
    }

    fn steer(&mut self, candidates: &dyn Fn() -> Vec<Hertz>) {
        let now = self.now();
        if self.tunings.len() == 1
            || self.sweeps < 2
            || !self.visits.is_empty()
            || now < self.next_steered
        {
            return;
        }
        self.next_steered = now + RETRY_INTERVAL;
        for candidate in candidates() {
            let distance =
                |tuning: &usize| (self.tunings[*tuning].capture.center - candidate).0.abs();
            let nearest =
                (0..self.tunings.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            self.owed[nearest.unwrap_or(0)] = (DWELL / self.windows.length) as usize;
            self.next_steered = now + DWELL_INTERVAL;
        }
    }

    fn next_slot(&mut self, take: &mut dyn FnMut(Chunk)) -> Result<Option<EndedSlot>> {
        let now = self.now();
        let passed = now - *self.began.get_or_insert(now);
        let swept = self.sweeps - u64::from(!self.visits.is_empty());
        if self
            .end
            .is_some_and(|(time, sweeps)| passed >= time && swept >= sweeps)
        {
            return Ok(None);
        }
        if let Some(from) = self.paced_from {
            system().sleep(from + passed - monotonic());
        }
        if self.visits.is_empty() {
            self.plan_sweep(now);
        }
        let (tuning, windows) = &mut self.visits[0];
        let tuning = *tuning;
        *windows -= 1;
        if *windows == 0 {
            self.visits.pop_front();
        }
        let read = self.read_window(tuning, take);
        if let Err(Fault::Disconnected | Fault::Tune) = read {
            self.windows.radio.wait_until(now + PAUSE_AFTER_FAULT);
        }
        let start = *read.as_ref().unwrap_or(&now);
        self.slots += 1;
        Ok((!self.windows.stop.is_asked()).then(|| EndedSlot {
            number: self.slots - 1,
            start,
            date: start + self.windows.radio.date_lead(),
            fault: read.err().map(|fault| fault.reason().as_str()),
        }))
    }

    fn reopens(&self) -> u64 {
        self.windows.radio.reopens()
    }

    fn sweep_time(&self) -> Option<Span> {
        // The first sweep is a slow one.
        let starts = self
            .starts
            .iter()
            .skip(usize::from(self.sweeps <= TIMED_SWEEPS as u64));
        let mut times = Vec::from_iter(starts.clone().zip(starts.skip(1)).map(|(&a, &b)| b - a));
        times.sort_unstable();
        times.get(times.len().checked_sub(1)? / 2).copied()
    }
}
