//! The samples of `sense` as SigMF, with each channel's runs of busy slots as annotations,
//! or in a scan each signal's bursts.

use std::{ops::Range, path::Path};

use bytesize::ByteSize;
use idlehop_core::{
    Complex32, Result,
    detect::internal::{JudgedSlot, Signal},
    recording::SigmfWriter,
    units::{Band, Hertz, Span, Time},
};

use super::{Chunk, SensePlan};

pub(super) struct AnnotatedRecording {
    writer: SigmfWriter,
    /// The most bytes of samples. It is set to zero once it is reached or a write has failed, so
    /// that nothing more is written.
    limit: ByteSize,
    /// The centre of the latest samples.
    center: Option<Hertz>,
    /// Each channel with the samples of its latest busy run.
    channels: Vec<(Band, Option<Range<u64>>)>,
    /// In a scan: each stretch of samples without a gap, with its capture, its time and its first sample.
    stretches: Option<Vec<(Band, Range<Time>, u64)>>,
    rate: Hertz,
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
            stretches: plan.coverage.map(|_| Vec::new()),
            rate: plan.rate,
            floats: Vec::new(),
        })
    }

    pub fn samples(&mut self, chunk: Chunk) -> Result<()> {
        let Chunk {
            center,
            at,
            date,
            samples,
        } = chunk;
        let bytes = (samples.len() * size_of::<Complex32>()) as u64;
        if self.writer.bytes() + bytes > self.limit.0 {
            if std::mem::replace(&mut self.limit, ByteSize(0)).0 > 0 {
                self.writer.warn_of_limit();
            }
            return Ok(());
        }
        if self.center.replace(center) != Some(center) || date.is_some() {
            self.writer.capture(center, date);
        }
        if let Some(stretches) = &mut self.stretches {
            let (capture, end) = (
                Band::new(center, self.rate),
                at + Span::of_samples(samples.len(), self.rate),
            );
            match stretches.last_mut() {
                Some((last, during, _))
                    if *last == capture
                        && (at - during.end).abs() < Span::of_samples(2, self.rate) =>
                {
                    during.end = end
                }
                _ => stretches.push((capture, at..end, self.writer.samples())),
            }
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
        let busy = judged.busy_samples().filter(|_| self.stretches.is_none());
        for (channel, samples) in busy.filter(|(_, samples)| samples.end <= written) {
            match &mut self.channels[channel] {
                (_, Some(run)) if run.end == samples.start => run.end = samples.end,
                (band, run) => annotate(&mut self.writer, *band, run.replace(samples)),
            }
        }
    }

    /// Annotates a `signal` of a scan wherever one of its `bursts` was recorded.
    pub fn annotate_signal(&mut self, signal: &Signal, bursts: &[Range<Time>]) {
        let stretches = self.stretches.as_deref().unwrap_or_default();
        let label = format!("{}, {} SNR", signal.freq_hz, signal.snr_db);
        for burst in bursts {
            let from = stretches.partition_point(|(_, during, _)| during.end <= burst.start);
            let meanwhile = stretches[from..]
                .iter()
                .take_while(|(_, during, _)| during.start < burst.end);
            for (_, during, first) in
                meanwhile.filter(|(capture, ..)| capture.overlaps(signal.band()))
            {
                let place = |time: Time| {
                    first
                        + (time.clamp(during.start, during.end) - during.start).samples(self.rate)
                            as u64
                };
                let (start, end) = (
                    place(burst.start),
                    place(burst.end).min(self.writer.samples()),
                );
                if start < end {
                    self.writer
                        .annotate(start, end - start, signal.band(), &label);
                }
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
