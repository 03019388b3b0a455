//! A bounded queue from the slot's thread to a worker that may be slow, stuck or failing.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
        mpsc::{self, Receiver, SyncSender, TrySendError},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use crate::{
    Result,
    error::failed,
    files::{WriteHealth, is_stopping},
};

/// How long a worker may get nothing done before it counts as stuck.
const PATIENCE: Duration = Duration::from_secs(2);
/// The same once a signal has asked for a stop.
const PATIENCE_AT_STOP: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(1);

/// What a slot does about a queue that is full.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WhenFull {
    /// In real time a slot must not wait.
    Drop,
    /// In virtual time waiting changes no result. A worker that is stuck is given up.
    WaitUnlessStuck,
    /// The items are the very result, as when a recording is turned into a log.
    Wait,
}

/// What became of the items of one queue.
#[derive(Default)]
pub struct DeliveryCounts {
    pub health: WriteHealth,
    has_reader_left: AtomicBool,
    delivered: AtomicU64,
    dropped: AtomicU64,
    closing: AtomicBool,
}

impl DeliveryCounts {
    pub fn deliver(&self, items: u64) {
        self.delivered.fetch_add(items, Relaxed);
    }

    pub fn lose(&self, items: u64) {
        self.dropped.fetch_add(items, Relaxed);
    }

    pub fn dropped(&self) -> u64 {
        self.dropped.load(Relaxed)
    }

    pub fn note_reader_left(&self) {
        self.has_reader_left.store(true, Relaxed);
    }

    pub fn has_reader_left(&self) -> bool {
        self.has_reader_left.load(Relaxed)
    }

    /// Whether the run is over, so that nothing more will be queued.
    pub fn closing(&self) -> bool {
        self.closing.load(Relaxed)
    }
}

/// The sending end.
pub struct Queue<T> {
    sender: SyncSender<T>,
    worker: JoinHandle<()>,
    counts: Arc<DeliveryCounts>,
    when_full: WhenFull,
    offered: u64,
    /// The count of deliveries at which the worker was last found stuck.
    stuck_at: Option<u64>,
}

impl<T: Send + 'static> Queue<T> {
    /// Runs `work` on a thread called `name`. It must enter every item that it takes in the
    /// `counts`.
    pub fn start(
        name: &str,
        capacity: usize,
        when_full: WhenFull,
        counts: Arc<DeliveryCounts>,
        work: impl FnOnce(Receiver<T>, &DeliveryCounts) + Send + 'static,
    ) -> Result<Self> {
        let (sender, receiver) = mpsc::sync_channel(capacity);
        let workers_ledger = counts.clone();
        let worker = spawn(name, move || work(receiver, &workers_ledger))?;
        Ok(Self {
            sender,
            worker,
            counts,
            when_full,
            offered: 0,
            stuck_at: None,
        })
    }

    /// Queues `item`, or counts it as dropped and hands it back.
    pub fn offer(&mut self, mut item: T) -> Option<T> {
        self.offered += 1;
        let mut wait = None;
        loop {
            item = match self.sender.try_send(item) {
                Ok(()) => return None,
                Err(TrySendError::Full(item)) if self.waits_on(&mut wait) => item,
                Err(TrySendError::Full(item) | TrySendError::Disconnected(item)) => {
                    self.counts.lose(1);
                    return Some(item);
                }
            };
        }
    }

    /// Sleeps a moment for a full queue, unless that is not allowed or is in vain.
    fn waits_on(&mut self, wait: &mut Option<Wait>) -> bool {
        let wait = wait.get_or_insert_with(|| Wait::new(self.when_full));
        self.when_full != WhenFull::Drop && wait.more(&self.counts, &mut self.stuck_at)
    }

    /// Lets the worker empty the queue, and returns how many items were never delivered.
    pub fn finish(self) -> u64 {
        let Self {
            sender,
            worker,
            counts,
            when_full,
            offered,
            mut stuck_at,
        } = self;
        counts.closing.store(true, Relaxed);
        drop(sender);
        let began = Instant::now();
        let mut wait = Wait::new(when_full);
        let in_time = || when_full != WhenFull::Drop || began.elapsed() < PATIENCE;
        while !worker.is_finished() && in_time() && wait.more(&counts, &mut stuck_at) {}
        offered.saturating_sub(counts.delivered.load(Relaxed))
    }
}

/// Waiting for a worker for as long as it delivers.
struct Wait {
    delivered: u64,
    since: Instant,
    is_endless: bool,
}

impl Wait {
    fn new(when_full: WhenFull) -> Self {
        Self {
            is_endless: when_full == WhenFull::Wait,
            delivered: 0,
            since: Instant::now(),
        }
    }

    /// Sleeps a moment, or returns false if the worker is stuck. One that was stuck before gets no
    /// second wait.
    fn more(&mut self, counts: &DeliveryCounts, stuck_at: &mut Option<u64>) -> bool {
        let delivered = counts.delivered.load(Relaxed);
        if delivered != self.delivered {
            self.delivered = delivered;
            self.since = Instant::now();
        } else if self.since.elapsed() > PATIENCE && !self.is_endless
            || self.since.elapsed() > PATIENCE_AT_STOP && is_stopping()
        {
            *stuck_at = Some(delivered);
        }
        let stuck = *stuck_at == Some(delivered);
        if !stuck {
            thread::sleep(POLL);
        }
        !stuck
    }
}

/// Starts a named thread.
pub(super) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let thread = thread::Builder::new().name(name.into());
    thread
        .spawn(work)
        .map_err(|error| failed!("cannot start the {name} thread: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn virtual_time_waits_for_a_slow_worker() {
        let slow = |items: Receiver<u32>, counts: &DeliveryCounts| {
            for _ in items {
                thread::sleep(Duration::from_millis(2));
                counts.deliver(1);
            }
        };
        let mut queue =
            Queue::start("slow", 2, WhenFull::WaitUnlessStuck, Arc::default(), slow).unwrap();
        assert!((0..50).all(|item| queue.offer(item).is_none()));
        assert_eq!(queue.finish(), 0);
    }

    #[test]
    fn a_stuck_worker_loses_everything_and_holds_up_nothing() {
        for when_full in [WhenFull::Drop, WhenFull::WaitUnlessStuck] {
            let (_release, stuck) = mpsc::channel::<()>();
            let counts = Arc::<DeliveryCounts>::default();
            let work = move |_items: Receiver<u32>, _: &DeliveryCounts| stuck.recv().unwrap_or(());
            let mut queue = Queue::start("stuck", 4, when_full, counts.clone(), work).unwrap();
            assert_eq!(
                (0..10_000).filter_map(|item| queue.offer(item)).count(),
                9_996
            );
            assert_eq!(counts.dropped(), 9_996);
            assert_eq!(queue.finish(), 10_000);
        }
    }
}
