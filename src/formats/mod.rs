//! Reading and writing files, one module a format. Every error names its file.

pub mod beam_model;
mod calibration;
mod ct;
pub mod dicom;
mod header;
mod identity;
pub mod measurements;
pub mod metaimage;
pub mod nifti;
pub mod npy;
mod nrrd;
mod overrides;
mod patient;
mod placement;
pub mod plan;
mod position;
mod samples;
mod sparse_file;
pub mod spot_list;
mod stack;
pub mod table;
#[cfg(test)]
mod tests;
pub mod text;
mod volume;

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Write};
use std::path::Path;

pub use self::calibration::{Calibration, Quantity};
pub use self::ct::Ct;
pub use self::identity::Identity;
pub use self::overrides::{Override, Region};
pub use self::patient::{CtOptions, read_ct};
use self::sparse_file::SparseFile;
pub use self::volume::{read_label, read_volume};
use crate::error::{Error, Result};

const GZIP_MAGIC: &[u8] = &[0x1F, 0x8B];

fn read_file<T>(path: &Path, parse: impl FnOnce(BufReader<File>) -> Result<T>) -> Result<T> {
    if path.is_dir() {
        return Err(Error::input("is a folder; name a file in it").at(path.display()));
    }
    let file = File::open(path).map_err(|cause| Error::io(path, cause))?;
    parse(BufReader::new(file)).map_err(|error| error.at(path.display()))
}

fn write_file(path: &Path, fill: impl FnOnce(&mut BufWriter<SparseFile>) -> io::Result<()>) -> Result<()> {
    let written = File::create(path).map(SparseFile::new).map(BufWriter::new).and_then(|mut file| {
        fill(&mut file)?;
        file.flush()
    });
    written.map_err(|cause| Error::io(path, cause))
}
