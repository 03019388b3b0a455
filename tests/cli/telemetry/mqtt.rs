//! Publishing to a real broker.

use std::{
    collections::BTreeSet,
    fs::{self, Permissions},
    net::{TcpListener, TcpStream},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
    time::{Duration, Instant},
};

use rumqttc::{Client, Connection, Event, MqttOptions, Packet, QoS};
use serde_json::Value;

use crate::{
    scan::INTRUDER,
    support::{CommandOutput, Running, WorkDir, eventually, tools::tool},
    telemetry::{AGENTS, FOR_EVER},
};

/// A real broker on loopback. Anyone may use its `open` port; the `guarded` one has the settings
/// under test.
struct Mosquitto {
    program: PathBuf,
    dir: WorkDir,
    open: u16,
    guarded: u16,
}

impl Mosquitto {
    fn new(guard: &str) -> Self {
        let ports = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [open, guarded] = ports.map(|port| port.local_addr().unwrap().port());
        let broker = Self {
            program: tool("mosquitto"),
            dir: WorkDir::new(),
            open,
            guarded,
        };
        let config = format!(
            "per_listener_settings true\nmax_queued_messages 0\nlistener {guarded} \
             127.0.0.1\n{guard}\nlistener {open} 127.0.0.1\nallow_anonymous true\n"
        );
        broker.dir.write("broker.conf", config);
        broker
    }

    fn start(&self) -> Running {
        // Started by root, it reads its files as a user of its own.
        for path in fs::read_dir(self.path())
            .unwrap()
            .map(|file| file.unwrap().path())
            .chain([self.path().into()])
        {
            fs::set_permissions(path, Permissions::from_mode(0o755)).unwrap();
        }
        let broker = Running::start(
            Command::new(&self.program)
                .args(["-c", "broker.conf"])
                .current_dir(self.path()),
        );
        eventually("the broker", || {
            TcpStream::connect(("127.0.0.1", self.open)).ok()
        });
        broker
    }

    fn path(&self) -> &Path {
        self.dir.root()
    }

    fn prepare(&self, program: &Path, arguments: &str) {
        let output = Command::new(program)
            .args(arguments.split_whitespace())
            .current_dir(self.path())
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
    }

    fn subscribe(&self) -> Subscriber {
        self.subscribe_to("idlehop/#")
    }

    fn subscribe_to(&self, topics: &str) -> Subscriber {
        let (client, mut connection) =
            Client::new(MqttOptions::new("test", "127.0.0.1", self.open), 10);
        client.subscribe(topics, QoS::AtLeastOnce).unwrap();
        connection
            .iter()
            .map(Result::unwrap)
            .find(|event| matches!(event, Event::Incoming(Packet::SubAck(_))));
        Subscriber { client, connection }
    }
}

struct Subscriber {
    client: Client,
    connection: Connection,
}

impl Subscriber {
    /// The next message on `topic` that is `wanted`.
    fn next(&mut self, topic: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        let patience = Duration::from_secs(60);
        let start = Instant::now();
        while start.elapsed() < patience {
            if let Event::Incoming(Packet::Publish(message)) =
                self.connection.recv_timeout(patience).unwrap().unwrap()
            {
                let payload = serde_json::from_slice(&message.payload).unwrap();
                if message.topic == topic && wanted(&payload) {
                    return payload;
                }
            }
        }
        panic!("the message never came on {topic}");
    }
}

#[test]
#[ignore = "needs mosquitto; `make test` runs it"]
fn every_event_arrives_under_a_login_and_then_a_last_status() {
    let broker = Mosquitto::new("password_file users");
    let passwd = tool("mosquitto_passwd");
    broker.prepare(&passwd, "-b -c users mast open-sesame");
    let _running = broker.start();
    let mut subscriber = broker.subscribe();
    let mut run = broker.dir.command(&format!(
        "run --slots 100 --name a/#+ --mqtt 127.0.0.1:{} --json",
        broker.guarded
    ));

    let refused = run
        .env("IDLEHOP_MQTT_USERNAME", "mast")
        .env("IDLEHOP_MQTT_PASSWORD", "a-guess")
        .output()
        .unwrap();
    let log = String::from_utf8(refused.stderr).unwrap();
    assert!(
        refused.status.success()
            && log.contains("IDLEHOP_MQTT_PASSWORD")
            && !log.contains("a-guess"),
        "{log}"
    );
    assert_eq!(
        serde_json::from_slice::<Value>(&refused.stdout).unwrap()["dropped"]["mqtt"],
        100 * AGENTS
    );

    assert_eq!(
        CommandOutput::of(run.env("IDLEHOP_MQTT_PASSWORD", "open-sesame")).json()["dropped"]["mqtt"],
        0
    );
    let events = (0..100 * AGENTS)
        .map(|_| subscriber.next("idlehop/a___/events", |event| event["station"] == "a/#+"));
    let slots: BTreeSet<_> = events
        .map(|event| (event["slot"].as_u64(), event["agent"].as_u64()))
        .collect();
    assert_eq!(slots.len() as u64, 100 * AGENTS);
    drop(subscriber);
    let retained = broker
        .subscribe()
        .next("idlehop/a___/status", |status| status["online"] == false);
    assert_eq!(retained["slots"], 100 * AGENTS);
}

#[test]
#[ignore = "needs mosquitto; `make test` runs it"]
fn a_broker_killed_mid_run_is_found_again_and_nothing_is_dropped() {
    let broker = Mosquitto::new("");
    let first_life = broker.start();
    let arguments = format!(
        "run {FOR_EVER} --name mast --mqtt mqtt://127.0.0.1:{} --json",
        broker.open
    );
    let mut run = Running::start(&mut broker.dir.command(&arguments));
    let before = broker.subscribe().next("idlehop/mast/events", |_| true)["slot"].as_u64();
    drop(first_life);
    run.wait_for_log("refused");

    let _second_life = broker.start();
    let mut subscriber = broker.subscribe();
    subscriber.next("idlehop/mast/status", |status| status["online"] == true);
    subscriber.next("idlehop/mast/events", |event| {
        event["slot"].as_u64() > before
    });
    run.stop();
    let summary: Value = serde_json::from_reader(run.child.stdout.take().unwrap()).unwrap();
    assert_eq!(summary["dropped"]["mqtt"], 0);
}

#[test]
#[ignore = "needs mosquitto; `make test` runs it"]
fn a_killed_station_leaves_its_will() {
    let broker = Mosquitto::new("");
    let _running = broker.start();
    let mut subscriber = broker.subscribe();
    let arguments = format!(
        "run {FOR_EVER} --name mast --mqtt 127.0.0.1:{}",
        broker.open
    );
    let run = Running::start(&mut broker.dir.command(&arguments));
    subscriber.next("idlehop/mast/status", |status| status["online"] == true);
    drop(run);
    subscriber.next("idlehop/mast/status", |status| status["online"] == false);
    drop(subscriber);
    assert_eq!(
        broker.subscribe().next("idlehop/mast/status", |_| true)["online"],
        false
    );
}

#[test]
#[ignore = "needs mosquitto; `make test` runs it"]
fn tls_checks_the_broker_and_shows_the_stations_certificate() {
    let guard = "cafile ca.pem\ncertfile host.pem\nkeyfile host.key\nrequire_certificate \
                 true\nallow_anonymous true";
    let broker = Mosquitto::new(guard);
    let openssl = tool("openssl");
    let signed = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext \
                  basicConstraints=CA:FALSE";
    for (name, issuer) in [("ca", ""), ("stranger", ""), ("host", signed)] {
        let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
        broker.prepare(
            &openssl,
            &format!("{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {issuer}"),
        );
    }
    let _running = broker.start();
    let trusting = |authority: &str| {
        let config = format!(
            "[telemetry.mqtt]\nbroker = 'mqtts://127.0.0.1:{}'\nca_file = \
             '{authority}'\ncert_file = 'host.pem'\nkey_file = 'host.key'",
            broker.guarded
        );
        broker.dir.write("run.toml", config);
        broker.dir.command("run run.toml --slots 20 --json")
    };
    assert_eq!(
        CommandOutput::of(&mut trusting("ca.pem")).json()["dropped"]["mqtt"],
        0
    );
    assert_eq!(
        CommandOutput::of(&mut trusting("stranger.pem")).json()["dropped"]["mqtt"],
        20 * AGENTS
    );
    CommandOutput::of(&mut trusting("ca.key")).assert_refused("ca.key holds no certificate");
}

#[test]
#[ignore = "needs mosquitto; `make test` runs it"]
fn certificates_by_mosquittos_recipe_work_for_a_station_and_get_a_mend_for_a_broker() {
    let guard = "cafile ca.pem\ncertfile host.pem\nkeyfile host.key\nrequire_certificate \
                 true\nallow_anonymous true";
    let broker = Mosquitto::new(guard);
    let openssl = |arguments: &str| broker.prepare(&tool("openssl"), arguments);
    let new = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    let sign = |name: &str, more: &str| {
        openssl(&format!(
            "x509 -req -in {name}.csr -CA ca.pem -CAkey ca.key -out {name}.pem -days 2 {more}"
        ));
    };
    openssl(&format!(
        "req -x509 {new} -days 2 -subj /CN=ca -keyout ca.key -out ca.pem"
    ));
    for name in ["host", "station"] {
        openssl(&format!(
            "req {new} -subj /CN={name} -keyout {name}.key -out {name}.csr"
        ));
        sign(name, "");
    }
    let run_with = |key: &str| {
        let config = format!(
            "[telemetry.mqtt]\nbroker = 'mqtts://127.0.0.1:{}'\nca_file = 'ca.pem'\ncert_file = \
             'station.pem'\nkey_file = '{key}'",
            broker.guarded
        );
        broker.dir.write("run.toml", config);
        let _running = broker.start();
        broker.dir.run("run run.toml --slots 20 --json")
    };
    let refused = run_with("station.key");
    assert!(refused.log.contains("subjectAltName"), "{}", refused.log);
    broker.dir.write("names", "subjectAltName=IP:127.0.0.1");
    sign("host", "-extfile names");
    assert_eq!(run_with("station.key").json()["dropped"]["mqtt"], 0);
}

#[test]
#[ignore = "needs mosquitto; `make test` runs it"]
fn the_advice_of_sense_is_retained_for_a_late_subscriber() {
    let broker = Mosquitto::new("");
    let _running = broker.start();
    let line = format!(
        "sense --device sim --slots 600 --name roof --mqtt 127.0.0.1:{} --json",
        broker.open
    );
    let sensed = broker.dir.run(&line).json();
    let advice = broker.subscribe().next("idlehop/roof/best", |_| true);
    assert_eq!(
        (&advice["freq_hz"], &advice["station"]),
        (&868.6e6.into(), &"roof".into())
    );
    assert_eq!(advice["clear_chance"], sensed["best"]["clear_chance"]);
    assert_eq!(sensed["dropped"]["mqtt"], 0);
}

#[test]
#[ignore = "needs mosquitto; `make test` runs it"]
fn an_alert_is_published_and_home_assistant_is_told_where_each_figure_is() {
    let broker = Mosquitto::new("");
    let _running = broker.start();
    let mut live = broker.subscribe();
    broker.dir.write("band.toml", INTRUDER);
    let flags = format!(
        "--name a/b --mqtt 127.0.0.1:{} --home-assistant",
        broker.open
    );
    broker
        .dir
        .exits(0, &format!("scan band.toml --time 20s {flags}"));
    for edge in ["start", "end"] {
        let alert = live.next("idlehop/a_b/alerts", |_| true);
        assert!(
            alert["event"] == edge && alert["station"] == "a/b",
            "{alert}"
        );
    }

    for (entity, field) in [
        ("sensor/ID/best", "freq_hz"),
        ("sensor/ID/clear", "clear_chance"),
        ("sensor/ID/idle", "idle_share"),
        ("sensor/ID/signals", "signals"),
        ("binary_sensor/ID/problem", "healthy"),
    ] {
        let topic = format!("homeassistant/{entity}/config").replace("ID", "idlehop_2fa_5fb");
        let config = broker.subscribe_to(&topic).next(&topic, |_| true);
        let text = |key: &str| config[key].as_str().unwrap();
        assert_eq!(config["device"]["name"], "a/b");
        assert!(text("value_template").contains(&format!("value_json.{field}")));
        for (topic, field) in [
            (text("state_topic"), field),
            (text("availability_topic"), "online"),
        ] {
            let retained = broker.subscribe_to(topic).next(topic, |_| true);
            assert!(!retained[field].is_null(), "{field} in {retained}");
        }
    }
}

#[test]
fn a_password_is_never_echoed() {
    let dir = WorkDir::new();
    for (config, flags) in [
        ("version = 1", "--mqtt mqtt://me:open-sesame@localhost"),
        (
            "telemetry.mqtt.broker = 'mqtt://me:open-sesame@localhost'",
            "",
        ),
        ("telemetry.mqtt = { password = 'open-sesame' }", ""),
    ] {
        dir.write("a.toml", config);
        for command in ["run", "sense", "check"] {
            let message = dir.exits(2, &format!("{command} a.toml {flags}")).log;
            assert!(!message.contains("sesame"), "{message}");
        }
    }
}

#[test]
#[ignore = "needs mosquitto; `make test` runs it"]
fn the_sim_marks_its_messages_and_leaves_none_in_a_radios_place() {
    let broker = Mosquitto::new("allow_anonymous true");
    let _running = broker.start();
    let mut live = broker.subscribe();
    broker
        .dir
        .write("roof.toml", "radio.device = 'driver=rtlsdr'");
    let flags = format!("--device sim --slots 1000 --mqtt 127.0.0.1:{}", broker.open);
    broker
        .dir
        .exits(0, &format!("sense roof.toml --name roof {flags}"));
    for topic in ["events", "best", "status"] {
        let message = live.next(&format!("idlehop/roof/{topic}"), |_| true);
        assert!(message["simulated"] == true && message["station"] == "roof");
    }

    broker.dir.exits(0, &format!("sense --name bench {flags}"));
    // Retained messages come first.
    let mut later = broker.subscribe();
    (later
        .client
        .publish("idlehop/end", QoS::AtLeastOnce, false, ""))
    .unwrap();
    let topics = std::iter::from_fn(|| later.connection.recv_timeout(Duration::from_secs(60)).ok());
    let topics = topics.filter_map(|event| match event.unwrap() {
        Event::Incoming(Packet::Publish(message)) => Some(message.topic),
        _ => None,
    });
    let retained = BTreeSet::from_iter(topics.take_while(|topic| topic != "idlehop/end"));
    assert_eq!(
        Vec::from_iter(retained),
        ["idlehop/bench/best", "idlehop/bench/status"]
    );
}
