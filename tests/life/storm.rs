//! The faults of one host, all drawn before its life begins.

use std::{fmt, ops::Range};

use idlehop::units::{Span, Time};
use rand::{RngExt, seq::IndexedRandom};
use serde::{Deserialize, Serialize};

use crate::life::{Random, at, seconds};

const YEAR_S: f64 = 365.0 * 86_400.0;
/// A host has one fault in so many seconds of storm. Most last longer, and so they overlap.
const FAULT_EVERY_S: f64 = 3.0;
/// NTP slews a clock by no more.
const MOST_DRIFT: f64 = 500e-6;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Trouble {
    /// The date steps by `size` seconds, and then back.
    WrongDate,
    /// Both clocks run fast by the share `size`. Then the date steps back.
    Drift,
    /// No thread runs.
    Stall,
    /// Each wait lasts up to `size` seconds too long.
    SlowHost,
    /// The service is ended by SIGTERM or SIGKILL, and started again.
    Stop,
    Kill,
    /// The ends of the logs are lost, and the host boots again, as a rule in 1970.
    PowerCut,
    /// All that the service has stored is deleted.
    LostFiles,
    /// A write gets partly through, fails at once, or blocks.
    FullDisk,
    BrokenDisk,
    StalledDisk,
    Unplugged,
    /// Each read is lost with the chance `size`.
    LostSamples,
    /// No samples come.
    DeadStream,
    FailedTunes,
    /// The noise is higher by `size` dB, for a while or from then on.
    Noise,
    LastingNoise,
    /// The link's user takes no datagram.
    StalledReader,
    /// A primary user that only this host hears has the channel that is otherwise empty.
    HiddenUser,
    /// It neither hears the other host, nor is heard by it.
    OutOfRange,
}

impl Trouble {
    pub const ALL: [Self; 20] = [
        Self::WrongDate,
        Self::Drift,
        Self::Stall,
        Self::SlowHost,
        Self::Stop,
        Self::Kill,
        Self::PowerCut,
        Self::LostFiles,
        Self::FullDisk,
        Self::BrokenDisk,
        Self::StalledDisk,
        Self::Unplugged,
        Self::LostSamples,
        Self::DeadStream,
        Self::FailedTunes,
        Self::Noise,
        Self::LastingNoise,
        Self::StalledReader,
        Self::HiddenUser,
        Self::OutOfRange,
    ];

    /// Its length in seconds, and its size.
    fn draw(self, random: &mut Random) -> (f64, f64) {
        let sign = if random.random() { 1.0 } else { -1.0 };
        let mut between = |low: f64, high: f64| low * (high / low).powf(random.random());
        match self {
            Self::WrongDate => (between(1.0, 30.0), sign * between(0.001, 30.0 * YEAR_S)),
            Self::Drift => (between(5.0, 40.0), sign * between(20e-6, MOST_DRIFT)),
            Self::Stall => (between(0.005, 15.0), 0.0),
            Self::SlowHost => (between(1.0, 20.0), between(0.001, 0.03)),
            Self::Stop | Self::Kill => (between(0.1, 5.0), 0.0),
            Self::PowerCut => (between(2.0, 15.0), 0.0),
            Self::LostFiles => (0.0, 0.0),
            Self::LostSamples => (between(0.1, 20.0), between(0.01, 1.0)),
            Self::Noise if sign < 0.0 => (between(0.002, 30.0), -between(1.5, 30.0)),
            Self::Noise => (between(0.1, 30.0), between(1.0, 6.0)),
            Self::LastingNoise => (0.0, sign * between(2.0, 10.0)),
            _ => (between(0.5, 30.0), 0.0),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Fault {
    pub trouble: Trouble,
    pub during: Range<Time>,
    pub size: f64,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let length = self.during.end - self.during.start;
        write!(f, "{:?} for {length}, of {:.6}", self.trouble, self.size)
    }
}

/// In the order of their starts.
pub struct Storm(pub Vec<Fault>);

impl Storm {
    /// The last fault is over when `during` is. The storm with this `number` is sure to have two kinds,
    /// so that ten in a row have all.
    pub fn draw(number: usize, during: Range<Time>, random: &mut Random) -> Self {
        // Each storm leaves out some kinds, so that the others meet more often.
        let count = random.random_range(3..=Trouble::ALL.len());
        let kinds = Vec::from_iter(Trouble::ALL.sample(random, count).copied());
        let length = during.end - during.start;
        let mut storm = Self(Vec::new());
        for index in 0..(length.as_secs() / FAULT_EVERY_S) as usize {
            let trouble = match index {
                0 | 1 => Trouble::ALL[(2 * number + index) % Trouble::ALL.len()],
                _ => *kinds.choose(random).expect("there are some"),
            };
            let start = during.start + length * random.random();
            let (length_s, size) = trouble.draw(random);
            let end = (start + seconds(length_s)).min(during.end);
            storm.add(trouble, start..end, size);
            if trouble == Trouble::PowerCut && random.random_bool(0.7) {
                let answered = (end + seconds(random.random_range(1.0..30.0))).min(during.end);
                let error = crate::clocks::STARTS_AFTER - (crate::clocks::true_date(end) - at(0.0));
                storm.add(Trouble::WrongDate, end..answered, error.as_secs());
            }
        }
        storm.0.sort_by_key(|fault| fault.during.start);
        storm
    }

    /// Changes of the noise do not pile up, since the primary users would drown in them. Nor do
    /// hidden users, whose tones could cancel.
    fn add(&mut self, trouble: Trouble, during: Range<Time>, size: f64) {
        let piles_up = match trouble {
            Trouble::Noise | Trouble::HiddenUser => self.first_in(trouble, &during).is_some(),
            Trouble::LastingNoise => self.all(trouble).next().is_some(),
            _ => false,
        };
        if !piles_up {
            self.0.push(Fault {
                trouble,
                during,
                size,
            });
        }
    }

    pub fn all(&self, trouble: Trouble) -> impl DoubleEndedIterator<Item = &Fault> {
        self.0.iter().filter(move |fault| fault.trouble == trouble)
    }

    /// Of those in force at `time`, the one that began last.
    pub fn at(&self, trouble: Trouble, time: Time) -> Option<&Fault> {
        self.all(trouble)
            .rfind(|fault| fault.during.contains(&time))
    }

    /// The first moment of `during` at which there is this `trouble`.
    pub fn first_in(&self, trouble: Trouble, during: &Range<Time>) -> Option<Time> {
        let meets = |it: &&Fault| it.during.start < during.end && during.start < it.during.end;
        let fault = self.all(trouble).find(meets)?;
        Some(fault.during.start.max(during.start))
    }

    /// The first moment from `time` on that is free of this `trouble`.
    pub fn over(&self, trouble: Trouble, mut time: Time) -> Time {
        while let Some(fault) = self.at(trouble, time) {
            time = fault.during.end;
        }
        time
    }

    /// How much of `during` has this `trouble`.
    pub fn time_with(&self, trouble: Trouble, during: Range<Time>) -> Span {
        self.first_in(trouble, &during).map_or(Span::ZERO, |start| {
            let end = self.over(trouble, start).min(during.end);
            match end < during.end {
                true => end - start + self.time_with(trouble, end..during.end),
                false => end - start,
            }
        })
    }
}
