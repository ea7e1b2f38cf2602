//! The files of influence matrices.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::slice;
use std::sync::Arc;

use serde_json::json;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::{Array, Influence};
use crate::case::Setup;
use crate::output::folder::{SUMMARY, Staging};
use crate::output::summary;
use crate::{Error, Result};

const SPOTS: &str = "spots.csv";

impl Influence {
    /// The text of `summary.json`.
    pub fn summary_json(&self) -> String {
        summary_json(slice::from_ref(self))
    }

    /// Writes `influence.npz` for `scipy.sparse.load_npz`, `let_dose.npz` if there is that matrix, `spots.csv` and
    /// `summary.json`: all of them or none.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        Self::write_all(slice::from_ref(self), folder)
    }

    /// The same for what [`Pieces::influences`](crate::Pieces::influences) gave. If there are several matrices, their
    /// files have the scenario in their names: `influence_scenario00.npz`.
    pub fn write_all(matrices: &[Self], folder: impl AsRef<Path>) -> Result<()> {
        let is_alike = |pair: &[Self]| Arc::ptr_eq(&pair[0].setup, &pair[1].setup);
        let scenarios = matrices.iter().map(|matrix| &matrix.scenario);
        match matrices {
            [_] => (),
            [first, ..] if matrices.windows(2).all(is_alike) && scenarios.eq(&first.options.scenarios) => (),
            _ => return Err(Error::input("only the matrices of one calculation, all of them, go into one folder")),
        }
        Self::stage(matrices, folder.as_ref())?.commit()
    }

    pub(crate) fn file_names(matrices: &[Self]) -> Vec<String> {
        let names = matrix_files(matrices).into_iter().map(|(name, ..)| name);
        names.chain([SPOTS, SUMMARY].map(String::from)).collect()
    }

    /// There is at least one matrix.
    pub(crate) fn stage(matrices: &[Self], folder: &Path) -> Result<Staging> {
        let staging = Staging::new(folder, Self::file_names(matrices))?;
        for (name, matrix, values) in matrix_files(matrices) {
            matrix.write_npz(&staging.path(&name), values).map_err(|cause| Error::io(&folder.join(&name), cause))?;
        }
        staging.write(SPOTS, spot_table(&matrices[0].setup))?;
        staging.write(SUMMARY, summary_json(matrices))?;
        Ok(staging)
    }

    /// The warnings of all, each once, starting with those of the case.
    pub(crate) fn all_warnings(matrices: &[Self]) -> Vec<String> {
        let mut all = matrices[0].warnings.clone();
        for warning in matrices.iter().flat_map(|matrix| &matrix.warnings) {
            if !all.contains(warning) {
                all.push(warning.clone());
            }
        }
        all
    }

    /// SciPy wants a string among the arrays, and the large ones go into the archive without a copy in memory.
    fn write_npz(&self, path: &Path, values: Array) -> io::Result<()> {
        let mut archive = ZipWriter::new(BufWriter::new(File::create(path)?));
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
        let mut add = |name: &str, dtype: &str, shape: String, fill: &dyn Fn(&mut dyn Write) -> io::Result<()>| {
            let header =
                format!("{:117}\n", format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({shape})}}"));
            archive.start_file(format!("{name}.npy"), options)?;
            archive.write_all(&[crate::formats::npy::MAGIC, &[1, 0, 118, 0], header.as_bytes()].concat())?;
            fill(&mut archive)
        };
        let (length, starts) = (|count: u64| format!("{count},"), &self.column_starts);
        add("format", "|S3", String::new(), &|to| to.write_all(b"csc"))?;
        add("shape", "<i8", length(2), &|to| to.write_all(bytemuck::cast_slice(&self.shape())))?;
        add("indptr", "<i8", length(starts.len() as u64), &|to| to.write_all(bytemuck::cast_slice(starts)))?;
        add("indices", "<i4", length(self.entries()), &|to| self.copy(Array::Voxels, to))?;
        add("data", "<f4", length(self.entries()), &|to| self.copy(values, to))?;
        archive.finish()?.flush()
    }

    fn copy(&self, array: Array, to: &mut dyn Write) -> io::Result<()> {
        match (&self.spool, array) {
            (None, Array::Voxels) => to.write_all(bytemuck::cast_slice(&self.voxels)),
            (None, Array::Dose) => to.write_all(bytemuck::cast_slice(&self.dose_gy)),
            (None, Array::LetDose) => to.write_all(bytemuck::cast_slice(&self.let_dose)),
            (Some(spool), _) => self
                .spans
                .iter()
                .try_for_each(|span| spool.copy(span.start + array as u64 * span.stride, span.length, to)),
        }
    }
}

/// The name of each file, with its matrix and the values that it holds.
fn matrix_files(matrices: &[Influence]) -> Vec<(String, &Influence, Array)> {
    let mut files = Vec::new();
    for matrix in matrices {
        let suffix = if matrices.len() > 1 { format!("_scenario{:02}", matrix.scenario) } else { String::new() };
        files.push((format!("influence{suffix}.npz"), matrix, Array::Dose));
        files.extend(matrix.options.let_dose.then(|| (format!("let_dose{suffix}.npz"), matrix, Array::LetDose)));
    }
    files
}

fn summary_json(matrices: &[Influence]) -> String {
    let Influence { setup, options, rows, scenario, .. } = &matrices[0];
    let mut devices: Vec<&str> = Vec::new();
    for device in matrices.iter().flat_map(|matrix| &matrix.timing.devices) {
        devices.extend((!devices.contains(&device.as_str())).then_some(device.as_str()));
    }
    let listed = |matrix: &Influence| json!({ "number": matrix.scenario, "scenario": setup.scenarios[matrix.scenario], "entries": matrix.entries() });
    let is_one = matrices.len() == 1;
    let own = json!({
        "device": devices.join("; "),
        "seconds": matrices.iter().map(|matrix| matrix.timing.seconds).sum::<f64>(),
        "influence": {
            "unit": format!("Gy per proton, physical dose to {}", if options.dose_to_water { "water" } else { "medium" }),
            "let_dose_unit": options.let_dose.then_some("Gy keV/um per proton, that dose times the LETd in water"),
            "shape": matrices[0].shape(),
            "rows": rows,
            "entries": matrices.iter().map(Influence::entries).sum::<u64>(),
            "cutoff": options.cutoff,
            "scenario": is_one.then_some(setup.scenarios[*scenario]),
            "matrices": (!is_one).then(|| matrices.iter().map(listed).collect::<Vec<_>>()),
        },
        "warnings": Influence::all_warnings(matrices),
        "files": Influence::file_names(matrices),
    });
    format!("{:#}\n", summary::complete(setup, own))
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
