//! What the bins of one tuning have held. Levels are powers over the noise.

use std::ops::Range;

use super::{
    Scope, Sight,
    stretches::{self, Test},
};
use crate::{
    spectrum::sum,
    units::{Band, Hertz, Span, Time},
};

/// A window is searched for signals of this linear SNR, and all windows together for this.
pub(super) const SOUGHT_SNR: f32 = 2.0;
const SOUGHT_STEADY_SNR: f32 = 1.4;
/// The floor is not known so well that more samples of a bin would tell more.
const MOST_TELLING_SAMPLES: f32 = 64.0;

/// A burst is loud if it multiplies the capture's power by this.
const LOUD: f32 = 2.0;
/// The capture's quiet power follows a fall at once, and a rise by this factor in each window.
const QUIET_RISE: f32 = 1.005;
/// What is under this share of a loud burst's peak is unheard. Clipping raises that, up to the share of
/// a square wave's third harmonic.
const UNHEARD_UNDER_BURST: f32 = 1e-3;
const MOST_UNHEARD: f32 = 1.0 / 6.0;
/// A signal this many times above the most that was unheard would have been heard in any window.
const ALWAYS_HEARD: f32 = 4.0;
/// A peak is the mean of so many bins.
const PEAK_BINS: usize = 4;

/// What was heard counts half after the first, and is forgotten after the second.
const HALF_LIFE: Span = Span::from_millis(3_600_000);
pub(super) const MEMORY: Span = Span::from_millis(86_400_000);

/// The windows in which a bin was on.
#[derive(Clone, Copy, Default)]
pub(super) struct On {
    pub windows: f32,
    /// Their levels less 1, summed.
    pub excess: f32,
    /// How many of them began a run, after a window that was off with no gap.
    pub runs: f32,
    /// The sum of its stretch's mean excess, and of the square of that.
    pub moments: [f32; 2],
    pub first: Time,
    pub last: Time,
}

impl On {
    /// The windows that its bursts would fill. A burst's first and last hold less power than the rest, which
    /// the moments show. So would a signal that fades, but no run is a whole window too long.
    pub fn filled_windows(&self) -> f32 {
        let [sum, squares] = self.moments;
        let fewest = (self.windows - self.runs).max(self.windows / 2.0);
        (sum * sum / squares).max(fewest).min(self.windows)
    }
}

pub(super) struct Pane {
    pub span: Band,
    pub tuned: Option<Hertz>,
    /// The bins that are looked at. All rows but `noise` have only those.
    used: Range<usize>,
    pub noise: Vec<f32>,
    pub samples: f32,
    pub windows: u64,
    /// The same as it ages, and the most power that was unheard in any of them.
    aged_windows: f32,
    most_unheard: f32,
    pub began: Time,
    /// When the last window ended, and when the sums were last halved.
    ended: Time,
    halved: Time,
    quiet_power: f32,
    /// Of the window at hand: each bin's level, the power under which all is unheard, and what is on.
    pub levels: Vec<f32>,
    pub unheard: f32,
    pub stretches: Vec<Range<usize>>,
    pub on: Vec<On>,
    /// The windows in which each bin was off, and their summed levels.
    off_windows: Vec<f32>,
    off_levels: Vec<f32>,
    /// The highest level of each bin while on, in this turn of the memory and in the one before.
    pub peaks: Vec<[f32; 2]>,
}

impl Pane {
    pub fn new(sight: &Sight, scope: &Scope) -> Self {
        let (span, bins) = (sight.span, sight.powers.len());
        let bin_at =
            |edge: Hertz| ((edge - span.low()) / span.width * bins as f64).round() as usize;
        let mut used = 0..bins;
        let usable = Band::new(span.center, span.width * scope.used_share);
        for limit in [usable].iter().chain(&scope.range) {
            used.start = used.start.max(bin_at(limit.low()));
            used.end = used.end.min(bin_at(limit.high()));
        }
        used.start = used.start.min(used.end);
        Self {
            span,
            tuned: sight.tuned,
            noise: vec![0.0; bins],
            samples: sight.samples,
            windows: 0,
            aged_windows: 0.0,
            most_unheard: 0.0,
            began: sight.during.start,
            ended: sight.during.start,
            halved: sight.during.start,
            quiet_power: f32::INFINITY,
            levels: vec![0.0; used.len()],
            unheard: 0.0,
            stretches: Vec::new(),
            on: vec![On::default(); used.len()],
            off_windows: vec![0.0; used.len()],
            off_levels: vec![0.0; used.len()],
            peaks: vec![[0.0; 2]; used.len()],
            used,
        }
    }

    pub fn bin_width(&self) -> Hertz {
        self.span.width * (self.noise.len() as f64).recip()
    }

    /// Where some of the used `bins` lie.
    pub fn band_of(&self, bins: &Range<usize>) -> Band {
        let edge = |bin| self.span.low() + self.bin_width() * (self.used.start + bin) as f64;
        Band::between(edge(bins.start), edge(bins.end))
    }

    pub fn used_noise(&self) -> &[f32] {
        &self.noise[self.used.clone()]
    }

    pub fn bands_on(&self) -> impl Iterator<Item = Band> {
        self.stretches.iter().map(|bins| self.band_of(bins))
    }

    /// Finds what is on in a window.
    pub fn judge(&mut self, sight: &Sight) {
        self.samples = sight.samples;
        self.unheard = self.unheard_in(sight);
        let (powers, noise) = (
            &sight.powers[self.used.clone()],
            &self.noise[self.used.clone()],
        );
        for ((level, power), noise) in self.levels.iter_mut().zip(powers).zip(noise) {
            *level = power / noise;
        }
        let test = Test::at(SOUGHT_SNR);
        let (samples, unheard) = (sight.samples.min(MOST_TELLING_SAMPLES), self.unheard);
        // `max` passes over the NaN of a bin that was not measured.
        let levels =
            (powers.iter().zip(noise)).map(|(it, noise)| (it / (noise + unheard)).max(0.0));
        self.stretches.clear();
        stretches::find(levels.map(|level| test.nats(level, samples)), |bins| {
            self.stretches.push(bins)
        });
    }

    /// The power that a burst, clipping or clicks may have put in any bin.
    fn unheard_in(&mut self, sight: &Sight) -> f32 {
        let power = sum(sight.powers);
        self.quiet_power = power.min(self.quiet_power * QUIET_RISE);
        let is_loud = sight.tuned.is_some() && power > LOUD * self.quiet_power;
        let share = UNHEARD_UNDER_BURST * f32::from(is_loud) + sight.distortion / power;
        if share > 0.0 {
            let peaks = sight.powers.as_chunks::<PEAK_BINS>().0.iter();
            let peak = peaks.fold(0.0, |most: f32, bins| most.max(bins.iter().sum()));
            return sight.clicks + share.min(MOST_UNHEARD) * peak / PEAK_BINS as f32;
        }
        sight.clicks
    }

    /// Adds the window that has been judged to the sums.
    pub fn keep(&mut self, sight: &Sight, forgets: bool) {
        let Range { start, end } = sight.during;
        let follows_on = self.windows > 0 && start - self.ended < (end - start) * 0.5;
        let mut off_from = 0;
        for index in 0..self.stretches.len() {
            let bins = self.stretches[index].clone();
            self.keep_off(off_from..bins.start);
            off_from = bins.end;
            let levels = self.levels[bins.clone()].iter().map(|level| level.max(0.0));
            let excess = levels.sum::<f32>() / bins.len() as f32 - 1.0;
            for bin in bins {
                let (on, level) = (&mut self.on[bin], self.levels[bin].max(0.0));
                if on.windows == 0.0 {
                    on.first = start;
                }
                on.runs += f32::from(follows_on && on.last != self.ended);
                on.windows += 1.0;
                on.excess += level - 1.0;
                on.moments = [on.moments[0] + excess, on.moments[1] + excess * excess];
                on.last = end;
                self.peaks[bin][0] = self.peaks[bin][0].max(level);
            }
        }
        self.keep_off(off_from..self.levels.len());
        self.windows += 1;
        self.aged_windows += 1.0;
        self.most_unheard = self.most_unheard.max(self.unheard);
        self.ended = end;
        if forgets && end - self.halved >= HALF_LIFE {
            self.age(end);
        }
    }

    fn keep_off(&mut self, bins: Range<usize>) {
        let noise = &self.noise[self.used.clone()][bins.clone()];
        let sums =
            (self.off_windows[bins.clone()].iter_mut()).zip(&mut self.off_levels[bins.clone()]);
        for (((windows, levels), &level), &noise) in sums.zip(&self.levels[bins]).zip(noise) {
            let is_heard = (self.unheard < noise / 2.0) & level.is_finite();
            *windows += if is_heard { 1.0 } else { 0.0 };
            *levels += if is_heard { level } else { 0.0 };
        }
    }

    fn age(&mut self, now: Time) {
        let turn = |time: Time| ((time - self.began) / MEMORY) as u64;
        if turn(now) != turn(self.halved) {
            (self.peaks.iter_mut()).for_each(|peaks| *peaks = [0.0, peaks[0]]);
        }
        self.halved = now;
        let of_bins = self.off_windows.iter_mut().chain(&mut self.off_levels);
        (of_bins.chain([&mut self.aged_windows, &mut self.most_unheard]))
            .for_each(|sum| *sum /= 2.0);
        for on in &mut self.on {
            let kept = 0.5 * f32::from(now - on.last < MEMORY);
            (on.windows, on.excess, on.runs) =
                (on.windows * kept, on.excess * kept, on.runs * kept);
            on.moments = on.moments.map(|sum| sum * kept);
        }
    }

    /// The mean level of `bin` while it was off.
    pub fn off_level(&self, bin: usize) -> f32 {
        self.off_levels[bin] / self.off_windows[bin].max(f32::MIN_POSITIVE)
    }

    /// For each bin, when it was on, and in how many windows it was heard. A signal that is too weak
    /// for a window shows in the rest, and counts as on in all.
    pub fn summed(&self) -> Vec<(On, f32)> {
        let heard = |((on, off), noise): ((&On, &f32), &f32)| {
            let veil = ALWAYS_HEARD * self.most_unheard * on.windows;
            match veil > 0.0 && on.excess * noise > veil {
                true => (*on, self.aged_windows),
                false => (*on, on.windows + off),
            }
        };
        let bins = self.on.iter().zip(&self.off_windows).zip(self.used_noise());
        let mut bins = Vec::from_iter(bins.map(heard));
        let test = Test::at(SOUGHT_STEADY_SNR);
        let nats = (0..bins.len()).map(|bin| {
            // The few windows at the edges of a signal's pauses say nothing of that.
            let off = self.off_windows[bin];
            let samples =
                (off * self.samples).min(MOST_TELLING_SAMPLES) * off / bins[bin].1.max(1.0);
            test.nats(self.off_level(bin), samples)
        });
        let mut steady = Vec::new();
        stretches::find(nats, |stretch| steady.push(stretch));
        for bin in steady.into_iter().flatten() {
            let (on, heard) = &mut bins[bin];
            *on = On {
                windows: *heard,
                excess: on.excess + self.off_levels[bin] - self.off_windows[bin],
                first: self.began,
                last: self.ended,
                ..On::default()
            };
        }
        bins
    }
}
