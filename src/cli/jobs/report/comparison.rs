//! Several stations' histories side by side, and the channel that is best for all of them.

use std::fmt;

use idlehop_core::{
    chart::html::{escape, percent, section, table, tiles},
    units::Hertz,
};
use serde::Serialize;

use super::history::HistoryTotals;

/// The table has the best so many channels, and a column for each station if there are at most so many.
const MOST_ROWS: usize = 24;
const MOST_COLUMNS: usize = 8;

pub(super) struct Comparison {
    stations: Vec<String>,
    /// Whether the figures are clear chances. They are idle shares where the stations' packets differ.
    are_chances: bool,
    /// The channels that all have heard, the best first, each with its label and every station's figure.
    ranking: Vec<([i64; 2], String, Vec<f64>)>,
}

#[derive(Serialize)]
pub(super) struct BestForAll {
    freq_hz: Hertz,
    width_hz: Hertz,
    /// The station that fares worst there, and how.
    worst_at: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    clear_chance: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    idle_share: Option<f64>,
}

fn least(figures: &[f64]) -> f64 {
    figures.iter().copied().fold(1.0, f64::min)
}

impl Comparison {
    /// None for fewer than two `histories`, each with its title.
    pub fn of(histories: &[(String, &HistoryTotals)]) -> Option<Self> {
        let [(_, first), _, ..] = histories else {
            return None;
        };
        let are_chances = histories.iter().all(|(_, it)| it.packet == first.packet);
        let figures = |channel| {
            histories
                .iter()
                .map(|(_, it)| it.figure(channel, are_chances))
                .collect::<Option<Vec<_>>>()
        };
        let mut ranking = Vec::from_iter(
            first
                .labels()
                .filter_map(|(channel, label)| Some((channel, label, figures(channel)?))),
        );
        let sum = |figures: &[f64]| figures.iter().sum::<f64>();
        ranking.sort_by(|(.., a), (.., b)| {
            least(b)
                .total_cmp(&least(a))
                .then(sum(b).total_cmp(&sum(a)))
        });
        Some(Self {
            stations: histories.iter().map(|(title, _)| title.clone()).collect(),
            are_chances,
            ranking,
        })
    }

    pub fn best(&self) -> Option<BestForAll> {
        let ([center, width], _, figures) = self.ranking.first()?;
        let worst = least(figures);
        Some(BestForAll {
            freq_hz: Hertz(*center as f64),
            width_hz: Hertz(*width as f64),
            worst_at: self.stations[figures.iter().position(|&it| it <= worst)?].clone(),
            clear_chance: self.are_chances.then_some(worst),
            idle_share: (!self.are_chances).then_some(worst),
        })
    }

    pub fn html(&self) -> String {
        let Some((best, (_, label, _))) = self.best().zip(self.ranking.first()) else {
            return section(
                "The stations side by side",
                "they have heard no channel in common",
                "",
            );
        };
        let shown = self.stations.len() * usize::from(self.stations.len() <= MOST_COLUMNS);
        let numbers = Vec::from_iter((1..=shown).map(|number| format!("Station {number}")));
        let heads = Vec::from_iter(
            ["Channel", "At worst"]
                .into_iter()
                .chain(numbers.iter().map(String::as_str)),
        );
        let rows = self
            .ranking
            .iter()
            .take(MOST_ROWS)
            .map(|(_, label, figures)| {
                let shares = [least(figures)]
                    .into_iter()
                    .chain(figures[..shown].iter().copied());
                [label.clone()]
                    .into_iter()
                    .chain(shares.map(|it| percent(Some(it))))
                    .collect()
            });
        let key = String::from_iter(
            (1..=shown)
                .zip(&self.stations)
                .map(|(number, title)| format!("; {number} is {}", escape(title))),
        );
        let figure = if self.are_chances {
            "the chance that a packet is clear"
        } else {
            "the idle share"
        };
        tiles(&[(
            "Best for all stations",
            label.clone(),
            escape(&best.to_string()),
        )]) + &table(
            "The stations side by side",
            &format!("{figure}{key}"),
            &heads,
            rows,
        )
    }
}

impl BestForAll {
    pub fn frequency(&self) -> Hertz {
        self.freq_hz
    }
}

impl fmt::Display for BestForAll {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let word = self.clear_chance.map_or("idle", |_| "clear");
        let share = percent(self.clear_chance.or(self.idle_share));
        write!(f, "{share} {word} where it is worst: {}", self.worst_at)
    }
}
