//! The keys of a case file, with their defaults.

mod aperture;
mod ct;
mod output;
mod plan;
mod reference;

use std::collections::BTreeMap;

use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize};

pub use self::aperture::*;
pub use self::ct::*;
pub use self::output::*;
pub use self::plan::*;
pub use self::reference::*;
use crate::model::{Accuracy, Method, Scattering, Scheme};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Spec {
    pub format_version: Option<u32>,
    pub phantom: Option<Phantom>,
    pub ct: Option<Ct>,
    #[serde(default)]
    pub materials: BTreeMap<String, Material>,
    #[serde(default)]
    pub beam: Vec<Beam>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub aperture: Vec<Aperture>,
    pub plan: Option<Plan>,
    pub structures: Option<Structures>,
    #[serde(default)]
    pub physics: Physics,
    #[serde(default)]
    pub solver: Solver,
    #[serde(default)]
    pub output: Output,
    pub reference: Option<Reference>,
    pub robustness: Option<Robustness>,
}

impl Spec {
    /// Whether the dose is that of a part of the plan, so that an RT Dose of the whole plan is another.
    pub fn picks_fraction_group(&self) -> bool {
        self.plan.as_ref().is_some_and(|plan| plan.fraction_group.is_some())
    }

    pub fn is_patient(&self) -> bool {
        self.ct.is_some() || self.plan.is_some()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Phantom {
    pub size_mm: Numbers<3>,
    pub voxel_mm: Numbers<3>,
    pub material: Option<String>,
    pub hu: Option<f64>,
    #[serde(default, rename = "box")]
    pub boxes: Vec<Insert>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Insert {
    pub min_mm: Point,
    pub max_mm: Point,
    pub material: Option<String>,
    pub hu: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Material {
    pub density_g_cm3: f64,
    pub mean_excitation_ev: Option<f64>,
    pub mass_fractions: BTreeMap<String, f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Beam {
    pub energy_mev: f64,
    #[serde(default)]
    pub energy_spread_percent: f64,
    pub sigma_mm: Numbers<2>,
    #[serde(default)]
    pub divergence_mrad: Numbers<2>,
    #[serde(default)]
    pub correlation: Numbers<2>,
    pub position_mm: Point,
    pub direction: Point,
    #[serde(default = "one")]
    pub protons: f64,
}

fn one() -> f64 {
    1.0
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Physics {
    pub scattering: Scattering,
    pub nuclear: bool,
}

impl Default for Physics {
    fn default() -> Self {
        Self { scattering: Scattering::default(), nuclear: true }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Solver {
    pub method: MethodChoice,
    pub scheme: Option<Scheme>,
    pub accuracy: Accuracy,
    pub angular_order: Option<usize>,
    pub tolerance: Option<f64>,
    pub max_rank: Option<usize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MethodChoice {
    #[default]
    Auto,
    Energy,
    Depth,
    FullRank,
}

impl MethodChoice {
    pub fn method(self) -> Method {
        match self {
            Self::Auto | Self::Depth => Method::Depth,
            Self::Energy => Method::Energy,
            Self::FullRank => Method::FullRank,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Robustness {
    pub preset: Option<Preset>,
    pub shift_mm: Option<Numbers<3>>,
    pub range_percent: Option<f64>,
    #[serde(default)]
    pub scenario: Vec<Scenario>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Preset {
    #[serde(rename = "21")]
    TwentyOne,
}

/// An error in delivery.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Scenario {
    /// How far the patient lies from where they should.
    pub shift_mm: Point,
    /// How much further than planned the protons go.
    pub range_percent: f64,
}

/// A number for each axis, which may be given as one for all.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Numbers<const N: usize>(pub [f64; N]);

/// Exactly three numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Point(pub [f64; 3]);

impl<const N: usize> Default for Numbers<N> {
    fn default() -> Self {
        Self([0.0; N])
    }
}

impl<const N: usize> Serialize for Numbers<N> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.as_slice().serialize(serializer)
    }
}

fn number(value: &toml::Value) -> Option<f64> {
    value.as_float().or(value.as_integer().map(|integer| integer as f64))
}

fn list<const N: usize>(value: &toml::Value) -> Option<[f64; N]> {
    value.as_array()?.iter().map(number).collect::<Option<Vec<_>>>()?.try_into().ok()
}

impl<'de, const N: usize> Deserialize<'de> for Numbers<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(deserializer)?;
        let numbers = number(&value).map(|all| [all; N]).or_else(|| list(&value));
        numbers.map(Self).ok_or_else(|| de::Error::custom(format!("expected a number, or {N} of them in brackets")))
    }
}

impl<'de> Deserialize<'de> for Point {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let numbers = list(&toml::Value::deserialize(deserializer)?);
        numbers.map(Self).ok_or_else(|| de::Error::custom("expected three numbers in brackets, [x, y, z]"))
    }
}
