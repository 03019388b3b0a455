//! What the live page says when all is not well, and what it does under a reader's hand.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    process::Stdio,
    thread,
};

use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::browser::browse;
use crate::support::{
    Running, WorkDir, eventually,
    http::{get_json, request, serve, server_address, wait_for_advice, wait_for_ill_health},
};

/// The text of the element with this `id`, up to its first detail.
fn text_of(page: &str, id: &str) -> String {
    let (_, rest) = page.split_once(&format!(r#"id="{id}""#)).unwrap();
    let texts = rest
        .split('>')
        .skip(1)
        .map(|part| part.split('<').next().unwrap());
    texts
        .take(2)
        .find(|text| !text.is_empty())
        .unwrap_or("")
        .into()
}

fn page_at(address: &str) -> String {
    browse(&format!("http://{address}/"), 1280)
}

/// Starts `sense` on a pipe, which gets so many `seconds` of noise with this `spread` and then stays open.
fn on_noise(dir: &WorkDir, spread: f32, seconds: usize) -> (Running, String) {
    let line = "sense - --format cs8 --rate 50k --center 868M --slot 20ms --realtime --listen 0";
    let mut sense = Running::start(dir.command(line).stdin(Stdio::piped()));
    let mut input = sense.child.stdin.take().unwrap();
    thread::spawn(move || {
        let mut random = SmallRng::seed_from_u64(1);
        let mut part =
            || (spread * random.sample::<f32, _>(rand_distr::StandardNormal)).round() as i8 as u8;
        let second = Vec::from_iter((0..100_000).map(|_| part()));
        let _ = (0..seconds).try_for_each(|_| input.write_all(&second));
        std::mem::forget(input);
    });
    let address = server_address(&sense);
    (sense, address)
}

/// Serves what the server at `address` does, with each path's body as `edit` makes it. Gives its own address.
fn edited(address: String, edit: fn(&str, String) -> String) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let own = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let address = address.clone();
            thread::spawn(move || {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
                let Some(path) = head.first().and_then(|line| line.split(' ').nth(1)) else {
                    return;
                };
                let kind = match path.rsplit('.').next() {
                    Some("js") => "javascript",
                    Some("css") => "css",
                    _ => "html",
                };
                let body = edit(path, request(&address, &format!("GET {path}")).body);
                let _ = write!(
                    stream,
                    "HTTP/1.0 200 OK\r\nContent-Type: text/{kind}; charset=utf-8\r\n\r\n{body}"
                );
            });
        }
    });
    own
}

#[test]
#[ignore = "needs Chromium; `make test` runs it"]
fn it_tells_of_clipping_and_of_too_little_gain_in_real_time() {
    for (spread, fault, words) in [
        (90.0, "clipping", "clipping: lower the gain"),
        (0.25, "low_gain", "too little gain"),
    ] {
        let dir = WorkDir::new();
        let (_sense, address) = on_noise(&dir, spread, usize::MAX);
        eventually(fault, || {
            (get_json(&address, "/status")["agents"][0]["radio"][fault] == true).then_some(())
        });
        assert_eq!(text_of(&page_at(&address), "radio"), words);
    }
}

#[test]
#[ignore = "needs Chromium; `make test` runs it"]
fn it_names_no_channel_once_the_input_has_stalled_in_real_time() {
    let dir = WorkDir::new();
    let (_sense, address) = on_noise(&dir, 10.0, 6);
    eventually("slots", || {
        (get_json(&address, "/status")["slots"].as_u64() > Some(0)).then_some(())
    });
    wait_for_ill_health(&address);
    let page = page_at(&address);
    assert_eq!(
        ["health", "radio", "best"].map(|id| text_of(&page, id)),
        ["unhealthy", "stalled", "Not known"]
    );
    assert!(!page.contains(r#"class="advised"#));
    eventually("stale advice", || {
        (get_json(&address, "/best")["cause"] == "stale").then_some(())
    });
}

#[test]
#[ignore = "needs Chromium; `make test` runs it"]
fn it_names_no_channel_of_a_jammed_band_and_tells_of_reopening_in_real_time() {
    let dir = WorkDir::new();
    let (_sense, address) = serve(&dir, "sense --device sim --means 0,0.02 --realtime");
    eventually("the verdict", || {
        (get_json(&address, "/best")["cause"] == "none_usable").then_some(())
    });
    // The lab holds that an unplugged radio has this status.
    let unplugged = edited(address, |_, body| {
        body.replace(r#""connected":true"#, r#""connected":false"#)
    });
    let page = page_at(&unplugged);
    assert_eq!(
        ["best", "radio"].map(|id| text_of(&page, id)),
        ["None is usable", "reopening"]
    );
    assert!(!page.contains(r#"class="advised"#));
}

/// Selects the first row of the ranking, and points at two charts. Once the page has been drawn again, it
/// writes down what it found, and pauses.
const READER: &str = r#"<script type="module">
const part = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
while (!document.querySelector('#past img')) await pause(50);
await pause(50);
getSelection().selectAllChildren(part('ranking').rows[0]);
const selected = String(getSelection());
const found = [part('spectrum'), document.querySelector('#past img')].map((chart) => {
  const { left, top, width, height } = chart.getBoundingClientRect();
  dispatchEvent(new PointerEvent('pointerdown', { clientX: left + width / 2, clientY: top + height / 2 }));
  return part('readout').textContent;
});
await pause(600);
found.push(selected && selected === String(getSelection()) ? 'kept' : 'lost');
document.body.append(Object.assign(document.createElement('p'), { id: 'found', textContent: found.join('|') }));
part('pause').click();
</script></body>"#;

#[test]
#[ignore = "needs Chromium; `make test` runs it"]
fn it_reads_charts_out_keeps_a_selection_and_watches_health_while_paused_in_real_time() {
    let dir = WorkDir::new();
    let (_sense, address) = serve(&dir, "sense --device sim --realtime");
    wait_for_advice(&address);
    let page = page_at(&edited(address, |path, body| match path {
        "/" => body.replace("</body>", READER),
        "/live/status" => body.replace(r#""healthy":true"#, r#""healthy":false"#),
        _ => body,
    }));
    let found = text_of(&page, "found");
    let [spectrum, past, selection] = Vec::from_iter(found.split('|'))[..] else {
        panic!("{found}")
    };
    assert!(
        spectrum.contains(" MHz: -") && spectrum.contains("noise -5"),
        "{found}"
    );
    assert!(
        past.contains(" MHz, ") && past.ends_with("% busy"),
        "{found}"
    );
    assert_eq!(
        [selection, &text_of(&page, "health")],
        ["kept", "paused; unhealthy"]
    );
}
