//! What the winner of a slot sends.

use std::{path::Path, sync::Arc};

use rand::{RngExt, SeedableRng};

use crate::{
    Complex32, Result,
    error::{invalid, require},
    policy::Random,
    radio::MAX_SAMPLES,
    recording::{Format, Hints, Purpose, Recording},
    units::{Band, Hertz, Span},
};

/// The samples that an agent sends when it has won a slot.
///
/// They are filtered to the channel (flat over its middle 75%), scaled so that magnitude 1 is safe,
/// and ramped over the first and last 10 ÷ width seconds. Both methods run inside the slot, so they
/// must not block.
///
/// ```
/// # use idlehop_core as idlehop;
/// use idlehop::{Complex32, Payload};
///
/// /// An unmodulated carrier.
/// struct Carrier;
///
/// impl Payload for Carrier {
///     fn fill(&mut self, samples: &mut [Complex32]) {
///         samples.fill(Complex32::ONE);
///     }
/// }
/// ```
pub trait Payload: Send {
    /// Writes the next samples, centred on 0 Hz.
    fn fill(&mut self, samples: &mut [Complex32]);

    /// A burst of `length` on `channel` starts with the next sample. A few more than it holds are
    /// asked for.
    fn begin(&mut self, _channel: Band, _length: Span) {}

    /// The samples' rate, at most 64 times the channel's width. By default it is that width.
    fn rate(&self) -> Option<Hertz> {
        None
    }
}

/// Random QPSK.
pub(crate) struct Filler(Random);

impl Filler {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Random::seed_from_u64(seed))
    }
}

impl Payload for Filler {
    fn fill(&mut self, samples: &mut [Complex32]) {
        const SYMBOLS: [Complex32; 4] = [
            Complex32::ONE,
            Complex32::I,
            Complex32::new(-1.0, 0.0),
            Complex32::new(0.0, -1.0),
        ];
        samples.fill_with(|| SYMBOLS[self.0.random::<u32>() as usize % 4]);
    }
}

/// A recording, played from its start in every burst and looped.
#[derive(Clone)]
pub(crate) struct Looped {
    samples: Arc<[Complex32]>,
    rate: Hertz,
    position: usize,
}

impl Looped {
    /// Loads `path`, scaled to a peak of 1.
    pub(crate) fn load(path: &Path, format: Option<Format>, rate: Option<Hertz>) -> Result<Self> {
        let name = path.display();
        let hints = Hints {
            format,
            rate,
            center: None,
            purpose: Purpose::Payload,
        };
        let mut recording =
            Recording::open(path, &hints).map_err(|error| invalid!("transmit.payload: {error}"))?;
        tracing::info!("the payload {name}: {}", recording.taken());
        let mut samples = Vec::new();
        let mut chunk = [Complex32::ZERO; 4096];
        while let count @ 1.. = recording.read(&mut chunk)? {
            samples.extend_from_slice(&chunk[..count]);
            require!(
                samples.len() <= MAX_SAMPLES,
                "the payload {name} is above the limit of {MAX_SAMPLES} samples: cut it"
            );
        }
        let peak = samples
            .iter()
            .map(|sample| sample.norm())
            .fold(0.0, f32::max);
        require!(
            peak > 0.0 && samples.iter().all(|sample| sample.is_finite()),
            "the payload {name} is empty, silent or holds samples that are not numbers: give \
             another"
        );
        let scaled = samples.iter().map(|sample| sample / peak);
        Ok(Self::new(scaled.collect(), recording.rate()))
    }

    pub(super) fn new(samples: Arc<[Complex32]>, rate: Hertz) -> Self {
        Self {
            samples,
            rate,
            position: 0,
        }
    }
}

impl Payload for Looped {
    fn fill(&mut self, samples: &mut [Complex32]) {
        for sample in samples {
            *sample = self.samples[self.position];
            self.position = (self.position + 1) % self.samples.len();
        }
    }

    fn begin(&mut self, _: Band, _: Span) {
        self.position = 0;
    }

    fn rate(&self) -> Option<Hertz> {
        Some(self.rate)
    }
}
