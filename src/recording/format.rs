//! How a sample is laid out in bytes.

use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};

use crate::{Complex32, Error, Result, detect::Iq, error::invalid};

/// The type of I, and of Q.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    F32,
    F64,
}

/// A sample format: `cu8`, `cs8`, `cs16`, `cf32`, one of their other names, or a SigMF datatype.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Format {
    part: Part,
    big_endian: bool,
}

impl Format {
    pub(super) fn little_endian(part: Part) -> Self {
        Self {
            part,
            big_endian: false,
        }
    }

    pub(super) fn sample_bytes(self) -> usize {
        match self.part {
            Part::U8 | Part::I8 => 2,
            Part::U16 | Part::I16 => 4,
            Part::U32 | Part::I32 | Part::F32 => 8,
            Part::F64 => 16,
        }
    }

    /// The whole samples in `bytes`, which must be aligned. The detector's own formats are lent as they are, and the
    /// rest through `spare`.
    pub(super) fn decode<'a>(self, bytes: &'a [u8], spare: &'a mut Vec<Complex32>) -> Iq<'a> {
        let native = self.big_endian == cfg!(target_endian = "big");
        match self.part {
            Part::U8 => Iq::Cu8(bytemuck::cast_slice(bytes)),
            Part::I8 => Iq::Cs8(bytemuck::cast_slice(bytes)),
            Part::I16 if native => Iq::Cs16(bytemuck::cast_slice(bytes)),
            Part::F32 if native => Iq::Cf32(bytemuck::cast_slice(bytes)),
            Part::I16 => self.convert(bytes, spare, |part| {
                f32::from(i16::from_le_bytes(part)) / 32768.0
            }),
            Part::U16 => self.convert(bytes, spare, |part| {
                (f32::from(u16::from_le_bytes(part)) - 32767.5) / 32768.0
            }),
            Part::I32 => self.convert(bytes, spare, |part| {
                i32::from_le_bytes(part) as f32 / 2f32.powi(31)
            }),
            Part::U32 => self.convert(bytes, spare, |part| {
                (f64::from(u32::from_le_bytes(part)) / 2f64.powi(31) - 1.0) as f32
            }),
            Part::F32 => self.convert(bytes, spare, f32::from_le_bytes),
            Part::F64 => self.convert(bytes, spare, |part| f64::from_le_bytes(part) as f32),
        }
    }

    fn convert<'a, const N: usize>(
        self,
        bytes: &[u8],
        out: &'a mut Vec<Complex32>,
        from_little_endian: impl Fn([u8; N]) -> f32,
    ) -> Iq<'a> {
        let value = |mut part: [u8; N]| {
            if self.big_endian {
                part.reverse();
            }
            from_little_endian(part)
        };
        out.clear();
        out.extend(
            bytes
                .as_chunks()
                .0
                .as_chunks()
                .0
                .iter()
                .map(|&[i, q]| Complex32::new(value(i), value(q))),
        );
        Iq::Cf32(out)
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let name = text.trim().to_lowercase();
        let (name, big_endian) = match name.strip_suffix("_be") {
            Some(name) => (name, true),
            None => (name.strip_suffix("_le").unwrap_or(&name), false),
        };
        let part = match name {
            "cu8" | "complex16u" => Part::U8,
            "cs8" | "ci8" | "sc8" | "complex16s" => Part::I8,
            "cu16" | "complex32u" => Part::U16,
            "cs16" | "ci16" | "sc16" | "complex32s" => Part::I16,
            "cu32" => Part::U32,
            "cs32" | "ci32" => Part::I32,
            "cf32" | "fc32" | "cfile" | "complex" => Part::F32,
            "cf64" | "fc64" => Part::F64,
            _ => {
                return Err(invalid!(
                    "`{text:.40}` is not an IQ format: use cu8 (RTL-SDR), cs8 (HackRF), cs16, cf32, \
                     or a complex SigMF datatype such as ci16_be"
                ));
            }
        };
        Ok(Self { part, big_endian })
    }
}

impl<'de> Deserialize<'de> for Format {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(de::Error::custom)
    }
}
