//! Which files a run writes.

use super::folder::SUMMARY;
use super::quantity::Quantity;
use crate::case::Setup;
use crate::case::spec::Format;

#[derive(Clone, Copy)]
pub enum Content {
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

impl Content {
    pub fn quantity(self) -> Option<Quantity> {
        if let Self::Array(quantity, _) = self { Some(quantity) } else { None }
    }
}

pub fn contents(setup: &Setup) -> Vec<(String, Content)> {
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
