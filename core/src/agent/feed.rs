//! Passing on every sample that a radio receives, for a modem.

use super::steps::READ_INTERVAL;
use crate::{
    Complex32,
    radio::{Profile, Radio, Reader},
    units::{Span, Time},
};

const LARGEST_READ: usize = 65_536;
/// The feed stays this far behind what the radio should have delivered, so that it never makes a
/// slot wait.
const LAG: Span = Span::from_millis(1);

/// What takes a stream of samples.
pub trait SampleSink {
    /// Takes the next `samples`, whose first was captured `at` that time.
    fn push(&mut self, at: Time, samples: &[Complex32]);

    /// The next samples will not follow on from the last.
    fn interrupt(&mut self);
}

pub struct SampleFeed {
    sink: Box<dyn SampleSink>,
    reader: Reader,
    samples: Vec<Complex32>,
    /// Whether the sink has had samples since the last gap.
    is_flowing: bool,
    /// False while the radio is not on the channels.
    is_tuned: bool,
}

impl SampleFeed {
    /// What a `radio` captures this long before the end of a slot has been passed on, and dealt with, by then.
    pub(crate) fn delay(radio: &Profile) -> Span {
        radio.latency.delivery + LAG + READ_INTERVAL
    }

    pub fn new(sink: Box<dyn SampleSink>) -> Self {
        Self {
            sink,
            reader: Reader::new(LARGEST_READ),
            samples: vec![Complex32::ZERO; LARGEST_READ],
            is_flowing: false,
            is_tuned: false,
        }
    }

    /// The radio has been tuned, and shows the channels from the time `fresh`, if at all.
    pub(super) fn follow(&mut self, radio: &dyn Radio, fresh: Option<Time>) {
        let next = self.reader.time(radio.profile().rate());
        match fresh {
            Some(fresh) if !self.is_tuned => {
                self.restart(fresh.max(radio.now() - radio.profile().latency.delivery));
            }
            Some(fresh) if fresh > next => self.restart(fresh),
            _ => {}
        }
        self.is_tuned = fresh.is_some();
    }

    /// Passes on the samples that the radio has by `now`.
    pub(super) fn advance(&mut self, radio: &mut dyn Radio, now: Time) {
        let rate = radio.profile().rate();
        let until = now - radio.profile().latency.delivery - LAG;
        let mut left = if self.is_tuned {
            (until - self.reader.time(rate)).samples(rate)
        } else {
            0
        };
        while left > 0 {
            let samples = &mut self.samples[..left.min(LARGEST_READ)];
            let at = self.reader.time(rate);
            if self.reader.fill(radio, samples).is_err() {
                return self.restart(until);
            }
            self.sink.push(at, samples);
            self.is_flowing = true;
            left -= samples.len();
        }
        self.reader.follow_radio_clock(rate);
    }

    fn restart(&mut self, from: Time) {
        if std::mem::take(&mut self.is_flowing) {
            self.sink.interrupt();
        }
        self.reader.seek(from);
    }
}
