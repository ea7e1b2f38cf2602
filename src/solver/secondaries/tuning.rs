//! Every constant that trades the secondaries' accuracy against their cost. They carry a tenth of the dose and are
//! smooth, so all levels of `solver.accuracy` share these. Set on `water-160`, `bone-air-110` and the five plans.

// ---- The lattice. ----

/// How far beside the field secondaries are followed, as a share of the primaries' range. Further ones count as escaped.
pub const REACH: f64 = 0.45;
/// Likewise beyond the primaries' end. Those that find lung beside the field go further than they do.
pub const OVERSHOOT: f64 = 0.15;
/// Cells in the sigma of the narrowest spot, and in that of the whole field; the coarser counts. Finer cells sharpen
/// the halo's core, at the square of the cost.
pub const CELLS_PER_SPOT_SIGMA: f64 = 1.5;
pub const CELLS_PER_FIELD_SIGMA: f64 = 3.0;
/// The widest cell. Wider ones blur ribs and the edge of a tumour in lung.
pub const MAX_CELL_MM: f64 = 5.0;
/// The most rays along each axis that sample a cell's matter. Fewer alias thin bone.
pub const RAYS: usize = 2;
/// The thickness of a plane, in bins of range. Thicker planes blur the Bragg peak of deflected primaries. It is divided
/// by the share of the protons that make the largest peak, but only up to the most, in bins and in mm.
pub const PLANE_BINS: f64 = 0.8;
pub const MAX_PLANE_BINS: f64 = 2.0;
pub const MAX_PLANE_MM: f64 = 3.0;
/// Past these sizes cells and planes grow. They bound the memory: the sources take 64 MiB, and fit any GPU's binding.
pub const MAX_CELLS: usize = 128 * 128;
pub const MAX_PLANES: f64 = 128.0;
pub const MAX_SOURCES: usize = 1 << 18;
/// The factor by which cells then grow until they fit.
pub const CELL_GROWTH: f64 = 1.15;
/// A range shifter is cut into planes of this many bins. Thinner ones follow its deflected primaries more closely.
pub const SHIFTER_PLANE_BINS: f64 = 6.0;

// ---- The sources. ----

/// The longest range is this many bins. The rest leave room for sharing between neighbours.
pub const RANGE_BINS: f64 = 61.0;
/// The depths in the medium at which the spots are drawn. Between them, fluences are blended.
pub const STATIONS: usize = 4;
/// The sources reach this many sigmas around the spots.
pub const MARGIN_SIGMAS: f64 = 3.0;
/// Those of a beamlet reach only this many, and stand for the protons further out too. Fewer are quicker, and narrow
/// the core of its halo.
pub const BEAMLET_MARGIN_SIGMAS: f64 = 2.4;
/// Cells with less than this share of the highest fluence make no secondaries.
pub const FAINT_FLUENCE: f32 = 2e-3;
/// In a range shifter, spots are widened by this angle over the gap behind it. Else each ray would make a spot of its own.
pub const SHIFTER_BLUR_RAD: f64 = 0.03;

// ---- The directions. ----

/// The polar angles of the rays. A secondary is shared between the two around its own, so that its mean cosine stays.
/// The first is about what multiple scattering gives; without it the grain of a bone would run on to the range's end.
/// More rings make a smoother halo.
pub const POLAR_RAD: [f64; 8] = [0.05, 0.15, 0.27, 0.41, 0.58, 0.8, 1.1, 2.15];
/// Neighbouring rays of a ring end this many of the field's sigmas apart. More leaves spokes in a single spot's halo.
pub const RAY_GAP_SIGMAS: f64 = 2.2;
/// The fewest and the most rays in a ring.
pub const AZIMUTHS: [usize; 2] = [5, 40];

// ---- Beamlets. Set on the head plan and `lung`, by how far their sum is from the field's dose. ----

/// How many times further apart than a field's the cells, the planes and a ring's rays are.
#[derive(Clone, Copy)]
pub struct Coarsening {
    pub cells: f64,
    pub planes: f64,
    pub rays: f64,
}

impl Coarsening {
    pub const NONE: Self = Self { cells: 1.0, planes: 1.0, rays: 1.0 };
    pub const OF_BEAMLETS: Self = Self { cells: 1.5, planes: 1.6, rays: 2.0 };
}

/// Beyond this many sigmas from its axis, a beamlet's halo is below about this share of its peak. There only every
/// n-th line of voxels along y and along z is read, and counts n² times. n is the most that keeps those voxels below the
/// matrix's cut-off, up to the last. A narrower core is quicker, and makes the sum noisier.
pub const CORE_SIGMAS: f64 = 3.3;
pub const FAR_HALO: f64 = 4e-4;
pub const MOST_STRIDE: usize = 4;
