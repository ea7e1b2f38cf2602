//! Sparse matrices in tiles of rows that share their columns.

use bytemuck::{Pod, Zeroable, cast_slice};

use crate::Result;
use crate::device::Memory;

/// Up to eight rows with a common list of columns, so that each value read from X serves all of them.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Tile {
    /// `u32::MAX` where there is none.
    pub rows: [u32; Tile::ROWS],
    /// Its range of entries.
    pub first: u32,
    pub end: u32,
}

impl Tile {
    pub const ROWS: usize = 8;
}

/// The buffers of `tiles` and `columns` hold the bits of integers.
pub struct SparseMatrix<Buffer> {
    pub rows: usize,
    pub tile_count: usize,
    pub entry_count: usize,
    pub tiles: Buffer,
    /// One for each entry.
    pub columns: Buffer,
    /// [`Tile::ROWS`] for each entry.
    pub values: Buffer,
}

/// Every row must be added exactly once.
#[derive(Default)]
pub struct SparseBuilder {
    rows: usize,
    tiles: Vec<Tile>,
    columns: Vec<u32>,
    values: Vec<[f32; Tile::ROWS]>,
}

impl SparseBuilder {
    /// Adds rows that are dense in `columns`; `value` takes places in the two lists.
    pub fn add_block(&mut self, rows: &[usize], columns: &[usize], value: impl Fn(usize, usize) -> f32) {
        self.rows += rows.len();
        for (tile, rows) in rows.chunks(Tile::ROWS).enumerate() {
            let first = self.columns.len() as u32;
            for (j, &column) in columns.iter().enumerate() {
                self.columns.push(column as u32);
                let entry = |i| if i < rows.len() { value(tile * Tile::ROWS + i, j) } else { 0.0 };
                self.values.push(std::array::from_fn(entry));
            }
            let rows = std::array::from_fn(|i| rows.get(i).map_or(u32::MAX, |&row| row as u32));
            self.tiles.push(Tile { rows, first, end: self.columns.len() as u32 });
        }
    }

    /// Adds rows given as their index and their (column, value) pairs. Neighbours should share columns.
    pub fn add_rows(&mut self, rows: &[(usize, Vec<(usize, f32)>)]) {
        for rows in rows.chunks(Tile::ROWS) {
            let mut columns: Vec<usize> = rows.iter().flat_map(|(_, entries)| entries).map(|entry| entry.0).collect();
            columns.sort_unstable();
            columns.dedup();
            let indices: Vec<usize> = rows.iter().map(|row| row.0).collect();
            let value = |i: usize, j: usize| rows[i].1.iter().filter(|e| e.0 == columns[j]).map(|e| e.1).sum();
            self.add_block(&indices, &columns, value);
        }
    }

    pub fn upload<B: Memory>(&self, backend: &B) -> Result<SparseMatrix<B::Buffer>> {
        let mut seen = vec![false; self.rows];
        for &row in self.tiles.iter().flat_map(|tile| &tile.rows).filter(|&&row| row != u32::MAX) {
            assert!(!std::mem::replace(&mut seen[row as usize], true), "row {row} was added twice");
        }
        Ok(SparseMatrix {
            rows: self.rows,
            tile_count: self.tiles.len(),
            entry_count: self.columns.len(),
            tiles: backend.upload(cast_slice(&self.tiles))?,
            columns: backend.upload(cast_slice(&self.columns))?,
            values: backend.upload(self.values.as_flattened())?,
        })
    }
}
