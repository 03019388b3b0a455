use std::{fs, os::unix::net::UnixDatagram, process::Command, time::Duration};

use tempfile::tempdir;

use super::{FOR_EVER, Running, idlehop};
use crate::tools::tool;

#[test]
fn systemd_hears_of_the_start_the_slots_and_the_stop() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("notify");
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let mut heard = std::iter::repeat_with(|| {
        let mut message = [0; 100];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).trim().to_owned()
    });
    let mut command = idlehop(folder.path(), &format!("run {FOR_EVER}"));
    let mut run = Running::start(command.env("NOTIFY_SOCKET", &path).env("WATCHDOG_USEC", "1000000"));
    assert_eq!(heard.by_ref().take(3).collect::<Vec<_>>(), ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
    run.stop();
    assert_eq!(heard.find(|message| message != "WATCHDOG=1").unwrap(), "STOPPING=1");
}

#[test]
fn the_unit_is_valid() {
    let Some(analyze) = tool("systemd-analyze") else { return };
    let folder = tempdir().unwrap();
    let unit =
        include_str!("../../../config/idlehop@.service").replace("/usr/bin/idlehop", env!("CARGO_BIN_EXE_idlehop"));
    let path = folder.path().join("idlehop@roof.service");
    fs::write(&path, unit).unwrap();
    let output = Command::new(analyze).args(["verify", "--man=no"]).arg(path).output().unwrap();
    assert!(output.status.success() && !String::from_utf8_lossy(&output.stderr).contains("idlehop@"), "{output:?}");
}

#[test]
fn the_manuals_follow_the_flags() {
    let folder = tempdir().unwrap();
    assert!(idlehop(folder.path(), "manuals .").status().unwrap().success());
    for file in [
        "man/man1/idlehop-run.1",
        "bash-completion/completions/idlehop",
        "zsh/vendor-completions/_idlehop",
        "fish/vendor_completions.d/idlehop.fish",
    ] {
        assert!(fs::read_to_string(folder.path().join(file)).unwrap().contains("listen"), "{file}");
    }
}
