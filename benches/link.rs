//! The link as a whole: what receiving costs, and what three senders get through real traffic.
//! An argument runs only `cost` or `band`.

use std::{
    error::Error,
    fs::{self, File},
    path::Path,
    process::{Command, Stdio},
};

use idlehop::{
    Link,
    policy::{Outcome, Policy},
};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::StandardNormal;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const IDLEHOP: &str = env!("CARGO_BIN_EXE_idlehop");
const DATAGRAM: usize = 255;
const RATE: usize = 2_400_000;
const LINES: usize = 400;

fn main() -> Result<()> {
    let wanted = std::env::args()
        .skip(1)
        .find(|argument| !argument.starts_with('-'));
    let runs = |name: &str| wanted.as_deref().is_none_or(|wanted| wanted == name);
    if runs("cost") {
        cost()?;
    }
    if runs("band") {
        band()?;
    }
    Ok(())
}

/// Decodes eight channels, of which none, one or all have frames without a pause.
fn cost() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = |name: &str| folder.path().join(name);
    fs::write(
        path("lines"),
        format!("{}\n", "x".repeat(DATAGRAM)).repeat(LINES),
    )?;

    println!("Receiving eight channels of 125 kHz from 8-bit samples at 2.4 MS/s, at 10 dB SNR");
    let mut air: Vec<f32> = Vec::new();
    for channel in 0..8 {
        let center = 914_300 + 200 * channel;
        let line = format!(
            "link --out air --rate {RATE} --center 915M --channels {center}k --width 125k \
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
            measure(folder.path(), 0, &air)?;
        }
        air.iter_mut()
            .zip(parts)
            .for_each(|(sum, part)| *sum += part);
        if [0, 2, 7].contains(&channel) {
            measure(folder.path(), channel + 1, &air)?;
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
fn measure(folder: &Path, busy: usize, air: &[f32]) -> Result<()> {
    fs::write(folder.join("air.cs8"), noisy_bytes(air))?;
    let flags = "--device file:air.cs8 --rate 2.4M --center 915M --channels 914.3M:915.7M:200k \
                 --width 125k";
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
    let share = (used[0] + used[1]) / (air.len() as f64 / 2.0 / RATE as f64);
    let lines = heard.stdout.len() / (DATAGRAM + 1);
    println!(
        "  {busy} busy: {:.0}% of a core, {:.0} MB; {lines} of {} datagrams",
        100.0 * share,
        used[2] / 1e3,
        busy * LINES
    );
    Ok(())
}

fn noisy_bytes(parts: &[f32]) -> Vec<u8> {
    // A frame's power is 0.25, and its channel is 125 ÷ 2400 of the capture.
    let deviation = (0.25f32 / 10.0 * 2400.0 / 125.0 / 2.0).sqrt();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let byte = |part: &f32| {
        (25.0 * (part + deviation * random.sample::<f32, _>(StandardNormal))).round() as i8 as u8
    };
    parts.iter().map(byte).collect()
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
