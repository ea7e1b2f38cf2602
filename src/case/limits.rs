//! The ranges that values must lie in, and the memory that a case may take.

use std::ops::RangeInclusive;

use crate::device::host_free_bytes;
use crate::model::Grid;
use crate::{Error, Result};

/// Voxels are numbered with 32 bits, signed in SciPy's matrices.
const MAX_VOXELS: f64 = i32::MAX as f64;
pub const VOXEL_MM: RangeInclusive<f64> = 0.01..=100.0;
pub const POSITION_MM: RangeInclusive<f64> = -1e4..=1e4;

pub fn within(key: &str, value: f64, range: RangeInclusive<f64>) -> Result<f64> {
    let show = |x: f64| if x == 0.0 || (1e-4..1e7).contains(&x.abs()) { format!("{x}") } else { format!("{x:e}") };
    if range.contains(&value) {
        return Ok(value);
    }
    let (low, high) = (show(*range.start()), show(*range.end()));
    Err(Error::input(format!("{key} is {}, and must be from {low} to {high}", show(value))))
}

pub fn all_within<const N: usize>(key: &str, values: [f64; N], range: RangeInclusive<f64>) -> Result<[f64; N]> {
    values.iter().try_for_each(|&value| within(key, value, range.clone()).map(drop))?;
    Ok(values)
}

pub fn optional(key: &str, value: Option<f64>, range: RangeInclusive<f64>) -> Result<Option<f64>> {
    value.map(|value| within(key, value, range)).transpose()
}

pub fn at_most(key: &str, count: usize, limit: usize) -> Result<()> {
    if count > limit {
        return Err(Error::input(format!("{key} has {count} entries, and the limit is {limit}")));
    }
    Ok(())
}

/// The smallest grid of `voxel_mm` that starts at `corner_mm` and covers `size_mm`, if arrays on it fit in memory.
pub fn covering_grid(key: &str, corner_mm: [f64; 3], size_mm: [f64; 3], voxel_mm: [f64; 3]) -> Result<Grid> {
    all_within(key, voxel_mm, VOXEL_MM)?;
    let counts = [0, 1, 2].map(|a| (size_mm[a] / voxel_mm[a] - 1e-6).ceil().max(1.0));
    let voxels: f64 = counts.iter().product();
    if voxels > MAX_VOXELS {
        return Err(Error::input(format!(
            "{key} gives {voxels:.1e} voxels, too many for memory (the limit is {MAX_VOXELS:.1e}); use larger voxels"
        )));
    }
    // No run gets by with less than a material, an energy, a mass and a dose for each voxel.
    fits(14 * voxels as u64, host_free_bytes()).map_err(|error| error.at(key))?;
    Ok(Grid::from_corner(corner_mm, voxel_mm, counts.map(|count| count as usize)))
}

pub fn fits(needed_bytes: u64, free_bytes: Option<u64>) -> Result<()> {
    match free_bytes {
        Some(free_bytes) if needed_bytes > free_bytes => Err(Error::input(format!(
            "this needs about {} of memory, and {} is free; use larger voxels, a smaller volume or a lower \
             solver.accuracy",
            show_bytes(needed_bytes),
            show_bytes(free_bytes)
        ))),
        _ => Ok(()),
    }
}

pub fn show_bytes(bytes: u64) -> String {
    if bytes < 1_000_000_000 {
        format!("{} MB", bytes.div_ceil(1_000_000))
    } else {
        format!("{:.1} GB", bytes as f64 / 1e9)
    }
}
