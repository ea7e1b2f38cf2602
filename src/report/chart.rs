//! Line charts.

use super::axes::{Axis, PlotArea, stroke};
use super::html;

/// Told apart with any colour vision (Okabe and Ito).
pub const LINE_COLOURS: [&str; 5] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"];
/// Plot sizes in pixels, for two and for three charts in a row.
pub const HALF: [f64; 2] = [480.0, 220.0];
pub const THIRD: [f64; 2] = [292.0, 200.0];

#[derive(Clone, Default)]
pub struct Line {
    /// Lines without a name stay out of the legend.
    pub name: String,
    pub colour: String,
    pub points: Vec<[f64; 2]>,
    pub style: Style,
    /// The place among the run's structures of the one whose switch hides the line.
    pub structure: Option<usize>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Style {
    #[default]
    Solid,
    Dashed,
    /// The points outline an area.
    Shaded,
    /// Each point by itself.
    Dots,
}

impl Line {
    /// A solid line in the colour for the `index`-th.
    pub fn new(name: &str, index: usize, points: Vec<[f64; 2]>) -> Self {
        let colour = LINE_COLOURS[index % LINE_COLOURS.len()].to_owned();
        Self { name: name.to_owned(), colour, points, ..Self::default() }
    }
}

pub struct Chart<'a> {
    pub heading: &'a str,
    /// The name and unit of each axis.
    pub x: [&'a str; 2],
    pub y: [&'a str; 2],
    pub size: [f64; 2],
}

impl Chart<'_> {
    /// The axes fit the lines, and the vertical one includes zero. Nothing if there are no points.
    pub fn draw(&self, lines: &[Line]) -> String {
        let span = |a: usize| {
            let values = lines.iter().flat_map(|line| &line.points).map(|point| [point[a]; 2]);
            values.reduce(|[low, high], [value, _]| [low.min(value), high.max(value)])
        };
        let (Some(across), Some([low, high])) = (span(0), span(1)) else { return String::new() };
        let frame = PlotArea {
            x: Axis::new(self.x[0], self.x[1], across),
            y: Some(Axis::new(self.y[0], self.y[1], [1.05 * low.min(0.0), 1.05 * high.max(0.0)])),
            size: self.size,
        };
        let draw = |line: &Line| match (frame.path(line.points.iter().copied()), line.style) {
            (path, Style::Shaded) => format!("<path style=\"fill:{}\" opacity=\".25\" d=\"{path}z\"/>", line.colour),
            (_, Style::Dots) => {
                let dots: String = line.points.iter().map(|&point| frame.path([point]) + "h0").collect();
                stroke(&dots, &line.colour, 4.5, false)
            }
            // The title shows under the pointer, and tells apart structures of one colour.
            (path, style) => format!(
                "<g><title>{}</title>{}</g>",
                html::escape(&line.name),
                stroke(&path, &line.colour, 1.8, style == Style::Dashed)
            ),
        };
        let draw = |line: &Line| match line.structure {
            Some(index) => format!("<g data-structure=\"{index}\">{}</g>", draw(line)),
            None => draw(line),
        };
        let named = lines.iter().filter(|line| !line.name.is_empty());
        let legend = html::legend(named.map(|line| html::key(&line.name, &line.colour, line.style == Style::Dashed)));
        html::figure(self.heading, &(frame.svg(&lines.iter().map(draw).collect::<String>()) + &legend))
    }
}
