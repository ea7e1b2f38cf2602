//! Turning a file's own order of voxels into a [`Grid`].

use super::samples;
use crate::error::{Error, Result};
use crate::model::{Grid, Volume};

/// The largest angle by which a file's axis may miss a patient axis: 0.25 mm over a 250 mm image.
pub const ALIGNED_RAD: f64 = 1e-3;
/// No patient coordinate is larger than this.
pub const MAX_COORDINATE_MM: f64 = 1e5;

/// Where a file's voxels lie in DICOM patient coordinates. Its first index runs fastest.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    pub shape: [usize; 3],
    /// For each index, the move from one voxel to the next.
    pub steps_mm: [[f64; 3]; 3],
    /// The centre of the file's first voxel.
    pub origin_mm: [f64; 3],
}

/// What an image file holds, in the file's own order.
pub struct Image {
    pub placement: Placement,
    pub values: Vec<f32>,
    /// What is doubtful about where it lies.
    pub warning: Option<String>,
}

/// A grid, and where each of its voxels is in the file.
#[derive(Clone, Debug)]
pub struct Layout {
    pub grid: Grid,
    first: isize,
    strides: [isize; 3],
}

impl Placement {
    /// Whether its steps have sound lengths, and are not close to lying in one plane.
    pub fn spans_a_volume(&self) -> bool {
        let [a, b, c] = self.steps_mm.map(nalgebra::Vector3::from);
        let has_lengths = [a, b, c].iter().all(|step| (1e-4..=1e4).contains(&step.norm()));
        has_lengths && a.cross(&b).dot(&c).abs() > 0.1 * a.norm() * b.norm() * c.norm()
    }

    /// Fails unless the file's axes are the patient's, in any order and direction.
    pub fn layout(&self) -> Result<Layout> {
        samples::count(&self.shape)?;
        if !self.origin_mm.iter().all(|x| x.abs() <= MAX_COORDINATE_MM) {
            return Err(Error::input(format!("its origin {:?} is not a position in mm", self.origin_mm)));
        }
        let mut grid = Grid { shape: [0; 3], spacing_mm: [0.0; 3], origin_mm: self.origin_mm };
        let (mut first, mut strides, mut stride) = (0, [0; 3], 1);
        for (step, count) in self.steps_mm.iter().zip(self.shape) {
            let length = step.iter().map(|x| x * x).sum::<f64>().sqrt();
            if !(1e-4..=1e4).contains(&length) {
                return Err(Error::input(format!("its voxel size of {length} mm is outside 0.0001 to 10000 mm")));
            }
            let along = |axis: usize| step[(axis + 1) % 3].hypot(step[(axis + 2) % 3]) <= ALIGNED_RAD * length;
            let Some(axis) = (0..3).find(|&axis| along(axis) && grid.shape[axis] == 0) else {
                return Err(Error::input("its axes are oblique to the patient's; resample it to an axial grid"));
            };
            (grid.shape[axis], grid.spacing_mm[axis], strides[axis]) = (count, length, stride);
            if step[axis] < 0.0 {
                grid.origin_mm[axis] -= length * (count - 1) as f64;
                first += stride * (count - 1) as isize;
                strides[axis] = -stride;
            }
            stride *= count as isize;
        }
        Ok(Layout { grid, first, strides })
    }
}

impl Layout {
    /// The file's `values`, in the order of the grid.
    pub fn arrange<T: Copy>(&self, values: Vec<T>) -> Vec<T> {
        let [nx, ny, nz] = self.grid.shape.map(|count| count as isize);
        if self.strides == [1, nx, nx * ny] {
            return values;
        }
        let mut arranged = Vec::with_capacity(values.len());
        for row in 0..ny * nz {
            let start = self.first + row % ny * self.strides[1] + row / ny * self.strides[2];
            arranged.extend((0..nx).map(|x| values[(start + x * self.strides[0]) as usize]));
        }
        arranged
    }

    pub fn volume(&self, values: Vec<f32>) -> Volume {
        Volume { grid: self.grid, values: self.arrange(values) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_voxel_keeps_its_position_in_all_48_orientations() {
        for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
            for flips in 0..8 {
                let mut steps_mm = [[0.0; 3]; 3];
                for index in 0..3 {
                    steps_mm[index][order[index]] = [1.0, 2.5, 4.0][index] * [1.0, -1.0][flips >> index & 1];
                }
                let origin_mm = [10.0, -20.0, 30.0];
                let position = |i: usize| {
                    let voxel = [i % 2, i / 2 % 3, i / 6];
                    [0, 1, 2].map(|a| origin_mm[a] + (0..3).map(|b| voxel[b] as f64 * steps_mm[b][a]).sum::<f64>())
                };
                let layout = Placement { shape: [2, 3, 4], steps_mm, origin_mm }.layout().unwrap();
                for (i, found) in layout.arrange((0..24).map(position).collect()).into_iter().enumerate() {
                    assert_eq!(found, layout.grid.centre_mm(layout.grid.voxel(i)));
                }
            }
        }
    }

    #[test]
    fn oblique_and_repeated_axes_are_refused() {
        for second in [[0.0, 1.0, 0.02], [1.0, 0.0, 0.0]] {
            let steps_mm = [[1.0, 0.0, 0.0], second, [0.0, 0.0, 1.0]];
            let error = Placement { shape: [2; 3], steps_mm, origin_mm: [0.0; 3] }.layout().err().unwrap();
            assert!(error.to_string().contains("oblique"));
        }
    }
}
