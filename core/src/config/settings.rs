//! The config of a run, as its TOML file lays it out.

use std::path::{Path, PathBuf};

use idlehop_sim::Scenario;
use serde::{Deserialize, Deserializer, de};

use super::{
    channels::{ChannelList, LIKELY_UNITLESS_HZ, note_missing_unit},
    scan::{Edges, ScanSettings, Threshold, one_or_more},
    toml_file,
};
use crate::{
    Error, Result,
    agent::{Reward, SlotSettings},
    detect::{DetectorSettings, internal::holds_lora},
    error::{invalid, require},
    files,
    link::LinkSettings,
    policy::PolicySettings,
    radio::{Gain, RadioSettings},
    recording::Format,
    study::{CollisionModel, Observe},
    telemetry::TelemetrySettings,
    transmit::Limits,
    units::{Band, Dbfs, Decibels, Hertz, Span},
    watch::AdviceSettings,
    watch::ChannelNames,
};

/// The version of the config's format.
const VERSION: u32 = 1;
/// A rate that lacks its unit is taken for MS/s below this number, and for kS/s from it on.
const LEAST_RATE_IN_KILO: Hertz = Hertz(100.0);

/// The default limit on the chance that a primary user arrives during a burst. A round choice.
const USUAL_MAX_HIT_CHANCE: f64 = 0.1;
/// The default cap on the transmit gain. A round and cautious choice.
const USUAL_MAX_GAIN: Decibels = Decibels(20.0);
/// By default a radio sends for 1% of any hour, as much of Europe's 868 MHz band requires.
const USUAL_DUTY_CYCLE: f64 = 0.01;
const USUAL_DUTY_WINDOW: Span = Span::from_millis(3_600_000);

/// Every setting of a run. What is left out has a default.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(rename = "version")]
    _version: ConfigVersion,
    /// The file that the settings came from.
    #[serde(skip)]
    path: Option<PathBuf>,
    pub radio: RadioSettings,
    pub band: BandSettings,
    pub slot: SlotSettings,
    pub run: RunSettings,
    pub policy: PolicySettings,
    pub detector: DetectorSettings,
    pub transmit: TransmitSettings,
    pub link: LinkSettings,
    pub advice: AdviceSettings,
    pub scan: ScanSettings,
    pub telemetry: TelemetrySettings,
    pub sim: Scenario,
}

impl Settings {
    /// The `[detector]` table, in which chirps are sought on a LoRa plan unless it says otherwise.
    pub fn detector(&self) -> DetectorSettings {
        let is_lora = (self.band.channels.as_ref()).is_some_and(|list| list.has_lora)
            && self.band.width.is_none_or(holds_lora);
        let mut detector = self.detector;
        detector.chirps.get_or_insert(is_lora);
        detector
    }

    /// Whether they have a range in place of channels, which only a scan can use.
    pub fn is_for_scan(&self) -> bool {
        self.scan.range.is_some() && self.band.channels.is_none()
    }

    /// `band.threshold`, as the radio measures it.
    pub fn threshold(&self) -> Result<Option<Dbfs>> {
        (self
            .band
            .threshold
            .map(|it| it.in_dbfs(self.radio.dbm_offset)))
        .transpose()
    }

    /// The file at `path`, or the defaults without one.
    pub fn load(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path else {
            return Ok(Self::default());
        };
        let settings: Self =
            toml_file::load(path).map_err(|error| suggest_recording(error, path))?;
        Ok(Self {
            path: Some(path.into()),
            ..settings
        })
    }

    /// Refuses outputs that would overwrite each other or an input. `read` and `written` are the
    /// files that a job uses besides those that the settings name.
    pub fn require_files_apart(&self, read: &[PathBuf], written: &[PathBuf]) -> Result<()> {
        let inputs = [
            &self.path,
            &self.radio.calibration,
            &self.transmit.payload,
            &self.link.key_file,
        ];
        let inputs: Vec<_> = inputs.into_iter().flatten().chain(read).cloned().collect();
        let mut outputs = self.telemetry.files();
        let stored = [&self.run.state, &self.link.counters];
        outputs.extend(stored.into_iter().flatten().chain(written).cloned());
        files::require_apart(&inputs, &outputs)
    }

    /// Adds to `error` the likely cause, if the width or the rate looks typed without its unit.
    pub fn explain(&self, error: Error) -> Error {
        let rate = self
            .radio
            .rate
            .filter(|rate| LIKELY_UNITLESS_HZ.contains(&rate.0));
        let error = note_missing_unit(error, "--width", self.band.width, "k");
        let rate_prefix = if rate < Some(LEAST_RATE_IN_KILO) {
            "M"
        } else {
            "k"
        };
        note_missing_unit(error, "--rate", rate, rate_prefix)
    }
}

/// Adds a hint to the `error` of a config whose name suggests that it is no config at all.
fn suggest_recording(error: Error, path: &Path) -> Error {
    if path.is_file() && path.extension() != Some("toml".as_ref()) {
        invalid!(
            "{error}. If it is a recording and not a config, pass --device file:{}",
            path.display()
        )
    } else {
        error
    }
}

/// The `version` key. It parses only if it has the value that this release knows.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(try_from = "u32")]
struct ConfigVersion;

impl TryFrom<u32> for ConfigVersion {
    type Error = Error;

    fn try_from(version: u32) -> Result<Self> {
        require!(
            version == VERSION,
            "this config has version {version}, and this release reads version {VERSION}: upgrade \
             idlehop"
        );
        Ok(Self)
    }
}

/// The `[band]` table.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct BandSettings {
    pub channels: Option<ChannelList>,
    pub width: Option<Hertz>,
    /// For `sense` and `scan`: nothing weaker counts.
    pub threshold: Option<Threshold>,
}

impl BandSettings {
    pub fn names(&self) -> ChannelNames {
        (self.channels.as_ref()).map_or(ChannelNames::default(), ChannelList::names)
    }
}

/// The `[run]` table.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RunSettings {
    pub slots: Option<u64>,
    pub seed: Option<u64>,
    /// The number of this process's first agent.
    pub agent: usize,
    /// How many agents the sim runs, if not as many as the policy expects.
    pub agents: Option<usize>,
    pub observe: Observe,
    pub reward: Reward,
    /// Who wins a collision among receive-only radios on one host. They cannot hear each other, so
    /// a referee compares their choices.
    pub collision_model: Option<CollisionModel>,
    pub realtime: bool,
    pub state: Option<PathBuf>,
    /// Whether the agents are a link's stations, which keep their own time.
    #[serde(skip)]
    pub(crate) is_link: bool,
}

/// The `[transmit]` table.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TransmitSettings {
    /// Off by default on a radio, and on in the sim.
    pub enabled: Option<bool>,
    #[serde(deserialize_with = "one_or_more")]
    bands: Vec<Edges>,
    gain: Option<Gain>,
    max_gain: Option<Decibels>,
    #[serde(deserialize_with = "share")]
    duty_cycle: Option<f64>,
    duty_window: Option<Span>,
    #[serde(deserialize_with = "share")]
    max_hit_chance: Option<f64>,
    pub payload: Option<PathBuf>,
    pub payload_format: Option<Format>,
    pub payload_rate: Option<Hertz>,
}

impl TransmitSettings {
    /// The highest chance that a primary user arrives during a burst.
    pub fn max_hit_chance(&self) -> Result<f64> {
        let chance = self.max_hit_chance.unwrap_or(USUAL_MAX_HIT_CHANCE);
        require!(
            chance > 0.0 && chance <= 1.0,
            "transmit.max_hit_chance is {chance}: give a share above 0, such as 0.1, or 1 for no \
             limit"
        );
        Ok(chance)
    }

    /// The limits that every burst is checked against. No regulations apply to the sim, so by
    /// default it may send on any frequency and all of the time.
    pub fn limits(&self, simulated: bool) -> Limits {
        let mut bands: Vec<Band> = self.bands.iter().map(|allowed| allowed.0).collect();
        if simulated && bands.is_empty() {
            bands.push(Band::new(Hertz(0.0), Hertz(f64::INFINITY)));
        }
        Limits {
            bands,
            gain: self.gain.clone().unwrap_or(Gain::Overall(Decibels(0.0))),
            max_gain: self.max_gain.unwrap_or(USUAL_MAX_GAIN),
            duty_cycle: self
                .duty_cycle
                .unwrap_or(if simulated { 1.0 } else { USUAL_DUTY_CYCLE }),
            window: self.duty_window.unwrap_or(USUAL_DUTY_WINDOW),
        }
    }
}

/// Reads a share, written as `0.01` or as `"1%"`.
fn share<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    let share = match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => text
            .trim()
            .strip_suffix('%')
            .and_then(|percent| percent.trim().parse::<f64>().ok())
            .map(|percent| percent / 100.0),
        number => number.try_into().ok(),
    };
    share.map(Some).ok_or_else(|| {
        de::Error::custom("give a share such as 0.01, or a percentage such as \"1%\"")
    })
}
