//! Which channels share a capture, and where its local oscillator goes.

use crate::{
    Result,
    detect::Detector,
    error::require,
    units::{Band, Hertz},
};

/// The share of a capture that is taken to lie inside the anti-alias filter, unless the radio says that less does.
pub(super) const USABLE: f64 = 0.75;
/// The least distance from DC to a channel, as a share of the rate.
const DC_CLEARANCE: f64 = 0.001;
/// More distance than this from DC gains nothing.
const AMPLE_CLEARANCE: f64 = 0.1;

/// One setting of the local oscillator.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Tuning {
    pub capture: Band,
    /// The numbers of the channels that it serves.
    pub channels: Vec<usize>,
}

/// Tunings that cover every channel once.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TuningPlan {
    pub channels: Vec<Band>,
    pub tunings: Vec<Tuning>,
    /// For each channel, its tuning and its place among that tuning's channels.
    places: Vec<(usize, usize)>,
}

impl TuningPlan {
    /// Packs `channels` into few captures at `rate`, clear of DC and of the `filter`'s edge.
    pub(crate) fn new(channels: &[Band], rate: Hertz, filter: Option<Hertz>) -> Result<Self> {
        let usable = Hertz(
            filter
                .map_or(f64::INFINITY, |width| width.0)
                .min(rate.0 * USABLE),
        );
        let mut order: Vec<usize> = (0..channels.len()).collect();
        order.sort_by(|&a, &b| channels[a].center.0.total_cmp(&channels[b].center.0));
        let sorted: Vec<Band> = order.iter().map(|&channel| channels[channel]).collect();

        let (mut tunings, mut first) = (Vec::new(), 0);
        while let Some(lowest) = sorted.get(first) {
            require!(
                lowest.width <= rate,
                "a channel {} wide does not fit in a capture at {rate}: pass a higher --rate or a smaller --width",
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

    /// All of `channels` in a capture that cannot move.
    pub(crate) fn fixed(channels: &[Band], capture: Band) -> Result<Self> {
        for channel in channels {
            require!(
                Detector::covers(capture, *channel),
                "the channel {channel} is outside the capture, {capture}: pass --channels and --width within it, \
                 or the right --center and --rate"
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
    pub(crate) fn bands(&self, tuning: &Tuning) -> Vec<Band> {
        tuning
            .channels
            .iter()
            .map(|&channel| self.channels[channel])
            .collect()
    }

    /// The narrowest channel's width, which decides how long contention takes.
    pub(crate) fn width(&self) -> Hertz {
        Hertz(
            self.channels
                .iter()
                .map(|channel| channel.width.0)
                .fold(f64::INFINITY, f64::min),
        )
    }
}

/// The centre with the most room around DC that holds all of `bands`, which are in order.
/// Beside them is best: then no channel lies on another's mirror image.
fn place(bands: &[Band], rate: Hertz, usable: Hertz) -> Option<Hertz> {
    let (low, high) = (bands.first()?.low().0, bands.last()?.high().0);
    let (reach, ample) = (usable.0 / 2.0, rate.0 * AMPLE_CLEARANCE);
    let between = bands
        .windows(2)
        .map(|pair| (pair[0].high().0, pair[1].low().0));
    let gaps = between.chain([(high, high + 2.0 * ample), (low - 2.0 * ample, low)]);
    let candidates = gaps.map(|(from, to)| {
        let center = ((from + to) / 2.0)
            .max(high - reach)
            .min(low + reach)
            .round();
        (center, (center - from).min(to - center).round())
    });
    let off_middle = |center: f64| (center - (low + high) / 2.0).abs();
    candidates
        .filter(|&(center, room)| room >= rate.0 * DC_CLEARANCE && center > 0.0)
        .max_by(|a, b| {
            a.1.total_cmp(&b.1)
                .then(off_middle(b.0).total_cmp(&off_middle(a.0)))
        })
        .map(|(center, _)| Hertz(center))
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
            steps in prop::collection::btree_set(0u32..400, 1..40), width in 1e3..300e3f64, rate in 1e6..20e6f64, filter in 0.7e6..20e6f64
        ) {
            let bands: Vec<_> = steps.iter().map(|&step| Band::new(Hertz(860e6 + 1e5 * f64::from(step)), Hertz(width))).collect();
            let plan = TuningPlan::new(&bands, Hertz(rate), Some(Hertz(filter))).unwrap();
            for (channel, band) in bands.iter().enumerate() {
                let (tuning, place) = plan.locate(channel);
                let center = plan.tunings[tuning].capture.center;
                prop_assert_eq!(plan.tunings[tuning].channels[place], channel);
                prop_assert!(Band::new(center, Hertz(filter.min(rate * USABLE) + 2.0)).contains(*band));
                prop_assert!(!Band::new(center, Hertz(rate * DC_CLEARANCE)).overlaps(*band));
            }
        }
    }
}
