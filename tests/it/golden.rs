//! Stored doses of small cases, which hold every method to what it gave before.
//!
//! After a change that is meant to move the dose, renew them, and say why in the commit:
//!
//!     LOWBEAM_RENEW_GOLDEN=1 cargo test --release golden

use lowbeam::{Case, Volume};
use ndarray::{ArrayD, IxDyn};

use crate::support::{difference, solve, source};

/// Of the maximum, in any voxel. Another instruction set rounds otherwise, and may admit another direction to a basis.
const VOXEL_BOUND: f32 = 1e-3;
/// Of the maximum, in any plane's sum. The choice of directions hardly changes those.
const PLANE_BOUND: f32 = 2e-4;

/// The sums over the planes across z.
fn plane_sums(values: &ArrayD<f32>) -> Vec<f32> {
    values.outer_iter().map(|plane| plane.iter().map(|&value| f64::from(value)).sum::<f64>() as f32).collect()
}

fn check(name: &str, quantities: &[&str]) {
    let results = solve(&Case::read(source(&format!("tests/golden/{name}.toml"))).unwrap());
    for quantity in quantities {
        let Volume { grid, values } = results.volume(quantity).unwrap();
        let [nx, ny, nz] = grid.shape;
        let mut found = ArrayD::from_shape_vec(IxDyn(&[nz, ny, nx]), values).unwrap();
        if *quantity == "letd" {
            // Where there is next to no dose, LETd is a ratio of rounding errors.
            found.iter_mut().zip(results.energy().values).for_each(|(letd, energy)| *letd *= energy);
        }
        let path = source(&format!("tests/golden/{name}.{quantity}.npy"));
        if std::env::var_os("LOWBEAM_RENEW_GOLDEN").is_some() {
            ndarray_npy::write_npy(&path, &found).unwrap();
        }
        let stored: ArrayD<f32> = ndarray_npy::read_npy(&path).unwrap();
        let voxel = difference(&found, &stored);
        let plane = difference(&plane_sums(&found), &plane_sums(&stored));
        println!("{name}, {quantity}: worst voxel {voxel:.1e}, worst plane {plane:.1e}");
        assert!(voxel <= VOXEL_BOUND && plane <= PLANE_BOUND, "{name}: its {quantity} has changed");
    }
}

#[test]
fn a_narrow_beam_without_nuclei() {
    check("narrow-beam", &["energy"]);
}

#[test]
fn a_long_beam_with_nuclei() {
    check("nuclear-beam", &["energy", "letd"]);
}

#[test]
fn an_oblique_beam_along_bone() {
    check("oblique-bone", &["energy", "dose_water"]);
}

#[test]
fn the_synthetic_patient() {
    check("patient", &["energy"]);
}

#[test]
fn the_energy_method_in_both_schemes() {
    check("energy-paper", &["energy"]);
    check("energy-improved", &["energy"]);
}

#[test]
fn full_rank() {
    check("full-rank", &["energy"]);
}
