//! Settings in a file's name, as rtl_433 writes them: `g001_433.92M_250k.cu8`.

use std::path::Path;

use super::Hints;
use crate::units::Hertz;

/// What the name of the file at `path` says.
pub(super) fn hints(path: &Path) -> Hints {
    let lower =
        |part: Option<&std::ffi::OsStr>| part.unwrap_or_default().to_string_lossy().to_lowercase();
    let mut hints = Hints {
        format: lower(path.extension()).parse().ok(),
        ..Hints::default()
    };
    for word in lower(path.file_stem()).split(['_', '-', ' ']) {
        let Ok(value) = word.parse::<Hertz>() else {
            continue;
        };
        match word.trim_start_matches(|letter: char| letter.is_ascii_digit() || letter == '.') {
            "m" | "hz" | "khz" | "mhz" | "ghz" => hints.center = Some(value),
            "k" | "sps" | "ksps" | "msps" => hints.rate = Some(value),
            _ => {}
        }
    }
    hints
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_give_their_settings() {
        for (name, format, center, rate) in [
            (
                "2M/g001_433.92M_250k.cu8",
                "cu8",
                Some(433.92e6),
                Some(250e3),
            ),
            ("x-868.3MHZ-2Msps.CFILE", "cf32", Some(868.3e6), Some(2e6)),
            (
                "a_433920kHz_1024ksps.complex16s",
                "cs8",
                Some(433.92e6),
                Some(1024e3),
            ),
            (
                "meters_2555.904k.complex32s",
                "cs16",
                None,
                Some(2_555_904.0),
            ),
            ("20240101_12k8_4g.wav", "none", None, None),
        ] {
            let expected = Hints {
                format: format.parse().ok(),
                center: center.map(Hertz),
                rate: rate.map(Hertz),
            };
            assert_eq!(hints(Path::new(name)), expected, "{name}");
        }
    }
}
