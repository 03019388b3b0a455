//! Survey logs whose plain figures would mislead.

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use serde_json::Value;

use crate::support::{WorkDir, array};

/// Twenty sweeps of 200 bins of 200 kHz from 600 MHz, each of which is `above` the noise, by its sweep and
/// its number. NaN is an overflow.
fn log(above: impl Fn(u32, u32) -> f64) -> String {
    let mut random = SmallRng::seed_from_u64(1);
    let mut text = String::new();
    for (sweep, tuning) in (0..20).flat_map(|sweep| (0..20).map(move |tuning| (sweep, tuning))) {
        let low = 600_000_000 + 2_000_000 * tuning;
        text += &format!(
            "2026-12-14, 10:00:{sweep:02}, {low}, {}, 200000, 99",
            low + 2_000_000
        );
        for bin in 10 * tuning..10 * tuning + 10 {
            let level = above(sweep, bin) - 40.0 + random.random_range(-0.3..0.3);
            text += &format!(", {level:.2}").replace("NaN", "-1.#J");
        }
        text += "\n";
    }
    text
}

fn ranking(log: String) -> Value {
    let dir = WorkDir::new();
    dir.write("log", log);
    dir.json("survey log")
}

fn bin_of(channel: &Value) -> u32 {
    ((channel["freq_hz"].as_f64().unwrap() - 600e6) / 200e3) as u32
}

#[test]
fn a_channel_that_was_seldom_measured_is_last() {
    let ranking = ranking(log(|sweep, bin| match (sweep, bin) {
        (0, 55) => -1.0,
        (_, 55) => f64::NAN,
        _ => 0.0,
    }));
    assert_eq!(bin_of(&ranking["channels"][199]), 55);
    assert!(ranking["notes"].to_string().contains("measured 1 channel,"));
}

#[test]
fn a_faint_signal_that_never_stops_is_busy_and_nothing_else_is() {
    let ranking = ranking(log(
        |_, bin| if (40..70).contains(&bin) { 3.0 } else { 0.0 },
    ));
    for channel in array(&ranking["channels"]) {
        let is_taken = (40..70).contains(&bin_of(channel));
        assert!(
            channel["idle"] == f64::from(!is_taken) && channel["steady"] == is_taken,
            "{channel}"
        );
    }
    assert!(!ranking["notes"].to_string().contains("trough"));
}

#[test]
fn the_best_channels_are_doubted_where_they_lie_in_a_trough() {
    let ranking = ranking(log(
        |_, bin| if (93..99).contains(&bin) { -5.0 } else { 0.0 },
    ));
    assert!(
        ranking["channels"][0]["in_trough"] == true
            && ranking["notes"].to_string().contains("troughs")
    );
}

#[test]
fn a_copy_from_pandas_gives_the_same_ranking() {
    let clean = log(|sweep, bin| f64::from((sweep + bin) % 7 == 0) * 20.0);
    let rows = clean
        .lines()
        .enumerate()
        .map(|(index, row)| format!("{index},{row}\n"));
    let saved = String::from_iter((0..16).map(|column| format!(",{column}")))
        + "\n"
        + &String::from_iter(rows);
    assert_eq!(ranking(saved), ranking(clean));
}

#[test]
fn a_report_lists_the_busiest_too_and_refuses_channels_outside_its_log() {
    let dir = WorkDir::new();
    dir.write("log", log(|_, bin| if bin == 123 { 20.0 } else { 0.0 }));
    let page = dir.exits(0, "report log").stdout;
    let (_, busiest) = page.split_once("The busiest channels").unwrap();
    assert!(
        busiest
            .split("<tr><td>")
            .nth(1)
            .unwrap()
            .starts_with("624.7 MHz")
            && !page.contains('`')
    );
    dir.refuses(
        "report log --channels eu868",
        "measures none of the channels",
    );
}
