//! The multiple of 90° by which each of a frame's chips is rotated. It turns the preamble's equal
//! symbols into a known sequence, spreads a slow frame's symbols, and keeps any payload's spectrum flat.

use std::sync::LazyLock;

use num_complex::Complex32;

use crate::{MAX_PAYLOAD, Modulation, constellation::level, format::PREAMBLE_SYMBOLS};

/// What the shift register holds at the start of each frame.
const SEED: u16 = 0x4d2b;
/// Each symbol of a spread frame's preamble is rotated by these quarter turns. So its spectrum is a
/// comb, which is cheap to look for. The lines are about even, and no shift of it is much like it.
pub(crate) const COMB_CODE: [u32; 16] = [0, 2, 1, 3, 0, 3, 2, 3, 0, 1, 3, 2, 2, 3, 2, 2];

static PLAIN: LazyLock<Vec<Complex32>> = LazyLock::new(|| sequence(Modulation::Bpsk));

static SPREAD: LazyLock<Vec<Complex32>> = LazyLock::new(|| {
    let mut chips = sequence(Modulation::Slow);
    for symbol in chips.as_chunks_mut().0.iter_mut().take(PREAMBLE_SYMBOLS) {
        *symbol = COMB_CODE.map(|turns| Complex32::I.powu(turns));
    }
    chips
});

/// Inverts the soft `bits` that are sent where the sequence has a 1. A rotation leaves a symbol's power as it
/// is, so QAM needs this to be as loud whatever it holds.
pub(crate) fn whiten(bits: &mut [f32]) {
    let mut register = SEED;
    for bit in bits {
        *bit *= level(next_bit(&mut register) == 1);
    }
}

/// The rotations of a frame whose symbols are `spread` over so many chips.
pub(crate) fn rotations(spread: usize) -> &'static [Complex32] {
    if spread == 1 { &PLAIN } else { &SPREAD }
}

/// As many as the longest frame of `modulation` needs.
fn sequence(modulation: Modulation) -> Vec<Complex32> {
    let mut register = SEED;
    let rotation = |_| {
        let high = next_bit(&mut register);
        let low = next_bit(&mut register);
        Complex32::I.powu(2 * high + low)
    };
    (0..modulation.symbols(MAX_PAYLOAD)).map(rotation).collect()
}

/// Steps the linear-feedback shift register of x¹⁵ + x¹⁴ + 1.
fn next_bit(register: &mut u16) -> u32 {
    let bit = (*register >> 14 ^ *register >> 13) & 1;
    *register = *register << 1 | bit;
    u32::from(bit)
}
