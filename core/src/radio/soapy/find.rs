//! Searching for a device, and opening it.

use std::{fs, ops::Range, path::Path, thread, time::Duration};

use soapysdr::Device;

use super::{diagnose, logs, usrp};
use crate::{
    Error, Result,
    error::{failed, require},
    radio::{Family, Listing, family::argument},
    units::Hertz,
};

/// A search opens every radio for a moment, so agents that start together find each other's radios
/// busy. They try this often, with a random pause in between so that they fall out of step.
const OPEN_ATTEMPTS: u32 = 5;
const RETRY_PAUSE_MS: Range<u64> = 20..120;
/// The arguments that pick one USRP. UHD spends 3 s on each search for one that it does not find,
/// so they are left out of the search and compared here.
const USRP_SELECTORS: [&str; 2] = ["serial", "name"];
/// The USB product string of an RTL-SDR Blog V4.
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
    Ok(found.iter().map(listing_of).collect())
}

fn listing_of(args: &soapysdr::Args) -> Listing {
    args.iter()
        .map(|(key, value)| (key.into(), value.into()))
        .collect()
}

pub(super) struct FoundDevice {
    pub device: Device,
    pub family: Family,
    pub driver: String,
    pub serial: String,
    /// All that the search said of it.
    pub listed: Listing,
}

/// Opens the first device that matches `args`, with queues that suit `rate`.
pub(super) fn open(args: &str, rate: Hertz) -> Result<FoundDevice> {
    let mut attempts = 1..;
    loop {
        let (matches, others) = search(args)?;
        let opened = match matches.first() {
            None if !others.is_empty() => Err(None),
            // If the search found nothing, this fails too. But only an attempt to open makes UHD
            // log the cause.
            first => Device::new(usrp::with_queues(args, first, rate).as_str()).map_err(Some),
        };
        match opened {
            Ok(device) => return identify(device, args, &matches),
            Err(_) if attempts.next() < Some(OPEN_ATTEMPTS) => {
                thread::sleep(Duration::from_millis(rand::random_range(RETRY_PAUSE_MS)));
            }
            Err(error) => {
                let error = error.map(|error| error.message).unwrap_or_default();
                return Err(not_opened(args, &error, &matches, &others));
            }
        }
    }
}

/// The error for a radio that would not open. `matches` and `others` are what [`search`] gave.
fn not_opened(args: &str, error: &str, matches: &[Listing], others: &[Listing]) -> Error {
    let advice = diagnose::why_not(args, &(logs::last_complaint() + error), Path::new("/"));
    match (matches, others) {
        ([], []) => failed!("found no radio for `{args}`.\n{advice}"),
        ([], _) => failed!(
            "found no radio for `{args}`, only {}.\n{advice}",
            serials(others)
        ),
        _ => failed!("cannot open the radio `{args}` ({error}).\n{advice}"),
    }
}

/// The devices that match `args`, and any USRPs that would but for their serial or name.
fn search(args: &str) -> Result<(Vec<Listing>, Vec<Listing>)> {
    if Family::of(args) != Family::Usrp {
        return Ok((list(args)?, Vec::new()));
    }
    let unselective: Vec<&str> = args.split(',').filter(|pair| !is_selector(pair)).collect();
    let usrps = list(&unselective.join(","))?;
    Ok(usrps
        .into_iter()
        .partition(|listing| is_selected(listing, args)))
}

fn is_selector(pair: &str) -> bool {
    USRP_SELECTORS
        .iter()
        .any(|key| argument(pair, key).is_some())
}

/// Whether `listing` has the serial and the name that `args` ask for, if they ask for any.
fn is_selected(listing: &Listing, args: &str) -> bool {
    USRP_SELECTORS.iter().all(|&key| {
        let listed = listing.get(key).map(|value| loosely(value));
        argument(args, key).is_none_or(|wanted| listed == Some(loosely(wanted)))
    })
}

/// `value` without its case or leading zeros. The comparison can be loose, since UHD makes its own
/// when it opens the radio.
fn loosely(value: &str) -> String {
    value.trim_start_matches('0').to_lowercase()
}

fn serials(listings: &[Listing]) -> String {
    let serials = listings.iter().filter_map(|listing| listing.get("serial"));
    let named: Vec<String> = serials.map(|serial| format!("serial={serial}")).collect();
    named.join(", ")
}

/// Adds to an open `device` what the search, or else `args`, said of it.
fn identify(device: Device, args: &str, matches: &[Listing]) -> Result<FoundDevice> {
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
    Ok(FoundDevice {
        device,
        family,
        driver: field("driver").into(),
        serial: field("serial").into(),
        listed: matches.first().cloned().unwrap_or_default(),
    })
}

/// librtlsdr has no call that tells its version, but a version that supports this radio has the
/// radio's name in its file. `maps` lists the files that the process has loaded.
fn require_blog_v4_support(maps: &str) -> Result<()> {
    let mut paths = maps
        .lines()
        .filter_map(|line| Some(&line[line.find('/')?..]));
    let library = paths.find(|path| path.contains("/librtlsdr.so"));
    let Some((path, bytes)) = library.and_then(|path| Some((path, fs::read(path).ok()?))) else {
        tracing::warn!(
            "an RTL-SDR Blog V4 needs librtlsdr 2.0 or later: an older one tunes it wrongly, and \
             says nothing"
        );
        return Ok(());
    };
    let mut substrings = bytes.windows(BLOG_V4.len());
    if substrings.any(|bytes| bytes == BLOG_V4.as_bytes()) {
        Ok(())
    } else {
        Err(failed!(
            "{path} is too old for an RTL-SDR Blog V4, and would tune it to the wrong frequency: \
             install librtlsdr 2.0 or later, as Debian 13 has, or RTL-SDR Blog's own"
        ))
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
