//! Which files a run writes, and how.

use std::path::Path;

use rayon::prelude::*;

use super::Results;
use super::folder::{SUMMARY, Staging};
use super::quantity::Quantity;
use crate::Result;
use crate::case::Setup;
use crate::formats::npy;

#[derive(Clone, Copy)]
enum Content {
    Npy(Quantity),
    Rank,
    March,
    SpatialBasis,
    SingularValues,
    AngularBasis,
    Summary,
}

fn contents(setup: &Setup) -> Vec<(String, Content)> {
    let arrays = Quantity::all(setup).into_iter();
    let mut files: Vec<_> =
        arrays.map(|quantity| (format!("{}.npy", quantity.name(setup)), Content::Npy(quantity))).collect();
    let mut add = |name: &str, content| files.push((name.into(), content));
    add("rank.npy", Content::Rank);
    add("march.npy", Content::March);
    if setup.problem.wanted.factors_at_mev.is_some() {
        add("spatial_basis.npy", Content::SpatialBasis);
        add("singular_values.npy", Content::SingularValues);
        add("angular_basis.npy", Content::AngularBasis);
    }
    add(SUMMARY, Content::Summary);
    files
}

pub fn names(setup: &Setup) -> Vec<String> {
    contents(setup).into_iter().map(|(name, _)| name).collect()
}

/// Fails now if the results could not be written to `folder` later.
pub fn check_folder(setup: &Setup, folder: &Path) -> Result<()> {
    Staging::new(folder, names(setup)).map(drop)
}

pub fn stage(results: &Results, folder: &Path) -> Result<Staging> {
    let staging = Staging::new(folder, names(&results.setup))?;
    contents(&results.setup).par_iter().try_for_each(|(name, content)| write(results, &staging, name, *content))?;
    Ok(staging)
}

fn write(results: &Results, staging: &Staging, name: &str, content: Content) -> Result<()> {
    let (solution, path) = (&results.solution, &staging.path(name));
    let [nx, ny, nz] = solution.grid.shape;
    let factors = || {
        solution
            .factors
            .as_ref()
            .ok_or_else(|| crate::Error::input("output.factors_at_mev: the march did not pass this energy"))
    };
    match content {
        Content::Npy(quantity) => npy::write(path, &[nz, ny, nx], &results.values(quantity)),
        Content::Rank => npy::write(path, &[solution.ranks.len()], &solution.ranks),
        Content::March => npy::write(path, &[solution.march.len()], &solution.march),
        Content::SpatialBasis => {
            let factors = factors()?;
            let [nx, ny, nz] = factors.grid.shape;
            npy::write(path, &[factors.singular_values.len(), nz, ny, nx], &factors.spatial_basis)
        }
        Content::SingularValues => npy::write(path, &[factors()?.singular_values.len()], &factors()?.singular_values),
        Content::AngularBasis => {
            let factors = factors()?;
            npy::write(
                path,
                &[factors.singular_values.len(), (factors.angular_order + 1).pow(2)],
                &factors.angular_basis,
            )
        }
        Content::Summary => staging.write(name, results.summary_json()),
    }
}
