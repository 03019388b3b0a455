//! What one radio receives: the primary users and other radios, with its own impairments.

use idlehop_sim::{Air, Path, Receiver, Scenario, Signal};
use idlehop_units::{Decibels, Hertz, Span, Time};
use num_complex::Complex32;

use crate::{
    RadioSpec, SharedMedium,
    analog::{Filter, Mixer},
    transmit_ring::TransmitRing,
};

/// A transmission of this RMS amplitude, at no transmit gain, arrives at the scenario's `link_snr`.
const NOMINAL_AMPLITUDE: f64 = 0.4;
/// The tilt of the noise floor across the capture. It is a plausible value, not a measurement.
const NOISE_SLOPE: Decibels = Decibels(2.0);

/// The settings that a [`ReceiveChain`] is built for. When they change, a new one is built.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Sampling {
    pub rate: Hertz,
    pub filter: Option<Hertz>,
}

/// A radio that may transmit, as a receiver hears it.
struct HeardRadio {
    ring: TransmitRing,
    /// Whether it is the receiver's own transmitter, whose signal leaks in.
    is_own: bool,
    /// Which of the scenario's stations it is, if it and the receiver are both in that field.
    station: Option<usize>,
}

/// The path from the antenna to the ADC: signals and noise, then the mixer, filter and gain.
pub(crate) struct ReceiveChain {
    pub sampling: Sampling,
    receiver: Receiver,
    mixer: Mixer,
    filter: Filter,
    usual_gain: Decibels,
    air: Air,
    scenario: Scenario,
    heard_radios: Vec<HeardRadio>,
    /// A buffer for one radio's samples.
    signal: Vec<Complex32>,
}

impl ReceiveChain {
    pub(crate) fn new(medium: &SharedMedium, spec: &RadioSpec, sampling: Sampling) -> Self {
        let Sampling { rate, filter } = sampling;
        let impairments = spec.model.impairments();
        let mut scenario = medium.layout.scenario();
        let front_end = &mut scenario.front_end;
        front_end.bits = impairments.bits;
        front_end.noise = impairments.noise;
        front_end.dc = impairments.dc;
        front_end.slope = NOISE_SLOPE;
        // `Controls` applies the crystal's error instead, since the transmitter shares it.
        front_end.ppm = 0.0;
        let heard_radios = medium
            .layout
            .radios
            .iter()
            .filter(|other| other.model.transmits())
            .map(|other| HeardRadio {
                ring: TransmitRing::open(medium, &other.serial),
                is_own: other.serial == spec.serial,
                station: (medium.layout.station(&spec.serial))
                    .and(medium.layout.station(&other.serial)),
            });
        Self {
            sampling,
            receiver: Receiver::new(&scenario.front_end, rate, spec.seed()),
            mixer: Mixer::new(&impairments, rate, spec.seed()),
            filter: Filter::new(filter.map_or(impairments.passband, |width| width / rate)),
            usual_gain: impairments.usual_gain,
            air: medium.layout.air_at(&spec.serial),
            heard_radios: heard_radios.collect(),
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
        let width = SharedMedium::current().layout.channels[0].width;
        for HeardRadio {
            ring,
            is_own,
            station,
        } in &mut self.heard_radios
        {
            let segments = ring.segments().into_iter();
            for segment in segments.filter(|segment| segment.overlaps(&during)) {
                let signal = Signal {
                    start: segment.start,
                    elapsed: ring.read(segment, during.clone(), rate, &mut self.signal),
                    center: segment.center,
                    samples: &self.signal,
                };
                let leakage = self.scenario.leakage.0 * f64::from(*is_own);
                let snr = Decibels(self.scenario.link_snr.0 + segment.gain.0 + leakage);
                let gain = self.receiver.amplitude(snr, width) / NOMINAL_AMPLITUDE;
                let path_from =
                    |station| self.air.path_from(station, segment.center, segment.start);
                if let Some(path) = station.map_or(Some(Path::LEVEL), path_from) {
                    self.receiver.add_through(&path, signal, gain, from, out);
                }
            }
        }
    }
}
