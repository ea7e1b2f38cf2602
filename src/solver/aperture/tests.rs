use std::f64::consts::{SQRT_2, TAU};
use std::ops::ControlFlow;

use super::*;
use crate::model::{Accuracy, Aperture, Composition, Optics, Spot};
use crate::solver::BeamletContents;
use crate::solver::testing::*;

const COPPER: Composition = Composition::of(&[("Cu", 1.0)], None);

/// A plate that ends 30 mm before the tank, and stops 100 MeV protons.
fn plate(outline: Vec<[f64; 2]>) -> Aperture {
    Aperture {
        start_mm: -50.0,
        thickness_mm: 20.0,
        composition: COPPER,
        density_g_cm3: 8.96,
        outlines: vec![outline],
        shields: false,
        divergent: false,
    }
}

fn square(half_mm: f64) -> Vec<[f64; 2]> {
    Aperture::rectangle([-half_mm, half_mm], [-half_mm, half_mm])
}

/// A tank of 40 × 40 × 28 mm, for up to 50 MeV.
fn tank(spots: Vec<Spot>, apertures: Vec<Aperture>) -> Problem {
    let mut problem = water_tank([20, 20, 14], 2.0, spots);
    problem.settings.accuracy = Accuracy::Fast;
    problem.fields[0].apertures = apertures;
    problem
}

fn is_inside(outline: &[[f64; 2]], [x, y]: [f64; 2]) -> bool {
    let sides = outline.iter().zip(outline.iter().cycle().skip(1));
    let turn = |(a, b): (&[f64; 2], &[f64; 2])| {
        let ([ax, ay], [bx, by]) = ([a[0] - x, a[1] - y], [b[0] - x, b[1] - y]);
        (ax * by - ay * bx).atan2(ax * bx + ay * by)
    };
    sides.map(turn).sum::<f64>().abs() > 1.0
}

/// Single protons of a field in vacuum, as position and slope along each axis, if they miss the plates' faces.
fn traced(field: &Field, count: usize, random: &mut fastrand::Rng) -> Vec<[[f64; 2]; 2]> {
    let mut normal = || (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos();
    let protons = field.spots.iter().cycle().take(count).map(|spot| {
        [0, 1].map(|a| {
            let (Optics { sigma_mm, divergence_rad, correlation }, u) = (spot.profile[0].optics[a], normal());
            let angle = divergence_rad * (correlation * u + (1.0 - correlation.powi(2)).sqrt() * normal());
            [spot.position_mm[a] + sigma_mm * u, spot.position_mm[a] / field.source_distance_mm[a] + angle]
        })
    });
    let passes = |proton: &[[f64; 2]; 2], aperture: &Aperture, depth_mm: f64| {
        let [first, here] = [aperture.start_mm, depth_mm].map(|mm| field.magnification(mm));
        let scale = [0, 1].map(|a| if aperture.divergent { first[a] / here[a] } else { 1.0 });
        let at = [0, 1].map(|a| (proton[a][0] + proton[a][1] * depth_mm) * scale[a]);
        aperture.outlines.iter().any(|outline| is_inside(outline, at)) != aperture.shields
    };
    let is_free = |proton: &[[f64; 2]; 2]| {
        field.apertures.iter().all(|a| [0.0, a.thickness_mm].iter().all(|mm| passes(proton, a, a.start_mm + mm)))
    };
    protons.filter(is_free).collect()
}

/// The protons of plain fields in vacuum that have less than `limit_mm` along an axis at some depth.
fn protons_below(fields: &[Field], axis: usize, limit_mm: f64, depth_mm: f64) -> f64 {
    let below = |field: &Field, spot: &Spot| {
        let centre_mm = spot.position_mm[axis] * field.magnification(depth_mm)[axis] + field.origin_mm[axis];
        let sigma_mm = spot.profile[0].optics[axis].drifted(depth_mm).sigma_mm;
        spot.protons * libm::erfc((centre_mm - limit_mm) / sigma_mm / SQRT_2) / 2.0
    };
    fields.iter().flat_map(|field| field.spots.iter().map(move |spot| below(field, spot))).sum()
}

#[test]
fn what_gets_past_is_what_single_protons_find() {
    const PROTONS: usize = 60_000;
    let mut random = fastrand::Rng::with_seed(3);
    for case in 0..12 {
        let mut between = |low: f64, high: f64| low + (high - low) * random.f64();
        let mut optics = || Optics {
            sigma_mm: between(4.0, 7.0),
            divergence_rad: between(0.002, 0.015),
            correlation: between(0.0, 0.6),
        };
        let mut first = spot(70.0, 1.0);
        first.profile[0].optics = [optics(), optics()];
        let places = 0..[1, 3, 4][case % 3];
        let spots = places.map(|_| Spot { position_mm: [between(-8.0, 8.0), between(-8.0, 8.0)], ..first.clone() });
        let mut problem = water_tank([60, 60, 44], 1.0, spots.collect());
        // A star with seven corners, which is not convex.
        let star = (0..7).map(|i| (TAU * f64::from(i) / 7.0, between(5.0, 16.0)));
        let star = plate(star.map(|(angle, mm)| [mm * angle.cos(), mm * angle.sin()]).collect());
        let field = &mut problem.fields[0];
        field.apertures = vec![Aperture { shields: case % 4 == 1, divergent: case % 4 == 2, ..star }];
        if case % 2 == 0 {
            field.source_distance_mm = [700.0, 1100.0];
        }
        if case >= 8 {
            let jaws = Aperture::rectangle([-4.0, 100.0], [-100.0, 6.0]);
            field.apertures.push(Aperture { start_mm: -100.0, ..plate(jaws) });
        }

        let protons = traced(field, PROTONS, &mut random);
        let each = field.spots.len() as f64 / PROTONS as f64;
        let fields = plain(&problem).unwrap().0.fields;
        for (axis, depth_mm) in [(0, 0.0), (1, 0.0), (0, 40.0), (1, 40.0)] {
            for limit_mm in (-10..=10).map(|i| 2.0 * f64::from(i)).chain([1e3]) {
                let below = protons.iter().filter(|p| p[axis][0] + p[axis][1] * depth_mm < limit_mm).count();
                let error = protons_below(&fields, axis, limit_mm, depth_mm) / each - below as f64;
                assert!(error.abs() < 0.015 * PROTONS as f64, "case {case}: {error} at {limit_mm}, {depth_mm} mm deep");
            }
        }
    }
}

#[test]
fn an_opening_wider_than_the_beam_changes_nothing_but_is_reported() {
    let [open, behind] = [vec![], vec![plate(square(40.0))]].map(|all| solved(&tank(vec![spot(50.0, 3.0)], all)));
    assert_eq!(behind.energy_mev, open.energy_mev);
    assert!(behind.warnings.len() == 1 && behind.warnings[0].contains("edge are left out"), "{:?}", behind.warnings);
}

#[test]
fn an_opening_and_the_block_that_fills_it_add_up_to_the_open_beam() {
    let corner = plate(Aperture::rectangle([-1.3, 50.0], [0.6, 50.0]));
    let dose = |apertures: Vec<Aperture>| solved(&tank(vec![spot(50.0, 4.0)], apertures));
    let mut sum = dose(vec![corner.clone()]);
    let share = (1.0 + libm::erf(1.3 / 4.0 / SQRT_2)) * (1.0 - libm::erf(0.6 / 4.0 / SQRT_2)) / 4.0;
    let balance = sum.balance;
    assert!((balance.deposited_mev / (50.0 * share) - 1.0).abs() < 0.005, "{balance:?}");
    assert!((balance.in_mev - 50.0).abs() < 1e-9 && (balance.deposited_mev + balance.escaped_mev - 50.0).abs() < 0.1);
    sum.add(&dose(vec![Aperture { shields: true, ..corner }]));
    assert!(difference(&sum.energy_mev, &dose(Vec::new()).energy_mev) < 0.03);
}

#[test]
fn a_plate_too_thin_to_stop_the_protons_acts_as_a_range_shifter() {
    let foil = Aperture { start_mm: -6.0, thickness_mm: 1.0, ..plate(Aperture::rectangle([80.0, 90.0], [0.0, 9.0])) };
    let mut shifted = tank(vec![spot(50.0, 4.0)], Vec::new());
    shifted.fields[0].slabs = vec![slab(&foil)];
    let behind = solved(&tank(vec![spot(50.0, 4.0)], vec![foil]));
    assert!(difference(&behind.energy_mev, &solved(&shifted).energy_mev) < 0.03);
    assert!(behind.warnings.iter().any(|warning| warning.contains("too thin")), "{:?}", behind.warnings);
}

#[test]
fn a_closed_aperture_gives_no_dose_and_says_so() {
    for outlines in [vec![], vec![vec![[0.0, 0.0]; 3]], vec![Aperture::rectangle([60.0, 70.0], [0.0, 9.0])]] {
        let solution = solved(&tank(vec![spot(50.0, 3.0)], vec![Aperture { outlines, ..plate(Vec::new()) }]));
        assert!(solution.energy_mev.iter().all(|&energy| energy == 0.0) && solution.balance.escaped_mev == 50.0);
        assert!(solution.warnings[0].contains("none of its protons get past"), "{:?}", solution.warnings);
    }
}

#[test]
fn beamlets_that_are_whole_cut_or_stopped_add_up_to_the_dose() {
    let at = |x_mm: f64, energy_mev: f64| Spot { position_mm: [x_mm, 1.0], protons: 2.0, ..spot(energy_mev, 2.5) };
    let spots = vec![at(-8.0, 50.0), at(2.0, 50.0), at(5.0, 44.0), at(17.0, 50.0)];
    let mut problem = tank(spots, vec![plate(Aperture::rectangle([-30.0, 4.0], [-30.0, 30.0]))]);
    problem.fields[0].source_distance_mm = [1500.0; 2];
    problem.physics.nuclear = true;
    let columns = |spots| {
        let go_on = |_| ControlFlow::Continue(());
        crate::solver::beamlets(&problem, 0, spots, BeamletContents::default(), &cpu(), &go_on).unwrap()
    };
    let (beamlets, mut sum) = (columns(0..4), vec![0.0; problem.dose_grid.voxel_count()]);
    for beamlet in &beamlets {
        assert!(beamlet.warnings.iter().any(|warning| warning.contains("edge are left out")));
        beamlet.voxels.iter().zip(&beamlet.energy_mev).for_each(|(&voxel, energy)| sum[voxel as usize] += 2.0 * energy);
    }
    assert!(beamlets[3].voxels.is_empty());
    assert_eq!(columns(2..3), beamlets[2..3]);
    assert!(difference(&sum, &solved(&problem).energy_mev) < 0.02);
}

#[test]
fn apertures_that_cannot_be_solved_are_refused_with_a_remedy() {
    let refusal = |change: &dyn Fn(&mut Problem)| {
        let mut problem = tank(vec![spot(50.0, 3.0)], vec![plate(square(5.0))]);
        change(&mut problem);
        crate::solver::check(&problem).unwrap_err().to_string()
    };
    let foils = vec![Aperture { thickness_mm: 0.1, ..plate(square(5.0)) }; MOST_THIN_PLATES + 1];
    assert!(refusal(&|problem| problem.settings.method = Method::Energy).contains("solver.method"));
    assert!(refusal(&|problem| problem.fields[0].source_distance_mm = [40.0; 2]).contains("check its distance"));
    assert!(refusal(&|problem| problem.fields[0].apertures.clone_from(&foils)).contains("check their thickness"));
}
