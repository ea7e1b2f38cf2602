//! All that a device is told of a march, and what comes of it.

use std::ops::Range;

use nalgebra::DMatrix;

use super::{Basis, Cone, Ranges, RowWindow};
use crate::device::frame::Frame;

/// A field, or a bundle of its beamlets, from the skin on.
pub struct March<'a> {
    pub frame: Frame<'a>,
    pub tiles: Tiles,
    pub steps: Vec<Step>,
    pub cone: Cone,
    pub ranges: Ranges,
    pub first: FirstState,
    /// For each of the frame's cells, with every spot at its widest; zero outside the tiles. It weighs the cells in means.
    pub fluence: Vec<f32>,
    /// For a step and a residual range, the least angle that the basis has to heed.
    pub finest_rad: Box<dyn Fn(usize, f64) -> f64 + Send + Sync + 'a>,
    /// Divides ε in augmenting, and multiplies the drift. Late directions cause most of the error, not dropped ones.
    pub augmentation: f64,
    pub max_rank: usize,
    /// A cell's rows are given up if they hold less than this share of what an even spread would give them.
    pub faint: f64,
    /// What a cell is expected to hold at the most, and the steps that are expected.
    pub expected_rows: usize,
    pub expected_columns: usize,
    pub expected_steps: usize,
}

/// Windows of a frame, each with protons and a rim of its own. They share all else: steps, rows and the basis.
///
/// A field is one tile. A bundle has one for each beamlet.
pub struct Tiles {
    pub shape: [usize; 2],
    /// The first cell of each.
    pub corners: Vec<[usize; 2]>,
}

impl Tiles {
    /// Those of one tile.
    pub fn cells(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    pub fn all_cells(&self) -> usize {
        self.cells() * self.corners.len()
    }
}

pub struct Step {
    pub planes: Range<usize>,
    /// Whether only air is left.
    pub behind: bool,
    /// ε while all protons are under way, relative to the norm of the state.
    pub tolerance: f64,
    /// The drift's length over the width of a spot.
    pub drift: f64,
    /// How far a unit of slope drifts from the middle of this step to that of the next, in cells along each axis.
    pub cells_per_slope: [f64; 2],
    /// The fan's area in the middle of the step, over that in the reference plane.
    pub magnification: f64,
}

impl Step {
    /// Behind the patient, a step is scored as one plane.
    pub fn scored_planes(&self) -> usize {
        if self.behind { 1 } else { self.planes.len() }
    }
}

/// The state in the middle of the first step, as a sum of products of an image, a spectrum and a direction.
pub struct FirstState {
    pub basis: Basis,
    pub window: RowWindow,
    /// For each tile.
    pub layers: Vec<Vec<LayerImages>>,
}

/// One layer's part of a tile's first state.
pub struct LayerImages {
    /// The cells that the images cover, along each axis.
    pub cells: [Range<usize>; 2],
    /// For each line of those cells, each term's image along it.
    pub images: Vec<f32>,
    /// The state's columns for each term.
    pub coefficients: DMatrix<f32>,
    /// The spectrum, in the window's rows from the first on.
    pub first_row: usize,
    pub shares: Vec<f32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Running {
        rank: usize,
    },
    Ended,
    Diverged,
    /// Its state needs more room than it was given.
    Outgrown,
}

pub struct Marched<Tally> {
    pub tiles: Vec<MarchedTile<Tally>>,
    /// For each step that was made.
    pub ranks: Vec<u32>,
    /// The most that the rank limit cut off in a step, over what the tolerance allows.
    pub excess: f64,
}

/// Energies count the protons as the state does.
pub struct MarchedTile<Tally> {
    /// Of the steps in the patient and of those behind it, with at least one plane, and with negative ripples removed.
    pub tallies: [Tally; 2],
    /// The highest score in the patient.
    pub peak: f32,
    /// What the protons lost to electrons in the patient, and all the rest that entered.
    pub deposited_mev: f64,
    pub escaped_mev: f64,
}
