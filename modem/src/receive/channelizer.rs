//! An overlap-save channelizer: it gives the matched filter's output at any carrier of a capture.
//!
//! Each block of about 512 symbols goes through one large FFT. A channel's stream is then a small
//! inverse FFT of the bins about its carrier. So a bin is about 1/512 of the symbol rate wide.

use std::{f64::consts::TAU, sync::Arc};

use idlehop_units::{Hertz, Span};
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::excise::blank_impulses;
use crate::pulse::{self, BAND_EDGE};

/// A channel's stream has this many samples for each block, which is a little over two a symbol.
pub(super) const CHANNEL_BLOCK: usize = 1024;
/// The bin of a selected stream's carrier.
const MIDDLE: usize = CHANNEL_BLOCK / 2;
/// A block advances by 13 of its 16 parts. The rest is overlap, which holds a preamble and two
/// margins.
const BLOCK_PARTS: usize = 16;
const HOP_PARTS: usize = 13;
/// From the start of one block to that of the next, in samples of a channel's stream.
pub(super) const HOP: usize = CHANNEL_BLOCK / BLOCK_PARTS * HOP_PARTS;
/// This many samples at each end of a block are wrong, since an FFT's convolution is circular.
pub(super) const MARGIN: usize = 20;
/// The valid samples of a block that lie beyond its hop. The next block gives them again.
pub(super) const AHEAD: usize = CHANNEL_BLOCK - HOP - 2 * MARGIN;
/// What lasts longer than half of such a part of a block, which is 8 symbols, is no impulse.
const IMPULSE_STRETCHES: usize = 32;
/// No radio gives larger samples, and they would overflow the sums. They count as zeros, as NaNs
/// do.
const LARGEST_SAMPLE: f32 = 1e6;

pub(super) struct Channelizer {
    /// The capture's sample rate.
    rate: Hertz,
    symbols_per_block: f64,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    reverse_of_inverse: Arc<dyn Fft<f32>>,
    /// The matched filter, for the bins about a carrier.
    filter: Vec<Complex32>,
    /// The samples of the next block so far.
    pending: Vec<Complex32>,
    /// The spectra of the last two blocks, the even one first. Each is followed by its start again, so
    /// that any channel's bins form one slice.
    spectra: [Vec<Complex32>; 2],
    block: i64,
    /// The block of the channel that was last asked for, and the bins of the one that was selected.
    selected: Vec<Complex32>,
    output: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Channelizer {
    pub(super) fn new(rate: Hertz, symbol_rate: Hertz) -> Self {
        let most_symbols = CHANNEL_BLOCK / 2;
        let size = quick_size((most_symbols as f64 * (rate / symbol_rate)) as usize);
        let symbols_per_block = size as f64 * (symbol_rate / rate);
        let mut planner = FftPlanner::new();
        let forward = planner.plan_fft_forward(size);
        let inverse = planner.plan_fft_inverse(CHANNEL_BLOCK);
        let scratch = forward
            .get_inplace_scratch_len()
            .max(inverse.get_inplace_scratch_len());
        let mut channelizer = Self {
            rate,
            symbols_per_block,
            forward,
            inverse,
            reverse_of_inverse: planner.plan_fft_forward(CHANNEL_BLOCK),
            filter: matched_filter(symbols_per_block, size),
            pending: Vec::with_capacity(size),
            spectra: Default::default(),
            selected: vec![Complex32::ZERO; CHANNEL_BLOCK],
            block: 0,
            output: vec![Complex32::ZERO; CHANNEL_BLOCK],
            scratch: vec![Complex32::ZERO; scratch],
        };
        channelizer.restart();
        channelizer
    }

    /// Starts a stream. Silence goes before it, so that its first sample is clear of the margin.
    pub(super) fn restart(&mut self) {
        self.pending.clear();
        self.pending.resize(self.overlap(), Complex32::ZERO);
        self.block = -1;
    }

    /// Takes from `samples` until a block is full, and tells whether one is.
    pub(super) fn take(&mut self, samples: &mut &[Complex32]) -> bool {
        let missing = self.size() - self.pending.len();
        let (taken, rest) = samples.split_at(samples.len().min(missing));
        self.pending.extend(taken.iter().map(sanitised));
        *samples = rest;
        let is_full = self.pending.len() == self.size();
        if is_full {
            self.transform();
        }
        is_full
    }

    /// Fills the block with zeros.
    pub(super) fn take_silence(&mut self) {
        self.pending.resize(self.size(), Complex32::ZERO);
        self.transform();
    }

    fn transform(&mut self) {
        self.block += 1;
        let bins = &mut self.spectra[self.block as usize % 2];
        self.pending.clone_into(bins);
        // An impulse is briefest here, before any filter.
        blank_impulses(bins, self.forward.len() / IMPULSE_STRETCHES);
        self.forward.process_with_scratch(bins, &mut self.scratch);
        // This bin holds all of a radio's DC spike, and only 1/512 of a frame's power.
        bins[0] = Complex32::ZERO;
        bins.extend_from_within(..self.filter.len());
        self.pending.drain(..self.size() - self.overlap());
    }

    /// The present block's bins, from the `first` on. There are at least a channel's.
    pub(super) fn bins_from(&self, first: i64) -> &[Complex32] {
        &self.spectra[self.block as usize % 2][first.rem_euclid(self.size() as i64) as usize..]
    }

    /// The present block's number in the stream.
    pub(super) fn block(&self) -> i64 {
        self.block
    }

    /// This `block` or the last through the matched filter, mixed down from the carrier `bin`. Its phase
    /// is continuous from block to block. It is then the *selected* stream.
    pub(super) fn extract(&mut self, block: i64, bin: i64) -> &[Complex32] {
        let (phase, first) = (self.mixer_phase(block, bin), self.lowest_bin(bin));
        let bins = &self.spectra[block as usize % 2][first..];
        let (below, own) = self.selected.split_at_mut(MIDDLE - self.filter.len() / 2);
        below.fill(Complex32::ZERO);
        multiply(bins, &self.filter, own);
        own.iter_mut().for_each(|bin| *bin *= phase);
        self.output.copy_from_slice(&self.selected);
        // This puts the carrier in bin 0.
        self.output.rotate_left(MIDDLE);
        self.inverse
            .process_with_scratch(&mut self.output, &mut self.scratch);
        &self.output
    }

    /// Puts a block of `samples` in the selected stream's place.
    pub(super) fn select(&mut self, samples: &[Complex32]) {
        for (bin, sample) in self.selected.iter_mut().zip(samples) {
            *bin = sample / CHANNEL_BLOCK as f32;
        }
        (self.reverse_of_inverse).process_with_scratch(&mut self.selected, &mut self.scratch);
        self.selected.rotate_right(MIDDLE);
    }

    /// The selected stream through a filter from [`matched_to`](Self::matched_to). Only its magnitudes
    /// are right.
    pub(super) fn correlate(&mut self, filter: &[Complex32]) -> &[Complex32] {
        multiply(&self.selected, filter, &mut self.output);
        self.inverse
            .process_with_scratch(&mut self.output, &mut self.scratch);
        &self.output
    }

    /// The frequency response of the filter whose output peaks `delay` samples before `symbols`
    /// begin, on a carrier that is so many bins `above` the selected one.
    pub(super) fn matched_to(
        &self,
        symbols: &[Complex32],
        delay: f64,
        above: i64,
    ) -> Vec<Complex32> {
        let first_time = delay / self.samples_per_symbol();
        let responses = (-(MIDDLE as i64)..MIDDLE as i64).map(|bin| {
            let frequency = TAU * (bin - above) as f64 / self.symbols_per_block;
            // It fades out beyond the channel, since an edge would make it ring.
            let fading = pulse::response(bin as f64 / MIDDLE as f64 * BAND_EDGE);
            conjugate_spectrum(symbols, first_time, frequency) * fading as f32
        });
        responses.collect()
    }

    pub(super) fn samples_per_symbol(&self) -> f64 {
        CHANNEL_BLOCK as f64 / self.symbols_per_block
    }

    /// The bin nearest to an `offset` from the capture's centre, within the capture.
    pub(super) fn nearest_bin(&self, offset: Hertz) -> i64 {
        ((offset / self.rate).clamp(-0.5, 0.5) * self.size() as f64).round() as i64
    }

    pub(super) fn frequency_of(&self, bin: i64) -> Hertz {
        self.rate * (bin as f64 / self.size() as f64)
    }

    /// The time from one block to the next.
    pub(super) fn hop_time(&self) -> Span {
        Span::of_samples(self.size() - self.overlap(), self.rate)
    }

    /// When a `sample` of a channel's stream was captured.
    pub(super) fn time_of(&self, sample: f64) -> Span {
        let blocks = (sample - (CHANNEL_BLOCK - HOP) as f64) / CHANNEL_BLOCK as f64;
        Span::from_secs(blocks * self.size() as f64 / self.rate.0)
    }

    /// The phasor that a mixer at the carrier `bin` has reached at the start of `block`.
    fn mixer_phase(&self, block: i64, bin: i64) -> Complex32 {
        // Whole cycles are dropped while still in integers, so this stays exact in a long stream.
        let advance = (bin * block).rem_euclid(CHANNEL_BLOCK as i64) * HOP as i64;
        let cycles = (advance as f64 / CHANNEL_BLOCK as f64).fract();
        Complex32::cis((-TAU * cycles) as f32)
    }

    /// The lowest bin of the channel about `bin`.
    fn lowest_bin(&self, bin: i64) -> usize {
        (bin - (self.filter.len() / 2) as i64).rem_euclid(self.size() as i64) as usize
    }

    /// A block's length, in samples of the capture.
    pub(super) fn size(&self) -> usize {
        self.forward.len()
    }

    fn overlap(&self) -> usize {
        self.size() * (CHANNEL_BLOCK - HOP) / CHANNEL_BLOCK
    }
}

/// The pulse's frequency response at each bin about a carrier, scaled for an FFT of `size`.
fn matched_filter(symbols_per_block: f64, size: usize) -> Vec<Complex32> {
    let reach = (BAND_EDGE * symbols_per_block) as i64;
    (-reach..=reach)
        .map(|bin| pulse::response(bin as f64 / symbols_per_block) / size as f64)
        .map(|response| Complex32::from(response as f32))
        .collect()
}

/// The conjugate of the spectrum of `symbols` at `frequency`, in radians a symbol. The first symbol
/// is at `first_time`, in symbols.
pub(super) fn conjugate_spectrum(
    symbols: &[Complex32],
    first_time: f64,
    frequency: f64,
) -> Complex32 {
    let step = Complex32::cis(frequency as f32);
    let sum = (symbols.iter()).rfold(Complex32::ZERO, |sum, symbol| sum * step + symbol.conj());
    sum * Complex32::cis((frequency * first_time) as f32)
}

/// `sample`, with 0 for a part that is too large or not a number.
fn sanitised(sample: &Complex32) -> Complex32 {
    Complex32::new(sanitised_part(sample.re), sanitised_part(sample.im))
}

fn sanitised_part(part: f32) -> f32 {
    if part.abs() < LARGEST_SAMPLE {
        part
    } else {
        0.0
    }
}

/// The largest FFT size up to `most` that transforms quickly, and whose hop is whole samples.
fn quick_size(most: usize) -> usize {
    let part = (1..=most / BLOCK_PARTS).rfind(|&part| has_only_small_factors(part));
    BLOCK_PARTS * part.unwrap_or(1)
}

fn has_only_small_factors(mut number: usize) -> bool {
    for factor in [2, 3, 5] {
        while number.is_multiple_of(factor) {
            number /= factor;
        }
    }
    number == 1
}

/// Puts `bins` times `filter` at the start of `out`, and zeros after.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn multiply(bins: &[Complex32], filter: &[Complex32], out: &mut [Complex32]) {
    let (product, rest) = out.split_at_mut(filter.len());
    for ((product, bin), tap) in product.iter_mut().zip(bins).zip(filter) {
        *product = bin * tap;
    }
    rest.fill(Complex32::ZERO);
}
