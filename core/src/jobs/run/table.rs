//! A run's summary as text.

use std::fmt;

use super::summary::{AgentRow, ChannelRow, CollisionSensing, Summary};
use crate::{
    agent::PrimaryTiming,
    score::{Harm, Score, Tally},
    units::Span,
};

impl fmt::Display for CollisionSensing {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Signature => "found in the IQ by tone signatures (full duplex)",
            Self::CarrierSense => "found in the IQ by carrier sense (half duplex)",
            Self::Referee => "told by a referee that compares the agents' choices (receive only)",
            Self::None => "not sensed (receive only)",
        })
    }
}

fn percent(share: Option<f64>, decimals: usize) -> String {
    share.map_or("-".into(), |share| format!("{:.decimals$}%", share * 100.0))
}

fn per_second(rate: Option<f64>) -> String {
    rate.map_or("-".into(), |rate| format!("{rate:.2}"))
}

/// Those of the last four cells of a channel's row that are `shown`, each padded to its column.
fn shown_cells(cells: [impl fmt::Display; 4], shown: [bool; 4]) -> String {
    const WIDTHS: [usize; 4] = [11, 12, 11, 7];
    (0..cells.len())
        .filter(|&column| shown[column])
        .map(|column| format!("{:>1$}", cells[column], WIDTHS[column]))
        .collect()
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.write_heading(f)?;
        writeln!(f)?;
        self.write_channels(f)?;
        self.write_agents(f)?;
        if let Some(score) = &self.score {
            self.write_score(f, score)?;
        }
        if self.primaries == PrimaryTiming::Unslotted && self.transmitted > 0 {
            self.write_airtime(f)?;
        }
        self.write_collisions(f)?;
        self.write_losses(f)
    }
}

impl Summary {
    /// The part that suits a link. Its agents do not always have something to send, so their
    /// rewards say little.
    pub(crate) fn write_briefly(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.write_heading(f)?;
        self.write_losses(f)
    }

    fn write_heading(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            device,
            policy,
            seed,
            slots,
            ..
        } = self;
        let slot = Span::from_secs(self.slot_s);
        let resumed = if self.resumed {
            ", resumed from saved state"
        } else {
            ""
        };
        writeln!(
            f,
            "{slots} slots of {slot} on {device}, policy {policy}, seed {seed}{resumed}"
        )
    }

    fn write_channels(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let has_truth = self.score.is_some();
        let has_packets = self.primaries == PrimaryTiming::Unslotted;
        let shown = [true, has_truth, has_packets, has_truth && has_packets];
        let heads = shown_cells(["seen idle", "truly idle", "packets/s", "truly"], shown);
        writeln!(f, "channel     frequency   chosen{heads}")?;
        for row in &self.channels {
            let ChannelRow {
                channel,
                freq_hz,
                chosen,
                ..
            } = row;
            let cells = [
                percent(row.tally.idle_share(), 0),
                percent(row.true_idle_share, 0),
                per_second(row.packets_per_s),
                per_second(row.true_packets_per_s),
            ];
            let cells = shown_cells(cells, shown);
            let name = row
                .name
                .as_ref()
                .map_or(String::new(), |name| format!("  {name}"));
            writeln!(f, "{channel:>7} {freq_hz:>13} {chosen:>8}{cells}{name}")?;
        }
        writeln!(f)
    }

    fn write_agents(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            f,
            "  agent    reward      idle      busy   unknown  collided  switches"
        )?;
        for AgentRow {
            agent,
            tally,
            switches,
            ..
        } in &self.agents
        {
            let Tally {
                reward,
                idle,
                busy,
                unknown,
                collided,
                ..
            } = tally;
            writeln!(
                f,
                "{agent:>7} {reward:>9.0} {idle:>9} {busy:>9} {unknown:>9} {collided:>9} \
                 {switches:>9}"
            )?;
        }
        writeln!(f)
    }

    fn write_score(&self, f: &mut fmt::Formatter, score: &Score) -> fmt::Result {
        let detected = percent(score.detection_rate, 2);
        let alarms = percent(score.false_alarm_rate, 2);
        let hits = score.primary_hits;
        writeln!(
            f,
            "efficiency  {:.3}, with regret {:.0}",
            score.efficiency, score.regret
        )?;
        writeln!(f, "fairness    {:.3}", self.fairness)?;
        writeln!(
            f,
            "detector    {detected} detected, {alarms} false alarms; {hits} slots hit a primary \
             user"
        )
    }

    fn write_airtime(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let airtime = self.airtime_s;
        let share = percent(self.payload_share, 0);
        let silence = self.longest_silence_s;
        writeln!(
            f,
            "airtime     {airtime:.1} s; payload fills {share} of a won slot; the longest silence \
             was {silence:.1} s"
        )?;
        let Some(Score { harm, .. }) = &self.score else {
            return Ok(());
        };
        let Harm {
            bursts,
            primary_packets_hit,
            bursts_on_primary,
            bursts_on_audible_primary,
            ..
        } = harm;
        let rate = per_second(harm.hits_per_airtime_s);
        writeln!(
            f,
            "primaries   {primary_packets_hit} packets hit, {rate} a second on the air"
        )?;
        writeln!(
            f,
            "            {bursts_on_primary} of {bursts} bursts began on one, \
             {bursts_on_audible_primary} on one that was audible at the last look"
        )?;
        writeln!(
            f,
            "look age    at most {}",
            Span::from_secs(harm.look_to_air_s)
        )
    }

    fn write_collisions(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "collisions  {}", self.collision_sensing)?;
        let Some(Score {
            collisions_found,
            collisions_missed,
            false_collisions,
            ..
        }) = &self.score
        else {
            return Ok(());
        };
        writeln!(
            f,
            "            {collisions_found} found, {collisions_missed} missed, {false_collisions} \
             false"
        )
    }

    fn write_losses(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if !self.reasons.is_empty() {
            let reasons: Vec<_> = self
                .reasons
                .iter()
                .map(|(reason, count)| format!("{count} {reason}"))
                .collect();
            writeln!(f, "lost slots  {}", reasons.join(", "))?;
        }
        let reopens: u64 = self.agents.iter().map(|agent| agent.reopens).sum();
        if reopens > 0 {
            writeln!(f, "reopened    {reopens} times")?;
        }
        match self.dropped.total() {
            0 => Ok(()),
            dropped => writeln!(f, "dropped     {dropped} telemetry records"),
        }
    }
}
