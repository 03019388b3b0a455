//! The history, through restarts and kills and into the report.

use std::{fs, io::Read};

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::Value;

use crate::support::{
    CommandOutput, WorkDir, eventually,
    history::history_text,
    http::{request, serve, wait_for_advice},
};

const SIM: &str = "sense --device sim --means 0.9,0.2 --width 20k --slot 100ms";

/// One column of a history, by its name.
fn column(text: &str, name: &str) -> Vec<f64> {
    let place = text
        .lines()
        .next()
        .unwrap()
        .split(',')
        .position(|head| head == name)
        .unwrap();
    text.lines()
        .skip(1)
        .map(|row| row.split(',').nth(place).unwrap().parse().unwrap())
        .collect()
}

/// The shades of each picture in `page`, row by row: 0 for nothing, then 1 to 64.
fn pictures(page: &str) -> Vec<Vec<Vec<u8>>> {
    page.split("data:image/png;base64,")
        .skip(1)
        .map(picture)
        .collect()
}

/// The picture with whose base 64 `text` starts.
fn picture(text: &str) -> Vec<Vec<u8>> {
    let png = STANDARD.decode(text.split('"').next().unwrap()).unwrap();
    let width = u32::from_be_bytes(png[16..20].try_into().unwrap()) as usize;
    let data = png.windows(4).position(|name| name == b"IDAT").unwrap() + 4;
    let mut rows = Vec::new();
    flate2::read::ZlibDecoder::new(&png[data..])
        .read_to_end(&mut rows)
        .unwrap();
    rows.chunks(width + 1)
        .map(|row| row[1..].to_vec())
        .collect()
}

#[test]
fn a_restart_goes_on_where_the_history_ends_and_keeps_its_advice() {
    let dir = WorkDir::new();
    let best = |flags: &str| dir.json(&format!("{SIM} {flags} --history h"))["best"].clone();
    best("--slots 600");
    let resumed = best("--slots 20 --seed 2");
    assert!(
        resumed["channel"] == 0 && resumed["heard_s"].as_f64() > Some(55.0),
        "{resumed}"
    );
    let text = dir.read("h");
    assert_eq!(column(&text, "time"), [0.0, 0.0, 30.0, 30.0, 60.0, 60.0]);
    assert_eq!(column(&text, "advised"), [1.0, 0.0, 1.0, 0.0, 1.0, 0.0]);
    let occupancy = column(&text, "occupancy");
    assert!(
        (occupancy[0] - 0.1).abs() < 0.06 && (occupancy[1] - 0.8).abs() < 0.06,
        "{text}"
    );
    let row_bytes = text.lines().nth(1).unwrap().len() + "1797206400\n".len();
    assert!(row_bytes * 8 * 7 * 86_400 / 30 < 50_000_000);
}

#[test]
fn a_killed_and_torn_history_is_carried_on_and_shown_in_real_time() {
    let dir = WorkDir::new();
    let line = format!("{SIM} --realtime --history h --history-interval 1s --csv c --events e");
    let (sense, address) = serve(&dir, &line);
    wait_for_advice(&address);
    // Advice may come within the first interval, whose last row is about to be torn.
    eventually("four intervals", || {
        (dir.read("h").lines().count() > 8).then_some(())
    });
    drop(sense);
    let [history, csv, events] = ["h", "c", "e"].map(|name| dir.read(name));
    dir.write("h", &history[..history.len() - 20]);

    let (mut sense, address) = serve(&dir, &line);
    let shown = pictures(&request(&address, "GET /live/past/hour").body);
    // The kill decides how few slots the history holds, so the page is held against its rows.
    let occupancy = column(&history, "occupancy");
    let mut busiest = shown[0][0].iter().filter(|&&shade| shade > 0).peekable();
    let rows = occupancy.iter().skip(1).step_by(2);
    let shades = Vec::from_iter(rows.map(|busy| 1.0 + 63.0 * busy.sqrt()));
    let is_among_rows = |&shade: &u8| {
        let shade = f64::from(shade);
        shades.iter().any(|row| shade <= row + 1.0) && shades.iter().any(|row| shade >= row - 1.0)
    };
    assert!(
        busiest.peek().is_some() && busiest.all(is_among_rows),
        "{shown:?} {history}"
    );
    assert!(
        shown[0][0].iter().max() > shown[0][1].iter().max(),
        "{shown:?}"
    );
    eventually("new rows", || {
        (dir.read("h").len() > history.len()).then_some(())
    });
    sense.stop();
    assert!(dir.read("c").starts_with(&csv) && dir.read("e").starts_with(&events));
    let times = column(&dir.read("h"), "time");
    assert!(times.is_sorted() && times[0] > 1.7e9 && times.len() >= history.lines().count() - 2);
    assert_eq!(dir.json("report h")["notes"], Value::Array(Vec::new()));
}

#[test]
fn the_sim_stays_out_of_a_radios_history() {
    let dir = WorkDir::new();
    let real = history_text(2, 3, 30);
    dir.write("h", &real);
    assert!(
        dir.run(&format!("{SIM} --slots 30 --history h"))
            .log
            .contains("h.sim")
    );
    assert_eq!(dir.read("h"), real);
    assert_eq!(column(&dir.read("h.sim"), "simulated"), [1.0; 2]);
}

#[test]
fn every_log_of_sense_rotates_and_loses_nothing() {
    let dir = WorkDir::new();
    let flags = "--slots 300 --history h --history-interval 1s --events e --csv c --rotate-size \
                 2kB --rotate-keep 99";
    dir.json(&format!("{SIM} {flags}"));
    let names = fs::read_dir(dir.path(""))
        .unwrap()
        .map(|file| file.unwrap().file_name().into_string().unwrap());
    let names = Vec::from_iter(names).join(" ");
    assert!(
        ["h.1", "e.1", "c.1"]
            .iter()
            .all(|part| names.contains(part)),
        "{names}"
    );
    let totals = &dir.json(&format!("report {names}"));
    assert_eq!(
        [&totals["intervals"], &totals["events"], &totals["sweeps"]],
        [60, 600, 30]
    );
}

#[test]
fn a_report_draws_any_stretch_and_the_hours_of_the_day_in_local_time() {
    let dir = WorkDir::new();
    dir.write("h", history_text(3, 6 * 24 * 31, 600));
    let page = |zone: &str, flags: &[&str]| {
        CommandOutput::of(dir.command("report h").env("TZ", zone).args(flags)).stdout
    };
    for (zone, busy_hour) in [("UTC", 8), ("EST5", 3)] {
        let month = page(zone, &[]);
        let [over_time, by_hour] = &pictures(&month)[..] else {
            panic!()
        };
        assert!(over_time.len() == 3 && (248..=249).contains(&over_time[0].len()));
        // The lowest channel is at the bottom. Half busy is 71% of the way up the scale.
        assert_eq!(
            by_hour[2],
            Vec::from_iter((0..24).map(|hour| if hour == busy_hour { 46 } else { 1 }))
        );
        assert!(
            month.contains(">21 Dec<") && month.contains("2.1%</td><td>97.9%"),
            "{zone}"
        );
    }
    let hour = page("UTC", &["--to", "2026-12-15 08:30", "--last", "1h"]);
    assert_eq!(pictures(&hour)[0][2], [1, 1, 1, 46, 46, 46]);
    assert!(hour.contains(">07:40<"));
    dir.run("report h --from 2030-01-01")
        .assert_refused("none in the time");
}

#[test]
fn the_last_hour_leaves_out_rows_that_a_wrong_clock_dated_years_ahead() {
    let dir = WorkDir::new();
    let now = idlehop::units::Time::now().as_secs() as u64;
    let rows = [now - 600, now + 315_000_000, now - 300]
        .map(|time| format!("1,{time},30,868000000,100000,30,0.1,2,-52,-50,-30,0.05,0.9,0,0\n"));
    dir.write("h", history_text(1, 0, 30) + &rows.concat());
    let page = dir.exits(0, "report h --last 1h").stdout;
    assert!(page.contains("60 s") && !page.contains("90 s"), "{page}");
}

/// A row of a survey log, whose second tuning has a signal in one bin from sweep 30 on.
fn survey_row(sweep: u32, tuning: u32) -> String {
    let level = |bin| {
        if tuning == 1 && bin == 5 && sweep >= 30 {
            "-20"
        } else {
            "-60"
        }
    };
    let levels = Vec::from_iter((0..20).map(level)).join(", ");
    let low = 868_000_000 + 2_000_000 * tuning;
    format!(
        "2026-12-14, {:02}:{:02}:00, {low}, {}, 100000, 99, {levels}\n",
        7 + sweep / 30,
        2 * (sweep % 30),
        low + 2_000_000
    )
}

#[test]
fn a_report_draws_a_survey_log_with_each_signal_in_its_place() {
    let dir = WorkDir::new();
    // The higher tuning comes first, as in hackrf_sweep's logs.
    dir.write(
        "log",
        String::from_iter((0..60).flat_map(|sweep| [survey_row(sweep, 1), survey_row(sweep, 0)])),
    );
    dir.json("report log");
    let page = dir.read("report.html");
    let [waterfall, by_hour] = &pictures(&page)[..] else {
        panic!()
    };
    let loud = |row: &[u8]| Vec::from_iter((0..row.len()).filter(|&x| row[x] > 32));
    assert!(
        waterfall
            .iter()
            .all(|row| row.len() == 40 && !row.contains(&0))
    );
    assert_eq!(
        [loud(&waterfall[0]), loud(waterfall.last().unwrap())],
        [vec![], vec![25]]
    );
    assert_eq!(
        Vec::from_iter(by_hour.iter().flat_map(|row| loud(row))),
        [8]
    );
    assert!(page.contains(">870 MHz<") && page.contains(">08:00<"));
}
