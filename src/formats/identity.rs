//! What ties a DICOM file to its patient, its study and other files.

use std::fmt;

/// It holds the patient's name and ID for the RT Dose alone: only the readers and writers can read them.
#[derive(Clone, Default)]
pub struct Identity {
    pub(super) frame_of_reference: Option<String>,
    pub(super) study: Option<String>,
    pub(super) instance: Option<String>,
    /// The values of the study's elements as they were stored, in `charset`.
    pub(super) study_values: [Vec<u8>; 10],
    pub(super) charset: Option<String>,
    /// The patient's ID and the parts of the name.
    pub(super) private_words: Vec<String>,
    /// Of a plan: its fraction group, and the structure set that it names.
    pub(super) fraction_group: Option<i32>,
    pub(super) structure_set: Option<String>,
    /// Of a CT: its series, the unit normal of its slices, and their heights along that, rising.
    pub(super) series: Option<String>,
    pub(super) slice_normal: [f64; 3],
    pub(super) slices_mm: Vec<f64>,
}

impl Identity {
    pub fn names_structure_set(&self) -> bool {
        self.structure_set.is_some()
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
