use super::widths::{RINGS, Widths};
use crate::model::Solution;
use crate::physics::secondaries::{Kind, emit, nonelastic_shares};
use crate::physics::water;
use crate::solver::beam_frame::Scene;
use crate::solver::testing::*;

#[test]
fn secondaries_carry_the_energy_that_the_cross_sections_take() {
    for energy_mev in [12.0, 40.0, 100.0, 240.0] {
        let (rates, mut carried, mut deflected) = (water().nuclear_mm(energy_mev), 0.0, 0.0);
        let local = emit(energy_mev, 0.5, 2.0, |secondary| {
            assert!(secondary.cosine.abs() <= 1.0 && (0.0..energy_mev).contains(&secondary.energy_mev));
            carried += secondary.rate_mm * secondary.energy_mev;
            deflected += if secondary.kind == Kind::Deflected { secondary.rate_mm } else { 0.0 };
        });
        let charged: f64 = nonelastic_shares(energy_mev).iter().sum();
        let expected =
            energy_mev * (0.5 * rates.proton_elastic + 2.0 * (rates.nucleus_elastic + charged * rates.nonelastic));
        assert!(((carried + local) / expected - 1.0).abs() < 1e-9);
        assert!((deflected / (2.0 * rates.nucleus_elastic) - 1.0).abs() < 1e-9);
    }
}

#[test]
fn the_ladder_reproduces_a_gaussian_of_any_width() {
    let (spot_mm, widths) = (3.0, Widths::new(3.0, 60.0));
    for sigma_mm in [1.0, 2.7, 6.0, 14.0, 30.0] {
        let mut rings = [[0.0; 3]; RINGS];
        for i in 0..1000 {
            let radius_mm = sigma_mm * (-2.0 * ((f64::from(i) + 0.5) / 1000.0).ln()).sqrt();
            let (ring, outer) = widths.ring(radius_mm as f32);
            rings[ring][0] += (1.0 - outer) / 1000.0;
            rings[ring + 1][0] += outer / 1000.0;
        }
        let shares = widths.shares(&rings, 2.0);
        let gaussian = |variance: f64, at_mm: f64| (-at_mm * at_mm / (2.0 * variance)).exp() / variance;
        let variance = spot_mm * spot_mm + sigma_mm * sigma_mm + 2.0;
        for at_mm in [0.0, 1.0, 2.0].map(|sigmas| sigmas * variance.sqrt()) {
            let terms = shares.column(0).into_owned();
            let terms = terms.iter().zip(&widths.sigmas_mm);
            let sum: f64 = terms.map(|(&share, s)| f64::from(share) * gaussian(spot_mm * spot_mm + s * s, at_mm)).sum();
            let error = (sum - gaussian(variance, at_mm)) / gaussian(variance, 0.0);
            assert!(error.abs() < 0.1, "sigma {sigma_mm} at {at_mm}: {error}");
        }
    }
}

#[test]
fn nuclei_build_the_dose_up_lower_the_peak_and_make_a_halo() {
    let mut problem = water_tank([70, 70, 60], 2.0, vec![spot(120.0, 4.0)]);
    let without = solved(&problem);
    problem.physics.nuclear = true;
    let with = solved(&problem);

    // Only neutrals and binding escape from a tank this large. To first order they take:
    let (range_mm, mut survival, mut neutral_mev) = (water().range_mm(120.0), 1.0, 0.0);
    for energy in (0..1000).rev().map(|i| water().energy_mev(range_mm * (f64::from(i) + 0.5) / 1000.0)) {
        let rates = water().nuclear_mm(energy);
        neutral_mev += survival * rates.nonelastic * range_mm / 1000.0
            * energy
            * (1.0 - nonelastic_shares(energy).iter().sum::<f64>());
        survival *= (-(rates.nonelastic + rates.proton_elastic) * range_mm / 1000.0).exp();
    }
    let ratio = with.balance.escaped_mev / neutral_mev;
    assert!((0.95..1.2).contains(&ratio), "{ratio}");

    let [off, on] = [&without, &with].map(|solution| depth_curve(&solution.grid, &solution.energy_mev));
    assert!(on[0] > off[0] && on[10] / off[10] > 1.02 * on[0] / off[0]);
    let peak = |curve: &[f64]| curve.iter().copied().fold(0.0, f64::max);
    assert!((0.78..0.88).contains(&(peak(&on) / peak(&off))), "{}", peak(&on) / peak(&off));
    let aside = with.grid.index([35, 48, 30]);
    assert!(with.energy_mev[aside] > 0.0 && with.energy_mev[aside] > 10.0 * without.energy_mev[aside]);
}

#[test]
fn secondaries_do_not_show_the_grain_of_a_rough_bone() {
    let halo = |grain_mm: f64| {
        let material = |[x, y, z]: [f64; 3]| {
            let sign = if (((x / 2.0).floor() + (y / 2.0).floor()) as i64) % 2 == 0 { 1.0 } else { -1.0 };
            if z < 8.0 + sign * grain_mm { IN_BONE } else { IN_WATER }
        };
        let fields = vec![field([0.0; 3], [0.0, 0.0, 1.0], vec![spot(110.0, 3.5)])];
        let mut problem = phantom([30, 30, 50], 2.0, material, fields);
        problem.physics.nuclear = true;
        let mut solution = Solution::empty(problem.dose_grid, &problem.wanted);
        super::add_to(&Scene::new(&problem), &mut solution);
        solution.energy_mev.split_off(30 * 30 * 10)
    };
    let worst = difference(&halo(4.0), &halo(0.0));
    assert!(worst < 0.02, "{worst}");
}
