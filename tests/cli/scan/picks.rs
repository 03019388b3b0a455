//! From holes to a set of channels, and to a config.

use idlehop::units::{Band, Hertz};

use super::bands;
use crate::support::{WorkDir, array};

const SCAN: &str = "scan --device sim --range 470M:476M --time 500ms";

#[test]
fn a_set_is_clear_of_signals_and_products_and_its_config_serves_sense_and_link() {
    let dir = WorkDir::new();
    let flags = "--pick 5 --width 100k --spacing 250k --exclude 470M:470.5M,472M:472.5M";
    let summary = dir.json(&format!("{SCAN} {flags} --config venue.toml"));
    let picks = bands(&summary["picks"]);
    let excluded = [470.25e6, 472.25e6].map(|center| Band::new(Hertz(center), Hertz(500e3)));
    let taken = [bands(&summary["signals"]), excluded.into()].concat();
    assert!(picks.len() == 5 && taken.len() > 6);
    assert!(
        picks
            .iter()
            .all(|pick| taken.iter().all(|it| !it.overlaps(*pick)))
    );
    let centers = Vec::from_iter(picks.iter().map(|pick| pick.center.0));
    assert!(centers.windows(2).all(|pair| pair[1] - pair[0] >= 250e3));
    for [a, b, c, d] in
        (0..625).map(|count| [1, 5, 25, 125].map(|digit| centers[count / digit % 5]))
    {
        assert!(
            c == a || c == b || (a + b - c - d).abs() >= 50e3,
            "{a} + {b} - {c} falls on {d}"
        );
    }

    let sensed = dir.json("sense venue.toml --slots 10");
    assert_eq!(bands(&sensed["channels"]), picks);
    dir.exits(0, "check venue.toml --link");
    let kept = dir.read("venue.toml");
    dir.refuses(&format!("{SCAN} {flags} --config venue.toml"), "venue.toml");
    assert_eq!(dir.read("venue.toml"), kept);
}

#[test]
fn a_pick_from_a_plan_has_its_name() {
    let line =
        "scan --device sim --channels eu868 --means 0,0,0.5,1,0,0.5,0,0 --pick 1 --time 500ms";
    let summary = WorkDir::new().json(line);
    let [pick] = array(&summary["picks"]) else {
        panic!("{summary}")
    };
    assert_eq!(pick["name"], "LoRa 6");
}

#[test]
fn a_set_that_does_not_fit_is_an_error_after_the_listing() {
    let dir = WorkDir::new();
    for (flags, cause) in [
        ("--pick 20 --width 200k", "The largest had"),
        ("--pick 1 --width 2M", "fits in a hole"),
    ] {
        let output = dir.exits(1, &format!("{SCAN} {flags} --config venue.toml"));
        output.assert_logged(cause);
        assert!(output.stdout.contains("holes") && !dir.path("venue.toml").exists());
    }
    dir.refuses(&format!("{SCAN} --pick 2"), "--width");
    dir.refuses(
        &format!("{SCAN} --pick 2 --width 200k --spacing 100k"),
        "overlap",
    );
}
