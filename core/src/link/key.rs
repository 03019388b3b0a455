//! The shared key. Frames are sealed with ChaCha20-Poly1305 (RFC 8439), and each has a counter that
//! only ever rises.

use std::{env, num::NonZeroU32, path::Path};

use bytesize::ByteSize;
use ring::{
    aead::{Aad, CHACHA20_POLY1305, LessSafeKey, MAX_TAG_LEN, Nonce, UnboundKey},
    digest, pbkdf2,
};

use super::wire::{FrameHeader, Protection};
use crate::{
    Result, clock,
    error::{failed, invalid, require},
    text,
    units::{Span, Time},
};

/// The variable that may hold the secret.
pub(super) const VARIABLE: &str = "IDLEHOP_LINK_KEY";
const SHORTEST_SECRET: usize = 16;
const LARGEST_FILE: ByteSize = ByteSize::kib(4);
const FINGERPRINT_BYTES: usize = 6;
const SALT: &[u8] = b"idlehop link 1";
const PBKDF2_ROUNDS: NonZeroU32 = NonZeroU32::new(100_000).unwrap();
/// A sealed frame's header and counter.
const PLAIN_BYTES: usize = FrameHeader::BYTES + size_of::<u64>();

#[derive(Clone)]
pub(crate) struct Key {
    key: LessSafeKey,
    /// Names the key, and tells nothing of it.
    pub fingerprint: String,
}

impl Key {
    /// The bytes that sealing adds to a frame.
    pub(super) const OVERHEAD: usize = size_of::<u64>() + MAX_TAG_LEN;

    /// From the `file` if there is one, or else from the environment if that has one.
    pub(crate) fn find(file: Option<&Path>) -> Result<Option<Self>> {
        match (file, env::var(VARIABLE)) {
            (Some(path), _) => Self::derive(
                &text::read(path, LARGEST_FILE)?,
                &path.display().to_string(),
            )
            .map(Some),
            (None, Ok(secret)) => Self::derive(&secret, VARIABLE).map(Some),
            (None, Err(env::VarError::NotPresent)) => Ok(None),
            (None, Err(_)) => Err(invalid!("{VARIABLE} is not UTF-8 text")),
        }
    }

    /// From a `secret` that was found in `source`.
    pub(super) fn derive(secret: &str, source: &str) -> Result<Self> {
        let secret = secret.trim();
        require!(
            secret.len() >= SHORTEST_SECRET,
            "the key in {source} is shorter than {SHORTEST_SECRET} characters: make one with \
             `openssl rand -hex 32`"
        );
        let mut bytes = [0; 32];
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            PBKDF2_ROUNDS,
            SALT,
            secret.as_bytes(),
            &mut bytes,
        );
        let key = UnboundKey::new(&CHACHA20_POLY1305, &bytes)
            .map_err(|_| failed!("cannot set up the cipher"))?;
        let hash = digest::digest(&digest::SHA256, &bytes);
        Ok(Self {
            key: LessSafeKey::new(key),
            fingerprint: hash.as_ref()[..FINGERPRINT_BYTES]
                .iter()
                .map(|byte| format!("{byte:02x}"))
                .collect(),
        })
    }

    /// The frame for `message`. What is not encrypted is the cipher's associated data.
    pub(super) fn seal(&self, header: FrameHeader, counter: u64, message: &[u8]) -> Vec<u8> {
        let mut frame = [&header.write()[..], &counter.to_be_bytes(), message].concat();
        let (plain, secret) = split(header, &mut frame);
        let tag =
            self.key
                .seal_in_place_separate_tag(nonce(header, counter), Aad::from(plain), secret);
        // It fails only on gigabytes. A frame without its tag would be refused.
        frame.extend(tag.iter().flat_map(AsRef::as_ref));
        frame
    }

    /// The counter and the message of a `frame` that was sealed with this key.
    pub(super) fn open(&self, header: FrameHeader, frame: &[u8]) -> Option<(u64, Vec<u8>)> {
        let (sealed, tag) = frame.split_last_chunk::<MAX_TAG_LEN>()?;
        let counter = u64::from_be_bytes(
            sealed
                .get(FrameHeader::BYTES..PLAIN_BYTES)?
                .try_into()
                .ok()?,
        );
        let mut sealed = sealed.to_vec();
        let (plain, secret) = split(header, &mut sealed);
        let opened = self.key.open_in_place_separate_tag(
            nonce(header, counter),
            Aad::from(plain),
            (*tag).into(),
            secret,
            0..,
        );
        opened.ok()?;
        Some((counter, sealed.split_off(PLAIN_BYTES)))
    }
}

/// The message of a `frame`, for a station that has no key. One that is only authenticated can
/// still be read.
pub(super) fn open_without_key(header: FrameHeader, frame: &[u8]) -> Option<&[u8]> {
    match header.protection {
        Protection::None => frame.get(FrameHeader::BYTES..),
        Protection::Authenticated => frame.get(PLAIN_BYTES..frame.len().checked_sub(MAX_TAG_LEN)?),
        Protection::Encrypted => None,
    }
}

/// What stays plain of a frame without its tag, and what is encrypted.
fn split(header: FrameHeader, frame: &mut [u8]) -> (&mut [u8], &mut [u8]) {
    let is_encrypted = header.protection == Protection::Encrypted;
    frame.split_at_mut(if is_encrypted {
        PLAIN_BYTES
    } else {
        frame.len()
    })
}

fn nonce(header: FrameHeader, counter: u64) -> Nonce {
    let sender = u128::from(header.station) << 16 | u128::from(header.session);
    let [_, _, _, _, nonce @ ..] = (sender << 64 | u128::from(counter)).to_be_bytes();
    Nonce::assume_unique_for_key(nonce)
}

/// A station's counter. It runs as a clock of microseconds that is behind neither the date nor any
/// counter that the station knows of. So it rises across restarts even if nothing was saved, and a
/// station that has fallen behind catches up as soon as it hears another.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct FrameCounter {
    /// How far it is ahead of the monotonic time.
    lead: Span,
    /// The highest that has been used, by this station or another.
    pub highest: u64,
}

impl FrameCounter {
    /// Goes on from a `counter` that was saved or heard, if that is higher.
    pub(super) fn pass(&mut self, counter: u64) {
        let nanos = i64::try_from(counter.saturating_mul(1000)).unwrap_or(i64::MAX);
        self.lead = self.lead.max(Time::from_nanos(nanos) - clock::monotonic());
        self.highest = self.highest.max(counter);
    }

    pub(super) fn next(&mut self) -> u64 {
        self.next_at(clock::monotonic(), clock::date_lead())
    }

    fn next_at(&mut self, now: Time, date_lead: Span) -> u64 {
        self.lead = self.lead.max(date_lead);
        let micros = (now + self.lead).as_nanos().max(0) as u64 / 1000;
        self.highest = self.highest.saturating_add(1).max(micros);
        self.highest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_catches_up_with_a_date_that_is_set_and_never_goes_back() {
        let mut counter = FrameCounter::default();
        let [now, later] = [1000, 2000].map(|ms| clock::monotonic() + Span::from_millis(ms));
        let year = Span::from_millis(365 * 86_400_000);
        let micros = |time: Time| time.as_nanos() as u64 / 1000;
        assert_eq!(counter.next_at(now, Span::ZERO), micros(now));
        assert_eq!(counter.next_at(now, Span::ZERO), micros(now) + 1);
        assert_eq!(counter.next_at(now, year), micros(now + year));
        assert_eq!(counter.next_at(later, Span::ZERO), micros(later + year));
    }
}
