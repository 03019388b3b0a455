//! `idlehop run`: the agent.

use super::output;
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
        let events_on_stdout = settings.telemetry.events_on_stdout();
        let prepared = Run::new(settings, super::worker_access()?)
            .stop_on(output::stop_on_signal()?)
            .prepare()?;

        let (bar, first_agent) = (
            output::progress(prepared.slots, "slots"),
            prepared.team.agents[0].number,
        );
        let summary = prepared.execute(|event| bar.inc(u64::from(event.agent == first_agent)))?;
        bar.finish_and_clear();
        match events_on_stdout {
            true => output::print_to(std::io::stderr(), &summary, self.json),
            false => output::print(&summary, self.json),
        }
    }
}
