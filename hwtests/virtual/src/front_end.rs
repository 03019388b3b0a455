//! One radio's view of the room: the primary users and the other radios, through its own imperfect receiver.

use idlehop_sim::{Air, Receiver, Scenario, Signal};
use idlehop_units::{Decibels, Hertz, Span, Time};
use num_complex::Complex32;

use crate::{
    Room, Unit,
    analog::{Filter, Mixer},
    ether::{Ether, Piece},
};

/// A transmission of this RMS amplitude, at no transmit gain, arrives at the scenario's `link_snr`.
const NOMINAL: f64 = 0.4;

/// What a front end is made for. A change takes a new one.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Sampling {
    pub rate: Hertz,
    pub filter: Option<Hertz>,
}

pub(crate) struct FrontEnd {
    pub sampling: Sampling,
    receiver: Receiver,
    mixer: Mixer,
    filter: Filter,
    usual_gain: Decibels,
    air: Air,
    scenario: Scenario,
    /// Every radio's transmissions, and whether they are this radio's own.
    ethers: Vec<(Ether, bool)>,
    signal: Vec<Complex32>,
}

impl FrontEnd {
    pub(crate) fn new(room: &Room, unit: &Unit, sampling: Sampling) -> Self {
        let Sampling { rate, filter } = sampling;
        let traits = unit.kind.traits();
        let mut scenario = room.layout.scenario();
        let faults = &mut scenario.front_end;
        faults.bits = traits.bits;
        faults.noise = traits.noise;
        faults.dc = traits.dc;
        faults.slope = Decibels(2.0);
        // A radio's crystal is in its `Unit`, since its transmitter shares it.
        faults.ppm = 0.0;
        let units = room.layout.units.iter();
        Self {
            sampling,
            receiver: Receiver::new(&scenario.front_end, rate, unit.seed()),
            mixer: Mixer::new(&traits, rate, unit.seed()),
            filter: Filter::new(filter.map_or(traits.passband, |width| width / rate)),
            usual_gain: traits.usual_gain,
            air: room.layout.air(),
            ethers: units
                .filter(|other| other.kind.transmits())
                .map(|other| (Ether::of(room, &other.serial), other.serial == unit.serial))
                .collect(),
            scenario,
            signal: Vec::new(),
        }
    }

    /// Fills `out` with the samples from `from` on.
    pub(crate) fn render(
        &mut self,
        center: Hertz,
        gain: Decibels,
        from: Time,
        out: &mut [Complex32],
    ) {
        self.receiver.tune(center);
        self.receiver.hear(&self.air, from, out);
        self.hear_radios(from, out);
        self.mixer.apply(out);
        let gain = Decibels(gain.0 - self.usual_gain.0);
        self.filter.apply(out, gain.power().sqrt() as f32);
        self.receiver.digitise(out);
    }

    fn hear_radios(&mut self, from: Time, out: &mut [Complex32]) {
        let rate = self.sampling.rate;
        let during = from..from + Span::of_samples(out.len(), rate);
        let width = Room::current().layout.channels[0].width;
        let is_heard = |piece: &Piece| {
            piece.length > 0 && piece.on() < during.end && during.start < piece.off()
        };
        for (ether, is_own) in &mut self.ethers {
            for piece in ether.pieces().into_iter().filter(is_heard) {
                let signal = Signal {
                    start: piece.start,
                    elapsed: ether.read(piece, during.clone(), rate, &mut self.signal),
                    center: piece.center,
                    samples: &self.signal,
                };
                let leakage = self.scenario.leakage.0 * f64::from(*is_own);
                let snr = Decibels(self.scenario.link_snr.0 + piece.gain.0 + leakage);
                let gain = self.receiver.amplitude(snr, width) / NOMINAL;
                self.receiver.add(signal, gain, from, out);
            }
        }
    }
}
