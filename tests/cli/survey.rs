//! `idlehop survey` on the logs of each tool, as people save them.

use serde_json::Value;

use crate::support::{WorkDir, array, tools::off_air};

/// Ten sweeps of 868 to 870 MHz in two rows of 250 kHz bins. Bin n is busy in `BUSY[n]` of them.
const BUSY: [usize; 8] = [10, 0, 3, 1, 7, 0, 2, 5];

fn level(sweep: usize, bin: usize) -> String {
    format!(
        "{:.2}",
        if sweep < BUSY[bin] {
            -20.5
        } else {
            -40.25 - bin as f64 * 0.25
        }
    )
}

fn log(row: impl Fn(usize, usize, String) -> String) -> String {
    let levels = |sweep, half| {
        (4 * half..4 * half + 4)
            .map(|bin| level(sweep, bin))
            .collect::<Vec<_>>()
            .join(", ")
    };
    (0..20)
        .map(|index| row(index / 2, index % 2, levels(index / 2, index % 2)) + "\n")
        .collect()
}

fn rtl_power() -> String {
    log(|sweep, half, levels| {
        let low = 868 + half;
        let high = 869 + half;
        let last = level(sweep, 4 * half + 3);
        format!(
            "2024-01-02, 10:00:0{sweep}, {low}000000, {high}000000, 250000.00, 12, {levels}, \
             {last}"
        )
    })
}

fn soapy_power() -> String {
    log(|sweep, half, levels| {
        format!(
            "2024-01-02, 10:00:0{sweep}, {}000000.0, {}000000.0, 250000.0, 12, {levels}",
            868 + half,
            869 + half
        )
    })
}

fn ranking(text: impl AsRef<[u8]>) -> Value {
    WorkDir::new().pipe("survey - --json", text.as_ref()).json()
}

#[test]
fn channels_are_ranked_by_how_often_they_are_idle() {
    let ranking = ranking(rtl_power());
    let found = |channel: &Value| {
        (
            channel["freq_hz"].as_f64().unwrap(),
            channel["idle"].as_f64().unwrap(),
        )
    };
    let expected = [5, 1, 3, 6, 2, 7, 4, 0].map(|bin| {
        (
            868.125e6 + bin as f64 * 250e3,
            1.0 - BUSY[bin] as f64 / 10.0,
        )
    });
    assert_eq!(
        array(&ranking["channels"])
            .iter()
            .map(found)
            .collect::<Vec<_>>(),
        expected
    );
    assert_eq!(ranking["sweeps"], 10);
}

#[test]
fn each_tool_and_each_way_of_saving_gives_the_same_ranking() {
    let clean = rtl_power();
    let hackrf: Vec<_> = soapy_power()
        .lines()
        .enumerate()
        .map(|(row, line)| line.replacen(", 8", &format!(".{row}, 8"), 1))
        .collect();
    let hackrf: String = hackrf
        .chunks(2)
        .map(|sweep| format!("{}\n{}\n", sweep[1], sweep[0]))
        .collect();
    let expected = ranking(&clean);
    for saved in [
        soapy_power().into_bytes(),
        soapy_power().trim_end().into(),
        hackrf.into(),
        format!("\u{feff}Roof, north\ndate,time,hz_low,hz_high,bin_width,num_samples,db\n{clean}")
            .into(),
        clean.replace('\n', "\r\n,,,\r\n\r\n").into(),
        clean.replace('\n', "\r").into(),
        clean.replace(", ", ";").replace('.', ",").into(),
        clean
            .replace(", ", "\t")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
    ] {
        assert_eq!(
            ranking(&saved),
            expected,
            "{}",
            String::from_utf8_lossy(&saved)
        );
    }
}

#[test]
fn a_last_line_cut_anywhere_is_left_out() {
    let dir = WorkDir::new();
    let clean = soapy_power();
    let expected = ranking(&clean);
    let line = clean.lines().next().unwrap();
    for cut in 1..line.len() {
        let output = dir.pipe(
            "survey - --json",
            format!("{clean}{}", &line[..cut]).as_bytes(),
        );
        assert!(
            output.json() == expected && output.log.contains("line 21"),
            "cut at {cut}: {}",
            output.log
        );
    }
}

#[test]
fn levels_that_were_not_measured_are_not_taken_for_silence() {
    for lost in ["nan", "-inf", "-nan(ind)", "-1.#J"] {
        let channels = ranking(rtl_power().replace("-40.75", lost))["channels"].clone();
        let channel = channels
            .as_array()
            .unwrap()
            .iter()
            .find(|channel| channel["freq_hz"] == 868.625e6)
            .unwrap();
        assert!(
            channel["sweeps"] == 3 && channel["idle"] == 0.0,
            "{channel}"
        );
    }
}

#[test]
fn what_cannot_be_read_is_named() {
    let dir = WorkDir::new();
    for (text, flags, cause) in [
        (String::new(), "", "is not an rtl_power"),
        ("name,age\nAda,36\n".repeat(100), "", "is not an rtl_power"),
        (
            rtl_power().replace("-20.50", "-2O.50"),
            "",
            "most of log.csv is damaged: line 1 has `-2O.50`",
        ),
        (
            rtl_power().replace("250000.00", "0"),
            "",
            "line 1 has bins of 0 Hz",
        ),
        ("7".repeat(30 << 20), "", "over 20 MiB long"),
        (rtl_power(), "--channels us915", "covers 868 MHz to 870 MHz"),
        (rtl_power(), "--width 1", "larger --width"),
        (rtl_power(), "--config a.toml --players 9", "9 players"),
    ] {
        dir.write("log.csv", text);
        dir.run(&format!("survey log.csv {flags}"))
            .assert_refused(cause);
    }
}

#[test]
fn the_starter_config_holds_the_best_channels_and_replaces_nothing() {
    let dir = WorkDir::new();
    dir.write("log.csv", rtl_power());
    let line = "survey log.csv --top 3 --players 2 --config site.toml --device sim";
    assert!(dir.run(line).stdout.contains("the best 3 of 8"));
    let config: toml::Table = dir.read("site.toml").parse().unwrap();
    assert_eq!(
        config["band"]["channels"],
        vec!["868.375 MHz", "868.875 MHz", "869.375 MHz"].into()
    );
    let checked = dir.run("check site.toml");
    assert_eq!(checked.code, Some(0), "{}", checked.log);
    dir.run(line).assert_refused("a new path");
}

#[test]
#[ignore = "needs the off-air data in ../shared"]
fn a_broadcast_band_is_busy_in_an_off_air_log() {
    let path = off_air("surveys/rtl_power_80-1000M.csv");
    let ranking = ranking(std::fs::read(path).unwrap());
    let busy_between = |low: f64, high: f64| {
        let channels = array(&ranking["channels"]).iter();
        channels
            .filter(|channel| {
                (low..high).contains(&channel["freq_hz"].as_f64().unwrap())
                    && channel["idle"].as_f64() < Some(0.25)
            })
            .count()
    };
    assert!(busy_between(88e6, 108e6) >= 15 && busy_between(628e6, 660e6) == 0);
    // A television channel that stands only 3 to 5 dB up.
    assert_eq!(busy_between(600e6, 606e6), 6);
}
