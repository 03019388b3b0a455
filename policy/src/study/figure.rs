//! A study's results as CSV, and as a plot of regret ÷ log T.

use idlehop_units::error::{Result, failed};
use plotters::prelude::*;
use serde::Serialize;

use super::{CaseReport, Summary, comparison};
use crate::policy::Players;

/// Okabe and Ito's colours, which the colour-blind can tell apart.
pub(super) const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
/// Error bars span 95% confidence.
const STANDARD_ERRORS: f64 = 1.96;

#[derive(Serialize)]
struct CsvRow<'a> {
    policy: &'a str,
    channels: usize,
    players: Players,
    agents: usize,
    slots: u64,
    runs: usize,
    regret: f64,
    regret_se: f64,
    regret_p99: f64,
    efficiency: f64,
    fairness: f64,
    collisions: f64,
    switches: f64,
    regret_per_log_t: Option<f64>,
    centralized_lower: Option<f64>,
    time_division_lower: Option<f64>,
    tdfs_upper: Option<f64>,
    worst_reward: f64,
    band: Option<&'a str>,
}

/// A header, and a row for each report.
#[doc(hidden)]
pub fn to_csv(reports: &[CaseReport]) -> Result<Vec<u8>> {
    let rounded = |figure: f64| (figure * 1e4).round() / 1e4;
    let mut writer = csv::Writer::from_writer(Vec::new());
    for report in reports {
        let CaseReport {
            channels,
            players,
            agents,
            slots,
            runs,
            bounds,
            ..
        } = *report;
        let Summary {
            regret,
            regret_se,
            regret_p99,
            efficiency,
            fairness,
            collisions,
            switches,
            ..
        } = report.summary;
        let row = CsvRow {
            policy: &report.policy,
            channels,
            players,
            agents,
            slots,
            runs,
            regret: rounded(regret),
            regret_se: rounded(regret_se),
            regret_p99: rounded(regret_p99),
            efficiency: rounded(efficiency),
            fairness: rounded(fairness),
            collisions: rounded(collisions),
            switches: rounded(switches),
            regret_per_log_t: report.regret_per_log_t.map(rounded),
            centralized_lower: bounds.map(|bounds| rounded(bounds.centralized_lower)),
            time_division_lower: bounds.map(|bounds| rounded(bounds.time_division_lower)),
            tdfs_upper: bounds.and_then(|bounds| bounds.tdfs_upper).map(rounded),
            worst_reward: rounded(report.summary.worst_reward),
            band: report.band.as_deref(),
        };
        writer
            .serialize(row)
            .map_err(|error| failed!("cannot write the CSV: {error}"))?;
    }
    writer
        .into_inner()
        .map_err(|error| failed!("cannot write the CSV: {error}"))
}

/// Something that a study may sweep.
struct SweptAxis {
    name: &'static str,
    symbol: &'static str,
    value: fn(&CaseReport) -> f64,
}

impl SweptAxis {
    fn varies_in(&self, reports: &[CaseReport]) -> bool {
        reports
            .windows(2)
            .any(|pair| (self.value)(&pair[0]) != (self.value)(&pair[1]))
    }
}

/// The first of these that varies runs along the plot; the others tell its lines apart.
const AXES: [SweptAxis; 3] = [
    SweptAxis {
        name: "slots",
        symbol: "T",
        value: |report| report.slots as f64,
    },
    SweptAxis {
        name: "channels",
        symbol: "N",
        value: |report| report.channels as f64,
    },
    SweptAxis {
        name: "players",
        symbol: "M",
        value: |report| match report.players {
            Players::Count(count) => count as f64,
            Players::Auto => report.agents as f64,
        },
    },
];

struct Point {
    x: f64,
    y: f64,
    error: f64,
}

/// A plot with one line for each policy or, for a study of several bands, one row for each band.
#[doc(hidden)]
pub fn to_svg(title: &str, reports: &[CaseReport]) -> Result<String> {
    let mut svg = String::new();
    let drawn = if reports.iter().any(|report| report.band.is_some()) {
        comparison::draw(&mut svg, title, reports)
    } else {
        draw_regret(&mut svg, title, reports)
    };
    drawn.map_err(|error| failed!("cannot draw the figure: {error}"))?;
    Ok(svg)
}

pub(super) type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

fn draw_regret(svg: &mut String, title: &str, reports: &[CaseReport]) -> Drawn {
    let mut swept = AXES.iter().filter(|axis| axis.varies_in(reports));
    let along = swept.next().unwrap_or(&AXES[2]);
    let mut lines: Vec<(String, Vec<Point>)> = Vec::new();
    for report in reports {
        let Some(y) = report.regret_per_log_t else {
            continue;
        };
        let error = STANDARD_ERRORS * report.summary.regret_se / (report.slots as f64).ln();
        let point = Point {
            x: (along.value)(report),
            y,
            error,
        };
        let label = swept.clone().fold(report.policy.clone(), |label, axis| {
            format!("{label}, {} = {}", axis.symbol, (axis.value)(report))
        });
        match lines.iter_mut().find(|(known, _)| *known == label) {
            Some((_, points)) => points.push(point),
            None => lines.push((label, vec![point])),
        }
    }
    lines
        .iter_mut()
        .for_each(|(_, points)| points.sort_by(|a, b| a.x.total_cmp(&b.x)));
    draw_lines(svg, title, along, &lines)
}

fn draw_lines(
    svg: &mut String,
    title: &str,
    along: &SweptAxis,
    lines: &[(String, Vec<Point>)],
) -> Drawn {
    let points = || lines.iter().flat_map(|(_, points)| points);
    let right = points().map(|point| point.x).fold(1.0, f64::max);
    let left = points().map(|point| point.x).fold(right, f64::min);
    let top = points()
        .map(|point| point.y + point.error)
        .fold(1e-9, f64::max);
    let pad = (0.03 * (right - left)).max(0.2);

    let legend_height = 20 * lines.len() as u32 + 10;
    let page = SVGBackend::with_string(svg, (720, 420 + legend_height)).into_drawing_area();
    page.fill(&WHITE)?;
    let (plot, legend) = page.split_vertically(420);
    let mut chart = ChartBuilder::on(&plot)
        .caption(title, ("sans-serif", 20))
        .margin(14)
        .x_label_area_size(44)
        .y_label_area_size(64)
        .build_cartesian_2d(left - pad..right + pad, 0.0..1.05 * top)?;
    chart
        .configure_mesh()
        .x_desc(format!("{}, {}", along.name, along.symbol))
        .y_desc("regret ÷ log T (bars: 95% confidence)")
        .x_labels(((right - left) as usize + 2).min(12))
        .x_label_formatter(&|x| {
            if x.fract() == 0.0 {
                x.to_string()
            } else {
                String::new()
            }
        })
        .y_label_formatter(&|y| (*y as f32).to_string())
        .label_style(("sans-serif", 16))
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .draw()?;
    for (((label, points), colour), row) in lines.iter().zip(COLOURS.iter().cycle()).zip(0..) {
        let bar = |&Point { x, y, error }| {
            ErrorBar::new_vertical(x, y - error, y, y + error, colour.filled(), 6)
        };
        chart.draw_series(LineSeries::new(
            points.iter().map(|point| (point.x, point.y)),
            colour.stroke_width(2),
        ))?;
        chart.draw_series(points.iter().map(bar))?;
        legend.draw(&PathElement::new(
            [(80, 20 * row + 6), (108, 20 * row + 6)],
            colour.stroke_width(3),
        ))?;
        legend.draw(&Text::new(
            label.as_str(),
            (116, 20 * row),
            ("sans-serif", 16),
        ))?;
    }
    page.present()
}
