//! What the user asked for: parsed, validated and resolved into a `Problem`.

mod arrangement;
mod beams;
mod influence;
pub(crate) mod keys;
pub(crate) mod limits;
mod materials;
mod patient;
mod phantom;
mod plan;
mod protons;
mod scenarios;
pub(crate) mod setup;
pub(crate) mod spec;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrangement::Arrangement;
pub(crate) use beams::Place;
pub use influence::InfluenceOptions;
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
    arrangement: Option<Arrangement>,
    /// The centre of some voxel of the dose grid.
    grid_point_mm: Option<[f64; 3]>,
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
            arrangement: None,
            grid_point_mm: None,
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
        check_volume("the CT", &numbers)?;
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

    /// Makes spot `order[i]` of the plan the case's spot `i`, with `weights[i]` times its protons.
    ///
    /// A spot list groups its rows by beam and drops those of no weight. With this, a caller that writes the list
    /// keeps its own order and all its spots.
    pub fn arrange_spots(&mut self, order: Vec<usize>, weights: Vec<f64>) -> Result<&mut Self> {
        self.arrangement = Some(Arrangement::new(order, weights)?);
        Ok(self)
    }

    /// Moves the dose grid so that this point would be the centre of a voxel, as on another program's grid. The
    /// dose grid keeps its `output.voxel_mm`, and still covers the CT or the phantom.
    pub fn align_grid(&mut self, centre_mm: [f64; 3]) -> Result<&mut Self> {
        self.grid_point_mm = Some(limits::all_within("the dose grid's centre in mm", centre_mm, limits::POSITION_MM)?);
        Ok(self)
    }

    /// The dose grid, given the one that starts at the medium's corner.
    fn aligned(&self, grid: Grid, medium: &Grid) -> Result<Grid> {
        /// Faces closer than this share of a voxel are the same: other programs round their coordinates.
        const SLACK: f64 = 1e-4;
        let (Some(point), step) = (self.grid_point_mm, grid.spacing_mm) else { return Ok(grid) };
        let voxels_below = |a: usize| ((point[a] - step[a] / 2.0 - medium.min_mm()[a]) / step[a]).rem_euclid(1.0);
        let overhang = |a: usize| Some(1.0 - voxels_below(a)).filter(|share| (SLACK..1.0 - SLACK).contains(share));
        if (0..3).all(|a| overhang(a).is_none()) {
            return Ok(grid);
        }
        let corner = [0, 1, 2].map(|a| medium.min_mm()[a] - overhang(a).unwrap_or(0.0) * step[a]);
        limits::covering_grid("output.voxel_mm", corner, [0, 1, 2].map(|a| medium.max_mm()[a] - corner[a]), step)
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
        let set_up = |case: &Self| Setup::new(case, keys::interpret(&case.keys)?);
        match &self.arrangement {
            Some(arrangement) => arrangement.resolve(self, set_up),
            None => set_up(self),
        }
        .map_err(|error| self.blame(error))
    }

    /// Puts the case file's name in front of a message.
    pub(crate) fn blame(&self, error: Error) -> Error {
        match &self.file {
            Some(file) => error.at(file.display()),
            None => error,
        }
    }
}

/// Refuses a volume from memory whose values do not fill its grid, or are not numbers.
fn check_volume(name: &str, volume: &Volume) -> Result<()> {
    let Grid { shape, spacing_mm, origin_mm } = volume.grid;
    limits::all_within(&format!("{name}'s voxel size in mm"), spacing_mm, limits::VOXEL_MM)?;
    limits::all_within(&format!("{name}'s origin in mm"), origin_mm, limits::POSITION_MM)?;
    let voxels = shape.iter().try_fold(1_usize, |product, &count| product.checked_mul(count));
    if volume.values.is_empty() || voxels != Some(volume.values.len()) {
        let count = volume.values.len();
        return Err(Error::input(format!("{name} has {count} values for a grid of {shape:?} voxels")));
    }
    if !volume.values.iter().all(|number| number.is_finite()) {
        return Err(Error::input(format!("{name} holds a NaN or an infinite number")));
    }
    Ok(())
}
