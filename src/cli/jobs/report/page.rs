//! A report as a page, and as a summary.

use std::{collections::BTreeSet, fmt, ops::Range, path::PathBuf};

use idlehop_core::{
    calendar::{Clock, HOUR_S, Zone, wall_clock},
    chart::{
        STYLE,
        html::{count, escape},
    },
    score::Tally,
    units::{Time, words::counted},
};
use serde::{Serialize, Serializer};

use super::{
    LogReport, comparison::BestForAll, events::EventTotals, events_page, measurement::Measurement,
    origin::Origin, sweeps::Sweeps,
};

/// A history that has ended longer ago than this is said to be old.
const STALE_S: f64 = HOUR_S;

impl LogReport {
    /// The whole report as HTML that needs no other file and no script.
    pub fn page(&self) -> String {
        let paths = Vec::from_iter(self.logs.iter().map(|log| log.path.clone()));
        let names = Vec::from_iter(paths.iter().map(|path| escape(&path.display().to_string())));
        format!(
            r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>idlehop report</title><link rel="icon" href="data:,"><style>{STYLE}</style></head>
<body><header><h1><b>idlehop</b> report</h1><p>{self}</p></header>
<main>{}{}</main>
<footer>Made by idlehop {} from {}</footer></body></html>
"#,
            notice(&self.notes),
            self.parts(&paths),
            env!("CARGO_PKG_VERSION"),
            names.join(", "),
        )
    }

    fn parts(&self, paths: &[PathBuf]) -> String {
        let zone = &self.request.zone;
        let titled = |origin: &Origin, part: String| {
            format!(
                r#"<h2 class="origin">{}</h2>{part}"#,
                escape(&origin.title(&self.logs))
            )
        };
        let histories = self.histories.iter().map(|(origin, history)| {
            let stale = Vec::from_iter(self.why_stale(origin, history.end));
            titled(origin, notice(&stale) + &history.html(&self.request))
        });
        let sweeps = (self.sweeps.iter()).map(|(origin, sweeps)| titled(origin, sweeps.html()));
        let events = (self.events.iter())
            .map(|(origin, events)| titled(origin, events_page::html(events, paths, zone)));
        let comparison = self.comparison().map(|it| it.html());
        comparison
            .into_iter()
            .chain(histories)
            .chain(sweeps)
            .chain(events)
            .collect()
    }

    /// For a history whose last row has this `end`.
    fn why_stale(&self, origin: &Origin, end: f64) -> Option<String> {
        let asked_until = self.request.period.end.min(Time::now().as_secs());
        (origin.clock == Clock::Calendar && asked_until - end > STALE_S).then(|| {
            let zone = &self.request.zone;
            format!(
                "these figures are stale: nothing was heard after {}, {}",
                date(end, zone),
                zone.name(end)
            )
        })
    }

    fn summary(&self) -> ReportSummary {
        let total: Tally = self.events.values().map(EventTotals::total).sum();
        let centers = self
            .events
            .values()
            .flat_map(|it| it.channels.keys().copied());
        let centers = centers.chain(self.histories.values().flat_map(|it| it.centers()));
        let teams = Vec::from_iter(
            self.events
                .values()
                .filter(|it| it.agents().next().is_some()),
        );
        ReportSummary {
            files: self.logs.iter().map(|log| log.parts.len()).sum(),
            events: total.slots,
            agents: teams.iter().map(|it| it.agents().count()).sum(),
            channels: BTreeSet::from_iter(centers).len()
                + self.sweeps.values().map(Sweeps::channels).sum::<usize>(),
            idle: total.idle,
            busy: total.busy,
            unknown: total.unknown,
            collisions: total.collided,
            reward: total.reward,
            fairness: match teams[..] {
                [team] => Tally::fairness(team.agents().map(|(_, source)| source.tally)),
                _ => None,
            },
            intervals: self.histories.values().map(|it| it.rows).sum(),
            sweeps: self.sweeps.values().map(Sweeps::count).sum(),
            parts: Some(self.titles()).filter(|titles| titles.len() > 1),
            measurements: (self.histories.values())
                .map(|it| it.measurement(&self.request))
                .collect(),
            best_for_all: self.comparison().and_then(|it| it.best()),
            notes: self.notes.clone(),
        }
    }
}

/// What a note has between backticks is a command.
fn notice(notes: &[String]) -> String {
    let item = |note: &String| {
        let note = escape(note);
        let parts = note.split('`').zip([false, true].into_iter().cycle());
        let parts = parts.map(|(part, is_code)| {
            if is_code {
                format!("<code>{part}</code>")
            } else {
                part.into()
            }
        });
        format!("<li>{}</li>", String::from_iter(parts))
    };
    match notes {
        [] => String::new(),
        _ => format!(
            r#"<ul class="notice">{}</ul>"#,
            String::from_iter(notes.iter().map(item))
        ),
    }
}

fn date(time: f64, zone: &Zone) -> String {
    wall_clock(zone.local(time)).strftime("%F %T").to_string()
}

/// `period` in words. One on the calendar is given in a `zone` that has this `name`.
pub(super) fn period_in_words(period: &Range<f64>, zone: &Zone, name: &str) -> String {
    match Clock::of(period.start) {
        Clock::Calendar => format!(
            "{} to {}, {}",
            date(period.start, zone),
            date(period.end, zone),
            escape(name)
        ),
        Clock::FromStart => {
            let [start, end] =
                [period.start, period.end].map(|seconds| (seconds * 1e3).round() / 1e3);
            format!("{start} s to {end} s from the start")
        }
    }
}

#[derive(Serialize)]
struct ReportSummary {
    files: usize,
    events: u64,
    agents: usize,
    channels: usize,
    idle: u64,
    busy: u64,
    unknown: u64,
    collisions: u64,
    reward: f64,
    fairness: Option<f64>,
    /// Rows of histories, and sweeps of survey logs.
    #[serde(skip_serializing_if = "is_zero")]
    intervals: u64,
    #[serde(skip_serializing_if = "is_zero")]
    sweeps: u64,
    /// The titles of the page's parts, where it has several. The totals are then over all.
    #[serde(skip_serializing_if = "Option::is_none")]
    parts: Option<Vec<String>>,
    /// One for each history.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    measurements: Vec<Measurement>,
    #[serde(skip_serializing_if = "Option::is_none")]
    best_for_all: Option<BestForAll>,
    notes: Vec<String>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Serialize for LogReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.summary().serialize(serializer)
    }
}

impl fmt::Display for LogReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let summary = self.summary();
        let records = [
            (summary.intervals, "history row"),
            (summary.sweeps, "sweep"),
            (summary.events, "event"),
        ];
        let present = records.iter().filter(|(count, _)| *count > 0);
        let records: Vec<String> = present
            .map(|&(number, noun)| counted(count(number), noun))
            .collect();
        write!(f, "{} ", records.join(" and "))?;
        if summary.agents > 0 {
            write!(f, "of {} ", counted(summary.agents, "agent"))?;
        }
        write!(
            f,
            "on {}, from {}",
            counted(summary.channels, "channel"),
            counted(summary.files, "file")
        )?;
        (summary.best_for_all.iter())
            .try_for_each(|best| write!(f, ". {} is best for all", best.frequency()))
    }
}
