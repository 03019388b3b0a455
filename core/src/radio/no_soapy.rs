//! Takes the place of the SoapySDR backend in a build without it.

use std::path::Path;

use super::{DeviceSetup, Listing, Radio};
use crate::{Result, error::invalid};

fn absent<T>() -> Result<T> {
    Err(invalid!(
        "this build has no SoapySDR support, which real radios need: install SoapySDR 0.8 with \
         its headers, and run `cargo install --path . --features soapy` in the source folder. On \
         Debian and its kin, `make install` does both"
    ))
}

pub(crate) fn open(_: &DeviceSetup, _: Option<&Path>) -> Result<Box<dyn Radio + Send>> {
    absent()
}

pub fn list(_: &Path, _: &str) -> Result<Vec<Listing>> {
    absent()
}

pub fn serve() -> Result<()> {
    absent()
}
