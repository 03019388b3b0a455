//! What theory allows a constellation and a code rate.

use idlehop_modem::Modulation;
use idlehop_units::Decibels;

/// The SNR in the channel's width under which no code works with the constellation, rate and spreading
/// that docs/air-format.md gives `modulation`.
pub fn limit(modulation: Modulation) -> Decibels {
    // The points on an axis, how many axes carry them, the code rate, and the chips in a symbol.
    let (points, axes, rate, spread) = match modulation {
        Modulation::Slow => (2, 2.0, 0.5, 16.0),
        Modulation::Spread8 => (2, 2.0, 0.5, 8.0),
        Modulation::Spread4 => (2, 2.0, 0.5, 4.0),
        Modulation::Bpsk => (2, 1.0, 0.5, 1.0),
        Modulation::Qpsk => (2, 2.0, 0.5, 1.0),
        Modulation::QpskThreeFifths => (2, 2.0, 0.6, 1.0),
        Modulation::QpskTwoThirds => (2, 2.0, 2.0 / 3.0, 1.0),
        Modulation::QpskFourFifths => (2, 2.0, 0.8, 1.0),
        Modulation::Qam16Half => (4, 2.0, 0.5, 1.0),
        Modulation::Qam16 => (4, 2.0, 2.0 / 3.0, 1.0),
        Modulation::Qam16ThreeQuarters => (4, 2.0, 0.75, 1.0),
        Modulation::Qam16FourFifths => (4, 2.0, 0.8, 1.0),
        Modulation::Qam64TwoThirds => (8, 2.0, 2.0 / 3.0, 1.0),
        Modulation::Qam64 => (8, 2.0, 0.8, 1.0),
        Modulation::Qam256 => (16, 2.0, 0.75, 1.0),
        other => panic!("{other} is not in the table"),
    };
    let wanted = rate * f64::from(points).log2();
    let (mut low, mut high) = (0.1, 1000.0);
    while high / low > 1.001 {
        let middle = f64::sqrt(low * high);
        *(if information(points, middle) < wanted {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    // An axis has half of the noise, and the symbol rate is 0.8 of the width.
    Decibels::from_power(high * axes / 2.0 * 0.8 / spread)
}

/// The bits that so many evenly spaced `points` carry on one axis at this linear `snr`.
fn information(points: u32, snr: f64) -> f64 {
    const STEP: f64 = 0.05;
    let gap = (12.0 * snr / f64::from(points * points - 1)).sqrt();
    let mut doubt = 0.0;
    for (sent, step) in (0..points).flat_map(|sent| (-120..=120).map(move |step| (sent, step))) {
        let noise = f64::from(step) * STEP;
        let likelihood = |point: u32| {
            (-(noise + gap * (f64::from(sent) - f64::from(point))).powi(2) / 2.0).exp()
        };
        let weight = likelihood(sent) * STEP / std::f64::consts::TAU.sqrt() / f64::from(points);
        doubt += weight * ((0..points).map(likelihood).sum::<f64>() / likelihood(sent)).log2();
    }
    f64::from(points).log2() - doubt
}
