//! A set of channels from a band's holes, as wireless microphones need.
//!
//! Transmitters at a, b and c make products of the third order at 2a − b and a + b − c. One falls on d
//! where two distances within the set are equal, so all distances must differ, as on a Golomb ruler.

use crate::{
    Result,
    error::{failed, require},
    units::{Band, Hertz, words::counted},
};

/// Centres lie on a raster of this share of the width.
const RASTER_SHARE: f64 = 1.0 / 8.0;
/// The raster is coarser where it would have more places.
const MOST_CANDIDATES: f64 = 20_000.0;
/// No product lies within the first of these many widths of a centre, or else the second.
const CLEARANCES: [f64; 2] = [1.0, 0.5];
/// A search gives up after so many distances have been compared.
const MOST_COMPARISONS: usize = 30_000_000;
const MOST_CHANNELS: usize = 64;

#[derive(Debug, Clone)]
pub struct Picker {
    pub count: usize,
    pub width: Hertz,
    /// The least distance between two centres.
    pub spacing: Hertz,
    pub excluded: Vec<Band>,
    /// The centres to pick from, if not any.
    pub listed: Vec<Hertz>,
}

impl Picker {
    pub const ANY_SPAN: Hertz = Hertz(f64::INFINITY);

    pub fn check(&self) -> Result<()> {
        require!(
            self.count <= MOST_CHANNELS,
            "a set of {} channels is over the limit of {MOST_CHANNELS}: lower --pick",
            self.count
        );
        require!(
            self.spacing >= self.width,
            "channels of {} would overlap at a spacing of {}: raise --spacing",
            self.width,
            self.spacing
        );
        Ok(())
    }

    /// A set in `holes`, lowest first, that spans at `most` so much.
    pub fn pick(&self, holes: &[Band], most: Hertz) -> Result<Vec<Band>> {
        let by_frequency = self.candidates(holes);
        // Those come first that are a width away from any signal.
        let roomy = |center: &f64| {
            let around = Band::new(Hertz(*center), self.width * 3.0);
            holes.iter().any(|hole| hole.contains(around))
        };
        let roomy = Vec::from_iter(by_frequency.iter().copied().filter(roomy));
        let mut largest = 0;
        for clearance in CLEARANCES {
            for candidates in [&roomy, &by_frequency] {
                let mut search = Search {
                    picker: self,
                    clearance: self.width.0 * clearance,
                    reach: (most - self.width).0,
                    chosen: Vec::new(),
                    distances: Vec::new(),
                    largest: 0,
                    comparisons: 0,
                };
                if search.extend(candidates) {
                    let band = |center| Band::new(Hertz(center), self.width);
                    return Ok(search.chosen.into_iter().map(band).collect());
                }
                largest = largest.max(search.largest);
            }
        }
        if largest == 0 {
            return Err(failed!(
                "no channel of {} fits in a hole: lower --width, exclude less, or scan a wider range",
                self.width
            ));
        }
        Err(failed!(
            "no set of {} of {} was found in the holes, {} apart and clear of each other's third-order \
             products. The largest had {largest}: lower --pick, --width or --spacing, or scan a wider range",
            counted(self.count as u64, "channel"),
            self.width,
            self.spacing
        ))
    }

    /// The centres of the channels that fit, lowest first.
    fn candidates(&self, holes: &[Band]) -> Vec<f64> {
        let room: f64 = holes.iter().map(|hole| hole.width.0).sum();
        let fine = self.width.0 * RASTER_SHARE;
        let step = fine * (room / fine / MOST_CANDIDATES).ceil().max(1.0);
        let raster = |hole: &Band| {
            let places = (hole.low().0 / step).ceil() as i64..=(hole.high().0 / step) as i64;
            places.map(move |place| (place as f64 * step).round())
        };
        let mut centers = match self.listed.is_empty() {
            true => Vec::from_iter(holes.iter().flat_map(raster)),
            false => self.listed.iter().map(|center| center.0).collect(),
        };
        centers.retain(|&center| {
            let band = Band::new(Hertz(center), self.width);
            holes.iter().any(|hole| hole.contains(band))
                && !self.excluded.iter().any(|excluded| excluded.overlaps(band))
        });
        centers.sort_by(f64::total_cmp);
        centers
    }
}

/// Depth first, from the lowest frequency up.
struct Search<'a> {
    picker: &'a Picker,
    clearance: f64,
    /// The greatest distance between two centres.
    reach: f64,
    chosen: Vec<f64>,
    /// Between each two of those, in order.
    distances: Vec<f64>,
    largest: usize,
    comparisons: usize,
}

impl Search<'_> {
    /// Whether the set can be completed from `candidates`. It then is.
    fn extend(&mut self, candidates: &[f64]) -> bool {
        self.largest = self.largest.max(self.chosen.len());
        if self.chosen.len() == self.picker.count {
            return true;
        }
        for (place, &center) in candidates.iter().enumerate() {
            let is_too_far = self
                .chosen
                .first()
                .is_some_and(|first| center - first > self.reach);
            self.comparisons += self.chosen.len() + 1;
            if is_too_far || self.comparisons > MOST_COMPARISONS {
                return false;
            }
            // The new distances differ from each other by at least the spacing.
            if self
                .chosen
                .iter()
                .any(|other| self.is_taken(center - other))
            {
                continue;
            }
            let before = self.distances.clone();
            self.comparisons += before.len();
            self.distances
                .extend(self.chosen.iter().map(|other| center - other));
            self.distances.sort_by(f64::total_cmp);
            self.chosen.push(center);
            let later = &candidates[place..];
            if self.extend(
                &later[later.partition_point(|next| next - center < self.picker.spacing.0)..],
            ) {
                return true;
            }
            self.chosen.pop();
            self.distances = before;
        }
        false
    }

    fn is_taken(&self, distance: f64) -> bool {
        let above = self
            .distances
            .partition_point(|known| *known <= distance - self.clearance);
        self.distances
            .get(above)
            .is_some_and(|known| *known < distance + self.clearance)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const ANY_SPAN: Hertz = Picker::ANY_SPAN;

    fn picker(count: usize, spacing: f64, excluded: Vec<Band>) -> Picker {
        Picker {
            count,
            width: Hertz(200e3),
            spacing: Hertz(spacing),
            excluded,
            listed: Vec::new(),
        }
    }

    #[test]
    fn it_finds_the_shortest_ruler_that_there_is_and_names_what_fits_where_none_does() {
        // Six marks that are at least two units apart take 20 units, and a unit is half a width.
        let hole = |units: f64| [Band::between(Hertz(500e6), Hertz(500.2e6 + units * 100e3))];
        assert!(
            picker(6, 200e3, Vec::new())
                .pick(&hole(20.0), ANY_SPAN)
                .is_ok()
        );
        let refusal = picker(6, 200e3, Vec::new())
            .pick(&hole(16.0), ANY_SPAN)
            .unwrap_err();
        assert!(refusal.to_string().contains("largest had 5"), "{refusal}");
    }

    proptest! {
        #![proptest_config(crate::seeded(40))]

        #[test]
        fn a_set_lies_in_holes_apart_and_clear_of_its_products(
            edges in prop::collection::btree_set(470_000..694_000u32, 8..40),
            count in 1..9usize, spacing in 200e3..900e3f64,
        ) {
            let edges = Vec::from_iter(edges.iter().map(|&khz| Hertz(f64::from(khz) * 1e3)));
            let holes = Vec::from_iter(edges.chunks_exact(2).map(|it| Band::between(it[0], it[1])));
            let set = picker(count, spacing, vec![holes[0]]).pick(&holes, ANY_SPAN).unwrap();
            prop_assert_eq!(set.len(), count);
            prop_assert!(set.iter().all(|&band| holes[1..].iter().any(|hole| hole.contains(band))));
            let centers = Vec::from_iter(set.iter().map(|band| band.center.0));
            prop_assert!(centers.windows(2).all(|pair| pair[1] - pair[0] >= spacing));
            for code in 0..count.pow(4) {
                let [a, b, c, victim] = [0, 1, 2, 3].map(|place| centers[code / count.pow(place) % count]);
                prop_assert!(a == c || b == c || (a + b - c - victim).abs() >= 100e3);
            }
        }
    }
}
