//! What `sense` writes: events, rtl_power rows and an annotated recording.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    ops::Range,
    path::{Path, PathBuf},
};

use serde::Serialize;

use super::{Plan, scanner::Sensed, summary::Summary};
use crate::{
    Complex32, Result, State,
    detect::{Iq, Verdict},
    error::{failed, invalid, require},
    paths::is_stdio,
    recording::{PowerRows, SigmfWriter},
    units::{Dbfs, Hertz, Span, Time},
};

/// Where a scan writes. A text output may be `-`, for standard output.
pub(crate) struct Destinations {
    pub events: Option<PathBuf>,
    pub csv: Option<PathBuf>,
    /// The time that each CSV row averages.
    pub interval: Span,
    pub sigmf: Option<PathBuf>,
}

impl Destinations {
    pub fn records(&self) -> bool {
        self.sigmf.is_some()
    }

    pub fn takes_stdout(&self) -> bool {
        [&self.events, &self.csv]
            .into_iter()
            .flatten()
            .any(|path| is_stdio(path))
    }

    /// Refuses outputs that would destroy the input, or each other.
    fn check(&self, read: &[PathBuf]) -> Result<()> {
        let sigmf = self
            .sigmf
            .as_deref()
            .map(SigmfWriter::files)
            .into_iter()
            .flatten();
        let written: Vec<_> = [&self.events, &self.csv]
            .into_iter()
            .flatten()
            .cloned()
            .chain(sigmf)
            .collect();
        crate::paths::require_apart(read, &written)?;
        // One output must not be emptied and the next then fail.
        for folder in written
            .iter()
            .filter_map(|path| path.parent())
            .filter(|folder| !folder.as_os_str().is_empty())
        {
            require!(
                folder.is_dir(),
                "cannot create a file in {}: there is no such folder",
                folder.display()
            );
        }
        require!(
            !self.sigmf.as_deref().is_some_and(is_stdio),
            "SigMF is two files, so --sigmf needs a path, not `-`"
        );
        Ok(())
    }
}

/// A line of `--events`.
#[derive(Serialize)]
struct Occupancy {
    v: u32,
    slot: u64,
    time: f64,
    channel: usize,
    freq_hz: Hertz,
    state: State,
    power_dbfs: Option<Dbfs>,
    noise_dbfs: Option<Dbfs>,
    threshold_dbfs: Option<Dbfs>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'static str>,
}

/// A file or a pipe of text.
struct Text {
    name: String,
    out: BufWriter<Box<dyn Write>>,
    reader_left: bool,
}

impl Text {
    fn open(path: &Path, append: bool) -> Result<Self> {
        let name = path.display().to_string();
        let out: Box<dyn Write> = match is_stdio(path) {
            true => Box::new(io::stdout()),
            false => {
                let file = File::options()
                    .create(true)
                    .write(true)
                    .append(append)
                    .truncate(!append)
                    .open(path);
                Box::new(file.map_err(|error| invalid!("cannot write {name}: {error}"))?)
            }
        };
        Ok(Self {
            name,
            out: BufWriter::with_capacity(1 << 16, out),
            reader_left: false,
        })
    }

    /// Writes whole lines and sends them on, so that a reader is never a slot behind.
    fn write(
        &mut self,
        lines: impl FnOnce(&mut BufWriter<Box<dyn Write>>) -> io::Result<()>,
    ) -> Result<()> {
        match lines(&mut self.out).and_then(|()| self.out.flush()) {
            // A reader such as `head` has seen all that it wants.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => self.reader_left = true,
            written => written.map_err(|error| failed!("cannot write {}: {error}", self.name))?,
        }
        Ok(())
    }
}

/// The samples, with each channel's runs of busy slots.
struct Annotated {
    writer: SigmfWriter,
    center: Option<Hertz>,
    busy: Vec<Option<Range<u64>>>,
    floats: Vec<Complex32>,
}

pub(super) struct Outputs<'a> {
    plan: &'a Plan,
    summary: Summary,
    events: Option<Text>,
    csv: Option<(Text, PowerRows)>,
    sigmf: Option<Annotated>,
}

impl<'a> Outputs<'a> {
    pub fn create(to: &Destinations, plan: &'a Plan) -> Result<Self> {
        to.check(&plan.files)?;
        let csv = |path| {
            Ok((
                Text::open(path, false)?,
                PowerRows::new(to.interval.max(plan.slot)),
            ))
        };
        let sigmf = |path| {
            let writer = SigmfWriter::create(
                path,
                plan.rate,
                "Sensed by idlehop. Annotations mark the busy slots.",
            )?;
            Ok(Annotated {
                writer,
                center: None,
                busy: vec![None; plan.channels.len()],
                floats: Vec::new(),
            })
        };
        Ok(Self {
            plan,
            summary: Summary::new(plan),
            events: to
                .events
                .as_deref()
                .map(|path| Text::open(path, true))
                .transpose()?,
            csv: to.csv.as_deref().map(csv).transpose()?,
            sigmf: to.sigmf.as_deref().map(sigmf).transpose()?,
        })
    }

    /// Whether all that is written went to pipes that have since been closed.
    pub fn reader_left(&self) -> bool {
        let mut texts = self
            .events
            .iter()
            .chain(self.csv.iter().map(|(text, _)| text))
            .peekable();
        self.sigmf.is_none() && texts.peek().is_some() && texts.all(|text| text.reader_left)
    }

    pub fn samples(&mut self, center: Hertz, at: Option<Time>, samples: Iq) -> Result<()> {
        let Some(sigmf) = &mut self.sigmf else {
            return Ok(());
        };
        if sigmf.center.replace(center) != Some(center) || at.is_some() {
            sigmf.writer.capture(center, at);
        }
        sigmf.floats.resize(samples.len(), Complex32::ZERO);
        samples.convert(&mut sigmf.floats);
        sigmf.writer.write(&sigmf.floats)
    }

    pub fn slot(&mut self, sensed: &Sensed) -> Result<()> {
        self.summary.add(sensed);
        if let Some(events) = &mut self.events {
            events.write(|out| write_events(out, self.plan, sensed))?;
        }
        if let Some((text, rows)) = &mut self.csv {
            let start = self.plan.epoch.unwrap_or_default() + (sensed.slot.start - Time::ZERO);
            let samples = self.plan.window.samples(self.plan.rate) as u64;
            text.write(|out| {
                sensed
                    .spectra()
                    .try_for_each(|(capture, power)| rows.add(out, start, capture, power, samples))
            })?;
        }
        if let Some(Annotated { writer, busy, .. }) = &mut self.sigmf {
            for (channel, samples) in sensed.busy_samples() {
                match &mut busy[channel] {
                    Some(run) if run.end == samples.start => run.end = samples.end,
                    run => {
                        if let Some(ended) = run.replace(samples) {
                            writer.annotate(
                                ended.start,
                                ended.end - ended.start,
                                self.plan.channels[channel],
                                "busy",
                            );
                        }
                    }
                }
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Summary> {
        let csv = self
            .csv
            .map(|(mut text, mut rows)| text.write(|out| rows.flush(out)));
        let sigmf = self.sigmf.map(
            |Annotated {
                 mut writer, busy, ..
             }| {
                for (run, &band) in busy
                    .into_iter()
                    .zip(&self.plan.channels)
                    .filter_map(|(run, band)| run.zip(Some(band)))
                {
                    writer.annotate(run.start, run.end - run.start, band, "busy");
                }
                writer.finish()
            },
        );
        csv.transpose().and(sigmf.transpose())?;
        Ok(self.summary.finish())
    }
}

fn write_events(out: &mut impl Write, plan: &Plan, sensed: &Sensed) -> io::Result<()> {
    let rounded = |level: Dbfs| Dbfs((level.0 * 100.0).round() / 100.0);
    for (channel, (reading, band)) in sensed.readings.iter().zip(&plan.channels).enumerate() {
        let (state, reason) = match reading.verdict {
            Verdict::Idle => (State::Idle, None),
            Verdict::Busy => (State::Busy, None),
            Verdict::Unknown(reason) => (State::Unknown, Some(reason)),
        };
        let line = Occupancy {
            v: 1,
            slot: sensed.slot.number,
            time: sensed.slot.start.as_secs(),
            channel,
            freq_hz: band.center,
            state,
            power_dbfs: reading.measured_power().map(rounded),
            noise_dbfs: reason.is_none().then(|| rounded(reading.noise)),
            threshold_dbfs: reason.is_none().then(|| rounded(reading.threshold)),
            reason,
        };
        serde_json::to_writer(&mut *out, &line)?;
        out.write_all(b"\n")?;
    }
    Ok(())
}
