//! The link as a whole: what receiving costs, what one pair gets, and what three senders get through real
//! traffic. An argument runs only `cost`, `goodput`, `fading` or `band`.

use std::{
    error::Error,
    fs::{self, File},
    path::Path,
    process::{Command, Stdio},
};

use idlehop::{
    Link, StationStatus,
    policy::{Outcome, Policy},
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::StandardNormal;
use rayon::prelude::*;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const IDLEHOP: &str = env!("CARGO_BIN_EXE_idlehop");
const DATAGRAM: usize = 255;
const LINES: usize = 200;

/// Channels of 125 kHz that are 200 kHz apart, in one capture.
struct Capture {
    rate: usize,
    center_khz: usize,
    first_khz: usize,
    channels: usize,
    /// It is measured with so many of them busy.
    busy: &'static [usize],
}

const EIGHT: Capture = Capture {
    rate: 2_400_000,
    center_khz: 915_000,
    first_khz: 914_300,
    channels: 8,
    busy: &[0, 1, 3, 8],
};
const US915: Capture = Capture {
    rate: 20_000_000,
    center_khz: 908_600,
    first_khz: 902_300,
    channels: 64,
    busy: &[0, 8],
};

fn main() -> Result<()> {
    let wanted = std::env::args()
        .skip(1)
        .find(|argument| !argument.starts_with('-'));
    let runs = |name: &str| wanted.as_deref().is_none_or(|wanted| wanted == name);
    if runs("cost") {
        cost(&EIGHT)?;
        cost(&US915)?;
    }
    if runs("goodput") {
        goodput();
    }
    if runs("fading") {
        fading();
    }
    if runs("band") {
        band()?;
    }
    Ok(())
}

/// Decodes the channels of `capture`, of which some have frames without a pause.
fn cost(capture: &Capture) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = |name: &str| folder.path().join(name);
    fs::write(
        path("lines"),
        format!("{}\n", "x".repeat(DATAGRAM)).repeat(LINES),
    )?;

    let Capture {
        rate,
        center_khz,
        first_khz,
        channels,
        busy,
    } = *capture;
    println!(
        "Receiving {channels} channels of 125 kHz from 8-bit samples at {} MS/s, at 10 dB SNR",
        rate as f64 / 1e6
    );
    let mut air: Vec<f32> = Vec::new();
    for channel in 0..8 {
        let center = first_khz + 200 * channel * (channels / 8);
        let line = format!(
            "link --out air --rate {rate} --center {center_khz}k --channels {center}k --width 125k \
             --station {channel}"
        );
        command(folder.path(), IDLEHOP, &line)
            .stdin(File::open(path("lines"))?)
            .stdout(Stdio::null())
            .status()?;
        let data = fs::read(path("air.sigmf-data"))?;
        let parts = data
            .as_chunks()
            .0
            .iter()
            .map(|&bytes| f32::from_le_bytes(bytes));
        air.resize(parts.len(), 0.0);

        if channel == 0 {
            measure(folder.path(), capture, 0, &air)?;
        }
        air.iter_mut()
            .zip(parts)
            .for_each(|(sum, part)| *sum += part);
        if busy.contains(&(channel + 1)) {
            measure(folder.path(), capture, channel + 1, &air)?;
        }
    }
    Ok(())
}

fn command(folder: &Path, program: &str, line: &str) -> Command {
    let mut command = Command::new(program);
    command.args(line.split(' ')).current_dir(folder);
    command
}

/// Prints what it costs to decode `air`, in which so many channels are `busy`.
fn measure(folder: &Path, capture: &Capture, busy: usize, air: &[f32]) -> Result<()> {
    let Capture {
        rate,
        center_khz,
        first_khz,
        channels,
        ..
    } = *capture;
    fs::write(folder.join("air.cs8"), noisy_bytes(air, rate))?;
    let last_khz = first_khz + 200 * (channels - 1);
    let flags = format!(
        "--device file:air.cs8 --rate {rate} --center {center_khz}k --channels {first_khz}k:{last_khz}k:200k --width 125k"
    );
    let heard = command(
        folder,
        "time",
        &format!("-o time -f %U,%S,%M {IDLEHOP} link {flags}"),
    )
    .output()?;
    let used: Vec<f64> = fs::read_to_string(folder.join("time"))?
        .trim()
        .split(',')
        .flat_map(str::parse)
        .collect();
    let share = (used[0] + used[1]) / (air.len() as f64 / 2.0 / rate as f64);
    let lines = heard.stdout.len() / (DATAGRAM + 1);
    println!(
        "  {busy} busy: {:.0}% of a core, {:.0} MB; {lines} of {} datagrams",
        100.0 * share,
        used[2] / 1e3,
        busy * LINES
    );
    Ok(())
}

fn noisy_bytes(parts: &[f32], rate: usize) -> Vec<u8> {
    // A frame's power is 0.25.
    let deviation = (0.25 / 10.0 * rate as f32 / 125e3 / 2.0).sqrt();
    let gain = 12.0 / deviation;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let byte = |part: &f32| {
        (gain * (part + deviation * random.sample::<f32, _>(StandardNormal))).round() as i8 as u8
    };
    parts.iter().map(byte).collect()
}

/// The two stations' figures after so many `seconds`, in which the first `sends` to the second on four idle
/// channels. `sim` has more of that table.
fn pair(radio: &str, sim: &str, sends: &str, modulation: &str, seconds: f64) -> Vec<StationStatus> {
    let slots = (seconds / if radio == "usrp" { 0.08 } else { 0.4 }).round();
    let config = format!(
        "band = {{ channels = '868.1M:868.55M:150k', width = '125k' }}
         policy = {{ name = 'tdfs-seated', players = 'auto' }}
         link.modulation = '{modulation}'
         run.slots = {slots}
         [sim]
         radio = '{radio}'
         idle = 1.0
         stations = [{{ at = [0, 0], sends = [{{ to = 1, bytes = {DATAGRAM} {sends} }}] }}, {{ at = [1000, 0] }}]
         {sim}"
    );
    let link = Link::from_toml(&config)
        .and_then(Link::open)
        .expect("a valid config");
    let far = link.ports()[1].clone();
    let summary = link.execute(|_| while far.try_receive().is_some() {});
    summary.expect("a run in the sim").stations
}

fn goodput() {
    const SECONDS: f64 = 120.0;
    println!("Confirmed kbit/s of {DATAGRAM}-byte datagrams, over {SECONDS} s from the start");
    for snr in [-6, 2, 10, 25] {
        let figure = |radio| {
            let sender = &pair(radio, &format!("link_snr = {snr}"), "", "auto", SECONDS)[0];
            let modulation = sender.peers.first().and_then(|peer| peer.modulation);
            format!(
                "{radio} {:5.1} in {}",
                8e-3 * sender.sent_bytes as f64 / SECONDS,
                modulation.unwrap_or("nothing")
            )
        };
        let (usrp, hackrf) = rayon::join(|| figure("usrp"), || figure("hackrf"));
        println!("  {snr:3} dB: {usrp}; {hackrf}");
    }
}

fn fading() {
    println!("Datagrams that need a second and a third try, in Rayleigh fading at 10 dB on USRPs");
    let cases =
        [5.0, 50.0].map(|speed| [("", 240.0), (", every = '250ms'", 400.0)].map(|it| (speed, it)));
    cases
        .as_flattened()
        .par_iter()
        .for_each(|&(speed, (pace, seconds))| {
            let sim = format!(
                "link_snr = 10\npaths = {{ rice = -100, doppler = {} }}",
                speed / 3.6 * 868e6 / 3e8
            );
            let sender = &pair("usrp", &sim, pace, "auto", seconds)[0];
            let [second, third] = [sender.second_tries, sender.third_tries]
                .map(|it| 100.0 * it as f64 / sender.sent as f64);
            println!(
                "  {speed} km/h{pace}: {second:.1}% and {third:.2}% of {}, at {:.1} kbit/s",
                sender.sent,
                8e-3 * sender.sent_bytes as f64 / seconds
            );
        });
}

struct Fixed(usize);

impl Policy for Fixed {
    fn choose(&mut self, _: u64) -> usize {
        self.0
    }

    fn learn(&mut self, _: Outcome) {}
}

fn band() -> Result<()> {
    println!(
        "Three senders with full queues among packets, with a USRP's delays: kbit/s at one \
         receiver, after 30 s"
    );
    let cases = [
        ("tdfs", "name = 'tdfs'\nplayers = 3", None),
        (
            "tdfs-seated, not told how many",
            "name = 'tdfs-seated'\nplayers = 'auto'",
            None,
        ),
        ("random hopping", "name = 'random'\nplayers = 3", None),
        (
            "fixed on the three most idle channels",
            "players = 3",
            Some([0, 2, 4, 6]),
        ),
    ];
    for (name, policy, fixed) in cases {
        let config = include_str!("../sim/scenarios/packets.toml").replace("players = 3", policy);
        // The sim's crystals are within 4 ppm of each other, and searching further only takes time.
        let config = config.replace("[run]", "[link]\nppm = 5\n[run]\nagents = 4\nslots = 1875");
        let link = match fixed {
            Some(channels) => Link::from_toml(&config)?
                .with_policy(move |agent, _| Box::new(Fixed(channels[agent]))),
            None => Link::from_toml(&config)?,
        };
        let (rates, lost) = throughput(link)?;
        println!(
            "  {name:38} {rates:.1?}; {:.1}% of datagrams lost",
            100.0 * lost
        );
    }
    Ok(())
}

/// Each sender's kbit/s, and the share of datagrams that did not arrive.
fn throughput(link: Link) -> Result<([f64; 3], f64)> {
    const LEARNING_S: f64 = 30.0;
    let link = link.open()?;
    let ports = link.ports().to_vec();
    let senders = &ports[..3];
    let receiver = &ports[3];
    let mut bytes = [0; 3];
    let mut seconds = 0.0;
    let summary = link.execute(|event| {
        for sender in senders {
            while !sender.is_full() && sender.send(&[0; DATAGRAM]).is_ok() {}
        }
        seconds = event.time - LEARNING_S;
        for datagram in std::iter::from_fn(|| receiver.try_receive()).filter(|_| seconds > 0.0) {
            bytes[usize::from(datagram.from)] += datagram.bytes.len();
        }
    })?;
    let sent: u64 = summary.stations.iter().map(|station| station.sent).sum();
    let lost = 1.0 - summary.stations[3].delivered as f64 / sent as f64;
    Ok((bytes.map(|bytes| 8e-3 * bytes as f64 / seconds), lost))
}
