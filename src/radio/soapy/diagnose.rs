//! Why a radio would not open. Drivers answer alike for missing, busy and forbidden, so ask USB.

use std::{fs, io::ErrorKind, path::Path};

use crate::radio::{Family, family::argument};

/// The cause and its mend. `root` is where `sys` and `dev` are.
pub(super) fn why_not(args: &str, root: &Path) -> String {
    let driver = argument(args, "driver").unwrap_or("NAME");
    let (vendor, package) = match Family::of(args) {
        Family::HackRf => ("1d50", "libhackrf0"),
        Family::RtlSdr => ("0bda", "librtlsdr0"),
        Family::Usrp => ("2500", "uhd-host"),
        Family::Other => ("", "the radio's package"),
    };
    let module = format!(
        "install its module: apt-get install --no-install-recommends soapysdr0.8-module-{driver}"
    );
    let permit = format!(
        "install the udev rules from {package}, add this user to the plugdev group, and log in again"
    );
    let mut release = "stop the program that holds it".to_owned();
    if Family::of(args) == Family::RtlSdr {
        release += ", or the kernel's TV driver (rmmod dvb_usb_rtl28xxu)";
    }
    match usb_access(vendor, root) {
        Some(false) => {
            format!("It is plugged in, but this user is not permitted to open it: {permit}.")
        }
        Some(true) => format!(
            "One is plugged in, so it is busy: {release}. If not, check the serial with `idlehop devices`, or {module}"
        ),
        None => format!(
            "If it is missing: plug it in, check the serial with `idlehop devices`, and {module}\n\
             If it is busy: {release}.\n\
             If it is not permitted: {permit}."
        ),
    }
}

/// Whether this user may open a radio from `vendor`, if one is on the bus.
fn usb_access(vendor: &str, root: &Path) -> Option<bool> {
    const PRODUCTS: [&str; 8] = [
        "6089", "604b", "cc15", "2832", "2838", "0020", "0021", "0022",
    ];
    let access = |device: &Path| {
        let field = |name: &str| {
            Some(
                fs::read_to_string(device.join(name))
                    .ok()?
                    .trim()
                    .to_owned(),
            )
        };
        (field("idVendor")? == vendor && PRODUCTS.contains(&field("idProduct")?.as_str()))
            .then_some(())?;
        let node = root.join(format!(
            "dev/bus/usb/{:0>3}/{:0>3}",
            field("busnum")?,
            field("devnum")?
        ));
        let opened = fs::File::options().write(true).open(node);
        Some(!opened.is_err_and(|error| {
            matches!(
                error.kind(),
                ErrorKind::PermissionDenied | ErrorKind::NotFound
            )
        }))
    };
    fs::read_dir(root.join("sys/bus/usb/devices"))
        .ok()?
        .flatten()
        .filter_map(|entry| access(&entry.path()))
        .min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_forbidden_and_busy_radios_get_their_own_mends() {
        let root = tempfile::tempdir().unwrap();
        let cause = || why_not("driver=rtlsdr", root.path());
        assert!(cause().starts_with("If it is missing"));

        let device = root.path().join("sys/bus/usb/devices/1-2");
        fs::create_dir_all(&device).unwrap();
        for (name, value) in [
            ("idVendor", "0bda"),
            ("idProduct", "2838"),
            ("busnum", "1"),
            ("devnum", "7"),
        ] {
            fs::write(device.join(name), format!("{value}\n")).unwrap();
        }
        assert!(cause().contains("not permitted to open it: install the udev rules"));

        fs::create_dir_all(root.path().join("dev/bus/usb/001")).unwrap();
        fs::write(root.path().join("dev/bus/usb/001/007"), "").unwrap();
        assert!(cause().contains("so it is busy") && cause().contains("dvb_usb_rtl28xxu"));
    }
}
