//! The radios under test, and what makes virtual ones appear to SoapySDR.

use std::{
    env, fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::Command,
};

use idlehop::units::Hertz;
use idlehop_virtual::{Kind, Unit};
use serde::Deserialize;
use tempfile::TempDir;

use crate::Result;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dongle {
    pub device: String,
    pub rate: Hertz,
    pub gain: Option<String>,
    pub transmit_gain: Option<String>,
    #[serde(default)]
    pub ppm: f64,
}

impl Dongle {
    fn argument(&self, key: &str) -> &str {
        self.device
            .split(',')
            .find_map(|pair| pair.trim().strip_prefix(key)?.strip_prefix('='))
            .unwrap_or("")
    }

    pub fn driver(&self) -> &str {
        self.argument("driver")
    }

    pub fn serial(&self) -> &str {
        self.argument("serial")
    }

    /// Its driver and the end of its serial.
    pub fn name(&self) -> String {
        format!(
            "{} {}",
            self.driver(),
            &self.serial()[self.serial().len().saturating_sub(4)..]
        )
    }

    /// The virtual radio that answers to it.
    pub fn unit(&self) -> Unit {
        let kind = match self.driver() {
            "hackrf" => Kind::HackRf,
            "rtlsdr" => Kind::RtlSdr,
            _ => Kind::B2xx,
        };
        // A real user's correction is never exact.
        Unit {
            kind,
            serial: self.serial().into(),
            ppm: self.ppm + 1.0
                - self
                    .serial()
                    .bytes()
                    .last()
                    .map_or(0.0, |last| f64::from(last % 3)),
            pps: None,
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dongles {
    pub first_channel: Hertz,
    pub bands: Vec<String>,
    pub emitter: Dongle,
    pub radio: Vec<Dongle>,
}

pub struct Bench {
    pub title: String,
    pub dongles: Dongles,
    pub short: bool,
    /// Where checks leave their files, if they are kept.
    pub keep: Option<PathBuf>,
    /// Whether traffic comes from `idlehop emit`.
    pub uses_emitter: bool,
    /// The stand-ins and the modules under test, on a virtual bench.
    libraries: Option<TempDir>,
}

impl Bench {
    pub fn real(path: &Path, short: bool) -> Result<Self> {
        let named = |error: &dyn std::fmt::Display| format!("{}: {error}", path.display());
        let dongles: Dongles =
            toml::from_str(&fs::read_to_string(path).map_err(|error| named(&error))?)
                .map_err(|error| named(&error))?;
        if let Some(vague) = dongles
            .radio
            .iter()
            .chain([&dongles.emitter])
            .find(|radio| radio.driver().is_empty() || radio.serial().is_empty())
        {
            return Err(named(&format!(
                "the device `{}` needs both driver= and serial=",
                vague.device
            ))
            .into());
        }
        Ok(Self {
            title: format!("The radios of {}", path.display()),
            dongles,
            short,
            keep: None,
            uses_emitter: true,
            libraries: None,
        })
    }

    pub fn simulated(short: bool, uses_emitter: bool) -> Result<Self> {
        let title = "Virtual radios: Debian's HackRF and RTL-SDR modules over stand-in libraries, and a module that acts as a B2xx";
        let dongles = toml::from_str(include_str!("../virtual/dongles.toml"))?;
        Ok(Self {
            title: title.into(),
            dongles,
            short,
            keep: None,
            uses_emitter,
            libraries: Some(gather_libraries()?),
        })
    }

    pub fn is_virtual(&self) -> bool {
        self.libraries.is_some()
    }

    /// Whether the lab can inject faults, and give each check an air of its own.
    pub fn controls_the_air(&self) -> bool {
        !self.uses_emitter
    }

    /// `full`, or `short` in the short form.
    pub fn size<T>(&self, full: T, short: T) -> T {
        if self.short { short } else { full }
    }

    pub fn with_driver(&self, driver: &str) -> Vec<&Dongle> {
        self.dongles
            .radio
            .iter()
            .filter(|radio| radio.driver() == driver)
            .collect()
    }

    /// Every real radio, or one virtual radio of each kind.
    pub fn samples(&self) -> Vec<&Dongle> {
        let mut radios: Vec<_> = self.dongles.radio.iter().collect();
        radios.dedup_by(|a, b| self.is_virtual() && a.driver() == b.driver());
        radios
    }

    /// Makes `command` see the virtual radios and no others, with no module loaded that could broadcast.
    pub fn confine(&self, command: &mut Command) {
        let Some(folder) = self.libraries.as_ref().map(TempDir::path) else {
            return;
        };
        command
            .env("SOAPY_SDR_ROOT", folder.join("empty"))
            .env("SOAPY_SDR_PLUGIN_PATH", folder.join("modules"))
            .env("LD_LIBRARY_PATH", folder)
            .env("LD_PRELOAD", "libhackrf.so.0 host_clock.so");
    }
}

fn gather_libraries() -> Result<TempDir> {
    let folder = tempfile::tempdir()?;
    let (root, modules) = (folder.path(), folder.path().join("modules"));
    fs::create_dir(root.join("empty"))?;
    fs::create_dir(&modules)?;

    // Cargo builds the stand-ins beside this program.
    let stand_ins = env::current_exe()?.with_file_name("libidlehop_virtual.so");
    fs::copy(&stand_ins, root.join("libhackrf.so.0"))
        .map_err(|error| format!("{}: {error}", stand_ins.display()))?;
    symlink("libhackrf.so.0", root.join("librtlsdr.so.0"))?;

    let libdir = Command::new("pkg-config")
        .args(["--variable=libdir", "SoapySDR"])
        .output()?
        .stdout;
    let installed = Path::new(String::from_utf8(libdir)?.trim()).join("SoapySDR/modules0.8");
    for module in ["libHackRFSupport.so", "librtlsdrSupport.so"] {
        if !installed.join(module).exists() {
            return Err(format!(
                "{module} is not in {}: run `make packages`",
                installed.display()
            )
            .into());
        }
        symlink(installed.join(module), modules.join(module))?;
    }
    fs::copy(compiled("b2xx", "-lSoapySDR")?, modules.join("b2xx.so"))?;
    fs::copy(compiled("host_clock", "-ldl")?, root.join("host_clock.so"))?;
    Ok(folder)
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
