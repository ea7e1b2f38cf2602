use super::materials::PMMA;
use super::scattering::{Collisions, PLATEAU, taper};
use super::*;
use crate::model::{Composition, Scattering, Scheme};

#[track_caller]
pub(super) fn assert_near(value: f64, expected: f64, relative: f64) {
    assert!((value / expected - 1.0).abs() <= relative, "{value} is not within {relative} of {expected}");
}

fn tissue(hu: f64, excitation_ev: f64) -> Substance {
    let composition = schneider::compositions()[schneider::composition_index(hu)];
    Substance::new(&Composition { mean_excitation_ev: Some(excitation_ev), ..composition })
}

#[test]
fn water_has_the_values_of_an_independent_calculation() {
    let rows = [
        (20.0, [2.601, 0.00890, 3.366e-4, 0.06043, 1.533]),
        (100.0, [0.7261, 0.00969, 1.491e-5, 0.002913, 0.0775]),
        (200.0, [0.4475, 0.01076, 4.09e-6, 8.205e-4, 0.02236]),
    ];
    for (energy, expected) in rows {
        let moments = water().transport_moments_mm(energy, 116);
        let (stopping, straggling) = (water().stopping_mev_mm(energy), water().straggling_mev2_mm(energy));
        for (value, expected) in [stopping, straggling, moments[1], moments[20], moments[116]].into_iter().zip(expected)
        {
            assert_near(value, expected, 1.5e-3);
        }
        assert_eq!(water().transport_moment_mm(energy, 20), moments[20]);
    }
    assert_near(water().range_mm(160.0), 177.19, 2e-4);
    assert_near(tissue(0.0, 75.0).range_mm(90.0) / 1.018, 62.90, 2e-4);
}

#[test]
fn mixtures_stop_protons_as_in_geant4() {
    let energies = table::column(table::MATERIAL_STOPPING, "energy_MeV");
    let tissues = [("tissue0", tissue(0.0, 75.0)), ("lung400", tissue(-400.0, 75.0)), ("bone", tissue(1600.0, 112.0))];
    for (name, substance) in tissues.into_iter().chain([("air", Substance::new(&AIR))]) {
        for (&energy, expected) in energies.iter().zip(table::column(table::MATERIAL_STOPPING, name)) {
            if energy > 25.0 {
                // Lung alone had no part in the correction of the mixtures.
                assert_near(10.0 * substance.stopping_mev_mm(energy), expected, 1e-3);
            }
        }
    }
}

#[test]
fn water_at_75_ev_has_the_ranges_of_pstar() {
    let water = Substance::new(&Composition { mean_excitation_ev: Some(75.0), ..WATER });
    let rows = table::rows(include_str!("../../assets/physics/pstar_water.csv"));
    for row in rows.iter().filter(|row| (30.0..=350.0).contains(&row[0])) {
        assert_near(10.0 * water.stopping_mev_mm(row[0]), row[1], 5e-3);
        // Geant4 and PSTAR differ most below 10 MeV, which moves every range by the same 0.04 mm.
        assert!((water.range_mm(row[0]) - 10.0 * row[2]).abs() < 0.05 + 2e-3 * 10.0 * row[2], "{row:?}");
    }
}

#[test]
fn the_compound_rule_gives_icru_37_values() {
    let bound = |composition| elements::mixed_excitation_ev(composition, |element| element.bound_excitation_ev);
    assert_near(bound(&WATER), 75.0, 0.01);
    assert_near(bound(&LEXAN), 73.1, 0.02);
    assert_near(bound(&PMMA), 74.0, 0.05);
}

#[test]
fn range_is_the_invertible_integral_of_stopping_in_any_mixture() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let shares: [f64; crate::model::ELEMENT_COUNT] = std::array::from_fn(|_| random.f64().powi(8));
        let mass_fractions = shares.map(|share| share / shares.iter().sum::<f64>());
        let mean_excitation_ev = random.bool().then(|| 10.0 * 100_f64.powf(random.f64()));
        let substance = Substance::new(&Composition { mass_fractions, mean_excitation_ev });
        for _ in 0..20 {
            let energy = 1e-4 * 1e7_f64.powf(random.f64());
            assert_near(substance.energy_mev(substance.range_mm(energy)), energy, 1e-10);
            let step_mm = substance.range_mm(energy * (1.0 + 1e-6)) - substance.range_mm(energy);
            assert_near(1e-6 * energy / step_mm, substance.stopping_mev_mm(energy), 1e-3);
        }
        assert_eq!([0.0, -1.0].map(|x| (substance.range_mm(x), substance.energy_mev(x))), [(0.0, 0.0); 2]);
    }
}

#[test]
fn moments_rise_with_degree_but_slower_than_fokker_planck() {
    for energy in [1.0, 10.0, 70.0, 250.0] {
        let moments = tissue(1000.0, 100.0).transport_moments_mm(energy, 250);
        assert_eq!(moments[0], 0.0);
        for l in 2..=250 {
            assert!(moments[l] > moments[l - 1] && moments[l] < moments[1] * (l * (l + 1) / 2) as f64, "{energy} {l}");
        }
    }
}

#[test]
fn corrections_keep_the_particles_and_the_low_moments() {
    let exact = water().transport_moments_mm(50.0, 76);
    let collisions = |operator, scheme| Collisions::new(water(), 50.0, 75, operator, scheme);
    for operator in [Scattering::Boltzmann, Scattering::FokkerPlanck] {
        for scheme in [Scheme::Paper, Scheme::Improved] {
            let collisions = collisions(operator, scheme);
            assert_eq!((collisions.decay_mm.len(), collisions.decay_mm[0]), (76, 0.0));
            assert_near(collisions.decay_mm[1], exact[1], 1e-12);
        }
        let tapered = collisions(operator, Scheme::Improved);
        assert!((tapered.total_mm - tapered.decay_mm[75]).abs() < 1e-4 * tapered.total_mm);
    }
    assert_eq!(collisions(Scattering::Boltzmann, Scheme::Paper).total_mm, exact[76]);
    let corrected = collisions(Scattering::FokkerPlanck, Scheme::Paper);
    assert_eq!(corrected.decay_mm[19], corrected.total_mm);
}

#[test]
fn the_taper_is_smooth_at_both_ends() {
    let slope = |x: f64| (taper(x + 1e-4) - taper(x - 1e-4)) / 2e-4;
    assert_near(slope(0.2), 1.0, 1e-6);
    assert_near(slope(0.6), 0.5, 1e-6);
    assert!(slope(1.0).abs() < 1e-6 && taper(7.0) == PLATEAU);
}

#[test]
fn nuclear_cross_sections_have_no_jumps_and_scale_with_the_targets() {
    // The nonelastic cross section of oxygen is about 300 mb at 200 MeV; water has 3.34e19 atoms of it in a mm³.
    assert_near(water().nuclear_mm(200.0).nonelastic, 3.34e19 * 300e-25, 0.03);
    for step in 0..40_000 {
        let [low, high] = [step, step + 1].map(|i| water().nuclear_mm(0.01 * f64::from(i)).total());
        assert_near(high, low, 2e-3);
    }
    assert_eq!(water().nuclear_mm(5.0).nonelastic, 0.0);
    let air = Substance::new(&AIR).nuclear_mm(100.0);
    assert_eq!(air.proton_elastic, 0.0);
    assert_near(air.nonelastic / water().nuclear_mm(100.0).nonelastic, 1.156, 5e-3);
}

#[test]
fn ct_numbers_give_the_papers_tissues() {
    for (hu, density) in [(-3024.0, 0.00121), (-400.0, 0.61903), (0.0, 1.018), (20.0, 1.03), (1000.0, 1.609)] {
        assert_near(schneider::density_g_cm3(hu), density, 1e-5);
    }
    assert_eq!([-2000.0, -950.0, -949.0, 7.0, 7.5, 5000.0].map(schneider::composition_index), [0, 0, 1, 5, 6, 23]);
    assert_near(schneider::compositions()[5].mass_fractions[1], 0.356, 1e-9);
}
