//! Looking for the plain preamble at every time, and at every frequency where a frame could be.
//!
//! The *match* at a time and frequency is the normalised correlation there: the share of the power
//! that the preamble explains. So a strong signal of another kind matches no better than noise does.
//! Carriers are tried in *groups*, which share one filtered stream.

use std::{collections::BTreeMap, ops::RangeInclusive};

use num_complex::Complex32;

use super::{
    activity::Activity,
    channelizer::{Channelizer, HOP, MARGIN},
    excise::excise,
};
use crate::{format::PREAMBLE_SYMBOLS, scrambler::rotations};

/// Noise reaches this match once in a million tries. The weakest frame that decodes has 0.3 to
/// 0.45.
const LEAST_MATCH: f32 = 0.2;
/// A group is so many bins wide, and has so many carriers. Half way between two, the preamble loses 1.2 dB.
const GROUP_BINS: i64 = 64;
const GROUP_CARRIERS: usize = 14;
/// A frame this near to another would share half of its band.
pub(super) const OCCUPIED_REACH_BINS: i64 = 300;
/// This match is plainly a frame. One that follows another on its carrier leaves no room for a third.
const PLAIN_MATCH: f32 = 0.4;
/// A block has room for only four frames on one carrier, each of which matches at about three
/// samples.
const MOST_CANDIDATES_ON_A_CARRIER: usize = 16;
/// A stretch with less than this share of its block's energy holds only what the filter has
/// smeared there. It counts as having this much, so that the smear cannot match.
const LEAST_ENERGY_SHARE: f32 = 1e-6;

/// Where a preamble seems to be.
#[derive(Debug, Clone, Copy)]
pub(super) struct Candidate {
    pub block: i64,
    pub bin: i64,
    /// Its start in the block's stream, or that of one of its symbols if they are spread.
    pub sample: f64,
    pub spread: usize,
    /// Its match.
    pub strength: f32,
}

struct Group {
    middle: i64,
    /// Which of its carriers are tried.
    carriers: Vec<usize>,
    /// The last block that needs no more searching here.
    done: i64,
}

pub(super) struct PreambleSearch {
    /// The preamble's matched filter for each carrier of a group. Every other one is half a sample late,
    /// so that no frame is far from a try in both time and frequency.
    preambles: [Vec<Complex32>; GROUP_CARRIERS],
    groups: Vec<Group>,
}

/// For each sample at which a preamble may begin, the squared correlation that a perfect match
/// would give with the energy there.
type PerfectMatch = [f32; HOP];

/// How many bins a group's carrier with this `number` lies above its middle.
fn offset_of(number: usize) -> i64 {
    (2 * number as i64 + 1) * GROUP_BINS / (2 * GROUP_CARRIERS as i64) - GROUP_BINS / 2
}

impl PreambleSearch {
    /// Searches the carriers in `ranges` of bins.
    pub(super) fn new(channelizer: &Channelizer, ranges: &[RangeInclusive<i64>]) -> Self {
        let mut groups = BTreeMap::<i64, Vec<usize>>::new();
        for bin in ranges.iter().cloned().flatten() {
            let number = bin.rem_euclid(GROUP_BINS) as usize * GROUP_CARRIERS / GROUP_BINS as usize;
            let carriers = groups.entry(bin.div_euclid(GROUP_BINS)).or_default();
            carriers.extend((!carriers.contains(&number)).then_some(number));
        }
        let preamble = &rotations(1)[..PREAMBLE_SYMBOLS];
        let group = |(place, carriers)| Group {
            middle: place * GROUP_BINS + GROUP_BINS / 2,
            carriers,
            done: -1,
        };
        Self {
            preambles: std::array::from_fn(|number| {
                channelizer.matched_to(preamble, (number % 2) as f64 / 2.0, offset_of(number))
            }),
            groups: groups.into_iter().map(group).collect(),
        }
    }

    pub(super) fn restart(&mut self) {
        self.groups.iter_mut().for_each(|group| group.done = -1);
    }

    /// The candidates in the present block, and in the last where a frame began too late to lift it.
    /// Frames fill the block on the `occupied` carriers, and have lately been on the `used` ones.
    pub(super) fn run(
        &mut self,
        channelizer: &mut Channelizer,
        activity: &mut Activity,
        mut occupied: Vec<i64>,
        used: &[i64],
    ) -> Vec<Candidate> {
        let (block, mut candidates) = (channelizer.block(), Vec::new());
        let is_near = |bins: &[i64], group: &Group, reach: i64| {
            bins.iter().any(|bin| (bin - group.middle).abs() <= reach)
        };
        // Most frames follow another, so those carriers go first.
        for is_first_pass in [true, false] {
            for group in self.groups.iter_mut().filter(|group| group.done < block) {
                if is_first_pass && !is_near(used, group, GROUP_BINS / 2) {
                    continue;
                }
                if is_near(&occupied, group, OCCUPIED_REACH_BINS) {
                    group.done = block;
                } else if is_first_pass || activity.suspects(group.middle) {
                    for searched in (block - 1).max(group.done + 1)..=block {
                        let found = group.search(searched, channelizer, &self.preambles);
                        let follower = found.iter().find(|it| is_first_pass && it.is_plain());
                        occupied.extend(follower.map(|it| it.bin));
                        candidates.extend(found);
                    }
                    group.done = block;
                }
            }
        }
        candidates.sort_by(|a, b| b.strength.total_cmp(&a.strength));
        candidates
    }
}

impl Candidate {
    fn is_plain(&self) -> bool {
        self.strength > PLAIN_MATCH
    }
}

impl Group {
    /// Searches `block` as it came, and without its interference unless that has plainly shown a frame.
    fn search(
        &self,
        block: i64,
        channelizer: &mut Channelizer,
        preambles: &[Vec<Complex32>],
    ) -> Vec<Candidate> {
        let stream = channelizer.extract(block, self.middle).to_vec();
        let mut found = self.search_selected(block, &stream, channelizer, preambles);
        if !found.iter().any(Candidate::is_plain)
            && let Some(cleaned) = excise(&stream)
        {
            channelizer.select(&cleaned);
            found.extend(self.search_selected(block, &cleaned, channelizer, preambles));
        }
        found
    }

    fn search_selected(
        &self,
        block: i64,
        stream: &[Complex32],
        channelizer: &mut Channelizer,
        preambles: &[Vec<Complex32>],
    ) -> Vec<Candidate> {
        let perfect = perfect_match(stream, channelizer.samples_per_symbol());
        let mut candidates = Vec::new();
        for &number in &self.carriers {
            let correlation = &channelizer.correlate(&preambles[number])[MARGIN..][..HOP];
            if !has_match(correlation, &perfect) {
                continue;
            }
            let candidate = |index: usize| Candidate {
                block,
                bin: self.middle + offset_of(number),
                sample: (MARGIN + index) as f64,
                spread: 1,
                strength: correlation[index].norm_sqr() / perfect[index],
            };
            let matching = (0..HOP)
                .map(candidate)
                .filter(|it| it.strength > LEAST_MATCH);
            candidates.extend(matching.take(MOST_CANDIDATES_ON_A_CARRIER));
        }
        candidates
    }
}

fn perfect_match(stream: &[Complex32], samples_per_symbol: f64) -> PerfectMatch {
    let preamble_samples = (PREAMBLE_SYMBOLS as f64 * samples_per_symbol).round() as usize;
    let mut block_energy = 0.0;
    let energy_up_to = Vec::from_iter(stream.iter().map(|sample| {
        block_energy += f64::from(sample.norm_sqr());
        block_energy
    }));
    let least = block_energy as f32 * LEAST_ENERGY_SHARE + f32::MIN_POSITIVE;
    // N symbols of mean power P give a squared correlation of N² P.
    let scale = (PREAMBLE_SYMBOLS * PREAMBLE_SYMBOLS) as f32 / preamble_samples as f32;
    std::array::from_fn(|index| {
        let before = MARGIN + index - 1;
        let energy = (energy_up_to[before + preamble_samples] - energy_up_to[before]) as f32;
        energy.max(least) * scale
    })
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn has_match(correlation: &[Complex32], perfect: &PerfectMatch) -> bool {
    let pairs = correlation.iter().zip(perfect);
    // Unlike `any`, this does not stop at the first match, so the compiler can vectorise it.
    pairs.fold(false, |any, (sum, perfect)| {
        any | (sum.norm_sqr() > LEAST_MATCH * perfect)
    })
}
