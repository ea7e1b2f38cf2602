//! A step against plain f64 formulas. The shaders are tested against this backend.

use fastrand::Rng;

use super::arguments::*;
use super::state::TileState;
use crate::device::depth::{MAX_COLUMNS, PHASES, TABLES, Table};

const TABLE_ROWS: usize = 200;
const FAINT: f32 = 1e-9;

const LAYOUTS: [StateLayout; 4] = [
    StateLayout { cells: [3, 3], columns: 4, rows: 16 },
    StateLayout { cells: [5, 60], columns: 12, rows: 48 },
    StateLayout { cells: [9, 25], columns: 28, rows: 32 },
    StateLayout { cells: [4, 5], columns: MAX_COLUMNS, rows: 80 },
];

fn random(rng: &mut Rng, len: usize) -> Vec<f32> {
    (0..len).map(|_| 2.0 * rng.f32() - 1.0).collect()
}

/// A state in which some cells are full, and the others are scaled by `rest` outside a stretch of rows, or everywhere.
fn patchy(rng: &mut Rng, layout: StateLayout, rest: f32) -> Vec<f32> {
    let mut values = random(rng, layout.len());
    for (i, cell) in values.chunks_mut(layout.cell_len()).enumerate() {
        let full = match i / layout.cells[0] / 8 % 3 {
            0 => 0..layout.rows,
            1 => rng.usize(..layout.rows)..rng.usize(..layout.rows),
            _ => layout.rows / 3..layout.rows / 2,
        };
        cell.iter_mut().enumerate().filter(|(i, _)| !full.contains(&(i % layout.rows))).for_each(|(_, v)| *v *= rest);
    }
    values
}

fn assert_close(got: &[f32], expected: &[f64], tolerance: f64) {
    let scale = expected.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
    assert_eq!(got.len(), expected.len());
    for (i, (&got, expected)) in got.iter().zip(expected).enumerate() {
        assert!(
            (f64::from(got) - expected).abs() <= (tolerance * scale).max(100.0 * f64::from(FAINT)),
            "at {i}: {got} against {expected} of {scale}"
        );
    }
}

/// The polynomial through `values` at −2 to 3.
fn lagrange(values: impl Fn(i64) -> f64, at: f64) -> f64 {
    let weight = |k: i64| (-2..=3).filter(|&j| j != k).map(|j| (at - j as f64) / (k - j) as f64).product::<f64>();
    (-2..=3).map(|k| weight(k) * values(k)).sum()
}

/// Columns of equal length times a row-major matrix.
fn mixed(columns: &[Vec<f64>], matrix: &[f32]) -> Vec<Vec<f64>> {
    let outputs = matrix.len() / columns.len();
    let entry =
        |j: usize, row: usize| (0..columns.len()).map(|k| columns[k][row] * f64::from(matrix[k * outputs + j])).sum();
    (0..outputs).map(|j| (0..columns[0].len()).map(|row| entry(j, row)).collect()).collect()
}

fn columns_of(cell: &[f32], rows: usize) -> Vec<Vec<f64>> {
    cell.chunks(rows).map(|column| column.iter().map(|&value| f64::from(value)).collect()).collect()
}

/// Hands each value out to the cells that interpolate from it; those beyond the rim count as the rim.
fn drifted(layout: StateLayout, axis: usize, shifts: &[f32], values: &[f64]) -> Vec<f64> {
    let (cells, stride) = (layout.cells[axis] as i64, [layout.cell_len(), layout.line_len()][axis] as i64);
    let mut shifted = vec![0.0; layout.len()];
    for (i, value) in values.iter().enumerate() {
        let (place, source) = (i as i64 / stride % cells, -f64::from(shifts[i / layout.rows % layout.columns]));
        for k in -2..=3 {
            let lands = (place - source.floor() as i64 - k).clamp(0, cells - 1);
            let weight = lagrange(|j| f64::from(j == k), source - source.floor());
            shifted[(i as i64 + (lands - place) * stride) as usize] += weight * value;
        }
    }
    shifted
}

fn shifts(rng: &mut Rng, layout: StateLayout) -> Vec<f32> {
    random(rng, layout.columns).iter().map(|shift| 2.9 * shift).collect()
}

fn entered(layout: StateLayout, values: &[f32]) -> TileState {
    TileState::new(pulp::Arch::new(), layout, |y, line| line.copy_from_slice(&values[y * line.len()..][..line.len()]))
}

fn assert_sums(sums: &[f32], layout: StateLayout, values: &[f32]) {
    let (mut gram, mut profile) = (vec![0.0; layout.columns.pow(2)], vec![0.0; layout.cell_len()]);
    for cell in values.chunks(layout.cell_len()) {
        let columns = columns_of(cell, layout.rows);
        for (i, sum) in gram.iter_mut().enumerate() {
            let (left, right) = (&columns[i / layout.columns], &columns[i % layout.columns]);
            *sum += left.iter().zip(right).map(|(a, b)| a * b).sum::<f64>();
        }
        profile.iter_mut().zip(cell).for_each(|(sum, &value)| *sum += f64::from(value));
    }
    assert_close(&sums[..gram.len()], &gram, 3e-6);
    assert_close(&sums[gram.len()..], &profile, 3e-6);
}

fn check_enter(layout: StateLayout, empty_columns: usize) {
    let mut values = patchy(&mut Rng::with_seed(1), layout, 0.0);
    values.chunks_mut(layout.cell_len()).for_each(|cell| cell[..empty_columns * layout.rows].fill(0.0));
    let state = entered(layout, &values);
    assert_eq!(state.values(layout), values);
    assert_sums(&state.sums, layout, &values);
}

#[test]
fn a_state_is_stored_and_summed() {
    for (i, layout) in LAYOUTS.into_iter().enumerate() {
        check_enter(layout, i);
    }
}

/// Smooth stand-ins for the tables, of about the real ones' size.
fn table(index: usize, position: usize) -> f64 {
    let sizes = [0.1, 0.002, 0.03, 0.004, 0.003, 0.005, 50.0, 1.0, 0.1, 2.0];
    sizes[index] * (1.0 + 0.5 * (position as f64 / 700.0 + index as f64).sin())
}

/// One cell's new columns and scores.
fn collided(collision: &CollisionStep, record: &CellRecord, ends: &[f32], cell: &[f32]) -> (Vec<f64>, Vec<f64>) {
    let CollisionStep { from, to, origins, .. } = *collision;
    let ends: Vec<f64> = ends.iter().map(|&value| f64::from(value)).collect();
    let entered = mixed(&columns_of(cell, from.rows), collision.enter);
    let (count, path) = (&entered[to.columns], &entered[to.columns + 1]);
    let positions = |rows: f64| (rows * PHASES as f64).round() as usize;
    let at = |which: Table, origin: usize, row: usize| table(which as usize, origin + row * PHASES);
    let survival = |origin, row| {
        (-f64::from(record.hydrogen) * at(Table::HydrogenRate, origin, row)
            - f64::from(record.nuclei) * at(Table::NucleiRate, origin, row))
        .exp()
    };
    let over_rows = |each: &dyn Fn(usize) -> f64| (0..from.rows).map(each).sum::<f64>();
    let arrived = over_rows(&|row| count[row] * at(Table::Energy, origins[0], row));
    if f64::from(record.rim) > 0.0 {
        return (vec![0.0; to.cell_len()], [vec![0.0; 4 * collision.planes], vec![0.0, 0.0, arrived, 0.0]].concat());
    }

    let (before, after) = (
        origins[0] - positions(f64::from(record.stopping) / 2.0),
        origins[1] + positions(f64::from(record.stopping) / 2.0),
    );
    let lost = |row: usize| count[row] * (1.0 - survival(before, row));
    let mut scores = Vec::new();
    let whole = ends[ends.len() - 1];
    for ends in [&[0.0], &ends[..]].concat().windows(2) {
        let (middle, half) = ((ends[0] + ends[1]) / 2.0, (ends[1] - ends[0]) / 2.0);
        let protons = |row: usize| count[row] + path[row] - lost(row) * middle / whole;
        let points = [-1.0, 1.0].map(|side| origins[0] - positions(middle + side * half / 3.0_f64.sqrt()));
        let score = |c, origin: usize| {
            over_rows(&|row| protons(row) * table(Table::Stopping as usize + c, origin + row * PHASES))
        };
        scores.extend([0, 1, 2, 0].map(|c| (score(c, points[0]) + score(c, points[1])) / 2.0));
    }

    let face = after - PHASES / 2;
    let shift = |row| {
        (origins[1] as f64 - origins[0] as f64) / PHASES as f64
            + f64::from(record.stopping)
            + f64::from(record.stopping_slope) * at(Table::Shape, face, row)
    };
    let whole = shift(to.rows / 2).floor();
    let cumulative = |column: &[f64], row: usize, shift: f64| {
        let below =
            |k: i64| column[..(row as i64 + whole as i64 + k).clamp(0, from.rows as i64) as usize].iter().sum::<f64>();
        lagrange(below, shift - whole)
    };
    // Gauss-Hermite for the variance, and a third difference for the skew.
    let straggled = |column: &[f64], row: usize| {
        let [variance, skew] =
            [Table::Straggling, Table::Skew].map(|which| f64::from(record.straggling) * at(which, face, row));
        let spread = |x: f64| {
            [-1.0, 0.0, 0.0, 0.0, 0.0, 1.0]
                .map(|t| cumulative(column, row, shift(row) + x + t * (3.0 * variance).sqrt()))
        };
        let mean = |x: f64| spread(x).iter().sum::<f64>() / 6.0;
        mean(0.0) + skew / 6.0 * (mean(0.02) - 2.0 * mean(0.01) + 2.0 * mean(-0.01) - mean(-0.02)) / 2e-6
    };
    let slope = |column: &[f64], row| {
        (cumulative(column, row, shift(to.rows / 2) + 1e-4) - cumulative(column, row, shift(to.rows / 2) - 1e-4)) / 2e-4
    };
    let between = |face: &dyn Fn(usize) -> f64| -> Vec<f64> {
        let faces: Vec<f64> = (0..=to.rows).map(face).collect();
        (0..to.rows).map(|row| (faces[row + 1] - faces[row]) * survival(after, row)).collect()
    };
    let mut columns: Vec<Vec<f64>> =
        entered[..to.columns].iter().map(|column| between(&|row| straggled(column, row))).collect();
    let protons = |columns: &[Vec<f64>]| mixed(columns, collision.count).remove(0);
    let before_scattering = protons(&columns);
    for (column, &rate) in columns.iter_mut().zip(collision.decay) {
        (0..to.rows).for_each(|row| {
            column[row] *= (-f64::from(rate) * f64::from(record.scattering) * at(Table::OpticalDepth, after, row)).exp()
        });
    }
    columns.push(
        before_scattering
            .iter()
            .zip(protons(&columns))
            .map(|(before_scattering, after_scattering)| before_scattering - after_scattering)
            .collect(),
    );
    columns.extend(
        entered[to.columns + 1..].iter().map(|column| between(&|row| f64::from(record.stopping) * slope(column, row))),
    );
    let left: f64 = (0..to.rows)
        .map(|row| (before_scattering[row] + columns[to.columns + 1][row]) * at(Table::Energy, origins[1], row))
        .sum();
    let nuclear = over_rows(&|row| lost(row) * at(Table::Energy, before, row));
    scores.extend([arrived - left - nuclear, nuclear, 0.0, 0.0]);
    (mixed(&columns, collision.leave).concat(), scores)
}

/// The state, the scores and the sums after a step from `values`.
fn stepped(collision: &CollisionStep, values: &[f32]) -> [Vec<f32>; 3] {
    let entry = |i: usize| table(i / (PHASES * TABLE_ROWS), i % TABLE_ROWS * PHASES + i / TABLE_ROWS % PHASES) as f32;
    let tables: Vec<f32> = (0..TABLES * PHASES * TABLE_ROWS).map(entry).collect();
    let mut state = entered(collision.from, values);
    let scores = state.step(pulp::Arch::new(), collision, &tables, &Default::default(), 2);
    [state.values(collision.to), scores, state.sums]
}

fn check_step(to: StateLayout, from: StateLayout, planes: usize) {
    let mut rng = Rng::with_seed(3);
    // Sizes in 32nds of a row, with the slope an odd 1000th, keep every rounding away from a tie.
    let record = |cell: usize| {
        let stopping = rng.u32(1..40) as f32 / 32.0 * planes as f32;
        CellRecord {
            stopping,
            stopping_slope: -0.333,
            scattering: 3.0 * rng.f32(),
            straggling: 4.0 * rng.f32(),
            hydrogen: rng.f32(),
            nuclei: 3.0 * rng.f32(),
            rim: f32::from(cell.is_multiple_of(7)),
        }
    };
    let records: Vec<CellRecord> = (0..to.cell_count()).map(record).collect();
    let ends = |&CellRecord { stopping, .. }| (1..=planes).map(move |plane| stopping * plane as f32 / planes as f32);
    let plane_ends: Vec<f32> = records.iter().flat_map(ends).collect();
    let values = patchy(&mut rng, from, 1e-3 * FAINT);
    let [enter, leave] = [from.columns, to.columns].map(|columns| random(&mut rng, columns * (to.columns + 4)));
    let (decay, count) = ((0..to.columns).map(|_| 300.0 * rng.f32()).collect::<Vec<_>>(), random(&mut rng, to.columns));
    let (shifts, turn) = ([0, 1].map(|_| shifts(&mut rng, to)), random(&mut rng, to.columns.pow(2)));
    let collision = CollisionStep {
        from,
        to,
        origins: [70 * PHASES + 11, 66 * PHASES + 40],
        table_rows: TABLE_ROWS,
        planes,
        records: &records,
        plane_ends: &plane_ends,
        enter: &enter,
        decay: &decay,
        count: &count,
        leave: &leave,
        shifts: [&shifts[0], &shifts[1]],
        turn: &turn,
        faint: FAINT,
    };
    let [out, scores, sums] = stepped(&collision, &values);

    let mut expected = Vec::new();
    for (cell, record) in records.iter().enumerate() {
        let part = |all: &[f32], len: usize| all[cell * len..][..len].to_vec();
        let (columns, scored) =
            collided(&collision, record, &part(&plane_ends, planes), &part(&values, from.cell_len()));
        let got = part(&scores, collision.scores_len());
        assert_close(&got[..4 * planes], &scored[..4 * planes], 1e-4);
        assert_close(&got[4 * planes..], &scored[4 * planes..], 1e-3);
        expected.extend(columns);
    }
    let turned = |cell: &[f64]| mixed(&cell.chunks(to.rows).map(<[f64]>::to_vec).collect::<Vec<_>>(), &turn).concat();
    let expected: Vec<f64> = drifted(to, 0, &shifts[0], &expected).chunks(to.cell_len()).flat_map(turned).collect();
    assert_close(&out, &drifted(to, 1, &shifts[1], &expected), 1e-4);
    assert_sums(&sums, to, &out);
}

#[test]
fn a_step_scores_slows_scatters_and_drifts() {
    for (to, (columns, rows, planes)) in
        LAYOUTS.into_iter().zip([(8, 32, 1), (12, 48, 5), (20, 16, 2), (MAX_COLUMNS, 64, 3)])
    {
        check_step(to, StateLayout { columns, rows, ..to }, planes);
    }
}
