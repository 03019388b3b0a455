//! The user's end of a station, for any thread.

use std::{
    ops::{Deref, DerefMut, RangeInclusive},
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use super::{Datagram, Flow, Receipt, Station, StationStatus, outgoing::Room};
use crate::{
    Result,
    error::failed,
    radio::locked,
    stored::Counters,
    units::{Span, Time},
};

/// A user who is told each fate is held back while so many wait.
const RECEIPTS_BEHIND: usize = 1024;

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

    /// Queues a datagram of up to [`MAX_DATAGRAM`](crate::MAX_DATAGRAM) bytes for the station that
    /// `link.to` names, or else as a broadcast, and waits if the queue is full. Returns its number: each
    /// call takes the next, from 1.
    ///
    /// # Errors
    /// If it is too long, transmitting is off, or the link has stopped.
    pub fn send(&self, datagram: &[u8]) -> Result<u64> {
        let to = self.usual_destination();
        self.offer_when(to, Ok(datagram), |station| !station.is_full(to))
    }

    /// The same for the station `to`, or as a broadcast. Each has its own queue, and this waits only
    /// while that one has over a thousand datagrams and is moving.
    ///
    /// # Errors
    /// As [`send`](Self::send), or if that queue is full and its station does not answer.
    pub fn send_to(&self, to: Option<u16>, datagram: &[u8]) -> Result<u64> {
        self.offer_when(to, Ok(datagram), |station| {
            station.outgoing.room_for(to) != Room::Later
        })
    }

    /// Whether [`send`](Self::send) would wait.
    pub fn is_full(&self) -> bool {
        self.is_full_for(self.usual_destination())
    }

    /// What has become of datagrams since the last call, in the order that it was known. Of those
    /// that are not asked for, the latest 16,384 are kept.
    pub fn receipts(&self) -> Vec<Receipt> {
        self.hold().outgoing.receipts.waiting.drain(..).collect()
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
        self.hold()
            .outgoing
            .receipts
            .unconfirmed
            .drain(..)
            .collect()
    }

    /// The station's figures so far.
    pub fn status(&self) -> StationStatus {
        self.state().station.status()
    }

    /// As [`receive`](Self::receive), but the datagram is confirmed only after `take` has returned
    /// something.
    #[doc(hidden)]
    pub fn deliver<T>(&self, take: impl FnOnce(&Datagram) -> Option<T>) -> Option<T> {
        let _turn = locked(&self.0.delivering);
        let datagram = self
            .hold_when(|state| state.station.incoming.waiting() > 0)
            .incoming
            .pop()?;
        let taken = take(&datagram)?;
        self.hold().incoming.note_delivered(&datagram);
        Some(taken)
    }

    pub(crate) fn is_full_for(&self, to: Option<u16>) -> bool {
        self.state().station.is_full(to)
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Waits for the next receipt. None once the link has stopped, and all have been taken.
    pub(crate) fn await_receipt(&self) -> Option<Receipt> {
        let mut station =
            self.hold_when(|state| !state.station.outgoing.receipts.waiting.is_empty());
        station.outgoing.receipts.waiting.pop_front()
    }

    /// Waits until few receipts wait, so that none is dropped.
    pub(crate) fn await_receipts_taken(&self) {
        self.hold_when(|state| state.station.outgoing.receipts.waiting.len() < RECEIPTS_BEHIND);
    }

    pub(crate) fn pass_time(&self, now: Time) {
        self.quietly(|station| station.pass_time(now));
    }

    /// How far the time of its slots is ahead of the monotonic `time`, where the date has this lead.
    pub(crate) fn slot_lead(&self, time: Time, date_lead: Span) -> Span {
        self.quietly(|station| station.slot_lead(time, date_lead))
    }

    /// Counts a datagram for `to` that has this `problem`, and gives the error.
    pub(crate) fn refuse(&self, to: Option<u16>, problem: &str) -> Result<u64> {
        self.offer_when(to, Err(problem), |_| true)
    }

    #[doc(hidden)]
    pub fn usual_destination(&self) -> Option<u16> {
        self.state().station.setup.to
    }

    fn offer_when(
        &self,
        to: Option<u16>,
        datagram: Result<&[u8], &str>,
        has_room: impl Fn(&Station) -> bool,
    ) -> Result<u64> {
        let mut station = self.hold_when(|state| has_room(&state.station));
        if station.state.has_stopped {
            return Err(failed!("the link has stopped"));
        }
        station.offer(to, datagram, None)
    }

    /// Queues a datagram of a `flow` for `to` at once, or refuses it if it would wait for longer than
    /// `patience`.
    #[doc(hidden)]
    pub fn send_within(
        &self,
        patience: Span,
        to: Option<u16>,
        datagram: &[u8],
        flow: Flow,
    ) -> Result<u64> {
        let mut station = self.hold();
        if station.state.has_stopped {
            return Err(failed!("the link has stopped"));
        }
        let is_full = station.outgoing.room_for(to) == Room::Later;
        match is_full || station.wait_for(to, datagram.len(), flow) > patience {
            true => station.offer(
                to,
                Err(&format!("it would wait for more than {patience}")),
                flow,
            ),
            false => station.offer(to, Ok(datagram), flow),
        }
    }

    /// Waits until [`send`](Self::send) would not, and a datagram would then wait for at most `patience`.
    pub(crate) fn await_room(&self, patience: Span) {
        let to = self.usual_destination();
        let has_room = |it: &Station| !it.is_full(to) && it.wait_for(to, 0, None) <= patience;
        self.hold_when(|state| has_room(&state.station));
    }

    /// The station's time, to a slot.
    #[doc(hidden)]
    pub fn now(&self) -> Time {
        self.quietly(|station| station.now())
    }

    /// How long a peer may take to answer a broadcast with a datagram of its own.
    #[doc(hidden)]
    pub fn answer_time(&self) -> Span {
        self.quietly(|station| station.setup.terms.answer_time())
    }

    /// From now on the station sends only its call sign, and this tells whether that is still owed.
    pub(crate) fn sign_off(&self) -> bool {
        self.quietly(Station::sign_off)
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

    #[doc(hidden)]
    pub fn has_stopped(&self) -> bool {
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
        if !std::mem::replace(&mut station.state.has_stopped, true) {
            station.outgoing.give_up_all("the link has stopped");
        }
    }

    /// The same for a simulated user, whose queue is left as it is.
    pub(crate) fn abandon(&self) {
        self.hold().state.has_stopped = true;
    }

    /// For what nobody waits on.
    pub(super) fn quietly<T>(&self, work: impl FnOnce(&mut Station) -> T) -> T {
        work(&mut self.state().station)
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
