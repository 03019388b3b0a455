//! The signals of a band, and alerts of what has changed there.

mod alert;
mod command;
mod recorder;
mod settings;

use std::{ops::Range, sync::Arc};

use tracing::{info, warn};

use self::recorder::AlertRecorder;
pub use self::{
    alert::{Alert, Alerts, Cause, Edge},
    settings::AlertSettings,
};
use super::{
    DeliveryCounts, LineLog, Queue, RunInfo, TelemetrySettings,
    dashboard::Dashboard,
    event_line::{Origin, WithOrigin},
};
use crate::{
    Result,
    detect::{
        Iq,
        internal::{Listing, News, Scanner, Scope, Signal},
    },
    units::{Band, Dbfs, Decibels, Hertz, Span, Time},
    watch::{ChannelNames, ChannelNews},
};

const QUEUED_ALERTS: usize = 1024;
/// So many of the latest alerts are kept for the page and the summary, besides those that go on.
const KEPT_ALERTS: usize = 100;
/// The page's listing is made anew this often.
const LISTING_INTERVAL: Span = Span::from_millis(1000);

/// What a job wants watched for.
#[derive(Debug, Clone, Copy)]
pub struct LookoutPlan {
    pub scope: Scope,
    /// The narrowest hole, if signals and holes are listed.
    pub least_hole: Option<Hertz>,
    /// Whether a channel that turns bad is an alert. Channels that only tile a range do not.
    pub minds_channels: bool,
}

/// What an alert is about.
#[derive(Clone, Copy, PartialEq)]
enum Subject {
    Signal(u64),
    Channel(usize),
}

pub struct Lookout {
    pub scanner: Scanner,
    plan: LookoutPlan,
    channels: Vec<Band>,
    names: ChannelNames,
    origin: Origin,
    /// The end of the last slot, and how far the times that it tells are ahead of the slots'.
    now: Time,
    lead: Span,
    listed: Option<Time>,
    dashboard: Option<Arc<Dashboard>>,
    alerts: Alerts,
    /// The alerts that go on, by their numbers.
    open: Vec<(Subject, u64)>,
    /// Events that MQTT has yet to take.
    pub(super) unpublished: Vec<Alert>,
    /// To the log and to the command.
    queues: Vec<Queue<WithOrigin<Alert>>>,
    recorder: Option<AlertRecorder>,
}

impl Lookout {
    pub(super) fn start(
        plan: LookoutPlan,
        settings: &TelemetrySettings,
        run: &RunInfo,
        origin: Origin,
        dashboard: Option<Arc<Dashboard>>,
        counts: &Arc<DeliveryCounts>,
    ) -> Result<Self> {
        let off = AlertSettings::default();
        let asked = plan.scope.learning.map_or(&off, |_| &settings.alerts);
        let mut queues = Vec::new();
        if let Some(path) = &asked.log {
            let log = LineLog::open(path, Alert::KIND, "", settings.rotation(run.when_full))?;
            queues.push(log.start(QUEUED_ALERTS, run.when_full, &run.stop, counts.clone())?);
        }
        if !asked.command.is_empty() {
            queues.push(command::start(asked.command.clone(), run)?);
        }
        let recorder = asked.record.as_deref();
        let recorder =
            recorder.map(|folder| AlertRecorder::start(folder, asked, run, counts.health.clone()));
        Ok(Self {
            scanner: Scanner::new(plan.scope),
            plan,
            channels: run.channels.clone(),
            names: run.names.clone(),
            origin,
            now: Time::ZERO,
            lead: Span::ZERO,
            listed: None,
            dashboard,
            alerts: Alerts::default(),
            open: Vec::new(),
            unpublished: Vec::new(),
            queues,
            recorder: recorder.transpose()?,
        })
    }

    /// Takes `samples` that were captured at `center`, from the time `at`.
    pub fn samples(&mut self, center: Hertz, at: Time, samples: Iq) {
        (self.recorder.iter_mut()).for_each(|recorder| recorder.push(center, at, samples));
    }

    /// Tells of what the scanner has seen up to `now`, whose label has this `lead`.
    pub(super) fn tell(&mut self, now: Time, lead: Span) {
        (self.now, self.lead) = (now, lead);
        for news in Vec::from_iter(self.scanner.news()) {
            match news {
                News::Began(signal) => {
                    let tenths = |decibels: f64| (decibels * 10.0).round() / 10.0;
                    let cause = Cause::NewSignal {
                        level_dbfs: Dbfs(tenths(signal.level.0)),
                        snr_db: Decibels(tenths(signal.snr.0)),
                    };
                    self.begin(
                        Subject::Signal(signal.id),
                        cause,
                        signal.band,
                        signal.first_heard,
                    );
                }
                News::Ended(signal) => {
                    self.end(Subject::Signal(signal.id), Some(signal.last_heard))
                }
            }
        }
        if self
            .listed
            .is_none_or(|listed| now - listed >= LISTING_INTERVAL)
        {
            self.post_listing();
        }
    }

    pub(super) fn tell_of_channel(&mut self, news: ChannelNews) {
        match news {
            _ if !self.plan.minds_channels || self.plan.scope.learning.is_none() => {}
            ChannelNews::Bad(channel, chance) => {
                let cause = Cause::BadChannel {
                    channel,
                    name: self.names.get(channel).cloned(),
                    clear_chance: (chance * 1e3).round() / 1e3,
                };
                self.begin(
                    Subject::Channel(channel),
                    cause,
                    self.channels[channel],
                    self.now,
                );
            }
            ChannelNews::Mended(channel) => self.end(Subject::Channel(channel), Some(self.now)),
        }
    }

    pub fn listing(&self) -> Option<Listing> {
        let least_hole = self.plan.least_hole?;
        Some(self.scanner.listing(least_hole).dated(self.lead))
    }

    /// When a `signal` of the listing was on, by the slots' time.
    pub fn bursts_of(&self, signal: &Signal) -> Vec<Range<Time>> {
        self.scanner.bursts_of(signal)
    }

    pub(super) fn post_listing(&mut self) {
        self.listed = Some(self.now);
        if let Some(dashboard) = &self.dashboard
            && let Some(listing) = self.listing()
        {
            dashboard.set_listing(listing);
        }
    }

    fn label(&self, time: Time) -> f64 {
        ((time + self.lead).as_secs() * 1e3).round() / 1e3
    }

    fn begin(&mut self, subject: Subject, cause: Cause, band: Band, at: Time) {
        self.alerts.count += 1;
        let mut alert = Alert::start(
            self.alerts.count,
            cause,
            [band.center, band.width],
            self.label(at),
        );
        alert.recording =
            (self.recorder.as_mut()).and_then(|recorder| recorder.trigger(&alert, at));
        warn!("{alert}");
        self.open.push((subject, alert.alert));
        let latest = &mut self.alerts.latest;
        if latest.len() >= KEPT_ALERTS
            && let Some(oldest) = latest.iter().position(|it| it.event == Edge::End)
        {
            latest.remove(oldest);
        }
        latest.push_back(alert.clone());
        self.send(alert);
    }

    /// Ends the alert about `subject` at a time, or else because the listening ends.
    fn end(&mut self, subject: Subject, at: Option<Time>) {
        let ended = self.label(at.unwrap_or(self.now));
        let number = self
            .open
            .extract_if(.., |(it, _)| *it == subject)
            .next()
            .map(|it| it.1);
        let Some(alert) = self
            .alerts
            .latest
            .iter_mut()
            .find(|it| Some(it.alert) == number)
        else {
            return;
        };
        (alert.event, alert.ended, alert.stopped) = (Edge::End, Some(ended), at.is_none());
        info!("{alert}");
        let alert = alert.clone();
        self.send(alert);
    }

    fn send(&mut self, alert: Alert) {
        for queue in &mut self.queues {
            if queue.offer(self.origin.of(alert.clone())).is_some() {
                warn!(
                    "alert {} never reached a log or a command that is too slow",
                    alert.alert
                );
            }
        }
        if let Some(dashboard) = &self.dashboard {
            dashboard.set_alerts(self.alerts.clone());
        }
        self.unpublished.push(alert);
    }

    /// Ends the alerts that go on.
    pub(super) fn close(&mut self) {
        while let Some(&(subject, _)) = self.open.first() {
            self.end(subject, None);
        }
    }

    /// Waits for its outputs.
    pub(super) fn finish(self) -> Alerts {
        self.recorder.into_iter().for_each(AlertRecorder::finish);
        self.queues.into_iter().for_each(|queue| _ = queue.finish());
        self.alerts
    }
}
