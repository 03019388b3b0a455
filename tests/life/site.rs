//! What stands in the field: the job, its radios, its band and its config.

use std::{fmt::Write, path::Path};

use idlehop::{
    radio::{Duplex, Family, Latency},
    units::{Band, Decibels, Hertz, Span, Time},
};
use idlehop_sim::{Carrier, Scenario};
use rand::{RngExt, seq::SliceRandom};
use serde::{Deserialize, Serialize};

use crate::{
    life::Random,
    storm::{Fault, Storm, Trouble},
};

/// Narrow channels, since a life's cost is its samples.
pub const WIDTH: Hertz = Hertz(25e3);
pub const RATE: Hertz = Hertz(200e3);
pub const BANDS: [f64; 2] = [169.39e6, 169.56e6];
pub const LINK_SNR: Decibels = Decibels(28.0);
/// Short, so that a life has several.
pub const DUTY_WINDOW: Span = Span::from_millis(20_000);
/// When an earlier release last sent, where there was one.
pub const UPGRADED_AT: Time = Time::from_nanos(-4_000_000_000);
pub const HISTORY_INTERVAL: Span = Span::from_millis(10_000);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Job {
    Sense,
    Run,
    Link,
}

impl Job {
    pub const ALL: [Self; 3] = [Self::Sense, Self::Run, Self::Link];
}

/// A channel's primary users.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Users {
    Nobody,
    Few,
    Many,
    Carrier,
}

#[derive(Debug)]
pub struct Site {
    pub job: Job,
    pub hosts: usize,
    pub family: Family,
    pub channels: [(Band, Users); 4],
    pub duty_cycle: f64,
    /// On a link, the second station then only receives, unless both have one number.
    pub broadcasts: bool,
    are_twins: bool,
    /// Whether the first release has just spent the allowance, and left that in the state file.
    pub is_upgraded: bool,
    /// Whether the hosts' dates are years apart, and their clocks drift, all through the life.
    pub has_wrong_clocks: bool,
    has_key: bool,
    policy: &'static str,
}

impl Site {
    pub fn draw(job: Job, random: &mut Random) -> Self {
        let mut users = [Users::Nobody, Users::Few, Users::Many, Users::Carrier];
        users.shuffle(random);
        let hops = job == Job::Sense && random.random();
        let center = |place: usize| {
            let far = if hops && place > 1 { 1e6 } else { 0.0 };
            Hertz(169.4125e6 + 40e3 * place as f64 + far)
        };
        let broadcasts = job == Job::Link && random.random_bool(0.3);
        Self {
            job,
            hosts: match job {
                Job::Sense => 1,
                Job::Run => random.random_range(1..=2),
                Job::Link => 2,
            },
            family: [Family::Usrp, Family::HackRf][random.random_range(0..2)],
            channels: std::array::from_fn(|place| (Band::new(center(place), WIDTH), users[place])),
            duty_cycle: match job {
                Job::Link => [0.5, 1.0][random.random_range(0..2)],
                _ => random.random_range(0.1..0.5),
            },
            broadcasts,
            are_twins: broadcasts && random.random_bool(0.4),
            has_wrong_clocks: job == Job::Link && random.random_bool(0.6),
            // A sender whose counter has fallen behind learns of it only from a station that sends.
            has_key: job == Job::Link && !broadcasts && random.random_bool(0.7),
            policy: ["tdfs", "tdfs-seated"][usize::from(random.random_bool(0.7))],
            is_upgraded: job == Job::Run && random.random_bool(0.25),
        }
    }

    /// The delays are those of the radio at its usual rate.
    pub fn latency(&self) -> Latency {
        let rate = Hertz(16e6);
        self.family.latency(rate, self.family.buffer(rate))
    }

    pub fn is_half_duplex(&self) -> bool {
        self.family.duplex() == Duplex::Half
    }

    pub fn look_age(&self) -> Span {
        Span::from_millis(if self.is_half_duplex() { 48 } else { 8 })
    }

    /// How long a calm time is measured for. A half-duplex link can lose 15 s to one lost frame.
    pub fn measured(&self) -> Span {
        let is_fitful = self.job == Job::Link && self.is_half_duplex();
        Span::from_millis(if is_fitful { 40_000 } else { 20_000 })
    }

    pub fn is_cut_by(&self, capture: Band) -> bool {
        let mut bands = self.channels.iter().map(|&(band, _)| band);
        bands.any(|band| capture.overlaps(band) && !capture.contains(band))
    }

    pub fn allowance(&self) -> Span {
        DUTY_WINDOW * self.duty_cycle
    }

    pub fn sends(&self, host: usize) -> bool {
        self.job != Job::Sense && (!self.broadcasts || self.are_twins || host == 0)
    }

    pub fn scenario(&self) -> Scenario {
        let idle = self.channels.map(|(_, users)| match users {
            Users::Nobody | Users::Carrier => 1.0,
            Users::Few => 0.97,
            Users::Many => 0.5,
        });
        let carrier = self.channels.iter().position(|it| it.1 == Users::Carrier);
        let radio = if self.is_half_duplex() {
            "hackrf"
        } else {
            "usrp"
        };
        let text = format!(
            "idle = {idle:?}\nsnr = 26\npacket = '200ms'\nradio = '{radio}'\n\
             carriers = [{{ channel = {}, offset = '3k' }}]",
            carrier.expect("one has a carrier")
        );
        toml::from_str(&text).expect("a valid scenario")
    }

    /// The same as a host has it that is in this `storm`.
    pub fn scenario_in(&self, storm: &Storm) -> Scenario {
        let empty = self.channels.iter().position(|it| it.1 == Users::Nobody);
        let hidden = |fault: &Fault| {
            let [from, until] = [fault.during.start, fault.during.end].map(Time::as_secs);
            let channel = empty.expect("one is empty");
            let text = format!(
                "channel = {channel}\noffset = '-2k'\nfrom = '{from}s'\nuntil = '{until}s'"
            );
            toml::from_str::<Carrier>(&text).expect("a valid carrier")
        };
        let mut scenario = self.scenario();
        (scenario.carriers).extend(storm.all(Trouble::HiddenUser).map(hidden));
        scenario
    }

    /// The config of the `host` with this number, which stores in `folder`.
    pub fn config(&self, host: usize, folder: &Path) -> String {
        let file = |name: &str| folder.join(name);
        let (driver, slot) = match (self.is_half_duplex(), self.job) {
            (true, Job::Sense) => ("hackrf", "200ms"),
            (true, _) => ("hackrf", "500ms"),
            (false, _) => ("uhd", "200ms"),
        };
        let number = if self.are_twins { 0 } else { host };
        let mut text = format!(
            "radio = {{ device = 'driver={driver}', rate = {} }}
             band = {{ channels = {:?}, width = {} }}
             slot = {{ length = '{slot}', look_age = '{}' }}
             run = {{ agent = {number}, observe = 'all', state = {:?} }}
             policy = {{ name = '{}', players = {} }}
             transmit = {{ enabled = {}, bands = '{}:{}', duty_cycle = {}, duty_window = '{DUTY_WINDOW}' }}
             telemetry = {{ name = 'mast', listen = 0, events = {:?}, history = {:?}, history_interval = '{HISTORY_INTERVAL}', rotate_size = '200 kB' }}
             ",
            RATE.0,
            self.channels.map(|(band, _)| band.center.0),
            WIDTH.0,
            self.look_age(),
            file("state.json"),
            self.policy,
            self.hosts,
            self.sends(host),
            BANDS[0],
            BANDS[1],
            self.duty_cycle,
            file("events.jsonl"),
            file("history.csv"),
        );
        if self.job == Job::Link && !self.broadcasts {
            let _ = writeln!(text, "link.to = {}", 1 - host);
        }
        // The search for frames is most of a life's cost, so it covers no more than the crystals need.
        let ppm = 2.2 * self.scenario().front_end.ppm;
        let _ = writeln!(text, "link.ppm = {ppm:?}");
        if self.has_key {
            let _ = writeln!(text, "link.key_file = {:?}", folder.with_file_name("key"));
        }
        text
    }
}
