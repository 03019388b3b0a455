//! A history whose occupancy is known.

/// Monday, 14 December 2026, in Unix time.
const MONDAY: u64 = 1_797_206_400;

/// A history from [`MONDAY`] on. Channel n is busy n% of the time, and 50 points more from 08:00 to
/// 09:00 UTC.
pub fn history_text(channels: usize, intervals: u64, interval_s: u64) -> String {
    let heading = include_str!("../../fixtures/history-v1.csv")
        .lines()
        .next()
        .unwrap();
    let mut text = format!("{heading}\n");
    for time in (0..intervals).map(|interval| MONDAY + interval * interval_s) {
        for channel in 0..channels {
            let busy =
                (channel as f64 / 100.0 + if time / 3600 % 24 == 8 { 0.5 } else { 0.0 }).min(1.0);
            let center = 868_000_000 + 150_000 * channel;
            let clear = 1.0 - busy;
            text += &format!(
                "1,{time},{interval_s},{center},100000,{interval_s},{busy},2,-52,-50,-30,0.05,\
                 {clear},0,0\n"
            );
        }
    }
    text
}
