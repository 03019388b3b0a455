//! Links across a simulated field. The tests that take minutes print the manual's figures.

use idlehop::{
    Event, Fate, Link, LinkSummary, Port, Receipt,
    policy::{Outcome, Policy},
    units::{Band, Hertz, Span, Time},
};
use idlehop_sim::{Air, Scenario};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rayon::prelude::*;

const RADIOS: [&str; 2] = ["usrp", "hackrf"];
const SEATED: &str = "name = 'tdfs-seated', players = 'auto'";
const COLLECTOR: &str = include_str!("../../../sim/scenarios/collector.toml");
const VALLEY: &str = include_str!("../../../sim/scenarios/valley.toml");

/// A datagram that a station's user has taken.
struct Arrival {
    time_s: f64,
    from: u16,
    bytes: usize,
}

struct Played {
    arrivals: Vec<Arrival>,
    receipts: Vec<Receipt>,
    events: Vec<Event>,
    summary: LinkSummary,
}

impl Played {
    /// The kbit/s that came `from` a station, from a time until the end.
    fn rate(&self, from: u16, since_s: f64) -> f64 {
        let arrivals = self.arrivals.iter();
        let counted = arrivals.filter(|it| it.from == from && it.time_s >= since_s);
        8e-3 * counted.map(|it| it.bytes).sum::<usize>() as f64 / (self.seconds() - since_s)
    }

    fn seconds(&self) -> f64 {
        self.events.last().unwrap().time
    }

    fn figure(&self, name: &str) -> f64 {
        serde_json::to_value(&self.summary).unwrap()[name]
            .as_f64()
            .unwrap()
    }
}

/// Plays a `config` for so many `seconds` on a `radio`.
fn play(config: &str, radio: &str, seed: u64, seconds: f64) -> Played {
    play_link(link(config, radio, seed, seconds))
}

fn link(config: &str, radio: &str, seed: u64, seconds: f64) -> Link {
    // The search for frames is much of the work, so it covers no more than the crystals need.
    let (slot_s, ppm) = if radio == "usrp" {
        (0.08, 5)
    } else {
        (0.4, 41)
    };
    let mut config: toml::Table = config.parse().unwrap();
    let settings: [(_, _, toml::Value); 4] = [
        ("sim", "radio", radio.into()),
        ("link", "ppm", ppm.into()),
        ("run", "seed", (seed as i64).into()),
        ("run", "slots", ((seconds / slot_s) as i64).into()),
    ];
    for (table, key, value) in settings {
        let table = config.entry(table).or_insert(toml::Table::new().into());
        table.as_table_mut().unwrap().insert(key.into(), value);
    }
    Link::from_toml(&config.to_string()).unwrap()
}

fn play_link(link: Link) -> Played {
    let link = link.open().unwrap();
    let ports = link.ports().to_vec();
    let (mut arrivals, mut events) = (Vec::new(), Vec::new());
    let summary = link.execute(|event| {
        let heard = std::iter::from_fn(|| ports[event.agent].try_receive());
        arrivals.extend(heard.map(|datagram| Arrival {
            time_s: event.time,
            from: datagram.from,
            bytes: datagram.bytes.len(),
        }));
        events.push(*event);
    });
    Played {
        summary: summary.unwrap(),
        receipts: ports.iter().flat_map(Port::receipts).collect(),
        arrivals,
        events,
    }
}

/// The mean, the least and the most of `values`, which it also prints.
fn spread(name: &str, values: impl Iterator<Item = f64>) -> [f64; 3] {
    let values = Vec::from_iter(values);
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    let most = values.iter().copied().fold(0.0, f64::max);
    println!("  {name}: {mean:.3} ({least:.3} to {most:.3})");
    [mean, least, most]
}

/// A random band whose otherwise empty channel has a primary user that the receiver hears, and the
/// sender too unless it `is_hidden`.
fn band_with_user(seed: u64, channels: usize, policy: &str, to: &str, is_hidden: bool) -> String {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let channel = random.random_range(0..channels);
    let mut idle = Vec::from_iter((0..channels).map(|_| random.random_range(0.75..0.95)));
    idle[channel] = 1.0;
    let packet_ms = random.random_range(400..900);
    let (user_idle, user_ms) = (random.random_range(0.0..0.8), random.random_range(5..60));
    let (east, snr) = if is_hidden { (1100, -10) } else { (500, 10) };
    format!(
        "band = {{ channels = '868.1M:{}k:150k', width = '125k' }}
         run.observe = '{}'
         policy = {{ {policy} }}
         [sim]
         link_snr = 15
         idle = {idle:?}
         packet = '{packet_ms}ms'
         stations = [{{ at = [0, 0], sends = [{{ {to} bytes = 255 }}] }}, {{ at = [1000, 0] }}]
         users = [{{ channel = {channel}, at = [{east}, 80], receiver = [500, -800], snr = {snr}, idle = {user_idle:?}, packet = '{user_ms}ms' }}]",
        868_100 + 150 * (channels - 1),
        ["all", "chosen"][seed as usize % 2],
    )
}

/// What is delivered beside a hidden user, as a share of that when it is heard, and the packets that
/// are hit in a second on the air.
fn beside_hidden_user(
    radio: &str,
    seed: u64,
    seconds: f64,
    config: impl Fn(bool) -> String,
) -> [f64; 2] {
    let [hidden, heard] = [true, false].map(|it| play(&config(it), radio, seed, seconds));
    [
        hidden.rate(0, 0.0) / heard.rate(0, 0.0),
        hidden.figure("hits_per_airtime_s"),
    ]
}

#[test]
fn a_sender_leaves_a_channel_that_is_busy_only_at_its_receiver() {
    let tdfs = "name = 'tdfs', players = 1";
    for (seed, policy, to) in [
        (1, SEATED, "to = 1,"),
        (2, tdfs, "to = 1,"),
        (3, SEATED, ""),
    ] {
        let config = |is_hidden| band_with_user(seed, 2, policy, to, is_hidden);
        let [share, hits] = beside_hidden_user("usrp", seed, 20.0, config);
        assert!(share > 0.75 && hits < 1.5, "{policy} {to}: {share}, {hits}");
    }
}

#[test]
fn a_hidden_user_that_comes_later_is_left_within_seconds() {
    for to in ["to = 1,", ""] {
        let config = format!(
            "band = {{ channels = '868.1M,868.25M', width = '125k' }}
             policy = {{ {SEATED} }}
             [sim]
             idle = [1, 0.8]
             packet = ['20ms', '600ms']
             change = [{{ slot = 200, idle = [0.3, 0.8] }}]
             observer_gain = [[-60, 0], [0, 0]]
             stations = [{{ sends = [{{ {to} bytes = 255 }}] }}, {{}}]"
        );
        let played = play(&config, "usrp", 1, 40.0);
        let sent = played
            .events
            .iter()
            .filter(|it| it.agent == 0 && it.payload_s > 0.0);
        let on_first = Vec::from_iter(sent.filter(|it| it.channel == 0).map(|it| it.time));
        assert!(
            on_first.iter().filter(|&&time| time < 16.0).count() > 80,
            "{to} {on_first:?}"
        );
        assert!(
            on_first.iter().all(|&time| time < 26.0),
            "{to} {on_first:?}"
        );
        assert!(played.rate(0, 26.0) > 15.0, "{to} {}", played.rate(0, 26.0));
    }
}

#[test]
#[ignore = "takes minutes"]
fn for_minutes_beside_a_hidden_user() {
    for (radio, to, seeds) in [
        ("usrp", "to = 1,", 8),
        ("hackrf", "to = 1,", 8),
        ("usrp", "", 4),
        ("hackrf", "", 4),
    ] {
        println!(
            "{radio}, {}, {seeds} seeds",
            if to.is_empty() {
                "broadcast"
            } else {
                "confirmed"
            }
        );
        let case = |seed| {
            beside_hidden_user(radio, seed, 120.0, |it| {
                band_with_user(seed, 4, SEATED, to, it)
            })
        };
        let cases: Vec<_> = (10..10 + seeds).into_par_iter().map(case).collect();
        let [share, ..] = spread("delivered, as a share", cases.iter().map(|it| it[0]));
        let [hits, ..] = spread("hits a second", cases.iter().map(|it| it[1]));
        assert!(share >= 0.85 && hits < 1.0);
    }
}

/// Two stations send to each other on one channel, with clocks that are wrong by `error` and drift
/// apart by `ppm`.
fn both_ways(radio: &str, seed: u64, seconds: f64, error: Span, ppm: f64) -> Played {
    let config = format!(
        "band = {{ channels = '868.1M', width = '125k' }}
         policy = {{ {SEATED} }}
         [sim]
         clock_error = '{error}'
         clock_drift = {ppm:?}
         stations = [{{ sends = [{{ to = 1, bytes = 255 }}] }}, {{ sends = [{{ to = 0, bytes = 255 }}] }}]"
    );
    play(&config, radio, seed, seconds)
}

/// The last time at which the slots of two stations whose clocks drift apart by `ppm` were over 2 ms
/// apart.
fn last_out_of_step_s(played: &Played, ppm: f64) -> f64 {
    let starts = |agent: usize| {
        let events = played.events.iter().filter(move |it| it.agent == agent);
        events.map(move |it| it.time * (1.0 - (agent as f64 - 0.5) * ppm * 1e-6))
    };
    let (first, slot_s) = (starts(0).next().unwrap(), played.figure("slot_s"));
    let led_slot_s = slot_s * (1.0 + 0.5 * ppm * 1e-6);
    let is_apart = |start: &f64| {
        let slots = (start - first) / led_slot_s;
        (slots - slots.round()).abs() * slot_s > 0.002
    };
    starts(1).filter(is_apart).fold(0.0, f64::max)
}

/// When two stations with wrong clocks are in step, and from 20 s on their goodput as a share of that
/// with true clocks, and their fairness.
fn with_wrong_clocks(radio: &str, seed: u64, seconds: f64) -> [f64; 3] {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let error = Span::from_secs(0.03 * 1e10_f64.powf(random.random()));
    let wrong = both_ways(radio, seed, seconds, error, 200.0);
    let right = both_ways(radio, seed, seconds, Span::ZERO, 0.0);
    let [[a, b], [c, d]] = [&wrong, &right].map(|it| [0, 1].map(|from| it.rate(from, 20.0)));
    [
        last_out_of_step_s(&wrong, 200.0),
        (a + b) / (c + d),
        a.min(b) / a.max(b),
    ]
}

#[test]
fn stations_with_wrong_clocks_fall_into_step_and_stay_there() {
    for (radio, error) in RADIOS.into_iter().zip(["5years 33ms", "3s"]) {
        let played = both_ways(radio, 1, 40.0, error.parse().unwrap(), 200.0);
        assert!(
            (0.5..20.0).contains(&last_out_of_step_s(&played, 200.0)),
            "{radio}"
        );
        assert!(
            played.rate(0, 20.0) > 5.0 && played.rate(1, 20.0) > 5.0,
            "{radio}"
        );
        assert_eq!(played.summary.stations[1].leader, Some(0));
    }
}

#[test]
#[ignore = "takes minutes"]
fn for_minutes_with_wrong_clocks() {
    for (radio, seconds) in RADIOS.into_iter().zip([120.0, 320.0]) {
        println!("{radio}, 8 seeds of {seconds} s");
        let case = |seed| with_wrong_clocks(radio, seed, seconds);
        let cases: Vec<_> = (10..18).into_par_iter().map(case).collect();
        let [.., in_step_s] = spread("in step after", cases.iter().map(|it| it[0]));
        let [share, ..] = spread("goodput, as a share", cases.iter().map(|it| it[1]));
        let [fairness, ..] = spread("fairness", cases.iter().map(|it| it[2]));
        assert!(in_step_s < 20.0 && share >= 0.9 && fairness >= 0.9);
    }
}

#[test]
#[ignore = "takes minutes"]
fn for_minutes_a_collector_and_twenty_sensors() {
    const SECONDS: f64 = 300.0;
    RADIOS.par_iter().for_each(|radio| {
        let played = play(COLLECTOR, radio, 1, SECONDS);
        let count = |fate| played.receipts.iter().filter(|it| it.fate == fate).count();
        let [confirmed, unconfirmed] = [Fate::Confirmed, Fate::Unconfirmed].map(count);
        let queued: u64 = played.summary.stations.iter().map(|it| it.queued).sum();
        let events = played.events.iter().filter(|it| it.agent == 0);
        let used = events.map(|it| it.airtime_s).sum::<f64>() / (0.01 * SECONDS);
        println!(
            "{radio}: {} arrived, {confirmed} confirmed, {unconfirmed} unconfirmed, {queued} on their way \
             at the end; the collector used {used:.2} of its allowance",
            played.arrivals.len()
        );
        assert!(played.arrivals.len() >= confirmed && 100 * unconfirmed < confirmed);
        assert!(queued <= 40 && used < 0.5);
    });
}

struct Fixed(usize);

impl Policy for Fixed {
    fn choose(&mut self, _: u64) -> usize {
        self.0
    }

    fn learn(&mut self, _: Outcome) {}
}

#[test]
fn two_pairs_take_turns_on_the_one_channel_that_is_of_use() {
    let config = format!(
        "band = {{ channels = '868.1M,868.25M', width = '125k' }}
         policy = {{ {SEATED} }}
         [sim]
         idle = [0.5, 1]
         packet = '10ms'
         stations = [{{ sends = [{{ to = 1, bytes = 255 }}] }}, {{}}, {{ sends = [{{ to = 3, bytes = 255 }}] }}, {{}}]"
    );
    let played = play(&config, "usrp", 1, 20.0);
    // One alone gets 43 kbit/s, and a burst that follows another station's is a third shorter.
    let rates = [0, 2].map(|from| played.rate(from, 10.0));
    assert!(rates.iter().all(|&rate| rate > 9.0), "{rates:?}");
}

#[test]
#[ignore = "takes minutes"]
fn for_minutes_three_senders_among_packets() {
    const SECONDS: f64 = 60.0;
    let config = format!(
        "band.channels = 'eu868'
         run.observe = 'all'
         policy = {{ {SEATED} }}
         [sim]
         idle = [0.98, 0.8, 0.98, 0.75, 0.97, 0.7, 0.3, 0.5]
         packet = ['3ms', '2s', '4ms', '1s', '5ms', '3s', '1s', '20ms']
         stations = [{0}, {0}, {0}, {{}}]",
        "{ sends = [{ bytes = 255 }] }"
    );
    let share = |seed| {
        let seated = link(&config, "usrp", seed, SECONDS);
        let fixed = link(&config, "usrp", seed, SECONDS)
            .with_policy(|agent, _| Box::new(Fixed(2 * agent + 1)));
        let [seated, fixed] = [seated, fixed].map(|it| play_link(it).summary.stations[3].delivered);
        seated as f64 / fixed as f64
    };
    let shares: Vec<_> = (1..=4).into_par_iter().map(share).collect();
    let [mean, ..] = spread("as a share of the best fixed channels", shares.into_iter());
    assert!(mean >= 0.85);
}

/// The channel for each of the valley's pairs that gives the most in all, by the sim's truth. A pair
/// gets the share of a burst that its primary users allow, parted with the pairs that it hears there.
fn best_assignment(seed: u64) -> Vec<usize> {
    const PAIRS: usize = 10;
    let mut config: toml::Table = VALLEY.parse().unwrap();
    let scenario: Scenario = config.remove("sim").unwrap().try_into().unwrap();
    let channels =
        [0.0, 1.0, 2.0, 3.0].map(|it| Band::new(Hertz(868.1e6 + 150e3 * it), Hertz(125e3)));
    let air = Air::new(&scenario, &channels, Span::from_millis(80), seed).unwrap();
    let views = air.views(&scenario, 2 * PAIRS).unwrap();
    let ends = |pair: usize| [2 * pair, 2 * pair + 1];
    let is_free = |pair, channel| {
        ends(pair)
            .iter()
            .all(|&it| views[it].idle_share(channel, 0) == 1.0)
    };
    let hears = |a: usize, b| {
        views[a]
            .snr_of(b, Time::ZERO)
            .is_some_and(|snr| snr.0 >= -2.0)
    };
    let meets = |a, b| {
        ends(a)
            .iter()
            .any(|&a| ends(b).iter().any(|&b| hears(a, b)))
    };
    let free: [[bool; 4]; PAIRS] =
        std::array::from_fn(|pair| std::array::from_fn(|it| is_free(pair, it)));
    let met: [[bool; PAIRS]; PAIRS] = std::array::from_fn(|a| std::array::from_fn(|b| meets(a, b)));
    let channel = |code: usize, pair: usize| code >> (2 * pair) & 3;
    let worth = |&code: &usize| -> usize {
        let sharers = |a: usize| {
            (0..PAIRS)
                .filter(|&b| met[a][b] && channel(code, a) == channel(code, b))
                .count()
        };
        let pairs = (0..PAIRS).filter(|&pair| free[pair][channel(code, pair)]);
        pairs.map(|pair| 1000 / sharers(pair).max(1).pow(2)).sum()
    };
    let best = (0..1 << (2 * PAIRS)).max_by_key(worth).unwrap();
    (0..PAIRS).map(|pair| channel(best, pair)).collect()
}

#[test]
#[ignore = "takes minutes"]
fn for_minutes_ten_pairs_of_usrps_in_a_valley() {
    in_the_valley("usrp");
}

#[test]
#[ignore = "takes minutes"]
fn for_minutes_ten_pairs_of_hackrfs_in_a_valley() {
    in_the_valley("hackrf");
}

fn in_the_valley(radio: &str) {
    const SECONDS: f64 = 60.0;
    let case = |policy| {
        let seed = 1;
        let random = VALLEY
            .replace("tdfs-seated", "random")
            .replace("\"auto\"", "1");
        let link = link(
            if policy == "random" { &random } else { VALLEY },
            radio,
            seed,
            SECONDS,
        );
        let played = play_link(match policy {
            "fixed" => {
                let channels = best_assignment(seed);
                link.with_policy(move |agent, _| Box::new(Fixed(channels[agent / 2])))
            }
            _ => link,
        });
        let rates = Vec::from_iter((0..10).map(|pair| played.rate(2 * pair, SECONDS / 2.0)));
        let total: f64 = rates.iter().sum();
        let hits = played.figure("hits_per_airtime_s");
        println!(
            "{radio}, {policy}: {total:.0} kbit/s in all, {rates:.0?}; {hits:.2} hits a second"
        );
        (total, rates.into_iter().fold(f64::INFINITY, f64::min))
    };
    let results: Vec<_> = ["seated", "fixed", "random"]
        .into_par_iter()
        .map(case)
        .collect();
    let [(total, least), (fixed, _)] = [results[0], results[1]];
    assert!(total >= 0.85 * fixed && least > 0.0);
}
