//! The state of the run as the page, the metrics and MQTT read it, and how the slot's thread keeps
//! it fresh.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Serialize;

use super::{
    Alert, Alerts, Edge, OutputCounts, RunInfo, agent_charts::AgentCharts, event_line::Origin,
    frequency_axis::FrequencyAxis, recent_occupancy::RecentOccupancy,
};
use crate::{
    Event, State,
    agent::RadioHealth,
    clock::monotonic,
    detect::{
        Reading,
        internal::{Listing, View},
    },
    policy::Estimate,
    score::Tally,
    system::system,
    units::{Span, Time},
    watch::{Advice, Advisor},
};

/// The advice is withdrawn once no slot has been judged for this long.
const STALE_ADVICE: Span = Span::from_millis(10_000);

/// Every slot is counted, but a tuning's spectrum and the estimates are copied at most this often.
const COPY_INTERVAL: Span = Span::from_millis(80);
/// Slots that can wait while a reader has the dashboard.
const BACKLOG: usize = 32_768;

pub(super) struct Dashboard {
    #[cfg_attr(not(feature = "servers"), expect(dead_code))]
    pub origin: Origin,
    pub run: RunInfo,
    pub axis: FrequencyAxis,
    #[cfg_attr(not(feature = "servers"), expect(dead_code))]
    pub started: Time,
    #[cfg_attr(not(feature = "servers"), expect(dead_code))]
    pub started_at: Time,
    pub deliveries: OutputCounts,
    figures: Mutex<LiveFigures>,
    advice: Mutex<Arc<Advice>>,
    occupancy: Mutex<RecentOccupancy>,
    /// None unless it is a scan.
    listing: Mutex<Option<Arc<Listing>>>,
    alerts: Mutex<Alerts>,
}

pub(super) struct LiveFigures {
    /// In the order of [`RunInfo::agents`].
    pub agents: Vec<AgentFigures>,
    pub channels: Vec<Tally>,
}

pub(super) struct AgentFigures {
    pub tally: Tally,
    pub last: Option<Event>,
    pub radio: RadioHealth,
    pub clipped: u64,
    /// When a slot was last found idle or busy; at first, the start.
    pub decided: Time,
    pub channels: Vec<ChannelKnowledge>,
    pub charts: AgentCharts,
    copied: Vec<Option<Time>>,
}

/// What an agent last knew of a channel.
#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct ChannelKnowledge {
    pub mean: f32,
    pub samples: f32,
    pub power: Option<f32>,
    pub noise: Option<f32>,
    pub threshold: Option<f32>,
}

impl Dashboard {
    pub fn new(origin: Origin, run: &RunInfo, deliveries: OutputCounts) -> Self {
        let started = monotonic();
        let channels = run.channels.len();
        let figures = LiveFigures {
            agents: run
                .agents
                .iter()
                .map(|_| AgentFigures::new(channels, started))
                .collect(),
            channels: vec![Tally::default(); channels],
        };
        Self {
            origin,
            run: run.clone(),
            axis: FrequencyAxis::new(&run.channels),
            started,
            started_at: system().date(),
            deliveries,
            figures: Mutex::new(figures),
            advice: Mutex::new(Arc::new(Advisor::new(&run.channels, run.packet).advice())),
            occupancy: Mutex::new(RecentOccupancy::new(&run.channels, &run.names)),
            listing: Mutex::new(run.is_scan().then(Arc::default)),
            alerts: Mutex::default(),
        }
    }

    /// Copy what is needed and let go: slots queue up meanwhile.
    pub fn read(&self) -> MutexGuard<'_, LiveFigures> {
        locked(&self.figures)
    }

    #[cfg_attr(not(feature = "servers"), expect(dead_code))]
    pub fn advice(&self) -> Arc<Advice> {
        let ages = self
            .read()
            .agents
            .iter()
            .map(|agent| monotonic() - agent.decided)
            .min();
        let advice = locked(&self.advice).clone();
        match ages.filter(|&age| age > STALE_ADVICE + self.run.slot) {
            Some(age) => Arc::new(advice.withdrawn(age)),
            None => advice,
        }
    }

    pub fn set_advice(&self, advice: Arc<Advice>) {
        *locked(&self.advice) = advice;
    }

    #[cfg_attr(not(feature = "servers"), expect(dead_code))]
    pub fn listing(&self) -> Option<Arc<Listing>> {
        locked(&self.listing).clone()
    }

    pub fn set_listing(&self, listing: Listing) {
        *locked(&self.listing) = Some(Arc::new(listing));
    }

    #[cfg_attr(not(feature = "servers"), expect(dead_code))]
    pub fn alerts(&self) -> Alerts {
        locked(&self.alerts).clone()
    }

    #[cfg_attr(not(feature = "servers"), expect(dead_code))]
    pub fn open_alerts(&self) -> Vec<Alert> {
        let alerts = locked(&self.alerts);
        (alerts
            .latest
            .iter()
            .filter(|it| it.event == Edge::Start)
            .cloned())
        .collect()
    }

    pub fn set_alerts(&self, alerts: Alerts) {
        *locked(&self.alerts) = alerts;
    }

    /// Notes that all is well, where there are no slots to show that.
    pub fn note_alive(&self) {
        (self.read().agents.iter_mut()).for_each(|agent| agent.decided = monotonic());
    }

    pub fn occupancy(&self) -> MutexGuard<'_, RecentOccupancy> {
        locked(&self.occupancy)
    }

    /// None while a reader has it.
    pub fn try_occupancy(&self) -> Option<MutexGuard<'_, RecentOccupancy>> {
        self.occupancy.try_lock().ok()
    }

    fn place_of(&self, agent: usize) -> usize {
        agent - self.run.agents[0]
    }
}

fn locked<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The slot's end of the dashboard. It never waits for a reader: slots that find the dashboard
/// taken go in with the next.
pub(super) struct DashboardWriter {
    pub dashboard: Arc<Dashboard>,
    /// Each with its agent's place on the dashboard.
    backlog: Vec<(usize, Event, RadioHealth)>,
}

impl DashboardWriter {
    pub fn new(dashboard: Arc<Dashboard>) -> Self {
        Self {
            dashboard,
            backlog: Vec::with_capacity(BACKLOG),
        }
    }

    pub fn count(&mut self, event: Event, radio: RadioHealth) {
        if self.backlog.len() < BACKLOG {
            self.backlog
                .push((self.dashboard.place_of(event.agent), event, radio))
        } else {
            self.dashboard.deliveries.metrics.lose(1)
        }
    }

    /// Enters what has been counted, and what `agent` now sees and believes.
    pub fn post(&mut self, agent: usize, views: &[View], estimates: &[Estimate]) {
        let dashboard = &*self.dashboard;
        if let Ok(mut figures) = dashboard.figures.try_lock() {
            let now = monotonic();
            // Agents that share their slots are shown in the same one.
            if dashboard.run.steps_apart || dashboard.run.agents.last() == Some(&agent) {
                self.backlog
                    .drain(..)
                    .for_each(|slot| figures.count(slot, now));
            }
            figures.agents[dashboard.place_of(agent)].show(&dashboard.axis, views, estimates, now);
        }
    }

    /// Enters the last slots, so that the final status has them all.
    pub fn finish(self) {
        let mut figures = self.dashboard.read();
        self.backlog
            .into_iter()
            .for_each(|slot| figures.count(slot, monotonic()));
    }
}

impl LiveFigures {
    fn count(&mut self, (place, event, radio): (usize, Event, RadioHealth), now: Time) {
        let tally = Tally::of(event.state, event.transmitted, event.collided, event.reward);
        self.channels[event.channel] += tally;
        let agent = &mut self.agents[place];
        agent.tally += tally;
        agent.charts.count(&event, tally);
        // `sense` has an event for each channel of a slot.
        let is_new_slot = agent.last.is_none_or(|last| last.slot != event.slot);
        agent.clipped += u64::from(radio.clipping && is_new_slot);
        agent.last = Some(event);
        agent.radio = radio;
        if event.state != State::Unknown {
            agent.decided = now;
        }
    }
}

impl AgentFigures {
    fn new(channels: usize, started: Time) -> Self {
        Self {
            tally: Tally::default(),
            last: None,
            radio: RadioHealth {
                connected: true,
                ..RadioHealth::default()
            },
            clipped: 0,
            decided: started,
            channels: vec![ChannelKnowledge::default(); channels],
            charts: AgentCharts::new(),
            copied: vec![None; channels],
        }
    }

    /// Each tuning has its own interval, so that a rare visit is never passed over.
    fn show(&mut self, axis: &FrequencyAxis, views: &[View], estimates: &[Estimate], now: Time) {
        let Some(first) = views.first() else { return };
        let copied = &mut self.copied[first.channels[0]];
        if copied.is_some_and(|copied| now - copied < COPY_INTERVAL) {
            return;
        }
        *copied = Some(now);
        self.charts.show(axis, views);
        for (&channel, reading) in views
            .iter()
            .flat_map(|view| view.channels.iter().zip(view.readings))
        {
            let known = &mut self.channels[channel];
            let levels = [reading.power, reading.noise, reading.threshold];
            [known.power, known.noise, known.threshold] =
                levels.map(|level| (level > Reading::NO_LEVEL).then_some(level.0 as f32));
        }
        for (known, estimate) in self.channels.iter_mut().zip(estimates) {
            known.mean = estimate.mean as f32;
            known.samples = estimate.samples as f32;
        }
    }
}
