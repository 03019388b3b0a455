//! Parting a row of bins into the humps that are one signal each.

use std::ops::Range;

use super::pane::On;
use crate::units::{Band, Hertz, Span};

/// Bins are pooled until they hold so many samples, and a pool is allowed so many standard errors.
const POOL_SAMPLES: f32 = 48.0;
const POOL_ERRORS: f32 = 2.5;
/// A valley parts two humps if it holds under this share of each, or no more than this linear SNR while
/// that hump is on.
const DEEP_VALLEY: f32 = 0.05;
const EMPTY_VALLEY: f32 = 0.5;

/// A signal's width holds this share of its power, as the ITU's occupied bandwidth does.
const OCCUPIED_SHARE: f32 = 0.99;
/// The taper adds about so many bins to that.
const SMEAR_BINS: f64 = 1.4;

/// A hump that is on for this share of the time is steady.
pub(super) const STEADY_DUTY: f32 = 0.9;
/// Two humps that come and go together are one signal, such as FSK, if they lie this close.
const WIDEST_SHIFT: Hertz = Hertz(150e3);
/// So are two of a like level with a notch between, as OFDM has, of under this share of each. More
/// would join neighbouring TV channels, so only those that come and go together may have four times that.
const WIDEST_NOTCH: f64 = 1.0 / 25.0;
const ALIKE_LEVELS: f32 = 2.0;
/// Two humps were on equally often to within this factor.
const ALIKE_SHARES: f32 = 1.25;

/// So many faint humps in a row, each within this share of a capture of the next, are the ripples of one
/// wide signal whose level was taken for noise, as LTE's may be.
const FEWEST_RIPPLES: usize = 6;
const RIPPLE_GAP: f64 = 1.0 / 16.0;
const FAINT_SNR: f32 = 12.0;
/// A hump has not paused if it was off in no more than so many windows, and this share of them.
const MISSED_WINDOWS: f32 = 2.0;
const MISSED_SHARE: f32 = 0.002;
/// A hump's times are those of the strong bin at this quantile of time on. One with more may hold a spur too.
const CORE_QUANTILE: f32 = 0.75;

/// A tone has this share of its power in two bins, and is down to this share so many bins away.
const TONE_SHARE: f32 = 0.75;
const TONE_SKIRT: f32 = 1e-3;
const TONE_SKIRT_BINS: usize = 3;

/// One bin of the whole range.
#[derive(Clone, Copy)]
pub(super) struct Bin {
    pub band: Band,
    pub noise: f32,
    /// The independent samples in a window, and the windows in which it was heard.
    pub samples: f32,
    pub heard: f32,
    pub on: On,
    /// Where the receiver was tuned, if the bin is fine.
    pub tuned: Option<Hertz>,
}

impl Bin {
    /// The share of the windows in which it was on.
    pub fn share(&self) -> f32 {
        self.on.windows / self.heard.max(f32::MIN_POSITIVE)
    }

    /// Its signal over its noise, as a mean over all windows.
    pub fn mean(&self) -> f32 {
        (self.on.excess / self.heard.max(f32::MIN_POSITIVE)).max(0.0)
    }
}

/// Neighbouring bins, with what their mean is at least and at most.
#[derive(Clone)]
struct Pool {
    bins: Range<usize>,
    mean: f32,
    least: f32,
    most: f32,
    share: f32,
}

impl Pool {
    fn of(row: &[Bin], bins: Range<usize>, samples: f32) -> Self {
        let average =
            |of: fn(&Bin) -> f32| row[bins.clone()].iter().map(of).sum::<f32>() / bins.len() as f32;
        let (mean, share) = (average(Bin::mean), average(Bin::share));
        let error = POOL_ERRORS * (mean + share) / samples.sqrt();
        Self {
            bins,
            mean,
            least: mean - error,
            most: mean + error,
            share,
        }
    }

    fn stands_above(&self, valley: &Self) -> bool {
        let limit = DEEP_VALLEY * self.least + EMPTY_VALLEY * self.share;
        valley.mean < limit && 2.0 * valley.most < self.least
    }
}

fn pools(row: &[Bin], bins: Range<usize>) -> Vec<Pool> {
    let mut pools = Vec::new();
    let (mut start, mut samples) = (bins.start, 0.0);
    for bin in bins.clone() {
        // What has faded was once a whole window.
        samples += row[bin].on.windows.max(1.0) * row[bin].samples;
        if samples >= POOL_SAMPLES || bin + 1 == bins.end {
            pools.push(Pool::of(row, start..bin + 1, samples));
            (start, samples) = (bin + 1, 0.0);
        }
    }
    pools
}

/// Cuts `bins`, which have all been on, at each valley that two humps stand above.
fn parts(row: &[Bin], bins: Range<usize>) -> Vec<Range<usize>> {
    let pools = pools(row, bins);
    let (mut peak, mut valley) = (0, 0);
    let mut cuts = vec![None];
    for (index, pool) in pools.iter().enumerate() {
        if pool.stands_above(&pools[valley]) && pools[peak].stands_above(&pools[valley]) {
            cuts.push(Some(valley));
            (peak, valley) = (index, index);
        } else if pool.least > pools[peak].least && !pools[peak].stands_above(&pools[valley]) {
            (peak, valley) = (index, index);
        } else if pool.mean < pools[valley].mean {
            valley = index;
        }
    }
    cuts.push(None);
    let part = |ends: &[Option<usize>]| {
        let inner = &pools[ends[0].map_or(0, |it| it + 1)..ends[1].unwrap_or(pools.len())];
        // What rises no more than that above a valley is the neighbour's skirt.
        let [low, high] = [0, 1].map(|side| ends[side].map_or(0.0, |it| 2.0 * pools[it].mean));
        let first = inner.iter().find(|pool| pool.mean > low)?;
        let last = inner.iter().rfind(|pool| pool.mean > high)?;
        Some(first.bins.start..last.bins.end).filter(|bins| !bins.is_empty())
    };
    cuts.windows(2).filter_map(part).collect()
}

#[derive(Clone)]
pub(super) struct Hump<'a> {
    row: &'a [Bin],
    pub bins: Range<usize>,
    /// What holds nearly all of its power.
    pub band: Band,
    /// The bin that stands for its times.
    pub core: &'a Bin,
    /// Its strongest bin.
    peak: usize,
}

impl<'a> Hump<'a> {
    fn new(row: &'a [Bin], bins: Range<usize>) -> Self {
        let by_mean = |&a: &usize, &b: &usize| row[a].mean().total_cmp(&row[b].mean());
        let peak = bins.clone().max_by(by_mean).unwrap_or(bins.start);
        let own = &row[bins.clone()];
        let mut strong = Vec::from_iter(
            own.iter()
                .filter(|bin| 4.0 * bin.mean() >= row[peak].mean()),
        );
        strong.sort_by(|a, b| a.share().total_cmp(&b.share()));
        let tail = (1.0 - OCCUPIED_SHARE) / 2.0 * own.iter().map(Bin::mean).sum::<f32>();
        let low = edge_after(own.iter(), tail, 1.0);
        let high = edge_after(own.iter().rev(), tail, -1.0);
        let bin_width = row[peak].band.width;
        let smear = bin_width * row[peak].tuned.map_or(0.0, |_| SMEAR_BINS);
        Self {
            row,
            bins,
            band: Band::new(
                (low + high) * 0.5,
                Hertz((high - low - smear).0.max(bin_width.0)),
            ),
            core: strong[(CORE_QUANTILE * strong.len() as f32) as usize],
            peak,
        }
    }

    /// The humps of `row`, lowest first.
    pub fn all(row: &'a [Bin]) -> Vec<Self> {
        let mut humps: Vec<Self> = Vec::new();
        let mut start = 0;
        let goes_on = |a: &Bin, b: &Bin| {
            (a.on.windows > 0.0) == (b.on.windows > 0.0)
                && b.band.low() < a.band.high() + a.band.width
        };
        for region in row.chunk_by(goes_on) {
            let bins = start..start + region.len();
            start = bins.end;
            if region[0].on.windows == 0.0 {
                continue;
            }
            for part in parts(row, bins) {
                let mut hump = Self::new(row, part);
                while let Some(before) = humps.pop_if(|before| before.is_one_with(&hump)) {
                    hump = Self::new(row, before.bins.start..hump.bins.end);
                }
                humps.push(hump);
            }
        }
        humps
    }

    /// The `humps` of captures at this `rate`, with each row of ripples as one.
    pub fn without_ripples(humps: Vec<Self>, rate: Hertz) -> Vec<Self> {
        let is_ripple =
            |hump: &Self| hump.duty() >= 0.5 && hump.snr() < FAINT_SNR && hump.core.tuned.is_some();
        let (ripples, mut whole): (Vec<_>, Vec<_>) = humps.into_iter().partition(is_ripple);
        for row in ripples.chunk_by(|a, b| b.band.low() - a.band.high() < rate * RIPPLE_GAP) {
            match row {
                [first, .., last] if row.len() >= FEWEST_RIPPLES => whole.push(Self {
                    band: hull(first.band, last.band),
                    ..Self::new(first.row, first.bins.start..last.bins.end)
                }),
                _ => whole.extend(row.iter().cloned()),
            }
        }
        whole.sort_by(|a, b| a.band.center.0.total_cmp(&b.band.center.0));
        whole
    }

    pub fn never_pauses(&self) -> bool {
        self.core.heard - self.core.on.windows <= MISSED_WINDOWS + MISSED_SHARE * self.core.heard
    }

    fn snr(&self) -> f32 {
        let [power, noise] = self.powers();
        power / noise
    }

    pub fn duty(&self) -> f32 {
        self.core.on.filled_windows() / self.core.heard
    }

    /// Its linear power while it is on, and that of the noise in its band.
    pub fn powers(&self) -> [f32; 2] {
        let own = self.row[self.bins.clone()].iter();
        let power = own.map(|bin| bin.mean() * bin.noise).sum::<f32>() / self.duty();
        let bins = (self.band.width / self.core.band.width) as f32;
        [power, bins * self.core.noise]
    }

    fn is_one_with(&self, next: &Self) -> bool {
        let (own, other) = (self.core, next.core);
        let are_within = |a: f32, b: f32, factor: f32| a < factor * b && b < factor * a;
        let gap = next.band.low() - self.band.high();
        let is_near = |time: Span| time.abs() <= Span::from_millis(20);
        let go_together = own.share() < STEADY_DUTY
            && is_near(own.on.first - other.on.first)
            && is_near(own.on.last - other.on.last);
        let widest_notch = WIDEST_NOTCH * if go_together { 4.0 } else { 1.0 };
        let is_notch = gap.0 < widest_notch * self.band.width.0.min(next.band.width.0)
            && are_within(self.snr(), next.snr(), ALIKE_LEVELS);
        are_within(own.share(), other.share(), ALIKE_SHARES)
            && (go_together && gap < WIDEST_SHIFT || is_notch)
    }

    /// Whether it is a bare carrier.
    pub fn is_tone(&self) -> bool {
        let at = |step: isize| {
            (self.row.get(self.peak.wrapping_add_signed(step))).map_or(0.0, Bin::mean)
        };
        let whole: f32 = self.row[self.bins.clone()].iter().map(Bin::mean).sum();
        let skirt = TONE_SKIRT_BINS as isize;
        self.core.tuned.is_some()
            && at(0) + at(-1).max(at(1)) >= TONE_SHARE * whole
            && at(-skirt).min(at(skirt)) <= TONE_SKIRT * at(0) + self.core.share()
    }

    /// All that it lifts well above the noise in most of its time, and the bin to which an edge is known.
    pub fn reach(&self) -> Band {
        let is_lifted = |bin: &&Bin| bin.mean().min(2.0 * bin.share()) >= self.core.share();
        let lifted = self.row[self.bins.clone()].iter().filter(is_lifted);
        let reach = lifted.fold(self.band, |reach, bin| hull(reach, bin.band));
        Band::new(reach.center, reach.width + self.core.band.width * 2.0)
    }
}

pub(super) fn hull(a: Band, b: Band) -> Band {
    Band::between(
        Hertz(a.low().0.min(b.low().0)),
        Hertz(a.high().0.max(b.high().0)),
    )
}

/// Where so much `power` has been passed, along `bins` that go in this `direction`.
fn edge_after<'a>(bins: impl Iterator<Item = &'a Bin>, mut power: f32, direction: f64) -> Hertz {
    let mut edge = Hertz(0.0);
    for bin in bins {
        let passed = (power / bin.mean()).min(1.0);
        edge = bin.band.center + bin.band.width * (direction * (f64::from(passed) - 0.5));
        power -= bin.mean();
        if power < 0.0 {
            break;
        }
    }
    edge
}
