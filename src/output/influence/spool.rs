//! A file in which the entries of matrices wait until all have come, and their order and number are known.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use crate::{Error, Result};

const VALUE_BYTES: u64 = 4;

/// A list of four-byte values. Its file has no name, so it goes with the process however that ends.
#[derive(Debug)]
pub struct Spool {
    file: Mutex<File>,
    /// For messages.
    folder: PathBuf,
}

impl Spool {
    /// On the disk that `folder` is or will be on. The system's temporary folder is often in memory.
    pub fn beside(folder: &Path) -> Result<Self> {
        let folder = folder.ancestors().find(|folder| folder.is_dir()).unwrap_or(Path::new("."));
        let file = tempfile::tempfile_in(folder).map_err(|cause| Error::io(folder, cause))?;
        Ok(Self { file: Mutex::new(file), folder: folder.into() })
    }

    /// Adds the arrays one after another, and returns the place of the first value.
    pub fn append(&self, arrays: [&[u32]; 3]) -> Result<u64> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let appended = file.seek(SeekFrom::End(0)).and_then(|end| {
            arrays.iter().try_for_each(|array| file.write_all(bytemuck::cast_slice(array)))?;
            Ok(end / VALUE_BYTES)
        });
        appended.map_err(|cause| Error::io(&self.folder, format!("cannot hold the matrix here ({cause})")))
    }

    pub fn copy(&self, start: u64, count: u32, to: &mut dyn Write) -> io::Result<()> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let mut bytes = vec![0; VALUE_BYTES as usize * count as usize];
        file.seek(SeekFrom::Start(VALUE_BYTES * start))?;
        file.read_exact(&mut bytes)?;
        to.write_all(&bytes)
    }
}
