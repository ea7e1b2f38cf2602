//! The keys of `[output]`.

use std::fmt;

use serde::de::{self, Deserializer};
use serde::{Deserialize, Serialize};

use super::{Numbers, number};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Output {
    pub voxel_mm: Option<Numbers<3>>,
    pub formats: Option<Vec<Format>>,
    pub dose_to_water: bool,
    pub letd: Option<bool>,
    pub rbe: Option<RbeChoice>,
    pub rbe_slope_um_kev: Option<f64>,
    /// Outside every `tissue`.
    pub alpha_beta_gy: Option<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tissue: Vec<Tissue>,
    pub per_beam: bool,
    pub uncollided: bool,
    pub factors_at_mev: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    Npy,
    Mha,
    Nifti,
    Dicom,
}

/// A structure with an α/β of its own.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Tissue {
    pub structure: String,
    pub alpha_beta_gy: f64,
}

/// A number, or the name of a model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RbeChoice {
    Constant(f64),
    LinearLet,
    LinearQuadratic(LqModel),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LqModel {
    Mcnamara,
    Wedenberg,
    Carabe,
}

impl RbeChoice {
    const MODELS: [Self; 4] = [
        Self::LinearQuadratic(LqModel::Mcnamara),
        Self::LinearQuadratic(LqModel::Wedenberg),
        Self::LinearQuadratic(LqModel::Carabe),
        Self::LinearLet,
    ];

    pub fn is_variable(self) -> bool {
        !matches!(self, Self::Constant(_))
    }

    pub fn model_names() -> String {
        Self::MODELS.map(|model| model.to_string()).join(", ")
    }
}

/// As the case file spells it.
impl fmt::Display for RbeChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Constant(rbe) => rbe.fmt(f),
            Self::LinearLet => f.write_str("linear-let"),
            Self::LinearQuadratic(model) => f.write_str(&format!("{model:?}").to_lowercase()),
        }
    }
}

impl Serialize for RbeChoice {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Constant(rbe) => serializer.serialize_f64(*rbe),
            model => serializer.collect_str(model),
        }
    }
}

impl<'de> Deserialize<'de> for RbeChoice {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(deserializer)?;
        let word = value.as_str().unwrap_or_default();
        let model = Self::MODELS.into_iter().find(|model| model.to_string().eq_ignore_ascii_case(word));
        let choice = number(&value).or(word.parse().ok()).map(Self::Constant).or(model);
        choice.ok_or_else(|| de::Error::custom(format!("expected 1, 1.1 or a model: {}", Self::model_names())))
    }
}
