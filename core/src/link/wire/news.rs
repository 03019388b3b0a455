//! What a station tells of its channels and of its time.

use super::take;
use crate::units::{Span, Time};

/// A rate of packets doubles in so many steps, from about this many a second.
const STEPS_PER_OCTAVE: f64 = 16.0;
const LEAST_RATE: f64 = 1.0 / 64.0;

const DOUBT_STEP: Span = Span::from_nanos(250_000);
const HAS_GPS: u8 = 0x80;
/// A time is a count of microseconds below this, which is in the year 2112. So sums of times cannot
/// overflow.
const TIME_LIMIT: u64 = 1 << 52;

/// How one channel looks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::link) struct ChannelNote {
    /// See [`channel_name`](super::channel_name).
    pub name: u16,
    /// The share of its slots that are busy.
    pub busy: f64,
    /// The packets that arrive in an idle second.
    pub rate: f64,
}

impl ChannelNote {
    pub const BYTES: usize = 4;

    pub(super) fn write(self) -> [u8; Self::BYTES] {
        let [high, low] = self.name.to_be_bytes();
        let rate = STEPS_PER_OCTAVE * (1.0 + self.rate / LEAST_RATE).log2();
        let busy = self.busy * f64::from(u8::MAX);
        [high, low, busy.round() as u8, rate.round() as u8]
    }

    pub(super) fn read(&[high, low, busy, rate]: &[u8; Self::BYTES]) -> Self {
        Self {
            name: u16::from_be_bytes([high, low]),
            busy: f64::from(busy) / f64::from(u8::MAX),
            rate: ((f64::from(rate) / STEPS_PER_OCTAVE).exp2() - 1.0) * LEAST_RATE,
        }
    }
}

/// The station whose time is kept. Of two, the lesser leads.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::link) struct Leader {
    pub lacks_gps: bool,
    pub station: u16,
    pub session: u16,
}

/// The time of a frame's first symbol, by the clock that numbers its sender's slots.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::link) struct Stamp {
    pub time: Time,
    /// How far the frame may be from that time.
    pub doubt: Span,
    pub leader: Leader,
    /// How old the sender's word from the leader is.
    pub age_s: u16,
    /// The same for stations whose slots are laid out alike.
    pub layout: u8,
}

impl Stamp {
    pub(super) const BYTES: usize = 15;

    pub(super) fn write(self) -> Vec<u8> {
        let doubt = ((self.doubt / DOUBT_STEP).ceil() as u8).min(!HAS_GPS);
        let micros = (self.time.as_nanos().max(0) / 1000).to_be_bytes();
        [
            &micros[1..],
            &[doubt | (HAS_GPS * u8::from(!self.leader.lacks_gps))],
            &self.leader.station.to_be_bytes(),
            &self.leader.session.to_be_bytes(),
            &self.age_s.to_be_bytes(),
            &[self.layout],
        ]
        .concat()
    }

    pub(super) fn read(bytes: &mut &[u8]) -> Option<Self> {
        let opening = u64::from_be_bytes(take(bytes)?);
        let (micros, flags) = (opening >> u8::BITS, opening as u8);
        Some(Self {
            time: (micros < TIME_LIMIT).then(|| Time::from_nanos(micros as i64 * 1000))?,
            doubt: DOUBT_STEP * f64::from(flags & !HAS_GPS),
            leader: Leader {
                lacks_gps: flags & HAS_GPS == 0,
                station: u16::from_be_bytes(take(bytes)?),
                session: u16::from_be_bytes(take(bytes)?),
            },
            age_s: u16::from_be_bytes(take(bytes)?),
            layout: u8::from_be_bytes(take(bytes)?),
        })
    }
}
