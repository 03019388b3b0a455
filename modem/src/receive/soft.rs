//! What was heard of the frames that could not be decoded, kept to be added to their repeats.

use std::collections::VecDeque;

use idlehop_units::Span;

use super::{
    demodulate::Demodulated,
    symbols::{FrameSync, best},
};
use crate::format::{FrameFormat, unpack};

/// So many lost frames are kept, at up to 25 kB each.
const MOST_KEPT: usize = 64;
const KEPT_FOR: Span = Span::from_millis(12_000);
/// Two tries are of one frame if their parity agrees by so many deviations.
const LEAST_AGREEMENT: f32 = 3.0;

/// A frame that has not been decoded.
pub(super) struct SoftFrame {
    pub format: FrameFormat,
    pub sync: FrameSync,
    /// Es/N0, as a ratio.
    pub symbol_snr: f32,
    /// Of each bit of its codeword.
    pub llrs: Vec<f32>,
}

impl SoftFrame {
    pub(super) fn or_clearer(self, other: Self) -> Self {
        if other.symbol_snr > self.symbol_snr {
            other
        } else {
            self
        }
    }

    /// Messages may be much alike, so only the parity is compared.
    fn agreement(&self, other: &Self) -> f32 {
        let pairs = self.llrs.iter().zip(&other.llrs).skip(self.llrs.len() / 2);
        let products = pairs.map(|(own, others)| own * others);
        let spread: f32 = products.clone().map(|product| product * product).sum();
        products.sum::<f32>() / (spread.sqrt() + f32::MIN_POSITIVE)
    }
}

#[derive(Default)]
pub(super) struct EarlierTries {
    /// The latest first, each with the time that had been listened for then.
    frames: VecDeque<(SoftFrame, Span)>,
    listened: Span,
}

impl EarlierTries {
    pub(super) fn pass(&mut self, time: Span) {
        self.listened = self.listened + time;
        self.frames
            .retain(|(_, kept)| self.listened - *kept < KEPT_FOR);
    }

    /// Decodes a `frame` together with its earlier tries, if it is a repeat. Otherwise it is kept.
    pub(super) fn combine(&mut self, mut frame: SoftFrame) -> Option<Demodulated> {
        if let Some(earlier) = self.earlier_try(&frame) {
            (frame.llrs.iter_mut().zip(&earlier.llrs)).for_each(|(llr, earlier)| *llr += earlier);
            let message = frame.format.code().decode(frame.llrs.clone()).message;
            if let Some(payload) = message.as_deref().and_then(unpack) {
                return Some(Demodulated {
                    payload,
                    sync: frame.sync,
                    symbol_snr: frame.symbol_snr,
                });
            }
        }
        self.frames.truncate(MOST_KEPT - 1);
        self.frames.push_front((frame, self.listened));
        None
    }

    fn earlier_try(&self, frame: &SoftFrame) -> Option<&SoftFrame> {
        let alike = (self.frames.iter().map(|it| &it.0))
            .filter(|it| frame.format.is_repeat && it.format.size == frame.format.size);
        let (earlier, agreement) = best(alike.map(|it| (it, it.agreement(frame))))?;
        (agreement > LEAST_AGREEMENT).then_some(earlier)
    }
}
