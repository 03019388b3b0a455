//! The one slot loop. A *crew* is the agents that share their slots: all of them, or each by itself.

use std::ops::Range;

use crate::{
    Result,
    agent::{Slot, Team},
    jobs::slot_clock::SlotClock,
    radio::Radio,
    units::Time,
};

enum Stage {
    /// Its next slot starts at this true time.
    Waiting(Time),
    /// So many of its agents still have a step to take.
    Playing(Slot, usize),
    Finished,
}

struct Crew {
    agents: Range<usize>,
    clock: SlotClock,
    stage: Stage,
    played: u64,
}

impl Crew {
    fn radio<'a>(&self, team: &'a Team) -> &'a dyn Radio {
        team.agents[self.agents.start].sensor.radio.as_ref()
    }

    fn wait(&mut self, team: &Team) {
        let radio = self.radio(team);
        self.stage = Stage::Waiting(radio.true_time(self.clock.awaited(Some(radio)).start));
    }
}

pub(super) struct Crews {
    crews: Vec<Crew>,
    /// How many slots each plays.
    slots: Option<u64>,
}

impl Crews {
    /// Parts a `team` evenly among the `clocks`.
    pub fn new(team: &Team, clocks: Vec<SlotClock>, slots: Option<u64>) -> Self {
        let size = team.agents.len() / clocks.len();
        let crew = |(index, clock)| Crew {
            agents: index * size..(index + 1) * size,
            clock,
            stage: Stage::Finished,
            played: 0,
        };
        let mut crews = Vec::from_iter(clocks.into_iter().enumerate().map(crew));
        crews.iter_mut().for_each(|crew| crew.wait(team));
        Self { crews, slots }
    }

    /// Plays until a slot is over, and gives it with its agents. None once all have finished. Before
    /// each slot of the first crew it asks whether the run `goes_on`.
    pub fn play(
        &mut self,
        team: &mut Team,
        mut goes_on: impl FnMut() -> bool,
    ) -> Result<Option<(Slot, Range<usize>)>> {
        loop {
            let starts = self.crews.iter().enumerate();
            let starts = starts.filter_map(|(index, crew)| match crew.stage {
                Stage::Waiting(start) => Some((start, index)),
                _ => None,
            });
            let index = match (starts.min(), team.next_step()) {
                (None, None) => return Ok(None),
                (Some((start, index)), step) if step.is_none_or(|step| start <= step) => {
                    if index == 0 && !goes_on() {
                        self.slots = Some(0);
                    }
                    self.begin(index, team)?;
                    index
                }
                _ => {
                    let Some(agent) = team.step() else { continue };
                    let index = agent / self.crews[0].agents.len();
                    if let Stage::Playing(_, left) = &mut self.crews[index].stage {
                        *left -= 1;
                    }
                    index
                }
            };
            let crew = &mut self.crews[index];
            if let Stage::Playing(slot, 0) = crew.stage {
                if !team.end(crew.agents.clone())? {
                    return Ok(None);
                }
                crew.played += 1;
                match self.slots.is_some_and(|slots| crew.played >= slots) {
                    true => crew.stage = Stage::Finished,
                    false => crew.wait(team),
                }
                return Ok(Some((slot, crew.agents.clone())));
            }
        }
    }

    fn begin(&mut self, index: usize, team: &mut Team) -> Result<()> {
        let crew = &mut self.crews[index];
        let is_wanted = self.slots.is_none_or(|slots| crew.played < slots);
        let radio = crew.radio(team);
        crew.stage = match is_wanted.then(|| crew.clock.next(Some(radio))).flatten() {
            Some(slot) => Stage::Playing(slot, team.begin(crew.agents.clone(), slot)?),
            None => Stage::Finished,
        };
        Ok(())
    }
}
