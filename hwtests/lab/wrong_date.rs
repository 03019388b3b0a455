//! The date runs ten years ahead for a while, and the advice and the page come through it.

use std::{
    io::{Write, read_to_string},
    net::TcpStream,
    thread,
    time::{Duration, Instant},
};

use idlehop::units::{Span, Time};
use serde_json::Value;

use crate::{Check, Finding, Result, always, bench::Bench, check, testbed::PrimaryTraffic};

const TEN_YEARS: Span = Span::from_millis(3650 * 86_400_000);
const PATIENCE: Duration = Duration::from_secs(40);

pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    vec![check("rtlsdr wrong date", || ahead_and_back(bench))]
}

fn get(address: &str, path: &str) -> Result<String> {
    let mut server = TcpStream::connect(address)?;
    server.set_read_timeout(Some(PATIENCE))?;
    write!(server, "GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n")?;
    let response = read_to_string(server)?;
    Ok(response.split_once("\r\n\r\n").ok_or("no body")?.1.into())
}

/// What `path` gives once that `is_awaited`, or else at the end of all patience.
fn await_page(address: &str, path: &str, is_awaited: impl Fn(&str) -> bool) -> Result<String> {
    let began = Instant::now();
    loop {
        let page = get(address, path)?;
        if is_awaited(&page) || began.elapsed() > PATIENCE {
            return Ok(page);
        }
        thread::sleep(Duration::from_millis(200));
    }
}

/// How far the time under `key` of some `advice` lies ahead of the true date.
fn ahead_s(advice: &str, key: &str) -> Option<f64> {
    let time = serde_json::from_str::<Value>(advice).ok()?[key].as_f64()?;
    Some(time - Time::now().as_secs())
}

fn ahead_and_back(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic::new(100, &[0.0, 1.0]))?;
    let config = testbed.config(&bench.with_driver("rtlsdr")[..1]);
    let mut sense = testbed.start("sense", "sense", &config, &["--listen", "127.0.0.1:0"])?;
    sense.await_log("http://")?;
    let log = sense.stderr();
    let url = log.split_once("http://").ok_or("no address")?.1;
    let address = url.split('/').next().unwrap_or_default();

    await_page(address, "/best", |advice| {
        ahead_s(advice, "since").is_some()
    })?;
    testbed.set_clock_error("sense", TEN_YEARS)?;
    let is_ahead = |advice: &str| ahead_s(advice, "time") > Some(TEN_YEARS.as_secs() / 2.0);
    let followed = is_ahead(&await_page(address, "/best", is_ahead)?);
    testbed.set_clock_error("sense", Span::ZERO)?;
    let since_s = ahead_s(&await_page(address, "/best", |it| !is_ahead(it))?, "since");
    let map = get(address, "/live/past/hour")?;
    let has_grown = await_page(address, "/live/past/hour", |later| later != map)? != map;
    sense.stop()?;
    Ok(vec![
        always(
            "advice",
            followed && since_s.is_some_and(|since_s| (-120.0..0.0).contains(&since_s)),
            format!("it has held for {:.0} s", -since_s.unwrap_or(f64::NAN)),
        ),
        always("map", has_grown, "it goes on growing".into()),
    ])
}
