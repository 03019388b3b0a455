//! The transceiver chip, as the registers that UHD reads and writes over SPI.

use idlehop_units::{Decibels, Hertz, Span, Time};

use crate::{InjectedFault, radio::VirtualRadio};

const REGISTER_COUNT: usize = 1024;

// Register addresses.
const RX_FILTERS: usize = 0x003;
const VCO_DIVIDERS: usize = 0x005;
const BASEBAND_DIVIDER: usize = 0x00a;
const TEMPERATURE_READY: usize = 0x00c;
const STATE_CONTROL: usize = 0x014;
const CALIBRATION: usize = 0x016;
const STATE: usize = 0x017;
const PRODUCT: usize = 0x037;
const BASEBAND_FRACTION: usize = 0x041;
const BASEBAND_INTEGER: usize = 0x044;
const BASEBAND_LOCK: usize = 0x05e;
const TX_ATTENUATION: usize = 0x073;
const RX_GAIN: usize = 0x109;
const FILTER_RESISTOR: usize = 0x1e6;
const FILTER_CAPACITORS: [usize; 2] = [0x1eb, 0x1ec];
const RX_SYNTHESISER: usize = 0x231;
const TX_SYNTHESISER: usize = 0x271;
const CHARGE_PUMPS_READY: [usize; 2] = [0x244, 0x284];
const RX_LOCK: usize = 0x247;
const TX_LOCK: usize = 0x287;

/// The bits of the calibrations that follow a large change of frequency: RF DC offset, and transmit
/// quadrature. UHD polls them with long sleeps, so even a short calibration makes a retune slow.
const SLOW_CALIBRATIONS: u8 = 0x12;
const CALIBRATION_TIME: Span = Span::from_millis(1);
/// The bit of `STATE_CONTROL` that turns the receiver and the transmitter on.
const FORCE_DUPLEX: u8 = 0x20;
/// The transmit gain is set as an attenuation from this, in quarters of a decibel.
const MOST_TX_GAIN_DB: f64 = 89.75;
const ATTENUATION_STEPS_PER_DB: f64 = 4.0;

/// What `PRODUCT` holds in an AD9361.
const PRODUCT_ID: u8 = 0x0a;
/// The bits by which status registers say that they are ready or locked.
const READY_BIT_1: u8 = 0x02;
const READY_BIT_7: u8 = 0x80;

/// Only in `Duplex` does the chip receive and send.
#[derive(Clone, Copy, PartialEq)]
enum ChipState {
    Asleep = 0,
    Alert = 5,
    Duplex = 10,
}

pub(super) struct Ad9361 {
    registers: [u8; REGISTER_COUNT],
    state: ChipState,
    calibrated_at: Time,
}

impl Ad9361 {
    pub(super) fn new() -> Self {
        Self {
            registers: [0; REGISTER_COUNT],
            state: ChipState::Asleep,
            calibrated_at: Time::ZERO,
        }
    }

    /// Carries out an SPI transaction, and gives the byte that it read. From its top, `word` holds
    /// a write flag, five bits that are not used here, ten of address and eight of data.
    pub(super) fn transact(&mut self, word: u32, time: Time, radio: &VirtualRadio) -> u8 {
        let address = (word >> 16 & 0x3ff) as usize;
        let is_write = word >> 31 == 1;
        if is_write {
            self.write(address, (word >> 8) as u8, time);
            return 0;
        }
        self.read(address, time, radio)
    }

    fn write(&mut self, address: usize, value: u8, time: Time) {
        self.registers[address] = value;
        match address {
            CALIBRATION => self.calibrated_at = time + CALIBRATION_TIME,
            STATE_CONTROL if value & FORCE_DUPLEX != 0 => self.state = ChipState::Duplex,
            STATE_CONTROL if value != 0 => self.state = ChipState::Alert,
            STATE_CONTROL => self.state = ChipState::Asleep,
            _ => {}
        }
    }

    fn read(&self, address: usize, time: Time, radio: &VirtualRadio) -> u8 {
        match address {
            PRODUCT => PRODUCT_ID,
            STATE => self.state as u8,
            CALIBRATION if time < self.calibrated_at => self.registers[address] & SLOW_CALIBRATIONS,
            CALIBRATION => 0,
            RX_LOCK | TX_LOCK if misses_lock(radio) => 0,
            RX_LOCK | TX_LOCK | TEMPERATURE_READY => READY_BIT_1,
            _ if address == BASEBAND_LOCK || CHARGE_PUMPS_READY.contains(&address) => READY_BIT_7,
            // The results of calibrating the baseband filter. UHD divides by them.
            FILTER_RESISTOR => 1,
            _ if FILTER_CAPACITORS.contains(&address) => 10,
            _ => self.registers[address],
        }
    }

    pub(super) fn is_live(&self) -> bool {
        self.state == ChipState::Duplex
    }

    pub(super) fn rx_oscillator(&self) -> Hertz {
        self.oscillator(RX_SYNTHESISER, self.registers[VCO_DIVIDERS] & 0x0f)
    }

    pub(super) fn tx_oscillator(&self) -> Hertz {
        self.oscillator(TX_SYNTHESISER, self.registers[VCO_DIVIDERS] >> 4)
    }

    /// The frequency of the fractional-N synthesiser whose registers start at `synthesiser`.
    fn oscillator(&self, synthesiser: usize, divider: u8) -> Hertz {
        const REFERENCE: Hertz = Hertz(80e6);
        const MODULUS: f64 = 8_388_593.0;
        let integer = self.number([synthesiser + 1, synthesiser]);
        let fraction = self.number([synthesiser + 4, synthesiser + 3, synthesiser + 2]);
        REFERENCE * ((integer + fraction / MODULUS) / f64::from(2 << divider))
    }

    /// The rate of the samples between the chip and the FPGA, once the baseband synthesiser is set.
    pub(super) fn master_clock(&self) -> Option<Hertz> {
        const REFERENCE: Hertz = Hertz(40e6);
        const MODULUS: f64 = 2_088_960.0;
        let fraction = self.number([0, 1, 2].map(|byte| BASEBAND_FRACTION + byte));
        let synthesised = REFERENCE * (self.number([BASEBAND_INTEGER]) + fraction / MODULUS);
        let filters = u32::from(self.registers[RX_FILTERS]);
        // Two bits each set the FIR filter, two half-band filters, and a last decimator.
        let fir = [1, 1, 2, 4][filters as usize & 3];
        let half_bands = (filters >> 2 & 3).count_ones();
        let last = (filters >> 4 & 3) + 1;
        let decimation = (last * fir) << half_bands;
        let divider = decimation << (self.registers[BASEBAND_DIVIDER] & 7);
        (synthesised.0 > 0.0).then(|| synthesised * f64::from(divider).recip())
    }

    pub(super) fn rx_gain(&self) -> Decibels {
        Decibels(self.number([RX_GAIN]))
    }

    pub(super) fn tx_gain(&self) -> Decibels {
        let steps = self.number([TX_ATTENUATION + 1, TX_ATTENUATION]);
        Decibels(MOST_TX_GAIN_DB - steps / ATTENUATION_STEPS_PER_DB)
    }

    /// The number in the registers at `addresses`, the highest byte first.
    fn number<const N: usize>(&self, addresses: [usize; N]) -> f64 {
        addresses.iter().fold(0.0, |number, &address| {
            number * 256.0 + f64::from(self.registers[address])
        })
    }
}

fn misses_lock(radio: &VirtualRadio) -> bool {
    radio.take(InjectedFault::MissedLock) || radio.fault() == Some(InjectedFault::Tune)
}
