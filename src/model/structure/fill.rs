//! What the contours of one plane enclose.

use std::collections::BTreeSet;

use super::Contour;
use crate::model::Grid;

/// The lines along x that sample each row of voxels.
const LINES_PER_ROW: usize = 8;
/// The lines that sample a contour, to see whether it lies in another.
const LINES_PER_CONTOUR: usize = 32;
/// A contour with this share of its area in another is a hole in it. Rounding lets holes poke out a little.
const NESTED_SHARE: f64 = 0.95;
/// Contours that are closer than this on average are one, repeated.
const REPEAT_MM: f64 = 0.03;

/// How contours combine. One by itself encloses the points from which a ray crosses it an odd number of times.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Fill {
    /// A contour within another is a hole, and one within a hole an island. Those that cross or repeat are united.
    #[default]
    Nested,
    /// A point is inside if an odd number of contours enclose it.
    Exclusive,
    /// There are no holes.
    Solid,
}

impl Fill {
    /// Adds `weight` times the share of each pixel inside the contours: exact along x, sampled along y.
    pub(super) fn add_area(self, contours: &[Contour], grid: &Grid, weight: f64, shares: &mut [f32]) {
        let ([nx, ny, _], corner) = (grid.shape, grid.min_mm());
        let lines =
            Lines { from_mm: corner[1], step_mm: grid.spacing_mm[1] / LINES_PER_ROW as f64, count: ny * LINES_PER_ROW };
        let depths = if self == Self::Nested { depths(contours) } else { vec![0; contours.len()] };
        let (crossings, line_weight) = (lines.crossings(contours), weight / LINES_PER_ROW as f64);
        // The contours around the present point, the deepest last.
        let mut around = BTreeSet::new();
        for [crossing, next] in crossings.array_windows() {
            let entry = (depths[crossing.contour], crossing.contour);
            if !around.remove(&entry) {
                around.insert(entry);
            }
            let is_inside = match self {
                Self::Exclusive => around.len() % 2 == 1,
                _ => around.last().is_some_and(|(depth, _)| depth % 2 == 0),
            };
            if is_inside {
                let [from, to] = [crossing, next].map(|c| (c.x_mm - corner[0]) / grid.spacing_mm[0]);
                let row = &mut shares[crossing.line / LINES_PER_ROW * nx..][..nx];
                for (x, share) in row.iter_mut().enumerate().take(to.ceil() as usize).skip(from as usize) {
                    *share += (line_weight * (to.min(x as f64 + 1.0) - from.max(x as f64))) as f32;
                }
            }
        }
    }
}

/// Lines along x, each in the middle of a step along y.
struct Lines {
    from_mm: f64,
    step_mm: f64,
    count: usize,
}

struct Crossing {
    line: usize,
    x_mm: f64,
    contour: usize,
}

impl Lines {
    /// Line after line, from left to right. Each contour crosses a line an even number of times.
    fn crossings<'a>(&self, contours: impl IntoIterator<Item = &'a Contour>) -> Vec<Crossing> {
        let mut crossings = Vec::new();
        for (index, contour) in contours.into_iter().enumerate() {
            for (a, b) in contour.sides() {
                let [from, to] = [a[1], b[1]].map(|y| (y - self.from_mm) / self.step_mm - 0.5);
                let [first, end] = [from.min(to), from.max(to)].map(|line| (line.ceil() as usize).min(self.count));
                let x_mm = |line: usize| a[0] + (b[0] - a[0]) * (line as f64 - from) / (to - from);
                crossings.extend((first..end).map(|line| Crossing { line, x_mm: x_mm(line), contour: index }));
            }
        }
        crossings.sort_unstable_by(|a, b| a.line.cmp(&b.line).then(a.x_mm.total_cmp(&b.x_mm)));
        crossings
    }
}

/// For each contour: 0 for an outline, 1 for a hole in one, 2 for an island in a hole, and so on.
fn depths(contours: &[Contour]) -> Vec<usize> {
    if contours.len() == 1 {
        return vec![0];
    }
    let area = |contour: &Contour| contour.sides().map(|(a, b)| (a[0] * b[1] - a[1] * b[0]) / 2.0).sum::<f64>().abs();
    let (areas, bounds): (Vec<_>, Vec<_>) = contours.iter().map(|c| (area(c), c.bounds_mm())).unzip();
    let mut by_size: Vec<usize> = (0..contours.len()).collect();
    by_size.sort_by(|&a, &b| areas[b].total_cmp(&areas[a]));
    let mut depths = vec![0; contours.len()];
    for (rank, &inner) in by_size.iter().enumerate() {
        let holds = |&&outer: &&usize| {
            (0..2).all(|a| bounds[inner][0][a] < bounds[outer][1][a] && bounds[outer][0][a] < bounds[inner][1][a])
                && share_within(&contours[inner], &contours[outer]) >= NESTED_SHARE
        };
        if let Some(&outer) = by_size[..rank].iter().rfind(holds) {
            let length_mm: f64 = contours[inner].sides().map(|(a, b)| (a[0] - b[0]).hypot(a[1] - b[1])).sum();
            let is_repeat = areas[outer] - areas[inner] < REPEAT_MM * length_mm;
            depths[inner] = depths[outer] + usize::from(!is_repeat);
        }
    }
    depths
}

/// The share of one contour's area that lies in the other.
fn share_within(inner: &Contour, outer: &Contour) -> f64 {
    let [[_, low], [_, high]] = inner.bounds_mm();
    let lines = Lines { from_mm: low, step_mm: (high - low) / LINES_PER_CONTOUR as f64, count: LINES_PER_CONTOUR };
    let (mut is_in, mut own_mm, mut shared_mm) = ([false; 2], 0.0, 0.0);
    for [crossing, next] in lines.crossings([inner, outer]).array_windows() {
        is_in[crossing.contour] ^= true;
        if is_in[0] {
            own_mm += next.x_mm - crossing.x_mm;
            shared_mm += if is_in[1] { next.x_mm - crossing.x_mm } else { 0.0 };
        }
    }
    shared_mm / own_mm
}
