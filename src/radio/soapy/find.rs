//! Searching for a device, and opening it.

use std::{fs, path::Path, thread, time::Duration};

use soapysdr::Device;

use super::{diagnose, logs, usrp};
use crate::{
    Result,
    error::{failed, require},
    radio::{Family, Listing, family::argument},
    units::Hertz,
};

const OPEN_ATTEMPTS: u32 = 5;
/// UHD spends 3 s on each search for one of these that it does not find.
const USRP_SELECTORS: [&str; 2] = ["serial", "name"];
const BLOG_V4: &str = "Blog V4";

/// Every device that matches `args`.
pub(super) fn list(args: &str) -> Result<Vec<Listing>> {
    require!(
        !args.contains('\0'),
        "the device arguments hold a NUL character"
    );
    logs::capture();
    let found =
        soapysdr::enumerate(args).map_err(|error| failed!("cannot search for radios: {error}"))?;
    let listing = |args: &soapysdr::Args| {
        args.iter()
            .map(|(key, value)| (key.into(), value.into()))
            .collect()
    };
    Ok(found.iter().map(listing).collect())
}

pub(super) struct Found {
    pub device: Device,
    pub family: Family,
    pub driver: String,
    pub serial: String,
}

/// Opens the first device that matches `args`, with queues that suit `rate`.
pub(super) fn open(args: &str, rate: Hertz) -> Result<Found> {
    let mut attempts = 1..;
    loop {
        let (matches, others) = search(args)?;
        let opened = match matches.first() {
            None if !others.is_empty() => Err(None),
            // With none in sight this fails too, but only now does UHD's log say why.
            first => Device::new(usrp::with_queues(args, first, rate).as_str()).map_err(Some),
        };
        match opened {
            Ok(device) => return found(device, args, &matches),
            // Searching opens every radio for a moment, so agents that start together find each other's busy.
            Err(_) if attempts.next() < Some(OPEN_ATTEMPTS) => {
                thread::sleep(Duration::from_millis(rand::random_range(20..120)))
            }
            Err(error) => {
                let error = error.map(|error| error.message).unwrap_or_default();
                let mend =
                    diagnose::why_not(args, &(logs::last_complaint() + &error), Path::new("/"));
                return Err(match (&matches[..], &others[..]) {
                    ([], []) => failed!("found no radio for `{args}`.\n{mend}"),
                    ([], _) => failed!(
                        "found no radio for `{args}`, only {}.\n{mend}",
                        serials(&others)
                    ),
                    _ => failed!("cannot open the radio `{args}` ({error}).\n{mend}"),
                });
            }
        }
    }
}

/// The devices that match `args`, and any USRPs that would but for their serial or name.
fn search(args: &str) -> Result<(Vec<Listing>, Vec<Listing>)> {
    if Family::of(args) != Family::Usrp {
        return Ok((list(args)?, Vec::new()));
    }
    let is_selector = |pair: &&str| {
        USRP_SELECTORS
            .iter()
            .any(|key| argument(pair, key).is_some())
    };
    let unselective: Vec<&str> = args.split(',').filter(|pair| !is_selector(pair)).collect();
    // UHD has the last word on spelling.
    let plain = |text: &str| text.trim_start_matches('0').to_lowercase();
    let is_selected = |listing: &Listing| {
        USRP_SELECTORS.iter().all(|&key| {
            argument(args, key)
                .is_none_or(|wanted| listing.get(key).map(|has| plain(has)) == Some(plain(wanted)))
        })
    };
    Ok(list(&unselective.join(","))?
        .into_iter()
        .partition(is_selected))
}

fn serials(listings: &[Listing]) -> String {
    let serials = listings.iter().filter_map(|listing| listing.get("serial"));
    let named: Vec<String> = serials.map(|serial| format!("serial={serial}")).collect();
    named.join(", ")
}

fn found(device: Device, args: &str, matches: &[Listing]) -> Result<Found> {
    if matches.len() > 1 {
        tracing::warn!(
            "{} radios match `{args}`; using the first. Add serial=… to choose",
            matches.len()
        );
    }
    let field = |key: &str| {
        let listed = matches.first().and_then(|first| first.get(key));
        listed
            .map(String::as_str)
            .or(argument(args, key))
            .unwrap_or_default()
    };
    let family = Family::of(&format!("driver={}", field("driver")));
    if family == Family::RtlSdr && field("product") == BLOG_V4 {
        require_blog_v4_support(&fs::read_to_string("/proc/self/maps").unwrap_or_default())?;
    }
    Ok(Found {
        device,
        family,
        driver: field("driver").into(),
        serial: field("serial").into(),
    })
}

/// librtlsdr has no call that tells its version, but one that knows this radio holds its name.
/// `maps` lists the files that the process has loaded.
fn require_blog_v4_support(maps: &str) -> Result<()> {
    let mut paths = maps
        .lines()
        .filter_map(|line| Some(&line[line.find('/')?..]));
    let library = paths.find(|path| path.contains("/librtlsdr.so"));
    let Some((path, bytes)) = library.and_then(|path| Some((path, fs::read(path).ok()?))) else {
        tracing::warn!(
            "an RTL-SDR Blog V4 needs librtlsdr 2.0 or later: an older one tunes it wrongly, and says nothing"
        );
        return Ok(());
    };
    match bytes
        .windows(BLOG_V4.len())
        .any(|bytes| bytes == BLOG_V4.as_bytes())
    {
        true => Ok(()),
        false => Err(failed!(
            "{path} is too old for an RTL-SDR Blog V4, and would tune it to the wrong frequency: \
             install librtlsdr 2.0 or later, as Debian 13 has, or RTL-SDR Blog's own"
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blog_v4_is_refused_only_by_a_library_that_does_not_know_it() {
        let folder = tempfile::tempdir().unwrap();
        let library = folder.path().join("librtlsdr.so.0");
        let maps = format!(
            "7f00-7f01 r--p 00000000 08:01 42    {}\n",
            library.display()
        );
        fs::write(&library, b"\0R828D\0").unwrap();
        assert!(require_blog_v4_support(&maps).is_err());
        fs::write(&library, b"\0RTLSDRBlog\0Blog V4\0").unwrap();
        assert!(require_blog_v4_support(&maps).is_ok());
    }
}
