//! LoRa's waveform.

use std::{f64::consts::TAU, ops::Range};

use num_complex::{Complex32, Complex64};

/// A packet of chirps, of power one. In each symbol the frequency rises through the whole bandwidth
/// from a place that carries the data, and folds from the top edge to the bottom on its way.
pub(crate) struct Chirps<F> {
    /// The chips in a symbol: two to the power of the spreading factor.
    pub chips: u32,
    /// The bandwidth over the sample rate.
    pub chips_per_sample: f64,
    /// The frequencies inside the capture, in cycles a sample. At others the packet is silent.
    pub visible: Range<f64>,
    /// The value of the symbol with this number, below `chips`.
    pub symbol: F,
}

impl<F: Fn(i64) -> u32> Chirps<F> {
    /// Appends the packet's samples with these `numbers` to `out`.
    pub(crate) fn render(&self, mut numbers: Range<usize>, out: &mut Vec<Complex32>) {
        while !numbers.is_empty() {
            numbers.start += self.render_sweep(numbers.clone(), out);
        }
    }

    /// Appends samples as far as the frequency's next jump, and returns their count.
    fn render_sweep(&self, numbers: Range<usize>, out: &mut Vec<Complex32>) -> usize {
        let (chips, step) = (f64::from(self.chips), self.chips_per_sample);
        // Times are in chips.
        let since_start = numbers.start as f64 * step;
        let number = (since_start / chips).floor();
        let time = since_start - number * chips;
        let value = f64::from((self.symbol)(number as i64));
        let fold = chips - value;
        let (lowest, end) = if time < fold {
            (value / chips - 0.5, fold)
        } else {
            (value / chips - 1.5, chips)
        };
        let count = (((end - time) / step).ceil() as usize).clamp(1, numbers.len());

        // Frequencies are in cycles a sample.
        let rise = step * step / chips;
        let mut frequency = (lowest + time / chips) * step;
        let mut phasor = Complex64::cis(TAU * time * (lowest + time / (2.0 * chips)));
        let mut rotation = Complex64::cis(TAU * (frequency + rise / 2.0));
        let acceleration = Complex64::cis(TAU * rise);
        out.extend((0..count).map(|_| {
            let sample = Complex32::new(phasor.re as f32, phasor.im as f32);
            let is_visible = self.visible.contains(&frequency);
            phasor *= rotation;
            rotation *= acceleration;
            frequency += rise;
            if is_visible { sample } else { Complex32::ZERO }
        }));
        count
    }
}
