//! The register-tiled product that all dense operations share.

use crate::device::Cpu;

/// A matrix within a slice.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub values: &'a [f32],
    pub row_step: usize,
    pub column_step: usize,
}

impl<'a> View<'a> {
    pub fn rows(values: &'a [f32], row_step: usize) -> Self {
        Self { values, row_step, column_step: 1 }
    }

    pub fn transposed(values: &'a [f32], row_step: usize) -> Self {
        Self { values, row_step: 1, column_step: row_step }
    }
}

/// C = A B, or C += A B. A is `rows` × `depth`; B and C have `columns`, a multiple of four, in each row.
#[derive(Clone, Copy)]
pub struct Product<'a> {
    pub a: View<'a>,
    pub b: &'a [f32],
    pub b_step: usize,
    pub c_step: usize,
    pub rows: usize,
    pub depth: usize,
    pub columns: usize,
    pub add: bool,
}

impl Product<'_> {
    /// Not inlined, so that the tiles are compiled once.
    #[inline(never)]
    pub fn run(&self, cpu: &Cpu, c: &mut [f32]) {
        if self.rows == 0 || self.depth == 0 {
            return;
        }
        assert!(self.columns.is_multiple_of(4));
        assert!((self.rows - 1) * self.a.row_step + (self.depth - 1) * self.a.column_step < self.a.values.len());
        assert!((self.depth - 1) * self.b_step + self.columns <= self.b.len());
        let mut column = 0;
        while column < self.columns {
            // Each shape keeps eight to twelve AVX2 registers of sums.
            column += match self.columns - column {
                4 => self.strip::<8, 4>(cpu, column, c),
                8 => self.strip::<8, 8>(cpu, column, c),
                12 => self.strip::<4, 12>(cpu, column, c),
                20 => self.strip::<4, 20>(cpu, column, c),
                16 | 28 | 32 => self.strip::<4, 16>(cpu, column, c),
                _ => self.strip::<4, 24>(cpu, column, c),
            };
        }
    }

    #[inline(always)]
    fn strip<const ROWS: usize, const COLUMNS: usize>(&self, cpu: &Cpu, column: usize, c: &mut [f32]) -> usize {
        cpu.simd(
            #[inline(always)]
            || {
                let mut row = 0;
                while row < self.rows {
                    row += match self.rows - row {
                        left if left >= ROWS => self.tile::<ROWS, COLUMNS>(row, column, c),
                        4.. => self.tile::<4, COLUMNS>(row, column, c),
                        _ => self.tile::<1, COLUMNS>(row, column, c),
                    };
                }
            },
        );
        COLUMNS
    }

    #[inline(always)]
    fn tile<const ROWS: usize, const COLUMNS: usize>(&self, row: usize, column: usize, c: &mut [f32]) -> usize {
        let mut sums = [[0.0_f32; COLUMNS]; ROWS];
        let place = |i: usize| (row + i) * self.c_step + column;
        if self.add {
            for (i, sums) in sums.iter_mut().enumerate() {
                sums.copy_from_slice(&c[place(i)..][..COLUMNS]);
            }
        }
        for k in 0..self.depth {
            // SAFETY: `run` has checked the last element of B, and column + COLUMNS <= self.columns.
            let b = unsafe { self.b.as_ptr().add(k * self.b_step + column).cast::<[f32; COLUMNS]>().read() };
            for (i, sums) in sums.iter_mut().enumerate() {
                // SAFETY: `run` has checked the last element of A, and row + ROWS <= self.rows.
                let a = unsafe { *self.a.values.get_unchecked((row + i) * self.a.row_step + k * self.a.column_step) };
                for j in 0..COLUMNS {
                    sums[j] = a.mul_add(b[j], sums[j]);
                }
            }
        }
        for (i, sums) in sums.iter().enumerate() {
            c[place(i)..][..COLUMNS].copy_from_slice(sums);
        }
        ROWS
    }
}
