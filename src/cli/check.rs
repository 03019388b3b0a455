//! `idlehop check`: validates a config, and shows its tuning plan and slot timing. It opens no radio.

use std::fmt;

use serde::Serialize;

use super::output;
use crate::{
    Result, Run,
    agent::Primaries,
    config::flags::RunFlags,
    jobs::{rig::Access, run::Prepared},
    text::sample_rate,
    units::{Hertz, Span},
};

#[derive(clap::Args)]
pub(super) struct Check {
    /// Print the plan as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: RunFlags,
}

#[derive(Serialize)]
struct Checked {
    device: String,
    policy: String,
    rate_hz: Hertz,
    transmit: bool,
    slot_s: f64,
    guard_s: f64,
    sense_s: f64,
    /// The length of a look, and the time from its end to the burst that it clears.
    look_s: Option<f64>,
    look_age_s: Option<f64>,
    /// The longest payload ÷ the slot.
    payload_share: Option<f64>,
    shortest_slot_s: Option<f64>,
    tunings: Vec<Tuned>,
    #[serde(skip)]
    prepared: Prepared,
}

#[derive(Serialize)]
struct Tuned {
    center_hz: Hertz,
    channels: Vec<usize>,
}

impl Check {
    pub(super) fn execute(self) -> Result<()> {
        let prepared = Run::new(self.flags.load()?, Access::Assumed).prepare()?;
        let (rules, agent) = (&prepared.team.rules, &prepared.team.agents[0]);
        let sending = rules.timeline.sending;
        let tunings = rules.plan.tunings.iter();
        let checked = Checked {
            device: prepared.summary.device.clone(),
            policy: prepared.summary.policy.clone(),
            rate_hz: agent.sensor.radio.profile().rate(),
            transmit: agent.sender.is_some(),
            slot_s: rules.timeline.slot.as_secs(),
            guard_s: rules.timeline.sense_from.as_secs(),
            sense_s: rules.timeline.sense.as_secs(),
            look_s: sending.map(|_| rules.timeline.look.as_secs()),
            look_age_s: sending.map(|schedule| schedule.look_age.as_secs()),
            payload_share: sending.map(|schedule| schedule.full_payload() / rules.timeline.slot),
            shortest_slot_s: prepared.shortest_slot.map(Span::as_secs),
            tunings: tunings
                .map(|tuning| Tuned {
                    center_hz: tuning.capture.center,
                    channels: tuning.channels.clone(),
                })
                .collect(),
            prepared,
        };
        output::print(&checked, self.json)
    }
}

impl fmt::Display for Checked {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (rules, agent) = (&self.prepared.team.rules, &self.prepared.team.agents[0]);
        writeln!(f, "The settings are valid.\n")?;
        writeln!(
            f,
            "device      {} at {}",
            self.device,
            sample_rate(self.rate_hz)
        )?;
        writeln!(f, "policy      {}", self.policy)?;
        match &agent.sender {
            Some(sender) => writeln!(f, "transmit    on: {}", sender.guard)?,
            None => writeln!(f, "transmit    off")?,
        }
        writeln!(f, "collisions  {}", self.prepared.summary.collision_sensing)?;

        for Tuned {
            center_hz,
            channels,
        } in &self.tunings
        {
            writeln!(f, "\ntuning at {center_hz}")?;
            for &channel in channels {
                let band = rules.plan.channels[channel];
                let note = if band.low() < *center_hz && *center_hz < band.high() {
                    ", over DC"
                } else {
                    ""
                };
                writeln!(
                    f,
                    "  channel {channel:<3} {:>13}, {} wide, offset {}{note}",
                    band.center,
                    band.width,
                    band.center - *center_hz
                )?;
            }
        }
        write!(f, "\nslot of {}\n{}", rules.timeline.slot, rules.timeline)?;
        if let Some(schedule) = rules
            .timeline
            .sending
            .filter(|_| rules.timeline.primaries == Primaries::Unslotted)
        {
            let share = 100.0 * (schedule.full_payload() / rules.timeline.slot);
            writeln!(
                f,
                "\nlook age    {} from the last look to the air",
                schedule.look_age
            )?;
            writeln!(
                f,
                "payload     up to {}, {share:.0}% of the slot",
                schedule.full_payload()
            )?;
            match rules.max_hit_chance {
                1.0 => writeln!(f, "hit chance  not limited")?,
                limit => writeln!(
                    f,
                    "hit chance  at most {limit} that a primary user arrives during a burst"
                )?,
            }
        }
        if let Some(shortest) = self
            .prepared
            .shortest_slot
            .filter(|_| agent.sensor.radio.profile().live)
        {
            writeln!(
                f,
                "\nThe shortest slot is {shortest}, if retunes are instant. No radio was opened: `run` measures them, and holds the\nantenna, the calibration and any other radio's rate and gains against the radio itself."
            )?;
        }
        Ok(())
    }
}
