//! The ladder of rates: each rung is a constellation, a code rate and a spreading.

use std::fmt;

use idlehop_units::Decibels;

use crate::{
    constellation::Constellation,
    format::{BLOCK_SIZES, FrameFormat},
};

/// How a frame's bits become symbols. A receiver takes all.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Modulation {
    /// Two bits a symbol, of which half are the code's.
    #[default]
    Qpsk,
    /// One bit a symbol: half the speed, and it needs 2 dB less signal.
    Bpsk,
    /// QPSK with each symbol spread over sixteen. It is heard 10 dB under the noise.
    Slow,
    /// The same over eight.
    Spread8,
    /// The same over four.
    Spread4,
    /// QPSK at a code rate of 3/5.
    QpskThreeFifths,
    /// QPSK at 2/3.
    QpskTwoThirds,
    /// QPSK at 4/5.
    QpskFourFifths,
    /// 16-QAM at 1/2.
    Qam16Half,
    /// 16-QAM at 2/3.
    Qam16,
    /// 16-QAM at 3/4.
    Qam16ThreeQuarters,
    /// 16-QAM at 4/5.
    Qam16FourFifths,
    /// 64-QAM at 2/3.
    Qam64TwoThirds,
    /// 64-QAM at 4/5.
    Qam64,
    /// 256-QAM at 3/4.
    Qam256,
}

/// What a modulation is made of. `docs/air-format.md` fixes all but its SNR.
#[derive(Clone, Copy)]
pub(crate) struct Recipe {
    name: &'static str,
    pub constellation: Constellation,
    /// How many of the code's 12 columns of parity are sent.
    pub parity_columns: usize,
    /// The *chips* in a symbol. Chips go at the channel's symbol rate.
    pub spread: usize,
    /// What its format words are inverted by. Any two words differ in 28 of their 64 bits or more.
    pub word_mask: u64,
    least_snr: Decibels,
}

/// Quadratic forms from a Kerdock set.
const MASKS: [u64; 6] = [
    0,
    0x0563_6cf5_5036_39a0,
    0x0069_5acc_0f66_55c3,
    0x111e_44b4_4b44_1eee,
    0x0033_5566_3c0f_96a5,
    0x0635_6f5c_09c5_60ac,
];

impl Modulation {
    /// All of them, from the slowest to the fastest.
    pub const LADDER: &[Self] = &[
        Self::Slow,
        Self::Spread8,
        Self::Spread4,
        Self::Bpsk,
        Self::Qpsk,
        Self::QpskThreeFifths,
        Self::QpskTwoThirds,
        Self::QpskFourFifths,
        Self::Qam16Half,
        Self::Qam16,
        Self::Qam16ThreeQuarters,
        Self::Qam16FourFifths,
        Self::Qam64TwoThirds,
        Self::Qam64,
        Self::Qam256,
    ];

    pub(crate) fn recipe(self) -> Recipe {
        let (name, bits, parity_columns, spread, word_mask, least_snr) = match self {
            Self::Slow => ("slow", 2, 12, 16, 0, -10.4),
            Self::Spread8 => ("spread-8", 2, 12, 8, MASKS[1], -8.3),
            Self::Spread4 => ("spread-4", 2, 12, 4, MASKS[2], -5.4),
            Self::Bpsk => ("bpsk", 1, 12, 1, !0, -1.8),
            Self::Qpsk => ("qpsk", 2, 12, 1, 0, 0.4),
            Self::QpskThreeFifths => ("qpsk-3/5", 2, 8, 1, MASKS[5], 1.7),
            Self::QpskTwoThirds => ("qpsk-2/3", 2, 6, 1, MASKS[1], 2.5),
            Self::QpskFourFifths => ("qpsk-4/5", 2, 3, 1, !MASKS[1], 4.2),
            Self::Qam16Half => ("16qam-1/2", 4, 12, 1, MASKS[2], 5.7),
            Self::Qam16 => ("16qam", 4, 6, 1, !MASKS[2], 8.3),
            Self::Qam16ThreeQuarters => ("16qam-3/4", 4, 4, 1, !MASKS[5], 9.6),
            Self::Qam16FourFifths => ("16qam-4/5", 4, 3, 1, MASKS[3], 10.5),
            Self::Qam64TwoThirds => ("64qam-2/3", 6, 6, 1, !MASKS[3], 13.3),
            Self::Qam64 => ("64qam", 6, 3, 1, MASKS[4], 15.8),
            Self::Qam256 => ("256qam", 8, 4, 1, !MASKS[4], 19.9),
        };
        Recipe {
            name,
            constellation: Constellation { bits },
            parity_columns,
            spread,
            word_mask,
            least_snr: Decibels(least_snr),
        }
    }

    /// What the manual calls it, such as `qpsk-2/3`.
    pub fn name(self) -> &'static str {
        self.recipe().name
    }

    /// The SNR in the channel's width at which white noise takes about one long frame in a hundred.
    pub fn least_snr(self) -> Decibels {
        self.recipe().least_snr
    }

    /// The length of a frame with so many `bytes`, up to [`MAX_PAYLOAD`](crate::MAX_PAYLOAD), in
    /// periods of the [symbol rate](crate::symbol_rate).
    pub fn symbols(self, bytes: usize) -> usize {
        FrameFormat::holding(bytes, self).chips()
    }

    /// The most bytes in a frame of at most so many `symbols`. None if no frame is that short.
    pub fn capacity(self, symbols: usize) -> Option<usize> {
        let mut formats = (0..BLOCK_SIZES).map(|size| FrameFormat::new(self, size));
        let longest = formats.rfind(|format| format.chips() <= symbols)?;
        Some(longest.capacity())
    }
}

impl fmt::Display for Modulation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::MAX_PAYLOAD;

    #[test]
    fn capacity_is_the_reverse_of_length() {
        for modulation in Modulation::LADDER {
            assert_eq!(modulation.capacity(modulation.symbols(0) - 1), None);
            for bytes in 0..=MAX_PAYLOAD {
                let symbols = modulation.symbols(bytes);
                assert!(modulation.capacity(symbols) >= Some(bytes));
                assert!(modulation.capacity(symbols - 1) < Some(bytes));
            }
        }
    }

    #[test]
    fn each_rung_is_faster_than_the_last_and_needs_more() {
        for pair in Modulation::LADDER.windows(2) {
            assert!(pair[0].symbols(MAX_PAYLOAD) > pair[1].symbols(MAX_PAYLOAD));
            assert!(pair[0].least_snr() < pair[1].least_snr());
        }
    }
}
