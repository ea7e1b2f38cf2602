//! Everything that a solver needs to know.

use serde::{Deserialize, Serialize};

use super::{Field, Grid, Medium};

/// The collision operator.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scattering {
    #[default]
    Boltzmann,
    FokkerPlanck,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Physics {
    pub scattering: Scattering,
    pub nuclear: bool,
}

/// The marching scheme.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    Energy,
    #[default]
    Depth,
    FullRank,
}

/// The discretisation of the energy and full-rank methods.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scheme {
    Paper,
    #[default]
    Improved,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Accuracy {
    Fast,
    #[default]
    Standard,
    Fine,
}

/// How to solve. What is `None` the method chooses from `accuracy`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Settings {
    pub method: Method,
    pub scheme: Scheme,
    pub accuracy: Accuracy,
    /// N of P_N.
    pub angular_order: Option<usize>,
    /// ϑ, relative to the norm of the singular values.
    pub tolerance: Option<f64>,
    pub max_rank: Option<usize>,
}

/// What to score beside the deposited energy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Wanted {
    pub dose_to_water: bool,
    pub letd: bool,
    /// The energy of protons that have not scattered (energy and full-rank methods).
    pub uncollided: bool,
    /// The low-rank factors as the march passes this energy (energy method).
    pub factors_at_mev: Option<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub medium: Medium,
    pub fields: Vec<Field>,
    pub physics: Physics,
    pub settings: Settings,
    /// It covers the medium.
    pub dose_grid: Grid,
    pub wanted: Wanted,
}
