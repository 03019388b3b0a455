//! What raw bytes look like. Noise lies near the middle of its type's range, and read as another
//! type it does not.

use super::{Format, format::PartType};

const FEWEST_BYTES: usize = 1024;
/// The mean distance of bytes from a middle: under the first they gather there, and over the second
/// they are spread. Bytes that are wholly random give 64.
const GATHERED: f64 = 32.0;
const SPREAD: f64 = 48.0;
/// No recorder's floats lie outside this, but for zeros.
const FLOAT_SIZES: std::ops::Range<f32> = 1e-12..1e7;

/// The format that samples which start with `head` plainly have, if any.
pub(super) fn format_of(head: &[u8]) -> Option<Format> {
    let (words, _) = head.as_chunks::<4>();
    // Silence, and a converter that rests on its rails, look the same in several formats.
    let is_telling = |byte: &&u8| ![0, 255].contains(*byte);
    if head.len() < FEWEST_BYTES || head.iter().filter(is_telling).count() < head.len() / 8 {
        return None;
    }

    let signed = mean_by_place(words, |byte| f64::from(byte as i8).abs());
    let unsigned = mean_by_place(words, |byte| (f64::from(byte) - 127.5).abs());
    let is_near = |distances: [f64; 4]| distances.iter().all(|&distance| distance < GATHERED);
    // In quiet 16-bit samples every second byte holds only the sign.
    let are_alike = |[a, b, c, d]: [f64; 4]| a.max(b) < 2.0 * a.min(b) && c.max(d) < 2.0 * c.min(d);
    let part = if is_near(unsigned) {
        PartType::U8
    } else if is_near(signed) && are_alike(signed) {
        PartType::I8
    } else if signed[1].max(signed[3]) < GATHERED && signed[0].min(signed[2]) > SPREAD {
        PartType::I16
    } else if words.iter().filter(|word| is_usual_float(**word)).count() * 100 >= words.len() * 99
        && signed[3] > GATHERED
    {
        PartType::F32
    } else {
        return None;
    };
    Some(Format::little_endian(part))
}

/// The mean `distance` of the first byte of each word, of the second, and so on.
fn mean_by_place(words: &[[u8; 4]], distance: fn(u8) -> f64) -> [f64; 4] {
    std::array::from_fn(|place| {
        words.iter().map(|word| distance(word[place])).sum::<f64>() / words.len() as f64
    })
}

fn is_usual_float(word: [u8; 4]) -> bool {
    let size = f32::from_le_bytes(word).abs();
    size == 0.0 || FLOAT_SIZES.contains(&size)
}

/// Whether samples that start with `head` cannot be of `format`, which is one of those that can be
/// told apart.
pub(super) fn other_format(head: &[u8], format: Format) -> Option<Format> {
    let known =
        [PartType::U8, PartType::I8, PartType::I16, PartType::F32].map(Format::little_endian);
    format_of(head)
        .filter(|&guess| guess != format.unscaled() && known.contains(&format.unscaled()))
}

/// Whether samples that are said to be of `format` are numpy's `complex64`, which is `cf32`. The low half
/// of a real 64-bit float is zero, or random.
pub(super) fn is_halved(head: &[u8], format: Format) -> bool {
    let lows = head.as_chunks::<8>().0.iter().map(|double| &double[..4]);
    format == Format::little_endian(PartType::F64)
        && format_of(head) == Some(Format::little_endian(PartType::F32))
        && lows.filter(|low| *low != [0; 4]).count() > head.len() / 16
}

/// Whether `text`, from the start of a file, is words and not samples.
pub(super) fn is_text(text: &str) -> bool {
    let count = |is: fn(&char) -> bool| text.chars().filter(is).count();
    let plain = count(|letter| letter.is_ascii_graphic() || letter.is_ascii_whitespace());
    let broken = count(|&letter| {
        letter == char::REPLACEMENT_CHARACTER
            || letter.is_control() && !letter.is_ascii_whitespace()
    });
    // The last letter may have been cut in two.
    broken <= 1 && plain * 10 >= text.chars().count() * 9 && count(char::is_ascii_whitespace) > 0
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;
    use crate::policy::Random;

    /// Noise of `level` with a tone and a DC offset, in each of the four formats.
    fn encodings(level: f64, tone: f64, seed: u64) -> [(PartType, Vec<u8>); 4] {
        let mut rng = Random::seed_from_u64(seed);
        let mut part = |index: u32| {
            let phase = f64::from(index / 2) * 0.7 + f64::from(index % 2) * 1.57;
            level * rng.sample::<f64, _>(StandardNormal) + tone * phase.cos() + 0.004
        };
        let parts: Vec<f64> = (0..4096).map(&mut part).collect();
        let bytes = |encode: fn(f64) -> Vec<u8>| {
            parts
                .iter()
                .flat_map(|&part| encode(part))
                .take(4096)
                .collect()
        };
        [
            (
                PartType::U8,
                bytes(|part| vec![(128.0 + 128.0 * part) as u8]),
            ),
            (
                PartType::I8,
                bytes(|part| vec![(128.0 * part).round() as i8 as u8]),
            ),
            (
                PartType::I16,
                bytes(|part| ((32768.0 * part) as i16).to_le_bytes().into()),
            ),
            (
                PartType::F32,
                bytes(|part| (part as f32).to_le_bytes().into()),
            ),
        ]
    }

    #[test]
    fn a_format_is_never_guessed_wrongly_and_at_a_usual_level_it_is_guessed() {
        for (seed, level) in (0..).zip([1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.4]) {
            for tone in [0.0, 0.05, 0.3, 0.6] {
                for (part, bytes) in encodings(level, tone, seed) {
                    let guess = format_of(&bytes);
                    let is_usual = (0.01..=0.1).contains(&level) && tone < 0.1;
                    let is_right = guess == Some(Format::little_endian(part));
                    assert!(
                        is_right || guess.is_none() && !is_usual,
                        "{part:?} at {level} and {tone}: {guess:?}"
                    );
                    assert!(!is_text(&String::from_utf8_lossy(&bytes)));
                }
            }
        }
    }
}
