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
    /// The patient's ID and the parts of the name.
    pub(super) private_words: Vec<String>,
    /// Of a plan: its fraction group, and the structure set that it names.
    pub(super) fraction_group: Option<i32>,
    pub(super) structure_set: Option<String>,
    /// Of a CT: the z of its slices, rising.
    pub(super) slices_mm: Vec<f64>,
}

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

    /// The name of a beam or structure, with `*` for the patient's ID and each part of the patient's name.
    /// A part of two or three letters counts only as a word of its own.
    pub fn scrub(&self, text: &str) -> String {
        let mut letters: Vec<char> = text.chars().collect();
        for word in self.private_words.iter().map(|word| word.chars().collect::<Vec<_>>()).filter(|word| word.len() > 1)
        {
            let mut at = 0;
            while let Some(found) = letters.get(at..at + word.len()) {
                let is_edge = |i: usize| letters.get(i).is_none_or(|c| !c.is_alphanumeric());
                let counts = word.len() > 3 || is_edge(at.wrapping_sub(1)) && is_edge(at + word.len());
                if counts && found.iter().zip(&word).all(|(a, b)| a.to_lowercase().eq(b.to_lowercase())) {
                    letters.splice(at..at + word.len(), ['*']);
                }
                at += 1;
            }
        }
        letters.into_iter().collect()
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_ids_are_scrubbed_and_other_words_stay() {
        let private_words = ["AB-1234", "Müller", "Li", "T", ""].map(String::from).to_vec();
        let identity = Identity { private_words, ..Identity::default() };
        assert_eq!(identity.scrub("PTVMÜLLER_li Liver T ab-1234"), "PTV*_* Liver T *");
    }
}
