//! The thread on which a library serves its USB transfers, and the timing of those transfers.

use std::{
    fs,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use idlehop_units::{Span, Time};
use num_complex::Complex32;

use crate::{InjectedFault, radio::VirtualRadio};

/// How long [`InjectedFault::Overflow`] holds up the program. It is longer than any driver's ring
/// lasts.
const HANG: Duration = Duration::from_millis(900);

/// The USB transfers through which a library receives.
pub(crate) struct TransferQueue {
    /// The samples in each transfer.
    pub samples: usize,
    /// How many transfers are in flight.
    pub depth: usize,
    /// From a transfer's last sample until the host has it.
    pub delay: Span,
}

impl VirtualRadio {
    /// Hands samples to `deliver` as the `queue` would, until `running` is cleared or the radio is
    /// unplugged.
    pub(crate) fn stream(
        &self,
        queue: TransferQueue,
        running: &AtomicBool,
        mut deliver: impl FnMut(&[Complex32]),
    ) {
        let start = self.medium.now();
        let rate = self.rate();
        let mut samples = vec![Complex32::ZERO; queue.samples];
        for index in 0.. {
            let from = start + Span::of_samples(index * queue.samples, rate);
            let to = start + Span::of_samples((index + 1) * queue.samples, rate);
            self.park_until(to + queue.delay, running);
            if !running.load(Relaxed) || self.is_unplugged() {
                return;
            }
            if self.take(InjectedFault::Overflow) {
                hang_other_threads();
            }
            // With every transfer full, the radio drops samples and tells nobody.
            let longest_backlog = (to - from) * queue.depth as f64 + queue.delay;
            if self.delivers() && self.medium.now() - to < longest_backlog {
                self.capture(from, &mut samples);
                deliver(&samples);
            }
        }
    }

    /// Waits until `time`, or until `running` is cleared and this thread is unparked.
    pub(crate) fn park_until(&self, time: Time, running: &AtomicBool) {
        while self.medium.now() < time && running.load(Relaxed) {
            thread::park_timeout((time - self.medium.now()).duration());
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
        radio: &Arc<VirtualRadio>,
        serve: impl FnOnce(&VirtualRadio, &AtomicBool) + Send + 'static,
    ) -> Self {
        let radio = radio.clone();
        let running = Arc::new(AtomicBool::new(true));
        Self {
            running: running.clone(),
            thread: Some(thread::spawn(move || {
                serve(&radio, &running);
                radio.medium.book_thread_cpu(&radio.spec.serial);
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

/// Holds up every other thread of the process, as a busy host would. This one goes on delivering.
pub(crate) fn hang_other_threads() {
    extern "C" fn hang(_: libc::c_int) {
        thread::sleep(HANG);
    }
    let threads = fs::read_dir("/proc/self/task").expect("procfs").flatten();
    let threads: Vec<libc::pid_t> = threads
        .filter_map(|thread| thread.file_name().to_str()?.parse().ok())
        .collect();
    // SAFETY: FFI; the handler only sleeps, which is safe in a signal handler, and the signal goes
    // to this process's own threads.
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
