//! The `[telemetry.alerts]` table.

use std::path::PathBuf;

use bytesize::ByteSize;
use serde::Deserialize;

use super::command;
use crate::{Result, error::require, units::Span};

const SMALLEST_FOLDER: ByteSize = ByteSize::mb(1);
const USUAL_LEARNING: Span = Span::from_millis(30_000);
/// Of a run whose length is known, at most this share is spent in learning.
const MOST_LEARNING_SHARE: f64 = 0.25;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AlertSettings {
    pub enabled: Option<bool>,
    /// How long the band is watched before a signal can be new.
    pub learn: Option<Span>,
    /// A line of JSON for each start and each end; `-` is standard output.
    pub log: Option<PathBuf>,
    /// A program and its arguments.
    pub command: Vec<String>,
    /// The folder for IQ, how much of it is from before an alert, and the most that the folder holds.
    pub record: Option<PathBuf>,
    pub before: Span,
    pub record_limit: ByteSize,
}

impl Default for AlertSettings {
    fn default() -> Self {
        Self {
            enabled: None,
            learn: None,
            log: None,
            command: Vec::new(),
            record: None,
            before: Span::from_millis(1000),
            record_limit: ByteSize::gb(1),
        }
    }
}

impl AlertSettings {
    /// Whether alerts go anywhere but to the usual outputs.
    pub fn has_outputs(&self) -> bool {
        self.log.is_some() || !self.command.is_empty() || self.record.is_some()
    }

    /// How long a run of this `length` learns, or None if alerts are off. They are on if they are asked
    /// for in any way, or `by_default`.
    pub fn learning(&self, by_default: bool, length: Option<Span>) -> Option<Span> {
        let is_on =
            (self.enabled).unwrap_or(by_default || self.has_outputs() || self.learn.is_some());
        let usual = length.map_or(USUAL_LEARNING, |it| {
            USUAL_LEARNING.min(it * MOST_LEARNING_SHARE)
        });
        is_on.then(|| self.learn.unwrap_or(usual))
    }

    pub(in crate::telemetry) fn check(&self) -> Result<()> {
        require!(
            self.record_limit >= SMALLEST_FOLDER,
            "telemetry.alerts.record_limit of {} is under 1 MB: give a unit, as in \"1GB\"",
            self.record_limit
        );
        require!(
            self.before >= Span::from_millis(10),
            "telemetry.alerts.before of {} holds too little: use 10ms or more",
            self.before
        );
        command::check(&self.command)
    }
}
