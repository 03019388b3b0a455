//! Virtual time. Each task is a real thread, but only one runs at a time, and time passes only while
//! all wait. So their order follows from the seed alone.

use std::{
    panic::{self, AssertUnwindSafe},
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicI64, Ordering::SeqCst},
    },
    thread::{self, Thread},
};

use idlehop::{
    radio::locked,
    units::{Span, Time},
};

use crate::service::Process;

struct Task {
    thread: Thread,
    /// None for the test's own, which no fault touches.
    process: Option<Arc<Process>>,
    /// None while it is parked.
    wakes: Option<Time>,
    is_unparked: bool,
}

/// The one that runs comes first.
static TASKS: Mutex<Vec<Task>> = Mutex::new(Vec::new());
static NOW: AtomicI64 = AtomicI64::new(0);

/// What a task of a killed process unwinds with. Its destructors then run, but can neither write nor
/// send.
struct Killed;

/// True time.
pub fn now() -> Time {
    Time::from_nanos(NOW.load(SeqCst))
}

/// That of the task that runs.
pub fn process() -> Option<Arc<Process>> {
    locked(&TASKS)[0].process.clone()
}

/// Does `work`, in which no time passes, with the clocks of `process`.
pub fn as_task_of<T>(process: &Arc<Process>, work: impl FnOnce() -> T) -> T {
    let own = locked(&TASKS)[0].process.replace(process.clone());
    let result = work();
    locked(&TASKS)[0].process = own;
    result
}

/// Makes this thread the first task.
pub fn begin() {
    add(thread::current(), None);
}

fn add(thread: Thread, process: Option<Arc<Process>>) {
    locked(&TASKS).push(Task {
        thread,
        process,
        wakes: Some(now()),
        is_unparked: false,
    });
}

pub fn spawn(process: Option<Arc<Process>>, work: impl FnOnce() + Send + 'static) -> Thread {
    let task = thread::spawn(|| {
        // A real panic never gets here, since its hook ends the life.
        let _ = panic::catch_unwind(AssertUnwindSafe(|| {
            await_turn();
            work();
        }));
        let mut tasks = locked(&TASKS);
        tasks.remove(0);
        hand_over(tasks);
    });
    add(task.thread().clone(), process);
    task.thread().clone()
}

pub fn sleep(time: Span) {
    sleep_until(now() + time);
}

pub fn sleep_until(time: Time) {
    let mut tasks = locked(&TASKS);
    tasks[0].wake_from(time.max(now()));
    hand_over(tasks);
    await_turn();
}

pub fn park() {
    let mut tasks = locked(&TASKS);
    if !std::mem::take(&mut tasks[0].is_unparked) {
        tasks[0].wakes = None;
        hand_over(tasks);
        await_turn();
    }
}

pub fn unpark(thread: &Thread) {
    let mut tasks = locked(&TASKS);
    match tasks
        .iter_mut()
        .find(|task| task.thread.id() == thread.id())
    {
        Some(task) if task.wakes.is_none() => task.wake_from(now()),
        Some(task) => task.is_unparked = true,
        None => {}
    }
}

/// Wakes the tasks of processes that have died, and waits until they are gone.
pub fn bury() {
    loop {
        let mut tasks = locked(&TASKS);
        let dead = tasks.iter_mut().filter(|task| task.is_dead());
        if dead.map(|task| task.wakes = Some(now())).count() == 0 {
            return;
        }
        drop(tasks);
        sleep(Span::from_millis(1));
    }
}

impl Task {
    fn is_dead(&self) -> bool {
        (self.process.as_ref()).is_some_and(|process| process.is_dead())
    }

    fn wake_from(&mut self, time: Time) {
        let process = self.process.as_ref();
        self.wakes = Some(process.map_or(time, |process| process.host.runs_from(time)));
    }
}

/// Gives the turn to the task that wakes first.
fn hand_over(mut tasks: MutexGuard<Vec<Task>>) {
    let waking = tasks.iter().enumerate().rev();
    let waking = waking.filter_map(|(place, task)| Some((task.wakes?, place)));
    let (time, place) = (waking.min_by_key(|&(time, _)| time)).expect("the first task never parks");
    NOW.store(time.as_nanos(), SeqCst);
    tasks[..=place].rotate_right(1);
    let next = tasks[0].thread.clone();
    drop(tasks);
    if next.id() != thread::current().id() {
        next.unpark();
    }
}

fn await_turn() {
    while locked(&TASKS)[0].thread.id() != thread::current().id() {
        thread::park();
    }
    let is_dead = locked(&TASKS)[0].is_dead();
    if is_dead && !thread::panicking() {
        panic::resume_unwind(Box::new(Killed));
    }
}
