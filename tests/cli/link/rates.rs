//! Rates, plans and call signs, through the sim and through files.

use super::{lines, link, summary};
use crate::support::WorkDir;

const BAND: &str = "band = { channels = '868M,868.2M', width = '125k' }\nlink.ppm = 10\n";

#[test]
fn each_station_finds_the_rate_that_its_path_allows() {
    let dir = WorkDir::new();
    for (snr, count, flags, sent_as) in [
        (25, 28, "", "256qam"),
        (7, 14, "", "16qam-1/2"),
        (-6, 3, "", "spread-8"),
        (-9, 2, "--modulation slow", "slow"),
    ] {
        dir.write(
            "site.toml",
            format!("{BAND}sim = {{ radio = 'usrp', idle = 1, link_snr = {snr} }}"),
        );
        let (heard, log) = link(
            &dir,
            0,
            &format!("site.toml --to 1 --json {flags}"),
            lines(count),
        );
        let summary = summary(&log);
        assert_eq!(
            (
                heard,
                summary["stations"][0]["peers"][0]["modulation"].as_str()
            ),
            (lines(count), Some(sent_as))
        );
    }
}

#[test]
fn in_fading_few_datagrams_that_go_again_need_a_third_try() {
    let dir = WorkDir::new();
    let sim = "sim = { radio = 'usrp', idle = 1, paths = { rice = -100, doppler = 40 }, stations = [{ at = [0, 0] }, { at = [1000, 0] }] }";
    dir.write("site.toml", format!("{BAND}{sim}"));
    let (heard, log) = link(&dir, 0, "site.toml --to 1 --json", lines(210));
    let [second, third] = ["second_tries", "third_tries"]
        .map(|it| summary(&log)["stations"][0][it].as_u64().unwrap());
    assert!(
        heard == lines(210) && second >= 10 && 3 * third < second,
        "{second} and {third}"
    );
}

#[test]
fn a_call_sign_is_given_at_the_start_and_at_the_end_however_the_link_ends() {
    let dir = WorkDir::new();
    let band = "--channels 868.2M --width 125k";
    link(
        &dir,
        0,
        &format!("--out air --rate 1M --center 868M {band} --callsign n0call/p"),
        "one\ntwo\n",
    );
    let (heard, log) = link(
        &dir,
        0,
        &format!("--device file:air.sigmf-meta {band} --json"),
        "",
    );
    assert!(
        heard == "one\ntwo\n" && log.contains("station 0 is N0CALL/P"),
        "{log}"
    );
    assert_eq!(summary(&log)["stations"][0]["peers"][0]["frames"], 4);

    dir.write("site.toml", format!("{BAND}sim.idle = 1"));
    for end in ["", "--slots 30"] {
        let frames = |flags: &str| {
            let (_, log) = link(&dir, 0, &format!("site.toml --json {end} {flags}"), "one\n");
            assert!(!log.contains("was not sent"), "{log}");
            summary(&log)["stations"][1]["peers"][0]["frames"]
                .as_u64()
                .unwrap()
        };
        assert_eq!(frames("--callsign N0CALL"), frames("") + 2);
    }
}

#[test]
fn link_takes_the_plans_of_the_three_bands_on_a_radio_that_reaches_them() {
    let dir = WorkDir::new();
    for plan in ["ism433", "ism915", "ism2g4"] {
        assert_eq!(
            link(&dir, 0, &format!("--channels {plan} --means 1"), "hello\n").0,
            "hello\n"
        );
        for driver in ["hackrf", "uhd", "rtlsdr"]
            .iter()
            .take(if plan == "ism2g4" { 2 } else { 3 })
        {
            dir.exits(
                0,
                &format!("check --link --device driver={driver} --channels {plan}"),
            );
        }
    }
}

#[test]
fn check_warns_of_a_duty_cycle_that_a_european_sub_band_does_not_commonly_allow() {
    let dir = WorkDir::new();
    for (channels, duty, allowed) in [
        ("868.9M,869.2M", 0.01, Some("0.1%")),
        ("868.1M,868.5M", 0.01, None),
        ("868.1M,868.5M", 0.1, Some("1%")),
        ("869.525M", 0.1, None),
        ("433.92M", 0.5, Some("10%")),
        ("915M", 1.0, None),
    ] {
        let transmit = format!("enabled = true, duty_cycle = {duty:?}, bands = ['400M:930M']");
        dir.write(
            "site.toml",
            format!("radio.device = 'driver=hackrf'\ntransmit = {{ {transmit} }}"),
        );
        let log = dir
            .exits(
                0,
                &format!("check site.toml --channels {channels} --width 125k --slot 600ms"),
            )
            .log;
        let warned = log
            .split("is above the ")
            .nth(1)
            .and_then(|it| it.split(' ').next());
        assert_eq!(
            (warned, log.contains("claims no compliance")),
            (allowed, allowed.is_some()),
            "{log}"
        );
    }
}
