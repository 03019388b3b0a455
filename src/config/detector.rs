//! The flags that override the `[detector]` table.

use clap::Args;

use crate::{detect::DetectorSettings, units::Decibels};

#[derive(Args, Debug, Clone, Copy, Default)]
#[command(next_help_heading = "Detector")]
pub(crate) struct DetectorFlags {
    /// The share of idle slots that may be called busy [default: 0.001]
    #[arg(
        long,
        visible_alias = "pfa",
        value_name = "RATE",
        allow_negative_numbers = true
    )]
    false_alarm: Option<f64>,
    /// Raise the threshold by this much, for rough noise; weak signals are then missed [default: 0]
    #[arg(long, value_name = "DB", allow_negative_numbers = true)]
    margin: Option<Decibels>,
    /// Take a tone that never stops for the receiver's own, up to this far above its channel's noise [default: -10]
    #[arg(long, value_name = "DB", allow_negative_numbers = true)]
    spur_limit: Option<Decibels>,
}

impl DetectorFlags {
    pub(crate) fn apply(self, settings: &mut DetectorSettings) {
        settings.false_alarm = self.false_alarm.unwrap_or(settings.false_alarm);
        settings.margin = self.margin.unwrap_or(settings.margin);
        settings.spur_limit = self.spur_limit.unwrap_or(settings.spur_limit);
    }
}
