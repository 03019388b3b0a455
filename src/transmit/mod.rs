//! All that is sent passes through here: the payload, its filter, the guard, and its account and pace of airtime.

mod account;
mod guard;
mod pace;
mod payload;
mod shaper;

pub use self::payload::Payload;
#[cfg(test)]
pub(crate) use self::shaper::tests::adjacent_channel_ratio;
pub(crate) use self::{
    account::DutyAccount,
    guard::{Clearance, Guard, Limits, Request, Terms},
    payload::{Filler, Looped},
    shaper::Shaper,
};
