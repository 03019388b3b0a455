//! The folder that virtual radios share. It holds the radios, the traffic and the faults in force.

use std::{
    fs, io,
    path::{Path, PathBuf},
    sync::OnceLock,
    thread,
};

use idlehop_sim::{Air, Scenario};
use idlehop_units::{Band, Span, Time};
use serde::{Deserialize, Serialize};

/// The file in the folder that describes the medium.
const DESCRIPTION: &str = "medium.json";

/// The hardware that a virtual radio stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum VirtualModel {
    /// A HackRF One.
    HackRf,
    /// An RTL-SDR with an R820T.
    RtlSdr,
    /// A USRP B200.
    B200,
    /// An Airspy R2.
    Airspy,
    /// An SDRplay RSP1A.
    SdrPlay,
}

impl VirtualModel {
    pub(crate) fn transmits(self) -> bool {
        matches!(self, Self::HackRf | Self::B200)
    }
}

/// Something that a radio may have. All but the last two are a B200's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Feature {
    /// A pulse on each true second, at its PPS input.
    Pps,
    /// 10 MHz at its reference input.
    Reference,
    /// A locked GPSDO.
    Gpsdo,
    /// Oscillators that lock only some time after a tune, as those of an SBX or a UBX board do.
    SlowLock,
    /// After a late packet it sends the rest of the burst, even if it was told to drop it, as an
    /// X3xx or an N3xx does.
    KeepsLateBursts,
    /// A HackRF's add-on, whose oscillator it waits for after each start has returned.
    PortaPack,
    /// A host whose USB carries no more to a HackRF than a Raspberry Pi 4's.
    SlowUsb,
}

/// The description of one virtual radio.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RadioSpec {
    /// What it stands for.
    pub model: VirtualModel,
    /// 32 hex digits for a HackRF.
    pub serial: String,
    /// Its crystal's error.
    pub ppm: f64,
    /// Its name on USB, if that is not the usual one.
    pub product: Option<String>,
    /// What it has beyond the bare radio.
    pub features: Vec<Feature>,
}

impl RadioSpec {
    pub(crate) fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    /// Seeds its noise and other random impairments. It is a simple hash of the serial.
    pub(crate) fn seed(&self) -> u64 {
        const HASH_FACTOR: u64 = 131;
        self.serial.bytes().fold(0, |seed, byte| {
            u64::wrapping_mul(seed, HASH_FACTOR) ^ u64::from(byte)
        })
    }
}

/// The radios and the primary traffic of a [`SharedMedium`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MediumLayout {
    /// The radios.
    pub radios: Vec<RadioSpec>,
    /// The channels that carry primary traffic. There is at least one.
    pub channels: Vec<Band>,
    /// The traffic's slot.
    pub slot: Span,
    /// The traffic's seed.
    pub seed: u64,
    /// The body of a `[sim]` table.
    pub scenario: String,
    /// The serial of the radio that stands for each of its `stations`.
    pub stations: Vec<String>,
    /// What its steps of the noise, and its carriers' times, count from.
    pub began: Time,
}

impl MediumLayout {
    pub(crate) fn scenario(&self) -> Scenario {
        let mut scenario: Scenario = toml::from_str(&self.scenario).expect("a valid scenario");
        let began = self.began - Time::ZERO;
        for step in &mut scenario.front_end.noise_steps {
            (step.from, step.until) = (began + step.from, step.until.map(|until| began + until));
        }
        for carrier in &mut scenario.carriers {
            [carrier.from, carrier.until] =
                [carrier.from, carrier.until].map(|it| Some(began + it?));
        }
        scenario
    }

    /// Which of the scenario's stations the radio with this `serial` is.
    pub(crate) fn station(&self, serial: &str) -> Option<usize> {
        self.stations.iter().position(|it| it == serial)
    }

    /// The primary traffic as the radio with this `serial` hears it.
    pub(crate) fn air_at(&self, serial: &str) -> Air {
        let Some(station) = self.station(serial) else {
            return self.air();
        };
        let views = self.air().views(&self.scenario(), self.stations.len());
        views.expect("a valid scenario").swap_remove(station)
    }

    /// The primary traffic.
    pub fn air(&self) -> Air {
        Air::new(&self.scenario(), &self.channels, self.slot, self.seed).expect("a valid scenario")
    }
}

/// Something wrong with a radio, for as long as it is in force.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum InjectedFault {
    /// The program stops reading for a while, and USB carries on.
    Overflow,
    /// Tuning fails, and the radio stays where it was.
    Tune,
    /// Samples are lost below the driver, unreported.
    Stall,
    /// The stream gives nothing more until the radio is opened again.
    Wedge,
    /// A B200's clock jumps, once.
    ClockStep,
    /// A B200's synthesiser is not locked when UHD looks, once.
    MissedLock,
    /// A B200's reference is gone.
    NoReference,
    /// Samples reach a B200 late.
    SlowBus,
    /// A HackRF has been sending for some time when the call that starts it returns.
    SlowStart,
    /// The radio is gone, and handles to it stay dead.
    Unplugged,
    /// It may not be opened.
    Forbidden,
}

/// What all virtual radios of one check share, across processes. Its folder holds, for each radio,
/// the samples in flight, the fault in force, and the record of what it did.
#[derive(Debug, Serialize, Deserialize)]
pub struct SharedMedium {
    /// What is in it.
    pub layout: MediumLayout,
    /// True time minus the monotonic clock, so that a host's wrong clock does not move the air.
    epoch: Time,
    folder: PathBuf,
}

impl SharedMedium {
    /// The environment variable that names the folder.
    pub const VARIABLE: &str = "IDLEHOP_ROOM";

    /// Creates one in `folder`, for other processes to find.
    pub fn create(folder: &Path, layout: MediumLayout) -> io::Result<Self> {
        let medium = Self {
            layout,
            epoch: Time::now() - monotonic(),
            folder: folder.into(),
        };
        fs::write(folder.join(DESCRIPTION), serde_json::to_vec(&medium)?)?;
        Ok(medium)
    }

    /// The medium of this process.
    pub(crate) fn current() -> &'static Self {
        static MEDIUM: OnceLock<SharedMedium> = OnceLock::new();
        MEDIUM.get_or_init(|| {
            let folder = std::env::var_os(Self::VARIABLE).expect("IDLEHOP_ROOM names the folder");
            let description = fs::read(Path::new(&folder).join(DESCRIPTION)).expect("a medium");
            serde_json::from_slice(&description).expect("a valid medium")
        })
    }

    /// Puts a fault in force on a radio, or lifts it.
    pub fn inject(&self, serial: &str, fault: Option<InjectedFault>) -> io::Result<()> {
        fs::write(self.file(serial, "fault"), serde_json::to_vec(&fault)?)
    }

    pub(crate) fn fault(&self, serial: &str) -> Option<InjectedFault> {
        serde_json::from_slice(&fs::read(self.file(serial, "fault")).ok()?).ok()?
    }

    /// The radios of `model` that are plugged in.
    pub(crate) fn present(&'static self, model: VirtualModel) -> Vec<&'static RadioSpec> {
        let radios = self.layout.radios.iter();
        radios
            .filter(|spec| {
                spec.model == model && self.fault(&spec.serial) != Some(InjectedFault::Unplugged)
            })
            .collect()
    }

    pub(crate) fn file(&self, serial: &str, ending: &str) -> PathBuf {
        self.folder.join(format!("{serial}.{ending}"))
    }

    /// True time.
    pub(crate) fn now(&self) -> Time {
        self.epoch + monotonic()
    }

    pub(crate) fn sleep_until(&self, time: Time) {
        thread::sleep((time - self.now()).duration());
    }
}

/// The monotonic clock. All processes of a host share its value, but `Instant` hides that value.
fn monotonic() -> Span {
    read_clock(libc::CLOCK_MONOTONIC)
}

pub(crate) fn read_clock(clock: libc::clockid_t) -> Span {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: FFI; the pointer is to a live timespec.
    unsafe { libc::clock_gettime(clock, &mut time) };
    std::time::Duration::new(time.tv_sec as u64, time.tv_nsec as u32).into()
}
