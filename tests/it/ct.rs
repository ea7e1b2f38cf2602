//! CTs, calibrations and structures as clinics export them.

use lowbeam::{Grid, Volume};

use crate::support::{case, solve};

const PENCIL: &str = "[[beam]]\nenergy_mev = 100\nsigma_mm = 3\nposition_mm = [0, 0, 0]\ndirection = [0, 0, 1]\n\
    [solver]\naccuracy = 'fast'\n[output]\nvoxel_mm = [40, 40, 0.25]\nletd = false";
/// NIST's PSTAR, for 100 MeV in water. Its I is 75 eV; ICRU 90's 78 eV makes the range 0.5 % longer.
const RANGE_MM: f64 = 77.18 * 1.005;

/// The depth of the distal 80 % in a CT of bone, under this calibration.
fn range_mm(table: &str) -> f64 {
    let grid = Grid { shape: [1, 1, 35], spacing_mm: [40.0, 40.0, 2.0], origin_mm: [0.0, 0.0, 1.0] };
    let mut case = case(PENCIL, "");
    case.set_ct(Volume { grid, values: vec![900.0; 35] }).unwrap().set_table("ct.calibration", table).unwrap();
    let dose = solve(&case).dose().values;
    let level = 0.8 * dose.iter().copied().fold(0.0, f32::max);
    let last = dose.iter().rposition(|&value| value >= level).unwrap();
    0.25 * (last as f64 + 0.5 + f64::from((dose[last] - level) / (dose[last] - dose[last + 1])))
}

#[test]
fn a_table_of_stopping_power_gives_its_range_in_bone() {
    let [stopping, density] =
        ["stopping power", "density"].map(|name| range_mm(&format!("hu,{name}\n-1024,0.001\n0,1\n900,1.48\n")));
    // Bone's ratio falls a little as the protons slow down.
    assert!((stopping * 1.48 / RANGE_MM - 1.005).abs() < 0.007, "{stopping}");
    assert!(density > 1.06 * stopping, "{density}");
}
