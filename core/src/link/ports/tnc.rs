//! A KISS TNC on a TCP port. Whoever can connect can transmit, so it listens on loopback only.

use std::{
    io::{BufRead, BufReader, Write},
    net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicU64, Ordering::SeqCst},
        mpsc::{self, SyncSender, TrySendError},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use tracing::{info, warn};

use super::{
    kiss,
    kiss_input::{KissInput, Reply},
    loopback::Connections,
};
use crate::{
    Result,
    error::invalid,
    link::{Datagram, Port},
    radio::locked,
    units::Span,
};

const MOST_CLIENTS: usize = 16;
/// Clients that have left may still have frames that wait for the queue. So many are served in all.
const MOST_READERS: usize = 256;
/// A client with this many datagrams waiting, beyond what its socket holds, has stalled.
const BACKLOG: usize = 1024;
/// How often a waiting datagram looks for a client that has read it: at first, and at the least.
const FIRST_POLL: Duration = Duration::from_micros(500);
const POLL: Duration = Duration::from_millis(100);
/// Once the link has stopped, a datagram waits for so many polls more.
const LAST_POLLS: u32 = 7;

struct Client {
    socket: Arc<TcpStream>,
    frames: SyncSender<Arc<[u8]>>,
    /// How many frames it has been given, and how many of those have gone into its socket.
    given: Arc<AtomicU64>,
    written: Arc<AtomicU64>,
    /// Whether it has been given the datagram at hand.
    has_latest: bool,
}

impl Client {
    /// Starts the thread that writes to it.
    fn start(socket: Arc<TcpStream>) -> Self {
        let _ = socket.set_nodelay(true);
        let (frames, queue) = mpsc::sync_channel::<Arc<[u8]>>(BACKLOG);
        let written = Arc::<AtomicU64>::default();
        let (writer, count) = (socket.clone(), written.clone());
        thread::spawn(move || {
            let write = |frame: Arc<[u8]>| (&*writer).write_all(&frame).ok();
            (queue.iter().map_while(write)).for_each(|()| _ = count.fetch_add(1, SeqCst));
        });
        Self {
            socket,
            frames,
            given: Arc::default(),
            written,
            has_latest: false,
        }
    }

    /// What writes to it alone. One that has stalled misses that.
    fn reply(&self) -> Reply {
        let (frames, given) = (self.frames.clone(), self.given.clone());
        Arc::new(move |frame| {
            _ = given.fetch_add(frames.try_send(frame.into()).is_ok().into(), SeqCst)
        })
    }

    /// Gives it `frame`, unless it has that. False if it cannot take it.
    fn give(&mut self, frame: &Arc<[u8]>) -> bool {
        if std::mem::replace(&mut self.has_latest, true) {
            return true;
        }
        self.given.fetch_add(1, SeqCst);
        let offered = self.frames.try_send(frame.clone());
        if matches!(offered, Err(TrySendError::Full(_))) {
            warn!("a KISS client has stopped reading, and is dropped");
            let _ = self.socket.shutdown(Shutdown::Both);
        }
        offered.is_ok()
    }
}

type Clients = Arc<Mutex<Vec<Client>>>;

pub struct Tnc {
    pub address: SocketAddr,
    dispatcher: JoinHandle<()>,
}

impl Tnc {
    /// Serves `port` on the TCP port with this `number`. A frame that would wait for longer than
    /// `drop_after` is refused.
    pub fn start(number: u16, port: Port, drop_after: Option<Span>) -> Result<Self> {
        let cannot = |error| {
            invalid!("cannot listen for KISS on port {number} ({error}): pass another --kiss")
        };
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, number)).map_err(cannot)?;
        let address = listener.local_addr().map_err(cannot)?;
        let clients = Clients::default();
        thread::spawn({
            let clients = Arc::downgrade(&clients);
            let input = KissInput::start(port.clone(), drop_after);
            move || accept(&listener, &clients, &input)
        });
        Ok(Self {
            address,
            dispatcher: thread::spawn(move || dispatch(&clients, &port)),
        })
    }

    /// Hands over the last datagrams, once the link has stopped.
    pub fn finish(self) {
        let _ = self.dispatcher.join();
    }
}

fn accept(listener: &TcpListener, clients: &Weak<Mutex<Vec<Client>>>, input: &KissInput) {
    let readers = Arc::new(());
    for socket in listener.incoming() {
        let Some(clients) = clients.upgrade() else {
            return;
        };
        let Ok(socket) = socket.map(Arc::new) else {
            thread::sleep(POLL);
            continue;
        };
        let mut clients = locked(&clients);
        let connections = Connections::now();
        // One that may have read the datagram at hand is kept until that is known.
        clients.retain(|it| it.has_latest || !connections.progress(&it.socket).has_left);
        let present = clients
            .iter()
            .filter(|it| !connections.progress(&it.socket).has_left);
        if present.count() >= MOST_CLIENTS || Arc::strong_count(&readers) > MOST_READERS {
            warn!("a KISS client is turned away, since there are {MOST_CLIENTS} already");
            continue;
        }
        info!("a KISS client has connected");
        let client = Client::start(socket.clone());
        let (input, reply, reader) = (input.clone(), client.reply(), readers.clone());
        clients.push(client);
        thread::spawn(move || {
            read_from(&socket, &input, &reply);
            drop(reader);
        });
    }
}

fn read_from(socket: &TcpStream, input: &KissInput, reply: &Reply) {
    let mut bytes = BufReader::new(socket);
    // Any web page can make a browser send bytes of its choice to a local port.
    if bytes.fill_buf().is_ok_and(is_http) {
        let _ = socket.shutdown(Shutdown::Both);
        return warn!("a web client is turned away from the KISS port");
    }
    input.read_all(bytes, reply);
}

fn is_http(opening: &[u8]) -> bool {
    const METHODS: [&[u8]; 4] = [b"POST ", b"GET ", b"PUT ", b"OPTIONS "];
    METHODS.iter().any(|method| opening.starts_with(method))
}

/// Gives each datagram to every client. Until one has read it, the others wait in the station.
fn dispatch(clients: &Clients, port: &Port) {
    while port
        .deliver(|datagram| hand_over(datagram, clients, port))
        .is_some()
    {}
}

/// Waits until a client has read `datagram`. None if the link stops first.
fn hand_over(datagram: &Datagram, clients: &Clients, port: &Port) -> Option<()> {
    let frame: Arc<[u8]> = kiss::encode(&datagram.bytes).into();
    await_read(port, || {
        datagram.bytes.is_empty() || offer(&mut locked(clients), &frame)
    })
}

/// Waits until a datagram of `port` `is_read`. None if the link stops first.
pub(super) fn await_read(port: &Port, mut is_read: impl FnMut() -> bool) -> Option<()> {
    let (mut wait, mut last_polls) = (FIRST_POLL, LAST_POLLS);
    while !is_read() {
        last_polls = last_polls.checked_sub(port.has_stopped().into())?;
        thread::sleep(wait);
        wait = POLL.min(2 * wait);
    }
    Some(())
}

/// Gives `frame` to the clients that lack it, drops those that have left or stalled, and tells whether
/// one has read it.
fn offer(clients: &mut Vec<Client>, frame: &Arc<[u8]>) -> bool {
    clients.retain_mut(|client| client.give(frame));
    if clients.is_empty() {
        return false;
    }
    let is_written = |client: &Client| client.written.load(SeqCst) == client.given.load(SeqCst);
    let were_written = Vec::from_iter(clients.iter().map(is_written));
    let connections = Connections::now();
    let mut written = clients.iter().zip(were_written).filter(|it| it.1);
    let is_read = written.any(|(client, _)| connections.progress(&client.socket).has_read_all);
    clients.retain(|client| !connections.progress(&client.socket).has_left);
    clients.iter_mut().for_each(|it| it.has_latest &= !is_read);
    is_read
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    fn connect(listener: &TcpListener) -> (TcpStream, Client) {
        let far_end = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        far_end
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        (
            far_end,
            Client::start(Arc::new(listener.accept().unwrap().0)),
        )
    }

    /// Whether `frame` is found to have been read within so many `polls`.
    fn is_read(clients: &mut Vec<Client>, frame: &Arc<[u8]>, polls: usize) -> bool {
        (0..polls).any(|_| offer(clients, frame) || (thread::sleep(FIRST_POLL), false).1)
    }

    #[test]
    fn a_client_that_stalls_is_dropped_and_another_misses_nothing() {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let [(_stalled, first), (mut reading, second)] = [(); 2].map(|()| connect(&listener));
        let mut clients = vec![first, second];
        let frame: Arc<[u8]> = kiss::encode(&[7; 1500]).into();
        let mut heard = vec![0; frame.len()];
        for _ in 0..30_000 {
            clients.retain_mut(|client| client.give(&frame));
            clients.iter_mut().for_each(|it| it.has_latest = false);
            reading.read_exact(&mut heard).unwrap();
        }
        assert_eq!((clients.len(), &heard[..]), (1, &frame[..]));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_frame_counts_as_read_only_once_a_client_has_read_it() {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let frame: Arc<[u8]> = kiss::encode(b"hello").into();
        let (idle, client) = connect(&listener);
        let mut clients = vec![client];
        assert!(!is_read(&mut clients, &frame, 20));
        idle.peek(&mut [0]).unwrap();
        drop(idle);
        assert!(!is_read(&mut clients, &frame, 20) && clients.is_empty());

        // This one sends nothing more, and leaves as soon as it has read.
        let (mut half_closed, client) = connect(&listener);
        half_closed.shutdown(Shutdown::Write).unwrap();
        clients.push(client);
        assert!(!is_read(&mut clients, &frame, 20));
        half_closed.read_exact(&mut vec![0; frame.len()]).unwrap();
        drop(half_closed);
        assert!(is_read(&mut clients, &frame, 1000));
    }
}
