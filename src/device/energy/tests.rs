//! Every operation on every backend against f64. Outputs start as NaN, so that unwritten values show.

use fastrand::Rng;
use nalgebra::DMatrix;

use super::*;
use crate::device::{Cpu, testing};

type Exact = DMatrix<f64>;

/// Runs a generic check on the CPU, and on the shaders: as this device runs them, as a card does, and with most
/// matrices outside the heap and in slabs.
macro_rules! on_all_backends {
    ($($name:ident),*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn cpu() {
                $name(&Cpu::new().energy_kernels().unwrap(), &mut Rng::with_seed(1), true);
            }

            #[test]
            fn shaders() {
                let Some(gpu) = testing::gpu() else { return };
                $name(&gpu.energy_kernels().unwrap(), &mut Rng::with_seed(2), true);
                $name(&gpu.energy_kernels_of_a_card().unwrap(), &mut Rng::with_seed(4), false);
                $name(&gpu.with_binding_len(8192).energy_kernels_of_a_card().unwrap(), &mut Rng::with_seed(3), false);
            }
        }
    )*};
}

on_all_backends!(
    gemm,
    gram,
    pack,
    stream,
    sparse,
    qr,
    svd,
    broken_core,
    unconverged_svd,
    implicit,
    regrid,
    score_and_survey,
    chains
);

fn random(rng: &mut Rng, rows: usize, columns: usize) -> Exact {
    Exact::from_fn(rows, columns, |_, _| f64::from(2.0 * rng.f32() - 1.0))
}

/// Where an operation would have left it.
fn put<B: EnergyKernels>(backend: &B, matrix: &Exact) -> MatrixOn<B> {
    let uploaded = backend.upload(matrix.transpose().cast::<f32>().as_slice(), matrix.ncols()).unwrap();
    if !uploaded.columns.is_multiple_of(4) {
        return uploaded;
    }
    let mut placed = unwritten(backend, uploaded.rows, uploaded.columns);
    backend.pack([(&uploaded, uploaded.columns), (&uploaded, 0)], None, &mut placed);
    placed
}

fn unwritten<B: EnergyKernels>(backend: &B, rows: usize, columns: usize) -> MatrixOn<B> {
    backend.unwritten(rows, columns).unwrap()
}

fn get<B: EnergyKernels>(backend: &B, matrix: &MatrixOn<B>) -> Exact {
    Exact::from_row_iterator(matrix.rows, matrix.columns, backend.read(matrix).unwrap().into_iter().map(f64::from))
}

#[track_caller]
fn assert_close(found: &Exact, expected: &Exact) {
    let error = (found - expected).norm();
    assert!(error <= 2e-5 * expected.norm(), "{:?}: {error} of {}", expected.shape(), expected.norm());
}

fn no_failure<B: EnergyKernels>(backend: &B) -> MatrixOn<B> {
    let mut failed = unwritten(backend, 1, 4);
    backend.clear(&mut failed);
    failed
}

/// Classes for `rows`, a table with `width` weights for each of five classes, and each row's weights.
fn diagonal<B: EnergyKernels>(backend: &B, rng: &mut Rng, rows: usize, width: usize) -> (MatrixOn<B>, Vec<f32>, Exact) {
    let classes = Exact::from_fn(rows, 1, |_, _| f64::from(rng.u8(..5)));
    let table: Vec<f32> = (0..5 * width).map(|_| rng.f32()).collect();
    let weights = Exact::from_fn(rows, width, |i, j| f64::from(table[classes[i] as usize * width + j]));
    (put(backend, &classes), table, weights)
}

fn weighted(matrix: &Exact, weights: &Exact) -> Exact {
    matrix.map_with_location(|row, _, value| weights[row] * value)
}

fn gemm<B: EnergyKernels>(backend: &B, rng: &mut Rng, large: bool) {
    let mut shapes = vec![(1, 4, 4, 1), (2051, 12, 8, 1), (333, 8, 20, 6), (700, 28, 44, 1)];
    shapes.extend(large.then_some((70, 208, 208, 6)));
    for (rows, depth, columns, terms) in shapes {
        let (x, m) = (random(rng, rows, terms * depth), random(rng, depth, terms * columns));
        let product: Exact = (0..terms).map(|t| x.columns(t * depth, depth) * m.columns(t * columns, columns)).sum();
        let (x, m, mut out) = (put(backend, &x), put(backend, &m), unwritten(backend, rows, columns));
        backend.gemm(&x, &m, &Update::new(None, 1.0), &mut out);
        assert_close(&get(backend, &out), &product);

        let (base, (classes, table, weights)) = (random(rng, rows, columns), diagonal(backend, rng, rows, 1));
        let diagonal = Diagonal { classes: &classes, table: &table };
        backend.gemm(
            &x,
            &m,
            &Update { base: Some(&put(backend, &base)), factor: -0.5, weights: Some(&diagonal) },
            &mut out,
        );
        assert_close(&get(backend, &out), &weighted(&(base - 0.5 * product), &weights));
    }
}

fn gram<B: EnergyKernels>(backend: &B, rng: &mut Rng, large: bool) {
    let mut shapes = vec![(1, 4, 4), (63, 12, 20), (5003, 8, 28), (900, 44, 4)];
    shapes.extend(large.then_some((150, 208, 1248)));
    for (rows, left, right) in shapes {
        let (x, y, mut out) = (random(rng, rows, left), random(rng, rows, right), unwritten(backend, left, right));
        backend.gram(&put(backend, &x), &put(backend, &y), &mut out).unwrap();
        assert_close(&get(backend, &out), &(x.transpose() * y));
    }
}

fn pack<B: EnergyKernels>(backend: &B, rng: &mut Rng, _: bool) {
    for (rows, widths, counts, columns) in
        [(1, [4, 1], [3, 1], 4), (2500, [16, 3], [15, 2], 20), (99, [8, 8], [8, 0], 8)]
    {
        let [left, right] = widths.map(|width| random(rng, rows + 1, width));
        let mut expected = Exact::zeros(rows, columns);
        expected.columns_mut(0, counts[0]).copy_from(&left.view((0, 0), (rows, counts[0])));
        expected.columns_mut(counts[0], counts[1]).copy_from(&right.view((0, 0), (rows, counts[1])));
        let parts = [(&put(backend, &left), counts[0]), (&put(backend, &right), counts[1])];
        let (classes, table, weights) = diagonal(backend, rng, rows, 1);
        let mut out = unwritten(backend, rows, columns);
        backend.pack(parts, None, &mut out);
        assert_eq!(get(backend, &out), expected);
        backend.pack(parts, Some(&Diagonal { classes: &classes, table: &table }), &mut out);
        assert_close(&get(backend, &out), &weighted(&expected, &weights));
    }
}

fn stream<B: EnergyKernels>(backend: &B, rng: &mut Rng, large: bool) {
    let mut shapes = vec![([1, 1, 1], 2, 4), ([9, 5, 53], 3, 12), ([7, 8, 30], 2, 20), ([2, 11, 3], 3, 8)];
    shapes.extend(large.then_some(([8, 3, 2], 3, 208)));
    for (shape, reach, columns) in shapes {
        let mut stencil = Stencil { shape, reach, weights: Default::default() };
        for (axis, count) in shape.map(|count| count.min(TAPS)).into_iter().enumerate() {
            for (place, tap) in (0..count).flat_map(|place| (3 - reach..=3 + reach).map(move |tap| (place, tap))) {
                if (3..count + 3).contains(&(place + tap)) {
                    stencil.weights[axis][place].iter_mut().for_each(|weights| weights[tap] = rng.f32() - 0.5);
                }
            }
        }
        let rows = shape.iter().product();
        let (x, y, m) = (random(rng, rows, columns), random(rng, rows, columns), random(rng, columns, TERMS * columns));
        let (mut product, mut projected) = (Exact::zeros(rows, columns), Exact::zeros(columns, TERMS * columns));
        for term in 0..TERMS {
            let (count, step) = (shape[term / 2], shape[..term / 2].iter().product::<usize>());
            let difference = Exact::from_fn(rows, columns, |row, column| {
                let index = row / step % count;
                let place = if count <= TAPS || index < 3 { index } else { 6 - (count - 1 - index).min(3) };
                let weights = stencil.weights[term / 2][place][term % 2];
                let taps = (0..TAPS).filter(|&tap| weights[tap] != 0.0);
                taps.map(|tap| f64::from(weights[tap]) * x[(row + tap * step - 3 * step, column)]).sum()
            });
            product += &difference * m.columns(term * columns, columns);
            projected.columns_mut(term * columns, columns).copy_from(&(difference.transpose() * &y));
        }
        let (classes, table, weights) = diagonal(backend, rng, rows, 1);
        let (base, diagonal) = (put(backend, &y), Diagonal { classes: &classes, table: &table });
        let (x, mut out) = (put(backend, &x), unwritten(backend, rows, columns));
        let update = Update { base: Some(&base), factor: 0.25, weights: Some(&diagonal) };
        backend.stream(&stencil, &x, &put(backend, &m), &update, &mut out);
        assert_close(&get(backend, &out), &weighted(&(y + 0.25 * product), &weights));
        let mut out = unwritten(backend, columns, TERMS * columns);
        backend.stream_gram(&stencil, &x, &base, &mut out).unwrap();
        assert_close(&get(backend, &out), &projected);
    }
}

/// A map from two parts of each moment to three, and the same as a dense matrix. Its rows read any moments or, if it
/// `keeps_degrees`, those of their own degree.
fn random_sparse(rng: &mut Rng, moments: usize, keeps_degrees: bool) -> (SparseMatrix, Exact) {
    let (mut sparse, mut dense) = (SparseMatrix::new(moments, 2, 3), Exact::zeros(3 * moments, 2 * moments));
    let mut rows: Vec<usize> = (0..3 * moments).collect();
    if !keeps_degrees {
        rng.shuffle(&mut rows);
        let (block_rows, block, columns) = (rows.split_off(rows.len() - 19), random(rng, 19, 5), [7, 3, 17, 0, 12]);
        sparse.add_block(&block_rows, &columns, |i, j| block[(i, j)] as f32);
        (0..19 * 5).for_each(|n| dense[(block_rows[n / 5], columns[n % 5])] = block[(n / 5, n % 5)]);
    }
    let entries = |&row: &usize| {
        let degree = (row / 3).isqrt();
        let columns = if keeps_degrees { 2 * degree.pow(2)..2 * (degree + 1).pow(2) } else { 0..2 * moments };
        (row, (0..row % 4).map(|_| (rng.usize(columns.clone()), rng.f32())).collect::<Vec<_>>())
    };
    let rest: Vec<_> = rows.iter().map(entries).collect();
    rest.iter().for_each(|(row, entries)| entries.iter().for_each(|&(j, value)| dense[(*row, j)] += f64::from(value)));
    sparse.add_rows(&rest);
    (sparse, dense)
}

/// The same values in rows of another length.
fn reshaped(matrix: &Exact, columns: usize) -> Exact {
    Exact::from_row_slice(matrix.len() / columns, columns, matrix.transpose().as_slice())
}

fn sparse<B: EnergyKernels>(backend: &B, rng: &mut Rng, large: bool) {
    for (moments, keeps_degrees) in [(9, false), (49, true), (400, false), (400, true)] {
        let (a, dense) = random_sparse(rng, moments, keeps_degrees);
        let a = backend.upload_sparse(a).unwrap();
        for columns in [4, 8, 20].into_iter().filter(|_| large || moments < 100) {
            let (x, mut out) = (random(rng, moments, 2 * columns), unwritten(backend, moments, 3 * columns));
            backend.sparse(&a, &put(backend, &x), &mut out);
            assert_close(&get(backend, &out), &reshaped(&(&dense * reshaped(&x, columns)), 3 * columns));
        }
    }
}

/// Random operations on each other's results, some in place, with no readback between them. A backend that reorders or
/// joins them must keep to what each depends on.
fn chains<B: EnergyKernels>(backend: &B, rng: &mut Rng, _: bool) {
    for side in [6, 35] {
        let (rows, table) = (side * side, [0.5, -0.25, 0.125, 1.0]);
        let classes = put(backend, &Exact::zeros(rows, 1));
        let diagonal = Diagonal { classes: &classes, table: &table };
        let mut exact = [(); 4].map(|()| random(rng, rows, 8));
        let mut found = exact.each_ref().map(|matrix| put(backend, matrix));
        let (mut exact_tally, mut tally) = (Exact::zeros(rows, 4), unwritten(backend, rows, 4));
        backend.clear(&mut tally);
        for _ in 0..30 {
            let mut order = [0, 1, 2, 3];
            rng.shuffle(&mut order);
            let [a, b, c, _] = order;
            let [x, y, out] = found.get_disjoint_mut([a, b, c]).unwrap();
            match rng.u8(..4) {
                0 => {
                    let mut core = unwritten(backend, 8, 8);
                    backend.gram(x, y, &mut core).unwrap();
                    let product = &exact[a] * (exact[a].transpose() * &exact[b]);
                    let factor = (exact[b].norm() / product.norm() / 2.0) as f32;
                    backend.gemm(x, &core, &Update::new(Some(y), factor), out);
                    backend.recycle(core);
                    exact[c] = &exact[b] + f64::from(factor) * product;
                }
                1 => {
                    backend.pack([(x, 3), (y, 5)], None, out);
                    exact[c] =
                        Exact::from_fn(rows, 8, |i, j| if j < 3 { exact[a][(i, j)] } else { exact[b][(i, j - 3)] });
                }
                2 => {
                    let shift = rng.usize(..side);
                    let [from, to] = [0, shift].map(|z| Window { start: [0, 0, z], shape: [side, 1, side] });
                    backend.regrid(x, &from, true, out, &to);
                    let moved = exact[a].rows(shift * side, rows - shift * side).into_owned();
                    exact[c] += moved.resize_vertically(rows, 0.0);
                }
                _ => {
                    backend.score(x, y, &diagonal, &mut tally);
                    exact_tally +=
                        &exact[a] * exact[b].rows(0, 1).transpose() * Exact::from_fn(1, 4, |_, j| f64::from(table[j]));
                }
            }
        }
        assert_close(&get(backend, &tally), &exact_tally);
        found.iter().zip(&exact).for_each(|(found, exact)| assert_close(&get(backend, found), exact));
    }
}

fn qr<B: EnergyKernels>(backend: &B, rng: &mut Rng, large: bool) {
    for size in [4, 12, 36].into_iter().chain([64, 72, MAX_CORE].into_iter().filter(|_| large)) {
        // Columns of very different sizes; the second is zero and the fourth repeats the first.
        let mut x = random(rng, 4 * size, size).map_with_location(|_, j, value| value * 0.1_f64.powi(j as i32 % 9));
        x.column_mut(1).fill(0.0);
        x.set_column(3, &(3.0 * x.column(0)));
        let (mut lower, mut inverse) = (unwritten(backend, size, size), unwritten(backend, size, size));
        let pivoting = Pivoting { shift: 0.0, floor: 1e-4 };
        let gram = put(backend, &(x.transpose() * &x));
        backend.qr(&gram, pivoting, Triangle::Lower, &mut lower);
        backend.qr(&gram, pivoting, Triangle::Inverse, &mut inverse);
        let q = &x * get(backend, &inverse);
        assert_close(&(q.transpose() * &q), &Exact::from_fn(size, size, |i, j| f64::from(i == j && i != 1 && i != 3)));
        assert_close(&(q * get(backend, &lower).transpose()), &x);
    }
}

fn svd<B: EnergyKernels>(backend: &B, rng: &mut Rng, large: bool) {
    let mut shapes = vec![(4, 4, 0, 1.0), (8, 12, 3, 1e-15), (20, 12, 12, 1e12), (44, 44, 44, 1.0)];
    shapes.extend([(52, 52, 50, 1.0), (MAX_CORE, MAX_CORE, 100, 1.0)].into_iter().filter(|_| large));
    for (rows, columns, rank, scale) in shapes {
        let core = random(rng, rows, rank) * random(rng, rank, columns) * scale;
        let (mut values, mut vectors) = (unwritten(backend, 1, rows), unwritten(backend, rows, rows));
        backend.svd(&put(backend, &core), MAX_SWEEPS, &mut no_failure(backend), &mut values, &mut vectors).unwrap();
        let (values, vectors, exact) = (get(backend, &values), get(backend, &vectors), core.singular_values());
        let close =
            |found: Exact, expected: Exact| assert!((found - &expected).norm() <= 1e-4 * expected.norm(), "{rows}");
        close(values.clone(), Exact::from_fn(1, rows, |_, i| exact.get(i).copied().unwrap_or(0.0)));
        close(vectors.transpose() * &vectors, Exact::identity(rows, rows));
        let turned = vectors.transpose() * core;
        close(
            &turned * turned.transpose(),
            Exact::from_diagonal(&values.row(0).transpose().map(|value| value * value)),
        );
    }
}

fn unconverged_svd<B: EnergyKernels>(backend: &B, rng: &mut Rng, _: bool) {
    let (core, mut failed) = (put(backend, &random(rng, 20, 20)), no_failure(backend));
    // One sweep is too few, and the failure is not forgotten.
    for (sweeps, has_failed) in [(MAX_SWEEPS, false), (1, true), (MAX_SWEEPS, true)] {
        let (mut values, mut vectors) = (unwritten(backend, 1, 20), unwritten(backend, 20, 20));
        backend.svd(&core, sweeps, &mut failed, &mut values, &mut vectors).unwrap();
        assert!(get(backend, &values).iter().all(|&value| (value == f64::from(UNCONVERGED)) == has_failed));
    }
}

/// Whatever a compiler assumes of NaN, the host must see that a factor was not finite.
fn broken_core<B: EnergyKernels>(backend: &B, rng: &mut Rng, _: bool) {
    for broken in [f64::NAN, f64::INFINITY] {
        let root = random(rng, 8, 8);
        let mut gram = &root * root.transpose();
        gram[(5, 5)] = broken;
        let (mut lower, mut vectors) = (unwritten(backend, 8, 8), unwritten(backend, 8, 8));
        backend.qr(&put(backend, &gram), Pivoting { shift: 0.0, floor: 1e-6 }, Triangle::Lower, &mut lower);
        let (mut values, mut failed) = (put(backend, &random(rng, 1, 8)), no_failure(backend));
        backend.svd(&lower, MAX_SWEEPS, &mut failed, &mut values, &mut vectors).unwrap();
        let values = backend.read(&values).unwrap();
        assert!(values.iter().any(|&value| !value.is_finite() || value == UNCONVERGED), "{values:?}");
    }
}

fn implicit<B: EnergyKernels>(backend: &B, rng: &mut Rng, large: bool) {
    for (degrees, size, terms) in
        [(1, 4, 1), (9, 12, 3)].into_iter().chain([(70, 8, 2), (3, 108, 4)].into_iter().filter(|_| large))
    {
        let mut b = Exact::zeros(size, terms * size);
        for term in 0..terms {
            let root = random(rng, size, size / 2);
            b.columns_mut(term * size, size).copy_from(&(&root * root.transpose() / size as f64));
        }
        let g: Vec<f32> = (0..degrees * terms).map(|_| 5.0 * rng.f32()).collect();
        let mut expected = random(rng, degrees * degrees, size);
        let mut moments = put(backend, &expected);
        backend.implicit(&put(backend, &b), &g, &mut moments).unwrap();
        for degree in 0..degrees {
            let sum: Exact = (0..terms).map(|t| f64::from(g[degree * terms + t]) * b.columns(t * size, size)).sum();
            let mut rows = expected.rows_mut(degree * degree, 2 * degree + 1);
            rows.copy_from(&(&rows * (Exact::identity(size, size) + sum).try_inverse().unwrap()));
        }
        assert_close(&get(backend, &moments), &expected);
    }
}

fn regrid<B: EnergyKernels>(backend: &B, rng: &mut Rng, _: bool) {
    for (columns, adds) in [1, 4, 12].repeat(4).into_iter().zip([false, true].repeat(6)) {
        let [from, to] = [(); 2].map(|()| Window {
            start: [(); 3].map(|()| rng.usize(..5)),
            shape: [rng.usize(1..12), rng.usize(1..12), rng.usize(20..40)],
        });
        let (source, mut expected) = (random(rng, from.cells(), columns), random(rng, to.cells(), columns));
        let mut out = put(backend, &expected);
        backend.regrid(&put(backend, &source), &from, adds, &mut out, &to);
        expected *= f64::from(u8::from(adds));
        let holds =
            |w: &Window, cell: [usize; 3]| (0..3).all(|a| (w.start[a]..w.start[a] + w.shape[a]).contains(&cell[a]));
        for cell in (0..16 * 16 * 44).map(|n| [n % 16, n / 16 % 16, n / 256]) {
            if holds(&from, cell) && holds(&to, cell) {
                expected.set_row(to.row(cell), &(expected.row(to.row(cell)) + source.row(from.row(cell))));
            }
        }
        assert_close(&get(backend, &out), &expected);
    }
}

fn score_and_survey<B: EnergyKernels>(backend: &B, rng: &mut Rng, _: bool) {
    for [nx, ny, nz] in [[1, 1, 1], [13, 17, 41]] {
        let rows = nx * ny * nz;
        let (k, v, before) = (random(rng, rows, 8), random(rng, 9, 8), random(rng, rows, 4));
        let (classes, table, weights) = diagonal(backend, rng, rows, 4);
        let mut tally = put(backend, &before);
        backend.score(&put(backend, &k), &put(backend, &v), &Diagonal { classes: &classes, table: &table }, &mut tally);
        assert_close(&get(backend, &tally), &(before + weighted(&weights, &(&k * v.transpose()))));

        let (classes, table, weights) = diagonal(backend, rng, rows, 2);
        let (mut out, mut expected) = (unwritten(backend, nx + ny + nz, 4), Exact::zeros(nx + ny + nz, 4));
        backend
            .survey([nx, ny, nz], &put(backend, &k), &Diagonal { classes: &classes, table: &table }, &mut out)
            .unwrap();
        for (row, p) in k.row_iter().enumerate() {
            for (axis, plane) in [row % nx, nx + row / nx % ny, nx + ny + row / (nx * ny)].into_iter().enumerate() {
                let (a, b) = (weights[(row, 0)], weights[(row, 1)]);
                let parts = [p[0].abs(), a * p[0], b * p[2 + 2 * axis], b * p[3 + 2 * axis]];
                (0..4).for_each(|i| expected[(plane, i)] += parts[i]);
            }
        }
        assert_close(&get(backend, &out), &expected);
    }
}
