//! `idlehop scan`: the signals and the holes of a range, and a set of channels from those.
//!
//! IQ goes through the job of `sense`, in finer bins. Only a sweep tool's log is read here.

mod log;
mod log_floor;
mod summary;

use std::path::{Path, PathBuf};

use idlehop_core::{
    Result,
    config::settings::Settings,
    detect::internal::Hole,
    error::{failed, invalid},
    radio::{Backend, Family, RadioSettings, TuningPlan},
    units::{Band, Hertz},
    watch::Picker,
};
use tracing::info;

use self::summary::{Pick, ScanSummary, SlotCounts};
use super::{
    Host, quoted,
    sense::SenseJob,
    starter::{StarterChannel, StarterConfig},
    sweep_log::Scale,
};

/// Unless the user says otherwise, two centres lie at least so many widths apart.
const USUAL_SPACING_WIDTHS: f64 = 2.0;
/// What one capture holds, as `link` needs its channels to be.
const RTL_SDR_CAPTURE: Hertz = Hertz(2.4e6);
const OTHER_CAPTURE: Hertz = Hertz(20e6);

pub(crate) struct ScanJob {
    pub sense: SenseJob,
    /// That of a log, if its first rows are not to tell.
    pub scale: Option<Scale>,
    /// Where to write a config with the channels that are picked.
    pub config: Option<PathBuf>,
}

/// What picks the set that `settings` ask for, if any.
pub(super) fn picker(settings: &Settings) -> Result<Option<Picker>> {
    let Some(count) = settings.scan.pick else {
        return Ok(None);
    };
    let listed = settings
        .band
        .channels
        .as_ref()
        .filter(|_| settings.scan.range.is_none());
    let listed = listed.map_or(Ok(Vec::new()), |list| list.bands(settings.band.width))?;
    let widest = listed
        .iter()
        .map(|band| band.width.0)
        .reduce(f64::max)
        .map(Hertz);
    let width = (widest.or(settings.band.width))
        .filter(|width| width.0 >= 1.0)
        .ok_or_else(|| {
            invalid!("how wide is each channel to pick? Pass --width, such as --width 200k")
        })?;
    let usual_spacing = if listed.is_empty() {
        width * USUAL_SPACING_WIDTHS
    } else {
        width
    };
    let picker = Picker {
        count: count.get(),
        width,
        spacing: settings.scan.spacing.unwrap_or(usual_spacing),
        excluded: settings.scan.exclude.iter().map(|edges| edges.0).collect(),
        listed: listed.iter().map(|band| band.center).collect(),
    };
    picker.check().map(|()| Some(picker))
}

impl ScanJob {
    pub fn new(sense: SenseJob) -> Self {
        Self {
            sense: SenseJob {
                scans: true,
                ..sense
            },
            scale: None,
            config: None,
        }
    }

    /// There is a summary once anything has been heard, even if the job then failed.
    pub fn execute(&self, host: &Host) -> Result<ScanSummary> {
        let settings = &self.sense.settings;
        let picker = picker(settings)?;
        settings.threshold()?;
        self.config
            .as_deref()
            .map(StarterConfig::check_path)
            .transpose()?;
        let mut summary = match self
            .sense
            .file
            .as_deref()
            .filter(|path| log::is_log(path, settings))
        {
            Some(path) => log::scan(path, self.scale, &self.sense, host)?,
            None => self.scan_iq(host)?,
        };
        if summary.range().is_none() {
            return Err(summary
                .failure
                .unwrap_or_else(|| match settings.scan.range {
                    Some(range) => failed!(
                        "nothing was heard of {}: scan for longer, or pass another --range",
                        range.0
                    ),
                    None => failed!("nothing could be judged: scan for longer"),
                }));
        }
        (settings.radio.dbm_offset.iter()).for_each(|&offset| summary.give_dbm(offset));
        if let Some(picker) = picker {
            let picked = self.pick(&picker, &mut summary);
            summary.failure = summary.failure.or(picked.err());
        }
        Ok(summary)
    }

    fn scan_iq(&self, host: &Host) -> Result<ScanSummary> {
        let sensed = self.sense.execute(host)?;
        let tunings = sensed.centers_hz.len();
        let mut summary = ScanSummary::new(
            &sensed.source,
            sensed.listing.unwrap_or_default(),
            sensed.alerts,
        );
        summary.slots = Some(SlotCounts {
            rate_hz: sensed.rate_hz,
            slot_s: sensed.slot_s,
            slots: sensed.slots,
            clipped_slots: sensed.clipped_slots,
            tunings,
            sweep_s: sensed
                .sweep_time
                .filter(|_| tunings > 1)
                .map(|time| time.as_secs()),
        });
        (summary.recording, summary.best, summary.failure) =
            (sensed.recording, sensed.best, sensed.failure);
        Ok(summary)
    }

    fn pick(&self, picker: &Picker, summary: &mut ScanSummary) -> Result<()> {
        let settings = &self.sense.settings;
        let holes = Vec::from_iter(summary.holes.iter().map(Hole::band));
        let radio = self.radio_for_config(summary.is_from_hackrf)?;
        let capture = match Family::of(&radio.device[0]) {
            Family::RtlSdr => RTL_SDR_CAPTURE,
            _ => OTHER_CAPTURE,
        };
        // A little less, so that DC can lie between two of them.
        let in_one_capture = (self.config.iter()).find_map(|_| {
            picker
                .pick(&holes, TuningPlan::usable(capture, None) * 0.9)
                .ok()
        });
        let set = in_one_capture
            .clone()
            .map_or_else(|| picker.pick(&holes, Picker::ANY_SPAN), Ok)?;
        let pick = |band: &Band| Pick {
            freq_hz: band.center,
            width_hz: band.width,
            name: (settings.band.channels.as_ref()).and_then(|list| list.name_at(band.center)),
        };
        summary.picks = set.iter().map(pick).collect();
        let Some(path) = &self.config else {
            return Ok(());
        };
        write_config(path, radio, &set, &summary.picks)?;
        info!(
            "wrote {}; next, try `idlehop sense {}`",
            path.display(),
            quoted(path)
        );
        if in_one_capture.is_none() {
            info!(
                "its channels do not fit in one capture of that radio, as `link` needs: for a link, pick fewer"
            );
        }
        Ok(())
    }

    /// The radio that has scanned, or else the likeliest to be at hand.
    fn radio_for_config(&self, is_from_hackrf: bool) -> Result<RadioSettings> {
        let own = &self.sense.settings.radio;
        let device = match (own.backend()?, &self.sense.file) {
            (Backend::Soapy(_), _) => return Ok(own.clone()),
            (Backend::Sim, None) => "sim",
            _ if is_from_hackrf => "driver=hackrf",
            _ => "driver=rtlsdr",
        };
        Ok(RadioSettings {
            device: vec![device.into()],
            ..RadioSettings::default()
        })
    }
}

fn write_config(path: &Path, radio: RadioSettings, set: &[Band], picks: &[Pick]) -> Result<()> {
    let channel = |(&band, pick): (&Band, &Pick)| StarterChannel {
        band,
        name: pick.name.clone(),
        note: "no signal was heard".into(),
    };
    let starter = StarterConfig {
        command: "scan",
        station: None,
        radio: RadioSettings {
            rate: Family::of(&radio.device[0]).rate_for(set),
            ..radio
        },
        gain_note: "in dB; `idlehop init` finds one".into(),
        seeks_chirps: false,
        channels: set.iter().zip(picks).map(channel).collect(),
        players: 1,
    };
    starter.write(path)
}
