//! Radios in virtual time that share one simulated air.

use std::{cell::RefCell, rc::Rc};

use idlehop_sim::{Air, Receiver, Scenario, Signal};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{
    Anchor, Burst, Cursor, Duplex, Family, Fault, Profile, Radio, SEND_LEVEL, SampleBuffer,
    TuningPlan,
    family::SignalPath,
    medium::{Medium, Radiated, SimClock},
};
use crate::{
    Complex32,
    units::{Band, Decibels, Hertz, Span, Time},
};

/// The carrier that leaks while a transmitter is on, 35 dB below what it sends.
const CARRIER: f32 = SEND_LEVEL / 56.0;
/// A station that is fainter than this is left out of what a radio hears.
const FAINTEST_STATION: Decibels = Decibels(-25.0);
/// How long a simulated host takes over the samples that it is given.
const HOST_TIME: Span = Span::from_millis(1);
/// A USRP's filters put a burst on the air this long after its timestamp.
const USRP_FILTER_DELAY: Span = Span::from_nanos(20_000);
/// A USRP that moves further than this calibrates again.
const USRP_CALIBRATED: Hertz = Hertz(100e6);
/// How long a USRP takes to tune, and to tune so far that it calibrates. These are UHD's times over
/// the lab's stand-in.
const USRP_TUNE: Span = Span::from_millis(5);
const USRP_FAR_RECEIVE_TUNE: Span = Span::from_millis(57);
const USRP_FAR_TRANSMIT_TUNE: Span = Span::from_millis(25);
/// How long a HackRF is assumed to take to tune.
const HACKRF_TUNE: Span = Span::from_nanos(300_000);

/// A simulated radio. It gives its agent IQ and nothing else.
pub(crate) struct SimRadio {
    profile: Profile,
    /// The kind of radio whose delays it has.
    family: Option<Family>,
    air: Air,
    medium: Rc<RefCell<Medium>>,
    index: usize,
    receiver: Receiver,
    /// What others' bursts, and its own, are multiplied by on the way in.
    link_gain: f64,
    leakage_gain: f64,
    link_snr: Decibels,
    clock: SimClock,
    now: Time,
    center: Option<Hertz>,
    send_center: Option<Hertz>,
    /// From when its samples can be read. None while it is deaf, until it is tuned again.
    fresh: Option<Time>,
    read_until: Time,
    /// When the submitted burst is over, or why it did not go out.
    sending: Result<Time, Fault>,
}

impl SimRadio {
    /// One radio for each of `views` and its clock, on channels of `width`. Their clocks start at
    /// `start`.
    pub(crate) fn group<'a>(
        views: impl Iterator<Item = (&'a Air, SimClock)>,
        medium: &Rc<RefCell<Medium>>,
        scenario: &Scenario,
        profile: &Profile,
        width: Hertz,
        start: Time,
        seed: u64,
    ) -> Vec<Self> {
        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut radios = Vec::new();
        for (index, (air, clock)) in views.enumerate() {
            let mut receiver = Receiver::new(&scenario.front_end, profile.rate(), seeds.random());
            if let Some(ppm) = scenario.stations.get(index).and_then(|station| station.ppm) {
                receiver.set_ppm(ppm);
            }
            let gain = |snr| receiver.amplitude(snr, width) / f64::from(SEND_LEVEL);
            radios.push(Self {
                profile: profile.clone(),
                family: scenario.radio.map(Family::from),
                air: air.clone(),
                medium: Rc::clone(medium),
                index,
                link_gain: gain(scenario.link_snr),
                leakage_gain: gain(Decibels(scenario.link_snr.0 + scenario.leakage.0)),
                link_snr: scenario.link_snr,
                receiver,
                clock,
                now: start,
                center: None,
                send_center: None,
                fresh: None,
                read_until: start,
                sending: Err(Fault::Transmit),
            });
        }
        radios
    }

    /// The true time of the samples at `cursor`. Where the host's clock drifts, they follow on from
    /// those before them, as a real radio's do.
    fn true_start(&self, cursor: &mut Cursor) -> Time {
        let rate = self.profile.rate();
        if self.clock.drift == 0.0 {
            return self.clock.true_time(cursor.time(0, rate));
        }
        let from = self.clock.true_time(cursor.from);
        let index = (from.as_secs() * rate.0).round() as i64;
        let first = cursor.anchor.get_or_insert(Anchor { run: 0, index }).index;
        let time_of = |index: i64| Time::ZERO + Span::from_secs(index as f64 / rate.0);
        cursor.slip_ns = (time_of(first) - from).as_nanos();
        time_of(first + cursor.passed as i64)
    }

    /// Adds the bursts of all radios to `out`, which begins at the true time `start`.
    fn hear_bursts(&self, start: Time, out: &mut [Complex32]) {
        let rate = self.profile.rate();
        let end = start + Span::of_samples(out.len() + 1, rate);
        for (sender, sent) in self.medium.borrow().recent() {
            if end <= sent.start
                || sent.start + Span::of_samples(sent.samples.len() + 1, rate) <= start
            {
                continue;
            }
            let gain = match sender == self.index {
                true => self.leakage_gain,
                false => self.link_gain,
            };
            let signal = Signal {
                start: sent.start,
                elapsed: 0,
                center: sent.center,
                samples: &sent.samples,
            };
            let path = self.air.path_from(sender, sent.center, sent.start);
            let is_heard =
                |gain: Decibels| gain.0 >= (FAINTEST_STATION.0 - self.link_snr.0).min(0.0);
            if let Some(path) = path.filter(|path| is_heard(path.gain)) {
                self.receiver.add_through(&path, signal, gain, start, out);
            }
        }
    }

    /// The longest that a slot's tuning takes on a radio of `family`, if there is any.
    pub(crate) fn slowest_retune(
        family: Family,
        plan: &TuningPlan,
        duplex: Duplex,
    ) -> Option<Span> {
        let captures = plan.tunings.iter().map(|tuning| tuning.capture);
        let channels = plan.tunings.iter().flat_map(|tuning| plan.bands(tuning));
        let receiver = slowest_hop(family, captures, SignalPath::Receive);
        let transmitter = slowest_hop(family, channels, SignalPath::Transmit);
        match duplex {
            Duplex::ReceiveOnly => (plan.tunings.len() > 1).then_some(receiver),
            _ => Some(receiver + transmitter),
        }
    }

    /// Puts `burst` on the medium, and returns when the transmitter is off again.
    fn radiate(&mut self, mut burst: Burst) -> Result<Time, Fault> {
        let latency = self.profile.latency;
        let rate = self.profile.rate();
        if self.profile.duplex == Duplex::ReceiveOnly {
            return Err(Fault::Transmit);
        }
        if self.now > burst.at - latency.lead {
            return Err(Fault::Late);
        }
        // Only a HackRF's carrier is on before and after its samples.
        let (lead_in, delay) = match self.family {
            Some(Family::HackRf) => (latency.lead - Family::HACKRF_START, Span::ZERO),
            Some(Family::Usrp) => (Span::ZERO, USRP_FILTER_DELAY),
            _ => (Span::ZERO, Span::ZERO),
        };
        let signal = lead_in.samples(rate)..lead_in.samples(rate) + burst.samples;
        let signal_from = self.clock.true_time(burst.at + delay);
        let off = burst.at + Span::of_samples(burst.samples, rate) + latency.tail;

        let medium = &mut *self.medium.borrow_mut();
        let sent = medium.next_burst_of(self.index);
        sent.start = signal_from - lead_in;
        sent.center = self.receiver.true_frequency(burst.center);
        sent.samples.clear();
        sent.samples
            .resize(signal.end + latency.tail.samples(rate), Complex32::ZERO);
        let whole = burst.fill(&mut sent.samples[signal]);
        sent.samples
            .iter_mut()
            .for_each(|sample| sample.re += CARRIER);
        medium.record.push(Radiated {
            radio: self.index,
            looked_until: self.clock.true_time(self.read_until),
            signal_from,
            on_air: signal_from - lead_in..self.clock.true_time(off + delay),
        });
        whole.then_some(off).ok_or(Fault::Transmit)
    }
}

impl Radio for SimRadio {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn now(&self) -> Time {
        self.now
    }

    fn wait_until(&mut self, time: Time) {
        self.now = self.now.max(time);
    }

    fn date_lead(&self) -> Span {
        self.clock.date_lead
    }

    fn true_time(&self, time: Time) -> Time {
        self.clock.true_time(time)
    }

    fn tune(&mut self, center: Hertz, send: Option<Hertz>) -> Result<Time, Fault> {
        let mut took = tuning_time(self.family, self.center, center, SignalPath::Receive);
        if let Some(send) = send {
            // As on a real radio, the first setting is made before the run.
            self.send_center.get_or_insert(send);
            took = took + tuning_time(self.family, self.send_center, send, SignalPath::Transmit);
            self.send_center = Some(send);
        }
        self.center = Some(center);
        self.receiver.tune(center);
        self.now = self.now + took;
        if took > Span::ZERO {
            self.fresh = None;
        }
        Ok(*self
            .fresh
            .get_or_insert(self.now + self.profile.latency.settle))
    }

    fn read(
        &mut self,
        cursor: &mut Cursor,
        count: usize,
        out: &mut SampleBuffer,
    ) -> Result<(), Fault> {
        let rate = self.profile.rate();
        if cursor.time(0, rate) < self.fresh.ok_or(Fault::Tune)? {
            return Err(Fault::Late);
        }
        let start = self.true_start(cursor);
        let out = out.floats(count);
        self.receiver.hear(&self.air, start, out);
        self.hear_bursts(start, out);
        self.receiver.digitise(out);

        self.read_until = self.read_until.max(cursor.time(count, rate));
        if self.family.is_some() {
            self.wait_until(self.read_until + self.profile.latency.delivery + HOST_TIME);
        }
        Ok(())
    }

    fn submit(&mut self, burst: Burst) {
        if self.profile.duplex == Duplex::Half {
            self.fresh = None;
        }
        self.sending = self.radiate(burst);
    }

    fn finish(&mut self) -> Result<(), Fault> {
        let over = std::mem::replace(&mut self.sending, Err(Fault::Transmit))?;
        if self.family.is_some() {
            self.wait_until(over);
        }
        Ok(())
    }
}

/// The longest that it takes to tune from the first of `bands` to any other.
fn slowest_hop(family: Family, bands: impl Iterator<Item = Band>, path: SignalPath) -> Span {
    let mut centers = bands.map(|band| band.center).peekable();
    let first = centers.peek().copied();
    let times = centers.map(|center| tuning_time(Some(family), first, center, path));
    times.max().unwrap_or_default()
}

/// How long moving one synthesiser takes.
fn tuning_time(family: Option<Family>, from: Option<Hertz>, to: Hertz, path: SignalPath) -> Span {
    let far = from.is_some_and(|from| (to - from).0.abs() > USRP_CALIBRATED.0);
    match (family, path) {
        _ if from == Some(to) => Span::ZERO,
        (Some(Family::Usrp), SignalPath::Receive) if far => USRP_FAR_RECEIVE_TUNE,
        (Some(Family::Usrp), SignalPath::Transmit) if far => USRP_FAR_TRANSMIT_TUNE,
        (Some(Family::Usrp), _) => USRP_TUNE,
        (Some(Family::HackRf), SignalPath::Receive) => HACKRF_TUNE,
        _ => Span::ZERO,
    }
}
