//! The collided protons on the device, and the two halves of a step.

use super::flux::Flux;
use super::plan::Plan;
use super::scattering::{Scattering, separate};
use super::source::{FirstCollisions, SourceLines};
use super::stencil;
use super::streaming::Streaming;
use super::window::Profiles;
use crate::device::energy::{Diagonal, EnergyKernels, Update, Window};
use crate::model::{Factors, Scheme};
use crate::solver::energy::lowrank::{Algebra, Block, LowRank, Truncation};
use crate::{Error, Result, angular};

/// More beam directions than this at one node enter in turns, with a truncation after each.
pub const MAX_DIRECTIONS: usize = 8;
/// Once the protons fall below this share of their peak, errors come to be measured against all protons.
const REMNANT: f64 = 0.5;

/// The protons within a window, with what they have deposited since it last moved.
pub struct Collided<'a, B: EnergyKernels> {
    window: Window,
    materials: Block<'a, B>,
    tally: Block<'a, B>,
    flux: LowRank<'a, B>,
}

impl<B: EnergyKernels> Collided<'_, B> {
    pub fn rank(&self) -> usize {
        self.flux.rank()
    }
}

/// Every amount is for one proton of the beams.
pub struct March<'a, B: EnergyKernels> {
    plan: &'a Plan<'a>,
    algebra: &'a Algebra<'a, B>,
    operators: Flux<'a, B>,
    whole: Window,
    materials: Block<'a, B>,
    tally: Block<'a, B>,
    /// For each axis, as [`stencil::outflow`] gives it.
    outflow: [Vec<[f64; 2]>; 3],
    /// The most protons that any survey has found.
    most_protons: f64,
    pub truncation: Truncation,
    /// Carried through the grid's faces or into nuclear interactions.
    pub escaped_mev: f64,
}

impl<'a, B: EnergyKernels> March<'a, B> {
    pub fn new(plan: &'a Plan<'a>, algebra: &'a Algebra<'a, B>, truncation: Truncation) -> Result<Self> {
        let medium = &plan.problem.medium;
        let (grid, rows) = (medium.grid, medium.voxels.len());
        let materials: Vec<f32> = medium.voxels.iter().map(|&material| f32::from(material)).collect();
        Ok(Self {
            plan,
            algebra,
            operators: Flux::new(algebra, plan.order, grid.spacing_mm)?,
            whole: Window { start: [0; 3], shape: grid.shape },
            materials: algebra.upload(&materials, 1)?,
            tally: algebra.zeros(rows, 4)?,
            outflow: [0, 1, 2].map(|axis| stencil::outflow(plan.scheme(), grid.shape[axis], grid.spacing_mm[axis])),
            most_protons: 0.0,
            truncation,
            escaped_mev: 0.0,
        })
    }

    /// Flies from `node` to the next and scores on the way. Adds where the protons were to `profiles`.
    pub fn stream(
        &mut self,
        mut collided: Collided<'a, B>,
        node: usize,
        profiles: &mut Profiles,
    ) -> Result<Collided<'a, B>> {
        let (backend, flight, shape) = (self.algebra.backend, self.plan.flight(node), collided.window.shape);
        let halves: Vec<f32> = flight.deposits.as_flattened().iter().map(|deposit| deposit / 2.0).collect();
        let halves = Diagonal { classes: &collided.materials, table: &halves };
        backend.score(&collided.flux.spatial, &collided.flux.angular, &halves, &mut collided.tally);

        let probes = &self.operators.probes;
        let before = collided.flux.spatial.times_each(&collided.flux.angular.dot(probes)?, &Update::new(None, 0.5))?;

        let streaming = Streaming {
            flux: &self.operators,
            stencil: &stencil::on_box(self.plan.scheme(), shape, self.plan.problem.medium.grid.spacing_mm),
            path_mm: Diagonal { classes: &collided.materials, table: &flight.path_mm },
            factors: flight.factors,
        };
        let augmented = match self.plan.scheme() {
            Scheme::Paper => streaming.paper(collided.flux)?,
            Scheme::Improved => streaming.improved(collided.flux)?,
        };

        // The mean of the counts and flows before and after, summed over planes, comes back with the rank.
        let probed = augmented.times(probes, &Update::new(Some(&before), 0.5))?;
        let mut survey = self.algebra.unwritten(shape.iter().sum(), 4)?;
        let table: Vec<f32> = flight.nuclear_share.iter().zip(&flight.path_mm).flat_map(|(&a, &b)| [a, b]).collect();
        backend.survey(shape, &probed, &Diagonal { classes: &collided.materials, table: &table }, &mut survey)?;
        drop((before, probed));
        let planes;
        (collided.flux, planes) = self.truncation.apply(augmented, Some(survey))?;
        backend.score(&collided.flux.spatial, &collided.flux.angular, &halves, &mut collided.tally);
        self.take_survey(planes.as_chunks().0, &collided.window, node, profiles)?;
        Ok(collided)
    }

    fn take_survey(
        &mut self,
        planes: &[[f32; 4]],
        window: &Window,
        node: usize,
        profiles: &mut Profiles,
    ) -> Result<()> {
        let next_mev = self.plan.nodes_mev[node + 1];
        let energy_mev = (self.plan.nodes_mev[node] + next_mev) / 2.0;
        let indices = (0..3).flat_map(|axis| (0..window.shape[axis]).map(move |i| (axis, window.start[axis] + i)));
        for ((axis, index), plane) in indices.zip(planes) {
            let [protons, nuclear, central, dissipative] = plane.map(f64::from);
            profiles.0[axis][index] += protons;
            let weights = self.outflow[axis][index];
            self.escaped_mev += (weights[0] * central + weights[1] * dissipative) * energy_mev;
            if axis == 2 {
                self.escaped_mev += nuclear * next_mev;
            }
        }
        // What a beam leaves behind on its way out is faint and rough. Held to its own norm, it would take any rank.
        self.most_protons = self.most_protons.max(profiles.total());
        let gone = (REMNANT * self.most_protons - profiles.total()) / (REMNANT * self.most_protons).max(1e-30);
        self.truncation.slack = (gone / profiles.total().max(1e-30)).max(1.0);
        // Ripples of either sign add to the total, but a stable march never comes near this.
        if profiles.total() < 10.0 {
            return Ok(());
        }
        Err(Error::solver(format!(
            "the solve diverged at {energy_mev:.1} MeV, with {:.0} times the protons that entered. Use \
             solver.scheme = \"improved\", a lower solver.tolerance or a higher solver.max_rank",
            profiles.total()
        )))
    }

    /// Moves the protons to another window, dropping those outside it.
    pub fn move_to(
        &mut self,
        collided: Option<Collided<'a, B>>,
        window: Option<Window>,
    ) -> Result<Option<Collided<'a, B>>> {
        if collided.as_ref().map(|collided| collided.window) == window {
            return Ok(collided);
        }
        let backend = self.algebra.backend;
        if let Some(collided) = &collided {
            backend.regrid(&collided.tally, &collided.window, true, &mut self.tally, &self.whole);
        }
        let Some(window) = window else { return Ok(None) };
        let flux = match collided {
            Some(collided) => {
                LowRank { spatial: collided.flux.spatial.moved(&collided.window, &window)?, ..collided.flux }
            }
            None => LowRank::zero(self.algebra, window.cells(), angular::moment_count(self.plan.order))?,
        };
        let materials = self.materials.moved(&self.whole, &window)?;
        Ok(Some(Collided { window, materials, tally: self.algebra.zeros(window.cells(), 4)?, flux }))
    }

    pub fn scatter(
        &mut self,
        mut collided: Collided<'a, B>,
        node: usize,
        first: &FirstCollisions,
        sources: &[SourceLines],
    ) -> Result<Collided<'a, B>> {
        let collision = self.plan.collision(node);
        for turn in 0..sources.len().div_ceil(MAX_DIRECTIONS).max(1) {
            let sources = &sources[turn * MAX_DIRECTIONS..sources.len().min((turn + 1) * MAX_DIRECTIONS)];
            let source = first.upload(self.algebra, sources, &collision, &collided.window)?;
            // Only the first turn scatters.
            let entry = |&depth: &f64| {
                let depth = if turn == 0 { depth } else { 0.0 };
                if self.plan.scheme() == Scheme::Paper { depth } else { (-depth).exp() }
            };
            let terms =
                separate(self.plan, collision.depths.iter().map(|row| row.iter().map(entry).collect()).collect());
            let scattering =
                Scattering { materials: &collided.materials, degrees: &self.operators.degrees, terms: &terms };
            let augmented = match self.plan.scheme() {
                Scheme::Paper => scattering.paper(collided.flux, &source)?,
                Scheme::Improved => scattering.improved(collided.flux, &source)?,
            };
            collided.flux = self.truncation.apply(augmented, None)?.0;
        }
        Ok(collided)
    }

    /// The factors on the whole grid, for `protons` in the beams.
    pub fn factors(&self, collided: &Collided<'a, B>, node: usize, protons: f64) -> Result<Factors> {
        let LowRank { spatial, angular, singular_values } = &collided.flux;
        let (k, v) = (spatial.read()?, angular.read()?);
        let (grid, [nx, ny, _]) = (self.plan.problem.medium.grid, collided.window.shape);
        let mut spatial_basis = vec![0.0; collided.rank() * grid.voxel_count()];
        for (column, mode) in spatial_basis.chunks_mut(grid.voxel_count()).enumerate() {
            let scale = singular_values[column].max(f32::MIN_POSITIVE);
            for (row, values) in k.chunks(spatial.columns).enumerate() {
                let [x, y, z] = collided.window.start;
                mode[grid.index([x + row % nx, y + row / nx % ny, z + row / (nx * ny)])] = values[column] / scale;
            }
        }
        Ok(Factors {
            energy_mev: self.plan.nodes_mev[node],
            grid,
            angular_order: self.plan.order,
            spatial_basis,
            singular_values: singular_values.iter().map(|&value| (f64::from(value) * protons) as f32).collect(),
            angular_basis: (0..collided.rank())
                .flat_map(|column| v[column..].iter().step_by(angular.columns).copied())
                .collect(),
        })
    }

    /// For each cell, the four sums of [`Flight::deposits`](super::plan::Flight::deposits).
    pub fn finish(mut self, collided: Option<Collided<'a, B>>) -> Result<Vec<f32>> {
        self.move_to(collided, None)?;
        self.tally.read()
    }
}
