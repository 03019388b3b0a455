//! The report as HTML.

use std::{cmp::Reverse, collections::BTreeMap};

use indicatif::HumanCount;

use super::{
    Clock, History, Report,
    chart::{Axis, Curve, date},
};
use crate::{
    score::Tally,
    telemetry::{STYLE, timeline::Timeline},
    units::Hertz,
};

/// A map's cell turns to the colour of collisions when this share of its slots collided.
const NOTABLE_COLLISIONS: f64 = 0.1;

pub(super) fn render(report: &Report) -> String {
    let notes: String = report
        .notes
        .iter()
        .map(|note| format!("<li>{}</li>", escape(note)))
        .collect();
    let notes = if notes.is_empty() {
        notes
    } else {
        format!(r#"<ul class="notice">{notes}</ul>"#)
    };
    let histories: String = report
        .histories
        .iter()
        .map(|(&clock, history)| charts(report, clock, history))
        .collect();
    let logs: Vec<_> = report
        .logs
        .iter()
        .map(|log| escape(&log.display().to_string()))
        .collect();
    format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>idlehop report</title><link rel="icon" href="data:,"><style>{STYLE}{}</style></head>
<body><header><h1><b>idlehop</b> report</h1><p>{report}</p></header>
<main>{notes}{}{histories}{}{}{}</main>
<footer>Made by idlehop {} from {}</footer></body></html>
"#,
        include_str!("report.css"),
        tiles(report),
        agents(report),
        channels(report),
        reasons(report),
        env!("CARGO_PKG_VERSION"),
        logs.join(", "),
    )
}

fn tiles(report: &Report) -> String {
    let all: Tally = report.sources.values().map(|source| source.tally).sum();
    let agents: Tally = report.agents().map(|(_, source)| source.tally).sum();
    let mut tiles = Vec::new();
    if agents.slots > 0 {
        let collided = percent(agents.per_slot(agents.collided as f64));
        tiles.extend([
            (
                "Reward a slot",
                fixed(agents.mean_reward(), 3),
                format!("{} in all", count(agents.reward.round() as u64)),
            ),
            (
                "Fairness",
                fixed(report.summary().fairness, 3),
                "worst agent ÷ best".into(),
            ),
            (
                "Collisions",
                count(agents.collided),
                format!("{collided} of slots"),
            ),
        ]);
    }
    tiles.extend([
        (
            "Found idle",
            percent(all.idle_share()),
            format!("{} idle, {} busy", count(all.idle), count(all.busy)),
        ),
        (
            "Unknown",
            count(all.unknown),
            format!("{} of slots", percent(all.per_slot(all.unknown as f64))),
        ),
    ]);
    let tile = |(name, value, detail)| {
        format!("<div><dt>{name}</dt><dd>{value}<small>{detail}</small></dd></div>")
    };
    format!(
        r#"<dl class="tiles">{}</dl>"#,
        tiles.into_iter().map(tile).collect::<String>()
    )
}

fn charts(report: &Report, clock: Clock, history: &History) -> String {
    let axis = Axis::of(clock, history);
    let (start, end) = history.span.map_or((0.0, 0.0), |(start, end)| {
        (start as f64 / 1e6, end as f64 / 1e6)
    });
    let period = match clock {
        Clock::Unix => format!("{:.19} to {:.19} UTC", date(start), date(end)),
        Clock::FromStart => format!("{start} s to {end} s from the start"),
    };
    let mut html = String::new();
    let mut curves: Vec<Curve> = vec![
        ("busy", "--busy", |tally| tally.per_slot(tally.busy as f64)),
        ("unknown", "--unknown", |tally| {
            tally.per_slot(tally.unknown as f64)
        }),
    ];
    let percents = |share: f64| format!("{:.0}%", 100.0 * share);
    if history.agents.is_empty() {
        html += &section(
            "Slots",
            &period,
            &axis.lines(
                &axis.pool(history.channels.values()),
                &curves,
                1.0,
                percents,
            ),
        );
    } else {
        let columns = axis.pool(history.agents.values());
        curves.push(("collided", "--bad", |tally| {
            tally.per_slot(tally.collided as f64)
        }));
        curves.push(("idle, with no collision", "--accent", |tally| {
            tally.per_slot(tally.idle.saturating_sub(tally.collided) as f64)
        }));
        html += &section(
            "How slots went",
            &period,
            &axis.lines(&columns, &curves, 1.0, percents),
        );
        html += &choices(&axis, history);
        html += &rewards(report, &axis, history);
    }
    let busy = |_, tally: &Tally| match tally.idle_share() {
        Some(idle) => Some(("--busy", 1.0 - idle)),
        None => (tally.slots > 0).then_some(("--unknown", 0.5)),
    };
    let legend = ramp("--busy", "idle", "busy")
        + &key("--unknown", "unknown")
        + "<span>blank: not looked at</span>";
    html + &section(
        "Occupancy",
        "as sensed",
        &axis.map(&by_frequency(&history.channels), busy, &legend),
    )
}

fn choices(axis: &Axis, history: &History) -> String {
    // The agent with the most events in a column tells how many slots it holds.
    let mut slots = vec![0; axis.columns];
    for timeline in history.agents.values() {
        slots
            .iter_mut()
            .zip(axis.pool([timeline]))
            .for_each(|(most, tally)| *most = tally.slots.max(*most));
    }
    let shade = |column: usize, tally: &Tally| {
        let collided = tally.per_slot(tally.collided as f64)?;
        let colour = if collided >= NOTABLE_COLLISIONS {
            "--bad"
        } else {
            "--accent"
        };
        Some((colour, tally.slots as f64 / slots[column] as f64))
    };
    let collided = format!("{:.0}% or more collided", 100.0 * NOTABLE_COLLISIONS);
    let legend = ramp("--accent", "seldom", "in every slot") + &key("--bad", &collided);
    section(
        "Choices",
        "where the agents went",
        &axis.map(&by_frequency(&history.choices), shade, &legend),
    )
}

fn rewards(report: &Report, axis: &Axis, history: &History) -> String {
    let rows = report
        .agents()
        .filter_map(|(id, source)| Some((report.name(id), history.agents.get(&source.index)?)));
    let cells = history
        .agents
        .values()
        .flat_map(|timeline| axis.pool([timeline]));
    let top = cells
        .filter_map(|tally| tally.mean_reward())
        .fold(1.0, f64::max);
    let shade = |_, tally: &Tally| Some(("--good", tally.mean_reward()? / top));
    let legend = ramp("--good", "0", &format!("{top:.2} a slot")) + "<span>blank: no events</span>";
    section(
        "Reward",
        "of each agent",
        &axis.map(&rows.collect::<Vec<_>>(), shade, &legend),
    )
}

/// The highest frequency first, as it stands on top.
fn by_frequency(timelines: &BTreeMap<i64, Timeline>) -> Vec<(String, &Timeline)> {
    timelines
        .iter()
        .rev()
        .map(|(&center, timeline)| (Hertz(center as f64).to_string(), timeline))
        .collect()
}

fn agents(report: &Report) -> String {
    let best = report
        .agents()
        .filter_map(|(_, source)| source.tally.mean_reward())
        .fold(1.0, f64::max);
    let rows = report.agents().map(|(id, source)| {
        let tally = source.tally;
        let reward = bar(tally.mean_reward().map(|reward| reward / best), "--good")
            + &fixed(tally.mean_reward(), 3);
        let counts = [
            tally.slots,
            tally.idle,
            tally.busy,
            tally.unknown,
            tally.transmitted,
            tally.collided,
        ];
        let counts = counts
            .into_iter()
            .chain([source.switches, source.missing])
            .map(count);
        [escape(&report.name(id)), reward]
            .into_iter()
            .chain(counts)
            .collect()
    });
    let heads = [
        "Agent",
        "Reward a slot",
        "Slots",
        "Idle",
        "Busy",
        "Unknown",
        "Sent",
        "Collided",
        "Switches",
        "Missing",
    ];
    table(
        "Agents",
        "missing slots lie between an agent's events and have none",
        &heads,
        rows,
    )
}

fn channels(report: &Report) -> String {
    let chosen = report
        .channels
        .values()
        .map(|channel| channel.chosen)
        .sum::<u64>();
    let rows = report.channels.iter().map(|(&center, channel)| {
        let tally = channel.tally;
        let mut row = vec![
            Hertz(center as f64).to_string(),
            bar(tally.idle_share(), "--accent") + &percent(tally.idle_share()),
            count(tally.slots),
            count(tally.unknown),
            fixed(channel.noise.get(), 1),
            fixed(channel.busy_power.get(), 1),
        ];
        if chosen > 0 {
            row.extend([
                percent(Some(channel.chosen as f64 / chosen as f64)),
                count(tally.collided),
            ]);
        }
        row
    });
    let heads = [
        "Channel",
        "Idle",
        "Slots",
        "Unknown",
        "Noise",
        "Power when busy",
        "Chosen",
        "Collided",
    ];
    table(
        "Channels",
        "levels are means, in dBFS",
        &heads[..if chosen > 0 { 8 } else { 6 }],
        rows,
    )
}

fn reasons(report: &Report) -> String {
    let mut reasons: Vec<_> = report.reasons.iter().collect();
    reasons.sort_by_key(|&(_, slots)| Reverse(slots));
    let rows = reasons
        .into_iter()
        .map(|(reason, &slots)| vec![escape(reason), count(slots)]);
    table(
        "Reasons",
        "why a slot was unknown, or nothing was sent on an idle one",
        &["Reason", "Slots"],
        rows,
    )
}

/// Nothing, if there are no rows.
fn table(
    title: &str,
    detail: &str,
    heads: &[&str],
    rows: impl Iterator<Item = Vec<String>>,
) -> String {
    let rows: String = rows
        .map(|cells| format!("<tr><td>{}</td></tr>\n", cells.join("</td><td>")))
        .collect();
    if rows.is_empty() {
        return rows;
    }
    let heads = heads.join("</th><th>");
    let table =
        format!("<table><thead><tr><th>{heads}</th></tr></thead><tbody>{rows}</tbody></table>");
    section(
        title,
        detail,
        &format!(r#"<div class="scroll">{table}</div>"#),
    )
}

fn section(title: &str, detail: &str, body: &str) -> String {
    format!("<section><h2>{title} <small>{detail}</small></h2>{body}</section>\n")
}

pub(super) fn key(colour: &str, name: &str) -> String {
    format!(r#"<span><i style="background:var({colour})"></i>{name}</span>"#)
}

fn ramp(colour: &str, low: &str, high: &str) -> String {
    format!(r#"<span>{low}<i class="ramp" style="color:var({colour})"></i>{high}</span>"#)
}

fn bar(share: Option<f64>, colour: &str) -> String {
    let width = 100.0 * share.unwrap_or(0.0);
    format!(
        r#"<span class="bar"><i style="width:{width:.0}%;background:var({colour})"></i></span>"#
    )
}

pub(super) fn count(number: u64) -> String {
    HumanCount(number).to_string()
}

fn fixed(number: Option<f64>, digits: usize) -> String {
    number.map_or("–".into(), |number| format!("{number:.digits$}"))
}

fn percent(share: Option<f64>) -> String {
    share.map_or("–".into(), |share| format!("{:.1}%", 100.0 * share))
}

/// Safe as an element's text and within a quoted attribute.
pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
