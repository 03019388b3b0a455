//! A transfer that lands during a read makes the HackRF module hand out, with no error, what its ring
//! held one lap before. Noise never repeats, so that shows.

/// Buffers in the module's ring.
const RING: usize = 15;

/// A print of what each place in the ring last held. A place that was never written holds zeros, whose print is 0.
#[derive(Default)]
pub(super) struct Laps {
    seen: [u64; RING],
    place: usize,
}

impl Laps {
    /// A restarted stream fills the ring from its start.
    pub(super) fn restart(&mut self) {
        self.place = 0;
    }

    /// Takes the next buffer.
    pub(super) fn is_replay(&mut self, buffer: &[u8]) -> bool {
        let mix = |print: u64, byte: &u8| {
            (print.rotate_left(23) ^ u64::from(*byte)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        let print = buffer.iter().step_by(251).fold(0, mix);
        // A radio without any gain does repeat itself, but in every buffer.
        let alone = match print {
            0 => self.seen[(self.place + RING - 1) % RING] != 0,
            _ => self.seen.iter().filter(|&&seen| seen == print).count() == 1,
        };
        let replayed = std::mem::replace(&mut self.seen[self.place], print) == print && alone;
        self.place = (self.place + 1) % RING;
        replayed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn replays(buffers: impl IntoIterator<Item = u8>) -> Vec<usize> {
        let mut laps = Laps::default();
        let flags = buffers
            .into_iter()
            .map(|level| laps.is_replay(&[level; 1000]));
        flags
            .enumerate()
            .filter_map(|(index, replayed)| replayed.then_some(index))
            .collect()
    }

    #[test]
    fn a_buffer_from_the_lap_before_is_caught_and_a_steady_stream_is_not() {
        assert_eq!(
            replays((1..60).map(|level| if level == 40 { 25 } else { level })),
            [39]
        );
        assert_eq!(
            replays((1..60).map(|level| if level == 5 { 0 } else { level })),
            [4]
        );
        assert_eq!((replays([7; 60]), replays([0; 60])), (vec![], vec![]));
    }
}
