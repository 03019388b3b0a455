//! Configs and flags: what is accepted, and how the rest is refused.

use std::fs;

use idlehop::Run;
use proptest::{prelude::*, test_runner::RngSeed};

use crate::support::{WorkDir, array, number, tools::project, utf16};

#[test]
fn every_config_in_the_project_is_valid() {
    let dir = WorkDir::new();
    let files = ["config", "sim/scenarios"]
        .into_iter()
        .flat_map(|folder| fs::read_dir(project(folder)).unwrap());
    let configs: Vec<_> = files
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension().is_some_and(|ending| ending == "toml"))
        .collect();
    assert!(configs.len() >= 8);
    for path in configs {
        let text = fs::read_to_string(&path).unwrap();
        let on_a_radio = text.contains("driver=");
        let checked = dir.json(&format!("check {}", path.display()));
        assert!(
            !on_a_radio || (checked["transmit"] == false && checked["policy"] == "tdfs-seated"),
            "{checked}"
        );
        if text.contains("enabled = false") && !text.contains("rtlsdr") {
            dir.write("on.toml", text.replace("enabled = false", "enabled = true"));
            assert_eq!(dir.json("check on.toml")["transmit"], true);
        }
    }
}

#[test]
fn a_version_1_config_with_every_key_opens() {
    let dir = WorkDir::new();
    let path = project("tests/fixtures/config-v1.toml");
    let checked = dir.json(&format!("check {}", path.display()));
    assert_eq!(checked["slot_s"], 0.2);
    assert_eq!(checked["guard_s"], 0.03);
    assert_eq!(checked["transmit"], true);
    dir.write("newer.toml", "version = 2");
    dir.refuses("check newer.toml", "upgrade idlehop");
}

#[test]
fn a_config_reads_the_same_however_it_was_saved() {
    let dir = WorkDir::new();
    let clean =
        "# µ\n[band]\nchannels = \"868.1M, 868.3M\"\nwidth = \"125k\"\n[slot]\nlength = \"20ms\"\n";
    let with_bom = format!("\u{feff}{clean}");
    let big_endian = with_bom.encode_utf16().flat_map(u16::to_be_bytes);
    dir.write("config.toml", clean);
    let expected = dir.json("check config.toml");
    for saved in [
        with_bom.clone().into_bytes(),
        clean.replace('\n', "\r\n").into_bytes(),
        utf16(&with_bom.replace('\n', "\r\n")),
        big_endian.collect(),
        utf16(clean),
        clean
            .replace("1M", "1 mhz")
            .replace("125k", "125 KHZ")
            .replace("20ms", "20 MS")
            .into_bytes(),
        clean
            .replace("\"868.1M, 868.3M\"", "[868100000, 868.3e6]")
            .into_bytes(),
    ] {
        dir.write("config.toml", saved);
        assert_eq!(dir.json("check config.toml"), expected);
    }
    dir.write("config.toml", b"\n# \xb5s\n");
    dir.refuses("check config.toml", "line 2: the text is not UTF-8");
}

#[test]
fn a_misspelt_key_gets_its_line_and_the_nearest_key() {
    let dir = WorkDir::new();
    dir.write(
        "typo.toml",
        "[radio]\nrate = \"2M\"\n\n[band]\nchanels = \"eu868\"\n",
    );
    dir.refuses("run typo.toml", "line 5");
    dir.refuses("run typo.toml", "did you mean `channels`?");
}

#[test]
fn flags_win_over_the_config() {
    let dir = WorkDir::new();
    dir.write("config.toml", "slot.length = \"20ms\"\nrun.slots = 5");
    let summary = dir.json("run config.toml --slot 30ms");
    assert_eq!(number(&summary, "slot_s"), 0.03);
    assert_eq!(number(&summary, "slots"), 5.0);
}

#[test]
fn the_named_plans_have_their_channels() {
    let dir = WorkDir::new();
    for (plan, count, first, last) in [
        ("wifi-2g4", 3, 2412e6, 2462e6),
        ("wifi-2g4-all", 13, 2412e6, 2472e6),
        ("802.15.4", 16, 2405e6, 2480e6),
        ("EU868", 8, 867.1e6, 868.5e6),
        ("us915", 64, 902.3e6, 914.9e6),
    ] {
        let summary = dir.json(&format!(
            "run --channels {plan} --slots 1 --slot 300us --sense 200us --duplex receive-only \
             --players 1"
        ));
        let channels = array(&summary["channels"]);
        assert_eq!(channels.len(), count, "{plan}");
        assert_eq!(number(&channels[0], "freq_hz"), first);
        assert_eq!(number(&channels[count - 1], "freq_hz"), last);
    }
}

#[test]
fn bad_settings_are_named_with_their_mend() {
    let dir = WorkDir::new();
    dir.write("empty.toml", "\n");
    dir.write("band.toml", "transmit.bands = \"868.0:868.6M\"");
    dir.write("own.toml", "transmit.duty_cycle = \"1%\"");
    dir.write("huge.toml", vec![b'#'; 2 << 20]);
    let hackrf = "check --device driver=hackrf --channels 433.9M,868.3M --width 200k";
    for (line, cause) in [
        (
            "run --channels 433.92 --width 100k",
            "did you mean 433.92M?",
        ),
        ("run --channels 868M", "pass --width"),
        ("run --channels 868M,868M --width 1k", "listed twice"),
        ("run --channels 1M:6G:1", "limit of 4096"),
        ("run --channels eu869", "eu868"),
        ("run --players 9", "9 players cannot share 8 channels"),
        ("run --means 0.5,1.5", "holds 1.5"),
        ("run --slot 100", "with its unit"),
        ("run --slot 1ms", "use --slot 3ms or longer"),
        ("run --slot 1h", "above the limit"),
        ("run --slots 0", "--slots 1 or more"),
        ("run --rate 8", "with its unit"),
        ("run --rate 50k", "higher --rate"),
        ("run --device hackrf", "such as driver=hackrf"),
        ("run missing.toml", "cannot read missing.toml"),
        ("run empty.toml", "is empty"),
        ("run --slot 10s --agents 200", "use fewer"),
        (
            "run --channels 100M:4195M:1M --width 100k --agents 200 --players 200",
            "fewer tunings",
        ),
        ("run huge.toml", "larger than the limit"),
        ("check --device driver=hackrf", "pass --channels"),
        (
            &format!("{hackrf} --slot 20ms"),
            "use --slot 80ms or longer",
        ),
        (&format!("{hackrf} --gain loud"), "LNA=24,VGA=20,AMP=0"),
        (&format!("{hackrf} --gain LAN=24"), "it has LNA 0 to 40 dB"),
        (&format!("{hackrf} --rate 40M"), "1 MS/s to 20 MS/s"),
        (
            "check --device driver=rtlsdr --channels 2437M --width 100k",
            "cannot tune to",
        ),
        (
            "check --calibration missing.json",
            "cannot read missing.json",
        ),
        ("check band.toml", "did you mean 868M?"),
        ("run own.toml --events ./own.toml", "is the input"),
        ("run --events both.json --state both.json", "two outputs"),
        ("emit", "pass --out"),
        (
            "emit --device driver=hackrf --channels eu868",
            "transmitting is off",
        ),
    ] {
        dir.refuses(line, cause);
    }
}

#[test]
fn a_radio_that_cannot_be_had_gets_its_mend() {
    let line = "run --device driver=hackrf --channels eu868";
    let dir = WorkDir::new();
    if cfg!(feature = "soapy") {
        dir.exits(1, line)
            .assert_logged("soapysdr0.8-module-hackrf");
    } else {
        dir.refuses(line, "make install");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn no_value_of_any_key_panics(
        settings in prop::collection::vec(
            (prop::sample::select(&KEYS[..]), prop::sample::select(&VALUES[..])),
            1..3,
        ),
        radio in prop::sample::select(&["", "", "sim.radio = 'usrp'", "sim.radio = 'hackrf'"][..]),
    ) {
        let mut config = format!("run.slots = 1\n{radio}\n");
        for (key, value) in settings {
            config += &format!("{key} = {value}\n");
        }
        let run = Run::from_toml(&config);
        if let Err(error) = run.and_then(|run| run.execute(|_| {})) {
            prop_assert!(matches!(error, idlehop::Error::Settings(_)), "{error}");
        }
    }
}

const KEYS: [&str; 36] = [
    "radio.rate",
    "radio.gain",
    "band.channels",
    "band.width",
    "slot.length",
    "slot.guard",
    "slot.sense",
    "slot.contend",
    "slot.clock_error",
    "slot.look_age",
    "run.agent",
    "run.agents",
    "run.seed",
    "policy.players",
    "detector.false_alarm",
    "detector.margin",
    "transmit.bands",
    "transmit.gain",
    "transmit.duty_cycle",
    "transmit.duty_window",
    "transmit.max_hit_chance",
    "sim.packet",
    "sim.observer_gain",
    "sim.observer_idle",
    "sim.idle",
    "sim.snr",
    "sim.persistence",
    "sim.burst",
    "sim.link_snr",
    "sim.leakage",
    "sim.clock_error",
    "sim.front_end.noise",
    "sim.front_end.slope",
    "sim.front_end.dc",
    "sim.front_end.bits",
    "sim.front_end.ppm",
];
/// Values of every type, at and beyond the ends of every range.
const VALUES: [&str; 20] = [
    "0",
    "1",
    "-1",
    "0.5",
    "300",
    "-300",
    "nan",
    "inf",
    "1e300",
    "9223372036854775807",
    "[]",
    "\"\"",
    "\"0s\"",
    "\"1ns\"",
    "\"2ms\"",
    "\"19y\"",
    "\"1k\"",
    "\"999G\"",
    "\"-1M\"",
    "\"868M:869M:250k\"",
];
