use proptest::prelude::*;

use super::*;
use crate::damage::damaged;

const VERSION_1: &str = include_str!("../../../../tests/fixtures/history-v1.csv");
const NAMED: &str = include_str!("../../../../tests/fixtures/history-v1-named.csv");
const MEASURED: &str = include_str!("../../../../tests/fixtures/history-v1-measured.csv");

fn read(text: &[u8]) -> Result<(Vec<HistoryRow>, Option<String>)> {
    let mut rows = Vec::new();
    let lines = Lines::new(text, "history".into(), HistoryRow::LONGEST_LINE);
    let note = HistoryRow::read_all(lines, |row| {
        rows.push(row.clone());
        Ok(())
    })?;
    Ok((rows, note))
}

/// The `rows` as they would be added to the history that is `text`.
fn written_under(text: &str, rows: &[HistoryRow]) -> String {
    let layout = HistoryLayout::of_start(text, "history").unwrap();
    let mut written = Vec::from(layout.heading());
    rows.iter().for_each(|row| layout.write(row, &mut written));
    String::from_utf8(written).unwrap()
}

#[test]
fn version_1_opens_whole_and_is_written_the_same() {
    let (rows, note) = read(VERSION_1.as_bytes()).unwrap();
    assert_eq!((rows.len(), note), (4, None));
    assert_eq!(
        (rows[3].time, rows[3].occupancy, rows[3].peak),
        (1_797_854_430.0, 0.25, Dbfs(-31.5))
    );
    assert_eq!(written_under(VERSION_1, &rows), VERSION_1);

    let (rows, note) = read(NAMED.as_bytes()).unwrap();
    assert_eq!(
        (&*rows[0].name, &*rows[1].name, note),
        ("Zigbee 15", "", None)
    );
    assert_eq!(&*rows[1].station, r#"=roof; "north", 2"#);
    assert_eq!(written_under(NAMED, &rows), NAMED);

    let (rows, _) = read(MEASURED.as_bytes()).unwrap();
    assert_eq!(
        (rows[0].samples, rows[0].threshold),
        (Some(100.0), Some(Dbfs(-42.0)))
    );
    assert_eq!(written_under("", &rows), MEASURED);
}

#[test]
fn a_last_row_without_its_line_end_counts_only_if_it_is_whole() {
    let last_row = NAMED.trim_end().rfind('\n').unwrap() + 1;
    for end in last_row + 1..NAMED.len() {
        // A quote within the name looks like its end.
        let seems_whole = NAMED[..end].ends_with('"')
            && NAMED[last_row..end].matches('"').count().is_multiple_of(2);
        let (rows, _) = read(&NAMED.as_bytes()[..end]).unwrap();
        assert_eq!(
            rows.len(),
            1 + usize::from(seems_whole),
            "{}",
            &NAMED[last_row..end]
        );
    }
}

#[test]
fn a_newer_version_or_a_missing_column_is_refused() {
    for (from, to, cause) in [
        ("\n1,", "\n2,", "line 2: history format 2 is newer"),
        (
            "occupancy",
            "busy",
            "line 1: the history has no column `occupancy`",
        ),
    ] {
        let error = read(VERSION_1.replace(from, to).as_bytes()).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn dates_percentages_and_truth_values_are_read() {
    let saved = (VERSION_1.replace("1797854430", "2026-12-21 13:00:30+01:00"))
        .replace("0.2500", "25.00%")
        .replace(",0\n", ",False\n");
    assert_eq!(read(saved.as_bytes()), read(VERSION_1.as_bytes()));
}

#[test]
fn a_restart_within_an_interval_counts_and_a_repeat_does_not() {
    let first = read(VERSION_1.as_bytes()).unwrap().0.remove(0);
    let row = |from: f64, until: f64, heard_s| HistoryRow {
        time: first.time + from,
        interval_s: until - from,
        heard_s,
        ..first.clone()
    };
    let rows = [
        row(0.0, 30.0, 30.0),
        row(30.0, 60.0, 9.0),
        row(42.0, 60.0, 5.0),
        row(90.0, 120.0, 2.0),
        row(60.0, 90.0, 1.0),
    ];
    let mut coverage = Coverage::default();
    assert!(rows.iter().all(|row| coverage.admit(row)));
    assert!(!rows.iter().any(|row| coverage.admit(row)));
}

proptest! {
    #![proptest_config(crate::seeded(500))]

    #[test]
    fn a_spreadsheets_copy_gives_the_same_rows_and_can_be_added_to(
        order in Just(Vec::from_iter(0..16)).prop_shuffle(),
        separator in "[,;\t]",
        quote in "\"?",
        line_end in "\r|\n|\r\n",
        is_upper: bool,
    ) {
        // The last column is an index without a heading, or one of the user's own.
        let mut copy = String::new();
        for (number, line) in VERSION_1.lines().enumerate() {
            let own = match (number, order[0]) { (0, 15) => String::new(), (0, _) => "note".into(), _ => number.to_string() };
            let cells = Vec::from_iter(line.split(',').chain([own.as_str()]));
            let cells = Vec::from_iter(order.iter().map(|&place: &usize| format!("{quote}{}{quote}", cells[place])));
            copy += &(cells.join(&separator) + &line_end);
        }
        let copy = if separator == ";" { copy.replace('.', ",") } else { copy };
        let copy = if is_upper { copy.to_uppercase() } else { copy };
        let clean = read(VERSION_1.as_bytes());
        prop_assert!(HistoryRow::starts(&copy));
        prop_assert_eq!(&read(copy.as_bytes()), &clean);
        prop_assert_eq!(&read(written_under(&copy, &clean.clone().unwrap().0).as_bytes()), &clean);
    }

    #[test]
    fn damage_leaves_only_sound_rows(bytes in damaged(NAMED.into())) {
        for row in read(&bytes).map_or(Vec::new(), |(rows, _)| rows) {
            let chance = row.heard(Span::from_millis(70)).clear_chance(Span::from_millis(70));
            prop_assert!(chance.is_none_or(|chance| (0.0..=1.0).contains(&chance)));
        }
    }
}
