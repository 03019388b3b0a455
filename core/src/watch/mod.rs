//! Watching a band over time: how busy each channel is, and which one to use now. Pure.

mod advice;
mod advisor;
mod evidence;
mod monitor;
mod names;
mod periods;
mod pick;
#[cfg(test)]
mod tests;

pub(crate) use self::{
    advice::AdviceSettings,
    advisor::{Advisor, ChannelNews},
    periods::Periods,
};
pub use self::{
    advice::{Advice, LEAST_USABLE, Outlook},
    monitor::Monitor,
    names::ChannelNames,
    pick::Picker,
};
use crate::detect::internal::Heard;
