//! How well a host serves in a calm time, by what a user can see of it.

use std::{
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    ops::Range,
};

use idlehop::units::Time;
use serde_json::Value;

use crate::{
    life::{Life, at, seconds},
    operator::Operator,
    site::{Job, Users},
};

#[derive(Debug)]
pub struct Service {
    /// Its slots that were judged, and those of them that called an empty channel busy, or a carrier
    /// idle.
    judged: usize,
    false_alarms: usize,
    missed: usize,
    /// The datagrams that came from it on a link, and else the seconds of its payloads.
    delivered: f64,
    /// Who uses the channel that it advises, if that advice is fresh.
    advised: Option<Users>,
    is_healthy: bool,
}

impl Service {
    /// For a time that has just ended.
    pub fn of(operator: &Operator, life: &Life, during: &Range<Time>) -> Self {
        let (host, site) = (operator.host, &life.site);
        let dates = host.date(during.start)..host.date(during.end) + seconds(1.0);
        let mut slots = host.logged_slots(&dates);
        slots.retain(|slot| slot.state != "unknown");
        slots
            .iter()
            .for_each(|slot| life.note(&(slot.channel, &slot.state)));
        let count = |users: Users, state: &str| {
            let on_channel = slots
                .iter()
                .filter(|it| site.channels[it.channel].1 == users);
            on_channel.filter(|slot| slot.state == state).count()
        };
        let page = |path| operator.process.as_ref()?.get(path);
        let advice: Value =
            serde_json::from_str(&page("/best").unwrap_or_default()).unwrap_or_default();
        let date = |key: &str| advice[key].as_f64().map(at);
        let is_fresh = date("time").is_some_and(|time| dates.contains(&time))
            && date("since").is_some_and(|since| since < dates.end);
        let channel = advice["channel"].as_u64().filter(|_| is_fresh);
        Self {
            judged: slots.len(),
            false_alarms: count(Users::Nobody, "busy"),
            missed: count(Users::Carrier, "idle"),
            delivered: match site.job {
                Job::Link => life.arrivals.count(host.number, during) as f64,
                _ => slots.iter().map(|slot| slot.payload_s).sum(),
            },
            advised: channel.map(|channel| site.channels[channel as usize].1),
            is_healthy: page("/healthz").is_some_and(|health| health == "ok\n"),
        }
    }

    /// At the stated rate of false alarms, five come in a hundred slots less than once in a million
    /// times.
    pub fn is_sound(&self, sends: bool) -> bool {
        let judges = self.judged > 0 && self.missed == 0 && self.false_alarms < 5;
        let advises = matches!(self.advised, Some(Users::Nobody | Users::Few));
        judges && advises && self.is_healthy && sends == (self.delivered > 0.0)
    }
}

/// Stands for the page's map of the last hour.
pub fn map_digest(operator: &Operator) -> u64 {
    let map = (operator.process.as_ref()).and_then(|process| process.get("/live/past/hour"));
    BuildHasherDefault::<DefaultHasher>::new().hash_one(map)
}

/// Two hosts take turns on a better and a worse channel, so what they deliver is counted together. Even
/// so it varies, in a time as short as 40 slots.
pub fn has_recovered(before: &[Service], after: &[Service]) -> bool {
    let delivered = |hosts: &[Service]| hosts.iter().map(|it| it.delivered).sum::<f64>();
    let mut pairs = before.iter().zip(after);
    pairs.all(|(before, after)| after.judged * 10 >= before.judged * 9)
        && delivered(after) >= delivered(before) / 2.0
}
