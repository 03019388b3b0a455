//! Labels at round times and frequencies.

use std::ops::Range;

use crate::{
    calendar::{Clock, DAY_S, HOUR_S, MINUTE_S, Zone, wall_clock},
    units::{Band, Hertz},
};

/// An axis is cut into at most so many steps.
const MOST_STEPS: f64 = 8.5;
const MOST_FREQUENCY_STEPS: f64 = 10.5;
/// 1970 began on a Thursday, and weeks are labelled on Mondays.
const FIRST_MONDAY_S: f64 = 4.0 * DAY_S;

#[derive(Debug, Clone, PartialEq)]
pub struct Label {
    /// Its place along the axis, from 0 to 1.
    pub at: f64,
    pub text: String,
}

/// At times that are round in `zone`.
pub fn time_labels(period: Range<f64>, zone: &Zone) -> Vec<Label> {
    let step = time_step((period.end - period.start) / MOST_STEPS);
    if Clock::of(period.start) == Clock::FromStart {
        let times = round_values(period.clone(), 0.0, step);
        return times
            .map(|time| Label::on(&period, time, from_start(time, step)))
            .collect();
    }
    let origin = if step >= 7.0 * DAY_S {
        FIRST_MONDAY_S
    } else {
        0.0
    };
    let shown = round_values(
        zone.local(period.start)..zone.local(period.end),
        origin,
        step,
    );
    // Summer time skips an hour.
    let existing = shown.filter(|&shown| (zone.local(zone.instant(shown)) - shown).abs() < 1.0);
    existing
        .map(|shown| Label::on(&period, zone.instant(shown), on_the_calendar(shown, step)))
        .collect()
}

pub fn frequency_labels(span: Band) -> Vec<Label> {
    let axis = span.low().0..span.high().0;
    let values = round_values(
        axis.clone(),
        0.0,
        round_above(span.width.0 / MOST_FREQUENCY_STEPS),
    );
    values
        .map(|hertz| Label::on(&axis, hertz, Hertz(hertz).to_string()))
        .collect()
}

impl Label {
    fn on(axis: &Range<f64>, value: f64, text: String) -> Self {
        Self {
            at: (value - axis.start) / (axis.end - axis.start),
            text,
        }
    }
}

fn round_values(axis: Range<f64>, origin: f64, step: f64) -> impl Iterator<Item = f64> {
    let first = ((axis.start - origin) / step - 1e-6).ceil();
    (0..=MOST_FREQUENCY_STEPS as usize)
        .map(move |index| origin + (first + index as f64) * step)
        .take_while(move |&value| value <= axis.end)
}

/// The least of 1, 2 and 5 times a power of ten that reaches `least`.
fn round_above(least: f64) -> f64 {
    let decade = 10_f64.powf(least.log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|step| step * decade);
    steps
        .into_iter()
        .find(|&step| step >= least)
        .unwrap_or(10.0 * decade)
}

fn time_step(least_s: f64) -> f64 {
    let units: [(f64, &[f64]); 4] = [
        (1.0, &[15.0, 30.0]),
        (MINUTE_S, &[1.0, 2.0, 5.0, 10.0, 15.0, 30.0]),
        (HOUR_S, &[1.0, 2.0, 3.0, 6.0, 12.0]),
        (DAY_S, &[1.0, 2.0, 7.0, 14.0, 28.0]),
    ];
    if least_s <= 10.0 {
        return round_above(least_s.max(1e-3));
    }
    let mut steps = units
        .iter()
        .flat_map(|(unit, counts)| counts.iter().map(move |count| unit * count));
    let weeks = || 7.0 * DAY_S * round_above(least_s / (7.0 * DAY_S));
    steps.find(|&step| step >= least_s).unwrap_or_else(weeks)
}

fn on_the_calendar(time: f64, step: f64) -> String {
    let format = match step {
        _ if step > 28.0 * DAY_S => "%F",
        MINUTE_S.. if time % DAY_S == 0.0 => "%-d %b",
        MINUTE_S.. => "%H:%M",
        1.0.. => "%T",
        _ => "%T%.3f",
    };
    wall_clock(time).strftime(format).to_string()
}

fn from_start(time: f64, step: f64) -> String {
    let (unit_s, unit) = match step {
        DAY_S.. => (DAY_S, "d"),
        HOUR_S.. => (HOUR_S, "h"),
        MINUTE_S.. => (MINUTE_S, "min"),
        _ => (1.0, "s"),
    };
    format!("{} {unit}", (time / unit_s * 1e3).round() / 1e3 + 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_labelled_where_they_are_round() {
        let start = crate::calendar::parse("2026-12-14 15:42:07").unwrap();
        for (length_s, expected) in [
            (HOUR_S, "15:50 16:00 16:10 16:20 16:30 16:40"),
            (DAY_S, "18:00 21:00 15 Dec 03:00 06:00 09:00 12:00 15:00"),
            (
                7.0 * DAY_S,
                "15 Dec 16 Dec 17 Dec 18 Dec 19 Dec 20 Dec 21 Dec",
            ),
            (31.0 * DAY_S, "21 Dec 28 Dec 4 Jan 11 Jan"),
        ] {
            let labels = time_labels(start..start + length_s, &Zone::UTC);
            let texts: Vec<_> = labels.iter().map(|label| label.text.as_str()).collect();
            assert_eq!(texts.join(" "), expected);
        }
        let first = &time_labels(start..start + HOUR_S, &Zone::UTC)[0];
        assert!((first.at * HOUR_S - 473.0).abs() < 1e-3);
    }
}
