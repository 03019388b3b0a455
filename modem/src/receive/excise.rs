//! Taking impulses, tones and chirps out of a stream.
//!
//! **The model.** A frame and the noise are both wide and lasting: cut time and frequency into cells of
//! any shape, and all have about the same power. An impulse is brief, a tone is narrow, and a chirp is
//! narrow along a slant. So each stands out in cells of some shape, and those are weighed down. A stream
//! that would lose little by that has no such interferer, and is left as it is.

use std::{
    f32::consts::PI,
    sync::{Arc, LazyLock},
};

use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

/// A cell is interfered with if it has so many times the median power of those about it.
const IMPULSE_POWER: f32 = 12.0;
const NARROW_POWER: f32 = 5.0;
/// Interference is taken out only if it has this share of the stream's energy. A clean one has about a
/// sixth in such cells.
const LEAST_SHARE: f32 = 0.33;
/// The median is found for each *stretch* of so many samples of a channel, from about so many of its cells.
const IMPULSE_STRETCH: usize = 64;
const IMPULSE_CELLS: usize = 16;
const NARROW_STRETCH: usize = 256;
const NARROW_CELLS: usize = 64;
/// The samples in a short-time spectrum. LoRa's fastest chirps jump about every 100.
const CHIRP_LENGTH: usize = 64;
const TONE_LENGTH: usize = 256;
/// So many spectra cover each sample, and their Hann tapers, used both ways, add up to this.
const OVERLAP: usize = 4;
const TAPERS_SUM: f32 = 1.5;
/// A chirp's slant is measured between samples that lie this far apart.
const SLANT_LAG: usize = 8;
/// What is left of a chirp's jump lasts about so many samples, and has over so many times the median power.
const SPLASH_LENGTH: usize = 7;
const SPLASH_POWER: f32 = 1.5;
/// A frame is flat over this share of a channel's sample rate, to each side.
const FLAT_SHARE: f32 = 0.22;

static FOR_CHIRPS: LazyLock<ShortTime> = LazyLock::new(|| ShortTime::new(CHIRP_LENGTH));
static FOR_TONES: LazyLock<ShortTime> = LazyLock::new(|| ShortTime::new(TONE_LENGTH));

/// The `samples` of a channel without their interference, if they have any.
pub(super) fn excise(samples: &[Complex32]) -> Option<Vec<Complex32>> {
    let mut cleaned = samples.to_vec();
    let had_impulses = blank_impulses(&mut cleaned, IMPULSE_STRETCH);
    let chirps = FOR_CHIRPS.analyse(&cleaned, slant(&cleaned));
    let tones = FOR_TONES.analyse(&cleaned, 0.0);
    let without_peaks = match chirps.level < tones.level {
        true => chirps.without_peaks(samples.len()).map(without_splashes),
        false => tones.without_peaks(samples.len()),
    };
    without_peaks.or(had_impulses.then_some(cleaned))
}

/// Weighs down the moments at which a chirp jumped, and so was not narrow.
fn without_splashes(mut samples: Vec<Complex32>) -> Vec<Complex32> {
    let energy = |about: &[Complex32]| about.iter().map(Complex32::norm_sqr).sum::<f32>();
    let energies = Vec::from_iter(samples.windows(SPLASH_LENGTH).map(energy));
    let mut sorted = energies.clone();
    let most = SPLASH_POWER
        * *sorted
            .select_nth_unstable_by(energies.len() / 2, f32::total_cmp)
            .1;
    for (sample, energy) in samples[SPLASH_LENGTH / 2..].iter_mut().zip(energies) {
        *sample *= (most / energy).min(1.0);
    }
    samples
}

/// Takes out of `samples` the impulses that are shorter than half a `stretch`, and tells whether it had any.
pub(super) fn blank_impulses(samples: &mut [Complex32], stretch: usize) -> bool {
    let step = stretch.div_ceil(IMPULSE_CELLS);
    let medians = (samples.chunks(stretch)).map(|it| median(it.iter().step_by(step)));
    weigh_down(samples, stretch, &Vec::from_iter(medians), IMPULSE_POWER)
}

/// The median power of the first [`NARROW_CELLS`] of `cells`.
fn median<'a>(cells: impl Iterator<Item = &'a Complex32>) -> f32 {
    let (mut powers, mut count) = ([0; NARROW_CELLS], 0);
    for (power, cell) in powers.iter_mut().zip(cells) {
        // Powers order as their bits do.
        (*power, count) = (cell.norm_sqr().to_bits(), count + 1);
    }
    f32::from_bits(*powers[..count].select_nth_unstable(count / 2).1)
}

/// Weighs down the `cells` that have over `factor` times the median of their `stretch`, if they have enough
/// of the energy, and tells whether they had.
fn weigh_down(cells: &mut [Complex32], stretch: usize, medians: &[f32], factor: f32) -> bool {
    // The highest of three, so that the start of a loud frame is spared.
    let level = |place: usize| {
        let about = &medians[place.saturating_sub(1)..medians.len().min(place + 2)];
        about.iter().copied().fold(0.0, f32::max)
    };
    let shares =
        (cells.chunks(stretch).enumerate()).map(|(place, it)| energies(it, factor * level(place)));
    let [all, above] = shares.fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]);
    if above <= LEAST_SHARE * all {
        return false;
    }
    for (place, cells) in cells.chunks_mut(stretch).enumerate() {
        let level = level(place);
        for cell in cells.iter_mut().filter(|it| it.norm_sqr() > factor * level) {
            *cell *= level / cell.norm_sqr();
        }
    }
    true
}

/// That of all `cells`, and of those with more power than `limit`.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn energies(cells: &[Complex32], limit: f32) -> [f32; 2] {
    let (mut all, mut above) = ([0.0; 8], [0.0; 8]);
    for group in cells.as_chunks::<8>().0 {
        for lane in 0..8 {
            let power = group[lane].norm_sqr();
            all[lane] += power;
            above[lane] += if power > limit { power } else { 0.0 };
        }
    }
    [all.iter().sum(), above.iter().sum()]
}

/// How fast the frequency of what is loudest in `samples` rises, in radians a sample for each sample.
fn slant(samples: &[Complex32]) -> f32 {
    // A product of four would overflow single precision.
    let wide = |sample: Complex32| Complex64::new(sample.re.into(), sample.im.into());
    let step = |it: &[Complex32]| wide(it[SLANT_LAG] * it[0].conj());
    let bend = |it: &[Complex32]| step(&it[SLANT_LAG..]) * step(it).conj();
    let bends = samples.windows(2 * SLANT_LAG + 1).step_by(2).map(bend);
    bends.sum::<Complex64>().arg() as f32 / (SLANT_LAG * SLANT_LAG) as f32
}

/// Short-time spectra of one length.
struct ShortTime {
    hann: Vec<f32>,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
}

struct Spectra<'a> {
    transform: &'a ShortTime,
    taper: Vec<Complex32>,
    /// One spectrum after another, the first of which is centred on the first sample.
    cells: Vec<Complex32>,
    medians: Vec<f32>,
    /// About the mean logarithm of the cells' power. It is lowest in the shape that fits an interferer.
    level: f32,
}

impl ShortTime {
    fn new(length: usize) -> Self {
        let mut planner = FftPlanner::new();
        let scale = (TAPERS_SUM * length as f32).sqrt();
        let hann = |index| (PI * index as f32 / length as f32).sin().powi(2) / scale;
        Self {
            hann: (0..length).map(hann).collect(),
            forward: planner.plan_fft_forward(length),
            inverse: planner.plan_fft_inverse(length),
        }
    }

    /// In cells that have this `slant`.
    fn analyse(&self, samples: &[Complex32], slant: f32) -> Spectra<'_> {
        let length = self.hann.len();
        let unbent = |(index, &hann): (usize, &f32)| match slant {
            0.0 => Complex32::from(hann),
            _ => Complex32::from_polar(
                hann,
                -slant * (index as f32 - length as f32 / 2.0).powi(2) / 2.0,
            ),
        };
        let taper = Vec::from_iter(self.hann.iter().enumerate().map(unbent));
        let silence = vec![Complex32::ZERO; length / 2];
        let padded = [&silence, samples, &silence[1..]].concat();
        let mut cells = Vec::with_capacity(OVERLAP * padded.len());
        for part in padded.windows(length).step_by(length / OVERLAP) {
            cells.extend(
                part.iter()
                    .zip(&taper)
                    .map(|(sample, taper)| sample * taper),
            );
        }
        self.forward.process(&mut cells);

        let flat = (FLAT_SHARE * length as f32) as usize;
        let step = 2 * flat * OVERLAP * NARROW_STRETCH / length / NARROW_CELLS;
        let in_band = |stretch: &[Complex32]| {
            let places = (0..stretch.len() / length * 2 * flat).step_by(step);
            let cell = |place: usize| {
                place / (2 * flat) * length + (place % (2 * flat) + length - flat) % length
            };
            median(places.map(|place| &stretch[cell(place)]))
        };
        let in_rows = cells
            .chunks(length)
            .flat_map(|row| [&row[..flat], &row[length - flat..]]);
        let logarithms = in_rows.map(|part| {
            part.iter()
                .map(|it| u64::from(it.norm_sqr().to_bits()))
                .sum::<u64>()
        });
        Spectra {
            level: logarithms.sum::<u64>() as f32 / (cells.len() / length * flat) as f32,
            transform: self,
            taper,
            medians: cells
                .chunks(OVERLAP * NARROW_STRETCH)
                .map(in_band)
                .collect(),
            cells,
        }
    }
}

impl Spectra<'_> {
    /// The first `count` samples without the cells that stand out, if there are enough of those.
    fn without_peaks(mut self, count: usize) -> Option<Vec<Complex32>> {
        if !weigh_down(
            &mut self.cells,
            OVERLAP * NARROW_STRETCH,
            &self.medians,
            NARROW_POWER,
        ) {
            return None;
        }
        self.transform.inverse.process(&mut self.cells);
        let length = self.taper.len();
        let mut padded = vec![Complex32::ZERO; count + length];
        for (start, part) in (0..)
            .step_by(length / OVERLAP)
            .zip(self.cells.chunks(length))
        {
            for (sample, (value, taper)) in
                padded[start..].iter_mut().zip(part.iter().zip(&self.taper))
            {
                *sample += value * taper.conj();
            }
        }
        Some(padded[length / 2..][..count].to_vec())
    }
}
