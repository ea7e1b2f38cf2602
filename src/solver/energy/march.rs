//! The collided protons on the device, and the two halves of a step.

use super::flux::Flux;
use super::plan::Plan;
use super::scattering::{Scattering, separate};
use super::source::{FirstCollisions, Patch};
use super::stencil;
use super::streaming::Streaming;
use super::window::Profiles;
use crate::device::blocks::{BlockKernels, Diagonal, Matrix, MatrixOn, Update, Window};
use crate::lowrank::{Algebra, Block, LowRank, Truncation};
use crate::model::{Factors, Scheme};
use crate::{Error, Result, angular};

/// More beam directions than this at one node enter in turns, with a truncation after each.
pub const MAX_DIRECTIONS: usize = 8;
/// Once the protons fall below this share of their peak, errors come to be measured against all protons.
const REMNANT: f64 = 0.5;

/// The protons within a window, with what they have deposited since it last moved.
pub struct Cloud<'a, B: BlockKernels> {
    window: Window,
    materials: Block<'a, B>,
    tally: Block<'a, B>,
    flux: LowRank<'a, B>,
}

impl<B: BlockKernels> Cloud<'_, B> {
    pub fn rank(&self) -> usize {
        self.flux.rank()
    }
}

/// Every amount is for one proton of the beams.
pub struct March<'a, B: BlockKernels> {
    plan: &'a Plan<'a>,
    algebra: &'a Algebra<'a, B>,
    operators: Flux<'a, B>,
    whole: Window,
    materials: MatrixOn<B>,
    tally: MatrixOn<B>,
    /// For each axis, as [`stencil::outflow`] gives it.
    outflow: [Vec<[f64; 2]>; 3],
    /// The most protons that any survey has found.
    most_protons: f64,
    pub truncation: Truncation,
    /// Carried through the grid's faces or into nuclear interactions.
    pub escaped_mev: f64,
}

impl<'a, B: BlockKernels> March<'a, B> {
    pub fn new(plan: &'a Plan<'a>, algebra: &'a Algebra<'a, B>, truncation: Truncation) -> Result<Self> {
        let medium = &plan.problem.medium;
        let (grid, rows) = (medium.grid, medium.voxels.len());
        let materials: Vec<f32> = medium.voxels.iter().map(|&material| f32::from(material)).collect();
        Ok(Self {
            plan,
            algebra,
            operators: Flux::new(algebra, plan.order, grid.spacing_mm)?,
            whole: Window { start: [0; 3], shape: grid.shape },
            materials: Matrix { buffer: algebra.backend.upload(&materials)?, rows, columns: 1 },
            tally: Matrix { buffer: algebra.backend.zeros(4 * rows)?, rows, columns: 4 },
            outflow: [0, 1, 2].map(|axis| stencil::outflow(plan.scheme(), grid.shape[axis], grid.spacing_mm[axis])),
            most_protons: 0.0,
            truncation,
            escaped_mev: 0.0,
        })
    }

    /// Flies from `node` to the next and scores on the way. Adds where the protons were to `profiles`.
    pub fn stream(&mut self, mut cloud: Cloud<'a, B>, node: usize, profiles: &mut Profiles) -> Result<Cloud<'a, B>> {
        let (backend, flight, shape) = (self.algebra.backend, self.plan.flight(node), cloud.window.shape);
        let halves: Vec<f32> = flight.deposits.as_flattened().iter().map(|deposit| deposit / 2.0).collect();
        let halves = Diagonal { classes: &cloud.materials, table: &halves };
        backend.score(&cloud.flux.spatial, &cloud.flux.angular, &halves, &mut cloud.tally);

        let probes = &self.operators.probes;
        let before = cloud.flux.spatial.times_each(&cloud.flux.angular.dot(probes)?, &Update::new(None, 0.5))?;

        let streaming = Streaming {
            flux: &self.operators,
            stencil: &stencil::on_box(self.plan.scheme(), shape, self.plan.problem.medium.grid.spacing_mm),
            path_mm: Diagonal { classes: &cloud.materials, table: &flight.path_mm },
            factors: flight.factors,
        };
        let augmented = match self.plan.scheme() {
            Scheme::Paper => streaming.paper(cloud.flux)?,
            Scheme::Improved => streaming.improved(cloud.flux)?,
        };

        // The mean of the counts and flows before and after, summed over planes, comes back with the rank.
        let probed = augmented.times(probes, &Update::new(Some(&before), 0.5))?;
        let mut survey = self.algebra.unwritten(shape.iter().sum(), 4)?;
        let table: Vec<f32> = flight.nuclear_share.iter().zip(&flight.path_mm).flat_map(|(&a, &b)| [a, b]).collect();
        backend.survey(shape, &probed, &Diagonal { classes: &cloud.materials, table: &table }, &mut survey);
        drop((before, probed));
        let planes;
        (cloud.flux, planes) = self.truncation.apply(augmented, Some(&survey))?;
        backend.score(&cloud.flux.spatial, &cloud.flux.angular, &halves, &mut cloud.tally);
        self.take_survey(planes.as_chunks().0, &cloud.window, node, profiles)?;
        Ok(cloud)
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
    pub fn move_to(&mut self, cloud: Option<Cloud<'a, B>>, window: Option<Window>) -> Result<Option<Cloud<'a, B>>> {
        if cloud.as_ref().map(|cloud| cloud.window) == window {
            return Ok(cloud);
        }
        let backend = self.algebra.backend;
        if let Some(cloud) = &cloud {
            backend.regrid(&cloud.tally, &cloud.window, &mut self.tally, &self.whole);
        }
        let Some(window) = window else { return Ok(None) };
        let flux = match cloud {
            Some(cloud) => LowRank { spatial: cloud.flux.spatial.moved(&cloud.window, &window)?, ..cloud.flux },
            None => LowRank::zero(self.algebra, window.cells(), angular::moment_count(self.plan.order))?,
        };
        let mut materials = self.algebra.zeros(window.cells(), 1)?;
        backend.regrid(&self.materials, &self.whole, &mut materials, &window);
        Ok(Some(Cloud { window, materials, tally: self.algebra.zeros(window.cells(), 4)?, flux }))
    }

    pub fn scatter(
        &mut self,
        mut cloud: Cloud<'a, B>,
        node: usize,
        first: &FirstCollisions,
        patches: &[Patch],
    ) -> Result<Cloud<'a, B>> {
        let collision = self.plan.collision(node);
        for turn in 0..patches.len().div_ceil(MAX_DIRECTIONS).max(1) {
            let patches = &patches[turn * MAX_DIRECTIONS..patches.len().min((turn + 1) * MAX_DIRECTIONS)];
            let source = first.upload(self.algebra, patches, &collision, &cloud.window)?;
            // Only the first turn scatters.
            let entry = |&depth: &f64| {
                let depth = if turn == 0 { depth } else { 0.0 };
                if self.plan.scheme() == Scheme::Paper { depth } else { (-depth).exp() }
            };
            let terms =
                separate(self.plan, collision.depths.iter().map(|row| row.iter().map(entry).collect()).collect());
            let scattering =
                Scattering { materials: &cloud.materials, degrees: &self.operators.degrees, terms: &terms };
            let augmented = match self.plan.scheme() {
                Scheme::Paper => scattering.paper(cloud.flux, &source)?,
                Scheme::Improved => scattering.improved(cloud.flux, &source)?,
            };
            cloud.flux = self.truncation.apply(augmented, None)?.0;
        }
        Ok(cloud)
    }

    /// The factors on the whole grid, for `protons` in the beams.
    pub fn factors(&self, cloud: &Cloud<'a, B>, node: usize, protons: f64) -> Result<Factors> {
        let LowRank { spatial, angular, singular_values } = &cloud.flux;
        let (k, v) = (self.algebra.read(&[spatial])?, self.algebra.read(&[angular])?);
        let (grid, [nx, ny, _]) = (self.plan.problem.medium.grid, cloud.window.shape);
        let mut spatial_basis = vec![0.0; cloud.rank() * grid.voxel_count()];
        for (column, mode) in spatial_basis.chunks_mut(grid.voxel_count()).enumerate() {
            let scale = singular_values[column].max(f32::MIN_POSITIVE);
            for (row, values) in k.chunks(spatial.columns).enumerate() {
                let [x, y, z] = cloud.window.start;
                mode[grid.index([x + row % nx, y + row / nx % ny, z + row / (nx * ny)])] = values[column] / scale;
            }
        }
        Ok(Factors {
            energy_mev: self.plan.nodes_mev[node],
            grid,
            angular_order: self.plan.order,
            spatial_basis,
            singular_values: singular_values.iter().map(|&value| (f64::from(value) * protons) as f32).collect(),
            angular_basis: (0..cloud.rank())
                .flat_map(|column| v[column..].iter().step_by(angular.columns).copied())
                .collect(),
        })
    }

    /// For each cell, the four sums of [`Flight::deposits`](super::plan::Flight::deposits).
    pub fn finish(mut self, cloud: Option<Cloud<'a, B>>) -> Result<Vec<f32>> {
        self.move_to(cloud, None)?;
        self.algebra.backend.read(&self.tally.buffer, 0..self.tally.len())
    }
}
