//! Home Assistant's MQTT discovery: one retained message for each thing that it is to show.

use serde_json::{Value, json};

/// The kind of entity, its key, its name, the topic that it is read from, and more of its config.
type Entity = (
    &'static str,
    &'static str,
    &'static str,
    &'static str,
    Value,
);

fn entities() -> [Entity; 6] {
    // A template that gives `None` makes a sensor unknown.
    let scaled = |field: &str, factor: &str| {
        format!(
            "{{{{ (value_json.{field} {factor}) | round(4) if value_json.freq_hz else None }}}}"
        )
    };
    let share = |field| json!({ "value_template": scaled(field, "* 100"), "unit_of_measurement": "%", "state_class": "measurement" });
    let problem = |test: &str| json!({ "value_template": format!("{{{{ 'ON' if {test} else 'OFF' }}}}"), "device_class": "problem" });
    let frequency = json!({
        "value_template": scaled("freq_hz", "/ 1000000"), "unit_of_measurement": "MHz", "device_class": "frequency",
    });
    let signals = json!({ "value_template": "{{ value_json.signals | default(None) }}", "state_class": "measurement" });
    [
        ("sensor", "best", "Best channel", "best", frequency),
        (
            "sensor",
            "clear",
            "Clear chance",
            "best",
            share("clear_chance"),
        ),
        ("sensor", "idle", "Idle share", "best", share("idle_share")),
        ("sensor", "signals", "Signals", "status", signals),
        (
            "binary_sensor",
            "alert",
            "Alert",
            "status",
            problem("value_json.alerts | default([])"),
        ),
        (
            "binary_sensor",
            "problem",
            "Problem",
            "status",
            problem("not value_json.healthy"),
        ),
    ]
}

/// The topics and the messages for a `station` that publishes under `topic`.
pub(super) fn discovery(station: &str, topic: &str) -> impl Iterator<Item = (String, Value)> {
    // Only these may stand in an id. The others are spelt out, so that no two topics share one.
    let spelt = |byte: u8| match byte.is_ascii_alphanumeric() || byte == b'-' {
        true => char::from(byte).to_string(),
        false => format!("_{byte:02x}"),
    };
    let id = String::from_iter(topic.bytes().map(spelt));
    entities()
        .into_iter()
        .map(move |(kind, key, name, source, more)| {
            let mut config = json!({
                "name": name,
                "unique_id": format!("{id}_{key}"),
                "state_topic": format!("{topic}/{source}"),
                "availability_topic": format!("{topic}/status"),
                "availability_template": "{{ 'online' if value_json.online else 'offline' }}",
                "device": {
                    "identifiers": [id],
                    "name": station,
                    "model": "idlehop",
                    "sw_version": env!("CARGO_PKG_VERSION"),
                },
            });
            for (field, value) in more.as_object().into_iter().flatten() {
                config[field] = value.clone();
            }
            (format!("homeassistant/{kind}/{id}/{key}/config"), config)
        })
}
