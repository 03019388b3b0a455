//! Values as people type them.

use idlehop_units::{Dbfs, Decibels, Hertz, Span, Time};
use proptest::{prelude::*, test_runner::RngSeed};

#[test]
fn frequencies_are_read_in_every_usual_spelling() {
    for text in [
        "433.92M",
        "433.92 MHz",
        "433.92mhz",
        "433920k",
        "0.43392G",
        "433.92e6",
        "433920000",
        "433.92Msps",
        "433.92 MS/s",
    ] {
        assert_eq!(text.parse(), Ok(Hertz(433.92e6)), "{text}");
    }
    for text in ["", "M", "nan", "inf", "1e99", "433,92M", "12 parsecs"] {
        assert!(text.parse::<Hertz>().is_err(), "{text}");
    }
}

#[test]
fn times_need_a_unit() {
    for (text, seconds) in [
        ("500us", 5e-4),
        ("500 µs", 5e-4),
        ("100MS", 0.1),
        ("1.5s", 1.5),
        ("0.5ms", 5e-4),
        ("1H 30M", 5400.0),
    ] {
        assert_eq!(text.parse(), Ok(Span::from_secs(seconds)), "{text}");
    }
    let refusal = "100".parse::<Span>().unwrap_err().to_string();
    assert!(refusal.contains("with its unit"));
}

#[test]
fn levels_stay_finite() {
    assert_eq!("−40 dBFS".parse(), Ok(Dbfs(-40.0)));
    assert_eq!("10DB".parse::<Decibels>().unwrap().power(), 10.0);
    assert_eq!(Dbfs::from_power(0.0), Dbfs(-300.0));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_printed_frequency_reads_back(hertz in 0u64..10_000_000_000) {
        let frequency = Hertz(hertz as f64);
        prop_assert_eq!(frequency.to_string().parse(), Ok(frequency));
    }

    #[test]
    fn whatever_parses_is_in_range(text in "[-0-9.eEkMGhzsµdB ]{0,24}|\\PC{0,12}") {
        prop_assert!(text.parse::<Hertz>().map_or(true, |hertz| hertz.0.is_finite()));
        prop_assert!(text.parse::<Span>().map_or(true, |span| span >= Span::ZERO));
    }

    #[test]
    fn a_slot_starts_in_itself(slot in 0u64..1 << 32, nanos in 1i64..2_000_000_000) {
        let length = Span::from_nanos(nanos);
        prop_assert_eq!(Time::of_slot(slot, length).slot(length), slot);
    }
}
