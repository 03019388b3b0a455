//! Reading event logs as they come back from the field: rotated, cut, or saved again by an editor.

use std::{
    borrow::Cow,
    fs::File,
    io::{self, BufRead, Read},
    net::Ipv4Addr,
    path::{Path, PathBuf},
};

use serde::Deserialize;

use crate::{
    Result, State,
    error::{invalid, require},
    paths::is_stdio,
    telemetry::settings::MOST_KEPT,
    text,
};

/// The newest event format that can be read.
const VERSION: u64 = 1;
const LONGEST_LINE: u64 = 1 << 20;
/// A file that opens with this many lines of something else is not a log.
const LONGEST_PREAMBLE: u64 = 1000;
/// The year 9999, in seconds.
pub(super) const LATEST: f64 = 253e9;

/// The fields of an event that a report uses. Those of `run` are absent from a `sense` log.
#[derive(Deserialize)]
pub(crate) struct Line<'a> {
    v: u64,
    pub slot: u64,
    pub time: f64,
    pub freq_hz: f64,
    pub state: State,
    pub power_dbfs: Option<f64>,
    pub noise_dbfs: Option<f64>,
    pub agent: Option<u64>,
    #[serde(default)]
    pub transmitted: bool,
    #[serde(default)]
    pub collided: bool,
    #[serde(default)]
    pub reward: f64,
    #[serde(borrow)]
    pub reason: Option<Cow<'a, str>>,
    /// On events that came through MQTT.
    #[serde(borrow)]
    pub station: Option<Cow<'a, str>>,
}

#[derive(Deserialize)]
struct Versioned {
    v: u64,
}

/// The path of the log that `path` was rotated out of, and how many rotations ago.
pub(super) fn unrotated(path: &Path) -> (PathBuf, u32) {
    let is_host = path
        .file_name()
        .is_some_and(|name| name.to_string_lossy().parse::<Ipv4Addr>().is_ok());
    match path.extension().and_then(|age| age.to_str()?.parse().ok()) {
        Some(age @ 1..=MOST_KEPT) if !is_host => (path.with_extension(""), age),
        _ => (path.into(), 0),
    }
}

/// Passes each event in the file to `take`. Returns a note on what was left out, if anything was.
pub(crate) fn events(
    path: &Path,
    mut take: impl FnMut(&Line) -> Result<()>,
) -> Result<Option<String>> {
    let name = path.display();
    let unreadable = |error| invalid!("cannot read {name}: {error}");
    let source: Box<dyn Read> = match is_stdio(path) {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path).map_err(unreadable)?),
    };
    let mut source = text::decoded(source).map_err(unreadable)?;
    require!(
        !source
            .fill_buf()
            .map_err(unreadable)?
            .starts_with(b"\x1f\x8b"),
        "{name} is compressed: unpack it, or run `zcat {name} | idlehop report -`"
    );
    let (mut bytes, mut number, mut taken, mut skipped, mut first_fault) =
        (Vec::new(), 0, 0u64, 0, None);
    while (taken > 0 || skipped < LONGEST_PREAMBLE)
        && next_line(&mut source, &mut bytes).map_err(unreadable)?
    {
        number += 1;
        require!(
            bytes.len() as u64 <= LONGEST_LINE,
            "{name}, line {number} is over 1 MiB long: is it an event log?"
        );
        // Logs that were joined with `cat` have byte-order marks in the middle.
        let text = bytes
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&bytes)
            .trim_ascii();
        if text.is_empty() {
            continue;
        }
        match parse(text) {
            Ok(line) => {
                take(&line).map_err(|error| invalid!("{name}, line {number}: {error}"))?;
                taken += 1;
            }
            Err(fault) => {
                let version =
                    serde_json::from_slice(text).map_or(VERSION, |line: Versioned| line.v);
                require!(
                    version <= VERSION,
                    "{name}, line {number}: event format {version} is newer than {VERSION}, which this idlehop \
                     reads; use a newer idlehop"
                );
                skipped += 1;
                first_fault.get_or_insert(format!("line {number} {fault}"));
            }
        }
    }
    let Some(fault) = first_fault else {
        return Ok((taken == 0).then(|| format!("{name} is empty")));
    };
    let only_cut = skipped == 1 && fault.ends_with(CUT);
    require!(
        taken > 0 || only_cut,
        "{name} holds no events ({fault}): give the file that --events wrote"
    );
    Ok(Some(match skipped {
        1 => format!("{name}: {fault} and was left out"),
        _ => format!("{name}: {skipped} lines were left out; the first, {fault}"),
    }))
}

const CUT: &str = "is cut short";

fn parse(text: &[u8]) -> Result<Line<'_>, String> {
    match serde_json::from_slice::<Line>(text) {
        Ok(line) if line.v > VERSION => Err("is of a newer format".into()),
        Ok(line)
            if (0.0..LATEST).contains(&line.time)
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

/// Reads up to the next LF, CR or CRLF, or a little past [`LONGEST_LINE`]. False at the end of the file.
fn next_line(source: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    while line.len() as u64 <= LONGEST_LINE {
        let chunk = source.fill_buf()?;
        if chunk.is_empty() {
            return Ok(!line.is_empty());
        }
        let end = chunk.iter().position(|byte| b"\r\n".contains(byte));
        let (length, ending) = (end.unwrap_or(chunk.len()), end.map(|end| chunk[end]));
        line.extend_from_slice(&chunk[..length]);
        source.consume(length + usize::from(end.is_some()));
        if ending == Some(b'\r') && source.fill_buf()?.starts_with(b"\n") {
            source.consume(1);
        }
        if ending.is_some() {
            break;
        }
    }
    Ok(true)
}
