//! The state of the run as the page, the metrics and MQTT read it, and how the slot's thread keeps it fresh.

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use serde::Serialize;

use super::{Ledgers, RunInfo, panorama::Panorama, past::Past, scope::Scope};
use crate::{
    Event, State,
    agent::{RadioHealth, View},
    detect::Reading,
    policy::Estimate,
    score::Tally,
    units::Time,
    watch::{Advice, Advisor},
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
    advice: Mutex<Arc<Advice>>,
    past: Mutex<Past>,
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
            advice: Mutex::new(Arc::new(Advisor::new(&run.channels, run.packet).advice())),
            past: Mutex::new(Past::new(&run.channels)),
        }
    }

    /// Copy what is needed and let go: slots queue up meanwhile.
    pub fn read(&self) -> MutexGuard<'_, Figures> {
        locked(&self.figures)
    }

    pub fn advice(&self) -> Arc<Advice> {
        locked(&self.advice).clone()
    }

    pub fn set_advice(&self, advice: Arc<Advice>) {
        *locked(&self.advice) = advice;
    }

    pub fn past(&self) -> MutexGuard<'_, Past> {
        locked(&self.past)
    }

    /// None while a reader has it.
    pub fn try_past(&self) -> Option<MutexGuard<'_, Past>> {
        self.past.try_lock().ok()
    }

    /// `body` with its origin, since a subscriber may pour many stations into one file.
    pub fn signed<'a, T: Serialize>(&'a self, body: &'a T) -> impl Serialize + 'a {
        #[derive(Serialize)]
        struct Signed<'a, T> {
            #[serde(flatten)]
            body: &'a T,
            station: &'a str,
        }
        Signed {
            body,
            station: &self.name,
        }
    }

    fn place_of(&self, agent: usize) -> usize {
        agent - self.run.agents[0]
    }
}

fn locked<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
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

    pub fn count(&mut self, event: Event, radio: RadioHealth) {
        match self.backlog.len() < BACKLOG {
            true => self
                .backlog
                .push((self.board.place_of(event.agent), event, radio)),
            false => self.board.ledgers.metrics.lose(1),
        }
    }

    /// Enters what has been counted, and what `agent` now sees and believes.
    pub fn post(&mut self, agent: usize, views: &[View], estimates: &[Estimate]) {
        let board = &*self.board;
        if let Ok(mut figures) = board.figures.try_lock() {
            let now = Instant::now();
            self.backlog
                .drain(..)
                .for_each(|slot| figures.count(slot, now));
            figures.agents[board.place_of(agent)].look(&board.panorama, views, estimates, now);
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

impl Agent {
    /// Each tuning has its own interval, so that a rare visit is never passed over.
    fn look(&mut self, panorama: &Panorama, views: &[View], estimates: &[Estimate], now: Instant) {
        let Some(first) = views.first() else { return };
        let looked = &mut self.looked[first.channels[0]];
        if looked.is_some_and(|looked| now - looked < LOOK_INTERVAL) {
            return;
        }
        *looked = Some(now);
        self.scope.look(panorama, views);
        for (&channel, reading) in views
            .iter()
            .flat_map(|view| view.channels.iter().zip(view.readings))
        {
            let belief = &mut self.channels[channel];
            let levels = [reading.power, reading.noise, reading.threshold];
            [belief.power, belief.noise, belief.threshold] =
                levels.map(|level| (level > Reading::NO_LEVEL).then_some(level.0 as f32));
        }
        for (belief, estimate) in self.channels.iter_mut().zip(estimates) {
            (belief.mean, belief.samples) = (estimate.mean as f32, estimate.samples as f32);
        }
    }
}
