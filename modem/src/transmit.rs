//! Frames to samples.

use std::{f64::consts::TAU, sync::LazyLock};

use idlehop_units::Band;
use num_complex::{Complex32, Complex64};

use crate::{
    MAX_PAYLOAD, ModemError, Modulation, check_channel,
    format::FrameFormat,
    pulse::{self, PolyphaseFilter},
    symbol_rate,
};

/// Peaks are up to 6 dB above this RMS amplitude, and so within full scale. QAM's rarest are cut to that.
const RMS_AMPLITUDE: f64 = 0.5;
const FULL_SCALE: f32 = 0.999;
/// The pulse fades out over this share of each side, since a sudden end would spread power into
/// the next channel.
const TAPERED_SHARE: f64 = 0.25;

static PULSE: LazyLock<PolyphaseFilter<{ 2 * Transmitter::RAMP }>> = LazyLock::new(|| {
    PolyphaseFilter::new(|time| RMS_AMPLITUDE * pulse::amplitude(time) * taper(time))
});

/// 1 in the middle of the pulse, and falling in a straight line to 0 at its ends.
fn taper(time: f64) -> f64 {
    let slope = TAPERED_SHARE.recip();
    (slope - slope * time.abs() / Transmitter::RAMP as f64).min(1.0)
}

/// Makes one burst at a time, of frames that follow each other without a gap.
#[derive(Debug, Clone)]
pub struct Transmitter {
    symbols: Vec<Complex32>,
    symbols_per_sample: f64,
    /// The samples of this burst that have been written so far.
    written: usize,
    /// The channel's offset in the capture, as the carrier's rotation from one sample to the next.
    carrier_step: Complex64,
    carrier: Complex64,
}

impl Transmitter {
    /// A burst rises for this many symbols before its first frame, and falls for as many after its
    /// last.
    pub const RAMP: usize = 8;

    /// Sends on `channel`, in samples of `capture`, whose width is the sample rate.
    pub fn new(channel: Band, capture: Band) -> Result<Self, ModemError> {
        check_channel(channel, capture)?;
        Ok(Self {
            symbols: Vec::new(),
            symbols_per_sample: symbol_rate(channel.width) / capture.width,
            written: 0,
            carrier_step: Complex64::cis(TAU * ((channel.center - capture.center) / capture.width)),
            carrier: Complex64::ONE,
        })
    }

    /// Adds a frame to the burst. Add all of them before asking for samples.
    pub fn push(&mut self, payload: &[u8], modulation: Modulation) -> Result<(), ModemError> {
        self.push_frame(payload, FrameFormat::holding(payload.len(), modulation))
    }

    /// The same for a `payload` that was sent before, at any modulation, and lost. A receiver adds what
    /// it heard of the two.
    pub fn push_repeat(
        &mut self,
        payload: &[u8],
        modulation: Modulation,
    ) -> Result<(), ModemError> {
        let format = FrameFormat {
            is_repeat: true,
            ..FrameFormat::holding(payload.len(), modulation)
        };
        self.push_frame(payload, format)
    }

    fn push_frame(&mut self, payload: &[u8], format: FrameFormat) -> Result<(), ModemError> {
        if payload.len() > MAX_PAYLOAD {
            return Err(ModemError::Length(payload.len()));
        }
        self.symbols.extend(format.modulate(payload));
        Ok(())
    }

    /// Starts another burst.
    pub fn clear(&mut self) {
        self.symbols.clear();
        self.written = 0;
        self.carrier = Complex64::ONE;
    }

    /// The samples until the burst has ended.
    pub fn samples_left(&self) -> usize {
        let symbols = self.symbols.len() + 2 * Self::RAMP;
        ((symbols as f64 / self.symbols_per_sample).ceil() as usize).saturating_sub(self.written)
    }

    /// Writes the burst's next samples, and zeros after its end.
    pub fn fill(&mut self, out: &mut [Complex32]) {
        let pulse = &*PULSE;
        for sample in out {
            let time = self.written as f64 * self.symbols_per_sample - Self::RAMP as f64;
            let carrier = Complex32::new(self.carrier.re as f32, self.carrier.im as f32);
            *sample = pulse.at(&self.symbols, time) * carrier;
            if sample.norm_sqr() > FULL_SCALE * FULL_SCALE {
                *sample *= FULL_SCALE / sample.norm();
            }
            self.carrier *= self.carrier_step;
            self.written += 1;
        }
    }
}
