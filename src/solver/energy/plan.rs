//! The discretisation in energy, which the low-rank and full-rank solvers share.
//!
//! The unknown u = S ψ holds, for each cell, the moments of the protons whose energy falls through the
//! present node there; moment 0 is their number. Protons stream from node to node. At each node they
//! scatter for the energies that are nearest to it, and those that first collide in that bin join them.

use std::f64::consts::PI;

use super::{stencil, tracer};
use crate::angular;
use crate::model::{Accuracy, Field, Material, Problem, Scattering, Scheme, Settings};
use crate::physics::scattering::{Collisions, GAUSS_RULE};
use crate::physics::{Substance, water};
use crate::{Error, Result};

/// Protons count as stopped here, and leave this much where they are.
const BOTTOM_MEV: f64 = 0.011;
/// The improved scheme's longest step.
const LONGEST_STEP_MEV: f64 = 2.5;
/// The paper's even steps in energy carry its fastest protons this share of a cell.
const PAPER_COURANT: f64 = 0.6;
/// Below this the march would take over twenty times the steps that water needs.
const LEAST_DENSITY_G_CM3: f64 = 0.05;
/// With the highest rank, the angular factors then just fit the smallest binding that a GPU may have.
pub const MAX_ORDER: usize = 160;

/// N of P_N: the user's, or that of the accuracy.
pub fn angular_order(problem: &Problem) -> usize {
    let Settings { scheme, accuracy, angular_order, .. } = problem.settings;
    let diffusive = scheme == Scheme::Paper && problem.physics.scattering == Scattering::FokkerPlanck;
    angular_order.unwrap_or(match (accuracy, diffusive) {
        (Accuracy::Fast | Accuracy::Standard, true) => 19,
        (Accuracy::Fast, false) => 55,
        (Accuracy::Standard, false) | (Accuracy::Fine, true) => 75,
        (Accuracy::Fine, false) => 115,
    })
}

/// Refuses what marching in energy cannot solve.
pub fn check(problem: &Problem) -> Result<()> {
    let order = angular_order(problem);
    if !(1..=MAX_ORDER).contains(&order) {
        return Err(Error::input(format!("solver.angular_order is {order}; this method takes 1 to {MAX_ORDER}")));
    }
    let medium = &problem.medium;
    let density = |&material: &u16| medium.materials[usize::from(material)].density_g_cm3;
    if let Some(index) = medium.voxels.iter().position(|material| density(material) < LEAST_DENSITY_G_CM3) {
        let [x, y, z] = medium.grid.centre_mm(medium.grid.voxel(index));
        return Err(Error::input(format!(
            "the density at ({x:.1}, {y:.1}, {z:.1}) mm is {:.4} g/cm³, too low for the energy and full-rank methods, \
             whose steps shrink with the lowest density; they need {LEAST_DENSITY_G_CM3} g/cm³. Set solver.method = \"depth\"",
            density(&medium.voxels[index])
        )));
    }
    tracer::check(problem)
}

/// A composition that occurs in the medium.
struct Present {
    substance: Substance,
    voxels: usize,
    least_density_g_cm3: f64,
}

pub struct Plan<'a> {
    pub problem: &'a Problem,
    pub order: usize,
    /// Falling.
    pub nodes_mev: Vec<f64>,
    /// The commonest first.
    present: Vec<Present>,
    /// For each material, its place in the list of compositions that occur; 0 if it does not.
    pub places: Vec<usize>,
}

/// The step from one node to the next. The lists have an entry for each material of the medium.
pub struct Flight {
    /// ∫ dE/S: how far a proton goes.
    pub path_mm: Vec<f32>,
    /// With F u = −Σ_t D_t (path · u) A_t, start from y = u and set y = u + c F y for each c in turn.
    pub factors: [f32; 4],
    /// What a proton leaves: energy, energy to water, and the LET sums for the medium and for water.
    /// Half belongs where it is before the step, and half where it is after.
    pub deposits: Vec<[f32; 4]>,
    /// The share of protons that a nuclear interaction takes, which the next [`NodeScattering`] removes.
    pub nuclear_share: Vec<f32>,
}

/// The scattering at one node, for each composition that occurs. It does not depend on density.
pub struct NodeScattering {
    /// τ_ℓ, by degree: the moments decay by exp(−τ_ℓ), or by 1/(1 + τ_ℓ) in the paper's scheme.
    pub depths: Vec<Vec<f64>>,
    /// By degree: the moments of a proton after its first collision, over those before.
    pub deflections: Vec<Vec<f64>>,
}

impl<'a> Plan<'a> {
    pub fn new(problem: &'a Problem, fields: &[Field]) -> Result<Self> {
        check(problem)?;
        let medium = &problem.medium;
        let mut found = vec![(0, f64::INFINITY); medium.compositions.len()];
        for material in medium.voxels.iter().map(|&material| medium.materials[usize::from(material)]) {
            let (voxels, least) = &mut found[material.composition];
            (*voxels, *least) = (*voxels + 1, least.min(material.density_g_cm3));
        }
        let mut indices: Vec<usize> = (0..found.len()).filter(|&index| found[index].0 > 0).collect();
        indices.sort_by_key(|&index| std::cmp::Reverse(found[index].0));
        let place = |material: &Material| indices.iter().position(|&index| index == material.composition).unwrap_or(0);
        let present = |&index: &usize| {
            let (voxels, least_density_g_cm3) = found[index];
            Present { substance: Substance::new(&medium.compositions[index]), voxels, least_density_g_cm3 }
        };
        let mut plan = Self {
            problem,
            order: angular_order(problem),
            nodes_mev: Vec::new(),
            present: indices.iter().map(present).collect(),
            places: medium.materials.iter().map(place).collect(),
        };
        plan.nodes_mev = plan.nodes(tracer::top_energy_mev(fields).max(2.0 * BOTTOM_MEV));
        Ok(plan)
    }

    pub fn scheme(&self) -> Scheme {
        self.problem.settings.scheme
    }

    fn nodes(&self, top_mev: f64) -> Vec<f64> {
        let spacing_mm = self.problem.medium.grid.spacing_mm;
        let after = |energy_mev: f64, path_mm: f64| {
            let left = |Present { substance, least_density_g_cm3, .. }: &Present| {
                substance.energy_mev(substance.range_mm(energy_mev) - path_mm * least_density_g_cm3)
            };
            self.present.iter().map(left).fold(0.0, f64::max)
        };
        // Stable in the worst direction, which is the cell's diagonal.
        let stable_mm =
            stencil::courant_limit(self.scheme()) / spacing_mm.iter().map(|h| h.powi(-2)).sum::<f64>().sqrt();
        let longest_mev = match self.scheme() {
            Scheme::Paper => {
                top_mev - after(top_mev, PAPER_COURANT * spacing_mm.into_iter().fold(f64::INFINITY, f64::min))
            }
            Scheme::Improved => LONGEST_STEP_MEV,
        };
        let next = |&energy_mev: &f64| {
            (energy_mev > BOTTOM_MEV)
                .then(|| after(energy_mev, stable_mm).max(energy_mev - longest_mev).max(BOTTOM_MEV))
        };
        std::iter::successors(Some(top_mev), next).collect()
    }

    /// None above the first.
    pub fn nearest_node(&self, energy_mev: f64) -> Option<usize> {
        (0..self.nodes_mev.len()).rfind(|&node| energy_mev <= self.edge_mev(node))
    }

    /// The tracer's bins: bin k holds the energies that are nearest to node k.
    pub fn edges_mev(&self) -> Vec<f64> {
        (0..=self.nodes_mev.len()).map(|edge| self.edge_mev(edge)).collect()
    }

    fn edge_mev(&self, edge: usize) -> f64 {
        (self.nodes_mev[edge.saturating_sub(1)] + self.nodes_mev[edge.min(self.nodes_mev.len() - 1)]) / 2.0
    }

    /// ∫ Σ dE/S of nuclear interactions, from `node` to the next.
    fn nuclear_depth(&self, substance: &Substance, node: usize) -> f64 {
        let (high, low) = (self.nodes_mev[node], self.nodes_mev[node + 1]);
        let rate_mm = if self.problem.physics.nuclear { substance.nuclear_mm((high + low) / 2.0).total() } else { 0.0 };
        rate_mm * (substance.range_mm(high) - substance.range_mm(low))
    }

    /// Spreads a value for each composition that occurs over the materials.
    pub fn by_material<T, U>(&self, values: &[T], scale: impl Fn(&T, f64) -> U) -> Vec<U> {
        // A material that no voxel has may be of any density.
        let densities = self.problem.medium.materials.iter().map(|m| m.density_g_cm3.max(LEAST_DENSITY_G_CM3));
        self.places.iter().zip(densities).map(|(&place, density)| scale(&values[place], density)).collect()
    }

    /// The step from `node` to the next.
    pub fn flight(&self, node: usize) -> Flight {
        let (high, low) = (self.nodes_mev[node], self.nodes_mev[node + 1]);
        let (middle, step_mev) = ((high + low) / 2.0, high - low);
        let mean = |of: &dyn Fn(f64) -> f64| {
            GAUSS_RULE.iter().map(|(x, w)| w / 2.0 * of(middle + x * step_mev / 2.0)).sum::<f64>()
        };
        let left_mev = if low > BOTTOM_MEV { step_mev } else { high };
        let substances = || self.present.iter().map(|present| &present.substance);
        let deposits = substances().map(|substance| {
            let (in_medium, in_water) = (|e| substance.stopping_mev_mm(e), |e| water().stopping_mev_mm(e));
            [1.0, mean(&|e| in_water(e) / in_medium(e)), mean(&in_medium), mean(&in_water)].map(|mean| mean * left_mev)
        });
        let paths: Vec<f64> =
            substances().map(|substance| substance.range_mm(high) - substance.range_mm(low)).collect();
        let shares: Vec<f64> = substances().map(|substance| -(-self.nuclear_depth(substance, node)).exp_m1()).collect();

        // Straggling adds a F² with a = T / (2 S ΔE). T/S differs by a few percent among tissues, so their mean serves.
        let ratio = |p: &Present| {
            p.voxels as f64 * p.substance.straggling_mev2_mm(middle) / p.substance.stopping_mev_mm(middle)
        };
        let ratio_mev = self.present.iter().map(ratio).sum::<f64>() / self.problem.medium.voxels.len() as f64;
        let a = if self.scheme() == Scheme::Improved { ratio_mev / (2.0 * step_mev) } else { 0.0 };
        // exp(F + a F²) to fourth order, in Horner's form; without straggling, the classical Runge-Kutta method.
        let [second, third, fourth] = [0.5 + a, 1.0 / 6.0 + a, 1.0 / 24.0 + a / 2.0 + a * a / 2.0];
        Flight {
            path_mm: self.by_material(&paths, |path, density| (path / density) as f32),
            factors: [fourth / third, third / second, second, 1.0].map(|factor| factor as f32),
            deposits: self.by_material(
                &deposits.collect::<Vec<_>>(),
                |&[energy, to_water, let_medium, let_water], density| {
                    [energy, to_water, let_medium * density, let_water].map(|value| value as f32)
                },
            ),
            nuclear_share: self.by_material(&shares, |&share, _| share as f32),
        }
    }

    pub fn collision(&self, node: usize) -> NodeScattering {
        let (high, low) = (self.edge_mev(node), self.edge_mev(node + 1));
        let of = |Present { substance, .. }: &Present| {
            let rates = Collisions::new(
                substance,
                (high + low) / 2.0,
                self.order,
                self.problem.physics.scattering,
                self.scheme(),
            );
            let path_mm = substance.range_mm(high) - substance.range_mm(low);
            let nuclear = node.checked_sub(1).map_or(0.0, |before| self.nuclear_depth(substance, before));
            // The share that collides at least once, and that loses degree ℓ.
            let lost =
                |rate_mm: f64| if self.scheme() == Scheme::Improved { -(-rate_mm * path_mm).exp_m1() } else { rate_mm };
            let depths = rates.decay_mm.iter().map(|rate_mm| rate_mm * path_mm + nuclear).collect();
            (depths, rates.decay_mm.iter().map(|&rate_mm| 1.0 - lost(rate_mm) / lost(rates.total_mm)).collect())
        };
        let (depths, deflections) = self.present.iter().map(of).unzip();
        NodeScattering { depths, deflections }
    }

    /// The moments of one proton that flies in `direction`.
    pub fn beam_moments(&self, direction: [f64; 3]) -> Vec<f64> {
        angular::harmonics(self.order, direction).into_iter().map(|value| value * (4.0 * PI).sqrt()).collect()
    }
}
