//! A quasi-cyclic LDPC code of rate 1/2, in many lengths from one table. Higher rates leave out some
//! of its parity.
//!
//! A codeword is 24 columns of Z bits: 12 of message, then 12 of parity. Each of 12 rows is Z
//! parity checks: certain columns, each rotated, must add up to zero modulo 2. The rotations were
//! searched to leave few short cycles in the code's graph, at every Z that frames use.
//!
//! Soft bits are log-likelihood ratios (LLRs), which are positive for a 0.

const ROWS: usize = 12;
const COLUMNS: usize = 2 * ROWS;
const FIRST_PARITY_COLUMN: usize = ROWS;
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
/// The rows that have the first parity column, with its rotation. Each later parity column is in
/// two neighbouring rows, unrotated.
const FIRST_PARITY_TERMS: [(usize, usize); 3] = [(0, 131), (6, 0), (11, 131)];

/// The decoder gives up after this many passes over all rows. More would save a few weak blocks,
/// and spend longer on each hopeless one.
const MOST_ITERATIONS: usize = 40;
/// It also gives up once so many passes have not brought the failed checks to a new low.
const PATIENCE: usize = 14;
/// The min-sum rule overstates how certain a check is, so its messages are scaled by this factor.
const DAMPING: f32 = 0.94;

#[derive(Debug, Clone, Copy)]
pub(crate) struct LdpcCode {
    /// The bits in a column.
    z: usize,
    /// How many columns of parity are sent. They are spaced evenly from the first.
    parity_columns: usize,
}

/// A column's part in a row: check `i` of the row includes its bit `i + rotation`, modulo Z.
#[derive(Debug, Clone, Copy)]
struct Term {
    column: usize,
    rotation: usize,
}

/// What the decoder made of a block.
pub(crate) struct DecodedBlock {
    /// The decoder's last LLR for each bit, in the order of sending.
    pub llrs: Vec<f32>,
    /// The message, if every parity check holds.
    pub message: Option<Vec<bool>>,
}

impl LdpcCode {
    /// The code for a message of so many `bits`, a multiple of 12.
    pub(crate) fn new(bits: usize, parity_columns: usize) -> Self {
        Self {
            z: bits / ROWS,
            parity_columns,
        }
    }

    /// The bits that are sent of a codeword.
    pub(crate) fn length(self) -> usize {
        (FIRST_PARITY_COLUMN + self.parity_columns) * self.z
    }

    fn terms(self, row: usize) -> Vec<Term> {
        let mut terms = MESSAGE_TERMS[row].to_vec();
        for (its_row, rotation) in FIRST_PARITY_TERMS {
            if its_row == row {
                terms.push((FIRST_PARITY_COLUMN, rotation));
            }
        }
        if row > 0 {
            terms.push((FIRST_PARITY_COLUMN + row, 0));
        }
        if row < ROWS - 1 {
            terms.push((FIRST_PARITY_COLUMN + row + 1, 0));
        }
        terms
            .into_iter()
            .map(|(column, rotation)| Term {
                column,
                rotation: rotation * self.z / LARGEST_Z,
            })
            .collect()
    }

    /// Where in the codeword each bit that is sent lies. Bits are interleaved across the columns, so
    /// that a short spell of interference costs each column only a little.
    fn for_each_sent(self, mut visit: impl FnMut(usize)) {
        let sent = self.parity_columns;
        let is_sent = |column: &usize| *column < FIRST_PARITY_COLUMN || column * sent % ROWS < sent;
        let starts = Vec::from_iter((0..COLUMNS).filter(is_sent).map(|it| it * self.z));
        for bit in 0..self.z {
            starts.iter().for_each(|start| visit(start + bit));
        }
    }

    /// Puts a value for each bit of a codeword into the order of sending.
    fn interleave<T: Copy>(self, word: &[T]) -> Vec<T> {
        let mut sent = Vec::with_capacity(self.length());
        self.for_each_sent(|position| sent.push(word[position]));
        sent
    }

    /// The LLR of each bit of the codeword, from those `received` in the order of sending. Its message is
    /// the first half.
    pub(crate) fn deinterleave(self, received: &[f32]) -> Vec<f32> {
        let (mut llrs, mut received) = (vec![0.0; COLUMNS * self.z], received.iter());
        self.for_each_sent(|position| llrs[position] = received.next().copied().unwrap_or(0.0));
        llrs
    }

    /// The codeword of `message`, in the order of sending.
    pub(crate) fn encode(self, message: &[bool]) -> Vec<bool> {
        let z = self.z;
        let mut word = message.to_vec();
        word.resize(COLUMNS * z, false);
        // In the sum of all rows, every parity term cancels but the first column, unrotated. So
        // that column is the sum of all rows' message terms.
        let sums: Vec<_> = (0..ROWS)
            .map(|row| self.sum(&self.terms(row), &word))
            .collect();
        for (index, bit) in word[FIRST_PARITY_COLUMN * z..][..z].iter_mut().enumerate() {
            *bit = sums.iter().fold(false, |all, sum| all ^ sum[index]);
        }
        // Each row in turn now has one unknown column left, which is the sum of its other terms.
        for row in 0..ROWS - 1 {
            let sum = self.sum(&self.terms(row), &word);
            word[(FIRST_PARITY_COLUMN + row + 1) * z..][..z].copy_from_slice(&sum);
        }
        self.interleave(&word)
    }

    /// The sum modulo 2 of the rotated columns of `word` that `terms` name.
    fn sum(self, terms: &[Term], word: &[bool]) -> Vec<bool> {
        let mut sum = vec![false; self.z];
        for term in terms {
            let (wrapped, first) = word[term.column * self.z..][..self.z].split_at(term.rotation);
            let (head, tail) = sum.split_at_mut(first.len());
            xor_into(head, first);
            xor_into(tail, wrapped);
        }
        sum
    }

    /// Decodes the `llrs` of a whole codeword.
    pub(crate) fn decode(self, mut llrs: Vec<f32>) -> DecodedBlock {
        let mut rows: Vec<CheckRow> = (0..ROWS)
            .map(|row| CheckRow::new(self.terms(row), self.z))
            .collect();
        let (mut fewest, mut give_up_after) = (usize::MAX, 0);
        let mut word = Vec::new();
        for iteration in 0..MOST_ITERATIONS {
            rows.iter_mut().for_each(|row| update(row, &mut llrs));
            // What is known of parity that was not sent must pass along the rows both ways.
            rows.reverse();
            word = llrs.iter().map(|&llr| llr < 0.0).collect();
            let failed = rows
                .iter()
                .map(|row| count_ones(&self.sum(&row.terms, &word)))
                .sum();
            if failed < fewest {
                (fewest, give_up_after) = (failed, iteration + PATIENCE);
            }
            if failed == 0 || iteration == give_up_after {
                break;
            }
        }
        word.truncate(FIRST_PARITY_COLUMN * self.z);
        DecodedBlock {
            llrs: self.interleave(&llrs),
            message: (fewest == 0).then_some(word),
        }
    }
}

fn count_ones(bits: &[bool]) -> usize {
    bits.iter()
        .fold(0u16, |count, &bit| count.wrapping_add(bit.into()))
        .into()
}

fn xor_into(sums: &mut [bool], bits: &[bool]) {
    for (sum, bit) in sums.iter_mut().zip(bits) {
        *sum ^= bit;
    }
}

/// A row's Z checks while a block is decoded. The first three vectors have Z entries for each term,
/// and the last three have one entry for each check.
struct CheckRow {
    terms: Vec<Term>,
    /// Each bit's LLR without this row's last message to it.
    extrinsic: Vec<f32>,
    /// The messages from bits to checks: `extrinsic`, but 0 where its sign has just changed. This
    /// erasing of unsteady bits is the self-correction.
    to_check: Vec<f32>,
    /// The last messages from checks to bits.
    to_bit: Vec<f32>,
    /// The two smallest magnitudes among the messages to a check.
    least: Vec<f32>,
    second_least: Vec<f32>,
    /// The product of those messages' signs, times [`DAMPING`].
    sign: Vec<f32>,
}

impl CheckRow {
    fn new(terms: Vec<Term>, z: usize) -> Self {
        let each_term = vec![0.0; terms.len() * z];
        Self {
            terms,
            extrinsic: each_term.clone(),
            to_check: each_term.clone(),
            to_bit: each_term,
            least: vec![0.0; z],
            second_least: vec![0.0; z],
            sign: vec![0.0; z],
        }
    }
}

/// One step of Savin's self-corrected min-sum: each check of `row` updates the LLR of each of its
/// bits from those of its other bits.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn update(row: &mut CheckRow, llrs: &mut [f32]) {
    let z = row.sign.len();
    let least = &mut row.least[..z];
    let second_least = &mut row.second_least[..z];
    let sign = &mut row.sign[..z];
    least.fill(f32::MAX);
    second_least.fill(f32::MAX);
    sign.fill(DAMPING);

    // From bits to checks.
    for (number, term) in row.terms.iter().enumerate() {
        let extrinsic = &mut row.extrinsic[number * z..][..z];
        let to_check = &mut row.to_check[number * z..][..z];
        let to_bit = &row.to_bit[number * z..][..z];
        let (wrapped, first) = llrs[term.column * z..][..z].split_at(term.rotation);
        extrinsic[..first.len()].copy_from_slice(first);
        extrinsic[first.len()..].copy_from_slice(wrapped);
        for i in 0..z {
            extrinsic[i] -= to_bit[i];
            let has_flipped = extrinsic[i] * to_check[i] < 0.0;
            to_check[i] = if has_flipped { 0.0 } else { extrinsic[i] };
            second_least[i] = second_least[i].min(to_check[i].abs().max(least[i]));
            least[i] = least[i].min(to_check[i].abs());
            sign[i] *= 1f32.copysign(to_check[i]);
        }
    }

    // From checks to bits. Multiplying by a bit's own sign again takes it out of the product.
    for (number, term) in row.terms.iter().enumerate() {
        let extrinsic = &mut row.extrinsic[number * z..][..z];
        let to_check = &row.to_check[number * z..][..z];
        let to_bit = &mut row.to_bit[number * z..][..z];
        for i in 0..z {
            let weakest_other = if to_check[i].abs() == least[i] {
                second_least[i]
            } else {
                least[i]
            };
            to_bit[i] = sign[i] * weakest_other.copysign(to_check[i]);
            extrinsic[i] += to_bit[i];
        }
        let (wrapped, first) = llrs[term.column * z..][..z].split_at_mut(term.rotation);
        first.copy_from_slice(&extrinsic[..z - term.rotation]);
        wrapped.copy_from_slice(&extrinsic[z - term.rotation..]);
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
    use rand_distr::StandardNormal;

    use super::*;

    /// The share of `blocks` that are lost in white noise at `eb_n0` dB.
    fn loss(code: LdpcCode, eb_n0: f32, blocks: usize) -> f64 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(code.z as u64);
        let deviation = 10f32.powf(-eb_n0 / 20.0);
        let mut lost = 0;
        for _ in 0..blocks {
            let message: Vec<bool> = (0..ROWS * code.z).map(|_| random.random()).collect();
            let mut received = Vec::new();
            for bit in code.encode(&message) {
                let noise = deviation * random.sample::<f32, _>(StandardNormal);
                received.push(1.0 - 2.0 * f32::from(bit) + noise);
            }
            lost += usize::from(code.decode(code.deinterleave(&received)).message != Some(message));
        }
        lost as f64 / blocks as f64
    }

    #[test]
    fn every_length_corrects_errors() {
        for z in (12..=LARGEST_Z).step_by(4) {
            // One bit in 18 arrives wrong.
            assert!(
                loss(LdpcCode::new(ROWS * z, ROWS), 4.0, 50) <= 0.02,
                "Z = {z}"
            );
        }
    }

    #[test]
    fn a_long_block_decodes_near_the_limit_and_not_beyond_it() {
        // No code of rate 1/2 with two levels works below 0.19 dB.
        assert_eq!(loss(LdpcCode::new(2160, ROWS), 0.1, 30), 1.0);
        assert!(loss(LdpcCode::new(2160, ROWS), 1.5, 300) <= 0.01);
    }
}
