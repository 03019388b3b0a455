//! Follows every channel in view, for the advice and the history.

use std::{
    collections::BTreeMap,
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

use tracing::{info, warn};

use super::{
    OutputCounts, RunInfo, TelemetrySettings,
    dashboard::Dashboard,
    line_log::{Line, LineLog},
    queue::Queue,
    recent_occupancy::RecentOccupancy,
};
use crate::{
    Result,
    calendar::Clock,
    chart::BusyShare,
    detect::internal::{Heard, Levels, View},
    files::is_stream,
    stored::HistoryRow,
    system::system,
    units::{Band, Span, Time},
    watch::{Advice, Advisor, Periods},
};

/// Two intervals of the most channels that there can be.
const QUEUED_ROWS: usize = 8192;

pub(super) struct Watcher {
    channels: Vec<Band>,
    packet: Span,
    is_simulated: bool,
    /// From a slot's date to the history's.
    offset: Span,
    /// How far the date was ahead of the time in the first slot. If it steps, the advice and the page's
    /// past keep to that first date, and only their labels move.
    first_lead: Option<Span>,
    /// The last slot in which each channel was heard. Agents that see one together count once.
    last_slots: Vec<Option<Time>>,
    steps: Periods<Heard>,
    advisor: Advisor,
    advice: Arc<Advice>,
    intervals: Periods<(Heard, Levels)>,
    /// Where a radio's date has entered the interval at hand, after a start or a step. Its rows begin
    /// there, since an earlier run may have written those for the time before.
    entered: Option<Time>,
    is_on_radio: bool,
    history: Option<Queue<HistoryRow>>,
    dashboard: Option<Arc<Dashboard>>,
    /// Steps that found the dashboard taken by a reader.
    unposted: Vec<(Range<Time>, Vec<Heard>)>,
}

impl Line for HistoryRow {
    fn write(&self, out: &mut Vec<u8>) {
        self.write(out);
    }
}

impl Watcher {
    pub fn start(
        settings: &TelemetrySettings,
        run: &RunInfo,
        dashboard: Option<Arc<Dashboard>>,
        deliveries: &OutputCounts,
    ) -> Result<Self> {
        let count = run.channels.len();
        let advisor = Advisor::new(&run.channels, run.packet);
        let mut watcher = Self {
            channels: run.channels.clone(),
            packet: run.packet,
            is_simulated: run.is_simulated,
            offset: run.epoch.unwrap_or_default() - Time::ZERO,
            first_lead: None,
            last_slots: vec![None; count],
            steps: Periods::new(Advisor::STEP, count),
            advice: Arc::new(advisor.advice()),
            advisor,
            intervals: Periods::new(settings.history_interval, count),
            entered: None,
            is_on_radio: run.epoch == Some(Time::ZERO),
            history: None,
            dashboard,
            unposted: Vec::new(),
        };
        if let Some(path) = &settings.history {
            let is_file = !is_stream(path);
            let path = if is_file {
                own_history(path, run.is_simulated)?
            } else {
                path.clone()
            };
            let log = LineLog::open(
                &path,
                HistoryRow::KIND,
                HistoryRow::HEADING,
                settings.rotation(run.when_full),
            )?;
            if is_file {
                watcher.recall(&path, settings, run)?;
            }
            watcher.history = Some(log.start(
                QUEUED_ROWS,
                run.when_full,
                &run.stop,
                deliveries.history.clone(),
            )?);
        }
        Ok(watcher)
    }

    /// Takes up the advice and the page's past from the history at `path`.
    fn recall(&mut self, path: &Path, settings: &TelemetrySettings, run: &RunInfo) -> Result<()> {
        if run.epoch.is_none() {
            // Time that has no date goes on from where the history ends.
            let last = last_row(path)?.filter(|row| Clock::of(row.time) == Clock::FromStart);
            self.offset = Span::from_secs(last.map_or(0.0, |row| row.end()));
        }
        let now = match run.epoch {
            Some(Time::ZERO) => system().date().as_secs(),
            _ => self.offset.as_secs(),
        };
        let dashboard = self.dashboard.clone().filter(|_| settings.listen.is_some());
        let reach_s = if dashboard.is_some() {
            RecentOccupancy::REACH_S
        } else {
            Advisor::REACH.as_secs()
        };
        let rows = reach_s / settings.history_interval.as_secs() * self.channels.len() as f64;
        let hertz = |band: Band| [band.center, band.width].map(|hertz| hertz.0.round() as i64);
        let numbers: BTreeMap<_, usize> = self
            .channels
            .iter()
            .map(|&band| hertz(band))
            .zip(0..)
            .collect();
        let mut occupancy = dashboard.as_ref().map(|dashboard| dashboard.occupancy());
        HistoryRow::read_last(path, rows as u64, |row| {
            let is_ours =
                row.is_simulated == self.is_simulated && (now - reach_s..=now).contains(&row.time);
            let Some(&channel) = numbers.get(&hertz(row.band)).filter(|_| is_ours) else {
                return;
            };
            let heard = row.heard(self.packet);
            if let Some(occupancy) = &mut occupancy {
                occupancy.add(row.time, row.interval_s, now, channel, share(&heard));
            }
            if row.time >= now - Advisor::REACH.as_secs() {
                let end = Time::ZERO + Span::from_secs(row.end().min(now));
                self.advisor.recall(channel, heard, end, row.is_advised);
            }
        })
    }

    /// Takes what was seen in the slot that began at `start`, which is called `date`.
    pub fn slot<'a>(&mut self, start: Time, date: Time, views: impl Iterator<Item = View<'a>>) {
        let unstepped = start + *self.first_lead.get_or_insert(date - start);
        self.advisor.date_lead = date - unstepped;
        if let Some((during, heard)) = self.steps.move_to(unstepped + self.offset) {
            self.step(during, heard);
        }
        let is_jump = self.is_on_radio && !self.intervals.leads_to(date);
        if let Some((during, sums)) = self.intervals.move_to(date + self.offset) {
            self.write_history(&during, &sums);
        }
        if is_jump {
            self.entered = Some(date);
        }
        self.post();
        for view in views {
            for (channel, heard, levels) in view.heard() {
                if self.last_slots[channel].replace(start) != Some(start) {
                    self.steps.sums[channel] += heard;
                    self.intervals.sums[channel].0 += heard;
                    self.intervals.sums[channel].1 += levels;
                }
            }
        }
    }

    fn step(&mut self, during: Range<Time>, heard: Vec<Heard>) {
        let before = self.advisor.advised();
        self.advice = Arc::new(self.advisor.step(&during, &heard));
        let is_service = self.dashboard.is_some() || self.history.is_some();
        if let Some(best) = self
            .advice
            .best()
            .filter(|best| is_service && Some(best.channel) != before)
        {
            info!("the channel to use is now {}", best.freq_hz);
        }
        if self.dashboard.is_some() {
            self.unposted.push((during, heard));
        }
    }

    fn post(&mut self) {
        let Some(dashboard) = self
            .dashboard
            .as_ref()
            .filter(|_| !self.unposted.is_empty())
        else {
            return;
        };
        dashboard.set_advice(self.advice.clone());
        let Some(mut occupancy) = dashboard.try_occupancy() else {
            return;
        };
        occupancy.date_lead_s = self.advisor.date_lead.as_secs();
        for (during, heard) in self.unposted.drain(..) {
            let time = during.start.as_secs();
            for (channel, heard) in heard
                .iter()
                .enumerate()
                .filter(|(_, heard)| heard.heard_s > 0.0)
            {
                occupancy.add(time, Advisor::STEP.as_secs(), time, channel, share(heard));
            }
        }
    }

    fn write_history(&mut self, during: &Range<Time>, sums: &[(Heard, Levels)]) {
        let start = self.entered.take().unwrap_or(during.start);
        let Some(history) = &mut self.history else {
            return;
        };
        for (channel, (heard, levels)) in sums.iter().enumerate() {
            let Some(idle_share) = heard.idle_share() else {
                continue;
            };
            history.offer(HistoryRow {
                time: start.as_secs(),
                interval_s: (during.end - start).as_secs(),
                band: self.channels[channel],
                heard_s: heard.heard_s,
                occupancy: 1.0 - idle_share,
                packet_rate: heard.packet_rate().unwrap_or(0.0),
                noise: levels.noise(),
                mean: levels.mean(),
                peak: levels.peak(),
                packet_s: self.packet.as_secs(),
                clear_chance: heard.clear_chance(self.packet).unwrap_or(0.0),
                is_advised: self.advisor.advised() == Some(channel),
                is_simulated: self.is_simulated,
            });
        }
    }

    /// Takes in the unfinished step and interval. Gives the last advice, and how many rows were
    /// never written.
    pub fn finish(mut self) -> (Advice, u64) {
        if let Some((during, heard)) = self.steps.end() {
            self.step(during, heard);
        }
        if let Some((during, sums)) = self.intervals.end() {
            self.write_history(&during, &sums);
        }
        self.post();
        (
            Arc::unwrap_or_clone(self.advice),
            self.history.map_or(0, Queue::finish),
        )
    }
}

fn share(heard: &Heard) -> BusyShare {
    BusyShare {
        heard: heard.heard_s,
        busy: (heard.heard_s - heard.idle_s).max(0.0),
    }
}

fn last_row(path: &Path) -> Result<Option<HistoryRow>> {
    let mut last = None;
    // A few, since the very last may be torn.
    HistoryRow::read_last(path, 4, |row| last = Some(*row))?;
    Ok(last)
}

/// The sim and real air never write into each other's history: this is `path`, or another beside
/// it.
fn own_history(path: &Path, is_simulated: bool) -> Result<PathBuf> {
    HistoryRow::KIND.require(path)?;
    if last_row(path)?.is_none_or(|row| row.is_simulated == is_simulated) {
        return Ok(path.into());
    }
    let beside = path.with_added_extension(if is_simulated { "sim" } else { "real" });
    warn!(
        "{} holds the history of {}. It is kept as it is, and this one goes to {}",
        path.display(),
        if is_simulated { "real air" } else { "the sim" },
        beside.display()
    );
    Ok(beside)
}
