use fastrand::Rng;
use nalgebra::{DMatrix, DVector};

use super::truncate::truncate;
use super::*;
use crate::device::depth::{COLUMN_MULTIPLE, SLANT_MODES};
use crate::model::Scattering;
use crate::solver::tuning::RANK_LIMIT;

fn cone() -> Cone {
    Cone::new(120, 4, 0.28, Scattering::Boltzmann, 60.0).unwrap()
}

fn random(rng: &mut Rng, rows: usize, columns: usize) -> DMatrix<f64> {
    DMatrix::from_fn(rows, columns, |_, _| rng.f64() - 0.5)
}

/// A step with no undeflected protons, whose state has singular values that halve from one to the next.
fn next_step(rng: &mut Rng, columns: usize, tolerance: f64) -> NextStep {
    let turn = random(rng, columns - 1, columns - 1).qr().q();
    let squares = DMatrix::from_diagonal(&DVector::from_fn(columns - 1, |i, _| 0.25_f64.powi(i as i32)));
    NextStep {
        gram: (&turn * squares * turn.transpose()).insert_row(0, 0.0).insert_column(0, 0.0),
        sums: DVector::from_element(columns, 1.0),
        optical_depth: 1e-4,
        drift: 2.0,
        importance: DVector::repeat(cone().len(), 1.0),
        tolerance,
        augmentation: 1.0,
        max_rank: RANK_LIMIT,
        slant_scale: 1.0,
    }
}

fn assert_orthonormal(vectors: &DMatrix<f64>) {
    assert!((vectors.tr_mul(vectors) - DMatrix::identity(vectors.ncols(), vectors.ncols())).amax() < 1e-9);
}

#[test]
fn truncation_keeps_the_least_rank_within_the_tolerance_and_reports_the_limit() {
    let (cone, rng) = (cone(), &mut Rng::with_seed(1));
    let basis = random(rng, cone.len(), 11).qr().q();
    // Dropping from rank r on leaves 2^−r of the norm.
    for (tolerance, max_rank, rank) in [(0.9, 9, 1), (0.1, 9, 4), (0.01, 9, 7), (0.01, 4, 4)] {
        let kept = truncate(&cone, &basis, &NextStep { max_rank, ..next_step(rng, 12, tolerance) }).unwrap();
        assert_eq!((kept.vectors.ncols(), kept.excess > 1.0), (rank, max_rank == 4));
        assert_orthonormal(&kept.vectors);
    }
}

#[test]
fn truncation_errs_by_the_least_that_any_rank_can_in_the_weighted_norm() {
    let (cone, rng) = (cone(), &mut Rng::with_seed(3));
    for angle_rad in [0.01, 0.05, 1.0] {
        let basis = random(rng, cone.len(), 11).qr().q();
        let next = NextStep { importance: cone.importance(angle_rad), ..next_step(rng, 12, 0.03) };
        let state = next.weigh(&(&basis * next.gram.view((1, 1), (11, 11)).into_owned().cholesky().unwrap().l()));
        let kept = truncate(&cone, &basis, &next).unwrap();
        let span = next.weigh(&kept.vectors).qr().q();
        let (error, values) = ((&span * span.tr_mul(&state) - &state).norm(), state.singular_values());
        let best = |rank: usize| values.rows_range(rank..).norm();
        assert!((error / best(span.ncols()) - 1.0).abs() < 1e-6 && error <= 0.03 * state.norm());
        assert!(best(span.ncols() - 1) > 0.03 * state.norm());
    }
}

#[test]
fn augmenting_spans_the_candidates_and_pads_where_they_run_out() {
    let rng = &mut Rng::with_seed(2);
    for (held, rank, allowed) in [(0, 0, 0.0), (3, 0, 0.0), (5, 2, 1e-9), (4, 30, 0.3), (1, 30, 1e-9)] {
        let basis = random(rng, 90, 9).qr().q().columns(0, held).into_owned();
        let candidates = random(rng, 90, rank) * random(rng, rank, 40);
        let grown = augment(&basis, candidates.clone(), &DVector::repeat(90, 1.0), allowed);
        assert_orthonormal(&grown);
        assert!((grown.ncols() + 1).is_multiple_of(COLUMN_MULTIPLE) && grown.ncols() < held + rank + COLUMN_MULTIPLE);
        assert_eq!(grown.columns(0, held), basis);
        assert!((&grown * grown.tr_mul(&candidates) - candidates).norm() <= allowed + 1e-9);
    }
}

/// Whatever is truncated, a row of the state has the same protons in each basis that it passes through.
#[test]
fn the_operators_keep_every_rows_protons() {
    let cone = cone();
    for seed in 0..8 {
        let rng = &mut Rng::with_seed(seed);
        let content = random(rng, cone.len(), 9).insert_column(0, 0.0) + &cone.count * random(rng, 1, 10);
        let mut basis = Basis::spanning(&cone, content, 1e-3);
        let (row, columns) = (random(rng, 1, basis.columns()), basis.columns());
        let protons = (&row * basis.count(&cone))[0];
        let operators = basis
            .advance(
                &cone,
                &NextStep { importance: cone.importance(0.01 * seed as f64), ..next_step(rng, columns, 0.05) },
            )
            .unwrap()
            .operators;
        assert_orthonormal(&basis.vectors);

        let new = operators.columns;
        let matrix =
            |values: &[f32], width: usize| DMatrix::from_row_slice(values.len() / width, width, values).cast::<f64>();
        let entered = row * matrix(&operators.enter, new + 1 + SLANT_MODES);
        let own = entered.columns(0, new);
        let left = own * matrix(&operators.leave, new).rows(0, new) * matrix(&operators.turn, new);
        for found in [entered[new], (own * matrix(&operators.count, 1))[0], (left * basis.count(&cone))[0]] {
            assert!((found - protons).abs() < 1e-5, "seed {seed}: {found} against {protons}");
        }
    }
}
