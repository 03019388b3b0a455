//! The detector of one tuning.

use idlehop_units::{Band, Dbfs, error::Result};
use statrs::distribution::{ContinuousCDF, Normal};

use super::{
    DetectorSettings, FrontEnd, Iq,
    energy::Energy,
    floor::{FloorScale, NoiseFloor},
    kernel::Kernel,
    layout::{self, BinLayout},
    parts::{Evenness, Parts},
    periodogram::{Periodogram, WindowSpectrum},
};
use crate::reason::Reason;

/// A channel's parts are heeded only if this share of its power is its own, and not leakage.
const LEAST_OWN_SHARE: f32 = 0.8;

/// What a channel was in one window.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// Only noise.
    Idle,
    /// In use.
    Busy,
    /// Not judged, and why: `floor_not_learned`, `bad_samples`, `no_signal` or `short_window`.
    Unknown(&'static str),
}

/// One channel in one window. Levels are totals over the channel; one that is not known is -300
/// dBFS.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// Busy if `power` is above `threshold`.
    pub verdict: Verdict,
    /// All that the channel held.
    pub power: Dbfs,
    /// Its noise floor.
    pub noise: Dbfs,
    /// The most that noise, and leakage from its neighbours, would explain.
    pub threshold: Dbfs,
    /// The reason that an unknown verdict gives as text.
    #[doc(hidden)]
    pub reason: Option<Reason>,
}

impl Reading {
    /// The level that stands for "not known".
    #[doc(hidden)]
    pub const NO_LEVEL: Dbfs = Dbfs(-300.0);

    /// `power`, unless the window could not be measured.
    #[doc(hidden)]
    pub fn measured_power(&self) -> Option<Dbfs> {
        (self.power > Self::NO_LEVEL).then_some(self.power)
    }

    #[doc(hidden)]
    pub const fn unknown(reason: Reason) -> Self {
        Self {
            verdict: Verdict::Unknown(reason.as_str()),
            reason: Some(reason),
            power: Self::NO_LEVEL,
            noise: Self::NO_LEVEL,
            threshold: Self::NO_LEVEL,
        }
    }
}

/// A window that waits to be judged.
#[doc(hidden)]
pub struct Preview {
    window: WindowSpectrum,
    gain: FloorScale,
}

/// Judges the channels of one tuning, a window at a time. Windows need not follow each other in
/// time.
///
/// ```
/// # mod idlehop {
/// #     pub use {idlehop_detect as detect, idlehop_units as units, num_complex::Complex32};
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
/// # Ok::<(), idlehop_units::error::Error>(())
/// ```
pub struct Detector {
    pub(crate) capture: Band,
    pub(crate) channels: Vec<Band>,
    pub(crate) floor: NoiseFloor,
    periodogram: Periodogram,
    window: WindowSpectrum,
    /// The standard deviations that noise exceeds at the false-alarm rate.
    deviations: f32,
    margin: f32,
    energies: Vec<Energy>,
    readings: Vec<Reading>,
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
        settings.check()?;
        let layout = BinLayout::new(capture, channels, window_samples)?;
        Ok(Self {
            capture,
            channels: channels.to_vec(),
            floor: NoiseFloor::new(&layout, settings),
            periodogram: Periodogram::new(layout.bins, window_samples, Kernel::fastest())
                .with_parts(Parts::new(&layout)),
            window: WindowSpectrum {
                evenness: Vec::with_capacity(channels.len()),
                ..WindowSpectrum::new(layout.bins)
            },
            deviations: -Normal::standard().inverse_cdf(settings.false_alarm) as f32,
            margin: settings.margin.power() as f32,
            energies: vec![Energy::default(); channels.len()],
            readings: vec![Reading::unknown(Reason::FloorNotLearned); channels.len()],
        })
    }

    /// Takes the next samples of the window, in chunks of any size. It does not allocate.
    pub fn push(&mut self, samples: Iq) {
        self.floor.catch_up();
        self.periodogram.push(samples);
    }

    /// Drops what has been pushed of this window.
    pub fn discard(&mut self) {
        self.periodogram.clear();
    }

    /// Ends the window, learns from it, and gives one reading a channel. It does not allocate.
    pub fn decide(&mut self) -> &[Reading] {
        let gain = self.learn();

        self.judge(gain)
    }

    /// Linear power per bin in the last window, lowest frequency first, without the DC offset.
    pub fn spectrum(&self) -> &[f32] {
        &self.window.spectrum
    }

    /// How the converter fared in the last window.
    pub fn front_end(&self) -> FrontEnd {
        self.window.front_end
    }

    /// Says that the receiver's gain stays as it is, so that no rise of the whole capture is ever
    /// taken for gain.
    #[doc(hidden)]
    pub fn fix_gain(&mut self) {
        self.floor.has_fixed_gain = true;
    }

    /// Whether `channel` can be sensed in `capture`.
    #[doc(hidden)]
    pub fn covers(capture: Band, channel: Band) -> bool {
        layout::covers(capture, channel)
    }

    /// The most windows that are worth a [`preview`](Self::preview).
    #[doc(hidden)]
    pub fn memory(&self) -> usize {
        self.floor.capacity()
    }

    /// Ends a window at the start of a recording and keeps it, to be judged once later ones have
    /// shown the floor.
    #[doc(hidden)]
    pub fn preview(&mut self) -> Preview {
        let gain = self.learn();
        Preview {
            window: self.window.clone(),
            gain,
        }
    }

    /// Settles the floor on the previews, which are then replayed.
    #[doc(hidden)]
    pub fn end_preview(&mut self) {
        self.floor.fit_all();
    }

    #[doc(hidden)]
    pub fn replay(&mut self, preview: Preview) -> &[Reading] {
        self.window = preview.window;
        self.measure();
        self.judge(preview.gain)
    }

    /// Ends the window and learns from it. Returns the gain to judge it by.
    fn learn(&mut self) -> FloorScale {
        self.periodogram.finish(&mut self.window);
        if self.window.fault.is_some() {
            return FloorScale::NONE;
        }
        self.measure();
        for (evenness, energy) in self.window.evenness.iter_mut().zip(&self.energies) {
            // Its parts would tell of the neighbour.
            if energy.own < LEAST_OWN_SHARE * energy.inner {
                *evenness = Evenness::AS_NOISE;
            }
        }
        self.floor.learn(&self.window, &self.energies)
    }

    fn measure(&mut self) {
        for (energy, track) in self.energies.iter_mut().zip(&self.floor.tracks) {
            *energy = Energy::of(&self.window, &track.bins);
        }
    }

    fn judge(&mut self, gain: FloorScale) -> &[Reading] {
        if let Some(fault) = self.window.fault {
            self.readings.fill(Reading::unknown(fault));
            return &self.readings;
        }

        let channels = self
            .energies
            .iter()
            .zip(&self.window.evenness)
            .zip(&self.floor.tracks);
        for (reading, ((energy, evenness), track)) in self.readings.iter_mut().zip(channels) {
            let power = energy.inner + energy.at_ends;
            *reading = Reading {
                power: dbfs(power),
                ..Reading::unknown(Reason::FloorNotLearned)
            };
            let Some(noise) = track.noise else { continue };
            let gain = gain.of(noise);
            let limit = track.threshold(noise, self.deviations, *evenness);
            let threshold = (limit * gain).powi(3) * self.margin + energy.leaked;
            reading.verdict = if power > threshold {
                Verdict::Busy
            } else {
                Verdict::Idle
            };
            reading.reason = None;
            reading.noise = dbfs(track.power(noise.level * gain));
            reading.threshold = dbfs(threshold);
        }
        &self.readings
    }
}

fn dbfs(power: f32) -> Dbfs {
    Dbfs(f64::from(10.0 * power.log10()).max(Reading::NO_LEVEL.0))
}
