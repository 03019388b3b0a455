//! The signature, by which agents tell each other from primary users: two tones at once, a fixed
//! distance apart.
//!
//! A full-duplex agent keys it on and off at random, and listens in its own gaps. Then it does not
//! matter how loud its own transmitter is.

use std::{
    f64::consts::{SQRT_2, TAU},
    iter,
    ops::Range,
};

use rand::RngExt;

use crate::{
    Complex32,
    policy::Random,
    radio::{SEND_LEVEL, ramp, ramp_time},
    units::{Hertz, Span},
};

/// The tones' distance, in channel widths. It is the same whatever the sender's frequency error.
pub(super) const TONE_SPACING: f64 = 0.45;
/// A chip lasts this many periods of the channel's width.
pub(super) const CHIP_PERIODS: usize = 40;

/// How a signature is cut into chips.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Keying {
    pub(super) chips: u32,
    chip: Span,
    /// Silence on either side of a chip, since a radio's filters shift what it sends against what
    /// it hears.
    pub(super) pad: Span,
}

impl Keying {
    pub(super) const MOST_CHIPS: u32 = u32::BITS;

    pub(super) fn new(chips: u32, width: Hertz, pad: Span) -> Self {
        Self {
            chips,
            chip: Span::of_samples(CHIP_PERIODS, width),
            pad,
        }
    }

    pub(super) fn pitch(self) -> Span {
        self.chip + self.pad * 2.0
    }

    pub fn length(self) -> Span {
        self.pitch() * f64::from(self.chips)
    }

    /// Two chips in five are on, which leaves more time to listen than to be deaf.
    fn weight(self) -> u32 {
        (2 * self.chips + 2) / 5
    }

    /// The chance that two agents draw the same chips, and so miss each other if their clocks
    /// agree.
    pub(super) fn tie_chance(self) -> f64 {
        (0..self.weight())
            .map(|chosen| f64::from(chosen + 1) / f64::from(self.chips - chosen))
            .product()
    }
}

/// The opening of a burst.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Signature {
    pub keying: Keying,
    /// One bit for each chip that is on, the first lowest.
    pattern: u32,
}

impl Signature {
    /// With every chip on.
    pub(super) fn steady(keying: Keying) -> Self {
        Self {
            keying,
            pattern: (0..keying.chips).fold(0, |pattern, chip| pattern | 1 << chip),
        }
    }

    pub(super) fn draw(keying: Keying, rng: &mut Random) -> Self {
        let mut pattern = 0_u32;
        while pattern.count_ones() < keying.weight() {
            pattern |= 1 << rng.random_range(0..keying.chips);
        }
        Self { keying, pattern }
    }

    /// Each run of chips that are on, with its pads, from the signature's start.
    pub(super) fn runs(self) -> impl Iterator<Item = Range<Span>> {
        let mut rest = u64::from(self.pattern);
        iter::from_fn(move || {
            let first = (rest != 0).then(|| rest.trailing_zeros())?;
            let end = first + (rest >> first).trailing_ones();
            rest &= u64::MAX << end;
            Some(self.keying.pitch() * f64::from(first)..self.keying.pitch() * f64::from(end))
        })
    }

    pub(super) fn has_gaps(self) -> bool {
        self.pattern.count_ones() < self.keying.chips
    }
}

/// Makes signatures' samples.
pub(super) struct Tones {
    unkeyed: Vec<f32>,
    rate: Hertz,
    edge: usize,
}

impl Tones {
    /// For signatures up to `longest`, on channels of `width`.
    pub(super) fn new(longest: Span, width: Hertz, rate: Hertz) -> Self {
        let step = TAU * (width * (TONE_SPACING / 2.0) / rate);
        let sample = |index: usize| SEND_LEVEL * (SQRT_2 * (step * index as f64).cos()) as f32;
        Self {
            unkeyed: (0..longest.samples(rate)).map(sample).collect(),
            rate,
            edge: ramp_time(width).samples(rate),
        }
    }

    /// Fills `out` with `signature`, from its sample number `first`.
    pub(super) fn fill(&self, signature: Signature, first: usize, out: &mut [Complex32]) {
        out.fill(Complex32::ZERO);
        let pad = signature.keying.pad;
        for run in signature.runs() {
            let on = (run.start + pad).samples(self.rate)..(run.end - pad).samples(self.rate);
            let wanted = on.start.max(first)..on.end.min(first + out.len());
            if wanted.is_empty() {
                continue;
            }
            let part = &mut out[wanted.start - first..wanted.end - first];
            for (sample, &tones) in part.iter_mut().zip(&self.unkeyed[wanted.clone()]) {
                *sample = tones.into();
            }
            ramp(part, wanted.start - on.start, on.len(), self.edge);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::transmit::adjacent_channel_ratio;

    const WIDTH: Hertz = Hertz(100e3);

    #[test]
    fn every_signature_is_40_db_down_in_the_next_channel() {
        let rate = Hertz(1.6e6);
        let mut rng = Random::seed_from_u64(1);
        for chips in [3, 4, 10, Keying::MOST_CHIPS] {
            let keying = Keying::new(chips, WIDTH, Span::from_nanos(50_000));
            let tones = Tones::new(keying.length(), WIDTH, rate);
            for _ in 0..30 {
                let signature = Signature::draw(keying, &mut rng);
                let mut burst = vec![Complex32::ZERO; keying.length().samples(rate)];
                for (index, chunk) in burst.chunks_mut(500).enumerate() {
                    tones.fill(signature, 500 * index, chunk);
                }
                let ratio = adjacent_channel_ratio(burst, WIDTH, rate);
                assert!(ratio.0 >= 40.0, "{ratio}");
            }
        }
    }

    #[test]
    fn two_draws_tie_as_often_as_is_stated() {
        let mut rng = Random::seed_from_u64(1);
        for (chips, patterns) in [(3, 3.0), (4, 6.0), (10, 210.0)] {
            let keying = Keying::new(chips, WIDTH, Span::ZERO);
            let ties = (0..200_000)
                .filter(|_| Signature::draw(keying, &mut rng) == Signature::draw(keying, &mut rng));
            assert!((ties.count() as f64 / 200_000.0 * patterns - 1.0).abs() < 0.1);
            assert!((keying.tie_chance() * patterns - 1.0).abs() < 1e-9);
        }
    }
}
