use std::{
    fs::{self, File},
    io::{Read, Write, read_to_string},
    net::TcpStream,
    path::Path,
    process::Command,
};

use serde_json::Value;
use tempfile::tempdir;

use super::{AGENTS, Running, eventually, idlehop, refusal};
use crate::tools::tool;

/// It would break out of a page, and of a metric's label.
const AWKWARD_NAME: &str = r#"<img/src=x>"a\b"#;

/// A run that serves on a free port, and its address.
pub fn serving(folder: &Path, arguments: &str) -> (Running, String) {
    let run = Running::start(&mut idlehop(
        folder,
        &format!("{arguments} --listen 0 --name {AWKWARD_NAME}"),
    ));
    let address = eventually("the address", || {
        Some(
            run.log()
                .split_once("http://")?
                .1
                .split_once('/')?
                .0
                .to_owned(),
        )
    });
    (run, address)
}

/// The status code and the body.
pub fn request(address: &str, line: &str) -> (u16, String) {
    request_for(address, address, line)
}

fn request_for(host: &str, address: &str, line: &str) -> (u16, String) {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "{line} HTTP/1.1\r\nHost: {host}\r\n\r\n").unwrap();
    let response = read_to_string(stream).unwrap();
    (
        response[9..12].parse().unwrap(),
        response.split_once("\r\n\r\n").unwrap().1.into(),
    )
}

/// The first advice that names a channel.
pub fn advice(address: &str) -> Value {
    eventually("advice", || {
        let advice: Value = serde_json::from_str(&request(address, "GET /best").1).unwrap();
        advice["freq_hz"].is_number().then_some(advice)
    })
}

fn status_after(address: &str, decided: u64) -> Value {
    eventually("decided slots", || {
        let status: Value = serde_json::from_str(&request(address, "GET /status").1).unwrap();
        (status["idle"].as_u64()? + status["busy"].as_u64()? >= decided).then_some(status)
    })
}

#[test]
fn the_server_is_on_loopback_and_read_only_and_its_counts_add_up() {
    let (_run, address) = serving(Path::new("."), "run --realtime");
    assert!(address.starts_with("127.0.0.1:"));
    let status = status_after(&address, 60);
    let agents = status["agents"].as_array().unwrap();
    assert_eq!(
        (status["station"].as_str().unwrap(), agents.len() as u64),
        (AWKWARD_NAME, AGENTS)
    );
    assert_eq!(
        status["slots"],
        agents
            .iter()
            .map(|agent| agent["slots"].as_u64().unwrap())
            .sum::<u64>()
    );
    assert_eq!(request(&address, "GET /healthz"), (200, "ok\n".into()));
    assert_eq!(request(&address, "POST /status").0, 405);
    assert_eq!(request(&address, "GET /live/frame/99/0").0, 404);
    assert!(
        refusal(
            &mut idlehop(Path::new("."), &format!("run --listen {address}")),
            1
        )
        .contains(&address)
    );
}

#[test]
fn idle_connections_are_closed_to_make_room() {
    let (_run, address) = serving(Path::new("."), "run --realtime");
    let mut idle: Vec<_> = (0..100)
        .map(|_| TcpStream::connect(&address).unwrap())
        .collect();
    assert_eq!(request(&address, "GET /status").0, 200);
    let closed = idle.iter_mut().map(|stream| {
        stream
            .set_nonblocking(true)
            .and_then(|()| stream.read(&mut [0]))
    });
    assert!(closed.filter(Result::is_ok).count() >= 100 - 64);
}

#[test]
fn health_fails_when_no_slot_is_decided() {
    let folder = tempdir().unwrap();
    let invalid_samples = f32::NAN.to_le_bytes().repeat(2 * 10_000 * 120);
    fs::write(folder.path().join("nan_433.92M_10k.cf32"), invalid_samples).unwrap();
    let arguments = "--device file:nan_433.92M_10k.cf32 --channels 433.922M --width 2k --slot 100ms --players 1";
    let (_run, address) = serving(folder.path(), &format!("run {arguments} --realtime"));
    let (code, problem) = eventually("ill health", || {
        Some(request(&address, "GET /healthz")).filter(|reply| reply.0 != 200)
    });
    assert_eq!(code, 503);
    assert!(
        problem.starts_with("agent 0 has decided no slot"),
        "{problem}"
    );
    assert!(
        request(&address, "GET /metrics")
            .1
            .contains("\nidlehop_healthy 0\n")
    );
}

#[test]
#[ignore = "needs promtool; `make test` runs it"]
fn the_metrics_pass_promtool() {
    let promtool = tool("promtool");
    let folder = tempdir().unwrap();
    let (_run, address) = serving(folder.path(), "run --slots 100000000");
    advice(&address);
    let (path, metrics) = (
        folder.path().join("metrics"),
        request(&address, "GET /metrics").1,
    );
    assert!(
        metrics.contains(r#"idlehop_slots_total{agent="2",state="idle"}"#)
            && metrics.contains("\nidlehop_best_frequency_hertz 868600000\n"),
        "{metrics}"
    );
    fs::write(&path, metrics).unwrap();
    let check = Command::new(promtool)
        .args(["check", "metrics"])
        .stdin(File::open(path).unwrap())
        .output()
        .unwrap();
    assert!(check.status.success(), "{check:?}");
}

#[test]
fn a_server_on_loopback_answers_only_to_its_own_names() {
    let (_run, address) = serving(Path::new("."), "run --realtime --allow-host Roof.test");
    for (host, code) in [
        ("localhost:8080", 200),
        ("[::1]:8080", 200),
        ("127.0.0.1", 200),
        ("roof.test:443", 200),
        ("other.test:8080", 403),
        ("localhost.other.test", 403),
        ("127.0.0.1.other.test:80", 403),
    ] {
        assert_eq!(request_for(host, &address, "GET /status").0, code, "{host}");
    }
}

#[test]
fn the_status_has_every_released_field() {
    let folder = tempdir().unwrap();
    let (_run, address) = serving(folder.path(), "run --realtime");
    let status = status_after(&address, 200);
    for field in include_str!("../../fixtures/released/status.txt").lines() {
        crate::released::assert_has_field(&status, field);
    }
}
