//! Ranks channels from the log of rtl_power, hackrf_sweep or soapy_power.

mod occupancy;
mod starter;

use std::{fmt, num::NonZero, path::PathBuf};

use serde::Serialize;

use self::occupancy::{Occupancy, Ranked};

use crate::{
    Result,
    config::channels::{Channels, MAX_CHANNELS, refuse_missing_unit},
    error::require,
    recording::SweepLog,
    units::{Band, Decibels, Hertz},
};

/// What to rank, and what to write.
pub(crate) struct Survey {
    pub log: PathBuf,
    /// Without them, channels lie side by side over the log.
    pub channels: Option<Channels>,
    pub width: Option<Hertz>,
    /// A channel is busy in a sweep when it is this far above the noise.
    pub threshold: Decibels,
    /// How many of the best channels are listed, and put in the config.
    pub top: NonZero<usize>,
    /// Where to write a starter config, for `players` on `device`.
    pub config: Option<PathBuf>,
    pub device: Option<String>,
    pub players: NonZero<usize>,
}

#[derive(Serialize)]
pub(crate) struct Ranking {
    sweeps: u64,
    low_hz: Hertz,
    high_hz: Hertz,
    channels: Vec<Ranked>,
    #[serde(skip)]
    top: usize,
}

impl Survey {
    pub(crate) fn rank(self) -> Result<Ranking> {
        let asked = self
            .channels
            .as_ref()
            .map(|channels| channels.bands(self.width))
            .transpose()?
            .unwrap_or_default();
        asked
            .iter()
            .try_for_each(|channel| refuse_missing_unit(channel.center))?;
        require!(
            self.width.is_none_or(|width| width >= Hertz(1.0)),
            "the --width is under 1 Hz: try 200k"
        );
        require!(
            self.threshold.0 > 0.0,
            "a threshold of {} calls noise busy: try 6",
            self.threshold
        );

        let mut log = SweepLog::open(&self.log)?;
        let mut occupancy = Occupancy::new(asked.clone(), self.width);
        let mut from_hackrf = false;
        while let Some(row) = log.next_row()? {
            from_hackrf |= row.fine_time || row.bin_width * row.levels.len() as f64 > Hertz(3.2e6);
            occupancy.add(row)?;
        }
        let (channels, span) = (occupancy.ranked(self.threshold), occupancy.span());
        let name = log.name();
        require!(
            !channels.is_empty(),
            "{name} covers {span} and measures none of the channels: change --channels or --width"
        );
        if channels.len() < asked.len() {
            tracing::warn!(
                "{} channels are left out, since {name} does not cover them",
                asked.len() - channels.len()
            );
        }
        let top = self.top.get().min(channels.len());
        if let Some(path) = &self.config {
            let device = self.device.as_deref().unwrap_or(if from_hackrf {
                "driver=hackrf"
            } else {
                "driver=rtlsdr"
            });
            starter::write(
                path,
                &channels[..top.min(MAX_CHANNELS)],
                device,
                self.players.get(),
            )?;
            tracing::info!("wrote {0}; next, try `idlehop check {0}`", path.display());
        }
        Ok(Ranking {
            sweeps: occupancy.sweeps,
            low_hz: span.low(),
            high_hz: span.high(),
            channels,
            top,
        })
    }
}

impl fmt::Display for Ranking {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            sweeps,
            low_hz,
            high_hz,
            channels,
            top,
        } = self;
        let (span, count, width) = (
            Band::between(*low_hz, *high_hz),
            channels.len(),
            channels[0].width_hz,
        );
        writeln!(
            f,
            "{span}, swept {sweeps} time(s): the best {top} of {count} channels, each {width} wide"
        )?;
        writeln!(f, "Levels are per bin, on the log's own scale.\n")?;
        writeln!(
            f,
            "{:>4}  {:>16}  {:>6}  {:>9}  {:>9}  {:>9}",
            "rank", "frequency", "idle", "mean", "peak", "noise"
        )?;
        for (
            rank,
            Ranked {
                freq_hz,
                idle,
                mean_db,
                peak_db,
                noise_db,
                ..
            },
        ) in (1..).zip(&channels[..*top])
        {
            writeln!(
                f,
                "{rank:>4}  {freq_hz:>16}  {:>5.1}%  {mean_db:>9}  {peak_db:>9}  {noise_db:>9}",
                100.0 * idle
            )?;
        }
        Ok(())
    }
}
