//! Reading one side of a comparison.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::remarks::Remarks;
use crate::analysis::maximum;
use crate::formats::dicom::dose::meaning::{Kind, Meaning};
use crate::formats::{self, dicom, npy, text};
use crate::model::{Grid, Volume};
use crate::{Error, Result};

/// The part of a result's `summary.json` that says what its arrays are.
#[derive(Deserialize)]
struct Summary {
    format_version: u32,
    grid: Grid,
    files: Vec<String>,
    /// The label of each array.
    #[serde(default)]
    arrays: BTreeMap<String, String>,
    fractions: Option<u32>,
    #[serde(default)]
    fields: Vec<FieldSummary>,
}

#[derive(Deserialize)]
struct FieldSummary {
    direction: [f64; 3],
}

impl Summary {
    fn read(folder: &Path) -> Result<Self> {
        let path = folder.join("summary.json");
        if !path.exists() {
            let message = "has no summary.json, so it is not a result folder; name the dose file in it";
            return Err(Error::input(message).at(folder.display()));
        }
        let refuse = |message: String| Error::input(message).at(path.display());
        let summary: Self = serde_json::from_str(&text::read(&path)?)
            .map_err(|cause| refuse(format!("not the summary of a lowbeam run ({cause})")))?;
        if summary.format_version > 1 {
            return Err(refuse(format!("format_version {} needs a newer lowbeam", summary.format_version)));
        }
        if !summary.grid.spacing_mm.iter().all(|spacing| (1e-6..1e6).contains(spacing)) {
            return Err(refuse("grid.spacing_mm is not a voxel size".into()));
        }
        Ok(summary)
    }

    fn lists(&self, name: &str) -> bool {
        self.files.iter().any(|file| file == name)
    }
}

pub struct Source {
    pub path: PathBuf,
    pub volume: Volume,
    /// False for a bare array, whose grid has only its shape until [`place`] is called.
    pub placed: bool,
    pub meaning: Meaning,
    /// The plan's numbers of fractions and beams, and its first beam's direction.
    pub fractions: Option<u32>,
    pub beams: Option<usize>,
    pub direction: Option<[f64; 3]>,
    /// DICOM's frame of reference.
    pub frame: Option<String>,
}

impl Source {
    /// A result folder gives the array that suits the other side.
    pub fn read_pair([a, b]: [&Path; 2], asked: Option<Kind>) -> Result<[Self; 2]> {
        let read = |path: &Path, other| if path.is_dir() { Self::folder(path, asked, other) } else { Self::file(path) };
        if a.is_dir() {
            let reference = read(b, None)?;
            Ok([read(a, Some(&reference))?, reference])
        } else {
            let result = read(a, None)?;
            let reference = read(b, Some(&result))?;
            Ok([result, reference])
        }
    }

    pub fn read_density(path: &Path) -> Result<Volume> {
        let source = if path.is_dir() { Self::folder(path, Some(Kind::Density), None) } else { Self::file(path) }?;
        let in_g_cm3 = source.volume.values.iter().all(|density| (-0.01..30.0).contains(density));
        let problem = match source.meaning.kind {
            _ if !source.placed => "a bare array does not say where its voxels are; use MetaImage, NIfTI or NRRD",
            Some(Kind::Density) | None if in_g_cm3 => return Ok(source.volume),
            _ => "--density needs densities in g/cm³, such as the density.npy of a patient's result",
        };
        Err(Error::input(problem).at(path.display()))
    }

    fn folder(folder: &Path, asked: Option<Kind>, other: Option<&Self>) -> Result<Self> {
        let summary = Summary::read(folder)?;
        let array = |name: &str| {
            let file = format!("{name}.npy");
            match summary.lists(&file) {
                true => Self::file(&folder.join(file)),
                false => Err(Error::input(format!("this result has no {file}")).at(folder.display())),
            }
        };
        let water = other.is_some_and(|other| other.meaning.water == Some(true));
        match (asked.or(other.and_then(|other| other.meaning.kind)), other) {
            (Some(Kind::Dose), Some(other)) if other.meaning.variable_rbe && summary.lists("rbe.npy") => {
                array("dose_rbe")
            }
            (Some(Kind::Dose), _) if water && summary.lists("dose_water.npy") => array("dose_water"),
            (Some(Kind::Letd), _) if water => array("letd_water"),
            (Some(kind), _) => array(&kind.to_string()),
            // Only CT and plan runs write their density.
            (None, None) => array(if summary.lists("density.npy") { "dose" } else { "energy" }),
            // A voxel's MeV and its Gy are many powers of ten apart, so the size of the values tells.
            (None, Some(other)) => {
                let gap = |source: &Self| (maximum(&source.volume.values) / maximum(&other.volume.values)).ln().abs();
                let (energy, dose) = (array("energy")?, array("dose")?);
                Ok(if gap(&dose) < gap(&energy) { dose } else { energy })
            }
        }
    }

    fn file(path: &Path) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let summary = path.parent().and_then(|folder| Summary::read(folder).ok()).filter(|s| s.lists(&name));
        let is_array = name.to_lowercase().ends_with(".npy");
        let (volume, mut meaning, frame) = if is_array {
            (read_array(path, summary.as_ref().map(|summary| summary.grid))?, Meaning::default(), None)
        } else if dicom::is_dicom(path) {
            let dose = dicom::read_dose(path)?;
            let meaning = Meaning::of_rt_dose(&dose);
            (dose.volume, meaning, dose.frame_of_reference)
        } else {
            (formats::read_volume(path)?, Meaning::of_label(&formats::read_label(path).unwrap_or_default()), None)
        };
        if let Some(summary) = &summary {
            let stem = name.split('.').next().unwrap_or_default();
            meaning = Meaning::of_label(summary.arrays.get(stem).map_or(stem, String::as_str));
            meaning.all_fractions = Some(false);
        }
        Ok(Self {
            path: path.into(),
            volume,
            placed: !is_array || summary.is_some(),
            meaning,
            fractions: summary.as_ref().and_then(|summary| summary.fractions),
            beams: summary.as_ref().map(|summary| summary.fields.len()),
            direction: summary.as_ref().and_then(|summary| Some(summary.fields.first()?.direction)),
            frame,
        })
    }

    /// Without the path, which is often a patient's name.
    pub fn description(&self) -> String {
        let grid = &self.volume.grid;
        let ([nx, ny, nz], [dx, dy, dz]) = (grid.shape, grid.spacing_mm.map(|mm| (mm * 1e3).round() / 1e3));
        format!("{} on {nx} × {ny} × {nz} voxels of {dx} × {dy} × {dz} mm", self.meaning)
    }

    /// The values times `factor`, with energy per volume so that it does not depend on the grid.
    pub fn into_field(mut self, kind: Kind, factor: f64) -> Result<Volume> {
        let factor = if kind == Kind::Energy { factor / self.volume.grid.voxel_volume_mm3() } else { factor };
        self.volume.values.iter_mut().for_each(|value| *value = (f64::from(*value) * factor) as f32);
        if !self.volume.values.iter().all(|value| value.is_finite()) {
            return Err(Error::input("holds values that are NaN, infinite or too large").at(self.path.display()));
        }
        Ok(self.volume)
    }
}

fn read_array(path: &Path, grid: Option<Grid>) -> Result<Volume> {
    let npy::Array { shape, values } = npy::read(path)?;
    let problem = match (&shape[..], grid) {
        (&[nz, ny, nx], Some(grid)) if grid.shape == [nx, ny, nz] && !values.is_empty() => {
            return Ok(Volume { grid, values });
        }
        (&[nz, ny, nx], None) if !values.is_empty() => {
            return Ok(Volume { grid: Grid::from_corner([0.0; 3], [1.0; 3], [nx, ny, nz]), values });
        }
        (_, Some(_)) => "which is not that of the grid in summary.json",
        (_, None) => "where (nz, ny, nx) is needed",
    };
    Err(Error::input(format!("the array has the shape {shape:?}, {problem}")).at(path.display()))
}

/// Gives each bare array its box: `size_mm`, or else that of the other side.
pub fn place(sources: &mut [Source; 2], size_mm: Option<&[f64]>, remarks: &mut Remarks) -> Result<()> {
    if size_mm.is_some() && sources.iter().all(|source| source.placed) {
        return Err(Error::input("--size-mm is for bare .npy arrays; both sides say where their voxels are"));
    }
    let placed = sources.iter().find(|source| source.placed).map(|source| source.volume.grid);
    let [a, b] = sources.each_ref().map(|source| source.volume.grid);
    let model = placed.unwrap_or(if a.voxel_count() < b.voxel_count() { a } else { b });
    let own_size_mm = [0, 1, 2].map(|a| model.spacing_mm[a] * model.shape[a] as f64);
    if placed.is_none() && size_mm.is_none() {
        let warning = "neither array says how large it is, so the coarser was given voxels of 1 mm; give --size-mm";
        remarks.warnings.push(warning.into());
    }
    for (side, source) in ["A", "B"].iter().zip(sources).filter(|(_, source)| !source.placed) {
        let shape = source.volume.grid.shape;
        let ratios = [0, 1, 2].map(|a| shape[a] as f64 / model.shape[a] as f64);
        let whole = |ratio: f64| (ratio - ratio.round()).abs() < 1e-9;
        let nested = ratios.iter().all(|&ratio| whole(ratio)) || ratios.iter().all(|ratio| whole(ratio.recip()));
        if size_mm.is_none() && !nested && ratios.iter().any(|ratio| (ratio / ratios[0] - 1.0).abs() > 1e-9) {
            let [ours, theirs] = [shape, model.shape].map(|[nx, ny, nz]| format!("({nz}, {ny}, {nx})"));
            let message = format!(
                "the shape {ours} does not fill the same box as the other side's {theirs}; \
                 arrays are (nz, ny, nx), and --size-mm gives this one's size"
            );
            return Err(Error::input(message).at(source.path.display()));
        }
        let spacing_mm = [0, 1, 2].map(|a| size_mm.unwrap_or(&own_size_mm)[a] / shape[a] as f64);
        source.volume.grid = Grid::from_corner(model.min_mm(), spacing_mm, shape);
        if placed.is_some() {
            let place = if size_mm.is_some() { "start at the corner of" } else { "fill" };
            remarks.notes.push(format!("{side} is a bare array and was taken to {place} the other side's box"));
        }
    }
    Ok(())
}
