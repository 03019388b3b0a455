//! What a user should know of the receiver and its noise, each with its mend.

use std::{fmt, mem::discriminant};

use crate::{
    Detector, Unjudged,
    floor::Objection,
    units::{Decibels, Hertz, Span, Time},
};

/// A channel that has never been quiet waits for so many windows, since it may just have been busy
/// at the start.
const PATIENCE_WINDOWS: usize = 32;
/// On a radio there is time to wait longer with a hump, which as a rule is only a long packet.
const HUMP_PATIENCE_WINDOWS: usize = 1000;
/// A rise is told of once it has lasted this long, in which a radio has looked around.
const LASTING_RISE: Span = Span::from_millis(10_000);
/// The converter's faults, and clicks, are told of once they have shown in so many windows, with
/// no longer pause than this.
const FAULTS_APART: Span = Span::from_millis(60_000);
const FAULTY_WINDOWS: u32 = 3;
const CLICKING_WINDOWS: u32 = 20;
/// A change of the noise is told of again after this long. All else is told once.
const RETELL_AFTER: Span = Span::from_millis(600_000);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Concern {
    /// The channel at this frequency has never been found to hold only noise.
    NeverQuiet(Hertz, Objection),
    /// Most of the capture at this frequency has risen, and stayed.
    Risen(Hertz),
    /// Its floor has gone up, on a radio or on trust, or down.
    NoiseRose(Hertz, Decibels),
    TakenForGain(Hertz, Decibels),
    NoiseFell(Hertz, Decibels),
    Clipping,
    LowGain,
    BadSamples,
    Clicks,
}

impl Concern {
    /// Those that hold of `detector` as it stands, whether or not it `can_wait` for more windows.
    pub(crate) fn standing(detector: &Detector, can_wait: bool) -> impl Iterator<Item = Self> {
        let floor = &detector.floor;
        let channels = detector.channels.iter().enumerate();
        let never_quiet = channels.filter_map(move |(place, band)| {
            let (objection, windows) = floor.objection(place)?;
            let patience = match objection {
                Objection::Hump if can_wait => HUMP_PATIENCE_WINDOWS,
                _ => PATIENCE_WINDOWS,
            };
            (windows >= patience).then_some(Self::NeverQuiet(band.center, objection))
        });
        let has_risen = floor.risen_for().1 >= LASTING_RISE;
        let risen = has_risen.then_some(Self::Risen(detector.layout.capture.center));
        never_quiet.chain(risen)
    }

    /// Whether two differ only in their figures.
    fn is_like(self, other: Self) -> bool {
        match (self, other) {
            (Self::NeverQuiet(_, one), Self::NeverQuiet(_, other)) => one == other,
            _ => discriminant(&self) == discriminant(&other),
        }
    }
}

/// Logs each kind of concern, without repeating itself.
pub(crate) struct ConcernLog {
    told: Vec<(Concern, Time)>,
    /// The windows that clipped, had too little gain, and had clicks, and when the last did.
    counts: [(u32, Time); 3],
    /// Whether a look of an agent's own has been lost to clipping since the last window.
    pub had_clipped_look: bool,
    pub is_silent_on_floors: bool,
}

impl ConcernLog {
    pub fn new() -> Self {
        Self {
            told: Vec::with_capacity(16),
            counts: [(0, Time::ZERO); 3],
            had_clipped_look: false,
            is_silent_on_floors: false,
        }
    }

    /// Takes the window that `detector` has judged at the time `now`, and whether it `had_clicks`,
    /// and any `step` that its floor has taken.
    pub fn note(
        &mut self,
        detector: &Detector,
        had_clicks: bool,
        step: Option<Decibels>,
        now: Time,
    ) {
        let front_end = detector.front_end();
        let has =
            |cause: Unjudged| (detector.readings.iter()).any(|it| it.verdict == cause.verdict());
        let faults = [
            (
                Concern::Clipping,
                std::mem::take(&mut self.had_clipped_look)
                    || front_end.clipping
                    || has(Unjudged::Clipping),
                FAULTY_WINDOWS,
            ),
            (Concern::LowGain, front_end.low_gain, FAULTY_WINDOWS),
            (Concern::Clicks, had_clicks, CLICKING_WINDOWS),
        ];
        for (index, (concern, is_shown, needed)) in faults.into_iter().enumerate() {
            let (count, last) = &mut self.counts[index];
            if is_shown {
                let is_near = (now - std::mem::replace(last, now)).abs() <= FAULTS_APART;
                *count = if is_near { count.saturating_add(1) } else { 1 };
            }
            if is_shown && *count == needed {
                self.tell(concern, now);
            }
        }
        if detector.measured.window.fault == Some(Unjudged::BadSamples) {
            self.tell(Concern::BadSamples, now);
        }
        if self.is_silent_on_floors {
            return;
        }
        Concern::standing(detector, detector.floor.is_on_radio)
            .for_each(|concern| self.tell(concern, now));
        if let Some(step) = step {
            let concern = match (step.0 > 0.0, detector.floor.is_on_radio) {
                (true, true) => Concern::NoiseRose,
                (true, false) => Concern::TakenForGain,
                (false, _) => Concern::NoiseFell,
            };
            let concern = concern(detector.layout.capture.center, Decibels(step.0.abs()));
            (self.told)
                .retain(|&(told, at)| !told.is_like(concern) || (now - at).abs() < RETELL_AFTER);
            self.tell(concern, now);
        }
    }

    fn tell(&mut self, concern: Concern, now: Time) {
        if self.told.iter().any(|(told, _)| told.is_like(concern)) {
            return;
        }
        if matches!(concern, Concern::Risen(_)) {
            // Whoever hears of a rise must also hear that it has been accepted.
            (self.told).retain(|(told, _)| !matches!(told, Concern::NoiseRose(..)));
        }
        self.told.push((concern, now));
        match concern {
            // As a rule that is a station which is always on.
            Concern::NeverQuiet(_, Objection::Hump | Objection::Pauses) => {
                tracing::info!("{concern}")
            }
            _ => tracing::warn!("{concern}"),
        }
    }
}

impl fmt::Display for Objection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::AboveCalibration => "stands above its calibration",
            Self::AboveOtherTunings => "stands above the spectrum on both sides of the capture",
            Self::Pauses => "pulses, or is too steady for noise",
            Self::Tone => "holds a steady tone",
            Self::Hump => "stands above the rest of the capture",
        })
    }
}

impl fmt::Display for Concern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const CALIBRATE: &str = "run `idlehop calibrate --out floor.json` with the same channels and \
                                 --device (file:PATH for a recording), and pass --calibration floor.json";
        match self {
            Self::NeverQuiet(center, objection) => {
                let (cause, or_else) = match objection {
                    Objection::Tone => ("the receiver's own", ", or pass --spur-limit 12"),
                    Objection::Hump => ("noise behind the receiver's filter", ""),
                    _ => ("the receiver's or the antenna's noise", ""),
                };
                write!(
                    f,
                    "the channel at {center} {objection}, so it counts as busy. If that is {cause}, {CALIBRATE}{or_else}"
                )
            }
            Self::Risen(center) => write!(
                f,
                "nearly the whole capture at {center} has risen and stayed, so its channels count \
                 as busy. If that is noise and no signal, {CALIBRATE}"
            ),
            Self::NoiseRose(center, step) => write!(
                f,
                "the noise floor at {center} has risen by {step}. That is the receiver's or the \
                 antenna's noise, so it is accepted, and weaker signals are now missed"
            ),
            Self::TakenForGain(center, step) => write!(
                f,
                "the capture at {center} has stayed {step} higher without a pause, which is now \
                 taken for its noise floor. If it is a signal, it passes for noise from here on"
            ),
            Self::NoiseFell(center, step) => write!(
                f,
                "the noise floor at {center} fell by {step}. Either the antenna or the gain has \
                 changed, or a signal has passed for noise until now"
            ),
            Self::Clipping => f.write_str(
                "the receiver is clipping, which hides what other channels hold: lower the gain",
            ),
            Self::LowGain => f.write_str(
                "the gain is too low: the noise is lost in the converter's last bit, and weak \
                 signals with it; raise the gain",
            ),
            Self::BadSamples => f.write_str(
                "some samples are not numbers, or absurdly large: if many are, check --format",
            ),
            Self::Clicks => f.write_str(
                "brief clicks cover the whole capture, as from a power supply or an electric \
                 fence. They are not counted as packets, but a slot with one may count as busy: \
                 move the antenna away from their source",
            ),
        }
    }
}
