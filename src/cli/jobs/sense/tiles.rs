//! How a scan cuts its range into channels for the engine, and how finely it looks.

use idlehop_core::{
    config::{channels::MAX_CHANNELS, settings::Settings},
    detect::internal::Scanner,
    units::{Band, Hertz, Span},
};

use super::round_below;

/// Tiles are this wide unless the user says otherwise, or a capture would hold under so many.
const USUAL_WIDTH: Hertz = Hertz(200e3);
const FEWEST_USUAL_TILES: f64 = 8.0;
/// The most that a capture holds.
const MOST_TILES: f64 = 256.0;
/// A capture has at least so many bins, and a range at most so many.
const FEWEST_BINS: f64 = 256.0;
const MOST_BINS: f64 = 262_144.0;
/// A slot lasts this long, or so many periods of a bin's width if that is more.
const USUAL_SLOT: Span = Span::from_millis(5);
const SLOT_PERIODS: usize = 4;
/// In a sweep it lasts this long, which fits in the HackRF's buffer that is waited for anyway.
const SWEEP_SLOT: Span = Span::from_millis(4);

/// What a scan looks at.
#[derive(Clone, Copy)]
pub(super) struct Coverage {
    pub range: Option<Band>,
    /// The part of each capture that is used.
    pub usable: Hertz,
    pub bin_width: Hertz,
}

impl Coverage {
    pub fn new(range: Option<Band>, rate: Hertz, usable: Hertz) -> Self {
        let finest = range.map_or(0.0, |range| range.width.0 / MOST_BINS);
        Self {
            range,
            usable,
            bin_width: Hertz(Scanner::BIN_WIDTH.0.min(rate.0 / FEWEST_BINS).max(finest)),
        }
    }

    /// The width of a tile in `span`: the one that was `asked` for, doubled or halved until it suits.
    pub fn tile_width(&self, asked: Option<Hertz>, span: Hertz) -> Hertz {
        let in_view = self.usable.0.min(span.0);
        let usual = USUAL_WIDTH.0.min(round_below(in_view / FEWEST_USUAL_TILES));
        let mut width = asked.map_or(usual, |width| width.0).max(1.0);
        while width > in_view {
            width /= 2.0;
        }
        let least = (self.usable.0 / MOST_TILES).max(span.0 / (MAX_CHANNELS - 1) as f64);
        while width < least && 2.0 * width <= self.usable.0 {
            width *= 2.0;
        }
        Hertz(width)
    }

    /// Tiles that cover `range`, from its lower edge.
    pub fn tiles(&self, asked: Option<Hertz>, range: Band) -> Vec<Band> {
        let width = self.tile_width(asked, range.width);
        let count = (range.width / width - super::ROUNDING_SLACK).ceil() as usize;
        let tile = |place| Band::new(range.low() + width * (place as f64 + 0.5), width);
        (0..count.max(1)).map(tile).collect()
    }

    pub fn slot(&self, settings: &Settings, sweeps: bool) -> Span {
        let usual = if sweeps { SWEEP_SLOT } else { USUAL_SLOT };
        let least_ms = (SLOT_PERIODS as f64 * 1e3 / self.bin_width.0).ceil() as i64;
        (settings.slot.length).unwrap_or(usual.max(Span::from_millis(least_ms)))
    }
}
