//! How a window is cut into frames, and the spectrum into channels.

use std::ops::Range;

use super::{ChannelBins, energy::SHARP_BINS};
use crate::{
    Result, require,
    units::{Band, Hertz, Span},
};

/// The most samples in one window.
const LONGEST_WINDOW: usize = 1 << 30;
const FEWEST_BINS: usize = 16;
/// Longer frames fall out of the CPU's first cache, so only narrow channels get them.
const FASTEST_BINS: usize = 2048;
const MOST_BINS: usize = 1 << 16;
/// A frame is at most this part of a window, unless a channel would then have too few bins.
const FRAMES_WANTED: usize = 10;
/// The same for the fine bins of a scan.
const FINE_FRAMES: usize = 3;
/// The bins that a channel should have, and that it is given even at the cost of frames.
const CHANNEL_BINS_WANTED: f64 = 6.0;
const CHANNEL_BINS_NEEDED: f64 = 4.0;
/// A window is cut into looks of about this length, to tell when in it a channel was busy.
const LOOK: Span = Span::from_millis(1);
/// It has at least so many, which show whether its power is as even as that of noise.
const FEWEST_LOOKS: usize = 6;
/// A look has so many pairs of frames where it can. With one, it cannot tell the DC offset from a
/// signal.
const USUAL_LOOK_PAIRS: usize = 2;
/// Looks are longer if a window would otherwise have more, over all its channels.
const MOST_LOOKS: usize = 1 << 18;
/// The gaps are cut into pieces of this part of the spectrum, or of this many bins if that is more.
const GAP_PIECES: usize = 32;
const GAP_PIECE_BINS: usize = 4;

/// The bins of one tuning.
pub(crate) struct BinLayout {
    pub capture: Band,
    /// The samples in a window.
    pub window: usize,
    pub bins: usize,
    /// Half-overlapping frames in a window.
    pub frames: usize,
    pub looks: usize,
    pub channels: Vec<ChannelBins>,
    /// How many tunings share the host's memory.
    pub tunings: usize,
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
        let bins = frame_size(share, window, LOOK.samples(rate));
        Ok(Self::of(capture, channels, window, bins))
    }

    fn of(capture: Band, channels: &[Band], window: usize, bins: usize) -> Self {
        let frames = 2 * window / bins - 1;
        Self {
            capture,
            window,
            bins,
            frames,
            looks: 1,
            channels: channels
                .iter()
                .map(|&channel| ChannelBins::new(channel, capture, bins, frames))
                .collect(),
            tunings: 1,
        }
    }

    /// The same for its `channels`, with bins of at most `width` where the window allows.
    pub fn finer(self, channels: &[Band], width: Hertz) -> Self {
        let wanted = ((self.capture.width / width).ceil() as usize).next_power_of_two();
        let allowed = 1 << (self.window / FINE_FRAMES).max(1).ilog2();
        let bins = wanted.min(allowed).clamp(self.bins, MOST_BINS);
        Self::of(self.capture, channels, self.window, bins)
    }

    /// Cuts each window into looks.
    pub fn with_looks(self) -> Self {
        let wanted = self.window as f64 / LOOK.samples(self.capture.width) as f64;
        let pairs = self.frames / 2;
        let beside_dc = self.bins / 2 - 2..self.bins / 2 + 3;
        let is_on_dc = |bins: &ChannelBins| bins.range().any(|bin| beside_dc.contains(&bin));
        let finest = match self.channels.iter().any(is_on_dc) {
            true => pairs / USUAL_LOOK_PAIRS,
            false => pairs,
        };
        let looks = (wanted.round() as usize)
            .min(finest)
            .max(FEWEST_LOOKS.min(pairs / USUAL_LOOK_PAIRS));
        Self {
            looks: looks.min(MOST_LOOKS / self.channels.len()).max(1),
            ..self
        }
    }

    /// The spectrum between the channels, in pieces. It is learned too, as evidence of where the
    /// floor lies.
    pub fn gaps(&self) -> Vec<Range<usize>> {
        let longest = (self.bins / GAP_PIECES).max(GAP_PIECE_BINS);
        let mut channels = Vec::from_iter(self.channels.iter().map(ChannelBins::range));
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

    /// How many independent samples of white noise the sum of `bins` is worth, over so many
    /// `frames`.
    pub fn samples_in(&self, bins: &Range<usize>, frames: usize) -> f32 {
        let near_dc = (self.bins / 2 - 1..=self.bins / 2 + 1).filter(|bin| bins.contains(bin));
        let samples = independent_samples(bins.len(), frames);
        // A bin that the DC offset reaches gives up a sample to measure it.
        (samples - near_dc.count() as f32).max(samples / 2.0)
    }
}

/// The same for so many neighbouring `bins`, away from DC.
pub(super) fn independent_samples(bins: usize, frames: usize) -> f32 {
    let (bins, frames) = (bins as f32, frames as f32);
    let inside = |distance: f32, extent: f32| (1.0 - distance / extent).max(0.0);
    // The squared correlations of a Hann bin: two bins away in its frame, one and three away in the
    // next.
    let same_frame = 2.0 / 36.0 * inside(2.0, bins);
    let next_frames =
        4.0 * (0.0200 * inside(1.0, bins) + 0.0008 * inside(3.0, bins)) * inside(1.0, frames);
    let per_bin = 2.0 / (1.0 / (frames / 2.0).floor() + 1.0 / (frames / 2.0).ceil());
    bins * per_bin / (1.0 + same_frame + next_frames)
}

/// Whether `channel` can be sensed in `capture`, with a millionth of slack for channels that tile
/// it.
pub fn covers(capture: Band, channel: Band) -> bool {
    Band::new(capture.center, capture.width * 1.000_001).contains(channel)
}

/// Many frames lose little to the taper at the window's ends, and many bins keep a channel's edges
/// sharp. `window` and `look` are in samples.
fn frame_size(channel_share: f64, window: usize, look: usize) -> usize {
    let at_most = |limit: usize| 1 << limit.max(1).ilog2();
    let giving = |bins: f64| ((bins / channel_share).ceil() as usize).next_power_of_two();
    let size: usize = at_most(window / FRAMES_WANTED);
    let brief = at_most(look / USUAL_LOOK_PAIRS).min(FASTEST_BINS);
    // Sharp edges are worth looks that are a third longer.
    let sharp = giving(SHARP_BINS).min(at_most(look * 4 / 3 / USUAL_LOOK_PAIRS));
    size.min(brief.max(sharp).max(giving(CHANNEL_BINS_WANTED)))
        .max(giving(CHANNEL_BINS_NEEDED))
        .min(at_most(window / 2))
        .clamp(FEWEST_BINS, MOST_BINS)
}
