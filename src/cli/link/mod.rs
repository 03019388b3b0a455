//! `idlehop link`: datagrams in at one station, and out at another.

mod neighbours;
mod packet;
mod serve;
mod tun;

use std::{
    io::{self, IsTerminal},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Receiver},
    },
    thread::{self, JoinHandle},
    time::Duration,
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
        Port, Service,
        ports::{
            jsonl,
            lines::{self, InputEnd, Notation},
        },
    },
    radio::Backend,
};
use tracing::{info, warn};

use super::{
    flags::{LinkFlags, RunFlags},
    output, signals,
};

/// Once the link has stopped, the input's reader has this long to say that it has a line in hand.
const INPUT_PATIENCE: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(after_help = super::AGENT_TERMS)]
pub(super) struct LinkCommand {
    /// Print the summary as one JSON object. While datagrams go to standard output, the summary
    /// goes to standard error
    #[arg(long)]
    json: bool,
    /// Read and write lines of hex digits, for datagrams that are not text
    #[arg(long, conflicts_with = "service")]
    hex: bool,
    /// Read lines such as {"to": 2, "text": "hello"}, and write what is heard and each datagram's
    /// fate as lines of JSON
    #[arg(long, conflicts_with_all = ["service", "hex", "out"])]
    jsonl: bool,
    /// Go on receiving after the input has ended
    #[arg(long)]
    stay: bool,
    /// Use no radio, and write the modulated frames to PATH.sigmf-data and PATH.sigmf-meta
    #[arg(long, value_name = "PATH", conflicts_with_all = ["service", "device", "stay"])]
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
        let notation = match (self.hex, self.jsonl) {
            (true, _) => Notation::Hex,
            (_, true) => Notation::Json,
            _ => Notation::Text,
        };
        if self.jsonl {
            // A config's service gives way to the flag.
            settings.link.drop_service();
            if let Some(to) = settings.link.to {
                warn!(
                    "with --jsonl each line names its station: one with no `to` is not sent to {to}"
                );
            }
        }
        let service = settings.link.service()?;
        let has_lines = self.out.is_none() && service.is_none();
        require!(
            !(has_lines && settings.telemetry.takes_stdout()),
            "standard output is for the datagrams: give --events a file"
        );
        let is_stdout_taken = has_lines || settings.telemetry.takes_stdout();

        let (summary, input) = match (&self.out, settings.radio.backend()?, &service) {
            (Some(path), ..) => write_frames(&settings, path, notation),
            (None, Backend::File(path), None) => read_frames(&settings, path, notation),
            (None, Backend::File(_), Some(_)) => Err(invalid!(
                "a recording is decoded to lines: drop --kiss, --kiss-pty and --tun, and their keys"
            )),
            (None, _, Some(service)) => {
                serve::serve(settings, service).map(|it| (it, InputEnd::Whole))
            }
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
        let summary = summary.into_result()?;
        match service {
            // IP may lose packets, and TCP learns its pace from that.
            Some(Service::Tun(_)) if self.out.is_none() => Ok(()),
            _ => require_all_sent(&summary, input),
        }
    }
}

/// What a station does once it has read all of its input.
#[derive(Clone, Copy, PartialEq)]
enum AtEndOfInput {
    Close,
    KeepReceiving,
}

fn require_all_sent(summary: &LinkSummary, input: InputEnd) -> Result<()> {
    let stations = || summary.stations.iter();
    let unconfirmed: u64 = stations().map(|station| station.unconfirmed).sum();
    let refused: u64 = stations().map(|station| station.refused).sum();
    let unread = match input {
        InputEnd::Whole if unconfirmed + refused == 0 => return Ok(()),
        InputEnd::Whole => String::new(),
        InputEnd::Before(line) => format!(", and any input from line {line} on was not sent"),
    };
    Err(failed!(
        "not every datagram is known to have gone: {unconfirmed} unconfirmed, {refused} \
         refused{unread}"
    ))
}

/// What a link came to, and how much of its input it took.
type Outcome = (LinkSummary, InputEnd);

/// Modulates each line of standard input into a recording at `path`.
fn write_frames(settings: &Settings, path: &Path, notation: Notation) -> Result<Outcome> {
    let mut writer = FrameWriter::create(settings, path)?;
    let port = writer.port.clone();
    let mut written = Ok(());
    let input = lines::send_lines(io::stdin().lock(), notation, &port, || {
        written = writer.write();
        written.is_ok()
    });
    written.and(writer.finish())?;
    Ok((LinkSummary::new(None, &[port]), input))
}

/// Prints the datagrams that the recording at `path` holds.
fn read_frames(settings: &Settings, path: &Path, notation: Notation) -> Result<Outcome> {
    let reader = FrameReader::open(settings, path)?;
    let stop = signals::stop_on_signal()?;
    let port = reader.port.clone();
    let printer = Printer::of_datagrams(port.clone(), notation, stop.clone());
    let decoded = reader.execute(&stop);
    printer.finish().and(decoded)?;
    Ok((LinkSummary::new(None, &[port]), InputEnd::Whole))
}

/// Runs the link with standard input going to the first station. The sim runs the far station too,
/// and there it is that station's datagrams that are printed. As JSON, they are every station's.
fn exchange_lines(settings: Settings, notation: Notation, at_end: AtEndOfInput) -> Result<Outcome> {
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
    let mut printers = Vec::new();
    for (index, port) in ports.iter().cloned().enumerate() {
        if notation == Notation::Json {
            let port = port.clone();
            let write = move || jsonl::write_receipts(output::SharedStdout, &port);
            printers.push(Printer::start(write, stop.clone()));
        }
        match index == shown || notation == Notation::Json {
            true => printers.push(Printer::of_datagrams(port, notation, stop.clone())),
            false => discard_received(port),
        }
    }
    if !sends {
        info!("transmitting is off, so this station only receives");
    }
    // One that only receives reads a line of a file or a pipe, so as to say that it is not sent.
    let has_input = !link.has_simulated_user(&ports[0]) && (sends || !io::stdin().is_terminal());
    let input = has_input.then(|| read_input(ports[0].clone(), notation, sends, at_end));
    let summary = link.play(|_| {});
    let input = input.and_then(|input| input.recv_timeout(INPUT_PATIENCE).ok());
    printers.into_iter().try_for_each(Printer::finish)?;
    Ok((
        LinkSummary::new(summary?.run, &ports),
        input.unwrap_or(InputEnd::Whole),
    ))
}

/// Empties the port of a station whose datagrams nobody reads, so that it never fills up.
fn discard_received(port: Port) {
    thread::spawn(move || while port.receive().is_some() {});
}

/// Offers each line of standard input from a thread of its own, or only the first unless the station
/// `sends`. That thread is never joined, because a read of standard input cannot be interrupted.
fn read_input(
    port: Port,
    notation: Notation,
    sends: bool,
    at_end: AtEndOfInput,
) -> Receiver<InputEnd> {
    let (ended, end) = mpsc::channel();
    thread::spawn(move || {
        let _ = ended.send(lines::send_lines(
            io::stdin().lock(),
            notation,
            &port,
            || sends,
        ));
        if sends && at_end == AtEndOfInput::Close {
            port.close();
        }
    });
    end
}

/// A thread that writes to standard output, and stops the link if it cannot.
struct Printer(JoinHandle<io::Result<()>>);

impl Printer {
    fn start(
        write: impl FnOnce() -> io::Result<()> + Send + 'static,
        stop: Arc<AtomicBool>,
    ) -> Self {
        Self(thread::spawn(move || {
            write().inspect_err(|_| stop.store(true, Ordering::Relaxed))
        }))
    }

    fn of_datagrams(port: Port, notation: Notation, stop: Arc<AtomicBool>) -> Self {
        Self::start(
            move || lines::write_lines(output::SharedStdout, notation, &port),
            stop,
        )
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
