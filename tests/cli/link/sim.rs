//! Stations in the sim, through IQ.

use idlehop::Link;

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
