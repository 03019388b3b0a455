//! Samples to frames.
//!
//! The capture is cut into blocks that overlap, and each is transformed once. `search` looks in that spectrum for
//! preambles. Each find gets its own narrow stream from the spectra that follow, until its frame is whole. `acquire`
//! then reads the frame's format, and `demodulate` its bits.

mod acquire;
mod demodulate;
mod line_fit;
mod search;
mod spectrum;
mod symbols;

use std::f64::consts::TAU;

use idlehop_units::{Band, Decibels, Hertz, Span};
use num_complex::Complex32;

use self::{
    acquire::acquire,
    demodulate::demodulate,
    search::{Find, Search},
    spectrum::{AHEAD, HOP, MARGIN, Spectrum},
    symbols::Timing,
};
use crate::{
    ModemError, Modulation, check,
    format::{Format, HEAD, PILOT_PERIOD},
    symbol_rate,
};

/// Finds nearer than this are of one preamble.
const SAME_BINS: i64 = 20;
const SAME_SAMPLES: i64 = 4;
/// No more frames than this are followed at once for each channel, whatever is on the air.
const RECEPTIONS_PER_CHANNEL: usize = 16;
/// Symbols that are kept after a frame's last, for a slow clock and for the filters.
const SPARE_SYMBOLS: usize = 8;

/// A frame is plainly still on the air if its pilots explain this share of the power in their places.
const PLAIN_MATCH: f32 = 0.6;

/// A frame that arrived whole.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    /// What was sent.
    pub payload: Vec<u8>,
    /// How it was sent.
    pub modulation: Modulation,
    /// Its carrier, as this receiver measures it.
    pub frequency: Hertz,
    /// Its power over that of the noise in a channel's width.
    pub snr: Decibels,
    /// Its first symbol's time, from the first sample since the receiver was made or flushed.
    pub start: Span,
}

/// Finds frames on any of its channels, in a stream of samples.
pub struct Receiver {
    capture: Band,
    width: Hertz,
    spectrum: Spectrum,
    search: Search,

    receptions: Vec<Reception>,
    most_receptions: usize,
    /// The frames that the last block completed.
    latest: Vec<Frame>,
}

/// A frame that may be arriving.
struct Reception {
    find: Find,
    first_block: i64,
    /// The matched filter's output since that block began.
    samples: Vec<Complex32>,
    /// Known once the head has arrived.
    format: Option<(Format, Timing)>,
}

impl Reception {
    /// The preamble's place in the whole stream, in narrow samples.
    fn start(&self) -> i64 {
        self.first_block * HOP as i64 + self.find.sample as i64
    }

    /// Whether the frame fills the latest block, and is clear. No other can then be received near its carrier.
    fn is_under_way(&self) -> bool {
        let Some((format, timing)) = self.format else {
            return false;
        };
        let symbol_at = |sample: usize| ((sample as f64 - timing.start) / timing.period) as usize;
        let block =
            symbol_at(self.samples.len() - HOP - AHEAD).max(HEAD)..symbol_at(self.samples.len());
        let is_pilot = |index: usize| {
            block.contains(&index) && (index - HEAD) % PILOT_PERIOD == PILOT_PERIOD - 1
        };
        if block.end >= format.symbols() {
            return false;
        }
        let pilots = timing.read_some(&self.samples, block.end, is_pilot);
        let ceiling = pilots.iter().map(Complex32::norm_sqr).sum::<f32>()
            * (block.len() / PILOT_PERIOD) as f32;
        pilots.iter().sum::<Complex32>().norm_sqr() > PLAIN_MATCH * ceiling
    }

    fn holds(&self, symbols: usize, period: f64) -> bool {
        self.samples.len() as f64
            >= self.find.sample as f64 + (symbols + SPARE_SYMBOLS) as f64 * period
    }
}

impl Receiver {
    /// Listens on `channels` of `capture`, whose width is the sample rate. A sender's frequency may differ from this
    /// receiver's by `ppm`. The work of searching grows in proportion to that, and to the number of channels.
    pub fn new(channels: &[Band], capture: Band, ppm: f64) -> Result<Self, ModemError> {
        channels
            .iter()
            .try_for_each(|&channel| check(channel, capture))?;
        let width = channels.first().ok_or(ModemError::Channels)?.width;
        if channels.iter().any(|channel| channel.width != width) {
            return Err(ModemError::Channels);
        }
        if !(0.0..=1000.0).contains(&ppm) {
            return Err(ModemError::Ppm(ppm));
        }
        let spectrum = Spectrum::new(capture.width, symbol_rate(width));
        let bins_of = |channel: &Band| {
            let error = channel.center * (ppm * 1e-6).copysign(channel.center.0);
            let offset = channel.center - capture.center;
            spectrum.nearest_bin(offset - error)..=spectrum.nearest_bin(offset + error)
        };
        Ok(Self {
            capture,
            width,
            search: Search::new(&spectrum, channels.iter().map(bins_of)),
            spectrum,
            receptions: Vec::new(),
            latest: Vec::new(),
            most_receptions: RECEPTIONS_PER_CHANNEL * channels.len(),
        })
    }

    /// Takes the next `samples`, and gives the frames that they complete. A frame comes up to 512 symbols after its end.
    pub fn push(&mut self, mut samples: &[Complex32]) -> Vec<Frame> {
        let mut frames = Vec::new();
        while self.spectrum.take(&mut samples) {
            self.take_block(&mut frames);
        }
        frames
    }

    /// Ends the stream, and gives the frames that were still inside. The next sample starts another.
    pub fn flush(&mut self) -> Vec<Frame> {
        let mut frames = Vec::new();
        // The last samples are at the end of one block, and their frame is whole by the end of the next.
        for _ in 0..2 {
            self.spectrum.take_silence();
            self.take_block(&mut frames);
        }
        self.receptions.clear();
        self.latest.clear();
        self.spectrum.restart();
        frames
    }

    fn take_block(&mut self, frames: &mut Vec<Frame>) {
        let mut whole = Vec::new();
        self.advance_from(0, &mut whole);

        let under_way = self
            .receptions
            .iter()
            .filter(|reception| reception.is_under_way());
        let taken: Vec<i64> = under_way.map(|reception| reception.find.bin).collect();

        let known = self.receptions.len();
        for find in self.search.run(&mut self.spectrum, &taken) {
            self.follow(find);
        }
        self.advance_from(known, &mut whole);

        self.latest = self.without_copies(whole);
        frames.extend_from_slice(&self.latest);
    }

    /// A very strong frame can also be decoded from its sidelobes. Only the clearest copy is kept.
    fn without_copies(&self, mut frames: Vec<Frame>) -> Vec<Frame> {
        let near = Span::of_samples(HEAD, symbol_rate(self.width));
        frames.sort_by(|a, b| b.snr.0.total_cmp(&a.snr.0));
        let mut kept: Vec<Frame> = Vec::new();
        for frame in frames {
            let is_copy = |other: &Frame| {
                (other.start - frame.start).abs() < near && other.payload == frame.payload
            };
            if !kept.iter().chain(&self.latest).any(is_copy) {
                kept.push(frame);
            }
        }
        kept.sort_by_key(|frame| frame.start);
        kept
    }

    fn follow(&mut self, find: Find) {
        let new = Reception {
            find,
            first_block: self.spectrum.block(),
            samples: Vec::new(),
            format: None,
        };
        let is_same = |known: &Reception| {
            (known.find.bin - find.bin).abs() <= SAME_BINS
                && (known.start() - new.start()).abs() <= SAME_SAMPLES
        };
        if self.receptions.len() < self.most_receptions && !self.receptions.iter().any(is_same) {
            self.receptions.push(new);
        }
    }

    /// Gives the present block to the receptions from the `first` on, and drops those that need no more.
    fn advance_from(&mut self, first: usize, frames: &mut Vec<Frame>) {
        let mut receptions = self.receptions.split_off(first);
        receptions.retain_mut(|reception| self.advance(reception, frames));
        self.receptions.append(&mut receptions);
    }

    /// Gives `reception` the present block, and tells whether it needs more.
    fn advance(&mut self, reception: &mut Reception, frames: &mut Vec<Frame>) -> bool {
        let period = self.spectrum.samples_per_symbol();
        // The next block gives the end of this one again.
        let kept = reception.samples.len().saturating_sub(AHEAD);
        reception.samples.truncate(kept);
        let from = if kept == 0 { 0 } else { MARGIN };
        let narrow = self.spectrum.narrow(reception.find.bin);
        reception
            .samples
            .extend_from_slice(&narrow[from..MARGIN + HOP + AHEAD]);
        if reception.format.is_none() && reception.holds(HEAD, period) {
            reception.format = acquire(&reception.samples, reception.find.sample as f64, period);
            if reception.format.is_none() {
                return false;
            }
        }
        match reception.format {
            Some((format, timing)) if reception.holds(format.symbols(), period) => {
                frames.extend(self.read(reception, format, timing));
                false
            }
            _ => true,
        }
    }

    fn read(&self, reception: &Reception, format: Format, timing: Timing) -> Option<Frame> {
        let heard = demodulate(&reception.samples, format, timing)?;
        let symbol_rate = symbol_rate(self.width);
        let offset = self.spectrum.frequency_of(reception.find.bin)
            + symbol_rate * (heard.timing.turn / TAU);
        let first_sample = (reception.first_block * HOP as i64) as f64 + heard.timing.start;
        Some(Frame {
            payload: heard.payload,
            modulation: format.modulation,
            frequency: self.capture.center + offset,
            snr: Decibels::from_power(heard.symbol_snr * (symbol_rate / self.width)),
            start: self.spectrum.time_of(first_sample),
        })
    }
}
