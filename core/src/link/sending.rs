//! From a station to its agent's transmitter.

use std::sync::{Arc, Mutex};

use idlehop_modem::{Transmitter, symbol_rate};

use super::{Port, burst::SealedFrame, settings::modem_error};
use crate::{
    Complex32, Payload, Result,
    agent::{FarEnd, KinFrame, Outbox, PayloadFate, Wish},
    radio::locked,
    units::{Band, Hertz, Span, Time},
};

const SAMPLES_PER_SYMBOL: f64 = 2.0;
/// The modem's RMS amplitude.
pub(crate) const LEVEL: f32 = 0.5;
const RAMPS: usize = 2 * Transmitter::RAMP;

/// Takes a station's frames, a burst at a time. Clones share the burst at hand.
#[derive(Clone)]
pub(crate) struct Encoder {
    port: Port,
    symbol_rate: Hertz,
    frames: Arc<Mutex<Vec<SealedFrame>>>,
    /// It runs on the thread that feeds the radio, and not in the short time between a look and its
    /// burst.
    transmitter: Transmitter,
}

impl Encoder {
    /// For channels of `width`.
    pub(crate) fn new(port: Port, width: Hertz) -> Result<Self> {
        let symbol_rate = symbol_rate(width);
        let baseband = Band::new(Hertz(0.0), symbol_rate * SAMPLES_PER_SYMBOL);
        Ok(Self {
            port,
            symbol_rate,
            frames: Arc::default(),
            transmitter: Transmitter::new(Band::new(Hertz(0.0), width), baseband)
                .map_err(modem_error)?,
        })
    }

    /// The shortest payload in which the station can make progress.
    pub(crate) fn shortest(&self) -> Span {
        Span::of_samples(self.port.hold().fewest_symbols() + RAMPS, self.symbol_rate)
    }

    /// Gives the burst at hand to `transmitter`.
    pub(crate) fn modulate(&self, transmitter: &mut Transmitter) {
        transmitter.clear();
        for frame in locked(&self.frames).iter() {
            let push = if frame.is_repeat {
                Transmitter::push_repeat
            } else {
                Transmitter::push
            };
            // A station makes only frames that fit.
            if let Err(error) = push(transmitter, &frame.bytes, frame.modulation) {
                tracing::error!("a frame is left out of its burst: {error}");
            }
        }
    }
}

impl Outbox for Encoder {
    fn begin_slot(&mut self, start: Time, chosen: usize, far_ends: &mut [FarEnd]) -> Wish {
        let mut station = self.port.hold();
        let wish = station.begin_slot(start, chosen);
        (far_ends.iter_mut().zip(station.channels.far_ends())).for_each(|(old, new)| *old = new);
        wish
    }

    fn load(&mut self, channel: usize, at: Time, most: Span) -> Option<Span> {
        let room = ((most.as_secs() * self.symbol_rate.0) as usize).saturating_sub(RAMPS);
        let first_symbol = at + Span::of_samples(Transmitter::RAMP, self.symbol_rate);
        let frames = (self.port).quietly(|station| station.load(channel, first_symbol, room));
        let symbols: usize = frames.iter().map(SealedFrame::symbols).sum();
        *locked(&self.frames) = frames;
        (symbols > 0).then(|| Span::of_samples(symbols + RAMPS, self.symbol_rate).min(most))
    }

    fn conclude(&mut self, fate: PayloadFate, airtime: Span) {
        self.port.hold().conclude(fate, airtime);
    }

    fn observe(&mut self, channel: usize, is_busy: bool, rate: f64) {
        (self.port).quietly(|station| station.observe(channel, is_busy, rate));
    }

    fn next_kin_frame(&mut self) -> Option<KinFrame> {
        self.port.quietly(|station| station.kin_frames.pop_front())
    }
}

impl Payload for Encoder {
    fn begin(&mut self, _: Band, _: Span) {
        let mut transmitter = self.transmitter.clone();
        self.modulate(&mut transmitter);
        self.transmitter = transmitter;
    }

    fn fill(&mut self, samples: &mut [Complex32]) {
        self.transmitter.fill(samples);
    }

    fn rate(&self) -> Option<Hertz> {
        Some(self.symbol_rate * SAMPLES_PER_SYMBOL)
    }
}
