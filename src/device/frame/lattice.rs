//! The cells and planes of a frame.

use std::ops::Range;

use crate::model::Field;

/// Cells across a field and planes along it. The outermost cells are a rim that holds no matter.
#[derive(Clone, Debug)]
pub struct Frame<'a> {
    pub field: &'a Field,
    pub corner_mm: [f64; 2],
    pub cell_mm: [f64; 2],
    /// Cells along each lateral axis, with the rim. The first axis runs fastest.
    pub shape: [usize; 2],
    /// The depth of the first plane's upstream face.
    pub start_mm: f64,
    pub plane_mm: f64,
    pub planes: usize,
    /// Rays that sample a cell along each lateral axis.
    pub rays: [usize; 2],
}

/// The axis of the medium that `direction` runs along, if any.
pub fn grid_axis(direction: [f64; 3]) -> Option<usize> {
    (0..3).find(|&a| direction[a].abs() > 1.0 - 1e-10)
}

/// A vector along the field's axes.
pub fn turned(field: &Field, vector: [f64; 3]) -> [f64; 3] {
    field.axes.map(|axis| (0..3).map(|a| axis[a] * vector[a]).sum())
}

pub fn bounds(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], v| [low.min(v), high.max(v)])
}

impl Frame<'_> {
    /// Those of its planes that overlap these depths, if any do.
    pub fn between(self, depths_mm: Range<f64>) -> Option<Self> {
        let plane = |mm: f64| ((mm - self.start_mm) / self.plane_mm).clamp(0.0, self.planes as f64);
        let (first, end) = ((plane(depths_mm.start) + 1e-6) as usize, (plane(depths_mm.end) - 1e-6).ceil() as usize);
        (first < end).then(|| Self { start_mm: self.depth_mm(first), planes: end - first, ..self })
    }

    pub fn cells(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    /// The low corner of the first cell and plane, along the field's axes.
    pub fn origin_mm(&self) -> [f64; 3] {
        [self.corner_mm[0], self.corner_mm[1], self.start_mm]
    }

    /// Of a cell along each lateral axis, and of a plane.
    pub fn sizes_mm(&self) -> [f64; 3] {
        [self.cell_mm[0], self.cell_mm[1], self.plane_mm]
    }

    pub fn is_rim(&self, cell: usize) -> bool {
        let [x, y] = [cell % self.shape[0], cell / self.shape[0]];
        x == 0 || y == 0 || x + 1 == self.shape[0] || y + 1 == self.shape[1]
    }

    /// The depth of a plane's upstream face.
    pub fn depth_mm(&self, plane: usize) -> f64 {
        self.start_mm + plane as f64 * self.plane_mm
    }

    /// Some of its cells, from the one at `corner` on. The outermost of them become the rim.
    pub fn window(&self, corner: [usize; 2], shape: [usize; 2]) -> Self {
        let corner_mm = [0, 1].map(|a| self.corner_mm[a] + corner[a] as f64 * self.cell_mm[a]);
        Self { corner_mm, shape, ..self.clone() }
    }

    /// The cells along axis `a` that overlap these positions, within the rim.
    pub fn cells_over(&self, a: usize, [low_mm, high_mm]: [f64; 2]) -> Range<usize> {
        let cell = |mm: f64| ((mm - self.corner_mm[a]) / self.cell_mm[a]).clamp(1.0, (self.shape[a] - 1) as f64);
        cell(low_mm).floor() as usize..cell(high_mm).ceil() as usize
    }
}
