//! Relative biological effectiveness: the models, and the tissues that they are applied to.

use crate::case::limits::{at_most, within};
use crate::case::patient::Patient;
use crate::case::spec::{LqModel, Output, RbeChoice};
use crate::formats::text::quoted;
use crate::model::Grid;
use crate::{Error, Result};

/// The constant RBE of clinical proton planning.
pub const CLINICAL_RBE: f64 = 1.1;
/// The customary value for late-responding tissue.
const DEFAULT_ALPHA_BETA_GY: f64 = 2.0;
/// A voxel belongs to a tissue if at least this share of it is inside the structure.
const INSIDE: f32 = 0.5;

/// What the physical dose is weighted by.
#[derive(Debug)]
pub enum Rbe {
    /// 1 is physical dose.
    Constant(f64),
    /// 1 + slope × LETd.
    LinearLet { slope_um_kev: f64 },
    /// A model of the linear-quadratic kind, with the photons' α/β in each voxel of the dose grid.
    LinearQuadratic { model: LqModel, alpha_beta_gy: Vec<f32> },
}

impl Rbe {
    /// Checks the keys, and fills in their defaults.
    pub fn new(keys: &mut Output, patient: &Patient, grid: &Grid, warnings: &mut Vec<String>) -> Result<Self> {
        let choice = *keys.rbe.get_or_insert(RbeChoice::Constant(1.0));
        let rbe = match (choice, keys.rbe_slope_um_kev) {
            (RbeChoice::Constant(rbe), _) if rbe == 1.0 || rbe == CLINICAL_RBE => Self::Constant(rbe),
            (RbeChoice::Constant(rbe), _) => {
                let models = RbeChoice::model_names();
                return Err(Error::input(format!(
                    "output.rbe is {rbe}, and must be 1 (physical dose), 1.1 or a model: {models}"
                )));
            }
            (RbeChoice::LinearLet, Some(slope)) => {
                Self::LinearLet { slope_um_kev: within("output.rbe_slope_um_kev", slope, 0.0..=1.0)? }
            }
            (RbeChoice::LinearLet, None) => {
                return Err(Error::input(
                    "output.rbe = \"linear-let\" is 1 + c × LETd; give c as output.rbe_slope_um_kev, such as 0.04",
                ));
            }
            (RbeChoice::LinearQuadratic(model), _) => {
                Self::LinearQuadratic { model, alpha_beta_gy: alpha_beta_gy(keys, patient, grid, warnings)? }
            }
        };
        if keys.rbe_slope_um_kev.is_some() && !matches!(rbe, Self::LinearLet { .. }) {
            warnings.push("output.rbe_slope_um_kev has no effect unless output.rbe is linear-let".into());
        }
        if (keys.alpha_beta_gy.is_some() || !keys.tissue.is_empty()) && rbe.alpha_beta_gy().is_none() {
            warnings.push("α/β has no effect unless output.rbe is mcnamara, wedenberg or carabe".into());
        }
        Ok(rbe)
    }

    pub fn is_physical(&self) -> bool {
        matches!(self, Self::Constant(1.0))
    }

    pub fn constant(&self) -> Option<f64> {
        if let Self::Constant(rbe) = self { Some(*rbe) } else { None }
    }

    pub fn is_variable(&self) -> bool {
        self.constant().is_none()
    }

    pub fn alpha_beta_gy(&self) -> Option<&[f32]> {
        if let Self::LinearQuadratic { alpha_beta_gy, .. } = self { Some(alpha_beta_gy) } else { None }
    }

    /// Of the weighted dose: `Gy`, `Gy(RBE 1.1)` or `Gy(RBE mcnamara)`.
    pub fn unit(&self) -> String {
        match self {
            Self::Constant(1.0) => "Gy".into(),
            Self::Constant(rbe) => format!("Gy(RBE {rbe})"),
            Self::LinearLet { .. } => format!("Gy(RBE {})", RbeChoice::LinearLet),
            Self::LinearQuadratic { model, .. } => format!("Gy(RBE {})", RbeChoice::LinearQuadratic(*model)),
        }
    }

    /// In a voxel with this physical dose in one fraction, and this dose-averaged LET in water.
    pub fn at(&self, voxel: usize, dose_gy: f64, letd_kev_um: f64) -> f64 {
        match self {
            Self::Constant(rbe) => *rbe,
            Self::LinearLet { slope_um_kev } => 1.0 + slope_um_kev * letd_kev_um,
            Self::LinearQuadratic { model, alpha_beta_gy } => {
                let (r, d) = (f64::from(alpha_beta_gy[voxel]), dose_gy.max(0.0));
                let [a, b] = limits(*model, letd_kev_um, r);
                // [√(r² + 4 d r A + 4 d² B²) − r] / 2d, in a form that holds its digits as d goes to zero.
                let excess = r * a + d * b * b;
                2.0 * excess / ((r * r + 4.0 * d * excess).sqrt() + r)
            }
        }
    }
}

/// A and B: the RBE at vanishing and at very high dose. `r` is the photons' α/β in Gy.
fn limits(model: LqModel, letd: f64, r: f64) -> [f64; 2] {
    match model {
        LqModel::Mcnamara => [0.99064 + 0.35605 * letd / r, 1.1012 - 0.003_870_3 * r.sqrt() * letd],
        LqModel::Wedenberg => [1.0 + 0.434 * letd / r, 1.0],
        LqModel::Carabe => [0.843 + 0.154 * 2.686 * letd / r, 1.09 + 0.006 * 2.686 * letd / r],
    }
}

/// A later tissue hides an earlier one.
fn alpha_beta_gy(keys: &mut Output, patient: &Patient, grid: &Grid, warnings: &mut Vec<String>) -> Result<Vec<f32>> {
    let checked = |key: &str, gy: f64| within(key, gy, 0.1..=100.0).map(|gy| gy as f32);
    let elsewhere = checked("output.alpha_beta_gy", *keys.alpha_beta_gy.get_or_insert(DEFAULT_ALPHA_BETA_GY))?;
    at_most("output.tissue", keys.tissue.len(), 1000)?;
    let mut map = vec![elsewhere; grid.voxel_count()];
    for (i, tissue) in keys.tissue.iter().enumerate() {
        let own = checked(&format!("output.tissue[{i}].alpha_beta_gy"), tissue.alpha_beta_gy)?;
        let structure =
            patient.structure(&tissue.structure).map_err(|error| error.at(format!("output.tissue[{i}]")))?;
        let mut voxels = 0;
        structure.cover(grid, |first, shares| {
            for (value, _) in map[first..].iter_mut().zip(shares).filter(|(_, share)| **share >= INSIDE) {
                *value = own;
                voxels += 1;
            }
        });
        if voxels == 0 {
            let name = quoted(&structure.name);
            warnings.push(format!("structure {name} fills half of no voxel of the dose grid, so its α/β is not used"));
        }
    }
    Ok(map)
}
