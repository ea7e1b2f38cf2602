//! Colour maps, and images made with them.

use base64::Engine;

use super::axes::{Axis, PlotArea};

/// Equally spaced colours, mixed linearly.
#[derive(Clone, Copy)]
pub enum ColourMap {
    Smooth(&'static [u32]),
    /// The lower half with the middle itself, and the upper half.
    Stepped(&'static [u32], &'static [u32]),
}

/// Samples of the perceptually uniform maps by Smith, van der Walt and Firing (CC0).
pub const VIRIDIS: ColourMap = ColourMap::Smooth(&[
    0x440154, 0x482475, 0x414487, 0x355f8d, 0x2a788e, 0x21918c, 0x22a884, 0x44bf70, 0x7ad151, 0xbddf26, 0xfde725,
]);
pub const PLASMA: ColourMap = ColourMap::Smooth(&[
    0x0d0887, 0x41049d, 0x6a00a8, 0x8f0da4, 0xb12a90, 0xcc4778, 0xe16462, 0xf2844b, 0xfca636, 0xfcce25, 0xf0f921,
]);
/// Blue through white to red, with lightness falling alike on both sides.
pub const DIVERGING: ColourMap =
    ColourMap::Smooth(&[0x1c4587, 0x4079bf, 0x9db9e0, 0xf7f7f7, 0xe6a79b, 0xbf5545, 0x861f18]);
pub const GREY: ColourMap = ColourMap::Smooth(&[0x000000, 0xffffff]);
/// Blues up to the middle and reds beyond it, so that a value that just fails is told from one that just passes.
pub const PASS_FAIL: ColourMap = ColourMap::Stepped(&[0x1c4587, 0x4079bf, 0xc4d6ee], &[0xf58a5b, 0xd13a26, 0x861f18]);

/// Colours in an image, beside the transparent one at index 0.
const LEVELS: usize = 255;

impl ColourMap {
    fn at(self, share: f64) -> [u8; 3] {
        let (colours, share) = match self {
            Self::Smooth(colours) => (colours, share),
            Self::Stepped(lower, _) if share <= 0.5 => (lower, 2.0 * share),
            Self::Stepped(_, upper) => (upper, 2.0 * share - 1.0),
        };
        let position = share * (colours.len() - 1) as f64;
        let below = (position as usize).min(colours.len() - 2);
        let [from, to] = [below, below + 1].map(|i| colours[i].to_be_bytes().map(f64::from));
        [1, 2, 3]
            .map(|channel| (from[channel] + (position - below as f64) * (to[channel] - from[channel])).round() as u8)
    }
}

pub fn css([red, green, blue]: [u8; 3]) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// What values a colour map stands for.
#[derive(Clone)]
pub struct Scale {
    pub map: ColourMap,
    pub axis: Axis,
}

impl Scale {
    pub fn new(map: ColourMap, name: &str, unit: &str, span: [f64; 2]) -> Self {
        Self { map, axis: Axis::new(name, unit, span) }
    }

    /// From the low end to the high one.
    pub fn colours(&self) -> Vec<[u8; 3]> {
        (0..LEVELS).map(|level| self.map.at(level as f64 / (LEVELS - 1) as f64)).collect()
    }

    /// A PNG as a data URL; its first row is the top one. NaN is transparent.
    pub fn image(&self, [width, height]: [usize; 2], values: &[f32]) -> String {
        let [low, high] = self.axis.span;
        let level = |&value: &f32| {
            let share = ((f64::from(value) - low) / (high - low)).clamp(0.0, 1.0);
            if value.is_nan() { 0 } else { (1.5 + share * (LEVELS - 1) as f64) as u8 }
        };
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette([0; 3].into_iter().chain(self.colours().into_flattened()).collect::<Vec<u8>>());
        encoder.set_trns(vec![0]);
        encoder.set_compression(png::Compression::Fast);
        let levels: Vec<u8> = values.iter().map(level).collect();
        // Only an image without pixels is refused, and it has nothing to show.
        match encoder.write_header().and_then(|mut writer| writer.write_image_data(&levels)) {
            Ok(()) => format!("data:image/png;base64,{}", base64::engine::general_purpose::STANDARD.encode(bytes)),
            Err(_) => String::new(),
        }
    }

    pub fn bar(&self) -> String {
        let [low, high] = self.axis.span;
        let ramp: Vec<f32> =
            (0..LEVELS).map(|i| (low + (high - low) * i as f64 / (LEVELS - 1) as f64) as f32).collect();
        let frame = PlotArea { x: self.axis.clone(), y: None, size: [360.0, 12.0] };
        frame.svg(&picture(&self.image([LEVELS, 1], &ramp), [0.0; 2], frame.size, ""))
    }
}

/// An SVG image stretched from one corner, in pixels, to the opposite one.
pub fn picture(url: &str, [left, top]: [f64; 2], [right, bottom]: [f64; 2], attributes: &str) -> String {
    let (width, height) = (right - left, bottom - top);
    format!(
        "<image transform=\"matrix({width:.2} 0 0 {height:.2} {left:.2} {top:.2})\" width=\"1\" height=\"1\" \
         preserveAspectRatio=\"none\" {attributes} href=\"{url}\"/>"
    )
}
