//! Short looks at a channel.
//!
//! A look is too short to learn a floor from: one packet may outlast thousands of them. So it is
//! judged against the floor that has been learned from windows.

mod window;

pub(crate) use self::window::WindowLooks;
use crate::{
    DetectorSettings,
    detector::deviations_at,
    floor::gaussian_spread,
    spectrum::Flaws,
    units::{Hertz, Span},
};

/// The share of looks at noise that are loud. At a thousand looks a second, a false packet comes
/// every three hours.
const FALSE_PACKET: f64 = 1e-7;

/// An agent's look among real traffic lasts this long, or this many periods of the channel's width
/// if that is more.
const LOOK: Span = Span::from_millis(1);
const LOOK_PERIODS: usize = 64;

/// A look that stands alone needs this many samples.
pub const FEWEST_LOOK_SAMPLES: usize = 64;

/// How long an agent's look at channels of `width` lasts among real traffic.
pub fn look_length(width: Hertz) -> Span {
    LOOK.max(Span::of_samples(LOOK_PERIODS, width))
}

/// What a look found on one channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LookLevel {
    /// Only noise. A burst may follow.
    Quiet,
    /// Too much to send on, but too little for a new packet, or only a click.
    Faint,
    /// A packet.
    Loud,
    /// No more than the splatter of clipping, so that nothing is known.
    Clipped,
}

/// One channel in one look.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LookReading {
    pub level: LookLevel,
    /// The channel's linear power.
    pub power: f32,
    /// What it holds beyond noise and leakage, as a multiple of its noise. None where its power
    /// does not tell, as with a click or a chirp under the noise.
    pub(crate) signal: Option<f32>,
    /// The relative deviation of its power.
    pub(crate) scatter: f32,
}

impl LookReading {
    /// Some time of which only the `level` is known.
    pub fn of(level: LookLevel) -> Self {
        Self {
            level,
            power: 0.0,
            signal: None,
            scatter: 0.0,
        }
    }

    pub fn is_chirp(&self) -> bool {
        self.level == LookLevel::Loud && self.signal.is_none()
    }

    pub(crate) fn is_click(&self) -> bool {
        self.level == LookLevel::Faint && self.signal.is_none()
    }
}

/// What a look measured on one channel.
#[derive(Clone, Copy)]
pub(crate) struct LookEnergy {
    pub power: f32,
    pub leaked: f32,
    pub has_chirp: bool,
}

/// What a look at one channel holds if it holds only noise.
#[derive(Clone, Copy)]
pub(crate) struct LookNoise {
    pub power: f32,
    /// The independent samples that the look is worth, and the floor's doubt.
    pub samples: f32,
    pub doubt: f32,
    /// The channel's share of the capture.
    pub share: f32,
}

#[derive(Clone, Copy)]
pub(crate) struct LookGrader {
    /// The standard deviations above the floor from which a look is faint, and loud.
    deviations: [f32; 2],
    margin: f32,
    least_busy: f32,
}

impl LookGrader {
    pub fn new(settings: &DetectorSettings) -> Self {
        let faint = settings.look_false_alarm();
        Self {
            deviations: [faint, faint.min(FALSE_PACKET)].map(deviations_at),
            margin: settings.margin.power() as f32,
            least_busy: settings.least_busy_power(),
        }
    }

    /// The powers above which a look is faint, and loud.
    pub fn limits(&self, noise: LookNoise) -> [f32; 2] {
        let variance = gaussian_spread(noise.samples).powi(2);
        let spread = (variance + noise.doubt.powi(2)).sqrt();
        let usual = noise.power * self.margin / (1.0 + 3.0 * variance);
        self.deviations
            .map(|deviations| (usual * (1.0 + deviations * spread).powi(3)).max(self.least_busy))
    }

    pub fn grade(&self, energy: LookEnergy, flaws: Flaws, noise: LookNoise) -> LookReading {
        let [faint, loud] = self.limits(noise);
        let own = energy.power - energy.leaked;
        let signal = Some(own / noise.power - 1.0);
        let (level, signal) = if energy.has_chirp {
            (LookLevel::Loud, None)
        } else if own <= faint {
            (LookLevel::Quiet, signal)
        } else if flaws.splatter(noise.share) > (own - loud).max(0.0) {
            (LookLevel::Clipped, None)
        } else if own <= loud {
            (LookLevel::Faint, signal)
        } else if own <= loud + flaws.clicks(noise.share, noise.power) {
            (LookLevel::Faint, None)
        } else {
            (LookLevel::Loud, signal)
        };
        LookReading {
            level,
            power: energy.power,
            signal,
            scatter: noise.samples.sqrt().recip(),
        }
    }
}
