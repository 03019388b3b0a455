//! The packets that UHD and the FPGA exchange (CHDR), in little-endian words.

const CONTEXT: u32 = 1 << 31;
const HAS_TIME: u32 = 1 << 29;
const END_OF_BURST: u32 = 1 << 28;

pub(super) struct Packet {
    /// Whether it holds a command or a report, and not samples.
    pub is_context: bool,
    pub ends_burst: bool,
    pub sequence: u32,
    /// Its source in the upper half, and its destination in the lower.
    pub stream: u32,
    pub tick: Option<u64>,
    pub payload: Vec<u32>,
}

impl Packet {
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
            sequence: head >> 16 & 0xfff,
            stream,
            tick,
            payload: words
                .take((head & 0xffff) as usize / 4 - header_words)
                .collect(),
        }
    }

    /// Returns its length in bytes.
    pub(super) fn write(&self, out: &mut [u8]) -> usize {
        let flag = |is_set: bool, bit: u32| if is_set { bit } else { 0 };
        let mut header = vec![0, self.stream];
        header.extend(self.tick.into_iter().flat_map(split));
        let length = 4 * (header.len() + self.payload.len());
        header[0] = flag(self.is_context, CONTEXT)
            | flag(self.tick.is_some(), HAS_TIME)
            | flag(self.ends_burst, END_OF_BURST)
            | (self.sequence & 0xfff) << 16
            | length as u32;
        let (head, body) = out[..length].split_at_mut(4 * header.len());
        head.copy_from_slice(bytemuck::cast_slice(&header));
        body.copy_from_slice(bytemuck::cast_slice(&self.payload));
        length
    }
}

pub(super) fn join(upper: u32, lower: u32) -> u64 {
    u64::from(upper) << 32 | u64::from(lower)
}

fn split(value: u64) -> [u32; 2] {
    [(value >> 32) as u32, value as u32]
}
