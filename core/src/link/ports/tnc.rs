//! A KISS TNC on a TCP port. Whoever can connect can transmit, so it listens on loopback only.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc, Mutex, Weak,
        mpsc::{self, SyncSender, TrySendError},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use tracing::{info, warn};

use super::kiss::{self, Parser};
use crate::{
    Result,
    error::invalid,
    link::{Datagram, Port},
    radio::locked,
};

const MOST_CLIENTS: usize = 16;
/// A client with this many datagrams waiting, beyond what its socket holds, has stalled.
const BACKLOG: usize = 1024;
/// How often a waiting datagram looks for a client.
const POLL: Duration = Duration::from_millis(20);

struct Client {
    socket: Arc<TcpStream>,
    frames: SyncSender<Arc<[u8]>>,
}

impl Client {
    /// Starts the thread that writes to it.
    fn start(socket: Arc<TcpStream>) -> Self {
        let _ = socket.set_nodelay(true);
        let (frames, queue) = mpsc::sync_channel::<Arc<[u8]>>(BACKLOG);
        let writer = socket.clone();
        thread::spawn(move || {
            queue
                .iter()
                .try_for_each(|frame| (&*writer).write_all(&frame))
        });
        Self { socket, frames }
    }
}

type Clients = Arc<Mutex<Vec<Client>>>;

pub struct Tnc {
    pub address: SocketAddr,
    dispatcher: JoinHandle<()>,
}

impl Tnc {
    /// Serves `port` on the TCP port with this `number`.
    pub fn start(number: u16, port: Port) -> Result<Self> {
        let cannot = |error| {
            invalid!("cannot listen for KISS on port {number} ({error}): pass another --kiss")
        };
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, number)).map_err(cannot)?;
        let address = listener.local_addr().map_err(cannot)?;
        let clients = Clients::default();
        thread::spawn({
            let clients = Arc::downgrade(&clients);
            let port = port.clone();
            move || accept(&listener, &clients, &port)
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

fn accept(listener: &TcpListener, clients: &Weak<Mutex<Vec<Client>>>, port: &Port) {
    for socket in listener.incoming() {
        let Some(clients) = clients.upgrade() else {
            return;
        };
        let Ok(socket) = socket.map(Arc::new) else {
            thread::sleep(POLL);
            continue;
        };
        if locked(&clients).len() >= MOST_CLIENTS {
            warn!("a KISS client is turned away, since there are {MOST_CLIENTS} already");
            continue;
        }
        locked(&clients).push(Client::start(socket.clone()));
        info!("a KISS client has connected");
        let port = port.clone();
        thread::spawn(move || {
            read_from(&socket, &port);
            locked(&clients).retain(|client| !Arc::ptr_eq(&client.socket, &socket));
        });
    }
}

/// While the station's queue is full this does not read, and so TCP holds the client back.
fn read_from(socket: &TcpStream, port: &Port) {
    let mut input = BufReader::new(socket);
    // Any web page can make a browser send bytes of its choice to a local port.
    if input.fill_buf().is_ok_and(is_http) {
        return warn!("a web client is turned away from the KISS port");
    }
    let mut parser = Parser::default();
    let mut has_warned = false;
    for datagram in input
        .bytes()
        .map_while(Result::ok)
        .filter_map(|byte| parser.push(byte))
    {
        match port.send(&datagram) {
            Err(_) if port.has_stopped() => return,
            Err(refusal) if !std::mem::replace(&mut has_warned, true) => {
                warn!("{refusal}; more from this client are only counted");
            }
            _ => {}
        }
    }
}

fn is_http(opening: &[u8]) -> bool {
    const METHODS: [&[u8]; 4] = [b"POST ", b"GET ", b"PUT ", b"OPTIONS "];
    METHODS.iter().any(|method| opening.starts_with(method))
}

/// Gives each datagram to every client. While there is none, datagrams wait in the station.
fn dispatch(clients: &Clients, port: &Port) {
    while port
        .deliver(|datagram| hand_over(datagram, clients, port))
        .is_some()
    {}
}

/// Waits until a client has taken `datagram`. None if the link stops first.
fn hand_over(datagram: &Datagram, clients: &Clients, port: &Port) -> Option<()> {
    let frame: Arc<[u8]> = kiss::encode(&datagram.bytes).into();
    while !datagram.bytes.is_empty() && !offer(&mut locked(clients), &frame) {
        if port.has_stopped() {
            return None;
        }
        thread::sleep(POLL);
    }
    Some(())
}

/// Drops the clients that cannot take `frame`, and tells whether any is left.
fn offer(clients: &mut Vec<Client>, frame: &Arc<[u8]>) -> bool {
    clients.retain(|client| {
        let offered = client.frames.try_send(frame.clone());
        if matches!(offered, Err(TrySendError::Full(_))) {
            warn!("a KISS client has stopped reading, and is dropped");
            let _ = client.socket.shutdown(Shutdown::Both);
        }
        offered.is_ok()
    });
    !clients.is_empty()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_that_stalls_is_dropped_and_another_misses_nothing() {
        const FRAMES: usize = 30_000;
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let connect = || {
            let far_end = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            (
                far_end,
                Client::start(Arc::new(listener.accept().unwrap().0)),
            )
        };
        let (_stalled, first) = connect();
        let (mut reading, second) = connect();
        let mut clients = vec![first, second];
        let frame: Arc<[u8]> = kiss::encode(&[7; 1500]).into();
        let mut heard = vec![0; frame.len()];
        for _ in 0..FRAMES {
            assert!(offer(&mut clients, &frame));
            reading.read_exact(&mut heard).unwrap();
        }
        assert_eq!((clients.len(), &heard[..]), (1, &frame[..]));
    }
}
