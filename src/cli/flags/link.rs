//! The flags that stand for the `[link]` table of a config.

use std::path::PathBuf;

use idlehop_core::link::{Callsign, LinkSettings, ModulationSetting};
use idlehop_core::units::Span;

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Link")]
pub(crate) struct LinkFlags {
    /// Send to the station with this number, which confirms each datagram [default: broadcast]
    #[arg(long, value_name = "STATION")]
    to: Option<u16>,
    /// Be a KISS TNC on this TCP port of 127.0.0.1, in place of reading and writing lines; 0 is any
    /// free port
    #[arg(long, value_name = "PORT", group = "service")]
    kiss: Option<u16>,
    /// Be a KISS TNC on a pseudo-terminal, and make this path a link to it
    #[arg(long, value_name = "PATH", group = "service")]
    kiss_pty: Option<PathBuf>,
    /// Be a network interface with this name, such as ih0
    #[arg(long, value_name = "NAME", group = "service")]
    tun: Option<String>,
    /// Refuse a KISS frame or an IP packet that would wait for longer [default: a KISS client is held back;
    /// a few seconds for IP]
    #[arg(long, value_name = "TIME")]
    drop_after: Option<Span>,
    /// Send this call sign in the clear: at first, every ten minutes, and at the end
    #[arg(long)]
    callsign: Option<Callsign>,
    /// How to send; every station receives all [default: auto]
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
        if self.kiss.is_some() || self.kiss_pty.is_some() || self.tun.is_some() {
            settings.drop_service();
        }
        super::overwrite!(
            settings, self, to, kiss, kiss_pty, tun, drop_after, callsign, modulation, key_file,
            counters, give_up
        );
        settings.encrypt |= self.encrypt;
        settings.gps |= self.gps;
    }
}
