//! Cuts channels out of a capture, at one sample for each chip.
//!
//! Windowed frames that overlap by half share one FFT. Each channel takes its own bins back through
//! a short inverse FFT, and the frames are windowed again and added.

use std::{
    f32::consts::{FRAC_PI_2, PI},
    ops::RangeInclusive,
    sync::Arc,
};

use idlehop_units::{Hertz, Span, Time};
use rustfft::{Fft, FftPlanner};

use super::{
    LONGEST_PACKET,
    channel::Channel,
    dechirp::Dechirper,
    whiten::{MOST_BINS, energy, whiten},
};
use crate::{Complex32, Iq};

/// The chips in a frame: about a millisecond, so that little is lost at a gap. It is not 128, since
/// a ripple with a period of 64 chips is itself a sum of chirps.
const FRAME_CHIPS: RangeInclusive<usize> = 144..=MOST_BINS - 2;
/// A bin with this share of a frame's energy is 110 dB down, and holds only errors of rounding.
const SILENCE: f32 = 1e-11;
/// This error in the chip rate moves the longest symbol's tone by a tenth of a bin.
const RATE_TOLERANCE: f64 = 2.5e-5;
/// Full scale is 1. A sample beyond this is a fault, and its power could overflow.
const LARGEST_SAMPLE: f32 = 1e6;

/// The channels of one LoRa bandwidth.
pub(super) struct FilterBank {
    rate: Hertz,
    analysis: Transform,
    synthesis: Transform,
    /// The frame that is being filled.
    frame: Vec<Complex32>,
    filled: usize,
    /// The end of the last frame that was heard, unless that is forgotten.
    heard_until: Option<Time>,
    outputs: Vec<Output>,
    dechirper: Dechirper,
}

/// One channel's share of the bank.
struct Output {
    lowest_bin: usize,
    /// The last frame's second half, which awaits the next one's first.
    tail: Vec<Complex32>,
    channel: Channel,
}

impl FilterBank {
    /// For channels at these `offsets` from the centre of a capture at `rate`.
    pub(super) fn new(rate: Hertz, bandwidth: Hertz, offsets: &[Hertz], false_alarm: f64) -> Self {
        let (samples, chips) = frame_lengths(rate / bandwidth);
        let chip_rate = rate * (chips as f64 / samples as f64);
        let output = |&offset: &Hertz| {
            // A shift by an even number of bins has the same phase at the start of every frame.
            let lowest = (offset - bandwidth * 0.5) / rate * samples as f64;
            let lowest = 2 * (lowest / 2.0).round() as isize;
            Output {
                lowest_bin: lowest.rem_euclid(samples as isize) as usize,
                tail: vec![Complex32::ZERO; chips / 2],
                channel: Channel::new(chip_rate, false_alarm),
            }
        };
        let mut planner = FftPlanner::new();
        Self {
            rate,
            analysis: Transform::new(planner.plan_fft_forward(samples)),
            synthesis: Transform::new(planner.plan_fft_inverse(chips)),
            frame: vec![Complex32::ZERO; samples],
            filled: 0,
            heard_until: None,
            outputs: offsets.iter().map(output).collect(),
            dechirper: Dechirper::new(&mut planner, bandwidth / chip_rate),
        }
    }

    pub(super) fn channel(&self, number: usize) -> &Channel {
        &self.outputs[number].channel
    }

    /// Hears `samples` that start `at` that time. They follow the last, unless it was interrupted.
    pub(super) fn push(&mut self, at: Time, samples: Iq) {
        if self
            .heard_until
            .is_some_and(|end| at - end > LONGEST_PACKET)
        {
            self.forget();
        }
        let mut taken = 0;
        while taken < samples.len() {
            let room = &mut self.frame[self.filled..];
            let count = room.len().min(samples.len() - taken);
            let is_sound = samples.slice(taken..taken + count).convert(room) <= LARGEST_SAMPLE;
            taken += count;
            self.filled += count;
            if !is_sound {
                self.interrupt();
            } else if self.filled == self.frame.len() {
                self.hear_frame(at + Span::of_samples(taken, self.rate));
            }
        }
    }

    /// Ends a stretch of listening. What is believed stays.
    pub(super) fn interrupt(&mut self) {
        self.filled = 0;
        for Output { tail, channel, .. } in &mut self.outputs {
            channel.interrupt(tail, &mut self.dechirper);
            tail.fill(Complex32::ZERO);
        }
    }

    /// Starts afresh.
    pub(super) fn forget(&mut self) {
        self.interrupt();
        self.heard_until = None;
        for output in &mut self.outputs {
            output.channel.forget();
        }
    }

    /// Passes on the first half of the full frame, which has this `end`.
    fn hear_frame(&mut self, end: Time) {
        let Self {
            analysis,
            synthesis,
            ..
        } = self;
        let half = self.frame.len() / 2;
        apply_window(&self.frame, &analysis.window, &mut analysis.input);
        analysis.run();
        let silence = (SILENCE * energy(&analysis.output)).max(f32::MIN_POSITIVE.sqrt());
        // Two frames add up to chips of power one.
        let bin_power = 0.5 / synthesis.input.len() as f32;
        for output in &mut self.outputs {
            // The lowest bin goes first. That shifts the channel by half its width, which to a
            // chirp is only another symbol.
            copy_wrapping(&analysis.output, output.lowest_bin, &mut synthesis.input);
            whiten(&mut synthesis.input, silence, bin_power);
            synthesis.run();
            apply_window(&synthesis.output, &synthesis.window, &mut synthesis.input);
            let (head, tail) = synthesis.input.split_at_mut(output.tail.len());
            for (chip, earlier) in head.iter_mut().zip(&output.tail) {
                *chip += earlier;
            }
            output.tail.copy_from_slice(tail);
            output.channel.push(head, &mut self.dechirper);
        }
        self.frame.copy_within(half.., 0);
        self.filled = half;
        self.heard_until = Some(end);
    }
}

/// An FFT with its window and its buffers.
struct Transform {
    fft: Arc<dyn Fft<f32>>,
    window: Vec<f32>,
    input: Vec<Complex32>,
    output: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Transform {
    fn new(fft: Arc<dyn Fft<f32>>) -> Self {
        let length = fft.len();
        // The Vorbis window: its squares add up to one, and its skirts fall by 18 dB an octave.
        let window = |index| {
            let sine = (PI * index as f32 / length as f32).sin();
            (FRAC_PI_2 * sine * sine).sin()
        };
        Self {
            window: (0..length).map(window).collect(),
            input: vec![Complex32::ZERO; length],
            output: vec![Complex32::ZERO; length],
            scratch: vec![Complex32::ZERO; fft.get_outofplace_scratch_len()],
            fft,
        }
    }

    fn run(&mut self) {
        self.fft.process_outofplace_with_scratch(
            &mut self.input,
            &mut self.output,
            &mut self.scratch,
        );
    }
}

/// A frame's samples and chips: even numbers in the ratio given, and quick to transform.
fn frame_lengths(samples_per_chip: f64) -> (usize, usize) {
    let candidates = FRAME_CHIPS.step_by(2).map(|chips| {
        let exact = chips as f64 * samples_per_chip;
        let samples = 2 * (exact / 2.0).round() as usize;
        let tolerances_off = ((samples as f64 / exact - 1.0).abs() / RATE_TOLERANCE) as usize;
        (tolerances_off, slow_factor(samples), samples, chips)
    });
    let (.., samples, chips) = candidates.min().expect("the range is not empty");
    (samples, chips)
}

/// What is left of `length` without its twos and threes, which an FFT takes quickest.
fn slow_factor(mut length: usize) -> usize {
    for factor in [2, 3] {
        while length.is_multiple_of(factor) {
            length /= factor;
        }
    }
    length
}

/// Fills `out` from the `first` of `bins` on, and round their end.
fn copy_wrapping(bins: &[Complex32], first: usize, out: &mut [Complex32]) {
    let (before_end, after_end) = out.split_at_mut(out.len().min(bins.len() - first));
    before_end.copy_from_slice(&bins[first..first + before_end.len()]);
    after_end.copy_from_slice(&bins[..after_end.len()]);
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn apply_window(samples: &[Complex32], window: &[f32], out: &mut [Complex32]) {
    for ((out, sample), weight) in out.iter_mut().zip(samples).zip(window) {
        *out = sample * weight;
    }
}
