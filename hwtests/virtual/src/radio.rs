//! What all virtual radios share: a claim on the device, a synthesiser with a past, a front end, and faults.

use std::{
    collections::VecDeque,
    fs::{self, File},
    sync::{
        Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use idlehop_sim::{Air, Receiver, Scenario, Signal};
use idlehop_units::{Dbfs, Decibels, Hertz, Span, Time};
use num_complex::Complex32;

use crate::{
    Emission, Fault, Kind, Room, Unit,
    ether::{Ether, Piece},
};

/// A transmission of this RMS amplitude, at no transmit gain, arrives at the scenario's `link_snr`.
const NOMINAL: f64 = 0.4;
/// The carrier that leaks whenever a transmitter is on, 35 dB below that.
const CARRIER: Complex32 = Complex32::new(0.007, 0.0);
/// Samples rendered at a time, to stay in the cache.
const BLOCK: usize = 16_384;
/// Longer than any driver's ring lasts.
const HANG: Duration = Duration::from_millis(900);

pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("no virtual radio has panicked")
}

/// Why a radio did not open.
pub(crate) enum Refusal {
    Busy,
    Forbidden,
}

/// What the driver has set.
pub(crate) struct Controls {
    pub rate: Hertz,
    pub gain: Decibels,
    pub transmit_gain: Decibels,
    pub correction_ppm: f64,
    /// The receive frequencies, by when each took hold.
    tunings: VecDeque<(Time, Hertz)>,
}

/// An open virtual radio.
pub(crate) struct Radio {
    pub room: &'static Room,
    pub unit: &'static Unit,
    pub controls: Mutex<Controls>,
    front_end: Mutex<Option<FrontEnd>>,
    outgoing: Mutex<(Ether, Vec<Complex32>)>,
    dead: AtomicBool,
    wedged: AtomicBool,
    _claim: File,
}

struct FrontEnd {
    rate: Hertz,
    receiver: Receiver,
    air: Air,
    scenario: Scenario,
    /// Every radio's transmissions, and whether they are this radio's own.
    ethers: Vec<(Ether, bool)>,
    signal: Vec<Complex32>,
}

impl Radio {
    pub(crate) fn open(unit: &'static Unit) -> Result<Self, Refusal> {
        let room = Room::current();
        if room.fault(&unit.serial) == Some(Fault::Forbidden) {
            return Err(Refusal::Forbidden);
        }
        let claim = File::create(room.file(&unit.serial, "claim")).expect("a writable room");
        claim.try_lock().map_err(|_| Refusal::Busy)?;
        let (gain, tunings) = (Decibels(0.0), VecDeque::from([(Time::ZERO, Hertz(0.0))]));
        Ok(Self {
            room,
            unit,
            controls: Mutex::new(Controls {
                rate: Hertz(1e6),
                gain,
                transmit_gain: gain,
                correction_ppm: 0.0,
                tunings,
            }),
            front_end: Mutex::new(None),
            outgoing: Mutex::new((Ether::of(room, &unit.serial), Vec::new())),
            dead: AtomicBool::new(false),
            wedged: AtomicBool::new(false),
            _claim: claim,
        })
    }

    /// The fault in force. An unplug or a wedge outlasts its cause, for this handle.
    pub(crate) fn fault(&self) -> Option<Fault> {
        let fault = self.room.fault(&self.unit.serial);
        let latched = |flag: &AtomicBool, cause| {
            (flag.fetch_or(fault == Some(cause), Relaxed) || fault == Some(cause)).then_some(cause)
        };
        latched(&self.dead, Fault::Unplugged)
            .or(latched(&self.wedged, Fault::Wedge))
            .or(fault)
    }

    pub(crate) fn is_unplugged(&self) -> bool {
        self.fault() == Some(Fault::Unplugged)
    }

    /// Takes a fault that strikes once.
    pub(crate) fn take(&self, fault: Fault) -> bool {
        self.fault() == Some(fault) && self.room.inject(&self.unit.serial, None).is_ok()
    }

    /// Whether samples get through to the driver now.
    pub(crate) fn delivers(&self) -> bool {
        !matches!(
            self.fault(),
            Some(Fault::Stall | Fault::Wedge | Fault::Unplugged)
        )
    }

    pub(crate) fn note(&self, what: &str) {
        self.room.append(&self.unit.serial, "notes", what);
    }

    pub(crate) fn rate(&self) -> Hertz {
        locked(&self.controls).rate
    }

    /// Blocks for `call`, and tells whether the synthesiser moved.
    pub(crate) fn try_tuning(&self, call: Span) -> bool {
        thread::sleep(call.duration());
        !matches!(self.fault(), Some(Fault::Tune | Fault::Unplugged))
    }

    /// The receiver shows `frequency` from `settle` on.
    pub(crate) fn receive_at(&self, frequency: Hertz, settle: Span) {
        let tunings = &mut locked(&self.controls).tunings;
        tunings.push_back((self.room.now() + settle, frequency));
        if tunings.len() > 256 {
            tunings.pop_front();
        }
    }

    pub(crate) fn frequency(&self) -> Hertz {
        locked(&self.controls).tunings.back().expect("a tuning").1
    }

    /// Fills `out` with what the radio captured from `start` on, at whatever it was tuned to then.
    pub(crate) fn capture(&self, start: Time, mut out: &mut [Complex32]) {
        let (rate, mut done) = (self.rate(), 0);
        let mut front_end = locked(&self.front_end);
        front_end.take_if(|front_end| front_end.rate != rate);
        let front_end = front_end.get_or_insert_with(|| FrontEnd::new(self.room, self.unit, rate));
        while !out.is_empty() {
            let from = start + Span::of_samples(done, rate);
            let (center, until, gain) = {
                let controls = locked(&self.controls);
                let next = controls
                    .tunings
                    .partition_point(|(time, _)| *time <= from)
                    .max(1);
                let center = self.crystal(&controls, controls.tunings[next - 1].1);
                (
                    center,
                    controls.tunings.get(next).map(|(time, _)| *time),
                    controls.gain,
                )
            };
            let count = until
                .map_or(BLOCK, |until| (until - from).samples(rate).clamp(1, BLOCK))
                .min(out.len());
            let (block, rest) = out.split_at_mut(count);
            front_end.render(
                center,
                Decibels(gain.0 - usual_gain(self.unit.kind)),
                from,
                block,
            );
            (out, done) = (rest, done + count);
        }
    }

    /// Where the synthesiser is when asked for `frequency`.
    fn crystal(&self, controls: &Controls, frequency: Hertz) -> Hertz {
        frequency * (1.0 + (self.unit.ppm - controls.correction_ppm) * 1e-6)
    }

    /// Lets other radios hear `samples` as `piece`.
    pub(crate) fn radiate(&self, piece: Piece, samples: &[Complex32]) {
        let (center, gain) = {
            let controls = locked(&self.controls);
            (
                self.crystal(&controls, piece.center),
                controls.transmit_gain,
            )
        };
        let (ether, leaky) = &mut *locked(&self.outgoing);
        leaky.clear();
        leaky.extend(samples.iter().map(|sample| sample + CARRIER));
        ether.publish(
            Piece {
                center,
                gain,
                ..piece
            },
            leaky,
        );
    }

    /// Takes back what was to go out from now on.
    pub(crate) fn silence(&self) {
        locked(&self.outgoing).0.cut(self.room.now());
    }

    pub(crate) fn record(&self, piece: Piece, samples: &[Complex32]) {
        if piece.length > 0 {
            self.room
                .record(&self.unit.serial, Emission::of(piece, samples));
        }
    }

    /// Hands buffers of `length` samples to `deliver` as a USB queue of `depth` transfers would,
    /// each `delay` after its last sample, until `running` is cleared or the radio is unplugged.
    pub(crate) fn stream(
        &self,
        (length, depth, delay): (usize, usize, Span),
        running: &AtomicBool,
        mut deliver: impl FnMut(&[Complex32]),
    ) {
        let (start, rate) = (self.room.now(), self.rate());
        let mut samples = vec![Complex32::ZERO; length];
        for index in 0.. {
            let (from, to) = (
                start + Span::of_samples(index * length, rate),
                start + Span::of_samples((index + 1) * length, rate),
            );
            while self.room.now() < to + delay && running.load(Relaxed) {
                thread::park_timeout((to + delay - self.room.now()).duration());
            }
            if !running.load(Relaxed) || self.is_unplugged() {
                return;
            }
            if self.take(Fault::Overflow) {
                hang_other_threads();
            }
            // With every transfer full, the device drops samples and tells nobody.
            if self.delivers() && self.room.now() - to < (to - from) * depth as f64 + delay {
                self.capture(from, &mut samples);
                deliver(&samples);
            }
        }
    }
}

/// The gain at which a radio's noise is at its usual level.
fn usual_gain(kind: Kind) -> f64 {
    match kind {
        Kind::HackRf => 44.0,
        Kind::RtlSdr => 30.0,
        Kind::B2xx => 38.0,
    }
}

impl FrontEnd {
    fn new(room: &Room, unit: &Unit, rate: Hertz) -> Self {
        let mut scenario = room.layout.scenario();
        let faults = &mut scenario.front_end;
        (faults.bits, faults.noise, faults.dc) = match unit.kind {
            Kind::HackRf => (8, Dbfs(-30.0), Dbfs(-22.0)),
            Kind::RtlSdr => (8, Dbfs(-30.0), Dbfs(-40.0)),
            Kind::B2xx => (12, Dbfs(-45.0), Dbfs(-60.0)),
        };
        // A radio's crystal is in its `Unit`, since its transmitter shares it.
        (faults.slope, faults.ppm) = (Decibels(2.0), 0.0);
        let senders = room
            .layout
            .units
            .iter()
            .filter(|other| other.kind != Kind::RtlSdr);
        Self {
            rate,
            receiver: Receiver::new(
                &scenario.front_end,
                rate,
                unit.serial.bytes().fold(0, |seed, byte| {
                    u64::wrapping_mul(seed, 131) ^ u64::from(byte)
                }),
            ),
            air: room.layout.air(),
            ethers: senders
                .map(|other| (Ether::of(room, &other.serial), other.serial == unit.serial))
                .collect(),
            scenario,
            signal: Vec::new(),
        }
    }

    fn render(&mut self, center: Hertz, gain: Decibels, from: Time, out: &mut [Complex32]) {
        let (to, width) = (
            from + Span::of_samples(out.len(), self.rate),
            Room::current().layout.channels[0].width,
        );
        self.receiver.tune(center);
        self.receiver.hear(&self.air, from, out);
        for (ether, own) in &mut self.ethers {
            // Radios hear each other only at equal rates.
            let heard = |piece: &Piece| {
                piece.length > 0 && piece.rate == self.rate && piece.on() < to && from < piece.off()
            };
            for piece in ether.pieces().into_iter().filter(heard) {
                let part = ether.read(piece, from, to, &mut self.signal);
                let snr = self.scenario.link_snr.0
                    + piece.gain.0
                    + if *own { self.scenario.leakage.0 } else { 0.0 };
                let signal = Signal {
                    start: part.start,
                    elapsed: part.elapsed,
                    center: part.center,
                    samples: &self.signal,
                };
                self.receiver.add(
                    signal,
                    self.receiver.amplitude(Decibels(snr), width) / NOMINAL,
                    from,
                    out,
                );
            }
        }
        if gain.0 != 0.0 {
            let factor = gain.power().sqrt() as f32;
            out.iter_mut().for_each(|sample| *sample *= factor);
        }
        self.receiver.digitise(out);
    }
}

/// Holds up every other thread of the process, as a busy host would, while this one goes on delivering.
fn hang_other_threads() {
    extern "C" fn hang(_: libc::c_int) {
        thread::sleep(HANG);
    }
    let threads = fs::read_dir("/proc/self/task").expect("procfs").flatten();
    let threads: Vec<libc::pid_t> = threads
        .filter_map(|thread| thread.file_name().to_str()?.parse().ok())
        .collect();
    // SAFETY: FFI; the handler only sleeps, which is safe in one, and the signal goes to this process's own threads.
    unsafe {
        libc::signal(libc::SIGUSR2, hang as *const () as libc::sighandler_t);
        for thread in threads
            .into_iter()
            .filter(|&thread| thread != libc::gettid())
        {
            libc::syscall(libc::SYS_tgkill, libc::getpid(), thread, libc::SIGUSR2);
        }
    }
}

/// A sample that `digitise` left at 8 bits, as a signed byte.
pub(crate) fn to_byte(part: f32) -> u8 {
    (part * 128.0 + 12_582_912.0).to_bits() as u8
}

/// Copies `text` and a NUL to `out`.
///
/// # Safety
/// `out` is null or has room for them.
pub(crate) unsafe fn put_text(text: &str, out: *mut libc::c_char) {
    if !out.is_null() {
        // SAFETY: FFI; the caller vouches for the room.
        unsafe {
            std::ptr::copy_nonoverlapping(format!("{text}\0").as_ptr().cast(), out, text.len() + 1)
        }
    }
}
