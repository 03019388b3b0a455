//! A HackRF's sample rate, filter, frequency and gains.

use std::ffi::c_int;

use idlehop_units::{Decibels, Hertz, Span};

use super::{Device, INVALID, OK, USB_ERROR};
use crate::radio::locked;

/// The widths that the baseband filter can have.
const FILTERS_KHZ: [u32; 16] = [
    1750, 2500, 3500, 5000, 5500, 6000, 7000, 8000, 9000, 10000, 12000, 14000, 15000, 20000, 24000,
    28000,
];
/// Setting the rate also sets the widest filter within this share of it.
const FILTER_SHARE: f64 = 0.75;

/// How long a tuning call blocks, and how long after it the samples show the new frequency.
const TUNE_CALL_SECONDS: f64 = 300e-6;
const SETTLE_SECONDS: f64 = 820e-6;

/// The amplifiers' ranges and steps. A gain between two steps is rounded down.
const MOST_LNA_DB: u32 = 40;
const LNA_STEP_DB: u32 = 8;
const MOST_VGA_DB: u32 = 62;
const VGA_STEP_DB: u32 = 2;
const MOST_TRANSMIT_DB: u32 = 47;
/// The gain of the RF amplifier, which is either on or off.
const AMP_DB: f64 = 11.0;

#[derive(Default)]
pub(super) struct Gains {
    lna: u32,
    vga: u32,
    transmit: u32,
    amp: bool,
}

impl Device {
    fn change_gains(&self, change: impl FnOnce(&mut Gains)) -> c_int {
        let mut gains = locked(&self.gains);
        let mut controls = locked(&self.radio.controls);
        change(&mut gains);
        let amp = if gains.amp { AMP_DB } else { 0.0 };
        controls.gain = Decibels(f64::from(gains.lna + gains.vga) + amp);
        controls.transmit_gain = Decibels(f64::from(gains.transmit) + amp);
        self.status()
    }

    pub(super) fn turn_amp_off(&self) -> c_int {
        self.change_gains(|gains| gains.amp = false)
    }
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_compute_baseband_filter_bw(wanted: u32) -> u32 {
    hackrf_compute_baseband_filter_bw_round_down_lt(wanted.saturating_add(1))
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_compute_baseband_filter_bw_round_down_lt(wanted: u32) -> u32 {
    let widths = FILTERS_KHZ.map(|khz| khz * 1000);
    widths
        .into_iter()
        .rfind(|&width| width < wanted)
        .unwrap_or(widths[0])
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_baseband_filter_bandwidth(device: &Device, width: u32) -> c_int {
    locked(&device.radio.controls).filter = Some(Hertz(width.into()));
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_antenna_enable(device: &Device, _: u8) -> c_int {
    device.status()
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_sample_rate(device: &Device, rate: f64) -> c_int {
    locked(&device.radio.controls).rate = Hertz(rate);
    let width = hackrf_compute_baseband_filter_bw((FILTER_SHARE * rate) as u32);
    hackrf_set_baseband_filter_bandwidth(device, width)
}

/// One synthesiser serves both directions.
#[unsafe(no_mangle)]
extern "C" fn hackrf_set_freq(device: &Device, frequency: u64) -> c_int {
    if !device.radio.try_tuning(Span::from_secs(TUNE_CALL_SECONDS)) {
        return USB_ERROR;
    }
    device
        .radio
        .receive_at(Hertz(frequency as f64), Span::from_secs(SETTLE_SECONDS));
    OK
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_lna_gain(device: &Device, gain: u32) -> c_int {
    if gain > MOST_LNA_DB {
        return INVALID;
    }
    device.change_gains(|gains| gains.lna = gain - gain % LNA_STEP_DB)
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_vga_gain(device: &Device, gain: u32) -> c_int {
    if gain > MOST_VGA_DB {
        return INVALID;
    }
    device.change_gains(|gains| gains.vga = gain - gain % VGA_STEP_DB)
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_txvga_gain(device: &Device, gain: u32) -> c_int {
    if gain > MOST_TRANSMIT_DB {
        return INVALID;
    }
    device.change_gains(|gains| gains.transmit = gain)
}

#[unsafe(no_mangle)]
extern "C" fn hackrf_set_amp_enable(device: &Device, on: u8) -> c_int {
    device.change_gains(|gains| gains.amp = on != 0)
}
