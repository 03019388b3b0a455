//! The queries of the Grafana dashboard, on a real Prometheus that scrapes a scan.

use std::{net::TcpListener, process::Command};

use serde_json::Value;

use crate::{
    scan::INTRUDER,
    support::{CommandOutput, Running, WorkDir, array, eventually, http::serve, tools::tool},
};

#[test]
#[ignore = "needs Prometheus; `make test` runs it"]
fn every_query_of_the_dashboard_finds_figures_in_real_time() {
    let dir = WorkDir::new();
    dir.write(
        "band.toml",
        INTRUDER.replace("[0.5, 1, 1, 1]", "[0.5, 1, 0.5, 0.5]"),
    );
    let (_scan, address) = serve(&dir, "scan band.toml");
    let scrape = format!(
        "job_name: mast, scrape_interval: 200ms, static_configs: [{{targets: ['{address}']}}]"
    );
    dir.write("scrape.yml", format!("scrape_configs: [{{{scrape}}}]"));
    let server = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let _prometheus = Running::start(
        Command::new(tool("prometheus"))
            .args(["--config.file=scrape.yml", "--storage.tsdb.path=data"])
            .arg(format!("--web.listen-address={server}"))
            .current_dir(dir.root()),
    );

    let dashboard: Value =
        serde_json::from_str(include_str!("../../../config/grafana.json")).unwrap();
    let targets = array(&dashboard["panels"])
        .iter()
        .flat_map(|panel| array(&panel["targets"]));
    let queries = Vec::from_iter(targets.map(|target| target["expr"].as_str().unwrap()));
    assert!(queries.len() >= 10);
    for query in queries {
        let query = query
            .replace("$instance", ".*")
            .replace("$__rate_interval", "1m");
        eventually(&query, || {
            let answer = CommandOutput::of(
                Command::new(tool("promtool"))
                    .args(["query", "instant", &format!("http://{server}"), &query])
                    .env("NO_PROXY", "127.0.0.1"),
            );
            answer.stdout.contains(&address).then_some(())
        });
    }
}
