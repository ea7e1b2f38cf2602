//! What the user asked for: parsed, validated and resolved into a `Problem`.

mod beams;
pub(crate) mod keys;
pub(crate) mod limits;
mod materials;
mod patient;
mod phantom;
mod plan;
mod scenarios;
pub(crate) mod setup;
pub(crate) mod spec;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use beams::Place;
pub(crate) use setup::Setup;

use crate::formats::text;
use crate::model::{Grid, Volume};
use crate::{Error, Result};

/// The keys of a case file. They are checked when a [`Job`](crate::Job) is made of them.
#[derive(Clone, Debug)]
pub struct Case {
    keys: toml::Table,
    /// What paths are relative to.
    folder: PathBuf,
    /// The file, for messages.
    file: Option<PathBuf>,
    ct: Option<Arc<Volume>>,
    protons: Option<Vec<f64>>,
    /// Texts that stand in for files, by the key that would name the file.
    tables: BTreeMap<String, String>,
}

impl Case {
    /// Reads a case file. The paths in it are relative to its folder.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let case = Self::from_toml(&text::read(path)?, path.parent().unwrap_or(Path::new("")));
        Ok(Self { file: Some(path.into()), ..case.map_err(|error| error.at(path.display()))? })
    }

    /// Parses the text of a case file, whose paths are relative to `folder`.
    pub fn from_toml(text: &str, folder: impl AsRef<Path>) -> Result<Self> {
        Ok(Self {
            keys: keys::parse(text)?,
            folder: folder.as_ref().into(),
            file: None,
            ct: None,
            protons: None,
            tables: BTreeMap::new(),
        })
    }

    /// The CT, plan and structures in a folder of DICOM files, with a beam model.
    pub fn from_dicom(folder: impl AsRef<Path>, beam_model: impl AsRef<Path>) -> Result<Self> {
        let mut case = Self::from_toml("", "")?;
        case.set_path("ct.path", folder.as_ref())?;
        case.set_path("plan.path", folder.as_ref())?;
        case.set_path("plan.beam_model", beam_model.as_ref())?;
        Ok(case)
    }

    /// Overrides a key, such as `solver.method` or `beam[0].energy_mev`, with a TOML value or a bare word.
    pub fn set(&mut self, key: &str, value: &str) -> Result<&mut Self> {
        keys::set(&mut self.keys, key, value).map_err(|error| error.at(format!("cannot set {}", text::quoted(key))))?;
        self.tables.remove(key);
        Ok(self)
    }

    /// Uses these CT numbers in place of `ct.path`.
    pub fn set_ct(&mut self, numbers: Volume) -> Result<&mut Self> {
        let Grid { shape, spacing_mm, origin_mm } = numbers.grid;
        limits::all_within("the CT's voxel size in mm", spacing_mm, limits::VOXEL_MM)?;
        limits::all_within("the CT's origin in mm", origin_mm, limits::POSITION_MM)?;
        let voxels = shape.iter().try_fold(1_usize, |product, &count| product.checked_mul(count));
        if numbers.values.is_empty() || voxels != Some(numbers.values.len()) {
            let count = numbers.values.len();
            return Err(Error::input(format!("the CT has {count} values for a grid of {shape:?} voxels")));
        }
        if !numbers.values.iter().all(|number| number.is_finite()) {
            return Err(Error::input("the CT holds a NaN or an infinite number"));
        }
        self.keys.entry("ct").or_insert(toml::Table::new().into());
        self.ct = Some(Arc::new(numbers));
        Ok(self)
    }

    /// Replaces the protons of every spot. Their order is that of the beams or the plan, and of an
    /// [`Influence`](crate::Influence) matrix's columns.
    pub fn set_protons(&mut self, protons: Vec<f64>) -> &mut Self {
        self.protons = Some(protons);
        self
    }

    /// Uses `text` in place of the file that `key` names: `plan.path` (a spot list), `plan.beam_model` or
    /// `ct.calibration`.
    pub fn set_table(&mut self, key: &str, text: impl Into<String>) -> Result<&mut Self> {
        const TABLES: [&str; 3] = ["plan.path", "plan.beam_model", "ct.calibration"];
        if !TABLES.contains(&key) {
            return Err(Error::input(format!(
                "{} names no table; use one of {}",
                text::quoted(key),
                TABLES.join(", ")
            )));
        }
        self.set(key, "'(in memory)'")?;
        self.tables.insert(key.into(), text.into());
        Ok(self)
    }

    fn table(&self, key: &str) -> Option<&str> {
        self.tables.get(key).map(String::as_str)
    }

    pub(crate) fn set_path(&mut self, key: &str, path: &Path) -> Result<&mut Self> {
        let text =
            path.to_str().ok_or_else(|| Error::input("the name is not Unicode; rename it").at(path.display()))?;
        self.set(key, &toml::Value::from(text).to_string())
    }

    /// Where a path of the case leads. Windows' separator is understood everywhere.
    fn path(&self, path: &Path) -> PathBuf {
        let literal = self.folder.join(path);
        if literal.exists() { literal } else { self.folder.join(path.to_string_lossy().replace('\\', "/")) }
    }

    pub(crate) fn resolve(&self) -> Result<Setup> {
        keys::interpret(&self.keys).and_then(|spec| Setup::new(self, spec)).map_err(|error| self.blame(error))
    }

    /// Puts the case file's name in front of a message.
    pub(crate) fn blame(&self, error: Error) -> Error {
        match &self.file {
            Some(file) => error.at(file.display()),
            None => error,
        }
    }
}
