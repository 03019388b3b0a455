//! The flags that stand for the `[link]` table of a config.

use std::path::PathBuf;

use idlehop_core::link::{LinkSettings, ModulationSetting};
use idlehop_core::units::Span;

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Link")]
pub(crate) struct LinkFlags {
    /// Send to the station with this number, which confirms each datagram [default: broadcast]
    #[arg(long, value_name = "STATION")]
    to: Option<u16>,
    /// Be a KISS TNC on this TCP port of 127.0.0.1, in place of reading and writing lines; 0 is any
    /// free port
    #[arg(long, value_name = "PORT")]
    kiss: Option<u16>,
    /// How to send; every station receives both [default: qpsk]
    #[arg(long)]
    modulation: Option<ModulationSetting>,
    /// Authenticate frames with the secret in this file [default: the one in IDLEHOP_LINK_KEY, or
    /// none]
    #[arg(long, value_name = "PATH")]
    key_file: Option<PathBuf>,
    /// Also encrypt with that key. Amateur bands forbid it
    #[arg(long)]
    encrypt: bool,
    /// Keep the counters that stop replays here [default: under ~/.local/state on a radio, else
    /// nowhere]
    #[arg(long, value_name = "PATH")]
    counters: Option<PathBuf>,
    /// With --to, give the queue up as unconfirmed after this long without progress [default: 60s]
    #[arg(long, value_name = "TIME")]
    give_up: Option<Span>,
    /// This host's clock follows a GPS or a PPS, so the other stations keep its time
    #[arg(long)]
    gps: bool,
}

impl LinkFlags {
    /// Puts every flag that was given in place of its setting.
    pub(crate) fn apply(self, settings: &mut LinkSettings) {
        super::overwrite!(
            settings, self, to, kiss, modulation, key_file, counters, give_up
        );
        settings.encrypt |= self.encrypt;
        settings.gps |= self.gps;
    }
}
