//! One process of the real job, on a simulated host.

use std::{
    io::{self, Write, read_to_string},
    net::TcpStream,
    sync::{
        Arc, Mutex, OnceLock,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

use idlehop::{
    Link, Port, Result, Run,
    cli::jobs::{
        self,
        sense::{Destinations, SenseJob},
    },
    config::{settings::Settings, toml_file},
    jobs::radios::DeviceAccess,
    radio::locked,
    system::Stop,
    units::Span,
};

use crate::{
    host::Host,
    life::{Life, say},
    radio::PlayedRadio,
    scheduler,
    site::Job,
};

pub struct Process {
    pub host: &'static Host,
    /// What SIGTERM sets.
    pub stop: Arc<AtomicBool>,
    pub port: OnceLock<Port>,
    pub exit: OnceLock<Result<()>>,
    /// That of its page, which it logs once it has opened its files.
    address: OnceLock<String>,
    /// How long a stalled disk has held up that opening.
    held_up: Mutex<Span>,
    is_dead: AtomicBool,
}

impl Process {
    pub fn start(life: &'static Life, host: &'static Host) -> Arc<Self> {
        let process = Arc::new(Self {
            host,
            stop: Arc::default(),
            port: OnceLock::new(),
            exit: OnceLock::new(),
            address: OnceLock::new(),
            held_up: Mutex::default(),
            is_dead: AtomicBool::new(false),
        });
        let main = process.clone();
        scheduler::spawn(Some(process.clone()), move || {
            _ = main.exit.set(main.work(life));
            main.is_dead.store(true, SeqCst);
        });
        process
    }

    fn work(&self, life: &'static Life) -> Result<()> {
        let host = self.host;
        let config = life.site.config(host.number, &host.folder);
        let settings: Settings = toml_file::parse(&config, "the config")?;
        let access = DeviceAccess::Played(Arc::new(move |_| PlayedRadio::open(life, host)));
        let stop = self.stop.clone();
        match life.site.job {
            Job::Sense => {
                let job = SenseJob {
                    file: None,
                    settings,
                    destinations: Destinations::default(),
                    longest: None,
                    scans: false,
                };
                let host = jobs::Host {
                    access,
                    stop: Stop::on(stop),
                    progress: Box::new(|_, _| ()),
                };
                job.execute(&host)?.into_result().map(drop)
            }
            Job::Run => Run::new(settings, access)
                .stop_on(stop)
                .execute(|_| ())
                .map(drop),
            Job::Link => {
                let link = Link::new(settings, access).stop_on(stop).open()?;
                _ = self.port.set(link.ports()[0].clone());
                link.execute(|_| ()).map(drop)
            }
        }
    }

    pub fn is_dead(&self) -> bool {
        self.is_dead.load(SeqCst)
    }

    /// Ends whatever threads it still has.
    pub fn kill(&self) {
        self.is_dead.store(true, SeqCst);
        scheduler::bury();
    }

    pub fn note_wait_for_disk(&self, wait: Span) {
        if self.address.get().is_none() {
            let mut held_up = locked(&self.held_up);
            *held_up = *held_up + wait;
        }
    }

    pub fn held_up(&self) -> Span {
        *locked(&self.held_up)
    }

    /// What its page serves at `path`. The server runs in real time, while all tasks stand still.
    pub fn get(self: &Arc<Self>, path: &'static str) -> Option<String> {
        let address = self.address.get()?.clone();
        let ask = move || -> io::Result<String> {
            let mut server = TcpStream::connect(&address)?;
            server.set_read_timeout(Some(Duration::from_secs(60)))?;
            write!(server, "GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n")?;
            read_to_string(server)
        };
        let response = scheduler::as_task_of(self, ask).ok()?;
        Some(response.split_once("\r\n\r\n")?.1.into())
    }
}

/// Takes the lines that a service logs.
pub struct Log;

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let line = String::from_utf8_lossy(bytes);
        if let Some(process) = scheduler::process().filter(|process| !process.is_dead()) {
            if let Some((_, url)) = line.split_once("http://") {
                _ = process
                    .address
                    .set(url.trim_end_matches(['/', '\n']).into());
            }
            say(process.host, line.trim_end());
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
