//! A SoapySDR device as a [`Radio`].

use std::{
    panic,
    sync::Arc,
    thread::{self, JoinHandle},
};

use soapysdr::Direction;
use tracing::warn;

use super::{
    clock::Clock,
    receive::Receiver,
    send::{Sender, TimedSender, UntimedSender},
    setup::Configured,
    sync::{self, ReferenceWatch},
    usrp,
};
use crate::{
    Result,
    error::{failed, require},
    radio::{Burst, Cursor, DeviceSetup, Duplex, Family, Fault, Profile, Radio, Samples},
    units::{Hertz, Span, Time},
};

/// How long past its due time a window is waited for.
const GRACE: Span = Span::from_millis(100);
/// A stream that is silent this long, besides a few buffers, has stalled. An RTL-SDR's first reads are slow.
const STALL: Span = Span::from_millis(1000);
/// This many failed tunes in a row mean that the radio is gone.
const TUNE_ATTEMPTS: u32 = 3;
/// How far ahead a USRP's timed tunes and stream starts are set. A late tune still happens, but a late start does not.
const COMMAND_NOTICE: Span = Span::from_millis(1);
const START_NOTICE: Span = Span::from_millis(50);

pub(super) struct SoapyRadio {
    // Streams come first, so that they close before the device does.
    receiver: Receiver,
    /// None while a burst has it, and for good if the radio may not send.
    sender: Option<Sender>,
    sending: Option<JoinHandle<(Sender, Result<(), Fault>)>>,
    clock: Clock,
    reference: Option<ReferenceWatch>,
    radio: Arc<Configured>,
    profile: Profile,
    /// The receive frequency, and from when samples show it.
    tuned: Option<(Hertz, Time)>,
    send_tuned: Option<Hertz>,
    /// When the stream starts, or started.
    stream_from: Time,
    failed_tunes: u32,
    /// Whether the stream was ever restarted for silence.
    restarted: bool,
}

impl SoapyRadio {
    pub(super) fn open(setup: &DeviceSetup) -> Result<Self> {
        let radio = Configured::open(setup)?;
        let (family, may_send) = (radio.family, setup.transmit.is_some());
        let clock = match family {
            Family::Usrp => Clock::device(&radio.device, sync::discipline(&radio.device, setup)?)?,
            _ => {
                require!(
                    setup.time_source.is_none(),
                    "only a USRP takes a time source: drop radio.time_source"
                );
                Clock::host()
            }
        };
        let no_stream = |error| failed!("cannot set up the radio's stream: {error}");
        let receiver = Receiver::new(&radio, may_send && family.duplex() == Duplex::Half)
            .map_err(no_stream)?;
        let sender = match family {
            _ if !may_send => None,
            Family::Usrp => Some(Sender::Timed(TimedSender::new(&radio).map_err(no_stream)?)),
            _ => Some(Sender::Untimed(UntimedSender::new())),
        };

        let mut latency = family.latency(radio.identity.rate, receiver.buffer);
        latency.settle = latency.settle + setup.settle;
        let profile = Profile {
            identity: radio.identity.clone(),
            offers: radio.offers.clone(),
            duplex: family.duplex(),
            latency,
            ranges: radio.frequency_ranges(),
            filter: radio.filter(),
            live: true,
        };

        Ok(Self {
            receiver,
            sender,
            sending: None,
            clock,
            reference: ReferenceWatch::new(&radio.device),
            radio: Arc::new(radio),
            profile,
            tuned: None,
            send_tuned: None,
            stream_from: Time::ZERO,
            failed_tunes: 0,
            restarted: false,
        })
    }

    /// How far slot time is ahead of the host's clock.
    pub(super) fn skew(&self) -> Span {
        self.clock.skew()
    }

    /// Restarts a silent stream once. If that does not help, the radio must be opened again.
    fn watch_stream(&mut self) -> Result<(), Fault> {
        let limit = STALL + self.profile.latency.delivery * 4.0;
        if !self.receiver.is_running() || self.receiver.silence() < limit {
            return Ok(());
        }
        if std::mem::replace(&mut self.restarted, true) && !self.receiver.has_delivered() {
            return Err(Fault::Disconnected);
        }
        warn!("the radio has given no samples for {limit}; restarting its stream");
        self.receiver.stop();
        self.tuned = None;
        Ok(())
    }

    /// Tunes one direction. A USRP does it as a timed command, and must then show its oscillator locked.
    fn move_to(&mut self, direction: Direction, frequency: Hertz) -> Result<(), Fault> {
        let device = &self.radio.device;
        let moved = match self.radio.family {
            Family::Usrp => {
                let at = self.clock.for_samples(self.clock.now() + COMMAND_NOTICE);
                if !usrp::timed(device, at, || {
                    self.radio.set_frequency(direction, frequency)
                }) {
                    // UHD gives up with a B2xx's chip switched off, and later tunes succeed and leave it so.
                    return Err(Fault::Disconnected);
                }
                usrp::await_lock(device, direction)
            }
            _ => self.radio.set_frequency(direction, frequency),
        };
        self.failed_tunes = if moved { 0 } else { self.failed_tunes + 1 };
        match self.failed_tunes {
            0 => Ok(()),
            TUNE_ATTEMPTS.. => Err(Fault::Disconnected),
            _ => Err(Fault::Tune),
        }
    }

    /// Returns when the stream starts.
    fn start_stream(&mut self) -> Result<Time, Fault> {
        let at = (self.radio.family == Family::Usrp).then(|| self.clock.now() + START_NOTICE);
        let started = self
            .receiver
            .start(at.map(|at| self.clock.for_samples(at)))
            .is_ok()
            && (self.radio.family != Family::HackRf || self.radio.apply_gains(Direction::Rx));
        started
            .then(|| at.unwrap_or(self.clock.now()))
            .ok_or(Fault::Disconnected)
    }
}

impl Radio for SoapyRadio {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn now(&self) -> Time {
        self.clock.now()
    }

    fn tune(&mut self, center: Hertz, send: Option<Hertz>) -> Result<Time, Fault> {
        self.clock.sync().inspect_err(|_| self.tuned = None)?;
        self.watch_stream()?;
        if let Some(reference) = &mut self.reference {
            reference.look(&self.radio.device);
        }
        if let Some(send) = send.filter(|&send| {
            matches!(self.sender, Some(Sender::Timed(_))) && self.send_tuned != Some(send)
        }) {
            self.send_tuned = None;
            let moved = self.move_to(Direction::Tx, send);
            // The chip stops receiving while either side tunes.
            self.tuned = self
                .tuned
                .map(|(center, _)| (center, self.clock.now() + self.profile.latency.settle));
            moved?;
            if let Some(carrier) = self.radio.stray_carrier(send) {
                return Err(Fault::StrayCarrier(carrier));
            }
            self.send_tuned = Some(send);
        }
        if let Some((_, fresh)) = self.tuned.filter(|&(tuned, _)| tuned == center) {
            return Ok(fresh);
        }
        self.tuned = None;
        self.move_to(Direction::Rx, center)?;
        if !self.receiver.is_running() {
            self.stream_from = self.start_stream()?;
        }
        let fresh = self.clock.now().max(self.stream_from) + self.profile.latency.settle;
        self.tuned = Some((center, fresh));
        Ok(fresh)
    }

    fn read(&mut self, cursor: &mut Cursor, count: usize, out: &mut Samples) -> Result<(), Fault> {
        let (_, fresh) = self.tuned.ok_or(Fault::Tune)?;
        if cursor.time(0, self.profile.rate()) < fresh {
            return Err(Fault::Late);
        }
        let due = cursor.time(count, self.profile.rate()) + self.profile.latency.delivery;
        let from = self.clock.for_samples(cursor.from);
        self.receiver
            .read(cursor, from, count, out, due + GRACE - self.clock.now())
    }

    fn submit(&mut self, burst: Burst) {
        let timed = self.radio.family == Family::Usrp;
        let Some(mut sender) = self
            .sender
            .take_if(|_| !timed || self.send_tuned == Some(burst.center))
        else {
            return;
        };
        if !timed {
            // The next `tune` restores the frequency and the gains, which a stop does not keep.
            self.receiver.stop();
            self.tuned = None;
        }
        let radio = self.radio.clone();
        let clock = self.clock.clone();
        let latency = self.profile.latency;
        self.sending = Some(thread::spawn(move || {
            let sent = sender.send(burst, &radio, &clock, latency);
            (sender, sent)
        }));
    }

    fn finish(&mut self) -> Result<(), Fault> {
        let joined = self.sending.take().ok_or(Fault::Transmit)?.join();
        let (sender, sent) = joined.unwrap_or_else(|cause| panic::resume_unwind(cause));
        self.sender = Some(sender);
        sent
    }
}

impl Drop for SoapyRadio {
    /// The transmitter must be off before the device closes.
    fn drop(&mut self) {
        drop(self.sending.take().map(JoinHandle::join));
    }
}
