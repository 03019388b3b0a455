//! What all virtual radios have in common: exclusive opening, tuning, both signal paths, faults.

use std::{
    collections::VecDeque,
    fs::File,
    sync::{
        Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
};

use idlehop_units::{Decibels, Hertz, Span, Time};
use num_complex::Complex32;

use crate::{
    Emission, InjectedFault, RadioSpec, SharedMedium,
    analog::Mixer,
    receive_chain::{ReceiveChain, Sampling},
    transmit_ring::{RingSegment, TransmitRing},
};

/// The carrier that leaks whenever a transmitter is on, 35 dB below a usual signal.
const CARRIER: Complex32 = Complex32::new(0.007, 0.0);
/// Samples rendered at a time, to stay in the cache.
const BLOCK: usize = 16_384;
/// How many past tunings are kept. More would let samples be read later, and take more memory.
const KEPT_TUNINGS: usize = 256;
/// The sample rate until the driver sets one.
const INITIAL_RATE: Hertz = Hertz(1e6);

pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("no virtual radio has panicked")
}

/// Sets `flag` for good if `is_true`, and tells whether it is set.
fn latch(flag: &AtomicBool, is_true: bool) -> bool {
    flag.fetch_or(is_true, Relaxed) || is_true
}

/// Why a radio did not open.
pub(crate) enum Refusal {
    Busy,
    Forbidden,
}

/// What the driver has set.
pub(crate) struct Controls {
    pub rate: Hertz,
    /// The receive filter's width, where a driver sets it.
    pub filter: Option<Hertz>,
    pub gain: Decibels,
    pub transmit_gain: Decibels,
    pub correction_ppm: f64,
    crystal_ppm: f64,
    /// The latest tunings, oldest first. Samples are rendered after their time, and must show the
    /// frequency of that time.
    tunings: VecDeque<DatedTuning>,
}

/// One position of the receiver's local oscillator.
struct DatedTuning {
    since: Time,
    /// None while the receiver is off, and gives zeros.
    frequency: Option<Hertz>,
}

impl Controls {
    /// What the crystal makes of a frequency or a rate that was `asked` for.
    pub(crate) fn actual(&self, asked: Hertz) -> Hertz {
        asked * (1.0 + (self.crystal_ppm - self.correction_ppm) * 1e-6)
    }
}

/// The path from the DAC to the antenna.
struct TransmitChain {
    ring: TransmitRing,
    mixer: Mixer,
    samples: Vec<Complex32>,
}

/// An open virtual radio.
pub(crate) struct VirtualRadio {
    pub medium: &'static SharedMedium,
    pub spec: &'static RadioSpec,
    pub controls: Mutex<Controls>,
    receive_chain: Mutex<Option<ReceiveChain>>,
    transmit_chain: Mutex<Option<TransmitChain>>,
    was_unplugged: AtomicBool,
    was_wedged: AtomicBool,
    /// The lock on this file keeps other processes from opening the radio.
    _claim: File,
}

impl VirtualRadio {
    pub(crate) fn open(spec: &'static RadioSpec) -> Result<Self, Refusal> {
        let medium = SharedMedium::current();
        if medium.fault(&spec.serial) == Some(InjectedFault::Forbidden) {
            return Err(Refusal::Forbidden);
        }
        let claim = File::create(medium.file(&spec.serial, "claim")).expect("a writable medium");
        claim.try_lock().map_err(|_| Refusal::Busy)?;

        Ok(Self {
            medium,
            spec,
            controls: Mutex::new(Controls {
                rate: INITIAL_RATE,
                filter: None,
                gain: Decibels(0.0),
                transmit_gain: Decibels(0.0),
                correction_ppm: 0.0,
                crystal_ppm: spec.ppm,
                tunings: VecDeque::from([DatedTuning {
                    since: Time::ZERO,
                    frequency: Some(Hertz(0.0)),
                }]),
            }),
            receive_chain: Mutex::new(None),
            transmit_chain: Mutex::new(None),
            was_unplugged: AtomicBool::new(false),
            was_wedged: AtomicBool::new(false),
            _claim: claim,
        })
    }

    /// The fault in force. An unplug or a wedge outlasts its cause, for this handle.
    pub(crate) fn fault(&self) -> Option<InjectedFault> {
        let fault = self.medium.fault(&self.spec.serial);
        let is_unplugged = latch(&self.was_unplugged, fault == Some(InjectedFault::Unplugged));
        let is_wedged = latch(&self.was_wedged, fault == Some(InjectedFault::Wedge));
        if is_unplugged {
            Some(InjectedFault::Unplugged)
        } else if is_wedged {
            Some(InjectedFault::Wedge)
        } else {
            fault
        }
    }

    pub(crate) fn is_unplugged(&self) -> bool {
        self.fault() == Some(InjectedFault::Unplugged)
    }

    /// Whether `fault`, which strikes only once, is in force. If so, this lifts it.
    pub(crate) fn take(&self, fault: InjectedFault) -> bool {
        self.fault() == Some(fault) && self.medium.inject(&self.spec.serial, None).is_ok()
    }

    /// Whether samples get through to the driver now.
    pub(crate) fn delivers(&self) -> bool {
        !matches!(
            self.fault(),
            Some(InjectedFault::Stall | InjectedFault::Wedge | InjectedFault::Unplugged)
        )
    }

    /// Adds to what [`SharedMedium::notes`] gives.
    pub(crate) fn note(&self, what: &str) {
        self.medium.append(&self.spec.serial, "notes", what);
    }

    /// The true sample rate, with the crystal's error.
    pub(crate) fn rate(&self) -> Hertz {
        let controls = locked(&self.controls);
        controls.actual(controls.rate)
    }

    /// Blocks for as long as a tuning `call` takes, and tells whether the synthesiser moved.
    pub(crate) fn try_tuning(&self, call: Span) -> bool {
        thread::sleep(call.duration());
        !matches!(
            self.fault(),
            Some(InjectedFault::Tune | InjectedFault::Unplugged)
        )
    }

    /// The samples show `frequency` once the oscillator has had time to `settle`.
    pub(crate) fn receive_at(&self, frequency: Hertz, settle: Span) {
        self.receive_from(self.medium.now() + settle, Some(frequency));
    }

    /// The receiver shows `frequency`, or nothing at all, from `time` on.
    pub(crate) fn receive_from(&self, time: Time, frequency: Option<Hertz>) {
        let tunings = &mut locked(&self.controls).tunings;
        let latest = tunings.back().map_or(time, |latest| latest.since);
        tunings.push_back(DatedTuning {
            since: time.max(latest),
            frequency,
        });
        if tunings.len() > KEPT_TUNINGS {
            tunings.pop_front();
        }
    }

    pub(crate) fn frequency(&self) -> Hertz {
        let controls = locked(&self.controls);
        let tunings = controls.tunings.iter();
        tunings
            .rev()
            .find_map(|tuning| tuning.frequency)
            .expect("a tuning")
    }

    /// Fills `out` with what the radio captured from `start` on, at whatever it was tuned to then.
    pub(crate) fn capture(&self, start: Time, out: &mut [Complex32]) {
        let rate = self.rate();
        let sampling = Sampling {
            rate,
            filter: locked(&self.controls).filter,
        };
        let mut chain = locked(&self.receive_chain);
        chain.take_if(|chain| chain.sampling != sampling);
        let chain =
            chain.get_or_insert_with(|| ReceiveChain::new(self.medium, self.spec, sampling));
        let mut done = 0;
        while done < out.len() {
            let from = start + Span::of_samples(done, rate);
            let (center, until) = self.tuning_at(from);
            let count = until
                .map_or(BLOCK, |until| (until - from).samples(rate).clamp(1, BLOCK))
                .min(out.len() - done);
            let block = &mut out[done..][..count];
            let gain = locked(&self.controls).gain;
            match center {
                Some(center) => chain.render(center, gain, from, block),
                None => block.fill(Complex32::ZERO),
            }
            done += count;
        }
    }

    /// Where the receiver truly was at `time`, and when it next moved.
    fn tuning_at(&self, time: Time) -> (Option<Hertz>, Option<Time>) {
        let controls = locked(&self.controls);
        let tunings = &controls.tunings;
        let next = tunings
            .partition_point(|tuning| tuning.since <= time)
            .max(1);
        let center = tunings[next - 1]
            .frequency
            .map(|asked| controls.actual(asked));
        (center, tunings.get(next).map(|tuning| tuning.since))
    }

    /// A blocking read of the samples at `position`, which it moves on. The radio buffers samples
    /// for `held`, and older ones are skipped.
    pub(crate) fn read(&self, position: &mut Time, held: Span, out: &mut [Complex32]) {
        let from = (*position).max(self.medium.now() - held);
        *position = from + Span::of_samples(out.len(), self.rate());
        self.medium.sleep_until(*position);
        self.capture(from, out);
    }

    /// Lets other radios hear `samples` as `segment`.
    pub(crate) fn radiate(&self, mut segment: RingSegment, samples: &[Complex32]) {
        segment.center = locked(&self.controls).actual(segment.center);
        segment.gain = locked(&self.controls).transmit_gain;
        let mut chain = locked(&self.transmit_chain);
        let chain = chain.get_or_insert_with(|| TransmitChain {
            ring: TransmitRing::open(self.medium, &self.spec.serial),
            // The inverted seed keeps its phase noise independent of the receiver's.
            mixer: Mixer::new(
                &self.spec.model.impairments(),
                segment.rate,
                !self.spec.seed(),
            ),
            samples: Vec::new(),
        });
        chain.samples.clear();
        chain
            .samples
            .extend(samples.iter().map(|sample| sample + CARRIER));
        chain.mixer.apply(&mut chain.samples);
        chain.ring.publish(segment, &chain.samples);
    }

    /// Takes back what was to go out from now on.
    pub(crate) fn silence(&self) {
        if let Some(chain) = &mut *locked(&self.transmit_chain) {
            chain.ring.cut(self.medium.now());
        }
    }

    /// Records that `samples` went out as `segment`, with the oscillator at `carrier`.
    pub(crate) fn record(&self, segment: RingSegment, carrier: Hertz, samples: &[Complex32]) {
        if segment.length > 0 {
            self.medium
                .record(&self.spec.serial, Emission::of(segment, carrier, samples));
        }
    }
}
