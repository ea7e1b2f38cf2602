//! Every constant that trades the depth method's accuracy against its cost, in the order that a solve meets them.
//!
//! None is physics, and none may be fitted to a reference dose: judge one by how much the dose moves when it is made
//! stricter. The heading of each group names the cases that it was set on, which show a change soonest; those in
//! backticks are in `assets/cases`. After a change, run `benches/validate.py` and `benches/speed.py`.

use crate::device::depth::MAX_COLUMNS;
use crate::model::Accuracy;

// ---- What `solver.accuracy` stands for. Set on all ten phantoms and the head plan. ----

/// More of any of these is more accurate and slower, but for `faint` and `tolerance`.
pub struct Level {
    /// Range rows in the spread of the depths at which a layer stops. They resolve the Bragg peak.
    pub rows_per_sigma: f64,
    /// Lateral cells in the narrowest spot's sigma.
    pub cells_per_sigma: f64,
    /// Behind an edge, lateral cells in the width that scattering blurs it to.
    pub cells_per_blur: f64,
    /// Steps in the range, or in [`STEPPED_RANGE_MM`] of a longer one.
    pub steps_per_range: f64,
    /// How far the frame reaches beyond the spots, in their sigmas. What goes further is lost.
    pub margin_sigmas: f64,
    /// See [`TAIL_WIDENING`] and [`FAINT`].
    pub tail_widening: f64,
    pub faint: f64,
    /// N of P_N: angles below about π/N count as no deflection.
    pub angular_order: usize,
    /// The highest m of cos mφ and sin mφ. Edges and elliptical spots need the high ones.
    pub azimuthal_order: usize,
    /// ϑ, the error that truncation may make in a tenth of the range.
    pub tolerance: f64,
}

impl Level {
    pub fn new(accuracy: Accuracy) -> Self {
        match accuracy {
            Accuracy::Fast => Self {
                rows_per_sigma: 1.2,
                cells_per_sigma: 1.5,
                cells_per_blur: 1.5,
                steps_per_range: 14.0,
                margin_sigmas: 3.2,
                tail_widening: TAIL_WIDENING,
                faint: FAINT,
                angular_order: 200,
                azimuthal_order: 4,
                tolerance: 0.012,
            },
            Accuracy::Standard => Self {
                rows_per_sigma: 1.5,
                cells_per_sigma: 2.0,
                cells_per_blur: 3.5,
                steps_per_range: 22.0,
                margin_sigmas: 3.6,
                tail_widening: TAIL_WIDENING,
                faint: FAINT,
                angular_order: 240,
                azimuthal_order: 6,
                tolerance: 0.006,
            },
            Accuracy::Fine => Self {
                rows_per_sigma: 2.0,
                cells_per_sigma: 3.0,
                cells_per_blur: 7.5,
                steps_per_range: 48.0,
                margin_sigmas: 4.2,
                tail_widening: TAIL_WIDENING,
                faint: FAINT,
                angular_order: 320,
                azimuthal_order: 8,
                tolerance: 0.0035,
            },
        }
    }

    /// For the columns of a matrix. Cells, rows and steps stay the field's. The errors of truncation, and the tails
    /// that are given up, largely cancel among neighbours. Set on the head plan and `lung`, by how far the sum is from
    /// the field's dose.
    pub fn for_beamlets(self) -> Self {
        Self {
            margin_sigmas: 0.83 * self.margin_sigmas,
            tail_widening: 1.2,
            faint: 0.06,
            tolerance: 2.0 * self.tolerance,
            ..self
        }
    }

    /// For a faint part of a field. Errors go as the square of a step or of a cell behind an edge. Spots and Bragg
    /// peaks ring if they are not resolved, so their cells and rows have a floor.
    pub fn coarsened(self, factor: f64) -> Self {
        Self {
            rows_per_sigma: (self.rows_per_sigma / factor.sqrt()).max(self.rows_per_sigma.min(1.0)),
            cells_per_sigma: (self.cells_per_sigma / factor).max(self.cells_per_sigma.min(1.2)),
            cells_per_blur: self.cells_per_blur / factor.powi(2),
            steps_per_range: self.steps_per_range / factor,
            margin_sigmas: (self.margin_sigmas.powi(2) - 4.0 * factor.ln()).sqrt(),
            ..self
        }
    }
}

// ---- The first look along a field, from which the grids are chosen. Set on the head plan and `oblique-100`. ----

/// It covers this many sigmas around the spots. More would find edges that hardly any proton meets.
pub const LOOK_MARGIN_SIGMAS: f64 = 3.5;
/// Its rays in a spot's sigma, and the most across a field. Fewer miss thin edges; more take time from the march.
pub const LOOK_RAYS_PER_SIGMA: f64 = 2.0;
pub const LOOK_MAX_RAYS: f64 = 96.0;
/// Its planes in the range, their largest thickness, and their most through the medium. They trade likewise.
pub const LOOK_PLANES_PER_RANGE: f64 = 30.0;
pub const LOOK_PLANE_MM: f64 = 3.0;
pub const LOOK_MAX_PLANES: f64 = 400.0;
/// A mean stopping ratio below this is air, four times over. Higher would take the rim of a patient for air.
pub const AIR_STOPPING: f32 = 0.005;
/// Matter lighter than this, in g/cm³, counts as air: the march starts behind it, and a voxel of it takes the dose at
/// its centre. Higher would take foam and inflated lung for air.
pub const THIN_DENSITY: f32 = 0.03;
/// The march also starts where a ray has crossed this much more or less water than the mean. More skips noisier air.
pub const UNEVEN_AIR_MM: f32 = 0.3;
/// Secondaries are followed as deep as the primaries go in rays with this share of the highest fluence.
pub const DEEPEST_FLUENCE: f32 = 0.01;
/// A nozzle or shifter is reported to be inside the patient if the mean density behind it exceeds this, in g/cm³.
pub const COLLISION_DENSITY: f32 = 0.05;
/// Edges count where the fluence exceeds this share of its maximum. Lower refines cells for fewer protons.
pub const EDGE_FLUENCE: f32 = 0.05;
/// A second Gaussian with more than this many times the first's area is solved apart, on coarser cells.
pub const WIDE_AREA_RATIO: f64 = 6.0;
/// A part with less than this share of its field's energy gets coarser grids, by the root of how much less, up to the
/// limit. Its errors then make as much of the dose's as those of a part with this share would.
pub const FULL_ACCURACY_SHARE: f64 = 0.4;
pub const MAX_COARSENING: f64 = 2.5;

// ---- Range rows. Set on `water-30`, `water-220` and the head plan. ----

/// Rows may be this much coarser than the sharpest layer asks, where the mean layer allows it.
pub const SHARPEST_LAYER_SLACK: f64 = 1.25;
/// The fewest rows in a range, and the thickest row. They keep a wide spectrum from blurring the plateau.
pub const MIN_ROWS_PER_RANGE: f64 = 16.0;
pub const MAX_ROW_MM: f64 = 2.5;
/// Rows need not be finer than both this share of a dose voxel and this length: no voxel could show more.
pub const MIN_ROW_VOXELS: f64 = 1.0 / 25.0;
pub const MIN_ROW_MM: f64 = 0.08;
/// The most rows in a field's ranges. It bounds the memory; past it the shallowest peaks are blurred.
pub const MAX_ROWS: f64 = 800.0;
/// That is warned of if rows are both this many times too thick and more than this share of a voxel.
pub const BLURRED_ROW_RATIO: f64 = 1.5;
pub const BLURRED_ROW_VOXELS: f64 = 1.0 / 3.0;
/// A narrower spectrum than this many rows would ring between them, and is widened.
pub const LEAST_SPECTRUM_ROWS: f64 = 0.8;
/// The standard deviations at which a spectrum is cut off. It leaves out 7 in a million protons.
pub const SPECTRUM_SIGMAS: f64 = 4.5;
/// For the estimate of memory: the rows in use span this many range sigmas below the shortest layer, and this many
/// times the largest difference in depth between neighbouring rays.
pub const EXPECTED_RANGE_SIGMAS: f64 = 5.0;
pub const EXPECTED_RANGE_STEPS: f64 = 4.0;

// ---- Lateral cells. Set on `bone-air-110`, `lung-edge-100`, `lung-insert-80` and the head plan. ----

/// A spot counts as no narrower than the lesser of these shares of its later scattering and of a voxel.
/// That spares resolving a needle beam which no voxel could show.
pub const NEEDLE_SCATTER_SHARE: f64 = 1.0 / 3.0;
pub const NEEDLE_VOXELS: f64 = 0.5;
/// Wider spots get no wider cells, which would blur the medium.
pub const WIDEST_SIGMA_MM: f64 = 10.0;
/// Behind an edge, cells need not be finer than both this share of those elsewhere and this length.
pub const EDGE_CELL_SHARE: f64 = 0.2;
pub const EDGE_CELL_MM: f64 = 0.5;
/// Layers whose energies are within this ratio make one Bragg peak.
pub const SAME_PEAK_RATIO: f64 = 1.03;
/// Where the largest peak has the share s of the protons, it makes only a part of the dose and of its errors. Cells
/// behind edges then grow as s to minus this power, down to the least share.
pub const PEAK_SHARE_POWER: f64 = 0.8;
pub const LEAST_PEAK_SHARE: f64 = 0.3;
/// With other protons than planned, a field keeps its planned cells if they are within this ratio of those it would
/// choose. An optimised plan's dose then has the same error of discretisation as the matrix that it was made with.
pub const KEPT_CELL_RATIO: f64 = 1.25;
/// Single scattering gives tails as if the Gaussian of scattering were this much wider. The frame makes room for them.
pub const TAIL_WIDENING: f64 = 1.7;
/// A faint layer gets a narrower margin, but at least this many sigmas.
pub const LEAST_MARGIN_SIGMAS: f64 = 3.0;
/// The most cells times rows. It bounds the memory: at 32 columns the state takes 1 GiB.
pub const MAX_STATE_ROWS: f64 = 8e6;
/// With its scores, hardly any march then takes more than this.
pub const LARGEST_MARCH_BYTES: u64 = 3 << 30;
/// Past it cells grow by this factor until they fit, with a warning once they are this much too large.
pub const CELL_GROWTH: f64 = 1.1;
pub const BLURRED_CELL_RATIO: f64 = 1.3;
/// Fitted to the medium's voxels, a cell may be larger than asked by this share of the count that divides a voxel, or
/// by this share of a voxel. More is quicker and coarser.
pub const DIVISION_SLACK: f64 = 0.15;
pub const MULTIPLE_SLACK: f64 = 0.3;
/// Cells that never get this share of the highest fluence are sampled by one ray. More saves time, and roughens the
/// far penumbra.
pub const SAMPLED_FLUENCE: f32 = 0.02;
/// The rays that sample a cell's matter are this many voxels apart, and at most this many along each axis.
/// Fewer alias thin bone; more take time.
pub const RAY_SPACING_VOXELS: f64 = 1.5;
pub const MAX_RAYS: usize = 4;

// ---- Planes and steps. Set on `water-160`, `air-gap-130` and `bone-air-110`. ----

/// The thickness of a scored plane, in range rows. Thicker planes blur the distal edge.
pub const PLANE_ROWS: f64 = 0.8;
/// Steps grow with the range only up to this length, and this many of a spot's sigmas.
pub const STEPPED_RANGE_MM: f64 = 100.0;
pub const STEPPED_RANGE_SIGMAS: f64 = 40.0;
/// The most rows of water in a step. Longer steps straggle more than one stencil can hold.
pub const MAX_STEP_ROWS: f64 = 6.0;
/// The most planes in a step. It bounds the size of a cell's record.
pub const MAX_PLANES: usize = 24;
/// A step's length counts as at least this share in thin matter. Less means longer drifts, which cost rank.
pub const THIN_STEP_WEIGHT: f64 = 0.5;
/// In the air before and behind the patient, the thickness of a plane; behind it, that of a step too. And before it,
/// the cells in a spot's sigma. They trade only the dose to air.
pub const AIR_PLANE_MM: f64 = 25.0;
pub const AIR_CELLS_PER_SIGMA: f64 = 2.0;
/// Matter counts as thicker than water from this stopping ratio on.
pub const DENSE_STOPPING: f64 = 2.0;
/// A plane joins a step if this share of it fits. Below 1, steps are on average as long as asked.
pub const PLANE_FIT: f64 = 0.7;

// ---- Angles. Set on `tissue-90`, `water-30` and `air-gap-130`. ----

/// The half angle of the cone that is followed, joined in quadrature by this many of the beam's divergences.
/// Wider cones hold more of the last millimetre's protons, and make the basis update slower.
pub const CONE_RAD: f64 = 0.28;
pub const CONE_DIVERGENCES: f64 = 4.0;
/// A low order N gets a cone of this over N, up to the widest, to have enough functions in it.
pub const CONE_TIMES_ORDER: f64 = 48.0;
pub const WIDEST_CONE_RAD: f64 = 1.2;
/// The shape of the scattering law is water's at this share of the range. It changes little with energy.
pub const LAW_RANGE_SHARE: f64 = 0.6;
/// Below the lesser of this residual range and this share of the whole, the scattering power stays as it is there.
/// Wider angles move no dose, and cost rank.
pub const HELD_RANGE_MM: f64 = 10.0;
pub const HELD_RANGE_SHARE: f64 = 0.2;
/// A mean divergence above this is warned of: the method holds for small angles.
pub const WARNED_DIVERGENCE_RAD: f64 = 0.08;

// ---- The entrance. Set on the head plan and the two slab plans. ----

/// The series for spots whose position and angle are correlated ends where its error is this many times ϑ, or at the
/// highest order. Each order adds rank. An error above the last is warned of.
pub const SERIES_TOLERANCES: f64 = 2.0;
pub const MAX_SERIES_ORDER: usize = 10;
pub const WARNED_SERIES_ERROR: f64 = 0.05;
/// A spot's moments fade out from this share of N on, and what it has at the second share counts as undeflected.
/// A sharper end rings and costs rank.
pub const FADE_FROM: f64 = 0.45;
pub const UNDEFLECTED_AT: f64 = 0.7;
/// Shifters and air are crossed in pieces of this much water. Longer ones misjudge the scattering near a range's end.
pub const UPSTREAM_PIECE_MM: f64 = 5.0;

// ---- The basis. Set on `bone-air-110`, `lung-edge-100`, `air-gap-130` and the head plan. ----

/// A step may err by ϑ times its length over this share of the range, and by no more than ϑ.
pub const TOLERANCE_RANGE_SHARE: f64 = 0.1;
/// Errors in angle count by what they can do to the dose of the protons with this share of the residual ranges below
/// them. More heeds the last few protons, and costs rank.
pub const LEADING_SHARE: f64 = 0.9;
/// Wider details than this always count, and no function counts for less than the least. They keep the weighted
/// projection well conditioned at the end of the range.
pub const WIDEST_DETAIL_RAD: f64 = 0.15;
pub const LEAST_IMPORTANCE: f64 = 0.02;
/// The allowed error grows as the root of how few protons are left, down to this share of them.
pub const FEWEST_PROTONS: f64 = 1e-3;
/// It is this many times larger behind the patient, where only air gets dose.
pub const BEHIND_TOLERANCE: f64 = 8.0;
/// How much steeper than a spot's own flank the basis expects the state to be. A direction that is added a step late
/// leaves errors that cost more rank than it would have.
pub const DRIFT_WEIGHT: f64 = 1.7;
/// Where one Bragg peak makes the dose, no other hides its errors. The basis is then augmented up to this many times
/// more generously, and heeds angles up to as many times finer, at up to twice the time.
pub const MAX_AUGMENTATION: f64 = 2.0;
/// The columns that the largest rank leaves free for augmenting.
pub const AUGMENTATION_ROOM: usize = 16;
pub const RANK_LIMIT: usize = MAX_COLUMNS - AUGMENTATION_ROOM;
/// Below this share of the largest, an eigenvalue of an f32 Gram matrix is rounding error.
pub const GRAM_NOISE: f64 = 5e-8;
/// No direction decays faster than this share of the undeflected protons' rate. Nearer to 1, their sum loses digits.
pub const MAX_DECAY_SHARE: f64 = 0.98;
/// Power iterations for each mode of the slant. More change nothing that shows in the dose.
pub const SLANT_ITERATIONS: usize = 6;
/// The rank limit is warned of if it cut off this many times the allowed error.
pub const WARNED_EXCESS: f64 = 1.5;

// ---- What the march gives up. Set on the head plan and `water-220`. ----

/// The march ends when less than this share of the energy is still under way.
pub const SPENT: f64 = 3e-5;
/// At each end of the window, rows that together hold less than this share of the protons are given up.
pub const NEGLIGIBLE: f64 = 1e-5;
/// So are a cell's rows that hold less than this share of what an even spread would give them. Their energy is
/// counted as deposited. More saves arithmetic, and trims the far penumbra.
pub const FAINT: f64 = 2e-3;
/// A march whose energy grows by this share has diverged.
pub const DIVERGED: f64 = 0.01;

// ---- Carrying the dose to the output grid. Set on `oblique-100` and the head plan. ----

/// A tilted voxel is averaged as upright boxes of at most this many cells, and at most this many along an axis.
/// Fewer boxes are quicker, and misplace dose along a tilted edge.
pub const BOX_CELLS: f64 = 4.0;
pub const MAX_BOXES: f64 = 6.0;
/// Under linear interpolation, a voxel of up to this many cells takes the value at its centre. More would alias.
pub const POINT_CELLS: f32 = 1.5;
/// Where all scores around a voxel are below this share of the highest, it takes the value at its centre, and
/// none if it is air. More is quicker, and roughens the far penumbra.
pub const BRIGHT: f32 = 0.003;
/// φ of any proton lies between these. Far out in a tail, rounding could put its mean anywhere.
pub const SHAPE_BOUNDS: [f32; 2] = [-0.03, 0.13];
/// A part that is this much coarser than a whole field is interpolated linearly.
pub const ROUGH_COARSENING: f64 = 1.5;
/// Newton steps for the level that removes negative ripples. Each is a pass over all scores.
pub const CLIP_ITERATIONS: usize = 4;
/// It is warned of if the energy on the grid differs by this share from that counted, in a part that deposits more
/// than the second share of its field's energy.
pub const WARNED_MISMATCH: f64 = 0.02;
pub const WARNED_DEPOSIT: f64 = 1e-3;

// ---- What is marched together. None of these changes a dose, but for the size of a bundle. ----

/// The most fields that the CPU marches side by side. More keep the threads busy while one updates its basis, and
/// take more memory.
pub const FIELDS_AT_ONCE: usize = 3;
/// The most beamlets that share a march, and the most cells times rows that they have together. Larger bundles spread
/// the cost of the basis and of resampling over more spots, and need more rank and memory.
pub const BUNDLE_SPOTS: usize = 32;
pub const BUNDLE_STATE_ROWS: f64 = 3e6;
/// The memory that a GPU's batch of marches may be expected to take. One that does not fit is halved.
pub const BATCH_BYTES: u64 = 4 << 30;
/// The columns that a GPU makes room for, and more at `accuracy = "fine"`. A batch that needs more starts again.
pub const EXPECTED_COLUMNS: [usize; 2] = [40, 56];
/// A bundle has fewer columns than a field, and each of its spots fewer rows. It gets this share of a field's room.
pub const BUNDLE_ROOM: f64 = 0.6;
/// A GPU is asked whether its marches have ended this many steps after they should have, and from then on whenever
/// this share of as many steps again has been queued. Asking stalls it; a step of ended marches costs only its launches.
pub const SPARE_STEPS: usize = 2;
pub const ASKING_SHARE: f64 = 0.25;
/// What a march's protons count as. It keeps the faintest tails, and their squares, within f32's normal range.
pub const COUNT: f64 = 1e8;
