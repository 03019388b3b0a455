//! From one channel's verdicts and looks to what was heard on it.

use std::ops::Range;

use super::{Heard, Levels};
use crate::{
    agent::View,
    detect::{LookLevel, Reading, Verdict},
    units::{Dbfs, Span, Time},
};

/// Follows one channel through time.
#[derive(Debug, Clone)]
pub(crate) struct OccupancyMeter {
    /// The length of the user's packets.
    packet: Span,
    /// The latest stretch of listening without a pause.
    listened: Option<Range<Time>>,
    /// Since when the channel has been idle within that stretch. None while it is busy.
    idle_since: Option<Time>,
}

impl OccupancyMeter {
    pub fn new(packet: Span) -> Self {
        Self {
            packet,
            listened: None,
            idle_since: None,
        }
    }

    /// Takes the channel at `place` in `view`. None if it was not judged.
    pub fn take(&mut self, view: &View, place: usize) -> Option<(Heard, Levels)> {
        let reading = &view.readings[place];
        let is_busy = match reading.verdict {
            Verdict::Idle => false,
            Verdict::Busy => true,
            Verdict::Unknown(_) => return None,
        };
        let looks = || view.looks.into_iter().flat_map(|log| log.at(place));
        let peak = looks()
            .map(|(_, look)| Dbfs::from_power(look.power.into()).0)
            .fold(reading.power.0, f64::max);
        let levels = Levels::of(reading.noise, reading.power, Dbfs(peak));
        if looks().next().is_none() {
            return Some((self.hear(view.during.clone(), is_busy), levels));
        }
        let is_steady = is_busy && is_busy_between_packets(view, place, reading);
        let mut heard = Heard::default();
        for (during, look) in looks() {
            let goes_on = look.level == LookLevel::Faint && self.idle_since.is_none();
            heard += self.hear(
                during,
                is_steady || goes_on || look.level == LookLevel::Loud,
            );
        }
        Some((heard, levels))
    }

    /// Takes the next piece of time, all of which was busy or idle.
    pub(super) fn hear(&mut self, during: Range<Time>, is_busy: bool) -> Heard {
        let length = during.end - during.start;
        let follows = |listened: &Range<Time>| (during.start - listened.end).abs() < length * 0.5;
        let unbroken_since = self
            .listened
            .take()
            .filter(follows)
            .map(|listened| listened.start);
        let listened_since = unbroken_since.unwrap_or(during.start);
        let is_onset = is_busy && self.idle_since.is_some();
        self.listened = Some(listened_since..during.end);
        self.idle_since = if is_busy {
            None
        } else {
            Some(self.idle_since.unwrap_or(during.start).max(listened_since))
        };
        // The part of this piece that lies at least a packet's length after `since`.
        let a_packet_after =
            |since: Time| (during.end - since - self.packet).clamp(Span::ZERO, length);
        Heard {
            heard_s: length.as_secs(),
            idle_s: if is_busy { 0.0 } else { length.as_secs() },
            packets: f64::from(is_onset && unbroken_since.is_some()),
            onsets: f64::from(is_onset),
            tried_s: a_packet_after(listened_since).as_secs(),
            clear_s: self
                .idle_since
                .map_or(0.0, |since| a_packet_after(since).as_secs()),
        }
    }
}

/// Whether the looks that held no packet add up to a signal, which is too weak for any one of them
/// to show.
fn is_busy_between_packets(view: &View, place: usize, reading: &Reading) -> bool {
    let mut excess = 0.0;
    let mut calm_s = 0.0;
    for (during, look) in view.looks.into_iter().flat_map(|log| log.at(place)) {
        if look.level != LookLevel::Loud {
            let length_s = (during.end - during.start).as_secs();
            excess += f64::from(look.over_noise - 1.0) * length_s;
            calm_s += length_s;
        }
    }
    // The window's threshold allows for the scatter of noise, which is wider over a shorter time.
    let shortness = (view.during.end - view.during.start).as_secs() / calm_s;
    let allowed = ((reading.threshold - reading.noise).power() - 1.0) * shortness.max(1.0).sqrt();
    calm_s > 0.0 && excess / calm_s > allowed
}
