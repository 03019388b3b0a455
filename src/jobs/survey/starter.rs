//! A first config for `run`, on the best channels of a survey.

use std::{fs::File, io::Write, path::Path};

use super::occupancy::Ranked;
use crate::{
    Result,
    error::{invalid, require},
    units::{Band, Hertz},
};

/// A channel takes at most this share of the rate, so that it fits between DC and the filter's edge.
const WIDEST_SHARE: f64 = 0.3;

/// The rates, lowest first, and a slot that leaves time to retune.
fn settings_for(device: &str) -> (&'static [f64], &'static str) {
    match device.contains("rtlsdr") {
        true => (&[2.4e6], "250ms"),
        false => (&[8e6, 20e6], "100ms"),
    }
}

/// Writes the config to `path`, which must be new.
pub(super) fn write(path: &Path, best: &[Ranked], device: &str, players: usize) -> Result<()> {
    let (rates, slot) = settings_for(device);
    let width = best[0].width_hz;
    let rate = rates
        .iter()
        .copied()
        .find(|rate| width.0 <= rate * WIDEST_SHARE)
        .unwrap_or(rates[rates.len() - 1]);
    let fitted = Hertz(width.0.min(rate * WIDEST_SHARE));
    if fitted < width {
        tracing::warn!(
            "channels of {width} are too wide for {device}, so the config senses their middle {fitted}"
        );
    }
    let mut chosen: Vec<&Ranked> = Vec::new();
    for channel in best {
        // Narrowed a little, since the edges of a grid meet only to within rounding.
        let band = |channel: &Ranked| Band::new(channel.freq_hz, fitted * 0.999);
        if !chosen
            .iter()
            .any(|better| band(better).overlaps(band(channel)))
        {
            chosen.push(channel);
        }
    }
    require!(
        players <= chosen.len(),
        "{players} players need more than {} channels: raise --top or lower --players",
        chosen.len()
    );
    chosen.sort_by(|a, b| a.freq_hz.0.total_cmp(&b.freq_hz.0));
    let line = |channel: &&Ranked| {
        format!(
            "    \"{}\", # idle in {:.0}% of sweeps\n",
            channel.freq_hz,
            100.0 * channel.idle
        )
    };
    let (channels, device, rate) = (
        chosen.iter().map(line).collect::<String>(),
        toml::Value::from(device),
        Hertz(rate),
    );
    let text = format!(
        "# Written by `idlehop survey`. It only listens: an idle channel is not a licence to transmit.\n\n\
         [radio]\ndevice = {device}\nrate = \"{rate}\"\n\n\
         [band]\nchannels = [\n{channels}]\nwidth = \"{fitted}\"\n\n\
         [slot]\nlength = \"{slot}\"\n\n\
         [policy]\nname = \"tdfs-seated\"\nplayers = {players}\n"
    );
    File::create_new(path)
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .map_err(|error| {
            invalid!(
                "cannot write {}: {error}; give --config a new path",
                path.display()
            )
        })
}
