//! Two simulated stations as KISS TNCs, in real time.

use std::{
    fs::File,
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    os::unix::fs::{OpenOptionsExt, symlink},
    process::{Command, Stdio},
    thread,
    time::Duration,
};

use crate::support::{Running, WorkDir, eventually, tools::tool};

/// The running stations, and their addresses.
fn stations(dir: &WorkDir, flags: &str) -> (Running, Vec<String>) {
    dir.write(
        "site.toml",
        "band = { channels = '868M,868.2M', width = '125k' }\nlink.ppm = 10\nsim.idle = 0.9",
    );
    let running =
        Running::start(&mut dir.command(&format!("link site.toml --kiss 0 --agents 2 {flags}")));
    let log = running.wait_for_log("station 1 is a KISS TNC");
    let addresses = log
        .split("KISS TNC at ")
        .skip(1)
        .map(|rest| rest.lines().next().unwrap().into())
        .collect();
    (running, addresses)
}

fn connect(address: &str) -> TcpStream {
    let socket = TcpStream::connect(address).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(90)))
        .unwrap();
    socket
}

fn get(address: &str, path: &str) -> String {
    let mut socket = connect(address);
    write!(socket, "GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
    std::io::read_to_string(socket).unwrap()
}

#[test]
#[ignore = "needs kissutil; `make test` runs it"]
fn kissutil_sends_a_packet_each_way() {
    let kissutil = tool("kissutil");
    let dir = WorkDir::new();
    let (running, addresses) = stations(&dir, "--to 1");
    let start = |address: &String| {
        let (host, port) = address.split_once(':').unwrap();
        // Its output is buffered unless it is told otherwise.
        let mut command = Command::new("stdbuf");
        command
            .arg("-oL")
            .arg(&kissutil)
            .args(["-h", host, "-p", port])
            .stdin(Stdio::piped());
        Running::start(&mut command)
    };
    let mut clients: Vec<Running> = addresses.iter().map(start).collect();
    eventually("both clients", || {
        (running.log().matches("client has connected").count() == 2).then_some(())
    });

    for (from, packet) in [
        (0, "N0CALL>APRS,WIDE1-1:there"),
        (1, "N0CALL-1>APRS:and back"),
    ] {
        // `d` sets the transmit delay, which means nothing here.
        writeln!(
            clients[from].child.stdin.as_mut().unwrap(),
            "d 30\n{packet}"
        )
        .unwrap();
        let output = BufReader::new(clients[1 - from].child.stdout.as_mut().unwrap());
        assert!(output.lines().any(|line| line.unwrap().contains(packet)));
    }
}

#[test]
fn every_client_gets_any_bytes_and_the_page_and_metrics_show_the_peer() {
    let dir = WorkDir::new();
    let (mut running, addresses) = stations(&dir, "--listen 0");
    let mut hearers = [connect(&addresses[1]), connect(&addresses[1])];
    let mut browser = connect(&addresses[0]);
    browser
        .write_all(b"POST / HTTP/1.1\r\n\r\n\xc0\x00forged\xc0")
        .unwrap();
    running.wait_for_log("a web client is turned away");
    eventually("the clients", || {
        (running.log().matches("client has connected").count() == 3).then_some(())
    });

    let frame = b"\xc0\x00\x1b\xdb\xdc\n\xdb\xdd\x00\xc0";
    let mut sender = connect(&addresses[0]);
    sender
        .write_all(&[b"INT KISS ON\r\xc0\x01\x28\xc0", &frame[..]].concat())
        .unwrap();
    for hearer in &mut hearers {
        let mut heard = vec![0; frame.len()];
        hearer.read_exact(&mut heard).unwrap();
        assert_eq!(heard, frame);
    }

    let log = running.wait_for_log("http://");
    let page = log
        .split("http://")
        .nth(1)
        .unwrap()
        .split(['/', '\n', ' '])
        .next()
        .unwrap();
    let delivered = "idlehop_link_peer_bytes_total{agent=\"1\",peer=\"0\"} 5";
    let metrics = eventually("the metrics", || {
        Some(get(page, "/metrics")).filter(|text| text.contains(delivered))
    });
    assert!(metrics.contains("idlehop_link_peer_snr_db{agent=\"1\",peer=\"0\"}"));
    assert!(get(page, "/status").contains("\"delivered_bytes\":5"));
    running.stop();
}

#[test]
fn on_a_pty_ackmode_is_answered_once_the_far_end_has_read_and_smack_is_refused_with_a_word() {
    let dir = WorkDir::new();
    dir.write(
        "site.toml",
        "band = { channels = '868M,868.2M', width = '125k' }\nlink.ppm = 10\nsim.idle = 1",
    );
    // A killed station has left this.
    symlink("/dev/pts/gone", dir.path("tnc")).unwrap();
    let running = Running::start(&mut dir.command("link site.toml --kiss-pty tnc --to 1"));
    running.wait_for_log("station 1 is a KISS TNC at tnc1");
    let open = |name| {
        let mut options = File::options();
        options
            .read(true)
            .write(true)
            .custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK);
        options.open(dir.path(name)).unwrap()
    };
    let read = |mut file: &File| {
        let mut bytes = vec![0; 100];
        let count = file.read(&mut bytes).ok()?;
        Some(bytes[..count].to_vec())
    };
    let (mut near, far) = (open("tnc"), open("tnc1"));
    near.write_all(b"\xc0\x80smack..\xc0\x0c\x01\xdb\xdcone\r\n\x03\xc0")
        .unwrap();
    running.wait_for_log("a checksum of SMACK");
    eventually("the frame", || {
        (rustix::io::ioctl_fionread(&far).unwrap() > 0).then_some(())
    });
    thread::sleep(Duration::from_millis(500));
    assert_eq!(read(&near), None);
    assert_eq!(read(&far).unwrap(), b"\xc0\x00one\r\n\x03\xc0");
    assert_eq!(
        eventually("the answer", || read(&near)),
        b"\xc0\x0c\x01\xdb\xdc\xc0"
    );

    assert!(
        dir.exits(2, "link site.toml --kiss-pty site.toml")
            .log
            .contains("is not replaced")
    );
    running.signal("INT");
    eventually("the link's removal", || {
        (!dir.path("tnc").is_symlink()).then_some(())
    });
}

#[test]
fn a_frame_that_would_wait_too_long_is_refused_if_the_user_asks_and_ackmode_works_over_tcp() {
    let dir = WorkDir::new();
    let (running, addresses) = stations(&dir, "--drop-after 1s");
    let mut client = connect(&addresses[0]);
    let frame = [&b"\xc0\x0c\x00\x07"[..], &[b'x'; 1500], b"\xc0"].concat();
    client.write_all(&frame.repeat(30)).unwrap();
    running.wait_for_log("it would wait for more than 1s");
    let mut ack = [0; 5];
    client.read_exact(&mut ack).unwrap();
    assert_eq!(&ack, b"\xc0\x0c\x00\x07\xc0");
}

#[test]
fn a_client_that_floods_is_held_back() {
    let dir = WorkDir::new();
    let (_running, addresses) = stations(&dir, "");
    let mut client = connect(&addresses[0]);
    client
        .set_write_timeout(Some(Duration::from_secs(1)))
        .unwrap();
    let frame = [&b"\xc0\x00"[..], &[b'x'; 1500]].concat();
    // 150 MB is far more than a socket holds.
    assert!((0..100_000).any(|_| client.write_all(&frame).is_err()));
    assert_eq!(connect(&addresses[1]).read(&mut [0]).unwrap(), 1);
}
