//! Reading a radio's windows in chunks, for `sense` and for a sweep.

use idlehop_core::{
    Result,
    detect::{
        DetectorSettings,
        internal::{Engine, Plan},
    },
    error::require,
    radio::{Fault, MAX_SAMPLES, Radio, Reader},
    sensing,
    system::Stop,
    text::sample_rate,
    units::{Hertz, Span, Time},
};

use super::Chunk;

/// A window is never held whole, so it may be far longer than an agent's.
const MOST_WINDOW_SAMPLES: usize = 64 * MAX_SAMPLES;

pub(super) struct Windows {
    pub radio: Box<dyn Radio>,
    pub length: Span,
    pub stop: Stop,
    reader: Reader,
    chunk_samples: usize,
}

impl Windows {
    /// Windows of this `length`, each fetched in chunks of up to so many samples.
    pub fn new(
        radio: Box<dyn Radio>,
        length: Span,
        chunk_samples: usize,
        stop: &Stop,
    ) -> Result<Self> {
        let rate = radio.profile().rate();
        require!(
            length.samples(rate) <= MOST_WINDOW_SAMPLES,
            "a slot that is read for {length} at {} holds too many samples: use a shorter one",
            sample_rate(rate)
        );
        Ok(Self {
            radio,
            length,
            stop: stop.clone(),
            reader: Reader::new(0),
            chunk_samples,
        })
    }

    pub fn engine(&self, plan: &Plan, settings: &DetectorSettings) -> Result<Engine> {
        let radio = self.radio.as_ref();
        sensing::engine_on(radio, plan, settings, radio.profile().live)
    }

    /// Takes the views that `engine` wants, while the time that they took `is_allowed`. Tells whether
    /// the radio has left its tuning.
    pub fn look_around(&mut self, engine: &mut Engine, is_allowed: impl Fn(Span) -> bool) -> bool {
        let goes_on = |took| is_allowed(took) && !self.stop.is_asked();
        sensing::look_around(self.radio.as_mut(), &mut self.reader, engine, goes_on)
    }

    /// Hands the window `from` that time to `take`. The radio is tuned to `center`, and the window
    /// `follows_on` if there is no gap after the last.
    pub fn read(
        &mut self,
        center: Hertz,
        from: Time,
        follows_on: bool,
        take: &mut dyn FnMut(Chunk),
    ) -> Result<(), Fault> {
        let (rate, is_live) = (self.radio.profile().rate(), self.radio.profile().live);
        let mut date = (is_live && !follows_on).then(|| from + self.radio.date_lead());
        let count = self.length.samples(rate);
        self.reader.seek(from);
        // A window may last for many seconds.
        let firsts = (0..count).step_by(self.chunk_samples);
        for first in firsts.take_while(|_| !self.stop.is_asked()) {
            let wanted = self.chunk_samples.min(count - first);
            take(Chunk {
                center,
                at: from + Span::of_samples(first, rate),
                date: date.take(),
                samples: self.reader.next(self.radio.as_mut(), wanted, 0)?,
            });
        }
        Ok(())
    }
}
