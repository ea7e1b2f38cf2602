//! Outlined regions of a patient.

mod fill;
#[cfg(test)]
mod tests;

pub use self::fill::Fill;
use super::Grid;

/// A closed polygon in an axial plane.
#[derive(Clone, Debug, PartialEq)]
pub struct Contour {
    pub z_mm: f64,
    /// x and y of each corner.
    pub points_mm: Vec<[f64; 2]>,
}

/// A target, an organ, or a thing such as the couch.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Structure {
    pub name: String,
    /// What a plan calls it by.
    pub number: i32,
    pub colour: [u8; 3],
    /// Whether it is a couch, a fixation or a bolus, which lie outside the body and may lie outside the CT.
    pub is_accessory: bool,
    /// Whether it is the patient's outline.
    pub is_body: bool,
    /// Plane after plane.
    pub contours: Vec<Contour>,
    /// For each contour, where the stretch of z that it stands for begins and ends. Those of a plane are equal.
    pub spans_mm: Vec<[f64; 2]>,
    /// The longest of those stretches.
    pub thickness_mm: f64,
    pub fill: Fill,
    pub stored: StoredMaterial,
}

/// What a planning system says that a structure is made of, unchecked. The first three are relative to water.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StoredMaterial {
    pub mass_density: Option<f64>,
    pub electron_density: Option<f64>,
    pub stopping_power: Option<f64>,
    pub mean_excitation_ev: Option<f64>,
    /// Atomic number and mass fraction.
    pub elements: Vec<[f64; 2]>,
}

impl Contour {
    /// The least and the greatest x and y.
    pub fn bounds_mm(&self) -> [[f64; 2]; 2] {
        let widen = |[low, high]: [[f64; 2]; 2], point: &[f64; 2]| {
            [[0, 1].map(|a| low[a].min(point[a])), [0, 1].map(|a| high[a].max(point[a]))]
        };
        self.points_mm.iter().fold([[f64::MAX; 2], [f64::MIN; 2]], widen)
    }

    /// Each side, from corner to corner.
    pub fn sides(&self) -> impl Iterator<Item = ([f64; 2], [f64; 2])> {
        self.points_mm.iter().copied().zip(self.points_mm.iter().copied().cycle().skip(1))
    }
}

impl Structure {
    /// Contours that each stand for a slab of this thickness.
    #[cfg(test)]
    pub fn new(name: &str, contours: Vec<Contour>, thickness_mm: f64) -> Self {
        let spans_mm = contours.iter().map(|contour| [-0.5, 0.5].map(|side| contour.z_mm + side * thickness_mm));
        Self { name: name.into(), spans_mm: spans_mm.collect(), contours, thickness_mm, ..Self::default() }
    }

    /// The low and the high corner of the box around it.
    pub fn bounds_mm(&self) -> [[f64; 3]; 2] {
        let mut bounds = [[f64::MAX; 3], [f64::MIN; 3]];
        for (contour, span) in self.contours.iter().zip(&self.spans_mm) {
            let [[x0, y0], [x1, y1]] = contour.bounds_mm();
            bounds[0] = [0, 1, 2].map(|a| bounds[0][a].min([x0, y0, span[0]][a]));
            bounds[1] = [0, 1, 2].map(|a| bounds[1][a].max([x1, y1, span[1]][a]));
        }
        bounds
    }

    /// The share of each voxel that lies inside, from 0 to 1.
    pub fn coverage(&self, grid: &Grid) -> Vec<f32> {
        let mut coverage = vec![0.0; grid.voxel_count()];
        self.cover(grid, |first_voxel, shares| {
            coverage[first_voxel..].iter_mut().zip(shares).for_each(|(total, share)| *total = share.min(1.0));
        });
        coverage
    }

    /// Gives `visit` each slice that the structure touches: its first voxel, and the share of each inside.
    pub fn cover(&self, grid: &Grid, mut visit: impl FnMut(usize, &[f32])) {
        let planes: Vec<_> = self.planes().collect();
        let mut shares = vec![0.0; grid.shape[0] * grid.shape[1]];
        for z in 0..grid.shape[2] {
            let low = grid.min_mm()[2] + z as f64 * grid.spacing_mm[2];
            let mut touched = false;
            for ([from_mm, to_mm], contours) in &planes {
                let weight = (to_mm.min(low + grid.spacing_mm[2]) - from_mm.max(low)) / grid.spacing_mm[2];
                if weight > 1e-6 {
                    self.fill.add_area(contours, grid, weight, &mut shares);
                    touched = true;
                }
            }
            if touched {
                visit(grid.index([0, 0, z]), &shares);
                shares.fill(0.0);
            }
        }
    }

    /// The contours that stand for the plane at `z_mm`.
    pub fn outlines_at(&self, z_mm: f64) -> Vec<&Contour> {
        let plane = self.planes().find(|&([from_mm, to_mm], _)| (from_mm..to_mm).contains(&z_mm));
        plane.map_or_else(Vec::new, |(_, contours)| contours.iter().collect())
    }

    fn planes(&self) -> impl Iterator<Item = ([f64; 2], &[Contour])> {
        let mut end = 0;
        self.spans_mm.chunk_by(|a, b| a == b).map(move |spans| {
            end += spans.len();
            (spans[0], &self.contours[end - spans.len()..end])
        })
    }
}
