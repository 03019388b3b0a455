//! The FPGA's two register files, and what writing to them sets in motion.

use idlehop_units::{Hertz, Span, Time};

use super::{
    USB_DELAY,
    ad9361::Ad9361,
    clock::Clock,
    endpoint::Endpoint,
    gpsdo::Gpsdo,
    packet::{Packet, join},
    receiver::{Framing, Receiver},
    transmitter::{Setting, Transmitter},
};
use crate::{
    Fault, Feature,
    radio::{Radio, locked},
};

/// Where a packet from the host goes.
const TO_SERIAL_PORT: u32 = 0x30;
const TO_BOARD: u32 = 0x40;
const TO_TRANSMITTER: u32 = 0x50;

/// The board's registers.
const SPI_SLAVE: usize = 9;
const SPI_DATA: usize = 10;
const SWITCHES: usize = 16;
const SYNC: usize = 48;
/// In both files, this one chooses what a command's answer holds.
const READBACK: usize = 32;
/// The radio's registers.
const LOOPBACK: usize = 21;
const CHIP_LOOPBACK: usize = 22;
const TX_ERROR_POLICY: usize = 64;
const RX_COMMAND: usize = 96;
const RX_TIME: [usize; 2] = [97, 98];
const RX_PACKET_SAMPLES: usize = 100;
const RX_STREAM: usize = 101;
const NEW_TIME: [usize; 2] = [128, 129];
const TIME_LATCH: usize = 130;
const RX_SHIFT: usize = 144;
const RX_DECIMATION: usize = 146;
const TX_SHIFT: usize = 184;
const TX_INTERPOLATION: usize = 186;

const LATCH_AT_PULSE: u32 = 2;
const LATCH_AT_SYNC: u32 = 4;
const SYNC_NOW: u32 = 4;
const DROP_BURSTS: u32 = 4;
const STREAM_NOW: u32 = 1 << 31;
const STREAM_STOP: u32 = 1 << 28;
const SIGNATURE_AND_VERSION: u64 = 0xace0_ba5e_0010_0000;
const NO_GPSDO: u32 = 0x83;

/// 24 bits at 1 MHz.
const SPI_TIME: Span = Span::from_nanos(24_000);
const REFERENCE_LOCK_TIME: Span = Span::from_millis(150);
/// With [`Feature::SlowLock`], the oscillators read as unlocked for this long after UHD has tuned.
const SLOW_LOCK_TIME: Span = Span::from_millis(2);
/// The internal pulse has nothing to do with true seconds.
const INTERNAL_PULSE: Span = Span::from_millis(370);
const CLOCK_STEP: Span = Span::from_millis(330);

pub(super) struct Fpga {
    pub samples: Endpoint,
    pub messages: Endpoint,
    board: Registers,
    radio: Registers,
    clock: Clock,
    chip: Ad9361,
    spi_read: u8,
    gpsdo: Option<Gpsdo>,
    receiver: Receiver,
    transmitter: Transmitter,
    /// Since when the crystal has been steered towards a reference.
    steered_since: Option<Time>,
    locked_to: Option<Feature>,
    /// When the chip last woke from a tuning.
    live_since: Time,
}

struct Registers {
    values: [u32; 256],
    /// Commands are carried out in order, and the last one was at this time.
    busy_until: Time,
}

impl Registers {
    const CLEAR: Self = Self {
        values: [0; 256],
        busy_until: Time::ZERO,
    };

    fn wide(&self, [upper, lower]: [usize; 2]) -> u64 {
        join(self.values[upper], self.values[lower])
    }
}

impl Fpga {
    pub(super) fn new(radio: &Radio) -> Self {
        let now = radio.room.now();
        Self {
            samples: Endpoint::default(),
            messages: Endpoint::default(),
            board: Registers::CLEAR,
            radio: Registers::CLEAR,
            clock: Clock::new(now),
            chip: Ad9361::new(),
            spi_read: 0,
            gpsdo: radio.unit.has(Feature::Gpsdo).then(|| Gpsdo::new(now)),
            receiver: Receiver::default(),
            transmitter: Transmitter::default(),
            steered_since: None,
            locked_to: None,
            live_since: Time::ZERO,
        }
    }

    /// Carries out a `command`, which writes one register, and queues its answer.
    pub(super) fn obey(&mut self, radio: &Radio, command: &Packet, arrival: Time) {
        let address = command.payload[0] as usize & 0xff;
        let value = command.payload[1];
        if command.stream == TO_SERIAL_PORT {
            let gpsdo = self.gpsdo.as_mut();
            let answer = gpsdo.and_then(|gpsdo| gpsdo.hear(char::from(value as u8)));
            return self.tell(answer.unwrap_or(""), arrival);
        }
        let is_for_board = command.stream == TO_BOARD;
        let asked = command.tick.map(|tick| self.clock.time_of(tick));
        let registers = match is_for_board {
            true => &mut self.board,
            false => &mut self.radio,
        };
        let mut time = arrival
            .max(registers.busy_until)
            .max(asked.unwrap_or(arrival));
        if is_for_board && address == SPI_DATA {
            time = time + SPI_TIME;
        }
        registers.values[address] = value;
        registers.busy_until = time;

        self.clock.watch_until(time);
        let answer = if is_for_board {
            self.write_board(radio, address, value, time);
            self.read_board(radio, time)
        } else {
            self.write_radio(radio, address, asked.is_some(), time);
            self.read_radio(time)
        };
        let stream = command.stream.rotate_left(16);
        let answer = Packet::report(stream, command.sequence, self.clock.tick_at(time), answer);
        self.messages.queue(answer, time + USB_DELAY);
    }

    fn write_board(&mut self, radio: &Radio, address: usize, value: u32, time: Time) {
        let is_for_chip = self.board.values[SPI_SLAVE] & 1 == 1;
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
                // The reference's PLL has its charge pump's switch in the two words that have bit 1 set.
                let word = value >> 8;
                if word & 2 != 0 {
                    self.steered_since = (word & 0x100 == 0).then_some(time);
                }
            }
            SYNC => {
                if value & SYNC_NOW != 0 && self.radio.values[TIME_LATCH] == LATCH_AT_SYNC {
                    self.clock.set(self.radio.wide(NEW_TIME), time);
                }
                self.choose_pulse(radio, value & 3);
            }
            _ => {}
        }
    }

    fn switch_chip(&mut self, radio: &Radio, time: Time) {
        if self.transmitter.busy_until() > time {
            radio.note("retuned_while_sending");
        }
        self.live_since = time;
        self.follow_tuning(radio, time);
    }

    fn choose_pulse(&mut self, radio: &Radio, source: u32) {
        let on_the_second = |feature| radio.unit.has(feature).then_some(Span::ZERO);
        let (note, pulse) = match source {
            0 => ("time_source gpsdo", on_the_second(Feature::Gpsdo)),
            1 => ("time_source external", on_the_second(Feature::Pps)),
            2 => ("time_source internal", Some(INTERNAL_PULSE)),
            _ => ("time_source none", None),
        };
        radio.note(note);
        self.clock.pulse = pulse;
    }

    fn read_board(&mut self, radio: &Radio, time: Time) -> u64 {
        match self.board.values[READBACK] & 3 {
            0 => SIGNATURE_AND_VERSION,
            1 => self.spi_read.into(),
            2 => {
                const ONE_RADIO: u32 = 1 << 8;
                let gpsdo = if self.gpsdo.is_some() { 0 } else { NO_GPSDO };
                let is_locked = self.follow_reference(radio, time);
                join(ONE_RADIO | gpsdo, is_locked.into())
            }
            _ if time < self.live_since + lock_time(radio) => 0,
            _ => 0b11,
        }
    }

    /// Whether the crystal is locked to a reference, which takes its error away.
    fn follow_reference(&mut self, radio: &Radio, time: Time) -> bool {
        let input = match self.board.values[SWITCHES] & 1 {
            0 => Feature::Reference,
            _ => Feature::Gpsdo,
        };
        let is_locked = radio.unit.has(input)
            && radio.fault() != Some(Fault::NoReference)
            && self
                .steered_since
                .is_some_and(|since| time > since + REFERENCE_LOCK_TIME);
        if is_locked && self.locked_to.replace(input) != Some(input) {
            radio.note(&format!("locked to {input:?}"));
            locked(&radio.controls).correction_ppm = radio.unit.ppm;
            self.follow_settings(radio, time);
        }
        is_locked
    }

    fn write_radio(&mut self, radio: &Radio, address: usize, is_timed: bool, time: Time) {
        let value = self.radio.values[address];
        match address {
            TIME_LATCH => {
                self.clock.armed = (value == LATCH_AT_PULSE).then(|| self.radio.wide(NEW_TIME));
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
        let values = &self.radio.values;
        match values[READBACK] & 3 {
            0 => values[LOOPBACK].into(),
            1 => self.clock.tick_at(time),
            2 => self.clock.last_pulse(),
            _ => join(values[CHIP_LOOPBACK], values[CHIP_LOOPBACK]),
        }
    }

    fn command_stream(&mut self, radio: &Radio, time: Time) {
        let values = &self.radio.values;
        if values[RX_COMMAND] & STREAM_STOP != 0 {
            return self.receiver.stop();
        }
        let tick = match values[RX_COMMAND] & STREAM_NOW {
            0 => self.radio.wide(RX_TIME),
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
    fn follow_settings(&mut self, radio: &Radio, time: Time) {
        let controls = &mut *locked(&radio.controls);
        controls.gain = self.chip.rx_gain();
        controls.transmit_gain = self.chip.tx_gain();
        if let Some(master_clock) = self.chip.master_clock() {
            controls.rate = self.rate(RX_DECIMATION);
            self.clock.set_rate(controls.actual(master_clock), time);
        }
    }

    fn follow_tuning(&self, radio: &Radio, time: Time) {
        let center = self.chip.rx_oscillator() - self.shift(RX_SHIFT);
        match self.chip.is_live() {
            true => radio.receive_from(time.max(self.live_since + lock_time(radio)), Some(center)),
            false => radio.receive_from(time, None),
        }
    }

    /// What the digital oscillator in `register` adds to the chip's.
    fn shift(&self, register: usize) -> Hertz {
        let turns = f64::from(self.radio.values[register] as i32) / 2f64.powi(32);
        self.chip.master_clock().unwrap_or_default() * turns
    }

    fn rate(&self, register: usize) -> Hertz {
        let ticks = ticks_per_sample(self.radio.values[register]);
        self.chip.master_clock().unwrap_or_default() * f64::from(ticks).recip()
    }

    /// Takes a packet of samples, and tells when there is room for it.
    pub(super) fn send(&mut self, radio: &Radio, packet: &Packet, arrival: Time) -> Time {
        let setting = Setting {
            center: self.chip.tx_oscillator() + self.shift(TX_SHIFT),
            oscillator: self.chip.tx_oscillator(),
            rate: locked(&radio.controls).actual(self.rate(TX_INTERPOLATION)),
            is_live: self.chip.is_live(),
            drops_bursts: self.radio.values[TX_ERROR_POLICY] == DROP_BURSTS
                && !radio.unit.has(Feature::KeepsLateBursts),
        };
        let asked = packet.tick.map(|tick| self.clock.time_of(tick));
        self.transmitter
            .take(radio, packet, asked, arrival, setting)
    }

    /// Sends `text` from the serial port, a character in each packet.
    fn tell(&mut self, text: &str, time: Time) {
        for byte in text.bytes() {
            let packet = Packet::report(TO_SERIAL_PORT << 16, 0, 0, byte.into());
            self.messages.queue(packet, time + USB_DELAY);
        }
    }

    /// Does all that was due by `now`, and tells when more will be.
    pub(super) fn advance(
        &mut self,
        radio: &Radio,
        now: Time,
        fault: Option<Fault>,
    ) -> Option<Time> {
        self.transmitter.advance(radio, now);
        for (time, report) in self.transmitter.reports.drain(..) {
            let tick = self.clock.tick_at(time);
            let packet = Packet::report(TO_TRANSMITTER << 16, 0, tick, join(report as u32, 0));
            self.messages.queue(packet, time + USB_DELAY);
        }
        let due = |gpsdo: &&mut Gpsdo| gpsdo.next_report() <= now;
        if let Some(sentences) = self.gpsdo.as_mut().filter(due).map(Gpsdo::report) {
            self.tell(&sentences, now);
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
        let now = self.radio.busy_until;
        let stepped = self.clock.tick_at(now + CLOCK_STEP);
        self.receiver.jump(stepped - self.clock.tick_at(now));
        self.clock.set(stepped, now);
    }

    pub(super) fn power_down(&mut self, radio: &Radio) {
        if self.transmitter.busy_until() > Time::ZERO {
            self.transmitter.record(radio);
            radio.silence();
        }
    }
}

fn lock_time(radio: &Radio) -> Span {
    SLOW_LOCK_TIME * f64::from(radio.unit.has(Feature::SlowLock))
}

/// A CIC filter's factor is in the low byte of `setting`, and each of the next two bits doubles it.
fn ticks_per_sample(setting: u32) -> u32 {
    (setting & 0xff).max(1) << (setting >> 8 & 3).count_ones()
}
