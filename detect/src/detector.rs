//! The detector of one tuning.

use statrs::distribution::{ContinuousCDF, Normal};

use crate::{
    DetectorSettings, Floors, FrontEnd, Iq, Reading, Result, Unjudged, Verdict,
    chirp::ChirpFinder,
    floor::{NoiseFloor, gaussian_spread},
    look::{LookGrader, LookNoise, LookReading, WindowLooks},
    spectrum::{BinLayout, Energy, Periodogram, WindowSpectrum},
    units::{Band, Span, Time},
};

/// The time that a window stands for, where the caller does not tell.
const USUAL_PACE: Span = Span::from_millis(40);
/// The windows that wait to be judged hold about so many looks, over all their channels.
const MOST_WAITING_LOOKS: usize = 1 << 20;
/// A window between impulses has at least this share of the usual noise. Less is a dip.
const LEAST_LIFT: f32 = 0.7;
/// Impulses may lift one channel by this share of its usual noise more than the rest.
const UNEVEN_IMPULSES: f32 = 0.38;
/// Windows that packets have barely touched pass for a wander of the noise. So the looks of a busy
/// window allow for no more than this, about 0.4 dB.
const MOST_DOUBT_AMONG_PACKETS: f32 = 0.03;
/// The most of a channel's power that is noise, where it holds a signal with a steady envelope.
const NOISE_IN_STEADY_SIGNAL: f32 = 0.1;
/// The search for chirps is asked this often what it hears.
const CHIRP_STEP: Span = Span::from_millis(1);

/// The standard deviations that a Gaussian exceeds with this `chance`.
pub(crate) fn deviations_at(chance: f64) -> f32 {
    -Normal::standard().inverse_cdf(chance) as f32
}

/// A window that has ended, and may wait to be judged.
#[derive(Clone)]
pub struct Measured {
    pub(crate) window: WindowSpectrum,
    energies: Vec<Energy>,
    /// The level of the capture as a whole.
    base: f32,
    looks: WindowLooks,
    /// False in a dip of the noise.
    pub(crate) is_trusted: bool,
}

/// Judges the channels of one tuning, a window at a time. Windows need not follow each other in
/// time. Each counts as 40 ms where the noise floor's evidence ages.
///
/// ```
/// # mod idlehop {
/// #     pub use idlehop_detect as detect;
/// #     pub use idlehop_units::{self as units, error::Error};
/// #     pub use num_complex::Complex32;
/// # }
/// use idlehop::{
///     Complex32,
///     detect::{Detector, DetectorSettings, Iq, Verdict},
///     units::{Band, Hertz},
/// };
/// use rand::{RngExt, SeedableRng, rngs::StdRng};
///
/// let capture = Band::new(Hertz(868e6), Hertz(1e6));
/// let channels = [867.75e6, 868.25e6].map(|center| Band::new(Hertz(center), Hertz(100e3)));
/// let mut detector = Detector::new(capture, &channels, 2000, &DetectorSettings::default())?;
///
/// let mut rng = StdRng::seed_from_u64(1);
/// let mut window = |amplitude: f32| -> Vec<Complex32> {
///     let mut noise = || rng.random_range(-0.01..0.01);
///     let tone = |n: i32| Complex32::i().powi(n) * amplitude; // a quarter of the rate up
///     (0..2000).map(|n| Complex32::new(noise(), noise()) + tone(n)).collect()
/// };
/// for _ in 0..Detector::WARM_UP {
///     detector.push(Iq::Cf32(&window(0.0)));
///     detector.decide();
/// }
/// detector.push(Iq::Cf32(&window(0.01)));
/// let readings = detector.decide();
/// assert_eq!([readings[0].verdict, readings[1].verdict], [Verdict::Idle, Verdict::Busy]);
/// # Ok::<(), idlehop::Error>(())
/// ```
pub struct Detector {
    pub(crate) channels: Vec<Band>,
    pub(crate) layout: BinLayout,
    pub(crate) floor: NoiseFloor,
    pub(crate) chirps: Option<ChirpFinder>,
    pub(crate) grader: LookGrader,
    periodogram: Periodogram,
    /// The looks of the window at hand.
    looks: WindowLooks,
    /// The last window that ended, or the one that is being judged in its place.
    pub(crate) measured: Measured,
    pub(crate) readings: Vec<Reading>,
    /// For each channel: the relative deviation of a window of Gaussian noise, and a power
    /// under which every look is quiet.
    ideals: Vec<f32>,
    quiet_looks: Vec<f32>,
    /// The most of each channel's power in the last window that can be noise, as by its deepest lull.
    lulls: Vec<f32>,
    /// The standard deviations that noise exceeds at the false-alarm rate.
    deviations: f32,
    margin: f32,
    least_busy: f32,
    /// When the next sample is taken to be captured, where the caller does not tell.
    clock: Time,
}

impl Detector {
    /// The windows that it takes to learn a floor. The last of them is the first to be judged.
    pub const WARM_UP: usize = 16;

    /// For `channels` within `capture`, whose centre is the tuned frequency and whose width is the
    /// sample rate.
    ///
    /// # Errors
    /// If a channel is outside the capture or too narrow for the window, or a setting is out of
    /// range.
    pub fn new(
        capture: Band,
        channels: &[Band],
        window_samples: usize,
        settings: &DetectorSettings,
    ) -> Result<Self> {
        let layout = BinLayout::new(capture, channels, window_samples)?.with_looks();
        Self::laid_out(layout, channels, USUAL_PACE, settings)
    }

    /// For windows that each stand for the time `pace`.
    pub(crate) fn laid_out(
        layout: BinLayout,
        channels: &[Band],
        pace: Span,
        settings: &DetectorSettings,
    ) -> Result<Self> {
        settings.check()?;
        let seeks_chirps = settings.seeks_chirps_in(channels)?;
        // The two searches share the false alarms.
        let false_alarm = settings.false_alarm / if seeks_chirps { 2.0 } else { 1.0 };
        let bins = layout.channels.iter();
        let samples = bins.map(|bins| layout.samples_in(&bins.range(), layout.frames));
        Ok(Self {
            channels: channels.to_vec(),
            floor: NoiseFloor::new(&layout, pace, settings),
            chirps: seeks_chirps.then(|| ChirpFinder::new(layout.capture, channels, false_alarm)),
            grader: LookGrader::new(settings),
            periodogram: Periodogram::new(&layout),
            looks: WindowLooks::new(&layout),
            measured: Measured {
                window: WindowSpectrum::new(layout.bins),
                energies: vec![Energy::default(); channels.len()],
                looks: WindowLooks::new(&layout),
                base: 0.0,
                is_trusted: true,
            },
            readings: vec![Reading::unknown(Unjudged::FloorNotLearned.as_str()); channels.len()],
            ideals: samples.map(gaussian_spread).collect(),
            lulls: vec![1.0; channels.len()],
            quiet_looks: vec![0.0; channels.len()],
            deviations: deviations_at(false_alarm),
            margin: settings.margin.power() as f32,
            least_busy: settings.least_busy_power(),
            clock: Time::ZERO,
            layout,
        })
    }

    /// Takes the next samples of the window, in chunks of any size. It does not allocate.
    pub fn push(&mut self, samples: Iq) {
        self.push_at(Some(self.clock), samples);
        self.clock = self.clock + Span::of_samples(samples.len(), self.layout.capture.width);
    }

    /// The same for samples that were captured from a time `at`. Without one, they are not searched
    /// for chirps.
    pub(crate) fn push_at(&mut self, at: Option<Time>, samples: Iq) {
        self.floor.catch_up();
        let rate = self.layout.capture.width;
        let at = at.filter(|_| self.chirps.is_some());
        let step = at.map_or(samples.len(), |_| CHIRP_STEP.samples(rate));
        for first in (0..samples.len()).step_by(step.max(1)) {
            let samples = samples.slice(first..samples.len().min(first + step.max(1)));
            if let Some((chirps, at)) = self.chirps.as_mut().zip(at) {
                chirps.push(at + Span::of_samples(first, rate), samples);
            }
            self.periodogram.push(samples, |look| {
                (self.looks).add(look, &self.layout, &self.quiet_looks, self.chirps.as_ref());
            });
        }
    }

    /// Drops what has been pushed of this window.
    pub fn discard(&mut self) {
        self.periodogram.clear();
        self.looks.clear();
    }

    /// Ends the window, learns from it, and gives one reading a channel. It does not allocate.
    pub fn decide(&mut self) -> &[Reading] {
        if self.measure() {
            let Measured {
                window, energies, ..
            } = &self.measured;
            self.measured.is_trusted = self.floor.learn(window, energies, &self.lulls);
            self.measured.base = self.floor.base();
        }
        self.judge()
    }

    /// Linear power per bin in the last window, lowest frequency first, without the DC offset and
    /// mirror images.
    pub fn spectrum(&self) -> &[f32] {
        &self.measured.window.spectrum
    }

    /// How the converter fared in the last window.
    pub fn front_end(&self) -> FrontEnd {
        self.measured.window.front_end
    }

    /// What has been learned, or nothing during the warm-up.
    pub fn floors(&self) -> Option<Floors> {
        self.floor.stored(self.layout.capture, &self.channels)
    }

    /// Starts from a stored floor: the next window is judged, and only slow drift takes the floor
    /// more than about 1 dB above it.
    ///
    /// # Errors
    /// If the floor is of another tuning, lacks a channel, or has a newer format.
    pub fn restore(&mut self, floors: &Floors) -> Result<()> {
        (self.floor).restore(floors, self.layout.capture, &self.channels)
    }

    /// The most windows that are worth setting aside, and that memory allows.
    pub(crate) fn memory(&self) -> usize {
        let affordable = MOST_WAITING_LOOKS / (self.layout.looks * self.channels.len());
        self.floor.capacity().min(affordable.max(Self::WARM_UP))
    }

    /// Ends a window, which is to be judged once later ones have shown the floor.
    pub(crate) fn set_aside(&mut self) -> &Measured {
        if self.measure() {
            let Measured {
                window, energies, ..
            } = &self.measured;
            self.floor.remember(window, energies, &self.lulls);
            self.measured.base = self.floor.base();
        }
        &self.measured
    }

    /// Ends the window. False if it cannot be judged.
    fn measure(&mut self) -> bool {
        let measured = &mut self.measured;
        self.periodogram.finish(&mut measured.window, |look| {
            (self.looks).add(look, &self.layout, &self.quiet_looks, self.chirps.as_ref());
        });
        std::mem::swap(&mut measured.looks, &mut self.looks);
        self.looks.clear();
        for (place, bins) in self.layout.channels.iter().enumerate() {
            let energy = Energy::of(&measured.window, bins);
            self.lulls[place] = match measured.window.steady_power {
                Some(total) if 2.0 * energy.own > total => NOISE_IN_STEADY_SIGNAL,
                _ => measured.looks.lull(place, energy, self.ideals[place]),
            };
            measured.energies[place] = energy;
        }
        measured.window.fault.is_none()
    }

    pub(crate) fn judge(&mut self) -> &[Reading] {
        let longest = self.measured.looks.most_frames();
        for place in 0..self.channels.len() {
            self.readings[place] = self.reading(place);
            let noise = self.look_noise(place, &self.layout, longest);
            self.quiet_looks[place] = noise.map_or(0.0, |noise| self.grader.limits(noise)[0]);
        }
        &self.readings
    }

    fn reading(&self, place: usize) -> Reading {
        let Measured {
            window,
            energies,
            looks,
            base,
            is_trusted,
        } = &self.measured;
        if let Some(fault) = window.fault {
            return Reading::unknown(fault.as_str());
        }
        let Energy { power, leaked, .. } = energies[place];
        let Some(noise) = self.floor.noise(place) else {
            return Reading {
                power: Reading::level(power),
                ..Reading::unknown(Unjudged::FloorNotLearned.as_str())
            };
        };
        let share = self.layout.channels[place].share;
        let variance = self.ideals[place].powi(2);
        let limit = 1.0 + self.deviations * (variance + noise.doubt.powi(2)).sqrt();
        let floor = noise.density * share;
        let mut limit = floor / (1.0 + 3.0 * variance) * limit.powi(3);
        if let Some(usual) = noise.base {
            // Impulses lift the whole capture, so a channel that stands above the rest holds more.
            let lifted = (base / usual).powi(3).max(LEAST_LIFT);
            let scatter = (1.0 + self.deviations * self.ideals[place]).powi(3);
            limit = limit.min(floor * (lifted * scatter + UNEVEN_IMPULSES));
        }
        let threshold = (limit.min(noise.signal) * self.margin).max(self.least_busy) + leaked;
        let has_chirp = looks.has_chirp(place);
        let verdict = if has_chirp || power > threshold + window.flaws.splatter(share) {
            Verdict::Busy
        } else if power > threshold {
            Unjudged::Clipping.verdict()
        } else if *is_trusted {
            Verdict::Idle
        } else {
            Unjudged::NoiseDip.verdict()
        };
        Reading {
            verdict,
            power: Reading::level(power),
            noise: Reading::level(floor),
            threshold: Reading::level(threshold),
        }
    }

    /// The noise of the channel at `place`, in a look of so many `frames` of `layout`.
    pub(crate) fn look_noise(
        &self,
        place: usize,
        layout: &BinLayout,
        frames: usize,
    ) -> Option<LookNoise> {
        let bins = &layout.channels[place];
        self.floor.noise(place).map(|noise| LookNoise {
            power: noise.density * bins.share,
            samples: layout.samples_in(&bins.range(), frames),
            doubt: noise.doubt,
            share: bins.share,
        })
    }

    /// The linear power of the channel at `place` in the window that was judged, and in its loudest
    /// look.
    pub(crate) fn powers(&self, place: usize) -> [f32; 2] {
        let peak = self.measured.looks.peak(place);
        [self.measured.energies[place].power, peak]
    }

    /// The looks of that window at that channel, each with its share of the window. There are none
    /// if they would tell no more than its verdict.
    pub(crate) fn looks_at(&self, place: usize) -> impl Iterator<Item = (f64, LookReading)> {
        let looks = &self.measured.looks;
        let is_calm = self.readings[place].verdict == Verdict::Idle
            && looks.peak(place) <= self.quiet_looks[place];
        let wanted = if is_calm || self.layout.looks < 2 {
            0
        } else {
            self.layout.looks
        };
        looks
            .at(place)
            .take(wanted)
            .filter_map(move |(frames, flaws, energy)| {
                let mut noise = self.look_noise(place, &self.layout, frames)?;
                if self.readings[place].verdict == Verdict::Busy {
                    noise.doubt = noise.doubt.min(MOST_DOUBT_AMONG_PACKETS);
                }
                let share = frames as f64 / self.measured.window.frames as f64;
                Some((share, self.grader.grade(energy, flaws, noise)))
            })
    }
}
