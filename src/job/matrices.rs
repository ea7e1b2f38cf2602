//! Influence matrices as blocks of spots: how a field is cut into them, and how one is solved and added.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use serde::Serialize;

use super::store::MatrixBlock;
use crate::case::{InfluenceOptions, Setup, limits};
use crate::device::{Device, host_free_bytes};
use crate::model::{Material, Medium, Problem};
use crate::output::{Influence, gray_per_mev};
use crate::physics::{Substance, water};
use crate::solver::{self, BeamletContents, Observer};
use crate::{Error, Result};

/// The most spots in a block: what an interruption loses, and what a command holds in memory. The solver marches
/// neighbouring spots together, in bundles of a power of two. A bundle that two blocks shared would be solved twice.
const BLOCK_SPOTS: usize = 256;
/// Dose to water takes the ratio of stopping powers at this energy. A spot's dose comes from all energies below its
/// own in equal parts, so this is the mean for a spot of 120 MeV.
const TO_WATER_MEV: f64 = 60.0;
/// Thousands of spots may each have a warning, so only the first few that differ are kept.
const MAX_WARNINGS: usize = 10;

/// Some spots of one field in one scenario.
#[derive(Clone, Debug, Serialize)]
pub struct Block {
    /// The scenario's place among those that were asked for.
    pub matrix: usize,
    field: usize,
    /// In the field's list of [`Matrices::columns`].
    spots: Range<usize>,
}

#[derive(Debug)]
pub struct Matrices {
    /// Without the mask, which is in `rows`.
    options: InfluenceOptions,
    rows: Option<Vec<bool>>,
    /// For each field, the columns of its spots, by falling energy.
    columns: Vec<Vec<usize>>,
    /// What a voxel's energy is divided by: its density in g/cm³, or that of water with its stopping power.
    density_g_cm3: OnceLock<Vec<f32>>,
}

impl Matrices {
    pub fn new(setup: &Setup, options: &InfluenceOptions) -> Result<Self> {
        options.check(setup)?;
        let mut columns = vec![Vec::new(); setup.problem.fields.len()];
        setup.places.iter().enumerate().for_each(|(column, place)| columns[place.field].push(column));
        for columns in &mut columns {
            columns.sort_by(|&a, &b| energy_mev(setup, b).total_cmp(&energy_mev(setup, a)));
        }
        let (rows, mut options) = (options.rows(setup)?, options.clone());
        options.mask = None;
        Ok(Self { options, rows, columns, density_g_cm3: OnceLock::new() })
    }

    pub fn blocks(&self) -> Vec<Block> {
        let mut cuts = Vec::new();
        for (field, count) in self.columns.iter().map(Vec::len).enumerate() {
            cuts.extend((0..count).step_by(BLOCK_SPOTS).map(|first| (field, first..count.min(first + BLOCK_SPOTS))));
        }
        let of_matrix = |matrix| cuts.iter().cloned().map(move |(field, spots)| Block { matrix, field, spots });
        (0..self.options.scenarios.len()).flat_map(of_matrix).collect()
    }

    /// All that a block's contents depend on, beside the problem.
    pub fn description(&self) -> Vec<u8> {
        let InfluenceOptions { cutoff, scenarios, let_dose, dose_to_water, .. } = &self.options;
        let text = serde_json::json!([cutoff, scenarios, let_dose, dose_to_water, self.columns]).to_string();
        text.bytes().chain(self.rows.iter().flatten().map(|&row| u8::from(row))).collect()
    }

    /// The matrices, still without columns.
    pub fn empty(&self, setup: &Arc<Setup>) -> Vec<Influence> {
        let rows = self.rows.as_ref().map(|rows| rows.iter().filter(|&&row| row).count());
        let matrix = |&scenario| Influence::new(setup.clone(), &self.options, scenario, rows);
        self.options.scenarios.iter().map(matrix).collect()
    }

    pub fn solve(&self, setup: &Setup, block: &Block, device: &Device, observer: Observer) -> Result<MatrixBlock> {
        let InfluenceOptions { cutoff, let_dose, dose_to_water, .. } = self.options;
        let (nominal, scenario) = (&setup.problem, setup.scenarios[self.options.scenarios[block.matrix]]);
        let problem = self.in_layers(setup, scenario.applied(nominal, 0..nominal.fields.len()), block.field);
        let contents = BeamletContents { cutoff, rows: self.rows.as_deref(), let_energy: let_dose };
        let beamlets = solver::beamlets(&problem, block.field, block.spots.clone(), contents, device, observer)?;

        let density = self.density_g_cm3.get_or_init(|| {
            let medium = if dose_to_water { &as_water(&nominal.medium) } else { &nominal.medium };
            medium.density_on(&nominal.dose_grid)
        });
        let scale = (gray_per_mev(&nominal.dose_grid) / scenario.density_factor()) as f32;
        let mut columns = MatrixBlock::default();
        for beamlet in beamlets {
            let in_gray = |(&voxel, energy): (&u32, &f32)| energy * (scale / density[voxel as usize]);
            columns.dose_gy.extend(beamlet.voxels.iter().zip(&beamlet.energy_mev).map(in_gray));
            columns.let_dose.extend(beamlet.voxels.iter().zip(&beamlet.let_energy).map(in_gray));
            columns.voxels.extend(&beamlet.voxels);
            columns.lengths.push(beamlet.voxels.len() as u32);
            warn(&mut columns.warnings, beamlet.warnings, MAX_WARNINGS);
        }
        if !columns.dose_gy.iter().chain(&columns.let_dose).all(|dose| dose.is_finite()) {
            return Err(Error::solver("a spot's solve diverged; try a higher solver.accuracy"));
        }
        Ok(columns)
    }

    /// The problem with one field's spots in the order of their blocks.
    fn in_layers<'a>(&self, setup: &Setup, mut problem: Cow<'a, Problem>, field: usize) -> Cow<'a, Problem> {
        let order = self.columns[field].iter().map(|&column| setup.places[column].spot);
        if !order.clone().is_sorted() {
            let spots = order.map(|spot| problem.fields[field].spots[spot].clone()).collect();
            problem.to_mut().fields[field].spots = spots;
        }
        problem
    }

    /// Adds a solved block to its matrix. Blocks come in their order.
    pub fn add(&self, matrices: &mut [Influence], block: &Block, solved: MatrixBlock) -> Result<()> {
        let MatrixBlock { lengths, voxels, dose_gy, let_dose, warnings } = solved;
        let (matrix, columns) = (&mut matrices[block.matrix], &self.columns[block.field][block.spots.clone()]);
        if !matrix.is_spooled() {
            self.check_room(block, 4 * (voxels.len() + dose_gy.len() + let_dose.len()))?;
        }
        let most = matrix.setup.warnings.len() + MAX_WARNINGS;
        warn(&mut matrix.warnings, warnings, most);
        matrix.add(columns, &lengths, &voxels, [&dose_gy, &let_dose])
    }

    /// The spots to come will take about as much memory as this block's.
    fn check_room(&self, block: &Block, block_bytes: usize) -> Result<()> {
        let spots = |fields: &[Vec<usize>]| fields.iter().map(Vec::len).sum::<usize>();
        let done = spots(&self.columns[..block.field]) + block.spots.start;
        let to_come = spots(&self.columns) * (self.options.scenarios.len() - block.matrix) - done;
        let needed = (block_bytes / block.spots.len()) as u64 * to_come as u64;
        let Some(free) = host_free_bytes().filter(|&free| needed > free) else { return Ok(()) };
        let [needed, free] = [needed, free].map(limits::show_bytes);
        Err(Error::input(format!(
            "the matrices need about {needed} more, and {free} is free; keep fewer rows, raise the cut-off or \
             output.voxel_mm, or use the command `lowbeam influence`, which writes them to disk"
        )))
    }
}

fn energy_mev(setup: &Setup, column: usize) -> f64 {
    let place = setup.places[column];
    setup.problem.fields[place.field].spots[place.spot].energy_mev
}

/// The medium with each density replaced by that of the water which stops protons as well.
fn as_water(medium: &Medium) -> Medium {
    let ratio = |made_of| Substance::new(made_of).stopping_mev_mm(TO_WATER_MEV) / water().stopping_mev_mm(TO_WATER_MEV);
    let ratios: Vec<f64> = medium.compositions.iter().map(ratio).collect();
    let equivalent = |m: &Material| Material { density_g_cm3: m.density_g_cm3 * ratios[m.composition], ..*m };
    Medium { materials: medium.materials.iter().map(equivalent).collect(), ..medium.clone() }
}

fn warn(kept: &mut Vec<String>, warnings: Vec<String>, most: usize) {
    for warning in warnings {
        if kept.len() < most && !kept.contains(&warning) {
            kept.push(warning);
        }
    }
}
