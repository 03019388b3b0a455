//! Signals that are new to a band.
//!
//! A stretch is *suspect* if it stands well above all that its bins have held, as a spectrum analyser's
//! mask would have it. It is new once it has been there in a second window, which no click is.

use std::ops::Range;

use super::{
    Sight,
    humps::hull,
    pane::{Pane, SOUGHT_SNR},
    stretches::{self, Test},
};
use crate::{
    spectrum::sum,
    units::{Band, Dbfs, Decibels, Span, Time},
};

/// What is sought over the mask. It is more than a window is searched for, so that a faint signal which
/// has always been there is in the mask before it can seem new.
const NEW_SNR: f32 = 2.0 * SOUGHT_SNR;
/// A tuning is learned for at least so many windows.
const FEWEST_LEARNED_WINDOWS: u64 = 4;
/// A bin's mask lies this many times above the highest level within so many bins, since a signal's
/// ripples and its frequency move.
const MASK_MARGIN: f32 = 1.5;
const MASK_REACH: usize = 2;
/// A suspect is there while it has this share of its first level.
const PRESENT_SHARE: f32 = 0.25;
/// It is dropped after this long away, and a new signal has ended. Both take some windows too.
const SUSPECT_FOR: Span = Span::from_millis(60_000);
const ENDS_AFTER: Span = Span::from_millis(5000);
const FEWEST_WINDOWS_AWAY: u32 = 3;
/// So many stretches are followed at once.
const MOST_SUSPECTS: usize = 256;

#[derive(Debug, Clone, Copy)]
pub struct NewSignal {
    /// Its number, which its start and its end share.
    pub id: u64,
    pub band: Band,
    pub level: Dbfs,
    pub snr: Decibels,
    pub first_heard: Time,
    pub last_heard: Time,
}

#[derive(Debug, Clone, Copy)]
pub enum News {
    Began(NewSignal),
    Ended(NewSignal),
}

struct Suspect {
    /// The span of its tuning, and its bins there.
    pane: Band,
    bins: Range<usize>,
    /// The mean level from which it is there.
    present_from: f32,
    /// Its id is 0 until it has been told of. The parts of one signal share theirs.
    signal: NewSignal,
    windows_away: u32,
}

#[derive(Default)]
pub(super) struct Novelty {
    suspects: Vec<Suspect>,
    told: u64,
    news: Vec<News>,
}

impl Novelty {
    pub fn take_news(&mut self) -> impl Iterator<Item = News> {
        self.news.drain(..)
    }

    /// Takes a window that `pane` has judged, and not yet kept.
    pub fn watch(&mut self, pane: &Pane, sight: &Sight, learning: Span) {
        self.follow(pane, &sight.during);
        if pane.windows < FEWEST_LEARNED_WINDOWS || sight.during.start - pane.began < learning {
            return;
        }
        let test = Test::at(NEW_SNR);
        let mask = |bin: usize| {
            let near = &pane.peaks[bin.saturating_sub(MASK_REACH)..];
            let near = near.iter().take(1 + MASK_REACH + MASK_REACH.min(bin));
            let highest = near.flatten().copied().fold(0.0, f32::max);
            (MASK_MARGIN * highest).max(pane.off_level(bin)).max(1.0)
                + pane.unheard / pane.used_noise()[bin]
        };
        for on in &pane.stretches {
            let over_mask = on
                .clone()
                .map(|bin| (pane.levels[bin] / mask(bin)).max(0.0));
            let nats = over_mask.map(|level| test.nats(level, pane.samples));
            stretches::find(nats, |new| {
                let bins = on.start + new.start..on.start + new.end;
                let masked = bins.clone().map(mask).sum::<f32>() / bins.len() as f32;
                self.suspect(pane, bins, masked * test.balance(), &sight.during);
            });
        }
    }

    /// Follows `bins`, which count as there from at least the `least` level.
    fn suspect(&mut self, pane: &Pane, bins: Range<usize>, least: f32, during: &Range<Time>) {
        if self.suspects.len() == MOST_SUSPECTS {
            return;
        }
        let level = mean_level(pane, &bins);
        let noise = sum(&pane.used_noise()[bins.clone()]);
        self.suspects.push(Suspect {
            pane: pane.span,
            present_from: least.max(PRESENT_SHARE * level),
            signal: NewSignal {
                id: 0,
                band: pane.band_of(&bins),
                level: Dbfs::from_power((noise * (level - 1.0)).into()),
                snr: Decibels::from_power((level - 1.0).into()),
                first_heard: during.start,
                last_heard: during.end,
            },
            bins,
            windows_away: 0,
        });
    }

    fn follow(&mut self, pane: &Pane, during: &Range<Time>) {
        for place in (0..self.suspects.len()).rev() {
            let suspect = &mut self.suspects[place];
            if suspect.pane != pane.span {
                continue;
            }
            let bins = &suspect.bins;
            let is_on =
                (pane.stretches.iter()).any(|on| on.start < bins.end && bins.start < on.end);
            if is_on && mean_level(pane, bins) >= suspect.present_from {
                (suspect.windows_away, suspect.signal.last_heard) = (0, during.end);
                if suspect.signal.id == 0 {
                    self.tell(place, pane);
                }
                continue;
            }
            suspect.windows_away += 1;
            let patience = match suspect.signal.id {
                0 => SUSPECT_FOR,
                _ => ENDS_AFTER,
            };
            if suspect.windows_away >= FEWEST_WINDOWS_AWAY
                && during.end - suspect.signal.last_heard >= patience
            {
                let signal = self.suspects.swap_remove(place).signal;
                if signal.id != 0 && self.suspects.iter().all(|it| it.signal.id != signal.id) {
                    self.news.push(News::Ended(signal));
                }
            }
        }
    }

    /// Tells of the suspect at `place`, unless it is a part of a signal that has been told of.
    fn tell(&mut self, place: usize, pane: &Pane) {
        // The suspects that one stretch of this window covers are one signal.
        let own = self.suspects[place].signal;
        let whole = pane
            .bands_on()
            .filter(|on| on.overlaps(own.band))
            .fold(own.band, hull);
        let near = Band::new(whole.center, whole.width + pane.bin_width() * 8.0);
        let is_part = |suspect: &&Suspect| suspect.signal.band.overlaps(near);
        let parts = || self.suspects.iter().filter(is_part).map(|it| it.signal);
        let told = parts().find(|part| part.id != 0);
        let strongest = parts().max_by(|a, b| a.level.0.total_cmp(&b.level.0));
        let signal = told.unwrap_or_else(|| NewSignal {
            id: self.told + 1,
            last_heard: own.last_heard,
            ..strongest.unwrap_or(own)
        });
        if told.is_none() {
            self.told += 1;
            self.news.push(News::Began(signal));
        }
        self.suspects[place].signal.id = signal.id;
    }
}

fn mean_level(pane: &Pane, bins: &Range<usize>) -> f32 {
    let levels = pane.levels[bins.clone()].iter();
    levels.map(|level| level.max(0.0)).sum::<f32>() / bins.len() as f32
}
