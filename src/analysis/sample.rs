//! Reading values off a grid.

use crate::model::Grid;

/// The largest value, or zero.
pub fn maximum(values: &[f32]) -> f32 {
    // Sixteen maxima side by side run as vectors.
    let (runs, rest) = values.as_chunks::<16>();
    let most = runs
        .iter()
        .fold([0.0; 16], |most, run| std::array::from_fn(|i| if run[i] > most[i] { run[i] } else { most[i] }));
    most.iter().chain(rest).copied().fold(0.0, f32::max)
}

/// Whether the point lies in the grid's box.
pub(super) fn contains(grid: &Grid, point_mm: [f64; 3]) -> bool {
    let (low, high) = (grid.min_mm(), grid.max_mm());
    (0..3).all(|a| (low[a]..=high[a]).contains(&point_mm[a]))
}

/// The point in voxels from the first centre, held between the outermost centres.
pub(super) fn fractional_voxel(grid: &Grid, point_mm: [f64; 3]) -> [f64; 3] {
    [0, 1, 2].map(|a| ((point_mm[a] - grid.origin_mm[a]) / grid.spacing_mm[a]).clamp(0.0, (grid.shape[a] - 1) as f64))
}

/// The values at the eight centres from `first` upwards; bit `a` of a corner's number is its step along axis `a`.
pub(super) fn corners(grid: &Grid, values: &[f32], first: [usize; 3]) -> [f64; 8] {
    std::array::from_fn(|corner| {
        f64::from(values[grid.index([0, 1, 2].map(|a| (first[a] + (corner >> a & 1)).min(grid.shape[a] - 1)))])
    })
}

/// The trilinear blend of the corners of a unit cube.
pub(super) fn blend(corners: &[f64; 8], [x, y, z]: [f64; 3]) -> f64 {
    let mix = |from: f64, to: f64, share: f64| from + share * (to - from);
    let [a, b, c, d] = [0, 2, 4, 6].map(|corner| mix(corners[corner], corners[corner + 1], x));
    mix(mix(a, b, y), mix(c, d, y), z)
}

/// Trilinear interpolation; `None` outside the grid's box.
pub fn interpolate(grid: &Grid, values: &[f32], point_mm: [f64; 3]) -> Option<f64> {
    contains(grid, point_mm).then(|| {
        let voxel = fractional_voxel(grid, point_mm);
        blend(&corners(grid, values, voxel.map(|v| v as usize)), voxel.map(f64::fract))
    })
}

/// The sum of each layer of voxels across `axis`.
pub fn summed_along(grid: &Grid, values: &[f32], axis: usize) -> Vec<f64> {
    let mut sums = vec![0.0; grid.shape[axis]];
    for (row, line) in values.chunks(grid.shape[0]).enumerate() {
        if axis == 0 {
            sums.iter_mut().zip(line).for_each(|(sum, &value)| *sum += f64::from(value));
        } else {
            sums[grid.voxel(row * grid.shape[0])[axis]] += line.iter().map(|&value| f64::from(value)).sum::<f64>();
        }
    }
    sums
}
