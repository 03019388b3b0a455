//! A recording played as a radio that cannot move or send.

use std::path::{Path, PathBuf};

use super::{Cursor, Duplex, Fault, Profile, Radio, SampleBuffer};
use crate::{
    Complex32, Error, Result,
    error::failed,
    files::is_stdio,
    recording::{Hints, Recording},
    units::{Band, Hertz, Span, Time},
};

/// Windows are rounded to whole samples, so one may start this many samples before the last one
/// ended. They are kept, since a pipe cannot be read again.
const OVERLAP: usize = 2;

/// A recording whose first sample is at time zero.
pub struct ReplayRadio {
    profile: Profile,
    path: PathBuf,
    hints: Hints,
    recording: Recording,
    center: Hertz,
    /// Samples taken from the recording so far.
    position: u64,
    /// The last of them.
    overlap: [Complex32; OVERLAP],
}

impl ReplayRadio {
    pub(super) const DRIVER: &str = "file";

    pub fn open(path: &Path, hints: Hints) -> Result<Self> {
        let recording = Recording::open(path, &hints)?;
        let center = recording.require_center()?;
        tracing::info!("{}: {}", recording.name(), recording.taken());
        Ok(Self {
            profile: Self::profile_at(recording.rate()),
            overlap: [Complex32::ZERO; OVERLAP],
            path: path.into(),
            hints,
            recording,
            center,
            position: 0,
        })
    }

    pub fn profile_at(rate: Hertz) -> Profile {
        Profile::instant(Self::DRIVER, rate, Duplex::ReceiveOnly)
    }

    pub fn capture(&self) -> Band {
        Band::new(self.center, self.profile.rate())
    }

    pub fn files(&self) -> &[PathBuf] {
        self.recording.files()
    }

    /// Whether the start can be read twice, as a pipe's cannot.
    pub(crate) fn can_rewind(&self) -> bool {
        !is_stdio(&self.path) && self.path.is_file()
    }

    /// Takes the next samples, and tells whether they are of the capture that the file began with.
    fn take(&mut self, out: &mut [Complex32]) -> Result<bool, Fault> {
        let mut filled = 0;
        let mut captured = true;
        while filled < out.len() {
            captured &= self.recording.center() == Some(self.center);
            let count = self.recording.read(&mut out[filled..]).map_err(ended)?;
            if count == 0 {
                return Err(Fault::End(None));
            }
            filled += count;
            self.position += count as u64;
        }
        for &sample in &out[out.len().saturating_sub(OVERLAP)..] {
            self.overlap.rotate_left(1);
            self.overlap[OVERLAP - 1] = sample;
        }
        Ok(captured)
    }

    fn rewind(&mut self) -> Result<(), Fault> {
        if !self.can_rewind() {
            return Err(ended(failed!(
                "{} cannot be read twice: save it to a file",
                self.recording.name()
            )));
        }
        self.recording = Recording::open(&self.path, &self.hints).map_err(ended)?;
        self.position = 0;
        Ok(())
    }
}

fn ended(error: Error) -> Fault {
    Fault::End(Some(error.to_string()))
}

impl Radio for ReplayRadio {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn now(&self) -> Time {
        Time::ZERO + Span::from_secs(self.position as f64 / self.profile.rate().0)
    }

    fn wait_until(&mut self, _: Time) {}

    fn tune(&mut self, _center: Hertz, _send: Option<Hertz>) -> Result<Time, Fault> {
        Ok(Time::ZERO)
    }

    fn read(
        &mut self,
        cursor: &mut Cursor,
        count: usize,
        out: &mut SampleBuffer,
    ) -> Result<(), Fault> {
        let out = out.floats(count);
        let first =
            (cursor.from.as_secs() * self.profile.rate().0).round() as u64 + cursor.passed as u64;
        if first + (OVERLAP as u64) < self.position {
            self.rewind()?;
        }
        while self.position < first {
            let passed = (first - self.position).min(out.len() as u64) as usize;
            self.take(&mut out[..passed])?;
        }
        let behind = (self.position - first) as usize;
        let (again, fresh) = out.split_at_mut(behind.min(count));
        again.copy_from_slice(&self.overlap[OVERLAP - behind..][..again.len()]);
        self.take(fresh)?.then_some(()).ok_or(Fault::NotCaptured)
    }
}
