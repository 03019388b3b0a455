//! What Linux tells of the far end of a TCP connection on loopback. TCP itself never says whether a
//! program has read what was sent to it.

use std::{
    fs,
    net::{SocketAddr, TcpStream},
};

/// One end of a connection, as a row of the table has it.
struct End {
    /// The bytes that it has yet to send, and those that its program has yet to read.
    unsent: u64,
    unread: u64,
    /// Whether its program still has it open.
    is_held: bool,
}

/// What a connection's far end has done.
#[derive(Clone, Copy)]
pub(super) struct Progress {
    /// It has read all that was written to it.
    pub has_read_all: bool,
    /// It has closed the connection in both directions.
    pub has_left: bool,
}

/// The host's connections at one moment.
pub(super) struct Connections(String);

impl Connections {
    pub(super) fn now() -> Self {
        // A program with an IPv6 socket reaches 127.0.0.1 too.
        let tables = ["/proc/net/tcp", "/proc/net/tcp6"].map(fs::read_to_string);
        Self(tables.map(Result::unwrap_or_default).concat())
    }

    /// That of the program at the far end of `socket`. Where the system does not tell, it is taken to
    /// be there, and to have read all.
    pub(super) fn progress(&self, socket: &TcpStream) -> Progress {
        // The table may lose a row while it is read.
        let found = self.find(socket).or_else(|| Self::now().find(socket));
        found.unwrap_or_else(|| {
            let is_untold = socket.peer_addr().is_ok() && !self.lists(socket);
            Progress {
                has_read_all: is_untold,
                has_left: !is_untold,
            }
        })
    }

    fn lists(&self, socket: &TcpStream) -> bool {
        let ends = socket.local_addr().ok().zip(socket.peer_addr().ok());
        ends.is_some_and(|(near, far)| self.end(near, far).is_some())
    }

    fn find(&self, socket: &TcpStream) -> Option<Progress> {
        let (near, far) = (socket.local_addr().ok()?, socket.peer_addr().ok()?);
        let (near, far) = (self.end(near, far)?, self.end(far, near)?);
        Some(Progress {
            has_read_all: near.unsent + far.unread == 0,
            has_left: !far.is_held,
        })
    }

    fn end(&self, own: SocketAddr, other: SocketAddr) -> Option<End> {
        let [own, other] = [own, other].map(|address| format!(":{:04X}", address.port()));
        self.0.lines().find_map(|row| {
            let cells = Vec::from_iter(row.split_whitespace());
            let [_, local, remote, _, queues, _, _, _, _, inode, ..] = cells[..] else {
                return None;
            };
            let (unsent, unread) = queues.split_once(':')?;
            (local.ends_with(&own) && remote.ends_with(&other)).then_some(End {
                unsent: u64::from_str_radix(unsent, 16).ok()?,
                unread: u64::from_str_radix(unread, 16).ok()?,
                is_held: inode != "0",
            })
        })
    }
}
