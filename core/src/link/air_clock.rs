//! The time that numbers a station's slots. The host's clock is left alone.
//!
//! **The model.** Stations keep the time of a *leader*: of those that they hear of, one with GPS, and
//! else the lowest number. At first each leads itself, and keeps its host's date. A stamp gives its
//! sender's time, its leader, and the age of its word from that leader. It is followed if it names a
//! better leader, or has fresher word of the same one. So time spreads outwards and never in a circle.
//! A leader that nobody has heard for long is forgotten, and its time goes on under the next.
//!
//! What is followed is a line, whose lead over the monotonic time and whose rate are found by a Kalman
//! filter. A stamp that the filter cannot explain starts the line afresh.

use tracing::{info, warn};

use super::{
    terms::{Rank, Timing},
    wire::{Leader, Stamp},
};
use crate::{
    clock::STEP,
    units::{Span, Time},
};

/// Word from the leader ages by this much at each station that takes it. That is more than an age loses
/// by rounding, so it never seems fresher on its way back.
const HOP: Span = Span::from_millis(2000);
const FORGOTTEN_AFTER: Span = Span::from_millis(600_000);
/// Whatever is on the air, slots step no more often than this.
const STEPS_APART: Span = Span::from_millis(2000);

/// The standard deviation of the difference between two clocks' rates, and the most that is believed.
const RATE_DEVIATION: f64 = 200e-6;
const MOST_RATE: f64 = 2000e-6;
/// The variance that a rate gains in a second, as crystals warm and cool, and NTP steers them.
const RATE_WANDER: f64 = 5e-13;
/// The filter explains errors of up to this many standard deviations. It is slow to start afresh, since
/// the stations that follow this one would then do so too.
const EXPLAINED: f64 = 6.0;

/// A lead over the monotonic time that changes at a steady rate.
#[derive(Clone, Copy)]
struct Line {
    at: Time,
    lead: Span,
    rate: f64,
    /// In seconds: the variances of the lead and the rate, and their covariance.
    lead_variance: f64,
    rate_variance: f64,
    covariance: f64,
}

impl Line {
    /// Through one point, whose lead has this standard `deviation`.
    fn new(at: Time, lead: Span, rate: f64, deviation: Span) -> Self {
        Self {
            at,
            lead,
            rate,
            lead_variance: deviation.as_secs().powi(2),
            rate_variance: RATE_DEVIATION.powi(2),
            covariance: 0.0,
        }
    }

    fn lead_at(&self, time: Time) -> Span {
        self.lead + (time - self.at) * self.rate
    }

    /// The line once it has been found wrong by `error` at a `time`, with this standard `deviation`.
    /// None if it cannot explain that.
    fn corrected(&self, time: Time, error: Span, deviation: Span) -> Option<Self> {
        let elapsed = (time - self.at).as_secs().max(0.0);
        let rate_variance = self.rate_variance + RATE_WANDER * elapsed;
        let covariance = self.covariance + rate_variance * elapsed;
        let lead_variance = self.lead_variance + (self.covariance + covariance) * elapsed;
        let variance = lead_variance + deviation.as_secs().powi(2);
        let (lead_gain, rate_gain) = (lead_variance / variance, covariance / variance);
        (error.as_secs().abs() <= EXPLAINED * variance.sqrt()).then(|| Self {
            at: time,
            lead: self.lead_at(time) + error * lead_gain,
            rate: (self.rate + rate_gain * error.as_secs()).clamp(-MOST_RATE, MOST_RATE),
            lead_variance: lead_variance * (1.0 - lead_gain),
            rate_variance: rate_variance - rate_gain * covariance,
            covariance: covariance * (1.0 - lead_gain),
        })
    }
}

/// What a stamp showed of its sender.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Agreement {
    InStep,
    /// It was out of step, and this station has stepped to it or soon will.
    Followed,
    /// It is out of step, and will step once it hears this station.
    MustFollow,
}

pub(super) struct AirClock {
    timing: Timing,
    own: Leader,
    leader: Leader,
    /// When the leader gave the latest word that has come.
    word_from: Time,
    /// None while the time is the host's date.
    line: Option<Line>,
    stepped: Option<Time>,
}

impl AirClock {
    pub(super) fn new(station: u16, session: u16, timing: Timing) -> Self {
        let [station, session] = match timing.rank {
            Rank::Listener => [u16::MAX; 2],
            _ => [station, session],
        };
        let own = Leader {
            lacks_gps: timing.rank != Rank::Gps,
            station,
            session,
        };
        Self {
            timing,
            own,
            leader: own,
            word_from: Time::ZERO,
            line: None,
            stepped: None,
        }
    }

    /// None for a listener that follows nobody.
    pub(super) fn leader(&self) -> Option<u16> {
        let is_alone = self.timing.rank == Rank::Listener && self.leader == self.own;
        (!is_alone).then_some(self.leader.station)
    }

    /// How far it is ahead of the monotonic time, at a `time` of that.
    pub(super) fn lead(&self, time: Time) -> Span {
        (self.line).map_or(self.timing.date_lead, |line| line.lead_at(time))
    }

    pub(super) fn lead_over_date(&self, time: Time) -> Span {
        self.lead(time) - self.timing.date_lead
    }

    /// Takes the host's `date_lead` as it is `now`.
    pub(super) fn follow_host(&mut self, now: Time, date_lead: Span) {
        if self.leader != self.own && now - self.word_from > FORGOTTEN_AFTER {
            info!(
                "station {} is no longer heard of, so it no longer leads the time",
                self.leader.station
            );
            self.leader = self.own;
            self.line.take_if(|_| self.timing.rank == Rank::Gps);
        }
        let step = (date_lead - self.timing.date_lead).abs();
        if step > STEP && self.leader == self.own {
            warn!("the date has stepped by {step}; slots go on from the new one");
            self.line = None;
        } else if step > STEP {
            let lead = self.lead(now);
            (self.line).get_or_insert(Line::new(now, lead, 0.0, self.timing.clock_error));
        }
        self.timing.date_lead = date_lead;
    }

    /// For a frame that is to start `at` that time.
    pub(super) fn stamp(&self, at: Time) -> Stamp {
        let age = (at - self.word_from) * f64::from(self.leader != self.own);
        Stamp {
            time: at + self.lead(at) + self.timing.lateness,
            doubt: self.timing.doubt,
            leader: self.leader,
            age_s: age.as_secs() as u16,
            layout: self.timing.layout,
        }
    }

    /// Takes the `stamp` of a frame that started `at` that time.
    pub(super) fn hear(&mut self, stamp: &Stamp, at: Time) -> Agreement {
        let error = stamp.time - at - self.lead(at);
        let doubt = stamp.doubt.max(self.timing.doubt);
        let is_in_step = error.abs() <= self.timing.clock_error + doubt * 2.0;
        let word_from = at - Span::from_secs(stamp.age_s.into()) - HOP;
        // A listener cannot hand a restarted leader its old time, so it takes the new one.
        let is_same_leader = stamp.leader == self.leader
            || self.timing.rank == Rank::Listener && stamp.leader.station == self.leader.station;
        let is_fresher = is_same_leader && word_from + HOP > self.word_from;
        let is_followed = (stamp.leader < self.leader || is_fresher)
            && stamp.leader != self.own
            && at - word_from < FORGOTTEN_AFTER;
        let may_step = self.stepped.is_none_or(|last| at - last >= STEPS_APART);
        // By its own doubt, since a stamp can claim any.
        let is_step = error.abs() > self.timing.clock_error + self.timing.doubt * 2.0;
        if is_followed && (!is_step || may_step) {
            if is_step {
                self.stepped = Some(at);
            }
            if !is_in_step && stamp.leader != self.leader {
                info!(
                    "slots move by {error}, to keep the time of station {}",
                    stamp.leader.station
                );
            }
            (self.leader, self.word_from) = (stamp.leader, word_from);
            self.correct(at, error, doubt);
        }
        match (is_in_step, is_followed) {
            (true, _) => Agreement::InStep,
            (false, true) => Agreement::Followed,
            (false, false) => Agreement::MustFollow,
        }
    }

    fn correct(&mut self, at: Time, error: Span, doubt: Span) {
        // A date that is as good as the stamp is kept, since agents that hear no stamps keep it too.
        if self.line.is_none() && error.abs() <= doubt {
            return;
        }
        let rate = self.line.map_or(0.0, |line| line.rate);
        let afresh = Line::new(at, self.lead(at) + error, rate, doubt);
        let corrected = self.line.and_then(|line| line.corrected(at, error, doubt));
        self.line = corrected.or(Some(afresh));
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::policy::Random;

    const YEAR_S: f64 = 365.0 * 86_400.0;

    /// Stations in a row, of which each hears only its neighbours. Their clocks are years and 200 ppm
    /// apart, and their stamps up to `doubt` off.
    struct Row {
        clocks: Vec<(AirClock, f64)>,
        doubt: Span,
        now_s: f64,
        random: Random,
    }

    impl Row {
        fn new(numbers: &[u16], gps: Option<u16>, doubt: Span, seed: u64) -> Self {
            let mut random = Random::seed_from_u64(seed);
            let clock = |&number: &u16| {
                let timing = Timing {
                    rank: if gps == Some(number) {
                        Rank::Gps
                    } else {
                        Rank::Plain
                    },
                    date_lead: Span::from_secs(random.random_range(0.0..60.0 * YEAR_S)),
                    clock_error: Span::from_millis(2),
                    lateness: Span::ZERO,
                    doubt,
                    layout: 0,
                };
                (
                    AirClock::new(number, 0, timing),
                    random.random_range(-100e-6..100e-6),
                )
            };
            Self {
                clocks: numbers.iter().map(clock).collect(),
                doubt,
                now_s: 0.0,
                random,
            }
        }

        fn time_at(&self, place: usize) -> Time {
            Time::ZERO + Span::from_secs(self.now_s * (1.0 + self.clocks[place].1))
        }

        /// Each of these `places` sends once in every so many seconds, for a time. Gives the widest gap
        /// between two neighbours in its second half.
        fn talk(&mut self, places: std::ops::Range<usize>, every_s: f64, for_s: f64) -> Span {
            let (half_s, end_s) = (self.now_s + for_s / 2.0, self.now_s + for_s);
            let mut widest = Span::ZERO;
            for from in places.clone().cycle() {
                self.now_s += every_s / places.len() as f64;
                if self.now_s > end_s {
                    break;
                }
                let stamp = self.clocks[from].0.stamp(self.time_at(from));
                for to in places.clone().filter(|to| to.abs_diff(from) == 1) {
                    let now = self.time_at(to);
                    let clock = &mut self.clocks[to].0;
                    clock.follow_host(now, clock.timing.date_lead);
                    if self.now_s > half_s {
                        widest = widest.max((stamp.time - now - clock.lead(now)).abs());
                    }
                    clock.hear(
                        &stamp,
                        now + self.doubt * self.random.random_range(-1.0..1.0),
                    );
                }
            }
            widest
        }

        fn leaders(&self) -> Vec<u16> {
            self.clocks.iter().flat_map(|it| it.0.leader()).collect()
        }
    }

    #[test]
    fn neighbours_stay_within_the_slots_allowance_however_seldom_they_speak() {
        for (doubt_us, every_s) in [(250, 1.0), (250, 60.0), (1500, 1.0), (1500, 60.0)] {
            for seed in 0..20 {
                let doubt = Span::from_nanos(1000 * doubt_us);
                let mut row = Row::new(&[4, 9, 2, 7, 5], None, doubt, seed);
                let widest = row.talk(0..5, every_s, 200.0 * every_s);
                assert!(
                    widest < Span::from_millis(2) + doubt,
                    "{doubt}, {every_s} s, {seed}: {widest}"
                );
                assert_eq!(row.leaders(), [2; 5]);
            }
        }
    }

    #[test]
    fn two_groups_meet_under_a_gps_and_go_on_without_a_step_when_it_leaves() {
        for seed in 0..20 {
            let mut row = Row::new(
                &[3, 1, 6, 4, 5, 8],
                Some(8),
                Span::from_nanos(250_000),
                seed,
            );
            row.talk(0..3, 1.0, 30.0);
            row.talk(3..6, 1.0, 30.0);
            assert_eq!(row.leaders(), [1, 1, 1, 8, 8, 8]);
            assert!(row.talk(0..6, 1.0, 60.0) < Span::from_millis(1));
            assert_eq!(row.clocks[5].0.lead_over_date(row.time_at(5)), Span::ZERO);

            // Without the leader, they must go on following each other.
            for clock in row.clocks.iter_mut().step_by(2) {
                clock.0.line.iter_mut().for_each(|line| line.rate += 50e-6);
            }
            for _ in 0..30 {
                assert!(row.talk(0..5, 1.0, 30.0) < Span::from_millis(2), "{seed}");
            }
            assert_eq!(row.leaders()[..5], [1; 5]);
        }
    }

    #[test]
    fn a_listener_follows_a_leader_that_has_restarted() {
        let mut row = Row::new(&[0, 1], None, Span::from_nanos(250_000), 1);
        let mut timing = row.clocks[1].0.timing;
        timing.rank = Rank::Listener;
        let mut listener = AirClock::new(1, 0, timing);
        for session in [5, 9, 2] {
            row.now_s += 10.0;
            let mut timing = row.clocks[0].0.timing;
            timing.date_lead = timing.date_lead + Span::from_millis(30 * i64::from(session));
            let now = row.time_at(0);
            listener.hear(&AirClock::new(0, session, timing).stamp(now), now);
            assert_eq!(listener.lead(now), timing.date_lead, "{session}");
        }
    }

    #[test]
    fn a_step_of_the_date_moves_only_a_leader() {
        let mut row = Row::new(&[0, 1], None, Span::from_nanos(250_000), 1);
        row.talk(0..2, 1.0, 10.0);
        let hour = Span::from_millis(3_600_000);
        for (place, moves) in [(1, Span::ZERO), (0, hour)] {
            let now = row.time_at(place);
            let clock = &mut row.clocks[place].0;
            let before = clock.lead(now);
            clock.follow_host(now, clock.timing.date_lead + hour);
            assert_eq!(clock.lead(now) - before, moves);
        }
        assert!(row.talk(0..2, 1.0, 10.0) < Span::from_millis(1));
    }
}
