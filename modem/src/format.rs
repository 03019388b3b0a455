//! A frame, symbol by symbol: a preamble, a word that names the format, and one block of the code among pilots.

use std::{f32::consts::FRAC_1_SQRT_2, sync::LazyLock};

use num_complex::Complex32;

use crate::ldpc::Code;

pub(crate) const PREAMBLE: usize = 64;
const WORD: usize = 32;
/// The symbols before the block.
pub(crate) const HEAD: usize = PREAMBLE + WORD;
/// Within the block, the last of every so many symbols is a pilot.
pub(crate) const PILOT_PERIOD: usize = 16;
/// Every symbol of the preamble, and every pilot, before scrambling.
pub(crate) const PILOT: Complex32 = Complex32::new(FRAC_1_SQRT_2, FRAC_1_SQRT_2);

/// A block holds one of this many numbers of bytes, in equal steps from the smallest.
const SIZES: usize = 64;
const SMALLEST_BLOCK: usize = 18;
const SIZE_STEP: usize = 6;
/// It follows the payload, and zeros fill the block from there to the checksum.
const END_MARK: u8 = 0x80;
const CHECKSUM: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
const OVERHEAD: usize = size_of_val(&END_MARK) + size_of::<u32>();

/// The most bytes in one frame.
pub const MAX_PAYLOAD: usize = SMALLEST_BLOCK + (SIZES - 1) * SIZE_STEP - OVERHEAD;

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
        Format::holding(bytes, self).symbols()
    }

    /// The most bytes in a frame of at most so many `symbols`. None if no frame is that short.
    pub fn capacity(self, symbols: usize) -> Option<usize> {
        let mut formats = Format::all().filter(|format| format.modulation == self);
        let longest = formats.rfind(|format| format.symbols() <= symbols)?;
        Some(longest.block_bytes() - OVERHEAD)
    }

    pub(crate) fn bits_per_symbol(self) -> usize {
        match self {
            Self::Qpsk => 2,
            Self::Bpsk => 1,
        }
    }

    /// The symbol for a group of bits, each given as a level from 1 for a sure 0 to −1 for a sure 1.
    pub(crate) fn symbol(self, levels: &[f32]) -> Complex32 {
        match self {
            Self::Qpsk => Complex32::new(levels[0], levels[1]) * FRAC_1_SQRT_2,
            Self::Bpsk => PILOT * levels[0],
        }
    }

    /// The reverse: how far a received `symbol` speaks for a 0 in each of its bits.
    pub(crate) fn levels(self, symbol: Complex32) -> impl Iterator<Item = f32> {
        let levels = match self {
            Self::Qpsk => [symbol.re, symbol.im],
            Self::Bpsk => [symbol.re + symbol.im, 0.0],
        };
        let used = levels.into_iter().take(self.bits_per_symbol());
        used.map(|level| level * FRAC_1_SQRT_2)
    }
}

/// What a frame's word says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Format {
    pub modulation: Modulation,
    /// The number of the block's size.
    size: usize,
}

impl Format {
    /// The shortest for a payload of so many `bytes`.
    pub(crate) fn holding(bytes: usize, modulation: Modulation) -> Self {
        let beyond_smallest = (bytes + OVERHEAD).saturating_sub(SMALLEST_BLOCK);
        Self {
            modulation,
            size: beyond_smallest.div_ceil(SIZE_STEP),
        }
    }

    pub(crate) fn all() -> impl DoubleEndedIterator<Item = Self> {
        let sizes = |modulation| (0..SIZES).map(move |size| Self { modulation, size });
        sizes(Modulation::Qpsk).chain(sizes(Modulation::Bpsk))
    }

    fn block_bytes(self) -> usize {
        SMALLEST_BLOCK + self.size * SIZE_STEP
    }

    pub(crate) fn code(self) -> Code {
        Code::for_bits(8 * self.block_bytes())
    }

    fn data_symbols(self) -> usize {
        self.code().length() / self.modulation.bits_per_symbol()
    }

    pub(crate) fn symbols(self) -> usize {
        HEAD + self.data_symbols() + self.data_symbols() / (PILOT_PERIOD - 1)
    }

    /// Where in the frame the code's bits are.
    pub(crate) fn data_places(self) -> impl Iterator<Item = usize> {
        (0..self.data_symbols()).map(|index| HEAD + index + index / (PILOT_PERIOD - 1))
    }

    /// A row of a Hadamard matrix, or its negative. Any two words differ in half of their bits or more.
    pub(crate) fn word(self) -> [Complex32; WORD] {
        let is_negated = self.modulation == Modulation::Bpsk;
        let bit = |index: usize| level(((index & self.size).count_ones() % 2 == 1) != is_negated);
        std::array::from_fn(|index| Modulation::Qpsk.symbol(&[bit(2 * index), bit(2 * index + 1)]))
    }

    /// The frame before scrambling, with these `levels` for the code's bits.
    pub(crate) fn lay_out(self, levels: &[f32]) -> Vec<Complex32> {
        let mut symbols = vec![PILOT; self.symbols()];
        symbols[PREAMBLE..HEAD].copy_from_slice(&self.word());
        let groups = levels.chunks(self.modulation.bits_per_symbol());
        for (place, group) in self.data_places().zip(groups) {
            symbols[place] = self.modulation.symbol(group);
        }
        symbols
    }

    /// The symbols that are sent for `payload`.
    pub(crate) fn modulate(self, payload: &[u8]) -> Vec<Complex32> {
        let coded = self.code().encode(&self.pack(payload));
        let levels: Vec<f32> = coded.into_iter().map(level).collect();
        let mut symbols = self.lay_out(&levels);
        for (symbol, turn) in symbols.iter_mut().zip(SCRAMBLER.iter()) {
            *symbol *= turn;
        }
        symbols
    }

    /// The block's bits.
    fn pack(self, payload: &[u8]) -> Vec<bool> {
        let mut block = [payload, &[END_MARK]].concat();
        block.resize(self.block_bytes() - size_of::<u32>(), 0);
        block.extend(CHECKSUM.checksum(&block).to_be_bytes());
        let bits = |byte: u8| (0..8).rev().map(move |place| byte >> place & 1 == 1);
        block.into_iter().flat_map(bits).collect()
    }
}

/// The payload in a block's `bits`, if its checksum is right.
pub(crate) fn unpack(bits: &[bool]) -> Option<Vec<u8>> {
    let byte = |bits: &[bool]| bits.iter().fold(0, |byte, &bit| byte << 1 | u8::from(bit));
    let block: Vec<u8> = bits.chunks(8).map(byte).collect();
    let (body, checksum) = block.split_last_chunk()?;
    let end = body.iter().rposition(|&byte| byte != 0)?;
    let is_whole =
        CHECKSUM.checksum(body) == u32::from_be_bytes(*checksum) && body[end] == END_MARK;
    is_whole.then(|| body[..end].to_vec())
}

fn level(bit: bool) -> f32 {
    if bit { -1.0 } else { 1.0 }
}

/// The quarter turns by which a frame's symbols are multiplied, from the sequence of x¹⁵ + x¹⁴ + 1.
/// They make the preamble, and keep any payload's spectrum flat.
pub(crate) static SCRAMBLER: LazyLock<Vec<Complex32>> = LazyLock::new(|| {
    let mut register: u16 = 0x4d2b;
    let mut bit = || {
        let next = (register >> 14 ^ register >> 13) & 1;
        register = register << 1 | next;
        u32::from(next)
    };
    let longest = Modulation::Bpsk.symbols(MAX_PAYLOAD);
    (0..longest)
        .map(|_| Complex32::I.powu(2 * bit() + bit()))
        .collect()
});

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
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_block_gives_its_payload_back_unless_a_bit_is_wrong(
            payload in prop::collection::vec(prop_oneof![Just(0), Just(END_MARK), any::<u8>()], 0..=MAX_PAYLOAD),
            wrong: prop::sample::Index,
        ) {
            let mut bits = Format::holding(payload.len(), Modulation::Qpsk).pack(&payload);
            prop_assert_eq!(unpack(&bits), Some(payload));
            *wrong.get_mut(&mut bits) ^= true;
            prop_assert_eq!(unpack(&bits), None);
        }

        #[test]
        fn any_bits_are_unpacked_without_a_panic(bits in prop::collection::vec(any::<bool>(), 0..200)) {
            prop_assert_eq!(unpack(&bits), None);
        }
    }
}
