//! What the user asked for: parsed, validated and resolved into a `Problem`.

mod beams;
mod keys;
pub(crate) mod limits;
mod materials;
mod phantom;
mod setup;
pub(crate) mod spec;

use std::path::{Path, PathBuf};

pub(crate) use beams::Place;
pub(crate) use setup::Setup;

use crate::formats::text;
use crate::{Error, Result};

/// The keys of a case file. They are checked when a [`Job`](crate::Job) is made of them.
#[derive(Clone, Debug)]
pub struct Case {
    keys: toml::Table,
    /// What paths are relative to.
    folder: PathBuf,
    /// The file, for messages.
    file: Option<PathBuf>,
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
        Ok(Self { keys: keys::parse(text)?, folder: folder.as_ref().into(), file: None })
    }

    /// Overrides a key, such as `solver.method` or `beam[0].energy_mev`, with a TOML value or a bare word.
    pub fn set(&mut self, key: &str, value: &str) -> Result<&mut Self> {
        keys::set(&mut self.keys, key, value).map_err(|error| error.at(format!("cannot set {}", text::quoted(key))))?;
        Ok(self)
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
