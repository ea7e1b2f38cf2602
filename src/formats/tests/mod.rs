//! Tests that go through whole files.

mod clinical;
mod fuzz;
mod geometry;
mod images;
mod plans;
mod series;
mod structures;

use std::path::{Path, PathBuf};

use dicom_core::value::DataSetSequence;
use dicom_core::{DataDictionary, DataElement, PrimitiveValue, Tag, VR, dictionary::DataDictionaryEntry};
use dicom_dictionary_std::{StandardDataDictionary, uids};
use dicom_object::{FileMetaTableBuilder, InMemDicomObject as Object};

use super::beam_model::BeamModel;
use super::plan::{Choices, Delivery, Plan};
use crate::error::Result;
use crate::model::Field;

/// A file of the synthetic patient.
fn patient(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("assets/patient").join(name)
}

fn read_plan(path: &Path, warnings: &mut Vec<String>) -> Result<Plan> {
    super::plan::read(path, &Choices::default(), warnings)
}

fn open(name: &str) -> Object {
    dicom_object::open_file(patient(name)).unwrap().into_inner()
}

fn save(object: Object, path: &Path, syntax: &str) {
    object.with_meta(FileMetaTableBuilder::new().transfer_syntax(syntax)).unwrap().write_to_file(path).unwrap();
}

fn set(object: &mut Object, tag: Tag, value: impl Into<PrimitiveValue>) {
    let vr = StandardDataDictionary.by_tag(tag).unwrap().vr().relaxed();
    object.put(DataElement::new(tag, vr, value.into()));
}

/// Changes the items of a sequence, which need not exist yet.
fn edit(object: &mut Object, tag: Tag, change: impl FnOnce(&mut Vec<Object>)) {
    let mut items = object.get(tag).and_then(|element| element.items()).unwrap_or_default().to_vec();
    change(&mut items);
    object.put(DataElement::new(tag, VR::SQ, DataSetSequence::from(items)));
}

/// The fields and warnings of the synthetic plan after a change.
fn changed_plan(delivery: &Delivery, change: impl FnOnce(&mut Object)) -> Result<(Vec<Field>, Vec<String>)> {
    let (folder, mut plan, mut warnings) = (tempfile::tempdir().unwrap(), open("dicom/plan.dcm"), Vec::new());
    change(&mut plan);
    save(plan, &folder.path().join("plan"), uids::IMPLICIT_VR_LITTLE_ENDIAN);
    let model = BeamModel::read(&patient("beam-model.txt"))?;
    Ok((read_plan(folder.path(), &mut warnings)?.fields(&model, delivery, &mut warnings)?, warnings))
}

#[track_caller]
fn assert_refused<T>(result: Result<T>, cause: &str) {
    let Err(error) = result else { panic!("accepted, where \"{cause}\" was expected") };
    assert!(error.to_string().contains(cause), "\"{error}\" does not say \"{cause}\"");
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_near = found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(is_near, "{found:?} is not {expected:?}");
}
