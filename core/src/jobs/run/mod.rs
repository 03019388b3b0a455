//! A whole run: settings in, agents at work, a summary out.

mod agents;
mod crews;
mod prepare;
mod prepared;
mod summary;
mod table;
#[cfg(test)]
mod tests;

use std::{
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
};

pub use self::prepared::PreparedRun;
pub use self::summary::Summary;
use super::radios::DeviceAccess;
use crate::{
    Event, Payload, Result,
    config::{settings::Settings, toml_file},
    policy::Policy,
    system::Stop,
    units::Band,
};

pub(super) type PolicyMaker = Box<dyn FnMut(usize, &[Band]) -> Box<dyn Policy>>;
type PayloadMaker = Box<dyn FnMut(usize) -> Box<dyn Payload>>;

/// What `idlehop run` does, for a program of your own.
///
/// ```
/// # use idlehop_core as idlehop;
/// let config = "run.slots = 200\npolicy.players = 2";
/// let mut won = 0;
/// let run = idlehop::Run::from_toml(config)?;
/// let summary = run.execute(|event| won += u32::from(event.reward > 0.0))?;
/// assert_eq!((summary.slots, summary.reward), (200, f64::from(won)));
/// # Ok::<(), idlehop::Error>(())
/// ```
#[must_use]
pub struct Run {
    pub(super) settings: Settings,
    pub(super) access: DeviceAccess,
    pub(super) policy: Option<PolicyMaker>,
    payload: Option<PayloadMaker>,
    pub(super) stop: Stop,
}

impl Run {
    /// The run that a config's text describes.
    pub fn from_toml(text: &str) -> Result<Self> {
        Ok(Self::new(
            toml_file::parse(text, "the config")?,
            DeviceAccess::InProcess,
        ))
    }

    /// The run that a config file describes.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::new(
            Settings::load(Some(path.as_ref()))?,
            DeviceAccess::InProcess,
        ))
    }

    #[doc(hidden)]
    pub fn new(settings: Settings, access: DeviceAccess) -> Self {
        Self {
            settings,
            access,
            policy: None,
            payload: None,
            stop: Stop::default(),
        }
    }

    /// Gives each agent the policy that `make` returns for its number and the channels.
    pub fn with_policy(
        self,
        make: impl FnMut(usize, &[Band]) -> Box<dyn Policy> + 'static,
    ) -> Self {
        Self {
            policy: Some(Box::new(make)),
            ..self
        }
    }

    /// Gives each agent the payload that `make` returns for its number.
    pub fn with_payload(self, make: impl FnMut(usize) -> Box<dyn Payload> + 'static) -> Self {
        Self {
            payload: Some(Box::new(make)),
            ..self
        }
    }

    /// Drives each radio from a child process of the `idlehop` program at `path`, of this same
    /// release. Without it, a crash in a driver ends your process, and Debian's HackRF module
    /// crashes when the radio is unplugged.
    pub fn with_worker(self, path: impl Into<PathBuf>) -> Self {
        Self {
            access: DeviceAccess::Worker(path.into()),
            ..self
        }
    }

    /// Ends the run in good order once `flag` is set.
    pub fn stop_on(self, flag: Arc<AtomicBool>) -> Self {
        Self {
            stop: Stop::on(flag),
            ..self
        }
    }

    /// Runs to the end. `on_event` is called between slots, so on a radio it must be quick.
    pub fn execute(self, on_event: impl FnMut(&Event)) -> Result<Summary> {
        self.prepare()?.execute(on_event)?.into_result()
    }
}
