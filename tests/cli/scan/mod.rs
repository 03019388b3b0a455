//! `idlehop scan`, and the alerts and the reports that it shares with `sense`.

mod alerts;
mod client_report;
mod logs;
mod picks;
mod signals;

use idlehop::units::{Band, Hertz};
use serde_json::Value;

use crate::support::{array, number};

/// A band with one user, in which a carrier appears for three seconds.
pub const INTRUDER: &str = "
[band]
channels = '868M:868.6M:200k'
width = '100k'
[sim]
idle = [0.5, 1, 1, 1]
carriers = [{ channel = 2, from = '6s', until = '9s', snr = 10 }]
";

/// Of a signal, a pick or an alert.
fn band_of(it: &Value) -> Band {
    Band::new(Hertz(number(it, "freq_hz")), Hertz(number(it, "width_hz")))
}

fn bands(list: &Value) -> Vec<Band> {
    array(list).iter().map(band_of).collect()
}

/// Fails unless the `summary` lists just these signals, each a centre and a width in hertz, to a tenth and
/// a quarter of its width.
#[track_caller]
fn assert_lists(summary: &Value, signals: &[(f64, f64)]) {
    let listed = bands(&summary["signals"]);
    let is_near = |(found, &(center, width)): (&Band, &(f64, f64))| {
        (found.center.0 - center).abs() <= width / 10.0
            && (found.width.0 - width).abs() <= width / 4.0
    };
    assert!(
        listed.len() == signals.len() && listed.iter().zip(signals).all(is_near),
        "{listed:?} for {signals:?}"
    );
}
