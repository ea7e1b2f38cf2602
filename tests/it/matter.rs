//! Metals, apertures and nuclei, against Geant4.

use std::fs;

use crate::compare::assert_matches;
use crate::support::{SMALL, Scratch, assert_has, case, difference, solve, source};

/// A plate before [`SMALL`], without its opening.
const PLATE: &str = "[[aperture]]\nmaterial = 'Brass'\nthickness_mm = 10\nposition_mm = [12, 10, -20]\n";

fn energy(text: &str) -> Vec<f32> {
    solve(&case(text, "physics.nuclear=false")).energy().values
}

#[test]
fn a_titanium_rod_and_a_brass_aperture_match_geant4() {
    assert_matches("titanium-rod-100", "", false, &[("energy", 0.3), ("p95", 2.0), ("max", 8.0), ("depth", 2.5)]);
    assert_matches("brass-square-80", "", false, &[("p95", 3.0), ("max", 8.0)]);
}

#[test]
fn depth_doses_in_a_chamber_match_geant4_with_nuclei() {
    const RADIUS_MM: f32 = 40.8;
    // Planes are 2 mm thick, and are compared five at a time, up to nine tenths of the peak's depth.
    for (energy_mev, peak_plane) in [(150, 78), (230, 164)] {
        let table = fs::read_to_string(source(&format!("assets/reference/depth-dose-{energy_mev}.csv"))).unwrap();
        let mev = |row: &str| 2.0 * row.split_once(',').unwrap().1.parse::<f32>().unwrap();
        let theirs: Vec<f32> = table.lines().skip(2).map(mev).collect();
        let tank = format!(
            "phantom = {{ size_mm = [160, 160, {}], voxel_mm = 2, material = 'water' }}\n\
             beam = [{{ energy_mev = {energy_mev}, sigma_mm = 4, position_mm = [80, 80, 0], direction = [0, 0, 1] }}]",
            2 * theirs.len()
        );
        let in_chamber = |(voxel, energy): (usize, &f32)| {
            let [x, y] = [voxel % 80, voxel / 80].map(|i| 2.0 * i as f32 - 79.0);
            energy * ((RADIUS_MM - x.hypot(y)) / 2.0 + 0.5).clamp(0.0, 1.0)
        };
        let values = solve(&case(&tank, "")).energy().values;
        let ours: Vec<f32> =
            values.chunks(80 * 80).map(|plane| plane.iter().enumerate().map(in_chamber).sum()).collect();

        let percent =
            |ours: &[f32], theirs: &[f32]| 100.0 * (ours.iter().sum::<f32>() / theirs.iter().sum::<f32>() - 1.0);
        let plateau = ours[..peak_plane * 9 / 10].as_chunks::<5>().0.iter().zip(theirs.chunks(5));
        let worst = plateau.map(|(ours, theirs)| percent(ours, theirs).abs()).fold(0.0, f32::max);
        let total = percent(&ours, &theirs);
        println!("{energy_mev} MeV: total {total:+.2} %, worst 10 mm of the plateau {worst:.1} %");
        assert!(total.abs() <= 0.5 && worst <= 2.5, "{energy_mev} MeV: {total} %, {worst} %");
    }
}

#[test]
fn a_built_in_metal_is_that_of_the_geant4_reference() {
    let rod = format!("{SMALL}[[phantom.box]]\nmin_mm = [0, 0, 4]\nmax_mm = [24, 10, 6]\nmaterial = 'Titanium'\n");
    let table = "[materials.titanium]\ndensity_g_cm3 = 4.54\nmean_excitation_ev = 233\nmass_fractions = { Ti = 1 }\n";
    assert!(difference(&energy(&rod), &energy(&format!("{rod}{table}"))) < 1e-3);
    assert!(difference(&energy(&rod), &energy(SMALL)) > 0.3);
}

#[test]
fn each_kind_of_opening_passes_its_share_of_a_gaussian() {
    let total = |text: &str| energy(text).iter().sum::<f32>();
    // The beam's sigma is 3 mm, and 68.27 % of it lie within one sigma along an axis.
    let openings = [
        ("size_mm = [6, 100]", 0.6827),
        ("diameter_mm = 6", 1.0 - (-0.5_f32).exp()),
        ("outline_mm = [[0, 0], [60, 0], [60, 60]]", 0.125),
    ];
    for (opening, share) in openings {
        let found = total(&format!("{SMALL}{PLATE}{opening}")) / total(SMALL);
        assert!((found - share).abs() < 0.015, "{opening}: {found}");
    }
}

#[test]
fn a_faulty_opening_is_refused_by_its_key() {
    let faults = [
        ("", "exactly one of"),
        ("size_mm = 6\ndiameter_mm = 6", "exactly one of"),
        ("diameter_mm = nan", "diameter_mm"),
        ("outline_mm = [[0, 0], [1, 1]]", "three or more corners"),
    ];
    for (opening, part) in faults {
        let message = Scratch::with_case(&format!("{SMALL}{PLATE}{opening}")).fail("check case.toml");
        assert_has(&message, "aperture[0]");
        assert_has(&message, part);
    }
}
