//! Carrying a bid out: the look, the signature and the burst.

use tracing::warn;

use super::{
    Bid, Contention, OwnCarrier, Sender, SignatureFinder,
    bid::{Awaiting, PlannedBurst},
    composer::BurstContent,
    finder::SearchResult,
};
use crate::{
    agent::Listener,
    radio::{Fault, Radio, locked},
    reason::Reason,
    transmit::BurstRequest,
    units::Time,
};

/// An agent is deaf in its signature's gaps if they all hold this many times the noise.
const DEAFENED: f32 = 10.0;
/// It says so after this many such signatures in a row.
const WARN_AFTER: u32 = 8;

impl Sender {
    /// When `bid` needs its next step.
    pub(in crate::agent) fn deadline(&self, bid: &Bid) -> Time {
        match bid.awaiting {
            Awaiting::Look => bid.burst.at - self.schedule.look_age,
            Awaiting::SignatureEnd => bid.burst.signature_end(),
            Awaiting::BurstEnd => bid.burst.end() + self.schedule.latency.tail,
        }
    }

    /// Takes `bid` past its deadline. None once the attempt is over.
    pub(in crate::agent) fn step(
        &mut self,
        bid: Bid,
        radio: &mut dyn Radio,
        listener: &mut Listener,
    ) -> Option<Bid> {
        let next = match bid.awaiting {
            Awaiting::Look => self.look_and_send(bid, radio, listener),
            Awaiting::SignatureEnd => self.end_signature(bid, radio, listener),
            Awaiting::BurstEnd => self.end_burst(bid, radio, listener),
        };
        next.unwrap_or_else(|reason| {
            self.attempt.reason = Some(reason);
            None
        })
    }

    fn look_and_send(
        &mut self,
        bid: Bid,
        radio: &mut dyn Radio,
        listener: &mut Listener,
    ) -> Result<Option<Bid>, Reason> {
        let Bid { target, burst, .. } = bid;
        if listener.heard_agent(target.channel) {
            return Ok(None);
        }
        let request = BurstRequest {
            band: target.band,
            at: burst.at,
            length: burst.end() - burst.at,
            until: target.start + self.schedule.until,
            clearance: Some(listener.clearance(target.channel)?),
        };
        locked(&self.composer).load(BurstContent {
            channel: target.band,
            signature: burst.signature,
            payload: burst.payload,
        });
        let admitted = self.guard.admit(radio, request, self.composer.clone())?;
        radio.submit(admitted);
        self.attempt.looked = Some(self.deadline(&bid));
        self.attempt.airtime =
            self.attempt.airtime + self.schedule.overhead(burst.signature.keying) + burst.payload;
        listener.stop_for(burst.at - burst.signature.keying.pad);
        let awaiting = if burst.signature.has_gaps() {
            Awaiting::SignatureEnd
        } else {
            Awaiting::BurstEnd
        };
        Ok(Some(Bid { awaiting, ..bid }))
    }

    fn end_signature(
        &mut self,
        bid: Bid,
        radio: &mut dyn Radio,
        listener: &mut Listener,
    ) -> Result<Option<Bid>, Reason> {
        // If the gaps were lost, nothing is learned of other agents.
        let heard = self.search_gaps(bid, radio, listener.finder());
        let Some(then) = bid.then else {
            return Ok(Some(Bid {
                awaiting: Awaiting::BurstEnd,
                ..bid
            }));
        };
        let next = Bid {
            burst: then,
            then: None,
            awaiting: Awaiting::Look,
            ..bid
        };
        let sent = self.finish(bid.burst, radio);
        listener.listen(
            bid.burst.signature_end() + bid.burst.signature.keying.pad..self.deadline(&next),
        );
        sent.and(heard.map_err(|fault| fault.reason()))?;
        Ok((!self.attempt.collided).then_some(next))
    }

    /// Listens for another agent's signature wherever the agent's own is off.
    fn search_gaps(
        &mut self,
        bid: Bid,
        radio: &mut dyn Radio,
        finder: &mut SignatureFinder,
    ) -> Result<(), Fault> {
        let Bid {
            target,
            burst,
            noise,
            ..
        } = bid;
        let own_runs = burst
            .signature
            .runs()
            .map(|run| burst.at + run.start..burst.at + run.end);
        let mut search =
            |during, own_carrier| finder.search(radio, during, target.offset, own_carrier);
        // An agent whose clock is early has begun before this one's transmitter is on.
        let before = search(
            burst.at - self.schedule.clock_error..burst.at,
            OwnCarrier::Off,
        )?;
        let mut in_gaps = SearchResult::NOTHING;
        let mut gap_from = burst.at;
        for run in own_runs.chain([burst.signature_end()..burst.signature_end()]) {
            in_gaps = in_gaps.and(search(gap_from..run.start, OwnCarrier::On)?);
            gap_from = run.end;
        }
        let found = before.signature || in_gaps.signature;
        let is_deafened = !found && in_gaps.least_power > noise * DEAFENED;
        self.count_deafened(is_deafened);
        if in_gaps.is_mixed && !found && self.clipping_warning.is_now() {
            warn!(
                "other agents clip this receiver, so a collision with a faint one is missed: lower \
                 radio.gain or their transmit.gain, or move the antennas apart"
            );
        }
        self.attempt.collided = found;
        self.attempt.contended = !is_deafened;
        Ok(())
    }

    fn count_deafened(&mut self, is_deafened: bool) {
        self.deafened_in_a_row = if is_deafened {
            self.deafened_in_a_row.saturating_add(1)
        } else {
            0
        };
        if self.deafened_in_a_row == WARN_AFTER {
            warn!(
                "the transmitter deafens the receiver even between a signature's chips, so \
                 collisions are missed: lower transmit.gain, or move the two antennas apart"
            );
        }
    }

    fn end_burst(
        &mut self,
        bid: Bid,
        radio: &mut dyn Radio,
        listener: &mut Listener,
    ) -> Result<Option<Bid>, Reason> {
        let burst = bid.burst;
        let sent = self.finish(burst, radio);
        listener.resume(
            radio,
            self.deadline(&bid) + self.schedule.opening().pad,
            bid.target.band.center,
        );
        sent?;
        self.attempt.contended |= matches!(self.schedule.contention, Contention::Backoff { .. });
        self.attempt.payload = (!self.attempt.collided).then(|| burst.signature_end()..burst.end());
        Ok(None)
    }

    /// Waits for `burst` to be over. One that did not go out whole has told other agents nothing.
    fn finish(&mut self, burst: PlannedBurst, radio: &mut dyn Radio) -> Result<(), Reason> {
        radio.finish().map_err(|fault| {
            self.attempt.contended = false;
            // The account keeps its booking, but no part of a late burst is on the air.
            if fault == Fault::Late {
                self.attempt.airtime = self.attempt.airtime
                    - self.schedule.overhead(burst.signature.keying)
                    - burst.payload;
            }
            fault.reason()
        })
    }
}
