//! The frames of a call that are on their way or were lost. A lost one is sent again as it was, so that
//! the far end can add up what it heard of both.

use crate::{
    link::pieces::Units,
    units::{Span, Time},
};

/// A lost frame is repeated for this long after it was made. The far end takes it for [`REPEATS_TAKEN`].
const REPEATED_FOR: Span = Span::from_millis(10_000);
pub(in crate::link) const REPEATS_TAKEN: Span = Span::from_millis(30_000);

#[derive(Clone)]
pub(in crate::link) struct SentFrame {
    pub bytes: Vec<u8>,
    /// The number and the units of each of its pieces of this call.
    pub pieces: Vec<(u16, Units)>,
    pub made: Time,
}

#[derive(Default)]
pub(super) struct SentFrames {
    /// Those in the burst at hand.
    pub loaded: Vec<SentFrame>,
    /// Those since the last answer, each with its channel.
    pub on_their_way: Vec<(SentFrame, usize)>,
    pub lost: Vec<SentFrame>,
}

impl SentFrames {
    /// Ends a burst that went out whole on `channel`, and keeps the lost frames that are `still_missing`.
    pub(super) fn conclude(&mut self, channel: usize, still_missing: impl Fn(&SentFrame) -> bool) {
        (self.on_their_way).extend(self.loaded.drain(..).map(|frame| (frame, channel)));
        self.lost.retain(still_missing);
    }

    /// The lost frames that may go again `now`.
    pub(super) fn repeatable(&self, now: Time) -> impl Iterator<Item = &SentFrame> {
        self.lost
            .iter()
            .filter(move |frame| now - frame.made < REPEATED_FOR)
    }
}
