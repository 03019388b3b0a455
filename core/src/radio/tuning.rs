//! Which channels share a capture, and where its local oscillator goes.

use crate::{
    Result,
    detect::internal::{Tuning, covers},
    error::require,
    units::{Band, Hertz},
};

/// The share of a capture that is taken to lie inside the anti-alias filter, unless the radio says
/// that less does.
pub(super) const USABLE: f64 = 0.75;
/// The least distance from DC to a channel, as a share of the rate.
const DC_CLEARANCE: f64 = 0.001;
/// A distance from DC of more than this share of the rate gains nothing.
const AMPLE_CLEARANCE: f64 = 0.1;

/// Tunings that cover every channel once.
#[derive(Debug, Clone, PartialEq)]
pub struct TuningPlan {
    pub channels: Vec<Band>,
    pub tunings: Vec<Tuning>,
    /// For each channel, its tuning and its place among that tuning's channels.
    places: Vec<(usize, usize)>,
}

impl TuningPlan {
    /// Packs `channels` into few captures at `rate`, clear of DC and of the `filter`'s edge.
    pub fn new(channels: &[Band], rate: Hertz, filter: Option<Hertz>) -> Result<Self> {
        let usable = Self::usable(rate, filter);
        let mut order: Vec<usize> = (0..channels.len()).collect();
        order.sort_by(|&a, &b| channels[a].center.0.total_cmp(&channels[b].center.0));
        let sorted: Vec<Band> = order.iter().map(|&channel| channels[channel]).collect();

        let mut tunings = Vec::new();
        let mut first = 0;
        while let Some(lowest) = sorted.get(first) {
            require!(
                lowest.width <= rate,
                "a channel {} wide does not fit in a capture at {rate}: pass a higher --rate or a \
                 smaller --width",
                lowest.width
            );
            let in_reach =
                sorted[first..].partition_point(|band| band.high() - lowest.low() <= usable);
            let placed = (1..=in_reach)
                .rev()
                .find_map(|count| Some((count, place(&sorted[first..][..count], rate, usable)?)));
            // A channel too wide to sit beside DC is centred on it, and the detector leaves DC out.
            let (count, center) = placed.unwrap_or((1, lowest.center));
            tunings.push(Tuning {
                capture: Band::new(center, rate),
                channels: order[first..][..count].to_vec(),
            });
            first += count;
        }
        Ok(Self::of(channels, tunings))
    }

    /// Few captures at `rate` for `tiles`, which lie side by side. Each takes up to the `usable` width
    /// around its centre, so that one of its tiles lies on DC.
    pub fn sweep(tiles: &[Band], rate: Hertz, usable: Hertz) -> Self {
        let most = ((usable / tiles[0].width + 1e-6) as usize).max(1);
        let count = tiles.len().div_ceil(most);
        let tuning = |index: usize| {
            let own = tiles.len() * index / count..tiles.len() * (index + 1) / count;
            let center = (tiles[own.start].low() + tiles[own.end - 1].high()) * 0.5;
            Tuning {
                capture: Band::new(Hertz(center.0.round()), rate),
                channels: own.collect(),
            }
        };
        Self::of(tiles, (0..count).map(tuning).collect())
    }

    /// The part of a capture at `rate` that is taken to lie inside the radio's `filter`.
    pub fn usable(rate: Hertz, filter: Option<Hertz>) -> Hertz {
        Hertz(
            filter
                .map_or(f64::INFINITY, |width| width.0)
                .min(rate.0 * USABLE),
        )
    }

    /// All of `channels` in a capture that cannot move.
    pub fn fixed(channels: &[Band], capture: Band) -> Result<Self> {
        for channel in channels {
            require!(
                covers(capture, *channel),
                "the channel {channel} is outside the capture, {capture}: pass --channels and \
                 --width within it, or the right --center and --rate"
            );
        }
        Ok(Self::of(
            channels,
            vec![Tuning {
                capture,
                channels: (0..channels.len()).collect(),
            }],
        ))
    }

    fn of(channels: &[Band], tunings: Vec<Tuning>) -> Self {
        let mut places = vec![(0, 0); channels.len()];
        for (index, tuning) in tunings.iter().enumerate() {
            for (place, &channel) in tuning.channels.iter().enumerate() {
                places[channel] = (index, place);
            }
        }
        Self {
            channels: channels.to_vec(),
            tunings,
            places,
        }
    }

    /// The tuning that serves `channel`, and the channel's place in it.
    pub(crate) fn locate(&self, channel: usize) -> (usize, usize) {
        self.places[channel]
    }

    /// The channels of `tuning`.
    pub fn bands(&self, tuning: &Tuning) -> Vec<Band> {
        tuning
            .channels
            .iter()
            .map(|&channel| self.channels[channel])
            .collect()
    }

    /// The narrowest channel's width, which decides how long contention takes.
    pub fn width(&self) -> Hertz {
        let widths = self.channels.iter().map(|channel| channel.width.0);
        Hertz(widths.fold(f64::INFINITY, f64::min))
    }
}

/// A place for the local oscillator, in Hz.
struct LoPlacement {
    center: f64,
    /// Its distance from the nearest channel.
    clearance: f64,
    /// Its distance from the middle of all the channels.
    off_middle: f64,
}

/// The centre of a capture that holds all of `bands`, which are in order, with DC as far from them
/// as possible.
///
/// DC may lie in a gap between two channels, or beside them all. Beside them is best, since no
/// channel then lies on another's mirror image.
fn place(bands: &[Band], rate: Hertz, usable: Hertz) -> Option<Hertz> {
    let low = bands.first()?.low().0;
    let high = bands.last()?.high().0;
    let reach = usable.0 / 2.0;
    let ample_gap = 2.0 * (rate.0 * AMPLE_CLEARANCE);
    let between = bands
        .windows(2)
        .map(|pair| pair[0].high().0..pair[1].low().0);
    let beside = [high..high + ample_gap, low - ample_gap..low];
    let candidates = between.chain(beside).map(|gap| {
        let gap_middle = (gap.start + gap.end) / 2.0;
        let center = gap_middle.max(high - reach).min(low + reach).round();
        LoPlacement {
            center,
            clearance: (center - gap.start).min(gap.end - center).round(),
            off_middle: (center - (low + high) / 2.0).abs(),
        }
    });
    let best = candidates
        .filter(|lo| lo.clearance >= rate.0 * DC_CLEARANCE && lo.center > 0.0)
        .max_by(|a, b| {
            let by_clearance = a.clearance.total_cmp(&b.clearance);
            by_clearance.then(b.off_middle.total_cmp(&a.off_middle))
        })?;
    Some(Hertz(best.center))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn near_channels_share_a_tuning_and_far_ones_do_not() {
        let bands =
            [868.3e6, 433.9e6, 868.1e6].map(|center| Band::new(Hertz(center), Hertz(125e3)));
        let plan = TuningPlan::new(&bands, Hertz(2e6), None).unwrap();
        let groups: Vec<_> = plan
            .tunings
            .iter()
            .map(|tuning| tuning.channels.clone())
            .collect();
        assert_eq!(groups, [vec![1], vec![2, 0]]);
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn every_channel_is_inside_the_filter_and_off_dc(
            steps in prop::collection::btree_set(0u32..400, 1..40),
            width in 1e3..300e3f64, rate in 1e6..20e6f64, filter in 0.7e6..20e6f64
        ) {
            let bands: Vec<_> = steps
                .iter()
                .map(|&step| Band::new(Hertz(860e6 + 1e5 * f64::from(step)), Hertz(width)))
                .collect();
            let plan = TuningPlan::new(&bands, Hertz(rate), Some(Hertz(filter))).unwrap();
            for (channel, band) in bands.iter().enumerate() {
                let (tuning, place) = plan.locate(channel);
                let center = plan.tunings[tuning].capture.center;
                prop_assert_eq!(plan.tunings[tuning].channels[place], channel);
                let passband = Band::new(center, Hertz(filter.min(rate * USABLE) + 2.0));
                prop_assert!(passband.contains(*band));
                prop_assert!(!Band::new(center, Hertz(rate * DC_CLEARANCE)).overlaps(*band));
            }
        }
    }
}
