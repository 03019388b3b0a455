//! The state of the run as the page, the metrics and MQTT read it, and how the slot's thread keeps it fresh.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use serde::Serialize;

use super::{Ledgers, RunInfo, panorama::Panorama, scope::Scope};
use crate::{
    Event, State,
    agent::{RadioHealth, SlotReport},
    detect::Reading,
    score::Tally,
    units::Time,
};

/// Every slot is counted, but a tuning's spectrum and the estimates are copied at most this often.
const LOOK_INTERVAL: Duration = Duration::from_millis(80);
/// Slots that can wait while a reader has the board.
const BACKLOG: usize = 32_768;

pub(super) struct Board {
    pub name: String,
    pub run: RunInfo,
    pub panorama: Panorama,
    pub started: Instant,
    pub started_at: Time,
    pub ledgers: Ledgers,
    figures: Mutex<Figures>,
}

pub(super) struct Figures {
    /// In the order of [`RunInfo::agents`].
    pub agents: Vec<Agent>,
    pub channels: Vec<Tally>,
}

pub(super) struct Agent {
    pub tally: Tally,
    pub last: Option<Event>,
    pub radio: RadioHealth,
    pub clipped: u64,
    /// When a slot was last found idle or busy; at first, the start.
    pub decided: Instant,
    pub channels: Vec<Belief>,
    pub scope: Scope,
    looked: Vec<Option<Instant>>,
}

/// What an agent last knew of a channel.
#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Belief {
    pub mean: f32,
    pub samples: f32,
    pub power: Option<f32>,
    pub noise: Option<f32>,
    pub threshold: Option<f32>,
}

impl Board {
    pub fn new(name: &str, run: &RunInfo, ledgers: Ledgers) -> Self {
        let (started, channels) = (Instant::now(), run.channels.len());
        let agent = |_| Agent {
            tally: Tally::default(),
            last: None,
            radio: RadioHealth {
                connected: true,
                ..RadioHealth::default()
            },
            clipped: 0,
            decided: started,
            channels: vec![Belief::default(); channels],
            scope: Scope::new(),
            looked: vec![None; channels],
        };
        let figures = Figures {
            agents: run.agents.iter().map(agent).collect(),
            channels: vec![Tally::default(); channels],
        };
        Self {
            name: name.into(),
            run: run.clone(),
            panorama: Panorama::new(&run.channels),
            started,
            started_at: Time::now(),
            ledgers,
            figures: Mutex::new(figures),
        }
    }

    /// Copy what is needed and let go: slots queue up meanwhile.
    pub fn read(&self) -> MutexGuard<'_, Figures> {
        self.figures.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The slot's end of the board. It never waits for a reader: slots that find the board taken go in with the next.
pub(super) struct Feed {
    board: Arc<Board>,
    /// Each with its agent's place on the board.
    backlog: Vec<(usize, Event, RadioHealth)>,
}

impl Feed {
    pub fn new(board: Arc<Board>) -> Self {
        Self {
            board,
            backlog: Vec::with_capacity(BACKLOG),
        }
    }

    pub fn slot(&mut self, report: &SlotReport) {
        let board = &*self.board;
        let Some(place) = board
            .run
            .agents
            .iter()
            .position(|&agent| agent == report.event.agent)
        else {
            return;
        };
        match self.backlog.len() < BACKLOG {
            true => self.backlog.push((place, report.event, report.health)),
            false => board.ledgers.metrics.lose(1),
        }
        if let Ok(mut figures) = board.figures.try_lock() {
            let now = Instant::now();
            self.backlog
                .drain(..)
                .for_each(|slot| figures.count(slot, now));
            figures.agents[place].look(&board.panorama, report, now);
        }
    }

    /// Enters the last slots, so that the final status has them all.
    pub fn finish(self) {
        let mut figures = self.board.read();
        self.backlog
            .into_iter()
            .for_each(|slot| figures.count(slot, Instant::now()));
    }
}

impl Figures {
    fn count(&mut self, (place, event, radio): (usize, Event, RadioHealth), now: Instant) {
        let tally = Tally::of(event.state, event.transmitted, event.collided, event.reward);
        self.channels[event.channel] += tally;
        let agent = &mut self.agents[place];
        agent.tally += tally;
        agent.scope.count(&event, tally);
        agent.clipped += u64::from(radio.clipping);
        (agent.last, agent.radio) = (Some(event), radio);
        if event.state != State::Unknown {
            agent.decided = now;
        }
    }
}

impl Agent {
    /// Each tuning has its own interval, so that a rare visit is never passed over.
    fn look(&mut self, panorama: &Panorama, report: &SlotReport, now: Instant) {
        let Some(&tuning) = report
            .in_view
            .first()
            .filter(|_| !report.spectrum.is_empty())
        else {
            return;
        };
        if self.looked[tuning].is_some_and(|looked| now - looked < LOOK_INTERVAL) {
            return;
        }
        self.looked[tuning] = Some(now);
        self.scope.look(panorama, report);
        for (&channel, reading) in report.in_view.iter().zip(report.readings) {
            let belief = &mut self.channels[channel];
            let levels = [reading.power, reading.noise, reading.threshold];
            [belief.power, belief.noise, belief.threshold] =
                levels.map(|level| (level > Reading::NO_LEVEL).then_some(level.0 as f32));
        }
        for (belief, estimate) in self.channels.iter_mut().zip(report.estimates) {
            (belief.mean, belief.samples) = (estimate.mean as f32, estimate.samples as f32);
        }
    }
}
