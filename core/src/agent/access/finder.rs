//! Finding signatures in what a radio heard.
//!
//! The test is one of shape and not of level: each of the two tones must hold a large share of all
//! that its channel holds. So noise, a packet that fills the channel and a single carrier all fail
//! it, however strong they are.

use std::{f32::consts::PI, ops::Range, sync::Arc};

use rustfft::{Fft, FftPlanner};

use super::{
    CrystalTolerance,
    downconverter::Downconverter,
    signature::{CHIP_PERIODS, TONE_SPACING},
};
use crate::{
    Complex32,
    detect::internal::count_clipped,
    radio::{Fault, Radio, Reader},
    units::{Hertz, Span, Time},
};

/// A frame fits within one chip, with the narrowing filter's length.
const FRAME_PERIODS: usize = CHIP_PERIODS - 1;
const HOPS_PER_FRAME: usize = 4;
/// The frames that are read at a time.
const HOPS_PER_BLOCK: usize = 24;
/// The share of a frame at each end that is tapered. Little taper keeps the frame's samples
/// independent.
const TAPER: f32 = 0.2;
/// The part of a channel that its power is taken over, in widths. It moves with a signature that is
/// too far off for it.
const JUDGED: f64 = 0.9;
/// Each tone's least share of the power. Noise passes in about one frame in 100,000, and a
/// signature from 0 dB SNR up.
const TONE_SHARE: f32 = 0.21;

/// Clipping mixes signatures on other channels into what looks like one. It has at most this power
/// times the share of samples that clip, and never more than that.
const MIXED_POWER: f32 = 0.5;
const MOST_MIXED_POWER: f32 = 0.1;

/// Whether the agent's own transmitter is on, and leaks a carrier at the channel's centre.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::agent) enum OwnCarrier {
    Off,
    On,
}

/// What a search of one channel found.
#[derive(Clone, Copy)]
pub(in crate::agent) struct SearchResult {
    pub signature: bool,
    /// The channel's power in the quietest frame.
    pub least_power: f32,
    /// Whether clipping has made a signature, or could have.
    pub is_mixed: bool,
}

impl SearchResult {
    pub(super) const NOTHING: Self = Self {
        signature: false,
        least_power: f32::INFINITY,
        is_mixed: false,
    };

    pub(super) fn and(self, other: Self) -> Self {
        Self {
            signature: self.signature || other.signature,
            least_power: self.least_power.min(other.least_power),
            is_mixed: self.is_mixed || other.is_mixed,
        }
    }
}

pub(in crate::agent) struct SignatureFinder {
    reader: Reader,
    rate: Hertz,
    capture: Vec<Complex32>,
    block: CaptureBlock,
}

/// A stretch of the capture, in which any channel can be searched.
pub(in crate::agent) struct CaptureBlock {
    downconverter: Downconverter,
    channel: Vec<Complex32>,
    frames: FrameJudge,
    /// The most power of a signature that clipping has made.
    mixed_power: f32,
}

/// Judges one frame of a narrowed channel at a time.
struct FrameJudge {
    taper: Vec<f32>,
    taper_sum: f32,
    taper_power: f32,
    fft: Arc<dyn Fft<f32>>,
    scratch: Vec<Complex32>,
    /// Padded, so that no tone falls between bins.
    bins: Vec<Complex32>,
    /// The power in each bin that is searched, from the lowest up.
    powers: Vec<f32>,
    /// In bins: how far to either side of the centre is searched, how far a channel's power is taken,
    /// and the tones' distance.
    reach: usize,
    judged: usize,
    spacing: usize,
}

impl SignatureFinder {
    /// For channels of `width`.
    pub(in crate::agent) fn new(width: Hertz, tolerance: CrystalTolerance, rate: Hertz) -> Self {
        let searched = JUDGED.max(TONE_SPACING + 2.0 * (tolerance.sought / width));
        let mut downconverter = Downconverter::new(width * (searched / JUDGED), rate);
        let frames = FrameJudge::new(width, searched, downconverter.narrowed_rate());
        let longest = frames.length() + frames.hop() * HOPS_PER_BLOCK;
        downconverter.reserve(longest);
        Self {
            reader: Reader::new(downconverter.needs(longest)),
            rate,
            capture: Vec::with_capacity(downconverter.needs(longest)),
            block: CaptureBlock {
                channel: Vec::with_capacity(longest),
                downconverter,
                frames,
                mixed_power: 0.0,
            },
        }
    }

    /// How far to either side of a rise in power a signature is sought.
    pub(in crate::agent) fn reach(&self) -> Span {
        self.overlap() * 2.0
    }

    /// How far two searches must overlap, so that they miss no frame between them.
    pub(in crate::agent) fn overlap(&self) -> Span {
        Span::of_samples(
            self.block.downconverter.needs(self.block.frames.length()),
            self.rate,
        )
    }

    /// Searches one channel, whose centre is `offset` from the capture's, `during` that time.
    pub(super) fn search(
        &mut self,
        radio: &mut dyn Radio,
        during: Range<Time>,
        offset: Hertz,
        own_carrier: OwnCarrier,
    ) -> Result<SearchResult, Fault> {
        let mut found = SearchResult::NOTHING;
        self.read(radio, during, |block| {
            found = found.and(block.search(offset, own_carrier));
        })?;
        Ok(found)
    }

    /// Shows `each` the blocks that together hold all frames within `during`.
    pub(in crate::agent) fn read(
        &mut self,
        radio: &mut dyn Radio,
        during: Range<Time>,
        mut each: impl FnMut(&mut CaptureBlock),
    ) -> Result<(), Fault> {
        let CaptureBlock {
            downconverter,
            frames,
            ..
        } = &self.block;
        let shortest = downconverter.needs(frames.length());
        let longest = downconverter.needs(frames.length() + frames.hop() * HOPS_PER_BLOCK);
        let total = (during.end - during.start).samples(self.rate);
        let Some(last) = total.checked_sub(shortest) else {
            return Ok(());
        };
        for first in (0..=last).step_by(longest - shortest) {
            let capture = &mut self.capture;
            capture.resize(longest.min(total - first), Complex32::ZERO);
            self.reader
                .seek(during.start + Span::of_samples(first, self.rate));
            self.reader.fill(radio, capture)?;
            let dc_offset = capture.iter().sum::<Complex32>() / capture.len() as f32;
            self.block.downconverter.load(capture, dc_offset);
            let clipped = count_clipped(capture) / capture.len() as f32;
            self.block.mixed_power = (MIXED_POWER * clipped).min(MOST_MIXED_POWER);
            each(&mut self.block);
        }
        Ok(())
    }
}

impl CaptureBlock {
    /// Searches the channel whose centre is `offset` from the capture's.
    pub(in crate::agent) fn search(
        &mut self,
        offset: Hertz,
        own_carrier: OwnCarrier,
    ) -> SearchResult {
        self.downconverter.narrow(offset, &mut self.channel);
        let length = self.frames.length();
        let latest = self.channel.len() - length;
        let starts = (0..latest).step_by(self.frames.hop()).chain([latest]);
        starts
            .map(|start| {
                self.frames.judge(
                    &self.channel[start..][..length],
                    own_carrier,
                    self.mixed_power,
                )
            })
            .fold(SearchResult::NOTHING, SearchResult::and)
    }
}

impl FrameJudge {
    /// It searches so many widths.
    fn new(width: Hertz, searched: f64, rate: Hertz) -> Self {
        let length = Span::of_samples(FRAME_PERIODS, width).samples(rate);
        let size = (2 * length).next_power_of_two();
        let taper = taper(length);
        let fft = FftPlanner::new().plan_fft_forward(size);
        let bins_in = |widths: f64| (width / rate * widths * size as f64).round() as usize;
        let reach = bins_in(searched / 2.0).min(size / 2 - 1);
        Self {
            taper_sum: taper.iter().sum(),
            taper_power: taper.iter().map(|weight| weight * weight).sum(),
            taper,
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
            bins: vec![Complex32::ZERO; size],
            powers: Vec::with_capacity(2 * reach + 1),
            reach,
            judged: bins_in(JUDGED / 2.0).min(reach),
            spacing: bins_in(TONE_SPACING),
        }
    }

    fn length(&self) -> usize {
        self.taper.len()
    }

    fn hop(&self) -> usize {
        self.length() / HOPS_PER_FRAME
    }

    fn judge(
        &mut self,
        frame: &[Complex32],
        own_carrier: OwnCarrier,
        mixed_power: f32,
    ) -> SearchResult {
        let weighted = frame.iter().zip(&self.taper);
        let carrier = match own_carrier {
            OwnCarrier::On => {
                weighted
                    .clone()
                    .map(|(sample, weight)| sample * weight)
                    .sum::<Complex32>()
                    / self.taper_sum
            }
            OwnCarrier::Off => Complex32::ZERO,
        };
        self.bins.fill(Complex32::ZERO);
        for (bin, (sample, weight)) in self.bins.iter_mut().zip(weighted) {
            *bin = (sample - carrier) * weight;
        }
        self.fft
            .process_with_scratch(&mut self.bins, &mut self.scratch);
        self.powers.clear();
        for side in [
            self.bins.len() - self.reach..self.bins.len(),
            0..self.reach + 1,
        ] {
            self.powers
                .extend(self.bins[side].iter().map(Complex32::norm_sqr));
        }

        let scale = (self.bins.len() as f32 * self.taper_power).recip();
        let power_from = |first: usize| {
            self.powers[first..=first + 2 * self.judged]
                .iter()
                .sum::<f32>()
                * scale
        };
        let own = self.reach - self.judged;
        let gain = TONE_SHARE * self.taper_sum.powi(2);
        let pairs = self
            .powers
            .iter()
            .zip(self.powers.iter().skip(self.spacing));
        // Only the pair whose weaker tone is the strongest is tried.
        let weaker = pairs.map(|(lower, upper)| lower.min(*upper)).enumerate();
        let found = weaker
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .and_then(|(lower, tone)| {
                let first = own
                    .min(lower)
                    .max((lower + self.spacing).saturating_sub(2 * self.judged));
                Some(power_from(first)).filter(|power| tone > gain * power)
            });
        SearchResult {
            signature: found.is_some_and(|power| power > mixed_power),
            least_power: power_from(own),
            is_mixed: found.is_some_and(|power| power <= mixed_power),
        }
    }
}

/// A Tukey window of `length`.
fn taper(length: usize) -> Vec<f32> {
    (0..length)
        .map(|index| {
            let from_end = (index.min(length - 1 - index) as f32 + 0.5) / length as f32;
            (PI / 2.0 * (from_end / TAPER).min(1.0)).sin().powi(2)
        })
        .collect()
}
