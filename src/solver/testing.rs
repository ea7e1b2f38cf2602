//! Small problems for the solvers' tests.

use std::ops::ControlFlow;

use crate::device::{Device, DeviceChoice};
use crate::model::*;
use crate::physics::{AIR, AIR_DENSITY_G_CM3, WATER, schneider};

pub const IN_WATER: u16 = 0;
pub const IN_AIR: u16 = 1;
pub const IN_BONE: u16 = 2;
pub const IN_LUNG: u16 = 3;

pub fn spot(energy_mev: f64, sigma_mm: f64) -> Spot {
    let profile = vec![Gaussian { weight: 1.0, optics: [Optics::parallel(sigma_mm); 2] }];
    Spot { energy_mev, energy_sigma_mev: 0.01 * energy_mev, position_mm: [0.0; 2], profile, protons: 1.0 }
}

pub fn field(origin_mm: [f64; 3], direction: [f64; 3], spots: Vec<Spot>) -> Field {
    let direction = nalgebra::Vector3::from(direction).normalize();
    let helper = if direction.x.abs() < 0.9 { nalgebra::Vector3::x() } else { nalgebra::Vector3::y() };
    let second = direction.cross(&helper).normalize();
    let axes = [second.cross(&direction), second, direction].map(Into::into);
    let source_distance_mm = [f64::INFINITY; 2];
    Field { name: "beam".into(), origin_mm, axes, source_distance_mm, spots, ..Field::default() }
}

/// A phantom that is centred on x = y = 0 and starts at z = 0, with no nuclear interactions.
pub fn phantom(shape: [usize; 3], voxel_mm: f64, material: impl Fn([f64; 3]) -> u16, fields: Vec<Field>) -> Problem {
    let corner_mm = [-(shape[0] as f64) * voxel_mm / 2.0, -(shape[1] as f64) * voxel_mm / 2.0, 0.0];
    let grid = Grid::from_corner(corner_mm, [voxel_mm; 3], shape);
    let materials = [(0, 1.0), (1, AIR_DENSITY_G_CM3), (2, 1.9), (0, 0.26)];
    let medium = Medium {
        grid,
        compositions: vec![WATER, AIR, schneider::compositions()[schneider::composition_index(1500.0)]],
        materials: materials.map(|(composition, density_g_cm3)| Material { composition, density_g_cm3 }).into(),
        voxels: (0..grid.voxel_count()).map(|i| material(grid.centre_mm(grid.voxel(i)))).collect(),
    };
    let physics = Physics { scattering: Scattering::Boltzmann, nuclear: false };
    Problem { medium, fields, physics, settings: Settings::default(), dose_grid: grid, wanted: Wanted::default() }
}

/// One field along z into water.
pub fn water_tank(shape: [usize; 3], voxel_mm: f64, spots: Vec<Spot>) -> Problem {
    phantom(shape, voxel_mm, |_| IN_WATER, vec![field([0.0; 3], [0.0, 0.0, 1.0], spots)])
}

pub fn cpu() -> Device {
    Device::open(DeviceChoice::Cpu, None).unwrap()
}

pub fn solved(problem: &Problem) -> Solution {
    super::solve(problem, &[cpu()], &|_| ControlFlow::Continue(())).unwrap()
}

/// The largest difference, over the second array's maximum. Arrays that could not be told apart so are refused.
#[track_caller]
pub fn difference(a: &[f32], b: &[f32]) -> f32 {
    let most = b.iter().copied().fold(0.0, f32::max);
    assert!(a.len() == b.len() && most > 0.0 && a.iter().chain(b).all(|value| value.is_finite()));
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max) / most
}

#[test]
fn arrays_that_are_broken_empty_or_of_other_lengths_have_no_difference() {
    let pairs: [(&[f32], &[f32]); 5] =
        [(&[f32::NAN], &[1.0]), (&[1.0, 1.0], &[1.0, f32::NAN]), (&[0.0], &[0.0]), (&[], &[1.0]), (&[], &[])];
    assert!(pairs.iter().all(|(a, b)| std::panic::catch_unwind(|| difference(a, b)).is_err()));
    assert_eq!(difference(&[1.0, 3.0], &[2.0, 4.0]), 0.25);
}

/// The sum of each plane across z.
pub fn depth_curve(grid: &Grid, values: &[f32]) -> Vec<f64> {
    values.chunks(grid.shape[0] * grid.shape[1]).map(|plane| plane.iter().map(|&v| f64::from(v)).sum()).collect()
}

/// The mean and the standard deviation along an axis of the energy in plane `z`, less the voxels' own width.
pub fn lateral(solution: &Solution, z: usize, axis: usize) -> (f64, f64) {
    let (grid, mut sums) = (&solution.grid, [0.0; 3]);
    for index in grid.index([0, 0, z])..grid.index([0, 0, z + 1]) {
        let at = grid.centre_mm(grid.voxel(index))[axis];
        sums = [0, 1, 2].map(|n| sums[n] + f64::from(solution.energy_mev[index]) * at.powi(n as i32));
    }
    let mean = sums[1] / sums[0];
    (mean, (sums[2] / sums[0] - mean * mean - grid.spacing_mm[axis].powi(2) / 12.0).sqrt())
}
