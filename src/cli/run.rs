//! `idlehop run`: runs agents on radios, on a recording or in the sim.

use idlehop_core::{Result, Run};

use super::{flags::RunFlags, output, signals};

#[derive(clap::Args)]
#[command(after_help = super::AGENT_TERMS)]
pub(super) struct RunCommand {
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: RunFlags,
}

impl RunCommand {
    pub(super) fn execute(self) -> Result<()> {
        let settings = self.flags.load()?;
        let is_stdout_taken = settings.telemetry.takes_stdout();
        let prepared = Run::new(settings, super::worker_access()?)
            .stop_on(signals::stop_on_signal()?)
            .prepare()?;

        let bar = output::progress(prepared.slots, "slots");
        // Every agent has an event in each slot, so the bar counts only those of the first.
        let first_agent = prepared.team.agents[0].number;
        let summary = prepared.execute(|event| bar.inc(u64::from(event.agent == first_agent)))?;
        bar.finish_and_clear();
        output::print_beside(is_stdout_taken, &summary, self.json)?;
        summary.into_result().map(drop)
    }
}
