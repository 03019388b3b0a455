use proptest::prelude::*;

use super::*;
use crate::{
    Complex32,
    radio::{Cursor, Duplex, Fault, Latency, Profile, SampleBuffer},
    units::Hertz,
};

const fn ms(millis: i64) -> Span {
    Span::from_millis(millis)
}

const HOUR: Span = ms(3_600_000);
const ALLOWED: Band = Band {
    center: Hertz(868e6),
    width: Hertz(600e3),
};
const LEAD: Span = ms(3);
const TAIL: Span = ms(2);
const TERMS: SlotTerms = SlotTerms {
    look_age: ms(8),
    shortest: ms(10),
    longest: ms(60),
};

/// A radio that only tells the time.
struct Stopped {
    profile: Profile,
    now: Time,
}

impl Stopped {
    fn at(now: Time) -> Self {
        let latency = Latency {
            lead: LEAD,
            tail: TAIL,
            ..Latency::default()
        };
        Self {
            profile: Profile {
                latency,
                ..Profile::instant("test", Hertz(20e3), Duplex::Half)
            },
            now,
        }
    }
}

impl Radio for Stopped {
    fn profile(&self) -> &Profile {
        &self.profile
    }
    fn now(&self) -> Time {
        self.now
    }
    fn tune(&mut self, _: Hertz, _: Option<Hertz>) -> Result<Time, Fault> {
        Ok(self.now)
    }
    fn read(&mut self, _: &mut Cursor, _: usize, _: &mut SampleBuffer) -> Result<(), Fault> {
        Err(Fault::Stalled)
    }
}

fn limits(duty_cycle: f64, window: Span) -> Limits {
    Limits {
        bands: vec![ALLOWED],
        gain: Gain::Overall(Decibels(10.0)),
        max_gain: Decibels(20.0),
        duty_cycle,
        window,
    }
}

fn agent_guard(limits: Limits, terms: SlotTerms, now: Time) -> Guard {
    let mut guard = Guard::new(limits, &[]).unwrap().with_terms(terms).unwrap();
    guard.start(now);
    guard
}

#[allow(clippy::disallowed_methods)]
fn looked(channel: Band, at: Time) -> Option<Clearance> {
    Some(Clearance::after_look(channel, at))
}

fn admit(guard: &mut Guard, now: Time, request: BurstRequest) -> Result<(), Reason> {
    let silence = Arc::new(Mutex::new(|_: &mut [Complex32]| true));
    guard.admit(&Stopped::at(now), request, silence).map(drop)
}

/// A lawful burst that takes `airtime` from `now`.
fn request(now: Time, airtime: Span) -> BurstRequest {
    let at = now + LEAD;
    BurstRequest {
        band: ALLOWED,
        at,
        length: airtime - LEAD - TAIL,
        until: now + airtime,
        clearance: looked(ALLOWED, now),
    }
}

/// Sends as much as `guard` rations in each slot from `from` for `length`, and adds the bursts to
/// `on_air`.
fn send_greedily(
    guard: &mut Guard,
    from: Time,
    length: Span,
    slot: Span,
    on_air: &mut Vec<(Time, Time)>,
) {
    let wanted = guard.terms.unwrap().longest;
    for now in (0..(length / slot) as i64).map(|number| from + slot * number as f64) {
        if let Some(airtime) = guard.ration(now, wanted) {
            admit(guard, now, request(now, airtime)).unwrap();
            on_air.push((now, now + airtime));
        }
    }
}

/// The most airtime in any window, by the definition.
fn fullest_window(on_air: &[(Time, Time)], window: Span) -> Span {
    let ending_at = |index: usize| {
        let start = on_air[index].1 - window;
        let inside = on_air[..=index]
            .iter()
            .rev()
            .take_while(|(_, off)| *off > start);
        inside.fold(Span::ZERO, |sum, &(on, off)| sum + (off - on.max(start)))
    };
    (0..on_air.len()).map(ending_at).max().unwrap_or_default()
}

#[test]
fn settings_beyond_the_limits_are_refused_at_the_start() {
    let refusal = |limits, channel| Guard::new(limits, &[channel]).unwrap_err().to_string();
    let usual = || limits(0.1, HOUR);
    let loud = Limits {
        gain: "VGA=10,AMP=14".parse().unwrap(),
        ..usual()
    };
    assert!(refusal(loud, ALLOWED).contains("max_gain"));
    assert!(
        refusal(
            Limits {
                bands: Vec::new(),
                ..usual()
            },
            ALLOWED
        )
        .contains("bands is empty")
    );
    assert!(
        refusal(usual(), Band::new(Hertz(868.3e6), Hertz(1e3))).contains("outside transmit.bands")
    );
    assert!(refusal(limits(f64::NAN, HOUR), ALLOWED).contains("duty_cycle"));
}

#[test]
fn one_percent_of_an_hour_lasts_with_no_minute_of_silence() {
    // A USRP, a HackRF at 20 MS/s, and one at 8 MS/s.
    for (slot, shortest, longest) in [(80, 12, 58), (400, 62, 335), (1000, 152, 850)] {
        let terms = SlotTerms {
            shortest: ms(shortest),
            longest: ms(longest),
            ..TERMS
        };
        let mut guard = agent_guard(limits(0.01, HOUR), terms, Time::ZERO);
        let mut on_air = vec![(Time::ZERO, Time::ZERO)];
        send_greedily(&mut guard, Time::ZERO, HOUR * 3.0, ms(slot), &mut on_air);
        let silence = on_air
            .windows(2)
            .map(|pair| pair[1].0 - pair[0].1)
            .max()
            .unwrap();
        let used = fullest_window(&on_air, HOUR) / (HOUR * 0.01);
        assert!(
            silence < ms(22_000) && (0.92..=1.0).contains(&used),
            "{silence}, {used}"
        );
    }
}

#[test]
fn a_twentieth_of_the_allowance_is_saved_for_a_sudden_message() {
    let mut guard = agent_guard(limits(0.01, HOUR), TERMS, Time::ZERO);
    let mut on_air = Vec::new();
    send_greedily(&mut guard, Time::ZERO + HOUR, ms(5000), ms(80), &mut on_air);
    assert_eq!(fullest_window(&on_air, HOUR), ms(1800));
}

#[test]
fn airtime_under_a_short_window_counts_in_a_longer_one_later() {
    let mut earlier = agent_guard(limits(0.5, ms(1000)), TERMS, Time::ZERO);
    let mut on_air = Vec::new();
    send_greedily(&mut earlier, Time::ZERO, ms(600_000), ms(80), &mut on_air);
    let now = Time::ZERO + ms(900_000);
    assert_eq!(
        earlier.account().spent(now, HOUR),
        fullest_window(&on_air, HOUR)
    );

    let mut later = agent_guard(limits(0.01, HOUR), TERMS, now);
    later.resume(earlier.account().clone(), now);
    assert_eq!(later.ration(now + HOUR * 0.5, TERMS.longest), None);
    assert_eq!(later.ration(now + HOUR, TERMS.longest), Some(TERMS.longest));
}

proptest! {
    #![proptest_config(crate::seeded(200))]

    #[test]
    fn only_bursts_that_are_cleared_fresh_timely_and_allowed_go_out(
        offset in -400e3..400e3f64, look in 0u8..6, age in -2i64..12, notice in 0i64..12, length in 0i64..60,
    ) {
        let now = Time::ZERO;
        let band = Band::new(ALLOWED.center + Hertz(offset), Hertz(10e3));
        let at = now + ms(notice);
        let clearance = match look {
            0 => None,
            1 => looked(Band::new(band.center + band.width, band.width), at - ms(age)),
            _ => looked(band, at - ms(age)),
        };
        let request = BurstRequest { band, at, length: ms(length), until: now + ms(60), clearance };
        let outcome = admit(&mut agent_guard(limits(1.0, HOUR), TERMS, now), now, request);

        let in_time = notice >= 3 && length > 0 && notice + length + 2 <= 60;
        let lawful = ALLOWED.contains(band) && look > 1 && (0..=8).contains(&age) && in_time;
        prop_assert_eq!(outcome.is_ok(), lawful);
    }

    #[test]
    fn runs_that_know_nothing_of_each_other_stay_within_the_allowance_together(
        duty in 0.02..0.9f64, window in 1000i64..20_000,
        runs in prop::collection::vec((0i64..9000, 0i64..9000), 1..20),
    ) {
        let mut now = Time::ZERO;
        let mut on_air = Vec::new();
        for (silent, sending) in runs {
            let mut guard = agent_guard(limits(duty, ms(window)), TERMS, now);
            send_greedily(&mut guard, now + ms(silent), ms(sending), ms(60), &mut on_air);
            now = now + ms(silent + sending);
        }
        prop_assert!(fullest_window(&on_air, ms(window)) <= ms(window) * duty);
    }

    #[test]
    fn a_primary_user_is_held_to_the_allowance_and_no_less(
        duty in 0.02..0.5f64, lengths in prop::collection::vec(6i64..60, 1..150),
    ) {
        let window = ms(2000);
        let mut guard = Guard::new(limits(duty, window), &[]).unwrap();
        let mut on_air = Vec::new();
        for (slot, airtime) in (0..).zip(lengths.into_iter().map(ms)) {
            let now = Time::of_slot(slot, ms(60));
            match admit(&mut guard, now, BurstRequest { clearance: None, ..request(now, airtime) }) {
                Ok(()) => on_air.push((now, now + airtime)),
                Err(reason) => {
                    prop_assert_eq!(reason, Reason::DutyCycle);
                    let lately = on_air.iter().filter(|(_, off)| *off > now - window * 1.02);
                    prop_assert!(lately.fold(airtime, |sum, &(on, off)| sum + (off - on)) > window * duty);
                }
            }
        }
        prop_assert!(fullest_window(&on_air, window) <= window * duty);
    }
}
