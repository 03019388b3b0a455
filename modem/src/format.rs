//! The layout of a frame: a preamble, a format word, and one LDPC codeword with pilots in it.
//!
//! The codeword's message is the *block*: the payload, an end mark, padding and a checksum.
//! `docs/air-format.md` fixes every number here.

use std::iter::repeat_n;

use num_complex::Complex32;

use crate::{
    Modulation,
    constellation::{Constellation, PILOT, level},
    ldpc::LdpcCode,
    modulation::Recipe,
    scrambler::{COMB_CODE, rotations, whiten},
};

pub(crate) const PREAMBLE_SYMBOLS: usize = 64;
pub(crate) const WORD_SYMBOLS: usize = 32;
/// The frame's *head*: the symbols before the codeword.
pub(crate) const HEAD_SYMBOLS: usize = PREAMBLE_SYMBOLS + WORD_SYMBOLS;
/// The chips in each symbol of a spread frame's head, whatever the rest has.
pub(crate) const HEAD_SPREAD: usize = COMB_CODE.len();
/// After the head, the last of every so many symbols is a pilot.
pub(crate) const PILOT_PERIOD: usize = 16;
/// What the format word of a repeat is further inverted by.
const REPEAT_MASK: u64 = 0x122e_7448_211d_477b;

/// A block has one of this many sizes, in equal steps from the smallest.
pub(crate) const BLOCK_SIZES: usize = 64;
const SMALLEST_BLOCK_BYTES: usize = 18;
const BLOCK_STEP_BYTES: usize = 6;
/// This byte follows the payload, and zeros fill the block from there to the checksum.
const END_MARK: u8 = 0x80;
const CHECKSUM: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
const CHECKSUM_BYTES: usize = size_of::<u32>();
const OVERHEAD_BYTES: usize = size_of_val(&END_MARK) + CHECKSUM_BYTES;

/// The most bytes in one frame.
pub const MAX_PAYLOAD: usize =
    SMALLEST_BLOCK_BYTES + (BLOCK_SIZES - 1) * BLOCK_STEP_BYTES - OVERHEAD_BYTES;

/// What a frame's format word announces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FrameFormat {
    pub modulation: Modulation,
    /// Which of the [`BLOCK_SIZES`] the block has, counted from the smallest.
    pub size: usize,
    /// Whether the same block was sent before.
    pub is_repeat: bool,
}

impl FrameFormat {
    pub(crate) fn new(modulation: Modulation, size: usize) -> Self {
        Self {
            modulation,
            size,
            is_repeat: false,
        }
    }

    /// The shortest format for a payload of so many `bytes`.
    pub(crate) fn holding(bytes: usize, modulation: Modulation) -> Self {
        let beyond_smallest = (bytes + OVERHEAD_BYTES).saturating_sub(SMALLEST_BLOCK_BYTES);
        Self::new(modulation, beyond_smallest.div_ceil(BLOCK_STEP_BYTES))
    }

    pub(crate) fn recipe(self) -> Recipe {
        self.modulation.recipe()
    }

    fn block_bytes(self) -> usize {
        SMALLEST_BLOCK_BYTES + self.size * BLOCK_STEP_BYTES
    }

    /// The most bytes in its payload.
    pub(crate) fn capacity(self) -> usize {
        self.block_bytes() - OVERHEAD_BYTES
    }

    pub(crate) fn code(self) -> LdpcCode {
        LdpcCode::new(8 * self.block_bytes(), self.recipe().parity_columns)
    }

    /// Each symbol of the head lasts as long as so many of the rest, and counts as that many below.
    pub(crate) fn head_stretch(self) -> usize {
        match self.recipe().spread {
            1 => 1,
            spread => HEAD_SPREAD / spread,
        }
    }

    pub(crate) fn head_symbols(self) -> usize {
        HEAD_SYMBOLS * self.head_stretch()
    }

    fn data_symbols(self) -> usize {
        self.code().length() / self.recipe().constellation.bits
    }

    /// The length of the whole frame.
    pub(crate) fn symbols(self) -> usize {
        self.head_symbols() + self.data_symbols() + self.data_symbols() / (PILOT_PERIOD - 1)
    }

    pub(crate) fn chips(self) -> usize {
        self.symbols() * self.recipe().spread
    }

    /// The positions in the frame of the symbols that carry the codeword.
    pub(crate) fn data_positions(self) -> impl Iterator<Item = usize> {
        let head = self.head_symbols();
        (0..self.data_symbols()).map(move |index| head + index + index / (PILOT_PERIOD - 1))
    }

    /// The format word's bits, highest first: a row of a Hadamard matrix for the size, under a mask for
    /// the rest.
    pub(crate) fn word(self) -> u64 {
        let row = (0..BLOCK_SIZES).map(|index| u64::from((index & self.size).count_ones() % 2));
        let mask = self.recipe().word_mask ^ (REPEAT_MASK * u64::from(self.is_repeat));
        row.fold(0, |word, bit| word << 1 | bit) ^ mask
    }

    /// The frame before scrambling, with these `levels` for the codeword's bits. Any that are left out
    /// are unknown.
    pub(crate) fn lay_out(self, levels: &[f32]) -> Vec<Complex32> {
        let mut symbols = vec![PILOT; self.symbols()];
        let (word, stretch) = (word_levels(self.word()), self.head_stretch());
        let word_places = symbols[PREAMBLE_SYMBOLS * stretch..].chunks_mut(stretch);
        for (places, pair) in word_places.zip(word.chunks(2)) {
            places.fill(Constellation::QPSK.symbol(pair));
        }
        let constellation = self.recipe().constellation;
        let mut levels = levels.to_vec();
        if constellation.is_qam() {
            whiten(&mut levels);
        }
        let mut groups = levels.chunks(constellation.bits);
        for position in self.data_positions() {
            let symbol = groups.next().map(|group| constellation.symbol(group));
            symbols[position] = symbol.unwrap_or_default();
        }
        symbols
    }

    /// The chips that are sent for `payload`.
    pub(crate) fn modulate(self, payload: &[u8]) -> impl Iterator<Item = Complex32> + use<> {
        let coded = self.code().encode(&self.pack(payload));
        let symbols = self.lay_out(&Vec::from_iter(coded.into_iter().map(level)));
        let spread = self.recipe().spread;
        let chips = (symbols.into_iter()).flat_map(move |symbol| repeat_n(symbol, spread));
        (chips.zip(rotations(spread))).map(|(chip, rotation)| chip * rotation)
    }

    /// The bits of the block that holds `payload`.
    fn pack(self, payload: &[u8]) -> Vec<bool> {
        let mut block = [payload, &[END_MARK]].concat();
        block.resize(self.block_bytes() - CHECKSUM_BYTES, 0);
        block.extend(CHECKSUM.checksum(&block).to_be_bytes());
        block.into_iter().flat_map(bits_of).collect()
    }
}

/// The payload in a block's `bits`, if its checksum is right.
pub(crate) fn unpack(bits: &[bool]) -> Option<Vec<u8>> {
    let block: Vec<u8> = bits.chunks(8).map(byte_of).collect();
    let (body, checksum) = block.split_last_chunk()?;
    let end = body.iter().rposition(|&byte| byte != 0)?;
    let is_whole =
        CHECKSUM.checksum(body) == u32::from_be_bytes(*checksum) && body[end] == END_MARK;
    is_whole.then(|| body[..end].to_vec())
}

/// The bits of `byte`, the highest first.
fn bits_of(byte: u8) -> impl Iterator<Item = bool> {
    (0..8).rev().map(move |shift| byte >> shift & 1 == 1)
}

fn byte_of(bits: &[bool]) -> u8 {
    bits.iter().fold(0, |byte, &bit| byte << 1 | u8::from(bit))
}

/// The level of each bit of a format `word`.
pub(crate) fn word_levels(word: u64) -> [f32; 2 * WORD_SYMBOLS] {
    std::array::from_fn(|index| level((word << index).leading_zeros() == 0))
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn any_two_format_words_after_one_preamble_differ_in_28_bits() {
        for is_spread in [false, true] {
            let mut words = Vec::new();
            for &modulation in Modulation::LADDER {
                let word = |size, is_repeat| {
                    FrameFormat {
                        modulation,
                        size,
                        is_repeat,
                    }
                    .word()
                };
                let own = (0..BLOCK_SIZES).flat_map(|size| [word(size, false), word(size, true)]);
                words.extend(own.filter(|_| (modulation.recipe().spread > 1) == is_spread));
            }
            for (place, word) in words.iter().enumerate() {
                assert!(
                    words[..place]
                        .iter()
                        .all(|other| (word ^ other).count_ones() >= 28)
                );
            }
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Default::default()
        })]

        #[test]
        fn a_block_gives_its_payload_back_unless_a_bit_is_wrong(
            payload in prop::collection::vec(
                prop_oneof![Just(0), Just(END_MARK), any::<u8>()],
                0..=MAX_PAYLOAD,
            ),
            wrong: prop::sample::Index,
        ) {
            let mut bits = FrameFormat::holding(payload.len(), Modulation::Qpsk).pack(&payload);
            prop_assert_eq!(unpack(&bits), Some(payload));
            *wrong.get_mut(&mut bits) ^= true;
            prop_assert_eq!(unpack(&bits), None);
        }

        #[test]
        fn any_bits_are_unpacked_without_a_panic(
            bits in prop::collection::vec(any::<bool>(), 0..200),
        ) {
            prop_assert_eq!(unpack(&bits), None);
        }
    }
}
