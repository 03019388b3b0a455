//! An agent's radio, and the engine that it feeds.

use std::ops::Range;

use crate::{
    Complex32, Result,
    detect::{
        DetectorSettings, Iq,
        internal::{Engine, Plan},
    },
    radio::{CHUNK_SAMPLES, Fault, Radio, Reader},
    sensing,
    units::{Span, Time},
};

/// An agent's receiving half.
pub struct Sensor {
    pub radio: Box<dyn Radio>,
    pub engine: Engine,
    /// The last window. It is stale after a fault.
    pub(super) window: Vec<Complex32>,
    reader: Reader,
    /// The start of the window at hand, and how many of its samples have been read.
    from: Time,
    filled: usize,
}

impl Sensor {
    /// If it `keeps_watch`, it takes a view beside its tunings now and then.
    pub fn new(
        radio: Box<dyn Radio>,
        plan: &Plan,
        settings: &DetectorSettings,
        keeps_watch: bool,
    ) -> Result<Self> {
        Ok(Self {
            engine: sensing::engine_on(radio.as_ref(), plan, settings, keeps_watch)?,
            window: vec![Complex32::ZERO; plan.window.samples(radio.profile().rate())],
            radio,
            reader: Reader::new(CHUNK_SAMPLES),
            from: Time::ZERO,
            filled: 0,
        })
    }

    /// As [`sensing::look_around`].
    pub fn look_around(&mut self, goes_on: impl Fn(Span) -> bool) -> bool {
        sensing::look_around(
            self.radio.as_mut(),
            &mut self.reader,
            &mut self.engine,
            goes_on,
        )
    }

    /// Starts a window at `from`.
    pub(super) fn begin(&mut self, from: Time) {
        self.reader.seek(from);
        self.from = from;
        self.filled = 0;
    }

    /// The time of the window at hand.
    pub(super) fn during(&self) -> Range<Time> {
        self.from..self.from + Span::of_samples(self.window.len(), self.radio.profile().rate())
    }

    /// Takes the window's samples up to `now`. The radio must be on `tuning`.
    pub(super) fn advance(&mut self, tuning: usize, now: Time) -> Result<(), Fault> {
        self.read(tuning, now, true)
    }

    /// The same, but samples that are not `in_turn` may come again.
    fn read(&mut self, tuning: usize, now: Time, in_turn: bool) -> Result<(), Fault> {
        let rate = self.radio.profile().rate();
        let due = (now - self.from).samples(rate).min(self.window.len());
        while self.filled < due {
            let at = self.from + Span::of_samples(self.filled, rate);
            let chunk = &mut self.window[self.filled..due.min(self.filled + CHUNK_SAMPLES)];
            self.reader
                .fill(self.radio.as_mut(), chunk)
                .inspect_err(|_| self.engine.discard(tuning))?;
            self.engine
                .push(tuning, in_turn.then_some(at), Iq::Cf32(chunk));
            self.filled += chunk.len();
        }
        Ok(())
    }

    /// Tunes and reads a window outside any slot, and tells its time. A live radio's is the next
    /// that there is. In virtual time it starts `at` the given time, so that the traffic changes.
    pub fn read_window(&mut self, tuning: usize, at: Time) -> Result<Range<Time>, Fault> {
        let center = self.engine.view(tuning).capture.center;
        let fresh = self.radio.tune(center, None)?;
        let profile = self.radio.profile();
        self.begin(fresh.max(match profile.live {
            true => self.radio.now() - profile.latency.delivery,
            false => at,
        }));
        self.read(tuning, self.during().end, false)?;
        Ok(self.during())
    }
}
