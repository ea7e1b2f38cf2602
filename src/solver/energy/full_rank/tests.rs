use std::ops::ControlFlow;

use nalgebra::DMatrix;

use super::*;
use crate::device::Cpu;
use crate::model::{Gaussian, Grid, Material, Medium, Optics, Physics, Scattering, Settings, Spot, Wanted};
use crate::physics::{LEXAN, WATER};
use crate::solver::energy::{self, stencil};

const GO_ON: Observer = &|_| ControlFlow::Continue(());
const SCHEMES: [Scheme; 2] = [Scheme::Paper, Scheme::Improved];

/// A beam of 24 MeV along `axis` through the middle of a box of water, with a light plate on one side.
fn problem(shape: [usize; 3], axis: usize, scattering: Scattering, scheme: Scheme, order: usize) -> Problem {
    let grid = Grid::from_corner([0.0; 3], [0.5; 3], shape);
    let across = (axis + 1) % 3;
    let in_plate = |voxel: [usize; 3]| (3..6).contains(&voxel[axis]) && voxel[across] < shape[across] / 2;
    let profile = vec![Gaussian { weight: 1.0, optics: [Optics::parallel(0.6); 2] }];
    let field = Field {
        name: "A".into(),
        origin_mm: grid.max_mm().map(|size| size / 2.0),
        axes: [1, 2, 0].map(|turn| [0, 1, 2].map(|a| f64::from(a == (axis + turn) % 3))),
        source_distance_mm: [f64::INFINITY; 2],
        spots: vec![Spot { energy_mev: 24.0, energy_sigma_mev: 0.8, position_mm: [0.0; 2], profile, protons: 1e9 }],
        ..Field::default()
    };
    let medium = Medium {
        grid,
        compositions: vec![WATER, LEXAN],
        materials: vec![
            Material { composition: 0, density_g_cm3: 1.0 },
            Material { composition: 1, density_g_cm3: 0.7 },
        ],
        voxels: (0..grid.voxel_count()).map(|index| u16::from(in_plate(grid.voxel(index)))).collect(),
    };
    Problem {
        medium,
        fields: vec![field],
        physics: Physics { scattering, nuclear: false },
        settings: Settings { scheme, angular_order: Some(order), ..Settings::default() },
        dose_grid: grid,
        wanted: Wanted::default(),
    }
}

fn run(problem: &Problem) -> Solution {
    solve(problem, &problem.fields, GO_ON).unwrap()
}

/// The largest difference, over the reference's maximum.
fn error(values: &[f32], reference: &[f32]) -> f32 {
    assert!(values.iter().chain(reference).all(|value| value.is_finite()));
    let worst = values.iter().zip(reference).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max);
    worst / reference.iter().copied().fold(0.0, f32::max)
}

#[test]
fn streaming_equals_upwinding_in_the_dense_eigenbasis() {
    let mut random = fastrand::Rng::with_seed(1);
    // The last has more than one strip, and blocks of every size that the kernel treats apart.
    for (shape, order, scheme) in
        [([1, 2, 1], 1, Scheme::Paper), ([5, 3, 8], 4, Scheme::Improved), ([31, 19, 2], 16, Scheme::Paper)]
    {
        let problem = problem(shape, 2, Scattering::Boltzmann, scheme, order);
        let (grid, plan) = (problem.medium.grid, Plan::new(&problem, &problem.fields).unwrap());
        let layout = Layout::new(&grid, order);
        let (cells, moments) = (grid.voxel_count(), layout.moments);
        let y = DMatrix::from_fn(cells, moments, |_, _| random.f64() - 0.5);
        let path_mm = |cell: usize| 1.0 + (cell % 7) as f32 / 10.0;

        let mut expected = DMatrix::zeros(cells, moments);
        for axis in 0..3 {
            let flux = angular::flux_matrix(order, axis);
            let unit = |j: usize| (0..moments).map(|i| f64::from(i == j)).collect::<Vec<_>>();
            let eigen = DMatrix::from_iterator(moments, moments, (0..moments).flat_map(|j| flux.apply(&unit(j))))
                .symmetric_eigen();
            let (waves, weights) = (&y * &eigen.eigenvectors, stencil::weights(scheme, shape[axis], 0.5));
            let upwind = |cell: usize, wave: usize| {
                let (speed, voxel) = (eigen.eigenvalues[wave], grid.voxel(cell));
                let [central, dissipative] = weights[voxel[axis]];
                let inside = (0..7).filter(|tap| (3..shape[axis] + 3).contains(&(voxel[axis] + tap)));
                let term = |tap: usize| {
                    let other =
                        grid.index(std::array::from_fn(|a| if a == axis { voxel[a] + tap - 3 } else { voxel[a] }));
                    (central[tap] + speed.signum() * dissipative[tap])
                        * f64::from(path_mm(other))
                        * waves[(other, wave)]
                };
                speed * inside.map(term).sum::<f64>()
            };
            expected -= DMatrix::from_fn(cells, moments, upwind) * eigen.eigenvectors.transpose();
        }

        let row = |matrix: &DMatrix<f64>, z: usize, moment: usize| -> Vec<f32> {
            (0..layout.cells).map(|cell| matrix[(z * layout.cells + cell, moment)] as f32).collect()
        };
        let mut planes = vec![layout.zeros(); shape[2]];
        for (z, plane) in planes.iter_mut().enumerate() {
            (0..moments).for_each(|moment| layout.row_mut(plane, moment).copy_from_slice(&row(&y, z, moment)));
        }
        let streaming = Streaming::new(&plan, layout);
        for z in 0..shape[2] {
            let mut sum = layout.zeros();
            streaming.add(&planes, z, path_mm, &mut sum);
            let found: Vec<f32> = (0..moments).flat_map(|moment| layout.row_mut(&mut sum, moment).to_vec()).collect();
            let expected: Vec<f32> = (0..moments).flat_map(|moment| row(&expected, z, moment)).collect();
            assert!(error(&found, &expected) < 1e-5, "{shape:?}");
        }
    }
}

#[test]
fn a_box_wide_enough_keeps_all_the_energy_and_a_short_one_counts_what_leaves() {
    for scheme in SCHEMES {
        let balance = run(&problem([14, 14, 22], 2, Scattering::Boltzmann, scheme, 17)).balance;
        assert!((balance.deposited_mev / balance.in_mev - 1.0).abs() < 5e-3, "{scheme:?} {balance:?}");

        let mut short = problem([8, 8, 8], 2, Scattering::FokkerPlanck, scheme, 11);
        short.physics.nuclear = true;
        let balance = run(&short).balance;
        assert!(balance.escaped_mev > 0.4 * balance.in_mev, "{scheme:?} {balance:?}");
        assert!(
            ((balance.deposited_mev + balance.escaped_mev) / balance.in_mev - 1.0).abs() < 2e-3,
            "{scheme:?} {balance:?}"
        );
    }
}

#[test]
fn the_slab_changes_nothing_since_a_beam_across_it_gives_the_same_dose() {
    for scheme in SCHEMES {
        let along = run(&problem([8, 7, 24], 2, Scattering::Boltzmann, scheme, 15));
        let across = run(&problem([24, 8, 7], 0, Scattering::Boltzmann, scheme, 15));
        let turned = |index: usize| {
            let [x, y, z] = along.grid.voxel(index);
            across.energy_mev[across.grid.index([z, x, y])]
        };
        let turned: Vec<f32> = (0..along.energy_mev.len()).map(turned).collect();
        assert!(error(&turned, &along.energy_mev) < 1e-4, "{scheme:?}");
    }
}

#[test]
fn low_rank_converges_to_full_rank_as_the_tolerance_falls() {
    for scheme in SCHEMES {
        for scattering in [Scattering::Boltzmann, Scattering::FokkerPlanck] {
            let mut problem = problem([8, 8, 18], 2, scattering, scheme, 15);
            let full = run(&problem).energy_mev;
            let errors = [0.1, 0.01, 0.001].map(|tolerance| {
                (problem.settings.tolerance, problem.settings.max_rank) = (Some(tolerance), Some(100));
                error(&energy::solve(&problem, &problem.fields, &Cpu::new(), GO_ON).unwrap().energy_mev, &full)
            });
            assert!(
                errors[1] < errors[0] && errors[2] < errors[1] / 4.0 && errors[2] < 5e-4,
                "{scheme:?} {scattering:?} {errors:?}"
            );
        }
    }
}
