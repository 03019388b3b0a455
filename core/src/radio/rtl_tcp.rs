//! An RTL-SDR on another host, through `rtl_tcp`.
//!
//! The server sends a greeting and then bare samples, and answers no command. It loses none while the
//! network lags, so a sample's number tells its time: each was captured before it came, and the earliest
//! such bound holds for all.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, TcpStream, ToSocketAddrs},
    sync::{Arc, Condvar, Mutex, PoisonError},
    thread,
};

use tracing::warn;

use super::{
    Anchor, Capabilities, Cursor, DeviceSetup, DriverSetting, Duplex, Family, Fault, Gain,
    GainStage, Latency, Profile, Radio, SampleBuffer, before_converter, family::argument,
    gain::resolve, locked, reader::Encoding,
};
use crate::{
    Result,
    clock::{date_lead, monotonic},
    error::{failed, invalid},
    units::{Band, Decibels, Hertz, Span, Time},
};

const DRIVER: &str = "rtl_tcp";
const USUAL_PORT: u16 = 1234;
/// A fixed gain, since an AGC would move the noise floor.
const USUAL_GAIN: Decibels = Decibels(30.0);
const MOST_GAIN_DB: f64 = 49.6;
/// The server sends so many samples at a time.
const SERVER_BUFFER: usize = 131_072;
const BLOCK_BYTES: usize = 16_384;
/// The longest that a tuner takes, and that a command and a sample together spend on the network.
const TUNE_TIME: Span = Span::from_millis(40);
const ROUND_TRIP: Span = Span::from_millis(60);
/// What comes this soon after the settings may have the old rate.
const START_UP: Span = Span::from_millis(600);
/// The share by which the dongle's crystal may be slower than the host's.
const MOST_DRIFT: f64 = 200e-6;
/// So much is kept, and a read waits for this long.
const KEPT: Span = Span::from_millis(1500);
const PATIENCE: Span = Span::from_millis(1000);
/// The connection is given up after this long without samples, or with samples this late.
const GIVE_UP: Span = Span::from_millis(3000);

#[derive(Clone, Copy)]
enum Command {
    Frequency = 0x01,
    Rate = 0x02,
    ManualGain = 0x03,
    Gain = 0x04,
    Ppm = 0x05,
    DigitalAgc = 0x08,
    DirectSampling = 0x09,
    BiasTee = 0x0e,
}

/// The server that `args` name: `rtl_tcp=HOST:PORT` as for gr-osmosdr, or `rtl_tcp:HOST:PORT` as for rtl_433.
pub(super) fn server_of(args: &str) -> Option<&str> {
    let after_colon = || Some(args.strip_prefix("rtl_tcp:")?.trim_start_matches('/'));
    argument(args, DRIVER).or_else(after_colon)
}

/// The latest samples.
struct Stream {
    ring: Vec<u8>,
    /// The samples so far, and when the first was captured.
    count: i64,
    origin: Option<Time>,
    is_lost: bool,
}

pub(crate) struct RtlTcp {
    socket: TcpStream,
    stream: Arc<(Mutex<Stream>, Condvar)>,
    profile: Profile,
    offset: Hertz,
    /// Its centre, and from when samples show that.
    tuned: Option<(Hertz, Time)>,
}

impl RtlTcp {
    /// None unless `setup` names such a server.
    pub(crate) fn open(setup: &DeviceSetup) -> Option<Result<Self>> {
        let server = server_of(&setup.args)?;
        Some(Self::connect(server, setup))
    }

    fn connect(server: &str, setup: &DeviceSetup) -> Result<Self> {
        let (settings, rate) = (&setup.settings, setup.rate);
        Family::RtlSdr.require_rate(rate)?;
        let stages = vec![GainStage::up_to("TUNER", MOST_GAIN_DB)];
        let gain = settings.gain.clone().unwrap_or(Gain::Overall(USUAL_GAIN));
        let gain_db = resolve(&gain, &stages)?
            .first()
            .map_or(0.0, |(_, level)| level.0);
        let mut commands = vec![
            (Command::Rate, rate.0),
            (Command::Ppm, settings.ppm),
            (Command::DigitalAgc, 0.0),
            (Command::ManualGain, 1.0),
            (Command::Gain, 10.0 * gain_db),
        ];
        for (name, value) in &settings.settings {
            commands.push(driver_setting(name, value)?);
        }
        let unreachable = |error: io::Error| {
            failed!(
                "cannot reach rtl_tcp at {server}: {error}. It serves one client at a time, and only its own host without `-a 0.0.0.0`"
            )
        };
        let (mut socket, tuner) = greet(server).map_err(unreachable)?;
        (commands
            .iter()
            .try_for_each(|&(command, value)| send(&mut socket, command, value)))
        .map_err(unreachable)?;

        let stream = Arc::new((
            Mutex::new(Stream {
                ring: vec![
                    0;
                    (2 * KEPT.samples(rate) + 4 * SERVER_BUFFER)
                        .next_multiple_of(BLOCK_BYTES)
                ],
                count: 0,
                origin: None,
                is_lost: false,
            }),
            Condvar::new(),
        ));
        let (source, shared) = (socket.try_clone().map_err(unreachable)?, stream.clone());
        thread::spawn(move || {
            if let Err(error) = drain(source, &shared, rate)
                && error.kind() == io::ErrorKind::Other
            {
                warn!("{error}");
            }
            locked(&shared.0).is_lost = true;
            shared.1.notify_all();
        });
        let buffer = Span::of_samples(SERVER_BUFFER, rate);
        // The first buffer tells the time.
        thread::sleep((START_UP + buffer * 2.0).duration());
        let mut profile = Profile {
            offers: Capabilities {
                rates: Family::RtlSdr.rates().unwrap_or_default(),
                gains: stages,
                ..Capabilities::default()
            },
            latency: settings.latency(Latency {
                settle: ROUND_TRIP,
                delivery: buffer + ROUND_TRIP * 0.5,
                ..Latency::default()
            }),
            live: true,
            ..Profile::instant(DRIVER, rate, Duplex::ReceiveOnly)
        };
        profile.identity.gain = gain.to_string();
        if !settings.settings.contains_key("direct_samp") {
            profile.ranges = before_converter(range_of(tuner).as_slice(), settings.offset);
        }
        Ok(Self {
            socket,
            stream,
            profile,
            offset: settings.offset,
            tuned: None,
        })
    }
}

/// By the names that SoapySDR's driver has for them.
fn driver_setting(name: &str, value: &DriverSetting) -> Result<(Command, f64)> {
    match (name, value.to_string().as_str()) {
        ("biastee", "true") => Ok((Command::BiasTee, 1.0)),
        ("biastee", "false") => Ok((Command::BiasTee, 0.0)),
        ("direct_samp", "0") => Ok((Command::DirectSampling, 0.0)),
        ("direct_samp", "1") => Ok((Command::DirectSampling, 1.0)),
        ("direct_samp", "2") => Ok((Command::DirectSampling, 2.0)),
        _ => Err(invalid!(
            "rtl_tcp has no setting {name} = {value}: it takes biastee = true or false, and direct_samp = 0, 1 or 2"
        )),
    }
}

/// Connects, and tells the number of the server's tuner.
fn greet(server: &str) -> io::Result<(TcpStream, u32)> {
    let addresses = server
        .to_socket_addrs()
        .or_else(|_| (server, USUAL_PORT).to_socket_addrs())?;
    let mut connected = Err(io::ErrorKind::NotFound.into());
    for address in addresses {
        connected = connected.or_else(|_| TcpStream::connect_timeout(&address, GIVE_UP.duration()));
    }
    let mut socket = connected?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(GIVE_UP.duration()))?;
    socket.set_write_timeout(Some(PATIENCE.duration()))?;
    // Its name, its tuner, and how many gains that has.
    let mut greeting = [[0; 4]; 3];
    match socket.read_exact(greeting.as_flattened_mut()) {
        Ok(()) if &greeting[0] == b"RTL0" => Ok((socket, u32::from_be_bytes(greeting[1]))),
        Ok(()) => Err(io::Error::other("another kind of server answers there")),
        Err(_) => Err(io::Error::other("it sends no greeting")),
    }
}

fn send(socket: &mut TcpStream, command: Command, value: f64) -> io::Result<()> {
    // A negative number goes as its two's complement.
    let [a, b, c, d] = (value.round() as i64 as u32).to_be_bytes();
    socket.write_all(&[command as u8, a, b, c, d])
}

/// What the tuner with librtlsdr's `number` reaches. An R828D goes lowest in an RTL-SDR Blog V4.
fn range_of(number: u32) -> Option<Band> {
    let ranges_mhz = [
        (52.0, 2200.0),
        (22.0, 948.6),
        (22.0, 1100.0),
        (146.0, 924.0),
        (24.0, 1766.0),
        (0.5, 1766.0),
    ];
    let (low, high) = ranges_mhz.get((number as usize).checked_sub(1)?)?;
    Some(Band::between(Hertz(low * 1e6), Hertz(high * 1e6)))
}

/// Keeps what comes from `socket`, until that fails.
fn drain(
    mut socket: TcpStream,
    (stream, grown): &(Mutex<Stream>, Condvar),
    rate: Hertz,
) -> io::Result<()> {
    let mut block = [0; BLOCK_BYTES];
    let counted_from = monotonic() + START_UP;
    while monotonic() < counted_from {
        socket.read_exact(&mut block)?;
    }
    let drift = Span::of_samples(BLOCK_BYTES / 2, rate) * MOST_DRIFT;
    loop {
        socket.read_exact(&mut block)?;
        let mut stream = locked(stream);
        let place = 2 * stream.count as usize % stream.ring.len();
        (stream.ring[place..].iter_mut().zip(block))
            .for_each(|(signed, byte)| *signed = byte ^ 0x80);
        stream.count += BLOCK_BYTES as i64 / 2;
        let bound = monotonic() - Span::from_secs(stream.count as f64 / rate.0);
        let origin = stream
            .origin
            .map_or(bound, |origin| bound.min(origin + drift));
        stream.origin = Some(origin);
        grown.notify_all();
        if bound - origin > GIVE_UP {
            return Err(io::Error::other(format!(
                "the network does not keep up with rtl_tcp's {:.0} Mbit/s: lower the rate",
                16e-6 * rate.0
            )));
        }
    }
}

impl Radio for RtlTcp {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn now(&self) -> Time {
        monotonic()
    }

    fn date_lead(&self) -> Span {
        date_lead()
    }

    fn tune(&mut self, center: Hertz, _: Option<Hertz>) -> Result<Time, Fault> {
        if locked(&self.stream.0).is_lost {
            return Err(Fault::Disconnected);
        }
        if let Some((_, fresh)) = self.tuned.filter(|&(tuned, _)| tuned == center) {
            return Ok(fresh);
        }
        send(
            &mut self.socket,
            Command::Frequency,
            (center + self.offset).0,
        )
        .map_err(|_| Fault::Disconnected)?;
        // Commands would otherwise queue up at the server, and take effect at no known time.
        thread::sleep(TUNE_TIME.duration());
        Ok(self
            .tuned
            .insert((center, monotonic() + self.profile.latency.settle))
            .1)
    }

    fn read(
        &mut self,
        cursor: &mut Cursor,
        count: usize,
        out: &mut SampleBuffer,
    ) -> Result<(), Fault> {
        let rate = self.profile.rate();
        let deadline =
            cursor.time(count, rate).max(monotonic()) + self.profile.latency.delivery + PATIENCE;
        let mut stream = locked(&self.stream.0);
        while !stream.is_lost {
            if let Some(origin) = stream.origin {
                let index = ((cursor.from - origin).as_secs() * rate.0).round() as i64;
                let anchor = cursor.anchor.unwrap_or(Anchor { run: 0, index });
                let first = anchor.index + cursor.passed as i64;
                if first < (stream.count - stream.ring.len() as i64 / 2).max(0) {
                    return Err(Fault::Overflow);
                }
                if first + count as i64 <= stream.count {
                    let (late, early) =
                        stream.ring.split_at(2 * first as usize % stream.ring.len());
                    let bytes = out.resize(Encoding::Cs8, count).iter_mut();
                    bytes
                        .zip(early.iter().chain(late))
                        .for_each(|(out, byte)| *out = *byte);
                    cursor.anchor = Some(anchor);
                    cursor.slip_ns =
                        Span::from_secs((anchor.index - index) as f64 / rate.0).as_nanos();
                    return Ok(());
                }
            }
            let left = deadline - monotonic();
            if left <= Span::ZERO {
                return Err(Fault::Stalled);
            }
            stream = (self.stream.1.wait_timeout(stream, left.duration()))
                .unwrap_or_else(PoisonError::into_inner)
                .0;
        }
        Err(Fault::Disconnected)
    }
}

impl Drop for RtlTcp {
    fn drop(&mut self) {
        // That ends the thread too.
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}
