//! The FPGA's two register files: the core's, for the whole B200, and the radio's, for its streams.

use idlehop_units::Time;

use super::packet::join;

pub(super) const REGISTER_COUNT: usize = 256;

/// In both files, this register chooses what the answer to a command holds.
pub(super) const READBACK: usize = 32;

// The core's registers.
pub(super) const SPI_SLAVE: usize = 9;
pub(super) const SPI_DATA: usize = 10;
pub(super) const SWITCHES: usize = 16;
pub(super) const SYNC: usize = 48;

// The radio's registers. A pair holds the upper and the lower half of one number.
pub(super) const LOOPBACK: usize = 21;
pub(super) const CHIP_LOOPBACK: usize = 22;
pub(super) const TX_ERROR_POLICY: usize = 64;
pub(super) const RX_COMMAND: usize = 96;
pub(super) const RX_TIME: [usize; 2] = [97, 98];
pub(super) const RX_PACKET_SAMPLES: usize = 100;
pub(super) const RX_STREAM: usize = 101;
pub(super) const NEW_TIME: [usize; 2] = [128, 129];
pub(super) const TIME_LATCH: usize = 130;
pub(super) const RX_SHIFT: usize = 144;
pub(super) const RX_DECIMATION: usize = 146;
pub(super) const TX_SHIFT: usize = 184;
pub(super) const TX_INTERPOLATION: usize = 186;

pub(super) struct Registers {
    pub values: [u32; REGISTER_COUNT],
    /// Commands are carried out in order, and the last one was at this time.
    pub busy_until: Time,
}

impl Registers {
    pub(super) const CLEAR: Self = Self {
        values: [0; REGISTER_COUNT],
        busy_until: Time::ZERO,
    };

    /// The number in a pair of registers.
    pub(super) fn wide(&self, [upper, lower]: [usize; 2]) -> u64 {
        join(self.values[upper], self.values[lower])
    }
}

/// A CIC filter's factor is in the low byte of `value`, and each of the next two bits doubles it.
pub(super) fn ticks_per_sample(value: u32) -> u32 {
    (value & 0xff).max(1) << (value >> 8 & 3).count_ones()
}
