//! What is found of a channel in one window.

use crate::units::Dbfs;

/// What a channel was in one window.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// Only noise.
    Idle,
    /// In use.
    Busy,
    /// Not judged, and why: `floor_not_learned`, `bad_samples`, `no_signal`, `short_window`,
    /// `clipping` or `noise_dip`.
    Unknown(&'static str),
}

/// One channel in one window. Levels are totals over the channel; one that is not known is -300
/// dBFS.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// Busy if `power` is above `threshold`, or a chirp was found.
    pub verdict: Verdict,
    /// All that the channel held.
    pub power: Dbfs,
    /// Its noise floor.
    pub noise: Dbfs,
    /// The most that noise, and leakage from its neighbours, would explain.
    pub threshold: Dbfs,
}

impl Reading {
    /// The level that stands for "not known".
    #[doc(hidden)]
    pub const NO_LEVEL: Dbfs = Dbfs(-300.0);

    pub(crate) fn level(power: f32) -> Dbfs {
        Dbfs(f64::from(10.0 * power.log10()).max(Self::NO_LEVEL.0))
    }

    /// `power`, unless the window could not be measured.
    #[doc(hidden)]
    pub fn measured_power(&self) -> Option<Dbfs> {
        (self.power > Self::NO_LEVEL).then_some(self.power)
    }

    #[doc(hidden)]
    pub const fn unknown(reason: &'static str) -> Self {
        Self {
            verdict: Verdict::Unknown(reason),
            power: Self::NO_LEVEL,
            noise: Self::NO_LEVEL,
            threshold: Self::NO_LEVEL,
        }
    }
}

/// Why samples could not be judged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[doc(hidden)]
pub enum Unjudged {
    FloorNotLearned,
    /// Samples are not numbers, or absurdly large.
    BadSamples,
    /// Samples are constant.
    NoSignal,
    ShortWindow,
    /// The splatter of clipping would explain all that the channel holds.
    Clipping,
    /// The capture lies far below a floor that has held for long.
    NoiseDip,
    /// No samples of this slot were taken where the channel is.
    NotTuned,
}

impl Unjudged {
    /// The `reason` of an event.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::FloorNotLearned => "floor_not_learned",
            Self::BadSamples => "bad_samples",
            Self::NoSignal => "no_signal",
            Self::ShortWindow => "short_window",
            Self::Clipping => "clipping",
            Self::NoiseDip => "noise_dip",
            Self::NotTuned => "not_tuned",
        }
    }

    pub const fn verdict(self) -> Verdict {
        Verdict::Unknown(self.as_str())
    }
}
