//! What was heard of the frames that could not be decoded, kept to be added to their repeats.

use std::collections::VecDeque;

use idlehop_units::Span;

use super::{
    demodulate::Demodulated,
    symbols::{FrameSync, best},
};
use crate::format::{FrameFormat, unpack};

/// So many lost frames are kept, at up to 6 kB each, and for this long.
const MOST_KEPT: usize = 64;
const KEPT_FOR: Span = Span::from_millis(12_000);
/// A kept LLR has a byte, in which their mean size is so many steps.
const STEPS_IN_MEAN: f32 = 24.0;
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
}

/// A lost frame, while it waits for its repeat.
struct KeptFrame {
    llrs: Vec<i8>,
    step: f32,
    /// The time that had been listened for when it came.
    since: Span,
}

impl KeptFrame {
    fn new(llrs: &[f32], since: Span) -> Self {
        let mean = llrs.iter().map(|llr| llr.abs()).sum::<f32>() / llrs.len() as f32;
        let step = mean / STEPS_IN_MEAN;
        Self {
            llrs: llrs.iter().map(|llr| (llr / step).round() as i8).collect(),
            step,
            since,
        }
    }

    fn llrs(&self) -> impl Iterator<Item = f32> + Clone {
        self.llrs.iter().map(|&steps| f32::from(steps) * self.step)
    }

    /// Messages may be much alike, so only the parity is compared.
    fn agreement(&self, llrs: &[f32]) -> f32 {
        let pairs = self.llrs().zip(llrs).skip(llrs.len() / 2);
        let products = pairs.map(|(own, others)| own * others);
        let spread: f32 = products.clone().map(|product| product * product).sum();
        products.sum::<f32>() / (spread.sqrt() + f32::MIN_POSITIVE)
    }
}

#[derive(Default)]
pub(super) struct EarlierTries {
    /// The latest first.
    frames: VecDeque<KeptFrame>,
    listened: Span,
}

impl EarlierTries {
    pub(super) fn pass(&mut self, time: Span) {
        self.listened = self.listened + time;
        self.frames
            .retain(|kept| self.listened - kept.since < KEPT_FOR);
    }

    /// Decodes a `frame` together with its earlier tries, if it is a repeat. Otherwise it is kept.
    pub(super) fn combine(&mut self, mut frame: SoftFrame) -> Option<Demodulated> {
        if let Some(earlier) = self.earlier_try(&frame) {
            (frame.llrs.iter_mut().zip(earlier.llrs())).for_each(|(llr, earlier)| *llr += earlier);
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
        self.frames
            .push_front(KeptFrame::new(&frame.llrs, self.listened));
        None
    }

    fn earlier_try(&self, frame: &SoftFrame) -> Option<&KeptFrame> {
        let is_alike =
            |it: &&KeptFrame| frame.format.is_repeat && it.llrs.len() == frame.llrs.len();
        let alike = self.frames.iter().filter(is_alike);
        let (earlier, agreement) = best(alike.map(|it| (it, it.agreement(&frame.llrs))))?;
        (agreement > LEAST_AGREEMENT).then_some(earlier)
    }
}
