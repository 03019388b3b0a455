//! A live radio in virtual time. It has the delays of its family, and its host's faults.

use std::ops::Range;

use idlehop::{
    Complex32, Result, clock,
    error::failed,
    radio::{Anchor, Burst, Cursor, Fault, Profile, Radio, SEND_LEVEL, SampleBuffer, locked},
    units::{Band, Decibels, Hertz, Span, Time},
};
use idlehop_sim::{FrontEnd, Receiver, Signal};

use crate::{
    air::SentBurst,
    host::Host,
    life::Life,
    scheduler::{now, sleep, sleep_until},
    site::{LINK_SNR, RATE, WIDTH},
    storm::Trouble,
};

/// How long these take.
const OPENING: Span = Span::from_millis(500);
const TUNING: Span = Span::from_millis(3);
const CALL: Span = Span::from_nanos(20_000);
/// Samples are kept for this long, and waited for this much longer than they are due.
const KEPT: Span = Span::from_millis(250);
const GRACE: Span = Span::from_millis(100);
/// It takes a burst in pieces, as a driver does. It renders in pieces too, so that the sim's buffers
/// do not grow.
const PIECE_SAMPLES: usize = 2048;
/// Its own bursts are this much louder than another's, and its carrier is this share of full scale.
const LEAKAGE: Decibels = Decibels(8.0);
const CARRIER: f32 = 0.007;

pub struct PlayedRadio {
    life: &'static Life,
    host: &'static Host,
    profile: Profile,
    front_end: FrontEnd,
    receiver: Receiver,
    opened: Time,
    /// Where it receives, and from when on its own clock. None after a half-duplex burst.
    tuned: Option<(Hertz, Time)>,
    send_center: Option<Hertz>,
    /// The capture, and the true end, of the latest samples that it gave.
    given: Option<(Band, Time)>,
    /// The true end of the submitted burst, and how that goes.
    sending: Option<(Time, Result<(), Fault>)>,
}

impl PlayedRadio {
    pub fn open(life: &'static Life, host: &'static Host) -> Result<Box<dyn Radio + Send>> {
        sleep(OPENING);
        if host.has(Trouble::Unplugged) {
            return Err(failed!("no radio is plugged in"));
        }
        let mut front_end = life.site.scenario().front_end;
        for trouble in [Trouble::Noise, Trouble::LastingNoise] {
            front_end
                .noise_steps
                .extend(host.storm.all(trouble).map(|fault| {
                    let [from, until] = [fault.during.start, fault.during.end].map(Time::as_secs);
                    let until = if trouble == Trouble::Noise {
                        until
                    } else {
                        1e6
                    };
                    let text = format!(
                        "from = '{from}s'\nuntil = '{until}s'\nby = {:?}",
                        fault.size
                    );
                    toml::from_str::<idlehop_sim::NoiseStep>(&text).expect("a valid step")
                }));
        }
        Ok(Box::new(Self {
            life,
            host,
            profile: Profile {
                latency: life.site.latency(),
                live: true,
                ..Profile::instant("played", RATE, life.site.family.duplex())
            },
            receiver: Receiver::new(&front_end, RATE, host.radio_seed),
            front_end,
            opened: now(),
            tuned: None,
            send_center: None,
            given: None,
            sending: None,
        }))
    }

    /// Spends the time until `end` in a call to the driver. A handle stays dead once it was unplugged.
    fn call_until(&self, end: Time) -> Result<(), Fault> {
        sleep_until(end.max(now() + CALL));
        match (self.host.storm).first_in(Trouble::Unplugged, &(self.opened..now())) {
            Some(_) => Err(Fault::Disconnected),
            None => Ok(()),
        }
    }

    /// The true time at which the host's clock shows `time`.
    fn truly(&self, time: Time) -> Time {
        now() + (time - self.now())
    }

    fn render(&mut self, start: Time, out: &mut [Complex32]) {
        let ether = locked(&self.life.ether);
        self.receiver
            .hear(&ether.primaries[self.host.number], start, out);
        for burst in &ether.recent {
            let is_own = burst.host == self.host.number;
            let is_away = self
                .host
                .storm
                .at(Trouble::OutOfRange, burst.start)
                .is_some();
            if !is_own && (is_away || burst.is_out_of_range) {
                continue;
            }
            let snr = Decibels(LINK_SNR.0 + LEAKAGE.0 * f64::from(is_own));
            let signal = Signal {
                start: burst.on_air.start,
                elapsed: 0,
                center: burst.true_center,
                samples: &burst.samples,
            };
            let gain = self.receiver.amplitude(snr, WIDTH) / f64::from(SEND_LEVEL);
            self.receiver.add(signal, gain, start, out);
        }
        self.receiver.digitise(out);
    }

    /// Puts `burst` on the air, and tells when that is over and how it goes.
    fn radiate(&mut self, mut burst: Burst) -> Result<(Time, Result<(), Fault>), Fault> {
        self.call_until(now())?;
        let latency = self.profile.latency;
        let start = self.truly(burst.at);
        let lead_in = match self.life.site.is_half_duplex() {
            true => latency.lead - latency.jitter,
            false => Span::ZERO,
        };
        if now() > start - lead_in {
            return Err(Fault::Late);
        }
        let length = Span::of_samples(burst.samples, RATE);
        let planned = start - lead_in..start + length + latency.tail;
        let mut samples = vec![Complex32::ZERO; (planned.end - planned.start).samples(RATE) + 2];
        let count = burst.samples;
        for piece in samples[lead_in.samples(RATE)..][..count].chunks_mut(PIECE_SAMPLES) {
            burst.fill(piece);
        }
        samples.iter_mut().for_each(|sample| sample.re += CARRIER);
        let cut = self.cut(&planned);
        let on_air = planned.start..cut.unwrap_or(planned.end);
        samples.truncate((on_air.end - on_air.start).samples(RATE));
        let holds = |(capture, _): &(Band, Time)| capture.contains(Band::new(burst.center, WIDTH));
        let sent = SentBurst {
            host: self.host.number,
            center: burst.center,
            true_center: self.receiver.true_frequency(burst.center),
            on_air: on_air.clone(),
            samples,
            is_out_of_range: self.host.has(Trouble::OutOfRange),
            start,
            looked_until: self.given.filter(holds).map(|(_, end)| end),
        };
        self.life.note(&[start.as_nanos(), count as i64]);
        locked(&self.life.ether).radiate(sent, &self.life.site);
        Ok((on_air.end, cut.map_or(Ok(()), |_| Err(Fault::Transmit))))
    }

    /// When a fault cuts short a burst that is `planned` for this time.
    fn cut(&self, planned: &Range<Time>) -> Option<Time> {
        let troubles = [
            Trouble::Stall,
            Trouble::Kill,
            Trouble::PowerCut,
            Trouble::Unplugged,
        ];
        let cuts = troubles.map(|trouble| self.host.storm.first_in(trouble, planned));
        cuts.into_iter().flatten().min()
    }
}

impl Radio for PlayedRadio {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn now(&self) -> Time {
        self.host.monotonic(now())
    }

    fn date_lead(&self) -> Span {
        clock::date_lead()
    }

    fn tune(&mut self, center: Hertz, send: Option<Hertz>) -> Result<Time, Fault> {
        // A half-duplex radio tunes its transmitter only for a burst.
        let send = send
            .filter(|_| !self.life.site.is_half_duplex())
            .or(self.send_center);
        let stays = self
            .tuned
            .filter(|it| it.0 == center && send == self.send_center);
        self.call_until(now() + TUNING * f64::from(stays.is_none()))?;
        if let Some((_, fresh)) = stays {
            return Ok(fresh);
        }
        if self
            .tuned
            .take()
            .is_some_and(|(center, _)| self.life.site.is_cut_by(Band::new(center, RATE)))
        {
            // The sim keeps a waveform for each part of a channel that it has shown, which would pass
            // for the service's memory.
            self.receiver = Receiver::new(&self.front_end, RATE, self.host.radio_seed);
        }
        if self.host.has(Trouble::FailedTunes) {
            return Err(Fault::Tune);
        }
        self.receiver.tune(center);
        self.send_center = send;
        let fresh = self.now() + self.profile.latency.settle;
        self.tuned = Some((center, fresh));
        Ok(fresh)
    }

    fn read(
        &mut self,
        cursor: &mut Cursor,
        count: usize,
        out: &mut SampleBuffer,
    ) -> Result<(), Fault> {
        let (center, fresh) = self.tuned.ok_or(Fault::Tune)?;
        if cursor.time(0, RATE) < fresh {
            return Err(Fault::Late);
        }
        let from = self.truly(cursor.from);
        let index = (from - Time::ZERO).samples(RATE) as i64;
        let anchor = *cursor.anchor.get_or_insert(Anchor { run: 0, index });
        let time_of =
            |ahead: usize| Time::ZERO + Span::of_samples(anchor.index as usize + ahead, RATE);
        cursor.slip_ns = (time_of(0) - from).as_nanos();
        let during = time_of(cursor.passed)..time_of(cursor.passed + count);
        let due = during.end + self.profile.latency.delivery;
        self.call_until(due)?;
        let storm = &self.host.storm;
        if storm.first_in(Trouble::DeadStream, &during).is_some() {
            return self.call_until(due + GRACE).and(Err(Fault::Stalled));
        }
        let lost = storm.at(Trouble::LostSamples, during.end);
        if now() - during.start > KEPT || lost.is_some_and(|lost| self.host.chance() < lost.size) {
            return Err(Fault::Overflow);
        }
        for (index, piece) in out.floats(count).chunks_mut(PIECE_SAMPLES).enumerate() {
            self.render(time_of(cursor.passed + index * PIECE_SAMPLES), piece);
        }
        let latest = self
            .given
            .map_or(during.end, |(_, end)| end.max(during.end));
        self.given = Some((Band::new(center, RATE), latest));
        Ok(())
    }

    fn submit(&mut self, burst: Burst) {
        if self.life.site.is_half_duplex() {
            self.tuned = None;
        }
        let sending = self.radiate(burst);
        self.sending = Some(sending.unwrap_or_else(|fault| (now(), Err(fault))));
    }

    fn finish(&mut self) -> Result<(), Fault> {
        let (end, outcome) = self.sending.take().ok_or(Fault::Transmit)?;
        self.call_until(end).and(outcome)
    }
}
