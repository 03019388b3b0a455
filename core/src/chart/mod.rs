//! Charts and tables as HTML that needs no script, for the report and the live page.

pub mod html;
mod image;
mod occupancy;
mod tally_series;
mod ticks;
mod time_grid;

pub use self::{
    image::HeatImage,
    occupancy::{BusyShare, ChannelRows},
    tally_series::TallySeries,
    ticks::{Label, frequency_labels, time_labels},
    time_grid::TimeGrid,
};

pub const STYLE: &str = include_str!("style.css");

/// A plot that stretches to any width. So its labels are HTML around it.
pub struct HtmlFigure {
    pub plot: String,
    pub height_px: usize,
    /// Beside it from the top, and below it from the left.
    pub rows: Vec<Label>,
    pub columns: Vec<Label>,
    pub legend: String,
}

impl HtmlFigure {
    /// A label any further right would stick out of the page.
    const LAST_PLACE: f64 = 0.95;
    /// A phone shows every second label where there are more than this.
    const MOST_ON_A_PHONE: usize = 4;

    pub fn html(&self) -> String {
        let mut rows = String::new();
        for Label { at, text } in &self.rows {
            let text = html::escape(text);
            rows += &format!(
                r#"<span style="top:{:.1}%" title="{text}">{text}</span>"#,
                100.0 * at
            );
        }
        let mut columns = String::new();
        let fitting = self
            .columns
            .iter()
            .filter(|label| label.at <= Self::LAST_PLACE);
        for (index, Label { at, text }) in fitting.enumerate() {
            let is_minor = index % 2 == 1 && self.columns.len() > Self::MOST_ON_A_PHONE;
            let class = if is_minor { r#" class="minor""# } else { "" };
            columns += &format!(
                r#"<span{class} style="left:{:.2}%">{text}</span>"#,
                100.0 * at
            );
        }
        format!(
            r#"<figure><div class="rows">{rows}</div><div style="height:{}px">{}</div>
<div class="columns">{columns}</div><figcaption class="legend">{}</figcaption></figure>"#,
            self.height_px, self.plot, self.legend
        )
    }
}
