//! What makes virtual radios appear to SoapySDR: the real modules, and the stand-ins under them.

use std::{
    env, fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

use crate::{Result, namespace::Isolation};

const INSTALLED_MODULES: [&str; 3] = [
    "libHackRFSupport.so",
    "librtlsdrSupport.so",
    "libairspySupport.so",
];
/// `make` unpacks it here. Installed, it would broadcast whenever any program searched for a radio.
const UHD_MODULE: &str = "target/uhd/libuhdSupport.so";

pub struct Libraries {
    folder: TempDir,
}

impl Libraries {
    /// The uhd module is among them only with `isolation`.
    pub fn gather(isolation: Option<Isolation>) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let root = folder.path();
        for name in ["empty", "modules", "images"] {
            fs::create_dir(root.join(name))?;
        }

        // Cargo builds the stand-ins beside this program. Preloaded, they take the place of libusb
        // and libairspy too.
        let stand_ins = env::current_exe()?.with_file_name("libidlehop_virtual.so");
        for name in ["libhackrf.so.0", "librtlsdr.so.0"] {
            fs::copy(&stand_ins, root.join(name))
                .map_err(|error| format!("{}: {error}", stand_ins.display()))?;
        }
        fs::copy(compiled("host_clock", "-ldl")?, root.join("host_clock.so"))?;
        fs::copy(
            compiled("sdrplay", "-lSoapySDR")?,
            root.join("modules/sdrplay.so"),
        )?;

        let installed = installed_modules()?;
        let uhd = isolation.map(|_| Path::new(env!("CARGO_MANIFEST_DIR")).join(UHD_MODULE));
        for module in INSTALLED_MODULES
            .map(|name| installed.join(name))
            .into_iter()
            .chain(uhd)
        {
            let name = module.file_name().filter(|_| module.exists());
            let name = name.ok_or(format!(
                "{} is missing: run `make packages`",
                module.display()
            ))?;
            symlink(&module, root.join("modules").join(name))?;
        }
        // UHD only passes these on to the board.
        for image in ["usrp_b200_fw.hex", "usrp_b200_fpga.bin"] {
            fs::write(root.join("images").join(image), "stand-in")?;
        }
        Ok(Self { folder })
    }

    /// Makes `command` see the virtual radios and no others.
    pub fn confine(&self, command: &mut Command) {
        let root = self.folder.path();
        command
            .env("SOAPY_SDR_ROOT", root.join("empty"))
            .env("SOAPY_SDR_PLUGIN_PATH", root.join("modules"))
            .env("UHD_IMAGES_DIR", root.join("images"))
            .env("LD_LIBRARY_PATH", root)
            .env("LD_PRELOAD", "libhackrf.so.0 host_clock.so");
    }
}

fn installed_modules() -> Result<PathBuf> {
    let libdir = Command::new("pkg-config")
        .args(["--variable=libdir", "SoapySDR"])
        .output()?
        .stdout;
    Ok(Path::new(String::from_utf8(libdir)?.trim()).join("SoapySDR/modules0.8"))
}

/// Builds `hwtests/virtual/NAME.cpp` into a shared library, unless that is up to date.
fn compiled(name: &str, library: &str) -> Result<PathBuf> {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("hwtests/virtual/{name}.cpp"));
    let built = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}.so"));
    let modified = |path: &Path| path.metadata().and_then(|found| found.modified()).ok();
    if modified(&built) <= modified(&source) {
        let mut compiler = Command::new("c++");
        compiler
            .args([
                "-std=c++17",
                "-O1",
                "-Wall",
                "-Wextra",
                "-Werror",
                "-shared",
                "-fPIC",
                "-o",
            ])
            .args([&built, &source])
            .arg(library);
        if !compiler
            .status()
            .map_err(|error| format!("cannot run c++ ({error}): run `make packages`"))?
            .success()
        {
            return Err(format!("{} does not compile", source.display()).into());
        }
    }
    Ok(built)
}
