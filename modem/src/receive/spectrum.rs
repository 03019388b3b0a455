//! The capture, one transformed block at a time, from which any channel can be taken (overlap-save).

use std::{f64::consts::TAU, sync::Arc};

use idlehop_units::{Hertz, Span};
use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::pulse::{self, BAND_EDGE};

/// A channel's stream has this many samples for each block, which is a little over two a symbol.
pub(super) const NARROW: usize = 1024;
/// One block starts this many of them after the last. The rest is overlap, which holds a preamble and two margins.
pub(super) const HOP: usize = NARROW / 16 * 13;
/// The filter wraps round within this many of a block's ends.
pub(super) const MARGIN: usize = 20;
/// The samples between the margins that lie beyond the hop.
pub(super) const AHEAD: usize = NARROW - HOP - 2 * MARGIN;
/// Larger samples are no radio's, and would overflow. They count as zeros, as do those that are not numbers.
const LARGEST_SAMPLE: f32 = 1e6;

pub(super) struct Spectrum {
    rate: Hertz,
    symbols_per_block: f64,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// The matched filter, for the bins about a carrier.
    filter: Arc<[Complex32]>,
    /// The samples of the next block so far.
    pending: Vec<Complex32>,
    /// The present block's spectrum, and then its start again, so that any channel's bins lie together.
    bins: Vec<Complex32>,
    block: i64,
    narrow: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Spectrum {
    pub(super) fn new(rate: Hertz, symbol_rate: Hertz) -> Self {
        let size = quick_size(((NARROW / 2) as f64 * (rate / symbol_rate)) as usize);
        let symbols_per_block = size as f64 * (symbol_rate / rate);
        let reach = (BAND_EDGE * symbols_per_block) as i64;
        let response = |bin: i64| pulse::response(bin as f64 / symbols_per_block) / size as f64;
        let mut planner = FftPlanner::new();
        let forward = planner.plan_fft_forward(size);
        let inverse = planner.plan_fft_inverse(NARROW);
        let scratch = forward
            .get_inplace_scratch_len()
            .max(inverse.get_inplace_scratch_len());
        let mut spectrum = Self {
            rate,
            symbols_per_block,
            forward,
            inverse,
            filter: (-reach..=reach)
                .map(|bin| (response(bin) as f32).into())
                .collect(),
            pending: Vec::with_capacity(size),
            bins: Vec::with_capacity(size + NARROW),
            block: 0,
            narrow: vec![Complex32::ZERO; NARROW],
            scratch: vec![Complex32::ZERO; scratch],
        };
        spectrum.restart();
        spectrum
    }

    /// Starts a stream. Silence goes before it, so that its first sample is clear of the margin.
    pub(super) fn restart(&mut self) {
        self.pending.clear();
        self.pending.resize(self.overlap(), Complex32::ZERO);
        self.block = -1;
    }

    /// Takes from `samples` until a block is full, and tells whether one is.
    pub(super) fn take(&mut self, samples: &mut &[Complex32]) -> bool {
        let sane = |part: f32| {
            if part.abs() < LARGEST_SAMPLE {
                part
            } else {
                0.0
            }
        };
        let (taken, rest) = samples.split_at(samples.len().min(self.size() - self.pending.len()));
        self.pending.extend(
            taken
                .iter()
                .map(|sample| Complex32::new(sane(sample.re), sane(sample.im))),
        );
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
        self.pending.clone_into(&mut self.bins);
        self.forward
            .process_with_scratch(&mut self.bins, &mut self.scratch);
        // This is all of a radio's DC spike, and only 1/512 of a frame.
        self.bins[0] = Complex32::ZERO;
        self.bins.extend_from_within(..self.filter.len());
        self.pending.drain(..self.size() - self.overlap());
        self.block += 1;
    }

    /// The present block's number in the stream.
    pub(super) fn block(&self) -> i64 {
        self.block
    }

    /// The block through the matched filter at the carrier `bin`. Its phase runs on from block to block.
    pub(super) fn narrow(&mut self, bin: i64) -> &[Complex32] {
        let passed = (bin * self.block).rem_euclid(NARROW as i64) * HOP as i64;
        let phase = Complex32::cis((-TAU * (passed as f64 / NARROW as f64).fract()) as f32);
        let first = self.first_of(bin);
        multiply(&self.bins[first..], &self.filter, &mut self.narrow);
        self.narrow[..self.filter.len()]
            .iter_mut()
            .for_each(|bin| *bin *= phase);
        self.narrow.rotate_left(self.filter.len() / 2);
        self.inverse
            .process_with_scratch(&mut self.narrow, &mut self.scratch);
        &self.narrow
    }

    /// As [`narrow`](Self::narrow), and quicker, but its phases mean nothing.
    pub(super) fn filtered(&mut self, bin: i64) -> &[Complex32] {
        let filter = self.filter.clone();
        self.correlate(bin, &filter)
    }

    /// The block through a filter from [`matched_to`](Self::matched_to) at the carrier `bin`. Its phases mean nothing.
    pub(super) fn correlate(&mut self, bin: i64, filter: &[Complex32]) -> &[Complex32] {
        let first = self.first_of(bin);
        multiply(&self.bins[first..], filter, &mut self.narrow);
        self.inverse
            .process_with_scratch(&mut self.narrow, &mut self.scratch);
        &self.narrow
    }

    /// The filter whose output peaks where `symbols` begin so many samples `later`.
    pub(super) fn matched_to(&self, symbols: &[Complex32], later: f64) -> Vec<Complex32> {
        let first = later / self.samples_per_symbol();
        let reach = (self.filter.len() / 2) as f64;
        let matched = |(index, response): (usize, &Complex32)| {
            let turn = TAU * (index as f64 - reach) / self.symbols_per_block;
            let term = |(delay, symbol): (u8, &Complex32)| {
                symbol.conj() * Complex32::cis((turn * (first + f64::from(delay))) as f32)
            };
            response * (0..).zip(symbols).map(term).sum::<Complex32>()
        };
        self.filter.iter().enumerate().map(matched).collect()
    }

    pub(super) fn samples_per_symbol(&self) -> f64 {
        NARROW as f64 / self.symbols_per_block
    }

    /// The bin nearest to an `offset` from the capture's centre, within the capture.
    pub(super) fn nearest_bin(&self, offset: Hertz) -> i64 {
        ((offset / self.rate).clamp(-0.5, 0.5) * self.size() as f64).round() as i64
    }

    pub(super) fn frequency_of(&self, bin: i64) -> Hertz {
        self.rate * (bin as f64 / self.size() as f64)
    }

    /// When a `sample` of a channel's stream was captured.
    pub(super) fn time_of(&self, sample: f64) -> Span {
        let blocks = (sample - (NARROW - HOP) as f64) / NARROW as f64;
        Span::from_secs(blocks * self.size() as f64 / self.rate.0)
    }

    /// The lowest bin of the channel about `bin`.
    fn first_of(&self, bin: i64) -> usize {
        (bin - (self.filter.len() / 2) as i64).rem_euclid(self.size() as i64) as usize
    }

    fn size(&self) -> usize {
        self.forward.len()
    }

    fn overlap(&self) -> usize {
        self.size() * (NARROW - HOP) / NARROW
    }
}

/// The largest size up to `most` that transforms quickly, and whose hop is whole samples.
fn quick_size(most: usize) -> usize {
    let without = |mut number: usize, factor: usize| {
        while number.is_multiple_of(factor) {
            number /= factor;
        }
        number
    };
    let is_smooth = |&number: &usize| [2, 3, 5].into_iter().fold(number, without) == 1;
    16 * (1..=most / 16).rfind(is_smooth).unwrap_or(1)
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
