//! Writes the link's frames to a recording, and decodes them from one. There are no slots, and so
//! there is no agent.

use std::{
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
};

use idlehop_modem::Transmitter;
use tracing::{info, warn};

use super::{POLL, stations::StationFactory};
use crate::{
    Complex32, Result,
    agent::{Outbox, PayloadFate, SampleSink},
    config::settings::Settings,
    error::{invalid, require},
    jobs::radios::channels,
    link::{Decoder, Encoder, Port, Terms, modem_error},
    radio::{CHUNK_SAMPLES, Duplex, TuningPlan},
    recording::{Recording, SigmfWriter},
    stored::Counters,
    units::{Band, Hertz, Span, Time},
};

const DESCRIPTION: &str = "Frames of the idlehop data link, without noise";
/// A round choice.
const DEFAULT_RATE: Hertz = Hertz(2e6);
/// Stands in for the slot, and is longer than any datagram takes.
const ENDLESS: Span = Span::from_millis(60_000);

/// Writes each datagram as one burst, on each channel in turn.
pub struct FrameWriter {
    pub port: Port,
    encoder: Encoder,
    /// One for each channel, and the one to use next.
    transmitters: Vec<(Band, Transmitter)>,
    next: usize,
    writer: SigmfWriter,
    /// The samples written so far.
    written: u64,
    rate: Hertz,
    counters: Counters,
}

impl FrameWriter {
    pub fn create(settings: &Settings, path: &Path) -> Result<Self> {
        require!(
            settings.link.to.is_none(),
            "a file cannot confirm a datagram: drop --to, or drop --out"
        );
        let channels = channels(settings)?;
        let capture = capture_for(settings, &channels)?;
        let mut transmitters = Vec::new();
        for &channel in &channels {
            let transmitter = Transmitter::new(channel, capture).map_err(modem_error)?;
            transmitters.push((channel, transmitter));
        }
        let stations = StationFactory::new(settings)?;
        stations.announce_key();
        let (port, counters) =
            stations.start(0, 1, &channels, Terms::free(Duplex::Full, ENDLESS))?;
        let encoder = Encoder::new(port.clone(), channels[0].width)?;

        let mut writer = SigmfWriter::create(path, capture.width, DESCRIPTION)?;
        writer.capture(capture.center, None);
        Ok(Self {
            port,
            encoder,
            transmitters,
            next: 0,
            writer,
            written: 0,
            rate: capture.width,
            counters,
        })
    }

    /// Writes what is queued at the port.
    pub fn write(&mut self) -> Result<()> {
        let (channel, transmitter) = &mut self.transmitters[self.next];
        (self.port).pass_time(Time::ZERO + Span::of_samples(self.written as usize, self.rate));
        if self.encoder.load(self.next, Time::ZERO, ENDLESS).is_none() {
            return Ok(());
        }
        self.port.note_own_counter(&mut self.counters);
        self.encoder.modulate(transmitter);
        let length = transmitter.samples_left() as u64;
        let mut chunk = vec![Complex32::ZERO; CHUNK_SAMPLES];
        while let count @ 1.. = transmitter.samples_left().min(CHUNK_SAMPLES) {
            transmitter.fill(&mut chunk[..count]);
            self.writer.write(&chunk[..count])?;
        }
        self.writer
            .annotate(self.written, length, *channel, "datagram");
        self.written += length;
        self.encoder.conclude(PayloadFate::Sent, Span::ZERO);
        self.next = (self.next + 1) % self.transmitters.len();
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        if self.port.sign_off() {
            self.write()?;
        }
        self.writer.finish()
    }
}

fn capture_for(settings: &Settings, channels: &[Band]) -> Result<Band> {
    let rate = settings.radio.rate.unwrap_or(DEFAULT_RATE);
    if let Some(center) = settings.radio.center {
        return Ok(Band::new(center, rate));
    }
    match &TuningPlan::new(channels, rate, None)?.tunings[..] {
        [only] => Ok(only.capture),
        _ => Err(invalid!(
            "the channels do not fit in one capture at {rate}: pass a higher --rate"
        )),
    }
}

/// Decodes a recording as fast as its datagrams are taken.
pub struct FrameReader {
    pub port: Port,
    recording: Recording,
    center: Hertz,
    decoder: Decoder,
}

impl FrameReader {
    pub fn open(settings: &Settings, path: &Path) -> Result<Self> {
        let recording = Recording::open(path, &settings.radio.hints())?;
        info!("{}: {}", recording.name(), recording.taken());
        let center = recording.require_center()?;
        let stations = StationFactory::new(settings)?;
        stations.announce_key();
        let channels = channels(settings)?;
        let terms = Terms::free(Duplex::ReceiveOnly, ENDLESS);
        let (port, counters) = stations.start(0, 1, &channels, terms)?;
        let capture = Band::new(center, recording.rate());
        let decoder = Decoder::new(port.clone(), &channels, capture, stations.ppm(), counters)?;
        info!(
            "decoding {}, centred on {center} at {}",
            recording.name(),
            recording.rate()
        );
        Ok(Self {
            port,
            recording,
            center,
            decoder,
        })
    }

    /// Runs to the recording's end, or until `stop` is set.
    pub fn execute(mut self, stop: &AtomicBool) -> Result<()> {
        let decoded = self.decode(stop);
        drop(self.decoder);
        self.port.stop();
        decoded
    }

    fn decode(&mut self, stop: &AtomicBool) -> Result<()> {
        let mut chunk = vec![Complex32::ZERO; CHUNK_SAMPLES];
        let mut has_warned = false;
        while !stop.load(Ordering::Relaxed) {
            if !self.port.await_reader(POLL) {
                continue;
            }
            let is_on_channels = self.recording.center() == Some(self.center);
            match self.recording.read(&mut chunk)? {
                0 => break,
                count if is_on_channels => self.decoder.push(Time::ZERO, &chunk[..count]),
                _ if has_warned => {}
                _ => {
                    has_warned = true;
                    warn!(
                        "the recording moves to another frequency: only its parts at {} are \
                         decoded",
                        self.center
                    );
                }
            }
        }
        Ok(())
    }
}
