//! The parts that pages are put together from. Arguments named `html` are trusted; all other text is escaped.

const NOTICE: &str = "Research software, not a medical device";

pub fn escape(text: &str) -> String {
    let replacements = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    replacements.iter().fold(text.to_owned(), |text, (from, to)| text.replace(*from, to))
}

/// To four significant digits unless it is whole, with a power of ten where that is shorter.
pub fn number(value: f64) -> String {
    if value == 0.0 || !value.is_finite() {
        return if value == 0.0 { "0" } else { "–" }.to_owned();
    }
    match value.abs().log10().floor() as i32 {
        0..=5 if value.fract() == 0.0 => value.to_string(),
        exponent @ -3..=5 => format!("{value:.*}", (3 - exponent).max(0) as usize),
        exponent => format!("{:.3}×{}", value / 10f64.powi(exponent), power_of_ten(exponent)),
    }
}

pub fn power_of_ten(exponent: i32) -> String {
    let raised = |c: char| c.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻');
    "10".chars().chain(exponent.to_string().chars().map(raised)).collect()
}

pub fn page(title: &str, html: &[String]) -> String {
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
         <title>{title} – lowbeam</title><style>\n{style}</style></head>\n\
         <body><header><h1>{title}</h1><span class=\"notice\">{NOTICE}</span></header>\n{body}\
         <footer>lowbeam {version}. {NOTICE}: do not base a patient's treatment on it.</footer></body></html>\n",
        title = escape(title),
        style = include_str!("style.css"),
        body = html.concat(),
        version = env!("CARGO_PKG_VERSION"),
    )
}

pub fn paragraph(text: &str) -> String {
    if text.is_empty() { String::new() } else { format!("<p>{}</p>", escape(text)) }
}

pub fn section(heading: &str, caption: &str, html: &str) -> String {
    format!("<section><h2>{}</h2>{}{html}</section>\n", escape(heading), paragraph(caption))
}

/// Figures side by side, as far as they fit.
pub fn row(html: &[String]) -> String {
    format!("<div class=\"row\">{}</div>", html.concat())
}

pub fn figure(heading: &str, html: &str) -> String {
    format!("<figure><h3>{}</h3>{html}</figure>", escape(heading))
}

/// The headline figures, each under its name.
pub fn tiles(tiles: &[(&str, String)]) -> String {
    let tile =
        |(name, value): &(&str, String)| format!("<div><dt>{}</dt><dd>{}</dd></div>", escape(name), escape(value));
    format!("<dl class=\"tiles\">{}</dl>\n", tiles.iter().map(tile).collect::<String>())
}

pub fn list(items: &[String]) -> String {
    format!("<ul>{}</ul>", items.iter().map(|item| format!("<li>{}</li>", escape(item))).collect::<String>())
}

/// Nothing if there are no items.
pub fn list_section(class: &str, heading: &str, items: &[String]) -> String {
    if items.is_empty() {
        return String::new();
    }
    format!("<section class=\"{class}\"><h2>{heading}</h2>{}</section>\n", list(items))
}

/// Sections for print and for a browser without scripts, whose place the viewer otherwise takes.
pub fn stills(html: impl IntoIterator<Item = String>) -> String {
    format!("<div class=\"stills\">{}</div>", html.into_iter().collect::<String>())
}

pub fn table(class: &str, headings: &[&str], html_rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let head: String = headings.iter().map(|heading| format!("<th>{}</th>", escape(heading))).collect();
    let body: String =
        html_rows.into_iter().map(|row| format!("<tr><td>{}</td></tr>", row.join("</td><td>"))).collect();
    format!("<div class=\"{class}\"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>")
}

/// A sample of a line, then its name.
pub fn key(name: &str, colour: &str, dashed: bool) -> String {
    let class = if dashed { "key dashed" } else { "key" };
    format!("<span><i class=\"{class}\" style=\"color:{colour}\"></i>{}</span>", escape(name))
}

pub fn legend(html_keys: impl IntoIterator<Item = String>) -> String {
    format!("<div class=\"legend\">{}</div>", html_keys.into_iter().collect::<String>())
}
