//! `idlehop check`: validates a config, and shows its tunings and slot timing. It opens no radio.

use std::fmt;

use idlehop_core::{
    Link, Result, Run,
    agent::PrimaryTiming,
    config::settings::Settings,
    jobs::{radios::DeviceAccess, run::PreparedRun},
    link::LinkSettings,
    radio::Backend,
    text::sample_rate,
    units::{Hertz, Span},
    watch::ChannelNames,
};
use serde::Serialize;
use tracing::{
    subscriber::{NoSubscriber, with_default},
    warn,
};

use super::{flags::RunFlags, output, sub_bands};
use crate::cli::jobs::sense::SweepOutline;

#[derive(clap::Args)]
#[command(after_help = super::AGENT_TERMS)]
pub(super) struct CheckCommand {
    /// Print the tunings and the timing as one JSON object
    #[arg(long)]
    json: bool,
    /// Refuse what `link` would. That is also done if the config sets a key of [link]
    #[arg(long)]
    link: bool,
    #[command(flatten)]
    flags: RunFlags,
}

#[derive(Serialize)]
struct CheckReport {
    #[serde(skip)]
    names: ChannelNames,
    device: String,
    policy: String,
    rate_hz: Hertz,
    transmit: bool,
    slot_s: f64,
    /// The time from a slot's start to its sensing window.
    guard_s: f64,
    sense_s: f64,
    /// The length of a look, which is a short energy measurement. None if the agent does not send.
    look_s: Option<f64>,
    /// The time from the end of the last look (listen-before-talk) to the burst.
    look_age_s: Option<f64>,
    /// The share of a slot that the longest payload fills.
    payload_share: Option<f64>,
    shortest_slot_s: Option<f64>,
    tunings: Vec<TuningChannels>,
    /// Why `link` would refuse settings that `run` takes.
    link_refusal: Option<String>,
    #[serde(skip)]
    prepared: PreparedRun,
}

/// A tuning, and the numbers of the channels that are sensed on it.
#[derive(Serialize)]
struct TuningChannels {
    center_hz: Hertz,
    channels: Vec<usize>,
}

impl CheckCommand {
    pub(super) fn execute(self) -> Result<()> {
        let settings = self.flags.load()?;
        if settings.is_for_scan() && !self.link {
            return output::print(&SweepOutline::of(&settings)?, self.json);
        }
        let as_link = || Link::new(settings.clone(), DeviceAccess::Assumed).open();
        // `link` decodes a recording without slots.
        let has_slots = !matches!(settings.radio.backend()?, Backend::File(_));
        let report = if has_slots && (self.link || settings.link != LinkSettings::default()) {
            CheckReport::new(as_link()?.into_run(), &settings, None)
        } else {
            let prepared = Run::new(settings.clone(), DeviceAccess::Assumed).prepare()?;
            // Its warnings have just been given.
            let refusal = has_slots.then(|| with_default(NoSubscriber::new(), as_link).err());
            CheckReport::new(
                prepared,
                &settings,
                refusal.flatten().map(|it| it.to_string()),
            )
        };
        // The sim's own default is to send all the time, and reaches no air.
        let is_sim = settings.radio.backend()? == Backend::Sim;
        let duty_cycle = settings.transmit.limits(is_sim).duty_cycle;
        if report.transmit && !(is_sim && duty_cycle == 1.0) {
            let channels = &report.prepared.team.rules.plan.channels;
            for warning in sub_bands::warnings(channels, duty_cycle) {
                warn!("{warning}");
            }
        }
        output::print(&report, self.json)
    }
}

impl CheckReport {
    fn new(prepared: PreparedRun, settings: &Settings, link_refusal: Option<String>) -> Self {
        let rules = &prepared.team.rules;
        let agent = &prepared.team.agents[0];
        let sending = rules.timeline.sending;
        let tunings = rules.plan.tunings.iter();
        Self {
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
                .map(|tuning| TuningChannels {
                    center_hz: tuning.capture.center,
                    channels: tuning.channels.clone(),
                })
                .collect(),
            link_refusal,
            names: settings.band.names(),
            prepared,
        }
    }

    fn write_overview(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let rate = sample_rate(self.rate_hz);
        writeln!(f, "device      {} at {rate}", self.device)?;
        writeln!(f, "policy      {}", self.policy)?;
        match &self.prepared.team.agents[0].sender {
            Some(sender) => writeln!(f, "transmit    on: {}", sender.guard)?,
            None => writeln!(f, "transmit    off")?,
        }
        writeln!(f, "collisions  {}", self.prepared.summary.collision_sensing)
    }

    fn write_tuning(&self, f: &mut fmt::Formatter, tuning: &TuningChannels) -> fmt::Result {
        let center = tuning.center_hz;
        writeln!(f, "\ntuning at {center}")?;
        for &channel in &tuning.channels {
            let band = self.prepared.team.rules.plan.channels[channel];
            let is_over_dc = band.low() < center && center < band.high();
            let note = if is_over_dc { ", over DC" } else { "" };
            let name = self
                .names
                .get(channel)
                .map_or(String::new(), |name| format!(", called {name}"));
            writeln!(
                f,
                "  channel {channel:<3} {:>13}, {} wide, offset {}{note}{name}",
                band.center,
                band.width,
                band.center - center
            )?;
        }
        Ok(())
    }

    /// These limits matter only to an agent that sends where primary users may start at any time.
    fn write_burst_limits(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let rules = &self.prepared.team.rules;
        let is_unslotted = rules.timeline.primaries == PrimaryTiming::Unslotted;
        let Some(schedule) = rules.timeline.sending.filter(|_| is_unslotted) else {
            return Ok(());
        };
        let look_age = schedule.look_age;
        writeln!(f, "\nlook age    {look_age} from the last look to the air")?;
        let payload = schedule.full_payload();
        let percent = 100.0 * (payload / rules.timeline.slot);
        writeln!(f, "payload     up to {payload}, {percent:.0}% of the slot")?;
        match rules.max_hit_chance {
            1.0 => writeln!(f, "hit chance  not limited"),
            limit => writeln!(
                f,
                "hit chance  at most {limit} that a primary user arrives during a burst"
            ),
        }
    }

    /// Only a real radio limits how short a slot can be.
    fn write_shortest_slot(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let is_live = self.prepared.team.agents[0].sensor.radio.profile().live;
        let Some(shortest) = self.prepared.shortest_slot.filter(|_| is_live) else {
            return Ok(());
        };
        writeln!(
            f,
            "\nThe shortest slot is {shortest}, if retunes are instant. No radio was opened: \
             `run` measures them, and holds the\nantenna, the calibration and any other radio's \
             rate and gains against the radio itself."
        )
    }
}

impl fmt::Display for CheckReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.link_refusal {
            None => writeln!(f, "The settings are valid.\n")?,
            Some(refusal) => writeln!(
                f,
                "The settings are valid, but not for `link`: {refusal}.\n"
            )?,
        }
        self.write_overview(f)?;
        for tuning in &self.tunings {
            self.write_tuning(f, tuning)?;
        }
        let timeline = &self.prepared.team.rules.timeline;
        write!(f, "\nslot of {}\n{timeline}", timeline.slot)?;
        self.write_burst_limits(f)?;
        self.write_shortest_slot(f)
    }
}
