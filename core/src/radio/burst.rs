//! What a radio is given to send.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{
    Complex32,
    units::{Hertz, Span, Time},
};

/// The RMS amplitude at which agents send. It leaves room for a filter's overshoot.
pub const SEND_LEVEL: f32 = 0.4;

/// A ramp lasts this many periods of the channel's width, which keeps its splatter within the
/// channel.
const RAMP_PERIODS: usize = 10;

/// The samples of a burst. A live radio asks for them from another thread.
pub trait Waveform: Send {
    /// Fills `out` with the next samples, or returns false to cut the burst short.
    fn fill(&mut self, out: &mut [Complex32]) -> bool;
}

impl<F: FnMut(&mut [Complex32]) -> bool + Send> Waveform for F {
    fn fill(&mut self, out: &mut [Complex32]) -> bool {
        self(out)
    }
}

/// Locks `mutex`. A thread that panicked while it held it is reported when it is joined.
pub fn locked<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A transmission that the guard has let through.
pub struct Burst {
    pub center: Hertz,
    pub at: Time,
    pub samples: usize,
    /// The length in samples of the ramp at each end.
    edge: usize,
    waveform: Arc<Mutex<dyn Waveform>>,
    filled: usize,
}

impl Burst {
    pub(crate) fn new(
        center: Hertz,
        at: Time,
        samples: usize,
        edge: usize,
        waveform: Arc<Mutex<dyn Waveform>>,
    ) -> Self {
        Self {
            center,
            at,
            samples,
            edge,
            waveform,
            filled: 0,
        }
    }

    /// Fills `out` with the next samples, ramped and within full scale. False if the burst is cut
    /// short.
    pub fn fill(&mut self, out: &mut [Complex32]) -> bool {
        let more = locked(&self.waveform).fill(out);
        for sample in out.iter_mut() {
            *sample = Complex32::new(bounded(sample.re), bounded(sample.im));
        }
        ramp(out, self.filled, self.samples, self.edge);
        self.filled += out.len();
        more
    }
}

/// A sample's I or Q, held within full scale.
fn bounded(part: f32) -> f32 {
    if part.is_nan() {
        0.0
    } else {
        part.clamp(-1.0, 1.0)
    }
}

/// How long a signal takes to rise or fall on a channel of `width`.
pub(crate) fn ramp_time(width: Hertz) -> Span {
    Span::of_samples(RAMP_PERIODS, width)
}

/// Ramps both ends of a signal of `total` samples, each over `edge` samples, along the smoothstep
/// curve 3x² − 2x³. The signal comes in parts, and this `part` starts at its sample `first`.
pub fn ramp(part: &mut [Complex32], first: usize, total: usize, edge: usize) {
    let edge = edge.min(total / 2);
    for range in [0..edge, total - edge..total] {
        for index in range.start.max(first)..range.end.min(first + part.len()) {
            let risen = index.min(total - 1 - index) as f32 / edge as f32;
            part[index - first] *= risen * risen * (3.0 - 2.0 * risen);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn any_waveform_goes_out_within_full_scale_and_with_ramps(
            level: f32, samples in 20usize..500,
        ) {
            let waveform = Arc::new(Mutex::new(move |out: &mut [Complex32]| {
                out.fill(Complex32::new(level, f32::NAN));
                true
            }));
            #[allow(clippy::disallowed_methods)]
            let mut burst = Burst::new(Hertz(0.0), Time::ZERO, samples, 10, waveform);
            let mut sent = vec![Complex32::ONE; samples];
            prop_assert!(sent.chunks_mut(37).all(|chunk| burst.fill(chunk)));
            prop_assert!(sent.iter().all(|sample| sample.re.abs() <= 1.0 && sample.im == 0.0));
            prop_assert_eq!([sent[0], sent[samples - 1]], [Complex32::ZERO; 2]);
        }
    }
}
