//! The scattering at one node, which also takes in the protons that have just had their first collision.

use super::plan::Plan;
use crate::Result;
use crate::device::energy::{Diagonal, EnergyKernels, Update};
use crate::solver::energy::lowrank::{Augmented, Block, LowRank};

/// Tissues scatter so much alike that this many terms fit them all.
const MAX_TERMS: usize = 4;
/// An entry of a table is fitted to this.
const RESIDUE: f64 = 2e-6;

/// One term w(material) g(ℓ) of a table by material and degree.
pub struct Term {
    pub by_material: Vec<f32>,
    pub by_degree: Vec<f32>,
}

/// The source, X Sᵀ: for each beam direction, the protons in each cell and the moments of one.
pub struct Source<'a, B: EnergyKernels> {
    pub protons: Block<'a, B>,
    pub moments: Block<'a, B>,
    pub directions: usize,
}

pub struct Scattering<'s, 'a, B: EnergyKernels> {
    /// The material of each cell, and the degree of each moment.
    pub materials: &'s Block<'a, B>,
    pub degrees: &'s Block<'a, B>,
    pub terms: &'s [Term],
}

/// Splits a table by composition and degree into products, by cross approximation. It is exact in
/// degree 0, which counts the protons.
pub fn separate(plan: &Plan, mut table: Vec<Vec<f64>>) -> Vec<Term> {
    let mut terms = Vec::new();
    while terms.len() < MAX_TERMS {
        let places = (0..table.len()).flat_map(|row| (0..=plan.order).map(move |degree| (row, degree)));
        let size = |&(row, degree): &(usize, usize)| table[row][degree].abs();
        let largest = places.max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or_default();
        let (row, degree) = if terms.is_empty() && table[0][0] > 0.5 { (0, 0) } else { largest };
        if size(&largest) < RESIDUE {
            break;
        }
        let shape = table[row].clone();
        let weights: Vec<f64> = table.iter().map(|row| row[degree] / shape[degree]).collect();
        for (row, weight) in table.iter_mut().zip(&weights) {
            row.iter_mut().zip(&shape).for_each(|(entry, shape)| *entry -= weight * shape);
        }
        let by_material = plan.by_material(&weights, |&weight, _| weight as f32);
        terms.push(Term { by_material, by_degree: shape.into_iter().map(|value| value as f32).collect() });
    }
    terms
}

impl<'a, B: EnergyKernels> Scattering<'_, 'a, B> {
    /// u = Σ_j w_j u g_j + X Sᵀ, where the terms are those of exp(−τ). With one term it is exact; with
    /// more, it is projected on a basis that holds V as well as its main image.
    pub fn improved(&self, u: LowRank<'a, B>, source: &Source<'a, B>) -> Result<Augmented<'a, B>> {
        let rank = u.rank();
        let decayed = |term: &Term| u.angular.weighted(&Diagonal { classes: self.degrees, table: &term.by_degree });
        let (old, count) = match self.terms {
            [] => (u.angular.leading(0)?, 0),
            [term] => (decayed(term)?, rank),
            [term, ..] => (decayed(term)?.beside(rank, &u.angular, rank)?, 2 * rank),
        };
        let angular = old.beside(count, &source.moments, source.directions)?.orthonormal()?;
        let mut spatial = source.protons.times(&source.moments.dot(&angular)?)?;
        for term in self.terms {
            let k = u.spatial.weighted(&Diagonal { classes: self.materials, table: &term.by_material })?;
            spatial = k.times_each(&decayed(term)?.dot(&angular)?, &Update::new(Some(&spatial), 1.0))?;
        }
        Ok(Augmented::Spatial { spatial, angular })
    }

    /// The paper's four steps, where the terms are those of τ. The source is a product, so its K- and
    /// L-steps add X and S to the bases, and its S-step adds it whole.
    pub fn paper(&self, u: LowRank<'a, B>, source: &Source<'a, B>) -> Result<Augmented<'a, B>> {
        let basis = u.spatial.beside(u.rank(), &source.protons, source.directions)?.orthonormal()?;
        let mut l = u.angular.times(&u.spatial.dot(&basis)?)?;

        // Implicit Euler for L′ = −Σ_j g_j L Uᵀ w_j U, degree by degree.
        let mut weights: Option<Block<B>> = None;
        for term in self.terms {
            let next = basis.dot(&basis.weighted(&Diagonal { classes: self.materials, table: &term.by_material })?)?;
            weights = Some(match weights {
                Some(before) => before.beside(before.columns, &next, next.columns)?,
                None => next,
            });
        }
        if let Some(weights) = weights {
            let degrees = 0..self.terms[0].by_degree.len();
            let g: Vec<f32> =
                degrees.flat_map(|degree| self.terms.iter().map(move |term| term.by_degree[degree])).collect();
            l.divide_by_degree(&weights, &g)?;
        }

        let l = source.moments.times_each(&source.protons.dot(&basis)?, &Update::new(Some(&l), 1.0))?;
        let angular = l.leading(l.columns)?.orthonormal()?;
        Ok(Augmented::Galerkin { core: angular.dot(&l)?, basis, angular })
    }
}
