//! The web server.

use std::{
    fs::{self, File},
    io::Read,
    net::TcpStream,
    process::Command,
};

use serde_json::Value;

use crate::{
    support::{
        WorkDir, array, eventually,
        http::{
            AWKWARD_NAME, get_json, request, request_with_host, serve, wait_for_advice,
            wait_for_ill_health,
        },
        tools::tool,
    },
    telemetry::AGENTS,
};

fn status_after(address: &str, decided: u64) -> Value {
    eventually("decided slots", || {
        let status = get_json(address, "/status");
        (status["idle"].as_u64()? + status["busy"].as_u64()? >= decided).then_some(status)
    })
}

#[test]
fn the_server_is_on_loopback_and_read_only_and_its_counts_add_up() {
    let dir = WorkDir::new();
    let (_run, address) = serve(&dir, "run --realtime");
    assert!(address.starts_with("127.0.0.1:"));
    let status = status_after(&address, 60);
    let agents = array(&status["agents"]);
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
    let health = request(&address, "GET /healthz");
    assert_eq!((health.status, health.body.as_str()), (200, "ok\n"));
    assert_eq!(request(&address, "POST /status").status, 405);
    assert_eq!(request(&address, "GET /live/frame/99/0").status, 404);
    assert!(
        WorkDir::new()
            .exits(1, &format!("run --listen {address}"))
            .log
            .contains(&address)
    );
}

#[test]
fn idle_connections_are_closed_to_make_room() {
    let dir = WorkDir::new();
    let (_run, address) = serve(&dir, "run --realtime");
    let mut idle: Vec<_> = (0..100)
        .map(|_| TcpStream::connect(&address).unwrap())
        .collect();
    assert_eq!(request(&address, "GET /status").status, 200);
    let closed = idle.iter_mut().map(|stream| {
        stream
            .set_nonblocking(true)
            .and_then(|()| stream.read(&mut [0]))
    });
    assert!(closed.filter(Result::is_ok).count() >= 100 - 64);
}

#[test]
fn health_fails_when_no_slot_is_decided() {
    let dir = WorkDir::new();
    let invalid_samples = f32::NAN.to_le_bytes().repeat(2 * 10_000 * 120);
    dir.write("nan_433.92M_10k.cf32", invalid_samples);
    let arguments = "--device file:nan_433.92M_10k.cf32 --channels 433.922M --width 2k --slot \
                     100ms --players 1";
    let (_run, address) = serve(&dir, &format!("run {arguments} --realtime"));
    let problem = wait_for_ill_health(&address);
    assert!(
        problem.starts_with("agent 0 has decided no slot"),
        "{problem}"
    );
    assert!(
        request(&address, "GET /metrics")
            .body
            .contains("\nidlehop_healthy 0\n")
    );
}

#[test]
#[ignore = "needs promtool; `make test` runs it"]
fn the_metrics_pass_promtool() {
    let promtool = tool("promtool");
    let dir = WorkDir::new();
    let (_run, address) = serve(&dir, "run --slots 100000000");
    wait_for_advice(&address);
    let path = dir.path("metrics");
    let metrics = request(&address, "GET /metrics").body;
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
    let dir = WorkDir::new();
    let (_run, address) = serve(&dir, "run --realtime --allow-host Roof.test");
    for (host, code) in [
        ("localhost:8080", 200),
        ("[::1]:8080", 200),
        ("127.0.0.1", 200),
        ("roof.test:443", 200),
        ("other.test:8080", 403),
        ("localhost.other.test", 403),
        ("127.0.0.1.other.test:80", 403),
    ] {
        assert_eq!(
            request_with_host(host, &address, "GET /status").status,
            code,
            "{host}"
        );
    }
}

#[test]
fn the_status_has_every_released_field() {
    let dir = WorkDir::new();
    let (_run, address) = serve(&dir, "run --realtime");
    let status = status_after(&address, 200);
    for field in include_str!("../../fixtures/released/status.txt").lines() {
        crate::released::assert_has_field(&status, field);
    }
}

#[test]
fn the_advice_has_every_released_field() {
    let dir = WorkDir::new();
    let (_run, address) = serve(&dir, "run --slots 100000000");
    let advice = eventually("advice with a runner-up", || {
        Some(wait_for_advice(&address)).filter(|advice| advice["runners_up"][0].is_object())
    });
    for field in include_str!("../../fixtures/released/best.txt").lines() {
        crate::released::assert_has_field(&advice, field);
    }
}
