//! Radios in virtual time that share one simulated air.

use std::{cell::RefCell, ops::Range, rc::Rc};

use idlehop_sim::{Air, Receiver, Scenario, Signal};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{
    Burst, Cursor, Duplex, Family, Fault, Profile, Radio, SEND_LEVEL, Samples, TuningPlan,
};
use crate::{
    Complex32,
    units::{Decibels, Hertz, Span, Time},
};

/// The carrier that leaks while a transmitter is on, 35 dB below what it sends.
const CARRIER: f32 = SEND_LEVEL / 56.0;
/// How long a simulated host takes over the samples that it is given.
const HOST_TIME: Span = Span::from_millis(1);
/// A USRP's filters put a burst on the air this long after its timestamp.
const USRP_FILTER_DELAY: Span = Span::from_nanos(20_000);
/// A USRP that moves further than this calibrates again.
const USRP_CALIBRATED: Hertz = Hertz(100e6);

/// What the radios of one sim send, in true time.
pub(crate) struct Medium {
    /// Each radio's latest bursts, the newest first. Their buffers are used again.
    recent: Vec<[Sent; 2]>,
    /// The record of every burst, until the scorer takes it.
    pub record: Vec<Radiated>,
}

/// One burst in the record.
#[derive(Debug, Clone)]
pub(crate) struct Radiated {
    /// The radio's place in its group.
    pub radio: usize,
    /// The end of the latest samples that the radio had given before it.
    pub looked_until: Time,
    /// When its first sample went out.
    pub signal_from: Time,
    /// When the transmitter was on, if only with its carrier.
    pub on_air: Range<Time>,
}

struct Sent {
    start: Time,
    center: Hertz,
    samples: Vec<Complex32>,
}

impl Medium {
    /// For `radios` whose bursts have up to `samples`.
    pub(crate) fn new(radios: usize, samples: usize) -> Self {
        let silence = || Sent {
            start: Time::ZERO,
            center: Hertz(0.0),
            samples: Vec::with_capacity(samples),
        };
        Self {
            recent: (0..radios).map(|_| [silence(), silence()]).collect(),
            record: Vec::with_capacity(2 * radios),
        }
    }
}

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
    clock_offset: Span,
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
    /// One radio for each of `views`, on channels of `width`. Their clocks start at `start`.
    pub(crate) fn group(
        views: &[Air],
        medium: &Rc<RefCell<Medium>>,
        scenario: &Scenario,
        profile: &Profile,
        width: Hertz,
        start: Time,
        seed: u64,
    ) -> Vec<Self> {
        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(seed);
        let last = (views.len() - 1).max(1) as f64;
        let radio = |(index, air): (usize, &Air)| {
            let receiver = Receiver::new(&scenario.front_end, profile.rate(), seeds.random());
            let gain = |snr| receiver.amplitude(snr, width) / f64::from(SEND_LEVEL);
            Self {
                profile: profile.clone(),
                family: scenario.radio.map(Family::from),
                air: air.clone(),
                medium: Rc::clone(medium),
                index,
                link_gain: gain(scenario.link_snr),
                leakage_gain: gain(Decibels(scenario.link_snr.0 + scenario.leakage.0)),
                receiver,
                clock_offset: scenario.clock_error * (index as f64 / last - 0.5),
                now: start,
                center: None,
                send_center: None,
                fresh: None,
                read_until: start,
                sending: Err(Fault::Transmit),
            }
        };
        views.iter().enumerate().map(radio).collect()
    }

    /// The longest that a slot's tuning takes on a radio of `family`, if there is any.
    pub(crate) fn slowest_retune(
        family: Family,
        plan: &TuningPlan,
        duplex: Duplex,
    ) -> Option<Span> {
        let across = |centers: Vec<Hertz>, transmit: bool| {
            let times = centers
                .iter()
                .map(|&center| tuning_time(Some(family), Some(centers[0]), center, transmit));
            times.max().unwrap_or_default()
        };
        let in_order = plan.tunings.iter().flat_map(|tuning| plan.bands(tuning));
        let receiver = across(
            plan.tunings
                .iter()
                .map(|tuning| tuning.capture.center)
                .collect(),
            false,
        );
        let transmitter = across(in_order.map(|channel| channel.center).collect(), true);
        match duplex {
            Duplex::ReceiveOnly => (plan.tunings.len() > 1).then_some(receiver),
            _ => Some(receiver + transmitter),
        }
    }

    fn radiate(&mut self, mut burst: Burst) -> Result<Time, Fault> {
        let (latency, rate) = (self.profile.latency, self.profile.rate());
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
        let signal_from = burst.at + delay + self.clock_offset;
        let off = burst.at + Span::of_samples(burst.samples, rate) + latency.tail;

        let medium = &mut *self.medium.borrow_mut();
        let recent = &mut medium.recent[self.index];
        recent.swap(0, 1);
        let sent = &mut recent[0];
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
            looked_until: self.read_until + self.clock_offset,
            signal_from,
            on_air: sent.start..off + delay + self.clock_offset,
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

    fn clock_offset(&self) -> Span {
        self.clock_offset
    }

    fn tune(&mut self, center: Hertz, send: Option<Hertz>) -> Result<Time, Fault> {
        let mut took = tuning_time(self.family, self.center, center, false);
        if let Some(send) = send {
            // As on a real radio, the first setting is made before the run.
            self.send_center.get_or_insert(send);
            took = took + tuning_time(self.family, self.send_center, send, true);
            self.send_center = Some(send);
        }
        self.center = Some(center);
        self.receiver.tune(center);
        self.now = self.now + took;
        self.fresh.take_if(|_| took > Span::ZERO);
        Ok(*self
            .fresh
            .get_or_insert(self.now + self.profile.latency.settle))
    }

    fn read(&mut self, cursor: &mut Cursor, count: usize, out: &mut Samples) -> Result<(), Fault> {
        let rate = self.profile.rate();
        if cursor.time(0, rate) < self.fresh.ok_or(Fault::Tune)? {
            return Err(Fault::Late);
        }
        let start = cursor.time(0, rate) + self.clock_offset;
        let out = out.floats(count);
        self.receiver.hear(&self.air, start, out);
        for (sender, recent) in self.medium.borrow().recent.iter().enumerate() {
            let gain = if sender == self.index {
                self.leakage_gain
            } else {
                self.link_gain
            };
            for sent in recent {
                let signal = Signal {
                    start: sent.start,
                    elapsed: 0,
                    center: sent.center,
                    samples: &sent.samples,
                };
                self.receiver.add(signal, gain, start, out);
            }
        }
        self.receiver.digitise(out);

        self.read_until = self.read_until.max(cursor.time(count, rate));
        if self.family.is_some() {
            self.wait_until(self.read_until + self.profile.latency.delivery + HOST_TIME);
        }
        Ok(())
    }

    fn submit(&mut self, burst: Burst) {
        self.fresh.take_if(|_| self.profile.duplex == Duplex::Half);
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

/// How long moving one synthesiser takes. A USRP's times are those of UHD over the lab's stand-in.
fn tuning_time(family: Option<Family>, from: Option<Hertz>, to: Hertz, transmit: bool) -> Span {
    let far = from.is_some_and(|from| (to - from).0.abs() > USRP_CALIBRATED.0);
    match family {
        _ if from == Some(to) => Span::ZERO,
        Some(Family::Usrp) if far => Span::from_millis(if transmit { 25 } else { 57 }),
        Some(Family::Usrp) => Span::from_millis(5),
        Some(Family::HackRf) if !transmit => Span::from_nanos(300_000),
        _ => Span::ZERO,
    }
}
