//! Why a radio would not open. Drivers give the same error whether it is missing, busy or
//! forbidden, so the USB bus is asked instead.

use std::{fs, io::ErrorKind, path::Path};

use crate::radio::{Family, family::argument};

/// The drivers that Debian has a module for, each with the end of its package's name.
const PACKAGED: [(&str, &str); 13] = [
    ("NAME", "NAME"),
    ("airspy", "airspy"),
    ("audio", "audio"),
    ("bladerf", "bladerf"),
    ("hackrf", "hackrf"),
    ("lime", "lms7"),
    ("miri", "mirisdr"),
    ("redpitaya", "redpitaya"),
    ("remote", "remote"),
    ("rfspace", "rfspace"),
    ("rtlsdr", "rtlsdr"),
    ("uhd", "uhd"),
    ("xtrx", "xtrx"),
];

/// The likely cause, and what to do about it. `complaint` is what the driver said, and `root` is
/// where `sys` and `dev` are.
pub(super) fn why_not(args: &str, complaint: &str, root: &Path) -> String {
    let lacks_image = ["Could not find path for image", "Could not find the image"];
    if lacks_image.iter().any(|words| complaint.contains(words)) {
        return "UHD's firmware and FPGA images are missing, and Debian ships none: install \
                uhd-host, and run `sudo uhd_images_downloader`. If UHD still lacks them, set \
                UHD_IMAGES_DIR to the folder that they went to."
            .into();
    }
    let driver = argument(args, "driver").unwrap_or("NAME");
    let (usb_ids, package) = usb_ids_and_package(Family::of(args));
    let module = match PACKAGED.iter().find(|(name, _)| *name == driver) {
        Some((_, package)) => format!(
            "install its module: apt-get install --no-install-recommends soapysdr0.8-module-{package}"
        ),
        None => format!(
            "see that `SoapySDRUtil --info` lists `{driver}`, for which Debian has no package"
        ),
    };
    let permit = format!(
        "install the udev rules from {package}, add this user to the plugdev group, and log in \
         again"
    );
    let mut release = "stop the program that holds it".to_owned();
    if Family::of(args) == Family::RtlSdr {
        release += ", or the kernel's TV driver (rmmod dvb_usb_rtl28xxu)";
    }
    match usb_access(usb_ids, root) {
        Some(false) => {
            format!("It is plugged in, but this user is not permitted to open it: {permit}.")
        }
        Some(true) => format!(
            "One is plugged in, so it is busy: {release}. If not, check the serial with `idlehop \
             devices`, or {module}"
        ),
        None => format!(
            "If it is missing: plug it in, check the serial with `idlehop devices`, and \
             {module}\nIf it is busy: {release}.\nIf it is not permitted: {permit}."
        ),
    }
}

/// A family's USB vendor and product IDs, and the Debian package that has its udev rules.
fn usb_ids_and_package(family: Family) -> (&'static [&'static str], &'static str) {
    match family {
        Family::HackRf => (&["1d50:6089", "1d50:604b", "1d50:cc15"], "libhackrf0"),
        Family::RtlSdr => (&["0bda:2832", "0bda:2838"], "librtlsdr0"),
        // Ettus's own, and those that NI sells.
        Family::Usrp => (
            &[
                "2500:0020",
                "2500:0021",
                "2500:0022",
                "3923:7813",
                "3923:7814",
            ],
            "uhd-host",
        ),
        Family::SdrPlay | Family::Other => (&[], "the radio's package"),
    }
}

/// Whether this user may open every radio with one of `ids`. None if there is none on the bus.
fn usb_access(ids: &[&str], root: &Path) -> Option<bool> {
    let entries = fs::read_dir(root.join("sys/bus/usb/devices"))
        .ok()?
        .flatten();
    let nodes = entries.filter_map(|entry| usb_node(&entry.path(), ids));
    nodes.map(|node| may_open(&root.join(node))).min()
}

/// The node under `dev` of what `sysfs` describes, if that has one of `ids`.
fn usb_node(sysfs: &Path, ids: &[&str]) -> Option<String> {
    let vendor = attribute(sysfs, "idVendor")?;
    let product = attribute(sysfs, "idProduct")?;
    if !ids.contains(&format!("{vendor}:{product}").as_str()) {
        return None;
    }
    let bus = attribute(sysfs, "busnum")?;
    let address = attribute(sysfs, "devnum")?;
    Some(format!("dev/bus/usb/{bus:0>3}/{address:0>3}"))
}

fn attribute(sysfs: &Path, name: &str) -> Option<String> {
    let text = fs::read_to_string(sysfs.join(name)).ok()?;
    Some(text.trim().to_owned())
}

fn may_open(node: &Path) -> bool {
    let opened = fs::File::options().write(true).open(node);
    !opened.is_err_and(|error| {
        matches!(
            error.kind(),
            ErrorKind::PermissionDenied | ErrorKind::NotFound
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_forbidden_and_busy_radios_get_their_own_mends() {
        let root = tempfile::tempdir().unwrap();
        let cause = || why_not("driver=rtlsdr", "", root.path());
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

        assert!(why_not("driver=lime", "", root.path()).contains("module-lms7"));
        assert!(!why_not("driver=rtltcp", "", root.path()).contains("apt-get"));

        let usrp = || why_not("driver=uhd", "", root.path());
        assert!(usrp().starts_with("If it is missing"));
        fs::write(device.join("idVendor"), "3923\n").unwrap();
        fs::write(device.join("idProduct"), "7814\n").unwrap();
        assert!(usrp().contains("so it is busy"));
    }
}
