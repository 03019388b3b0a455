//! How long a radio takes to move.

use std::ops::RangeInclusive;

use super::{Duplex, Fault, Profile, Radio, listed};
use crate::{
    Error, Result,
    error::{failed, invalid, require},
    units::{Hertz, Span},
};

/// The most hops that are timed, spread over the plan. They include its widest, which is from the
/// last stop back to the first.
const MOST_HOPS: usize = 8;
/// Each hop is timed in several passes and its quickest time counts, so that a busy host is not
/// mistaken for a slow radio. Passes beyond the fewest are made only while all of them together
/// have taken less than `PATIENCE`.
const PASSES: RangeInclusive<usize> = 3..=11;
const PATIENCE: Span = Span::from_millis(300);
/// A radio skips a tune to where it already is. So every other pass is off by this much, and even a
/// single stop is really set each time. The last pass is never off.
const NUDGE: Hertz = Hertz(1e3);
/// The time of a hop that has not yet succeeded.
const NEVER: Span = Span::from_nanos(i64::MAX);
/// A message gives a stray carrier's frequency to this precision.
const REPORTED_STEP: Hertz = Hertz(1e4);

/// A capture's centre, and perhaps a transmit frequency.
type TuningStop = (Hertz, Option<Hertz>);

/// The time of the slowest hop between `stops`.
pub fn measure_retune(radio: &mut dyn Radio, stops: &[TuningStop]) -> Result<Span> {
    require_in_range(radio.profile(), stops)?;
    let receiver_stays = receiver_stays(radio.profile(), stops);
    let hops = stops.len().min(MOST_HOPS);
    let mut quickest = vec![NEVER; hops];
    let mut last_fault = None;
    let started = radio.now();
    for pass in 0..=*PASSES.end() {
        let is_nudged = pass % 2 == 0;
        if is_nudged && pass > *PASSES.start() && radio.now() - started > PATIENCE {
            break;
        }
        let nudge = NUDGE * f64::from(is_nudged);
        for (hop, quickest) in quickest.iter_mut().enumerate() {
            let (mut center, mut send) = stops[hop * (stops.len() - 1) / (hops - 1).max(1)];
            if receiver_stays {
                send = send.map(|send| send + nudge);
            } else {
                center = center + nudge;
            }
            let began = radio.now();
            match radio.tune(center, send) {
                // The first pass also starts the stream, so it is not timed.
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
    match last_fault.filter(|_| slowest == NEVER) {
        Some((center, fault)) => Err(failed!(
            "the radio would not tune to {center} ({}): check its cable and its power",
            fault.reason()
        )),
        None => Ok(slowest),
    }
}

fn require_in_range(profile: &Profile, stops: &[TuningStop]) -> Result<()> {
    for &(center, _) in stops {
        require!(
            profile.can_tune(center),
            "this radio cannot tune to {center}: choose channels within {}",
            listed(&profile.ranges)
        );
    }
    Ok(())
}

/// Whether only the transmitter moves, as on a full-duplex radio with one capture.
fn receiver_stays(profile: &Profile, stops: &[TuningStop]) -> bool {
    profile.duplex == Duplex::Full
        && stops
            .iter()
            .all(|&(center, send)| center == stops[0].0 && send.is_some())
}

fn stray(carrier: Hertz, channel: Hertz) -> Error {
    let [carrier, channel] =
        [carrier, channel].map(|frequency| REPORTED_STEP * (frequency / REPORTED_STEP).round());
    invalid!(
        "to send at {channel}, this radio keeps its oscillator at {carrier}, where its carrier \
         would leak: choose channels that the oscillator reaches, or set transmit.enabled = false"
    )
}
