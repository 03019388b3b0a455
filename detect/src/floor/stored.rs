//! A measured noise floor, as it is stored.

use serde::{Deserialize, Serialize};

use super::{NoiseFloor, Objection, track::Noise};
use crate::{
    Result, invalid, require,
    units::{Band, Dbfs, Decibels},
};

const VERSION: u32 = 1;
/// A calibration takes tones up to this far above a channel's noise for the receiver's own.
const CALIBRATED_SPUR_LIMIT: Decibels = Decibels(12.0);
/// A small relative change of a cube root of power, in dB.
const DB_PER_SPREAD: f64 = 30.0 / std::f64::consts::LN_10;

/// The noise of each channel of one tuning. It holds for any window length, at the gain that it was
/// measured with.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Floors {
    v: u32,
    capture: Band,
    channels: Vec<ChannelFloor>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct ChannelFloor {
    band: Band,
    noise_dbfs: Dbfs,
    /// The floor's standard deviation beyond that of Gaussian noise.
    wander_db: Decibels,
}

impl Floors {
    /// Each channel's noise.
    #[doc(hidden)]
    pub fn noise(&self) -> impl Iterator<Item = Dbfs> {
        self.channels.iter().map(|channel| channel.noise_dbfs)
    }
}

impl NoiseFloor {
    /// What has been learned of these `channels` within `capture`.
    pub fn stored(&self, capture: Band, channels: &[Band]) -> Option<Floors> {
        let floor_of = |(index, &band): (usize, &Band)| {
            let noise = self.noise(index)?;
            Some(ChannelFloor {
                band,
                noise_dbfs: Dbfs::from_power(
                    f64::from(noise.density) * (band.width / capture.width),
                ),
                wander_db: Decibels(f64::from(noise.doubt) * DB_PER_SPREAD),
            })
        };
        Some(Floors {
            v: VERSION,
            capture,
            channels: (channels.iter().enumerate().map(floor_of)).collect::<Option<_>>()?,
        })
    }

    /// Takes `floors` for those of these `channels` within `capture`.
    pub fn restore(&mut self, floors: &Floors, capture: Band, channels: &[Band]) -> Result<()> {
        require!(
            floors.v == VERSION,
            "the stored floor has format {}, not {VERSION}: calibrate again",
            floors.v
        );
        require!(
            is_same_band(floors.capture, capture),
            "the stored floor is for a capture of {}, not {capture}: calibrate again",
            floors.capture
        );
        let floor_of = |&band: &Band| {
            let mut stored = floors.channels.iter();
            (stored.find(|floor| is_same_band(floor.band, band))).ok_or_else(|| {
                invalid!("the stored floor lacks the channel {band}: calibrate again")
            })
        };
        let stored: Vec<_> = channels.iter().map(floor_of).collect::<Result<_>>()?;
        for (index, floor) in stored.into_iter().enumerate() {
            let density = floor.noise_dbfs.power() * (capture.width / floor.band.width);
            let track = &mut self.tracks[index];
            let level =
                track.level(density as f32 * track.bins.len() as f32 / self.history.bins as f32);
            track.calibrated = Some(level);
            track.noise = Some(Noise {
                level,
                doubt: (floor.wander_db.0 / DB_PER_SPREAD) as f32,
                objection: None,
            });
        }
        Ok(())
    }

    /// Takes the user's word that the band is quiet. Faint tones are then the receiver's own, and so
    /// is a level that reaches across the capture's centre, as the noise in a filter does.
    pub fn take_for_quiet(&mut self) {
        self.spur_limit = self.spur_limit.max(CALIBRATED_SPUR_LIMIT.power() as f32);
        self.review_all();
        for track in &mut self.tracks {
            let is_own = match track.noise.and_then(|noise| noise.objection) {
                Some(Objection::AboveOtherTunings) => true,
                Some(Objection::Hump) => self.shape.is_like_centre(&track.bins),
                _ => false,
            };
            if let Some(lowest) = track.lowest.filter(|_| is_own) {
                track.noise = Some(track.as_noise(lowest.cluster, 1.0));
            }
        }
    }
}

/// To within a hertz.
fn is_same_band(a: Band, b: Band) -> bool {
    (a.center - b.center).0.abs() < 1.0 && (a.width - b.width).0.abs() < 1.0
}
