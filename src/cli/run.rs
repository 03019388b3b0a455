//! `idlehop run`: the agent.

use super::{output, signals};
use crate::{Result, Run, config::flags::RunFlags};

#[derive(clap::Args)]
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

        let (bar, first_agent) = (
            output::progress(prepared.slots, "slots"),
            prepared.team.agents[0].number,
        );
        let summary = prepared.execute(|event| bar.inc(u64::from(event.agent == first_agent)))?;
        bar.finish_and_clear();
        output::print_beside(is_stdout_taken, &summary, self.json)?;
        summary.into_result().map(drop)
    }
}
