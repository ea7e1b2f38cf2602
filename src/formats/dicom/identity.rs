//! What ties a DICOM file to its patient, its study and other files.

use std::fmt;

use dicom_core::{Tag, VR};
use dicom_dictionary_std::tags;

use super::dataset::Dataset;

/// What a dose must repeat to be filed with its study.
pub(super) const STUDY_ELEMENTS: [(Tag, VR); 10] = [
    (tags::PATIENT_NAME, VR::PN),
    (tags::PATIENT_ID, VR::LO),
    (tags::PATIENT_BIRTH_DATE, VR::DA),
    (tags::PATIENT_SEX, VR::CS),
    (tags::STUDY_DATE, VR::DA),
    (tags::STUDY_TIME, VR::TM),
    (tags::STUDY_ID, VR::SH),
    (tags::ACCESSION_NUMBER, VR::SH),
    (tags::REFERRING_PHYSICIAN_NAME, VR::PN),
    (tags::POSITION_REFERENCE_INDICATOR, VR::LO),
];

/// It holds the patient's name and ID for the RT Dose alone: nothing outside this module can read them.
#[derive(Clone, Default)]
pub struct Identity {
    pub(in crate::formats) frame_of_reference: Option<String>,
    pub(super) study: Option<String>,
    pub(super) instance: Option<String>,
    /// The values of [`STUDY_ELEMENTS`] as they were stored, in `charset`.
    pub(super) study_values: [Vec<u8>; 10],
    pub(super) charset: Option<String>,
    /// Of a plan: its fraction group, and the structure set that it names.
    pub(super) fraction_group: Option<i32>,
    pub(super) structure_set: Option<String>,
    /// Of a CT: the z of its slices, rising.
    pub(super) slices_mm: Vec<f64>,
}

impl Identity {
    pub(super) fn of(dataset: &Dataset) -> Self {
        Self {
            frame_of_reference: dataset.text(tags::FRAME_OF_REFERENCE_UID),
            study: dataset.text(tags::STUDY_INSTANCE_UID),
            instance: dataset.text(tags::SOP_INSTANCE_UID),
            study_values: STUDY_ELEMENTS.map(|(tag, _)| dataset.bytes(tag).unwrap_or_default().to_vec()),
            charset: dataset.text(tags::SPECIFIC_CHARACTER_SET),
            ..Self::default()
        }
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity").finish_non_exhaustive()
    }
}
