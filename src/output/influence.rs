//! The dose-influence matrix and its files.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use serde_json::json;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::folder::{SUMMARY, Staging};
use super::results::Timing;
use super::summary;
use crate::case::Setup;
use crate::{Error, Result};

const MATRIX: &str = "influence.npz";
const SPOTS: &str = "spots.csv";

/// The physical dose to medium that one proton of each spot gives: a matrix of voxels by spots, in compressed
/// sparse columns. Its rows are the voxels of the dose grid, x running fastest.
#[derive(Debug)]
pub struct Influence {
    /// Column `j` is entries `column_starts[j]..column_starts[j + 1]`.
    pub column_starts: Vec<u64>,
    /// The row of each entry.
    pub voxels: Vec<u32>,
    /// The value of each entry, in Gy a proton.
    pub dose_gy: Vec<f32>,
    pub(crate) setup: Arc<Setup>,
    pub(crate) warnings: Vec<String>,
    pub(crate) cutoff: f64,
    pub(crate) scenario: usize,
    pub(crate) timing: Timing,
}

impl Influence {
    /// The cut-off of the command line.
    pub const DEFAULT_CUTOFF: f64 = 4e-3;

    /// The text of `summary.json`.
    pub fn summary_json(&self) -> String {
        let own = json!({
            "device": self.timing.devices.join("; "),
            "seconds": self.timing.seconds,
            "influence": {
                "unit": "Gy per proton, physical dose to medium",
                "shape": self.shape(),
                "entries": self.voxels.len(),
                "cutoff": self.cutoff,
                "scenario": self.setup.scenarios[self.scenario],
            },
            "warnings": self.warnings,
            "files": Self::file_names(),
        });
        format!("{:#}\n", summary::complete(&self.setup, own))
    }

    /// Writes `influence.npz` for `scipy.sparse.load_npz`, `spots.csv` and `summary.json`: all of them or none.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.stage(folder.as_ref())?.commit()
    }

    pub(crate) fn file_names() -> Vec<String> {
        [MATRIX, SPOTS, SUMMARY].map(String::from).into()
    }

    pub(crate) fn stage(&self, folder: &Path) -> Result<Staging> {
        let staging = Staging::new(folder, Self::file_names())?;
        self.write_npz(&staging.path(MATRIX)).map_err(|cause| Error::io(&folder.join(MATRIX), cause))?;
        staging.write(SPOTS, spot_table(&self.setup))?;
        staging.write(SUMMARY, self.summary_json())?;
        Ok(staging)
    }

    fn shape(&self) -> [u64; 2] {
        [self.setup.problem.dose_grid.voxel_count(), self.setup.places.len()].map(|count| count as u64)
    }

    /// SciPy wants a string among the arrays, and the large ones go straight from memory into the archive.
    fn write_npz(&self, path: &Path) -> io::Result<()> {
        let mut archive = ZipWriter::new(BufWriter::new(File::create(path)?));
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
        let mut add = |name: &str, dtype: &str, shape: String, bytes: &[u8]| {
            let header =
                format!("{:117}\n", format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({shape})}}"));
            archive.start_file(format!("{name}.npy"), options)?;
            [crate::formats::npy::MAGIC, &[1, 0, 118, 0], header.as_bytes(), bytes]
                .iter()
                .try_for_each(|part| archive.write_all(part))
        };
        let length = |count: usize| format!("{count},");
        add("format", "|S3", String::new(), b"csc")?;
        add("shape", "<i8", length(2), bytemuck::cast_slice(&self.shape()))?;
        add("indptr", "<i8", length(self.column_starts.len()), bytemuck::cast_slice(&self.column_starts))?;
        add("indices", "<i4", length(self.voxels.len()), bytemuck::cast_slice(&self.voxels))?;
        add("data", "<f4", length(self.dose_gy.len()), bytemuck::cast_slice(&self.dose_gy))?;
        archive.finish()?.flush()
    }
}

pub fn spot_table(setup: &Setup) -> String {
    let mut text = String::from("column,beam,energy_mev,scan_x_mm,scan_y_mm,x_mm,y_mm,z_mm,protons\n");
    for (column, place) in setup.places.iter().enumerate() {
        let field = &setup.problem.fields[place.field];
        let spot = &field.spots[place.spot];
        let ([u, v], [x, y, z]) = (spot.position_mm, field.point_mm(spot.position_mm, 0.0));
        let (beam, energy, protons) = (setup.beam_number(place.field), spot.energy_mev, spot.protons);
        text += &format!("{column},{beam},{energy:.4},{u:.4},{v:.4},{x:.4},{y:.4},{z:.4},{protons:?}\n");
    }
    text
}
