//! How a window is cut into frames, and the spectrum into channels.

use std::ops::Range;

use idlehop_units::{
    Band,
    error::{Result, require},
};

/// The most samples in one window.
const LONGEST_WINDOW: usize = 1 << 30;
const FEWEST_BINS: usize = 16;
/// Longer frames fall out of the CPU's first cache, so only narrow channels get them.
const FASTEST_BINS: usize = 2048;
const MOST_BINS: usize = 1 << 16;
/// A channel's width is rounded up to a whole bin only if it fills this share of it.
const LEAST_BIN_SHARE: f64 = 0.75;
/// A frame is at most this part of a window, unless a channel would then have too few bins.
const FRAMES_WANTED: usize = 10;
/// The bins that a channel should have, and that it is given even at the cost of frames.
const CHANNEL_BINS_WANTED: f64 = 6.0;
const CHANNEL_BINS_NEEDED: f64 = 4.0;
/// The gaps are cut into pieces of this part of the spectrum, or of this many bins if that is more.
const GAP_PIECES: usize = 32;
const GAP_PIECE_BINS: usize = 4;

/// The bins of one tuning.
pub(crate) struct BinLayout {
    pub bins: usize,
    /// Half-overlapping frames in a window.
    pub frames: usize,
    pub channels: Vec<Range<usize>>,
}

impl BinLayout {
    pub fn new(capture: Band, channels: &[Band], window: usize) -> Result<Self> {
        let rate = capture.width;
        require!(
            rate.0 > 0.0 && rate.0.is_finite(),
            "a sample rate of {rate} is impossible: pass --rate, such as 2M"
        );
        require!(
            !channels.is_empty(),
            "there are no channels to sense: pass --channels"
        );
        require!(
            window <= LONGEST_WINDOW,
            "a window of {window} samples is over the limit of {LONGEST_WINDOW}: pass a shorter \
             --slot"
        );

        for channel in channels {
            require!(
                covers(capture, *channel),
                "the channel at {} ({channel}) is outside the capture, which spans {capture}: \
                 pass --channels and --width that fit, or correct --center and --rate",
                channel.center
            );
        }
        let share = channels
            .iter()
            .map(|channel| channel.width / rate)
            .fold(1.0, f64::min);
        let narrowest = rate * share;
        require!(
            share * MOST_BINS as f64 >= 2.0,
            "a channel of {narrowest} is too narrow for a rate of {rate}: pass a --width of at \
             least {}",
            rate * (2.0 / MOST_BINS as f64)
        );
        let shortest = 2 * FEWEST_BINS.max(((1.0 / share).ceil() as usize).next_power_of_two());
        require!(
            window > shortest,
            "a window of {window} samples is too short for a channel of {narrowest}: pass a \
             --slot that senses for at least {}us, or a larger --width",
            ((shortest + 1) as f64 / rate.0 * 1e6).ceil()
        );
        let bins = frame_size(share, window);

        Ok(Self {
            bins,
            frames: 2 * window / bins - 1,
            channels: channels
                .iter()
                .map(|&channel| bins_of(channel, capture, bins))
                .collect(),
        })
    }

    /// The spectrum between the channels, in pieces. It is learned too, as evidence of where the
    /// floor lies.
    pub fn gaps(&self) -> Vec<Range<usize>> {
        let longest = (self.bins / GAP_PIECES).max(GAP_PIECE_BINS);
        let mut channels = self.channels.clone();
        channels.push(self.bins..self.bins);
        channels.sort_by_key(|channel| channel.start);
        let mut gaps = Vec::new();
        let mut start = 0;
        for channel in channels {
            let width = channel.start.saturating_sub(start);
            let pieces = width.div_ceil(longest);
            gaps.extend(
                (0..pieces).map(|piece| {
                    start + width * piece / pieces..start + width * (piece + 1) / pieces
                }),
            );
            start = start.max(channel.end);
        }
        gaps
    }

    /// How many independent samples of white noise the sum of `bins` adjacent bins is worth.
    pub fn samples_in(&self, bins: usize) -> f32 {
        let bins = bins as f32;
        let frames = self.frames as f32;
        let inside = |distance: f32, extent: f32| (1.0 - distance / extent).max(0.0);
        // The squared correlations of a Hann bin: two bins away in its frame, one and three away in
        // the next.
        let same_frame = 2.0 / 36.0 * inside(2.0, bins);
        let next_frames =
            4.0 * (0.0200 * inside(1.0, bins) + 0.0008 * inside(3.0, bins)) * inside(1.0, frames);
        let per_bin = 2.0 / (1.0 / (frames / 2.0).floor() + 1.0 / (frames / 2.0).ceil());
        bins * per_bin / (1.0 + same_frame + next_frames)
    }

    /// The same for these `bins`. One that the DC offset reaches gives up a sample to measure it.
    pub fn samples_at(&self, bins: &Range<usize>) -> f32 {
        let near_dc = (self.bins / 2 - 1..=self.bins / 2 + 1).filter(|bin| bins.contains(bin));
        let samples = self.samples_in(bins.len());
        (samples - near_dc.count() as f32).max(samples / 2.0)
    }
}

/// The bins of `channel`, where `capture` has so many `bins`.
fn bins_of(channel: Band, capture: Band, bins: usize) -> Range<usize> {
    let width = channel.width / capture.width * bins as f64;
    let count = ((width + (1.0 - LEAST_BIN_SHARE)) as usize).clamp(1, bins);
    let middle = ((channel.center - capture.center) / capture.width + 0.5) * bins as f64;
    let start = ((middle - (count - 1) as f64 / 2.0).round() as usize).min(bins - count);
    start..start + count
}

/// With a millionth of slack, for channels that tile the capture.
pub(crate) fn covers(capture: Band, channel: Band) -> bool {
    Band::new(capture.center, capture.width * 1.000_001).contains(channel)
}

/// Many frames lose little to the taper at the window's ends, and many bins keep a channel's edges
/// sharp.
fn frame_size(channel_share: f64, window: usize) -> usize {
    let at_most = |limit: usize| 1 << limit.max(1).ilog2();
    let giving = |bins: f64| ((bins / channel_share).ceil() as usize).next_power_of_two();
    let size: usize = at_most(window / FRAMES_WANTED);
    size.min(FASTEST_BINS.max(giving(CHANNEL_BINS_WANTED)))
        .max(giving(CHANNEL_BINS_NEEDED))
        .min(at_most(window / 2))
        .clamp(FEWEST_BINS, MOST_BINS)
}
