//! A driver's own settings, such as a bias tee. Drivers ignore a key that they do not know, so each
//! is read back.

use soapysdr::Device;
use tracing::{info, warn};

use crate::{
    Result,
    error::{failed, require},
    radio::{DeviceSetup, Listing, family::arguments},
};

/// Writes `radio.settings`, and each of the device's arguments that names a setting. Those that
/// the search `listed` only pick the radio.
pub(super) fn write_all(device: &Device, setup: &DeviceSetup, listed: &Listing) -> Result<()> {
    for (key, value) in arguments(&setup.args) {
        if !listed.contains_key(key) && !read(device, key).is_empty() {
            write(device, key, value)?;
        }
    }
    let mut settings = setup.settings.settings.iter();
    settings.try_for_each(|(key, value)| write(device, key, &value.to_string()))
}

fn write(device: &Device, key: &str, value: &str) -> Result<()> {
    require!(
        !key.contains('\0') && !value.contains('\0'),
        "radio.settings holds a NUL character"
    );
    (device.write_setting(key, value))
        .map_err(|error| failed!("the radio refused the setting {key} = {value}: {error}"))?;
    let taken = read(device, key);
    require!(
        !taken.is_empty(),
        "this radio has no setting `{key}`: `SoapySDRUtil --probe` lists them. A bias tee is \
         `biastee` on an RTL-SDR or an Airspy, and `bias_tx` on a HackRF"
    );
    match taken.eq_ignore_ascii_case(value) {
        true => info!("the radio's {key} is {taken}"),
        false => warn!("the radio's {key} is {taken}, although it was set to {value}"),
    }
    Ok(())
}

/// Empty if there is no such setting.
fn read(device: &Device, key: &str) -> String {
    device.read_setting(key).unwrap_or_default()
}
