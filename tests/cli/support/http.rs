//! Starts `idlehop` with its web server, and asks that server for pages.

use std::{io, io::Write, net::TcpStream};

use serde_json::Value;

use crate::support::{Running, WorkDir, eventually, text_between};

/// The name that [`serve`] passes. Unescaped, it would break out of a page, and of a metric's
/// label.
pub const AWKWARD_NAME: &str = r#"<img/src=x>"a\b"#;

pub struct Response {
    pub status: u16,
    pub body: String,
}

/// Starts `line` with a server on a free port. Gives the process and the server's address.
pub fn serve(dir: &WorkDir, line: &str) -> (Running, String) {
    let line = format!("{line} --listen 0 --name {AWKWARD_NAME}");
    let run = Running::start(&mut dir.command(&line));
    let address = server_address(&run);
    (run, address)
}

/// Waits until `run` logs the address of its web server.
pub fn server_address(run: &Running) -> String {
    eventually("the address", || {
        let log = run.log();
        let (_, url) = log.split_once("http://")?;
        let (address, _) = url.split_once('/')?;
        Some(address.to_owned())
    })
}

/// `line` is a method and a path, such as `GET /status`.
pub fn request(address: &str, line: &str) -> Response {
    request_with_host(address, address, line)
}

/// Like [`request`], with `host` in the `Host` header.
pub fn request_with_host(host: &str, address: &str, line: &str) -> Response {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "{line} HTTP/1.1\r\nHost: {host}\r\n\r\n").unwrap();
    let response = io::read_to_string(stream).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    Response {
        status: text_between(head, " ", &[' ']).parse().unwrap(),
        body: body.to_owned(),
    }
}

pub fn get_json(address: &str, path: &str) -> Value {
    serde_json::from_str(&request(address, &format!("GET {path}")).body).unwrap()
}

/// Waits until the health check fails, and gives the problem that it names.
pub fn wait_for_ill_health(address: &str) -> String {
    let response = eventually("ill health", || {
        Some(request(address, "GET /healthz")).filter(|response| response.status != 200)
    });
    assert_eq!(response.status, 503, "{}", response.body);
    response.body
}

/// Waits for the first advice that names a channel.
pub fn wait_for_advice(address: &str) -> Value {
    eventually("advice", || {
        let advice = get_json(address, "/best");
        advice["freq_hz"].is_number().then_some(advice)
    })
}
