//! Undoing echoes, by soft cancellation of the interference between symbols.
//!
//! The symbols that the decoder expects serve as a training sequence. Their echoes are measured and
//! subtracted, and then each symbol's own copies are added up, as in a rake receiver.

use num_complex::Complex32;

use crate::scrambler::rotations;

/// An echo may spread a symbol over this many others to each side.
const ECHO_REACH: isize = 2;

/// One tap of the channel's impulse response.
struct ChannelTap {
    /// In symbols.
    delay: isize,
    gain: Complex32,
}

/// The received `symbols` without their echoes. The direct path brings the `expected` ones.
pub(super) fn equalise(symbols: &[Complex32], expected: &[Complex32]) -> Vec<Complex32> {
    // Echoes act on the symbols as they are on the air, and so on the scrambled ones.
    let sent = scramble(expected);
    let mut residual = scramble(symbols);
    let taps = cancel_expected(&mut residual, &sent);
    let combined = combine(&residual, &sent, &taps);
    combined
        .iter()
        .zip(rotations(1))
        .map(|(symbol, rotation)| symbol * rotation.conj())
        .collect()
}

fn scramble(symbols: &[Complex32]) -> Vec<Complex32> {
    let pairs = symbols.iter().zip(rotations(1));
    pairs.map(|(symbol, rotation)| symbol * rotation).collect()
}

/// Subtracts from `residual` what the `sent` symbols put there, first by the direct path and then
/// by each echo. Returns the taps of all those paths.
fn cancel_expected(residual: &mut [Complex32], sent: &[Complex32]) -> Vec<ChannelTap> {
    for (residual, sent) in residual.iter_mut().zip(sent) {
        *residual -= sent;
    }
    let mut taps = vec![ChannelTap {
        delay: 0,
        gain: Complex32::ONE,
    }];

    let energy: f32 = sent.iter().map(Complex32::norm_sqr).sum();
    for delay in (-ECHO_REACH..=ECHO_REACH).filter(|&delay| delay != 0) {
        let correlation: Complex32 = delayed_pairs(sent.len(), delay)
            .map(|(from, to)| residual[to] * sent[from].conj())
            .sum();
        let gain = correlation / energy;
        for (from, to) in delayed_pairs(sent.len(), delay) {
            residual[to] -= sent[from] * gain;
        }
        taps.push(ChannelTap { delay, gain });
    }
    taps
}

/// Each symbol by maximum-ratio combining of its paths: what was expected of it is put back, and
/// the `residual` of each path is added.
fn combine(residual: &[Complex32], sent: &[Complex32], taps: &[ChannelTap]) -> Vec<Complex32> {
    let power: f32 = taps.iter().map(|tap| tap.gain.norm_sqr()).sum();
    let mut combined: Vec<Complex32> = sent.to_vec();
    for tap in taps {
        for (from, to) in delayed_pairs(sent.len(), tap.delay) {
            combined[from] += residual[to] * tap.gain.conj() / power;
        }
    }
    combined
}

/// Each index below `count` with the one that is `delay` later, where that is below `count` too.
fn delayed_pairs(count: usize, delay: isize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).filter_map(move |from| {
        let to = from.checked_add_signed(delay)?;
        (to < count).then_some((from, to))
    })
}
