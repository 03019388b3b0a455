//! Policies against bands: a row for each band, with a dot for each policy's efficiency and one for
//! its fairness.

use plotters::{
    coord::Shift,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

use super::{
    CaseReport, Summary,
    figure::{COLOURS, Drawn},
};
use crate::policy::Players;

const FONT: (&str, u32) = ("sans-serif", 16);
const NAMES_WIDTH: u32 = 330;
const PANEL_WIDTH: u32 = 340;
/// Each policy has a line of its own in a row, so that equal figures do not hide each other.
const LINE_HEIGHT: u32 = 7;
const ROW_GAP: u32 = 8;
const AXIS_HEIGHT: u32 = 44;
const LEGEND_LINE: u32 = 20;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// A measure, and its name.
type Panel = (&'static str, fn(&Summary) -> f64);

const PANELS: [Panel; 2] = [
    ("efficiency: reward ÷ the best fixed channels'", |summary| {
        summary.efficiency
    }),
    ("fairness: the worst agent ÷ the best", |summary| {
        summary.fairness
    }),
];

struct Comparison<'a> {
    reports: &'a [CaseReport],
    bands: Vec<String>,
    policies: Vec<String>,
}

fn band_of(report: &CaseReport) -> String {
    report.band.clone().unwrap_or_default()
}

fn policy_of(report: &CaseReport) -> String {
    match report.players {
        Players::Auto => format!("{}, with no head count", report.policy),
        Players::Count(_) => report.policy.clone(),
    }
}

/// The different names that `reports` have, in order.
fn distinct(reports: &[CaseReport], name_of: fn(&CaseReport) -> String) -> Vec<String> {
    let mut names = Vec::new();
    for name in reports.iter().map(name_of) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}

pub(super) fn draw(svg: &mut String, title: &str, reports: &[CaseReport]) -> Drawn {
    let comparison = Comparison {
        reports,
        bands: distinct(reports, band_of),
        policies: distinct(reports, policy_of),
    };
    let row_height = LINE_HEIGHT * comparison.policies.len() as u32 + ROW_GAP;
    let plot_height = row_height.max(LEGEND_LINE) * comparison.bands.len() as u32 + AXIS_HEIGHT;
    let legend_height = LEGEND_LINE * (comparison.policies.len() as u32 + 1);
    let size = (
        NAMES_WIDTH + 2 * PANEL_WIDTH,
        40 + plot_height + legend_height,
    );
    let page = SVGBackend::with_string(svg, size).into_drawing_area();
    page.fill(&WHITE)?;
    let (plot, legend) = page
        .titled(title, ("sans-serif", 20))?
        .split_vertically(plot_height);
    let (names, panels) = plot.split_horizontally(NAMES_WIDTH);

    let right_aligned = TextStyle::from(FONT).pos(Pos::new(HPos::Right, VPos::Center));
    for (row, band) in comparison.bands.iter().enumerate() {
        let y = (row as f64 + 0.5) / comparison.bands.len() as f64
            * f64::from(plot_height - AXIS_HEIGHT);
        names.draw_text(band, &right_aligned, (NAMES_WIDTH as i32, y as i32))?;
    }
    for (area, panel) in panels.split_evenly((1, 2)).iter().zip(PANELS) {
        comparison.draw_panel(area, panel)?;
    }
    for ((policy, colour), line) in comparison
        .policies
        .iter()
        .zip(COLOURS.iter().cycle())
        .zip(0..)
    {
        let x = NAMES_WIDTH as i32;
        let y = (LEGEND_LINE * line) as i32 + 10;
        legend.draw(&Circle::new((x + 16, y + 6), 5, colour.filled()))?;
        legend.draw_text(policy, &FONT.into(), (x + 28, y))?;
    }
    page.present()
}

impl Comparison<'_> {
    fn draw_panel(&self, area: &Area, (name, measure): Panel) -> Drawn {
        let figures = self.reports.iter().map(|report| measure(&report.summary));
        let right = figures.fold(1.0, f64::max) + 0.03;
        let rows = self.bands.len() as f64;
        let mut chart = ChartBuilder::on(area)
            .margin_left(16)
            .margin_right(8)
            .x_label_area_size(AXIS_HEIGHT)
            .build_cartesian_2d(0.0..right, rows..0.0)?;
        chart
            .configure_mesh()
            .disable_y_mesh()
            .x_desc(name)
            .x_labels(7)
            .label_style(FONT)
            .max_light_lines(1)
            .bold_line_style(BLACK.mix(0.15))
            .draw()?;
        let shade = BLACK.mix(0.05).filled();
        let stripe =
            |row: usize| Rectangle::new([(0.0, row as f64), (right, row as f64 + 1.0)], shade);
        chart.draw_series((0..self.bands.len()).step_by(2).map(stripe))?;
        let dots = self
            .reports
            .iter()
            .filter_map(|report| self.dot(report, measure(&report.summary)));
        chart.draw_series(dots).map(drop)
    }

    /// The mark for a `figure` of `report`, on the line of its band and policy.
    fn dot(&self, report: &CaseReport, figure: f64) -> Option<Circle<(f64, f64), i32>> {
        let row = self
            .bands
            .iter()
            .position(|band| *band == band_of(report))?;
        let line = self
            .policies
            .iter()
            .position(|policy| *policy == policy_of(report))?;
        let y = row as f64 + (line + 1) as f64 / (self.policies.len() + 1) as f64;
        Some(Circle::new(
            (figure.max(0.0), y),
            4,
            COLOURS[line % COLOURS.len()].filled(),
        ))
    }
}
