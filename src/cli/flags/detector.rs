//! The flags that override the `[detector]` table.

use clap::Args;
use idlehop_core::{detect::DetectorSettings, units::Decibels};

use super::overwrite;

#[derive(Args, Debug, Clone, Copy, Default)]
#[command(next_help_heading = "Detector")]
pub(crate) struct DetectorFlags {
    /// The false alarm rate: the share of idle slots that may wrongly be called busy
    /// [default: 0.001]
    #[arg(
        long,
        visible_alias = "pfa",
        value_name = "RATE",
        allow_negative_numbers = true
    )]
    false_alarm: Option<f64>,
    /// Raise the threshold for a busy channel by this much, where the noise is too uneven to learn.
    /// Weak signals are then missed [default: 0]
    #[arg(long, value_name = "DB", allow_negative_numbers = true)]
    margin: Option<Decibels>,
    /// Treat a tone that never stops as a spur of the receiver, and not as a signal, if it is at
    /// most this far above its channel's noise [default: -10, which excuses none]
    #[arg(long, value_name = "DB", allow_negative_numbers = true)]
    spur_limit: Option<Decibels>,
    /// Also search for LoRa packets, down to 20 dB under the noise [default: on for the plans eu868
    /// and us915]
    #[arg(long, overrides_with = "no_chirps")]
    chirps: bool,
    /// Do not search for LoRa packets under the noise, which saves processor time
    #[arg(long)]
    no_chirps: bool,
}

impl DetectorFlags {
    pub(crate) fn apply(self, settings: &mut DetectorSettings) {
        overwrite!(settings, self, false_alarm, margin, spur_limit);
        if self.chirps || self.no_chirps {
            settings.chirps = Some(self.chirps);
        }
    }
}
