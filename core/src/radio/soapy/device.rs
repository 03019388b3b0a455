//! A SoapySDR device as a [`Radio`].

use std::{
    panic,
    sync::Arc,
    thread::{self, JoinHandle},
};

use soapysdr::Direction;
use tracing::warn;

use super::{
    clock::RadioClock,
    receive::ReceiveStream,
    send::{BurstWriter, HackRfWriter, UsrpWriter},
    setup::ConfiguredDevice,
    sync::{self, ReferenceWatch},
    usrp,
};
use crate::{
    Result,
    clock::{date_lead, monotonic},
    error::{failed, require},
    radio::{Burst, Cursor, DeviceSetup, Duplex, Family, Fault, Profile, Radio, SampleBuffer},
    units::{Hertz, Span, Time},
};

/// How long past its due time a window is waited for.
const GRACE: Span = Span::from_millis(100);
/// A stream has stalled if it is silent for this long and this many delivery times more. The time
/// is generous because an RTL-SDR's first reads are slow.
const STALL: Span = Span::from_millis(1000);
const STALL_DELIVERIES: f64 = 4.0;
/// This many failed tunes in a row mean that the radio is gone.
const TUNE_ATTEMPTS: u32 = 3;
/// How far ahead a USRP's timed tunes and stream starts are set. A late tune still happens, but a
/// late start does not.
const COMMAND_NOTICE: Span = Span::from_millis(1);
const START_NOTICE: Span = Span::from_millis(50);
/// How long one read of the stream may block, which is also how long stopping it may take. A
/// half-duplex radio must stop quickly, since it cannot send before.
const READ_TIMEOUT: Span = Span::from_millis(50);
const HALF_DUPLEX_READ_TIMEOUT: Span = Span::from_millis(1);

/// A HackRF is late by itself, and not through a busy host, if all of so many starts are late by this
/// much more than is allowed for.
const LATE_STARTS: u32 = 4;
const START_SLACK: Span = Span::from_millis(5);

/// Where the receiver is tuned.
#[derive(Clone, Copy)]
struct ReceiveTuning {
    center: Hertz,
    /// From when samples show this tuning.
    fresh: Time,
}

pub(super) struct SoapyRadio {
    // Streams come first, so that they close before the device does.
    receiver: ReceiveStream,
    /// None while a burst has it, and for good if the radio may not send.
    writer: Option<BurstWriter>,
    sending: Option<JoinHandle<(BurstWriter, Result<(), Fault>)>>,
    clock: RadioClock,
    reference: Option<ReferenceWatch>,
    configured: Arc<ConfiguredDevice>,
    profile: Profile,
    tuned: Option<ReceiveTuning>,
    /// Where a USRP's transmitter is tuned.
    send_tuned: Option<Hertz>,
    /// When the stream starts, or started.
    stream_from: Time,
    failed_tunes: u32,
    /// Whether the stream was ever restarted for silence.
    restarted: bool,
    /// A HackRF's starts that were later than allowed for, while none has been in time.
    late_starts: Option<u32>,
}

impl SoapyRadio {
    pub(super) fn open(setup: &DeviceSetup) -> Result<Self> {
        let configured = ConfiguredDevice::open(setup)?;
        let family = configured.family;
        let may_send = setup.transmit.is_some();
        let clock = match family {
            Family::Usrp => RadioClock::of(
                &configured.device,
                sync::discipline(&configured.device, setup)?,
            )?,
            _ => {
                require!(
                    setup.settings.time_source.is_none(),
                    "only a USRP takes a time source: drop radio.time_source"
                );
                RadioClock::default()
            }
        };
        let read_timeout = if may_send && family.duplex() == Duplex::Half {
            HALF_DUPLEX_READ_TIMEOUT
        } else {
            READ_TIMEOUT
        };
        let no_stream = |error| failed!("cannot set up the radio's stream: {error}");
        let receiver = ReceiveStream::new(&configured, read_timeout, setup.settings.buffer)
            .map_err(no_stream)?;
        let writer = match family {
            _ if !may_send => None,
            Family::Usrp => Some(BurstWriter::Usrp(
                UsrpWriter::new(&configured).map_err(no_stream)?,
            )),
            _ => Some(BurstWriter::HackRf(HackRfWriter::new())),
        };

        let usual = family.latency(configured.identity.rate, receiver.buffer);
        let profile = Profile {
            identity: configured.identity.clone(),
            offers: configured.offers.clone(),
            duplex: family.duplex(),
            latency: setup.settings.latency(usual),
            ranges: configured.frequency_ranges(),
            filter: configured.filter(),
            live: true,
        };

        Ok(Self {
            receiver,
            writer,
            sending: None,
            clock,
            reference: ReferenceWatch::new(&configured.device),
            configured: Arc::new(configured),
            profile,
            tuned: None,
            send_tuned: None,
            stream_from: Time::ZERO,
            failed_tunes: 0,
            restarted: false,
            late_starts: Some(0),
        })
    }

    /// That of the radio's own date, if it has one.
    pub(super) fn own_date_lead(&self) -> Option<Span> {
        self.clock.date_lead()
    }

    /// Restarts a silent stream once. If that does not help, the radio must be opened again.
    fn watch_stream(&mut self) -> Result<(), Fault> {
        let limit = STALL + self.profile.latency.delivery * STALL_DELIVERIES;
        if !self.receiver.is_running() || self.receiver.silence() < limit {
            return Ok(());
        }
        if std::mem::replace(&mut self.restarted, true) && self.receiver.start_time().is_none() {
            return Err(Fault::Disconnected);
        }
        warn!("the radio has given no samples for {limit}; restarting its stream");
        self.receiver.stop();
        self.tuned = None;
        Ok(())
    }

    /// Nothing tells when a HackRF begins to send, but it begins to receive just as late.
    fn watch_start(&mut self) {
        let Some(first_samples) = self.receiver.start_time() else {
            return;
        };
        let latency = self.profile.latency;
        let delay = first_samples - latency.delivery;
        let is_late = delay > latency.jitter + START_SLACK;
        self.late_starts = self.late_starts.filter(|_| is_late).map(|count| count + 1);
        if self
            .late_starts
            .take_if(|count| *count == LATE_STARTS)
            .is_some()
        {
            warn!(
                "this HackRF starts {delay} late, as one with a PortaPack does, so the ends of its \
                 bursts are cut off: set radio.start_delay = \"20ms\" for all agents on the band"
            );
        }
    }

    /// Tunes one direction. A USRP does it as a timed command, and must then show its oscillator
    /// locked.
    fn move_to(&mut self, direction: Direction, frequency: Hertz) -> Result<(), Fault> {
        let device = &self.configured.device;
        let moved = match self.configured.family {
            Family::Usrp => {
                let at = self.clock.for_samples(monotonic() + COMMAND_NOTICE);
                let succeeded = usrp::timed(device, at, || {
                    self.configured.set_frequency(direction, frequency)
                });
                if !succeeded {
                    // When UHD gives up on a tune, it leaves a B2xx's chip switched off. Later
                    // tunes report success without switching it on, so only reopening helps.
                    return Err(Fault::Disconnected);
                }
                usrp::await_lock(device, direction)
            }
            _ => self.configured.set_frequency(direction, frequency),
        };
        self.failed_tunes = if moved { 0 } else { self.failed_tunes + 1 };
        match self.failed_tunes {
            0 => Ok(()),
            TUNE_ATTEMPTS.. => Err(Fault::Disconnected),
            _ => Err(Fault::Tune),
        }
    }

    /// Starts the stream, and returns the time of its first sample.
    fn start_stream(&mut self) -> Result<Time, Fault> {
        let at = (self.configured.family == Family::Usrp).then(|| monotonic() + START_NOTICE);
        let device_time = at.map(|at| self.clock.for_samples(at));
        self.receiver
            .start(device_time)
            .map_err(|_| Fault::Disconnected)?;
        if self.configured.family == Family::HackRf && !self.configured.apply_gains(Direction::Rx) {
            return Err(Fault::Disconnected);
        }
        Ok(at.unwrap_or(monotonic()))
    }

    /// Tunes a USRP's transmitter. A HackRF has one synthesiser, so it is tuned only as its burst
    /// starts.
    fn tune_transmitter(&mut self, center: Hertz) -> Result<(), Fault> {
        if !matches!(self.writer, Some(BurstWriter::Usrp(_))) || self.send_tuned == Some(center) {
            return Ok(());
        }
        self.send_tuned = None;
        let moved = self.move_to(Direction::Tx, center);
        // The chip stops receiving while either side tunes.
        if let Some(tuned) = &mut self.tuned {
            tuned.fresh = monotonic() + self.profile.latency.settle;
        }
        moved?;
        if let Some(carrier) = self.configured.stray_carrier(center) {
            return Err(Fault::StrayCarrier(carrier));
        }
        self.send_tuned = Some(center);
        Ok(())
    }

    /// Tunes the receiver, and returns the time from which its samples are fresh.
    fn tune_receiver(&mut self, center: Hertz) -> Result<Time, Fault> {
        if let Some(tuned) = self.tuned.filter(|tuned| tuned.center == center) {
            return Ok(tuned.fresh);
        }
        self.tuned = None;
        self.move_to(Direction::Rx, center)?;
        if !self.receiver.is_running() {
            self.stream_from = self.start_stream()?;
        }
        let fresh = monotonic().max(self.stream_from) + self.profile.latency.settle;
        self.tuned = Some(ReceiveTuning { center, fresh });
        Ok(fresh)
    }
}

impl Radio for SoapyRadio {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn now(&self) -> Time {
        monotonic()
    }

    fn date_lead(&self) -> Span {
        self.own_date_lead().unwrap_or_else(date_lead)
    }

    fn tune(&mut self, center: Hertz, send: Option<Hertz>) -> Result<Time, Fault> {
        self.clock.sync().inspect_err(|_| self.tuned = None)?;
        self.watch_stream()?;
        if let Some(reference) = &mut self.reference {
            reference.check(&self.configured.device);
        }
        if let Some(send) = send {
            self.tune_transmitter(send)?;
        }
        self.tune_receiver(center)
    }

    fn read(
        &mut self,
        cursor: &mut Cursor,
        count: usize,
        out: &mut SampleBuffer,
    ) -> Result<(), Fault> {
        let fresh = self.tuned.ok_or(Fault::Tune)?.fresh;
        if cursor.time(0, self.profile.rate()) < fresh {
            return Err(Fault::Late);
        }
        let due = cursor.time(count, self.profile.rate()) + self.profile.latency.delivery;
        let from = self.clock.for_samples(cursor.from);
        self.receiver
            .read(cursor, from, count, out, due + GRACE - monotonic())
    }

    fn submit(&mut self, burst: Burst) {
        let timed = self.configured.family == Family::Usrp;
        let is_tuned = !timed || self.send_tuned == Some(burst.center);
        // Where nothing is sent, `finish` reports the failure.
        let Some(mut writer) = self.writer.take_if(|_| is_tuned) else {
            return;
        };
        if !timed {
            self.watch_start();
            // The next `tune` restores the frequency and the gains, which a stop does not keep.
            self.receiver.stop();
            self.tuned = None;
        }
        let configured = self.configured.clone();
        let clock = self.clock.clone();
        let latency = self.profile.latency;
        self.sending = Some(thread::spawn(move || {
            let sent = writer.send(burst, &configured, &clock, latency);
            (writer, sent)
        }));
    }

    fn finish(&mut self) -> Result<(), Fault> {
        let joined = self.sending.take().ok_or(Fault::Transmit)?.join();
        let (writer, sent) = joined.unwrap_or_else(|cause| panic::resume_unwind(cause));
        self.writer = Some(writer);
        sent
    }
}

impl Drop for SoapyRadio {
    /// The transmitter must be off before the device closes.
    fn drop(&mut self) {
        drop(self.sending.take().map(JoinHandle::join));
    }
}
