//! What only USRPs need, and how their series differ.

use std::thread;

use soapysdr::{Device, Direction};

use crate::{
    clock::monotonic,
    radio::{Listing, family::argument},
    units::{Band, Hertz, Span, Time},
};

/// A B2xx's USB queues are to outlast a pause of the host this long. UHD's own 16 frames last 8 ms
/// at 4 MS/s.
const PAUSE: Span = Span::from_millis(150);
/// Samples in one of those frames.
const FRAME_SAMPLES: usize = 2040;
/// Linux allows all USB programs 16 MB of frames together, and this many take 4 MB.
const MOST_FRAMES: usize = 512;
/// Twice UHD's default.
const FEWEST_FRAMES: usize = 32;
/// A B2xx's highest master clock.
const FASTEST_B2XX: Hertz = Hertz(61.44e6);
/// The oscillators of some daughterboards lock only after the tune has returned.
const LOCK_PATIENCE: Span = Span::from_millis(20);
const LOCK_POLL: Span = Span::from_nanos(200_000);

/// A series, by UHD's `type`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum UsrpSeries {
    B2xx,
    N2xx,
    X3xx,
    /// The N3xx, E3xx and X4xx, and whatever is not known.
    Other,
}

impl UsrpSeries {
    pub(super) fn of(device: &Device) -> Self {
        Self::named(&device.driver_key().unwrap_or_default())
    }

    fn named(name: &str) -> Self {
        match name {
            "b200" => Self::B2xx,
            "usrp2" => Self::N2xx,
            "x300" => Self::X3xx,
            _ => Self::Other,
        }
    }

    /// Whether it heeds `underflow_policy`. The others go on with the packet after a late one.
    pub(super) fn drops_late_bursts(self) -> bool {
        matches!(self, Self::B2xx | Self::N2xx)
    }

    /// Whether choosing a time source may choose that source's frequency reference too.
    pub(super) fn ties_reference_to_time(self) -> bool {
        self == Self::Other
    }

    /// The range of sample rates. The driver has `listed` each fraction of the present master
    /// clock, but a B2xx changes that clock to suit the rate, and so goes higher.
    pub(super) fn rates(self, listed: &[Band]) -> Option<Band> {
        let highest = match self {
            Self::B2xx => FASTEST_B2XX,
            _ => listed.last()?.high(),
        };
        Some(Band::between(listed.first()?.low(), highest))
    }
}

/// `args`, with longer USB queues for `rate` if `listing` is a B2xx and the user has not set them.
pub(super) fn with_queues(args: &str, listing: Option<&Listing>, rate: Hertz) -> String {
    let series = listing.and_then(|listing| listing.get("type"));
    let mut extended = args.to_owned();
    if series.is_some_and(|name| UsrpSeries::named(name) == UsrpSeries::B2xx) {
        let frames = (PAUSE.samples(rate) / FRAME_SAMPLES).clamp(FEWEST_FRAMES, MOST_FRAMES);
        for key in ["num_recv_frames", "num_send_frames"] {
            if argument(args, key).is_none() {
                extended += &format!(",{key}={frames}");
            }
        }
    }
    extended
}

/// Carries out `command` at a time on the device's clock, and tells whether it succeeded.
pub(super) fn timed(device: &Device, at: Time, command: impl FnOnce() -> bool) -> bool {
    let done = device.set_hardware_time(Some("CMD"), at.as_nanos()).is_ok() && command();
    let cleared = device.set_hardware_time(Some("CMD"), 0).is_ok();
    done && cleared
}

/// Waits for an oscillator to lock. A daughterboard without that sensor is taken to be locked.
pub(super) fn await_lock(device: &Device, direction: Direction) -> bool {
    let deadline = monotonic() + LOCK_PATIENCE;
    loop {
        let was_overdue = monotonic() > deadline;
        let sensor = device.read_channel_sensor(direction, 0, "lo_locked");
        let is_locked = sensor.as_deref().ok() != Some("false");
        if is_locked || was_overdue {
            return is_locked;
        }
        thread::sleep(LOCK_POLL.duration());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_b2xx_gets_longer_queues_and_the_user_has_the_last_word() {
        let extended = |args: &str, series: &str| {
            let listing = Listing::from([("type".into(), series.into())]);
            with_queues(args, Some(&listing), Hertz(4e6))
        };
        assert_eq!(extended("driver=uhd", "x300"), "driver=uhd");
        assert_eq!(
            extended("driver=uhd,num_recv_frames=20", "b200"),
            "driver=uhd,num_recv_frames=20,num_send_frames=294"
        );
    }
}
