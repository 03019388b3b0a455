//! A measured noise floor, as it is stored.

use idlehop_units::{
    Band, Dbfs, Decibels,
    error::{Result, invalid, require},
};
use serde::{Deserialize, Serialize};

use super::{
    Detector, Reading,
    track::{NoiseLevel, Track},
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

impl Detector {
    /// What has been learned, or nothing during the warm-up.
    pub fn floors(&self) -> Option<Floors> {
        let channels = self
            .floor
            .tracks
            .iter()
            .zip(&self.channels)
            .map(|(track, &band)| self.floor_of(track, band))
            .collect::<Option<_>>()?;
        Some(Floors {
            v: VERSION,
            capture: self.capture,
            channels,
        })
    }

    /// Starts from a stored floor: the next window is judged, and only slow drift takes the floor
    /// more than about 1 dB above it.
    ///
    /// # Errors
    /// If the floor is of another tuning, lacks a channel, or has a newer format.
    pub fn restore(&mut self, floors: &Floors) -> Result<()> {
        require!(
            floors.v == VERSION,
            "the stored floor has format {}, not {VERSION}: calibrate again",
            floors.v
        );
        require!(
            is_same_band(floors.capture, self.capture),
            "the stored floor is for a capture of {}, not {}: calibrate again",
            floors.capture,
            self.capture
        );

        let stored: Vec<_> = self
            .floor
            .tracks
            .iter()
            .zip(&self.channels)
            .map(|(track, &band)| self.stored_noise(floors, track, band))
            .collect::<Result<_>>()?;
        let gain = self.floor.gain();
        for (track, noise) in self.floor.tracks.iter_mut().zip(stored) {
            let level = noise.level / gain;
            track.calibrated = Some(level);
            track.noise = Some(NoiseLevel { level, ..noise });
        }
        Ok(())
    }

    /// Takes the user's word that the band is quiet: faint tones and the level of the whole capture
    /// are the receiver's own.
    #[doc(hidden)]
    pub fn accept_as_noise(&mut self) {
        self.floor.spur_limit = self
            .floor
            .spur_limit
            .max(CALIBRATED_SPUR_LIMIT.power() as f32);
        for track in &mut self.floor.tracks {
            if let Some(beside) = &mut track.beside {
                beside.both_sides = f32::INFINITY;
            }
        }
        self.floor.review_all();
    }

    /// Each channel's floor.
    #[doc(hidden)]
    pub fn noise_levels(&self) -> impl Iterator<Item = Dbfs> {
        self.floor.tracks[..self.channels.len()]
            .iter()
            .map(|track| match track.noise {
                Some(noise) => {
                    Dbfs::from_power(track.power(noise.level * self.floor.gain()).into())
                }
                None => Reading::NO_LEVEL,
            })
    }

    /// What is stored of `track`, which measures `band`.
    fn floor_of(&self, track: &Track, band: Band) -> Option<ChannelFloor> {
        let noise = track.noise?;
        let power = f64::from(track.power(noise.level * self.floor.gain()))
            / self.share_measured(track, band);
        Some(ChannelFloor {
            band,
            noise_dbfs: Dbfs::from_power(power),
            wander_db: Decibels(f64::from(noise.doubt) * DB_PER_SPREAD),
        })
    }

    /// What `floors` say of `track`, which measures `band`.
    fn stored_noise(&self, floors: &Floors, track: &Track, band: Band) -> Result<NoiseLevel> {
        let floor = floors
            .channels
            .iter()
            .find(|floor| is_same_band(floor.band, band))
            .ok_or_else(|| {
                invalid!("the stored floor lacks the channel {band}: calibrate again")
            })?;
        let power = floor.noise_dbfs.power() * self.share_measured(track, band);
        Ok(NoiseLevel {
            level: track.level(power as f32),
            doubt: (floor.wander_db.0 / DB_PER_SPREAD) as f32,
            objection: None,
        })
    }

    /// A channel is measured in whole bins, which are not quite its width.
    fn share_measured(&self, track: &Track, band: Band) -> f64 {
        track.bins.len() as f64 / self.spectrum().len() as f64 * (self.capture.width / band.width)
    }
}

/// To within a hertz.
fn is_same_band(a: Band, b: Band) -> bool {
    (a.center - b.center).0.abs() < 1.0 && (a.width - b.width).0.abs() < 1.0
}
