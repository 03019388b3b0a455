//! The `[detector]` table.

use serde::{Deserialize, Serialize};

use crate::{
    Result,
    chirp::holds_lora,
    require,
    units::{Band, Dbfs, Decibels},
};

/// How readily a channel is called busy.
///
/// ```
/// let mut settings = idlehop_detect::DetectorSettings::default();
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
    /// Whether to search for LoRa packets under the noise. If it is not set, the commands do so on
    /// the channels of a LoRa plan, and nothing else does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chirps: Option<bool>,
    /// No channel is busy under this level. Only those who watch set it, and no agent.
    #[doc(hidden)]
    #[serde(skip)]
    pub least_busy: Option<Dbfs>,
}

impl Default for DetectorSettings {
    fn default() -> Self {
        Self {
            false_alarm: 1e-3,
            margin: Decibels(0.0),
            spur_limit: Decibels(-10.0),
            chirps: None,
            least_busy: None,
        }
    }
}

impl DetectorSettings {
    /// The share of looks at noise that stop a burst. A slot may have several, and they add little
    /// to its window's.
    pub(crate) fn look_false_alarm(&self) -> f64 {
        self.false_alarm / 10.0
    }

    pub(crate) fn least_busy_power(&self) -> f32 {
        self.least_busy.map_or(0.0, |level| level.power() as f32)
    }

    /// Whether chirps are sought, which takes `channels` that can hold LoRa.
    pub(crate) fn seeks_chirps_in(&self, channels: &[Band]) -> Result<bool> {
        let seeks = self.chirps == Some(true);
        for Band { width, .. } in channels.iter().filter(|_| seeks) {
            require!(
                holds_lora(*width),
                "channels of {width} hold no LoRa to search for: pass the width of its packets, \
                 such as --width 125k, or drop --chirps and detector.chirps"
            );
        }
        Ok(seeks)
    }

    #[doc(hidden)]
    pub fn check(&self) -> Result<()> {
        let Self {
            false_alarm,
            margin,
            spur_limit,
            ..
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
