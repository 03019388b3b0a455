//! Finding the one radio that is plugged in.

use idlehop_core::{
    Result,
    error::{failed, invalid},
    radio::{Listing, arguments_of},
};

/// Radios on USB. Searching for any other would broadcast on the network.
const SEARCHES: [&str; 8] = [
    "driver=rtlsdr",
    "driver=hackrf",
    "driver=airspy",
    "driver=airspyhf",
    "driver=sdrplay",
    "driver=bladerf",
    "driver=lime",
    "driver=uhd,type=b200",
];

const WHAT_TO_CHECK: &str = "no radio was found. Check, in this order:
  1. It is plugged in: `lsusb` lists it.
  2. Its SoapySDR module is installed: `sudo apt-get install --no-install-recommends \
                             soapysdr0.8-module-rtlsdr`,
     or -hackrf, -airspy or -uhd.
  3. No other program holds it. Linux's TV driver takes an RTL-SDR: `sudo rmmod dvb_usb_rtl28xxu`.
  4. You may open it: your user is in the group plugdev.
`idlehop devices driver=rtlsdr` tells more of one kind. For a radio on the network, pass --device.
With no radio at all, try `idlehop init --device sim`";

/// The SoapySDR arguments of the only radio that `search` finds.
pub(super) fn only_radio(search: impl Fn(&str) -> Result<Vec<Listing>>) -> Result<String> {
    let mut found = Vec::new();
    for args in SEARCHES {
        found.extend(search(args)?.iter().map(arguments_of));
    }
    match &found[..] {
        [] => Err(failed!("{WHAT_TO_CHECK}")),
        [only] => {
            tracing::info!("found {only}");
            Ok(only.clone())
        }
        several => Err(invalid!(
            "{} radios were found: pass one of\n  --device {}",
            several.len(),
            several.join("\n  --device ")
        )),
    }
}
