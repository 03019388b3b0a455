//! Radios in virtual time that share one simulated air.

use std::{cell::RefCell, rc::Rc};

use idlehop_sim::{Air, Receiver, Scenario, Signal};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::{Burst, Duplex, Fault, Profile, Radio, SEND_LEVEL};
use crate::{
    Complex32,
    units::{Band, Decibels, Hertz, Span, Time},
};

/// One radio's latest bursts: a signature and a payload. Their buffers are used again.
type Recent = [Sent; 2];

#[derive(Default)]
struct Sent {
    start: Time,
    center: Hertz,
    samples: Vec<Complex32>,
}

/// A simulated radio. It gives its agent IQ and nothing else.
pub(crate) struct SimRadio {
    profile: Profile,
    air: Rc<Air>,
    bursts: Rc<RefCell<Vec<Recent>>>,
    index: usize,
    receiver: Receiver,
    /// What others' bursts, and its own, are multiplied by on the way in.
    link_gain: f64,
    leakage_gain: f64,
    /// True time minus this radio's time.
    clock_offset: Span,
    now: Time,
}

impl SimRadio {
    /// `count` radios in `air`, whose channels are like `channel`. Their clocks start at `start`.
    pub(crate) fn group(
        air: &Rc<Air>,
        scenario: &Scenario,
        profile: &Profile,
        channel: Band,
        (count, start, seed): (usize, Time, u64),
    ) -> Vec<Self> {
        let bursts = Rc::new(RefCell::new(
            (0..count).map(|_| Recent::default()).collect(),
        ));
        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(seed);
        let radio = |index: usize| {
            let receiver = Receiver::new(&scenario.front_end, profile.rate(), seeds.random());
            let gain = |snr| receiver.amplitude(snr, channel.width) / f64::from(SEND_LEVEL);
            Self {
                profile: profile.clone(),
                air: air.clone(),
                bursts: Rc::clone(&bursts),
                index,
                link_gain: gain(scenario.link_snr),
                leakage_gain: gain(Decibels(scenario.link_snr.0 + scenario.leakage.0)),
                receiver,
                clock_offset: scenario.clock_error
                    * (index as f64 / (count - 1).max(1) as f64 - 0.5),
                now: start,
            }
        };
        (0..count).map(radio).collect()
    }
}

impl Radio for SimRadio {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn now(&self) -> Time {
        self.now
    }

    fn tune(&mut self, center: Hertz, _send: Option<Hertz>) -> Result<Time, Fault> {
        self.receiver.tune(center);
        Ok(Time::from_nanos(i64::MIN))
    }

    fn read(&mut self, from: Time, skip: usize, out: &mut [Complex32]) -> Result<(), Fault> {
        let rate = self.profile.rate();
        let start = from + Span::of_samples(skip, rate) + self.clock_offset;
        self.receiver.hear(&self.air, start, out);
        for (sender, recent) in self.bursts.borrow().iter().enumerate() {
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
        self.now = from + Span::of_samples(skip + out.len(), rate);
        Ok(())
    }

    fn transmit(&mut self, burst: Burst) -> Result<(), Fault> {
        if self.profile.duplex == Duplex::ReceiveOnly {
            return Err(Fault::Transmit);
        }
        let recent = &mut self.bursts.borrow_mut()[self.index];
        recent.swap(0, 1);
        let sent = &mut recent[0];
        sent.start = burst.at + self.clock_offset;
        sent.center = self.receiver.true_frequency(burst.center);
        sent.samples.resize(burst.samples, Complex32::ZERO);
        (burst.source)(&mut sent.samples)
            .then_some(())
            .ok_or(Fault::Transmit)
    }
}
