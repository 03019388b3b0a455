//! Catching the old buffers that the HackRF module hands out as new.
//!
//! If a USB transfer lands during a read, the module returns what that place of its ring held the
//! last time round, and reports no error. Noise never repeats, so a buffer that equals the one
//! before it in the same place is such a replay.

/// Buffers in the module's ring.
const RING: usize = 15;
/// A fingerprint takes one byte in this many, which is cheap. The number is odd, so that it takes
/// both I and Q.
const BYTE_STRIDE: usize = 251;
/// These mix each byte into all bits of a fingerprint. The multiplier is 2⁶⁴ over the golden ratio.
const ROTATION_BITS: u32 = 23;
const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

/// A fingerprint of what each place in the ring last held. A place that was never written holds
/// zeros, whose fingerprint is 0.
#[derive(Default)]
pub(super) struct StaleBufferCheck {
    seen: [u64; RING],
    place: usize,
}

impl StaleBufferCheck {
    /// A restarted stream fills the ring from its start.
    pub(super) fn restart(&mut self) {
        self.place = 0;
    }

    /// Takes the next buffer, and tells whether it is an old one.
    pub(super) fn is_replay(&mut self, buffer: &[u8]) -> bool {
        let fingerprint = fingerprint(buffer);
        // A radio without any gain does repeat itself, but in every buffer. So only a repeat that
        // differs from the other buffers counts.
        let stands_out = match fingerprint {
            0 => self.seen[(self.place + RING - 1) % RING] != 0,
            _ => {
                self.seen
                    .iter()
                    .filter(|&&seen| seen == fingerprint)
                    .count()
                    == 1
            }
        };
        let before = std::mem::replace(&mut self.seen[self.place], fingerprint);
        self.place = (self.place + 1) % RING;
        before == fingerprint && stands_out
    }
}

fn fingerprint(buffer: &[u8]) -> u64 {
    buffer.iter().step_by(BYTE_STRIDE).fold(0, |hash, &byte| {
        (hash.rotate_left(ROTATION_BITS) ^ u64::from(byte)).wrapping_mul(MULTIPLIER)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn replays(buffers: impl IntoIterator<Item = u8>) -> Vec<usize> {
        let mut stale_check = StaleBufferCheck::default();
        let flags = buffers
            .into_iter()
            .map(|level| stale_check.is_replay(&[level; 1000]));
        flags
            .enumerate()
            .filter_map(|(index, replayed)| replayed.then_some(index))
            .collect()
    }

    #[test]
    fn a_buffer_from_the_last_time_round_is_caught_and_a_steady_stream_is_not() {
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
