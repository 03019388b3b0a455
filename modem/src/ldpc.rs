//! A quasi-cyclic LDPC code of rate 1/2, in many lengths from one table.
//!
//! A codeword is 24 columns of Z bits: 12 of message, then 12 of parity. Each of 12 rows asks that certain columns,
//! each rotated, add up to zero. The rotations were searched to leave few short cycles at every Z that frames use.

const ROWS: usize = 12;
const COLUMNS: usize = 2 * ROWS;
/// Rotations are given for this Z, and scaled down for a smaller one.
const LARGEST_Z: usize = 264;

/// Each row's message columns, with their rotations.
const MESSAGE_TERMS: [&[(usize, usize)]; ROWS] = [
    &[(0, 73), (1, 79), (2, 146), (3, 55), (8, 226)],
    &[(0, 25), (1, 143), (2, 182), (7, 79), (11, 235)],
    &[(1, 254), (2, 10), (3, 81), (5, 119), (9, 29)],
    &[(1, 78), (2, 24), (4, 165), (7, 139), (10, 164)],
    &[(0, 0), (2, 104), (3, 45), (6, 38), (11, 16)],
    &[(0, 124), (1, 259), (4, 0), (5, 63), (8, 160)],
    &[(0, 19), (1, 52), (3, 121), (4, 256)],
    &[(0, 84), (1, 187), (2, 99), (7, 160), (9, 187)],
    &[(0, 34), (1, 254), (2, 248), (8, 262), (10, 36)],
    &[(0, 216), (2, 206), (4, 237), (6, 158), (9, 13)],
    &[(0, 231), (1, 64), (2, 157), (5, 225), (10, 192)],
    &[(0, 50), (1, 259), (2, 109), (6, 135), (11, 185)],
];
/// The rows that have the first parity column, with its rotation. Each later parity column joins two rows, unrotated.
const FIRST_PARITY_TERMS: [(usize, usize); 3] = [(0, 131), (6, 0), (11, 131)];

const MOST_ITERATIONS: usize = 40;
/// The min-sum rule overstates what a row knows, and this makes up for it.
const DAMPING: f32 = 0.94;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Code {
    z: usize,
}

/// Bit `i` of a row includes bit `i + rotation` of the column, modulo Z.
#[derive(Debug, Clone, Copy)]
struct Term {
    column: usize,
    rotation: usize,
}

/// What the decoder made of a block.
pub(crate) struct Decoded {
    /// The log-odds of a 0 for each bit, in the order of sending.
    pub odds: Vec<f32>,
    /// The message, if every row adds up.
    pub message: Option<Vec<bool>>,
}

impl Code {
    /// The code for a message of so many `bits`, a multiple of 12.
    pub(crate) fn for_bits(bits: usize) -> Self {
        Self { z: bits / ROWS }
    }

    pub(crate) fn length(self) -> usize {
        COLUMNS * self.z
    }

    fn terms(self, row: usize) -> Vec<Term> {
        let first_parity = FIRST_PARITY_TERMS.iter().filter(|term| term.0 == row);
        let mut terms = MESSAGE_TERMS[row].to_vec();
        terms.extend(first_parity.map(|&(_, rotation)| (ROWS, rotation)));
        terms.extend((row > 0).then_some((ROWS + row, 0)));
        terms.extend((row < ROWS - 1).then_some((ROWS + row + 1, 0)));
        let scaled = |(column, rotation)| Term {
            column,
            rotation: rotation * self.z / LARGEST_Z,
        };
        terms.into_iter().map(scaled).collect()
    }

    /// Where in the codeword the bit that is sent at `index` lies. Sending goes across the columns, so that a spell
    /// of interference costs each column a little.
    fn place_of(self, index: usize) -> usize {
        index % COLUMNS * self.z + index / COLUMNS
    }

    /// The codeword of `message`, in the order of sending.
    pub(crate) fn encode(self, message: &[bool]) -> Vec<bool> {
        let z = self.z;
        let mut word = message.to_vec();
        word.resize(self.length(), false);
        // In the sum of all rows, every parity term cancels but the first column, unrotated.
        let sums: Vec<_> = (0..ROWS)
            .map(|row| self.sum(&self.terms(row), &word))
            .collect();
        for (index, bit) in word[ROWS * z..][..z].iter_mut().enumerate() {
            *bit = sums.iter().fold(false, |all, sum| all ^ sum[index]);
        }
        for row in 0..ROWS - 1 {
            let sum = self.sum(&self.terms(row), &word);
            word[(ROWS + row + 1) * z..][..z].copy_from_slice(&sum);
        }
        (0..word.len())
            .map(|index| word[self.place_of(index)])
            .collect()
    }

    fn sum(self, terms: &[Term], word: &[bool]) -> Vec<bool> {
        let mut sum = vec![false; self.z];
        for term in terms {
            let (wrapped, first) = word[term.column * self.z..][..self.z].split_at(term.rotation);
            let (head, tail) = sum.split_at_mut(first.len());
            head.iter_mut()
                .zip(first)
                .for_each(|(sum, bit)| *sum ^= bit);
            tail.iter_mut()
                .zip(wrapped)
                .for_each(|(sum, bit)| *sum ^= bit);
        }
        sum
    }

    /// Decodes the log-odds of a 0 for each bit, in the order of sending.
    pub(crate) fn decode(self, received: &[f32]) -> Decoded {
        let mut odds = vec![0.0; self.length()];
        for (index, &bit) in received.iter().enumerate() {
            odds[self.place_of(index)] = bit;
        }
        let mut rows: Vec<Row> = (0..ROWS)
            .map(|row| Row::new(self.terms(row), self.z))
            .collect();
        let mut message = None;
        for _ in 0..MOST_ITERATIONS {
            rows.iter_mut().for_each(|row| update(row, &mut odds));
            let word: Vec<bool> = odds.iter().map(|&bit| bit < 0.0).collect();
            if rows
                .iter()
                .all(|row| !self.sum(&row.terms, &word).contains(&true))
            {
                message = Some(word[..ROWS * self.z].to_vec());
                break;
            }
        }
        Decoded {
            odds: (0..odds.len())
                .map(|index| odds[self.place_of(index)])
                .collect(),
            message,
        }
    }
}

/// A row while it is decoded. The first three vectors have Z entries for each term, and the others Z in all.
struct Row {
    terms: Vec<Term>,
    /// Each bit's odds without this row's word.
    others: Vec<f32>,
    /// The same as the row takes them: 0 for a bit that has just changed its mind.
    heard: Vec<f32>,
    /// What the row last told each bit.
    told: Vec<f32>,
    least: Vec<f32>,
    second_least: Vec<f32>,
    sign: Vec<f32>,
}

impl Row {
    fn new(terms: Vec<Term>, z: usize) -> Self {
        let each_term = vec![0.0; terms.len() * z];
        Self {
            terms,
            others: each_term.clone(),
            heard: each_term.clone(),
            told: each_term,
            least: vec![0.0; z],
            second_least: vec![0.0; z],
            sign: vec![0.0; z],
        }
    }
}

/// One step of Savin's self-corrected min-sum: the row tells each bit what its other bits say of it.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn update(row: &mut Row, odds: &mut [f32]) {
    let z = row.sign.len();
    let least = &mut row.least[..z];
    let second_least = &mut row.second_least[..z];
    let sign = &mut row.sign[..z];
    least.fill(f32::MAX);
    second_least.fill(f32::MAX);
    sign.fill(DAMPING);

    for (number, term) in row.terms.iter().enumerate() {
        let others = &mut row.others[number * z..][..z];
        let heard = &mut row.heard[number * z..][..z];
        let told = &row.told[number * z..][..z];
        let (wrapped, first) = odds[term.column * z..][..z].split_at(term.rotation);
        others[..first.len()].copy_from_slice(first);
        others[first.len()..].copy_from_slice(wrapped);
        for i in 0..z {
            others[i] -= told[i];
            heard[i] = if others[i] * heard[i] < 0.0 {
                0.0
            } else {
                others[i]
            };
            second_least[i] = second_least[i].min(heard[i].abs().max(least[i]));
            least[i] = least[i].min(heard[i].abs());
            sign[i] *= 1f32.copysign(heard[i]);
        }
    }

    for (number, term) in row.terms.iter().enumerate() {
        let others = &mut row.others[number * z..][..z];
        let heard = &row.heard[number * z..][..z];
        let told = &mut row.told[number * z..][..z];
        for i in 0..z {
            let weakest_other = if heard[i].abs() == least[i] {
                second_least[i]
            } else {
                least[i]
            };
            told[i] = sign[i] * weakest_other.copysign(heard[i]);
            others[i] += told[i];
        }
        let (wrapped, first) = odds[term.column * z..][..z].split_at_mut(term.rotation);
        first.copy_from_slice(&others[..z - term.rotation]);
        wrapped.copy_from_slice(&others[z - term.rotation..]);
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
    use rand_distr::StandardNormal;

    use super::*;

    /// The share of `blocks` that are lost in white noise at `eb_n0` dB.
    fn loss(code: Code, eb_n0: f32, blocks: usize) -> f64 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(code.z as u64);
        let deviation = 10f32.powf(-eb_n0 / 20.0);
        let is_lost = |_: &usize| {
            let message: Vec<bool> = (0..ROWS * code.z).map(|_| random.random()).collect();
            let hear = |bit: bool| {
                1.0 - 2.0 * f32::from(bit) + deviation * random.sample::<f32, _>(StandardNormal)
            };
            let received: Vec<f32> = code.encode(&message).into_iter().map(hear).collect();
            code.decode(&received).message != Some(message)
        };
        (0..blocks).filter(is_lost).count() as f64 / blocks as f64
    }

    #[test]
    fn every_length_corrects_errors() {
        for z in (12..=LARGEST_Z).step_by(4) {
            // One bit in 18 arrives wrong.
            assert!(loss(Code { z }, 4.0, 50) <= 0.02, "Z = {z}");
        }
    }

    #[test]
    fn a_long_block_decodes_near_the_limit_and_not_beyond_it() {
        // No code of rate 1/2 with two levels works below 0.19 dB.
        assert_eq!(loss(Code { z: 180 }, 0.1, 30), 1.0);
        assert!(loss(Code { z: 180 }, 1.5, 300) <= 0.01);
    }
}
