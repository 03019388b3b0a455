//! An empty network namespace, the only place where the uhd module is loaded: its searches can
//! broadcast.

use std::{
    env, fs,
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Command, Stdio},
};

/// Names the namespace that the lab was started in, once it has left it.
const LEFT: &str = "IDLEHOP_LAB_LEFT";
/// Root needs only a network namespace. Others need one of users around it.
const WAYS_IN: [&[&str]; 2] = [&["--net"], &["--net", "--map-root-user"]];
const WITH_LOOPBACK: [&str; 4] = [
    "sh",
    "-c",
    "PATH=$PATH:/sbin ip link set lo up && exec \"$@\"",
    "sh",
];

/// Proof that this process has no network but its own loopback.
#[derive(Clone, Copy)]
pub struct Isolation(());

/// Starts this program again in a new namespace, unless it is in one. None if none can be made.
pub fn enter() -> Option<Isolation> {
    let current = fs::read_link("/proc/self/ns/net").ok()?;
    if let Some(left) = env::var_os(LEFT).map(PathBuf::from) {
        return (left != current).then_some(Isolation(()));
    }

    let flags = WAYS_IN.into_iter().find(|flags| works(flags))?;
    // This returns only if it fails.
    let _ = unshare(flags)
        .args(env::args_os())
        .env(LEFT, current)
        .exec();
    None
}

fn unshare(flags: &[&str]) -> Command {
    let mut command = Command::new("unshare");
    command.args(flags).args(WITH_LOOPBACK);
    command
}

fn works(flags: &[&str]) -> bool {
    let trial = unshare(flags).arg("true").stderr(Stdio::null()).status();
    trial.is_ok_and(|status| status.success())
}
