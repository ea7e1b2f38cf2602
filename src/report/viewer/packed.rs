//! Volumes, made small enough to travel in a page. `unpack` in `viewer.js` reads them.

use std::io::Write;
use std::ops::Range;

use base64::Engine;
use flate2::Compression;
use flate2::write::ZlibEncoder;
use serde::Serialize;

use crate::model::{Grid, Structure};

/// Stands for NaN.
const ABSENT: i16 = i16::MIN;
/// The largest value of a volume is from one to ten times this many steps.
const LEAST_STEPS: f64 = 1000.0;
/// A structure is sampled no more finely than this, and its share of a voxel is kept in steps of this.
const FINEST_STRUCTURE_MM: f64 = 1.0;
const SHARE_STEP: f64 = 0.1;

#[derive(Serialize)]
pub struct Packed {
    #[serde(flatten)]
    grid: Grid,
    /// Values are whole multiples of this power of ten.
    step: f64,
    /// Each multiple less the one before it, with the sign in the lowest bit; all low bytes, then all high bytes;
    /// compressed by zlib; in base64.
    data: String,
    /// Whether voxels were skipped to save space.
    #[serde(skip)]
    pub is_thinned: bool,
}

impl Packed {
    /// The values within a box, cut to those that are not NaN. If they are more than `most_voxels`, only every
    /// second, third and so on is kept, so that each value is still that of a voxel.
    pub fn new(
        grid: &Grid,
        value: &(dyn Fn(usize) -> f32 + Sync),
        bounds_mm: [[f64; 3]; 2],
        finest_step: f64,
        most_voxels: usize,
    ) -> Self {
        let ranges = occupied(grid, value, voxels_within(grid, bounds_mm));
        let strides = strides(grid, &ranges, most_voxels);
        // What is left over at the ends is shared between them.
        let first = [0, 1, 2].map(|a| ranges[a].start + (ranges[a].len().max(1) - 1) % strides[a] / 2);
        let [xs, ys, zs] = [0, 1, 2].map(|a| (first[a]..ranges[a].end).step_by(strides[a]));
        let kept = Grid {
            shape: [xs.len(), ys.len(), zs.len()],
            spacing_mm: [0, 1, 2].map(|a| grid.spacing_mm[a] * strides[a] as f64),
            origin_mm: grid.centre_mm(first),
        };
        let mut values = Vec::with_capacity(kept.voxel_count());
        for row in zs.flat_map(|z| ys.clone().map(move |y| grid.index([0, y, z]))) {
            values.extend(xs.clone().map(|x| value(row + x)));
        }
        Self { is_thinned: strides != [1; 3], ..Self::of(kept, &values, finest_step) }
    }

    /// The share of each voxel that is inside, on a grid of the structure's own with an empty rim.
    pub fn of_structure(structure: &Structure, [low, high]: [[f64; 3]; 2], most_voxels: usize) -> Self {
        let (mut from, mut to) = ([f64::MAX; 3], [f64::MIN; 3]);
        for contour in &structure.contours {
            for &[x, y] in &contour.points_mm {
                for (a, (at_mm, reach_mm)) in
                    [(x, 0.0), (y, 0.0), (contour.z_mm, structure.thickness_mm)].into_iter().enumerate()
                {
                    (from[a], to[a]) = (from[a].min(at_mm - reach_mm), to[a].max(at_mm + reach_mm));
                }
            }
        }
        let from = [0, 1, 2].map(|a| from[a].clamp(low[a], high[a]));
        let size_mm = [0, 1, 2].map(|a| to[a].clamp(from[a], high[a]) - from[a]);
        let shape = |voxel_mm: f64| size_mm.map(|mm| (mm / voxel_mm).ceil() as usize + 2);
        let mut voxel_mm = FINEST_STRUCTURE_MM;
        while shape(voxel_mm).iter().product::<usize>() > most_voxels.max(27) {
            voxel_mm *= 1.1;
        }
        let grid = Grid::from_corner(from.map(|mm| mm - voxel_mm), [voxel_mm; 3], shape(voxel_mm));
        Self::of(grid, &structure.coverage(&grid), SHARE_STEP)
    }

    fn of(grid: Grid, values: &[f32], finest_step: f64) -> Self {
        let largest = values.iter().map(|value| value.abs()).fold(f32::MIN_POSITIVE, f32::max);
        let step = 10f64.powi((f64::from(largest) / LEAST_STEPS).log10().floor() as i32).max(finest_step);
        let (mut bytes, mut previous, per_step) = (vec![0; 2 * values.len()], 0_i16, step.recip());
        let (lows, highs) = bytes.split_at_mut(values.len());
        for ((&value, low), high) in values.iter().zip(lows).zip(highs) {
            let steps = f64::from(value) * per_step;
            let multiple = if value.is_nan() { ABSENT } else { (steps + 0.5_f64.copysign(steps)) as i16 };
            let change = multiple.wrapping_sub(previous);
            [*low, *high] = ((change << 1) ^ (change >> 15)).to_le_bytes();
            previous = multiple;
        }
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
        // Writing to memory does not fail.
        let compressed = encoder.write_all(&bytes).and_then(|()| encoder.finish()).unwrap_or_default();
        Self { grid, step, data: base64::engine::general_purpose::STANDARD.encode(compressed), is_thinned: false }
    }

    /// Its length in the page.
    pub fn bytes(&self) -> usize {
        self.data.len()
    }
}

/// Along each axis, the voxels that reach into the box.
pub fn voxels_within(grid: &Grid, [low, high]: [[f64; 3]; 2]) -> [Range<usize>; 3] {
    [0, 1, 2].map(|a| {
        let [from, to] = [low[a], high[a]].map(|mm| (mm - grid.min_mm()[a]) / grid.spacing_mm[a]);
        let end = ((to - 1e-6).ceil() as usize).min(grid.shape[a]);
        ((from + 1e-6) as usize).min(end)..end
    })
}

/// The part of the ranges that holds all their values but NaN.
fn occupied(grid: &Grid, value: &dyn Fn(usize) -> f32, [xs, ys, zs]: [Range<usize>; 3]) -> [Range<usize>; 3] {
    let (mut start, mut end) = ([usize::MAX; 3], [0; 3]);
    for (y, z) in zs.flat_map(|z| ys.clone().map(move |y| (y, z))) {
        let row = grid.index([0, y, z]);
        let has_value = |x: &usize| !value(row + x).is_nan();
        let Some(first) = xs.clone().find(has_value) else { continue };
        for voxel in [[first, y, z], [xs.clone().rfind(has_value).unwrap_or(first), y, z]] {
            (start, end) = ([0, 1, 2].map(|a| start[a].min(voxel[a])), [0, 1, 2].map(|a| end[a].max(voxel[a] + 1)));
        }
    }
    [0, 1, 2].map(|a| start[a].min(end[a])..end[a])
}

/// The axis with the finest voxels is thinned first.
fn strides(grid: &Grid, ranges: &[Range<usize>; 3], most_voxels: usize) -> [usize; 3] {
    let mut strides = [1; 3];
    loop {
        let counts = [0, 1, 2].map(|a| ranges[a].len().div_ceil(strides[a]));
        let spacing_mm = |a: usize| grid.spacing_mm[a] * strides[a] as f64;
        match (0..3).filter(|&a| counts[a] > 1).min_by(|&a, &b| spacing_mm(a).total_cmp(&spacing_mm(b))) {
            Some(axis) if counts.iter().product::<usize>() > most_voxels => strides[axis] += 1,
            _ => return strides,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    fn unpack(packed: &Packed) -> Vec<f64> {
        let (compressed, mut bytes) = (base64::engine::general_purpose::STANDARD.decode(&packed.data).unwrap(), vec![]);
        flate2::read::ZlibDecoder::new(&compressed[..]).read_to_end(&mut bytes).unwrap();
        let ((lows, highs), mut multiple) = (bytes.split_at(packed.grid.voxel_count()), 0_i16);
        let value = |(&low, &high): (&u8, &u8)| {
            let code = i32::from(u16::from_le_bytes([low, high]));
            multiple = multiple.wrapping_add((if code % 2 == 0 { code / 2 } else { -(code + 1) / 2 }) as i16);
            if multiple == ABSENT { f64::NAN } else { f64::from(multiple) * packed.step }
        };
        lows.iter().zip(highs).map(value).collect()
    }

    #[test]
    fn each_packed_value_is_that_of_the_voxel_at_its_place() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let shape = [(); 3].map(|()| random.usize(1..12));
            let grid = Grid::from_corner([-4.0; 3], [(); 3].map(|()| 0.5 + random.f64()), shape);
            let (size, gaps) = (10_f32.powi(random.i32(-12..12)), 1.2 * random.f32());
            let mut draw = || if random.f32() < gaps { f32::NAN } else { size * (random.f32() - 0.5) };
            let values: Vec<f32> = (0..grid.voxel_count()).map(|_| draw()).collect();
            let most = random.usize(1..800);
            let packed = Packed::new(&grid, &|i| values[i], [grid.min_mm(), grid.max_mm()], 0.0, most);
            let found = unpack(&packed);
            assert!(found.len() <= most);
            for (i, found) in found.iter().enumerate() {
                let point_mm = packed.grid.centre_mm(packed.grid.voxel(i));
                let voxel = [0, 1, 2].map(|a| ((point_mm[a] + 4.0) / grid.spacing_mm[a]) as usize);
                let value = f64::from(values[grid.index(voxel)]);
                assert!((found - value).abs() <= 2.6e-4 * f64::from(size) || found.is_nan() && value.is_nan());
            }
            let count = values.iter().filter(|value| !value.is_nan()).count();
            assert!(packed.is_thinned || found.iter().filter(|value| !value.is_nan()).count() == count);
        }
    }
}
