use super::bragg::{Measured, Simulated};
use super::optics::{Envelope, outlier};
use super::trend::{Point, Trend};
use super::{Remarks, largest};
use crate::formats::measurements::DepthDose;

const PLANES_MM: [f64; 5] = [-200.0, -100.0, 0.0, 100.0, 200.0];

#[test]
fn exact_sizes_give_back_the_optics_at_the_nozzle() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..200 {
        let (sigma, angle, correlation) =
            (2.0 + 6.0 * random.f64(), 0.002 + 0.02 * random.f64(), 1.8 * random.f64() - 0.9);
        let size = |z: f64| (sigma * sigma + 2.0 * correlation * sigma * angle * z + (angle * z).powi(2)).sqrt();
        let found = Envelope::through(&PLANES_MM.map(|upstream| [upstream, size(500.0 - upstream)])).optics(500.0);
        let errors =
            [found.sigma_mm / sigma - 1.0, found.divergence_rad / angle - 1.0, found.correlation - correlation];
        assert!(largest(errors) < 1e-6, "{found:?} for {sigma} {angle} {correlation}");
    }
}

#[test]
fn any_sizes_give_a_possible_beam_and_one_or_two_planes_are_met() {
    let mut random = fastrand::Rng::with_seed(4);
    for count in (1..=5).cycle().take(500) {
        let sizes: Vec<_> = PLANES_MM[..count].iter().map(|&upstream| [upstream, 4.0 + random.f64()]).collect();
        let envelope = Envelope::through(&sizes);
        let optics = envelope.optics(500.0);
        assert!(optics.sigma_mm > 0.01 && optics.divergence_rad < 0.05 && optics.correlation.abs() < 1.0, "{sizes:?}");
        let error = largest(sizes.iter().map(|size| envelope.sigma_at(size[0]) - size[1]));
        assert!(error < if count > 2 { 1.0 } else { 1e-9 }, "{sizes:?}");
    }
}

#[test]
fn a_mistyped_size_is_found_in_any_plane() {
    let sizes = [[-200.0, 5.54], [-100.0, 5.24], [0.0, 4.95], [100.0, 4.68], [200.0, 4.43]];
    assert_eq!(outlier(&sizes), None);
    for (index, factor) in (0..5).flat_map(|index| [0.8, 1.2, 10.0].map(|factor| (index, factor))) {
        let mut mistyped = sizes;
        mistyped[index][1] *= factor;
        assert_eq!(outlier(&mistyped), Some(index), "{mistyped:?}");
    }
}

fn truth(nominal_mev: f64) -> f64 {
    100.0 / nominal_mev
}

/// Every 5 MeV from 70 on, with a slack of 0.01.
fn trend(mut error: impl FnMut(u32) -> f64, smooth: bool) -> Trend {
    let point = |index: u32| {
        let nominal_mev = f64::from(70 + 5 * index);
        Point::new(nominal_mev, truth(nominal_mev) + error(index), 0.01)
    };
    Trend::new(&(0..30).map(point).collect::<Vec<_>>(), smooth)
}

#[test]
fn smoothing_lessens_noise_and_stays_within_the_slack() {
    let mut random = fastrand::Rng::with_seed(5);
    let trend = trend(|_| 0.04 * (random.f64() - 0.5), true);
    let sum = |error: &dyn Fn(&Point) -> f64| trend.measured.iter().map(|point| error(point).powi(2)).sum::<f64>();
    let [before, after] =
        [sum(&|p| p.value - truth(p.nominal_mev)), sum(&|p| trend.at(p.nominal_mev) - truth(p.nominal_mev))];
    assert!(after < 0.6 * before && trend.outliers.is_empty(), "{before} to {after}");
    assert!(largest(trend.measured.iter().map(|point| trend.at(point.nominal_mev) - point.value)) < 0.010_001);
}

#[test]
fn a_lone_outlier_is_replaced_between_others_and_kept_at_an_end() {
    for (bad, smooth) in (0..30).flat_map(|bad| [(bad, true), (bad, false)]) {
        let trend = trend(|index| f64::from(u8::from(index == bad)), smooth);
        let (nominal_mev, replaced) = (f64::from(70 + 5 * bad), smooth && bad % 29 != 0);
        let found: Vec<_> =
            trend.outliers.iter().map(|outlier| (outlier.point.nominal_mev, outlier.replaced)).collect();
        assert_eq!(found, [(nominal_mev, replaced)]);
        for point in &trend.measured {
            let expected = if replaced { truth(point.nominal_mev) } else { point.value };
            assert!((trend.at(point.nominal_mev) - expected).abs() < 0.003, "{bad}: {point:?}");
        }
    }
}

#[test]
fn distant_neighbours_find_only_a_gross_outlier_and_never_replace_it() {
    for (error, found) in [(0.25, 0), (1.0, 1)] {
        let value = |nominal_mev: f64| nominal_mev / 100.0 + if nominal_mev == 145.0 { error } else { 0.0 };
        let points = [70.0, 95.0, 120.0, 145.0, 170.0, 195.0, 220.0].map(|mev| Point::new(mev, value(mev), 0.01));
        let trend = Trend::new(&points, true);
        assert_eq!(trend.outliers.len(), found);
        assert!((trend.at(145.0) - value(145.0)).abs() < 0.010_001);
    }
}

#[test]
fn a_step_is_reported_and_kept_without_overshoot() {
    let trend = trend(|index| f64::from(u8::from(index > 14)), true);
    assert!(!trend.outliers.is_empty() && trend.outliers.iter().all(|outlier| !outlier.replaced));
    assert!((trend.at(137.5) - truth(137.5)).abs() < 0.012 && (trend.at(147.5) - 1.0 - truth(147.5)).abs() < 0.012);
}

/// A ramp that ends in a Gaussian peak at 76 mm, about as 100 MeV does.
fn peak(depth_mm: f64) -> f64 {
    let from_peak = (depth_mm - 76.0) / 1.5;
    0.7 * (-from_peak.powi(2) / 2.0).exp() + (0.25 + depth_mm / 500.0) / (1.0 + from_peak.exp())
}

#[test]
fn spikes_are_left_out_and_a_coarse_peak_is_not() {
    for step_mm in [0.2, 1.0, 2.0, 3.0] {
        let depths = (0..(90.0 / step_mm) as u32).map(|index| f64::from(index) * step_mm);
        let clean =
            DepthDose { name: "100.csv".into(), nominal_mev: 100.0, points: depths.map(|z| [z, peak(z)]).collect() };
        let mut spiky = clean.clone();
        (spiky.points[5][1], spiky.points[12][1]) = (3.0, 0.0);
        let mut remarks = Remarks::default();
        let [clean, spiky] = [clean, spiky].map(|curve| Measured::new(curve, 0.0, &mut remarks).unwrap());
        assert_eq!((clean.spikes.len(), spiky.spikes.len(), remarks.outliers.len()), (0, 2, 1), "{step_mm}");
        assert_eq!(clean.r80_mm, spiky.r80_mm);
    }
}

#[test]
fn planes_of_a_gaussian_give_its_values_and_those_of_a_wider_one() {
    let share = |depth_mm: f64| libm::erf((depth_mm - 10.0) / std::f64::consts::SQRT_2) / 2.0;
    let means = (0..60).map(|plane| 3.0 * (share(f64::from(plane + 1) / 3.0) - share(f64::from(plane) / 3.0)));
    let curve = Simulated::new(1.0 / 3.0, means.collect());
    for (added, allowed) in [(0.0, 5e-4), (0.08, 1e-3)] {
        let (wider, variance) = (curve.blurred(added), 1.0 + added);
        let exact = |z: f64| (-(z - 10.0).powi(2) / (2.0 * variance)).exp() / (std::f64::consts::TAU * variance).sqrt();
        assert!(largest((0..250).map(|i| f64::from(i) / 10.0).map(|z| wider.at(z) - exact(z))) < allowed);
    }
}
