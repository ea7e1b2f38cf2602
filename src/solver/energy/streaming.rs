//! The flight from one node to the next: u′ = −Σ_t D_t (w u) A_t over unit time, where w is the path.

use super::flux::Flux;
use crate::Result;
use crate::device::energy::{DiagonalOn, EnergyKernels, MAX_CORE, Stencil, TERMS, Update};
use crate::solver::energy::lowrank::{Augmented, Block, LowRank};

/// The columns of V whose drifts may enter the basis; three times as many still make a core.
const MAX_DRIFTED: usize = MAX_CORE / 4;
/// The paper's step alone would never break the mirror symmetries of a beam: both Vᵀ A_x V and Uᵀ C_x U
/// vanish. These spare columns of V, with no weight at first, let the sideways drift in.
const SPARE: usize = 2;

pub struct Streaming<'s, 'a, B: EnergyKernels> {
    pub flux: &'s Flux<'a, B>,
    pub stencil: &'s Stencil,
    /// w.
    pub path_mm: DiagonalOn<'s, B>,
    /// As in [`Flight::factors`](super::plan::Flight::factors).
    pub factors: [f32; 4],
}

impl<'a, B: EnergyKernels> Streaming<'_, 'a, B> {
    /// A K-step in an augmented angular basis. Being in flux form, it conserves every moment in that basis.
    pub fn improved(&self, u: LowRank<'a, B>) -> Result<Augmented<'a, B>> {
        let (rank, width) = (u.rank(), (u.rank() * 3 / 2 + 2).next_multiple_of(4));
        let (start, angular) = self.widened(u, width - rank)?;
        Ok(Augmented::Spatial { spatial: self.k_step(&start, &angular, true)?, angular })
    }

    /// The augmented basis-update and Galerkin step.
    pub fn paper(&self, u: LowRank<'a, B>) -> Result<Augmented<'a, B>> {
        let rank = u.rank();
        let (k, v) = self.widened(u, SPARE)?;
        // [K(t₁), U] and [K, K(t₁) − K] span the same space, and the second loses no digits.
        let basis = k.beside(rank, &self.k_step(&k, &v, false)?, rank + SPARE)?.orthonormal()?;
        let differences = basis.weighted(&self.path_mm)?.streamed_dot(self.stencil, &basis)?;
        let coordinates = k.dot(&basis)?;
        drop(k);

        // Û starts with U, so the L-step's matrices are a corner of the S-step's.
        let l = v.times(&coordinates.leading(rank)?)?;
        let differences = differences.reshaped(basis.columns);
        let corner = differences.leading(rank)?.top(TERMS * l.columns).reshaped(TERMS * l.columns);
        let change = self.l_step(&l, &corner, |l| self.flux.apply(l), false)?;
        let angular = v.beside(rank + SPARE, &change, rank)?.orthonormal()?;

        // The S-step is an L-step for Ŝᵀ, with each A_t projected on V̂.
        let projected = self.flux.project(&angular)?.reshaped(angular.columns);
        let apply = |core: &Block<'a, B>| Ok(projected.times(core)?.reshaped(TERMS * core.columns));
        let start = angular.dot(&v)?.times(&coordinates)?;
        let core = self.l_step(&start, &differences.reshaped(TERMS * basis.columns), apply, true)?;
        Ok(Augmented::Galerkin { basis, core, angular })
    }

    /// The same matrix as K and V with `extra` more columns: the leading directions that A_d V Σ adds.
    fn widened(&self, u: LowRank<'a, B>, extra: usize) -> Result<(Block<'a, B>, Block<'a, B>)> {
        let drifts = self.flux.drift(&u.scaled_angular(u.rank().min(MAX_DRIFTED))?)?;
        let new = u.angular.times_each(&u.angular.dot(&drifts)?, &Update::new(Some(&drifts), -1.0))?;
        let extra = extra.min(new.columns);
        let leading = new.times(&new.core()?.svd()?.1.leading(extra)?)?;
        let angular = u.angular.beside(u.rank(), &leading, extra)?.orthonormal()?;
        Ok((u.spatial.times(&u.angular.dot(&angular)?)?, angular))
    }

    /// K′ = −Σ_t D_t (w K) Vᵀ A_t V. Returns K(t₁) if `whole`, else its change.
    fn k_step(&self, start: &Block<'a, B>, basis: &Block<'a, B>, whole: bool) -> Result<Block<'a, B>> {
        let projected = self.flux.project(basis)?;
        let [inner @ .., last] = self.factors;
        let mut stage = start.weighted(&self.path_mm)?;
        for factor in inner {
            let update = Update { base: Some(&**start), factor: -factor, weights: Some(&self.path_mm) };
            stage = stage.streamed(self.stencil, &projected, &update)?;
        }
        stage.streamed(self.stencil, &projected, &Update::new(whole.then_some(start), -last))
    }

    /// L′ = −Σ_t A_t L (Uᵀ D_t w U)ᵀ, where `apply` gives all A_t L. Returns L(t₁) if `whole`, else its change.
    fn l_step(
        &self,
        start: &Block<'a, B>,
        differences: &Block<'a, B>,
        apply: impl Fn(&Block<'a, B>) -> Result<Block<'a, B>>,
        whole: bool,
    ) -> Result<Block<'a, B>> {
        let [inner @ .., last] = self.factors;
        let mut applied = apply(start)?;
        for factor in inner {
            applied = apply(&applied.times_each(differences, &Update::new(Some(start), -factor))?)?;
        }
        applied.times_each(differences, &Update::new(whole.then_some(start), -last))
    }
}
