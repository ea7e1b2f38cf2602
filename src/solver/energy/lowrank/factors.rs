//! A matrix in factors, and the choice of its rank.

use super::{Algebra, Block};
use crate::device::energy::{EnergyKernels, UNCONVERGED, Update};
use crate::{Error, Result};

/// K Vᵀ, where K = U Σ.
pub struct LowRank<'a, B: EnergyKernels> {
    /// K: orthogonal columns, whose norms are the singular values.
    pub spatial: Block<'a, B>,
    /// V: orthonormal columns.
    pub angular: Block<'a, B>,
    /// Falling; as many as the rank.
    pub singular_values: Vec<f32>,
}

impl<'a, B: EnergyKernels> LowRank<'a, B> {
    pub fn zero(algebra: &'a Algebra<'a, B>, rows: usize, columns: usize) -> Result<Self> {
        Ok(Self { spatial: algebra.zeros(rows, 4)?, angular: algebra.zeros(columns, 4)?, singular_values: Vec::new() })
    }

    pub fn rank(&self) -> usize {
        self.singular_values.len()
    }

    /// L = V Σ, for the first `count` columns.
    pub fn scaled_angular(&self, count: usize) -> Result<Block<'a, B>> {
        let columns = count.next_multiple_of(4);
        let mut diagonal = vec![0.0; self.angular.columns * columns];
        diagonal.iter_mut().step_by(columns + 1).zip(&self.singular_values[..count]).for_each(|(to, from)| *to = *from);
        self.angular.times(&self.angular.algebra.upload(&diagonal, columns)?)
    }
}

/// The result of a step, in bases that are larger than it needs.
pub enum Augmented<'a, B: EnergyKernels> {
    /// K̂ V̂ᵀ.
    Spatial { spatial: Block<'a, B>, angular: Block<'a, B> },
    /// Û Ŝ V̂ᵀ, with `core` = Ŝᵀ.
    Galerkin { basis: Block<'a, B>, core: Block<'a, B>, angular: Block<'a, B> },
}

impl<'a, B: EnergyKernels> Augmented<'a, B> {
    /// An update by this matrix times `right`.
    pub fn times(&self, right: &Block<'a, B>, update: &Update<B::Buffer>) -> Result<Block<'a, B>> {
        match self {
            Self::Spatial { spatial, angular } => spatial.times_each(&angular.dot(right)?, update),
            Self::Galerkin { basis, core, angular } => basis.times_each(&core.dot(&angular.dot(right)?)?, update),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Truncation {
    /// ϑ: the most that the dropped singular values may sum to, over the norm of all.
    pub tolerance: f64,
    pub max_rank: usize,
    /// Multiplies that norm, where the matrix is only a remnant of what errors should be measured against.
    pub slack: f64,
    /// The largest such share that was dropped because of `max_rank`; zero if it never bound.
    pub forced: f64,
}

impl Truncation {
    pub fn new(tolerance: f64, max_rank: usize) -> Self {
        Self { tolerance, max_rank, slack: 1.0, forced: 0.0 }
    }

    /// Cuts `augmented` down to one more than the rank that meets the tolerance.
    /// The one readback also fetches the values of `also_read`.
    pub fn apply<'a, B: EnergyKernels>(
        &mut self,
        augmented: Augmented<'a, B>,
        also_read: Option<Block<'a, B>>,
    ) -> Result<(LowRank<'a, B>, Vec<f32>)> {
        let (values, vectors) = match &augmented {
            Augmented::Spatial { spatial, .. } => spatial.core()?.svd()?,
            Augmented::Galerkin { core, .. } => core.svd()?,
        };
        let mut singular_values = match also_read.map(|block| (block.len(), block)) {
            Some((len, block)) => values.beside(values.len(), &block.reshaped(len), len)?.read()?,
            None => values.read()?,
        };
        let fetched = singular_values.split_off(values.len());
        singular_values.truncate(self.rank(&singular_values)?);
        let kept = vectors.leading(singular_values.len())?;
        let (spatial, angular) = match augmented {
            Augmented::Spatial { spatial, angular } => (spatial.times(&kept)?, angular),
            Augmented::Galerkin { basis, core, angular } => (basis.times(&core.dot(&kept)?)?, angular),
        };
        Ok((LowRank { spatial, angular: angular.times(&kept)?, singular_values }, fetched))
    }

    pub(super) fn rank(&mut self, values: &[f32]) -> Result<usize> {
        if values.contains(&UNCONVERGED) {
            return Err(Error::solver(
                "a singular value decomposition did not converge; try a higher solver.tolerance, and report this case",
            ));
        }
        let norm = self.slack * values.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>().sqrt();
        if !norm.is_finite() {
            return Err(Error::solver("the solve diverged: its singular values are not finite"));
        }
        let dropped = |rank: usize| values[rank..].iter().map(|&value| f64::from(value)).sum::<f64>();
        let needed = (1..values.len()).find(|&rank| dropped(rank) <= self.tolerance * norm).unwrap_or(values.len());
        // A mode gains less than the tolerance in one step. It can grow only if one such is kept.
        let wanted = values.len().min(needed + 1);
        if wanted > self.max_rank {
            self.forced = self.forced.max(dropped(self.max_rank) / norm);
        }
        Ok(wanted.min(self.max_rank))
    }
}
