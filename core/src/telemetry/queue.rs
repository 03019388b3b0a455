//! A bounded queue from the slot's thread to a worker that may be slow, stuck or failing.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
};

use crate::{
    Result,
    clock::monotonic,
    files::WriteHealth,
    system::{Inbox, Stop, Worker},
    units::Span,
};

/// How long a worker may get nothing done before it counts as stuck.
const PATIENCE: Span = Span::from_millis(2000);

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
    worker: Worker<T>,
    patience: Patience,
    offered: u64,
}

impl<T: Send + 'static> Queue<T> {
    /// Runs `work` on a thread called `name`. It must enter every item that it takes in the
    /// `counts`.
    pub fn start(
        name: &str,
        capacity: usize,
        when_full: WhenFull,
        stop: &Stop,
        counts: Arc<DeliveryCounts>,
        work: impl FnOnce(Inbox<T>, &DeliveryCounts) + Send + 'static,
    ) -> Result<Self> {
        let entered = counts.clone();
        Ok(Self {
            worker: Worker::start(name, capacity, move |items| work(items, &entered))?,
            patience: Patience {
                counts,
                when_full,
                stop: stop.clone(),
                stuck_at: None,
            },
            offered: 0,
        })
    }

    /// Queues `item`, or counts it as dropped and hands it back.
    pub fn offer(&mut self, item: T) -> Option<T> {
        self.offered += 1;
        let mut refused = self.worker.offer(item);
        if refused.is_some() && self.patience.when_full != WhenFull::Drop {
            self.patience.wait_until(|| {
                refused = refused.take().and_then(|item| self.worker.offer(item));
                refused.is_none() || self.worker.is_finished()
            });
        }
        self.patience.counts.lose(refused.is_some().into());
        refused
    }

    /// Lets the worker empty the queue, and returns how many items were never delivered.
    pub fn finish(mut self) -> u64 {
        self.patience.counts.closing.store(true, Relaxed);
        self.worker.close();
        self.patience.wait_until(|| self.worker.is_finished());
        (self.offered).saturating_sub(self.patience.counts.delivered.load(Relaxed))
    }
}

/// How long a worker is waited for.
struct Patience {
    counts: Arc<DeliveryCounts>,
    when_full: WhenFull,
    stop: Stop,
    /// The count of deliveries at which the worker was last found stuck.
    stuck_at: Option<u64>,
}

impl Patience {
    /// Waits until something `is_done`, or the worker is stuck. One that has been stuck since the
    /// last wait gets no other.
    fn wait_until(&mut self, mut is_done: impl FnMut() -> bool) {
        let delivered = || self.counts.delivered.load(Relaxed);
        let (mut count, mut since) = (delivered(), monotonic());
        let mut has_ended = false;
        self.stop.wait_until(|| {
            // In real time, progress buys no more patience.
            if std::mem::replace(&mut count, delivered()) != count
                && self.when_full != WhenFull::Drop
            {
                since = monotonic();
            }
            let is_stuck = self.when_full != WhenFull::Wait && monotonic() - since > PATIENCE;
            has_ended = is_done();
            has_ended || is_stuck || self.stuck_at == Some(count)
        });
        self.stuck_at = (!has_ended).then_some(count);
    }
}

#[cfg(test)]
mod tests {
    use std::{sync::mpsc, thread, time::Duration};

    use super::*;

    #[test]
    fn virtual_time_waits_for_a_slow_worker() {
        let slow = |items: Inbox<u32>, counts: &DeliveryCounts| {
            for _ in items {
                thread::sleep(Duration::from_millis(2));
                counts.deliver(1);
            }
        };
        let mut queue = Queue::start(
            "slow",
            2,
            WhenFull::WaitUnlessStuck,
            &Stop::default(),
            Arc::default(),
            slow,
        )
        .unwrap();
        assert!((0..50).all(|item| queue.offer(item).is_none()));
        assert_eq!(queue.finish(), 0);
    }

    #[test]
    fn a_stuck_worker_loses_everything_and_holds_up_nothing() {
        for when_full in [WhenFull::Drop, WhenFull::WaitUnlessStuck] {
            let (_release, stuck) = mpsc::channel::<()>();
            let counts = Arc::<DeliveryCounts>::default();
            let work = move |_items: Inbox<u32>, _: &DeliveryCounts| stuck.recv().unwrap_or(());
            let mut queue = Queue::start(
                "stuck",
                4,
                when_full,
                &Stop::default(),
                counts.clone(),
                work,
            )
            .unwrap();
            assert_eq!(
                (0..10_000).filter_map(|item| queue.offer(item)).count(),
                9_996
            );
            assert_eq!(counts.dropped(), 9_996);
            assert_eq!(queue.finish(), 10_000);
        }
    }
}
