//! One channel's traffic, learned from looks at it: how much of the time it is busy, and how often
//! packets arrive. An agent's bursts, the advice and the history all rest on these same counts.

mod agents;
mod heard;
mod meter;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use self::heard::{Arrivals, Heard, Levels};
use self::meter::Meter;
use crate::{
    LookLevel, LookReading,
    units::{Span, Time},
};

/// Evidence fades with this time constant.
const MEMORY: Span = Span::from_millis(120_000);
/// A second count holds only about this much listening, to notice at once when traffic grows.
const RECENT: Span = Span::from_millis(1000);
/// Nothing is sent on a channel that has been heard idle for less than this.
const LEAST_EVIDENCE: Span = Span::from_millis(1000);
/// Jeffreys's prior: before a burst, half a packet more is assumed than was heard.
const UNHEARD_PACKETS: f64 = 0.5;
/// The slot is cut into this many phases at most, to find beacons that keep step with it.
const PHASES: usize = 32;
/// A packet is lasting if it was heard in this many slots. One whose arrival was heard needs a slot
/// more, so that no length is counted too seldom.
const LASTING_SLOTS: i64 = 2;
/// So many of the latest packets can still be found to have been an agent's.
const EXCUSABLE: usize = 64;

/// What was heard without a pause.
#[derive(Debug, Clone, Copy)]
struct Packet {
    since: Time,
    until: Time,
    arrival_heard: bool,
    /// The most that it added to a look, as a multiple of the noise. Infinite where power does not tell.
    signal: f32,
    /// Known once it has ended.
    is_lasting: bool,
}

/// Brief packets, and the idle time in which they came.
#[derive(Debug, Clone, Copy, Default)]
struct ArrivalCount {
    packets: f64,
    seconds: f64,
}

impl ArrivalCount {
    fn rate(self) -> f64 {
        if self.seconds > 0.0 {
            self.packets / self.seconds
        } else {
            0.0
        }
    }

    /// The rate less two standard errors.
    fn surely_above(self) -> f64 {
        Self {
            packets: (self.packets.sqrt() - 1.0).max(0.0).powi(2),
            ..self
        }
        .rate()
    }

    fn fade(&mut self, kept: f64) {
        self.packets *= kept;
        self.seconds *= kept;
    }
}

/// Who was on the channel at the last look.
#[derive(Debug, Clone, Copy)]
enum Activity {
    Nobody,
    Primary(Packet),
    /// Until then, whatever is heard is an agent's.
    Agent {
        until: Time,
    },
}

/// What is known of one channel's primary users.
#[derive(Debug, Clone)]
pub struct Traffic {
    slot: Span,
    /// The longest pause within an agent's burst.
    agent_pause: Span,
    meter: Meter,
    /// The same counts twice: fading with time, and since the last [`tally`](Self::tally).
    remembered: Arrivals,
    untallied: Arrivals,
    /// Brief packets again: the latest, and by their place in the slot.
    recent: ArrivalCount,
    by_phase: Vec<ArrivalCount>,
    activity: Activity,
    heard_until: Time,
    /// The end of the last quiet look, if the channel has been watched since.
    quiet_until: Option<Time>,
    /// The latest first.
    counted: [Option<Packet>; EXCUSABLE],
    /// Signatures that came when no agent with this slot layout sends one, and when the last did.
    out_of_step: f64,
    last_out_of_step: Option<Time>,
    in_step_in_a_row: u32,
    /// The time for which the channel has been heard idle since the last signature.
    idle_since_signature: Span,
    /// The start of the latest slot.
    slot_start: Option<Time>,
}

impl Traffic {
    /// For a channel that is heard in each `slot`, and a user whose own packets last `packet`.
    pub fn new(slot: Span, packet: Span) -> Self {
        let long_ago = Time::from_nanos(i64::MIN / 2);
        Self {
            slot,
            agent_pause: Span::ZERO,
            meter: Meter::new(slot, packet),
            remembered: Arrivals::default(),
            untallied: Arrivals::default(),
            recent: ArrivalCount::default(),
            by_phase: vec![ArrivalCount::default()],
            activity: Activity::Nobody,
            heard_until: long_ago,
            quiet_until: None,
            counted: [None; EXCUSABLE],
            out_of_step: 0.0,
            last_out_of_step: None,
            in_step_in_a_row: 0,
            idle_since_signature: Span::ZERO,
            slot_start: None,
        }
    }

    /// For an agent whose looks last `look`, among others whose bursts may pause for `agent_pause`.
    pub(crate) fn among_agents(self, look: Span, agent_pause: Span) -> Self {
        let phases = ((self.slot / (look * 2.0)) as usize).clamp(1, PHASES);
        Self {
            agent_pause,
            by_phase: vec![ArrivalCount::default(); phases],
            ..self
        }
    }

    /// Ends a slot. The `looks` are those that it has [heard](Self::hear) at times that do not depend
    /// on what the channel held, and all of them are busy if a faint signal `is_steady` under them.
    pub fn tally(
        &mut self,
        looks: impl Iterator<Item = (Range<Time>, LookReading)>,
        is_steady: bool,
    ) -> Heard {
        let mut heard = Heard::default();
        for (during, look) in looks {
            self.meter.hear(during, look, is_steady, &mut heard);
        }
        self.remembered += heard.arrivals;
        heard.arrivals += std::mem::take(&mut self.untallied);
        heard
    }

    /// Starts a slot `now`, and lets the evidence age until then.
    pub fn age(&mut self, now: Time) {
        // A stranger's bursts would otherwise count against the channel for minutes after it has
        // moved on.
        let kept = if self.has_stranger_left() {
            0.0
        } else {
            (self.slot_start).map_or(0.0, |last| (-((now - last).abs() / MEMORY)).exp())
        };
        self.slot_start = Some(now);
        self.out_of_step *= kept;
        self.remembered = self.remembered.faded(kept);
        (self.by_phase.iter_mut().chain([&mut self.recent])).for_each(|count| count.fade(kept));
    }

    /// Drops the evidence with the next slot.
    pub(crate) fn forget(&mut self) {
        self.slot_start = None;
    }

    /// Takes the next look.
    pub fn hear(&mut self, look: Range<Time>, reading: LookReading) {
        let signal = match reading.signal {
            None if reading.is_click() => 0.0,
            signal => signal.unwrap_or(f32::INFINITY),
        };
        if (look.start - self.heard_until).abs() > self.slot {
            self.end_packet();
            self.quiet_until = None;
        }
        self.heard_until = look.end;
        match (self.activity, reading.level) {
            (_, LookLevel::Clipped) => {}
            (Activity::Agent { until }, LookLevel::Quiet) if look.start < until => {}
            (Activity::Agent { until }, _) if look.start < until => self.follow_agent(look),
            (Activity::Primary(packet), LookLevel::Faint | LookLevel::Loud) => {
                self.activity = Activity::Primary(Packet {
                    until: look.end,
                    signal: packet.signal.max(signal),
                    ..packet
                });
            }
            (_, LookLevel::Loud) => {
                let follows = |quiet: Time| look.start - quiet < (look.end - look.start) * 0.5;
                self.activity = Activity::Primary(Packet {
                    since: look.start,
                    until: look.end,
                    arrival_heard: self.quiet_until.is_some_and(follows),
                    signal,
                    is_lasting: false,
                });
            }
            (_, LookLevel::Quiet | LookLevel::Faint) => {
                self.end_packet();
                self.count_quiet(look);
            }
        }
    }

    /// The best estimate of the packets that arrive in an idle second.
    pub fn rate(&self) -> f64 {
        self.rate_with(0.0)
    }

    /// Whether the channel has been heard for long enough to judge it.
    pub fn is_known(&self) -> bool {
        self.remembered.heard_s >= LEAST_EVIDENCE.as_secs()
    }

    /// Whether a primary user has been heard without a pause from before `time`.
    pub fn is_taken_since(&self, time: Time) -> bool {
        matches!(self.activity, Activity::Primary(packet) if packet.since < time)
    }

    /// For how long from `from` the chance of an arrival stays within `limit`, with room for what
    /// may have gone unheard. None if too little is known.
    pub fn safe_exposure(&self, from: Time, limit: f64) -> Option<Span> {
        self.is_known()
            .then(|| self.exposure(from, limit, self.rate_with(UNHEARD_PACKETS)))
    }

    /// The same by the best estimate.
    pub fn likely_exposure(&self, from: Time, limit: f64) -> Span {
        self.exposure(from, limit, self.rate())
    }

    /// The expected number of arrivals bounds the chance of one, for periodic traffic as for
    /// random.
    fn exposure(&self, from: Time, limit: f64, rate: f64) -> Span {
        let phase_length = self.slot * (self.by_phase.len() as f64).recip();
        let mut expected = 0.0;
        let too_far = (self.phase(from)..self.by_phase.len()).find(|&phase| {
            expected += self.by_phase[phase].rate() * phase_length.as_secs();
            expected > limit
        });
        let by_phase = too_far.map_or(self.slot, |phase| {
            phase_length * phase as f64 - self.in_slot(from)
        });
        by_phase.min(Span::from_secs(limit / rate))
    }

    fn rate_with(&self, unheard: f64) -> f64 {
        let mut arrivals = self.remembered;
        arrivals.brief =
            (arrivals.brief + unheard).max(self.recent.surely_above() * arrivals.heard_s);
        arrivals.rate()
    }

    fn end_packet(&mut self) {
        let Activity::Primary(packet) = std::mem::replace(&mut self.activity, Activity::Nobody)
        else {
            return;
        };
        let Packet {
            since,
            until,
            arrival_heard,
            ..
        } = packet;
        let number = |time: Time| self.since_slot_start(time).div_euclid(self.slot.as_nanos());
        let slots = number(until) - number(since) + 1;
        if slots >= LASTING_SLOTS + i64::from(arrival_heard) {
            // Only a packet that followed known idle time is an arrival. It came halfway through
            // the gap, on average.
            if let Some(quiet) = self.quiet_until.take() {
                self.count(Arrivals {
                    lasting: 1.0,
                    spanned_s: (since - quiet).as_secs() / 2.0,
                    ..Arrivals::default()
                });
                self.note_counted(Packet {
                    is_lasting: true,
                    ..packet
                });
            }
        } else if arrival_heard {
            self.count_brief(since, 1.0);
            self.note_counted(packet);
        }
    }

    fn note_counted(&mut self, packet: Packet) {
        self.counted.rotate_right(1);
        self.counted[0] = Some(packet);
    }

    fn count(&mut self, arrivals: Arrivals) {
        self.remembered += arrivals;
        self.untallied += arrivals;
    }

    fn count_brief(&mut self, since: Time, packets: f64) {
        self.count(Arrivals {
            brief: packets,
            ..Arrivals::default()
        });
        let phase = self.phase(since);
        for count in [&mut self.recent, &mut self.by_phase[phase]] {
            count.packets = (count.packets + packets).max(0.0);
        }
    }

    fn count_quiet(&mut self, look: Range<Time>) {
        let length = look.end - look.start;
        let phase = self.phase(look.start);
        self.idle_since_signature = self.idle_since_signature + length;
        self.recent.fade(1.0 - (length / RECENT).min(1.0));
        for count in [&mut self.recent, &mut self.by_phase[phase]] {
            count.seconds += length.as_secs();
        }
        let since_quiet = look.end - self.quiet_until.replace(look.end).unwrap_or(look.start);
        self.count(Arrivals {
            heard_s: length.as_secs(),
            spanned_s: since_quiet.max(length).as_secs(),
            ..Arrivals::default()
        });
    }

    fn in_slot(&self, time: Time) -> Span {
        Span::from_nanos(self.since_slot_start(time).rem_euclid(self.slot.as_nanos()))
    }

    /// In nanoseconds.
    fn since_slot_start(&self, time: Time) -> i64 {
        (time - self.slot_start.unwrap_or_default()).as_nanos()
    }

    fn phase(&self, time: Time) -> usize {
        ((self.in_slot(time) / self.slot * self.by_phase.len() as f64) as usize)
            .min(self.by_phase.len() - 1)
    }
}
