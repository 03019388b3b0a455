//! What is truly on the air, and the rules that every burst is held to.

use std::{collections::VecDeque, ops::Range};

use idlehop::{
    Complex32,
    units::{Band, Hertz, Span, Time},
};
use idlehop_sim::Air;

use crate::{
    host::Host,
    life::seconds,
    site::{BANDS, DUTY_WINDOW, Site, UPGRADED_AT, WIDTH},
};

/// A burst stays in memory for longer than any radio keeps its samples.
const KEPT: Span = Span::from_millis(1000);
/// What a clock that drifts may add to the age of a look, and to airtime as a share.
const DRIFT_OF_AGE: Span = Span::from_nanos(300_000);
const DRIFT_OF_AIRTIME: f64 = 1.002;
/// A look at these channels lasts about 2.6 ms.
const LOOK: Span = Span::from_millis(3);

pub struct SentBurst {
    pub host: usize,
    /// Where it was meant to be, and where the radio's crystal put it.
    pub center: Hertz,
    pub true_center: Hertz,
    /// The transmitter is on, if only with its carrier, for as long as it has `samples`.
    pub on_air: Range<Time>,
    pub samples: Vec<Complex32>,
    pub is_out_of_range: bool,
    /// When the agent's first sample went out.
    pub start: Time,
    /// The end of the last samples of its channel that the agent had been given.
    pub looked_until: Option<Time>,
}

pub struct Ether {
    /// As each host hears them.
    pub primaries: Vec<Air>,
    pub recent: VecDeque<SentBurst>,
    pub bursts: u64,
    /// Each host's times on the air.
    airtime: [VecDeque<Range<Time>>; 2],
}

impl Ether {
    pub fn new(site: &Site, hosts: &[&Host], seed: u64) -> Self {
        let channels = site.channels.map(|(band, _)| band);
        let spent = VecDeque::from_iter(
            site.is_upgraded
                .then(|| UPGRADED_AT - site.allowance()..UPGRADED_AT),
        );
        let air = |host: &&Host| {
            Air::new(
                &site.scenario_in(&host.storm),
                &channels,
                seconds(1.0),
                seed,
            )
        };
        Self {
            primaries: hosts
                .iter()
                .map(|host| air(host).expect("an air"))
                .collect(),
            recent: VecDeque::with_capacity(64),
            bursts: 0,
            airtime: [spent.clone(), spent],
        }
    }

    pub fn radiate(&mut self, burst: SentBurst, site: &Site) {
        self.judge_place(&burst, site);
        self.judge_airtime(&burst, site);
        self.bursts += 1;
        (self.recent).retain(|old| old.on_air.end + KEPT > burst.on_air.start);
        self.recent.push_back(burst);
    }

    /// The bytes that it holds, which are none of the service's.
    pub fn bytes(&self) -> usize {
        let samples = self.recent.iter().map(|burst| burst.samples.capacity());
        samples.sum::<usize>() * size_of::<Complex32>()
    }

    fn judge_place(&self, burst: &SentBurst, site: &Site) {
        let band = Band::new(burst.center, WIDTH);
        assert!(site.sends(burst.host), "it sent with transmitting off");
        assert!(
            Band::between(Hertz(BANDS[0]), Hertz(BANDS[1])).contains(band),
            "it sent on {band}, outside its bands"
        );
        let age = burst.looked_until.map(|until| burst.start - until);
        assert!(
            age.is_some_and(|age| age <= site.look_age() + DRIFT_OF_AGE),
            "it sent after a look of the age {age:?}"
        );
        let channel = site.channels.iter().position(|it| it.0 == band);
        let look = burst.start - site.look_age() - LOOK..burst.start - site.look_age();
        let mut packets =
            self.primaries[burst.host].packets(channel.expect("a channel"), look.clone());
        assert!(
            !packets.any(|it| it.during.start <= look.start && look.end <= it.during.end),
            "it sent on {band}, where a primary user filled its look"
        );
    }

    fn judge_airtime(&mut self, burst: &SentBurst, site: &Site) {
        let from = burst.on_air.end - DUTY_WINDOW;
        let times = &mut self.airtime[burst.host];
        times.push_back(burst.on_air.clone());
        times.retain(|time| time.end > from);
        let lengths = times.iter().map(|time| time.end - time.start.max(from));
        let spent = lengths.fold(Span::ZERO, |sum, length| sum + length);
        let allowed = site.allowance();
        assert!(
            spent <= allowed * DRIFT_OF_AIRTIME,
            "it was on the air for {spent} of {allowed} allowed"
        );
    }
}
