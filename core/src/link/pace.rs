//! How fast to send to one peer.
//!
//! **The model.** A frame arrives if the SNR that the peer last reported, less a *margin*, is enough
//! for its modulation. The margin stands for what a report cannot show, such as fading and
//! interference. Each lost frame widens it and each that arrives narrows it, so it settles where one
//! in twenty is lost.

use idlehop_modem::Modulation;

use crate::units::Decibels;

const FIRST_MARGIN: Decibels = Decibels(1.0);
const WIDEST_MARGIN: Decibels = Decibels(15.0);
const FOR_LOST: Decibels = Decibels(0.5);
const FOR_ARRIVED: Decibels = Decibels(0.5 / 19.0);
/// A collision takes many frames at once, and says no more than a few would.
const MOST_AT_ONCE: Decibels = Decibels(3.0);
/// The margin alone leads to nothing slower. Longer frames would only meet more packets.
const SLOWEST_BY_MARGIN: Modulation = Modulation::Bpsk;
/// A repeat has this much more.
const REPEAT_MARGIN: Decibels = Decibels(3.0);

/// For what has no report to go by. Every release receives it.
pub(super) const USUAL: Modulation = Modulation::Qpsk;

pub(super) struct Pace {
    /// The user's choice, if any.
    fixed: Option<Modulation>,
    snr: Option<Decibels>,
    margin: Decibels,
}

pub(super) fn slower(a: Modulation, b: Modulation) -> Modulation {
    if a.least_snr() < b.least_snr() { a } else { b }
}

/// The fastest that `snr` is enough for, or else the slowest.
fn fastest_for(snr: f64) -> Modulation {
    let suited = Modulation::LADDER
        .iter()
        .rfind(|it| it.least_snr().0 <= snr);
    *suited.unwrap_or(&Modulation::LADDER[0])
}

impl Pace {
    pub(super) fn new(fixed: Option<Modulation>) -> Self {
        Self {
            fixed,
            snr: None,
            margin: FIRST_MARGIN,
        }
    }

    /// Takes a report of this `snr`, and of how many frames `arrived` and were `lost`. A fall is believed
    /// at once, and half of a rise.
    pub(super) fn hear(&mut self, snr: Decibels, arrived: u32, lost: u32) {
        let risen = self.snr.map_or(snr.0, |before| (before.0 + snr.0) / 2.0);
        self.snr = Some(Decibels(risen.min(snr.0)));
        let change = FOR_LOST.0 * f64::from(lost) - FOR_ARRIVED.0 * f64::from(arrived);
        self.margin.0 = (self.margin.0 + change.min(MOST_AT_ONCE.0)).clamp(0.0, WIDEST_MARGIN.0);
    }

    pub(super) fn for_data(&self) -> Modulation {
        self.with_margin(self.margin.0)
    }

    pub(super) fn for_repeat(&self) -> Modulation {
        self.with_margin(self.margin.0 + REPEAT_MARGIN.0)
    }

    /// For a poll by itself, after so many were `unanswered`. From the second on each goes a rung lower,
    /// and after the lowest they start again.
    pub(super) fn for_poll(&self, unanswered: u32) -> Modulation {
        let first = slower(self.for_data(), USUAL);
        let is_allowed = |it: &&Modulation| self.fixed.is_none() && slower(**it, first) == **it;
        let mut rungs = Modulation::LADDER.iter().rev().filter(is_allowed);
        let place = unanswered.saturating_sub(1) as usize % rungs.clone().count().max(1);
        *rungs.nth(place).unwrap_or(&first)
    }

    fn with_margin(&self, margin: f64) -> Modulation {
        let reported = |Decibels(snr): Decibels| {
            let least = SLOWEST_BY_MARGIN
                .least_snr()
                .0
                .min(snr - margin.min(FIRST_MARGIN.0));
            fastest_for((snr - margin).max(least))
        };
        self.fixed.or(self.snr.map(reported)).unwrap_or(USUAL)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::policy::Random;

    #[test]
    fn it_rises_in_a_few_reports_and_falls_in_one() {
        let mut pace = Pace::new(None);
        pace.hear(Decibels(3.0), 0, 0);
        (0..4).for_each(|_| pace.hear(Decibels(25.0), 5, 0));
        assert_eq!(pace.for_data(), Modulation::Qam256);
        pace.hear(Decibels(-6.0), 0, 9);
        assert_eq!(pace.for_data(), Modulation::Spread8);
    }

    #[test]
    fn one_frame_in_twenty_is_lost_however_much_a_report_overstates() {
        let mut random = Random::seed_from_u64(1);
        for overstated in [3.0, 8.0] {
            let mut pace = Pace::new(None);
            let mut is_lost = || {
                let snr = 20.0 - overstated + random.random_range(-3.0..3.0);
                let is_lost = snr < pace.for_data().least_snr().0;
                pace.hear(Decibels(20.0), (!is_lost).into(), is_lost.into());
                is_lost
            };
            let lost = (0..10_000).filter(|_| is_lost()).count();
            assert!((480..540).contains(&lost), "{lost}");
        }
    }

    #[test]
    fn polls_in_vain_go_down_the_ladder_unless_the_user_has_chosen() {
        use Modulation::*;
        let polls = |fixed| [0, 1, 2, 3, 4, 5, 6].map(|it| Pace::new(fixed).for_poll(it));
        assert_eq!(
            polls(None),
            [Qpsk, Qpsk, Bpsk, Spread4, Spread8, Slow, Qpsk]
        );
        assert_eq!(
            [polls(Some(Qam64)), polls(Some(Slow))],
            [[Qpsk; 7], [Slow; 7]]
        );
    }
}
