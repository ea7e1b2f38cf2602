//! DICOM: CT series, RT Ion Plan, RT Structure Set and RT Dose.

mod dataset;
pub mod dose;
mod dose_writer;
mod file;
mod folder;
mod identity;
mod pixels;
mod plan;
mod series;
mod structures;
mod treatment;

use dicom_dictionary_std::{tags, uids};

use self::dataset::Dataset;
pub use self::dose::{Dose, read_dose};
pub use self::dose_writer::{DoseLabel, write_dose};
pub use self::file::is_dicom;
pub(super) use self::plan::read_plan;
pub(super) use self::series::read_series;
pub use self::structures::{find_structures, read_structures};
use super::identity::Identity;
use super::text::quoted;
use crate::error::{Error, Result};

/// The kinds of file that are read.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Ct,
    Plan,
    Record,
    Structures,
    Dose,
}

impl Kind {
    fn of_class(uid: &str) -> Option<Self> {
        match uid {
            uids::CT_IMAGE_STORAGE | uids::ENHANCED_CT_IMAGE_STORAGE => Some(Self::Ct),
            uids::LEGACY_CONVERTED_ENHANCED_CT_IMAGE_STORAGE => Some(Self::Ct),
            uids::RT_ION_PLAN_STORAGE | uids::RT_PLAN_STORAGE => Some(Self::Plan),
            uids::RT_ION_BEAMS_TREATMENT_RECORD_STORAGE => Some(Self::Record),
            uids::RT_STRUCTURE_SET_STORAGE => Some(Self::Structures),
            uids::RT_DOSE_STORAGE => Some(Self::Dose),
            _ => None,
        }
    }

    /// The class decides, since screenshots and dose reports also have the modality CT.
    fn of(dataset: &Dataset) -> Option<Self> {
        Self::of_class(&dataset.text(tags::SOP_CLASS_UID)?)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Ct => "CT image",
            Self::Plan => "RT Ion Plan",
            Self::Record => "RT Ion Beams Treatment Record",
            Self::Structures => "RT Structure Set",
            Self::Dose => "RT Dose",
        }
    }

    /// What a planning system calls the plan or structure set.
    fn label(self, dataset: &Dataset) -> Option<String> {
        dataset.text(if self == Self::Plan { tags::RT_PLAN_LABEL } else { tags::STRUCTURE_SET_LABEL })
    }

    fn expect(self, dataset: &Dataset) -> Result<()> {
        if Self::of(dataset) == Some(self) {
            return Ok(());
        }
        let Some(class) = dataset.text(tags::SOP_CLASS_UID) else { return Err(dataset::missing(tags::SOP_CLASS_UID)) };
        let modality = quoted(&dataset.code(tags::MODALITY));
        Err(Error::input(format!("is no {}: its modality is {modality}, its class {}", self.name(), quoted(&class))))
    }
}
