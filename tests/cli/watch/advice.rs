//! The advice on simulated IQ. Its steadiness over hours is tested beside its code, without IQ.

use serde_json::Value;

use crate::support::{
    WorkDir, array,
    http::{request, serve, wait_for_advice},
    number,
};

/// Three narrow channels, which are quick to simulate.
const BAND: &str =
    "band = { channels = '868M:868.06M:30k', width = '20k' }\nslot.length = '100ms'\n";

fn sensed(config: &str, flags: &str) -> Value {
    let dir = WorkDir::new();
    dir.write("a.toml", config);
    dir.json(&format!("sense a.toml {flags}"))
}

/// Of the advised channel and the runners-up, by channel.
fn outlooks(advice: &Value, field: &str) -> Vec<f64> {
    let mut all = Vec::from_iter([advice].into_iter().chain(array(&advice["runners_up"])));
    all.sort_by_key(|outlook| outlook["channel"].as_u64());
    all.iter()
        .map(|outlook| outlook[field].as_f64().unwrap())
        .collect()
}

#[track_caller]
fn assert_near(found: Vec<f64>, expected: [f64; 3], tolerance: f64) {
    let is_near = found
        .iter()
        .zip(expected)
        .all(|(found, expected)| (found - expected).abs() <= tolerance);
    assert!(is_near && found.len() == 3, "{found:?} for {expected:?}");
}

#[test]
fn the_best_channel_depends_on_the_length_of_the_users_packets() {
    let config =
        format!("{BAND}sim = {{ idle = [0.9, 0.75, 0.3], packet = ['20ms', '500ms', '100ms'] }}");
    let gaps_s = [0.18, 1.5, 0.3 / 7.0];
    for (packet_ms, best) in [(2, 0), (200, 1)] {
        let advice = &sensed(&config, &format!("--slots 2000 --packet {packet_ms}ms"))["best"];
        let clear = [0, 1, 2]
            .map(|n| [0.9, 0.75, 0.3][n] * (-f64::from(packet_ms) / 1e3 / gaps_s[n]).exp());
        assert_eq!(advice["channel"], best, "{advice}");
        assert_near(outlooks(advice, "idle_share"), [0.9, 0.75, 0.3], 0.06);
        assert_near(outlooks(advice, "clear_chance"), clear, 0.06);
        assert_near(outlooks(advice, "packet_rate"), [5.0, 0.5, 7.0], 1.0);
    }
}

#[test]
fn a_signal_too_weak_for_a_look_still_makes_its_channel_busy() {
    let config = format!(
        "{BAND}sim = {{ idle = [1, 0.9, 1], packet = '200ms', carriers = [{{ channel = 0, snr = \
         -4, from = '5s' }}] }}"
    );
    let advice = &sensed(&config, "--slots 400")["best"];
    assert_near(outlooks(advice, "idle_share"), [0.125, 0.9, 1.0], 0.08);
}

#[test]
fn the_advice_moves_within_a_minute_of_a_carrier_and_not_before() {
    let config = format!(
        "{BAND}sim = {{ idle = [0.97, 0.8, 0.3], packet = '200ms', carriers = [{{ channel = 0, \
         from = '120s' }}] }}"
    );
    let advice = &sensed(&config, "--slots 1800")["best"];
    let since = advice["since"].as_f64().unwrap();
    assert!(
        advice["channel"] == 1 && (120.0..=180.0).contains(&since),
        "{advice}"
    );
}

#[test]
fn too_little_evidence_is_said() {
    let dir = WorkDir::new();
    assert!(
        dir.run("sense --device sim --slots 50")
            .stdout
            .contains("too little evidence")
    );
    let (_sense, address) = serve(
        &dir,
        "sense --device sim --realtime --means 0.9,0.9 --slot 20s --width 1k",
    );
    let response = request(&address, "GET /best");
    let advice: Value = serde_json::from_str(&response.body).unwrap();
    assert!(
        response.status == 200 && advice.get("freq_hz") == Some(&Value::Null),
        "{advice}"
    );
    assert!(
        advice["reason"]
            .as_str()
            .unwrap()
            .starts_with("too little evidence")
    );
}

#[test]
fn run_advises_on_primary_users_alone_while_its_agents_send() {
    let dir = WorkDir::new();
    let sim = "sim = { radio = 'usrp', idle = [0.97, 0.85, 0.3], packet = ['3ms', '500ms', '1s'] }";
    dir.write(
        "a.toml",
        format!("band = {{ channels = '868M:868.3M:150k', width = '100k' }}\n{sim}"),
    );
    let (_run, address) = serve(&dir, "run a.toml --players 2 --slots 100000000");
    let advice = wait_for_advice(&address);
    assert!(
        advice["channel"] == 1 && advice["idle_share"].as_f64() > Some(0.7),
        "{advice}"
    );
}

#[test]
fn with_every_channel_observed_the_summary_the_log_and_the_report_show_them_all() {
    let dir = WorkDir::new();
    let summary = dir.json("run --observe all --players 1 --slots 500 --events log");
    dir.json("report log");
    let page = dir.read("report.html");
    for channel in array(&summary["channels"]) {
        let seen = channel["idle"].as_f64().unwrap() / 500.0;
        assert!(
            (seen - channel["true_idle_share"].as_f64().unwrap()).abs() < 0.07,
            "{channel}"
        );
        assert!(
            page.contains(&format!("{:.1}%</td><td>500</td>", 100.0 * seen)),
            "{channel}"
        );
    }
    assert_eq!(dir.read("log").lines().count(), 500);
}

#[test]
fn a_hopping_receiver_counts_packets_that_begin_while_it_is_away() {
    let dir = WorkDir::new();
    dir.write("hop.toml", "band = { channels = '868M,900M', width = '25k' }\nradio.rate = '200k'\nsim.idle = [0.5, 0.1]");
    let best = &dir.json("sense hop.toml --slot 100ms --slots 2000")["best"];
    // Half of the packets of 50 ms reach into a second slot.
    let clear_chance = 0.5 * (0.5 + 0.5 * 0.5);
    assert!(
        (number(best, "clear_chance") - clear_chance).abs() < 0.04,
        "{best}"
    );
    assert!((number(best, "packet_rate") - 2.5).abs() < 0.3, "{best}");
}

#[test]
fn the_summary_of_a_run_and_its_history_have_the_same_packets() {
    let dir = WorkDir::new();
    let band = "band = { channels = '868M,868.2M', width = '100k' }\npolicy.players = 1\n\
                telemetry = { history = 'band.csv', history_interval = '60s' }\n\
                sim = { radio = 'usrp', idle = [0.6, 0.97], packet = ['10ms', '100ms'] }";
    let summary = dir.run_config(band, "--slots 750");
    let history = dir.read("band.csv");
    for (channel, row) in history.lines().skip(1).enumerate() {
        let fields = Vec::from_iter(
            row.split(',')
                .skip(6)
                .take(2)
                .map(|field| field.parse::<f64>().unwrap()),
        );
        let in_an_idle_second = fields[1] / (1.0 - fields[0]);
        let ratio = in_an_idle_second / number(&summary["channels"][channel], "packets_per_s");
        assert!((0.85..1.15).contains(&ratio), "{history}{summary}");
    }
    assert_eq!(history.lines().count(), 3);
}
