//! What a user should know of channels that are busy although nothing was ever seen to start on
//! them.

use std::fmt;

use idlehop_units::Hertz;

use super::{Detector, floor::Rise, track::Objection};

/// A channel's concern waits for so many windows, since it may just have been busy at the start.
const PATIENCE_WINDOWS: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq)]
#[doc(hidden)]
pub enum Concern {
    /// The channel at this frequency has never been found to hold only noise.
    NeverQuiet(Hertz, Objection),
    /// All of the capture at this frequency has risen, and stayed.
    Risen(Hertz, Rise),
}

impl Concern {
    /// Whether two differ only in their frequency.
    fn is_like(self, other: Self) -> bool {
        match (self, other) {
            (Self::NeverQuiet(_, one), Self::NeverQuiet(_, other)) => one == other,
            (Self::Risen(_, one), Self::Risen(_, other)) => one == other,
            _ => false,
        }
    }

    /// Whether the receiver is as likely a cause as a signal is. The others wait for a full
    /// history.
    fn is_warning(self) -> bool {
        !matches!(
            self,
            Self::NeverQuiet(
                _,
                Objection::Hump | Objection::Pauses | Objection::ConstantEnvelope
            )
        )
    }
}

impl Detector {
    #[doc(hidden)]
    pub fn concerns(&self) -> impl Iterator<Item = Concern> {
        let channels = self
            .channels
            .iter()
            .zip(&self.floor.tracks)
            .filter(|_| self.floor.windows() >= PATIENCE_WINDOWS);
        let never_quiet = channels.filter_map(|(band, track)| {
            Some(Concern::NeverQuiet(band.center, track.noise?.objection?))
        });
        never_quiet.chain(
            self.floor
                .rise
                .map(|rise| Concern::Risen(self.capture.center, rise)),
        )
    }
}

/// Logs the first concern of each kind.
#[doc(hidden)]
pub struct ConcernLog(Vec<Concern>);

impl Default for ConcernLog {
    fn default() -> Self {
        Self::new()
    }
}

impl ConcernLog {
    pub fn new() -> Self {
        Self(Vec::with_capacity(8))
    }

    pub fn note(&mut self, detector: &Detector) {
        for concern in detector.concerns() {
            let is_ripe =
                concern.is_warning() || detector.floor.windows() == detector.floor.capacity();
            if !is_ripe || self.0.iter().any(|told| told.is_like(concern)) {
                continue;
            }
            self.0.push(concern);
            if concern.is_warning() {
                tracing::warn!("{concern}");
            } else {
                tracing::info!("{concern}");
            }
        }
    }
}

impl fmt::Display for Objection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::AboveCalibration => "stands above its calibration",
            Self::AboveOtherTunings => "stands above the spectrum on both sides of the capture",
            Self::Pauses => "pulses within its quietest windows",
            Self::Tone => "holds a steady tone",
            Self::Hump => "stands above the rest of the capture",
            Self::ConstantEnvelope => "is steadier than noise",
        })
    }
}

impl fmt::Display for Concern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::NeverQuiet(center, objection) => write!(
                f,
                "the channel at {center} {objection}, so it counts as busy. If that is the \
                 receiver's own, or its antenna's noise, run `idlehop calibrate`{}",
                if *objection == Objection::Tone {
                    " or pass --spur-limit 12"
                } else {
                    ""
                }
            ),
            Self::Risen(center, Rise::Signal) => write!(
                f,
                "the whole capture at {center} has risen and stayed, so its channels count as \
                 busy. If the gain or the antenna has changed, run `idlehop calibrate` and start \
                 again"
            ),
            Self::Risen(center, Rise::Gain) => write!(
                f,
                "the whole capture at {center} has stayed higher for so long that this is now \
                 taken for a change of gain. If it is a signal, it passes for noise from here on"
            ),
        }
    }
}
