use std::f64::consts::PI;
use std::ops::ControlFlow;

use fastrand::Rng;

use crate::ErrorKind;
use crate::model::{Accuracy, Field, Gaussian, Grid, Method, Optics, Problem, Scattering, Slab, Solution, Spot};
use crate::physics::{AIR, AIR_DENSITY_G_CM3, Substance, WATER, water};
use crate::solver::beam_frame::Scene;
use crate::solver::testing::*;
use crate::solver::{beamlets, solve};

/// Where the depth curve falls through 80 % of its peak.
fn distal_depth_mm(solution: &Solution) -> f64 {
    let curve = depth_curve(&solution.grid, &solution.energy_mev);
    let level = 0.8 * curve.iter().copied().fold(0.0, f64::max);
    let z = curve.iter().rposition(|&value| value > level).unwrap();
    (z as f64 + 0.5 + (curve[z] - level) / (curve[z] - curve[z + 1])) * solution.grid.spacing_mm[2]
}

fn finely(mut problem: Problem) -> Solution {
    problem.settings.accuracy = Accuracy::Fine;
    solved(&problem)
}

pub(super) fn relative_imbalance(solution: &Solution) -> f64 {
    let delivered: f64 = solution.energy_mev.iter().map(|&energy| f64::from(energy)).sum();
    ((delivered + solution.balance.escaped_mev) / solution.balance.in_mev - 1.0).abs()
}

#[test]
fn protons_stop_at_their_range_from_10_to_250_mev() {
    for energy_mev in [10.0, 40.0, 120.0, 250.0] {
        let range_mm = water().range_mm(energy_mev);
        let mut problem = water_tank([16, 16, 220], range_mm / 200.0, vec![spot(energy_mev, range_mm / 30.0)]);
        problem.medium.grid.spacing_mm[..2].fill(range_mm / 40.0);
        problem.medium.grid.origin_mm[..2].fill(-7.5 * range_mm / 40.0);
        problem.dose_grid = problem.medium.grid;
        let solution = solved(&problem);
        // NIST PSTAR: the projected range is 0.12 to 0.20 % short of the path length.
        let shortfall = 1.0 - distal_depth_mm(&solution) / range_mm;
        assert!((-0.001..0.004).contains(&shortfall), "{energy_mev} MeV stop {shortfall} short");
        assert!(solution.balance.deposited_mev > 0.995 * energy_mev);
    }
}

#[test]
fn a_spot_widens_as_fermi_and_eyges_say() {
    // Their theory is exact for the Fokker-Planck operator at small angles.
    let mut problem = water_tank([50, 50, 110], 1.0, vec![spot(120.0, 2.0)]);
    problem.physics.scattering = Scattering::FokkerPlanck;
    let solution = solved(&problem);
    for z in [40, 70, 90] {
        let depth_mm = z as f64 + 0.5;
        let kick = |at_mm: f64| water().transport_moment_mm(water().energy_mev(water().range_mm(120.0) - at_mm), 1);
        let depths = (0..100).map(|i| (f64::from(i) + 0.5) / 100.0 * depth_mm);
        let variance = 4.0 + depths.map(|at| kick(at) * (depth_mm - at).powi(2) * depth_mm / 100.0).sum::<f64>();
        for axis in 0..2 {
            let ratio = lateral(&solution, z, axis).1 / variance.sqrt();
            assert!((ratio - 1.0).abs() < 0.025, "at {depth_mm} mm the width is {ratio} of the theory's");
        }
    }
}

#[test]
fn a_spot_behind_a_gap_has_the_exact_small_angle_profile() {
    // In layers, the Fourier transform of the fluence is exp(−σ²k²/2 − ∫ σ_ℓ dz) with ℓ = k times the distance left.
    let layers = |[_, _, z]: [f64; 3]| if (30.0..130.0).contains(&z) { IN_AIR } else { IN_WATER };
    let solution =
        finely(phantom([35, 35, 70], 2.0, layers, vec![field([0.0; 3], [0.0, 0.0, 1.0], vec![spot(100.0, 4.0)])]));
    let waves: Vec<f64> = (0..100).map(|i| (f64::from(i) + 0.5) * 0.008).collect();
    let mut logs: Vec<f64> = waves.iter().map(|k| -k * k * (16.0 + 4.0 / 12.0) / 2.0).collect();
    for (crossed_mm, depth_mm) in (0..30).chain(130..139).enumerate().map(|(i, z)| (i as f64 + 0.5, f64::from(z) + 0.5))
    {
        let moments = water().transport_moments_mm(water().energy_mev(water().range_mm(100.0) - crossed_mm), 120);
        for (log, k) in logs.iter_mut().zip(&waves) {
            let (wave, degree) = (k * (139.0 - depth_mm), (k * (139.0 - depth_mm)) as usize + 1);
            *log -= moments[degree] * wave * wave / (degree * (degree + 1)) as f64;
        }
    }
    let share =
        |mm: f64| waves.iter().zip(&logs).map(|(k, log)| libm::j0(k * mm) * log.exp() * k).sum::<f64>() * 0.016 / PI;
    let total = depth_curve(&solution.grid, &solution.energy_mev)[69];
    for x in 0..12 {
        let got = f64::from(solution.energy_mev[solution.grid.index([17 + x, 17, 69])]) / total;
        let error = (got - share(2.0 * x as f64)) / share(0.0);
        assert!(error.abs() < 0.025, "{error} at {} mm", 2 * x);
    }
}

#[test]
fn elliptical_spots_follow_their_optics_and_the_fan() {
    let optics = [
        Optics { sigma_mm: 3.0, divergence_rad: 0.012, correlation: 0.6 },
        Optics { sigma_mm: 5.0, divergence_rad: 0.008, correlation: -0.8 },
    ];
    let spot = Spot { position_mm: [8.0, -6.0], profile: vec![Gaussian { weight: 1.0, optics }], ..spot(200.0, 1.0) };
    let mut problem = phantom([40, 40, 75], 2.0, |_| IN_AIR, vec![field([0.0; 3], [0.0, 0.0, 1.0], vec![spot])]);
    problem.fields[0].source_distance_mm = [1000.0, 2000.0];
    let solution = solved(&problem);
    for z in [5, 40, 70] {
        let depth_mm = 2.0 * z as f64 + 1.0;
        for (axis, expected_mm) in
            [8.0 * (1.0 + depth_mm / 1000.0), -6.0 * (1.0 + depth_mm / 2000.0)].into_iter().enumerate()
        {
            let (mean_mm, sigma_mm) = lateral(&solution, z, axis);
            assert!((mean_mm - expected_mm).abs() < 0.02, "centre {mean_mm} against {expected_mm}");
            let ratio = sigma_mm / optics[axis].drifted(depth_mm).sigma_mm;
            assert!((ratio - 1.0).abs() < 0.02, "axis {axis} at {depth_mm} mm: {ratio}");
        }
    }
}

#[test]
fn a_range_shifter_acts_like_the_same_plate_in_the_phantom() {
    let beam = field([0.0; 3], [0.0, 0.0, 1.0], vec![spot(110.0, 4.0)]);
    let layers = |[_, _, z]: [f64; 3]| if (30.0..110.0).contains(&z) { IN_AIR } else { IN_WATER };
    let marched = finely(phantom([32, 32, 90], 2.0, layers, vec![beam.clone()]));
    let mut problem = phantom([32, 32, 35], 2.0, |_| IN_WATER, vec![beam]);
    let shifter = Slab { start_mm: -110.0, thickness_mm: 30.0, composition: WATER, density_g_cm3: 1.0 };
    (problem.fields[0].origin_mm, problem.fields[0].nozzle_mm) = ([0.0; 3], Some(-110.0));
    problem.fields[0].slabs = vec![shifter];
    let shifted = finely(problem);
    let worst = difference(&shifted.energy_mev, &marched.energy_mev[32 * 32 * 55..]);
    assert!(worst < 0.04, "{worst}");
    assert!(relative_imbalance(&shifted) < 1e-3);
}

/// Boxes of bone, lung and air, and beams of any direction, size and spectrum, which may graze or cross the phantom.
pub(super) fn random_problem(rng: &mut Rng) -> Problem {
    let mut between = |low: f64, high: f64| low + (high - low) * rng.f64();
    let boxes = [IN_BONE, IN_AIR, IN_LUNG].map(|material| {
        (material, [between(-12.0, 12.0), between(-12.0, 12.0), between(0.0, 36.0)], between(3.0, 9.0))
    });
    let material = |at: [f64; 3]| {
        let inside = boxes.iter().find(|(_, centre, half)| (0..3).all(|a| (at[a] - centre[a]).abs() < *half));
        inside.map_or(IN_WATER, |&(material, ..)| material)
    };
    let mut beam = || {
        let tilted = [between(-1.0, 1.0), between(-1.0, 1.0), between(-1.0, 1.0)];
        let direction = if between(0.0, 1.0) < 0.4 { [0.0, 0.0, 1.0] } else { tilted };
        let spots = [0, 1].map(|_| {
            let optics = [0, 1].map(|_| Optics {
                sigma_mm: between(2.0, 5.0),
                divergence_rad: between(0.0, 0.01),
                correlation: between(-0.9, 0.9),
            });
            let (energy_mev, position_mm) = (between(30.0, 90.0), [between(-10.0, 10.0), between(-10.0, 10.0)]);
            let profile = vec![Gaussian { weight: 1.0, optics }];
            Spot { energy_mev, energy_sigma_mev: between(0.0, 1.5), position_mm, profile, protons: between(1.0, 1e9) }
        });
        field([0.0, 0.0, 18.0], direction, spots.into())
    };
    let mut problem = phantom([16, 16, 18], 2.0, material, vec![beam()]);
    problem.settings.accuracy = Accuracy::Fast;
    problem.settings.tolerance = Some(10.0_f64.powf(between(-2.3, -0.7)));
    problem.physics.nuclear = between(0.0, 1.0) < 0.5;
    problem
}

/// The dose is scaled to the energy that the march lost. Before that, it is an independent integral of the scores.
#[test]
fn the_scored_dose_is_the_energy_that_the_protons_lost() {
    for seed in 0..16 {
        let mut problem = random_problem(&mut Rng::with_seed(seed));
        problem.settings.tolerance = None;
        let (scene, mut parts) = (Scene::new(&problem), Vec::new());
        let go_on = |_| ControlFlow::Continue(());
        super::fields::solve_fields(&scene, &scene.target(), &problem.fields, &[cpu()], &go_on, |part| {
            parts.push(part)
        })
        .unwrap();
        let dose = &parts[0].doses[0];
        assert!(dose.deposited_mev > 0.0 && (dose.mismatch - 1.0).abs() < 0.01, "seed {seed}: {}", dose.mismatch);
    }
}

#[test]
fn energy_in_is_deposited_or_escapes() {
    for seed in 0..16 {
        let solution = solved(&random_problem(&mut Rng::with_seed(seed)));
        assert!(relative_imbalance(&solution) < 1e-3, "seed {seed}: {:?}", solution.balance);
        assert!(solution.energy_mev.iter().all(|&energy| energy >= 0.0), "seed {seed}");
        assert!(solution.balance.deposited_mev > 0.0 && solution.balance.escaped_mev > -1e-4 * solution.balance.in_mev);
    }
}

pub(super) fn edge_case() -> Problem {
    let material = |[x, _, z]: [f64; 3]| if x > 0.0 && (6.0..12.0).contains(&z) { IN_BONE } else { IN_WATER };
    let mut problem =
        phantom([16, 16, 34], 1.0, material, vec![field([0.0; 3], [0.0, 0.0, 1.0], vec![spot(60.0, 2.0)])]);
    (problem.settings.accuracy, problem.physics.nuclear) = (Accuracy::Fast, true);
    problem
}

/// Rounding decides which directions enter the basis, so two devices differ by about this error.
#[test]
fn truncation_errs_by_well_under_a_percent_behind_an_edge() {
    let mut problem = edge_case();
    problem.settings.accuracy = Accuracy::Standard;
    let standard = solved(&problem);
    problem.settings.tolerance = Some(0.002);
    let worst = difference(&standard.energy_mev, &solved(&problem).energy_mev);
    assert!(worst < 0.007, "{worst}");
}

#[test]
fn the_number_of_threads_does_not_change_the_dose() {
    let problem = edge_case();
    let on_threads =
        |count| rayon::ThreadPoolBuilder::new().num_threads(count).build().unwrap().install(|| solved(&problem));
    assert!([1, 2, 7].iter().all(|&count| on_threads(count) == solved(&problem)));
}

#[test]
fn a_beam_along_any_axis_gives_the_same_depth_curve() {
    let curves = [(0, 1.0), (0, -1.0), (1, 1.0), (1, -1.0), (2, 1.0), (2, -1.0)].map(|(axis, sign)| {
        let direction = [0, 1, 2].map(|a| if a == axis { sign } else { 0.0 });
        let solution = solved(&phantom(
            [30; 3],
            1.0,
            |_| IN_WATER,
            vec![field([0.0, 0.0, 15.0], direction, vec![spot(50.0, 3.0)])],
        ));
        let mut curve = [0.0; 30];
        for (index, energy) in solution.energy_mev.iter().enumerate() {
            let along = solution.grid.voxel(index)[axis];
            curve[if sign > 0.0 { along } else { 29 - along }] += energy;
        }
        curve
    });
    assert!(curves.iter().all(|curve| difference(curve, &curves[0]) < 1e-3));
}

#[test]
fn the_two_marching_schemes_agree_with_nuclear_interactions() {
    let mut problem = water_tank([14, 14, 34], 1.0, vec![spot(60.0, 2.5)]);
    problem.physics.nuclear = true;
    let in_depth = solved(&problem);
    problem.settings.method = Method::Energy;
    let in_energy = solved(&problem);
    let worst = difference(&in_energy.energy_mev, &in_depth.energy_mev);
    assert!(worst < 0.08, "{worst}");
    assert!((in_energy.balance.deposited_mev / in_depth.balance.deposited_mev - 1.0).abs() < 0.01);
}

#[test]
fn beamlets_add_up_to_the_field() {
    let mut problem = edge_case();
    problem.settings.accuracy = Accuracy::Standard;
    let spots = [(60.0, -2.0, 3.0), (55.0, 2.5, 1.0), (45.0, 0.0, 0.5)];
    problem.fields[0].spots =
        spots.map(|(energy, x, protons)| Spot { position_mm: [x, 1.0], protons, ..spot(energy, 2.0) }).into();
    let mut sum = vec![0.0; problem.dose_grid.voxel_count()];
    for (beamlet, spot) in
        beamlets(&problem, 0, 0..3, super::BeamletContents { cutoff: 1e-4, ..Default::default() }, &cpu(), &|_| {
            ControlFlow::Continue(())
        })
        .unwrap()
        .iter()
        .zip(spots)
    {
        assert!(beamlet.voxels.is_sorted_by(|a, b| a < b));
        beamlet
            .voxels
            .iter()
            .zip(&beamlet.energy_mev)
            .for_each(|(&voxel, energy)| sum[voxel as usize] += spot.2 as f32 * energy);
    }
    let worst = difference(&sum, &solved(&problem).energy_mev);
    assert!(worst < 0.02, "{worst}");
}

#[test]
fn other_protons_keep_the_planned_cells_unless_they_need_very_different_ones() {
    let mut problem = edge_case();
    let spots = |protons: [f64; 2]| {
        [(60.0, protons[0]), (45.0, protons[1])].map(|(energy, protons)| Spot { protons, ..spot(energy, 2.0) })
    };
    problem.fields[0] = field([0.0; 3], [0.05, 0.0, 1.0], spots([1.0, 1.0]).into());
    problem.settings.accuracy = Accuracy::Standard;
    let cell_mm = |protons: [f64; 2], planned: Option<[f64; 2]>| {
        let planned_spots = planned.into_iter().flat_map(spots).collect();
        let field = Field { planned_spots, ..problem.fields[0].with_spots(spots(protons).into()) };
        super::part::Bundle::whole(0, &field).parts(&Scene::new(&problem)).parts[0].resolution.frame.cell_mm[0]
    };
    let planned = cell_mm([1.0, 1.0], None);
    assert_ne!(cell_mm([1.2, 1.0], None), planned);
    assert_eq!(cell_mm([1.2, 1.0], Some([1.0, 1.0])), planned);
    assert_eq!(cell_mm([0.01, 1.0], Some([1.0, 1.0])), cell_mm([0.01, 1.0], None));
}

#[test]
fn a_wide_second_gaussian_is_the_same_as_a_second_spot() {
    let profile =
        [(0.9, 3.0), (0.1, 15.0)].map(|(weight, sigma)| Gaussian { weight, optics: [Optics::parallel(sigma); 2] });
    let double = solved(&water_tank([40, 40, 18], 2.0, vec![Spot { profile: profile.into(), ..spot(60.0, 3.0) }]));
    let apart = solved(&water_tank(
        [40, 40, 18],
        2.0,
        vec![Spot { protons: 0.9, ..spot(60.0, 3.0) }, Spot { protons: 0.1, ..spot(60.0, 15.0) }],
    ));
    assert!(difference(&double.energy_mev, &apart.energy_mev) < 0.01);
    assert!((lateral(&double, 5, 0).1 / lateral(&apart, 5, 0).1 - 1.0).abs() < 0.01);
    assert!(relative_imbalance(&double) < 1e-3);
}

/// A block of water with `air` voxels of air on every side, which a beam from a nozzle passes through.
fn in_air(air: usize) -> Problem {
    let margin_mm = 3.0 * air as f64;
    let material = |[x, y, z]: [f64; 3]| {
        if x.abs().max(y.abs()) < 24.0 && (0.0..45.0).contains(&(z - margin_mm)) { IN_WATER } else { IN_AIR }
    };
    let optics = [Optics { sigma_mm: 4.0, divergence_rad: 0.004, correlation: 0.3 }; 2];
    let spots = [70.0, 100.0]
        .map(|energy_mev| Spot { profile: vec![Gaussian { weight: 1.0, optics }], ..spot(energy_mev, 1.0) });
    let beam = Field { nozzle_mm: Some(-300.0), ..field([0.0, 0.0, margin_mm], [0.0, 0.0, 1.0], spots.into()) };
    phantom([16 + 2 * air, 16 + 2 * air, 15 + 2 * air], 3.0, material, vec![beam])
}

#[test]
fn air_around_a_phantom_changes_neither_its_dose_nor_much_of_the_work() {
    let [(tight, tight_flops), (padded, padded_flops)] = [0, 40].map(|air| {
        let devices = [cpu()];
        let solution = solve(&in_air(air), &devices, &|_| ControlFlow::Continue(())).unwrap();
        (solution, devices[0].meter().take().kernels["step"].flops)
    });
    assert!(
        difference(
            &padded
                .grid
                .rebin(|voxel| padded.energy_mev[voxel], &Grid { origin_mm: [-22.5, -22.5, 121.5], ..tight.grid }),
            &tight.energy_mev
        ) < 0.01
    );
    assert!(padded_flops < 2 * tight_flops, "{padded_flops} against {tight_flops}");
    assert!(relative_imbalance(&padded) < 1e-3);

    // In air, a plane gets each proton's stopping power.
    let (curve, air) = (depth_curve(&padded.grid, &padded.energy_mev), Substance::new(&AIR));
    let behind_mev = water().energy_mev(water().range_mm(100.0) - 45.5);
    for (planes, energies_mev) in [(0..40, vec![69.8, 99.8]), (55..95, vec![behind_mev])] {
        let expected =
            energies_mev.iter().map(|&energy| 3.0 * AIR_DENSITY_G_CM3 * air.stopping_mev_mm(energy)).sum::<f64>();
        for plane in planes {
            assert!((curve[plane] / expected - 1.0).abs() < 0.04, "plane {plane}: {} of it", curve[plane] / expected);
        }
    }
}

#[test]
fn spots_far_narrower_or_wider_than_the_phantom_suits_are_solved_rightly() {
    // In uniform matter a wide spot is a narrow one convolved.
    let solved_at = |sigma_mm: f64| solved(&water_tank([15, 15, 34], 1.0, vec![spot(60.0, sigma_mm)]));
    let (pencil, spot) = (solved_at(0.1), solved_at(2.0));
    let added = lateral(&spot, 29, 0).1.powi(2) - lateral(&pencil, 29, 0).1.powi(2);
    assert!((added / 3.99 - 1.0).abs() < 0.04, "{added}");

    // A flat beam loses through the side what the pencil's profile puts beyond it.
    let flat = solved_at(100.0);
    let at = |solution: &Solution, x: usize, y: usize| solution.energy_mev[solution.grid.index([x, y, 29])];
    let within = |last: usize| {
        (0..=last).flat_map(|x| (0..15).map(move |y| (x, y))).map(|(x, y)| at(&pencil, x, y)).sum::<f32>()
    };
    let (edge, expected) = (at(&flat, 14, 7) / at(&flat, 7, 7), within(7) / within(14));
    assert!((edge - expected).abs() < 0.08, "{edge} against {expected}");
}

#[test]
fn let_and_dose_to_water_follow_the_stopping_powers() {
    let mut problem =
        phantom([20, 20, 10], 1.0, |_| IN_BONE, vec![field([0.0; 3], [0.0, 0.0, 1.0], vec![spot(100.0, 2.0)])]);
    (problem.wanted.letd, problem.wanted.dose_to_water) = (true, true);
    let solution = solved(&problem);
    let (voxel, bone) = (solution.grid.index([10, 10, 0]), Substance::new(&problem.medium.compositions[2]));
    let energy_mev = 100.0 - 0.5 * 1.9 * bone.stopping_mev_mm(100.0);
    let (in_bone, in_water) = (bone.stopping_mev_mm(energy_mev), water().stopping_mev_mm(energy_mev));
    let sums = solution.let_sums.unwrap();
    for (got, expected) in [
        (sums.medium[voxel] / sums.energy_mev[voxel], 1.9 * in_bone),
        (sums.water[voxel] / sums.energy_mev[voxel], in_water),
        (solution.energy_to_water_mev.unwrap()[voxel] / solution.energy_mev[voxel], in_water / in_bone),
    ] {
        assert!((f64::from(got) / expected - 1.0).abs() < 0.005, "{got} against {expected}");
    }
}

#[test]
fn the_dose_grid_does_not_change_the_dose() {
    let mut problem = edge_case();
    let fine = solved(&problem);
    problem.dose_grid = crate::model::Grid::from_corner(problem.medium.grid.min_mm(), [2.0; 3], [8, 8, 17]);
    let summed = fine.grid.rebin(|voxel| fine.energy_mev[voxel], &problem.dose_grid);
    assert!(difference(&solved(&problem).energy_mev, &summed) < 0.01);
}

#[test]
fn what_cannot_be_vouched_for_is_warned_of() {
    let mut problem = edge_case();
    assert_eq!(solved(&problem).warnings, Vec::<String>::new());
    problem.settings.max_rank = Some(2);
    assert!(solved(&problem).warnings[0].contains("solver.max_rank"));
    (problem.settings.max_rank, problem.settings.tolerance) = (None, Some(0.3));
    assert!(solved(&problem).warnings[0].contains("solver.tolerance"));
    problem.fields[0].origin_mm[0] = 500.0;
    let missed = solved(&problem);
    assert!(missed.warnings[0].contains("none of its protons"));
    assert_eq!((missed.balance.escaped_mev, missed.balance.deposited_mev), (60.0, 0.0));
}

#[test]
fn several_devices_give_the_same_sum_and_an_observer_can_cancel() {
    let mut problem = edge_case();
    problem.fields.push(field([0.0, 0.0, 20.0], [1.0, 0.0, 0.0], vec![spot(35.0, 3.0)]));
    let devices = [cpu(), cpu()];
    assert_eq!(solve(&problem, &devices, &|_| ControlFlow::Continue(())).unwrap(), solved(&problem));
    assert!(devices.iter().all(|device| device.meter().take().dispatches() > 0));
    assert_eq!(solve(&problem, &devices, &|_| ControlFlow::Break(())).unwrap_err().kind(), ErrorKind::Cancelled);
}
