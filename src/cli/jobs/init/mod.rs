//! `idlehop init`: finds the radio, chooses its gain, listens, and writes a first config.

mod find;
mod gain;
pub(crate) mod link;

use std::{fmt, path::PathBuf};

use idlehop_core::{
    Result,
    config::settings::Settings,
    error::{failed, invalid},
    jobs::radios,
    radio::{Backend, Family, Gain, Listing},
    units::{Band, Span},
};
use serde::Serialize;
use tracing::{info, warn};

use self::{
    gain::GainSearch,
    link::{Permission, StationConfig},
};
use super::{
    Host,
    sense::{Destinations, SenseJob, SenseSummary},
};
use crate::cli::jobs::{
    quoted,
    starter::{StarterChannel, StarterConfig},
};

const USUAL_CHANNELS: &str = "eu868";
/// If more than this share of the slots clip while it listens, the gain is lowered and it listens
/// again.
const MOST_CLIPPED_SHARE: f64 = 0.01;

pub(crate) struct Init {
    pub settings: Settings,
    /// Where the config goes.
    pub path: PathBuf,
    /// How long the channels are listened to.
    pub time: Span,
    /// None unless the config is for a link's station.
    pub link: Option<Permission>,
}

#[derive(Serialize)]
pub(crate) struct InitSummary {
    config: PathBuf,
    device: String,
    gain: Option<Gain>,
    heard: SenseSummary,
    /// Its number on a link.
    station: Option<u16>,
    transmit: bool,
}

impl Init {
    /// `search` lists the radios that match SoapySDR arguments.
    pub(crate) fn execute(
        mut self,
        host: &Host,
        search: impl Fn(&str) -> Result<Vec<Listing>>,
    ) -> Result<InitSummary> {
        StarterConfig::check_path(&self.path)?;
        if self.settings.radio.device.is_empty() {
            self.settings.radio.device = vec![find::only_radio(search)?];
        }
        let device = match self.settings.radio.backend()? {
            Backend::Sim => None,
            Backend::Soapy([device]) => Some(device.clone()),
            _ => {
                return Err(invalid!(
                    "init sets up one radio: pass one --device, such as driver=rtlsdr, or sim"
                ));
            }
        };
        if self.link.is_some() {
            link::suit_radio(&mut self.settings)?;
        }
        let channels = self.choose_channels(device.as_deref())?;
        let station = (self.link.as_ref())
            .map(|permission| StationConfig::new(&self.settings, &channels, permission))
            .transpose()?;
        let mut gain_search = match (&device, &self.settings.radio.gain) {
            (Some(device), None) => GainSearch::run(&self.settings, device, &channels, host)?,
            _ => None,
        };
        let heard = self.listen_without_clipping(gain_search.as_mut(), host)?;
        let starter = StarterConfig {
            station,
            ..self.starter(&heard, gain_search.as_ref())
        };
        starter.write(&self.path)?;
        Ok(InitSummary {
            station: starter.station.as_ref().map(|station| station.number),
            transmit: starter.station.is_some_and(|station| station.transmits),
            config: self.path,
            device: self.settings.radio.device.concat(),
            gain: self.settings.radio.gain,
            heard,
        })
    }

    /// Fills in the channels and the rate of a `device`, and gives the channels.
    fn choose_channels(&mut self, device: Option<&str>) -> Result<Vec<Band>> {
        let Some(device) = device else {
            return radios::sim_channels(&self.settings)
                .map_err(|error| self.settings.explain(error));
        };
        if self.settings.band.channels.is_none() {
            warn!(
                "no channels were given, so these are {USUAL_CHANNELS}'s: pass --channels for \
                 your own"
            );
            self.settings.band.channels = Some(USUAL_CHANNELS.parse()?);
        }
        let channels =
            radios::channels(&self.settings).map_err(|error| self.settings.explain(error))?;
        let radio = &mut self.settings.radio;
        radio.rate = radio.rate.or(Family::of(device).rate_for(&channels));
        Ok(channels)
    }

    /// Listens at the chosen gain, and again at a lower one for as long as the radio clips.
    fn listen_without_clipping(
        &mut self,
        gain_search: Option<&mut GainSearch>,
        host: &Host,
    ) -> Result<SenseSummary> {
        let Some(gain_search) = gain_search else {
            return self.listen(host);
        };
        loop {
            self.settings.radio.gain = Some(gain_search.gain());
            let heard = self.listen(host)?;
            let is_clipping = heard.clipped_slots as f64 > MOST_CLIPPED_SHARE * heard.slots as f64;
            if !is_clipping || !gain_search.step_below_clipping() {
                return Ok(heard);
            }
        }
    }

    /// The comment that the config has beside a `channel`.
    fn channel_note(&self, heard: &SenseSummary, channel: usize) -> String {
        let mut ranking = heard.best.iter().flat_map(|advice| &advice.ranking);
        match ranking.find(|outlook| outlook.channel == channel) {
            Some(outlook) => format!("idle {:.0}% of {}", 100.0 * outlook.idle_share, self.time),
            None => "not heard for long enough".into(),
        }
    }

    fn listen(&self, host: &Host) -> Result<SenseSummary> {
        info!("listening for {}", self.time);
        let job = SenseJob {
            file: None,
            settings: self.settings.clone(),
            destinations: Destinations::default(),
            longest: Some(self.time),
            scans: false,
        };
        let heard = job.execute(host)?.into_result()?;
        if host.stop.is_asked() {
            return Err(failed!("stopped before the end, so nothing was written"));
        }
        if heard
            .channels
            .iter()
            .all(|channel| channel.noise_dbfs.is_none())
        {
            return Err(failed!(
                "no slot could be judged, so nothing was written: pass a longer --time or a lower \
                 --rate, and check the USB cable"
            ));
        }
        Ok(heard)
    }

    fn starter(&self, heard: &SenseSummary, gain_search: Option<&GainSearch>) -> StarterConfig {
        let mut radio = self.settings.radio.clone();
        radio.rate = Some(heard.rate_hz);
        StarterConfig {
            command: "init",
            radio,
            gain_note: gain_search.map_or("in dB".into(), GainSearch::to_string),
            channels: (heard.channels.iter().enumerate())
                .map(|(index, channel)| StarterChannel {
                    band: Band::new(channel.freq_hz, channel.width_hz),
                    name: channel.name.clone(),
                    note: self.channel_note(heard, index),
                })
                .collect(),
            seeks_chirps: self.settings.detector().chirps == Some(true),
            players: 1,
            station: None,
        }
    }
}

impl fmt::Display for InitSummary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let config = self.config.display();
        let gain = self
            .gain
            .as_ref()
            .map_or(String::new(), |gain| format!(" at a gain of {gain} dB"));
        writeln!(f, "{}", self.heard)?;
        let mode = if self.transmit {
            "Transmitting is ON"
        } else {
            "It only listens"
        };
        writeln!(f, "Wrote {config}, for {}{gain}. {mode}.", self.device)?;
        let config = quoted(&self.config);
        if let Some(station) = self.station {
            writeln!(
                f,
                "This is station {station}. The other sends to it with --to {station}. Next, run\n"
            )?;
            return writeln!(f, "    idlehop link --config {config}");
        }
        writeln!(f, "Next, watch the band at http://127.0.0.1:8080 with\n")?;
        writeln!(f, "    idlehop sense --config {config} --listen 8080")
    }
}
