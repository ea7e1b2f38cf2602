//! Outlined regions of a patient.

use super::Grid;

/// Contours closer than this along z lie in one plane.
const SAME_PLANE_MM: f64 = 0.02;
/// The lines along x that sample each row of voxels.
const LINES_PER_ROW: usize = 8;

/// A closed polygon in an axial plane.
#[derive(Clone, Debug, PartialEq)]
pub struct Contour {
    pub z_mm: f64,
    /// x and y of each corner.
    pub points_mm: Vec<[f64; 2]>,
}

/// A target or an organ. In each plane, a point is inside if an odd number of contours enclose it.
#[derive(Clone, Debug, PartialEq)]
pub struct Structure {
    pub name: String,
    pub colour: [u8; 3],
    pub contours: Vec<Contour>,
    /// The distance between the planes that it was drawn on; the largest, if they are uneven.
    pub thickness_mm: f64,
}

/// The contours of one plane, and the stretch of z that they stand for.
struct Plane<'a> {
    from_mm: f64,
    to_mm: f64,
    contours: Vec<&'a Contour>,
}

impl Structure {
    /// Contours that each stand for a slab of this thickness.
    #[cfg(test)]
    pub fn new(name: &str, contours: Vec<Contour>, thickness_mm: f64) -> Self {
        Self { name: name.into(), colour: [0; 3], contours, thickness_mm }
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
        let planes = self.planes();
        let mut shares = vec![0.0; grid.shape[0] * grid.shape[1]];
        for z in 0..grid.shape[2] {
            let low = grid.min_mm()[2] + z as f64 * grid.spacing_mm[2];
            let mut touched = false;
            for plane in &planes {
                let weight = (plane.to_mm.min(low + grid.spacing_mm[2]) - plane.from_mm.max(low)) / grid.spacing_mm[2];
                if weight > 1e-6 {
                    add_area(&plane.contours, grid, weight, &mut shares);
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
        let plane = self.planes().into_iter().find(|plane| (plane.from_mm..plane.to_mm).contains(&z_mm));
        plane.map_or_else(Vec::new, |plane| plane.contours)
    }

    /// A plane reaches halfway to its neighbour; at an end or a gap, it reaches as far as on its other side.
    fn planes(&self) -> Vec<Plane<'_>> {
        let mut contours: Vec<&Contour> = self.contours.iter().collect();
        contours.sort_by(|a, b| a.z_mm.total_cmp(&b.z_mm));
        let groups: Vec<_> = contours.chunk_by(|a, b| b.z_mm - a.z_mm < SAME_PLANE_MM).collect();
        let step = |from: usize| {
            let step = groups.get(from.wrapping_add(1))?[0].z_mm - groups.get(from)?[0].z_mm;
            (step < 1.5 * self.thickness_mm).then_some(step)
        };
        let plane = |(i, group): (usize, &&[_])| {
            let (below, above) = (step(i.wrapping_sub(1)), step(i));
            let z_mm = groups[i][0].z_mm;
            Plane {
                from_mm: z_mm - below.or(above).unwrap_or(self.thickness_mm) / 2.0,
                to_mm: z_mm + above.or(below).unwrap_or(self.thickness_mm) / 2.0,
                contours: group.to_vec(),
            }
        };
        groups.iter().enumerate().map(plane).collect()
    }
}

/// Adds `weight` times the share of each pixel inside the contours: exact along x, sampled along y.
fn add_area(contours: &[&Contour], grid: &Grid, weight: f64, shares: &mut [f32]) {
    let ([nx, ny, _], corner) = (grid.shape, grid.min_mm());
    let line_mm = grid.spacing_mm[1] / LINES_PER_ROW as f64;
    // In these units pixel i spans x from i to i + 1, and line j lies at y = j.
    let scaled = |&[x, y]: &[f64; 2]| [(x - corner[0]) / grid.spacing_mm[0], (y - corner[1]) / line_mm - 0.5];
    let mut crossings: Vec<(usize, f64)> = Vec::new();
    for contour in contours {
        let points = contour.points_mm.iter().map(scaled);
        for (a, b) in points.clone().zip(points.cycle().skip(1)) {
            let [first, end] = [a[1].min(b[1]), a[1].max(b[1])].map(|y| (y.ceil() as usize).min(ny * LINES_PER_ROW));
            let x_at = |line: usize| a[0] + (b[0] - a[0]) * (line as f64 - a[1]) / (b[1] - a[1]);
            crossings.extend((first..end).map(|line| (line, x_at(line).clamp(0.0, nx as f64))));
        }
    }
    crossings.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let line_weight = weight / LINES_PER_ROW as f64;
    for &[(line, from), (_, to)] in crossings.as_chunks().0 {
        let row = &mut shares[line / LINES_PER_ROW * nx..][..nx];
        for (x, share) in row.iter_mut().enumerate().take(to.ceil() as usize).skip(from as usize) {
            *share += (line_weight * (to.min(x as f64 + 1.0) - from.max(x as f64))) as f32;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::{PI, TAU};

    use super::*;

    fn circle(radius_mm: f64, z_mm: f64) -> Contour {
        let point = |i: i32| (TAU * f64::from(i) / 360.0).sin_cos();
        Contour { z_mm, points_mm: (0..360).map(point).map(|(s, c)| [1.3 + radius_mm * c, radius_mm * s]).collect() }
    }

    fn volume_mm3(contours: Vec<Contour>, thickness_mm: f64, grid: &Grid) -> f64 {
        let structure = Structure::new("", contours, thickness_mm);
        structure.coverage(grid).iter().map(|&share| f64::from(share)).sum::<f64>() * grid.voxel_volume_mm3()
    }

    #[test]
    fn a_tube_with_a_gap_has_its_volume_on_any_grid() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10 {
            let spacing = [(); 3].map(|()| 1.0 + 2.0 * random.f64());
            let grid = Grid::from_corner([-25.0; 3], spacing, [50; 3]);
            let contours = [-9.0, -6.0, -3.0, 6.0, 9.0].iter().flat_map(|&z| [circle(20.0, z), circle(8.0, z)]);
            let ratio = volume_mm3(contours.collect(), 3.0, &grid) / (PI * (400.0 - 64.0) * 15.0);
            assert!((ratio - 1.0).abs() < 2e-3, "{ratio}");
        }
    }

    #[test]
    fn uneven_planes_leave_no_gaps_and_the_grid_clips() {
        let half = Grid::from_corner([1.3, -25.0, -25.0], [1.0; 3], [50; 3]);
        let contours = [0.0, 1.0, 2.0, 5.0, 8.0].map(|z| circle(10.0, z)).to_vec();
        let ratio = volume_mm3(contours, 3.0, &half) / (PI * 50.0 * 10.0);
        assert!((ratio - 1.0).abs() < 2e-3, "{ratio}");
    }
}
