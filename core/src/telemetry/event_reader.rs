//! Reading event logs as they come back from the field: rotated, cut, or saved again by an editor.

use std::borrow::Cow;

use serde::Deserialize;

use crate::{
    Result, State,
    calendar::LATEST_S,
    error::{invalid, require},
    files::Input,
    text::LeftOut,
};

/// The newest event format that can be read.
const VERSION: u64 = 1;
const LONGEST_LINE: usize = 1 << 20;
/// A file that opens with this many lines of something else is not a log.
const LONGEST_PREAMBLE: u64 = 1000;
const CUT: &str = "is cut short";

/// The fields of an event that a report uses. Those of `run` are absent from a `sense` log.
#[derive(Deserialize)]
pub struct LoggedEvent<'a> {
    v: u64,
    pub slot: u64,
    pub time: f64,
    pub freq_hz: f64,
    pub state: State,
    pub power_dbfs: Option<f64>,
    pub noise_dbfs: Option<f64>,
    /// Only from `sense`, and not from its first releases.
    pub occupancy: Option<f64>,
    pub agent: Option<u64>,
    #[serde(default)]
    pub transmitted: bool,
    #[serde(default)]
    pub collided: bool,
    #[serde(default)]
    pub reward: f64,
    #[serde(borrow)]
    pub reason: Option<Cow<'a, str>>,
    /// The other channels that an agent observed, by their state.
    #[serde(default)]
    pub idle_hz: Vec<f64>,
    #[serde(default)]
    pub busy_hz: Vec<f64>,
    /// Neither is in the logs of the first releases.
    #[serde(borrow)]
    pub station: Option<Cow<'a, str>>,
    #[serde(default)]
    pub simulated: bool,
}

#[derive(Deserialize)]
struct Versioned {
    v: u64,
}

/// Passes each event of `input` to `take`. Returns a note on what was left out, if anything was.
pub fn read_events(
    input: Input,
    mut take: impl FnMut(&LoggedEvent) -> Result<()>,
) -> Result<Option<String>> {
    let name = input.name.clone();
    let mut lines = input.lines(LONGEST_LINE)?;
    let mut taken = 0_u64;
    let mut left_out = LeftOut::default();
    while (taken > 0 || left_out.count < LONGEST_PREAMBLE) && lines.advance()? {
        let number = lines.number;
        match parse(lines.line()) {
            Ok(event) => {
                take(&event).map_err(|error| invalid!("{name}, line {number}: {error}"))?;
                taken += 1;
            }
            Err(_) if lines.line().is_empty() => {}
            Err(fault) => {
                let version =
                    serde_json::from_slice(lines.line()).map_or(VERSION, |line: Versioned| line.v);
                require!(
                    version <= VERSION,
                    "{name}, line {number}: event format {version} is newer than {VERSION}, which \
                     this idlehop reads; use a newer idlehop"
                );
                left_out.add(number, &fault);
            }
        }
    }
    let Some(fault) = &left_out.first else {
        return Ok((taken == 0).then(|| format!("{name} is empty")));
    };
    require!(
        taken > 0 || left_out.count == 1 && fault.ends_with(CUT),
        "{name} holds no events ({fault}): give a file that --events or --history wrote, or a \
         survey log"
    );
    Ok(left_out.note(&name))
}

fn parse(text: &[u8]) -> Result<LoggedEvent<'_>, String> {
    match serde_json::from_slice::<LoggedEvent>(text) {
        Ok(line) if line.v > VERSION => Err("is of a newer format".into()),
        Ok(line)
            if (0.0..LATEST_S).contains(&line.time)
                && line.freq_hz.abs() <= 1e12
                && line.reward.abs() <= 1e30 =>
        {
            Ok(line)
        }
        Ok(_) => Err("has a time, frequency or reward out of range".into()),
        Err(error) if error.is_eof() && text.starts_with(br#"{""#) => Err(CUT.into()),
        Err(error) if error.is_data() => {
            let cause = error.to_string();
            Err(format!(
                "is not an event ({:.80})",
                cause
                    .rsplit_once(" at line")
                    .map_or(&*cause, |(cause, _)| cause)
            ))
        }
        Err(_) => Err("is not a line of JSON".into()),
    }
}
