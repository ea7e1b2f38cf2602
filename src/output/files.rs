//! Writing the files of a run.

use std::path::Path;

use rayon::prelude::*;

use super::contents::{Content, contents, file_names};
use super::folder::Staging;
use super::page;
use super::quantity::Quantity;
use super::results::Results;
use crate::case::spec::Format;
use crate::formats::dicom::{self, DoseLabel};
use crate::formats::{metaimage, nifti, npy};
use crate::{Error, Result, analysis};

/// Fails now if these files could not be written to `folder` later.
pub fn check_folder(folder: &Path, names: Vec<String>) -> Result<()> {
    Staging::new(folder, names).map(drop)
}

impl Results {
    /// Writes all files into `folder` or none, in place of an earlier result. Other files there are left alone.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.stage(folder.as_ref())?.commit()
    }

    pub(crate) fn stage(&self, folder: &Path) -> Result<Staging> {
        let staging = Staging::new(folder, file_names(&self.setup))?;
        let is_alike =
            |a: &(String, Content), b: &(String, Content)| a.1.quantity().is_some_and(|q| b.1.quantity() == Some(q));
        contents(&self.setup).par_chunk_by(is_alike).try_for_each(|files| {
            // An array is worked out once for all its formats.
            let values = files[0].1.quantity().map(|quantity| self.values(quantity)).unwrap_or_default();
            files.iter().try_for_each(|(name, content)| write(self, &staging, name, *content, &values))
        })?;
        Ok(staging)
    }
}

fn write(results: &Results, staging: &Staging, name: &str, content: Content, values: &[f32]) -> Result<()> {
    let (solution, path) = (&results.solution, &staging.path(name));
    let unit = if results.setup.rbe.is_physical() { "gy" } else { "gy_rbe" };
    let factors = || {
        solution
            .factors
            .as_ref()
            .ok_or_else(|| Error::input("output.factors_at_mev: the march did not pass this energy"))
    };
    match content {
        Content::Array(quantity, format) => write_array(results, path, quantity, format, values),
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
        Content::DvhCurves => staging.write(name, analysis::dvh_curves_csv(&results.dvhs[0], &format!("dose_{unit}"))),
        Content::DvhFigures => staging.write(name, analysis::dvh_figures_csv(&results.dvhs[0], unit)),
        Content::ScenarioFigures => {
            let mut text = format!("scenario,{}", analysis::dvh_figures_csv(&[], unit));
            for (scenario, dvhs) in results.dvhs.iter().enumerate() {
                let table = analysis::dvh_figures_csv(dvhs, unit);
                text.extend(table.lines().skip(1).map(|row| format!("{scenario},{row}\n")));
            }
            staging.write(name, text)
        }
        Content::Report => staging.write(name, page::of_run(results)),
        Content::Summary => staging.write(name, results.summary_json()),
    }
}

fn write_array(results: &Results, path: &Path, quantity: Quantity, format: Format, values: &[f32]) -> Result<()> {
    let (setup, grid) = (&results.setup, &results.solution.grid);
    let label = quantity.label(setup);
    match format {
        Format::Npy => npy::write(path, &[grid.shape[2], grid.shape[1], grid.shape[0]], values),
        Format::Mha => metaimage::write(path, grid, values, &label),
        Format::Nifti => nifti::write(path, grid, values, &label),
        Format::Dicom => {
            // A dose that the plan, as it stands, does not give must not be filed as the plan's.
            let plan = setup.patient.plan.as_ref();
            let other_spots = setup.reweighted || plan.is_some_and(|plan| !plan.deviations.is_empty());
            let as_planned = !other_spots && !matches!(quantity, Quantity::Minimum | Quantity::Maximum);
            let planned = plan.and_then(|plan| plan.identity.as_ref());
            let label = DoseLabel {
                image: setup.patient.image.as_ref().or(planned.filter(|_| !as_planned)),
                plan: planned.filter(|_| as_planned),
                beam_number: if let Quantity::Beam(beam) = quantity { Some(setup.number_of_beam(beam)) } else { None },
                fractions: plan.and_then(|plan| plan.fractions).filter(|_| !setup.spec.picks_fraction_group()),
                effective: quantity.is_weighted(setup),
                comment: &label,
            };
            dicom::write_dose(path, grid, values, &label)
        }
    }
}
