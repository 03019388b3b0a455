//! What the live page asks for, a few times a second. Its shape is private to the page.

use std::{collections::VecDeque, sync::Arc};

use axum::{
    Json,
    extract::{Path, State},
    http::StatusCode,
    response::{Html, IntoResponse, Response},
};
use serde::Serialize;

use crate::{
    telemetry::{
        board::{Agent, Belief, Board},
        panorama::Panorama,
        scope::{Mark, Picture},
        status::Status,
    },
    units::Band,
    watch::{Advice, Outlook},
};

#[derive(Serialize)]
struct Frame<'a> {
    status: Status<'a>,
    advice: &'a Advice,
    ranking: &'a [Outlook],
    /// Only for a page that has seen nothing yet.
    plan: Option<Plan<'a>>,
    picture: Picture,
    beliefs: Vec<Belief>,
    /// Of every agent.
    marks: Vec<VecDeque<Mark>>,
    /// Of every agent: for each stretch of time its first slot, its reward and its number of slots.
    rewards: Vec<Vec<(u64, f32, u64)>>,
}

#[derive(Serialize)]
struct Plan<'a> {
    channels: &'a [Band],
    #[serde(flatten)]
    panorama: &'a Panorama,
}

/// The run as the agent at `place` sees it.
pub(super) async fn frame(
    State(board): State<Arc<Board>>,
    Path((place, rows_seen)): Path<(usize, u64)>,
) -> Response {
    let status = Status::brief(&board);
    let advice = board.advice();
    let figures = board.read();
    let Some(agent) = figures.agents.get(place) else {
        return StatusCode::NOT_FOUND.into_response();
    };
    let rewards = |agent: &Agent| {
        let cells = agent.scope.timeline.cells();
        cells
            .map(|(slot, tally)| (slot, tally.reward as f32, tally.slots))
            .collect()
    };
    let frame = Frame {
        status,
        advice: &advice,
        ranking: &advice.ranking,
        plan: (rows_seen == 0).then(|| Plan {
            channels: &board.run.channels,
            panorama: &board.panorama,
        }),
        picture: agent.scope.picture(rows_seen),
        beliefs: agent.channels.clone(),
        marks: figures
            .agents
            .iter()
            .map(|agent| agent.scope.marks.clone())
            .collect(),
        rewards: figures.agents.iter().map(rewards).collect(),
    };
    drop(figures);
    Json(frame).into_response()
}

/// The occupancy of the last hour, day, week or month.
pub(super) async fn past(
    State(board): State<Arc<Board>>,
    Path(range): Path<String>,
) -> Result<Html<String>, StatusCode> {
    board
        .past()
        .html(&range)
        .map(Html)
        .ok_or(StatusCode::NOT_FOUND)
}
