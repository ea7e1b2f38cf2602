//! Sparse matrices on the moments, in tiles of rows that share their columns.

/// Up to eight rows with a common list of columns, so that each value read from X serves all of them.
#[derive(Clone, Copy, Debug)]
pub struct Tile {
    /// `u32::MAX` where there is none.
    pub rows: [u32; Tile::ROWS],
    /// Its range of entries.
    pub first: u32,
    pub end: u32,
}

impl Tile {
    pub const ROWS: usize = 8;

    pub fn entries(&self) -> std::ops::Range<usize> {
        self.first as usize..self.end as usize
    }
}

/// Maps some parts of each moment to others. With k parts, part p of moment i is row or column k i + p.
/// Every row must be added exactly once.
pub struct SparseMatrix {
    pub moments: usize,
    /// The parts of the input.
    pub inputs: usize,
    /// The parts of the output.
    pub outputs: usize,
    pub(in crate::device) tiles: Vec<Tile>,
    /// One for each entry.
    pub(in crate::device) columns: Vec<u32>,
    pub(in crate::device) values: Vec<[f32; Tile::ROWS]>,
}

impl SparseMatrix {
    pub fn new(moments: usize, inputs: usize, outputs: usize) -> Self {
        Self { moments, inputs, outputs, tiles: Vec::new(), columns: Vec::new(), values: Vec::new() }
    }

    /// Adds rows that are dense in `columns`; `value` takes places in the two lists.
    pub fn add_block(&mut self, rows: &[usize], columns: &[usize], value: impl Fn(usize, usize) -> f32) {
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
        let outputs = self.outputs;
        let degrees = rows.chunk_by(|a, b| (a.0 / outputs).isqrt() == (b.0 / outputs).isqrt());
        for rows in degrees.flat_map(|rows| rows.chunks(Tile::ROWS)) {
            let mut columns: Vec<usize> = rows.iter().flat_map(|(_, entries)| entries).map(|entry| entry.0).collect();
            columns.sort_unstable();
            columns.dedup();
            let indices: Vec<usize> = rows.iter().map(|row| row.0).collect();
            let value = |i: usize, j: usize| rows[i].1.iter().filter(|e| e.0 == columns[j]).map(|e| e.1).sum();
            self.add_block(&indices, &columns, value);
        }
    }

    /// The degree of a tile's first row.
    pub(in crate::device) fn degree(&self, tile: &Tile) -> usize {
        (tile.rows[0] as usize / self.outputs).isqrt()
    }

    /// Whether the rows of every tile are of one degree; and whether its columns are of that degree too.
    pub(in crate::device) fn keeps_to_degrees(&self) -> [bool; 2] {
        let is_of = |tile: &Tile, indices: &[u32], parts: usize| {
            indices.iter().all(|&index| index == u32::MAX || (index as usize / parts).isqrt() == self.degree(tile))
        };
        let rows = self.tiles.iter().all(|tile| is_of(tile, &tile.rows, self.outputs));
        [rows, rows && self.tiles.iter().all(|tile| is_of(tile, &self.columns[tile.entries()], self.inputs))]
    }

    /// With its tiles in the order of their degrees.
    pub(in crate::device) fn finished(mut self) -> Self {
        let mut seen = vec![false; self.moments * self.outputs];
        for &row in self.tiles.iter().flat_map(|tile| &tile.rows).filter(|&&row| row != u32::MAX) {
            assert!(!std::mem::replace(&mut seen[row as usize], true), "row {row} was added twice");
        }
        assert!(!seen.contains(&false), "a row was left out");
        let mut tiles = std::mem::take(&mut self.tiles);
        tiles.sort_by_key(|tile| self.degree(tile));
        let mut sorted = Self::new(self.moments, self.inputs, self.outputs);
        for tile in tiles {
            let first = sorted.columns.len() as u32;
            sorted.columns.extend(&self.columns[tile.entries()]);
            sorted.values.extend(&self.values[tile.entries()]);
            sorted.tiles.push(Tile { first, end: sorted.columns.len() as u32, ..tile });
        }
        sorted
    }
}
