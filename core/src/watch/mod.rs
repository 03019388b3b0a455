//! Watching a band over time: how busy each channel is, and which one to use now. Pure.

mod advice;
mod advisor;
mod evidence;
mod heard;
mod meter;
mod periods;
#[cfg(test)]
mod tests;

pub(crate) use self::{
    advice::{Advice, AdviceSettings, Outlook},
    advisor::Advisor,
    heard::{Heard, Levels},
    meter::OccupancyMeter,
    periods::Periods,
};
