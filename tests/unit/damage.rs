//! Random damage to valid files, for the unit tests of their readers.

use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

pub(crate) fn config() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// `valid` with bytes overwritten, inserted or cut out, and numbers replaced by awkward ones.
pub(crate) fn damaged(valid: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let words = [
        "0",
        "1",
        "-1",
        "1e12",
        "-1e12",
        "0.01",
        "1e308",
        "18446744073709551615",
        "4294967296",
        "9999",
        "null",
        "nan",
    ];
    let word = prop::sample::select(words.to_vec()).prop_map(|word| word.as_bytes().to_vec());
    let bytes = prop::collection::vec(
        prop_oneof![Just(0), Just(255), any::<u8>(), 32..127u8],
        0..5,
    );
    let edit = (any::<Index>(), 0..4, bytes, word);
    prop::collection::vec(edit, 1..4).prop_map(move |edits| {
        let mut file = valid.clone();
        for (place, kind, bytes, word) in edits {
            let at = place.index(file.len() + 1);
            let number = |byte: &&u8| byte.is_ascii_digit() || **byte == b'.';
            let digits = at + file[at..].iter().take_while(|byte| !number(byte)).count();
            let (span, new) = match kind {
                0 => (at..file.len().min(at + bytes.len()), bytes),
                1 => (at..file.len().min(at + bytes.len().pow(4)), Vec::new()),
                2 => (at..at, bytes),
                _ => {
                    let start = digits - file[..digits].iter().rev().take_while(number).count();
                    (
                        start..digits + file[digits..].iter().take_while(number).count(),
                        word,
                    )
                }
            };
            file.splice(span, new);
        }
        file
    })
}
