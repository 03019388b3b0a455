//! Two simulated stations as network interfaces, in namespaces of the test's own.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{
    WorkDir,
    tools::{project, tool},
};

const IDLEHOP: &str = env!("CARGO_BIN_EXE_idlehop");

#[test]
#[ignore = "needs ping, and the right to make a namespace; `make test` runs it"]
fn ping_and_tcp_cross_between_two_namespaces() {
    tool("ping");
    let output = Command::new("unshare")
        .args(["--map-root-user", "--net", "python3"])
        .arg(project("benches/ip.py"))
        .args([IDLEHOP, "--pings", "3", "--bytes", "30000"])
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let figures: Value = serde_json::from_slice(&output.stdout).unwrap();
    let seen = [
        "/ping/answered",
        "/longest_v6/answered",
        "/tcp/is_whole",
        "/status",
    ];
    assert_eq!(
        json!(seen.map(|it| figures.pointer(it))),
        json!([3, 1, true, 0]),
        "{figures}"
    );
}

#[test]
#[ignore = "needs the right to make a namespace; `make test` runs it"]
fn without_the_right_to_make_an_interface_it_says_how_to_get_it() {
    // A user that is not mapped to root keeps no capability in its namespace.
    let output = Command::new("unshare")
        .args([
            "--user", "--net", IDLEHOP, "link", "--tun", "ih0", "--slots", "5",
        ])
        .output()
        .unwrap();
    let log = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.code() == Some(2) && log.contains("sudo ip tuntap add dev ih0 mode tun"),
        "{log}"
    );
}

#[test]
fn a_bad_name_or_two_services_are_refused() {
    let dir = WorkDir::new();
    dir.write("both.toml", "link = { kiss = 0, tun = 'ih0' }");
    for (flags, words) in [
        ("--tun a/b", "cannot name an interface"),
        ("--tun ih0 --kiss 0", "cannot be used with"),
        ("both.toml", "keep one of"),
        ("--callsign N0CALL;", "is no call sign"),
    ] {
        let log = dir.exits(2, &format!("link {flags}")).log;
        assert!(log.contains(words), "{log}");
    }
}
