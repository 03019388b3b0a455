//! A sweep tool's log in place of IQ.

use rand::{SeedableRng, rngs::SmallRng};
use rand_distr::{Distribution, Gamma};

use super::{assert_lists, band_of};
use crate::support::{
    WorkDir, array, number,
    scene::{signal, signal_if},
    utf16,
};

/// One is steady, one is in every fourth sweep, and one comes with the sixtieth.
const SIGNALS: [(f64, f64); 3] = [(474e6, 7.6e6), (481e6, 600e3), (487e6, 400e3)];

/// Eighty sweeps of 470 to 490 MHz, as hackrf_sweep writes them: in rows of 5 MHz, out of order, and with
/// so many `samples` in a bin.
fn log(samples: f64) -> String {
    let mut random = SmallRng::seed_from_u64(1);
    let scatter = Gamma::new(samples, samples.recip()).unwrap();
    let mut text = String::new();
    for sweep in 0..80 {
        for low in [470e6, 480e6, 475e6, 485e6] {
            let time = format!("2026-03-01, 10:{:02}:{:02}.250000", sweep / 60, sweep % 60);
            text += &format!("{time}, {low}, {}, 25000.00, 804", low + 5e6);
            for at in (0..200).map(|bin| low + 25e3 * (f64::from(bin) + 0.5)) {
                let [steady, fitful, late] = SIGNALS;
                let power = 1.0
                    + signal(at, steady.0, steady.1, 15.0)
                    + signal_if(sweep % 4 == 0, at, fitful.0, fitful.1, 15.0)
                    + signal_if(sweep >= 60, at, late.0, late.1, 15.0);
                text += &format!(
                    ", {:.2}",
                    10.0 * (power * scatter.sample(&mut random)).log10() - 70.0
                );
            }
            text += "\n";
        }
    }
    text
}

#[test]
fn a_log_gives_its_signals_and_an_alert_however_much_it_has_averaged() {
    for samples in [1.0, 10.0, 1000.0] {
        let summary = WorkDir::new()
            .pipe("scan - --json", log(samples).as_bytes())
            .json();
        assert_lists(&summary, &SIGNALS);
        assert_eq!(summary["sweeps"], 80);
        assert!(
            (number(&summary["signals"][1], "duty") - 0.25).abs() < 0.03,
            "{summary}"
        );
        let [alert] = array(&summary["alerts"]) else {
            panic!("{samples}: {summary}")
        };
        assert!(
            (band_of(alert).center.0 - SIGNALS[2].0).abs() < 200e3,
            "{alert}"
        );
    }
}

#[test]
fn noise_in_rows_of_few_bins_and_single_samples_is_no_signal() {
    let mut random = SmallRng::seed_from_u64(1);
    let scatter = Gamma::new(1.0, 1e-6).unwrap();
    for (rows, bins) in [(4, 5), (1, 20), (16, 5), (4, 50)] {
        let mut text = String::new();
        for low in (0..200 * rows).map(|row| 2.4e9 + 5e6 * f64::from(row % rows)) {
            text += &format!(
                "2026-03-01, 10:00:00.0, {low}, {}, {}, 20",
                low + 5e6,
                5_000_000 / bins
            );
            for power in scatter.sample_iter(&mut random).take(bins) {
                text += &format!(", {:.2}", 10.0 * f64::log10(power));
            }
            text += "\n";
        }
        assert_lists(
            &WorkDir::new().pipe("scan - --json", text.as_bytes()).json(),
            &[],
        );
    }
}

#[test]
fn a_log_as_people_save_it_gives_the_same() {
    let (dir, text) = (WorkDir::new(), log(10.0));
    dir.write("clean.csv", &text);
    dir.write(
        "windows.csv",
        utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n"))),
    );
    let [clean, windows] = ["clean", "windows"].map(|name| dir.json(&format!("scan {name}.csv")));
    assert_eq!(clean["signals"], windows["signals"]);
    assert_eq!(clean["holes"], windows["holes"]);
    dir.write("cut.csv", &text[..text.len() - 700]);
    assert_lists(&dir.json("scan cut.csv"), &SIGNALS);
}
