//! The programs that tests run: `idlehop`, and some from system packages.

use std::{env, path::PathBuf, process::Command};

/// The program under test. IDLEHOP_EMULATOR names what runs it if it was built for another processor.
pub fn idlehop() -> Command {
    let program = env!("CARGO_BIN_EXE_idlehop");
    let Some(emulator) = env::var_os("IDLEHOP_EMULATOR") else {
        return Command::new(program);
    };
    let mut command = Command::new(emulator);
    command.arg(program);
    command
}

/// The path of `program`. If it is absent the test should skip, unless IDLEHOP_REQUIRE_TOOLS=1 makes it fail.
pub fn tool(program: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(["/usr/sbin".into()]);
    let found = folders
        .map(|folder| folder.join(program))
        .find(|file| file.is_file());
    if found.is_none() {
        assert!(
            env::var("IDLEHOP_REQUIRE_TOOLS").as_deref() != Ok("1"),
            "{program} is not installed"
        );
        eprintln!("skipped: {program} is not installed");
    }
    found
}
