//! The part of a report that shows event logs.

use std::{cmp::Reverse, collections::BTreeMap, path::PathBuf};

use idlehop_core::{
    calendar::Zone,
    chart::{
        TallySeries,
        html::{self, bar, count, escape, fixed, key, percent, ramp, section, table},
    },
    score::Tally,
    units::Hertz,
};

use super::{
    events::{EventTotals, EventsOverTime},
    page::period_in_words,
    slot_charts::{Curve, TimeAxis},
};

/// A map's cell turns to the colour of collisions when this share of its slots collided.
const NOTABLE_COLLISIONS: f64 = 0.1;

/// The `events` came from `logs`.
pub(super) fn html(events: &EventTotals, logs: &[PathBuf], zone: &Zone) -> String {
    [
        tiles(events),
        charts(events, logs, zone),
        agents(events, logs),
        channels(events),
        reasons(events),
    ]
    .concat()
}

fn tiles(events: &EventTotals) -> String {
    let all: Tally = events.channels.values().map(|channel| channel.tally).sum();
    let agents: Tally = events.agents().map(|(_, source)| source.tally).sum();
    let mut tiles = Vec::new();
    if agents.slots > 0 {
        let collided = percent(agents.per_slot(agents.collided as f64));
        tiles.extend([
            (
                "Reward per slot",
                fixed(agents.mean_reward(), 3),
                format!("{} in all", count(agents.reward.round() as u64)),
            ),
            (
                "Fairness",
                fixed(
                    Tally::fairness(events.agents().map(|(_, source)| source.tally)),
                    3,
                ),
                "the worst agent's reward ÷ the best's".into(),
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
    html::tiles(&tiles)
}

fn charts(events: &EventTotals, logs: &[PathBuf], zone: &Zone) -> String {
    let over_time = &events.over_time;
    let axis = TimeAxis::of(zone, over_time);
    let (start, end) = over_time.span.map_or((0.0, 0.0), |(start, end)| {
        (start as f64 / 1e6, end as f64 / 1e6)
    });
    let period = period_in_words(&(start..end), zone, &zone.name(end));
    let mut html = String::new();
    let mut curves: Vec<Curve> = vec![
        ("busy", "--busy", |tally| tally.per_slot(tally.busy as f64)),
        ("unknown", "--unknown", |tally| {
            tally.per_slot(tally.unknown as f64)
        }),
    ];
    let percents = |share: f64| format!("{:.0}%", 100.0 * share);
    if over_time.agents.is_empty() {
        html += &section(
            "Slots",
            &period,
            &axis.lines(&axis.pool([&over_time.all]), &curves, 1.0, percents),
        );
    } else {
        let columns = axis.pool(over_time.agents.values());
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
        html += &choices(&axis, over_time);
        html += &rewards(events, logs, &axis, over_time);
    }
    html + &over_time.occupancy.html(zone, |_| None)
}

fn choices(axis: &TimeAxis, over_time: &EventsOverTime) -> String {
    // The agent with the most events in a column tells how many slots it holds.
    let mut slots = vec![0; axis.columns];
    for series in over_time.agents.values() {
        slots
            .iter_mut()
            .zip(axis.pool([series]))
            .for_each(|(most, tally)| *most = tally.slots.max(*most));
    }
    let shade = |column: usize, tally: &Tally| choice_shade(tally, slots[column]);
    let collided = format!("{:.0}% or more collided", 100.0 * NOTABLE_COLLISIONS);
    let legend = ramp("--accent", "seldom", "in every slot") + &key("--bad", &collided);
    section(
        "Choices",
        "where the agents went",
        &axis.map(
            &by_frequency(&over_time.choices),
            "channels",
            shade,
            &legend,
        ),
    )
}

/// The colour and strength of a cell in which agents had this `tally` on a channel, out of so many
/// `slots`.
fn choice_shade(tally: &Tally, slots: u64) -> Option<(&'static str, f64)> {
    let collided = tally.per_slot(tally.collided as f64)?;
    let colour = if collided >= NOTABLE_COLLISIONS {
        "--bad"
    } else {
        "--accent"
    };
    Some((colour, tally.slots as f64 / slots as f64))
}

fn rewards(
    events: &EventTotals,
    logs: &[PathBuf],
    axis: &TimeAxis,
    over_time: &EventsOverTime,
) -> String {
    let rows = events
        .agents()
        .filter_map(|(id, source)| Some((id.name(logs), over_time.agents.get(&source.index)?)));
    let cells = over_time
        .agents
        .values()
        .flat_map(|series| axis.pool([series]));
    let top = cells
        .filter_map(|tally| tally.mean_reward())
        .fold(1.0, f64::max);
    let shade = |_, tally: &Tally| Some(("--good", tally.mean_reward()? / top));
    let legend =
        ramp("--good", "0", &format!("{top:.2} per slot")) + "<span>blank: no events</span>";
    section(
        "Reward",
        "of each agent",
        &axis.map(&rows.collect::<Vec<_>>(), "agents", shade, &legend),
    )
}

/// The highest frequency first, as it stands on top.
fn by_frequency(all_series: &BTreeMap<i64, TallySeries>) -> Vec<(String, &TallySeries)> {
    all_series
        .iter()
        .rev()
        .map(|(&center, series)| (Hertz(center as f64).to_string(), series))
        .collect()
}

fn agents(events: &EventTotals, logs: &[PathBuf]) -> String {
    let best = events
        .agents()
        .filter_map(|(_, source)| source.tally.mean_reward())
        .fold(1.0, f64::max);
    let rows = events.agents().map(|(id, source)| {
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
        [escape(&id.name(logs)), reward]
            .into_iter()
            .chain(counts)
            .collect()
    });
    let heads = [
        "Agent",
        "Reward per slot",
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
        "a slot is missing if the log skips it",
        &heads,
        rows,
    )
}

fn channels(events: &EventTotals) -> String {
    let chosen = events
        .channels
        .values()
        .map(|channel| channel.chosen)
        .sum::<u64>();
    let rows = events.channels.iter().map(|(&center, channel)| {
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

fn reasons(events: &EventTotals) -> String {
    let mut reasons: Vec<_> = events.reasons.iter().collect();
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
