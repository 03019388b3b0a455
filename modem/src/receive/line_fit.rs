//! A weighted least-squares line.

/// The weighted sums of 1, x, x², y and xy over the points so far.
#[derive(Default)]
pub(super) struct LineFit {
    pub weight: f64,
    x: f64,
    xx: f64,
    y: f64,
    xy: f64,
}

impl LineFit {
    /// Adds a point whose value has been multiplied by its weight.
    pub(super) fn add(&mut self, x: f64, weight: f64, weighted_y: f64) {
        self.weight += weight;
        self.x += weight * x;
        self.xx += weight * x * x;
        self.y += weighted_y;
        self.xy += weighted_y * x;
    }

    /// The line's value at 0, and its slope. The `ridge` term draws the slope towards 0.
    pub(super) fn solve(&self, ridge: f64) -> (f64, f64) {
        let mean_x = self.x / self.weight;
        let slope = (self.xy - mean_x * self.y) / (self.xx - mean_x * self.x + ridge);
        (self.y / self.weight - slope * mean_x, slope)
    }
}
