//! The samples of `sense` as SigMF, with each channel's runs of busy slots as annotations.

use std::{ops::Range, path::Path};

use bytesize::ByteSize;
use idlehop_core::{
    Complex32, Result,
    detect::Iq,
    detect::internal::JudgedSlot,
    recording::SigmfWriter,
    units::{Band, Hertz, Time},
};

use super::SensePlan;

pub(super) struct AnnotatedRecording {
    writer: SigmfWriter,
    /// The most bytes of samples. It is set to zero once it is reached or a write has failed, so
    /// that nothing more is written.
    limit: ByteSize,
    /// The centre of the latest samples.
    center: Option<Hertz>,
    /// Each channel with the samples of its latest busy run.
    channels: Vec<(Band, Option<Range<u64>>)>,
    /// Scratch space for converting samples.
    floats: Vec<Complex32>,
}

impl AnnotatedRecording {
    /// It marks stored recordings as this command's, so it must not change.
    pub const DESCRIPTION: &str = "Sensed by idlehop. Annotations mark the busy slots.";

    pub fn create(path: &Path, limit: ByteSize, plan: &SensePlan) -> Result<Self> {
        Ok(Self {
            writer: SigmfWriter::create(path, plan.rate, Self::DESCRIPTION)?,
            limit,
            center: None,
            channels: plan.channels.iter().map(|&band| (band, None)).collect(),
            floats: Vec::new(),
        })
    }

    pub fn samples(&mut self, center: Hertz, at: Option<Time>, samples: Iq) -> Result<()> {
        let bytes = (samples.len() * size_of::<Complex32>()) as u64;
        if self.writer.bytes() + bytes > self.limit.0 {
            if std::mem::replace(&mut self.limit, ByteSize(0)).0 > 0 {
                self.writer.warn_of_limit();
            }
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

    /// Extends each busy channel's run, or annotates the run before and starts another.
    pub fn slot(&mut self, judged: &JudgedSlot) {
        let written = self.writer.samples();
        let busy = judged.busy_samples();
        for (channel, samples) in busy.filter(|(_, samples)| samples.end <= written) {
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
