//! What one station's history adds up to.

use std::{collections::BTreeMap, sync::Arc};

use idlehop_core::{
    Result,
    calendar::{HOUR_S, Zone},
    chart::{
        BusyShare,
        html::{bar, escape, fixed, percent, table, tiles},
    },
    error::require,
    stored::{Coverage, HistoryRow},
    units::{Dbfs, Decibels, Hertz, Span},
    watch::LEAST_USABLE,
};

use super::{
    MOST_CHANNELS, ReportRequest,
    busy_hour::BusyHourSearch,
    measurement::{Measurement, MeasurementSums},
    occupancy_map::OccupancyMap,
};

/// A channel is named the clearest or the busiest only if it was heard this share as long as any.
const LEAST_HEARD_SHARE: f64 = 0.1;

#[derive(Default)]
pub(super) struct HistoryTotals {
    pub rows: u64,
    pub end: f64,
    coverage: Coverage,
    /// By centre and width.
    channels: BTreeMap<[i64; 2], ChannelSums>,
    map: OccupancyMap,
    measurement: MeasurementSums,
    /// The latest row's, which the clear chances are for.
    pub packet: Span,
}

/// Sums, each weighted by the time that was heard.
#[derive(Default)]
struct ChannelSums {
    name: Arc<str>,
    heard_s: f64,
    busy_s: f64,
    advised_s: f64,
    packets: f64,
    noise_sum: f64,
    peak: Option<Dbfs>,
    busy_hour: BusyHourSearch,
    /// For the latest length of packet that it has: that, the time heard since, and the clear part.
    packet: Span,
    tried_s: f64,
    clear_s: f64,
}

impl ChannelSums {
    fn add(&mut self, row: &HistoryRow) {
        let packet = Span::from_secs(row.packet_s);
        if std::mem::replace(&mut self.packet, packet) != packet {
            (self.tried_s, self.clear_s) = (0.0, 0.0);
        }
        self.name = row.name.clone();
        self.busy_hour.add(row.time, row.heard_s, row.occupancy);
        self.heard_s += row.heard_s;
        self.tried_s += row.heard_s;
        self.busy_s += row.occupancy * row.heard_s;
        self.clear_s += row.clear_chance * row.heard_s;
        self.advised_s += f64::from(row.is_advised) * row.heard_s;
        self.packets += row.packet_rate * row.heard_s;
        self.noise_sum += row.noise.0 * row.heard_s;
        self.peak = self.peak.filter(|&peak| peak > row.peak).or(Some(row.peak));
    }

    fn mean(&self, sum: f64) -> Option<f64> {
        (self.heard_s > 0.0).then(|| sum / self.heard_s)
    }

    fn clear_chance(&self, packet: Span) -> Option<f64> {
        (self.packet == packet && self.tried_s > 0.0).then(|| self.clear_s / self.tried_s)
    }

    fn label(&self, center_hz: i64) -> String {
        match (&*self.name, Hertz(center_hz as f64)) {
            ("", center) => center.to_string(),
            (name, center) => format!("{}, {center}", escape(name)),
        }
    }
}

fn duration(seconds: f64) -> String {
    match seconds {
        ..1.0 => format!("{:.0} ms", seconds * 1e3),
        ..HOUR_S => format!("{seconds:.0} s"),
        _ => format!("{:.1} h", seconds / HOUR_S),
    }
}

impl HistoryTotals {
    /// Takes a `row`, unless it repeats earlier ones. Tells which.
    pub fn add(&mut self, row: &HistoryRow, zone: &Zone) -> Result<bool> {
        if !self.coverage.admit(row) {
            return Ok(false);
        }
        self.channels.entry(row.channel()).or_default().add(row);
        require!(
            self.channels.len() <= MOST_CHANNELS,
            "there are more than {MOST_CHANNELS} channels: report on one band at a time"
        );
        self.packet = Span::from_secs(row.packet_s);
        self.end = self.end.max(row.end());
        self.rows += 1;
        self.measurement.add(row);
        let share = BusyShare {
            heard: row.heard_s,
            busy: row.occupancy * row.heard_s,
        };
        self.map
            .add(row.time..row.end(), row.channel(), share, zone);
        Ok(true)
    }

    pub fn centers(&self) -> impl Iterator<Item = i64> {
        self.channels.keys().map(|[center, _]| *center)
    }

    /// Each channel, with its label in HTML.
    pub fn labels(&self) -> impl Iterator<Item = ([i64; 2], String)> {
        (self.channels.iter()).map(|(&channel, sums)| (channel, sums.label(channel[0])))
    }

    /// The clear chance of a `channel` if that `is_wanted`, or else its idle share.
    pub fn figure(&self, channel: [i64; 2], is_wanted: bool) -> Option<f64> {
        let sums = self.channels.get(&channel)?;
        match is_wanted {
            true => sums.clear_chance(self.packet),
            false => sums.mean(sums.heard_s - sums.busy_s),
        }
    }

    pub fn measurement(&self, request: &ReportRequest) -> Measurement {
        self.measurement.finish(self.channels.len(), request)
    }

    pub fn html(&self, request: &ReportRequest) -> String {
        let name = |channel| Some(&*self.channels[&channel].name).filter(|it| !it.is_empty());
        let measurement = self.measurement(request);
        self.tiles()
            + &measurement.html(request)
            + &self.map.html(&request.zone, name)
            + &self.table(measurement.dbm_offset)
    }

    fn tiles(&self) -> String {
        let packet = self.packet;
        let clearest = match self.highest(|channel| channel.clear_chance(packet)) {
            Some((name, chance)) if chance >= LEAST_USABLE => (
                name,
                format!("{} clear for a packet of {packet}", percent(Some(chance))),
            ),
            best => {
                let chance = percent(best.map(|(_, chance)| chance));
                (
                    "None is usable".into(),
                    format!("at most {chance} clear for a packet of {packet}"),
                )
            }
        };
        let (busiest, busy) = self.highest(|channel| channel.mean(channel.busy_s)).unzip();
        let sum = |of: fn(&ChannelSums) -> f64| self.channels.values().map(of).sum::<f64>();
        let heard_s = sum(|channel| channel.heard_s);
        tiles(&[
            ("Clearest channel", clearest.0, clearest.1),
            (
                "Busiest channel",
                busiest.unwrap_or("–".into()),
                format!("{} of the time", percent(busy)),
            ),
            (
                "The band is busy",
                percent((heard_s > 0.0).then(|| sum(|channel| channel.busy_s) / heard_s)),
                "over all channels".into(),
            ),
            (
                "Heard for",
                duration(heard_s / self.channels.len() as f64),
                "on the average channel".into(),
            ),
        ])
    }

    /// The label of the channel with the highest `figure`, and that.
    fn highest(&self, figure: impl Fn(&ChannelSums) -> Option<f64>) -> Option<(String, f64)> {
        let longest_s = self
            .channels
            .values()
            .map(|it| it.heard_s)
            .fold(0.0, f64::max);
        let known =
            (self.channels.iter()).filter(|(_, it)| it.heard_s >= LEAST_HEARD_SHARE * longest_s);
        let figures = known.filter_map(|(&[center, _], it)| Some((it.label(center), figure(it)?)));
        figures.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn table(&self, dbm_offset: Option<Decibels>) -> String {
        let (offset, unit) = dbm_offset.map_or((0.0, "dBFS"), |offset| (offset.0, "dBm"));
        let rows = self.channels.iter().map(|(&[center, width], channel)| {
            let busy = channel.mean(channel.busy_s);
            vec![
                channel.label(center),
                bar(busy, "--busy") + &percent(busy),
                percent(channel.clear_chance(self.packet)),
                fixed(channel.mean(channel.packets), 2),
                fixed(
                    channel.mean(channel.noise_sum).map(|noise| noise + offset),
                    1,
                ),
                fixed(channel.peak.map(|peak| peak.0 + offset), 1),
                percent(channel.mean(channel.advised_s)),
                Hertz(width as f64).to_string(),
                duration(channel.heard_s),
                percent(channel.busy_hour.found().map(|hour| hour.occupancy)),
            ]
        });
        let has_changed = self.channels.values().any(|it| it.tried_s < it.heard_s);
        let since = if has_changed {
            ", since that length was set"
        } else {
            ""
        };
        table(
            "Channels",
            &format!(
                "clear is the chance for a packet of {}{since}; levels are in {unit}",
                self.packet
            ),
            &[
                "Channel",
                "Busy",
                "Clear",
                "Packets/s",
                "Noise",
                "Peak",
                "Advised",
                "Width",
                "Heard",
                "Busy hour",
            ],
            rows,
        )
    }
}
