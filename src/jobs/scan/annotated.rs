//! The samples of a scan as SigMF, with each channel's runs of busy slots as annotations.

use std::{ops::Range, path::Path};

use bytesize::ByteSize;

use super::{Plan, scanner::Sensed};
use crate::{
    Complex32, Result,
    detect::Iq,
    recording::SigmfWriter,
    units::{Band, Hertz, Time},
};

pub(super) struct Annotated {
    writer: SigmfWriter,
    /// Of the samples. Once it is reached, or a write has failed, no more are taken.
    limit: ByteSize,
    center: Option<Hertz>,
    /// Each channel with the samples of its latest busy run.
    channels: Vec<(Band, Option<Range<u64>>)>,
    floats: Vec<Complex32>,
}

impl Annotated {
    pub const DESCRIPTION: &str = "Sensed by idlehop. Annotations mark the busy slots.";

    pub fn create(path: &Path, limit: ByteSize, plan: &Plan) -> Result<Self> {
        Ok(Self {
            writer: SigmfWriter::create(path, plan.rate, Self::DESCRIPTION)?,
            limit,
            center: None,
            channels: plan.channels.iter().map(|&band| (band, None)).collect(),
            floats: Vec::new(),
        })
    }

    pub fn samples(&mut self, center: Hertz, at: Option<Time>, samples: Iq) -> Result<()> {
        if self.writer.bytes() + (samples.len() * size_of::<Complex32>()) as u64 > self.limit.0 {
            self.limit = ByteSize(0);
            return Ok(());
        }
        if self.center.replace(center) != Some(center) || at.is_some() {
            self.writer.capture(center, at);
        }
        self.floats.resize(samples.len(), Complex32::ZERO);
        samples.convert(&mut self.floats);
        self.writer
            .write(&self.floats)
            .inspect_err(|_| self.limit = ByteSize(0))
    }

    pub fn slot(&mut self, sensed: &Sensed) {
        let written = self.writer.samples();
        for (channel, samples) in sensed
            .busy_samples()
            .filter(|(_, samples)| samples.end <= written)
        {
            match &mut self.channels[channel] {
                (_, Some(run)) if run.end == samples.start => run.end = samples.end,
                (band, run) => annotate(&mut self.writer, *band, run.replace(samples)),
            }
        }
    }

    pub fn finish(mut self) -> Result<()> {
        for (band, run) in self.channels {
            annotate(&mut self.writer, band, run);
        }
        self.writer.finish()
    }
}

fn annotate(writer: &mut SigmfWriter, band: Band, run: Option<Range<u64>>) {
    if let Some(run) = run {
        writer.annotate(run.start, run.end - run.start, band, "busy");
    }
}
