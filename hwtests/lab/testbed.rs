//! One check's air: its traffic, its folder, and the processes that run in it.

use std::{ffi::OsStr, fs, os::unix::fs::FileExt, path::PathBuf, process::Command};

use idlehop::units::{Band, Hertz, Span, Time};
use idlehop_sim::Air;
use idlehop_virtual::{MediumLayout, RadioSpec, SharedMedium};
use tempfile::TempDir;

use crate::{
    Result,
    bench::{Bench, Dongle},
    process::{LoggedSlot, Process},
};

pub const IDLEHOP: &str = env!("CARGO_BIN_EXE_idlehop");
pub const WIDTH: Hertz = Hertz(100e3);
const SEED: u64 = 5;

/// The first and the last agent's clocks are this far apart.
pub const CLOCK_ERROR: Span = Span::from_millis(2);

/// How far ahead the clock of the agent with `number` is, in a team of `size`.
pub fn clock_error(number: usize, size: usize) -> Span {
    match size {
        1 => Span::ZERO,
        _ => CLOCK_ERROR * (number as f64 / (size - 1) as f64 - 0.5),
    }
}

/// Primary traffic.
pub struct PrimaryTraffic {
    pub slot: Span,
    /// The share of slots in which each channel is idle.
    pub idle: Vec<f64>,
    /// More keys of the `[sim]` table.
    pub scenario: &'static str,
    /// The serials of the radios that stand for its `stations`.
    pub stations: Vec<String>,
}

impl PrimaryTraffic {
    pub fn new(slot_ms: i64, idle: &[f64]) -> Self {
        Self {
            slot: Span::from_millis(slot_ms),
            idle: idle.to_vec(),
            scenario: "",
            stations: Vec::new(),
        }
    }
}

pub struct Testbed<'a> {
    // First, so that it stops before its folder goes.
    emitter: Option<Process>,
    pub bench: &'a Bench,
    pub channels: Vec<Band>,
    pub slot: Span,
    /// The truth.
    pub air: Air,
    /// Where virtual radios meet. Real ones ignore it.
    pub medium: SharedMedium,
    folder: TempDir,
}

impl Bench {
    /// Plays `traffic` on the bench's channels.
    pub fn testbed(&self, traffic: PrimaryTraffic) -> Result<Testbed<'_>> {
        let channel = |index: usize| {
            Band::new(
                self.dongles.first_channel + WIDTH * (1.5 * index as f64),
                WIDTH,
            )
        };
        self.testbed_with(
            (0..traffic.idle.len()).map(channel).collect(),
            traffic,
            |_| {},
        )
    }

    /// Plays `traffic` on `channels`, among virtual radios that `adjust` may change.
    pub fn testbed_with(
        &self,
        channels: Vec<Band>,
        traffic: PrimaryTraffic,
        adjust: impl Fn(&mut RadioSpec),
    ) -> Result<Testbed<'_>> {
        let PrimaryTraffic {
            slot,
            idle,
            scenario,
            stations,
        } = traffic;
        let mut radios: Vec<RadioSpec> = self
            .dongles
            .radio
            .iter()
            .chain(&self.dongles.other)
            .chain([&self.dongles.emitter])
            .map(Dongle::spec)
            .collect();
        radios.iter_mut().for_each(adjust);
        let scenario = format!("idle = {idle:?}\n{scenario}");
        let mut layout = MediumLayout {
            radios,
            channels: channels.clone(),
            slot,
            seed: SEED,
            scenario: scenario.clone(),
            stations,
            began: Time::now(),
        };
        let air = layout.air();
        if self.uses_emitter {
            layout.scenario = "idle = 1".into();
        }
        let parent = self.keep.clone().unwrap_or_else(std::env::temp_dir);
        fs::create_dir_all(&parent)?;
        let folder = tempfile::Builder::new()
            .prefix("check-")
            .disable_cleanup(self.keep.is_some())
            .tempdir_in(parent)?;
        let mut testbed = Testbed {
            emitter: None,
            bench: self,
            channels,
            slot,
            air,
            medium: SharedMedium::create(folder.path(), layout)?,
            folder,
        };

        if self.uses_emitter && idle.iter().any(|&share| share < 1.0) {
            testbed.emitter = Some(testbed.emit(&self.dongles.emitter, "", &scenario)?.0);
        }
        Ok(testbed)
    }
}

impl Testbed<'_> {
    /// The config of `radios` on this testbed's channels and slot.
    pub fn config(&self, radios: &[&Dongle]) -> String {
        self.config_for(
            radios,
            &self
                .channels
                .iter()
                .map(|channel| channel.center)
                .collect::<Vec<_>>(),
        )
    }

    pub fn config_for(&self, radios: &[&Dongle], centers: &[Hertz]) -> String {
        let devices: Vec<&str> = radios.iter().map(|radio| radio.device.as_str()).collect();
        let centers: Vec<f64> = centers.iter().map(|center| center.0).collect();
        let Dongle {
            rate, ppm, gain, ..
        } = radios[0];
        let gain = gain
            .as_ref()
            .map_or(String::new(), |gain| format!("radio.gain = {gain:?}\n"));
        format!(
            "radio.device = {devices:?}\nradio.rate = {}\nradio.ppm = \
             {ppm:?}\n{gain}band.channels = {centers:?}\nband.width = {}\nslot.length = \"{}\"\n",
            rate.0, self.channels[0].width.0, self.slot
        )
    }

    /// The config of an agent that sends on `radio`.
    pub fn sending_config(&self, radio: &Dongle) -> String {
        self.config(&[radio]) + &self.transmitting(radio)
    }

    /// The keys that let `radio` send, with no duty cycle: the bench is cabled.
    pub fn transmitting(&self, radio: &Dongle) -> String {
        format!(
            "transmit.enabled = true\ntransmit.bands = {:?}\ntransmit.gain = \
             {:?}\ntransmit.max_gain = 90\ntransmit.duty_cycle = 1\n",
            self.bench.dongles.bands,
            radio.transmit_gain.as_deref().unwrap_or("0")
        )
    }

    /// In the short form, where checks share the host: a look age that gives it 10 ms more to
    /// decide.
    pub fn slow_host(&self, radio: &Dongle) -> String {
        match radio.driver() {
            _ if !self.bench.short || !self.bench.is_virtual() => String::new(),
            "hackrf" => "slot.look_age = '49ms'\n".into(),
            _ => "slot.look_age = '17.5ms'\n".into(),
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// `program`, on a host of its own called `host`.
    pub fn command(&self, program: impl AsRef<OsStr>, host: &str) -> Result<Command> {
        let mut command = Command::new(program);
        self.bench.confine(&mut command);
        let clock = self.path(&format!("{host}.clock"));
        if !clock.exists() {
            self.set_clock_error(host, Span::ZERO)?;
        }
        command
            .env(SharedMedium::VARIABLE, self.folder.path())
            .env("IDLEHOP_HOST_CLOCK", clock)
            .envs(
                self.bench
                    .is_virtual()
                    .then(|| ("XDG_STATE_HOME", self.path("state"))),
            )
            .current_dir(self.folder.path());
        Ok(command)
    }

    /// Sets or steps the error of a virtual host's clock.
    pub fn set_clock_error(&self, host: &str, error: Span) -> Result<()> {
        let file = fs::File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(self.path(&format!("{host}.clock")))?;
        Ok(file.write_all_at(&error.as_nanos().to_ne_bytes(), 0)?)
    }

    /// Starts `idlehop` with `args` on `host`.
    pub fn idlehop(&self, host: &str, args: &[&str]) -> Result<Process> {
        Process::start(self.command(IDLEHOP, host)?.args(args), self.path(host))
    }

    /// Starts a `subcommand` that takes a config.
    pub fn start(
        &self,
        subcommand: &str,
        host: &str,
        config: &str,
        args: &[&str],
    ) -> Result<Process> {
        let file = format!("{host}.toml");
        fs::write(self.path(&file), config)?;
        self.idlehop(host, &[&[subcommand, &file, "--json"], args].concat())
    }

    /// Starts an agent that logs its events.
    pub fn agent(&self, host: &str, config: &str, args: &[&str]) -> Result<Process> {
        self.start(
            "run",
            host,
            config,
            &[&["--events", &format!("{host}.jsonl")], args].concat(),
        )
    }

    /// Has `radio` play a `scenario`, and gives that scenario's truth once it does.
    pub fn emit(
        &self,
        radio: &Dongle,
        more_config: &str,
        scenario: &str,
    ) -> Result<(Process, Air)> {
        let config = format!(
            "{}{more_config}run.seed = {SEED}\n[sim]\n{scenario}",
            self.sending_config(radio)
        );
        let mut emitter = self.start("emit", "emitter", &config, &[])?;
        emitter.await_log("playing")?;
        let truth = MediumLayout {
            scenario: scenario.into(),
            ..self.medium.layout.clone()
        };
        Ok((emitter, truth.air()))
    }

    /// How often a virtual radio has noted `what`.
    pub fn noted(&self, radio: &Dongle, what: &str) -> usize {
        let notes = self.medium.notes(radio.serial());
        notes.iter().filter(|note| *note == what).count()
    }

    /// Starts one transmitting agent on each of `radios`, each on a host with its own wrong clock.
    pub fn team(
        &self,
        radios: &[&Dongle],
        more_config: &str,
        args: &[&str],
    ) -> Result<Vec<Process>> {
        let mut agents = Vec::new();
        for (number, radio) in radios.iter().enumerate() {
            let host = format!("agent{number}");
            self.set_clock_error(&host, clock_error(number, radios.len()))?;
            let config = format!(
                "{}{more_config}run.agent = {number}\n",
                self.sending_config(radio)
            );
            agents.push(self.agent(&host, &config, args)?);
        }
        Ok(agents)
    }

    /// Whether a primary user was on the event's channel. Channels beyond the testbed's are silent.
    pub fn was_busy(&self, event: &LoggedSlot) -> bool {
        event.channel < self.channels.len() && self.air.is_busy(event.channel, event.slot)
    }
}
