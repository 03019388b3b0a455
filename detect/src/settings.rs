//! The `[detector]` table.

use idlehop_units::{
    Decibels,
    error::{Result, require},
};
use serde::{Deserialize, Serialize};

/// How readily a channel is called busy.
///
/// ```
/// # mod idlehop {
/// #     pub use {idlehop_detect as detect, idlehop_units as units, num_complex::Complex32};
/// # }
/// let mut settings = idlehop::detect::DetectorSettings::default();
/// settings.false_alarm = 0.01;
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DetectorSettings {
    /// The share of idle windows that may be called busy.
    pub false_alarm: f64,
    /// Raises the threshold. It buys fewer false alarms on rough noise with weak signals that are
    /// missed.
    pub margin: Decibels,
    /// A tone that never stops is the receiver's own spur up to this far above its channel's noise,
    /// and a signal beyond. The default excuses none that could be found.
    pub spur_limit: Decibels,
}

impl Default for DetectorSettings {
    fn default() -> Self {
        Self {
            false_alarm: 1e-3,
            margin: Decibels(0.0),
            spur_limit: Decibels(-10.0),
        }
    }
}

impl DetectorSettings {
    /// The share of looks at noise that stop a burst. A slot may have several, and they add little
    /// to its window's.
    pub(crate) fn look_false_alarm(&self) -> f64 {
        self.false_alarm / 10.0
    }

    pub(crate) fn check(&self) -> Result<()> {
        let Self {
            false_alarm,
            margin,
            spur_limit,
        } = self;
        require!(
            (1e-12..=0.5).contains(false_alarm),
            "a false-alarm rate of {false_alarm} is not between 1e-12 and 0.5: give a share, such \
             as 0.01 for 1%"
        );
        require!(
            (0.0..=60.0).contains(&margin.0),
            "a margin of {margin} is not between 0 and 60 dB: try 1"
        );
        require!(
            spur_limit.0.abs() <= 100.0,
            "a spur limit of {spur_limit} is not between -100 and 100 dB: try 12"
        );
        Ok(())
    }
}
