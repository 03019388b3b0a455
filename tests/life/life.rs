//! One life from its start to its end, and what is asked of its calm times.

use std::{
    alloc::System,
    fmt::Display,
    fs,
    hash::{DefaultHasher, Hash, Hasher},
    ops::Range,
    path::{Path, PathBuf},
    sync::Mutex,
};

use idlehop::{
    radio::locked,
    units::{Span, Time},
};
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

use crate::{
    air::Ether,
    calm::{self, Service, has_recovered},
    host::{Host, SimulatedSystem},
    operator::Operator,
    scheduler::{self, now},
    service::Log,
    site::{Job, Site},
    storm::{Storm, Trouble},
    user::Arrivals,
};

pub type Random = rand::rngs::Xoshiro256PlusPlus;

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// The times of a life: to start, and to recover from the storm. In the last part of that, its
/// memory has settled.
const START_UP: Span = Span::from_millis(12_000);
const RECOVERY: Span = Span::from_millis(60_000);
const SETTLED: Span = Span::from_millis(20_000);
const STORM_S: Range<f64> = 15.0..60.0;
/// One life in so many has a storm ten times as long.
const LONG_STORM_EVERY: u64 = 50;
/// Operators take a step this often, and histories are read at every so many.
const STEP: Span = Span::from_millis(20);
const STEPS_BETWEEN_READINGS: u64 = 50;

/// Buffers grow to the most that was ever asked of them, and queues fill in a storm. Beyond that, the
/// least memory in use grows only as the page's maps fill up.
const MOST_QUEUED: usize = 8_000_000;
const MOST_KEPT: usize = 500_000;
const MOST_GROWTH: usize = 30_000;

pub fn seconds(seconds: f64) -> Span {
    Span::from_secs(seconds)
}

pub fn at(time_s: f64) -> Time {
    Time::ZERO + seconds(time_s)
}

pub fn say(host: &Host, what: impl Display) {
    println!("{:8.3} host {} {what}", now().as_secs(), host.number);
}

/// What all hosts share.
pub struct Life {
    pub site: Site,
    pub ether: Mutex<Ether>,
    pub arrivals: Arrivals,
    digest: Mutex<DefaultHasher>,
}

impl Life {
    /// Adds to the digest, by which two plays of one seed are compared.
    pub fn note(&self, what: &impl Hash) {
        what.hash(&mut *locked(&self.digest));
    }
}

/// What a life that has passed came to.
#[derive(Serialize, Deserialize)]
pub struct Record {
    pub job: Job,
    pub air_s: f64,
    pub troubles: Vec<Trouble>,
    pub starts: u64,
    pub bursts: u64,
    pub confirmed: u64,
    pub slowest_stop_s: f64,
    pub grown_bytes: usize,
    pub digest: u64,
}

/// Any failure ends the process.
pub fn play(seed: u64, folder: PathBuf) -> Record {
    take_over_process();
    let mut random = Random::seed_from_u64(seed);
    let site = Site::draw(Job::ALL[seed as usize % Job::ALL.len()], &mut random);
    println!("{site:?}");
    let is_long = seed % LONG_STORM_EVERY == LONG_STORM_EVERY - 1;
    let length = seconds(random.random_range(STORM_S)) * if is_long { 10.0 } else { 1.0 };
    let calm_until = Time::ZERO + START_UP + site.measured();
    let storm = calm_until..calm_until + length;
    fs::write(folder.join("key"), "the key of all stations").expect("a folder");
    let hosts = (0..site.hosts).map(|number| {
        let storm = Storm::draw(seed as usize / Job::ALL.len(), storm.clone(), &mut random);
        host(number, &site, &folder, storm, &mut random)
    });
    let hosts = Vec::from_iter(hosts);
    let life: &Life = Box::leak(Box::new(Life {
        ether: Mutex::new(Ether::new(&site, &hosts, random.random())),
        arrivals: Arrivals::new(),
        digest: Mutex::default(),
        site,
    }));
    let mut field = Field {
        life,
        operators: hosts
            .into_iter()
            .map(|host| Operator::new(life, host))
            .collect(),
        steps: 0,
    };

    for operator in field.operators.iter().filter(|_| life.site.is_upgraded) {
        operator.host.inherit(life.site.allowance());
    }
    field.pass_until(Time::ZERO + START_UP);
    let (before, memory_before) = field.measure();
    let memory = field.pass_until(storm.end + RECOVERY - SETTLED);
    let memory_settled = field.pass_until(storm.end + RECOVERY);
    assert!(
        memory.end < memory_before.end + MOST_QUEUED,
        "memory went from {memory_before:?} to {memory:?}"
    );
    let (after, memory_after) = field.measure();
    assert!(has_recovered(&before, &after), "it has not recovered");
    let [kept_bytes, grown_bytes] = [memory_before, memory_settled]
        .map(|earlier| memory_after.start.saturating_sub(earlier.start));
    assert!(
        kept_bytes < MOST_KEPT && grown_bytes < MOST_GROWTH,
        "memory has grown by {kept_bytes} bytes, {grown_bytes} of them since the storm"
    );
    field.stop();
    field.record(grown_bytes)
}

fn take_over_process() {
    assert!(idlehop::system::simulate(&SimulatedSystem));
    scheduler::begin();
    let log = tracing_subscriber::fmt().with_writer(|| Log).without_time();
    log.with_ansi(false).with_target(false).init();
    std::panic::set_hook(Box::new(|panic| {
        println!("{:8.3} {panic}", now().as_secs());
        std::process::exit(1);
    }));
}

fn host(
    number: usize,
    site: &Site,
    parent: &Path,
    storm: Storm,
    random: &mut Random,
) -> &'static Host {
    let folder = parent.join(format!("host{number}"));
    fs::create_dir(&folder).expect("an empty folder");
    let (error_s, drift) = if site.has_wrong_clocks {
        (3e8, 100e-6)
    } else {
        (0.001, 0.0)
    };
    Box::leak(Box::new(Host {
        number,
        folder,
        storm,
        first_boot: at(-random.random_range(15.0..1e7)),
        clock_error: seconds(random.random_range(-error_s..error_s)),
        drift: random.random_range(-drift..=drift),
        radio_seed: random.random(),
        random: Mutex::new(Random::seed_from_u64(random.random())),
    }))
}

struct Field {
    life: &'static Life,
    operators: Vec<Operator>,
    steps: u64,
}

impl Field {
    /// Returns the least and the most memory that was in use.
    fn pass_until(&mut self, end: Time) -> Range<usize> {
        let (mut least, mut most) = (usize::MAX, 0);
        // A look around frees a link's receiver for a moment, so the least is that of a second's median.
        let mut second = [usize::MAX; STEPS_BETWEEN_READINGS as usize];
        while now() < end {
            self.steps += 1;
            for operator in &mut self.operators {
                operator.step();
                if self.steps.is_multiple_of(STEPS_BETWEEN_READINGS) {
                    operator.host.check_history(true);
                }
            }
            let heap = HEAP.stats();
            let used = heap.bytes_allocated - heap.bytes_deallocated;
            let used = used - locked(&self.life.ether).bytes();
            second[(self.steps % STEPS_BETWEEN_READINGS) as usize] = used;
            let median = *{ second }.select_nth_unstable(second.len() / 2).1;
            (least, most) = (least.min(median), most.max(used));
            scheduler::sleep(STEP);
        }
        least..most
    }

    fn measure(&mut self) -> (Vec<Service>, Range<usize>) {
        let during = now()..now() + self.life.site.measured();
        let maps = Vec::from_iter(self.operators.iter().map(calm::map_digest));
        let memory = self.pass_until(during.end);
        let services = self.operators.iter().zip(maps).map(|(operator, map)| {
            assert_ne!(
                calm::map_digest(operator),
                map,
                "the page's map stands still"
            );
            let service = Service::of(operator, self.life, &during);
            say(operator.host, format!("== {service:?}"));
            let sends = self.life.site.sends(operator.host.number);
            assert!(
                service.is_sound(sends),
                "in a calm time, that is too little"
            );
            service
        });
        (services.collect(), memory)
    }

    fn stop(&mut self) {
        for operator in &mut self.operators {
            operator.down_until = now() + RECOVERY;
            operator.ask_to_stop();
        }
        while self.operators.iter().any(|it| it.process.is_some()) {
            self.pass_until(now() + STEP);
        }
        self.operators
            .iter()
            .for_each(|it| it.host.check_history(false));
    }

    fn record(&self, grown_bytes: usize) -> Record {
        let operators = || self.operators.iter();
        let faults = operators().flat_map(|it| &it.host.storm.0);
        Record {
            job: self.life.site.job,
            air_s: now().as_secs(),
            troubles: faults.map(|fault| fault.trouble).collect(),
            starts: operators().map(|it| it.starts).sum(),
            bursts: locked(&self.life.ether).bursts,
            confirmed: operators().map(|it| it.user.confirmed).sum(),
            slowest_stop_s: operators()
                .map(|it| it.slowest_stop.as_secs())
                .fold(0.0, f64::max),
            grown_bytes,
            digest: locked(&self.life.digest).finish(),
        }
    }
}
