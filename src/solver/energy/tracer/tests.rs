use std::ops::ControlFlow;

use nalgebra::Vector3;

use super::*;
use crate::model::{Gaussian, Material, Medium, Optics, Physics, Scattering, Scheme, Settings, Slab, Spot, Wanted};
use crate::physics::scattering::Collisions;
use crate::physics::{LEXAN, WATER, water};

const CUT_OFF_MEV: f64 = 0.011;
const STEPS: usize = 400;

fn spot(energy_mev: f64, spread: f64, sigma_mm: [f64; 2]) -> Spot {
    let profile = vec![Gaussian { weight: 1.0, optics: sigma_mm.map(Optics::parallel) }];
    Spot { energy_mev, energy_sigma_mev: spread * energy_mev, position_mm: [0.0; 2], profile, protons: 1.0 }
}

fn field(origin_mm: [f64; 3], direction: [f64; 3], spots: Vec<Spot>) -> Field {
    let along = Vector3::from(direction).normalize();
    let first = along.cross(&Vector3::new(0.6, -0.8, 0.1)).normalize();
    let axes = [first.into(), along.cross(&first).into(), along.into()];
    let source_distance_mm = [f64::INFINITY; 2];
    Field { name: "A".into(), origin_mm, axes, source_distance_mm, spots, ..Field::default() }
}

/// Water, with a second material that no voxel has yet.
fn problem(shape: [usize; 3], spacing_mm: [f64; 3], fields: Vec<Field>) -> Problem {
    let grid = Grid::from_corner([0.0; 3], spacing_mm, shape);
    let materials =
        vec![Material { composition: 0, density_g_cm3: 1.0 }, Material { composition: 1, density_g_cm3: 0.4 }];
    Problem {
        medium: Medium { grid, compositions: vec![WATER, LEXAN], materials, voxels: vec![0; grid.voxel_count()] },
        fields,
        physics: Physics { scattering: Scattering::Boltzmann, nuclear: false },
        settings: Settings { scheme: Scheme::Paper, ..Settings::default() },
        dose_grid: grid,
        wanted: Wanted::default(),
    }
}

/// One wide column of thin cells.
fn column(energy_mev: f64, spread: f64) -> Problem {
    let cell_mm = water().range_mm(energy_mev) / 800.0;
    let beam = field([50.0, 50.0, 0.0], [0.0, 0.0, 1.0], vec![spot(energy_mev, spread, [3.0; 2])]);
    problem([1, 1, 1100], [100.0, 100.0, cell_mm], vec![beam])
}

fn run(problem: &Problem, order: usize) -> (Uncollided, Vec<f64>) {
    let top_mev = top_energy_mev(&problem.fields);
    let edges: Vec<f64> = (0..=STEPS).map(|i| top_mev - (top_mev - CUT_OFF_MEV) * i as f64 / STEPS as f64).collect();
    (trace(problem, &problem.fields, order, &edges, &|_| ControlFlow::Continue(())).unwrap(), edges)
}

fn scattered(uncollided: &Uncollided, step: usize) -> Vec<f32> {
    let mut protons = vec![0.0; uncollided.solution.grid.voxel_count()];
    for direction in 0..uncollided.directions().len() {
        let mut own = vec![0.0; protons.len()];
        for cell in uncollided.scattered(direction, step, &mut own) {
            protons[cell] += own[cell];
        }
    }
    protons
}

fn sum(values: &[f32]) -> f64 {
    values.iter().map(|&value| f64::from(value)).sum()
}

/// The mean, deviation and skewness of a coordinate of the cells' centres.
fn moments(grid: &Grid, weights: &[f32], coordinate: impl Fn(Vector3<f64>) -> f64) -> [f64; 3] {
    let mean_of = |f: &dyn Fn(f64) -> f64| {
        let term =
            |(i, &weight): (usize, &f32)| f64::from(weight) * f(coordinate(grid.centre_mm(grid.voxel(i)).into()));
        weights.iter().enumerate().map(term).sum::<f64>() / sum(weights)
    };
    let mean = mean_of(&|x| x);
    let sigma = mean_of(&|x| (x - mean).powi(2)).sqrt();
    [mean, sigma, mean_of(&|x| ((x - mean) / sigma).powi(3))]
}

fn integral(low: f64, high: f64, f: impl Fn(f64) -> f64) -> f64 {
    (0..500).map(|i| f(low + (high - low) * (f64::from(i) + 0.5) / 500.0)).sum::<f64>() * (high - low) / 500.0
}

#[track_caller]
fn assert_near(value: f64, expected: f64, relative: f64) {
    assert!((value / expected - 1.0).abs() <= relative, "{value} is not within {relative} of {expected}");
}

/// P_0 hardly attenuates, and where its few collisions happen shows where protons have a given energy.
#[test]
fn range_and_spread_are_those_of_slowing_down_with_straggling() {
    for (energy, spread) in [(90.0, 0.01), (90.0, 0.0), (230.0, 0.002), (15.0, 0.0), (50.0, 0.02)] {
        let problem = column(energy, spread);
        let (uncollided, edges) = run(&problem, 0);
        for step in [STEPS / 2, STEPS * 9 / 10] {
            let reached = (edges[step] + edges[step + 1]) / 2.0;
            let [depth, sigma, skewness] = moments(&problem.medium.grid, &scattered(&uncollided, step), |p| p.z);
            let stopping = |e| water().stopping_mev_mm(e);
            let variance = integral(reached, energy, |e| water().straggling_mev2_mm(e) / stopping(e).powi(3))
                + (spread * energy / stopping(energy)).powi(2);
            assert_near(depth, water().range_mm(energy) - water().range_mm(reached), 1e-3);
            assert_near(sigma, variance.sqrt(), 0.015);
            assert!(skewness.abs() < 0.07, "{energy} {spread} {step}: {skewness}");
        }
    }
}

#[test]
fn attenuation_is_exponential_in_the_optical_depth() {
    for (scattering, scheme, nuclear) in [
        (Scattering::Boltzmann, Scheme::Paper, false),
        (Scattering::Boltzmann, Scheme::Improved, true),
        (Scattering::FokkerPlanck, Scheme::Paper, true),
    ] {
        let mut problem = column(90.0, 0.002);
        (problem.physics, problem.settings.scheme) = (Physics { scattering, nuclear }, scheme);
        problem.wanted = Wanted { letd: true, dose_to_water: true, ..Wanted::default() };
        let solution = run(&problem, 75).0.solution;
        let removal = |e| {
            let nuclear = if nuclear { water().nuclear_mm(e).total() } else { 0.0 };
            Collisions::new(water(), e, 75, scattering, scheme).total_mm + nuclear
        };
        for cell in [0, 200, 500] {
            let energy = water().energy_mev(water().range_mm(90.0) - solution.grid.centre_mm([0, 0, cell])[2]);
            let surviving = (-integral(energy, 90.0, |e| removal(e) / water().stopping_mev_mm(e))).exp();
            let (stopping, deposited) = (water().stopping_mev_mm(energy), f64::from(solution.energy_mev[cell]));
            assert_near(deposited, surviving * stopping * solution.grid.spacing_mm[2], 3e-3);
            assert_near(f64::from(solution.let_sums.as_ref().unwrap().medium[cell]) / deposited, stopping, 3e-3);
            assert_near(f64::from(solution.energy_to_water_mev.as_ref().unwrap()[cell]), deposited, 1e-5);
        }
    }
}

#[test]
fn energy_is_conserved_for_any_beams_and_media() {
    let mut random = fastrand::Rng::with_seed(1);
    for case in 0..12 {
        let mut beam = |slanted: bool| {
            let mut direction = [0; 3].map(|_| if slanted { random.f64() - 0.5 } else { 0.0 });
            direction[random.usize(..3)] += if random.bool() { 0.3 } else { -0.3 };
            let mut spots = [0, 1].map(|_| spot(20.0 + 25.0 * random.f64(), 0.03, [0.0, 2.0 * random.f64()]));
            spots[1].profile[0].optics[0].sigma_mm = 0.5;
            spots[1].position_mm = [3.0, -2.0];
            field([0; 3].map(|_| 8.0 * random.f64()), direction, spots.into())
        };
        let mut problem = problem([6, 5, 4], [1.5, 2.0, 2.5], vec![beam(false), beam(true)]);
        problem.medium.voxels.iter_mut().for_each(|voxel| *voxel = u16::from(random.f64() < 0.1));
        problem.physics.nuclear = case % 2 == 0;
        let (uncollided, edges) = run(&problem, [0, 19, 115][case % 3]);
        let balance = uncollided.solution.balance;
        let scattered_mev: f64 =
            (0..STEPS).map(|i| sum(&scattered(&uncollided, i)) * (edges[i] + edges[i + 1]) / 2.0).sum();
        assert_near(balance.in_mev, problem.fields.iter().map(Field::energy_mev).sum(), 1e-5);
        assert_near(sum(&uncollided.solution.energy_mev), balance.deposited_mev, 1e-4);
        assert_near(balance.deposited_mev + balance.escaped_mev + scattered_mev, balance.in_mev, 1e-4);
    }
}

#[test]
fn a_slanted_spot_keeps_its_place_and_its_two_elliptical_gaussians() {
    let mut spot = spot(30.0, 0.01, [0.8, 1.3]);
    spot.position_mm = [1.0, -0.5];
    spot.profile[0].weight = 0.7;
    spot.profile.push(Gaussian { weight: 0.3, optics: [1.5, 1.0].map(Optics::parallel) });
    for direction in [[0.0, -1.0, 0.0], [0.3, 1.0, -0.2]] {
        let beam = field([10.0, if direction[1] < 0.0 { 16.0 } else { 0.0 }, 11.0], direction, vec![spot.clone()]);
        let problem = problem([44, 32, 40], [0.5; 3], vec![beam.clone()]);
        let energy = run(&problem, 0).0.solution.energy_mev;
        for (i, variance) in [0.7 * 0.64 + 0.3 * 2.25, 0.7 * 1.69 + 0.3].into_iter().enumerate() {
            let lateral =
                |point: Vector3<f64>| (point - Vector3::from(beam.origin_mm)).dot(&Vector3::from(beam.axes[i]));
            let [mean, sigma, _] = moments(&problem.medium.grid, &energy, lateral);
            assert!((mean - spot.position_mm[i]).abs() < 0.005, "{mean}");
            assert_near(sigma, f64::sqrt(variance + 0.25 / 12.0), 3e-3);
        }
    }
}

#[test]
fn a_wide_slanted_beam_leaves_no_moire() {
    let beam = field([10.0, 10.0, 0.0], [0.37, 0.11, 1.0], vec![spot(60.0, 0.01, [1e4; 2])]);
    let problem = problem([20, 20, 8], [1.0; 3], vec![beam]);
    let (grid, energy) = (problem.medium.grid, run(&problem, 19).0.solution.energy_mev);
    for (x, y) in (5..20).flat_map(|x| (3..20).map(move |y| (x, y))) {
        assert_near(energy[grid.index([x, y, 6])].into(), energy[grid.index([10, 10, 6])].into(), 1e-4);
    }
}

#[test]
fn identical_rays_are_traced_once_and_an_insert_moves_the_range() {
    let beam = |direction| field([10.0, 10.0, 0.0], direction, vec![spot(50.0, 0.01, [3.0; 2])]);
    let mut problem = problem([20, 20, 40], [1.0; 3], vec![beam([0.0, 0.0, 1.0])]);
    assert_eq!(Bundle::new(&problem.medium, &beam([0.4, 0.2, 1.0])).paths.len(), 1);
    let grid = problem.medium.grid;
    for (i, voxel) in problem.medium.voxels.iter_mut().enumerate() {
        *voxel = u16::from(grid.voxel(i)[1] < 10 && (5..15).contains(&grid.voxel(i)[2]));
    }
    problem.medium.materials[1].composition = 0;
    let (uncollided, _) = run(&problem, 0);
    assert_eq!(uncollided.fields[0].bundle.paths.len(), 2);
    let stopping = scattered(&uncollided, STEPS * 9 / 10);
    let depth = |y: usize| {
        let row: Vec<f32> =
            stopping.iter().enumerate().map(|(i, &n)| if grid.voxel(i)[1] == y { n } else { 0.0 }).collect();
        moments(&grid, &row, |point| point.z)[0]
    };
    assert_near(depth(9) - depth(10), 6.0, 1e-3);
}

#[test]
fn fields_of_one_direction_share_a_source() {
    let mut problem = column(30.0, 0.01);
    let single = sum(&scattered(&run(&problem, 19).0, STEPS / 2));
    problem.fields.push(problem.fields[0].clone());
    let (uncollided, _) = run(&problem, 19);
    assert_eq!(uncollided.directions(), [[0.0, 0.0, 1.0]]);
    assert_near(sum(&scattered(&uncollided, STEPS / 2)), 2.0 * single, 1e-6);
}

#[test]
fn what_rays_cannot_model_is_sent_to_the_depth_method() {
    let changes: [fn(&mut Field); 4] = [
        |field| field.source_distance_mm[1] = 2000.0,
        |field| field.nozzle_mm = Some(-400.0),
        |field| field.spots[0].profile[0].optics[1].divergence_rad = 0.003,
        |field| field.slabs.push(Slab { start_mm: -90.0, thickness_mm: 30.0, composition: LEXAN, density_g_cm3: 1.2 }),
    ];
    for change in changes {
        let mut problem = column(90.0, 0.01);
        assert!(check(&problem).is_ok());
        change(&mut problem.fields[0]);
        assert!(check(&problem).unwrap_err().to_string().contains("solver.method = \"depth\""));
    }
}
