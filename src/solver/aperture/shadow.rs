//! The share of protons that get past the apertures, on a grid across the beam.

use std::f64::consts::PI;
use std::ops::Range;

use super::tuning::DIRECTION_PAIRS;

/// Stretches of a line, rising and apart.
type Spans = Vec<[f64; 2]>;

/// One face of an aperture, as seen from the shadow's plane.
#[derive(Clone, Copy, Debug)]
pub struct Face {
    /// Takes the aperture's outlines into that plane.
    pub scale: [f64; 2],
    /// How far aside a proton meets this face, if its angle is one sigma.
    pub lever_mm: [f64; 2],
}

pub struct Plate<'a> {
    pub outlines: &'a [Vec<[f64; 2]>],
    pub shields: bool,
    pub faces: [Face; 2],
    /// Whether the protons of interest are those that strike it, not those that miss it.
    pub struck: bool,
}

impl Plate<'_> {
    /// Where on the line at `y_mm` protons with these `angles`, in sigmas, are of interest.
    fn spans(&self, y_mm: f64, angles: [f64; 2]) -> Spans {
        let [first, second] = self.faces.map(|Face { scale, lever_mm }| {
            let inside = inside(self.outlines, (y_mm + angles[1] * lever_mm[1]) / scale[1]);
            let inside: Spans =
                inside.iter().map(|span| span.map(|x| x * scale[0] - angles[0] * lever_mm[0])).collect();
            if self.shields { complement(&inside) } else { inside }
        });
        let open = intersection(&first, &second);
        if self.struck { complement(&open) } else { open }
    }
}

pub struct Shadow {
    /// Cell i reaches from i to i + 1 times `cell_mm`.
    pub cells: [Range<i64>; 2],
    pub cell_mm: f64,
    /// Row by row.
    shares: Vec<f32>,
}

impl Shadow {
    /// Each direction crosses a row of cells at a height of its own, and is exact along the row.
    pub fn new(plates: &[Plate], cells: [Range<i64>; 2], cell_mm: f64) -> Self {
        let (directions, width) = (directions(), cells[0].clone().count());
        let mut shares = Vec::with_capacity(width * cells[1].clone().count());
        for row in cells[1].clone() {
            let mut rises = vec![0.0; width + 2];
            for &(angles, height) in &directions {
                let y_mm = (row as f64 + height) * cell_mm;
                let everywhere = complement(&[]);
                for span in plates.iter().fold(everywhere, |all, plate| intersection(&all, &plate.spans(y_mm, angles)))
                {
                    for (x_mm, sign) in span.into_iter().zip([1.0, -1.0]) {
                        let at = (x_mm / cell_mm - cells[0].start as f64).clamp(0.0, width as f64);
                        rises[at as usize] += sign * (1.0 - at.fract());
                        rises[at as usize + 1] += sign * at.fract();
                    }
                }
            }
            shares.extend(rises[..width].iter().scan(0.0, |sum, rise| {
                *sum += rise;
                Some((*sum / directions.len() as f64).clamp(0.0, 1.0) as f32)
            }));
        }
        Self { cells, cell_mm, shares }
    }

    /// The shares of a row, from its first cell on.
    pub fn row(&self, row: i64) -> &[f32] {
        let width = (self.cells[0].end - self.cells[0].start) as usize;
        &self.shares[(row - self.cells[1].start) as usize * width..][..width]
    }
}

/// An even sample of a round unit Gaussian, on a sunflower's spiral, each with a height between 0 and 1.
fn directions() -> Vec<([f64; 2], f64)> {
    let (count, golden_angle) = (DIRECTION_PAIRS as f64, PI * (3.0 - 5.0_f64.sqrt()));
    let pair = |i: usize| {
        let radius = (-2.0 * ((i as f64 + 0.5) / count).ln()).sqrt();
        // Opposite directions fill the other half of the circle.
        let (sine, cosine) = (golden_angle * i as f64 / 2.0).sin_cos();
        // An odd stride mixes the heights, and still takes each once.
        let height = ((i * 13 % DIRECTION_PAIRS) as f64 + 0.25) / count;
        [([radius * cosine, radius * sine], height), ([-radius * cosine, -radius * sine], 1.0 - height)]
    };
    (0..DIRECTION_PAIRS).flat_map(pair).collect()
}

/// Where the line at `y` lies in any of the outlines.
fn inside(outlines: &[Vec<[f64; 2]>], y: f64) -> Spans {
    let (mut spans, mut crossings) = (Spans::new(), Vec::new());
    for outline in outlines {
        let sides = outline.iter().zip(outline.iter().cycle().skip(1));
        let crossing = sides.filter(|(from, to)| (from[1] <= y) != (to[1] <= y));
        crossings.clear();
        crossings.extend(crossing.map(|(from, to)| from[0] + (y - from[1]) / (to[1] - from[1]) * (to[0] - from[0])));
        crossings.sort_by(f64::total_cmp);
        spans.extend(crossings.as_chunks::<2>().0);
    }
    spans.sort_by(|a, b| a[0].total_cmp(&b[0]));
    spans.dedup_by(|next, kept| {
        let joins = next[0] <= kept[1];
        if joins {
            kept[1] = kept[1].max(next[1]);
        }
        joins
    });
    spans
}

fn complement(spans: &[[f64; 2]]) -> Spans {
    let starts = [f64::NEG_INFINITY].into_iter().chain(spans.iter().map(|span| span[1]));
    let ends = spans.iter().map(|span| span[0]).chain([f64::INFINITY]);
    starts.zip(ends).filter(|(start, end)| start < end).map(Into::into).collect()
}

fn intersection(mut one: &[[f64; 2]], mut other: &[[f64; 2]]) -> Spans {
    let mut spans = Spans::new();
    while let (Some(a), Some(b)) = (one.first(), other.first()) {
        let common = [a[0].max(b[0]), a[1].min(b[1])];
        spans.extend((common[0] < common[1]).then_some(common));
        if a[1] < b[1] { one = &one[1..] } else { other = &other[1..] }
    }
    spans
}
