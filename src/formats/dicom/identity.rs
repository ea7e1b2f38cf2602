//! Reading an [`Identity`].

use dicom_core::{Tag, VR};
use dicom_dictionary_std::tags;

use super::dataset::Dataset;
use crate::formats::identity::Identity;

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

impl Identity {
    pub(super) fn of(dataset: &Dataset) -> Self {
        let name = dataset.text(tags::PATIENT_NAME).unwrap_or_default();
        let parts = name.split(|c: char| !c.is_alphanumeric()).map(str::to_owned);
        Self {
            private_words: dataset.text(tags::PATIENT_ID).into_iter().chain(parts).collect(),
            frame_of_reference: dataset.text(tags::FRAME_OF_REFERENCE_UID),
            study: dataset.text(tags::STUDY_INSTANCE_UID),
            instance: dataset.text(tags::SOP_INSTANCE_UID),
            study_values: STUDY_ELEMENTS.map(|(tag, _)| dataset.bytes(tag).unwrap_or_default().to_vec()),
            charset: dataset.text(tags::SPECIFIC_CHARACTER_SET),
            ..Self::default()
        }
    }
}
