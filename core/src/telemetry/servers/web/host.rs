//! Keeps other sites' pages from reading a server on loopback, which they could by pointing a name
//! of theirs at it.

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::{Request, State},
    http::{StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};

/// Passes on a request for `localhost`, for an IP address, or for one of `hosts`.
pub(super) async fn require_known(
    State(hosts): State<Arc<Vec<String>>>,
    request: Request,
    next: Next,
) -> Response {
    // Every browser names the host.
    let asked = request.headers().get(header::HOST);
    if asked.is_none_or(|asked| asked.to_str().is_ok_and(|asked| is_known(asked, &hosts))) {
        return next.run(request).await;
    }
    let refusal = "this server answers only to localhost and to IP addresses: name any other host \
                   with --allow-host\n";
    (StatusCode::FORBIDDEN, refusal).into_response()
}

fn is_known(asked: &str, hosts: &[String]) -> bool {
    let name = without_port(asked);
    let is_listed = |host: &String| without_port(host) == name;
    name == "localhost" || name.parse::<IpAddr>().is_ok() || hosts.iter().any(is_listed)
}

fn without_port(host: &str) -> String {
    let parts = host
        .rsplit_once(':')
        .filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit()));
    let name = parts.map_or(host, |(name, _)| name);
    name.trim_matches(['[', ']', '.']).to_lowercase()
}
