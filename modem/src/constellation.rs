//! Bits to symbols of unit power, and back: BPSK, and square constellations in Gray code.
//!
//! A bit is given as its *level*, from 1 for a certain 0 to −1 for a certain 1.

use std::f32::consts::FRAC_1_SQRT_2;

use num_complex::Complex32;

/// Every symbol of the preamble, and every pilot, before scrambling. BPSK lies along it.
pub(crate) const PILOT: Complex32 = Complex32::new(FRAC_1_SQRT_2, FRAC_1_SQRT_2);

#[derive(Debug, Clone, Copy)]
pub(crate) struct Constellation {
    /// In a symbol. They go to I and to Q in turn, and the first of each is its sign.
    pub bits: usize,
}

impl Constellation {
    pub(crate) const QPSK: Self = Self { bits: 2 };

    /// Whether its points differ in power.
    pub(crate) fn is_qam(self) -> bool {
        self.bits > Self::QPSK.bits
    }

    /// The points on an axis lie at the odd multiples of this.
    fn unit(self) -> f32 {
        (1.5 / ((1 << self.bits) - 1) as f32).sqrt()
    }

    /// The mean of the symbols that bits with these `levels` may make.
    #[inline]
    pub(crate) fn symbol(self, levels: &[f32]) -> Complex32 {
        if self.bits == 1 {
            return PILOT * levels[0];
        }
        let (mut point, mut middle) = (Complex32::ZERO, 1.0);
        for pair in levels.chunks_exact(2).rev() {
            point = Complex32::new(pair[0] * (middle - point.re), pair[1] * (middle - point.im));
            middle *= 2.0;
        }
        point * self.unit()
    }

    /// Adds to `llrs` the log-likelihood ratio of each bit of a `symbol` that came at this linear `snr`,
    /// as the two nearest points give it.
    #[inline]
    pub(crate) fn push_llrs(self, symbol: Complex32, snr: f32, llrs: &mut Vec<f32>) {
        if self.bits == 1 {
            return llrs.push(4.0 * snr * (symbol * PILOT.conj()).re);
        }
        let unit = self.unit();
        if self.bits == 2 {
            return llrs.extend([symbol.re, symbol.im].map(|part| 4.0 * snr * unit * part));
        }
        let mut folded = [symbol.re / unit, symbol.im / unit];
        // Each bit is the sign of the axis, folded about the bit before. So many points lie to each side.
        for points in (0..self.bits / 2).rev().map(|later| (1 << later) as f32) {
            for place in &mut folded {
                let passed = ((place.abs() / 2.0) as i32 as f32).min(points - 1.0);
                let distance = (passed + 1.0) * (place.abs() - passed);
                llrs.push(4.0 * snr * unit * unit * distance.copysign(*place));
                *place = points - place.abs();
            }
        }
    }
}

pub(crate) fn level(bit: bool) -> f32 {
    if bit { -1.0 } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_have_unit_power_and_the_ratios_are_those_of_the_nearest_two() {
        for constellation in [1, 2, 4, 6, 8].map(|bits| Constellation { bits }) {
            let bits = 0..constellation.bits;
            let point = |label: usize| {
                let levels = bits.clone().map(|bit| level(label >> bit & 1 == 1));
                constellation.symbol(&Vec::from_iter(levels))
            };
            let labels = 0..1 << constellation.bits;
            let power: f32 = labels.clone().map(|label| point(label).norm_sqr()).sum();
            assert!((power / labels.len() as f32 - 1.0).abs() < 1e-4);

            for step in 0..200 {
                let symbol = Complex32::from_polar(step as f32 / 100.0, step as f32);
                let mut llrs = Vec::new();
                constellation.push_llrs(symbol, 3.0, &mut llrs);
                for bit in bits.clone() {
                    let [zero, one] = [0, 1].map(|value| {
                        let alike = labels.clone().filter(|label| label >> bit & 1 == value);
                        let errors = alike.map(|label| (symbol - point(label)).norm_sqr());
                        errors.fold(f32::MAX, f32::min)
                    });
                    assert!((llrs[bit] - 3.0 * (one - zero)).abs() < 1e-3, "{symbol}");
                }
            }
        }
    }
}
