//! The part of a first config that makes it a link's station.

use std::io::{self, BufRead, IsTerminal, Write};

use idlehop_core::{
    Link, Result,
    config::{settings::Settings, toml_file},
    error::{invalid, require},
    jobs::radios::{DeviceAccess, PI_4_SENDS, USRP_SLOT},
    radio::{Backend, Duplex, Family},
    system::system,
    units::{Band, Span},
};

/// As in the shipped configs: what a PortaPack needs.
const HACKRF_START_DELAY: Span = Span::from_millis(20);
const HACKRF_SLOT: Span = Span::from_millis(600);
/// Narrow channels need a longer slot, of so many times the usual.
const SLOT_FACTORS: [f64; 5] = [1.0, 1.5, 2.0, 3.0, 5.0];
const USUAL_DUTY_CYCLE: &str = "1%";

/// What the user has said of transmitting.
#[derive(Clone)]
pub(crate) struct Permission {
    pub bands: Vec<String>,
    pub duty_cycle: Option<String>,
    pub transmits: bool,
}

impl Permission {
    /// On a terminal, asks for what the flags have left out.
    pub(crate) fn complete(mut self) -> Result<Self> {
        let is_whole = |it: &Self| !it.bands.is_empty() && it.duty_cycle.is_some();
        if io::stdin().is_terminal() && !is_whole(&self) {
            self.ask(&mut io::stdin().lock(), &mut io::stderr())
                .map_err(|error| invalid!("cannot ask: {error}. Pass --bands and --duty-cycle"))?;
        }
        require!(
            !self.transmits || is_whole(&self),
            "to transmit, say where and how much you may: pass such as --bands 868.0M:868.6M \
             --duty-cycle 1%"
        );
        Ok(self)
    }

    fn ask(&mut self, input: &mut impl BufRead, output: &mut impl Write) -> io::Result<()> {
        let mut ask = |question: &str| -> io::Result<Option<String>> {
            write!(output, "{question} ")?;
            let answer = input.lines().next().transpose()?.unwrap_or_default();
            Ok(Some(answer.trim().to_string()).filter(|answer| !answer.is_empty()))
        };
        if self.bands.is_empty() {
            let question = "Where may you transmit, such as 868.0M:868.6M? Enter only receives:";
            let Some(bands) = ask(question)? else {
                return Ok(());
            };
            self.bands = bands.split(',').map(|band| band.trim().into()).collect();
        }
        if self.duty_cycle.is_none() {
            let answer = ask(&format!(
                "For what share of each hour? [{USUAL_DUTY_CYCLE}]"
            ))?;
            self.duty_cycle = answer.or(Some(USUAL_DUTY_CYCLE.into()));
        }
        if !self.transmits {
            let answer = ask("Turn transmitting on? You need the right to it. [y/N]")?;
            self.transmits = answer.is_some_and(|it| ["y", "yes"].contains(&&*it.to_lowercase()));
        }
        Ok(())
    }
}

pub(crate) struct StationConfig {
    pub number: u16,
    pub transmits: bool,
    /// The tables `[slot]`, `[transmit]` and `[link]`.
    pub tables: String,
}

fn family(settings: &Settings) -> Result<Option<Family>> {
    Ok(match settings.radio.backend()? {
        Backend::Soapy([device]) => Some(Family::of(device)),
        _ => None,
    })
}

/// Gives a HackRF what it needs to send. All of a band's must have the same.
pub(super) fn suit_radio(settings: &mut Settings) -> Result<()> {
    if family(settings)? == Some(Family::HackRf) {
        settings.radio.rate.get_or_insert(PI_4_SENDS);
        settings.radio.start_delay = HACKRF_START_DELAY;
    }
    Ok(())
}

impl StationConfig {
    /// With the shortest slot that `link` accepts for these `settings` and `channels`.
    pub(super) fn new(
        settings: &Settings,
        channels: &[Band],
        permission: &Permission,
    ) -> Result<Self> {
        let family = family(settings)?;
        let can_send = family.is_none_or(|family| family.duplex() != Duplex::ReceiveOnly);
        let usual = match family {
            Some(Family::HackRf) => HACKRF_SLOT,
            _ => USRP_SLOT,
        };
        // It must also work once the user has turned transmitting on.
        let is_tried_sending = permission.transmits || can_send;
        let mut tries = SLOT_FACTORS.into_iter().map(|factor| {
            let tried = tables(usual * factor, channels, permission, is_tried_sending);
            let mut tried: Settings = toml_file::parse(&tried, "--bands and --duty-cycle")?;
            (tried.radio, tried.band) = (settings.radio.clone(), settings.band.clone());
            Link::new(tried, DeviceAccess::Assumed)
                .open()
                .map(|_| usual * factor)
        });
        let first = tries.next().unwrap_or(Ok(usual));
        let slot = first.or_else(|refusal| tries.find_map(Result::ok).ok_or(refusal))?;
        Ok(Self {
            number: (system().random() % u64::from(u16::MAX)) as u16 + 1,
            transmits: permission.transmits,
            tables: tables(slot, channels, permission, permission.transmits),
        })
    }
}

fn tables(slot: Span, channels: &[Band], permission: &Permission, enabled: bool) -> String {
    let low = channels
        .iter()
        .map(|it| it.low().0)
        .fold(f64::INFINITY, f64::min);
    let high = channels.iter().map(|it| it.high().0).fold(0.0, f64::max);
    let bands = toml::Value::from(match &permission.bands[..] {
        [] => vec![format!("{}k:{}k", (low / 1e3).floor(), (high / 1e3).ceil())],
        given => given.to_vec(),
    });
    let duty_cycle = permission.duty_cycle.as_deref().unwrap_or(USUAL_DUTY_CYCLE);
    let duty_cycle = duty_cycle
        .parse::<f64>()
        .map_or(duty_cycle.into(), toml::Value::from);
    format!(
        r#"
[slot]
length = "{slot}" # the same at every station

# You need the right to transmit. Check your licence and your region's rules.
[transmit]
enabled = {enabled}
bands = {bands} # nothing is ever sent outside these
duty_cycle = {duty_cycle} # of any hour
gain = 0 # raise it until the other station hears you

[link]
# to = 2 # the station that confirms each datagram; without it, they are broadcast
# kiss = 8001 # be a KISS TNC on this port of loopback, as a service is best used
"#
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_radio_gets_a_slot_that_link_accepts() {
        let permission = |transmits| Permission {
            bands: vec!["867.0M:868.6M".into()],
            duty_cycle: Some("1%".into()),
            transmits,
        };
        for (radio, transmits, slot) in [
            ("device = 'driver=hackrf'", true, Some("600ms")),
            (
                "device = 'driver=uhd,type=b200', rate = '4M'",
                true,
                Some("80ms"),
            ),
            (
                "device = 'driver=rtlsdr', rate = '2.4M'",
                false,
                Some("80ms"),
            ),
            ("device = 'driver=rtlsdr', rate = '2.4M'", true, None),
        ] {
            let config = format!("radio = {{ {radio} }}\nband.channels = 'eu868'");
            let mut settings: Settings = toml_file::parse(&config, "the test").unwrap();
            suit_radio(&mut settings).unwrap();
            let channels = idlehop_core::jobs::radios::channels(&settings).unwrap();
            let station = StationConfig::new(&settings, &channels, &permission(transmits));
            let tables = station
                .as_ref()
                .map(|it| it.tables.parse::<toml::Table>().unwrap());
            let length = tables.ok().map(|tables| tables["slot"]["length"].clone());
            assert_eq!(
                length,
                slot.map(toml::Value::from),
                "{radio}: {:?}",
                station.err()
            );
        }
    }

    #[test]
    fn only_a_yes_turns_transmitting_on() {
        for (typed, bands, transmits) in [
            ("868M:869M, 433M:434M\n10%\nYes\n", 2, true),
            ("868M:869M\n\n\n", 1, false),
            ("868M:869M\n1%\nyesterday\n", 1, false),
            ("\ny\ny\n", 0, false),
            ("", 0, false),
        ] {
            let mut permission = Permission {
                bands: Vec::new(),
                duty_cycle: None,
                transmits: false,
            };
            permission
                .ask(&mut typed.as_bytes(), &mut io::sink())
                .unwrap();
            assert_eq!(
                (permission.bands.len(), permission.transmits),
                (bands, transmits)
            );
        }
    }
}
