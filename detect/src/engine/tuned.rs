//! One tuning's detector, and its looks.

use std::ops::Range;

use super::{Listening, Plan, Tuning};
use crate::{
    Detector, DetectorSettings, Iq, Result, Unjudged, Verdict,
    look::{LookEnergy, LookLevel, LookReading},
    scan::Sight,
    spectrum::{BinLayout, Energy, Periodogram, WindowSpectrum},
    traffic::{Heard, Levels},
    units::{Band, Span, Time},
};

/// Looks that are not loud hold the same signal as the loud ones if they have this share of it.
const SAME_SIGNAL: f64 = 0.3;

/// All that is kept for one tuning.
pub(crate) struct Tuned {
    pub channels: Vec<usize>,
    pub detector: Detector,
    /// The time that the last window stands for.
    pub during: Range<Time>,
    pub own_looks: Option<OwnLooks>,
    pub heard: Vec<(Heard, Levels)>,
    /// Whether the floor took a step up in the last window.
    pub has_noise_risen: bool,
}

/// The looks that an agent takes by itself.
pub(crate) struct OwnLooks {
    layout: BinLayout,
    periodogram: Periodogram,
    window: WindowSpectrum,
    /// Those of this slot that are a fair sample of it: their times, and look after look a reading
    /// for each channel. The last look's readings follow.
    pub times: Vec<Range<Time>>,
    readings: Vec<LookReading>,
}

impl OwnLooks {
    /// Judges `samples` against the floor of `detector`. The look is `kept` if its time is given.
    pub fn judge(
        &mut self,
        samples: Iq,
        detector: &Detector,
        kept: Option<Range<Time>>,
    ) -> Result<&[LookReading], Unjudged> {
        self.periodogram.push(samples, |_| ());
        self.periodogram.finish(&mut self.window, |_| ());
        self.window.fault.map_or(Ok(()), Err)?;
        let first = self.times.len() * self.layout.channels.len();
        self.readings.truncate(first);
        for (place, bins) in self.layout.channels.iter().enumerate() {
            let noise = detector.look_noise(place, &self.layout, self.window.frames);
            let noise = noise.ok_or(Unjudged::FloorNotLearned)?;
            let Energy { power, leaked, .. } = Energy::of(&self.window, bins);
            let has_chirp = (detector.chirps.as_ref()).is_some_and(|chirps| chirps.hears(place));
            let energy = LookEnergy {
                power,
                leaked,
                has_chirp,
            };
            (self.readings).push(detector.grader.grade(energy, self.window.flaws, noise));
        }
        self.times.extend(kept);
        Ok(&self.readings[first..])
    }
}

impl Tuned {
    pub fn new(tuning: &Tuning, plan: &Plan, settings: &DetectorSettings) -> Result<Self> {
        let bands = Vec::from_iter(
            tuning
                .channels
                .iter()
                .map(|&channel| plan.channels[channel]),
        );
        let layout_for =
            |time: Span| BinLayout::new(tuning.capture, &bands, time.samples(tuning.capture.width));
        let mut window = layout_for(plan.window)?;
        if let Listening::InFineBins(width) = plan.listening {
            window = window.finer(&bands, width);
            window.tunings = plan.tunings.len();
        }
        let own_looks = |look: Span, fair: usize| -> Result<OwnLooks> {
            let layout = layout_for(look)?;
            Ok(OwnLooks {
                periodogram: Periodogram::new(&layout),
                window: WindowSpectrum::new(layout.bins),
                times: Vec::with_capacity(fair),
                readings: Vec::with_capacity((fair + 1) * bands.len()),
                layout,
            })
        };
        let own_looks = match plan.listening {
            Listening::InWindows | Listening::InFineBins(_) => None,
            Listening::BeforeBursts { look } => Some(own_looks(look, 0)?),
            Listening::Always { look, .. } => {
                Some(own_looks(look, (plan.slot / look).ceil() as usize)?)
            }
        };
        Ok(Self {
            channels: tuning.channels.clone(),
            detector: Detector::laid_out(window.with_looks(), &bands, plan.slot, settings)?,
            during: Time::ZERO..Time::ZERO,
            own_looks,
            heard: vec![Default::default(); bands.len()],
            has_noise_risen: false,
        })
    }

    /// The last window, unless it could not be judged.
    pub fn sight(&self) -> Option<Sight<'_>> {
        let Detector {
            layout, measured, ..
        } = &self.detector;
        let noise = self.detector.floor.noise(0)?.density / layout.bins as f32;
        let (capture, window) = (layout.capture, &measured.window);
        let (share, all) = ((layout.bins as f32).recip(), 0..layout.bins);
        (window.fault.is_none() && measured.is_trusted).then(|| Sight {
            // The first bin is centred on the capture's lower edge.
            span: Band::new(
                capture.center - capture.width * f64::from(share / 2.0),
                capture.width,
            ),
            powers: &window.spectrum,
            samples: layout.samples_in(&all, layout.frames) * share,
            during: self.during.clone(),
            distortion: window.flaws.splatter(1.0),
            clicks: window.flaws.clicks(share, noise),
            tuned: Some(capture.center),
        })
    }

    /// Puts in `pieces` the slot's looks at the channel at `place`, or else its window as one look.
    pub fn list_looks(&self, place: usize, pieces: &mut Vec<(Range<Time>, LookReading)>) {
        pieces.clear();
        let level = match self.detector.readings[place].verdict {
            Verdict::Idle => LookLevel::Quiet,
            Verdict::Busy => LookLevel::Loud,
            verdict if verdict == Unjudged::Clipping.verdict() => LookLevel::Clipped,
            Verdict::Unknown(_) => return,
        };
        if let Some(own) = &self.own_looks {
            let readings = own.readings.iter().skip(place).step_by(self.channels.len());
            pieces.extend(own.times.iter().cloned().zip(readings.copied()));
        }
        let Range { start, end } = self.during;
        if pieces.is_empty() {
            let mut passed = 0.0;
            pieces.extend(self.detector.looks_at(place).map(|(share, look)| {
                let from = start + (end - start) * passed;
                passed += share;
                (from..start + (end - start) * passed, look)
            }));
        }
        if pieces.is_empty() {
            pieces.push((start..end, LookReading::of(level)));
        }
    }

    /// Whether the window is busy, and the `pieces` that held no packet add up to a signal that is
    /// too weak for any one of them to show.
    pub fn holds_faint_signal(&self, place: usize, pieces: &[(Range<Time>, LookReading)]) -> bool {
        let reading = &self.detector.readings[place];
        if reading.verdict != Verdict::Busy {
            return false;
        }
        // The seconds, and the signal times its seconds: of the loud looks, of the others, and of those
        // of them that cannot hold the edge of a packet.
        let mut sums = [[0.0; 2]; 3];
        for (index, (during, look)) in pieces.iter().enumerate() {
            let around = &pieces[index.saturating_sub(1)..pieces.len().min(index + 2)];
            let is_loud = look.level == LookLevel::Loud;
            let is_calm = around.iter().all(|(_, look)| look.level != LookLevel::Loud);
            let Some(signal) = look.signal else { continue };
            let length_s = (during.end - during.start).as_secs();
            for ([seconds, sum], counts) in sums.iter_mut().zip([is_loud, !is_loud, is_calm]) {
                *seconds += f64::from(counts) * length_s;
                *sum += f64::from(counts) * length_s * f64::from(signal);
            }
        }
        let [loud, other, calm] = sums.map(|[seconds, sum]| sum / seconds);
        let calm_s = sums[2][0];
        // The window's threshold allows for the scatter of noise, which is wider over a shorter time.
        let shortness = (self.during.end - self.during.start).as_secs() / calm_s;
        let allowed =
            ((reading.threshold - reading.noise).power() - 1.0) * shortness.max(1.0).sqrt();
        calm > allowed || other > SAME_SIGNAL * loud
    }

    pub fn levels(&self, place: usize, pieces: &[(Range<Time>, LookReading)]) -> Levels {
        let noise = self
            .detector
            .floor
            .noise(place)
            .filter(|_| !pieces.is_empty());
        noise.map_or(Levels::default(), |noise| {
            let [power, peak] = self.detector.powers(place);
            let looks = pieces.iter().map(|(_, look)| look.power);
            let noise = noise.density * self.detector.layout.channels[place].share;
            let threshold = self.detector.readings[place].threshold;
            Levels::of(
                noise,
                power,
                looks.fold(peak.max(power), f32::max),
                threshold,
            )
        })
    }
}
