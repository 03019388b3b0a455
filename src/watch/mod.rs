//! Watching a band over time: how busy each channel is, and which one to use now. Pure.

mod advice;
mod advisor;
mod evidence;
mod gauge;
mod heard;
mod periods;
#[cfg(test)]
mod tests;

pub(crate) use self::{
    advice::{Advice, AdviceSettings, Outlook},
    advisor::Advisor,
    gauge::Gauge,
    heard::{Heard, Levels},
    periods::Periods,
};
