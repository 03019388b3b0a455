//! Stations in the sim, through IQ.

use idlehop::Link;
use serde_json::{Value, json};

use crate::{
    link::{SECRET, lines, link, summary},
    support::WorkDir,
};

/// Few channels and a narrow search, since decoding is most of the work.
const SMALL: &str = "band = { channels = '868M,868.2M', width = '125k' }\nlink.ppm = 10\n";

#[test]
fn with_no_arguments_a_line_crosses_the_built_in_band() {
    assert_eq!(link(&WorkDir::new(), 0, "", "hello\n").0, "hello\n");
}

#[test]
fn a_file_arrives_whole_among_packets_on_each_kind_of_radio() {
    let dir = WorkDir::new();
    dir.write("key", SECRET);
    for (radio, flags) in [
        ("usrp", ""),
        ("hackrf", "--key-file key --encrypt --modulation bpsk"),
    ] {
        let scenario =
            format!("[sim]\nradio = '{radio}'\nidle = [0.9, 0.95]\npacket = ['300ms', '200ms']");
        // Two HackRFs' crystals may be that far apart.
        let band = SMALL.replace("ppm = 10", "ppm = 40");
        dir.write("site.toml", format!("{band}{scenario}"));
        let (heard, log) = link(
            &dir,
            0,
            &format!("site.toml --to 1 --json {flags}"),
            lines(14),
        );
        assert_eq!(heard, lines(14));
        let [near, far] = [0, 1].map(|station| summary(&log)["stations"][station].clone());
        assert_eq!(
            (&near["sent"], &near["sent_bytes"]),
            (&far["delivered"], &far["peers"][0]["bytes"])
        );
        assert_eq!(summary(&log)["bursts_on_audible_primary"], 0);
    }
}

#[test]
fn with_an_empty_queue_it_learns_and_sends_nothing() {
    let dir = WorkDir::new();
    dir.write("site.toml", format!("{SMALL}sim.idle = [0.1, 0.9]"));
    let (_, log) = link(&dir, 0, "site.toml --agents 1 --slots 100 --json", "");
    let summary = summary(&log);
    assert_eq!(
        (&summary["slots"], &summary["transmitted"]),
        (&100.into(), &0.into())
    );
    assert!(
        summary["channels"][1]["chosen"].as_u64() > Some(85),
        "{summary}"
    );
}

#[test]
fn with_transmitting_off_it_takes_no_datagram() {
    let link = Link::from_toml(&format!("{SMALL}transmit.enabled = false\nrun.slots = 5"))
        .unwrap()
        .open()
        .unwrap();
    assert!(
        link.ports()[0]
            .send(b"x")
            .unwrap_err()
            .to_string()
            .contains("transmitting is off")
    );
    link.execute(|event| assert!(!event.transmitted)).unwrap();
}

#[test]
fn the_exit_status_tells_of_datagrams_that_nobody_confirmed() {
    let dir = WorkDir::new();
    dir.write("site.toml", format!("{SMALL}sim.idle = 1"));
    let (heard, log) = link(&dir, 1, "site.toml --to 9 --give-up 2s", "one\ntwo\n");
    assert!(
        heard.is_empty()
            && log.contains("datagrams 1 to 2 are unconfirmed: station 9 does not answer"),
        "{log}"
    );

    dir.write("site.toml", format!("{SMALL}sim.idle = 0"));
    let (_, log) = link(&dir, 1, "site.toml --slots 30", "one\n");
    assert!(
        log.contains("datagram 1 is unconfirmed: the link has stopped"),
        "{log}"
    );
}

#[test]
fn two_stations_talk_both_ways_on_a_single_channel() {
    let config = "band = { channels = '868M', width = '125k' }\nlink = { ppm = 10, to = 1 \
                  }\npolicy.players = 1\nrun.agents = 2\nsim.idle = 1";
    let link = Link::from_toml(config).unwrap().open().unwrap();
    let ports = link.ports().to_vec();
    for port in &ports {
        (0..10).for_each(|index| drop(port.send(&[index; 200])));
    }
    ports[0].close();
    let mut heard = [Vec::new(), Vec::new()];
    let take = |event: &idlehop::Event| {
        heard[event.agent].extend(
            std::iter::from_fn(|| ports[event.agent].try_receive())
                .map(|datagram| datagram.bytes[0]),
        );
    };
    let summary = link.execute(take).unwrap();
    assert!(
        heard.iter().all(|heard| heard.iter().copied().eq(0..10)),
        "{heard:?}"
    );
    assert!(
        summary.stations.iter().all(|station| station.sent == 10),
        "{summary}"
    );
}

#[test]
fn a_link_keeps_to_its_duty_cycle() {
    let dir = WorkDir::new();
    dir.write(
        "site.toml",
        format!("{SMALL}sim.idle = 1\ntransmit = {{ duty_cycle = 0.1, duty_window = '10s' }}"),
    );
    let (heard, log) = link(&dir, 0, "site.toml --json", lines(7));
    let summary = summary(&log);
    assert_eq!(heard, lines(7));
    assert!(
        summary["airtime_s"].as_f64().unwrap() <= 0.1 * 0.1 * summary["slots"].as_f64().unwrap()
    );
}

#[test]
fn lines_of_json_go_to_their_stations_and_each_has_a_fate() {
    let dir = WorkDir::new();
    dir.write(
        "site.toml",
        format!("{SMALL}sim.idle = 1\nrun.agents = 3\npolicy.players = 1"),
    );
    let input = [
        "\u{feff}{\"to\": 9, \"text\": \"gone\"}",
        r#"{"to": 2, "text": "two\n\u009b"}"#,
        "",
        r#"{"to": 1, "hex": "ff 00"}"#,
        r#"{"text": "all"}"#,
        r#"{"to": 70000, "text": "far"}"#,
        r#"{"to": 1}"#,
    ];
    let (output, log) = link(
        &dir,
        1,
        "site.toml --jsonl --give-up 2s",
        input.join("\r\n"),
    );
    assert!(
        log.contains("datagram 5 is refused") && !output.contains('\u{9b}'),
        "{log}"
    );
    let mut lines: Vec<Value> = output.lines().map(|it| it.parse().unwrap()).collect();
    for snr in lines
        .iter_mut()
        .filter_map(|it| it.as_object_mut()?.remove("snr_db"))
    {
        assert!(
            (snr.as_f64().unwrap() - 10.0).abs() < 1.0,
            "`link_snr` is 10, and not {snr}"
        );
    }
    let fate = |datagram, to: Value, fate| json!({ "station": 0, "datagram": datagram, "to": to, "fate": fate });
    let expected = [
        json!({ "station": 2, "from": 0, "to": 2, "text": "two\n\u{9b}" }),
        json!({ "station": 1, "from": 0, "to": 1, "hex": "ff00" }),
        json!({ "station": 1, "from": 0, "to": null, "text": "all" }),
        json!({ "station": 2, "from": 0, "to": null, "text": "all" }),
        fate(2, 2.into(), "confirmed"),
        fate(3, 1.into(), "confirmed"),
        fate(4, Value::Null, "sent"),
        fate(5, Value::Null, "refused"),
        fate(6, 1.into(), "refused"),
        fate(1, 9.into(), "unconfirmed"),
    ];
    assert!(
        lines.len() == expected.len() && expected.iter().all(|it| lines.contains(it)),
        "{output}"
    );
    assert_eq!(
        lines.last(),
        expected.last(),
        "the station that is gone held up another"
    );
}

#[test]
fn input_that_is_not_sent_is_no_success() {
    let dir = WorkDir::new();
    dir.write("off.toml", format!("{SMALL}transmit.enabled = false"));
    link(&dir, 0, "off.toml --to 1 --slots 20", "");
    let (_, log) = link(&dir, 1, "off.toml --to 1 --slots 20", "one\ntwo\n");
    assert!(log.contains("was not sent"), "{log}");

    dir.write("on.toml", format!("{SMALL}sim.idle = 0"));
    let (_, log) = link(&dir, 1, "on.toml --slots 20 --json", "line\n".repeat(500));
    let taken = summary(&log)["stations"][0]["unconfirmed"]
        .as_u64()
        .unwrap();
    let unread = format!("from line {} on was not sent", taken + 1);
    assert!(taken <= 128 && log.contains(&unread), "{log}");
}

#[test]
fn two_stations_with_one_number_say_so_and_the_broadcasts_of_both_arrive() {
    let dir = WorkDir::new();
    let twin = "{ number = 0, sends = [{ bytes = 1500, every = '2s' }] }";
    let field = format!("sim.radio = 'usrp'\nsim.stations = [{twin}, {twin}, {{}}]");
    let policy = "policy = { name = 'tdfs-seated', players = 'auto' }";
    dir.write("site.toml", format!("{SMALL}{policy}\n{field}"));
    let (_, log) = link(&dir, 0, "site.toml --slots 200 --json", "");
    let stations = &summary(&log)["stations"];
    let figure = |station: usize, name| stations[station][name].as_u64().unwrap();
    assert!(figure(0, "sent") >= 6 && figure(1, "sent") >= 6, "{log}");
    assert!(
        figure(2, "delivered") + 1 >= figure(0, "sent") + figure(1, "sent"),
        "{log}"
    );
    assert!(
        (0..3).all(|it| stations[it]["number_is_shared"] == (it < 2)),
        "{log}"
    );
    assert!(log.contains("another station has this one's number, 0"));
}

#[test]
fn clocks_further_apart_than_the_slot_allows_leave_it_as_it_is() {
    let dir = WorkDir::new();
    for clocks in [
        "sim.clock_error = '3s'",
        "sim.clock_error = '30ms'\nslot.clock_error = '2ms'",
    ] {
        dir.write(
            "site.toml",
            format!("{SMALL}sim.idle = 1\nsim.radio = 'usrp'\n{clocks}"),
        );
        let (heard, log) = link(&dir, 0, "site.toml --to 1 --json", lines(7));
        assert_eq!((heard, &summary(&log)["slot_s"]), (lines(7), &json!(0.08)));
    }
}

#[test]
fn check_says_what_link_would_refuse() {
    let dir = WorkDir::new();
    for (flags, refusal) in [
        ("--channels wifi-2g4", "captures"),
        ("--channels us915 --rate 4M --slot 200ms", "captures"),
        ("--channels 868M --width 12.5k", "outside the modem's"),
    ] {
        let check = |more: &str| {
            dir.command(&format!("check --device driver=hackrf {flags}{more}"))
                .output()
                .unwrap()
        };
        let (as_run, as_link) = (check(""), check(" --link"));
        assert_eq!(
            [as_run.status.code(), as_link.status.code()],
            [Some(0), Some(2)]
        );
        for said in [as_run.stdout, as_link.stderr] {
            assert!(
                String::from_utf8(said).unwrap().contains(refusal),
                "{flags}"
            );
        }
    }
}

#[test]
fn init_writes_a_station_with_a_number_of_its_own_that_transmits_only_if_asked() {
    let dir = WorkDir::new();
    let init = |name: &str, flags: &str| {
        let line = format!(
            "init {name} --link --device sim --channels 868.1M,868.3M --width 125k --time 1s{flags}"
        );
        let status = dir.command(&line).output().unwrap().status;
        let config = std::fs::read_to_string(dir.path(name)).ok();
        (
            status.code(),
            config.map(|text| text.parse::<toml::Table>().unwrap()),
        )
    };
    assert_eq!(init("a.toml", " --transmit"), (Some(2), None));
    assert_eq!(
        init("a.toml", " --bands 433M:434M --duty-cycle 1%"),
        (Some(2), None)
    );
    let asked = " --bands 868M:868.6M --duty-cycle 10%";
    let configs = [
        ("a.toml", ""),
        ("b.toml", asked),
        ("c.toml", &format!("{asked} --transmit")),
    ];
    let configs = configs.map(|(name, flags)| init(name, flags).1.unwrap());
    let of_each = |table: &str, key: &str| configs.each_ref().map(|it| it[table][key].clone());
    assert_eq!(
        of_each("transmit", "enabled"),
        [false, false, true].map(toml::Value::from)
    );
    let numbers = of_each("run", "agent");
    assert!(!numbers.contains(&0.into()) && numbers.iter().any(|it| *it != numbers[0]));
    assert_eq!(link(&dir, 0, "c.toml --agent 0", "hello\n").0, "hello\n");
}
