//! What tests run and read: `idlehop`, programs from system packages, and off-air data.
//!
//! A test that needs either of the last two is marked `#[ignore]`, so `cargo test` reports it as
//! skipped. `make test` gets the programs, and runs it.

use std::{
    env,
    path::{Path, PathBuf},
    process::Command,
};

/// The program under test. IDLEHOP_EMULATOR names what runs it if it was built for another
/// processor.
pub fn idlehop() -> Command {
    let program = env!("CARGO_BIN_EXE_idlehop");
    let Some(emulator) = env::var_os("IDLEHOP_EMULATOR") else {
        return Command::new(program);
    };
    let mut command = Command::new(emulator);
    command.arg(program);
    command
}

/// A path within the project's source tree.
pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Where `make test` unpacks the packages that would install a service.
pub fn unpacked() -> PathBuf {
    project("target/tools")
}

/// The path of `program`, among the unpacked packages or on the `PATH`.
pub fn tool(program: &str) -> PathBuf {
    let path = env::var_os("PATH").unwrap_or_default();
    let own = ["usr/bin", "usr/sbin"].map(|folder| unpacked().join(folder));
    let folders = own.into_iter().chain(env::split_paths(&path));
    folders
        .map(|folder| folder.join(program))
        .find(|file| file.is_file())
        .unwrap_or_else(|| panic!("{program} is missing: `make packages` gets it"))
}

/// A file of the off-air data, which is not part of the project.
pub fn off_air(name: &str) -> PathBuf {
    let path = project("../shared").join(name);
    assert!(path.exists(), "{} is missing", path.display());
    path
}
