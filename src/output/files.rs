//! Which files a run writes, and how.

use std::path::Path;

use rayon::prelude::*;

use super::folder::{SUMMARY, Staging};
use super::quantity::Quantity;
use super::{Results, page};
use crate::case::Setup;
use crate::case::spec::Format;
use crate::formats::dicom::{self, DoseLabel};
use crate::formats::{metaimage, nifti, npy};
use crate::{Error, Result, analysis};

#[derive(Clone, Copy)]
enum Content {
    Array(Quantity, Format),
    Rank,
    March,
    SpatialBasis,
    SingularValues,
    AngularBasis,
    DvhCurves,
    DvhFigures,
    ScenarioFigures,
    Report,
    Summary,
}

fn contents(setup: &Setup) -> Vec<(String, Content)> {
    let mut files = Vec::new();
    let mut add = |name: &str, content| files.push((name.into(), content));
    add("report.html", Content::Report);
    for quantity in Quantity::all(setup) {
        for &format in setup.formats().iter().filter(|&&format| quantity.suits(format)) {
            let ending = match format {
                Format::Npy => "npy",
                Format::Mha => "mha",
                Format::Nifti => "nii.gz",
                Format::Dicom => "dcm",
            };
            add(&format!("{}.{ending}", quantity.name(setup)), Content::Array(quantity, format));
        }
    }
    add("rank.npy", Content::Rank);
    add("march.npy", Content::March);
    if setup.problem.wanted.factors_at_mev.is_some() {
        add("spatial_basis.npy", Content::SpatialBasis);
        add("singular_values.npy", Content::SingularValues);
        add("angular_basis.npy", Content::AngularBasis);
    }
    if !setup.patient.structures.is_empty() {
        add("dvh.csv", Content::DvhCurves);
        add("dvh_figures.csv", Content::DvhFigures);
        if setup.has_scenarios() {
            add("dvh_scenarios.csv", Content::ScenarioFigures);
        }
    }
    add(SUMMARY, Content::Summary);
    files
}

pub fn file_names(setup: &Setup) -> Vec<String> {
    contents(setup).into_iter().map(|(name, _)| name).collect()
}

/// Fails now if these files could not be written to `folder` later.
pub fn check_folder(folder: &Path, names: Vec<String>) -> Result<()> {
    Staging::new(folder, names).map(drop)
}

pub fn stage(results: &Results, folder: &Path) -> Result<Staging> {
    let staging = Staging::new(folder, file_names(&results.setup))?;
    contents(&results.setup).par_iter().try_for_each(|(name, content)| write(results, &staging, name, *content))?;
    Ok(staging)
}

fn write(results: &Results, staging: &Staging, name: &str, content: Content) -> Result<()> {
    let (solution, path) = (&results.solution, &staging.path(name));
    let unit = if results.setup.rbe() == 1.0 { "gy" } else { "gy_rbe" };
    let factors = || {
        solution
            .factors
            .as_ref()
            .ok_or_else(|| Error::input("output.factors_at_mev: the march did not pass this energy"))
    };
    match content {
        Content::Array(quantity, format) => write_array(results, path, quantity, format),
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

fn write_array(results: &Results, path: &Path, quantity: Quantity, format: Format) -> Result<()> {
    let (setup, grid, values) = (&results.setup, &results.solution.grid, results.values(quantity));
    let label = quantity.label(setup);
    match format {
        Format::Npy => npy::write(path, &[grid.shape[2], grid.shape[1], grid.shape[0]], &values),
        Format::Mha => metaimage::write(path, grid, &values, &label),
        Format::Nifti => nifti::write(path, grid, &values, &label),
        Format::Dicom => {
            // A dose that the plan, as it stands, does not give must not be filed as the plan's.
            let as_planned = !setup.reweighted && !matches!(quantity, Quantity::Minimum | Quantity::Maximum);
            let plan = setup.patient.plan.as_ref();
            let planned = plan.and_then(|plan| plan.identity.as_ref());
            let label = DoseLabel {
                image: setup.patient.image.as_ref().or(planned.filter(|_| !as_planned)),
                plan: planned.filter(|_| as_planned),
                beam_number: if let Quantity::Beam(field) = quantity { Some(setup.beam_number(field)) } else { None },
                fractions: plan.and_then(|plan| plan.fractions),
                effective: quantity.is_weighted(setup),
                comment: &label,
            };
            dicom::write_dose(path, grid, &values, &label)
        }
    }
}
