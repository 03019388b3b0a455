//! Ranks channels from the log of rtl_power, hackrf_sweep or soapy_power.

mod channel_grid;
mod drift;
pub(super) mod histogram;
mod levels;
mod ranking;
mod roll_off;
mod scatter;
mod words;

use std::{
    num::NonZero,
    path::{Path, PathBuf},
};

use idlehop_core::{
    Result,
    config::channels::{ChannelList, MAX_CHANNELS, note_missing_unit, refuse_missing_unit},
    detect::internal::holds_lora,
    error::require,
    files::Input,
    radio::{Family, RadioSettings},
    stored::HistoryRow,
    units::{Band, Decibels, Hertz},
};
use tracing::{info, warn};

pub(crate) use self::{
    levels::SurveyLevels,
    ranking::{RankedChannel, Ranking},
};
use crate::cli::jobs::{
    quoted,
    starter::{StarterChannel, StarterConfig},
    sweep_log::{Scale, SweepLog},
};

/// A channel takes at most this share of the rate, so that it fits between DC and the filter's
/// edge.
const WIDEST_SHARE: f64 = 0.3;
const HIGHEST_RTL_SDR_RATE: Hertz = Hertz(2.4e6);
const HIGHEST_OTHER_RATE: Hertz = Hertz(20e6);

/// What to rank, and what to write.
pub(crate) struct Survey {
    pub log: PathBuf,
    /// Without it, the log's first rows tell.
    pub scale: Option<Scale>,
    /// Without them, channels lie side by side over the log.
    pub channels: Option<ChannelList>,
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

impl Survey {
    pub(crate) const USUAL_THRESHOLD: Decibels = Decibels(6.0);

    pub(crate) fn rank(self) -> Result<Ranking> {
        self.config
            .as_deref()
            .map(StarterConfig::check_path)
            .transpose()?;
        let mut ranking = self
            .read()
            .map_err(|error| note_missing_unit(error, "--width", self.width, "k"))?;
        ranking.notes.iter().for_each(|note| warn!("{note}"));
        ranking.top = self.top.get().min(ranking.channels.len());
        if let Some(path) = &self.config {
            self.write_config(path, &ranking)?;
            info!(
                "wrote {}; next, try `idlehop check {}`",
                path.display(),
                quoted(path)
            );
        }
        Ok(ranking)
    }

    fn read(&self) -> Result<Ranking> {
        let asked = asked_channels(self.channels.as_ref(), self.width)?;
        require!(
            self.threshold.0 > 0.0,
            "a threshold of {} calls noise busy: try 6",
            self.threshold
        );
        let mut input = Input::open(&self.log)?;
        require!(
            !HistoryRow::starts(&input.peek_text()?),
            "{} is a history, and not a survey log: `idlehop report {}` ranks its channels",
            input.name,
            quoted(&self.log)
        );
        let mut log = SweepLog::open(input, self.scale)?;
        let mut levels = SurveyLevels::new(asked, self.width);
        while let Some(row) = log.next_row()? {
            levels.add(&row)?;
        }
        let mut ranking = levels.ranking(self.threshold, log.name())?;
        log.notes().for_each(|note| warn!("{note}"));
        for channel in &mut ranking.channels {
            channel.name = (self.channels.as_ref()).and_then(|list| list.name_at(channel.freq_hz));
        }
        Ok(ranking)
    }

    fn write_config(&self, path: &Path, ranking: &Ranking) -> Result<()> {
        let usual_device = if ranking.is_from_hackrf {
            "driver=hackrf"
        } else {
            "driver=rtlsdr"
        };
        let device = self.device.as_deref().unwrap_or(usual_device);
        let best = &ranking.channels[..ranking.top.min(MAX_CHANNELS)];
        let highest_rate = match Family::of(device) {
            Family::RtlSdr => HIGHEST_RTL_SDR_RATE,
            _ => HIGHEST_OTHER_RATE,
        };
        let widest = highest_rate * WIDEST_SHARE;
        if let Some(wide) = best.iter().find(|channel| channel.width_hz > widest) {
            warn!(
                "channels of {} are too wide for {device}, so the config senses their middle {widest}",
                wide.width_hz
            );
        }
        let chosen = apart(best, widest);
        let players = self.players.get();
        require!(
            players <= chosen.len(),
            "{players} players need more than {} channels: raise --top or lower --players",
            chosen.len()
        );
        let bands = Vec::from_iter(chosen.iter().map(|channel| channel.band));
        let starter = StarterConfig {
            command: "survey",
            station: None,
            radio: RadioSettings {
                device: vec![device.into()],
                rate: Family::of(device).rate_for(&bands),
                ..RadioSettings::default()
            },
            gain_note: "in dB; `idlehop init` finds one".into(),
            seeks_chirps: self.channels.as_ref().is_some_and(|list| list.has_lora)
                && bands.iter().any(|band| holds_lora(band.width)),
            channels: chosen,
            players,
        };
        starter.write(path)
    }
}

/// The listed `channels`, or none if they are to lie side by side.
pub(crate) fn asked_channels(
    channels: Option<&ChannelList>,
    width: Option<Hertz>,
) -> Result<Vec<Band>> {
    require!(
        width.is_none_or(|width| width >= Hertz(1.0)),
        "the --width is under 1 Hz: try 200k"
    );
    let Some(channels) = channels else {
        return Ok(Vec::new());
    };
    let asked = channels.bands_or(width, Some(channel_grid::USUAL_WIDTH))?;
    asked
        .iter()
        .try_for_each(|channel| refuse_missing_unit(channel.center))?;
    Ok(asked)
}

/// Those of the `best` that overlap no better one once none is wider than `widest`, by frequency.
fn apart(best: &[RankedChannel], widest: Hertz) -> Vec<StarterChannel> {
    let mut chosen: Vec<StarterChannel> = Vec::new();
    for channel in best {
        let band = Band::new(channel.freq_hz, Hertz(channel.width_hz.0.min(widest.0)));
        // Narrowed a little, since the edges of a grid meet only to within rounding.
        let inner = Band::new(band.center, band.width * 0.998);
        if !chosen.iter().any(|better| better.band.overlaps(inner)) {
            chosen.push(StarterChannel {
                band,
                name: channel.name.clone(),
                note: format!("idle in {:.0}% of sweeps", 100.0 * channel.idle),
            });
        }
    }
    chosen.sort_by(|a, b| a.band.center.0.total_cmp(&b.band.center.0));
    chosen
}
