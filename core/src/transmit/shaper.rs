//! The filter that keeps a payload in its channel.

use std::f64::consts::PI;

use super::Payload;
use crate::{
    Complex32, Result,
    error::require,
    radio::SEND_LEVEL,
    units::{Band, Hertz, Span},
};

/// The filter's output has this many samples for each of the payload's. Straight lines between them
/// then leave images more than 48 dB down.
const PHASES: usize = 8;
/// The filter's length in periods of the width, and its 6 dB point in widths. It is 74 dB down at
/// the channel's edge.
const PERIODS: f64 = 48.0;
const CUTOFF: f64 = 0.44;
/// Payload samples filtered at a time.
const BLOCK: usize = 16;
/// The rates that a payload may have, in channel widths.
const PAYLOAD_RATES: std::ops::RangeInclusive<f64> = 0.01..=64.0;
/// The binary places of a position between samples.
const FRACTION_BITS: i32 = 32;

/// Low-pass filters a payload and resamples it to the radio's rate.
pub(crate) struct Shaper {
    payload: Box<dyn Payload>,
    /// Each tap's value in every phase.
    taps: Vec<[f32; PHASES]>,
    /// The last `taps.len() - 1` payload samples, then a block.
    input: Vec<Complex32>,
    /// The previous block's last sample, then this block's.
    filtered: [Complex32; BLOCK * PHASES + 1],
    /// The place in `filtered`, and its step for each sample sent, both in fixed point.
    position: u64,
    step: u64,
}

impl Shaper {
    pub(crate) fn new(payload: Box<dyn Payload>, width: Hertz, radio_rate: Hertz) -> Result<Self> {
        let rate = payload.rate().unwrap_or(width);
        require!(
            PAYLOAD_RATES.contains(&(rate / width)),
            "the payload's rate of {rate} does not suit a channel of {width}: resample it to near \
             that width"
        );
        let share = (width / rate).min(1.0);
        let count = (PERIODS / share / 2.0).ceil() as usize * 2;
        Ok(Self {
            payload,
            taps: (0..count)
                .map(|index| std::array::from_fn(|phase| tap(index, phase, count, share)))
                .collect(),
            input: vec![Complex32::ZERO; count - 1 + BLOCK],
            filtered: [Complex32::ZERO; BLOCK * PHASES + 1],
            position: 0,
            step: (rate / radio_rate * PHASES as f64 * 2f64.powi(FRACTION_BITS)).ceil() as u64,
        })
    }

    /// The same with a `gain` after the clipping.
    pub(crate) fn amplified(mut self, gain: f32) -> Self {
        self.taps.iter_mut().flatten().for_each(|tap| *tap *= gain);
        self
    }

    /// Starts a burst, with the filter's delay taken out.
    pub(crate) fn begin(&mut self, channel: Band, length: Span) {
        self.payload.begin(channel, length);
        self.input.fill(Complex32::ZERO);
        self.pull(self.taps.len() / 2);
        self.position = (self.filtered.len() as u64) << FRACTION_BITS;
    }

    pub(crate) fn fill(&mut self, mut out: &mut [Complex32]) {
        const FILTERED: usize = BLOCK * PHASES;
        while !out.is_empty() {
            while self.position >> FRACTION_BITS >= FILTERED as u64 {
                self.position -= (FILTERED as u64) << FRACTION_BITS;
                self.filter_block();
            }
            let in_block =
                (((FILTERED as u64) << FRACTION_BITS) - self.position).div_ceil(self.step);
            let (now, later) = out.split_at_mut(out.len().min(in_block as usize));
            let mut position = self.position;
            for sample in now {
                let index = (position >> FRACTION_BITS) as usize % FILTERED;
                let fraction = position as u32 as f32 / 2f32.powi(FRACTION_BITS);
                *sample = self.filtered[index]
                    + (self.filtered[index + 1] - self.filtered[index]) * fraction;
                position += self.step;
            }
            self.position = position;
            out = later;
        }
    }

    /// Shifts `count` payload samples in. Clipping them here, before the filter, cannot splatter.
    fn pull(&mut self, count: usize) {
        self.input.copy_within(count.., 0);
        let kept = self.input.len() - count;
        self.payload.fill(&mut self.input[kept..]);
        for sample in &mut self.input[kept..] {
            match sample.norm_sqr() {
                ..=1.0 => {}
                power if power.is_finite() => *sample /= power.sqrt(),
                _ => *sample = Complex32::ZERO,
            }
        }
    }

    fn filter_block(&mut self) {
        self.pull(BLOCK);
        self.filtered[0] = self.filtered[BLOCK * PHASES];
        filter(&self.taps, &self.input, &mut self.filtered[1..]);
    }
}

/// One of `count` taps of a Blackman-windowed sinc, for a channel that is this `share` of the rate.
fn tap(index: usize, phase: usize, count: usize, share: f64) -> f32 {
    let lag = (count / 2) as f64 - 1.0 - index as f64 + phase as f64 / PHASES as f64;
    let angle = 2.0 * PI * CUTOFF * share * lag;
    let turn = 2.0 * PI * lag / count as f64;
    let sinc = if angle == 0.0 {
        1.0
    } else {
        angle.sin() / angle
    };
    let blackman = 0.42 + 0.5 * turn.cos() + 0.08 * (2.0 * turn).cos();
    (2.0 * CUTOFF * share * sinc * blackman) as f32 * SEND_LEVEL
}

/// Filters a block. Its I and Q are summed side by side, which vectorises, and for two phases at a
/// time, since one sum alone would wait on each addition.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn filter(taps: &[[f32; PHASES]], input: &[Complex32], out: &mut [Complex32]) {
    for phase in (0..PHASES).step_by(2) {
        let mut even = [0.0; 2 * BLOCK];
        let mut odd = [0.0; 2 * BLOCK];
        for (tap, block) in taps.iter().zip(input.windows(BLOCK)) {
            let parts: &[f32] = bytemuck::cast_slice(block);
            for (index, part) in parts.iter().enumerate() {
                even[index] += tap[phase] * part;
                odd[index] += tap[phase + 1] * part;
            }
        }
        for (index, phases) in out.chunks_exact_mut(PHASES).enumerate() {
            phases[phase] = Complex32::new(even[2 * index], even[2 * index + 1]);
            phases[phase + 1] = Complex32::new(odd[2 * index], odd[2 * index + 1]);
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use rand::{RngExt, SeedableRng};
    use rustfft::FftPlanner;

    use super::*;
    use crate::{
        policy::Random,
        radio::{ramp, ramp_time},
        transmit::{Filler, Looped},
        units::Decibels,
    };

    const WIDTH: Hertz = Hertz(100e3);

    /// How far the louder adjacent channel is below the burst's own, with no gap between them.
    pub(crate) fn adjacent_channel_ratio(
        mut burst: Vec<Complex32>,
        width: Hertz,
        rate: Hertz,
    ) -> Decibels {
        burst.resize(burst.len() * 4, Complex32::ZERO);
        FftPlanner::new()
            .plan_fft_forward(burst.len())
            .process(&mut burst);
        let mut channels = [0.0; 3];
        for (bin, value) in burst.iter().enumerate() {
            let frequency =
                ((bin as f64 / burst.len() as f64 + 0.5).fract() - 0.5) * (rate / width);
            if let place @ -1..=1 = frequency.round() as i64 {
                channels[(place + 1) as usize] += f64::from(value.norm_sqr());
            }
        }
        Decibels::from_power(channels[1] / channels[0].max(channels[2]))
    }

    fn shaped(payload: impl Payload + 'static, rate: Hertz, length: Span) -> Vec<Complex32> {
        let mut shaper = Shaper::new(Box::new(payload), WIDTH, rate).unwrap();
        let mut burst = vec![Complex32::ZERO; length.samples(rate)];
        shaper.begin(Band::new(Hertz(1e9), WIDTH), length);
        burst.chunks_mut(999).for_each(|chunk| shaper.fill(chunk));
        burst
    }

    fn looped(rate: f64, sample: impl FnMut(usize) -> Complex32) -> Looped {
        Looped::new((0..5000).map(sample).collect(), Hertz(rate))
    }

    #[test]
    fn any_payload_is_40_db_down_in_the_next_channel() {
        for (rate, length) in [(400e3, 1), (1.6e6, 3), (20e6, 5)] {
            let rate = Hertz(rate);
            let length = Span::from_millis(length);
            let mut rng = Random::seed_from_u64(1);
            let overdriven_and_wide = looped(1e6, |index| match index % 97 {
                0 => Complex32::new(f32::NAN, f32::INFINITY),
                _ => Complex32::new(rng.random_range(-9.0..9.0), rng.random_range(-9.0..9.0)),
            });
            for mut burst in [
                shaped(Filler::new(1), rate, length),
                shaped(overdriven_and_wide, rate, length),
            ] {
                let total = burst.len();
                ramp(&mut burst, 0, total, ramp_time(WIDTH).samples(rate));
                assert!(burst.iter().all(|sample| sample.norm() <= 1.0));
                let ratio = adjacent_channel_ratio(burst, WIDTH, rate);
                assert!(ratio.0 >= 40.0, "{ratio} at {rate}");
                println!("{ratio} at {rate} over {length}");
            }
        }
    }

    #[test]
    fn a_tone_in_the_channel_keeps_its_frequency_level_and_time() {
        let tone = |index: usize, rate: f64| {
            Complex32::cis((2.0 * PI * 30e3 * index as f64 / rate) as f32)
        };
        let burst = shaped(
            looped(250e3, |index| tone(index, 250e3)),
            Hertz(2e6),
            Span::from_millis(2),
        );
        for (index, sample) in burst.iter().enumerate().skip(1000) {
            assert!(
                (sample - tone(index, 2e6) * SEND_LEVEL).norm() < 2e-3,
                "sample {index}"
            );
        }
    }
}
