//! What a KISS client sends, on its way to the station.

use std::{
    collections::HashMap,
    io::BufRead,
    sync::{Arc, Mutex},
    thread,
};

use tracing::warn;

use super::kiss::{self, Parser, Request};
use crate::{
    Result,
    link::{Fate, Port},
    radio::locked,
    units::Span,
};

/// Unless frames are to be refused, a client is held back while the queue would take this long.
const LONGEST_QUEUE: Span = Span::from_millis(10_000);

/// Writes a frame to a client.
pub(super) type Reply = Arc<dyn Fn(Vec<u8>) + Send + Sync>;
/// The acknowledgement that each datagram of ACKMODE is owed, by its number.
type Owed = HashMap<u64, (Vec<u8>, Reply)>;

/// Clones share what is owed.
#[derive(Clone)]
pub(super) struct KissInput {
    pub port: Port,
    drop_after: Option<Span>,
    owed: Arc<Mutex<Owed>>,
}

impl KissInput {
    /// A frame that would wait for longer than `drop_after` is refused.
    pub(super) fn start(port: Port, drop_after: Option<Span>) -> Self {
        let new = Self {
            port,
            drop_after,
            owed: Arc::default(),
        };
        let own = new.clone();
        thread::spawn(move || own.acknowledge());
        new
    }

    /// Acknowledges each frame of ACKMODE once it has been broadcast or confirmed.
    fn acknowledge(&self) {
        while let Some(receipt) = self.port.await_receipt() {
            let owed = locked(&self.owed).remove(&receipt.datagram);
            if let (Some((ack, reply)), Fate::Sent | Fate::Confirmed) = (owed, receipt.fate) {
                reply(ack);
            }
        }
    }

    /// Takes all that a client sends. While the station's queue is full this does not read, which holds
    /// the client back.
    pub(super) fn read_all(&self, input: impl BufRead, reply: &Reply) {
        let (mut parser, mut explained) = (Parser::default(), Vec::new());
        for request in input
            .bytes()
            .map_while(Result::ok)
            .filter_map(|byte| parser.push(byte))
        {
            let (taken, problem) = match request {
                Request::Send { tag, datagram } => (self.send(&datagram, tag, reply), None),
                Request::Untaken(problem) => (self.port.refuse(None, problem), Some(problem)),
            };
            match taken {
                Err(_) if self.port.has_stopped() => return,
                Err(refusal) if !explained.contains(&problem) => {
                    explained.push(problem);
                    warn!("{refusal}; more like it from this client are only counted");
                }
                _ => {}
            }
        }
    }

    fn send(&self, datagram: &[u8], tag: Option<[u8; 2]>, reply: &Reply) -> Result<u64> {
        if self.drop_after.is_none() {
            self.port.await_room(LONGEST_QUEUE);
        }
        // It is held so that the receipt cannot come first.
        let mut owed = locked(&self.owed);
        let number = match self.drop_after {
            Some(patience) => {
                self.port
                    .send_within(patience, self.port.usual_destination(), datagram, None)
            }
            None => self.port.send(datagram),
        }?;
        owed.extend(tag.map(|tag| (number, (kiss::encode_ack(tag), reply.clone()))));
        Ok(number)
    }
}
