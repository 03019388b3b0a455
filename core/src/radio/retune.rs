//! How long a radio takes to move.

use std::ops::RangeInclusive;

use tracing::warn;

use super::{Duplex, Fault, Profile, Radio, listed};
use crate::{
    Error, Result,
    clock::monotonic,
    error::{failed, invalid, require},
    files::is_stopping,
    system::system,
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

/// A radio's retunes take the same time, give or take this share, and a busy host's do not. So the
/// radio is to blame once so many timings agree with the quickest.
const AGREEMENT: f64 = 0.05;
const AGREEING_TIMINGS: usize = 4;
/// A busy host is waited for this long, which is half of what systemd allows a start.
const BUSY_HOST_PATIENCE: Span = Span::from_millis(45_000);
const BUSY_HOST_PAUSE: Span = Span::from_millis(250);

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
                Ok(_) => *quickest = (*quickest).min(radio.now() - began),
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

/// What `plan` makes of the time of a retune. A host is often busy while its services start, so
/// `measure` is called again for as long as that may be why `plan` refuses.
pub fn when_calm<T>(
    mut measure: impl FnMut() -> Result<Span>,
    plan: impl Fn(Span) -> Result<T>,
) -> Result<T> {
    let began = monotonic();
    let mut timings = Vec::new();
    loop {
        timings.push(measure()?);
        timings.sort_unstable();
        let refusal = match plan(timings[0]) {
            Err(refusal) if plan(Span::ZERO).is_ok() => refusal,
            planned => return planned,
        };
        match timings.get(AGREEING_TIMINGS - 1) {
            None => continue,
            Some(&slower) if slower <= timings[0] * (1.0 + AGREEMENT) => return Err(refusal),
            Some(_) if is_stopping() || monotonic() - began > BUSY_HOST_PATIENCE => {
                return Err(failed!("the host stays too busy to start: {refusal}"));
            }
            Some(_) if timings.len() == AGREEING_TIMINGS => {
                warn!("the host is too busy to retune in time, so the start waits for it");
            }
            Some(_) => {}
        }
        system().sleep(BUSY_HOST_PAUSE);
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

#[cfg(test)]
mod tests {
    use super::*;

    /// What a slot with room for a retune of 10 ms makes of these timings, and how many are left.
    fn start_with(timings_ms: &[f64]) -> (Result<Span>, usize) {
        let mut timings = timings_ms.iter().map(|ms| Span::from_secs(ms / 1e3));
        let measure = || timings.next().ok_or_else(|| failed!("too many timings"));
        let planned = when_calm(measure, |retune| {
            require!(retune <= Span::from_millis(10), "a retune takes {retune}");
            Ok(retune)
        });
        (planned, timings.len())
    }

    #[test]
    fn a_busy_host_delays_a_start_and_only_a_slow_radio_is_refused() {
        let busy = start_with(&[31.0, 14.0, 22.0, 57.0, 18.0, 12.0, 5.0, 5.0]);
        assert_eq!(busy, (Ok(Span::from_millis(5)), 1));
        let slow = start_with(&[57.0, 80.0, 58.0, 57.5, 57.2, 5.0]);
        assert_eq!(slow, (Err(invalid!("a retune takes 57ms")), 1));
    }
}
