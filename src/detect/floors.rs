//! A measured noise floor, as it is stored.

use serde::{Deserialize, Serialize};

use super::{
    Detector,
    track::{Noise, Track},
};
use crate::{
    Result,
    error::{invalid, require},
    units::{Band, Dbfs, Decibels},
};

const VERSION: u32 = 1;
/// A small relative change of a cube root of power, in dB.
const DB_PER_SPREAD: f64 = 30.0 / std::f64::consts::LN_10;

/// The noise of each channel of one tuning. It holds for any window length, at the gain that it was measured with.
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
        let floor = |(track, &band): (&Track, &Band)| {
            let noise = track.noise?;
            let power = f64::from(track.power(noise.level * self.floor.gain()))
                / self.share_measured(track, band);
            let wander_db = Decibels(f64::from(noise.doubt) * DB_PER_SPREAD);
            Some(ChannelFloor {
                band,
                noise_dbfs: Dbfs::from_power(power),
                wander_db,
            })
        };
        let channels = self
            .floor
            .tracks
            .iter()
            .zip(&self.channels)
            .map(floor)
            .collect::<Option<_>>()?;
        Some(Floors {
            v: VERSION,
            capture: self.capture,
            channels,
        })
    }

    /// Starts from a stored floor: the next window is judged, and no floor more than 5 dB above it is ever learned.
    ///
    /// # Errors
    /// If the floor is of another tuning, lacks a channel, or has a newer format.
    pub fn restore(&mut self, floors: &Floors) -> Result<()> {
        let same = |a: Band, b: Band| {
            (a.center - b.center).0.abs() < 1.0 && (a.width - b.width).0.abs() < 1.0
        };
        require!(
            floors.v == VERSION,
            "the stored floor has format {}, not {VERSION}: calibrate again",
            floors.v
        );
        require!(
            same(floors.capture, self.capture),
            "the stored floor is for a capture of {}, not {}: calibrate again",
            floors.capture,
            self.capture
        );
        let stored = |(track, &band): (&Track, &Band)| {
            let floor = floors.channels.iter().find(|floor| same(floor.band, band));
            let floor = floor.ok_or_else(|| {
                invalid!("the stored floor lacks the channel {band}: calibrate again")
            })?;
            let level =
                track.level((floor.noise_dbfs.power() * self.share_measured(track, band)) as f32);
            Ok((level, (floor.wander_db.0 / DB_PER_SPREAD) as f32))
        };
        let stored: Vec<_> = self
            .floor
            .tracks
            .iter()
            .zip(&self.channels)
            .map(stored)
            .collect::<Result<_>>()?;
        let gain = self.floor.gain();
        for (track, (level, doubt)) in self.floor.tracks.iter_mut().zip(stored) {
            track.calibrated = Some(level);
            track.noise = Some(Noise {
                level: level / gain,
                doubt,
                inferred: None,
            });
        }
        Ok(())
    }

    /// A channel is measured in whole bins, which are not quite its width.
    fn share_measured(&self, track: &Track, band: Band) -> f64 {
        track.bins.len() as f64 / self.spectrum().len() as f64 * (self.capture.width / band.width)
    }
}
