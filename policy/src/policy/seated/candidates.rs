//! A round-robin search for a channel to explore, at a cost that does not grow with the band.

/// At most this many channels are tested in one slot.
const TESTS_PER_SLOT: usize = 2;
/// The search goes over all channels at most this many times in one turn.
const PASSES_PER_TURN: usize = 4;

pub(super) struct Candidates {
    channels: usize,
    /// The channel to test next.
    current: usize,
    /// How many more channels may be rejected in this turn.
    rejections_left: usize,
}

impl Candidates {
    pub(super) fn new(channels: usize, first: usize) -> Self {
        Self {
            channels,
            current: first,
            rejections_left: 0,
        }
    }

    pub(super) fn start_turn(&mut self) {
        self.rejections_left = PASSES_PER_TURN * self.channels;
    }

    pub(super) fn jump_to(&mut self, channel: usize) {
        self.current = channel;
    }

    /// A channel that `is_wanted`, if one is among the next few. The search stays on that channel,
    /// so it is returned in every slot until it is no longer wanted.
    pub(super) fn find(&mut self, is_wanted: impl Fn(usize) -> bool) -> Option<usize> {
        for _ in 0..self.rejections_left.min(TESTS_PER_SLOT) {
            if is_wanted(self.current) {
                return Some(self.current);
            }
            self.current = (self.current + 1) % self.channels;
            self.rejections_left -= 1;
        }
        None
    }
}
