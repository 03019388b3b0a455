//! Choosing the channel to use now, and keeping to it for as long as that is right.

use std::ops::Range;

use statrs::distribution::{ContinuousCDF, Normal};

use super::{
    Advice, Heard, Outlook,
    advice::{LEAST_USABLE, Lack, Recommendation, rounded},
    evidence::{self, Evidence, TrafficChange},
};
use crate::{
    units::{Band, Span, Time},
    watch::ChannelNames,
};

/// A channel is ranked once it has been heard for this long, and lately.
const LEAST_HEARD_S: f64 = 1.0;
/// The first advice waits until it is this sure, or for this long.
const FIRST_CONFIDENCE: f64 = 0.95;
const FIRST_WAIT: Span = Span::from_millis(20_000);
/// A clear chance must be higher by this much to matter.
const MARGIN: f64 = 0.02;
/// It must also be higher by so many standard errors: fewer when there is reason to hurry.
const ERRORS_TO_CHANGE: f64 = 3.0;
const ERRORS_TO_LEAVE: f64 = 1.5;
/// After a change, the next waits this long, unless the channel turns worse.
const HOLD: Span = Span::from_millis(3_600_000);
/// Once it has turned worse, the hurry lasts this long.
const HURRY: Span = Span::from_millis(120_000);
/// A channel that turns worse is *bad* if its clear chance is then under this, and until that is back at
/// this share of what it was.
const BAD_CHANCE: f64 = 0.5;
const MENDED_SHARE: f64 = 0.8;
/// The confidence is a mean over so many values that the advised channel's true chance may have.
const CONFIDENCE_POINTS: usize = 32;

#[derive(Debug, Clone, Copy)]
struct Advised {
    channel: usize,
    since: Time,
    rule: ChangeRule,
}

impl Advised {
    fn new(outlook: &Outlook, since: Time, rule: ChangeRule) -> Self {
        Self {
            channel: outlook.channel,
            since,
            rule,
        }
    }
}

/// What has become of a channel.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum ChannelNews {
    /// With its clear chance now.
    Bad(usize, f64),
    Mended(usize),
}

/// How readily the advice changes.
#[derive(Debug, Clone, Copy)]
enum ChangeRule {
    /// For a channel that is clearly better.
    Free,
    /// Not at all until then.
    HeldUntil(Time),
    /// Until then, for a channel that is likely better.
    HurriedUntil(Time),
}

pub(crate) struct Advisor {
    channels: Vec<Band>,
    packet: Span,
    evidence: Vec<Evidence>,
    /// When the evidence ends.
    now: Option<Time>,
    /// For how long there has been some channel to rank.
    ranked_for: Span,
    advised: Option<Advised>,
    /// For each channel that is bad, its clear chance before.
    bad: Vec<Option<f64>>,
    /// That of the last step.
    pub news: Vec<ChannelNews>,
    /// How far the times that it tells are ahead of those that it is given.
    pub date_lead: Span,
    pub names: ChannelNames,
}

impl Advisor {
    pub const STEP: Span = evidence::STEP;
    /// Nothing older than this bears on the advice.
    pub const REACH: Span = HOLD;

    pub fn new(channels: &[Band], packet: Span) -> Self {
        Self {
            channels: channels.to_vec(),
            packet,
            evidence: vec![Evidence::default(); channels.len()],
            now: None,
            ranked_for: Span::ZERO,
            advised: None,
            bad: vec![None; channels.len()],
            news: Vec::new(),
            date_lead: Span::ZERO,
            names: ChannelNames::default(),
        }
    }

    /// Takes what an earlier run heard on `channel` until `end`, and whether it advised that
    /// channel. Oldest first.
    pub fn recall(&mut self, channel: usize, heard: Heard, end: Time, was_advised: bool) {
        self.age_to(end);
        self.evidence[channel].settled += heard;
        if was_advised
            && self
                .advised
                .is_none_or(|advised| advised.channel != channel)
        {
            let rule = self
                .advised
                .map_or(ChangeRule::Free, |_| ChangeRule::HeldUntil(end + HOLD));
            self.advised = Some(Advised {
                channel,
                since: end,
                rule,
            });
        }
    }

    /// Takes what was `heard` on each channel in one [step](Self::STEP).
    pub fn step(&mut self, during: &Range<Time>, heard: &[Heard]) -> Advice {
        self.age_to(during.start);
        self.now = Some(during.end);
        self.news.clear();
        for (channel, &heard) in heard.iter().enumerate() {
            let traffic_change = self.add(channel, heard);
            let Some((advised, traffic_change)) = self.advised.as_mut().zip(traffic_change) else {
                continue;
            };
            advised.rule = match (traffic_change, advised.rule) {
                (TrafficChange::Worse, _) if advised.channel == channel => {
                    ChangeRule::HurriedUntil(during.end + HURRY)
                }
                // Where the whole band changes, the best channel may show it a little later than
                // the one that was left.
                (TrafficChange::Better, ChangeRule::HeldUntil(_))
                    if during.end - advised.since < HURRY =>
                {
                    ChangeRule::Free
                }
                (_, rule) => rule,
            };
        }
        let ranking = self.ranking(LEAST_HEARD_S);
        if !ranking.is_empty() {
            self.ranked_for = self.ranked_for + Self::STEP;
            self.advised = self.choose(&ranking, during.end);
        }
        self.advice_from(ranking)
    }

    /// Takes a step of `channel`, and notes any news of it.
    fn add(&mut self, channel: usize, heard: Heard) -> Option<TrafficChange> {
        let before = self.evidence[channel].settled.clear_chance(self.packet);
        let change = self.evidence[channel].add(heard, self.packet);
        match (self.bad[channel], self.recent_clear_chance(channel)) {
            (None, Some(now)) if change == Some(TrafficChange::Worse) && now < BAD_CHANCE => {
                self.bad[channel] = before;
                self.news.push(ChannelNews::Bad(channel, now));
            }
            (Some(before), Some(now)) if now >= MENDED_SHARE * before => {
                self.bad[channel] = None;
                self.news.push(ChannelNews::Mended(channel));
            }
            _ => {}
        }
        change
    }

    /// The advice before the first step.
    pub fn advice(&self) -> Advice {
        self.advice_from(self.ranking(LEAST_HEARD_S))
    }

    /// The advice where no more evidence can come. There is then nothing to wait for, or to keep to.
    pub fn conclude(&mut self) -> Advice {
        let ranking = self.ranking(0.0);
        if let Some((leader, now)) = ranking.first().zip(self.now)
            && self.advised() != Some(leader.channel)
        {
            self.advised = Some(Advised::new(leader, now, ChangeRule::Free));
        }
        self.advice_from(ranking)
    }

    /// The channel that was last chosen, even if it is of no use now.
    pub fn advised(&self) -> Option<usize> {
        self.advised.map(|advised| advised.channel)
    }

    fn age_to(&mut self, time: Time) {
        let passed = self
            .now
            .replace(time)
            .map_or(Span::ZERO, |before| time - before);
        if passed > Span::ZERO {
            self.evidence
                .iter_mut()
                .for_each(|evidence| evidence.age(passed));
        }
    }

    /// The best first of those that were heard for so long, by the chance that is likely to hold at least.
    fn ranking(&self, least_heard_s: f64) -> Vec<Outlook> {
        let mut ranking: Vec<Outlook> = (self.evidence.iter().enumerate())
            .filter(|(_, evidence)| evidence.recent().heard_s > 0.0)
            .filter_map(|(channel, evidence)| {
                Outlook::of(
                    channel,
                    self.channels[channel],
                    &evidence.all(),
                    self.packet,
                )
            })
            .filter(|outlook| outlook.heard_s >= least_heard_s)
            .collect();
        let worth = |outlook: &Outlook| (outlook.clear_chance - outlook.error).max(0.0);
        ranking.sort_by(|a, b| {
            worth(b)
                .total_cmp(&worth(a))
                .then(b.idle_share.total_cmp(&a.idle_share))
        });
        ranking
    }

    fn choose(&self, ranking: &[Outlook], now: Time) -> Option<Advised> {
        let advise = |outlook, rule| Advised::new(outlook, now, rule);
        let leader = &ranking[0];
        let Some(advised) = self.advised else {
            let is_time =
                self.ranked_for >= FIRST_WAIT || confidence(leader, ranking) >= FIRST_CONFIDENCE;
            return is_time.then(|| advise(leader, ChangeRule::Free));
        };
        let Some(current) = ranking.iter().find(|own| own.channel == advised.channel) else {
            // It is no longer listened to, so nothing can be promised of it.
            return Some(advise(leader, advised.rule));
        };
        let errors = match advised.rule {
            ChangeRule::HeldUntil(end) if now < end => return Some(advised),
            ChangeRule::HurriedUntil(end) if now < end => ERRORS_TO_LEAVE,
            _ => ERRORS_TO_CHANGE,
        };
        let better = self.better(current, ranking, errors);
        Some(better.map_or(advised, |better| {
            advise(better, ChangeRule::HeldUntil(now + HOLD))
        }))
    }

    /// The best channel that beats `current` by so many `errors`, and has not been worse of late.
    fn better<'a>(
        &self,
        current: &Outlook,
        ranking: &'a [Outlook],
        errors: f64,
    ) -> Option<&'a Outlook> {
        let lately = |outlook: &Outlook| self.recent_clear_chance(outlook.channel);
        let leader = ranking
            .iter()
            .find(|other| lately(other) >= lately(current))?;
        let lead = leader.clear_chance - current.clear_chance;
        (lead > MARGIN.max(errors * leader.error.hypot(current.error))).then_some(leader)
    }

    fn recent_clear_chance(&self, channel: usize) -> Option<f64> {
        self.evidence[channel].recent().clear_chance(self.packet)
    }

    fn advice_from(&self, ranking: Vec<Outlook>) -> Advice {
        let label = |time: Time| (time + self.date_lead).as_secs();
        let made = self.advised.and_then(|advised| {
            let best = *ranking.iter().find(|own| own.channel == advised.channel)?;
            Some(Recommendation::Made {
                best,
                confidence: rounded(confidence(&best, &ranking)),
                since: label(advised.since),
            })
        });
        // Under a second of listening shows too little of how long the gaps are.
        let is_useless = |it: &Outlook| {
            it.clear_chance < LEAST_USABLE
                && (it.heard_s >= LEAST_HEARD_S || it.idle_share < LEAST_USABLE)
        };
        let choice = match (made, ranking.first()) {
            (_, None) => Recommendation::open(
                Lack::TooLittleEvidence,
                "no channel has lately been heard for a second",
            ),
            (_, Some(least_bad)) if ranking.iter().all(is_useless) => {
                let why = format!(
                    "on each, under {:.0}% of packets of {} go through clear. The least bad, {}, is idle {:.0}% of the time",
                    100.0 * LEAST_USABLE,
                    self.packet,
                    least_bad.freq_hz,
                    100.0 * least_bad.idle_share
                );
                Recommendation::open(Lack::NoneUsable, &why)
            }
            (None, _) => Recommendation::open(
                Lack::TooLittleEvidence,
                "the best channels cannot be told apart yet",
            ),
            (Some(made), _) => made,
        };
        Advice::new(
            choice,
            ranking,
            &self.names,
            self.packet,
            self.now.map(label),
        )
    }
}

/// The chance that no channel of `ranking` is truly better than `best` by the margin.
fn confidence(best: &Outlook, ranking: &[Outlook]) -> f64 {
    let normal = Normal::standard();
    let mut sum = 0.0;
    for point in 0..CONFIDENCE_POINTS {
        let deviations = normal.inverse_cdf((point as f64 + 0.5) / CONFIDENCE_POINTS as f64);
        let to_beat = best.clear_chance + deviations * best.error + MARGIN;
        let others = ranking.iter().filter(|other| other.channel != best.channel);
        sum += others
            .map(|other| normal.cdf((to_beat - other.clear_chance) / other.error))
            .product::<f64>();
    }
    sum / CONFIDENCE_POINTS as f64
}
