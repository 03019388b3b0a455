//! Contending for an idle channel, and using it.

use rand::{RngExt, SeedableRng};

use super::{
    meter::{Bins, Meter},
    signature::{Quiet, Signature},
    timeline::{Contention, Timeline},
};
use crate::{
    Complex32, Result,
    policy::Random,
    radio::{Radio, Source},
    reason::Reason,
    transmit::{Clearance, Guard, Payload, Request, Shaper, Unsent},
    units::{Band, Hertz, Span, Time},
};

/// Carrier sense hears another agent when the channel's power has risen by this factor since sensing.
const RISE: f64 = 2.8;

/// A slot that sensing has judged, as the sender needs it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sensed {
    pub start: Time,
    pub channel: Band,
    pub idle: bool,
    /// The capture's centre.
    pub center: Hertz,
    /// The channel's linear power while it was sensed.
    pub power: f64,
}

/// How an attempt on a channel went.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Attempt {
    pub transmitted: bool,
    pub collided: bool,
    /// The payload went out whole.
    pub won: bool,
    /// What ended the attempt early.
    pub reason: Option<Reason>,
}

/// What has been drawn, and perhaps sent, and must now be listened for.
#[derive(Debug, Clone, Copy)]
enum Bid {
    Signature {
        signature: Signature,
        at: Span,
        round: Span,
    },
    /// The first place has nobody to listen for.
    Place { listen_at: Option<Span> },
}

/// An agent's transmitting half.
pub(crate) struct Sender {
    pub guard: Guard,
    shaper: Shaper,
    meter: Meter,
    quiet: Quiet,
    rng: Random,
    contention: Contention,
    use_until: Span,
    /// The bid, and when its payload would start.
    pending: Option<(Sensed, Bid, Span)>,
    attempt: Attempt,
}

impl Sender {
    pub(crate) fn new(
        guard: Guard,
        payload: Box<dyn Payload>,
        timeline: &Timeline,
        (width, rate): (Hertz, Hertz),
        seed: u64,
    ) -> Result<Self> {
        Ok(Self {
            guard,
            shaper: Shaper::new(payload, width, rate)?,
            meter: Meter::new(timeline.listen, rate),
            quiet: Quiet::default(),
            rng: Random::seed_from_u64(seed),
            contention: timeline.contention,
            use_until: timeline.use_until,
            pending: None,
            attempt: Attempt::default(),
        })
    }

    /// Sends a signature, or draws a back-off. `window` is what was sensed.
    pub(super) fn bid(&mut self, radio: &mut dyn Radio, sensed: Sensed, window: &[Complex32]) {
        self.pending = match self.contention {
            Contention::None => None,
            Contention::Signature { at, round, use_at } => {
                let bins = self.meter.bins(sensed.center);
                let signature = Signature::draw(sensed.channel, bins, &mut self.rng);
                let source = &mut signature.source(round, radio.profile().rate());
                let request = request(sensed, at, round * 2.0, self.use_until);
                send(&mut self.guard, &mut self.attempt, radio, request, source).then(|| {
                    self.quiet
                        .note(self.meter.measure(window), sensed.channel, bins);
                    (
                        sensed,
                        Bid::Signature {
                            signature,
                            at,
                            round,
                        },
                        use_at,
                    )
                })
            }
            Contention::Backoff {
                first,
                step,
                places,
                heard_after,
            } => {
                let place = self.rng.random_range(0..places);
                let use_at = first + step * place as f64;
                Some((
                    sensed,
                    Bid::Place {
                        listen_at: (place > 0).then(|| use_at - step + heard_after),
                    },
                    use_at,
                ))
            }
        };
    }

    /// When this slot's payload would start, if there is a bid.
    pub(super) fn turn(&self) -> Option<Span> {
        self.pending.map(|(_, _, use_at)| use_at)
    }

    /// Listens for other agents, and uses the channel if there are none.
    pub(super) fn settle(&mut self, radio: &mut dyn Radio) -> Attempt {
        if let Some((sensed, bid, use_at)) = self.pending.take() {
            match self.hears_another(radio, sensed, bid, self.meter.bins(sensed.center)) {
                Ok(true) => self.attempt.collided = true,
                Ok(false) => self.send_payload(radio, sensed, use_at),
                Err(reason) => self.attempt.reason = Some(reason),
            }
        }
        std::mem::take(&mut self.attempt)
    }

    fn hears_another(
        &mut self,
        radio: &mut dyn Radio,
        sensed: Sensed,
        bid: Bid,
        bins: Bins,
    ) -> Result<bool, Reason> {
        match bid {
            Bid::Signature {
                signature,
                at,
                round,
            } => {
                for number in 0..2 {
                    let steady = sensed.start
                        + at
                        + round * number as f64
                        + (round - self.meter.length()) * 0.5;
                    let heard = self
                        .meter
                        .listen(radio, steady)
                        .map_err(|fault| fault.reason())?;
                    if signature.finds_another(number, heard, &self.quiet) {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
            Bid::Place { listen_at: None } => Ok(false),
            Bid::Place {
                listen_at: Some(at),
            } => {
                let heard = self
                    .meter
                    .listen(radio, sensed.start + at)
                    .map_err(|fault| fault.reason())?;
                Ok(bins.power(heard, sensed.channel) > sensed.power * RISE)
            }
        }
    }

    fn send_payload(&mut self, radio: &mut dyn Radio, sensed: Sensed, at: Span) {
        let length = self.use_until - radio.profile().latency.tail - at;
        let (shaper, mut begun) = (&mut self.shaper, false);
        // The payload is not touched unless the guard lets it through.
        let source = &mut |out: &mut [Complex32]| {
            if !std::mem::replace(&mut begun, true) {
                shaper.begin(sensed.channel, length);
            }
            shaper.fill(out);
            true
        };
        self.attempt.won = send(
            &mut self.guard,
            &mut self.attempt,
            radio,
            request(sensed, at, length, self.use_until),
            source,
        );
    }
}

fn request(sensed: Sensed, at: Span, length: Span, until: Span) -> Request {
    let clearance = Clearance::Sensed {
        channel: sensed.channel,
        idle: sensed.idle,
        until: sensed.start + until,
    };
    Request {
        band: sensed.channel,
        at: sensed.start + at,
        length,
        clearance,
    }
}

/// Whether the request went out whole.
fn send(
    guard: &mut Guard,
    attempt: &mut Attempt,
    radio: &mut dyn Radio,
    request: Request,
    source: Source,
) -> bool {
    let unsent = guard.send(radio, request, source).err();
    attempt.transmitted |= unsent.as_ref().is_none_or(Unsent::may_have_radiated);
    attempt.reason = unsent.as_ref().map(Unsent::reason);
    unsent.is_none()
}
