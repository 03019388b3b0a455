//! The summary of a link that has ended.

use std::fmt;

use serde::Serialize;

use crate::{
    Result, Summary,
    link::{Port, StationStatus},
};

/// The outcome of a [`Link`](super::Link). Serialised it is what `link --json` prints.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct LinkSummary {
    /// The agents' slots. A recording has none.
    #[serde(flatten)]
    pub run: Option<Summary>,
    /// What each station sent and heard.
    pub stations: Vec<StationStatus>,
}

impl LinkSummary {
    #[doc(hidden)]
    pub fn into_result(mut self) -> Result<Self> {
        self.run = self.run.map(Summary::into_result).transpose()?;
        Ok(self)
    }

    #[doc(hidden)]
    pub fn new(run: Option<Summary>, ports: &[Port]) -> Self {
        Self {
            run,
            stations: ports.iter().map(Port::status).collect(),
        }
    }
}

impl fmt::Display for LinkSummary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.run.iter().try_for_each(|run| run.write_briefly(f))?;
        self.stations
            .iter()
            .try_for_each(|station| writeln!(f, "{station}"))
    }
}
