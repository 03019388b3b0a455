//! The transform for CPUs with AVX2 and FMA. It is most of `sense`'s time.
//!
//! A general FFT keeps I beside Q, and needs a pass before it to fold and shift the frame. This one
//! keeps them apart, so that its arithmetic needs no shuffles, and it starts from the frame itself.
//!
//! A *block* is the frame folded so often that only the bins `residue`, `residue + step`… are left
//! in it. Each pass cuts every block into two or four with a longer step. Blocks go in twins, whose
//! residues differ by two, and a vector holds four samples of each. When a block is down to those
//! four, eight are turned on their side, and the last pass gives the bins in order.

use std::{arch::x86_64::*, array::from_fn, f64::consts::TAU};

use bytemuck::{Pod, Zeroable, cast, cast_slice, cast_slice_mut};

use super::transform::hann;
use crate::Complex32;

const LANES: usize = 8;
/// Which twin each lane belongs to.
const TWIN_OF: [usize; LANES] = [0, 0, 1, 1, 0, 0, 1, 1];

/// Eight complex values.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Vector {
    re: __m256,
    im: __m256,
}

/// What the passes turn their blocks by, for the even or for the odd bins.
struct Twiddles {
    /// For a pass that cuts in two, if those that cut in four do not come out even.
    halving: Option<Vector>,
    /// Half of each part, since the other half is the same, and the cache is small.
    quartering: Vec<[[__m128; 2]; 3]>,
    /// For each eight residues in a row: the places of their twins, and their turns.
    last: Vec<([usize; 4], [Vector; 3])>,
}

impl Twiddles {
    fn new(hop: usize, parity: usize) -> Self {
        let turns = |parts: [usize; LANES], whole: usize| -> Vector {
            let angles = parts.map(|part| -TAU * part as f64 / whole as f64);
            cast([f64::cos, f64::sin].map(|part| angles.map(|angle| part(angle) as f32)))
        };
        let powers = |residues: [usize; LANES], step: usize| {
            [1, 2, 3].map(|power| turns(residues.map(|residue| residue * power), 4 * step))
        };
        let twins = |residue: usize| TWIN_OF.map(|twin| residue + 2 * twin);
        let count = hop / LANES;
        let halving = (count.ilog2() % 2 == 1).then(|| turns(twins(parity), 8));
        let mut residues = vec![parity];
        residues.extend(halving.map(|_| parity + 4));
        let mut quartering = Vec::new();
        while residues.len() < count {
            let step = 4 * residues.len();
            quartering.extend(residues.iter().map(|&residue| {
                powers(twins(residue), step)
                    .map(|turn| [turn.re, turn.im].map(|part| cast::<_, [__m128; 2]>(part)[0]))
            }));
            let quarters = |residue: usize| [0, 1, 2, 3].map(|quarter| residue + quarter * step);
            residues = residues.into_iter().flat_map(quarters).collect();
        }
        let mut places = Vec::from_iter(0..count);
        places.sort_by_key(|&place| residues[place]);
        let last = places.as_chunks::<4>().0.iter().map(|&places| {
            let in_a_row = from_fn(|lane| residues[places[0]] + 2 * lane);
            (places, powers(in_a_row, 4 * count))
        });
        Self {
            halving,
            quartering,
            last: last.collect(),
        }
    }
}

pub(super) struct Avx2Transform {
    /// The taper's first quarter in the even lanes, and its second in the odd ones.
    rise: Vec<__m256>,
    twiddles: [Twiddles; 2],
    blocks: Vec<Vector>,
}

impl Avx2Transform {
    /// For frames of twice `hop` samples, if the CPU allows and they fill its vectors.
    pub fn new(hop: usize) -> Option<Self> {
        let has_features = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
        let rise = |first| {
            from_fn::<_, LANES, _>(|lane| hann(first + lane / 2 + lane % 2 * hop / 2, 2 * hop))
        };
        (has_features && hop >= 4 * LANES).then(|| Self {
            rise: (0..hop / 2).step_by(4).map(rise).map(cast).collect(),
            twiddles: [0, 1].map(|parity| Twiddles::new(hop, parity)),
            blocks: vec![Vector::zeroed(); hop / LANES],
        })
    }

    /// As [`Transform::bins`](super::transform::Transform::bins). The slices must be aligned to 32
    /// bytes, which the casts check.
    pub fn run(&mut self, early: &mut [Complex32], late: &[Complex32], odd: bool) {
        // SAFETY: `new` has made sure of the features that these functions are compiled for.
        unsafe {
            match odd {
                true => self.fold::<true>(cast_slice(early), cast_slice(late)),
                false => self.fold::<false>(cast_slice(early), cast_slice(late)),
            }
            let twiddles = &self.twiddles[usize::from(odd)];
            quarter(&mut self.blocks, twiddles);
            finish(&self.blocks, twiddles, cast_slice_mut(early));
        }
    }

    /// Tapers the frame, and makes the first twins of it.
    #[target_feature(enable = "avx2,fma")]
    fn fold<const ODD: bool>(&mut self, early: &[__m256], late: &[__m256]) {
        let count = self.blocks.len();
        let (early, late) = (&early[..2 * count], &late[..2 * count]);
        let rise = &self.rise[..count];
        // The taper's second half is one minus its first.
        let tapered = |n: usize, rise| match ODD {
            true => _mm256_fmsub_ps(rise, _mm256_add_ps(early[n], late[n]), late[n]),
            false => _mm256_fmadd_ps(rise, _mm256_sub_ps(early[n], late[n]), late[n]),
        };
        let twins = |n: usize| {
            let a = tapered(n, _mm256_moveldup_ps(rise[n]));
            let b = tapered(n + count, _mm256_movehdup_ps(rise[n]));
            let b = match ODD {
                true => _mm256_mul_ps(_mm256_permute_ps::<0b1011_0001>(b), cast([[1f32, -1.0]; 4])),
                false => b,
            };
            let (first, second) = (_mm256_add_ps(a, b), _mm256_sub_ps(a, b));
            Vector {
                re: _mm256_shuffle_ps::<0b1000_1000>(first, second),
                im: _mm256_shuffle_ps::<0b1101_1101>(first, second),
            }
        };
        let Some(turn) = self.twiddles[usize::from(ODD)].halving else {
            return (0..count).for_each(|n| self.blocks[n] = twins(n));
        };
        let (first, second) = self.blocks.split_at_mut(count / 2);
        for (n, (first, second)) in first.iter_mut().zip(second).enumerate() {
            [*first, *second] = two_points(twins(n), times(twins(n + count / 2), turn));
        }
    }
}

#[target_feature(enable = "avx2,fma")]
fn quarter(blocks: &mut [Vector], twiddles: &Twiddles) {
    let whole = |[re, im]: &[__m128; 2]| Vector {
        re: _mm256_broadcast_ps(re),
        im: _mm256_broadcast_ps(im),
    };
    let whole = |[a, b, c]: &[_; 3]| [whole(a), whole(b), whole(c)];
    let mut turns = twiddles.quartering.iter();
    let mut length = blocks.len() >> usize::from(twiddles.halving.is_some());
    while length > 4 {
        for (block, turns) in blocks.chunks_exact_mut(length).zip(&mut turns) {
            let turns = whole(turns);
            let (early, late) = block.split_at_mut(length / 2);
            let (a, b) = early.split_at_mut(length / 4);
            let (c, d) = late.split_at_mut(length / 4);
            for (((a, b), c), d) in a.iter_mut().zip(b).zip(c).zip(d) {
                [*a, *b, *c, *d] = four_points([*a, *b, *c, *d], &turns);
            }
        }
        length /= 4;
    }
    // The shortest blocks would spend as long on setting that loop up.
    for (block, turns) in blocks.as_chunks_mut().0.iter_mut().zip(turns) {
        *block = four_points(*block, &whole(turns));
    }
}

#[target_feature(enable = "avx2,fma")]
fn finish(blocks: &[Vector], twiddles: &Twiddles, bins: &mut [__m256]) {
    let row = twiddles.last.len();
    let (bins_re, bins_im) = bins[..8 * row].split_at_mut(4 * row);
    for (group, &([a, b, c, d], ref turns)) in twiddles.last.iter().enumerate() {
        let (a, b, c, d) = (&blocks[a], &blocks[b], &blocks[c], &blocks[d]);
        let re = by_sample([a.re, b.re, c.re, d.re]);
        let im = by_sample([a.im, b.im, c.im, d.im]);
        let sample = |n: usize| Vector {
            re: re[n],
            im: im[n],
        };
        let points = four_points([sample(0), sample(1), sample(2), sample(3)], turns);
        for (quarter, point) in points.iter().enumerate() {
            bins_re[quarter * row + group] = point.re;
            bins_im[quarter * row + group] = point.im;
        }
    }
}

/// From four samples of each of four twins, to eight blocks' first sample, second, and so on.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn by_sample([a, b, c, d]: [__m256; 4]) -> [__m256; 4] {
    let early = |a, b| _mm256_permute2f128_ps::<0x20>(a, b);
    let late = |a, b| _mm256_permute2f128_ps::<0x31>(a, b);
    [
        _mm256_shuffle_ps::<0b1000_1000>(early(a, c), early(b, d)),
        _mm256_shuffle_ps::<0b1101_1101>(early(a, c), early(b, d)),
        _mm256_shuffle_ps::<0b1000_1000>(late(a, c), late(b, d)),
        _mm256_shuffle_ps::<0b1101_1101>(late(a, c), late(b, d)),
    ]
}

#[inline]
#[target_feature(enable = "avx2,fma")]
fn times(a: Vector, b: Vector) -> Vector {
    Vector {
        re: _mm256_fmsub_ps(a.re, b.re, _mm256_mul_ps(a.im, b.im)),
        im: _mm256_fmadd_ps(a.re, b.im, _mm256_mul_ps(a.im, b.re)),
    }
}

/// The sum and the difference.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn two_points(a: Vector, b: Vector) -> [Vector; 2] {
    let sum = [_mm256_add_ps(a.re, b.re), _mm256_add_ps(a.im, b.im)];
    cast([sum, [_mm256_sub_ps(a.re, b.re), _mm256_sub_ps(a.im, b.im)]])
}

/// The transform of four values, of which all but the first are given their `turns`.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn four_points([a, b, c, d]: [Vector; 4], turns: &[Vector; 3]) -> [Vector; 4] {
    let outer = two_points(a, times(c, turns[1]));
    let inner = two_points(times(b, turns[0]), times(d, turns[2]));
    let [first, third] = two_points(outer[0], inner[0]);
    // Times i, the parts change places, and one its sign.
    let [sum, difference] = two_points(outer[1], cast([inner[1].im, inner[1].re]));
    let (second, fourth) = ([sum.re, difference.im], [difference.re, sum.im]);
    [first, cast(second), third, cast(fourth)]
}
