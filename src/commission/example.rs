//! The invented machine of `assets/machine`, compiled in for those who have only the program.

use std::fs;
use std::path::Path;

use crate::{Error, Result};

macro_rules! with_texts {
    ($($name:literal,)*) => { [$(($name, include_str!(concat!("../../assets/machine/", $name))),)*] };
}

const FILES: [(&str, &str); 10] = with_texts![
    "machine.toml",
    "spot-sizes.csv",
    "output.csv",
    "depth-dose/70.csv",
    "depth-dose/90.mcc",
    "depth-dose/110.asc",
    "depth-dose/130MeV.w2cad",
    "depth-dose/160.csv",
    "depth-dose/190.mcc",
    "depth-dose/220.asc",
];

/// Writes its files into `folder`, unless that would replace one that differs.
pub fn write_example(folder: &Path) -> Result<()> {
    let files = FILES.map(|(name, text)| (folder.join(name), text));
    for (path, text) in &files {
        if path.symlink_metadata().is_ok() && fs::read(path).ok().as_deref() != Some(text.as_bytes()) {
            return Err(Error::input("is in the way; choose another folder for the example").at(path.display()));
        }
    }
    files.iter().try_for_each(|(path, text)| {
        let written = fs::create_dir_all(path.parent().unwrap_or(folder)).and_then(|()| fs::write(path, text));
        written.map_err(|cause| Error::io(path, cause))
    })
}
