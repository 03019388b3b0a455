//! Network addresses as users type them.

use std::{
    fmt,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    str::FromStr,
};

use serde::Deserialize;

use crate::{
    Error, Result,
    error::{invalid, require},
};

const MQTT_PORT: u16 = 1883;
const MQTTS_PORT: u16 = 8883;

/// Where to serve: `9090` and `localhost:9090` are loopback, `0.0.0.0:9090` is every interface.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct Listen(pub SocketAddr);

impl FromStr for Listen {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let typed = text.trim().to_lowercase();
        let port = typed
            .strip_prefix("localhost:")
            .or(typed.strip_prefix(':'))
            .unwrap_or(&typed);
        let address = port
            .parse()
            .map(|port: u16| (Ipv4Addr::LOCALHOST, port).into())
            .or_else(|_| typed.parse());
        address.map(Self).map_err(|_| {
            invalid!(
                "`{text:.60}` is not a port up to 65535 or an IP address with one, such as 9090 \
                 or 0.0.0.0:9090"
            )
        })
    }
}

impl TryFrom<toml::Value> for Listen {
    type Error = Error;

    fn try_from(value: toml::Value) -> Result<Self> {
        value
            .as_str()
            .map_or_else(|| value.to_string().parse(), str::parse)
    }
}

/// An MQTT broker: `host`, `host:1883`, `mqtt://host` or, with TLS, `mqtts://host`.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Broker {
    pub host: String,
    pub port: u16,
    pub tls: bool,
}

impl FromStr for Broker {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        require!(
            !text.contains('@'),
            "a broker's address may not hold credentials: set IDLEHOP_MQTT_USERNAME and \
             IDLEHOP_MQTT_PASSWORD"
        );
        let wrong = || not_a_broker(text);
        let typed = text.trim().to_lowercase();
        let (tls, place) = match typed.split_once("://").unwrap_or(("mqtt", &typed)) {
            ("mqtt" | "tcp", place) => (false, place.trim_end_matches('/')),
            ("mqtts" | "ssl" | "tls", place) => (true, place.trim_end_matches('/')),
            _ => return Err(wrong()),
        };
        let (host, port) = match place.rsplit_once(':').filter(|_| !place.ends_with(']')) {
            Some((host, port)) => (host, port.parse().map_err(|_| wrong())?),
            None => (place, if tls { MQTTS_PORT } else { MQTT_PORT }),
        };
        (is_host(host) && port > 0)
            .then(|| Self {
                host: host.into(),
                port,
                tls,
            })
            .ok_or_else(wrong)
    }
}

fn not_a_broker(text: &str) -> Error {
    invalid!("`{text:.60}` is not a broker, such as mqtt://host:1883 or, with TLS, mqtts://host")
}

/// Whether `host` is a name, an IPv4 address, or an IPv6 address in brackets.
fn is_host(host: &str) -> bool {
    let is_allowed = |letter: char| letter.is_ascii_alphanumeric() || "-._".contains(letter);
    match host
        .strip_prefix('[')
        .and_then(|host| host.strip_suffix(']'))
    {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => !host.is_empty() && host.chars().all(is_allowed),
    }
}

impl TryFrom<String> for Broker {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{}://{}:{}",
            if self.tls { "mqtts" } else { "mqtt" },
            self.host,
            self.port
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bare_port_is_loopback() {
        for typed in ["9090", ":9090", " LocalHost:9090", "127.0.0.1:9090"] {
            assert_eq!(
                typed.parse::<Listen>().unwrap().0.to_string(),
                "127.0.0.1:9090"
            );
        }
        assert_eq!(
            Listen::try_from(toml::Value::Integer(80))
                .unwrap()
                .0
                .to_string(),
            "127.0.0.1:80"
        );
        assert!(
            "70000"
                .parse::<Listen>()
                .unwrap_err()
                .to_string()
                .contains("65535")
        );
    }

    #[test]
    fn brokers_get_their_scheme_and_port() {
        for (typed, meant) in [
            ("hub", "mqtt://hub:1883"),
            ("MQTTS://Hub/", "mqtts://hub:8883"),
            ("tcp://10.0.0.2:99", "mqtt://10.0.0.2:99"),
            ("[::1]", "mqtt://[::1]:1883"),
        ] {
            assert_eq!(typed.parse::<Broker>().unwrap().to_string(), meant);
        }
        for typed in [
            "",
            "http://hub",
            "hub:0",
            "hub:x",
            "hub/topic",
            "::1",
            "mqtt://me:secret@hub",
        ] {
            assert!(
                !typed
                    .parse::<Broker>()
                    .unwrap_err()
                    .to_string()
                    .contains("secret")
            );
        }
    }
}
