use super::*;
use crate::model::{Contour, Grid, Structure, Volume};

const CRITERIA: Criteria = Criteria { dose_percent: 2.0, distance_mm: 2.0, threshold_percent: 10.0, local: false };
const OPTIONS: Options = Options { criteria: CRITERIA, depth: DepthAxis::Z, mask: None };

fn volume(grid: Grid, mut value: impl FnMut([f64; 3]) -> f64) -> Volume {
    Volume { grid, values: (0..grid.voxel_count()).map(|i| value(grid.centre_mm(grid.voxel(i))) as f32).collect() }
}

fn cube(side_mm: f64, count: usize) -> Grid {
    Grid::from_corner([0.0; 3], [side_mm / count as f64; 3], [count; 3])
}

fn blob(centre_mm: [f64; 3]) -> impl Fn([f64; 3]) -> f64 {
    move |point| (-(0..3).map(|a| (point[a] - centre_mm[a]).powi(2)).sum::<f64>() / 32.0).exp()
}

/// The box from 10 to 30 mm along each axis.
fn block(name: &str) -> Structure {
    let points_mm = vec![[10.0, 10.0], [30.0, 10.0], [30.0, 30.0], [10.0, 30.0]];
    let contours = (0..10).map(|i| Contour { z_mm: 11.0 + 2.0 * f64::from(i), points_mm: points_mm.clone() });
    Structure::new(name, contours.collect(), 2.0)
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}

#[test]
fn a_ramp_of_dose_has_a_straight_histogram() {
    let dose = volume(Grid::from_corner([0.0; 3], [0.05, 3.0, 3.0], [800, 14, 14]), |[x, ..]| x);
    let dvh = Dvh::new(&block("a"), &dose.grid, &dose.values).unwrap();
    assert_near(dvh.volume_cm3, 8.0, 0.1);
    assert_near(dvh.mean_gy, 20.0, 1e-3);
    for percent in [98.0, 50.0, 2.0] {
        assert_near(dvh.dose_gy(percent), 30.0 - percent / 5.0, 0.04);
        assert_near(dvh.volume_percent(30.0 - percent / 5.0), percent, 0.2);
    }
}

#[test]
fn flat_doses_have_exact_figures_and_span_a_band() {
    let scenarios = [0.0, 2.0, 1.0].map(|level| {
        let dose = volume(cube(40.0, 20), |_| level);
        let dvh = Dvh::new(&block("a"), &dose.grid, &dose.values).unwrap();
        assert_eq!([dvh.dose_gy(98.0), dvh.dose_gy(2.0), dvh.mean_gy], [level; 3]);
        assert_eq!([dvh.volume_percent(level), dvh.volume_percent(level + 0.01)], [100.0, 0.0]);
        vec![dvh]
    });
    assert_eq!(dvh_band(&scenarios, 0, |dvh| dvh.mean_gy), Some([0.0, 2.0]));
    assert_eq!(dvh_band(&[], 0, |dvh| dvh.mean_gy), None);
}

#[test]
fn structures_off_the_grid_are_named() {
    for (side_mm, count, phrase) in [(8.0, 0, "no DVH"), (20.0, 1, "reaches beyond")] {
        let (dose, mut warnings) = (volume(cube(side_mm, 8), |_| 1.0), Vec::new());
        assert_eq!(dvhs(&[block("eye")], &dose.grid, &dose.values, &mut warnings).len(), count);
        assert!(warnings[0].contains("eye") && warnings[0].contains(phrase), "{warnings:?}");
    }
}

#[test]
fn names_stay_text_in_csv() {
    let dose = volume(cube(40.0, 20), |[x, ..]| x);
    let found = dvhs(&[block("=1+1"), block("a,\"b\"\nc")], &dose.grid, &dose.values, &mut Vec::new());
    let rows = |text: String| csv::Reader::from_reader(text.as_bytes()).records().map(|r| r.unwrap()).collect();
    let figures: Vec<_> = rows(dvh_figures_csv(&found, "gy"));
    assert_eq!([&figures[0][0], &figures[1][0], &figures[0][2]], ["'=1+1", "a,\"b\" c", "20.0"]);
    let curves = rows(dvh_curves_csv(&found, "dose_gy"));
    assert_eq!([&curves[0][2], &curves[curves.len() - 1][2]], ["100.000", "0.000"]);
}

#[test]
fn figures_of_a_known_error() {
    let reference = volume(cube(10.0, 10), |[.., z]| if z < 5.0 { 2.0 } else { 0.0 });
    let mut result = volume(cube(10.0, 20), |[.., z]| if z < 5.0 { 2.06 } else { 0.0 });
    result.values[7999] = -8.0;
    let figures = compare(&result, reference, &OPTIONS).unwrap().figures;
    let found = [figures.energy, figures.max, figures.p95, figures.depth, figures.negative, figures.mean];
    found.into_iter().zip([2.9, 50.0, 3.0, 3.0, 50.0, 3.0]).for_each(|(a, b)| assert_near(a, b, 1e-3));
}

#[test]
fn a_shift_is_found_as_a_range_difference_on_differing_grids() {
    let other = Grid::from_corner([-3.3, -1.2, -2.6], [0.7, 0.9, 0.8], [70, 50, 60]);
    for (axis, reversed) in [(0, false), (1, true), (2, false)] {
        let mut centre_mm = [20.0; 3];
        centre_mm[axis] += 1.3;
        let options = Options { depth: DepthAxis { axis, reversed }, ..OPTIONS };
        let found =
            compare(&volume(other, blob(centre_mm)), volume(cube(40.0, 40), blob([20.0; 3])), &options).unwrap();
        // Moving values by overlap, between grids that do not nest, blurs positions by a tenth of a voxel.
        assert_near(found.range_difference_mm().unwrap(), if reversed { -1.3 } else { 1.3 }, 0.1);
        assert_near(found.figures.energy, 0.0, 0.01);
        assert_eq!(found.gamma.pass_percent, 100.0);
    }
}

#[test]
fn the_mask_hides_errors_in_air() {
    let result = volume(cube(20.0, 10), |[x, ..]| if x < 6.0 { 3.0 } else { 1.0 });
    let density = volume(cube(20.0, 20), |[x, ..]| if x < 6.0 { 0.001 } else { 1.0 });
    let found = |mask| compare(&result, volume(result.grid, |_| 1.0), &Options { mask, ..OPTIONS }).unwrap();
    let (whole, masked) = (found(None), found(Some((&density, 0.1))));
    assert_eq!((whole.figures.max, whole.gamma.voxels), (200.0, 1000));
    assert_eq!((masked.figures.max, masked.gamma.voxels, masked.gamma.pass_percent), (0.0, 700, 100.0));
}

#[test]
fn dose_outside_the_other_grid_is_counted_unless_it_is_masked() {
    let (result, small) = (volume(cube(20.0, 10), |_| 1.0), volume(cube(10.0, 10), |_| 1.0));
    for (mask, expected) in [(None, 87.5), (Some((&small, 0.1)), 0.0)] {
        let found = compare(&result, small.clone(), &Options { mask, ..OPTIONS }).unwrap();
        assert_eq!(found.outside_percent, [expected, 0.0]);
    }
}

#[test]
fn nothing_to_compare_is_an_error() {
    let result = volume(cube(10.0, 5), |_| 1.0);
    let apart = volume(Grid::from_corner([0.0, 50.0, 0.0], [2.0; 3], [5; 3]), |_| 1.0);
    for (reference, phrase) in [(apart, "along y"), (volume(result.grid, |_| 0.0), "holds nothing")] {
        assert!(compare(&result, reference, &OPTIONS).err().unwrap().to_string().contains(phrase));
    }
}

/// In a linear field γ is the distance from a point to a plane: offset / √(tolerance² + slope² distance²).
#[test]
fn gamma_in_a_linear_field_is_exact() {
    let mut random = fastrand::Rng::with_seed(1);
    for trial in 0..20 {
        let slope = [(); 3].map(|()| 6.0 * random.f64() - 3.0);
        let field = |p: [f64; 3]| 100.0 + (0..3).map(|a| slope[a] * (p[a] - 10.0)).sum::<f64>();
        let (offset, local) = (4.0 * random.f64(), trial % 2 == 0);
        let reference = volume(Grid::from_corner([8.1; 3], [1.3; 3], [3; 3]), field);
        let result = volume(cube(20.0, random.usize(4..30)), |p| field(p) + offset);
        let found = gamma::gamma(&result, &reference, Criteria { local, ..CRITERIA });
        for (&gamma, &value) in found.map.values.iter().zip(&reference.values) {
            let tolerance = 0.02 * f64::from(if local { value } else { maximum(&reference.values) });
            let expected = offset / (tolerance.powi(2) + 4.0 * slope.iter().map(|s| s * s).sum::<f64>()).sqrt();
            assert_near(f64::from(gamma), expected, 1e-4);
        }
    }
}

#[test]
fn gamma_in_noise_is_that_of_an_exhaustive_search() {
    let mut random = fastrand::Rng::with_seed(2);
    let result = volume(cube(16.0, 8), |_| 1.0 + 0.08 * random.f64());
    // The trial points then fall on the result's cell faces, where minima often lie.
    let reference = volume(Grid::from_corner([5.15; 3], [1.7; 3], [3; 3]), |_| 0.99 + 0.1 * random.f64());
    let tolerance = 0.02 * f64::from(maximum(&reference.values));
    let found = gamma::gamma(&result, &reference, CRITERIA);
    let trials = Grid { shape: [81; 3], spacing_mm: [0.1; 3], origin_mm: [-4.0; 3] };
    for (index, &gamma) in found.map.values.iter().enumerate() {
        let point = reference.grid.centre_mm(reference.grid.voxel(index));
        let squares = (0..trials.voxel_count()).map(|trial| {
            let step = trials.centre_mm(trials.voxel(trial));
            let value = interpolate(&result.grid, &result.values, [0, 1, 2].map(|a| point[a] + step[a])).unwrap();
            let misfit = (value - f64::from(reference.values[index])) / tolerance;
            misfit * misfit + step.iter().map(|s| s * s / 4.0).sum::<f64>()
        });
        let exhaustive = squares.fold(GAMMA_LIMIT.powi(2), f64::min).sqrt();
        assert!((-0.002..0.03).contains(&(exhaustive - f64::from(gamma))), "{gamma} against {exhaustive}");
    }
}
