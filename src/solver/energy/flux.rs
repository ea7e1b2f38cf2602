//! The angular matrices of streaming on the device: A_t is A_x, |A_x|, A_y, |A_y|, A_z, |A_z|.

use crate::Result;
use crate::angular::{self, Blocks, Sparse};
use crate::device::energy::{EnergyKernels, SparseMatrix, TERMS};
use crate::solver::energy::lowrank::{Algebra, Block};

/// What a moment holds after each stage. After the first: turned for |A_x|, turned for |A_y|, and as it was. After the
/// second: |A_z| of these three, and again as it was. After the third: the terms.
const PARTS: [usize; 3] = [3, 4, TERMS];

pub struct Flux<'a, B: EnergyKernels> {
    /// |A_x| and |A_y| are |A_z| between two rotations, so all six take three stages. Only the second
    /// writes across degrees, and the first reads within them too: a GPU joins those two to the work around them.
    stages: [B::Sparse; 3],
    /// A_d over the cell size along d.
    drifts: B::Sparse,
    /// The degree of each moment.
    pub degrees: Block<'a, B>,
    /// e_0, zero, and each A_t e_0: what counts the protons and their flow.
    pub probes: Block<'a, B>,
}

/// Adds `matrix`, times `scale`, as the map from one part of the input to one of the output.
fn add_sparse(stage: &mut SparseMatrix, matrix: &Sparse, scale: f32, from: usize, to: usize) {
    let row = |(row, (columns, values)): (usize, (&[u32; 4], &[f32; 4]))| {
        let entries = columns.iter().zip(values).filter(|&(_, &value)| value != 0.0);
        let entries = entries.map(|(&column, value)| (stage.inputs * column as usize + from, scale * value));
        (stage.outputs * row + to, entries.collect())
    };
    stage.add_rows(&matrix.columns.iter().zip(&matrix.values).enumerate().map(row).collect::<Vec<_>>());
}

fn add_blocks(stage: &mut SparseMatrix, matrix: &Blocks, from: usize, to: usize) {
    for (rows, columns, values) in matrix.blocks.iter().map(|block| matrix.parts(block)) {
        let rows: Vec<usize> = rows.iter().map(|&row| stage.outputs * row as usize + to).collect();
        let columns: Vec<usize> = columns.iter().map(|&column| stage.inputs * column as usize + from).collect();
        stage.add_block(&rows, &columns, |i, j| values[i * columns.len() + j]);
    }
}

fn add_identity(stage: &mut SparseMatrix, from: usize, to: usize) {
    let row = |moment: usize| (stage.outputs * moment + to, vec![(stage.inputs * moment + from, 1.0)]);
    stage.add_rows(&(0..stage.moments).map(row).collect::<Vec<_>>());
}

impl<'a, B: EnergyKernels> Flux<'a, B> {
    pub fn new(algebra: &'a Algebra<'a, B>, order: usize, spacing_mm: [f64; 3]) -> Result<Self> {
        let count = angular::moment_count(order);
        let absolute = angular::absolute_flux_matrices(order);
        let [mut first, mut second, mut third, mut drifts] =
            [(1, PARTS[0]), (PARTS[0], PARTS[1]), (PARTS[1], PARTS[2]), (1, 3)]
                .map(|(inputs, outputs)| SparseMatrix::new(count, inputs, outputs));
        add_identity(&mut second, 2, 3);
        for (axis, factors) in absolute.iter().enumerate() {
            if let [turn, _, back] = &factors[..] {
                add_blocks(&mut first, turn, 0, axis);
                add_blocks(&mut third, back, axis, 2 * axis + 1);
            } else {
                add_identity(&mut first, 0, axis);
                add_identity(&mut third, axis, 2 * axis + 1);
            }
            add_blocks(&mut second, &factors[factors.len() / 2], axis, axis);
            let flux = angular::flux_matrix(order, axis);
            add_sparse(&mut third, &flux, 1.0, 3, 2 * axis);
            add_sparse(&mut drifts, &flux, spacing_mm[axis].recip() as f32, 0, axis);
        }
        let backend = algebra.backend;
        let degrees: Vec<f32> = (0..count).map(|index| angular::degree(index) as f32).collect();
        let first_moment: Vec<f32> = (0..4 * count).map(|index| f32::from(index == 0)).collect();
        let mut flux = Self {
            stages: [backend.upload_sparse(first)?, backend.upload_sparse(second)?, backend.upload_sparse(third)?],
            drifts: backend.upload_sparse(drifts)?,
            degrees: algebra.upload(&degrees, 1)?,
            probes: algebra.upload(&first_moment, 4)?,
        };
        // Of each A_t [e_0 0 0 0], the first column.
        let pick: Vec<f32> = (0..4 * TERMS).flat_map(|i| (0..8).map(move |term| f32::from(i == 4 * term))).collect();
        let flows = flux.apply(&flux.probes)?.times(&algebra.upload(&pick, 8)?)?;
        flux.probes = flux.probes.beside(2, &flows, TERMS)?;
        Ok(flux)
    }

    /// [A_1 X … A_6 X].
    pub fn apply(&self, x: &Block<'a, B>) -> Result<Block<'a, B>> {
        let [first, second, third] = &self.stages;
        let columns = PARTS.map(|parts| parts * x.columns);
        x.under(first, columns[0])?.under(second, columns[1])?.under(third, columns[2])
    }

    /// [Vᵀ A_1 V … Vᵀ A_6 V].
    pub fn project(&self, basis: &Block<'a, B>) -> Result<Block<'a, B>> {
        basis.dot(&self.apply(basis)?)
    }

    /// [A_x X / h_x, A_y X / h_y, A_z X / h_z].
    pub fn drift(&self, x: &Block<'a, B>) -> Result<Block<'a, B>> {
        x.under(&self.drifts, 3 * x.columns)
    }
}
