//! `survey`: rank channels from the log of rtl_power, hackrf_sweep or soapy_power.

mod starter;
mod tally;

use std::{fmt, num::NonZero, path::PathBuf};

use clap::Args;
use serde::Serialize;

use self::tally::{Ranked, Tally};
use super::output;
use crate::{
    Result,
    config::channels::{Channels, MAX_CHANNELS, refuse_missing_unit},
    error::require,
    recording::SweepLog,
    units::{Band, Decibels, Hertz},
};

#[derive(Args)]
#[command(after_help = "Example:\n  \
    rtl_power -f 863M:870M:25k -i 1 -e 10m band.csv\n  \
    idlehop survey band.csv --channels eu868 --top 4 --config site.toml")]
pub(super) struct Survey {
    /// The CSV that rtl_power, hackrf_sweep or soapy_power wrote; `-` is standard input
    log: PathBuf,
    /// Channel centres: a list, start:stop:step, or a plan such as eu868 [default: side by side over the log]
    #[arg(long)]
    channels: Option<Channels>,
    /// The width of each channel [default: 200k, or the log's bin width if that is more]
    #[arg(long)]
    width: Option<Hertz>,
    /// A channel is busy in a sweep when it is this far above the noise
    #[arg(long, default_value = "6", value_name = "DB")]
    threshold: Decibels,
    /// How many of the best channels to list, and to put in the config; JSON has them all
    #[arg(long, default_value = "8", value_name = "COUNT")]
    top: NonZero<usize>,
    /// Write a starter config for `run` to this new file
    #[arg(long, value_name = "PATH")]
    config: Option<PathBuf>,
    /// The config's radio [default: driver=hackrf for a hackrf_sweep log, else driver=rtlsdr]
    #[arg(long, requires = "config")]
    device: Option<String>,
    /// The agents that will share the config's channels
    #[arg(long, default_value = "1", requires = "config")]
    players: NonZero<usize>,
    /// Print the ranking as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Ranking {
    sweeps: u64,
    low_hz: Hertz,
    high_hz: Hertz,
    channels: Vec<Ranked>,
    #[serde(skip)]
    top: usize,
}

impl Survey {
    pub(super) fn execute(self) -> Result<()> {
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
        let mut tally = Tally::new(asked.clone(), self.width);
        let mut from_hackrf = false;
        while let Some(row) = log.next_row()? {
            from_hackrf |= row.fine_time || row.bin_width * row.levels.len() as f64 > Hertz(3.2e6);
            tally.add(row)?;
        }
        let (channels, span) = (tally.ranked(self.threshold), tally.span());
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
        output::print(
            &Ranking {
                sweeps: tally.sweeps,
                low_hz: span.low(),
                high_hz: span.high(),
                channels,
                top,
            },
            self.json,
        )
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
