//! Keeps one host's service going, as the shipped systemd units do, and plays its user.

use std::sync::{Arc, atomic::Ordering::SeqCst};

use idlehop::{
    Error,
    units::{Span, Time},
};

use crate::{
    host::Host,
    life::{Life, say},
    scheduler::now,
    service::Process,
    storm::{Fault, Trouble},
    user::User,
};

const RESTART_AFTER: Span = Span::from_millis(5000);
const LONGEST_STOP: Span = Span::from_millis(2000);

pub struct Operator {
    life: &'static Life,
    pub host: &'static Host,
    pub process: Option<Arc<Process>>,
    /// When its stop was asked for.
    stopping: Option<Time>,
    /// No process starts before then.
    pub down_until: Time,
    /// How many of the host's faults have begun.
    faults_begun: usize,
    pub user: User,
    pub starts: u64,
    pub slowest_stop: Span,
}

impl Operator {
    pub fn new(life: &'static Life, host: &'static Host) -> Self {
        Self {
            life,
            host,
            process: None,
            stopping: None,
            down_until: Time::ZERO,
            faults_begun: 0,
            user: User::default(),
            starts: 0,
            slowest_stop: Span::ZERO,
        }
    }

    pub fn step(&mut self) {
        self.use_link();
        self.watch_process();
        let faults = self.host.storm.0[self.faults_begun..].iter();
        for fault in faults.take_while(|fault| fault.during.start <= now()) {
            self.faults_begun += 1;
            self.begin(fault);
        }
        if self.process.is_none() && now() >= self.down_until {
            say(self.host, "== start");
            self.starts += 1;
            self.user.begin_process();
            self.process = Some(Process::start(self.life, self.host));
        }
    }

    pub fn ask_to_stop(&mut self) {
        if let Some(process) = &self.process {
            process.stop.store(true, SeqCst);
            self.stopping.get_or_insert(now());
        }
    }

    fn begin(&mut self, fault: &Fault) {
        say(self.host, format!("== {fault}"));
        match fault.trouble {
            Trouble::LostFiles => return self.host.lose_files(),
            Trouble::Stop => self.ask_to_stop(),
            Trouble::Kill => self.end_process(),
            Trouble::PowerCut => {
                self.end_process();
                self.host.cut_power();
            }
            _ => return,
        }
        self.down_until = self.down_until.max(fault.during.end);
    }

    fn end_process(&mut self) {
        self.stopping = None;
        self.process.take().inspect(|process| process.kill());
    }

    fn watch_process(&mut self) {
        let Some(process) = self.process.clone() else {
            return;
        };
        if let Some(asked) = self.stopping {
            // Nothing can stop on a host that stands still, or while it waits to open a file.
            let stalled = self.host.storm.time_with(Trouble::Stall, asked..now());
            let took = now() - asked - stalled - process.held_up();
            assert!(
                took < LONGEST_STOP,
                "host {} has not stopped",
                self.host.number
            );
            self.slowest_stop = self.slowest_stop.max(took);
        }
        let Some(exit) = process.exit.get() else {
            return;
        };
        say(self.host, format!("== exit: {exit:?}"));
        let is_restarted = match exit {
            Err(Error::Settings(_)) => false,
            _ if self.stopping.is_some() => true,
            _ => {
                self.down_until = self.down_until.max(now() + RESTART_AFTER);
                exit.is_err()
            }
        };
        assert!(is_restarted, "systemd does not restart after that exit");
        self.end_process();
    }

    fn use_link(&mut self) {
        let Some(port) = self.process.as_ref().and_then(|process| process.port.get()) else {
            return;
        };
        let (site, station) = (&self.life.site, self.host.number);
        if !self.host.has(Trouble::StalledReader) {
            User::receive(port, station, self.life);
        }
        if site.sends(station) {
            self.user.send(port);
        }
        if !site.broadcasts {
            self.user.check_confirmed(port, station, self.life);
        }
    }
}
