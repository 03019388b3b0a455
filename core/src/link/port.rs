//! The user's end of a station, for any thread.

use std::{
    ops::{Deref, DerefMut, RangeInclusive},
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use super::{Datagram, Station, StationStatus};
use crate::{Result, error::failed, radio::locked, stored::Counters};

/// Where a program sends and receives a station's datagrams. Clones share the station, and may go
/// to other threads.
#[derive(Clone)]
pub struct Port(Arc<Shared>);

struct Shared {
    state: Mutex<PortState>,
    changed: Condvar,
    /// Held while a datagram is handed over, so that they are confirmed in order.
    delivering: Mutex<()>,
}

struct PortState {
    station: Station,
    is_input_over: bool,
    has_stopped: bool,
}

/// A station while it is locked. Whoever waits on its port is woken afterwards.
pub(super) struct LockedStation<'a> {
    state: MutexGuard<'a, PortState>,
    changed: &'a Condvar,
}

impl Port {
    pub(crate) fn new(station: Station) -> Self {
        Self(Arc::new(Shared {
            state: Mutex::new(PortState {
                station,
                is_input_over: false,
                has_stopped: false,
            }),
            changed: Condvar::new(),
            delivering: Mutex::new(()),
        }))
    }

    /// Queues a datagram of up to [`MAX_DATAGRAM`](crate::MAX_DATAGRAM) bytes, and waits if the
    /// queue is full. Returns its number: each call takes the next, from 1.
    ///
    /// # Errors
    /// If it is too long, transmitting is off, or the link has stopped.
    pub fn send(&self, datagram: &[u8]) -> Result<u64> {
        let mut station = self.hold_when(|state| !state.station.outgoing.is_full());
        if station.state.has_stopped {
            return Err(failed!("the link has stopped"));
        }
        station.offer(Ok(datagram))
    }

    /// Whether [`send`](Self::send) would wait.
    pub fn is_full(&self) -> bool {
        self.state().station.outgoing.is_full()
    }

    /// Says that nothing more will be sent. The link ends once the queues of all its stations are
    /// then empty.
    pub fn close(&self) {
        self.hold().state.is_input_over = true;
    }

    /// Waits for the next datagram. None once the link has stopped, and all have been taken.
    pub fn receive(&self) -> Option<Datagram> {
        self.deliver(|datagram| Some(datagram.clone()))
    }

    /// The next datagram, if one is waiting.
    pub fn try_receive(&self) -> Option<Datagram> {
        let _turn = self.0.delivering.try_lock().ok()?;
        let mut station = self.hold();
        let datagram = station.incoming.pop()?;
        station.incoming.note_delivered(&datagram);
        Some(datagram)
    }

    /// The numbers of the datagrams that were given up since the last call. They may or may not
    /// have arrived.
    pub fn unconfirmed(&self) -> Vec<RangeInclusive<u64>> {
        self.hold().outgoing.take_unconfirmed()
    }

    /// The station's figures so far.
    pub fn status(&self) -> StationStatus {
        self.state().station.status()
    }

    /// As [`receive`](Self::receive), but the datagram is confirmed only after `take` has returned
    /// something.
    pub(crate) fn deliver<T>(&self, take: impl FnOnce(&Datagram) -> Option<T>) -> Option<T> {
        let _turn = locked(&self.0.delivering);
        let datagram = self
            .hold_when(|state| state.station.incoming.waiting() > 0)
            .incoming
            .pop()?;
        let taken = take(&datagram)?;
        self.hold().incoming.note_delivered(&datagram);
        Some(taken)
    }

    /// Lets a slot pass for a station that cannot send, and so has no sender to tell it of slots.
    pub(crate) fn pass_silent_slot(&self) {
        let mut station = self.hold();
        if !station.can_send() {
            station.begin_slot();
        }
    }

    /// Counts a datagram that has this `problem`, and gives the error.
    pub(crate) fn refuse(&self, problem: &str) -> Result<u64> {
        self.hold().offer(Err(problem))
    }

    /// The station's own frames must not be played back to it after a restart, nor its counter go
    /// back.
    pub(crate) fn note_own_counter(&self, counters: &mut Counters) {
        let state = self.state();
        let station = &state.station;
        let own = (station.can_send()).then_some((station.setup.number, station.counter.highest));
        // Saving may be slow, and a slot must not wait for it.
        drop(state);
        if let Some((number, counter)) = own {
            counters.raise(number, counter);
        }
    }

    pub(crate) fn is_input_over(&self) -> bool {
        self.state().is_input_over
    }

    pub(crate) fn is_done(&self) -> bool {
        self.state().station.is_done()
    }

    pub(crate) fn has_stopped(&self) -> bool {
        self.state().has_stopped
    }

    /// Waits until the user has taken all that has arrived, or for `patience`. Tells which.
    pub(crate) fn await_reader(&self, patience: Duration) -> bool {
        self.await_until(patience, |state| state.station.incoming.waiting() == 0)
    }

    /// Waits until there is something to send or the input is over, or for `patience`.
    pub(crate) fn await_writer(&self, patience: Duration) {
        self.await_until(patience, |state| {
            state.is_input_over || !state.station.is_done()
        });
    }

    /// Ends the link. What is still queued is given up.
    pub(crate) fn stop(&self) {
        let mut station = self.hold();
        station.state.has_stopped = true;
        let queued = station.outgoing.len();
        station.outgoing.give_up(queued, "the link has stopped");
    }

    pub(super) fn hold(&self) -> LockedStation<'_> {
        self.hold_when(|_| true)
    }

    /// Waits until the state `is_ready`, or the link has stopped.
    fn hold_when(&self, is_ready: impl Fn(&PortState) -> bool) -> LockedStation<'_> {
        let changed = &self.0.changed;
        let state =
            changed.wait_while(self.state(), |state| !is_ready(state) && !state.has_stopped);
        LockedStation {
            state: state.unwrap_or_else(PoisonError::into_inner),
            changed,
        }
    }

    fn await_until(&self, patience: Duration, is_ready: impl Fn(&PortState) -> bool) -> bool {
        let waited = self
            .0
            .changed
            .wait_timeout_while(self.state(), patience, |state| !is_ready(state));
        !waited.unwrap_or_else(PoisonError::into_inner).1.timed_out()
    }

    fn state(&self) -> MutexGuard<'_, PortState> {
        locked(&self.0.state)
    }
}

impl Deref for LockedStation<'_> {
    type Target = Station;

    fn deref(&self) -> &Station {
        &self.state.station
    }
}

impl DerefMut for LockedStation<'_> {
    fn deref_mut(&mut self) -> &mut Station {
        &mut self.state.station
    }
}

impl Drop for LockedStation<'_> {
    fn drop(&mut self) {
        self.changed.notify_all();
    }
}

impl std::fmt::Debug for Port {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("Port").field(&self.status()).finish()
    }
}
