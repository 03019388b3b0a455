//! From a radio's samples to a station. Nothing that comes this way is trusted.

use std::collections::BTreeMap;

use idlehop_modem::{Frame, Receiver, symbol_rate};
use tracing::warn;

use super::{
    Key, Port,
    incoming::Reception,
    key::{self, open_without_key},
    queue::REPEATS_TAKEN,
    settings::modem_error,
    wire::{FrameHeader, Protection, channel_mark},
};
use crate::{
    Complex32, Result,
    agent::{KinFrame, KinSign, SampleSink},
    stored::Counters,
    system::{Stop, Worker},
    units::{Band, Hertz, Span, Time},
};

/// The reads of a radio that may wait for the decoder.
const BACKLOG: usize = 64;
/// The sessions whose own counters are kept.
const MOST_SESSIONS: usize = 256;

/// Why a frame is not taken.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Rejection {
    Version,
    Malformed,
    Encrypted,
    Unsealed,
    WrongKey,
    Replayed,
}

impl Rejection {
    fn advice(self) -> String {
        match self {
            Self::Version => {
                "a frame is of a later version: give all stations the same release".into()
            }
            Self::Malformed => "a frame is malformed".into(),
            Self::Encrypted => format!(
                "a frame is encrypted: pass --key-file, or set {}",
                key::VARIABLE
            ),
            Self::Unsealed => "a frame has no key: give all stations the same one".into(),
            Self::WrongKey => {
                "a frame has another key, or was altered: give all stations the same one".into()
            }
            Self::Replayed => {
                "a frame is a replay, or its station's counter has fallen behind".into()
            }
        }
    }
}

/// Finds frames in samples, checks them, and gives their messages to a station.
pub(crate) struct Decoder {
    receiver: Receiver,
    channels: Vec<Band>,
    rate: Hertz,
    /// The samples since the last gap, and when the first of them was captured.
    received: usize,
    origin: Time,
    port: Port,
    key: Option<Key>,
    counters: Counters,
    /// The highest counter of each station and session, since two stations may have one number.
    sessions: BTreeMap<[u16; 2], u64>,
    /// Each is explained once.
    explained: Vec<Rejection>,
}

impl Decoder {
    pub(crate) fn new(
        port: Port,
        channels: &[Band],
        capture: Band,
        ppm: f64,
        counters: Counters,
    ) -> Result<Self> {
        let key = port.hold().setup.key.clone();
        Ok(Self {
            receiver: Receiver::new(channels, capture, ppm).map_err(modem_error)?,
            channels: channels.to_vec(),
            rate: capture.width,
            received: 0,
            origin: Time::ZERO,
            port,
            key,
            counters,
            sessions: BTreeMap::new(),
            explained: Vec::new(),
        })
    }

    /// The longest time from the end of a frame of this `width` until it is decoded, given its samples.
    pub(crate) fn delay(width: Hertz) -> Span {
        Span::of_samples(Receiver::DELAY_SYMBOLS, symbol_rate(width))
    }

    fn take_all(&mut self, frames: Vec<Frame>) {
        self.port.note_own_counter(&mut self.counters);
        for lost in self.receiver.lost() {
            let start = self.origin + lost.start;
            let is_on = |band: &Band| (band.low()..band.high()).contains(&lost.frequency);
            if let Some(channel) = self.channels.iter().position(is_on) {
                let frame = KinFrame {
                    channel,
                    during: start..start + lost.length,
                    heard_as: KinSign::Head,
                };
                self.port.quietly(|station| station.note_kin(frame));
            }
        }
        for frame in frames {
            let start = self.origin + frame.start;
            let symbols = frame.modulation.symbols(frame.payload.len());
            self.take(&frame.payload, |channel, band| Reception {
                channel,
                during: start..start + Span::of_samples(symbols, symbol_rate(band.width)),
                snr: frame.snr,
                modulation: frame.modulation,
                is_repeat: frame.is_repeat,
                ppm: ((frame.frequency - band.center) / band.center) * 1e6,
            });
        }
    }

    /// Takes a `frame`, whose `reception` depends on the channel that it was meant for.
    pub(super) fn take(&mut self, frame: &[u8], reception: impl Fn(usize, Band) -> Reception) {
        let Err(rejection) = self.pass_on(frame, reception) else {
            return;
        };
        let counts = &mut self.port.hold().incoming.counts;
        match rejection {
            Rejection::Replayed => counts.replayed_frames += 1,
            _ => counts.rejected_frames += 1,
        }
        if !self.explained.contains(&rejection) {
            self.explained.push(rejection);
            warn!(
                "{}. Such frames are dropped and counted",
                rejection.advice()
            );
        }
    }

    fn pass_on(
        &mut self,
        frame: &[u8],
        reception: impl Fn(usize, Band) -> Reception,
    ) -> Result<(), Rejection> {
        let header = FrameHeader::read(frame).ok_or(Rejection::Version)?;
        let known_ppm =
            (self.port).quietly(|it| Some(it.incoming.remote(header.station)?.figures.ppm));
        let error = |reception: &Reception| (reception.ppm - known_ppm.unwrap_or(0.0)).abs();
        // A repeat bears the mark of its first try's channel.
        let nearest = (self.channels.iter().enumerate())
            .map(|(channel, &band)| (reception(channel, band), channel_mark(band)))
            .filter(|(it, mark)| {
                *mark == header.channel_mark || it.is_repeat && known_ppm.is_some()
            })
            .map(|(reception, _)| reception)
            .min_by(|a, b| error(a).total_cmp(&error(b)));
        // Without one, it is a neighbour's, on a channel that is not listed.
        let Some(reception) = nearest.filter(|_| !self.is_own(header)) else {
            return Ok(());
        };
        let opened = self.open(header, frame, &reception)?;
        let messages = header.messages(&opened).ok_or(Rejection::Malformed)?;
        self.port.hold().hear(header, &messages, &reception);
        Ok(())
    }

    /// A full-duplex radio hears itself.
    fn is_own(&self, header: FrameHeader) -> bool {
        let station = self.port.hold();
        station.can_send()
            && header.station == station.setup.number
            && header.session == station.session
    }

    fn open(
        &mut self,
        header: FrameHeader,
        frame: &[u8],
        reception: &Reception,
    ) -> Result<Vec<u8>, Rejection> {
        let Some(key) = &self.key else {
            let unreadable = if header.protection == Protection::Encrypted {
                Rejection::Encrypted
            } else {
                Rejection::Malformed
            };
            return open_without_key(header, frame)
                .map(<[u8]>::to_vec)
                .ok_or(unreadable);
        };
        if header.protection == Protection::None {
            return Err(Rejection::Unsealed);
        }
        let (counter, message) = key.open(header, frame).ok_or(Rejection::WrongKey)?;
        self.port.hold().counter.pass(counter);
        let session = [header.station, header.session];
        // Only its data is taken, which a call takes once however often it comes.
        let behind = self
            .sessions
            .get(&session)
            .and_then(|last| last.checked_sub(counter));
        if reception.is_repeat
            && behind
                .is_some_and(|micros| u128::from(micros) < REPEATS_TAKEN.duration().as_micros())
        {
            return Ok(message);
        }
        let is_highest = counter > self.counters.highest(header.station);
        let is_new = match self.sessions.get(&session) {
            Some(&last) if !is_highest && counter > last => true,
            _ => self.counters.admit(header.station, counter),
        };
        if is_new {
            self.note_session(session, counter);
        } else if !is_highest {
            self.port.hold().correct(header.station, reception.channel);
        }
        is_new.then_some(message).ok_or(Rejection::Replayed)
    }

    /// A session that is forgotten must pass its station's highest counter again, so that is safe.
    fn note_session(&mut self, session: [u16; 2], counter: u64) {
        self.sessions.insert(session, counter);
        if self.sessions.len() > MOST_SESSIONS {
            let oldest = self.sessions.values().copied().min();
            self.sessions.retain(|_, last| Some(*last) != oldest);
        }
    }
}

impl SampleSink for Decoder {
    fn push(&mut self, at: Time, samples: &[Complex32]) {
        self.origin = at - Span::of_samples(self.received, self.rate);
        self.received += samples.len();
        let frames = self.receiver.push(samples);
        self.take_all(frames);
    }

    fn interrupt(&mut self) {
        let frames = self.receiver.flush();
        self.take_all(frames);
        self.received = 0;
    }
}

impl Drop for Decoder {
    fn drop(&mut self) {
        self.interrupt();
    }
}

/// A decoder on a thread of its own, so that it never holds up a slot in real time.
pub(crate) struct DecoderThread {
    worker: Worker<RadioRead>,
    stop: Stop,
    port: Port,
    is_after_gap: bool,
}

struct RadioRead {
    is_after_gap: bool,
    at: Time,
    samples: Vec<Complex32>,
}

impl DecoderThread {
    pub(crate) fn start(mut decoder: Decoder, stop: &Stop) -> Result<Self> {
        let port = decoder.port.clone();
        let worker = Worker::<RadioRead>::start("decoder", BACKLOG, move |reads| {
            for read in reads {
                if read.is_after_gap {
                    decoder.interrupt();
                }
                decoder.push(read.at, &read.samples);
            }
        })?;
        Ok(Self {
            worker,
            stop: stop.clone(),
            port,
            is_after_gap: false,
        })
    }

    fn offer(&mut self, at: Time, samples: Vec<Complex32>) {
        let read = RadioRead {
            is_after_gap: self.is_after_gap,
            at,
            samples,
        };
        self.is_after_gap = self.worker.offer(read).is_some();
        if self.is_after_gap {
            let overruns = &mut self.port.hold().incoming.counts.overruns;
            *overruns += 1;
            if *overruns == 1 {
                warn!(
                    "the host cannot decode all channels in time, so frames are lost: list fewer, \
                     or lower link.ppm"
                );
            }
        }
    }
}

impl SampleSink for DecoderThread {
    fn push(&mut self, at: Time, samples: &[Complex32]) {
        self.offer(at, samples.to_vec());
    }

    fn interrupt(&mut self) {
        self.is_after_gap = true;
        self.offer(Time::ZERO, Vec::new());
    }
}

impl Drop for DecoderThread {
    fn drop(&mut self) {
        self.worker.finish(&self.stop);
    }
}
