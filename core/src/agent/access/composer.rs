//! An agent's burst: a signature, and then the payload if it has one.

use super::{
    Schedule,
    signature::{Signature, Tones},
};
use crate::{
    Complex32, Payload, Result,
    radio::{TuningPlan, Waveform, ramp, ramp_time},
    transmit::Shaper,
    units::{Band, Hertz, Span},
};

pub(super) struct BurstComposer {
    tones: Tones,
    shaper: Shaper,
    rate: Hertz,
    content: Option<BurstContent>,
    filled: usize,
}

#[derive(Clone, Copy)]
pub(super) struct BurstContent {
    pub channel: Band,
    pub signature: Signature,
    pub payload: Span,
}

impl BurstComposer {
    /// A `payload` whose RMS amplitude is `level` goes out as strong as the signature.
    pub(super) fn new(
        payload: Box<dyn Payload>,
        level: f32,
        schedule: &Schedule,
        plan: &TuningPlan,
    ) -> Result<Self> {
        let rate = plan.tunings[0].capture.width;
        Ok(Self {
            tones: Tones::new(schedule.opening().length(), plan.width(), rate),
            shaper: Shaper::new(payload, plan.width(), rate)?.amplified(level.recip()),
            rate,
            content: None,
            filled: 0,
        })
    }

    /// Readies the next burst. The payload is not touched until the radio asks for its samples.
    pub(super) fn load(&mut self, content: BurstContent) {
        self.content = Some(content);
        self.filled = 0;
    }
}

impl Waveform for BurstComposer {
    fn fill(&mut self, out: &mut [Complex32]) -> bool {
        let Some(BurstContent {
            channel,
            signature,
            payload,
        }) = self.content
        else {
            return false;
        };
        let opening = signature.keying.length().samples(self.rate);
        let (head, body) = out.split_at_mut(out.len().min(opening.saturating_sub(self.filled)));
        self.tones.fill(signature, self.filled, head);
        self.filled += head.len();
        if !body.is_empty() {
            let passed = self.filled - opening;
            if passed == 0 {
                self.shaper.begin(channel, payload);
            }
            self.shaper.fill(body);
            // The guard ramps the burst's own two ends.
            if opening > 0 {
                ramp(
                    body,
                    passed,
                    usize::MAX,
                    ramp_time(channel.width).samples(self.rate),
                );
            }
            self.filled += body.len();
        }
        true
    }
}
