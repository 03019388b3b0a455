//! Frames of bytes to IQ samples, and back. It knows nothing of radios, slots or stations.
//!
//! The receiver watches several channels of one capture, and finds each frame's time, frequency
//! and clock by itself. `docs/air-format.md` in the repository defines what is sent.
//!
//! ```
//! use idlehop_modem::{Modulation, Receiver, Transmitter};
//! use idlehop_units::{Band, Hertz};
//!
//! let capture = Band::new(Hertz(868e6), Hertz(1e6));
//! let channel = Band::new(Hertz(868.2e6), Hertz(125e3));
//!
//! let mut transmitter = Transmitter::new(channel, capture)?;
//! transmitter.push(b"hello", Modulation::Qpsk)?;
//! let mut iq = vec![Default::default(); transmitter.samples_left()];
//! transmitter.fill(&mut iq);
//!
//! let mut receiver = Receiver::new(&[channel], capture, 50.0)?;
//! let mut frames = receiver.push(&iq);
//! frames.extend(receiver.flush());
//! assert_eq!(frames[0].payload, b"hello");
//! # Ok::<(), idlehop_modem::ModemError>(())
//! ```

mod constellation;
mod format;
mod ldpc;
mod modulation;
mod pulse;
mod receive;
mod scrambler;
mod transmit;

use idlehop_units::{Band, Hertz};

pub use crate::{
    format::MAX_PAYLOAD,
    modulation::Modulation,
    receive::{Frame, LostFrame, Receiver},
    transmit::Transmitter,
};

/// The range of channel widths over which the modem is tested.
const NARROWEST: Hertz = Hertz(25e3);
const WIDEST: Hertz = Hertz(500e3);
/// A receiver keeps 512 symbols of the whole capture, so this bounds its memory.
const MOST_WIDTHS_IN_CAPTURE: f64 = 2500.0;
/// The largest frequency error that a receiver can be asked to search. The work grows with it.
const MOST_PPM: f64 = 1000.0;
/// The symbol rate over the channel's width. With the pulse's roll-off, a burst then fills 96% of
/// its channel.
const SYMBOL_RATE_PER_WIDTH: f64 = 0.8;

/// Why the modem cannot do as asked.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ModemError {
    /// A channel is too narrow or too wide.
    #[error("a channel of {0} is outside the modem's {NARROWEST} to {WIDEST}")]
    Width(Hertz),
    /// There is no channel, or the channels differ in width.
    #[error("the modem needs one or more channels of one width")]
    Channels,
    /// A channel is not within the capture.
    #[error("the channel {0} is outside the capture, {1}")]
    Outside(Band, Band),
    /// The sample rate is too high for so narrow a channel.
    #[error("a sample rate of {0} is more than {MOST_WIDTHS_IN_CAPTURE} times the channel's width")]
    Rate(Hertz),
    /// The frequency error to search is negative or too large.
    #[error("a frequency error of {0} ppm is outside 0 to {MOST_PPM}")]
    Ppm(f64),
    /// A payload does not fit in one frame.
    #[error("{0} bytes are more than the {MAX_PAYLOAD} that a frame holds")]
    Length(usize),
}

/// The symbols sent in a second on a channel of `width`.
pub fn symbol_rate(width: Hertz) -> Hertz {
    width * SYMBOL_RATE_PER_WIDTH
}

/// Checks that the modem can work on `channel` in samples of `capture`.
fn check_channel(channel: Band, capture: Band) -> Result<(), ModemError> {
    if !(NARROWEST..=WIDEST).contains(&channel.width) {
        return Err(ModemError::Width(channel.width));
    }
    if !capture.contains(channel) {
        return Err(ModemError::Outside(channel, capture));
    }
    if capture.width / channel.width > MOST_WIDTHS_IN_CAPTURE {
        return Err(ModemError::Rate(capture.width));
    }
    Ok(())
}
