//! What histories add up to.

use std::collections::BTreeMap;

use idlehop_core::{
    Result,
    calendar::{Clock, HOUR_S},
    chart::{
        BusyShare,
        html::{bar, fixed, percent, table, tiles},
    },
    error::require,
    stored::HistoryRow,
    units::{Dbfs, Hertz, Span},
};

use super::{MOST_CHANNELS, occupancy_map::OccupancyMap};

#[derive(Default)]
pub(super) struct HistoryTotals {
    pub rows: u64,
    /// By centre, in hertz.
    channels: BTreeMap<i64, ChannelSums>,
    maps: BTreeMap<Clock, OccupancyMap>,
    /// The shortest and the longest packet that the clear chances are for.
    packets_s: Option<[f64; 2]>,
    has_simulated: bool,
}

/// Sums, each weighted by the time that was heard.
#[derive(Default)]
struct ChannelSums {
    heard_s: f64,
    busy_s: f64,
    clear_s: f64,
    advised_s: f64,
    packets: f64,
    noise_sum: f64,
    peak: Option<Dbfs>,
}

impl ChannelSums {
    fn mean(&self, sum: f64) -> Option<f64> {
        (self.heard_s > 0.0).then(|| sum / self.heard_s)
    }
}

impl HistoryTotals {
    /// Takes a `row` that began at the local `time`.
    pub fn add(&mut self, time: f64, row: &HistoryRow) -> Result<()> {
        let center_hz = row.band.center.0.round() as i64;
        let channel = self.channels.entry(center_hz).or_default();
        let share = BusyShare {
            heard: row.heard_s,
            busy: row.occupancy * row.heard_s,
        };
        channel.heard_s += share.heard;
        channel.busy_s += share.busy;
        channel.clear_s += row.clear_chance * row.heard_s;
        channel.advised_s += f64::from(row.is_advised) * row.heard_s;
        channel.packets += row.packet_rate * row.heard_s;
        channel.noise_sum += row.noise.0 * row.heard_s;
        channel.peak = channel
            .peak
            .filter(|&peak| peak > row.peak)
            .or(Some(row.peak));
        require!(
            self.channels.len() <= MOST_CHANNELS,
            "there are more than {MOST_CHANNELS} channels: report on one band at a time"
        );
        let [shortest, longest] = self.packets_s.unwrap_or([row.packet_s; 2]);
        self.packets_s = Some([shortest.min(row.packet_s), longest.max(row.packet_s)]);
        self.has_simulated |= row.is_simulated;
        self.rows += 1;
        self.maps
            .entry(Clock::of(time))
            .or_default()
            .add(time, row.interval_s, center_hz, share);
        Ok(())
    }

    pub fn centers(&self) -> impl Iterator<Item = i64> {
        self.channels.keys().copied()
    }

    /// Nothing, if there is no history. `zone` names the clock.
    pub fn html(&self, zone: &str) -> String {
        let Some(lengths) = self.packets_s.map(|lengths| lengths.map(Span::from_secs)) else {
            return String::new();
        };
        let packet = match lengths {
            [shortest, longest] if shortest == longest => format!("a packet of {shortest}"),
            [shortest, longest] => format!("packets of {shortest} to {longest}"),
        };
        let maps: String = self.maps.values().map(|map| map.html(zone)).collect();
        self.tiles(&packet) + &maps + &self.table(&packet)
    }

    fn tiles(&self, packet: &str) -> String {
        let (clearest, clear) = self.highest(|channel| channel.clear_s);
        let (busiest, busy) = self.highest(|channel| channel.busy_s);
        let sum = |of: fn(&ChannelSums) -> f64| self.channels.values().map(of).sum::<f64>();
        let heard_s = sum(|channel| channel.heard_s);
        let heard = match heard_s / self.channels.len() as f64 {
            seconds @ ..HOUR_S => format!("{seconds:.0} s"),
            seconds => format!("{:.1} h", seconds / HOUR_S),
        };
        let source = if self.has_simulated {
            ", in the sim"
        } else {
            ""
        };
        tiles(&[
            (
                "Clearest channel",
                clearest,
                format!("{clear} clear for {packet}"),
            ),
            ("Busiest channel", busiest, format!("{busy} of the time")),
            (
                "The band is busy",
                percent((heard_s > 0.0).then(|| sum(|channel| channel.busy_s) / heard_s)),
                "over all channels".into(),
            ),
            ("Heard for", heard, format!("on each channel{source}")),
        ])
    }

    /// The channel with the highest mean `of` one of its sums, and that mean, as text.
    fn highest(&self, of: fn(&ChannelSums) -> f64) -> (String, String) {
        let means = self
            .channels
            .iter()
            .filter_map(|(&center, channel)| Some((center, channel.mean(of(channel))?)));
        let (center, mean) = means.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        (Hertz(center as f64).to_string(), percent(Some(mean)))
    }

    fn table(&self, packet: &str) -> String {
        let rows = self.channels.iter().map(|(&center, channel)| {
            let busy = channel.mean(channel.busy_s);
            vec![
                Hertz(center as f64).to_string(),
                bar(busy, "--busy") + &percent(busy),
                percent(channel.mean(channel.clear_s)),
                fixed(channel.mean(channel.packets), 2),
                fixed(channel.mean(channel.noise_sum), 1),
                fixed(channel.peak.map(|peak| peak.0), 1),
                percent(channel.mean(channel.advised_s)),
            ]
        });
        table(
            "Channels",
            &format!("clear is the chance for {packet}; levels are in dBFS"),
            &[
                "Channel",
                "Busy",
                "Clear",
                "Packets/s",
                "Noise",
                "Peak",
                "Advised",
            ],
            rows,
        )
    }
}
