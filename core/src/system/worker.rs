//! A thread behind a bounded queue, for work that a slot must not wait for.

use std::{
    sync::{
        Arc, Weak,
        mpsc::{self, Receiver, SyncSender, TryRecvError, TrySendError},
    },
    thread::Thread,
};

use super::{Stop, system};
use crate::Result;

/// Once it is dropped, its thread ends with the last item.
pub struct Worker<T> {
    /// None once it is closed.
    items: Option<SyncSender<T>>,
    thread: Thread,
    /// What the thread holds for as long as it works.
    work: Weak<()>,
}

/// The thread's end. As an iterator, it waits for each item.
pub struct Inbox<T>(Receiver<T>);

impl<T: Send + 'static> Worker<T> {
    /// Does `work` on a thread called `name`, for which `capacity` items may wait.
    pub fn start(
        name: &str,
        capacity: usize,
        work: impl FnOnce(Inbox<T>) + Send + 'static,
    ) -> Result<Self> {
        let (items, inbox) = mpsc::sync_channel(capacity);
        let held = Arc::new(());
        let token = Arc::downgrade(&held);
        let work = move || {
            let _held = held;
            work(Inbox(inbox));
        };
        Ok(Self {
            items: Some(items),
            thread: system().spawn(name, Box::new(work))?,
            work: token,
        })
    }
}

impl<T> Worker<T> {
    /// Queues `item`, or hands it back. It never waits.
    pub fn offer(&self, item: T) -> Option<T> {
        let Some(items) = &self.items else {
            return Some(item);
        };
        let refused = items.try_send(item).err();
        system().unpark(&self.thread);
        refused.map(|(TrySendError::Full(item) | TrySendError::Disconnected(item))| item)
    }

    /// Says that no more items will come.
    pub fn close(&mut self) {
        self.items = None;
        system().unpark(&self.thread);
    }

    pub fn is_finished(&self) -> bool {
        self.work.strong_count() == 0
    }

    /// Closes it and waits for its end. False if that would hold up a `stop`.
    pub fn finish(&mut self, stop: &Stop) -> bool {
        self.close();
        stop.wait_until(|| self.is_finished())
    }
}

impl<T> Drop for Worker<T> {
    fn drop(&mut self) {
        self.close();
    }
}

impl<T> Inbox<T> {
    pub fn try_next(&self) -> Result<T, TryRecvError> {
        self.0.try_recv()
    }
}

impl<T> Iterator for Inbox<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        loop {
            match self.try_next() {
                Err(TryRecvError::Empty) => system().park(),
                item => return item.ok(),
            }
        }
    }
}
