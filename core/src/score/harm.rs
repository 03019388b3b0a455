//! What agents' bursts did to primary users, by the air's own record.

use std::ops::Range;

use idlehop_sim::{Air, Packet};
use serde::Serialize;

use crate::units::{Span, Time};

/// A packet is audible if it fills at least this share of a look, and at least doubles the look's
/// power.
const AUDIBLE_SHARE: f64 = 0.25;

/// One burst, in true time.
#[derive(Debug, Clone)]
pub struct Transmission {
    /// The channel's number.
    pub channel: usize,
    /// The last look before it.
    pub look: Range<Time>,
    /// When its first sample went out.
    pub signal_from: Time,
    /// When the transmitter was on, if only with its carrier.
    pub on_air: Range<Time>,
}

/// The sum of many bursts.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Harm {
    /// How many there were.
    pub bursts: u64,
    /// Their time on the air.
    pub on_air_s: f64,
    /// The primary users' packets that each overlapped, and could spoil at their receivers.
    pub primary_packets_hit: u64,
    /// That number for each second on the air, if there was any.
    pub hits_per_airtime_s: Option<f64>,
    /// Those that began while a primary user was sending. It may have arrived after the look.
    pub bursts_on_primary: u64,
    /// Of those, the ones whose primary user was audible at the last look.
    pub bursts_on_audible_primary: u64,
    /// The longest time from a look's end to its burst's first sample.
    pub look_to_air_s: f64,
}

impl Harm {
    /// Adds `burst`, whose sender hears `air`.
    pub fn add(&mut self, air: &Air, burst: &Transmission) {
        let Transmission {
            channel,
            look,
            signal_from,
            on_air,
        } = burst;
        let hit = || {
            let met = air.packets(*channel, on_air.clone());
            met.filter(|packet| air.would_harm(packet))
        };
        let under_start = || hit().filter(|packet| packet.during.start <= on_air.start);
        self.bursts += 1;
        self.on_air_s += (on_air.end - on_air.start).as_secs();
        self.primary_packets_hit += hit().count() as u64;
        self.hits_per_airtime_s = Some(self.primary_packets_hit as f64 / self.on_air_s);
        self.bursts_on_primary += u64::from(under_start().next().is_some());
        self.bursts_on_audible_primary +=
            u64::from(under_start().any(|packet| is_audible(&packet, look)));
        self.look_to_air_s = self.look_to_air_s.max((*signal_from - look.end).as_secs());
    }
}

/// The share of `time` for which `packet` is on the air.
pub(super) fn share_of(time: &Range<Time>, packet: &Packet) -> f64 {
    let overlap = packet.during.end.min(time.end) - packet.during.start.max(time.start);
    overlap.max(Span::ZERO) / (time.end - time.start)
}

fn is_audible(packet: &Packet, look: &Range<Time>) -> bool {
    let share = share_of(look, packet);
    share >= AUDIBLE_SHARE && share * packet.snr.power() >= 1.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::{Band, Hertz};

    /// The counts for a burst of `length` ms, 8 ms after a look that ended at `looked` ms.
    fn harm_of(air: &Air, looked: i64, length: i64) -> [u64; 3] {
        let at = |millis: i64| Time::ZERO + Span::from_millis(looked + millis);
        let mut harm = Harm::default();
        harm.add(
            air,
            &Transmission {
                channel: 0,
                look: at(-1)..at(0),
                signal_from: at(8),
                on_air: at(8)..at(8 + length),
            },
        );
        [
            harm.primary_packets_hit,
            harm.bursts_on_primary,
            harm.bursts_on_audible_primary,
        ]
    }

    #[test]
    fn a_burst_is_charged_by_when_each_packet_began() {
        let scenario = "idle = 1\nbeacons = [{ channel = 0, period = '100ms', length = '20ms', \
                        delay = '0s' }]";
        let channel = Band::new(Hertz(868e6), Hertz(1e5));
        let air = Air::new(
            &toml::from_str(scenario).unwrap(),
            &[channel],
            Span::from_millis(10),
            1,
        )
        .unwrap();
        assert_eq!(harm_of(&air, 30, 50), [0, 0, 0]);
        assert_eq!(harm_of(&air, 30, 200), [2, 0, 0]);
        assert_eq!(harm_of(&air, 95, 50), [1, 1, 0]);
        assert_eq!(harm_of(&air, 105, 50), [1, 1, 1]);
    }
}
