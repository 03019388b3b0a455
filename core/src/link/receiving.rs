//! From a radio's samples to a station. Nothing that comes this way is trusted.

use idlehop_modem::{Frame, Receiver};
use tracing::warn;

use super::{
    Key, Port,
    incoming::SignalQuality,
    key::{self, open_without_key},
    settings::modem_error,
    wire::{FrameHeader, Message, Protection, channel_mark},
};
use crate::{
    Complex32, Result,
    agent::SampleSink,
    stored::Counters,
    system::{Stop, Worker},
    units::Band,
};

/// The reads of a radio that may wait for the decoder.
const BACKLOG: usize = 64;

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
                "a frame is of another version: give all stations the same release".into()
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
            Self::Replayed => "a frame is a replay, or two stations have one number: give each \
                               its own --station"
                .into(),
        }
    }
}

/// Finds frames in samples, checks them, and gives their messages to a station.
pub(crate) struct Decoder {
    receiver: Receiver,
    channels: Vec<Band>,
    port: Port,
    key: Option<Key>,
    counters: Counters,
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
            port,
            key,
            counters,
            explained: Vec::new(),
        })
    }

    fn take_all(&mut self, frames: Vec<Frame>) {
        self.port.note_own_counter(&mut self.counters);
        for frame in frames {
            let ppm_from =
                |channel: Band| ((frame.frequency - channel.center) / channel.center) * 1e6;
            self.take(&frame.payload, |channel| SignalQuality {
                snr: frame.snr,
                ppm: ppm_from(channel),
            });
        }
    }

    /// Takes a `frame`, whose `signal` depends on the channel that it was meant for.
    pub(super) fn take(&mut self, frame: &[u8], signal: impl Fn(Band) -> SignalQuality) {
        let Err(rejection) = self.pass_on(frame, signal) else {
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
        signal: impl Fn(Band) -> SignalQuality,
    ) -> Result<(), Rejection> {
        let header = FrameHeader::read(frame).ok_or(Rejection::Version)?;
        let marked = self
            .channels
            .iter()
            .filter(|&&channel| channel_mark(channel) == header.channel_mark);
        let nearest = marked
            .map(|&channel| signal(channel))
            .min_by(|a, b| a.ppm.abs().total_cmp(&b.ppm.abs()));
        // Without one, it is a neighbour's, on a channel that is not listed.
        let Some(signal) = nearest.filter(|_| !self.is_own(header)) else {
            return Ok(());
        };
        let message =
            Message::read(header.kind, &self.open(header, frame)?).ok_or(Rejection::Malformed)?;
        self.port.hold().hear(header, &message, signal);
        Ok(())
    }

    /// A full-duplex radio hears itself.
    fn is_own(&self, header: FrameHeader) -> bool {
        let station = self.port.hold();
        station.can_send()
            && header.station == station.setup.number
            && header.session == station.session
    }

    fn open(&mut self, header: FrameHeader, frame: &[u8]) -> Result<Vec<u8>, Rejection> {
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
        if counter <= self.counters.highest(header.station) {
            self.port.hold().hear_old_counter(header.station);
        }
        let is_new = self.counters.admit(header.station, counter);
        is_new.then_some(message).ok_or(Rejection::Replayed)
    }
}

impl SampleSink for Decoder {
    fn push(&mut self, samples: &[Complex32]) {
        let frames = self.receiver.push(samples);
        self.take_all(frames);
    }

    fn interrupt(&mut self) {
        let frames = self.receiver.flush();
        self.take_all(frames);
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
                decoder.push(&read.samples);
            }
        })?;
        Ok(Self {
            worker,
            stop: stop.clone(),
            port,
            is_after_gap: false,
        })
    }

    fn offer(&mut self, samples: Vec<Complex32>) {
        let read = RadioRead {
            is_after_gap: self.is_after_gap,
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
    fn push(&mut self, samples: &[Complex32]) {
        self.offer(samples.to_vec());
    }

    fn interrupt(&mut self) {
        self.is_after_gap = true;
        self.offer(Vec::new());
    }
}

impl Drop for DecoderThread {
    fn drop(&mut self) {
        self.worker.finish(&self.stop);
    }
}
