//! A KISS TNC on a pseudo-terminal, for programs that want a serial port.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::{self, BufReader, Write},
    os::{
        fd::OwnedFd,
        unix::{ffi::OsStrExt, fs::symlink},
    },
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    thread::{self, JoinHandle},
};

use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    fs::{Mode, OFlags},
    pty::{self, OpenptFlags},
    termios::{self, OptionalActions},
};

use super::{
    kiss,
    kiss_input::{KissInput, Reply},
    tnc::await_read,
};
use crate::{
    Result,
    error::{invalid, require},
    link::Port,
    radio::locked,
    units::Span,
};

pub struct PtyTnc {
    /// The terminal's own name, and the link to it.
    pub device: PathBuf,
    path: PathBuf,
    dispatcher: Option<JoinHandle<()>>,
}

impl PtyTnc {
    /// Serves `port` on a terminal to which `path` is made a link. A frame that would wait for longer than
    /// `drop_after` is refused.
    pub fn start(path: &Path, port: Port, drop_after: Option<Span>) -> Result<Self> {
        let cannot = |error| {
            invalid!(
                "cannot make a terminal at {} ({error}): pass another --kiss-pty",
                path.display()
            )
        };
        let (master, terminal, device) = open_terminal().map_err(cannot)?;
        // A station that was killed leaves its link, and this one may have been given the same terminal.
        if fs::read_link(path).is_ok_and(|old| old == device || !path.exists()) {
            fs::remove_file(path).map_err(cannot)?;
        }
        require!(
            fs::symlink_metadata(path).is_err(),
            "{} exists, and is not replaced: pass another --kiss-pty",
            path.display()
        );
        symlink(&device, path).map_err(cannot)?;

        let output = Mutex::new(master.try_clone().map_err(cannot)?);
        let write: Reply = Arc::new(move |frame| _ = locked(&output).write_all(&frame));
        let (input, reply) = (KissInput::start(port.clone(), drop_after), write.clone());
        thread::spawn(move || input.read_all(BufReader::new(master), &reply));
        let hand_over = move |datagram: &[u8], port: &Port| {
            if !datagram.is_empty() {
                write(kiss::encode(datagram));
            }
            await_read(port, || !has_unread(&terminal))
        };
        let dispatch = move || while port.deliver(|it| hand_over(&it.bytes, &port)).is_some() {};
        Ok(Self {
            device,
            path: path.into(),
            dispatcher: Some(thread::spawn(dispatch)),
        })
    }

    /// Hands over the last datagrams, once the link has stopped.
    pub fn finish(mut self) {
        let _ = self.dispatcher.take().map(JoinHandle::join);
    }
}

impl Drop for PtyTnc {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Both ends of a new terminal, and its name. The clients' end is held open, so that they can come and go.
fn open_terminal() -> io::Result<(File, OwnedFd, PathBuf)> {
    let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
    pty::grantpt(&master)?;
    pty::unlockpt(&master)?;
    let device = PathBuf::from(OsStr::from_bytes(pty::ptsname(&master, [])?.as_bytes()));
    let terminal = rustix::fs::open(
        &device,
        OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
        Mode::empty(),
    )?;
    let mut modes = termios::tcgetattr(&terminal)?;
    modes.make_raw();
    termios::tcsetattr(&terminal, OptionalActions::Now, &modes)?;
    Ok((master.into(), terminal, device))
}

fn has_unread(terminal: &OwnedFd) -> bool {
    let mut polled = [PollFd::new(terminal, PollFlags::IN)];
    poll(&mut polled, Some(&Timespec::default())).is_ok()
        && polled[0].revents().contains(PollFlags::IN)
}
