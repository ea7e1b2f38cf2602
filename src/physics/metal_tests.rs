//! The metals, against tables and measurements that had no part in the model.

use std::path::PathBuf;

use super::Substance;
use super::tests::assert_near;
use crate::model::Composition;

/// That of Gottschalk's measurements.
const ENERGY_MEV: f64 = 158.6;

fn element(symbol: &str) -> Substance {
    Substance::new(&Composition::of(&[(symbol, 1.0)], None))
}

/// The sigma of the Gaussian that best fits the angles behind a slab, searched within 30 % of `guess_rad`.
///
/// The angles' Legendre moments are exactly exp(−∫ σ_ℓ ds). By Parseval's theorem, least squares may be taken on them.
fn fitted_angle_rad(substance: &Substance, share_of_range: f64, guess_rad: f64) -> f64 {
    const LAYERS: u32 = 30;
    let (range_mm, order) = (substance.range_mm(ENERGY_MEV), (5.0 / guess_rad) as usize);
    let (layer_mm, mut moments) = (share_of_range * range_mm / f64::from(LAYERS), vec![1.0; order + 1]);
    for layer in 0..LAYERS {
        let energy_mev = substance.energy_mev(range_mm - (f64::from(layer) + 0.5) * layer_mm);
        for (moment, rate_mm) in moments.iter_mut().zip(substance.transport_moments_mm(energy_mev, order)) {
            *moment *= (-rate_mm * layer_mm).exp();
        }
    }
    let explained = |sigma_rad: &f64| {
        let (mut overlap, mut norm) = (0.0, 0.0);
        for (degree, moment) in (0..).map(f64::from).zip(&moments) {
            let gaussian = (-degree * (degree + 1.0) * sigma_rad.powi(2) / 2.0).exp();
            overlap += (2.0 * degree + 1.0) * gaussian * moment;
            norm += (2.0 * degree + 1.0) * gaussian * gaussian;
        }
        overlap * overlap / norm
    };
    let sigmas = (700..=1300).map(|step| guess_rad * f64::from(step) / 1000.0);
    sigmas.map(|sigma| (sigma, explained(&sigma))).max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0
}

#[test]
fn metals_stop_protons_as_in_pstar() {
    // MeV cm²/g at 100 and 200 MeV.
    let rows = [
        ("Al", [5.678, 3.526]),
        ("Ti", [5.141, 3.207]),
        ("Fe", [5.043, 3.153]),
        ("Cu", [4.852, 3.042]),
        ("W", [3.698, 2.357]),
        ("Pb", [3.552, 2.271]),
    ];
    for (symbol, tabulated) in rows {
        for (energy_mev, expected) in [100.0, 200.0].into_iter().zip(tabulated) {
            assert_near(10.0 * element(symbol).stopping_mev_mm(energy_mev), expected, 0.01);
        }
    }
}

#[test]
fn thin_metal_scatters_as_highlands_formula_says() {
    // The formula is good to 11 %. It takes the radiation length, here in g/cm².
    for (symbol, radiation_length) in [("Be", 65.19), ("Al", 24.01), ("Ti", 16.16), ("Cu", 12.86), ("Pb", 6.37)] {
        let (substance, share_of_range) = (element(symbol), 0.03);
        let lengths = share_of_range * substance.range_mm(ENERGY_MEV) / 10.0 / radiation_length;
        let pv_mev = (super::momentum_squared(ENERGY_MEV) * super::speed_squared(ENERGY_MEV)).sqrt();
        let highland_rad = 14.1 / pv_mev * lengths.sqrt() * (1.0 + lengths.log10() / 9.0);
        assert_near(fitted_angle_rad(&substance, share_of_range, highland_rad), highland_rad, 0.11);
    }
}

#[test]
#[ignore = "needs the outside data in LOWBEAM_DATA"]
fn slabs_scatter_as_gottschalk_measured() {
    let folder = PathBuf::from(std::env::var_os("LOWBEAM_DATA").expect("LOWBEAM_DATA names the folder of measured/"));
    let table = std::fs::read_to_string(folder.join("measured/gottschalk-mcs-158/measured.csv")).unwrap();
    for symbol in ["Be", "Al", "Cu", "Pb"] {
        let rows = table.lines().filter_map(|line| line.strip_prefix(symbol)?.strip_prefix(','));
        let rows = rows.map(|row| row.split(',').map(|cell| cell.trim().parse().unwrap()).collect::<Vec<f64>>());
        let error_percent = |share_of_range: f64, measured_rad: f64| {
            100.0 * (fitted_angle_rad(&element(symbol), share_of_range, measured_rad) / measured_rad - 1.0)
        };
        let mut errors: Vec<f64> =
            rows.filter(|row| row[0] < 0.9).map(|row| error_percent(row[0], row[1] / 1e3)).collect();
        errors.sort_by(f64::total_cmp);
        let (count, mean) = (errors.len(), errors.iter().sum::<f64>() / errors.len() as f64);
        println!("{symbol}: {count} slabs, mean {mean:+.1} %, from {:+.1} to {:+.1}", errors[0], errors[count - 1]);
        assert!(mean.abs() <= 5.0, "{symbol}: {errors:?}");
    }
}
