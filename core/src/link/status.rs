//! A station's figures, as the summary, the page and the metrics have them.

use std::fmt;

use serde::Serialize;

/// What a station has sent and heard.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct StationStatus {
    /// Its number.
    pub station: u16,
    /// The datagrams in its queue.
    pub queued: u64,
    /// Datagrams that were broadcast, or that the far end has confirmed.
    pub sent: u64,
    /// Their bytes.
    pub sent_bytes: u64,
    /// Datagrams that were given up. They may or may not have arrived.
    pub unconfirmed: u64,
    /// Datagrams that were not taken, such as those that are too long.
    pub refused: u64,
    /// Datagrams of which something was lost and had to go again.
    pub second_tries: u64,
    /// Those of them that needed a third try too.
    pub third_tries: u64,
    /// Datagrams that its user has taken.
    pub delivered: u64,
    /// Their bytes.
    pub delivered_bytes: u64,
    /// Broadcasts that found its user too far behind.
    pub dropped: u64,
    /// Frames with a wrong key or none, of another version, or malformed.
    pub rejected_frames: u64,
    /// Frames with the right key that had been heard before.
    pub replayed_frames: u64,
    /// Times that samples were lost because the host was too slow.
    pub overruns: u64,
    /// The station whose time its slots keep. None if it has no say in that, and has heard nobody's.
    pub leader: Option<u16>,
    /// How far that time is ahead of its host's date.
    pub ahead_of_date_s: f64,
    /// Whether another station has lately been found to have its number.
    pub number_is_shared: bool,
    /// The stations that it has heard.
    pub peers: Vec<Peer>,
}

/// Another station, as one hears it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Peer {
    /// Its number.
    pub station: u16,
    /// The SNR of its latest frames, in the channel's width.
    pub snr_db: f64,
    /// The SNR at which it last said that it hears this station.
    pub far_snr_db: Option<f64>,
    /// How this station sends to it, such as `qpsk-2/3`. None if it has sent it nothing.
    pub modulation: Option<&'static str>,
    /// How far its frequency is above the hearer's.
    pub ppm: f64,
    /// The frames heard from it.
    pub frames: u64,
    /// The bytes from it that were delivered.
    pub bytes: u64,
    /// The time since its last frame.
    pub silent_s: f64,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Sent {
    pub datagrams: u64,
    pub bytes: u64,
    pub unconfirmed: u64,
    pub refused: u64,
    pub second_tries: u64,
    pub third_tries: u64,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Received {
    pub datagrams: u64,
    pub bytes: u64,
    pub dropped: u64,
    pub rejected_frames: u64,
    pub replayed_frames: u64,
    pub overruns: u64,
}

impl fmt::Display for StationStatus {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "station {}: sent {} ({} bytes), delivered {} ({} bytes)",
            self.station, self.sent, self.sent_bytes, self.delivered, self.delivered_bytes
        )?;
        let troubles = [
            (self.unconfirmed, "unconfirmed"),
            (self.refused, "refused"),
            (self.second_tries, "sent again"),
            (self.dropped, "dropped"),
            (self.rejected_frames, "frames rejected"),
            (self.replayed_frames, "frames replayed"),
            (self.overruns, "overruns"),
        ];
        for (count, name) in troubles.into_iter().filter(|&(count, _)| count > 0) {
            write!(f, ", {count} {name}")?;
        }
        if let Some(leader) = self.leader.filter(|&leader| leader != self.station) {
            write!(f, "; keeps the time of station {leader}")?;
        }
        if self.number_is_shared {
            write!(f, "; another station has its number")?;
        }
        self.peers.iter().try_for_each(|peer| {
            write!(
                f,
                "\n  heard station {} at {:.1} dB SNR and {:+.1} ppm: {} frames, {} bytes",
                peer.station, peer.snr_db, peer.ppm, peer.frames, peer.bytes
            )?;
            (peer.far_snr_db.iter())
                .try_for_each(|snr| write!(f, "; it hears this one at {snr:.1} dB"))?;
            (peer.modulation.iter()).try_for_each(|name| write!(f, ", and is sent {name}"))
        })
    }
}
