//! The stretches of a spectrum that hold a signal.
//!
//! A bin's power over its noise has a gamma distribution, with a mean of 1 or of a signal's level.
//! The likeliest way to cut a row of bins into the two is Viterbi's, which for two states is a running
//! sum of log-likelihood ratios between two limits.

use std::ops::Range;

/// A stretch begins, or ends, on so many nats. Noise gives as much in under one of 10¹¹ bins.
const EVIDENCE: f32 = 25.0;

/// What tells a signal from noise.
#[derive(Clone, Copy)]
pub(super) struct Test {
    /// The nats in one sample are `slope` times its power over its noise, less `offset`.
    slope: f32,
    offset: f32,
}

impl Test {
    /// For signals with this linear `snr`. It finds any that is stronger, and given enough bins one that
    /// is under half as strong.
    pub fn at(snr: f32) -> Self {
        Self {
            slope: snr / (1.0 + snr),
            offset: snr.ln_1p(),
        }
    }

    /// The power over the noise that speaks for neither.
    pub fn balance(self) -> f32 {
        self.offset / self.slope
    }

    /// What a bin says, in which so many `samples` have a mean of `level` times the noise.
    pub fn nats(self, level: f32, samples: f32) -> f32 {
        samples * (self.slope * level - self.offset)
    }
}

/// Shows `each` the stretches in which `nats` speak for a signal.
pub(super) fn find(nats: impl Iterator<Item = f32>, mut each: impl FnMut(Range<usize>)) {
    let (mut sum, mut start, mut end) = (0.0, 0, 0);
    for (bin, nats) in nats.enumerate() {
        sum += nats;
        if sum >= EVIDENCE {
            (sum, end) = (EVIDENCE, bin + 1);
        } else if sum <= 0.0 {
            if end > start {
                each(start..end);
            }
            (sum, start) = (0.0, bin + 1);
        }
    }
    if end > start {
        each(start..end);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn score(nats: &[f32], is_on: impl Fn(usize) -> bool) -> f32 {
        let begins = |bin: usize| is_on(bin) && (bin == 0 || !is_on(bin - 1));
        let of_bin = |bin| nats[bin] * f32::from(is_on(bin)) - EVIDENCE * f32::from(begins(bin));
        (0..nats.len()).map(of_bin).sum()
    }

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn no_other_cut_is_likelier(nats in prop::collection::vec(-30.0..30.0f32, 1..11)) {
            let mut found = Vec::new();
            find(nats.iter().copied(), |stretch| found.push(stretch));
            let own = score(&nats, |bin| found.iter().any(|stretch| stretch.contains(&bin)));
            for cut in 0..1 << nats.len() {
                prop_assert!(score(&nats, |bin| cut >> bin & 1 == 1) <= own + 1e-3);
            }
        }
    }
}
