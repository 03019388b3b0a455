//! All that is sent passes through here: the payload, its filter, the guard, and its account and
//! pace of airtime.

mod account;
mod bucket;
mod guard;
mod payload;
mod shaper;

pub use self::guard::{BurstRequest, Guard};
pub use self::payload::Payload;
#[cfg(test)]
pub(crate) use self::shaper::tests::adjacent_channel_ratio;
pub(crate) use self::{
    account::DutyAccount,
    guard::{Clearance, Limits, SlotTerms},
    payload::{Filler, Looped},
    shaper::Shaper,
};
