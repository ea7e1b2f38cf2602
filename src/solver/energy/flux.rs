//! The angular matrices of streaming on the device: A_t is A_x, |A_x|, A_y, |A_y|, A_z, |A_z|.

use crate::Result;
use crate::angular::{self, Blocks, Sparse};
use crate::device::energy::{EnergyKernels, SparseBuilder, SparseMatrix, TERMS};
use crate::solver::energy::lowrank::{Algebra, Block};

pub struct Flux<'a, B: EnergyKernels> {
    /// |A_x| and |A_y| are |A_z| between two rotations, so all six take three stages.
    stages: [SparseMatrix<B::Buffer>; 3],
    /// A_d over the cell size along d.
    drifts: SparseMatrix<B::Buffer>,
    /// The degree of each moment.
    pub degrees: Block<'a, B>,
    /// e_0, zero, and each A_t e_0: what counts the protons and their flow.
    pub probes: Block<'a, B>,
}

/// Adds `matrix`, times `scale`, with its rows at `to` and its columns from `from` on.
fn add_sparse(builder: &mut SparseBuilder, matrix: &Sparse, scale: f32, from: usize, to: impl Fn(usize) -> usize) {
    let row = |(row, (columns, values)): (usize, (&[u32; 4], &[f32; 4]))| {
        let entries = columns.iter().zip(values).filter(|&(_, &value)| value != 0.0);
        (to(row), entries.map(|(&column, value)| (from + column as usize, scale * value)).collect())
    };
    builder.add_rows(&matrix.columns.iter().zip(&matrix.values).enumerate().map(row).collect::<Vec<_>>());
}

fn add_blocks(builder: &mut SparseBuilder, matrix: &Blocks, from: usize, to: impl Fn(usize) -> usize) {
    for (rows, columns, values) in matrix.blocks.iter().map(|block| matrix.parts(block)) {
        let rows: Vec<usize> = rows.iter().map(|&row| to(row as usize)).collect();
        let columns: Vec<usize> = columns.iter().map(|&column| from + column as usize).collect();
        builder.add_block(&rows, &columns, |i, j| values[i * columns.len() + j]);
    }
}

impl<'a, B: EnergyKernels> Flux<'a, B> {
    pub fn new(algebra: &'a Algebra<'a, B>, order: usize, spacing_mm: [f64; 3]) -> Result<Self> {
        let count = angular::moment_count(order);
        let absolute = angular::absolute_flux_matrices(order);
        // Between stages there are three stacked parts: for |A_x|, for |A_y|, and the input itself.
        let [mut first, mut second, mut third, mut drifts] = [(); 4].map(|()| SparseBuilder::default());
        for (axis, factors) in absolute.iter().enumerate() {
            let part = axis * count;
            if let [turn, along_z, _] = &factors[..] {
                add_blocks(&mut first, turn, 0, |row| part + row);
                add_blocks(&mut second, along_z, part, |row| part + row);
            } else {
                for (stage, from) in [(&mut first, 0), (&mut second, part)] {
                    stage.add_rows(&(0..count).map(|row| (part + row, vec![(from + row, 1.0)])).collect::<Vec<_>>());
                }
            }
            add_blocks(&mut third, &factors[factors.len() - 1], part, |row| TERMS * row + 2 * axis + 1);
            let flux = angular::flux_matrix(order, axis);
            add_sparse(&mut third, &flux, 1.0, 2 * count, |row| TERMS * row + 2 * axis);
            add_sparse(&mut drifts, &flux, spacing_mm[axis].recip() as f32, 0, |row| 3 * row + axis);
        }
        let backend = algebra.backend;
        let degrees: Vec<f32> = (0..count).map(|index| angular::degree(index) as f32).collect();
        let first_moment: Vec<f32> = (0..4 * count).map(|index| f32::from(index == 0)).collect();
        let mut flux = Self {
            stages: [first.upload(backend)?, second.upload(backend)?, third.upload(backend)?],
            drifts: drifts.upload(backend)?,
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
        Ok(x.under(first)?.under(second)?.under(third)?.reshaped(TERMS * x.columns))
    }

    /// [Vᵀ A_1 V … Vᵀ A_6 V].
    pub fn project(&self, basis: &Block<'a, B>) -> Result<Block<'a, B>> {
        basis.dot(&self.apply(basis)?)
    }

    /// [A_x X / h_x, A_y X / h_y, A_z X / h_z].
    pub fn drift(&self, x: &Block<'a, B>) -> Result<Block<'a, B>> {
        Ok(x.under(&self.drifts)?.reshaped(3 * x.columns))
    }
}
