//! IP over the link: a file is copied with ssh, between two network namespaces.

use std::{
    fs::{self, File},
    process::Command,
    time::Instant,
};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::{
    Check, Finding, Load, Result, always,
    bench::Bench,
    check,
    link::{station, usrps},
    process::Process,
    testbed::{PrimaryTraffic, Testbed},
};

const BYTES: usize = 200_000;
/// The far host has a network of its own, and a folder of the testbed as its user's home.
const FAR_HOST: &str = "mount --bind home \"$(getent passwd \"$(id -u)\" | cut -d: -f6)\" && echo ready \
    && until ip link show ih1 >/dev/null 2>&1; do sleep 0.1; done \
    && ip addr add 10.44.0.2/24 dev ih1 && ip link set ih1 up && exec dropbear -F -E -s -r host_key -p 10.44.0.2:22";
const KEYS: &str = "mkdir -p -m 700 home home/.ssh && ssh-keygen -q -t ed25519 -N '' -f user_key \
    && cp user_key.pub home/.ssh/authorized_keys && dropbearkey -t ed25519 -f host_key";
const SSH: &str = "ssh -F none -i user_key -o BatchMode=yes -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null \
    -o ConnectTimeout=60 10.44.0.2 'cat >copy'";

/// It takes a minute, so the short form has none.
pub fn checks(bench: &Bench) -> Vec<Check<'_>> {
    let copy = check("uhd x2 ssh", || copy_with_ssh(bench)).needing(Load::Whole);
    bench.size(vec![copy], Vec::new())
}

fn shell(testbed: &Testbed, before: &[&str], script: &str) -> Command {
    let mut command = Command::new("env");
    command
        .args(before)
        .args(["sh", "-c", &format!("PATH=$PATH:/usr/sbin:/sbin; {script}")]);
    command.current_dir(testbed.path(""));
    command
}

fn copy_with_ssh(bench: &Bench) -> Result<Vec<Finding>> {
    let testbed = bench.testbed(PrimaryTraffic {
        scenario: "packet = '2s'",
        ..PrimaryTraffic::new(80, &[0.9, 0.0, 0.95])
    })?;
    let run = |name: &str, script: &str| {
        Process::start(&mut shell(&testbed, &[], script), testbed.path(name))?.finish()
    };
    let data = Vec::from_iter(
        Xoshiro256PlusPlus::seed_from_u64(1)
            .random_iter::<u8>()
            .take(BYTES),
    );
    fs::write(testbed.path("data"), &data)?;
    run("keys", KEYS)?;

    let mut stations = Vec::new();
    for (number, (radio, name)) in usrps(bench).iter().zip(["ih0", "ih1"]).enumerate() {
        let mut station = station(&testbed, radio, number, Some(""), &["--tun", name])?;
        station.await_events(30, |events| !events.is_empty())?;
        stations.push(station);
    }
    let mut far_host = shell(&testbed, &["unshare", "--net", "--mount"], FAR_HOST);
    let mut far_host = Process::start(&mut far_host, testbed.path("far"))?;
    far_host.await_text("ready", Process::stdout)?;
    run(
        "join",
        &format!(
            "ip link set ih1 netns {} && ip addr add 10.44.0.1/24 dev ih0",
            far_host.id()
        ),
    )?;
    far_host.await_log("Not backgrounding")?;

    let start = Instant::now();
    let mut ssh = shell(&testbed, &["timeout", "240"], SSH);
    let copied = ssh.stdin(File::open(testbed.path("data"))?).output()?;
    let figure = match copied.status.success() {
        true => format!(
            "{BYTES} bytes in {:.1} s, with the login",
            start.elapsed().as_secs_f64()
        ),
        false => format!(
            "{}{}",
            String::from_utf8_lossy(&copied.stderr),
            far_host.stderr()
        ),
    };
    let is_whole = fs::read(testbed.path("home/copy")).is_ok_and(|copy| copy == data);
    Ok(vec![always("the file arrives", is_whole, figure)])
}
