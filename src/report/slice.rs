//! Planes through a volume, drawn as images and contours.

use super::axes::{Axis, PlotArea, SIDE_MARGINS};
use super::colour::{Scale, picture};
use super::html;
use crate::model::Grid;

pub const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];
/// The pixels that the three views may take together, and the height of one.
const ROW_WIDTH: f64 = 1085.0;
const MAX_HEIGHT: f64 = 380.0;
const MIN_SIDE: f64 = 24.0;

/// One of three orthogonal views through a point.
pub struct View {
    /// The axis that runs to the right, the vertical one, and the normal.
    pub axes: [usize; 3],
    /// Along the normal.
    pub at_mm: f64,
    pub frame: PlotArea,
    /// What its heading starts with: "Axial, ", or nothing in a phantom.
    pub name: &'static str,
}

impl View {
    /// The views of a box, all to one scale. A patient is shown as on a CT console, a phantom with z to the right.
    pub fn all(point_mm: [f64; 3], [low, high]: [[f64; 3]; 2], patient: bool) -> [Self; 3] {
        let layouts = match patient {
            true => [([0, 1, 2], "Axial, "), ([0, 2, 1], "Coronal, "), ([1, 2, 0], "Sagittal, ")],
            false => [([2, 0, 1], ""), ([2, 1, 0], ""), ([0, 1, 2], "")],
        };
        let length = |a: usize| high[a] - low[a];
        let widths: f64 = layouts.iter().map(|(axes, _)| length(axes[0])).sum();
        let tallest = layouts.iter().map(|(axes, _)| length(axes[1])).fold(0.0, f64::max);
        let pixels_per_mm = ((ROW_WIDTH - 3.0 * SIDE_MARGINS) / widths).min(MAX_HEIGHT / tallest);
        layouts.map(|(axes @ [right, up, normal], name)| {
            // DICOM's y runs to the patient's back, which belongs at the bottom.
            let upwards = if patient && up == 1 { [high[up], low[up]] } else { [low[up], high[up]] };
            let frame = PlotArea {
                x: Axis::new(AXIS_NAMES[right], "mm", [low[right], high[right]]),
                y: Some(Axis::new(AXIS_NAMES[up], "mm", upwards)),
                size: [right, up].map(|a| (pixels_per_mm * length(a)).round().max(MIN_SIDE)),
            };
            Self { axes, at_mm: point_mm[normal], frame, name }
        })
    }

    /// The layer of `grid` that holds the plane, as far as it is in view.
    pub fn layer(&self, grid: &Grid) -> (Grid, [usize; 3]) {
        let [right, up, normal] = self.axes;
        let voxel =
            |a: usize, at_mm: f64| (((at_mm - grid.min_mm()[a]) / grid.spacing_mm[a]) as usize).min(grid.shape[a] - 1);
        let (mut first, mut shape) = ([0; 3], [1; 3]);
        first[normal] = voxel(normal, self.at_mm);
        for (a, axis) in [right, up].into_iter().zip([&self.frame.x].into_iter().chain(&self.frame.y)) {
            let [from, to] = axis.span.map(|at_mm| voxel(a, at_mm));
            (first[a], shape[a]) = (from.min(to), from.abs_diff(to) + 1);
        }
        (Grid { shape, spacing_mm: grid.spacing_mm, origin_mm: grid.centre_mm(first) }, first)
    }

    /// The plane's values, each looked up by its index in `grid`.
    pub fn slice(&self, grid: &Grid, value: impl Fn(usize) -> f32) -> Slice<'_> {
        let ((layer, first), [right, up, _]) = (self.layer(grid), self.axes);
        let shape = [layer.shape[right], layer.shape[up]];
        let at = |pixel: usize| {
            let mut voxel = first;
            voxel[right] += pixel % shape[0];
            voxel[up] += pixel / shape[0];
            value(grid.index(voxel))
        };
        Slice {
            frame: &self.frame,
            shape,
            origin_mm: [right, up].map(|a| layer.origin_mm[a]),
            spacing_mm: [right, up].map(|a| layer.spacing_mm[a]),
            values: (0..shape[0] * shape[1]).map(at).collect(),
        }
    }

    pub fn figure(&self, content: &str) -> String {
        let heading = format!("{}{} = {:.1} mm", self.name, AXIS_NAMES[self.axes[2]], self.at_mm);
        html::figure(&heading, &self.frame.svg(content))
    }
}

pub struct Slice<'a> {
    frame: &'a PlotArea,
    shape: [usize; 2],
    origin_mm: [f64; 2],
    spacing_mm: [f64; 2],
    values: Vec<f32>,
}

impl Slice<'_> {
    /// The position of a column and a row, which are whole at the centres of voxels.
    fn point_mm(&self, at: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|a| self.origin_mm[a] + at[a] * self.spacing_mm[a])
    }

    pub fn image(&self, scale: &Scale, attributes: &str) -> String {
        let [from, to] = [[-0.5; 2], self.shape.map(|n| n as f64 - 0.5)].map(|at| self.frame.pixel(self.point_mm(at)));
        picture(&scale.image(self.shape, &self.values), from, to, attributes)
    }

    /// The path along which the values cross `level`, by marching squares.
    pub fn contour(&self, level: f32) -> String {
        const CORNERS: [[usize; 2]; 5] = [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]];
        let mut path = String::new();
        for row in 0..self.shape[1] - 1 {
            for column in 0..self.shape[0] - 1 {
                let excess = CORNERS.map(|[i, j]| self.values[(row + j) * self.shape[0] + column + i] - level);
                let crossed = (0..4).filter(|&side| (excess[side] > 0.0) != (excess[side + 1] > 0.0));
                let mut crossings = crossed.map(|side| {
                    let share = f64::from(excess[side] / (excess[side] - excess[side + 1]));
                    let along =
                        |a: usize| (1.0 - share) * CORNERS[side][a] as f64 + share * CORNERS[side + 1][a] as f64;
                    self.point_mm([column as f64 + along(0), row as f64 + along(1)])
                });
                while let (Some(from), Some(to)) = (crossings.next(), crossings.next()) {
                    path += &self.frame.path([from, to]);
                }
            }
        }
        path
    }

    /// The path along the faces between voxels of different values.
    pub fn edges(&self) -> String {
        let mut path = String::new();
        for (pixel, value) in self.values.iter().enumerate() {
            let (column, row) = (pixel % self.shape[0], pixel / self.shape[0]);
            let [left, low] = [column as f64 - 0.5, row as f64 - 0.5];
            for (inside, stride, end) in
                [(column > 0, 1, [left, low + 1.0]), (row > 0, self.shape[0], [left + 1.0, low])]
            {
                if inside && self.values[pixel - stride] != *value {
                    path += &self.frame.path([[left, low], end].map(|at| self.point_mm(at)));
                }
            }
        }
        path
    }
}

/// The voxel of high value that is closest to the middle of all such, so that planes through it show the bulk.
pub fn focus_mm(grid: &Grid, values: &[f32], peak: f32) -> [f64; 3] {
    let high = || (0..values.len()).filter(|&i| values[i] >= 0.9 * peak).map(|i| grid.centre_mm(grid.voxel(i)));
    let (sum, count) = high().fold(([0.0; 3], 0.0), |(sum, count), p| ([0, 1, 2].map(|a| sum[a] + p[a]), count + 1.0));
    let distance = |point: &[f64; 3]| (0..3).map(|a| (point[a] - sum[a] / count).powi(2)).sum::<f64>();
    high().min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(grid.origin_mm)
}

/// The low and high corner of the box around the chosen voxels, with a margin; the whole grid if there are none.
pub fn bounds_mm(grid: &Grid, chosen: impl Fn(usize) -> bool, margin_mm: f64) -> [[f64; 3]; 2] {
    let centres = (0..grid.voxel_count()).filter(|&i| chosen(i)).map(|i| [grid.centre_mm(grid.voxel(i)); 2]);
    let whole = [grid.min_mm(), grid.max_mm()];
    let [low, high] = centres
        .reduce(|[low, high], [p, _]| [[0, 1, 2].map(|a| low[a].min(p[a])), [0, 1, 2].map(|a| high[a].max(p[a]))])
        .unwrap_or(whole);
    [[0, 1, 2].map(|a| whole[0][a].max(low[a] - margin_mm)), [0, 1, 2].map(|a| whole[1][a].min(high[a] + margin_mm))]
}
