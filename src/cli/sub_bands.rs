//! The duty cycles that Europe's sub-bands for short-range devices commonly allow. They are at second
//! hand, and the rules differ by country, power and use.

use idlehop_core::units::{Band, Hertz};

/// Edges in MHz. What lies between those of 863 to 870 MHz is kept for alarms, and is given the lowest.
const SUB_BANDS: [(f64, f64, f64); 7] = [
    (433.05, 434.79, 0.1),
    (863.0, 865.0, 0.001),
    (865.0, 868.6, 0.01),
    (868.6, 869.4, 0.001),
    (869.4, 869.65, 0.1),
    (869.65, 869.7, 0.001),
    (869.7, 870.0, 0.01),
];

/// A warning for each sub-band that has some of `channels`, and allows less than `duty_cycle`.
pub(super) fn warnings(channels: &[Band], duty_cycle: f64) -> Vec<String> {
    let warning = |(low, high, allowed): (f64, f64, f64)| {
        // A channel that only touches its edge is not in it.
        let band = Band::between(Hertz(low * 1e6 + 1.0), Hertz(high * 1e6 - 1.0));
        let within = channels.iter().filter(|channel| channel.overlaps(band));
        let centers = Vec::from_iter(within.map(|channel| channel.center.to_string()));
        let listed = match &centers[..] {
            [] => return None,
            [only] => only.clone(),
            [first, .., last] => format!("{first} to {last}"),
        };
        (duty_cycle > allowed).then(|| {
            format!(
                "a duty cycle of {}% at {listed} is above the {}% that Europe commonly allows from {low} to {high} MHz: \
                 look up the rules where you are, since idlehop claims no compliance",
                percent(duty_cycle),
                percent(allowed)
            )
        })
    };
    SUB_BANDS.into_iter().filter_map(warning).collect()
}

fn percent(share: f64) -> f32 {
    (100.0 * share) as f32
}
