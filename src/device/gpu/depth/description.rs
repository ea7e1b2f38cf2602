//! A batch of marches, as the arrays that the shaders read.

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::layout::{OLD_BASIS, Progress, REGIONS, Region, SEGMENT, SQUARES, STENCIL_QUADS};
use super::layout::{ShaderMarch, ShaderStep, Sizes, tile_segments};
use crate::device::depth::{Cone, March, PHASES, Ranges, RowWindow, Table};
use crate::device::frame::Rays;
use crate::device::gpu::frame::ray_quads;
use crate::device::gpu::words;
use crate::model::Grid;
use crate::solver::tuning::SAMPLED_FLUENCE;

type Quad = [f32; 4];

#[derive(Default)]
pub struct Description {
    pub marches: Vec<ShaderMarch>,
    pub progress: Vec<Progress>,
    pub steps: Vec<ShaderStep>,
    /// For each: its march, its first cell in its tile, that tile's first cell in the frame, and its number.
    pub segments: Vec<[u32; 4]>,
    pub tables: Vec<Quad>,
    /// It sums to 1 for each march.
    pub fluence: Vec<f32>,
    pub tall: Vec<Quad>,
    pub small: Vec<f32>,
    pub state_quads: usize,
    tiles: usize,
}

/// The part that takes time, and is made for all marches side by side.
struct Tabulated {
    steps: Vec<ShaderStep>,
    fluence: Vec<f32>,
    ranges: Vec<Quad>,
    flux: Vec<Quad>,
}

impl Description {
    pub fn new(marches: &[March], medium: &Grid, sizes: &Sizes) -> Self {
        let tabulate = |march: &March| {
            let total = march.fluence.iter().map(|&fluence| f64::from(fluence)).sum::<f64>() as f32;
            let fluence: Vec<f32> = march.fluence.iter().map(|fluence| fluence / total).collect();
            let steps = steps(march, medium, SAMPLED_FLUENCE * fluence.iter().copied().fold(0.0, f32::max));
            Tabulated { steps, fluence, ranges: range_tables(&march.ranges), flux: flux_blocks(&march.cone) }
        };
        let small = vec![0.0; marches.len() * (REGIONS * sizes.region_len + SQUARES * sizes.columns.pow(2))];
        let mut all = Self { small, ..Self::default() };
        for (index, tabulated) in marches.par_iter().map(tabulate).collect::<Vec<_>>().into_iter().enumerate() {
            let stencil = (Region::StencilY as usize * marches.len() + index) * sizes.region_len;
            stand_still(&marches[index], &mut all.small[stencil..]);
            all.add(&marches[index], tabulated, sizes);
        }
        all
    }

    fn add(&mut self, march: &March, tabulated: Tabulated, sizes: &Sizes) {
        let (segments, quads) = (tile_segments(march) * march.tiles.corners.len(), function_quads(&march.cone));
        self.marches.push(ShaderMarch {
            tile: words(march.tiles.shape),
            frame: words(march.frame.shape),
            rays: words(march.frame.rays),
            address: self.state_quads as u32,
            cell_quads: sizes.cell_quads(march) as u32,
            first_segment: self.segments.len() as u32,
            segments: segments as u32,
            first_record: self.fluence.len() as u32,
            first_step: self.steps.len() as u32,
            steps: march.steps.len() as u32,
            most_rows: sizes.most_rows(march) as u32,
            tables: self.tables.len() as u32,
            table_rows: march.ranges.table_rows as u32,
            top: march.ranges.top() as u32,
            tall: self.tall.len() as u32,
            functions: march.cone.len() as u32,
            function_quads: quads as u32,
            flux: (self.tables.len() + tabulated.ranges.len()) as u32,
            flux_blocks: (tabulated.flux.len() / (2 * 5 * quads)) as u32,
            max_rank: march.max_rank as u32,
            row_mm: march.ranges.row_mm as f32,
            last_shape: march.ranges.last_shape() as f32,
            plateau: march.cone.plateau as f32,
            augmentation: march.augmentation as f32,
            faint: (march.faint / march.tiles.all_cells() as f64) as f32,
        });
        let RowWindow { origin, rows } = march.first.window;
        self.progress
            .push(Progress { after: words([march.first.basis.columns(), rows, origin]), ..Progress::default() });
        for (tile, [x, y]) in (self.tiles..).zip(&march.tiles.corners) {
            let segment = |first: usize| words([self.marches.len() - 1, first, y * march.frame.shape[0] + x, tile]);
            self.segments.extend((0..march.tiles.cells()).step_by(SEGMENT).map(segment));
        }
        self.tiles += march.tiles.corners.len();
        self.state_quads += segments * SEGMENT * sizes.cell_quads(march);
        self.steps.extend(tabulated.steps);
        self.fluence.extend(tabulated.fluence);
        self.tables.extend([tabulated.ranges, tabulated.flux].concat());
        self.tall.extend(tall_columns(march, sizes));
    }
}

/// The first plane of a batch's tally stays empty.
fn steps(march: &March, medium: &Grid, sampled_fluence: f32) -> Vec<ShaderStep> {
    let (top_mm, mut end) = (march.ranges.range_mm(march.ranges.top()), 1);
    let described = march.steps.iter().enumerate().map(|(index, step)| {
        let detail = |node: usize| (march.finest_rad)(index, top_mm * (node as f64 / 7.0).powi(2)).recip() as f32;
        end += step.scored_planes();
        ShaderStep {
            rays: ray_quads(Rays::new(&march.frame, medium, step.planes.start)),
            details: std::array::from_fn(|node| if node > 0 { detail(node) } else { 0.0 }),
            cells_per_slope: step.cells_per_slope.map(|cells| cells as f32),
            tolerance: step.tolerance as f32,
            drift: step.drift as f32,
            magnification: step.magnification as f32,
            plane_mm: (march.frame.plane_mm * (step.planes.len() / step.scored_planes()) as f64) as f32,
            sampled_fluence: if step.behind { f32::MAX } else { sampled_fluence },
            planes: step.scored_planes() as u32,
            first_plane: (end - step.scored_planes()) as u32,
            behind: step.behind.into(),
            unused: [0; 2],
        }
    });
    described.collect()
}

/// Four tables in each quad, as shaders/shared/march.wgsl lists them.
fn range_tables(ranges: &Ranges) -> Vec<Quad> {
    let (len, stopping) = (PHASES * ranges.table_rows, Table::Stopping as usize);
    let groups = [
        [Table::Shape, Table::OpticalDepth, Table::Straggling, Table::Skew].map(|table| table as usize),
        [Table::HydrogenRate, Table::NucleiRate, Table::Energy, Table::Energy].map(|table| table as usize),
        [stopping, stopping + 1, stopping + 2, stopping],
    ];
    groups.iter().flat_map(|tables| (0..len).map(|at| tables.map(|table| ranges.values[table * len + at]))).collect()
}

/// The shaders' sums take four quads at a time.
fn function_quads(cone: &Cone) -> usize {
    cone.len().next_multiple_of(16) / 4
}

/// A_x and A_y, as `flux` in shaders/basis/algebra.wgsl takes them.
fn flux_blocks(cone: &Cone) -> Vec<Quad> {
    let (n, quads) = (cone.len(), function_quads(cone));
    let blocks_of = |flux: &DMatrix<f64>, down: usize| -> Vec<[Quad; 5]> {
        let column = |j: usize| [0, 1, 2, 3].map(|i| flux.get((4 * down + i, j)).map_or(0.0, |&value| value as f32));
        let block =
            |across: usize| [0, 1, 2, 3, 4].map(|j| if j < 4 { column(4 * across + j) } else { [across as f32; 4] });
        (0..quads).map(block).filter(|block| block[..4] != [[0.0; 4]; 4]).collect()
    };
    let rows = cone
        .flux(&DMatrix::identity(n, n))
        .map(|flux| (0..quads).map(|down| blocks_of(&flux, down)).collect::<Vec<_>>());
    let (width, mut values) = (rows.iter().flatten().map(Vec::len).max().unwrap_or(0), Vec::new());
    for rows in &rows {
        for part in 0..5 * width {
            values.extend(rows.iter().map(|blocks| blocks.get(part / 5).map_or([0.0; 4], |block| block[part % 5])));
        }
    }
    values
}

/// As shaders/basis/common.wgsl lists them.
fn tall_columns(march: &March, sizes: &Sizes) -> Vec<Quad> {
    let (cone, quads) = (&march.cone, function_quads(&march.cone));
    let (ones, mut tall) = (vec![1.0; cone.len()], vec![[0.0; 4]; (OLD_BASIS + 5 * sizes.columns) * quads]);
    let of_cone = [&ones, cone.decay.as_slice(), cone.count.as_slice(), cone.source.as_slice()];
    let basis = (OLD_BASIS..).zip(march.first.basis.vectors.as_slice().chunks(cone.len()));
    for (column, values) in of_cone.into_iter().enumerate().chain(basis) {
        tall[column * quads..].as_flattened_mut().iter_mut().zip(values).for_each(|(to, &value)| *to = value as f32);
    }
    tall
}

/// Makes a stencil that moves nothing. With it `gram` sums the first state.
fn stand_still(march: &March, stencil: &mut [f32]) {
    let count = march.first.basis.count(&march.cone);
    for (counts, quads) in count.as_slice().chunks(4).zip(stencil.as_chunks_mut::<4>().0.chunks_mut(STENCIL_QUADS)) {
        quads[..3].copy_from_slice(&[[1.0; 4], std::array::from_fn(|i| counts[i] as f32), [1.0; 4]]);
    }
}

/// The arrays of shaders/depth/enter.wgsl.
#[derive(Default)]
pub struct Layers<'a> {
    pub first_layers: Vec<u32>,
    pub layers: Vec<[u32; 10]>,
    pub values: Vec<&'a [f32]>,
    /// Of all those together.
    pub len: usize,
}

impl<'a> Layers<'a> {
    pub fn new(marches: &'a [March]) -> Self {
        let mut all = Self { first_layers: vec![0], ..Self::default() };
        for (march, tile) in marches.iter().flat_map(|march| march.first.layers.iter().map(move |tile| (march, tile))) {
            for layer in tile {
                let [images, coefficients, shares] =
                    [&layer.images, layer.coefficients.as_slice(), &layer.shares].map(|values| {
                        all.values.push(values);
                        all.len += values.len();
                        all.len - values.len()
                    });
                let ([xs, ys], terms) = (&layer.cells, layer.coefficients.ncols());
                let rows = layer.shares.len().min(march.first.window.rows.saturating_sub(layer.first_row));
                all.layers.push(words([
                    xs.start,
                    ys.start,
                    xs.end,
                    ys.end,
                    terms,
                    layer.first_row,
                    rows,
                    images,
                    coefficients,
                    shares,
                ]));
            }
            all.first_layers.push(all.layers.len() as u32);
        }
        all
    }
}
