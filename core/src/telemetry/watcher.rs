//! Follows every channel in view, for the advice and the history.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use tracing::info;

use super::{
    OutputCounts, RunInfo, TelemetrySettings, dashboard::Dashboard, history_log::HistoryLog,
    recent_occupancy::RecentOccupancy,
};
use crate::{
    Result,
    calendar::Clock,
    chart::BusyShare,
    detect::internal::{Heard, Levels, View},
    stored::HistoryRow,
    system::system,
    units::{Band, Decibels, Span, Time},
    watch::{Advice, Advisor, ChannelNews, Periods},
};

pub(super) struct Watcher {
    channels: Vec<Band>,
    packet: Span,
    station: Arc<str>,
    dbm_offset: Option<Decibels>,
    is_simulated: bool,
    is_recording: bool,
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
    /// Where the date has entered the interval at hand, after a start or a step, and where the last slot
    /// has ended. Dated rows lie between these, since other runs may write those for the rest.
    entered: Option<Time>,
    reached: Option<Time>,
    /// None where there is no date.
    dated_slot: Option<Span>,
    history: Option<HistoryLog>,
    dashboard: Option<Arc<Dashboard>>,
    /// Steps that found the dashboard taken by a reader.
    unposted: Vec<(Range<Time>, Vec<Heard>)>,
}

impl Watcher {
    pub fn start(
        settings: &TelemetrySettings,
        run: &RunInfo,
        dashboard: Option<Arc<Dashboard>>,
        deliveries: &OutputCounts,
    ) -> Result<Self> {
        let count = run.channels.len();
        let mut advisor = Advisor::new(&run.channels, run.packet);
        advisor.names = run.names.clone();
        let mut watcher = Self {
            channels: run.channels.clone(),
            packet: run.packet,
            station: settings.name.as_str().into(),
            dbm_offset: run.dbm_offset,
            is_simulated: run.is_simulated,
            is_recording: run.is_recording,
            offset: run.epoch.unwrap_or_default() - Time::ZERO,
            first_lead: None,
            last_slots: vec![None; count],
            steps: Periods::new(Advisor::STEP, count),
            advice: Arc::new(advisor.advice()),
            advisor,
            intervals: Periods::new(settings.history_interval, count),
            entered: None,
            reached: None,
            dated_slot: run.epoch.and(Some(run.slot)),
            history: None,
            dashboard,
            unposted: Vec::new(),
        };
        if let Some(path) = &settings.history {
            let history = HistoryLog::start(path, settings, run, deliveries.history.clone())?;
            watcher.recall(&history, settings, run)?;
            watcher.history = Some(history);
        }
        Ok(watcher)
    }

    /// Takes up the advice and the page's past from the `history`.
    fn recall(
        &mut self,
        history: &HistoryLog,
        settings: &TelemetrySettings,
        run: &RunInfo,
    ) -> Result<()> {
        if run.epoch.is_none() {
            // Time that has no date goes on from where the history ends.
            let last = history
                .last_row()?
                .filter(|row| Clock::of(row.time) == Clock::FromStart);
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
        let keys = self.channels.iter().map(|&band| HistoryRow::key_of(band));
        let numbers = BTreeMap::from_iter(keys.zip(0..));
        let mut occupancy = dashboard.as_ref().map(|dashboard| dashboard.occupancy());
        history.read_own(rows as u64, |row| {
            let is_past = (now - reach_s..now).contains(&row.time);
            let Some(&channel) = numbers.get(&row.channel()).filter(|_| is_past) else {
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
        let date = date + self.offset;
        let is_jump = self.dated_slot.is_some() && !self.intervals.leads_to(date);
        if let Some((during, sums)) = self.intervals.move_to(date) {
            self.write_history(during, &sums, is_jump);
        }
        if is_jump {
            self.entered = Some(date);
        }
        self.reached = self.dated_slot.map(|slot| date + slot);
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

    /// What has become of channels since the last call.
    pub fn news(&mut self) -> impl Iterator<Item = ChannelNews> {
        self.advisor.news.drain(..)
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

    fn write_history(&mut self, during: Range<Time>, sums: &[(Heard, Levels)], is_cut: bool) {
        let start = self.entered.take().unwrap_or(during.start);
        let end = (self.reached.filter(|_| is_cut)).map_or(during.end, |it| it.min(during.end));
        let is_usable = self.advice.best().is_some() || self.advice.ranking.is_empty();
        let Some(history) = &mut self.history else {
            return;
        };
        for (channel, (heard, levels)) in sums.iter().enumerate() {
            let Some(idle_share) = heard.idle_share() else {
                continue;
            };
            history.offer(HistoryRow {
                time: start.as_secs(),
                interval_s: (end - start).as_secs(),
                band: self.channels[channel],
                heard_s: heard.heard_s,
                occupancy: 1.0 - idle_share,
                packet_rate: heard.packet_rate().unwrap_or(0.0),
                noise: levels.noise(),
                mean: levels.mean(),
                peak: levels.peak(),
                packet_s: self.packet.as_secs(),
                clear_chance: heard.clear_chance(self.packet).unwrap_or(0.0),
                is_advised: is_usable && self.advisor.advised() == Some(channel),
                is_simulated: self.is_simulated,
                name: self.advisor.names.get(channel).cloned().unwrap_or_default(),
                station: self.station.clone(),
                samples: Some(levels.windows()),
                threshold: levels.threshold(),
                dbm_offset: self.dbm_offset,
            });
        }
    }

    /// Takes in the unfinished step and interval. Gives the last advice, and how many rows were
    /// never written.
    pub fn finish(mut self) -> (Advice, u64) {
        if let Some((during, heard)) = self.steps.end() {
            self.step(during, heard);
        }
        if self.is_recording {
            self.advice = Arc::new(self.advisor.conclude());
        }
        if let Some((during, sums)) = self.intervals.end() {
            self.write_history(during, &sums, true);
        }
        self.post();
        (
            Arc::unwrap_or_clone(self.advice),
            self.history.map_or(0, HistoryLog::finish),
        )
    }
}

fn share(heard: &Heard) -> BusyShare {
    BusyShare {
        heard: heard.heard_s,
        busy: (heard.heard_s - heard.idle_s).max(0.0),
    }
}
