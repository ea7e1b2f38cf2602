use std::f64::consts::TAU;
use std::ops::ControlFlow;

use nalgebra::{Complex, DMatrix, DVector, Vector3};

use super::*;
use crate::ErrorKind;
use crate::device::energy::{EnergyDevice, Stencil, TAPS};
use crate::device::{Cpu, Memory, testing};
use crate::model::{Gaussian, Grid, Material, Medium, Method, Optics, Physics, Scattering, Spot, Wanted};
use crate::physics::{LEXAN, WATER, water};

const SCHEMES: [Scheme; 2] = [Scheme::Paper, Scheme::Improved];
const ENERGY_MEV: f64 = 30.0;

/// A beam of 8.9 mm range, with a spectrum wide enough for cells of 1 mm.
fn beam(origin_mm: [f64; 3], direction: [f64; 3]) -> Field {
    let along = Vector3::from(direction).normalize();
    let first = along.cross(&Vector3::new(0.6, -0.8, 0.1)).normalize();
    let profile = vec![Gaussian { weight: 1.0, optics: [Optics::parallel(1.8); 2] }];
    let spot = Spot { energy_mev: ENERGY_MEV, energy_sigma_mev: 2.0, position_mm: [0.0; 2], profile, protons: 1e9 };
    Field {
        name: "A".into(),
        origin_mm,
        axes: [first.into(), along.cross(&first).into(), along.into()],
        source_distance_mm: [f64::INFINITY; 2],
        spots: vec![spot],
        ..Field::default()
    }
}

/// A cube of water around the origin, with a second material that no voxel has yet.
fn cube(scheme: Scheme, order: usize, fields: Vec<Field>) -> Problem {
    let grid = Grid::from_corner([-8.0; 3], [1.0; 3], [16; 3]);
    let materials =
        vec![Material { composition: 0, density_g_cm3: 1.0 }, Material { composition: 1, density_g_cm3: 0.7 }];
    Problem {
        medium: Medium { grid, compositions: vec![WATER, LEXAN], materials, voxels: vec![0; grid.voxel_count()] },
        fields,
        physics: Physics { scattering: Scattering::Boltzmann, nuclear: false },
        settings: Settings { method: Method::Energy, scheme, angular_order: Some(order), ..Settings::default() },
        dose_grid: grid,
        wanted: Wanted::default(),
    }
}

fn along_z(scheme: Scheme, order: usize) -> Problem {
    cube(scheme, order, vec![beam([0.0; 3], [0.0, 0.0, 1.0])])
}

fn with_insert(mut problem: Problem) -> Problem {
    let grid = problem.medium.grid;
    for (index, material) in problem.medium.voxels.iter_mut().enumerate() {
        let [_, y, z] = grid.voxel(index);
        *material = u16::from(y < 8 && (2..6).contains(&z));
    }
    problem
}

fn run(problem: &Problem, backend: &impl Backend) -> Result<Solution> {
    solve(problem, &problem.fields, backend, &|_| ControlFlow::Continue(()))
}

fn on_cpu(problem: &Problem) -> Solution {
    run(problem, &Cpu::new()).unwrap()
}

/// The worst voxel, over the maximum.
fn difference(a: &[f32], b: &[f32]) -> f32 {
    assert!(a.iter().chain(b).all(|value| value.is_finite()));
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f32::max) / b.iter().copied().fold(0.0, f32::max)
}

fn sum(values: &[f32]) -> f64 {
    values.iter().map(|&value| f64::from(value)).sum()
}

/// D⁺ for `sign` 1 and D⁻ for −1, on the unit interval.
fn upwind(scheme: Scheme, count: usize, sign: f64) -> DMatrix<f64> {
    let weights = stencil::weights(scheme, count, 1.0 / count as f64);
    DMatrix::from_fn(count, count, |i, j| {
        (j + 3)
            .checked_sub(i)
            .filter(|&tap| tap < TAPS)
            .map_or(0.0, |tap| weights[i][0][tap] + sign * weights[i][1][tap])
    })
}

#[test]
fn stencils_converge_at_their_orders() {
    for (scheme, order) in [(Scheme::Paper, 2.0), (Scheme::Improved, 5.0)] {
        for sign in [1.0, -1.0] {
            let error = |count: usize| {
                let x = DVector::from_fn(count, |i, _| (i as f64 + 0.5) / count as f64 - 0.5);
                let pulse = x.map(|x| (-150.0 * x * x).exp());
                (upwind(scheme, count, sign) * &pulse + 300.0 * x.component_mul(&pulse)).amax()
            };
            let measured = (error(128) / error(256)).log2();
            assert!((measured - order).abs() < 0.05, "{scheme:?}: {measured}");
        }
    }
}

#[test]
fn stencils_lose_protons_only_at_the_downwind_face() {
    for (scheme, count) in SCHEMES.into_iter().flat_map(|scheme| [1, 2, 5, 7, 8, 20].map(|count| (scheme, count))) {
        let (sums, outflow) =
            (upwind(scheme, count, 1.0).row_sum(), stencil::outflow(scheme, count, 1.0 / count as f64));
        let (all, on_box) = (stencil::weights(scheme, count, 0.5), stencil::on_box(scheme, [count; 3], [0.5; 3]));
        for cell in 0..count {
            assert!((sums[cell] - outflow[cell][0] - outflow[cell][1]).abs() < 1e-9);
            assert!(cell + 3 >= count || sums[cell].abs() < 1e-9);
            let rows = on_box.weights[1][Stencil::place(cell, count)];
            assert!(
                (0..2).all(|row| (0..TAPS).all(|tap| (f64::from(rows[row][tap]) - all[cell][row][tap]).abs() < 1e-6))
            );
        }
    }
}

#[test]
fn every_step_is_stable_along_the_diagonal() {
    for scheme in SCHEMES {
        let problem = with_insert(along_z(scheme, 3));
        let plan = Plan::new(&problem, &problem.fields).unwrap();
        let [central, dissipative] = stencil::weights(scheme, 9, 1.0)[4];
        for flight in (0..plan.nodes_mev.len() - 1).map(|node| plan.flight(node)) {
            let courant = 3_f64.sqrt() * f64::from(flight.path_mm[0].max(flight.path_mm[1]));
            for angle in (0..200).map(|i| TAU * f64::from(i) / 200.0) {
                let wave =
                    |tap: usize| Complex::from_polar(central[tap] + dissipative[tap], angle * (tap as f64 - 3.0));
                let f = -courant * (0..TAPS).map(wave).sum::<Complex<f64>>();
                let growth = flight.factors.iter().fold(Complex::ONE, |y, &c| 1.0 + f64::from(c) * f * y);
                assert!(growth.norm() < 1.0 + 1e-6, "{scheme:?}: {growth}");
            }
        }
    }
}

#[test]
fn beams_along_all_six_directions_give_the_same_dose_rotated() {
    for scheme in SCHEMES {
        let dose = |axis: usize, sign: f64| {
            let mut problem =
                cube(scheme, 31, vec![beam([0.0; 3], std::array::from_fn(|a| if a == axis { sign } else { 0.0 }))]);
            problem.settings.tolerance = Some(1e-3);
            let (energy, grid) = (on_cpu(&problem).energy_mev, problem.medium.grid);
            let turned = |[x, y, z]: [usize; 3]| {
                let mut voxel = [if sign > 0.0 { z } else { 15 - z }, x, y];
                voxel.rotate_right(axis);
                energy[grid.index(voxel)]
            };
            (0..grid.voxel_count()).map(|index| turned(grid.voxel(index))).collect::<Vec<_>>()
        };
        let expected = dose(2, 1.0);
        for (axis, sign) in [(0, 1.0), (0, -1.0), (1, 1.0), (1, -1.0), (2, -1.0)] {
            let error = difference(&dose(axis, sign), &expected);
            assert!(error < 2e-3, "{scheme:?} {axis} {sign}: {error}");
        }
    }
}

/// In Fokker-Planck's theory the mean cosine falls as exp(−∫ σ_1 ds), which with Fermi and Eyges gives the
/// variance ∫ σ_1(s′) (s − s′)² ds′ across the beam. Here it is averaged over the energy deposited.
#[test]
fn the_beam_widens_as_fermi_and_eyges_say() {
    let mut problem = along_z(Scheme::Improved, 75);
    problem.physics.scattering = Scattering::FokkerPlanck;
    problem.settings.tolerance = Some(5e-4);
    let variance = |energy: &[f32]| {
        let grid = problem.medium.grid;
        let second = |(index, &value): (usize, &f32)| f64::from(value) * grid.centre_mm(grid.voxel(index))[0].powi(2);
        energy.iter().enumerate().map(second).sum::<f64>() / sum(energy)
    };
    problem.wanted.uncollided = true;
    let solution = on_cpu(&problem);
    let found = variance(&solution.energy_mev) - variance(solution.uncollided_mev.as_ref().unwrap());

    // Three energies stand for the spectrum, by the Gauss-Hermite rule.
    let (mut moment, step_mev) = (0.0, 0.25);
    for (start, weight) in [(-1.732, 1.0 / 6.0), (0.0, 2.0 / 3.0), (1.732, 1.0 / 6.0)] {
        let energies =
            (0..).map(|i| ENERGY_MEV + 2.0 * start - step_mev * (f64::from(i) + 0.5)).take_while(|&e| e > 0.0);
        let depth = |e| water().transport_moment_mm(e, 1) * step_mev / water().stopping_mev_mm(e);
        let path: Vec<(f64, f64)> = energies.map(|e| (water().range_mm(e), depth(e))).collect();
        for (i, (range, _)) in path.iter().enumerate() {
            moment += weight
                * step_mev
                * path[..i].iter().map(|(before, depth)| depth * (before - range).powi(2)).sum::<f64>();
        }
    }
    let expected = moment / ENERGY_MEV;
    assert!((found / expected - 1.0).abs() < 0.1, "{found} against {expected} mm²");
}

#[test]
fn the_balance_closes_when_protons_leave_or_react() {
    let oblique = beam([0.0, 5.0, -8.0], [0.2, 0.5, 1.0]);
    for (scheme, within) in [(Scheme::Paper, 0.02), (Scheme::Improved, 0.003)] {
        for (nuclear, field) in [(false, oblique.clone()), (true, beam([0.0; 3], [0.0, 0.0, 1.0]))] {
            let mut problem = with_insert(cube(scheme, 55, vec![field]));
            problem.physics.nuclear = nuclear;
            let solution = on_cpu(&problem);
            let balance = solution.balance;
            assert!((balance.in_mev / (1e9 * ENERGY_MEV) - 1.0).abs() < 1e-4);
            assert!((sum(&solution.energy_mev) / balance.deposited_mev - 1.0).abs() < 1e-4);
            assert!(
                ((balance.deposited_mev + balance.escaped_mev) / balance.in_mev - 1.0).abs() < within,
                "{balance:?}"
            );
            assert!(balance.escaped_mev > if nuclear { 0.004 } else { 0.2 } * balance.in_mev, "{balance:?}");
        }
    }
}

#[test]
fn the_rank_falls_once_a_beam_has_passed_through() {
    for scheme in SCHEMES {
        let mut problem = along_z(scheme, 55);
        problem.fields[0].spots[0].energy_mev = 80.0;
        let solution = on_cpu(&problem);
        assert_eq!(solution.warnings, Vec::<String>::new());
        // The march goes on for three times the width of the cube.
        let ranks = solution.ranks;
        assert!(ranks[ranks.len() * 9 / 10..].iter().all(|&rank| rank <= 4), "{scheme:?}: {ranks:?}");
    }
}

#[test]
fn the_shaders_agree_with_the_cpu_and_read_back_twice_a_step() {
    let Some(gpu) = testing::gpu() else { return };
    // Less than the widest matrices of these solves, so that they go through in slabs.
    let gpu = gpu.with_binding_len(50_000);
    for (scheme, scattering) in [(Scheme::Paper, Scattering::FokkerPlanck), (Scheme::Improved, Scattering::Boltzmann)] {
        let mut problem = with_insert(cube(scheme, 11, vec![beam([0.0; 3], [0.1, 0.0, 1.0])]));
        (problem.physics, problem.settings.max_rank) = (Physics { scattering, nuclear: true }, Some(8));
        gpu.meter().take();
        let (found, expected) = (run(&problem, &gpu).unwrap(), on_cpu(&problem));
        let error = difference(&found.energy_mev, &expected.energy_mev);
        assert!(error < 5e-3, "{scheme:?}: {error}");
        assert!((found.balance.escaped_mev - expected.balance.escaped_mev).abs() < 1e-3 * expected.balance.in_mev);
        let (counters, steps) = (gpu.meter().take(), found.ranks.len() as u64);
        assert!(counters.readbacks <= 2 * steps);
        assert!(counters.bytes_read_back <= 16 * 4096 + 1024 * steps, "{}", counters.bytes_read_back);
        assert!(counters.buffers_created < 80, "{}", counters.buffers_created);
    }
}

#[test]
fn a_step_on_a_coarse_grid_takes_few_dispatches_and_repeats_exactly() {
    let Some(gpu) = testing::gpu() else { return };
    // So many moments that, as with P_75, the workgroups share out the rows of V.
    let mut problem = along_z(Scheme::Paper, 45);
    (problem.fields[0].spots[0].energy_mev, problem.fields[0].spots[0].energy_sigma_mev) = (10.0, 1.0);
    let plan = Plan::new(&problem, &problem.fields).unwrap();
    let solve = || {
        let kernels = gpu.energy_kernels_of_a_card().unwrap();
        march(&plan, &problem.fields, &kernels, &|_| ControlFlow::Continue(())).unwrap()
    };
    let found = solve();
    let (dispatches, steps) = (gpu.meter().take().dispatches(), found.ranks.len() as u64);
    assert!(steps > 4 && dispatches <= 40 * steps, "{dispatches} in {steps} steps");
    assert!(difference(&found.energy_mev, &on_cpu(&problem).energy_mev) < 5e-3);
    assert_eq!(solve().energy_mev, found.energy_mev);
}

#[test]
fn many_directions_in_one_solve_add_up() {
    let fan = |i: usize| beam([0.0; 3], [0.1 * i as f64, 0.05, 1.0]);
    let solved = |fields: Vec<Field>| {
        let mut problem = cube(Scheme::Improved, 19, fields);
        problem.physics.scattering = Scattering::FokkerPlanck;
        on_cpu(&problem)
    };
    let mut apart = solved((0..5).map(fan).collect());
    apart.add(&solved((5..10).map(fan).collect()));
    let error = difference(&solved((0..10).map(fan).collect()).energy_mev, &apart.energy_mev);
    assert!(error < 5e-3, "{error}");
}

#[test]
fn everything_wanted_is_scored() {
    let mut problem = along_z(Scheme::Improved, 75);
    problem.medium.materials[0].density_g_cm3 = 1.25;
    problem.dose_grid = Grid::from_corner([-8.0; 3], [2.0; 3], [8; 3]);
    problem.wanted = Wanted { dose_to_water: true, letd: true, uncollided: true, factors_at_mev: Some(10.0) };
    let solution = on_cpu(&problem);
    assert_eq!((solution.grid, solution.energy_mev.len()), (problem.dose_grid, 512));
    assert!(difference(solution.energy_to_water_mev.as_ref().unwrap(), &solution.energy_mev) < 1e-4);
    let uncollided = sum(solution.uncollided_mev.as_ref().unwrap()) / sum(&solution.energy_mev);
    assert!((0.1..0.6).contains(&uncollided), "{uncollided}");

    // Every proton stops, so the LET sum is ∫ S dE for each.
    let sums = solution.let_sums.unwrap();
    let integral: f64 = (0..3000).map(|i| 0.01 * water().stopping_mev_mm(0.01 * (f64::from(i) + 0.5))).sum();
    assert!((sum(&sums.water) / (1e9 * integral) - 1.0).abs() < 0.02, "{}", sum(&sums.water) / integral);
    assert!((sum(&sums.medium) / sum(&sums.water) - 1.25).abs() < 1e-3);
    assert_eq!(sums.energy_mev, solution.energy_mev);

    // By 10 MeV most protons have scattered, and moment 0 counts them.
    let factors = solution.factors.unwrap();
    let rank = factors.singular_values.len();
    let [u, v] = [&factors.spatial_basis, &factors.angular_basis]
        .map(|values| DMatrix::from_column_slice(values.len() / rank, rank, values));
    assert_eq!((u.nrows(), v.nrows()), (4096, 76 * 76));
    assert!([&u, &v].iter().all(|basis| (basis.transpose() * *basis).is_identity(1e-2)));
    let protons =
        (&u * DMatrix::from_diagonal(&DVector::from_vec(factors.singular_values)) * v.row(0).transpose()).sum();
    assert!((0.8e9..1.0e9).contains(&protons) && (factors.energy_mev - 10.0).abs() < 1.3, "{protons}");
}

#[test]
fn limits_end_in_a_warning_or_an_error() {
    let refusal = |change: fn(&mut Problem)| {
        let mut problem = with_insert(along_z(Scheme::Improved, 19));
        change(&mut problem);
        let error = run(&problem, &Cpu::new()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Input);
        error.to_string()
    };
    assert!(
        refusal(|problem| problem.medium.materials[1].density_g_cm3 = 0.0012).contains("solver.method = \"depth\"")
    );
    assert!(refusal(|problem| problem.settings.max_rank = Some(101)).contains("solver.max_rank"));
    assert!(refusal(|problem| problem.settings.angular_order = Some(161)).contains("solver.angular_order"));
    assert!(refusal(|problem| problem.settings.tolerance = Some(f64::NAN)).contains("solver.tolerance"));

    let mut problem = with_insert(along_z(Scheme::Improved, 19));
    let warned = |problem: &Problem, text: &str| on_cpu(problem).warnings.iter().any(|warning| warning.contains(text));
    assert!(!warned(&problem, "solver.max_rank"));
    (problem.settings.max_rank, problem.wanted.factors_at_mev) = (Some(3), Some(200.0));
    assert!(warned(&problem, "solver.max_rank") && warned(&problem, "no factors"));
    let stop =
        |now: crate::Progress| if now.fraction > 0.5 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    assert_eq!(solve(&problem, &problem.fields, &Cpu::new(), &stop).unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(fits(&problem, Some(1000)).unwrap_err().to_string().contains("GB"));
}

#[test]
fn an_unstable_march_ends_in_an_error() {
    let problem = along_z(Scheme::Paper, 55);
    let mut plan = Plan::new(&problem, &problem.fields).unwrap();
    let bottom = plan.nodes_mev.pop();
    plan.nodes_mev = plan.nodes_mev.into_iter().step_by(5).chain(bottom).collect();
    let error = march(&plan, &problem.fields, &Cpu::new().energy_kernels().unwrap(), &|_| ControlFlow::Continue(()))
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Solver, "{error}");
}

#[test]
fn cells_are_split_along_a_beam_that_they_cannot_resolve() {
    let mut problem = with_insert(cube(Scheme::Improved, 19, vec![beam([0.0; 3], [0.0, -1.0, 0.0])]));
    let inner = cells::inner(&problem);
    assert_eq!(inner.medium.grid.shape, [16, 32, 16]);
    assert_eq!(inner.medium.density_on(&problem.dose_grid), problem.medium.density_on(&problem.dose_grid));
    assert_eq!(cells::warning(&inner), None);
    problem.fields[0].spots[0].energy_sigma_mev = 0.0;
    assert!(cells::warning(&cells::inner(&problem)).unwrap().contains("along y"));
    problem.settings.scheme = Scheme::Paper;
    assert_eq!(*cells::inner(&problem), problem);
}
