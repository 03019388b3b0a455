//! A station as a network interface. Each datagram is one IP packet.

use std::{
    io::ErrorKind,
    sync::{Arc, Mutex, Once},
    thread,
    time::Duration,
};

use idlehop_core::{
    Datagram, Fate, Port, Result,
    error::{invalid, require},
    radio::locked,
    units::Span,
};
use tracing::warn;
use tun_rs::{DeviceBuilder, SyncDevice};

use super::{
    neighbours::{Neighbours, Routed},
    packet::{Kind, Packet},
};

const LONGEST_NAME: usize = 15;
/// Unless the user says otherwise, a packet may wait this long, or for this share of the time that an
/// answer may take. That is a few of TCP's round trips.
const LEAST_PATIENCE: Span = Span::from_millis(2000);
const PATIENCE_SHARE: f64 = 0.75;
/// How often probes are looked after.
const TICK: Duration = Duration::from_millis(10);

pub(super) struct Interface {
    name: String,
    device: SyncDevice,
    port: Port,
    patience: Span,
    neighbours: Mutex<Neighbours>,
    refusal: Once,
    undelivered: Once,
}

/// Makes the interface with this `name`, or takes one that was made for this user.
pub(super) fn open(name: &str) -> Result<SyncDevice> {
    let is_allowed = |it: char| it.is_ascii_alphanumeric() || "-_.".contains(it);
    require!(
        (1..=LONGEST_NAME).contains(&name.len()) && name.chars().all(is_allowed),
        "{name:?} cannot name an interface: give --tun up to {LONGEST_NAME} letters and digits, such as ih0"
    );
    let opened = DeviceBuilder::new()
        .name(name)
        .inherit_enable_state()
        .build_sync();
    let device = opened.map_err(|error| {
        let mend = match error.kind() {
            ErrorKind::PermissionDenied => format!(
                "have it made once with `sudo ip tuntap add dev {name} mode tun user $USER`, or give idlehop the \
                 capability CAP_NET_ADMIN. A container also needs /dev/net/tun"
            ),
            ErrorKind::NotFound => "load the kernel's module with `sudo modprobe tun`, or give the container /dev/net/tun".into(),
            _ => "another program or device may have that name, so pass another --tun".into(),
        };
        invalid!("cannot make the interface {name} ({error}): {mend}")
    })?;
    // Without the right to, the user brings it up along with its address.
    let _ = device.enabled(true);
    Ok(device)
}

impl Interface {
    /// Joins `device` to `port`. A packet that would wait for longer than `drop_after` is refused.
    pub(super) fn start(name: String, device: SyncDevice, port: Port, drop_after: Option<Span>) {
        let answer_time = port.answer_time();
        let interface = Arc::new(Self {
            name,
            device,
            port,
            patience: drop_after.unwrap_or(LEAST_PATIENCE.max(answer_time * PATIENCE_SHARE)),
            neighbours: Mutex::new(Neighbours::new(answer_time)),
            refusal: Once::new(),
            undelivered: Once::new(),
        });
        for work in [Self::read_host, Self::read_air, Self::probe] {
            let interface = interface.clone();
            thread::spawn(move || work(&interface));
        }
    }

    fn read_host(&self) {
        let mut buffer = vec![0; u16::MAX.into()];
        let error = loop {
            match self.device.recv(&mut buffer) {
                Ok(length) => self.route(&buffer[..length]),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => break error,
            }
        };
        warn!(
            "the interface {} is gone ({error}), so the link ends",
            self.name
        );
        self.port.close();
    }

    fn route(&self, bytes: &[u8]) {
        let Some(packet) = Packet::read(bytes) else {
            return;
        };
        match self.port.usual_destination() {
            Some(peer) => self.send([(Some(peer), bytes.into())]),
            None => {
                // It stays locked, so that packets that have waited are not overtaken.
                let mut neighbours = locked(&self.neighbours);
                self.send(neighbours.route(&packet, bytes, self.port.now()));
            }
        }
    }

    fn read_air(&self) {
        let write = |datagram: &Datagram| {
            self.write(datagram);
            Some(())
        };
        while self.port.deliver(write).is_some() {}
    }

    fn write(&self, datagram: &Datagram) {
        let Some(packet) = Packet::read(&datagram.bytes) else {
            return self.drop_heard("it is not IP");
        };
        let mut neighbours = locked(&self.neighbours);
        self.send(neighbours.hear(&packet, datagram.from, self.port.now()));
        if packet.kind != Kind::ProbeAnswer && self.device.send(&datagram.bytes).is_err() {
            self.drop_heard(&format!(
                "the interface is down: `ip link set {} up`",
                self.name
            ));
        }
    }

    fn drop_heard(&self, why: &str) {
        (self.undelivered).call_once(|| {
            warn!("a datagram that was heard is dropped, as any more such will be, since {why}")
        });
    }

    fn probe(&self) {
        while !self.port.has_stopped() {
            thread::sleep(TICK);
            let mut neighbours = locked(&self.neighbours);
            let given_up = self
                .port
                .receipts()
                .into_iter()
                .filter(|it| it.fate == Fate::Unconfirmed);
            given_up
                .flat_map(|it| it.to)
                .for_each(|station| neighbours.forget(station));
            self.send(neighbours.due(self.port.now()));
        }
    }

    fn send(&self, routed: impl IntoIterator<Item = Routed>) {
        for (to, bytes) in routed {
            let flow = Packet::read(&bytes).map(|packet| packet.flow);
            if let Err(refusal) = self.port.send_within(self.patience, to, &bytes, flow) {
                (self.refusal)
                    .call_once(|| warn!("{refusal}; more from {} are only counted", self.name));
            }
        }
    }
}
