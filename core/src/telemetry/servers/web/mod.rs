//! The read-only web server: the live page, `/best`, `/signals`, `/metrics`, `/healthz` and `/status`.

mod host;
mod live;
mod metrics;

use std::{collections::VecDeque, io, net::SocketAddr, sync::Arc, time::Duration};

use axum::{
    Json, Router,
    extract::State,
    http::{HeaderValue, StatusCode, header},
    middleware::{from_fn_with_state, map_response},
    response::{IntoResponse, Response},
    routing::get,
};
use hyper::server::conn::http1;
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use tokio::{net::TcpListener, sync::oneshot, task::JoinHandle, time};
use tracing::info;

use crate::{
    Result,
    chart::STYLE,
    error::failed,
    system::spawn_real,
    telemetry::{dashboard::Dashboard, servers::status::Status},
};

/// One more closes the oldest, so that idle sockets can neither use up memory nor lock out a health
/// check.
const MOST_CONNECTIONS: usize = 64;
/// A connection serves one request, within this time.
const LONGEST_CONNECTION: Duration = Duration::from_secs(15);
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
const LARGEST_REQUEST: usize = 32 * 1024;
const SECURITY_POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:";
const SCRIPTS: [(&str, &str); 7] = [
    ("page", include_str!("page.js")),
    ("field", include_str!("field.js")),
    ("watch", include_str!("watch.js")),
    ("panorama", include_str!("panorama.js")),
    ("text", include_str!("text.js")),
    ("charts", include_str!("charts.js")),
    ("readout", include_str!("readout.js")),
];

/// Serves until it is dropped.
pub(in crate::telemetry) struct Server {
    _stop: oneshot::Sender<()>,
}

impl Server {
    pub fn start(
        address: SocketAddr,
        hosts: Vec<String>,
        dashboard: Arc<Dashboard>,
    ) -> Result<Self> {
        let (bound, listener, runtime) = bind(address).map_err(|error| {
            failed!(
                "cannot listen on {address}: {error}; give --listen another address, or 0 for any \
                 free port"
            )
        })?;
        let routes = if bound.ip().is_loopback() {
            routes(dashboard).layer(from_fn_with_state(Arc::new(hosts), host::require_known))
        } else {
            routes(dashboard)
        };
        let (stop, stopped) = oneshot::channel();
        spawn_real("web", move || {
            runtime.spawn(accept(listener, routes));
            runtime.block_on(stopped).unwrap_or(());
        })?;
        info!("the live page is at http://{bound}/");
        Ok(Self { _stop: stop })
    }
}

/// The address that was really bound, its listener, and the runtime that owns that.
fn bind(address: SocketAddr) -> io::Result<(SocketAddr, TcpListener, tokio::runtime::Runtime)> {
    let runtime = super::runtime()?;
    let listener = runtime.block_on(TcpListener::bind(address))?;
    Ok((listener.local_addr()?, listener, runtime))
}

async fn accept(listener: TcpListener, routes: Router) {
    let mut open = VecDeque::<JoinHandle<_>>::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Most likely out of descriptors, which closing connections will give back.
            time::sleep(ACCEPT_RETRY).await;
            continue;
        };
        open.retain(|connection| !connection.is_finished());
        if open.len() == MOST_CONNECTIONS {
            open.drain(..1).for_each(|oldest| oldest.abort());
        }
        let connection = http1::Builder::new()
            .keep_alive(false)
            .half_close(true)
            .max_buf_size(LARGEST_REQUEST)
            .serve_connection(
                TokioIo::new(stream),
                TowerToHyperService::new(routes.clone()),
            );
        open.push_back(tokio::spawn(time::timeout(LONGEST_CONNECTION, connection)));
        // A request that has already arrived is answered before a burst of others can push it out.
        tokio::task::yield_now().await;
    }
}

fn routes(dashboard: Arc<Dashboard>) -> Router {
    let asset = |kind: &'static str, text: &'static str| {
        get(move || async move { ([(header::CONTENT_TYPE, kind)], text) })
    };
    let mut routes = Router::new()
        .route(
            "/",
            asset("text/html; charset=utf-8", include_str!("index.html")),
        )
        .route("/live/style.css", asset("text/css", STYLE));
    for (name, text) in SCRIPTS {
        routes = routes.route(&format!("/live/{name}.js"), asset("text/javascript", text));
    }
    routes
        .route("/live/scan/{low}/{high}", get(live::scan))
        .route("/signals", get(signals))
        .route("/live/status", get(live::status))
        .route("/live/frame/{place}/{rows_seen}", get(live::frame))
        .route("/live/past/{range}", get(live::past))
        .route("/best", get(best))
        .route("/status", get(status))
        .route("/metrics", get(metrics))
        .route("/healthz", get(health))
        .fallback(async || {
            (
                StatusCode::NOT_FOUND,
                "try /, /best, /status, /metrics or /healthz\n",
            )
        })
        .layer(map_response(with_headers))
        .with_state(dashboard)
}

async fn with_headers(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(
        header::CONTENT_SECURITY_POLICY,
        HeaderValue::from_static(SECURITY_POLICY),
    );
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

async fn best(State(dashboard): State<Arc<Dashboard>>) -> Response {
    Json(dashboard.origin.of(&*dashboard.advice())).into_response()
}

async fn signals(State(dashboard): State<Arc<Dashboard>>) -> Response {
    match dashboard.listing() {
        Some(listing) => Json(dashboard.origin.of(&*listing)).into_response(),
        None => (StatusCode::NOT_FOUND, "only `idlehop scan` lists signals\n").into_response(),
    }
}

async fn status(State(dashboard): State<Arc<Dashboard>>) -> Response {
    Json(Status::full(&dashboard)).into_response()
}

async fn metrics(State(dashboard): State<Arc<Dashboard>>) -> Response {
    match metrics::render(&Status::full(&dashboard)) {
        Ok(text) => (
            [(
                header::CONTENT_TYPE,
                "text/plain; version=0.0.4; charset=utf-8",
            )],
            text,
        )
            .into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}

async fn health(State(dashboard): State<Arc<Dashboard>>) -> (StatusCode, String) {
    match Status::brief(&dashboard).problem {
        None => (StatusCode::OK, "ok\n".into()),
        Some(problem) => (StatusCode::SERVICE_UNAVAILABLE, problem + "\n"),
    }
}
