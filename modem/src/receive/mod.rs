//! Samples to frames.
//!
//! The `channelizer` cuts the capture into blocks that overlap, and transforms each once. `search`
//! looks for plain preambles where that spectrum shows `activity`, and `comb` for spread ones everywhere.
//! Each candidate starts a `reception`, which gathers its channel's stream from the blocks that follow.
//! `acquire` reads the frame's format once its head is there, and `demodulate` reads its bits once all of
//! it is. What then fails is kept in `soft`, for its repeat.

mod acquire;
mod activity;
mod channelizer;
mod comb;
mod demodulate;
mod equalise;
mod excise;
mod gain;
mod interference;
mod line_fit;
mod reception;
mod search;
mod soft;
mod symbols;

use std::{f64::consts::TAU, ops::RangeInclusive};

use idlehop_units::{Band, Decibels, Hertz, Span};
use num_complex::Complex32;

use self::{
    acquire::Acquisition,
    activity::Activity,
    channelizer::Channelizer,
    comb::CombSearch,
    reception::{Reception, ReceptionState},
    search::{Candidate, PreambleSearch},
    soft::EarlierTries,
};
use crate::{MOST_PPM, ModemError, Modulation, check_channel, format::HEAD_SYMBOLS, symbol_rate};

/// No more frames than this are followed at once for each channel. That bounds the work and the
/// memory, whatever is on the air.
const RECEPTIONS_PER_CHANNEL: usize = 16;
/// The blocks of silence that end a stream. One completes the block with the last samples, and
/// their frame is whole by the end of the next.
const FLUSHING_BLOCKS: usize = 2;

/// A frame that arrived whole.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    /// What was sent.
    pub payload: Vec<u8>,
    /// How it was sent.
    pub modulation: Modulation,
    /// Whether it was sent as a [repeat](crate::Transmitter::push_repeat).
    pub is_repeat: bool,
    /// Its carrier, as this receiver measures it.
    pub frequency: Hertz,
    /// Its power over that of the noise in a channel's width.
    pub snr: Decibels,
    /// Its first symbol's time, from the first sample since the receiver was made or flushed.
    pub start: Span,
}

/// A frame of which only the head could be read, since it was faint or was interfered with.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LostFrame {
    /// Its carrier, as this receiver measures it.
    pub frequency: Hertz,
    /// Its first symbol's time, as in [`Frame::start`].
    pub start: Span,
    /// How long it lasted.
    pub length: Span,
}

/// Finds frames on any of its channels, in a stream of samples.
pub struct Receiver {
    capture: Band,
    channel_width: Hertz,
    channelizer: Channelizer,
    activity: Activity,
    search: PreambleSearch,
    comb_search: CombSearch,
    /// The carriers that had a frame in the last block.
    used: Vec<i64>,
    earlier_tries: EarlierTries,
    receptions: Vec<Reception>,
    most_receptions: usize,
    /// The frames that the last block completed.
    latest: Vec<Frame>,
    lost: Vec<LostFrame>,
}

impl Receiver {
    /// A frame comes up to so many symbols after its end.
    pub const DELAY_SYMBOLS: usize = 512;

    /// Listens on `channels` of `capture`, whose width is the sample rate. A sender's frequency may
    /// differ from this receiver's by `ppm`. The work of searching grows with that, and with the
    /// traffic on the channels.
    pub fn new(channels: &[Band], capture: Band, ppm: f64) -> Result<Self, ModemError> {
        let channel_width = common_width(channels, capture)?;
        if !(0.0..=MOST_PPM).contains(&ppm) {
            return Err(ModemError::Ppm(ppm));
        }
        let channelizer = Channelizer::new(capture.width, symbol_rate(channel_width));
        let searched_bins = channels.iter().map(|channel| {
            let error = channel.center * (ppm * 1e-6).copysign(channel.center.0);
            let offset = channel.center - capture.center;
            channelizer.nearest_bin(offset - error)..=channelizer.nearest_bin(offset + error)
        });
        let ranges = merged(searched_bins.collect());
        Ok(Self {
            capture,
            channel_width,
            activity: Activity::new(&channelizer),
            search: PreambleSearch::new(&channelizer, &ranges),
            comb_search: CombSearch::new(&channelizer, ranges),
            used: Vec::new(),
            earlier_tries: EarlierTries::default(),
            channelizer,
            receptions: Vec::new(),
            latest: Vec::new(),
            lost: Vec::new(),
            most_receptions: RECEPTIONS_PER_CHANNEL * channels.len(),
        })
    }

    /// Takes the next `samples`, and gives the frames that they complete.
    pub fn push(&mut self, mut samples: &[Complex32]) -> Vec<Frame> {
        self.lost.clear();
        let mut frames = Vec::new();
        while self.channelizer.take(&mut samples) {
            // The first block opens with silence.
            self.process_block(self.channelizer.block() > 0, &mut frames);
        }
        frames
    }

    /// Ends the stream, and gives the frames that were still inside. The next sample starts
    /// another.
    pub fn flush(&mut self) -> Vec<Frame> {
        self.lost.clear();
        let mut frames = Vec::new();
        for _ in 0..FLUSHING_BLOCKS {
            self.channelizer.take_silence();
            self.process_block(false, &mut frames);
        }
        self.receptions.clear();
        self.latest.clear();
        self.used.clear();
        self.search.restart();
        self.channelizer.restart();
        frames
    }

    /// The frames that the last [`push`](Self::push) or [`flush`](Self::flush) found and could not decode.
    /// One may be listed twice.
    pub fn lost(&self) -> &[LostFrame] {
        &self.lost
    }

    /// Adds to `frames` those that the channelizer's present block completes. Only one that `is_whole`
    /// says what is usual.
    fn process_block(&mut self, is_whole: bool, frames: &mut Vec<Frame>) {
        let mut completed = Vec::new();
        let earlier = std::mem::take(&mut self.used);
        let occupied = self.advance_from(0, &mut completed);
        let used = [&earlier[..], &self.used].concat();
        self.activity.measure(&self.channelizer);
        let plain = (self.search).run(&mut self.channelizer, &mut self.activity, occupied, &used);
        let spread = self.comb_search.run(&self.channelizer, &self.activity);
        let first_new = self.receptions.len();
        (plain.into_iter().chain(spread)).for_each(|candidate| self.follow(candidate));
        self.advance_from(first_new, &mut completed);
        if is_whole {
            self.activity.learn(self.channelizer.block(), &self.used);
        }

        self.earlier_tries.pass(self.channelizer.hop_time());
        self.latest = self.without_copies(completed);
        frames.extend_from_slice(&self.latest);
    }

    /// Starts to receive `candidate`, unless it is being received already or too many others are.
    fn follow(&mut self, candidate: Candidate) {
        let new = Reception::new(candidate);
        if self.receptions.len() < self.most_receptions
            && !self
                .receptions
                .iter()
                .any(|known| known.has_same_preamble(&new))
        {
            self.receptions.push(new);
        }
    }

    /// Gives the present block to the receptions from the `first` on, and drops those that need no
    /// more. The frames that they complete are added to `frames`. Gives the carriers on which one fills the block.
    fn advance_from(&mut self, first: usize, frames: &mut Vec<Frame>) -> Vec<i64> {
        let mut occupied = Vec::new();
        for mut reception in self.receptions.split_off(first) {
            let state = reception.advance(&mut self.channelizer);
            self.used
                .extend(reception.acquisition.map(|_| reception.candidate.bin));
            occupied.extend(reception.is_under_way().then_some(reception.candidate.bin));
            match state {
                ReceptionState::NeedsMore => self.receptions.push(reception),
                ReceptionState::NoFrame => {}
                ReceptionState::Complete(acquisition) => match self.decode(&reception, acquisition)
                {
                    Ok(frame) => frames.push(frame),
                    Err(lost) => self.lost.push(lost),
                },
            }
        }
        occupied
    }

    fn decode(
        &mut self,
        reception: &Reception,
        acquisition: Acquisition,
    ) -> Result<Frame, LostFrame> {
        let symbol_rate = symbol_rate(self.channel_width);
        let demodulated = (reception.demodulate(acquisition))
            .map_or_else(|soft| self.earlier_tries.combine(soft), Some);
        let sync = demodulated.as_ref().map_or(acquisition.sync, |it| it.sync);
        let frequency = self.capture.center
            + self.channelizer.frequency_of(reception.candidate.bin)
            + symbol_rate * (sync.frequency / TAU);
        let start = self.channelizer.time_of(reception.in_stream(sync.start));
        let demodulated = demodulated.ok_or(LostFrame {
            frequency,
            start,
            length: Span::of_samples(acquisition.format.chips(), symbol_rate),
        })?;
        let symbols_per_width = symbol_rate / self.channel_width / sync.spread as f64;
        Ok(Frame {
            payload: demodulated.payload,
            modulation: acquisition.format.modulation,
            is_repeat: acquisition.format.is_repeat,
            frequency,
            snr: Decibels::from_power(f64::from(demodulated.symbol_snr) * symbols_per_width),
            start,
        })
    }

    /// A very strong frame can also be decoded from its sidelobes. Only the clearest copy is kept.
    fn without_copies(&self, mut frames: Vec<Frame>) -> Vec<Frame> {
        frames.sort_by(|a, b| b.snr.0.total_cmp(&a.snr.0));
        let mut kept: Vec<Frame> = Vec::new();
        for frame in frames {
            let mut known = kept.iter().chain(&self.latest);
            if !known.any(|other| self.are_copies(other, &frame)) {
                kept.push(frame);
            }
        }
        kept.sort_by_key(|frame| frame.start);
        kept
    }

    fn are_copies(&self, a: &Frame, b: &Frame) -> bool {
        let head = Span::of_samples(HEAD_SYMBOLS, symbol_rate(self.channel_width));
        (a.start - b.start).abs() < head && a.payload == b.payload
    }
}

/// The same bins as in `ranges`, in ranges that do not overlap.
fn merged(mut ranges: Vec<RangeInclusive<i64>>) -> Vec<RangeInclusive<i64>> {
    ranges.sort_by_key(|range| *range.start());
    ranges.dedup_by(|next, last| {
        let overlaps = next.start() <= last.end();
        if overlaps {
            *last = *last.start()..=*last.end().max(next.end());
        }
        overlaps
    });
    ranges
}

/// The one width of all `channels`, each of which must suit the modem and `capture`.
fn common_width(channels: &[Band], capture: Band) -> Result<Hertz, ModemError> {
    for &channel in channels {
        check_channel(channel, capture)?;
    }
    let width = channels.first().ok_or(ModemError::Channels)?.width;
    if channels.iter().any(|channel| channel.width != width) {
        return Err(ModemError::Channels);
    }
    Ok(width)
}
