//! The flags that override the `[telemetry.alerts]` table.

use std::path::PathBuf;

use bytesize::ByteSize;
use idlehop_core::{Result, error::invalid, telemetry::AlertSettings, units::Span};

use super::overwrite;

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Alerts")]
pub(crate) struct AlertFlags {
    /// Append each start and end of an alert to this file as a line of JSON; `-` is standard output. An
    /// alert is a signal that is new to the band, or a channel that turns bad
    #[arg(long = "alerts", value_name = "PATH")]
    log: Option<PathBuf>,
    /// Run this program, with these arguments, at each start and end. No shell comes between. It gets the
    /// JSON on standard input, and each field in a variable such as IDLEHOP_ALERT_FREQ_HZ
    #[arg(long, value_name = "COMMAND")]
    on_alert: Option<String>,
    /// Save the IQ from before and after each start in this folder, as SigMF
    #[arg(long = "alert-record", id = "alert_record", value_name = "FOLDER")]
    record: Option<PathBuf>,
    /// Remove the oldest of those to keep within this size [default: 1GB]
    #[arg(
        long = "alert-record-limit",
        id = "alert_record_limit",
        value_name = "SIZE"
    )]
    record_limit: Option<ByteSize>,
    /// Watch the band for this long before any signal is new [default: 30s, or a quarter of a shorter run]
    #[arg(long, value_name = "TIME")]
    learn: Option<Span>,
    /// Give no alerts
    #[arg(long, conflicts_with_all = ["log", "on_alert", "alert_record", "learn"])]
    no_alerts: bool,
}

impl AlertFlags {
    pub(crate) fn apply(self, alerts: &mut AlertSettings) -> Result<()> {
        if let Some(line) = &self.on_alert {
            let words = shlex::split(line).filter(|words| !words.is_empty());
            alerts.command = words.ok_or_else(|| {
                invalid!("--on-alert `{line}` is empty, or lacks a closing quote")
            })?;
        }
        overwrite!(alerts, self, log, record, record_limit, learn);
        alerts.enabled = self.no_alerts.then_some(false).or(alerts.enabled);
        Ok(())
    }
}
