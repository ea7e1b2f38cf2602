//! A plot's frame: two axes with ticks, names and units.

use super::html::{escape, power_of_ten};

/// Pixels left of a plot, and left and right together.
const LEFT: f64 = 58.0;
pub const SIDE_MARGINS: f64 = LEFT + 12.0;
const TOP: f64 = 8.0;
const BOTTOM: f64 = 40.0;

#[derive(Clone)]
pub struct Axis {
    pub name: String,
    pub unit: String,
    /// At the left or bottom end, then at the other; either may be the larger.
    pub span: [f64; 2],
}

impl Axis {
    pub fn new(name: &str, unit: &str, [from, to]: [f64; 2]) -> Self {
        let span = match (from.is_finite() && to.is_finite(), (to - from).abs() > 1e-9 * from.abs()) {
            (true, true) => [from, to],
            (true, false) => [from, from + from.abs().max(1.0)],
            _ => [0.0, 1.0],
        };
        Self { name: name.to_owned(), unit: unit.to_owned(), span }
    }

    fn share(&self, value: f64) -> f64 {
        (value - self.span[0]) / (self.span[1] - self.span[0])
    }

    /// The power of ten that is moved from the ticks into the label.
    fn exponent(&self) -> i32 {
        match self.span[0].abs().max(self.span[1].abs()).log10().floor() as i32 {
            -1..=3 => 0,
            exponent => 3 * exponent.div_euclid(3),
        }
    }

    fn label(&self) -> String {
        let factor = if self.exponent() == 0 { String::new() } else { power_of_ten(self.exponent()) };
        escape(&match format!("{factor} {}", self.unit).trim() {
            "" => self.name.clone(),
            unit => format!("{} ({unit})", self.name),
        })
    }

    /// Round values, at most `count` steps of them, each as its share of the axis and its text.
    fn ticks(&self, count: f64) -> Vec<(f64, String)> {
        let (low, high) = (self.span[0].min(self.span[1]), self.span[0].max(self.span[1]));
        let least = (high - low) / count.max(2.0);
        let decade = 10f64.powf(least.log10().floor());
        let step = decade * [1.0, 2.0, 5.0].into_iter().find(|multiple| multiple * decade >= least).unwrap_or(10.0);
        let factor = 10f64.powi(self.exponent());
        let decimals = (-(step / factor).log10() - 1e-9).ceil().max(0.0) as usize;
        let tick = |i: i64| {
            let value = i as f64 * step;
            (self.share(value), format!("{:.decimals$}", value / factor).replace('-', "−"))
        };
        ((low / step - 1e-6).ceil() as i64..=(high / step + 1e-6).floor() as i64).map(tick).collect()
    }
}

pub struct PlotArea {
    pub x: Axis,
    /// A colour bar has none.
    pub y: Option<Axis>,
    /// Of the plot inside the axes, in pixels.
    pub size: [f64; 2],
}

impl PlotArea {
    /// From the plot's top left corner.
    pub fn pixel(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [self.size[0] * self.x.share(x), self.size[1] * (1.0 - self.y.as_ref().map_or(y, |axis| axis.share(y)))]
    }

    /// The data of an SVG path through the points.
    pub fn path(&self, points: impl IntoIterator<Item = [f64; 2]>) -> String {
        let pixels = points.into_iter().map(|point| self.pixel(point)).enumerate();
        pixels.map(|(i, [x, y])| format!("{}{x:.1} {y:.1}", if i == 0 { 'M' } else { ' ' })).collect()
    }

    /// The CSS that lays an element over the plot, within the box of [`PlotArea::svg`].
    pub fn inset(&self) -> String {
        let [width, height] = self.size.map(f64::round);
        let [left, width] = [LEFT, width].map(|pixels| 100.0 * pixels / (width + SIDE_MARGINS));
        let [top, height] = [TOP, height].map(|pixels| 100.0 * pixels / (height + TOP + BOTTOM));
        format!("left:{left:.3}%;top:{top:.3}%;width:{width:.3}%;height:{height:.3}%")
    }

    /// The axes around `content`, which is drawn in pixels over the grid lines and is cut off at the frame.
    pub fn svg(&self, content: &str) -> String {
        let [width, height] = self.size.map(f64::round);
        let (mut grid, mut marks, mut texts) = (String::new(), String::new(), String::new());
        for (share, text) in self.x.ticks(width / 44.0) {
            let x = share * width;
            grid += &format!("M{x:.1} 0v{height}");
            marks += &format!("M{x:.1} {height}v4");
            texts += &format!("<text x=\"{x:.1}\" y=\"{}\">{text}</text>", height + 17.0);
        }
        texts += &format!("<text x=\"{}\" y=\"{}\">{}</text>", width / 2.0, height + 34.0, self.x.label());
        if let Some(axis) = &self.y {
            for (share, text) in axis.ticks(height / 30.0) {
                let y = (1.0 - share) * height;
                grid += &format!("M0 {y:.1}h{width}");
                marks += &format!("M0 {y:.1}h-4");
                texts += &format!("<text class=\"end\" x=\"-6\" y=\"{:.1}\">{text}</text>", y + 4.0);
            }
            let x = -height / 2.0;
            texts += &format!("<text transform=\"rotate(-90)\" x=\"{x}\" y=\"-45\">{}</text>", axis.label());
        }
        let (outer_width, outer_height) = (width + SIDE_MARGINS, height + TOP + BOTTOM);
        format!(
            "<svg role=\"img\" aria-label=\"{label}\" width=\"{outer_width}\" height=\"{outer_height}\" \
             viewBox=\"-{LEFT} -{TOP} {outer_width} {outer_height}\"><path class=\"grid\" d=\"{grid}\"/>\
             <svg width=\"{width}\" height=\"{height}\">{content}</svg>\
             <path class=\"frame\" d=\"M0 0h{width}v{height}H0z{marks}\"/>{texts}</svg>",
            label = self.y.iter().map(|axis| axis.label() + " against ").collect::<String>() + &self.x.label(),
        )
    }
}

pub fn stroke(path: &str, colour: &str, width: f64, dashed: bool) -> String {
    let dashes = if dashed { " stroke-dasharray=\"3 5\"" } else { "" };
    format!("<path stroke=\"{colour}\" stroke-width=\"{width}\"{dashes} d=\"{path}\"/>")
}
