//! The live page and the report in Chromium, as wide as a desktop and as a phone.

use std::{fs, os::unix::fs::MetadataExt, process::Command};

use tempfile::tempdir;

use crate::{
    scan::INTRUDER,
    support::{
        WorkDir, eventually,
        history::history_text,
        http::{get_json, request, serve, wait_for_advice},
        tools::tool,
    },
};

const WIDTHS: [u32; 2] = [1280, 360];
const BANDS: [(&str, usize); 2] = [("", 8), ("--channels 868M:868.63M:10k --width 6k", 64)];
/// Writes into the title what a reader would miss: whatever sticks out of the window, and pictures
/// that did not load.
const INSPECTOR: &str = "<script>addEventListener('load', () => {
    const out = [...document.querySelectorAll('main *')].filter((part) => \
                         part.getBoundingClientRect().right > innerWidth);
    const broken = [...document.images].filter((image) => !image.naturalWidth);
    document.title = `${innerWidth} wide, ${out.length} cut off, ${broken.length} of \
                         ${document.images.length} broken`;
})</script>";

/// The document at `url`, once its scripts have run.
pub(super) fn browse(url: &str, width: u32) -> String {
    let profile = tempdir().unwrap();
    let flags = "--disable-gpu --disable-quic --no-first-run --disable-background-networking \
                 --disable-component-update --disable-sync --enable-logging=stderr \
                 --virtual-time-budget=1500 --dump-dom";
    let is_root = fs::metadata(&profile).unwrap().uid() == 0;
    let output = Command::new(tool("chromium-headless-shell"))
        .args(
            flags
                .split_whitespace()
                .chain(is_root.then_some("--no-sandbox")),
        )
        .arg(format!("--user-data-dir={}", profile.path().display()))
        .args([&format!("--window-size={width},900"), url])
        .output()
        .unwrap();
    let [page, log] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(!log.contains(":CONSOLE"), "the page logged an error: {log}");
    page
}

/// Fails unless all of `page` and its so many `pictures` can be seen at each width.
#[track_caller]
fn assert_fits(page: &str, pictures: usize) {
    let dir = WorkDir::new();
    let path = dir.path("page.html");
    fs::write(
        &path,
        page.replace("Content-Security-Policy", "") + INSPECTOR,
    )
    .unwrap();
    for width in WIDTHS {
        let page = browse(&format!("file://{}", path.display()), width);
        let title = page
            .split_once("<title>")
            .unwrap()
            .1
            .split_once('<')
            .unwrap()
            .0;
        assert_eq!(
            title,
            format!("{width} wide, 0 cut off, 0 of {pictures} broken")
        );
    }
}

/// The live page as it stands, with no need of its server.
fn snapshot(address: &str) -> String {
    let page = browse(&format!("http://{address}/"), WIDTHS[0]);
    assert!(page.contains(">healthy<"), "{page}");
    assert!(page.contains("&lt;img/src=x&gt;") && !page.contains("<img src=\"x"));
    let style = format!(
        "<style>{}</style>",
        request(address, "GET /live/style.css").body
    );
    page.replace(r#"<link rel="stylesheet" href="live/style.css">"#, &style)
        .replace(r#"<script type="module" src="live/page.js"></script>"#, "")
}

/// A canvas gets its size as it is drawn.
fn drawn_canvases(page: &str) -> usize {
    page.lines()
        .filter(|line| line.contains("<canvas") && line.contains(" width="))
        .count()
}

#[test]
#[ignore = "needs Chromium; `make test` runs it"]
fn the_page_of_run_shows_its_agents_and_the_advice_in_real_time() {
    let dir = WorkDir::new();
    let (_run, address) = serve(&dir, "run --realtime");
    wait_for_advice(&address);
    let page = snapshot(&address);
    assert!(
        page.contains("agent 2</td>") && page.contains(r#"id="best"><span class="">868.6 MHz"#),
        "{page}"
    );
    assert_eq!(
        page.matches("agent 2</span>").count(),
        2,
        "each chart has a key"
    );
    assert_eq!(drawn_canvases(&page), 5);
    assert_fits(&page, 2);
}

#[test]
#[ignore = "needs Chromium; `make test` runs it"]
fn the_page_of_sense_shows_every_channel_in_real_time() {
    let dir = WorkDir::new();
    let served =
        BANDS.map(|(band, _)| serve(&dir, &format!("sense --device sim --realtime {band}")));
    for ((_run, address), (_, channels)) in served.iter().zip(BANDS) {
        wait_for_advice(address);
        let page = snapshot(address);
        assert!(
            page.contains(r#"class="advised "#) && page.contains("By hour of the day"),
            "{page}"
        );
        assert_eq!(drawn_canvases(&page), 2);
        let cues = ["Show all 64 channels", "all 64 channels are drawn"];
        assert_eq!(cues.map(|cue| page.contains(cue)), [channels == 64; 2]);
        assert_fits(&page, 2);
    }
}

#[test]
#[ignore = "needs Chromium; `make test` runs it"]
fn the_page_of_a_link_draws_its_field_in_real_time() {
    let dir = WorkDir::new();
    dir.write(
        "field.toml",
        include_str!("../../../sim/scenarios/hidden.toml"),
    );
    let (_link, address) = serve(&dir, "link field.toml --realtime --stay");
    wait_for_advice(&address);
    let page = snapshot(&address);
    assert_eq!(drawn_canvases(&page), 6);
    assert_fits(&page, 2);
}

#[test]
#[ignore = "needs Chromium; `make test` runs it"]
fn the_page_of_a_scan_shows_its_signals_and_alerts_in_real_time() {
    let dir = WorkDir::new();
    dir.write("band.toml", INTRUDER.replace("'6s'", "'2s'"));
    let (scan, address) = serve(&dir, "scan band.toml --learn 1s");
    scan.wait_for_log("a new signal");
    wait_for_advice(&address);
    let signals = || {
        get_json(&address, "/signals")["signals"]
            .as_array()
            .map(Vec::len)
    };
    eventually("two signals", || (signals() == Some(2)).then_some(()));
    let page = snapshot(&address);
    assert!(
        page.contains("868.4") && page.contains("new signal"),
        "{page}"
    );
    assert_eq!(drawn_canvases(&page), 3);
    assert_fits(&page, 2);
}

#[test]
#[ignore = "needs Chromium; `make test` runs it"]
fn a_report_shows_every_channel() {
    for (band, channels) in BANDS {
        let dir = WorkDir::new();
        let run = |line: &str| dir.json(line);
        dir.write("history", history_text(channels, 24 * 7, 3600));
        run(&format!("run {band} --slots 100 --events events"));
        run(&format!(
            "sense --device sim {band} --slots 100 --csv sweeps --interval 100ms"
        ));
        run("report history events sweeps");
        let page = dir.read("report.html");
        assert!(page.matches(" MHz</td>").count() >= 2 * channels);
        assert_fits(&page, 4);
    }
}
