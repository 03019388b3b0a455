//! Pieces of a page. Whatever comes from a user goes through [`escape`] first.

/// A phone has room for so many columns.
const FEW_COLUMNS: usize = 4;

/// Safe as an element's text and within a quoted attribute.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

pub fn section(title: &str, detail: &str, body: &str) -> String {
    format!("<section><h2>{title} <small>{detail}</small></h2>{body}</section>\n")
}

/// Each tile has a name, a value and a detail.
pub fn tiles(tiles: &[(&str, String, String)]) -> String {
    let tiles: String = tiles
        .iter()
        .map(|(name, value, detail)| {
            format!("<div><dt>{name}</dt><dd>{value}<small>{detail}</small></dd></div>")
        })
        .collect();
    format!(r#"<dl class="tiles">{tiles}</dl>"#)
}

/// A section with a table, or nothing if there are no rows.
pub fn table(
    title: &str,
    detail: &str,
    heads: &[&str],
    rows: impl Iterator<Item = Vec<String>>,
) -> String {
    let rows: String = rows
        .map(|cells| format!("<tr><td>{}</td></tr>\n", cells.join("</td><td>")))
        .collect();
    if rows.is_empty() {
        return rows;
    }
    let class = if heads.len() > FEW_COLUMNS {
        "many"
    } else {
        ""
    };
    let names: String = (1..)
        .zip(heads)
        .map(|(place, head)| format!("--head{place}:'{head}';"))
        .collect();
    let heads = heads.join("</th><th>");
    let table = format!(
        r#"<table class="{class}" style="{names}"><thead><tr><th>{heads}</th></tr></thead><tbody>{rows}</tbody></table>"#
    );
    section(title, detail, &table)
}

/// A legend's entry for the CSS variable `colour`.
pub fn key(colour: &str, name: &str) -> String {
    format!(r#"<span><i style="background:var({colour})"></i>{name}</span>"#)
}

pub fn ramp(colour: &str, low: &str, high: &str) -> String {
    format!(r#"<span>{low}<i class="ramp" style="color:var({colour})"></i>{high}</span>"#)
}

pub fn bar(share: Option<f64>, colour: &str) -> String {
    let width = 100.0 * share.unwrap_or(0.0);
    format!(
        r#"<span class="bar"><i style="width:{width:.0}%;background:var({colour})"></i></span>"#
    )
}

/// With commas between the thousands.
pub fn count(number: u64) -> String {
    let mut digits = number.to_string();
    for place in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(place, ',');
    }
    digits
}

pub fn fixed(number: Option<f64>, digits: usize) -> String {
    number.map_or("–".into(), |number| format!("{number:.digits$}"))
}

pub fn percent(share: Option<f64>) -> String {
    share.map_or("–".into(), |share| format!("{:.1}%", 100.0 * share))
}
