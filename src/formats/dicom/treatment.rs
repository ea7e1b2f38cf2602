//! Lists that say, for each attribute of a module, whether it is applied, harmless to the dose, or reported.

use dicom_core::dictionary::{DataDictionary, DataDictionaryEntry};
use dicom_dictionary_std::StandardDataDictionary;

use crate::formats::dicom::dataset::{Dataset, name};

pub enum Treatment {
    /// The reader uses it, or refuses the values that it cannot use.
    Applied,
    Harmless,
    /// Where it is there and the test holds, this is a warning.
    Reported(fn(&Dataset) -> bool, &'static str),
}

/// Each treatment with the keywords of its attributes, apart by spaces.
pub type List = &'static [(Treatment, &'static str)];

/// The test for an attribute that matters whatever it holds.
pub fn present(_: &Dataset) -> bool {
    true
}

/// Adds the warnings that `list` has for these elements, each once.
pub fn report(list: List, dataset: &Dataset, warnings: &mut Vec<String>) {
    for (treatment, keywords) in list {
        let Treatment::Reported(matters, warning) = treatment else { continue };
        let mut tags = keywords.split_whitespace().filter_map(|keyword| StandardDataDictionary.by_name(keyword));
        if let Some(entry) = tags.find(|entry| dataset.bytes(entry.tag()).is_some()).filter(|_| matters(dataset))
            && !warnings.iter().any(|earlier| earlier.ends_with(warning))
        {
            warnings.push(format!("{}: {warning}", name(entry.tag())));
        }
    }
}

/// A misspelt keyword would never be reported, and one listed twice has two treatments.
#[cfg(test)]
pub fn assert_is_sound(list: List) {
    let mut seen = std::collections::HashSet::new();
    for keyword in list.iter().flat_map(|(_, keywords)| keywords.split_whitespace()) {
        assert!(StandardDataDictionary.by_name(keyword).is_some() && seen.insert(keyword), "{keyword}");
    }
}
