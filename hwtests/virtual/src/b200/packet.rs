//! The packets that UHD and the FPGA exchange (CHDR), in little-endian words.

use num_complex::Complex32;

// The first word holds these flags, a sequence number, and the length in bytes.
const CONTEXT: u32 = 1 << 31;
const HAS_TIME: u32 = 1 << 29;
const END_OF_BURST: u32 = 1 << 28;
const SEQUENCE_SHIFT: u32 = 16;
const SEQUENCE_MASK: u32 = 0xfff;
const LENGTH_MASK: u32 = 0xffff;
const WORD_BYTES: usize = 4;
/// The value of an amplitude of 1 in a sample's 16-bit I or Q.
const FULL_SCALE: f32 = 32767.0;

pub(super) struct ChdrPacket {
    /// Whether it holds a command or a report, and not samples.
    pub is_context: bool,
    pub ends_burst: bool,
    pub sequence: u32,
    /// Its source in the upper half, and its destination in the lower.
    pub stream: u32,
    pub tick: Option<u64>,
    pub payload: Vec<u32>,
}

impl ChdrPacket {
    /// A report of two words, which are `value`'s upper and lower half.
    pub(super) fn report(stream: u32, sequence: u32, tick: u64, value: u64) -> Self {
        Self {
            is_context: true,
            ends_burst: false,
            sequence,
            stream,
            tick: Some(tick),
            payload: split(value).into(),
        }
    }

    pub(super) fn parse(bytes: &[u8]) -> Self {
        let mut words = bytes
            .as_chunks()
            .0
            .iter()
            .map(|&word| u32::from_le_bytes(word));
        let mut next = || words.next().expect("a whole header");
        let head = next();
        let stream = next();
        let tick = (head & HAS_TIME != 0).then(|| join(next(), next()));
        let header_words = if tick.is_some() { 4 } else { 2 };
        Self {
            is_context: head & CONTEXT != 0,
            ends_burst: head & END_OF_BURST != 0,
            sequence: head >> SEQUENCE_SHIFT & SEQUENCE_MASK,
            stream,
            tick,
            payload: words
                .take((head & LENGTH_MASK) as usize / WORD_BYTES - header_words)
                .collect(),
        }
    }

    /// Writes it to the start of `out`, and returns its length in bytes.
    pub(super) fn write(&self, out: &mut [u8]) -> usize {
        let mut header = vec![0, self.stream];
        header.extend(self.tick.into_iter().flat_map(split));
        let length = WORD_BYTES * (header.len() + self.payload.len());
        header[0] = flag(self.is_context, CONTEXT)
            | flag(self.tick.is_some(), HAS_TIME)
            | flag(self.ends_burst, END_OF_BURST)
            | (self.sequence & SEQUENCE_MASK) << SEQUENCE_SHIFT
            | length as u32;
        let (head, body) = out[..length].split_at_mut(WORD_BYTES * header.len());
        head.copy_from_slice(bytemuck::cast_slice(&header));
        body.copy_from_slice(bytemuck::cast_slice(&self.payload));
        length
    }
}

fn flag(is_set: bool, bit: u32) -> u32 {
    if is_set { bit } else { 0 }
}

/// A sample as a word of payload, with I in the upper half and Q in the lower.
pub(super) fn pack_sample(sample: &Complex32) -> u32 {
    let re = (sample.re * FULL_SCALE) as i16 as u16;
    let im = (sample.im * FULL_SCALE) as i16 as u16;
    u32::from(re) << 16 | u32::from(im)
}

pub(super) fn unpack_sample(word: u32) -> Complex32 {
    let re = (word >> 16) as i16;
    let im = word as i16;
    Complex32::new(f32::from(re) / FULL_SCALE, f32::from(im) / FULL_SCALE)
}

pub(super) fn join(upper: u32, lower: u32) -> u64 {
    u64::from(upper) << 32 | u64::from(lower)
}

fn split(value: u64) -> [u32; 2] {
    [(value >> 32) as u32, value as u32]
}
