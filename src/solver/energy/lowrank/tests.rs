use fastrand::Rng;
use nalgebra::DMatrix;

use super::*;
use crate::ErrorKind;
use crate::device::energy::{EnergyDevice, EnergyKernels};
use crate::device::{Cpu, testing};

type Exact = DMatrix<f64>;

fn random(rng: &mut Rng, rows: usize, columns: usize) -> Exact {
    Exact::from_fn(rows, columns, |_, _| rng.f64() - 0.5)
}

fn put<'a, B: EnergyKernels>(algebra: &'a Algebra<'a, B>, matrix: &Exact) -> Block<'a, B> {
    algebra.upload(matrix.transpose().cast::<f32>().as_slice(), matrix.ncols()).unwrap()
}

fn get<B: EnergyKernels>(block: &Block<B>) -> Exact {
    Exact::from_row_iterator(block.rows, block.columns, block.read().unwrap().into_iter().map(f64::from))
}

fn bases_are_orthonormal_and_span_their_input<B: EnergyKernels>(backend: &B) {
    let (algebra, rng) = (Algebra::new(backend).unwrap(), &mut Rng::with_seed(4));
    // All zero, deficient, wider than tall, and with singular values down to 1e-7.
    for (rows, columns, rank, decay) in [(50, 4, 0, 1.0), (3001, 12, 5, 1.0), (9, 24, 9, 1.0), (700, 24, 24, 0.5_f64)] {
        let graded = random(rng, rows, rank).map_with_location(|_, j, value| value * decay.powi(j as i32));
        let x = graded * random(rng, rank, columns) * 1e-9;
        let q = get(&put(&algebra, &x).orthonormal().unwrap());
        let gram = q.transpose() * &q;
        assert!((&gram - gram.map(f64::round)).amax() < 1e-3, "{gram}");
        assert_eq!(gram.map(f64::round), Exact::from_diagonal(&gram.diagonal().map(f64::round)));
        assert!((&q * (q.transpose() * &x) - &x).norm() <= 2e-4 * x.norm(), "{rows}");
    }
}

fn truncation_is_near_the_best<B: EnergyKernels>(backend: &B) {
    let (algebra, rng) = (Algebra::new(backend).unwrap(), &mut Rng::with_seed(5));
    let [u, turn, v] = [900, 16, 36].map(|rows| random(rng, rows, 16).qr().q());
    let core = Exact::from_fn(16, 16, |i, j| if i == j { 0.5_f64.powi(i as i32) } else { 0.0 }) * turn;
    let whole = &u * &core * v.transpose();
    // Dropping from rank r on loses a sum of 2^(1 − r) and a norm of 2^−r times the whole's.
    for (tolerance, max_rank, rank) in [(0.9, 9, 2), (0.01, 12, 9), (0.01, 5, 5)] {
        let [basis, spatial, core] = [&u, &(&u * &core), &core.transpose()].map(|matrix| put(&algebra, matrix));
        let forms = [
            Augmented::Spatial { spatial, angular: put(&algebra, &v) },
            Augmented::Galerkin { basis, core, angular: put(&algebra, &v) },
        ];
        for form in forms {
            let mut truncation = Truncation::new(tolerance, max_rank);
            let (kept, fetched) = truncation.apply(form, Some(algebra.upload(&[7.0; 4], 4).unwrap())).unwrap();
            assert_eq!((kept.rank(), truncation.forced > 0.0, fetched), (rank, max_rank == 5, vec![7.0; 4]));
            let error = (get(&kept.spatial) * get(&kept.angular).transpose() - &whole).norm() / whole.norm();
            assert!((error / 0.5_f64.powi(rank as i32) - 1.0).abs() < 0.01, "{error}");
        }
    }
}

#[test]
fn on_the_cpu() {
    bases_are_orthonormal_and_span_their_input(&Cpu::new().energy_kernels().unwrap());
    truncation_is_near_the_best(&Cpu::new().energy_kernels().unwrap());
}

#[test]
fn on_the_shaders() {
    let Some(gpu) = testing::gpu() else { return };
    bases_are_orthonormal_and_span_their_input(&gpu.energy_kernels().unwrap());
    truncation_is_near_the_best(&gpu.energy_kernels().unwrap());
}

#[test]
fn values_that_are_not_finite_or_unconverged_end_the_solve() {
    for bad in [f32::NAN, f32::INFINITY, crate::device::energy::UNCONVERGED] {
        assert_eq!(Truncation::new(0.01, 9).rank(&[1.0, bad, 0.0, 0.0]).unwrap_err().kind(), ErrorKind::Solver);
    }
}
