//! A weighted least-squares line.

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

    /// The value at 0, and the slope, which `stiffness` draws towards 0.
    pub(super) fn solve(&self, stiffness: f64) -> (f64, f64) {
        let mean_x = self.x / self.weight;
        let slope = (self.xy - mean_x * self.y) / (self.xx - mean_x * self.x + stiffness);
        (self.y / self.weight - slope * mean_x, slope)
    }
}
