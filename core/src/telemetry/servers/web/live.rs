//! What the live page asks for, a few times a second. Its shape is private to the page.

use std::{collections::VecDeque, sync::Arc};

use axum::{
    Json,
    extract::{Path, State},
    http::StatusCode,
    response::{Html, IntoResponse, Response},
};
use idlehop_sim::FieldMap;
use serde::Serialize;

use crate::{
    detect::internal::{Listing, Panorama},
    telemetry::{
        Alert,
        agent_charts::{Choice, SpectrumUpdate},
        dashboard::{AgentFigures, ChannelKnowledge, Dashboard},
        frequency_axis::FrequencyAxis,
        servers::status::Status,
    },
    units::{Band, Decibels, Hertz},
    watch::{Advice, Outlook},
};

/// A panorama has at most so many points, which a wide screen can show.
const MOST_POINTS: usize = 1500;

#[derive(Serialize)]
struct ScanUpdate<'a> {
    #[serde(flatten)]
    listing: &'a Listing,
    range: Option<[Hertz; 2]>,
    panorama: Panorama,
    dbm_offset: Option<Decibels>,
}

#[derive(Serialize)]
struct PageUpdate<'a> {
    status: Status<'a>,
    advice: &'a Advice,
    ranking: &'a [Outlook],
    alerts: &'a VecDeque<Alert>,
    /// Only for a page that has seen nothing yet.
    plan: Option<ChannelPlan<'a>>,
    picture: SpectrumUpdate,
    beliefs: Vec<ChannelKnowledge>,
    /// Of every agent.
    marks: Vec<VecDeque<Choice>>,
    /// Of every agent: for each stretch of time its first slot, its reward and its number of slots.
    rewards: Vec<Vec<(u64, f32, u64)>>,
}

#[derive(Serialize)]
struct ChannelPlan<'a> {
    channels: &'a [Band],
    names: Vec<Option<&'a Arc<str>>>,
    #[serde(flatten)]
    axis: &'a FrequencyAxis,
    field: &'a Option<FieldMap>,
}

/// The run as the agent at `place` sees it.
pub(super) async fn frame(
    State(dashboard): State<Arc<Dashboard>>,
    Path((place, rows_seen)): Path<(usize, u64)>,
) -> Response {
    let status = Status::brief(&dashboard);
    let advice = dashboard.advice();
    let alerts = dashboard.alerts();
    let figures = dashboard.read();
    let Some(agent) = figures.agents.get(place) else {
        return StatusCode::NOT_FOUND.into_response();
    };

    let frame = PageUpdate {
        status,
        advice: &advice,
        ranking: &advice.ranking,
        alerts: &alerts.latest,
        plan: (rows_seen == 0).then(|| ChannelPlan {
            channels: &dashboard.run.channels,
            names: (0..dashboard.run.channels.len())
                .map(|it| dashboard.run.names.get(it))
                .collect(),
            axis: &dashboard.axis,
            field: &dashboard.run.field,
        }),
        picture: agent.charts.picture(rows_seen),
        beliefs: agent.channels.clone(),
        marks: figures
            .agents
            .iter()
            .map(|agent| agent.charts.marks.clone())
            .collect(),
        rewards: figures.agents.iter().map(rewards).collect(),
    };
    drop(figures);
    Json(frame).into_response()
}

/// What a scan has found, with its panorama between two frequencies.
pub(super) async fn scan(
    State(dashboard): State<Arc<Dashboard>>,
    Path((low, high)): Path<(f64, f64)>,
) -> Result<Response, StatusCode> {
    let listing = dashboard.listing().ok_or(StatusCode::NOT_FOUND)?;
    let update = ScanUpdate {
        listing: &listing,
        range: listing.panorama.range().map(|it| [it.low(), it.high()]),
        panorama: (listing.panorama).part(Band::between(Hertz(low), Hertz(high)), MOST_POINTS),
        dbm_offset: dashboard.run.dbm_offset,
    };
    Ok(Json(update).into_response())
}

pub(super) async fn status(State(dashboard): State<Arc<Dashboard>>) -> Response {
    Json(Status::brief(&dashboard)).into_response()
}

fn rewards(agent: &AgentFigures) -> Vec<(u64, f32, u64)> {
    agent
        .charts
        .series
        .cells()
        .map(|(slot, tally)| (slot, tally.reward as f32, tally.slots))
        .collect()
}

/// The occupancy of the last hour, day, week or month.
pub(super) async fn past(
    State(dashboard): State<Arc<Dashboard>>,
    Path(range): Path<String>,
) -> Result<Html<String>, StatusCode> {
    dashboard
        .occupancy()
        .html(&range)
        .map(Html)
        .ok_or(StatusCode::NOT_FOUND)
}
