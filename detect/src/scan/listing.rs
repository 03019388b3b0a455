//! The signals and the holes of a range, from what its bins have held.

use serde::Serialize;

use super::{
    humps::{Bin, Hump, STEADY_DUTY},
    pane::Pane,
};
use crate::{
    floor::{DC_REACH, quantile},
    units::{Band, Dbfs, Decibels, Hertz, Span, Time},
};

/// A receiver is deaf where it hears under this share of the noise in its middle, as beyond its filter.
const DEAF_SHARE: f32 = 0.1;
/// A tone is the receiver's own if it has the same place in so many tunings, and in this share of all.
const OWN_TUNINGS: usize = 3;
const OWN_SHARE: f64 = 0.25;
/// A hole spans at least so many bins.
const FEWEST_HOLE_BINS: f64 = 2.0;
/// The panorama has at most so many points.
const MOST_POINTS: usize = 1 << 18;

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Signal {
    pub freq_hz: Hertz,
    pub width_hz: Hertz,
    /// While it is on.
    pub level_dbfs: Dbfs,
    pub snr_db: Decibels,
    /// The share of the time for which it was on.
    pub duty: f64,
    /// In seconds.
    pub first_heard: f64,
    pub last_heard: f64,
    /// The same by the windows' time.
    #[serde(skip)]
    pub(super) heard: [Time; 2],
}

impl Signal {
    fn of(hump: &Hump) -> Self {
        let [power, noise] = hump.powers().map(f64::from);
        let tenths = |decibels: f64| (decibels * 10.0).round() / 10.0;
        Self {
            freq_hz: Hertz(hump.band.center.0.round()),
            width_hz: Hertz(hump.band.width.0.round()),
            level_dbfs: Dbfs(tenths(Dbfs::from_power(power).0)),
            snr_db: Decibels(tenths(Decibels::from_power(power / noise).0)),
            duty: (f64::from(hump.duty()) * 1e6).round() / 1e6,
            first_heard: hump.core.on.first.as_secs(),
            last_heard: hump.core.on.last.as_secs(),
            heard: [hump.core.on.first, hump.core.on.last],
        }
    }

    pub fn band(&self) -> Band {
        Band::new(self.freq_hz, self.width_hz)
    }

    pub(super) fn is_steady(&self) -> bool {
        self.duty >= STEADY_DUTY.into()
    }
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Hole {
    pub low_hz: Hertz,
    pub high_hz: Hertz,
}

impl Hole {
    pub fn band(&self) -> Band {
        Band::between(self.low_hz, self.high_hz)
    }
}

/// The power in a bin, over the range. Where a point stands for several bins, it has the highest.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Panorama {
    pub low_hz: Hertz,
    pub step_hz: Hertz,
    /// The noise, the mean, and the level while a signal is on. None where nothing was heard.
    pub points: Vec<Option<[f32; 3]>>,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct Listing {
    pub bin_width_hz: Hertz,
    pub signals: Vec<Signal>,
    /// Tones that have never paused. The receiver's own cannot be told from a bare carrier.
    pub spurs: Vec<Signal>,
    pub holes: Vec<Hole>,
    #[serde(skip)]
    pub panorama: Panorama,
}

impl Listing {
    pub(super) fn of(panes: &[Pane], least_hole: Hertz, least_level: Option<Dbfs>) -> Self {
        let row = row_of(panes);
        let Some(first) = row.first() else {
            return Self::default();
        };
        let rate = panes[0].span.width;
        let offset = |hump: &Hump| hump.core.tuned.map(|tuned| hump.band.center - tuned);
        let is_dc = |hump: &Hump| {
            let reach = rate * f64::from(DC_REACH) + first.band.width;
            offset(hump).is_some_and(|offset| {
                let half = hump.band.width * 0.5;
                Hertz(offset.0.abs()) < half + first.band.width && half < reach
            })
        };
        let (mut spurs, mut signals): (Vec<_>, _) = (Hump::all(&row).into_iter())
            .partition(|hump| hump.never_pauses() && (hump.is_tone() || is_dc(hump)));
        let offsets = Vec::from_iter(spurs.iter().filter_map(offset));
        let is_own = |spur: &Hump| {
            let is_alike = |other: &&Hertz| {
                offset(spur).is_some_and(|own| {
                    (own - **other).0.abs() <= first.band.width.0.max(spur.band.width.0 / 4.0)
                })
            };
            let count = offsets.iter().filter(is_alike).count();
            count >= OWN_TUNINGS.max((OWN_SHARE * panes.len() as f64) as usize)
        };
        spurs.retain(|spur| !is_own(spur));
        if panes.len() >= OWN_TUNINGS {
            // The other tunings have no such hump at their centres.
            signals.extend(spurs.extract_if(.., |spur| !spur.is_tone()));
            signals.sort_by_key(|signal| signal.bins.start);
        }
        let mut signals = Hump::without_ripples(signals, rate);
        for humps in [&mut signals, &mut spurs] {
            humps.retain(|hump| Some(Dbfs::from_power(hump.powers()[0].into())) >= least_level);
        }
        let taken = signals.iter().chain(&spurs).map(Hump::reach);
        Self {
            bin_width_hz: first.band.width,
            holes: holes(&row, taken.collect(), least_hole),
            signals: signals.iter().map(Signal::of).collect(),
            spurs: spurs.iter().map(Signal::of).collect(),
            panorama: Panorama::of(&row),
        }
    }

    /// Moves its times to a clock that has this `lead`.
    pub fn dated(mut self, lead: Span) -> Self {
        for signal in self.signals.iter_mut().chain(&mut self.spurs) {
            for time in [&mut signal.first_heard, &mut signal.last_heard] {
                *time = ((*time + lead.as_secs()) * 1e3).round() / 1e3;
            }
        }
        self
    }
}

/// The bins of all `panes`, lowest first. Where two overlap, each gives the half that is nearer its middle.
fn row_of(panes: &[Pane]) -> Vec<Bin> {
    let mut row: Vec<Bin> = Vec::new();
    for pane in panes.iter().filter(|pane| !pane.on.is_empty()) {
        let used = pane.band_of(&(0..pane.on.len()));
        let reached = row.last().map_or(used.low(), |last| last.band.high());
        if reached > used.high() {
            continue;
        }
        let seam = Hertz(used.low().0.max((used.low() + reached).0 / 2.0));
        row.truncate(row.partition_point(|bin| bin.band.center < seam));
        let third = pane.noise.len() / 3;
        let deaf = DEAF_SHARE
            * quantile(
                &mut pane.noise[third..pane.noise.len() - third].to_vec(),
                0.5,
            );
        let bins = (pane.summed().into_iter().zip(pane.used_noise()).enumerate()).map(
            |(bin, ((on, heard), &noise))| Bin {
                band: pane.band_of(&(bin..bin + 1)),
                noise,
                samples: pane.samples,
                heard,
                on,
                tuned: pane.tuned,
            },
        );
        let is_heard = |bin: &Bin| bin.heard > 0.0 && bin.noise * (1.0 + bin.mean()) >= deaf;
        row.extend(bins.filter(|bin| bin.band.center >= seam && is_heard(bin)));
    }
    row
}

/// What has been heard of `row`, and is not `taken`.
fn holes(row: &[Bin], mut taken: Vec<Band>, least: Hertz) -> Vec<Hole> {
    taken.sort_by(|a, b| a.low().0.total_cmp(&b.low().0));
    let mut holes = Vec::new();
    for heard in row.chunk_by(|a, b| b.band.low() < a.band.high() + a.band.width) {
        let span = Band::between(heard[0].band.low(), heard[heard.len() - 1].band.high());
        let least = least.0.max(FEWEST_HOLE_BINS * heard[0].band.width.0);
        let mut low = span.low().0;
        let within = taken.iter().filter(|band| band.overlaps(span));
        for band in within.chain(&[Band::new(span.high(), Hertz(0.0))]) {
            if band.low().0 - low >= least {
                holes.push(Hole {
                    low_hz: Hertz(low.ceil()),
                    high_hz: Hertz(band.low().0.floor()),
                });
            }
            low = low.max(band.high().0);
        }
    }
    holes
}

impl Panorama {
    pub fn range(&self) -> Option<Band> {
        let high = self.low_hz + self.step_hz * self.points.len() as f64;
        (!self.points.is_empty()).then(|| Band::between(self.low_hz, high))
    }

    /// The part that covers `band`, in at `most` so many points, and in dBFS.
    pub fn part(&self, band: Band, most: usize) -> Self {
        let place =
            |edge: Hertz| (((edge - self.low_hz) / self.step_hz) as usize).min(self.points.len());
        let first = place(band.low());
        let points = &self.points[first..place(band.high() + self.step_hz).max(first)];
        let in_dbfs = |power: f32| (100.0 * power.log10()).round() / 10.0;
        let merged = points.len().div_ceil(most).max(1);
        Self {
            low_hz: self.low_hz + self.step_hz * first as f64,
            step_hz: self.step_hz * merged as f64,
            points: Vec::from_iter(points.chunks(merged).map(|it| {
                it.iter()
                    .flatten()
                    .copied()
                    .reduce(highest)
                    .map(|it| it.map(in_dbfs))
            })),
        }
    }

    fn of(row: &[Bin]) -> Self {
        let (first, last) = (row[0].band, row[row.len() - 1].band);
        let bins = ((last.high() - first.low()) / first.width).round() as usize;
        let step = first.width * bins.div_ceil(MOST_POINTS) as f64;
        let place = |band: Band| ((band.center - first.low()) / step) as usize;
        let mut points: Vec<Option<[f32; 3]>> = vec![None; place(last) + 1];
        for bin in row {
            let while_on = bin.mean() / bin.share().max(f32::MIN_POSITIVE);
            let levels = [0.0, bin.mean(), while_on].map(|excess| bin.noise * (1.0 + excess));
            let point = points[place(bin.band)].get_or_insert(levels);
            *point = highest(*point, levels);
        }
        Self {
            low_hz: first.low(),
            step_hz: step,
            points,
        }
    }
}

fn highest(a: [f32; 3], b: [f32; 3]) -> [f32; 3] {
    std::array::from_fn(|kind| a[kind].max(b[kind]))
}
