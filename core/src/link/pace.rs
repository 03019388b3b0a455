//! How fast to send to one peer.
//!
//! **The model.** A frame arrives if the SNR that the peer last reported, less a *margin*, is enough
//! for its modulation. The margin stands for what a report cannot show. Each lost frame widens it and each
//! that arrives narrows it, so it settles at a chosen share of losses. That is one in twenty, as far as the
//! reports swing enough for fading to explain them. Beyond that it is one in four, since packets and
//! collisions take frames at any rate.

use idlehop_modem::Modulation;

use crate::units::Decibels;

const FIRST_MARGIN: Decibels = Decibels(1.0);
const WIDEST_MARGIN: Decibels = Decibels(15.0);
const FOR_LOST: Decibels = Decibels(0.5);
/// The frames that arrive for each that is lost, within the margin that fading explains and beyond it.
const ARRIVALS_IN_FADING: f64 = 19.0;
const ARRIVALS_BEYOND: f64 = 3.0;
/// That margin is the first, and so many times the mean step between reports. Each step has this weight.
const SWINGS: f64 = 2.0;
const SWING_WEIGHT: f64 = 0.125;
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
    swing: Decibels,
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
            swing: Decibels(0.0),
        }
    }

    /// Takes a report of this `snr`, and of how many frames `arrived` and were `lost`. A fall is believed
    /// at once, and half of a rise.
    pub(super) fn hear(&mut self, snr: Decibels, arrived: u32, lost: u32) {
        let step = self.snr.map_or(0.0, |before| snr.0 - before.0);
        self.snr = Some(Decibels(snr.0 - step.max(0.0) / 2.0));
        self.swing.0 += (step.abs() - self.swing.0) * SWING_WEIGHT;
        let is_explained = self.margin.0 < FIRST_MARGIN.0 + SWINGS * self.swing.0;
        let arrivals = if is_explained {
            ARRIVALS_IN_FADING
        } else {
            ARRIVALS_BEYOND
        };
        let change = FOR_LOST.0 * (f64::from(lost) - f64::from(arrived) / arrivals);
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
    fn losses_settle_at_one_in_twenty_in_fading_and_at_one_in_four_where_reports_overstate() {
        let mut random = Random::seed_from_u64(1);
        for (swing, overstated, expected) in [(5.0, 0.0, 500), (0.01, 6.0, 2500)] {
            let mut pace = Pace::new(None);
            let mut is_lost = || {
                let [own, reported] = [(); 2].map(|()| 20.0 + random.random_range(-swing..swing));
                let is_lost = own - overstated < pace.for_data().least_snr().0;
                pace.hear(Decibels(reported), (!is_lost).into(), is_lost.into());
                is_lost
            };
            let lost = (0..10_000).filter(|_| is_lost()).count();
            assert!(lost.abs_diff(expected) < 50, "{lost}");
        }
    }

    #[test]
    fn packets_that_take_one_frame_in_ten_hardly_slow_a_steady_path() {
        let mut pace = Pace::new(None);
        for frame in 1..=1000 {
            pace.hear(
                Decibels(15.0),
                (frame % 10 != 0).into(),
                (frame % 10 == 0).into(),
            );
            assert_eq!(pace.for_data(), Modulation::Qam64TwoThirds);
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
