//! What all virtual radios share: a claim on the device, a synthesiser with a past, a front end, and faults.

use std::{
    collections::VecDeque,
    fs::{self, File},
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use idlehop_units::{Decibels, Hertz, Span, Time};
use num_complex::Complex32;

use crate::{
    Emission, Fault, Room, Unit,
    analog::Mixer,
    ether::{Ether, Piece},
    front_end::{FrontEnd, Sampling},
};

/// The carrier that leaks whenever a transmitter is on, 35 dB below a usual signal.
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
    /// The receive filter's width, where a driver sets it.
    pub filter: Option<Hertz>,
    pub gain: Decibels,
    pub transmit_gain: Decibels,
    pub correction_ppm: f64,
    crystal_ppm: f64,
    /// The receive frequencies, by when each took hold. With none, the radio gives zeros.
    tunings: VecDeque<(Time, Option<Hertz>)>,
}

impl Controls {
    /// What the crystal makes of a frequency or a rate that was `asked` for.
    pub(crate) fn actual(&self, asked: Hertz) -> Hertz {
        asked * (1.0 + (self.crystal_ppm - self.correction_ppm) * 1e-6)
    }
}

/// A transmitter's way to the air.
struct Outgoing {
    ether: Ether,
    mixer: Mixer,
    samples: Vec<Complex32>,
}

/// An open virtual radio.
pub(crate) struct Radio {
    pub room: &'static Room,
    pub unit: &'static Unit,
    pub controls: Mutex<Controls>,
    front_end: Mutex<Option<FrontEnd>>,
    outgoing: Mutex<Option<Outgoing>>,
    dead: AtomicBool,
    wedged: AtomicBool,
    _claim: File,
}

impl Radio {
    pub(crate) fn open(unit: &'static Unit) -> Result<Self, Refusal> {
        let room = Room::current();
        if room.fault(&unit.serial) == Some(Fault::Forbidden) {
            return Err(Refusal::Forbidden);
        }
        let claim = File::create(room.file(&unit.serial, "claim")).expect("a writable room");
        claim.try_lock().map_err(|_| Refusal::Busy)?;

        Ok(Self {
            room,
            unit,
            controls: Mutex::new(Controls {
                rate: Hertz(1e6),
                filter: None,
                gain: Decibels(0.0),
                transmit_gain: Decibels(0.0),
                correction_ppm: 0.0,
                crystal_ppm: unit.ppm,
                tunings: VecDeque::from([(Time::ZERO, Some(Hertz(0.0)))]),
            }),
            front_end: Mutex::new(None),
            outgoing: Mutex::new(None),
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

    /// The samples in a true second.
    pub(crate) fn rate(&self) -> Hertz {
        let controls = locked(&self.controls);
        controls.actual(controls.rate)
    }

    /// Blocks for `call`, and tells whether the synthesiser moved.
    pub(crate) fn try_tuning(&self, call: Span) -> bool {
        thread::sleep(call.duration());
        !matches!(self.fault(), Some(Fault::Tune | Fault::Unplugged))
    }

    /// The receiver shows `frequency` from `settle` on.
    pub(crate) fn receive_at(&self, frequency: Hertz, settle: Span) {
        self.receive_from(self.room.now() + settle, Some(frequency));
    }

    /// The receiver shows `frequency`, or nothing at all, from `time` on.
    pub(crate) fn receive_from(&self, time: Time, frequency: Option<Hertz>) {
        let tunings = &mut locked(&self.controls).tunings;
        let latest = tunings.back().map_or(time, |(latest, _)| *latest);
        tunings.push_back((time.max(latest), frequency));
        if tunings.len() > 256 {
            tunings.pop_front();
        }
    }

    pub(crate) fn frequency(&self) -> Hertz {
        let controls = locked(&self.controls);
        let tunings = controls.tunings.iter();
        tunings.rev().find_map(|tuning| tuning.1).expect("a tuning")
    }

    /// Fills `out` with what the radio captured from `start` on, at whatever it was tuned to then.
    pub(crate) fn capture(&self, start: Time, out: &mut [Complex32]) {
        let rate = self.rate();
        let sampling = Sampling {
            rate,
            filter: locked(&self.controls).filter,
        };
        let mut front_end = locked(&self.front_end);
        front_end.take_if(|front_end| front_end.sampling != sampling);
        let front_end =
            front_end.get_or_insert_with(|| FrontEnd::new(self.room, self.unit, sampling));
        let mut done = 0;
        while done < out.len() {
            let from = start + Span::of_samples(done, rate);
            let (center, until) = self.tuning_at(from);
            let count = until
                .map_or(BLOCK, |until| (until - from).samples(rate).clamp(1, BLOCK))
                .min(out.len() - done);
            let block = &mut out[done..][..count];
            let gain = locked(&self.controls).gain;
            match center {
                Some(center) => front_end.render(center, gain, from, block),
                None => block.fill(Complex32::ZERO),
            }
            done += count;
        }
    }

    /// Where the receiver truly was at `time`, and when it next moved.
    fn tuning_at(&self, time: Time) -> (Option<Hertz>, Option<Time>) {
        let controls = locked(&self.controls);
        let tunings = &controls.tunings;
        let next = tunings.partition_point(|(from, _)| *from <= time).max(1);
        let center = tunings[next - 1].1.map(|asked| controls.actual(asked));
        (center, tunings.get(next).map(|(from, _)| *from))
    }

    /// Waits for the samples at `position`, and moves it on. What is older than the radio has `held` is gone.
    pub(crate) fn read(&self, position: &mut Time, held: Span, out: &mut [Complex32]) {
        let from = (*position).max(self.room.now() - held);
        *position = from + Span::of_samples(out.len(), self.rate());
        self.room.sleep_until(*position);
        self.capture(from, out);
    }

    /// Lets other radios hear `samples` as `piece`.
    pub(crate) fn radiate(&self, mut piece: Piece, samples: &[Complex32]) {
        piece.center = locked(&self.controls).actual(piece.center);
        piece.gain = locked(&self.controls).transmit_gain;
        let mut outgoing = locked(&self.outgoing);
        let outgoing = outgoing.get_or_insert_with(|| Outgoing {
            ether: Ether::of(self.room, &self.unit.serial),
            mixer: Mixer::new(&self.unit.kind.traits(), piece.rate, !self.unit.seed()),
            samples: Vec::new(),
        });
        outgoing.samples.clear();
        outgoing
            .samples
            .extend(samples.iter().map(|sample| sample + CARRIER));
        outgoing.mixer.apply(&mut outgoing.samples);
        outgoing.ether.publish(piece, &outgoing.samples);
    }

    /// Takes back what was to go out from now on.
    pub(crate) fn silence(&self) {
        if let Some(outgoing) = &mut *locked(&self.outgoing) {
            outgoing.ether.cut(self.room.now());
        }
    }

    /// Notes in the air's record that `samples` went out as `piece`, with the oscillator at `carrier`.
    pub(crate) fn record(&self, piece: Piece, carrier: Hertz, samples: &[Complex32]) {
        if piece.length > 0 {
            self.room
                .record(&self.unit.serial, Emission::of(piece, carrier, samples));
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

/// The thread on which a library serves its USB transfers. Dropping it stops it.
pub(crate) struct UsbThread {
    running: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl UsbThread {
    /// `serve` is to return once its flag is cleared.
    pub(crate) fn spawn(
        radio: &Arc<Radio>,
        serve: impl FnOnce(&Radio, &AtomicBool) + Send + 'static,
    ) -> Self {
        let radio = radio.clone();
        let running = Arc::new(AtomicBool::new(true));
        Self {
            running: running.clone(),
            thread: Some(thread::spawn(move || {
                serve(&radio, &running);
                radio.room.book_thread_cpu(&radio.unit.serial);
            })),
        }
    }

    pub(crate) fn is_running(&self) -> bool {
        self.thread
            .as_ref()
            .is_some_and(|thread| !thread.is_finished())
    }
}

impl Drop for UsbThread {
    fn drop(&mut self) {
        self.running.store(false, Relaxed);
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            thread.join().expect("the USB thread ends well");
        }
    }
}

/// Holds up every other thread of the process, as a busy host would, while this one goes on delivering.
pub(crate) fn hang_other_threads() {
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
