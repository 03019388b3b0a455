//! What is on the air, with no list of channels: spectra in; signals, holes and what is new out.
//!
//! **The model.** In each window a bin holds noise, or noise and a signal. A stretch of bins is *on*
//! when a signal is far the likelier (`stretches`). Each bin keeps what it held while on, and while
//! off (`pane`). A signal is a hump in what the bins have held, and a hole is where there is none
//! (`listing`). What stands well above all that its bins have held is new (`novelty`).
//!
//! A loud burst throws clicks and harmonics about, and clipping throws more. So in its window,
//! whatever is far weaker is neither on nor off, but unheard.

mod bursts;
mod humps;
mod listing;
mod novelty;
mod pane;
mod stretches;
#[cfg(test)]
mod tests;

use std::ops::Range;

use self::{bursts::Bursts, novelty::Novelty, pane::Pane};
pub use self::{
    listing::{Hole, Listing, Panorama, Signal},
    novelty::{NewSignal, News},
};
use crate::{
    engine::View,
    units::{Band, Dbfs, Hertz, Span, Time},
};

/// A tuning's noise is taken anew in one of so many windows.
const NOISE_PERIOD: u64 = 8;

/// One window of one tuning.
pub struct Sight<'a> {
    /// From the lower edge of the first bin to the upper edge of the last.
    pub span: Band,
    /// Linear power in each bin. NaN where nothing was measured.
    pub powers: &'a [f32],
    /// The independent samples in each.
    pub samples: f32,
    pub during: Range<Time>,
    /// The power that clipping has spread about, and the most that clicks have added to a bin.
    pub distortion: f32,
    pub clicks: f32,
    /// Where the receiver was tuned, if the bins are fine enough to tell a tone from a signal.
    pub tuned: Option<Hertz>,
}

/// What a scanner looks at, and what it keeps.
#[derive(Debug, Clone, Copy)]
pub struct Scope {
    /// What lies outside is left out.
    pub range: Option<Band>,
    /// The share of each capture that is looked at.
    pub used_share: f64,
    /// A weaker signal is passed over.
    pub least_level: Option<Dbfs>,
    /// Whether what was heard fades, as it should on a mast. A recording is summed up whole.
    pub forgets: bool,
    /// How long a tuning is watched before anything there is new. None seeks nothing new.
    pub learning: Option<Span>,
    /// Whether each burst's time is kept, which takes memory.
    pub keeps_bursts: bool,
}

pub struct Scanner {
    scope: Scope,
    /// Lowest frequency first.
    panes: Vec<Pane>,
    novelty: Novelty,
    bursts: Bursts,
}

impl Scanner {
    /// A signal of 5 kHz spans four bins of this width, which is enough to measure it.
    pub const BIN_WIDTH: Hertz = Hertz(1250.0);
    /// So many tunings are kept apart. Any more are left out.
    const MOST_PANES: usize = 8192;

    pub fn new(scope: Scope) -> Self {
        Self {
            scope,
            panes: Vec::new(),
            novelty: Novelty::default(),
            bursts: Bursts::default(),
        }
    }

    /// Takes what the engine has judged on one tuning.
    pub fn see(&mut self, view: &View) {
        let Some((sight, tuned)) = view.sight() else {
            return;
        };
        let Some(place) = self.place_of(&sight) else {
            return;
        };
        let pane = &mut self.panes[place];
        if tuned.has_noise_risen {
            // Until now, the noise has passed for a signal.
            *pane = Pane::new(&sight, &self.scope);
        }
        if pane.windows.is_multiple_of(NOISE_PERIOD) {
            tuned.detector.floor.by_bin(&mut pane.noise);
        }
        self.take(place, &sight);
    }

    /// Takes a spectrum from elsewhere, whose bins have this `noise`.
    pub fn see_over(&mut self, sight: &Sight, noise: &[f32]) {
        if let Some(place) = self.place_of(sight) {
            self.panes[place].noise.copy_from_slice(noise);
            self.take(place, sight);
        }
    }

    fn place_of(&mut self, sight: &Sight) -> Option<usize> {
        let key = |span: Band, bins: usize| (span.low().0, span.width.0, bins);
        let wanted = key(sight.span, sight.powers.len());
        let place = (self.panes).partition_point(|pane| key(pane.span, pane.noise.len()) < wanted);
        if (self.panes.get(place)).is_none_or(|pane| key(pane.span, pane.noise.len()) != wanted) {
            if self.panes.len() == Self::MOST_PANES {
                return None;
            }
            self.panes.insert(place, Pane::new(sight, &self.scope));
        }
        Some(place)
    }

    fn take(&mut self, place: usize, sight: &Sight) {
        let pane = &mut self.panes[place];
        pane.judge(sight);
        if let Some(learning) = self.scope.learning {
            self.novelty.watch(pane, sight, learning);
        }
        if self.scope.keeps_bursts {
            self.bursts.add(pane.bands_on(), &sight.during);
        }
        pane.keep(sight, self.scope.forgets);
    }

    /// What has been heard. Holes are at least `least_hole` wide.
    pub fn listing(&self, least_hole: Hertz) -> Listing {
        Listing::of(&self.panes, least_hole, self.scope.least_level)
    }

    /// The new signals that have begun or ended since the last call.
    pub fn news(&mut self) -> impl Iterator<Item = News> {
        let least = self.scope.least_level;
        (self.novelty.take_news())
            .filter(move |news| !matches!(news, News::Began(it) if Some(it.level) < least))
    }

    /// When `signal` was on, if bursts are kept.
    pub fn bursts_of(&self, signal: &Signal) -> Vec<Range<Time>> {
        self.bursts.of(signal)
    }
}
