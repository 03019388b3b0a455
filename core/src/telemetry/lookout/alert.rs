//! The start or the end of something that a user should know of.

use std::{collections::VecDeque, fmt, path::PathBuf, sync::Arc};

use serde::Serialize;

use crate::{
    files::FileKind,
    units::{Dbfs, Decibels, Hertz, words::counted},
};

#[derive(Debug, Clone, Serialize)]
pub struct Alert {
    v: u32,
    /// Its start and its end have the same, from 1 in each run.
    pub alert: u64,
    pub event: Edge,
    #[serde(flatten)]
    pub cause: Cause,
    pub freq_hz: Hertz,
    pub width_hz: Hertz,
    /// In seconds: when it began, and when it ended.
    pub began: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ended: Option<f64>,
    /// Whether it ended only because the listening did.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub stopped: bool,
    /// The metadata of its IQ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recording: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Edge {
    Start,
    End,
}

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Cause {
    NewSignal {
        level_dbfs: Dbfs,
        snr_db: Decibels,
    },
    BadChannel {
        channel: usize,
        #[serde(skip_serializing_if = "Option::is_none")]
        name: Option<Arc<str>>,
        clear_chance: f64,
    },
}

impl Alert {
    pub(in crate::telemetry) const KIND: FileKind = FileKind {
        name: "a log of alerts",
        starts_like: |text| {
            let start = r#"{"v":1,"alert""#;
            text.starts_with(start) || start.starts_with(text.trim_end_matches('\0'))
        },
    };

    pub(super) fn start(alert: u64, cause: Cause, [freq, width]: [Hertz; 2], began: f64) -> Self {
        Self {
            v: 1,
            alert,
            event: Edge::Start,
            cause,
            freq_hz: Hertz(freq.0.round()),
            width_hz: Hertz(width.0.round()),
            began,
            ended: None,
            stopped: false,
            recording: None,
        }
    }
}

impl fmt::Display for Alert {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            alert,
            freq_hz,
            width_hz,
            ..
        } = self;
        write!(f, "alert {alert}: ")?;
        match (&self.cause, self.ended) {
            (Cause::NewSignal { snr_db, .. }, None) => write!(
                f,
                "a new signal is at {freq_hz}, {width_hz} wide and {snr_db} over the noise"
            ),
            (Cause::BadChannel { clear_chance, .. }, None) => write!(
                f,
                "the channel at {freq_hz} has turned bad: {:.0}% of packets get through clear",
                100.0 * clear_chance
            ),
            (_, Some(_)) if self.stopped => {
                write!(f, "it had not ended at {freq_hz} when the listening did")
            }
            (_, Some(ended)) => write!(
                f,
                "it has ended at {freq_hz}, after {:.1} s",
                ended - self.began
            ),
        }
    }
}

/// The latest alerts, oldest first, each as its last event.
#[derive(Clone, Default, Serialize)]
#[serde(transparent)]
pub struct Alerts {
    pub latest: VecDeque<Alert>,
    #[serde(skip)]
    pub count: u64,
}

impl Alerts {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }
}

impl fmt::Display for Alerts {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if !self.is_empty() {
            writeln!(f, "\n{}", counted(self.count, "alert"))?;
        }
        let start = |alert: &Alert| Alert {
            ended: None,
            ..alert.clone()
        };
        (self.latest.iter()).try_for_each(|alert| writeln!(f, "  {}", start(alert)))
    }
}
