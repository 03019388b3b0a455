//! Samples in, each channel's energy out. Nothing here knows the noise floor.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod energy;
mod flaws;
mod layout;
mod periodogram;
mod sums;
mod transform;

pub(crate) use self::{
    energy::{ChannelBins, Energy, mean, sum},
    flaws::Flaws,
    layout::BinLayout,
    periodogram::{LookSpectrum, Periodogram, WindowSpectrum},
};
pub use self::{
    flaws::count_clipped,
    layout::covers,
    transform::{HANN_POWER, hann},
};
