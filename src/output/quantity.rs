//! The arrays on the dose grid that a case asks for.

use crate::case::Setup;
use crate::case::spec::Format;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Energy,
    Dose,
    WeightedDose,
    Rbe,
    AlphaBeta,
    DoseToWater,
    Letd,
    LetdInWater,
    Density,
    Uncollided,
    Collided,
    /// The dose of the beam with this index.
    Beam(usize),
    Scenario(usize),
    Minimum,
    Maximum,
}

impl Quantity {
    pub fn all(setup: &Setup) -> Vec<Self> {
        let wanted = &setup.problem.wanted;
        let groups = [
            (true, vec![Self::Energy, Self::Dose]),
            (!setup.rbe.is_physical(), vec![Self::WeightedDose]),
            (setup.rbe.is_variable(), vec![Self::Rbe]),
            (setup.rbe.alpha_beta_gy().is_some(), vec![Self::AlphaBeta]),
            (wanted.dose_to_water, vec![Self::DoseToWater]),
            (setup.spec.output.letd == Some(true), vec![Self::Letd, Self::LetdInWater]),
            (setup.spec.is_patient(), vec![Self::Density]),
            (wanted.uncollided, vec![Self::Uncollided, Self::Collided]),
            (setup.spec.output.per_beam, (0..setup.beam_count()).map(Self::Beam).collect()),
            (setup.has_scenarios(), vec![Self::Minimum, Self::Maximum]),
            (setup.has_scenarios(), (0..setup.scenarios.len()).map(Self::Scenario).collect()),
        ];
        groups.into_iter().filter(|(asked, _)| *asked).flat_map(|(_, group)| group).collect()
    }

    /// The name of its files, without their ending.
    pub fn name(self, setup: &Setup) -> String {
        let dose = if self.is_weighted(setup) { "dose_rbe" } else { "dose" };
        match self {
            Self::Energy => "energy".into(),
            Self::Dose | Self::WeightedDose => dose.into(),
            Self::Rbe => "rbe".into(),
            Self::AlphaBeta => "alpha_beta".into(),
            Self::DoseToWater => "dose_water".into(),
            Self::Letd => "letd".into(),
            Self::LetdInWater => "letd_water".into(),
            Self::Density => "density".into(),
            Self::Uncollided => "energy_uncollided".into(),
            Self::Collided => "energy_collided".into(),
            Self::Beam(beam) => format!("{dose}_beam{}", setup.number_of_beam(beam)),
            Self::Scenario(scenario) => format!("{dose}_scenario{scenario:02}"),
            Self::Minimum => format!("{dose}_min"),
            Self::Maximum => format!("{dose}_max"),
        }
    }

    /// What it is, with its unit: in ASCII, and short enough for a DICOM comment.
    pub fn label(self, setup: &Setup) -> String {
        let dose = match self.is_weighted(setup) {
            true => format!("dose to medium, {}", setup.rbe.unit()),
            false => "physical dose to medium, Gy".into(),
        };
        match self {
            Self::Energy => "deposited energy, MeV".into(),
            Self::Dose | Self::WeightedDose => dose,
            Self::Rbe => "relative biological effectiveness".into(),
            Self::AlphaBeta => "alpha/beta of photons, Gy".into(),
            Self::DoseToWater => "physical dose to water, Gy".into(),
            Self::Letd => "dose-averaged LET in the medium, keV/um".into(),
            Self::LetdInWater => "dose-averaged LET in water, keV/um".into(),
            Self::Density => "density, g/cm3".into(),
            Self::Uncollided => "energy deposited before the first collision, MeV".into(),
            Self::Collided => "energy deposited after the first collision, MeV".into(),
            Self::Beam(beam) => format!("beam {}, {dose}", setup.number_of_beam(beam)),
            Self::Scenario(scenario) => format!("scenario {scenario}, {dose}"),
            Self::Minimum => format!("least of all scenarios, {dose}"),
            Self::Maximum => format!("most of all scenarios, {dose}"),
        }
    }

    /// Whether it includes an RBE.
    pub fn is_weighted(self, setup: &Setup) -> bool {
        let follows =
            matches!(self, Self::WeightedDose | Self::Beam(_) | Self::Scenario(_) | Self::Minimum | Self::Maximum);
        follows && !setup.rbe.is_physical()
    }

    pub fn suits(self, format: Format) -> bool {
        match self {
            Self::Energy | Self::Uncollided | Self::Collided => format == Format::Npy,
            Self::Letd | Self::LetdInWater | Self::Rbe | Self::AlphaBeta | Self::Density | Self::Scenario(_) => {
                format != Format::Dicom
            }
            _ => true,
        }
    }
}
