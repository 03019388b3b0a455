//! What systemd needs: notifications, the units, and the installed manuals.

use std::{
    fs,
    io::Write,
    iter,
    os::unix::net::UnixDatagram,
    path::Path,
    process::{Command, Stdio},
    thread,
    time::Duration,
};

use crate::{
    support::{
        Running, WorkDir,
        tools::{tool, unpacked},
    },
    telemetry::FOR_EVER,
};

const UNITS: [(&str, &str); 3] = [
    (
        "idlehop-link",
        include_str!("../../../config/idlehop-link@.service"),
    ),
    ("idlehop", include_str!("../../../config/idlehop@.service")),
    (
        "idlehop-sense",
        include_str!("../../../config/idlehop-sense@.service"),
    ),
];

/// Runs `command` as a service with a watchdog of 200 ms. The socket gets what systemd would.
fn supervise(command: &mut Command, folder: &Path) -> (Running, UnixDatagram) {
    let path = folder.join("notify");
    let systemd = UnixDatagram::bind(&path).unwrap();
    (
        Running::start(
            command
                .env("NOTIFY_SOCKET", &path)
                .env("WATCHDOG_USEC", "200000"),
        ),
        systemd,
    )
}

/// Messages, until there has been none for `seconds`.
fn heard(systemd: &UnixDatagram, seconds: u64) -> impl Iterator<Item = String> {
    systemd
        .set_read_timeout(Some(Duration::from_secs(seconds)))
        .unwrap();
    iter::from_fn(|| {
        let mut message = [0; 100];
        let length = systemd.recv(&mut message).ok()?;
        Some(
            String::from_utf8_lossy(&message[..length])
                .trim()
                .to_owned(),
        )
    })
}

#[test]
fn systemd_hears_of_the_start_the_slots_and_the_stop() {
    let dir = WorkDir::new();
    let (mut run, systemd) = supervise(&mut dir.command(&format!("run {FOR_EVER}")), dir.root());
    assert_eq!(
        heard(&systemd, 60).take(3).collect::<Vec<_>>(),
        ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]
    );
    let last = thread::spawn(move || heard(&systemd, 60).find(|message| message != "WATCHDOG=1"));
    run.stop();
    assert_eq!(last.join().unwrap().unwrap(), "STOPPING=1");
}

#[test]
fn the_watchdog_starves_when_slots_stop() {
    let dir = WorkDir::new();
    let arguments = "run --device file:- --format cu8 --rate 100k --center 434M --channels \
                     434.02M --width 20k --players 1";
    let (mut run, systemd) = supervise(dir.command(arguments).stdin(Stdio::piped()), dir.root());
    // The pipe stays open after these samples, so the run hangs.
    run.child
        .stdin
        .as_mut()
        .unwrap()
        .write_all(&vec![128; 4_000_000])
        .unwrap();
    assert_eq!(
        heard(&systemd, 60).take(2).collect::<Vec<_>>(),
        ["READY=1", "WATCHDOG=1"]
    );
    assert!(heard(&systemd, 1).take(400).count() < 400);
    assert!(run.child.try_wait().unwrap().is_none());
}

#[test]
#[ignore = "needs systemd-analyze; `make test` runs it"]
fn the_units_are_valid() {
    let dir = WorkDir::new();
    for (name, unit) in UNITS {
        let path = dir.path(&format!("{name}@roof.service"));
        fs::write(
            &path,
            unit.replace("/usr/bin/idlehop", env!("CARGO_BIN_EXE_idlehop")),
        )
        .unwrap();
        let output = Command::new(tool("systemd-analyze"))
            .env(
                "SYSTEMD_UNIT_PATH",
                format!("{}/lib/systemd/system:", unpacked().display()),
            )
            .args(["verify", "--man=no"])
            .arg(path)
            .output()
            .unwrap();
        assert!(
            output.status.success() && !String::from_utf8_lossy(&output.stderr).contains(name),
            "{output:?}"
        );
    }
}

#[test]
fn the_units_differ_only_in_what_they_run() {
    let is_shared = |line: &&str| {
        !["#", "Description", "Documentation", "ExecStart"]
            .iter()
            .any(|start| line.starts_with(start))
    };
    let [link, run, sense] = UNITS.map(|(_, unit)| Vec::from_iter(unit.lines().filter(is_shared)));
    assert_eq!(run, sense);
    // A station waits for no clock, and keeps its counters.
    let differing = run.iter().filter(|line| !link.contains(line));
    let keys = differing.map(|line| line.split('=').next().unwrap());
    assert_eq!(Vec::from_iter(keys), ["Wants", "After", "StateDirectory"]);
    assert!(link.iter().any(|line| line.ends_with(" idlehop/link")));
    assert!(
        ["SystemCallFilter=", "ProtectClock=yes", "UMask="]
            .iter()
            .all(|key| run.iter().any(|line| line.starts_with(key)))
    );
}

#[test]
#[cfg(target_os = "linux")]
fn systemd_hears_of_sense_on_an_abstract_socket() {
    use std::os::{linux::net::SocketAddrExt, unix::net::SocketAddr};

    let name = format!("idlehop-test-{}", std::process::id());
    let systemd = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    let dir = WorkDir::new();
    let mut sense = dir.command("sense --device sim --realtime");
    let _sense = Running::start(
        sense
            .env("NOTIFY_SOCKET", format!("@{name}"))
            .env("WATCHDOG_USEC", "200000"),
    );
    assert_eq!(
        heard(&systemd, 60).take(2).collect::<Vec<_>>(),
        ["READY=1", "WATCHDOG=1"]
    );
}

#[test]
fn the_manuals_follow_the_flags() {
    let dir = WorkDir::new();
    assert!(dir.command("manuals .").status().unwrap().success());
    for file in [
        "man/man1/idlehop-run.1",
        "bash-completion/completions/idlehop",
        "zsh/vendor-completions/_idlehop",
        "fish/vendor_completions.d/idlehop.fish",
    ] {
        assert!(
            fs::read_to_string(dir.path(file))
                .unwrap()
                .contains("listen"),
            "{file}"
        );
    }
}
