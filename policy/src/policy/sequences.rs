//! The mini-sequences of TDFS, in a table of fixed size.
//!
//! There is one for each offset and set of removed arms: too many to keep in a long run with many
//! players. All but a few are brief accidents, so the one unused for longest makes way for a new
//! one.

/// A key may sit in any of this many neighbouring entries.
const WAYS: usize = 8;

#[derive(Clone, Copy, Default)]
struct TableEntry {
    key: u64,
    length: u64,
    last_used: u64,
}

/// A mini-sequence's place in the table, and its length with the present slot.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Sequence {
    pub place: usize,
    pub length: u64,
}

pub(super) struct Sequences {
    entries: Vec<TableEntry>,
    uses: u64,
}

impl Sequences {
    /// A table with room for all that can occur, or for `most` if that is fewer.
    pub(super) fn new(channels: usize, players: usize, most: usize) -> Self {
        let sets: f64 = (0..players)
            .map(|removed| statrs::function::factorial::binomial(channels as u64, removed as u64))
            .sum();
        let roomy = (2.0 * players as f64 * sets).min(most as f64) as usize;
        Self {
            entries: vec![TableEntry::default(); roomy + WAYS],
            uses: 0,
        }
    }

    pub(super) fn capacity(&self) -> usize {
        self.entries.len()
    }

    /// Counts a slot in the mini-sequence whose well-mixed key is `key`.
    pub(super) fn advance(&mut self, key: u64) -> Sequence {
        let first = (key % (self.entries.len() - WAYS + 1) as u64) as usize;
        let ways = first..first + WAYS;
        let known = ways.clone().find(|&place| self.entries[place].key == key);
        let place = known
            .or_else(|| ways.min_by_key(|&place| self.entries[place].last_used))
            .unwrap_or(first);
        let length = if known.is_some() {
            self.entries[place].length + 1
        } else {
            1
        };
        self.uses += 1;
        self.entries[place] = TableEntry {
            key,
            length,
            last_used: self.uses,
        };
        Sequence { place, length }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::derive_seed;

    #[test]
    fn a_sequence_in_use_outlives_a_flood_of_others() {
        let mut table = Sequences::new(100, 20, 256);
        for slot in 1..=20_000 {
            assert_eq!(table.advance(derive_seed(0, 0)).length, slot);
            assert_eq!(table.advance(derive_seed(1, slot)).length, 1);
        }
        assert_eq!(table.capacity(), 256 + WAYS);
    }
}
