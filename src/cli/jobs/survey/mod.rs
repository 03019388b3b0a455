//! Ranks channels from the log of rtl_power, hackrf_sweep or soapy_power.

mod channel_grid;
mod drift;
mod histogram;
mod levels;
mod ranking;
mod roll_off;
mod scatter;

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
    starter::StarterConfig,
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
            info!("wrote {0}; next, try `idlehop check {0}`", path.display());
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
            "{0} is a history, and not a survey log: `idlehop report {0}` ranks its channels",
            input.name
        );
        let mut log = SweepLog::open(input, self.scale)?;
        let mut levels = SurveyLevels::new(asked.clone(), self.width);
        while let Some(row) = log.next_row()? {
            levels.add(&row)?;
        }
        let ranking = levels.ranking(self.threshold);
        let name = log.name();
        require!(
            !ranking.channels.is_empty(),
            "{name} covers {} and measures none of the channels: change --channels or --width",
            Band::between(ranking.low_hz, ranking.high_hz)
        );
        log.notes().for_each(|note| warn!("{note}"));
        if let lacking @ 1.. = asked.len().saturating_sub(ranking.channels.len()) {
            warn!("{lacking} channels are left out, since {name} does not cover them");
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
        let width = Hertz(best[0].width_hz.0.min(highest_rate.0 * WIDEST_SHARE));
        if width < best[0].width_hz {
            warn!(
                "channels of {} are too wide for {device}, so the config senses their middle \
                 {width}",
                best[0].width_hz
            );
        }
        let chosen = apart(best, width);
        let players = self.players.get();
        require!(
            players <= chosen.len(),
            "{players} players need more than {} channels: raise --top or lower --players",
            chosen.len()
        );
        let bands: Vec<Band> = chosen
            .iter()
            .map(|channel| Band::new(channel.freq_hz, width))
            .collect();
        let note = |idle: f64| format!("idle in {:.0}% of sweeps", 100.0 * idle);
        let starter = StarterConfig {
            command: "survey",
            station: None,
            radio: RadioSettings {
                device: vec![device.into()],
                rate: Family::of(device).rate_for(&bands),
                ..RadioSettings::default()
            },
            gain_note: "in dB; `idlehop init` finds one".into(),
            channels: chosen
                .iter()
                .map(|channel| (channel.freq_hz, note(channel.idle)))
                .collect(),
            width,
            seeks_chirps: self.channels.as_ref().is_some_and(|list| list.has_lora)
                && holds_lora(width),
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
    let width = width
        .or(channels.implied_width())
        .unwrap_or(channel_grid::USUAL_WIDTH);
    let asked = channels.bands(Some(width))?;
    asked
        .iter()
        .try_for_each(|channel| refuse_missing_unit(channel.center))?;
    Ok(asked)
}

/// Those of the `best` that overlap no better one at this `width`, by frequency.
fn apart(best: &[RankedChannel], width: Hertz) -> Vec<&RankedChannel> {
    // Narrowed a little, since the edges of a grid meet only to within rounding.
    let band = |channel: &RankedChannel| Band::new(channel.freq_hz, width * 0.999);
    let mut chosen: Vec<&RankedChannel> = Vec::new();
    for channel in best {
        if !chosen
            .iter()
            .any(|better| band(better).overlaps(band(channel)))
        {
            chosen.push(channel);
        }
    }
    chosen.sort_by(|a, b| a.freq_hz.0.total_cmp(&b.freq_hz.0));
    chosen
}
