//! Sparse matrices as shaders/energy/operations/sparse.wgsl reads them.

use super::operation::{Kind, Operand, Operation, Pass, Sizes};
use super::{Kernels, Matrix, THREADS, words};
use crate::Result;
use crate::device::energy::{EnergyKernels, SparseMatrix, Tile, cost};

/// The loop trips in which a thread stores its rows.
const STORING_TRIPS: usize = 30;

pub struct Sparse {
    /// The tiles, the values and the columns.
    packed: Matrix,
    inputs: usize,
    tiles: usize,
    entries: usize,
    /// The most entries of a tile. Then for each degree and one more, the tiles before it and their most entries.
    table: Vec<[f32; 4]>,
    writes_by_degree: bool,
    reads_by_degree: bool,
}

impl Kernels<'_> {
    pub(super) fn pack_sparse(&self, matrix: &SparseMatrix) -> Result<Sparse> {
        let mut packed = Vec::new();
        for tile in &matrix.tiles {
            packed.extend(tile.rows.map(|row| if row == u32::MAX { -1.0 } else { row as f32 }));
            packed.extend([tile.first as f32, tile.entries().len() as f32, 0.0, 0.0]);
        }
        packed.extend(matrix.values.as_flattened());
        packed.extend(matrix.columns.iter().map(|&column| column as f32));
        let most_entries = |tiles: &[Tile]| tiles.iter().map(|tile| tile.entries().len()).max().unwrap_or(0) as f32;
        let mut table = vec![[most_entries(&matrix.tiles), 0.0, 0.0, 0.0]];
        for degree in 0..=matrix.moments.isqrt() {
            let before = matrix.tiles.partition_point(|tile| matrix.degree(tile) < degree);
            table.push([before as f32, most_entries(&matrix.tiles[..before]), 0.0, 0.0]);
        }
        let [writes_by_degree, reads_by_degree] = matrix.keeps_to_degrees();
        let (inputs, tiles, entries) = (matrix.inputs, matrix.tiles.len(), matrix.columns.len());
        Ok(Sparse {
            packed: self.upload(&packed, 1)?,
            inputs,
            tiles,
            entries,
            table,
            writes_by_degree,
            reads_by_degree,
        })
    }

    pub(super) fn apply(&self, a: &Sparse, x: &Matrix, out: &Matrix) {
        let width = x.columns / a.inputs;
        let by_tiles = Pass::of_items(width.div_ceil(8), a.table[0][0] as usize + STORING_TRIPS);
        let operation = |is_by_degree: bool| {
            let moments = (THREADS * x.rows / (a.tiles * width.div_ceil(8))).max(1);
            let (rows, pass) =
                if is_by_degree { (x.rows, Pass { rows: moments, ..by_tiles }) } else { (a.tiles, by_tiles) };
            let details = words([3 * a.tiles, 3 * a.tiles + 2 * a.entries, is_by_degree.into(), 0]);
            let cost = cost::sparse(a.entries, width, x, out);
            Operation {
                x: Some(Operand { is_by_rows: is_by_degree && a.reads_by_degree, ..x.whole() }),
                y: Some(a.packed.whole()),
                table: &a.table,
                sizes: Sizes { x_groups: (width / 4) as u32, details, ..Sizes::default() },
                ..Operation::new(Kind::Sparse, rows, pass, Operand { is_by_rows: is_by_degree, ..out.whole() }, cost)
            }
        };
        // Only in a list are the shares whole degrees.
        self.run(&operation(a.writes_by_degree && self.trips_in_list(&operation(true)).is_some()));
    }
}
