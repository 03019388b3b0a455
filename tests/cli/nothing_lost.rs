//! The one rule for every output: it destroys no input and no file of another kind, it has one
//! owner, and what was written before a kill or a full disk is whole.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    fs,
    io::{BufRead, BufReader, read_to_string},
    process::Command,
};

use serde_json::Value;

use crate::support::{
    Running, WorkDir, array, eventually,
    http::{serve, wait_for_ill_health},
};

/// Each output of each command, with the file that it makes of the path `out`.
const OUTPUTS: [(&str, &str); 15] = [
    ("run --slots 2 --events", ""),
    ("run --slots 2 --history", ""),
    ("run --slots 2 --record", ".sigmf-data"),
    ("check --events", ""),
    ("check --record", ".sigmf-meta"),
    ("sense --device sim --slots 20 --events", ""),
    ("sense --device sim --slots 20 --history", ""),
    ("sense --device sim --slots 20 --csv", ""),
    ("sense --device sim --slots 20 --sigmf", ".sigmf-data"),
    ("sense --device sim --slots 20 --record", ".sigmf-meta"),
    ("emit --slots 1 --out", ".sigmf-data"),
    ("link --channels 868M --width 125k --out", ".sigmf-data"),
    ("report log -o", ""),
    ("survey sweeps --config", ""),
    ("init --device sim --time 1s", ""),
];
const HOPPING: &str = "--channels 433.9M,868.3M --width 100k";

fn with_inputs() -> WorkDir {
    let dir = WorkDir::new();
    dir.write("log", include_str!("../fixtures/events-v1.jsonl"));
    dir.write(
        "sweeps",
        "2026-01-01, 00:00:00, 868000000, 868400000, 100000, 1, -60, -60, -40, -60\n",
    );
    dir
}

fn contents(dir: &WorkDir) -> BTreeMap<OsString, Vec<u8>> {
    let files = fs::read_dir(dir.root()).unwrap().map(Result::unwrap);
    files
        .map(|file| (file.file_name(), fs::read(file.path()).unwrap_or_default()))
        .collect()
}

/// `line`, where no file may grow beyond so many blocks of 512 bytes. That fails a write as a full
/// disk does.
fn on_a_small_disk(dir: &WorkDir, blocks: u32, line: &str) -> Command {
    let idlehop = dir.command(line);
    let mut shell = Command::new("sh");
    shell.args([
        "-c",
        &format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$@\""),
        "sh",
    ]);
    shell
        .arg(idlehop.get_program())
        .args(idlehop.get_args())
        .current_dir(dir.root());
    shell
}

/// Fails unless the recording `rec` is whole, and has one capture for each window that `run` wrote.
#[track_caller]
fn assert_labelled(dir: &WorkDir) {
    let meta: Value = serde_json::from_str(&dir.read("rec.sigmf-meta")).unwrap();
    let captures = array(&meta["captures"]);
    let window_bytes = 8 * captures[1]["core:sample_start"].as_u64().unwrap();
    let bytes = fs::metadata(dir.path("rec.sigmf-data")).unwrap().len();
    assert!(
        bytes.is_multiple_of(8)
            && (captures.len() as u64).abs_diff(bytes.div_ceil(window_bytes)) <= 1
    );
    assert!(captures.len() as u64 >= bytes.div_ceil(window_bytes));
    assert!(
        captures
            .iter()
            .any(|capture| capture["core:frequency"] != captures[0]["core:frequency"])
    );
}

#[test]
fn no_output_touches_a_file_of_another_kind() {
    let calibration = include_bytes!("../fixtures/calibration-v1.json");
    for (command, ending) in OUTPUTS.into_iter().chain([("calibrate --out", "")]) {
        let is_calibrate = command.starts_with("calibrate");
        let foreign: [&[u8]; 3] = [
            &[128; 999],
            b"<html>mine</html>\n",
            if is_calibrate { b"{}" } else { calibration },
        ];
        for bytes in foreign {
            let dir = with_inputs();
            dir.write(&format!("out{ending}"), bytes);
            let before = contents(&dir);
            dir.refuses(&format!("{command} out"), "is kept");
            assert!(contents(&dir) == before, "{command}");
        }
    }
    let dir = WorkDir::new();
    dir.write("simulate.csv", "my,table\n");
    dir.refuses(
        "simulate --means 0.5,0.6 --players 1 --runs 1 --out .",
        "is kept",
    );
    dir.write("events.2", "my notes");
    dir.refuses("run --events events", "events.2 exists");
}

#[test]
fn a_path_that_cannot_be_written_is_a_bad_setting_everywhere() {
    let dir = with_inputs();
    let others = [
        "run --state",
        "check --state",
        "calibrate --out",
        "simulate --means 0.5,0.6 --players 1 --runs 1 --out",
    ];
    for command in OUTPUTS
        .map(|(command, _)| command)
        .into_iter()
        .chain(others)
    {
        dir.refuses(&format!("{command} log/out"), "log/out");
    }
    for (command, _) in OUTPUTS {
        dir.refuses(
            &format!("{command} absent/out"),
            "there is no folder absent",
        );
    }
}

#[test]
fn every_recorder_sets_its_own_earlier_recording_aside_and_keeps_any_other() {
    let recorders = [
        "run --slots 2 --record",
        "sense --device sim --slots 20 --sigmf",
        "emit --slots 1 --out",
    ];
    for recorder in recorders {
        let dir = WorkDir::new();
        dir.exits(0, &format!("{recorder} rec --seed 1"));
        let first = fs::read(dir.path("rec.sigmf-data")).unwrap();
        dir.exits(0, &format!("{recorder} rec --seed 2"));
        assert!(fs::read(dir.path("rec.old.sigmf-data")).unwrap() == first);
        let before = contents(&dir);
        for other in recorders.into_iter().filter(|&other| other != recorder) {
            dir.refuses(&format!("{other} rec"), "is kept");
        }
        dir.refuses("sense rec.old.sigmf-meta --sigmf rec", "is the input");
        dir.refuses(
            "run --device file:rec.old.sigmf-meta --channels 868M --width 100k --record rec",
            "is the input",
        );
        assert!(contents(&dir) == before);
    }
}

#[test]
fn a_file_has_one_owner_in_real_time() {
    let dir = WorkDir::new();
    let run = "--state state --events events --history history --record rec";
    let _owners = [format!("run {run}"), "sense --device sim --csv csv".into()]
        .map(|line| serve(&dir, &format!("{line} --realtime")));
    eventually("the recording", || {
        dir.path("rec.sigmf-data")
            .metadata()
            .ok()
            .filter(|data| data.len() > 0)
    });
    let flags = Vec::from_iter(run.split(' '));
    let rivals = flags
        .chunks(2)
        .map(|flag| format!("run {}", flag.join(" ")));
    for rival in rivals.chain([
        "sense --device sim --csv csv".into(),
        "sense --device sim --events events".into(),
    ]) {
        assert!(
            dir.exits(1, &format!("{rival} --slots 20"))
                .log
                .contains("in use by another process")
        );
    }
    dir.exits(0, &format!("check {run}"));
}

#[test]
fn a_kill_leaves_a_hopping_recording_rightly_labelled_and_a_hang_up_gives_a_summary_too_in_real_time()
 {
    for signal in ["KILL", "HUP"] {
        let dir = WorkDir::new();
        let line =
            format!("run {HOPPING} --players 1 --policy random --realtime --record rec --json");
        let mut run = Running::start(&mut dir.command(&line));
        eventually("windows", || {
            dir.path("rec.sigmf-data")
                .metadata()
                .ok()
                .filter(|data| data.len() > 1 << 20)
        });
        run.signal(signal);
        eventually("its end", || run.child.try_wait().unwrap());
        let summary = read_to_string(run.child.stdout.take().unwrap()).unwrap();
        assert_eq!(summary.contains("\"slots\""), signal == "HUP");
        assert_labelled(&dir);
    }
}

#[test]
fn a_service_ends_when_its_only_reader_leaves() {
    for line in [
        "run --realtime --events -",
        "sense --device sim --realtime --events -",
    ] {
        let dir = WorkDir::new();
        let mut run = Running::start(&mut dir.command(line));
        let first = BufReader::new(run.child.stdout.take().unwrap())
            .lines()
            .next();
        assert!(first.unwrap().unwrap().starts_with("{\"v\":1"));
        run.succeeds();
    }
}

#[test]
fn a_full_disk_leaves_whole_files_and_still_gives_the_summary() {
    let dir = with_inputs();
    let outcome = |blocks, line: &str| {
        let output = on_a_small_disk(&dir, blocks, line).output().unwrap();
        (
            output.status.code(),
            serde_json::from_slice::<Value>(&output.stdout).ok(),
        )
    };
    let (code, summary) = outcome(
        999,
        &format!("run {HOPPING} --players 1 --policy random --slots 99 --record rec --json"),
    );
    assert!(code == Some(0) && summary.unwrap()["dropped"]["recording"].as_u64() > Some(0));
    assert_labelled(&dir);

    let (code, summary) = outcome(20, "sense --device sim --events events --json");
    assert!(code == Some(1) && summary.is_some());
    assert!(
        dir.read("events")
            .lines()
            .all(|line| serde_json::from_str::<Value>(line).is_ok())
    );

    dir.exits(0, "report log -o page");
    let before = contents(&dir);
    assert_eq!(outcome(4, "report events -o page --json"), (Some(1), None));
    assert!(contents(&dir) == before);
}

#[test]
fn health_fails_while_saves_fail_and_the_summary_still_comes_in_real_time() {
    let dir = WorkDir::new();
    let (mut run, address) = serve(&dir, "run --realtime --state state --json");
    eventually("the way to be blocked", || {
        fs::create_dir(dir.path("state.partial")).ok()
    });
    let problem = wait_for_ill_health(&address);
    assert!(problem.contains("cannot write"), "{problem}");
    run.signal("TERM");
    assert!(
        read_to_string(run.child.stdout.take().unwrap())
            .unwrap()
            .contains("\"slots\"")
    );
    assert!(!run.child.wait().unwrap().success());
    assert!(serde_json::from_str::<Value>(&dir.read("state")).is_ok());
}
