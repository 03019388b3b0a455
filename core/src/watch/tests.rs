//! The advice on many bands of traffic, played as periods of busy and idle time with no IQ.

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;

use super::{Advice, Advisor, Heard};
use crate::{
    detect::internal::{LookLevel, LookReading, Traffic},
    policy::Random,
    units::{Band, Hertz, Span, Time},
};

const PACKET: Span = Span::from_millis(50);

const SLOT: Span = Span::from_millis(100);

/// What `traffic` makes of a time that was all busy, or all idle.
fn hear(traffic: &mut Traffic, during: std::ops::Range<Time>, is_busy: bool) -> Heard {
    let level = if is_busy {
        LookLevel::Loud
    } else {
        LookLevel::Quiet
    };
    traffic.hear(during.clone(), LookReading::of(level));
    traffic.tally([(during, LookReading::of(level))].into_iter(), false)
}

/// Packets with exponential gaps.
#[derive(Debug, Clone, Copy)]
struct PacketTraffic {
    idle: f64,
    packet_s: f64,
    /// Whether the packets' lengths are exponential too, which makes long busy periods far more
    /// common.
    varies: bool,
}

impl PacketTraffic {
    fn fixed(idle: f64, packet_s: f64) -> Self {
        Self {
            idle,
            packet_s,
            varies: false,
        }
    }

    fn gap_s(self) -> f64 {
        self.packet_s * self.idle / (1.0 - self.idle)
    }

    fn clear_chance(self) -> f64 {
        self.idle * (-PACKET.as_secs() / self.gap_s()).exp()
    }
}

struct ModelledChannel {
    traffic: PacketTraffic,
    meter: Traffic,
    is_busy: bool,
    period_end: Time,
}

impl ModelledChannel {
    fn start_period(&mut self, at: Time, is_busy: bool, rng: &mut Random) {
        let chance: f64 = rng.sample(Exp1);
        let length_s = match is_busy {
            true if !self.traffic.varies => self.traffic.packet_s,
            true => self.traffic.packet_s * chance,
            false => self.traffic.gap_s() * chance,
        };
        self.is_busy = is_busy;
        self.period_end = at + Span::from_secs(length_s.max(1e-6));
    }

    /// Lets time pass until `to`, and listens from `from`.
    fn listen(&mut self, mut from: Time, to: Time, rng: &mut Random) -> Heard {
        let mut heard = Heard::default();
        while from < to {
            while self.period_end <= from {
                self.start_period(self.period_end, !self.is_busy, rng);
            }
            let end = self.period_end.min(to);
            heard += hear(&mut self.meter, from..end, self.is_busy);
            from = end;
        }
        heard
    }
}

struct ModelledBand {
    channels: Vec<ModelledChannel>,
    advisor: Advisor,
    /// A step is cut into so many slots, and this share of each is listened to.
    slots: usize,
    listened: f64,
    now: Time,
    rng: Random,
}

impl ModelledBand {
    fn new(traffic: &[PacketTraffic], seed: u64) -> Self {
        let band = |index| Band::new(Hertz(868e6 + 2e5 * index as f64), Hertz(125e3));
        let channel = |&traffic| ModelledChannel {
            traffic,
            meter: Traffic::new(SLOT, PACKET),
            is_busy: true,
            period_end: Time::ZERO - Span::from_secs(200.0),
        };
        Self {
            channels: traffic.iter().map(channel).collect(),
            advisor: Advisor::new(&Vec::from_iter((0..traffic.len()).map(band)), PACKET),
            slots: 1,
            listened: 1.0,
            now: Time::ZERO,
            rng: Random::seed_from_u64(seed),
        }
    }

    /// As a radio that shares each 100 ms among four tunings.
    fn hopping(self) -> Self {
        Self {
            slots: 50,
            listened: 0.2,
            ..self
        }
    }

    fn step(&mut self) -> Advice {
        let slot = Advisor::STEP * (self.slots as f64).recip();
        let mut heard = vec![Heard::default(); self.channels.len()];
        for (channel, heard) in self.channels.iter_mut().zip(&mut heard) {
            for start in (0..self.slots).map(|number| self.now + slot * number as f64) {
                *heard += channel.listen(start, start + slot * self.listened, &mut self.rng);
            }
        }
        let during = self.now..self.now + Advisor::STEP;
        self.now = during.end;
        self.advisor.step(&during, &heard)
    }

    /// The advised channel after each step of the next `seconds`.
    fn play(&mut self, seconds: f64) -> Vec<Option<usize>> {
        let steps = (seconds / Advisor::STEP.as_secs()) as usize;
        (0..steps)
            .map(|_| self.step().best().map(|best| best.channel))
            .collect()
    }

    fn change(&mut self, channel: usize, traffic: PacketTraffic) {
        self.channels[channel].traffic = traffic;
        self.channels[channel].start_period(self.now, false, &mut self.rng);
    }

    /// By how much the advised channel's true clear chance falls short of the best.
    fn shortfall(&self) -> f64 {
        let chance = |channel: &ModelledChannel| channel.traffic.clear_chance();
        let best = self.channels.iter().map(chance).fold(0.0, f64::max);
        best - chance(&self.channels[self.advisor.advised().unwrap()])
    }
}

fn changes(advised: &[Option<usize>]) -> usize {
    let given: Vec<_> = advised.iter().flatten().collect();
    given.windows(2).filter(|pair| pair[0] != pair[1]).count()
}

/// Eight channels with packets of 3 ms to `longest_s`. In every third band they are all alike,
/// which tempts most.
fn random_band(seed: u64, longest_s: f64) -> Vec<PacketTraffic> {
    let mut rng = Random::seed_from_u64(!seed);
    let mut traffic = || PacketTraffic {
        idle: 1.0 - rng.random_range(0.005_f64.ln()..0.7_f64.ln()).exp(),
        packet_s: rng.random_range(0.003_f64.ln()..longest_s.ln()).exp(),
        varies: rng.random(),
    };
    match seed % 3 {
        0 => vec![traffic(); 8],
        _ => (0..8).map(|_| traffic()).collect(),
    }
}

#[test]
fn steady_traffic_changes_the_advice_at_most_once_an_hour() {
    let mut hours = [0; 3];
    let mut shortfall = 0.0;
    for seed in 0..300 {
        let mut band = ModelledBand::new(&random_band(seed, 5.0), seed);
        if seed % 10 == 1 {
            band = band.hopping();
        }
        let advised = band.play(7200.0);
        for hour in advised.chunks(advised.len() / 2) {
            hours[changes(hour).min(2)] += 1;
        }
        shortfall += band.shortfall() / 300.0;
    }
    println!("hours with 0, 1 and more changes: {hours:?}; mean shortfall {shortfall:.4}");
    assert_eq!(hours[2], 0, "{hours:?}");
    assert!(shortfall < 0.01, "{shortfall}");
}

#[test]
fn the_advice_leaves_a_channel_within_a_minute_of_its_turning_bad() {
    let bad = [
        PacketTraffic::fixed(1e-9, 1e6),
        PacketTraffic::fixed(0.25, 2.0),
        PacketTraffic::fixed(0.5, 0.2),
        PacketTraffic::fixed(0.9, 0.004),
    ];
    let mut delays = Vec::new();
    for seed in 0..400 {
        let mut traffic = random_band(seed, 2.0);
        // There must be somewhere to go.
        traffic[..2].fill(PacketTraffic::fixed(
            0.93,
            [0.2, 1.0][seed as usize / 4 % 2],
        ));
        let mut band = ModelledBand::new(&traffic, seed);
        band.play([30.0, 90.0, 600.0, 1800.0, 4000.0][seed as usize % 5]);
        let left = band.advisor.advised().unwrap();
        band.change(left, bad[seed as usize % 4]);
        let advised = band.play(300.0);
        let steps = advised.iter().position(|&channel| channel != Some(left));
        delays.push(steps.map_or(f64::INFINITY, |steps| {
            (steps + 1) as f64 * Advisor::STEP.as_secs()
        }));
    }
    delays.sort_by(f64::total_cmp);
    println!("median {} s, the slowest {:?}", delays[200], &delays[390..]);
    assert!(delays[399] <= 60.0, "{:?}", &delays[380..]);
}

#[test]
fn the_clear_chance_is_as_theory_has_it_and_mostly_within_its_stated_limits() {
    for is_hopping in [false, true] {
        let mut outlooks = 0;
        let mut within = 0;
        let mut bias = 0.0;
        for seed in 0..60 {
            let traffic = random_band(seed, 2.0);
            let band = ModelledBand::new(&traffic, seed);
            let mut band = if is_hopping { band.hopping() } else { band };
            band.play(300.0);
            for outlook in band.step().ranking {
                let truth = traffic[outlook.channel].clear_chance();
                outlooks += 1;
                within += u32::from(
                    (outlook.clear_low - 1e-4..=outlook.clear_high + 1e-4).contains(&truth),
                );
                bias += (outlook.clear_chance - truth) / 480.0;
            }
        }
        println!("hopping {is_hopping}: {within} of {outlooks} within, bias {bias:.4}");
        assert!(outlooks == 480 && within >= 440 && bias.abs() < 0.005);
    }
}

#[test]
fn a_beacon_leaves_no_room_for_a_packet_as_long_as_its_period() {
    for (packet_ms, expected) in [(49, 0.5), (100, 0.0)] {
        let packet = Span::from_millis(packet_ms);
        let mut meter = Traffic::new(SLOT, packet);
        let at = |millisecond| Time::ZERO + Span::from_millis(millisecond);
        let heard: Heard = (0..60_000)
            .map(|ms| hear(&mut meter, at(ms)..at(ms + 1), ms % 100 == 99))
            .sum();
        assert!((heard.clear_chance(packet).unwrap() - expected).abs() < 0.002);
        assert!((heard.packet_rate().unwrap() - 10.0).abs() < 1e-6);
    }
}

/// Whether `advice` names no channel, and says why.
fn is_open(advice: &Advice) -> bool {
    let json = serde_json::to_value(advice).unwrap();
    json.get("freq_hz").is_some_and(|hertz| hertz.is_null())
        && json["reason"]
            .as_str()
            .unwrap()
            .starts_with("too little evidence")
}

#[test]
fn too_little_evidence_is_said_at_the_start_and_when_the_radio_goes_deaf() {
    let mut band = ModelledBand::new(&[PacketTraffic::fixed(0.9, 0.5); 4], 1);
    assert!(is_open(&band.advisor.advice()) && is_open(&band.step()));
    let before = band.play(120.0).pop().unwrap();
    band.listened = 0.0;
    band.play(45.0);
    assert!(before.is_some() && is_open(&band.step()));
    band.listened = 1.0;
    assert_eq!(band.play(5.0), [before]);
}
