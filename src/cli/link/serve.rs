//! Stations that serve other programs, as KISS TNCs or network interfaces.

use std::path::PathBuf;

use idlehop_core::{
    Port, Result,
    config::settings::Settings,
    error::invalid,
    jobs::link::{Link, LinkSummary},
    link::{
        Service,
        ports::{pty::PtyTnc, tnc::Tnc},
    },
    units::Span,
};
use tracing::info;

use super::tun::{self, Interface};
use crate::cli::{signals, worker_access};

/// Hands over a station's last datagrams, once the link has stopped.
type Finish = Box<dyn FnOnce()>;

/// Runs the link in real time, with `service` for each station.
pub(super) fn serve(mut settings: Settings, service: &Service) -> Result<LinkSummary> {
    settings.run.realtime = true;
    let drop_after = settings.link.drop_after;
    let link = Link::new(settings, worker_access()?)
        .stop_on(signals::stop_on_signal()?)
        .open()?;
    let ports = link.ports().to_vec();
    let started = (0..)
        .zip(&ports)
        .map(|(place, port)| start(service, place, port.clone(), drop_after));
    let finishes: Vec<Finish> = started.collect::<Result<_>>()?;
    let summary = link.play(|_| {});
    finishes.into_iter().for_each(|finish| finish());
    Ok(LinkSummary::new(summary?.run, &ports))
}

/// Starts `service` for the station at this `place` in the process.
fn start(service: &Service, place: u16, port: Port, drop_after: Option<Span>) -> Result<Finish> {
    let station = port.status().station;
    Ok(match service {
        Service::Kiss(first) => {
            let tnc = Tnc::start(tcp_port(*first, place)?, port, drop_after)?;
            info!("station {station} is a KISS TNC at {}", tnc.address);
            Box::new(|| tnc.finish())
        }
        Service::KissPty(first) => {
            let path = match place {
                0 => first.clone(),
                _ => PathBuf::from(numbered(&first.to_string_lossy(), place)),
            };
            let tnc = PtyTnc::start(&path, port, drop_after)?;
            info!(
                "station {station} is a KISS TNC at {}, which is {}",
                path.display(),
                tnc.device.display()
            );
            Box::new(|| tnc.finish())
        }
        Service::Tun(first) => {
            let name = if place == 0 {
                first.clone()
            } else {
                numbered(first, place)
            };
            Interface::start(name.clone(), tun::open(&name)?, port, drop_after);
            let host = 1 + station % 254;
            info!(
                "station {station} is the interface {name}: give it an address, as with `ip addr add 10.44.0.{host}/24 dev {name}`"
            );
            Box::new(|| ())
        }
    })
}

/// The TCP port that is `offset` after the `first`. Port 0 asks for any free one, so it stays 0.
fn tcp_port(first: u16, offset: u16) -> Result<u16> {
    let offset = if first == 0 { 0 } else { offset };
    first
        .checked_add(offset)
        .ok_or_else(|| invalid!("the stations' ports would pass 65535: pass a lower --kiss"))
}

/// The name that is `offset` after the `first`, whose number is 0 if it ends in none.
fn numbered(first: &str, offset: u16) -> String {
    let stem = first.trim_end_matches(|it: char| it.is_ascii_digit());
    let number: u32 = first[stem.len()..].parse().unwrap_or(0);
    format!("{stem}{}", u64::from(number) + u64::from(offset))
}
