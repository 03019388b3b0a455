//! How a sample is laid out in bytes.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{Complex32, Error, Result, detect::Iq, error::invalid};

/// The type of I, and of Q.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum PartType {
    U8,
    I8,
    U16,
    I16,
    I24,
    U32,
    I32,
    F32,
    F64,
}

/// A sample format: `cu8`, `cs8`, `cs16`, `cf32`, one of their other names, or a SigMF datatype.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Format {
    part: PartType,
    big_endian: bool,
    /// So many of an integer's highest bits lie above its full scale.
    spare_bits: u8,
}

impl Format {
    pub(super) const fn little_endian(part: PartType) -> Self {
        Self {
            part,
            big_endian: false,
            spare_bits: 0,
        }
    }

    /// The same with its full scale at that of a signed integer of so many `bits`, if that is less.
    pub(super) fn filled_to(self, bits: u32) -> Self {
        let own_bits = match self.part {
            PartType::I16 => 16_u32,
            PartType::I32 => 32,
            _ => return self,
        };
        Self {
            spare_bits: own_bits.saturating_sub(bits.max(8)) as u8,
            ..self
        }
    }

    /// The same at any scale.
    pub(super) fn unscaled(self) -> Self {
        Self {
            spare_bits: 0,
            ..self
        }
    }

    pub(super) fn sample_bytes(self) -> usize {
        match self.part {
            PartType::U8 | PartType::I8 => 2,
            PartType::U16 | PartType::I16 => 4,
            PartType::I24 => 6,
            PartType::U32 | PartType::I32 | PartType::F32 => 8,
            PartType::F64 => 16,
        }
    }

    /// The whole samples in `bytes`, which must be aligned. The detector's own formats are lent as
    /// they are, and the rest through `spare`.
    pub(super) fn decode<'a>(self, bytes: &'a [u8], spare: &'a mut Vec<Complex32>) -> Iq<'a> {
        let native = self.big_endian == cfg!(target_endian = "big");
        match self.part {
            PartType::U8 => Iq::Cu8(bytemuck::cast_slice(bytes)),
            PartType::I8 => Iq::Cs8(bytemuck::cast_slice(bytes)),
            PartType::I16 if native && self.spare_bits == 0 => {
                Iq::Cs16(bytemuck::cast_slice(bytes))
            }
            PartType::F32 if native => Iq::Cf32(bytemuck::cast_slice(bytes)),
            PartType::I16 => self.convert(bytes, spare, |part| {
                f32::from(i16::from_le_bytes(part)) / 32768.0
            }),
            PartType::U16 => self.convert(bytes, spare, |part| {
                (f32::from(u16::from_le_bytes(part)) - 32767.5) / 32768.0
            }),
            PartType::I24 => self.convert(bytes, spare, |[low, middle, high]| {
                i32::from_le_bytes([0, low, middle, high]) as f32 / 2f32.powi(31)
            }),
            PartType::I32 => self.convert(bytes, spare, |part| {
                i32::from_le_bytes(part) as f32 / 2f32.powi(31)
            }),
            PartType::U32 => self.convert(bytes, spare, |part| {
                (f64::from(u32::from_le_bytes(part)) / 2f64.powi(31) - 1.0) as f32
            }),
            PartType::F32 => self.convert(bytes, spare, f32::from_le_bytes),
            PartType::F64 => self.convert(bytes, spare, |part| f64::from_le_bytes(part) as f32),
        }
    }

    fn convert<'a, const N: usize>(
        self,
        bytes: &[u8],
        out: &'a mut Vec<Complex32>,
        from_little_endian: impl Fn([u8; N]) -> f32,
    ) -> Iq<'a> {
        let gain = 2f32.powi(self.spare_bits.into());
        let value = |mut part: [u8; N]| {
            if self.big_endian {
                part.reverse();
            }
            from_little_endian(part) * gain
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
            "sc16q11" => return Ok(Self::little_endian(PartType::I16).filled_to(12)),
            "cu8" | "u8" | "uint8" | "complex16u" => PartType::U8,
            "cs8" | "ci8" | "sc8" | "s8" | "c8" | "int8" | "sc8q7" | "complex16s" => PartType::I8,
            "cu16" | "u16" | "complex32u" => PartType::U16,
            "cs16" | "ci16" | "sc16" | "s16" | "c16" | "int16" | "short" | "complex32s" => {
                PartType::I16
            }
            "cs24" => PartType::I24,
            "cu32" => PartType::U32,
            "cs32" | "ci32" | "sc32" | "s32" => PartType::I32,
            "cf32" | "fc32" | "f32" | "float" | "cfile" | "complex" | "complex64" => PartType::F32,
            "cf64" | "fc64" | "f64" | "double" | "complex128" => PartType::F64,
            _ => {
                return Err(invalid!(
                    "`{text:.40}` is not an IQ format: use cu8 (RTL-SDR), cs8 (HackRF), cs16, \
                     cf32, sc16q11 (bladeRF), or a complex SigMF datatype such as ci16_be"
                ));
            }
        };
        Ok(Self {
            part,
            big_endian,
            spare_bits: 0,
        })
    }
}

impl<'de> Deserialize<'de> for Format {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(de::Error::custom)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let letter = match self.part {
            PartType::U8 | PartType::U16 | PartType::U32 => 'u',
            PartType::I8 | PartType::I16 | PartType::I24 | PartType::I32 => 's',
            PartType::F32 | PartType::F64 => 'f',
        };
        let bits = 4 * self.sample_bytes();
        write!(
            f,
            "c{letter}{bits}{}",
            if self.big_endian { "_be" } else { "" }
        )?;
        match self.spare_bits {
            0 => Ok(()),
            spare => write!(f, " holding {} bits", bits - usize::from(spare)),
        }
    }
}

impl Serialize for Format {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
