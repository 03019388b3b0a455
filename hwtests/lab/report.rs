//! What the lab found, on the screen and in one file that can go with a bug report.

use std::{fs, path::Path, process::Command, time::SystemTime};

use crate::{
    Finding, Result,
    bench::{Bench, Dongle},
    testbed::{IDLEHOP, PrimaryTraffic},
};

/// Shell commands that tell what the lab ran on.
const VERSIONS: [(&str, &str); 6] = [
    ("Commit", "git describe --always --dirty"),
    (
        "System",
        ". /etc/os-release && echo $PRETTY_NAME; uname -srm",
    ),
    ("Processor", "lscpu | grep -E '^(Model name|CPU.s.):'"),
    (
        "Packages",
        "dpkg-query -W -f '${db:Status-Abbrev}${Package} ${Version}\\n' 'libsoapysdr[0-9]*' \
         'soapysdr*-module-*' 'libhackrf[0-9]*' 'librtlsdr[0-9]*' 'libuhd[0-9]*' 'libusb-1.0-0' | \
         sed -n 's/^ii //p'",
    ),
    (
        "SoapySDR",
        "SoapySDRUtil --info | grep -E 'Version|Module found'",
    ),
    (
        "USB",
        "cat /sys/bus/usb/devices/*/product; echo Speeds: $(cat /sys/bus/usb/devices/*/speed)",
    ),
];

#[derive(Default)]
pub struct LabReport {
    lines: Vec<String>,
    passed: usize,
    failed: usize,
    skipped: usize,
}

impl LabReport {
    /// Prints and counts the `findings` of a check. If the machine was `starved`, one that needs
    /// its speed shows nothing.
    pub fn add(&mut self, check: &str, findings: Vec<Finding>, starved: Option<f64>) {
        for finding in findings {
            let Finding { name, figure, .. } = &finding;
            match starved.filter(|_| finding.needs_speed) {
                _ if finding.passed => {
                    self.passed += 1;
                    self.print("pass", check, name, figure);
                }
                Some(stolen) => {
                    let percent = 100.0 * stolen;
                    let why =
                        format!("{figure} [other guests took {percent:.0}% of the machine's time]");
                    self.skip(check, name, &why);
                }
                None => {
                    self.failed += 1;
                    self.print("FAIL", check, name, figure);
                }
            }
        }
    }

    pub fn skip(&mut self, check: &str, finding: &str, why: &str) {
        self.skipped += 1;
        self.print("skip", check, finding, why);
    }

    pub fn print(&mut self, word: &str, check: &str, finding: &str, figure: &str) {
        let line = format!("{word}  {check:24} {finding:22} {figure}");
        println!("{line}");
        self.lines.push(line);
    }

    pub fn totals(&self) -> String {
        format!(
            "{} passed, {} failed, {} skipped",
            self.passed, self.failed, self.skipped
        )
    }

    pub fn is_success(&self) -> bool {
        self.failed == 0 && self.passed > 0
    }

    /// Writes the file. It probes each radio, so no check may be running.
    pub fn save(&self, bench: &Bench, path: &Path) -> Result<()> {
        let testbed = bench.testbed(PrimaryTraffic::new(100, &[1.0]))?;
        let mut text = format!(
            "idlehop lab report, {}\n{}\nArguments: {}\n{}\n\n# Versions\n",
            humantime::format_rfc3339_seconds(SystemTime::now()),
            bench.title,
            std::env::args().skip(1).collect::<Vec<_>>().join(" "),
            self.totals()
        );
        text += &section("Program", Command::new(IDLEHOP).arg("--version"));
        for (title, script) in VERSIONS {
            let mut shell = testbed.command("sh", "report")?;
            shell.current_dir(env!("CARGO_MANIFEST_DIR"));
            text += &section(title, shell.args(["-c", script]));
        }
        text += "\n# Radios\n";
        for radio in bench
            .representatives()
            .into_iter()
            .chain([&bench.dongles.emitter])
        {
            let mut probe = testbed.command(IDLEHOP, "report")?;
            probe.args([
                "devices",
                &radio.device,
                "--rate",
                &radio.rate.0.to_string(),
            ]);
            text += &section(&settings(radio), &mut probe);
        }
        text += &format!("\n# Checks\n\n{}\n", self.lines.join("\n"));
        fs::write(path, text).map_err(|error| format!("{}: {error}", path.display()).into())
    }
}

fn settings(radio: &Dongle) -> String {
    let gain = radio.gain.as_deref().unwrap_or("default");
    let transmit_gain = radio.transmit_gain.as_deref().unwrap_or("0");
    format!(
        "{} at {}, gain {gain}, transmit gain {transmit_gain}, {} ppm",
        radio.device, radio.rate, radio.ppm
    )
}

/// All that `command` prints, under a `title`. Its failure is worth reporting too.
fn section(title: &str, command: &mut Command) -> String {
    let printed = match command.output() {
        Ok(output) => {
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned()
        }
        Err(error) => error.to_string(),
    };
    let lines = printed.lines().map(|line| format!("    {line}\n"));
    format!("\n{title}\n{}", lines.collect::<String>())
}
