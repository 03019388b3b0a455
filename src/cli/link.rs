//! `idlehop link`: datagrams in at one station, and out at another.

use std::{
    io,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
};

use idlehop_core::{
    Result,
    config::settings::Settings,
    error::{failed, invalid, require},
    jobs::link::{
        Link, LinkSummary,
        recording::{FrameReader, FrameWriter},
    },
    link::{
        Port,
        ports::{
            lines::{self, Notation},
            tnc::Tnc,
        },
    },
    radio::Backend,
};
use tracing::info;

use super::{
    flags::{LinkFlags, RunFlags},
    output, signals,
};

#[derive(clap::Args)]
#[command(after_help = super::AGENT_TERMS)]
pub(super) struct LinkCommand {
    /// Print the summary as one JSON object. While datagrams go to standard output, the summary
    /// goes to standard error
    #[arg(long)]
    json: bool,
    /// Read and write lines of hex digits, for datagrams that are not text
    #[arg(long, conflicts_with = "kiss")]
    hex: bool,
    /// Go on receiving after the input has ended
    #[arg(long)]
    stay: bool,
    /// Use no radio, and write the modulated frames to PATH.sigmf-data and PATH.sigmf-meta
    #[arg(long, value_name = "PATH", conflicts_with_all = ["kiss", "device", "stay"])]
    out: Option<PathBuf>,
    #[command(flatten)]
    link: LinkFlags,
    #[command(flatten)]
    flags: RunFlags,
}

impl LinkCommand {
    pub(super) fn execute(self) -> Result<()> {
        let mut settings = self.flags.load()?;
        self.link.apply(&mut settings.link);
        let notation = if self.hex {
            Notation::Hex
        } else {
            Notation::Text
        };
        let has_lines = self.out.is_none() && settings.link.kiss.is_none();
        require!(
            !(has_lines && settings.telemetry.takes_stdout()),
            "standard output is for the datagrams: give --events a file"
        );
        let is_stdout_taken = has_lines || settings.telemetry.takes_stdout();

        let summary = match (&self.out, settings.radio.backend()?, settings.link.kiss) {
            (Some(path), ..) => write_frames(&settings, path, notation),
            (None, Backend::File(path), None) => read_frames(&settings, path, notation),
            (None, Backend::File(_), Some(_)) => Err(invalid!(
                "a recording is decoded to lines: drop --kiss and link.kiss"
            )),
            (None, _, Some(first_tcp_port)) => serve_kiss(settings, first_tcp_port),
            (None, _, None) => {
                let at_end = if self.stay || settings.run.slots.is_some() {
                    AtEndOfInput::KeepReceiving
                } else {
                    AtEndOfInput::Close
                };
                exchange_lines(settings, notation, at_end)
            }
        }?;
        output::print_beside(is_stdout_taken, &summary, self.json)?;
        require_all_sent(&summary.into_result()?)
    }
}

/// What a station does once it has read all of its input.
#[derive(Clone, Copy, PartialEq)]
enum AtEndOfInput {
    Close,
    KeepReceiving,
}

fn require_all_sent(summary: &LinkSummary) -> Result<()> {
    let unconfirmed: u64 = summary
        .stations
        .iter()
        .map(|station| station.unconfirmed)
        .sum();
    let refused: u64 = summary.stations.iter().map(|station| station.refused).sum();
    match unconfirmed + refused {
        0 => Ok(()),
        _ => Err(failed!(
            "not every datagram is known to have gone: {unconfirmed} unconfirmed, {refused} \
             refused"
        )),
    }
}

/// Modulates each line of standard input into a recording at `path`.
fn write_frames(settings: &Settings, path: &Path, notation: Notation) -> Result<LinkSummary> {
    let mut writer = FrameWriter::create(settings, path)?;
    let port = writer.port.clone();
    let mut input = io::stdin().lock();
    let mut written = Ok(());
    while written.is_ok() && lines::send_line(&mut input, notation, &port) {
        written = writer.write();
    }
    written.and(writer.finish())?;
    Ok(LinkSummary::new(None, &[port]))
}

/// Prints the datagrams that the recording at `path` holds.
fn read_frames(settings: &Settings, path: &Path, notation: Notation) -> Result<LinkSummary> {
    let reader = FrameReader::open(settings, path)?;
    let stop = signals::stop_on_signal()?;
    let port = reader.port.clone();
    let printer = DatagramPrinter::start(port.clone(), notation, stop.clone());
    let decoded = reader.execute(&stop);
    printer.finish().and(decoded)?;
    Ok(LinkSummary::new(None, &[port]))
}

/// Runs the link with a KISS TNC for each station, on consecutive TCP ports.
fn serve_kiss(mut settings: Settings, first_tcp_port: u16) -> Result<LinkSummary> {
    settings.run.realtime = true;
    let link = Link::new(settings, super::worker_access()?)
        .stop_on(signals::stop_on_signal()?)
        .open()?;
    let ports = link.ports().to_vec();
    let mut servers = Vec::new();
    for (offset, port) in (0..).zip(&ports) {
        let server = Tnc::start(tcp_port(first_tcp_port, offset)?, port.clone())?;
        info!(
            "station {} is a KISS TNC at {}",
            port.status().station,
            server.address
        );
        servers.push(server);
    }
    let summary = link.play(|_| {});
    servers.into_iter().for_each(Tnc::finish);
    Ok(LinkSummary::new(summary?.run, &ports))
}

/// The TCP port that is `offset` after the `first`. Port 0 asks for any free one, so it stays 0.
fn tcp_port(first: u16, offset: u16) -> Result<u16> {
    let offset = if first == 0 { 0 } else { offset };
    first
        .checked_add(offset)
        .ok_or_else(|| invalid!("the stations' ports would pass 65535: pass a lower --kiss"))
}

/// Runs the link with standard input going to the first station. The sim runs the far station too,
/// and there it is that station's datagrams that are printed.
fn exchange_lines(
    settings: Settings,
    notation: Notation,
    at_end: AtEndOfInput,
) -> Result<LinkSummary> {
    let is_sim = settings.radio.backend()? == Backend::Sim;
    let sends = settings.transmit.enabled.unwrap_or(is_sim);
    let to = settings.link.to;
    let stop = signals::stop_on_signal()?;
    let mut link = Link::new(settings, super::worker_access()?)
        .stop_on(stop.clone())
        .open()?;
    link.waits_for_ports = true;
    let ports = link.ports().to_vec();

    let addressed = ports
        .iter()
        .position(|port| Some(port.status().station) == to);
    let shown = addressed.unwrap_or(usize::from(is_sim && ports.len() > 1));
    let printer = DatagramPrinter::start(ports[shown].clone(), notation, stop);
    for (index, port) in ports.iter().enumerate() {
        if index != shown {
            discard_received(port.clone());
        }
    }
    if sends {
        read_input(ports[0].clone(), notation, at_end)
    } else {
        info!("transmitting is off, so this station only receives, and reads no input")
    }
    let summary = link.play(|_| {});
    printer.finish()?;
    Ok(LinkSummary::new(summary?.run, &ports))
}

/// Empties the port of a station whose datagrams nobody reads, so that it never fills up.
fn discard_received(port: Port) {
    thread::spawn(move || while port.receive().is_some() {});
}

/// Sends each line of standard input, from a thread of its own. If the link ends first, that thread
/// is never joined, because a read of standard input cannot be interrupted.
fn read_input(port: Port, notation: Notation, at_end: AtEndOfInput) {
    thread::spawn(move || {
        while lines::send_line(&mut io::stdin().lock(), notation, &port) {}
        if at_end == AtEndOfInput::Close {
            port.close();
        }
    });
}

/// Writes a station's datagrams to standard output, and stops the link if it cannot.
struct DatagramPrinter(JoinHandle<io::Result<()>>);

impl DatagramPrinter {
    fn start(port: Port, notation: Notation, stop: Arc<AtomicBool>) -> Self {
        Self(thread::spawn(move || {
            lines::write_lines(output::stdout(), notation, &port)
                .inspect_err(|_| stop.store(true, Ordering::Relaxed))
        }))
    }

    fn finish(self) -> Result<()> {
        match self.0.join() {
            // A broken pipe is no fault: a reader such as `head` has seen all that it wants.
            Ok(Err(error)) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(failed!("cannot write a datagram: {error}"))
            }
            _ => Ok(()),
        }
    }
}
