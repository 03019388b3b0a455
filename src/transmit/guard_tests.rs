use proptest::prelude::*;

use super::*;
use crate::radio::{Duplex, Latency, Profile};

const WINDOW: Span = Span::from_millis(2000);
const ALLOWED: Band = Band {
    center: Hertz(868e6),
    width: Hertz(600e3),
};
const LATENCY: Latency = Latency {
    settle: Span::ZERO,
    delivery: Span::ZERO,
    lead: Span::from_millis(3),
    tail: Span::from_millis(2),
};

/// Keeps what reached the antenna.
struct Antenna {
    profile: Profile,
    now: Time,
    sent: Vec<(Hertz, Time, Vec<Complex32>)>,
}

impl Antenna {
    fn new() -> Self {
        let profile = Profile {
            latency: LATENCY,
            ..Profile::instant("test", Hertz(20e3), Duplex::Half)
        };
        Self {
            profile,
            now: Time::ZERO,
            sent: Vec::new(),
        }
    }
}

impl Radio for Antenna {
    fn profile(&self) -> &Profile {
        &self.profile
    }
    fn now(&self) -> Time {
        self.now
    }
    fn tune(&mut self, _: Hertz, _: Option<Hertz>) -> Result<Time, Fault> {
        Ok(self.now)
    }
    fn read(&mut self, _: Time, _: usize, _: &mut [Complex32]) -> Result<(), Fault> {
        Err(Fault::Stalled)
    }
    fn transmit(&mut self, burst: Burst) -> Result<(), Fault> {
        let mut samples = vec![Complex32::ZERO; burst.samples];
        samples
            .chunks_mut(37)
            .for_each(|chunk| assert!((burst.source)(chunk)));
        self.sent.push((burst.center, burst.at, samples));
        Ok(())
    }
}

fn limits(duty_cycle: f64) -> Limits {
    Limits {
        bands: vec![ALLOWED],
        gain: Gain::Overall(Decibels(10.0)),
        max_gain: Decibels(20.0),
        duty_cycle,
        window: WINDOW,
    }
}

#[test]
fn settings_beyond_the_limits_are_refused_at_the_start() {
    let refusal = |limits, channel| Guard::new(limits, &[channel]).unwrap_err().to_string();
    let loud = Limits {
        gain: "VGA=10,AMP=14".parse().unwrap(),
        ..limits(0.1)
    };
    assert!(refusal(loud, ALLOWED).contains("max_gain"));
    assert!(
        refusal(
            Limits {
                bands: Vec::new(),
                ..limits(0.1)
            },
            ALLOWED
        )
        .contains("bands is empty")
    );
    assert!(
        refusal(limits(0.1), Band::new(Hertz(868.3e6), Hertz(1e3)))
            .contains("outside transmit.bands")
    );
    assert!(refusal(limits(f64::NAN), ALLOWED).contains("duty_cycle"));
}

#[test]
fn airtime_ages_steadily_however_the_clock_jumps() {
    let mut guard = Guard::new(limits(0.1), &[]).unwrap();
    let (mut now, mut instant) = (Time::ZERO, Instant::now());
    guard.follow_clock(now, instant);
    guard.book(now, Span::from_millis(200));
    for (step, used) in [(100.0, 1.0), (-30.0, 1.0), (7.0, 0.0)] {
        (now, instant) = (
            now + WINDOW * (0.4 + step),
            instant + (WINDOW * 0.4).duration(),
        );
        guard.follow_clock(now, instant);
        assert_eq!(guard.duty_used(now), used);
    }
}

proptest! {
    #![proptest_config(crate::seeded(200))]

    #[test]
    fn only_idle_timely_allowed_bursts_go_out_and_within_the_duty_cycle(
        duty in 0.02..0.5f64,
        wishes in prop::collection::vec(
            (-400e3..400e3f64, prop::bool::weighted(0.8), 0i64..12, 1i64..60, any::<f32>(), prop::bool::weighted(0.9)),
            1..150,
        ),
    ) {
        let (mut guard, mut radio) = (Guard::new(limits(duty), &[]).unwrap(), Antenna::new());
        let mut on_air: Vec<(Time, Time)> = Vec::new();
        for (slot, (offset, idle, notice, length, level, same_channel)) in wishes.into_iter().enumerate() {
            radio.now = Time::of_slot(slot as u64, Span::from_millis(60));
            let band = Band::new(ALLOWED.center + Hertz(offset), Hertz(10e3));
            let channel = if same_channel { band } else { Band::new(band.center + band.width, band.width) };
            let (at, length) = (radio.now + Span::from_millis(notice), Span::from_millis(length));
            let until = radio.now + Span::from_millis(60);
            let request = Request { band, at, length, clearance: Clearance::Sensed { channel, idle, until } };
            let source = &mut |out: &mut [Complex32]| {
                out.fill(Complex32::new(level, f32::NAN));
                true
            };
            let outcome = guard.send(&mut radio, request, source);

            let (on, off) = (at - LATENCY.lead, at + length + LATENCY.tail);
            let lawful = idle && same_channel && ALLOWED.contains(band) && radio.now <= on && off <= until;
            match radio.sent.pop() {
                Some((center, start, samples)) => {
                    prop_assert!(lawful && outcome.is_ok());
                    prop_assert_eq!((center, start), (band.center, at));
                    prop_assert!(samples.iter().all(|sample| sample.re.abs() <= 1.0 && sample.im == 0.0));
                    prop_assert_eq!([samples[0], samples[samples.len() - 1]], [Complex32::ZERO; 2]);
                    on_air.push((on, off));
                    let recent = on_air.iter().map(|&(from, to)| (to - from.max(off - WINDOW)).max(Span::ZERO));
                    prop_assert!(recent.fold(Span::ZERO, |sum, span| sum + span) <= WINDOW * duty);
                }
                None if lawful => {
                    prop_assert_eq!(outcome, Err(Unsent::Refused(Reason::DutyCycle)));
                    let lately = on_air.iter().filter(|(_, to)| *to > on - WINDOW * 1.02);
                    prop_assert!(lately.fold(off - on, |sum, &(from, to)| sum + (to - from)) > WINDOW * duty);
                }
                None => prop_assert!(outcome.is_err()),
            }
        }
    }
}
