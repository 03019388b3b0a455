//! Real radios, through SoapySDR.

mod clock;
mod device;
mod diagnose;
mod driver_settings;
mod find;
mod gains;
mod history;
mod logs;
mod receive;
mod remote;
mod send;
mod setup;
mod stale;
mod sync;
mod usrp;
mod wire;
mod worker;

use std::path::Path;

pub use remote::list;
pub use worker::serve;

use super::{DeviceSetup, Radio};
use crate::Result;

/// Opens a device in a child process of `worker`, or else in this process.
pub(crate) fn open(setup: &DeviceSetup, worker: Option<&Path>) -> Result<Box<dyn Radio + Send>> {
    Ok(match worker {
        Some(program) => Box::new(remote::RemoteRadio::spawn(program, setup)?),
        None => Box::new(device::SoapyRadio::open(setup)?),
    })
}
