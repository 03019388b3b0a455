//! How far off its channel another agent's signature may lie.

use std::fmt;

use crate::units::{Band, Hertz};

/// How far ordinary crystals are off, either way.
const ORDINARY_PPM: f64 = 20.0;
/// In widths: further off, a signature barely touches the channel, and no look sets off a search.
const MOST_WIDTHS: f64 = 0.8;
/// Of pairs of such crystals, 95% lie within this share of the most that they can be apart.
const USUAL_SHARE: f64 = 0.78;

#[derive(Debug, Clone, Copy)]
pub struct CrystalTolerance {
    /// How far to either side of a channel a signature is sought.
    pub(super) sought: Hertz,
    highest: Hertz,
}

impl CrystalTolerance {
    pub fn of(channels: &[Band]) -> Self {
        let mut centers = Vec::from_iter(channels.iter().map(|channel| channel.center.0));
        centers.sort_by(f64::total_cmp);
        let highest = Hertz(centers[centers.len() - 1]);
        // A signature belongs to the nearest channel.
        let halfway = centers.windows(2).map(|pair| (pair[1] - pair[0]) / 2.0);
        let most = halfway.fold(channels[0].width.0 * MOST_WIDTHS, f64::min);
        Self {
            sought: Hertz(most.min(apart(highest).0)),
            highest,
        }
    }

    /// Whether agents with ordinary crystals would miss many collisions.
    pub fn is_too_tight(self) -> bool {
        self.sought < apart(self.highest) * USUAL_SHARE
    }
}

/// The most that two ordinary crystals differ by at `frequency`.
fn apart(frequency: Hertz) -> Hertz {
    frequency * (2.0 * ORDINARY_PPM * 1e-6)
}

impl fmt::Display for CrystalTolerance {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let needed = apart(self.highest) * USUAL_SHARE;
        let [width, spacing] =
            [needed.0 / MOST_WIDTHS, needed.0 * 2.0].map(|hertz| Hertz((hertz / 1e3).ceil() * 1e3));
        write!(
            f,
            "these channels are too narrow or too close for ordinary crystals of ±{ORDINARY_PPM} ppm: \
             collisions are found only between radios within {:.0} ppm of each other. Set each \
             radio.ppm, or use channels that are {width} wide and {spacing} apart",
            self.sought / self.highest * 1e6
        )
    }
}
