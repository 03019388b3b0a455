//! How long a radio takes to move.

use std::ops::RangeInclusive;

use super::{Duplex, Fault, Radio, listed};
use crate::{
    Error, Result,
    error::{failed, invalid, require},
    units::{Hertz, Span},
};

/// The most hops that are timed, spread over the plan. They include its widest, from the last back to the first.
const HOPS: usize = 8;
/// Each hop counts at its quickest of several passes, so that a busy host does not pass for a slow radio. There are
/// more of them while they have taken less than `PATIENCE`.
const PASSES: RangeInclusive<usize> = 3..=11;
const PATIENCE: Span = Span::from_millis(300);
const NUDGE: Hertz = Hertz(1e3);

/// The time of the slowest hop between `stops`, each a capture's centre and perhaps a transmit frequency.
pub(crate) fn measure_retune(
    radio: &mut dyn Radio,
    stops: &[(Hertz, Option<Hertz>)],
) -> Result<Span> {
    let profile = radio.profile();
    for &(center, _) in stops {
        require!(
            profile.can_tune(center),
            "this radio cannot tune to {center}: choose channels within {}",
            listed(&profile.ranges)
        );
    }
    // A full-duplex radio with one capture moves only its transmitter.
    let receiver_stays = radio.profile().duplex == Duplex::Full
        && stops
            .iter()
            .all(|&(center, send)| center == stops[0].0 && send.is_some());
    let count = stops.len().min(HOPS);
    let mut quickest = vec![Span::from_nanos(i64::MAX); count];
    let mut last_fault = None;
    // The first pass also starts the stream.
    let started = radio.now();
    for pass in 0..=*PASSES.end() {
        // Every other pass is a little off, so that even a single stop is really set each time. The last is not.
        let is_nudged = pass % 2 == 0;
        if is_nudged && pass > *PASSES.start() && radio.now() - started > PATIENCE {
            break;
        }
        for (hop, quickest) in quickest.iter_mut().enumerate() {
            let (center, send) = stops[hop * (stops.len() - 1) / (count - 1).max(1)];
            let nudge = NUDGE * f64::from(is_nudged);
            let (center, send) = match receiver_stays {
                true => (center, send.map(|send| send + nudge)),
                false => (center + nudge, send),
            };
            let began = radio.now();
            match radio.tune(center, send) {
                Ok(_) if pass == 0 => {}
                Ok(_) => *quickest = (*quickest).min((radio.now() - began).abs()),
                Err(Fault::StrayCarrier(carrier)) => {
                    return Err(stray(carrier, send.unwrap_or(center)));
                }
                Err(fault) => last_fault = Some((center, fault)),
            }
        }
    }
    let slowest = quickest.into_iter().max().unwrap_or_default();
    match last_fault.filter(|_| slowest.as_nanos() == i64::MAX) {
        Some((center, fault)) => Err(failed!(
            "the radio would not tune to {center} ({}): check its cable and its power",
            fault.reason()
        )),
        None => Ok(slowest),
    }
}

fn stray(carrier: Hertz, channel: Hertz) -> Error {
    let [carrier, channel] =
        [carrier, channel].map(|frequency| Hertz((frequency.0 / 1e4).round() * 1e4));
    invalid!(
        "to send at {channel}, this radio keeps its oscillator at {carrier}, where its carrier would leak: \
         choose channels that the oscillator reaches, or set transmit.enabled = false"
    )
}
