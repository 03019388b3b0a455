//! What the FPGA does when the host writes to its registers.

use idlehop_units::{Hertz, Span, Time};

use super::{
    USB_DELAY,
    ad9361::Ad9361,
    clock::TickCounter,
    endpoint::Endpoint,
    gpsdo::Gpsdo,
    packet::{ChdrPacket, join},
    receiver::{Framing, ReceivePath},
    registers::*,
    transmitter::{TransmitPath, TransmitRegisters},
};
use crate::{
    Feature, InjectedFault,
    radio::{VirtualRadio, locked},
};

// The stream IDs that say where a packet from the host goes.
const TO_SERIAL_PORT: u32 = 0x30;
const TO_CORE: u32 = 0x40;
const TO_TRANSMITTER: u32 = 0x50;

// Values of `TIME_LATCH`, which says when the clock takes `NEW_TIME`.
const LATCH_AT_PULSE: u32 = 2;
const LATCH_AT_SYNC: u32 = 4;
// Bits of `SYNC`.
const PULSE_SOURCE: u32 = 0b11;
const SYNC_NOW: u32 = 4;
/// The `TX_ERROR_POLICY` under which an error drops the rest of its burst.
const DROP_BURSTS: u32 = 4;
// Bits of `RX_COMMAND`.
const STREAM_NOW: u32 = 1 << 31;
const STREAM_STOP: u32 = 1 << 28;
// Values of the core's `READBACK`. The last one gives the oscillators' lock.
const READ_VERSION: u32 = 0;
const READ_SPI: u32 = 1;
const READ_STATUS: u32 = 2;
// Values of the radio's `READBACK`. The last one gives the chip's loopback.
const READ_LOOPBACK: u32 = 0;
const READ_TIME: u32 = 1;
const READ_LAST_PULSE: u32 = 2;
const READBACK_MASK: u32 = 0b11;
// What the core reads back.
const SIGNATURE_AND_VERSION: u64 = 0xace0_ba5e_0010_0000;
const ONE_RADIO: u32 = 1 << 8;
const NO_GPSDO: u32 = 0x83;
const BOTH_OSCILLATORS_LOCKED: u64 = 0b11;
// Bits of a word for the reference's PLL. Only words with the first have the second.
const PLL_SETS_FUNCTION: u32 = 2;
const PLL_CHARGE_PUMP_OFF: u32 = 0x100;

/// An SPI transaction is 24 bits at 1 MHz.
const SPI_TIME: Span = Span::from_nanos(24_000);
/// How long the crystal is assumed to take to lock to a reference.
const REFERENCE_LOCK_TIME: Span = Span::from_millis(150);
/// With [`Feature::SlowLock`], the oscillators read as unlocked for this long after UHD has tuned.
const SLOW_LOCK_TIME: Span = Span::from_millis(2);
/// How long after each true second the internal PPS comes. The two are unrelated, so any will do.
const INTERNAL_PULSE: Span = Span::from_millis(370);
/// How far [`InjectedFault::ClockStep`] moves the clock.
const CLOCK_STEP: Span = Span::from_millis(330);

pub(super) struct Fpga {
    pub samples: Endpoint,
    pub messages: Endpoint,
    core_registers: Registers,
    radio_registers: Registers,
    clock: TickCounter,
    chip: Ad9361,
    spi_read: u8,
    gpsdo: Option<Gpsdo>,
    receiver: ReceivePath,
    transmitter: TransmitPath,
    /// Since when the crystal has been steered towards a reference.
    steered_since: Option<Time>,
    locked_to: Option<Feature>,
    /// When the chip last woke from a tuning.
    live_since: Time,
}

impl Fpga {
    pub(super) fn new(radio: &VirtualRadio) -> Self {
        let now = radio.medium.now();
        Self {
            samples: Endpoint::default(),
            messages: Endpoint::default(),
            core_registers: Registers::CLEAR,
            radio_registers: Registers::CLEAR,
            clock: TickCounter::new(now),
            chip: Ad9361::new(),
            spi_read: 0,
            gpsdo: radio.spec.has(Feature::Gpsdo).then(|| Gpsdo::new(now)),
            receiver: ReceivePath::default(),
            transmitter: TransmitPath::default(),
            steered_since: None,
            locked_to: None,
            live_since: Time::ZERO,
        }
    }

    /// Carries out a `command`, which writes one register, and queues its answer.
    pub(super) fn execute(&mut self, radio: &VirtualRadio, command: &ChdrPacket, arrival: Time) {
        let address = command.payload[0] as usize % REGISTER_COUNT;
        let value = command.payload[1];
        if command.stream == TO_SERIAL_PORT {
            let gpsdo = self.gpsdo.as_mut();
            let answer = gpsdo.and_then(|gpsdo| gpsdo.hear(char::from(value as u8)));
            return self.send_serial(answer.unwrap_or(""), arrival);
        }
        let is_for_core = command.stream == TO_CORE;
        let asked = command.tick.map(|tick| self.clock.time_of(tick));
        let registers = if is_for_core {
            &mut self.core_registers
        } else {
            &mut self.radio_registers
        };
        let mut time = arrival
            .max(registers.busy_until)
            .max(asked.unwrap_or(arrival));
        if is_for_core && address == SPI_DATA {
            time = time + SPI_TIME;
        }
        registers.values[address] = value;
        registers.busy_until = time;

        self.clock.watch_until(time);
        let answer = if is_for_core {
            self.write_core(radio, address, value, time);
            self.read_core(radio, time)
        } else {
            self.write_radio(radio, address, asked.is_some(), time);
            self.read_radio(time)
        };
        // The answer goes back, so source and destination change places.
        let stream = command.stream.rotate_left(16);
        let answer = ChdrPacket::report(stream, command.sequence, self.clock.tick_at(time), answer);
        self.messages.queue(answer, time + USB_DELAY);
    }

    fn write_core(&mut self, radio: &VirtualRadio, address: usize, value: u32, time: Time) {
        let is_for_chip = self.core_registers.values[SPI_SLAVE] & 1 == 1;
        match address {
            SPI_DATA if is_for_chip => {
                let was_live = self.chip.is_live();
                self.spi_read = self.chip.transact(value, time, radio);
                self.follow_settings(radio, time);
                if self.chip.is_live() != was_live {
                    self.switch_chip(radio, time);
                }
            }
            SPI_DATA => {
                // The other SPI slave is the reference's PLL.
                let word = value >> 8;
                if word & PLL_SETS_FUNCTION != 0 {
                    self.steered_since = (word & PLL_CHARGE_PUMP_OFF == 0).then_some(time);
                }
            }
            SYNC => {
                if value & SYNC_NOW != 0 && self.radio_registers.values[TIME_LATCH] == LATCH_AT_SYNC
                {
                    self.clock.set(self.radio_registers.wide(NEW_TIME), time);
                }
                self.choose_pulse(radio, value & PULSE_SOURCE);
            }
            _ => {}
        }
    }

    /// The chip has turned on or off, as it does around a retune.
    fn switch_chip(&mut self, radio: &VirtualRadio, time: Time) {
        if self.transmitter.busy_until() > time {
            radio.note("retuned_while_sending");
        }
        self.live_since = time;
        self.follow_tuning(radio, time);
    }

    fn choose_pulse(&mut self, radio: &VirtualRadio, source: u32) {
        let on_the_second = |feature| radio.spec.has(feature).then_some(Span::ZERO);
        let (note, pulse) = match source {
            0 => ("time_source gpsdo", on_the_second(Feature::Gpsdo)),
            1 => ("time_source external", on_the_second(Feature::Pps)),
            2 => ("time_source internal", Some(INTERNAL_PULSE)),
            _ => ("time_source none", None),
        };
        radio.note(note);
        self.clock.pulse = pulse;
    }

    fn read_core(&mut self, radio: &VirtualRadio, time: Time) -> u64 {
        match self.core_registers.values[READBACK] & READBACK_MASK {
            READ_VERSION => SIGNATURE_AND_VERSION,
            READ_SPI => self.spi_read.into(),
            READ_STATUS => {
                let gpsdo = if self.gpsdo.is_some() { 0 } else { NO_GPSDO };
                let is_locked = self.follow_reference(radio, time);
                join(ONE_RADIO | gpsdo, is_locked.into())
            }
            _ if time < self.live_since + lock_time(radio) => 0,
            _ => BOTH_OSCILLATORS_LOCKED,
        }
    }

    /// Whether the crystal is locked to a reference, which takes its error away.
    fn follow_reference(&mut self, radio: &VirtualRadio, time: Time) -> bool {
        let input = match self.core_registers.values[SWITCHES] & 1 {
            0 => Feature::Reference,
            _ => Feature::Gpsdo,
        };
        let is_locked = radio.spec.has(input)
            && radio.fault() != Some(InjectedFault::NoReference)
            && self
                .steered_since
                .is_some_and(|since| time > since + REFERENCE_LOCK_TIME);
        if is_locked && self.locked_to.replace(input) != Some(input) {
            radio.note(&format!("locked to {input:?}"));
            locked(&radio.controls).correction_ppm = radio.spec.ppm;
            self.follow_settings(radio, time);
        }
        is_locked
    }

    fn write_radio(&mut self, radio: &VirtualRadio, address: usize, is_timed: bool, time: Time) {
        let value = self.radio_registers.values[address];
        match address {
            TIME_LATCH => {
                self.clock.armed =
                    (value == LATCH_AT_PULSE).then(|| self.radio_registers.wide(NEW_TIME));
            }
            RX_DECIMATION => self.follow_settings(radio, time),
            RX_SHIFT | TX_SHIFT => {
                if is_timed {
                    radio.note("timed_tune");
                } else if self.receiver.next_packet(&self.clock).is_some() {
                    radio.note("untimed_tune");
                }
                self.follow_tuning(radio, time);
            }
            // The last word of a stream command sets it off.
            _ if address == RX_TIME[1] => self.command_stream(radio, time),
            _ => {}
        }
    }

    fn read_radio(&self, time: Time) -> u64 {
        let values = &self.radio_registers.values;
        match values[READBACK] & READBACK_MASK {
            READ_LOOPBACK => values[LOOPBACK].into(),
            READ_TIME => self.clock.tick_at(time),
            READ_LAST_PULSE => self.clock.last_pulse(),
            _ => join(values[CHIP_LOOPBACK], values[CHIP_LOOPBACK]),
        }
    }

    fn command_stream(&mut self, radio: &VirtualRadio, time: Time) {
        let values = &self.radio_registers.values;
        if values[RX_COMMAND] & STREAM_STOP != 0 {
            return self.receiver.stop();
        }
        let tick = match values[RX_COMMAND] & STREAM_NOW {
            0 => self.radio_registers.wide(RX_TIME),
            _ => self.clock.tick_at(time),
        };
        let framing = Framing {
            stream: values[RX_STREAM],
            samples: values[RX_PACKET_SAMPLES] as usize,
            decimation: ticks_per_sample(values[RX_DECIMATION]).into(),
        };
        radio.note("start_rx");
        self.receiver
            .start(tick, time, framing, &self.clock, &mut self.samples);
    }

    /// Passes the rate and the gains on to the radio.
    fn follow_settings(&mut self, radio: &VirtualRadio, time: Time) {
        let controls = &mut *locked(&radio.controls);
        controls.gain = self.chip.rx_gain();
        controls.transmit_gain = self.chip.tx_gain();
        if let Some(master_clock) = self.chip.master_clock() {
            controls.rate = self.rate(RX_DECIMATION);
            self.clock.set_rate(controls.actual(master_clock), time);
        }
    }

    fn follow_tuning(&self, radio: &VirtualRadio, time: Time) {
        let center = self.chip.rx_oscillator() - self.shift(RX_SHIFT);
        if self.chip.is_live() {
            radio.receive_from(time.max(self.live_since + lock_time(radio)), Some(center))
        } else {
            radio.receive_from(time, None)
        }
    }

    /// What the digital oscillator in `register` adds to the chip's.
    fn shift(&self, register: usize) -> Hertz {
        let turns = f64::from(self.radio_registers.values[register] as i32) / 2f64.powi(32);
        self.chip.master_clock().unwrap_or_default() * turns
    }

    fn rate(&self, register: usize) -> Hertz {
        let ticks = ticks_per_sample(self.radio_registers.values[register]);
        self.chip.master_clock().unwrap_or_default() * f64::from(ticks).recip()
    }

    /// Takes a packet of samples, and tells when there is space for it.
    pub(super) fn send(
        &mut self,
        radio: &VirtualRadio,
        packet: &ChdrPacket,
        arrival: Time,
    ) -> Time {
        let settings = TransmitRegisters {
            center: self.chip.tx_oscillator() + self.shift(TX_SHIFT),
            oscillator: self.chip.tx_oscillator(),
            rate: locked(&radio.controls).actual(self.rate(TX_INTERPOLATION)),
            is_live: self.chip.is_live(),
            drops_bursts: self.radio_registers.values[TX_ERROR_POLICY] == DROP_BURSTS
                && !radio.spec.has(Feature::KeepsLateBursts),
        };
        let asked = packet.tick.map(|tick| self.clock.time_of(tick));
        self.transmitter
            .take(radio, packet, asked, arrival, settings)
    }

    /// Sends `text` from the serial port, a character in each packet.
    fn send_serial(&mut self, text: &str, time: Time) {
        for byte in text.bytes() {
            let packet = ChdrPacket::report(TO_SERIAL_PORT << 16, 0, 0, byte.into());
            self.messages.queue(packet, time + USB_DELAY);
        }
    }

    /// Does all that was due by `now`, and tells when more will be.
    pub(super) fn advance(
        &mut self,
        radio: &VirtualRadio,
        now: Time,
        fault: Option<InjectedFault>,
    ) -> Option<Time> {
        self.transmitter.advance(radio, now);
        for (time, report) in self.transmitter.reports.drain(..) {
            let tick = self.clock.tick_at(time);
            let packet = ChdrPacket::report(TO_TRANSMITTER << 16, 0, tick, join(report as u32, 0));
            self.messages.queue(packet, time + USB_DELAY);
        }
        if let Some(gpsdo) = &mut self.gpsdo
            && gpsdo.next_report() <= now
        {
            let sentences = gpsdo.report();
            self.send_serial(&sentences, now);
        }
        self.messages.deliver_until(now);
        self.receiver
            .advance(radio, now, fault, &self.clock, &mut self.samples);
        let coming = [
            self.messages.next_delivery(),
            self.samples.next_delivery(),
            self.receiver.next_packet(&self.clock),
            self.transmitter.next_underrun(),
        ];
        coming.into_iter().flatten().min()
    }

    pub(super) fn step_clock(&mut self) {
        let now = self.radio_registers.busy_until;
        let stepped = self.clock.tick_at(now + CLOCK_STEP);
        self.receiver.jump(stepped - self.clock.tick_at(now));
        self.clock.set(stepped, now);
    }

    pub(super) fn power_down(&mut self, radio: &VirtualRadio) {
        if self.transmitter.busy_until() > Time::ZERO {
            self.transmitter.record(radio);
            radio.silence();
        }
    }
}

fn lock_time(radio: &VirtualRadio) -> Span {
    SLOW_LOCK_TIME * f64::from(radio.spec.has(Feature::SlowLock))
}
