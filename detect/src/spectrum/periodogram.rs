//! A window of samples in, its spectrum out, and on the way that of each of its looks.

use super::{
    BinLayout, Flaws,
    flaws::FlawFinder,
    sum,
    sums::{FrameSums, NearDc},
    transform::{Aligned, Transform},
};
use crate::{Complex32, FrontEnd, Iq, Unjudged};

/// Beyond this magnitude a sample is no measurement, and its powers would overflow.
const LARGEST_SAMPLE: f32 = 1e10;

/// The share of the largest sample that the rounding of floats may leave in a spectrum.
const ROUNDING_SHARE: f32 = 1e-6;
/// Two samples of 8 bits never differ by this much. So many pairs of each window are looked at.
const FINE_STEPS: std::ops::Range<f32> = 1e-4..1.0 / 140.0;
const STEPS_SEEN: usize = 32;

/// The square of the largest I or Q is the mean power for a constant envelope, and several times that
/// for noise. Under this many times, the envelope is steady.
const STEADY_PEAK: f32 = 1.25;

/// All that is kept of a window once its samples are gone.
#[derive(Clone)]
pub(crate) struct WindowSpectrum {
    /// Power per bin, lowest frequency first. The bins sum to the mean power.
    pub spectrum: Vec<f32>,
    /// What the taper took from the window's two ends, on the same scale.
    pub(super) ends: Vec<f32>,
    /// The share of the window that `ends` stands for.
    pub(super) ends_share: f32,
    pub frames: usize,
    /// The power of the whole capture, if its envelope is too steady for noise.
    pub steady_power: Option<f32>,
    /// Whether its samples may have been rounded to 8 bits, whatever their format is now.
    pub is_coarse: bool,
    pub flaws: Flaws,
    pub front_end: FrontEnd,
    pub fault: Option<Unjudged>,
}

impl WindowSpectrum {
    pub fn new(bins: usize) -> Self {
        Self {
            spectrum: vec![0.0; bins],
            ends: vec![0.0; bins],
            ends_share: 0.0,
            frames: 0,
            steady_power: None,
            is_coarse: true,
            flaws: Flaws::default(),
            front_end: FrontEnd::default(),
            fault: None,
        }
    }
}

/// Some of a window's frames.
pub(crate) struct LookSpectrum<'a> {
    pub spectrum: &'a [f32],
    pub frames: usize,
    pub flaws: Flaws,
}

/// Sums the spectrum of one window at a time. Its looks share its frames, and so cost little.
pub(crate) struct Periodogram {
    transform: Transform,
    flaw_finder: FlawFinder,
    /// The window's first half-frame, the last whole one, and the one being filled.
    head: Aligned<Complex32>,
    previous: Aligned<Complex32>,
    current: Aligned<Complex32>,
    /// The bits of the largest magnitude in the last of those.
    current_peak: u32,
    /// Of the look at hand.
    sums: FrameSums,
    look_dc: NearDc,
    look_spectrum: Vec<f32>,
    /// Frames overlap, so the flaws of one look reach into the next.
    last_flaws: Flaws,
    /// The samples of a whole window, give or take one, and its looks.
    window: usize,
    looks: usize,
    so_far: Progress,
    /// The sum of the spectra of the looks so far, each times its frames.
    weighted: Vec<f32>,
}

/// How far a window has come.
#[derive(Default)]
struct Progress {
    samples: usize,
    looks: usize,
    /// The bits of the largest magnitude.
    peak: u32,
    near_dc: NearDc,
    flaws: Flaws,
}

impl Periodogram {
    pub fn new(layout: &BinLayout) -> Self {
        let hop = layout.bins / 2;
        Self {
            transform: Transform::fastest(hop),
            flaw_finder: FlawFinder::new(layout.capture.width),
            head: Aligned::zeros(hop),
            previous: Aligned::zeros(hop),
            current: Aligned::zeros(hop),
            current_peak: 0,
            sums: FrameSums::new(layout.bins),
            look_dc: NearDc::default(),
            look_spectrum: vec![0.0; layout.bins],
            last_flaws: Flaws::default(),
            window: layout.window,
            looks: layout.looks,
            so_far: Progress::default(),
            weighted: vec![0.0; layout.bins],
        }
    }

    /// Takes the next samples, and shows `on_look` each look that they end.
    pub fn push(&mut self, samples: Iq, mut on_look: impl FnMut(LookSpectrum)) {
        let hop = self.current.len();
        let mut done = 0;
        while done < samples.len() {
            let filled = self.so_far.samples % hop;
            let count = (hop - filled).min(samples.len() - done);
            let fresh = &mut self.current[filled..filled + count];
            let peak = samples.slice(done..done + count).convert(fresh);
            self.current_peak = self.current_peak.max(peak.to_bits());
            self.so_far.samples += count;
            done += count;
            if filled + count == hop && self.end_half_frame() {
                on_look(self.end_look());
            }
        }
    }

    /// Tells whether a look ends with it. The window's last look ends with the window.
    fn end_half_frame(&mut self) -> bool {
        let hop = self.current.len();
        self.inspect(hop);
        let frames = self.so_far.samples / hop - 1;
        if frames == 0 {
            self.head.copy_from_slice(&self.current);
        } else {
            let odd = frames.is_multiple_of(2);
            let bins = self.transform.bins(&mut self.previous, &self.current, odd);
            self.sums.add(bins, odd);
            self.look_dc.add(bins, odd);
            self.so_far.near_dc.add(bins, odd);
        }
        std::mem::swap(&mut self.previous, &mut self.current);
        // A frame gives only every other bin, so looks are made of pairs.
        let pairs = (self.window / hop - 1) / 2;
        let next = self.so_far.looks + 1;
        next < self.looks && frames == 2 * (pairs * next / self.looks)
    }

    /// Searches the first `count` samples of the half-frame at hand for flaws.
    fn inspect(&mut self, count: usize) {
        let peak = std::mem::take(&mut self.current_peak);
        self.so_far.peak = self.so_far.peak.max(peak);
        if count > 0 && peak <= LARGEST_SAMPLE.to_bits() {
            self.flaw_finder
                .inspect(&self.current[..count], f32::from_bits(peak));
        }
    }

    fn end_look(&mut self) -> LookSpectrum<'_> {
        let frames = self.sums.frames();
        self.sums.take(&mut self.look_spectrum);
        std::mem::take(&mut self.look_dc).replace_in(&mut self.look_spectrum);
        for (sum, power) in self.weighted.iter_mut().zip(&self.look_spectrum) {
            *sum += power * frames as f32;
        }
        let flaws = self.flaw_finder.take();
        let last_flaws = std::mem::replace(&mut self.last_flaws, flaws);
        self.so_far.flaws = self.so_far.flaws + flaws;
        self.so_far.looks += 1;
        LookSpectrum {
            spectrum: &self.look_spectrum,
            frames,
            flaws: (flaws + last_flaws).over(frames * self.current.len(), &self.look_spectrum),
        }
    }

    /// Ends the window, with its last look, and starts the next.
    pub fn finish(&mut self, window: &mut WindowSpectrum, on_look: impl FnOnce(LookSpectrum)) {
        let hop = self.current.len();
        let samples = self.so_far.samples;
        self.inspect(samples % hop);
        window.frames = (samples / hop).saturating_sub(1);
        window.fault = if self.so_far.peak > LARGEST_SAMPLE.to_bits() {
            Some(Unjudged::BadSamples)
        } else if samples + 1 < self.window || self.sums.frames() < 2 {
            Some(Unjudged::ShortWindow)
        } else {
            None
        };
        if window.fault.is_some() {
            window.spectrum.fill(0.0);
            window.front_end = FrontEnd::default();
        } else {
            on_look(self.end_look());
            self.average(window);
            self.measure_ends(window);
        }
        self.clear();
    }

    pub fn clear(&mut self) {
        self.sums.clear();
        self.weighted.fill(0.0);
        self.flaw_finder.take();
        self.current_peak = 0;
        self.look_dc = NearDc::default();
        self.last_flaws = Flaws::default();
        self.so_far = Progress::default();
    }

    fn average(&self, window: &mut WindowSpectrum) {
        let weight = (window.frames as f32).recip();
        for (power, sum) in window.spectrum.iter_mut().zip(&self.weighted) {
            *power = sum * weight;
        }
        // A look takes all that is slow for the offset. The window can tell more of it apart.
        self.so_far.near_dc.replace_in(&mut window.spectrum);
        window.flaws = self
            .so_far
            .flaws
            .over(self.so_far.samples, &window.spectrum);
        window.front_end = FrontEnd::of(window.flaws.clipped, &self.head, &window.spectrum);
        let (power, peak) = (sum(&window.spectrum), f32::from_bits(self.so_far.peak));
        let is_steady = peak * peak < STEADY_PEAK * power && !window.front_end.low_gain;
        window.steady_power = is_steady.then_some(power);
        let is_fine = |pair: &[Complex32]| FINE_STEPS.contains(&(pair[1].re - pair[0].re).abs());
        window.is_coarse = !self.head.windows(2).take(STEPS_SEEN).any(is_fine);
        // All that a constant leaves in the spectrum is rounding.
        if power <= (peak * ROUNDING_SHARE).powi(2) {
            window.fault = Some(Unjudged::NoSignal);
        }
    }

    /// Runs the two frames that hang over the window's ends. Cut short, they leak, so they are kept
    /// apart.
    fn measure_ends(&mut self, window: &mut WindowSpectrum) {
        let hop = self.current.len();
        let rest = self.so_far.samples % hop;
        let offset = self.so_far.near_dc.offset(2 * hop);
        for half in [&mut self.head, &mut self.previous, &mut self.current] {
            half.iter_mut().for_each(|sample| *sample -= offset);
        }
        self.current[rest..].fill(Complex32::ZERO);
        let last = (self.transform).bins(&mut self.previous, &self.current, false);
        self.sums.add(last, false);
        let first = self.transform.bins(&mut self.current, &self.head, true);
        self.sums.add(first, true);
        self.sums.take(&mut window.ends);
        let weight = 2.0 / window.frames as f32;
        window.ends.iter_mut().for_each(|power| *power *= weight);
        window.ends_share = (1.0 + rest as f32 / hop as f32) / window.frames as f32;
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex64;
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;
    use crate::units::{Band, Hertz};

    /// The definition: each bin's variance about the DC offset, by a direct transform of every
    /// other frame.
    fn naive(samples: &[Complex64], size: usize) -> Vec<f64> {
        (-(size as i32) / 2..size as i32 / 2)
            .map(|bin| naive_power(samples, size, bin))
            .collect()
    }

    fn naive_power(samples: &[Complex64], size: usize, bin: i32) -> f64 {
        let point = |(n, sample): (usize, &Complex64)| {
            let turn = TAU * n as f64 / size as f64;
            sample * (0.5 - 0.5 * turn.cos()) * Complex64::cis(-turn * f64::from(bin))
        };
        let frames = samples
            .windows(size)
            .skip(bin.rem_euclid(2) as usize * size / 2)
            .step_by(size);
        let values: Vec<Complex64> = frames
            .map(|frame| frame.iter().enumerate().map(point).sum())
            .collect();
        let count = values.len() as f64;
        let (mean, freedom) = if bin.abs() <= 1 {
            (values.iter().sum::<Complex64>() / count, count - 1.0)
        } else {
            (Complex64::ZERO, count)
        };
        values
            .iter()
            .map(|value| (value - mean).norm_sqr())
            .sum::<f64>()
            / freedom
            / (0.375 * (size * size) as f64)
    }

    #[test]
    fn every_transform_and_format_agrees_with_a_direct_transform() {
        let mut rng = SmallRng::seed_from_u64(1);
        for (size, len) in [
            (16, 100),
            (32, 300),
            (64, 1000),
            (128, 999),
            (256, 1500),
            (512, 3333),
            (1024, 6200),
        ] {
            let signed: Vec<[i8; 2]> = (0..len)
                .map(|_| [rng.random_range(-60..100), rng.random()])
                .collect();
            let unsigned: Vec<_> = signed
                .iter()
                .map(|pair| pair.map(|part| part.cast_unsigned() ^ 128))
                .collect();
            let words: Vec<_> = signed
                .iter()
                .map(|pair| pair.map(|part| i16::from(part) * 256))
                .collect();
            let floats: Vec<_> = signed
                .iter()
                .map(|&[i, q]| Complex32::new(i.into(), q.into()) / 128.0)
                .collect();
            let exact: Vec<_> = floats
                .iter()
                .map(|sample| Complex64::new(sample.re.into(), sample.im.into()))
                .collect();
            let expected = naive(&exact, size);
            let capture = Band::new(Hertz(0.0), Hertz(1e6));
            let mut layout = BinLayout::new(capture, &[capture], len).unwrap();
            layout.bins = size;
            for transform in [Transform::portable, Transform::fastest] {
                for samples in [
                    Iq::Cs8(&signed),
                    Iq::Cu8(&unsigned),
                    Iq::Cs16(&words),
                    Iq::Cf32(&floats),
                ] {
                    let mut periodogram = Periodogram::new(&layout);
                    periodogram.transform = transform(size / 2);
                    let mut window = WindowSpectrum::new(size);
                    (0..len).step_by(37).for_each(|start| {
                        periodogram.push(samples.slice(start..len.min(start + 37)), |_| ())
                    });
                    periodogram.finish(&mut window, |_| ());
                    for (found, expected) in window.spectrum.iter().zip(&expected) {
                        assert!(
                            (f64::from(*found) / expected - 1.0).abs() < 1e-4,
                            "{found} for {expected}, in {size} bins"
                        );
                    }
                }
            }
        }
    }
}
