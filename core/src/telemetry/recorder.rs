//! Every sensing window as a SigMF capture segment, up to a size limit.

use std::{
    path::Path,
    sync::{
        Arc,
        mpsc::{self, Receiver, SyncSender},
    },
};

use bytesize::ByteSize;

use super::{
    RunInfo,
    queue::{DeliveryCounts, Queue},
};
use crate::{
    Complex32, Event, Result, State,
    agent::SlotReport,
    calendar::Clock,
    error::require,
    recording::SigmfWriter,
    system::Inbox,
    units::{Band, Time},
};

/// More than the metadata takes for one window, and for the recording as a whole.
const WINDOW_METADATA: u64 = 512;
const GLOBAL_METADATA: u64 = 2048;
/// The metadata is held in memory.
const MOST_WINDOWS: usize = 100_000;
/// Samples that may wait for the disk.
const QUEUED: ByteSize = ByteSize::mib(32);
const MOST_QUEUED_WINDOWS: u64 = 256;

struct SensedWindow {
    iq: Vec<Complex32>,
    event: Event,
    capture: Band,
    sensed_at: Time,
    /// There is no room for another.
    last: bool,
}

pub(super) struct Recorder {
    queue: Queue<SensedWindow>,
    /// Buffers that have been written and can be filled again.
    spares: Receiver<Vec<Complex32>>,
    refused: Option<Vec<Complex32>>,
    bytes_left: u64,
    windows_left: usize,
}

impl Recorder {
    /// How the description of its recordings starts.
    pub const DESCRIPTION: &str = "The sensing windows of idlehop run";

    pub fn start(
        path: &Path,
        limit: ByteSize,
        run: &RunInfo,
        counts: Arc<DeliveryCounts>,
    ) -> Result<Self> {
        let largest = cost(run.sense.samples(run.rate));
        let least = ByteSize(largest + GLOBAL_METADATA);
        require!(
            limit >= least,
            "a recording of {limit} cannot hold one slot: raise --record-limit above {least}"
        );
        let mut writer = SigmfWriter::create(path, run.rate, Self::DESCRIPTION)?;
        writer.describe_further(&format!(" on {:.200}", run.device));

        let capacity = (QUEUED.0 / largest).clamp(2, MOST_QUEUED_WINDOWS) as usize;
        let (give_back, spares) = mpsc::sync_channel(capacity + 2);
        let channels = run.channels.clone();
        let queue = Queue::start(
            "record",
            capacity,
            run.when_full,
            &run.stop,
            counts,
            move |windows, counts| {
                let written = write(writer, windows, &channels, &give_back, counts);
                counts
                    .health
                    .note(&written, "the recording has stopped and the run carries on");
            },
        )?;
        Ok(Self {
            queue,
            spares,
            refused: None,
            bytes_left: limit.0 - GLOBAL_METADATA,
            windows_left: MOST_WINDOWS,
        })
    }

    pub fn slot(&mut self, report: &SlotReport) {
        let cost = cost(report.iq.len());
        let has_room = cost <= self.bytes_left && self.windows_left > 0;
        let Some(view) = report.view.as_ref().filter(|_| has_room) else {
            return;
        };
        let mut iq = self
            .refused
            .take()
            .or_else(|| self.spares.try_recv().ok())
            .unwrap_or_default();
        report.iq.clone_into(&mut iq);
        let last = self.bytes_left < 2 * cost || self.windows_left == 1;
        let window = SensedWindow {
            iq,
            event: report.event,
            capture: view.capture,
            sensed_at: report.sensed_at,
            last,
        };
        match self.queue.offer(window) {
            Some(window) => self.refused = Some(window.iq),
            None if last => self.windows_left = 0,
            None => {
                self.bytes_left -= cost;
                self.windows_left -= 1;
            }
        }
    }

    /// Returns how many windows were dropped.
    pub fn finish(self) -> u64 {
        self.queue.finish()
    }
}

fn cost(samples: usize) -> u64 {
    (samples * size_of::<Complex32>()) as u64 + WINDOW_METADATA
}

fn write(
    mut writer: SigmfWriter,
    windows: Inbox<SensedWindow>,
    channels: &[Band],
    give_back: &SyncSender<Vec<Complex32>>,
    counts: &DeliveryCounts,
) -> Result<()> {
    let mut start = 0;
    for SensedWindow {
        iq,
        event,
        capture,
        sensed_at,
        last,
    } in windows
    {
        writer.capture(
            capture.center,
            (Clock::of(event.time) == Clock::Calendar).then_some(sensed_at),
        );
        if let Err(error) = writer.write(&iq) {
            counts.lose(1);
            return writer.finish().and(Err(error));
        }
        let state = match event.state {
            State::Idle => "idle",
            State::Busy => "busy",
            State::Unknown => "unknown",
        };
        let label = format!("{state}: agent {}, slot {}", event.agent, event.slot);
        writer.annotate(start, iq.len() as u64, channels[event.channel], &label);
        start += iq.len() as u64;
        counts.deliver(1);
        give_back.try_send(iq).unwrap_or(());
        if last {
            writer.warn_of_limit();
            break;
        }
    }
    writer.finish()
}
