//! The released Rust API. A change that breaks it stops this file from compiling.
#![allow(dead_code, clippy::type_complexity)]

use std::{
    fmt::{Debug, Display},
    ops::{Range, RangeInclusive},
    path::PathBuf,
    process::ExitCode,
    rc::Rc,
    sync::{Arc, atomic::AtomicBool},
};

use idlehop::{
    Complex32, Datagram, Error, Event, Link, LinkSummary, MAX_DATAGRAM, OpenLink, Payload, Peer,
    Port, Result, Run, State, StationStatus, Summary,
    detect::{Detector, DetectorSettings, Floors, FrontEnd, Iq, Reading, Verdict},
    policy::{Estimate, Outcome, Policy, Rule, Tdfs},
    score::{Harm, Transmission, fairness},
    study::{self, Simulation},
    units::{Band, Dbfs, Decibels, Hertz, ParseError, Span, Time},
};
use idlehop_modem::{Frame, MAX_PAYLOAD, ModemError, Modulation, Transmitter, symbol_rate};
use idlehop_sim::{
    Air, Beacon, Carrier, Change, Each, Packet, Primaries, RadioModel, Receiver, Scenario,
    ScenarioError, Signal, Spur,
};
use serde::{Serialize, de::DeserializeOwned};

/// Implements only what each trait required when it was released.
struct Least;

impl Policy for Least {
    fn choose(&mut self, _: u64) -> usize {
        0
    }
    fn learn(&mut self, _: Outcome) {}
}

impl Rule for Least {
    fn index(&mut self, _: Estimate, _: f64) -> f64 {
        0.0
    }
}

impl Payload for Least {
    fn fill(&mut self, _: &mut [Complex32]) {}
}

fn is_plain<T: Copy + Debug + PartialEq + Send + Sync>() {}
fn is_shared<T: Clone + Debug + Send + Sync>() {}
fn is_send<T: Send>() {}
fn is_printed<T: Serialize>() {}
fn is_stored<T: Serialize + DeserializeOwned>() {}
fn is_shown<T: Display>() {}
fn is_default<T: Default>() {}
fn is_compared<T: PartialEq>() {}
fn is_exact<T: Eq>() {}
fn is_ordered<T: PartialOrd>() {}
fn is_sorted<T: Ord>() {}
fn is_read<T: DeserializeOwned>() {}
fn is_error<T: std::error::Error + Clone + Eq>() {}

fn traits() {
    is_plain::<(
        Event,
        State,
        Verdict,
        Reading,
        FrontEnd,
        DetectorSettings,
        Iq,
        Outcome,
        Estimate,
    )>();
    is_plain::<(Band, Hertz, Dbfs, Decibels, Span, Time, Spur)>();
    is_shared::<(Summary, study::Summary, Simulation, Floors, Air, Scenario)>();
    is_send::<(Detector, Tdfs, Receiver, Primaries)>();
    is_printed::<(Event, Summary, study::Summary)>();
    is_stored::<(
        State,
        Estimate,
        Floors,
        DetectorSettings,
        Band,
        Hertz,
        Dbfs,
        Decibels,
        Span,
        Time,
    )>();
    is_shown::<Summary>();
    is_error::<Error>();
    is_error::<ParseError>();
    is_error::<ScenarioError>();

    is_plain::<(Peer, Modulation, Beacon, Carrier, RadioModel)>();
    is_shared::<(
        Port,
        Datagram,
        StationStatus,
        LinkSummary,
        Harm,
        Transmission,
    )>();
    is_shared::<(
        Transmitter,
        Frame,
        ModemError,
        Packet,
        Change,
        Each<f64>,
        Signal,
    )>();
    is_send::<idlehop_modem::Receiver>();
    is_printed::<(LinkSummary, StationStatus, Peer, Harm)>();
    is_read::<(
        Scenario,
        Beacon,
        Carrier,
        RadioModel,
        Change,
        Spur,
        Each<f64>,
        idlehop_sim::FrontEnd,
    )>();
    is_default::<(
        StationStatus,
        Peer,
        Harm,
        Modulation,
        Scenario,
        idlehop_sim::FrontEnd,
    )>();
    is_default::<(DetectorSettings, FrontEnd, Estimate, Hertz, Span, Time)>();
    is_compared::<(
        StationStatus,
        Frame,
        ModemError,
        Packet,
        Scenario,
        Floors,
        study::Summary,
    )>();
    is_exact::<(State, Verdict, FrontEnd, Datagram, Modulation, RadioModel)>();
    is_ordered::<(Hertz, Dbfs, Decibels)>();
    is_sorted::<(Span, Time)>();
    is_shown::<LinkSummary>();
    is_shown::<StationStatus>();
    is_shown::<study::Summary>();
    is_shown::<Band>();
    is_shown::<Hertz>();
    is_shown::<Span>();
    is_shown::<Dbfs>();
    is_shown::<Decibels>();
    let _: fn(ModemError) -> Box<dyn std::error::Error + Send + Sync> = Box::from;
}

fn running(event: Event, summary: Summary, error: Error) -> Result<Summary> {
    let _: (u32, u64, f64, usize, usize, Hertz) = (
        event.v,
        event.slot,
        event.time,
        event.agent,
        event.channel,
        event.freq_hz,
    );
    let _: (Option<Dbfs>, Option<Dbfs>, Option<&'static str>) =
        (event.power_dbfs, event.noise_dbfs, event.reason);
    let _: (bool, bool, f64) = (event.transmitted, event.collided, event.reward);
    let _: (f64, f64, Option<f64>) = (event.airtime_s, event.payload_s, event.look_s);
    let (State::Idle | State::Busy | State::Unknown) = event.state;
    let _: (u64, bool, f64) = (summary.slots, summary.resumed, summary.reward);
    if let Error::Settings(message) | Error::Runtime(message) = error {
        let _: String = message;
    }
    let _: fn(&mut Least, Band, Span) = Payload::begin;
    let _: fn(&Least) -> Option<Hertz> = Payload::rate;

    // The closures need not be `Send`.
    let [for_policy, for_payload, for_events] = [(); 3].map(Rc::new);
    Run::from_toml("")
        .or(Run::from_file(PathBuf::new()))?
        .with_policy(move |_: usize, _: &[Band]| {
            let _held = &for_policy;
            Box::new(Least)
        })
        .with_payload(move |_: usize| {
            let _held = &for_payload;
            Box::new(Least)
        })
        .with_worker("idlehop")
        .stop_on(Arc::new(AtomicBool::new(false)))
        .execute(|_: &Event| drop(for_events.clone()))
}

fn detecting(reading: Reading, front_end: FrontEnd, settings: DetectorSettings) {
    let _: fn(Band, &[Band], usize, &DetectorSettings) -> Result<Detector> = Detector::new;
    let _: fn(&mut Detector, Iq) = Detector::push;
    let _: fn(&mut Detector) = Detector::discard;
    let _: fn(&mut Detector) -> &[Reading] = Detector::decide;
    let _: fn(&Detector) -> &[f32] = Detector::spectrum;
    let _: fn(&Detector) -> FrontEnd = Detector::front_end;
    let _: fn(&Detector) -> Option<Floors> = Detector::floors;
    let _: fn(&mut Detector, &Floors) -> Result<()> = Detector::restore;
    let _: usize = Detector::WARM_UP;
    let _ = [
        Iq::Cu8(&[[0u8; 2]]),
        Iq::Cs8(&[[0i8; 2]]),
        Iq::Cs16(&[[0i16; 2]]),
        Iq::Cf32(&[Complex32::ZERO]),
    ];
    let _: [Dbfs; 3] = [reading.power, reading.noise, reading.threshold];
    let _: &'static str = match reading.verdict {
        Verdict::Idle | Verdict::Busy => "",
        Verdict::Unknown(reason) => reason,
    };
    let _: [bool; 2] = [front_end.clipping, front_end.low_gain];
    let _: (f64, Decibels, Decibels) = (settings.false_alarm, settings.margin, settings.spur_limit);
}

fn choosing() -> Result<()> {
    let outcome = Outcome::new(0, 1.0, false);
    let _: (usize, f64, bool) = (outcome.channel, outcome.value, outcome.collided);
    let estimate = Estimate::new(1.0, 1.0);
    let _: [f64; 2] = [estimate.samples, estimate.mean];
    let _: fn(&mut Tdfs, usize, f64) = Policy::observe;
    let _: fn(&mut Tdfs, usize, f64) = Policy::sit_out;
    let _: fn(&mut Tdfs, usize) = Policy::overhear;
    let _: fn(&Tdfs) -> &[Estimate] = Policy::estimates;
    let _: fn(&mut Tdfs, &[Estimate]) = Policy::resume;
    let _: fn(&Tdfs) -> Option<String> = Policy::advice;
    let _: fn(&Least) -> bool = Rule::is_random;

    let simulation = Simulation::new(&[0.5], 1usize)
        .slots(1u64)
        .runs(1usize)
        .seed(1u64);
    let found = simulation.run(|_: usize, seed: u64| Tdfs::new(Least, 1usize, 1usize, seed))?;
    let _: [f64; 4] = [
        found.regret,
        found.regret_se,
        found.regret_p99,
        found.efficiency,
    ];
    let _: [f64; 3] = [found.fairness, found.collisions, found.switches];
    let _: (Vec<f64>, f64) = (found.player_regret, found.worst_reward);
    Ok(())
}

fn measuring() -> Result<(), ParseError> {
    let _: (Hertz, Span, Dbfs, Decibels) = ("".parse()?, "".parse()?, "".parse()?, "".parse()?);
    let Band {
        center: Hertz(_),
        width: Hertz(_),
    } = Band::between(Hertz(0.0), Hertz(1.0) * 2.0 - Hertz(1.0));
    let _: f64 = (Hertz(1.0) + Hertz(1.0)) / Hertz(1.0);
    let _: fn(Hertz, Hertz) -> Band = Band::new;
    let _: [fn(Band) -> Hertz; 2] = [Band::low, Band::high];
    let _: [fn(Band, Band) -> bool; 2] = [Band::contains, Band::overlaps];
    let _: f64 =
        (Dbfs::from_power(1.0) + Decibels::from_power(1.0) - Dbfs(0.0)).power() * Dbfs(0.0).power();
    let _: [fn(i64) -> Span; 2] = [Span::from_nanos, Span::from_millis];
    let span: Span =
        Span::from_secs(1.0) + Span::of_samples(1, Hertz(1.0)).abs() * 2.0 - Span::ZERO;
    let _: (i64, f64, usize, f64) = (
        span.as_nanos(),
        span.as_secs(),
        span.samples(Hertz(1.0)),
        span / Span::ZERO,
    );
    let time: Time =
        Time::of_slot(1, span.duration().into()) + (Time::now() - Time::from_nanos(0)) - span;
    let _: (i64, f64, u64) = (time.as_nanos(), time.as_secs(), Time::ZERO.slot(span));
    Ok(())
}

fn simulating(scenario: Scenario, change: Change, spur: Spur) {
    let _: fn(&Scenario, &[Band], Span, u64) -> Result<Air, ScenarioError> = Air::new;
    let _: fn(Air, Range<Span>) -> Air = Air::with_pilot;
    let _: [fn(&Air, usize, i64) -> f64; 2] = [Air::idle_share, Air::quality];
    let _: fn(&Air, usize, i64) -> bool = Air::is_busy;
    let _: fn(&Air, usize) -> f64 = Air::mean_quality;
    let _: fn(Hertz) -> Primaries = Primaries::new;
    let _: fn(&mut Primaries, &Air, Hertz, f64, Time, &mut [Complex32]) = Primaries::add;
    let _: fn(&idlehop_sim::FrontEnd, Hertz, u64) -> Receiver = Receiver::new;
    let _: fn(&Receiver, Hertz) -> Hertz = Receiver::true_frequency;
    let _: fn(&mut Receiver, Hertz) = Receiver::tune;
    let _: fn(&Receiver, Decibels, Hertz) -> f64 = Receiver::amplitude;
    let _: fn(&mut Receiver, &Air, Time, &mut [Complex32]) = Receiver::hear;
    let _: fn(&Receiver, Signal, f64, Time, &mut [Complex32]) = Receiver::add;
    let _: fn(&Receiver, &mut [Complex32]) = Receiver::digitise;
    let _ = Signal {
        start: Time::ZERO,
        elapsed: 0,
        center: Hertz(0.0),
        samples: &[],
    };

    let _: (Option<Each<f64>>, Each<f64>, Vec<Change>) =
        (scenario.idle, scenario.persistence, scenario.change);
    let _: [Each<Decibels>; 2] = [scenario.snr, scenario.pilot_snr];
    let _: [Decibels; 3] = [
        scenario.link_snr,
        scenario.leakage,
        scenario.front_end.slope,
    ];
    let _: (Option<Span>, Span) = (scenario.burst, scenario.clock_error);
    let front_end = scenario.front_end;
    let _: (Dbfs, Dbfs, Vec<Spur>, u8, f64) = (
        front_end.noise,
        front_end.dc,
        front_end.spurs,
        front_end.bits,
        front_end.ppm,
    );
    let _: (i64, Vec<f64>, Hertz, Dbfs) = (change.slot, change.idle.0, spur.offset, spur.level);
}

fn simulating_packets(air: Air, scenario: Scenario, beacon: Beacon, carrier: Carrier) {
    let _: fn(&Air, &Scenario, usize) -> Result<Vec<Air>, ScenarioError> = Air::views;
    let _: fn(&Air, usize, i64) -> f64 = Air::arrival_rate;
    let _: fn(&Scenario) -> bool = Scenario::keeps_to_slots;
    let packet: Packet = air.packets(0usize, Time::ZERO..Time::ZERO).next().unwrap();
    let _: (Range<Time>, Decibels, Option<Hertz>) = (packet.during, packet.snr, packet.tone);
    let _: (Option<Each<Span>>, Vec<Beacon>, Vec<Carrier>) =
        (scenario.packet, scenario.beacons, scenario.carriers);
    let _: (Each<Each<Decibels>>, Option<Each<Each<f64>>>) =
        (scenario.observer_gain, scenario.observer_idle);
    let _ = [
        scenario.radio,
        Some(RadioModel::HackRf),
        Some(RadioModel::Usrp),
    ];
    let _: [usize; 2] = [beacon.channel, carrier.channel];
    let _: (Span, Span, Hertz) = (beacon.period, beacon.length, carrier.offset);
    let _: [Option<Span>; 3] = [beacon.delay, carrier.from, carrier.until];
    let _: [Option<Decibels>; 2] = [beacon.snr, carrier.snr];
    let _ = Each(vec![0.0]);
}

fn linking(datagram: Datagram, status: StationStatus, peer: Peer) -> Result<()> {
    let _: usize = MAX_DATAGRAM;
    let _: (u16, Vec<u8>) = (datagram.from, datagram.bytes);
    let _: fn(&Port, &[u8]) -> Result<u64> = Port::send;
    let _: fn(&Port) -> bool = Port::is_full;
    let _: fn(&Port) = Port::close;
    let _: [fn(&Port) -> Option<Datagram>; 2] = [Port::receive, Port::try_receive];
    let _: fn(&Port) -> Vec<RangeInclusive<u64>> = Port::unconfirmed;
    let _: fn(&Port) -> StationStatus = Port::status;
    let _: [u64; 5] = [
        status.queued,
        status.sent,
        status.sent_bytes,
        status.unconfirmed,
        status.refused,
    ];
    let _: [u64; 3] = [status.delivered, status.delivered_bytes, status.dropped];
    let _: [u64; 3] = [
        status.rejected_frames,
        status.replayed_frames,
        status.overruns,
    ];
    let _: (u16, Vec<Peer>) = (status.station, status.peers);
    let _: (u16, u64, u64) = (peer.station, peer.frames, peer.bytes);
    let _: [f64; 3] = [peer.snr_db, peer.ppm, peer.silent_s];

    let [for_policy, for_events] = [(); 2].map(Rc::new);
    let link: OpenLink = Link::from_toml("")
        .or(Link::from_file(PathBuf::new()))?
        .with_policy(move |_: usize, _: &[Band]| {
            let _held = &for_policy;
            Box::new(Least)
        })
        .with_worker("idlehop")
        .stop_on(Arc::new(AtomicBool::new(false)))
        .open()?;
    let _: &[Port] = link.ports();
    let summary: LinkSummary = link.execute(|_: &Event| drop(for_events.clone()))?;
    let _: (Option<Summary>, Vec<StationStatus>) = (summary.run, summary.stations);
    Ok(())
}

fn modulating(frame: Frame, band: Band) {
    use idlehop_modem::Receiver;

    let _: [usize; 2] = [MAX_PAYLOAD, Transmitter::RAMP];
    let _: fn(Hertz) -> Hertz = symbol_rate;
    let _: fn(Modulation, usize) -> usize = Modulation::symbols;
    let _: fn(Modulation, usize) -> Option<usize> = Modulation::capacity;
    let _: fn(Band, Band) -> Result<Transmitter, ModemError> = Transmitter::new;
    let _: fn(&mut Transmitter, &[u8], Modulation) -> Result<(), ModemError> = Transmitter::push;
    let _: fn(&mut Transmitter) = Transmitter::clear;
    let _: fn(&Transmitter) -> usize = Transmitter::samples_left;
    let _: fn(&mut Transmitter, &mut [Complex32]) = Transmitter::fill;
    let _: fn(&[Band], Band, f64) -> Result<Receiver, ModemError> = Receiver::new;
    let _: fn(&mut Receiver, &[Complex32]) -> Vec<Frame> = Receiver::push;
    let _: fn(&mut Receiver) -> Vec<Frame> = Receiver::flush;
    let _: (Vec<u8>, Hertz, Decibels, Span) =
        (frame.payload, frame.frequency, frame.snr, frame.start);
    let _ = [frame.modulation, Modulation::Qpsk, Modulation::Bpsk];
    let _ = [
        ModemError::Width(band.width),
        ModemError::Channels,
        ModemError::Outside(band, band),
        ModemError::Rate(band.width),
        ModemError::Ppm(0.0),
        ModemError::Length(0),
    ];
}

fn scoring(air: Air, mut harm: Harm) {
    let _: Option<f64> = fairness([1.0]);
    let burst = Transmission {
        channel: 0,
        look: Time::ZERO..Time::ZERO,
        signal_from: Time::ZERO,
        on_air: Time::ZERO..Time::ZERO,
    };
    harm.add(&air, &burst);
    let _: [u64; 4] = [
        harm.bursts,
        harm.primary_packets_hit,
        harm.bursts_on_primary,
        harm.bursts_on_audible_primary,
    ];
    let _: (f64, f64, Option<f64>) = (harm.on_air_s, harm.look_to_air_s, harm.hits_per_airtime_s);
}

/// Each of the paths that is given names the same type in `idlehop` and in another crate.
macro_rules! same_types {
    ($($module:path => $other:path: $($name:ident)*;)*) => {$({
        use {$module as first, $other as second};
        $(let _: fn(first::$name) -> second::$name = |same| same;)*
    })*};
}

fn importing() {
    same_types! {
        idlehop => idlehop_core: Complex32 Datagram Error Event Link LinkSummary OpenLink Peer Port
            Run State StationStatus Summary;
        idlehop::detect => idlehop_core::detect: Detector DetectorSettings Floors FrontEnd Iq
            Reading Verdict;
        idlehop::policy => idlehop_core::policy: Estimate Outcome Tdfs;
        idlehop::study => idlehop_core::study: Simulation Summary;
        idlehop::score => idlehop_core::score: Harm Transmission;
        idlehop::units => idlehop_core::units: Band Dbfs Decibels Hertz ParseError Span Time;
        idlehop::units => idlehop_units: Band Dbfs Decibels Hertz ParseError Span Time;
    }
    let _: &dyn idlehop_core::Payload = &Least;
    let _: &dyn idlehop_core::policy::Policy = &Least;
    let _: &dyn idlehop_core::policy::Rule = &Least;
    let _: idlehop_core::Result<usize> = Ok(idlehop_core::MAX_DATAGRAM);
    let _: Option<f64> = idlehop_core::score::fairness([1.0]);
    let _: fn() -> ExitCode = idlehop::cli::main;
}
