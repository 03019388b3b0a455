//! The layout of a frame: a preamble, a format word, and one LDPC codeword with pilots in it.
//!
//! The codeword's message is the *block*: the payload, an end mark, padding and a checksum.
//! `docs/air-format.md` fixes every number here.

use std::{f32::consts::FRAC_1_SQRT_2, sync::LazyLock};

use num_complex::Complex32;

use crate::ldpc::LdpcCode;

pub(crate) const PREAMBLE_SYMBOLS: usize = 64;
pub(crate) const WORD_SYMBOLS: usize = 32;
/// The frame's *head*: the symbols before the codeword.
pub(crate) const HEAD_SYMBOLS: usize = PREAMBLE_SYMBOLS + WORD_SYMBOLS;
/// After the head, the last of every so many symbols is a pilot.
pub(crate) const PILOT_PERIOD: usize = 16;
/// Every symbol of the preamble, and every pilot, before scrambling.
pub(crate) const PILOT: Complex32 = Complex32::new(FRAC_1_SQRT_2, FRAC_1_SQRT_2);

/// A block has one of this many sizes, in equal steps from the smallest.
const BLOCK_SIZES: usize = 64;
const SMALLEST_BLOCK_BYTES: usize = 18;
const BLOCK_STEP_BYTES: usize = 6;
/// This byte follows the payload, and zeros fill the block from there to the checksum.
const END_MARK: u8 = 0x80;
const CHECKSUM: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
const CHECKSUM_BYTES: usize = size_of::<u32>();
const OVERHEAD_BYTES: usize = size_of_val(&END_MARK) + CHECKSUM_BYTES;
/// What the scrambler's shift register holds at the start of each frame.
const SCRAMBLER_SEED: u16 = 0x4d2b;

/// The most bytes in one frame.
pub const MAX_PAYLOAD: usize =
    SMALLEST_BLOCK_BYTES + (BLOCK_SIZES - 1) * BLOCK_STEP_BYTES - OVERHEAD_BYTES;

/// How a frame's bits become symbols. A receiver takes either.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Modulation {
    /// Two bits a symbol.
    #[default]
    Qpsk,
    /// One bit a symbol: half the speed, and it needs 2 dB less signal.
    Bpsk,
}

impl Modulation {
    /// The length in symbols of a frame with so many `bytes`, up to [`MAX_PAYLOAD`].
    pub fn symbols(self, bytes: usize) -> usize {
        FrameFormat::holding(bytes, self).symbols()
    }

    /// The most bytes in a frame of at most so many `symbols`. None if no frame is that short.
    pub fn capacity(self, symbols: usize) -> Option<usize> {
        let mut formats = FrameFormat::all().filter(|format| format.modulation == self);
        let longest = formats.rfind(|format| format.symbols() <= symbols)?;
        Some(longest.block_bytes() - OVERHEAD_BYTES)
    }

    pub(crate) fn bits_per_symbol(self) -> usize {
        match self {
            Self::Qpsk => 2,
            Self::Bpsk => 1,
        }
    }

    /// The symbol for a group of soft bits. Each is a *level*, from 1 for a certain 0 to −1 for a
    /// certain 1.
    pub(crate) fn symbol(self, levels: &[f32]) -> Complex32 {
        match self {
            Self::Qpsk => Complex32::new(levels[0], levels[1]) * FRAC_1_SQRT_2,
            Self::Bpsk => PILOT * levels[0],
        }
    }

    /// The level of each bit in a received `symbol`: the reverse of [`symbol`](Self::symbol).
    pub(crate) fn levels(self, symbol: Complex32) -> impl Iterator<Item = f32> {
        let levels = match self {
            Self::Qpsk => [symbol.re, symbol.im],
            Self::Bpsk => [symbol.re + symbol.im, 0.0],
        };
        let used = levels.into_iter().take(self.bits_per_symbol());
        used.map(|level| level * FRAC_1_SQRT_2)
    }
}

/// A frame's modulation and size, which its format word announces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FrameFormat {
    pub modulation: Modulation,
    /// Which of the [`BLOCK_SIZES`] the block has, counted from the smallest.
    size: usize,
}

impl FrameFormat {
    /// The shortest format for a payload of so many `bytes`.
    pub(crate) fn holding(bytes: usize, modulation: Modulation) -> Self {
        let beyond_smallest = (bytes + OVERHEAD_BYTES).saturating_sub(SMALLEST_BLOCK_BYTES);
        Self {
            modulation,
            size: beyond_smallest.div_ceil(BLOCK_STEP_BYTES),
        }
    }

    pub(crate) fn all() -> impl DoubleEndedIterator<Item = Self> {
        [Modulation::Qpsk, Modulation::Bpsk]
            .into_iter()
            .flat_map(|modulation| (0..BLOCK_SIZES).map(move |size| Self { modulation, size }))
    }

    fn block_bytes(self) -> usize {
        SMALLEST_BLOCK_BYTES + self.size * BLOCK_STEP_BYTES
    }

    pub(crate) fn code(self) -> LdpcCode {
        LdpcCode::for_bits(8 * self.block_bytes())
    }

    fn data_symbols(self) -> usize {
        self.code().length() / self.modulation.bits_per_symbol()
    }

    /// The length of the whole frame.
    pub(crate) fn symbols(self) -> usize {
        HEAD_SYMBOLS + self.data_symbols() + self.data_symbols() / (PILOT_PERIOD - 1)
    }

    /// The positions in the frame of the symbols that carry the codeword.
    pub(crate) fn data_positions(self) -> impl Iterator<Item = usize> {
        (0..self.data_symbols()).map(|index| HEAD_SYMBOLS + index + index / (PILOT_PERIOD - 1))
    }

    /// The format word: a row of a Hadamard matrix, negated for BPSK. Any two words differ in half
    /// of their bits or more.
    pub(crate) fn word(self) -> [Complex32; WORD_SYMBOLS] {
        std::array::from_fn(|index| {
            let bits = [self.word_bit(2 * index), self.word_bit(2 * index + 1)];
            Modulation::Qpsk.symbol(&bits.map(level))
        })
    }

    fn word_bit(self, index: usize) -> bool {
        let has_odd_parity = (index & self.size).count_ones() % 2 == 1;
        has_odd_parity != (self.modulation == Modulation::Bpsk)
    }

    /// The frame before scrambling, with these `levels` for the codeword's bits.
    pub(crate) fn lay_out(self, levels: &[f32]) -> Vec<Complex32> {
        let mut symbols = vec![PILOT; self.symbols()];
        symbols[PREAMBLE_SYMBOLS..HEAD_SYMBOLS].copy_from_slice(&self.word());
        let groups = levels.chunks(self.modulation.bits_per_symbol());
        for (position, group) in self.data_positions().zip(groups) {
            symbols[position] = self.modulation.symbol(group);
        }
        symbols
    }

    /// The symbols that are sent for `payload`.
    pub(crate) fn modulate(self, payload: &[u8]) -> Vec<Complex32> {
        let coded = self.code().encode(&self.pack(payload));
        let levels: Vec<f32> = coded.into_iter().map(level).collect();
        let mut symbols = self.lay_out(&levels);
        for (symbol, rotation) in symbols.iter_mut().zip(SCRAMBLER.iter()) {
            *symbol *= rotation;
        }
        symbols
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

fn level(bit: bool) -> f32 {
    if bit { -1.0 } else { 1.0 }
}

/// The multiple of 90° by which each of a frame's symbols is rotated. It turns the preamble's
/// equal symbols into a pseudo-random sequence, and keeps any payload's spectrum flat.
pub(crate) static SCRAMBLER: LazyLock<Vec<Complex32>> = LazyLock::new(|| {
    let mut register = SCRAMBLER_SEED;
    let longest_frame = Modulation::Bpsk.symbols(MAX_PAYLOAD);
    (0..longest_frame)
        .map(|_| {
            let high = next_scrambler_bit(&mut register);
            let low = next_scrambler_bit(&mut register);
            Complex32::I.powu(2 * high + low)
        })
        .collect()
});

/// Steps the linear-feedback shift register of x¹⁵ + x¹⁴ + 1.
fn next_scrambler_bit(register: &mut u16) -> u32 {
    let bit = (*register >> 14 ^ *register >> 13) & 1;
    *register = *register << 1 | bit;
    u32::from(bit)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn capacity_is_the_reverse_of_length() {
        for modulation in [Modulation::Qpsk, Modulation::Bpsk] {
            assert_eq!(modulation.capacity(modulation.symbols(0) - 1), None);
            for bytes in 0..=MAX_PAYLOAD {
                let symbols = modulation.symbols(bytes);
                assert!(modulation.capacity(symbols) >= Some(bytes));
                assert!(modulation.capacity(symbols - 1) < Some(bytes));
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
