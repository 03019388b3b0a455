//! Takes the place of the SoapySDR backend in a build without it.

use std::{collections::BTreeMap, path::Path};

use super::{Description, DeviceSetup, Radio};
use crate::{Result, error::invalid};

fn absent<T>() -> Result<T> {
    Err(invalid!(
        "this build has no SoapySDR support, which real radios need. From the source folder, add it with:\n  \
         sudo apt-get install --no-install-recommends libsoapysdr-dev pkg-config \
         soapysdr0.8-module-hackrf soapysdr0.8-module-rtlsdr\n  \
         cargo install --path . --features soapy"
    ))
}

pub(super) fn open(_: &DeviceSetup, _: Option<&Path>) -> Result<Box<dyn Radio + Send>> {
    absent()
}

pub(crate) fn list(_: &str) -> Result<Vec<BTreeMap<String, String>>> {
    absent()
}

pub(crate) fn describe(_: &str) -> Result<Description> {
    absent()
}

pub(crate) fn serve() -> Result<()> {
    absent()
}
