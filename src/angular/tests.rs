use std::f64::consts::PI;

use nalgebra::{DMatrix, Vector3};

use super::*;

fn direction(random: &mut fastrand::Rng) -> [f64; 3] {
    Vector3::from_fn(|_, _| random.f64() - 0.5).normalize().into()
}

fn largest_difference(a: &[f64], b: &[f64]) -> f64 {
    assert!(a.iter().chain(b).all(|value| value.is_finite()));
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

fn apply_all(factors: &[Blocks], x: &[f64]) -> Vec<f64> {
    factors.iter().fold(x.to_vec(), |x, factor| factor.apply(&x))
}

#[test]
fn the_first_harmonics_are_those_of_the_textbook() {
    let [x, y, z] = [0.48, 0.6, -0.64];
    let (a, b) = (3_f64.sqrt(), 15_f64.sqrt());
    let zonal = 5_f64.sqrt() / 2.0 * (3.0 * z * z - 1.0);
    let expected = [1.0, a * y, a * z, a * x, b * x * y, b * y * z, zonal, b * x * z, b / 2.0 * (x * x - y * y)];
    assert!(largest_difference(&harmonics(2, [x, y, z]), &expected.map(|v| v / (4.0 * PI).sqrt())) < 1e-15);
}

#[test]
fn harmonics_obey_the_addition_theorem_to_degree_400() {
    let mut random = fastrand::Rng::with_seed(1);
    for first in [[0.0, 0.0, -1.0], [1e-8, 0.0, 1.0], [0.0, 1.0, 0.0], direction(&mut random), direction(&mut random)] {
        let second = direction(&mut random);
        let cosine: f64 = (0..3).map(|a| first[a] * second[a]).sum();
        let (first, second) = (harmonics(400, first), harmonics(400, second));
        let (mut below, mut legendre) = (0.0, 1.0);
        for degree in 0..=400_usize {
            let sum: f64 = (degree * degree..moment_count(degree)).map(|i| first[i] * second[i]).sum();
            let l = degree as f64;
            assert!((sum * 4.0 * PI / (2.0 * l + 1.0) - legendre).abs() < 1e-11, "degree {degree}");
            (below, legendre) = (legendre, ((2.0 * l + 1.0) * cosine * legendre - l * below) / (l + 1.0));
        }
    }
}

#[test]
fn flux_matrices_multiply_by_the_direction() {
    let mut random = fastrand::Rng::with_seed(2);
    for order in [1, 2, 7, 160] {
        let direction = direction(&mut random);
        let beam = harmonics(order, direction);
        for (axis, component) in direction.into_iter().enumerate() {
            // The last degree lacks its neighbour above.
            let expected: Vec<f64> = beam[..order * order].iter().map(|m| component * m).collect();
            assert!(largest_difference(&flux_matrix(order, axis).apply(&beam), &expected) < 1e-6);
        }
    }
}

#[test]
fn absolute_matrices_equal_those_from_a_dense_diagonalisation() {
    for order in [0, 1, 2, 5, 8] {
        let size = moment_count(order);
        let dense = |apply: &dyn Fn(&[f64]) -> Vec<f64>| {
            let unit = |j: usize| (0..size).map(|i| f64::from(i == j)).collect::<Vec<_>>();
            DMatrix::from_iterator(size, size, (0..size).flat_map(|j| apply(&unit(j))))
        };
        for (axis, factors) in absolute_flux_matrices(order).iter().enumerate() {
            let flux = flux_matrix(order, axis);
            let mut eigen = dense(&|x| flux.apply(x)).symmetric_eigen();
            eigen.eigenvalues.apply(|value| *value = value.abs());
            let absolute = dense(&|x| apply_all(factors, x));
            assert!(largest_difference(absolute.as_slice(), eigen.recompose().as_slice()) < 1e-6, "{order} {axis}");
        }
    }
}

#[test]
fn absolute_matrices_square_to_the_flux_matrices_at_order_170() {
    let mut random = fastrand::Rng::with_seed(3);
    let x: Vec<f64> = (0..moment_count(170)).map(|_| random.f64() - 0.5).collect();
    for (axis, factors) in absolute_flux_matrices(170).iter().enumerate() {
        let flux = flux_matrix(170, axis);
        let twice = apply_all(factors, &apply_all(factors, &x));
        assert!(largest_difference(&twice, &flux.apply(&flux.apply(&x))) < 1e-6, "axis {axis}");
    }
}
